"""Shots around any simulator, which then plays the part of a device."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pl_qnn._errors import on_rows
from pl_qnn.backends import Runner
from pl_qnn.circuits import (
    ROTATIONS,
    Circuit,
    Gate,
    Lowering,
    ShiftRule,
    is_wanted,
    keep_nothing,
    lower,
)
from pl_qnn.execution._measuring import MeasuringExecutor
from pl_qnn.simulators import Cost, Demand, Simulator, Task
from pl_qnn.symbolic import Numbers


class Sampled(MeasuringExecutor):
    """Draws the runner's shots from a simulator, and takes them from the budget.

    Without shots the results are exact, and only the gradient is found as on a device. ``keep``
    says which gates are shifted whole; all others are broken into rotations first.
    """

    def __init__(
        self, simulator: Simulator, runner: Runner, keep: Callable[[Gate], bool] | None = None
    ) -> None:
        super().__init__(runner)
        self._simulator, self._keep = simulator, keep or simulator.stays_whole

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        return self._simulator.cost(circuit, demand)

    def results(self, tasks: Iterable[Task]) -> Iterator[np.ndarray]:
        runner, simulator = self.runner, self._simulator
        for task in tasks:
            if runner.shots is None:
                yield simulator.run([task]).results[0]
                continue
            runner.charge(self.count_shots(task))
            shots = runner.shots if task.shots is None else task.shots
            yield on_rows(task.rows, simulator.estimate, *task[:2], shots, runner.rng)

    def shiftable(self, circuit: Circuit) -> Lowering:
        return lower(circuit, keep=self._keep)

    def slopes_at_once(self, task: Task, cotangent: np.ndarray, rule: ShiftRule) -> Numbers | None:
        runner, (circuit, numbers, *_) = self.runner, task
        if runner.shots is None or rule.forward:
            return None
        has_others = any(gate.open and gate.op.name not in ROTATIONS for gate in circuit.gates)
        gates = lower(circuit, keep=keep_nothing).circuit.gates if has_others else circuit.gates
        angles = (p for gate in gates if gate.op.name in ROTATIONS for p in gate.open)
        n_shots = 2 * sum(is_wanted(p, rule.with_inputs) for p in angles) * self.count_shots(task)
        runner.require_shots(n_shots)
        slopes = self._simulator.estimate_slopes(
            circuit, numbers, cotangent, rule.with_inputs, runner.shots, runner.rng
        )
        runner.charge(0 if slopes is None else n_shots)
        return slopes
