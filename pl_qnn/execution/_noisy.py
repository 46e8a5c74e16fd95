"""A noise model around any executor that takes channels."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.circuits import Circuit, corrected_by_differences, is_wanted, ket_gradient
from pl_qnn.execution._traced import TracedTask, run_traced
from pl_qnn.noise import Chains, CircuitNoise, NoisyCircuit, with_its_noise
from pl_qnn.simulators import Cost, Demand, Executor, Run, Task
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import ALL_ROWS


class Noisy(Executor):
    """Rewrites each circuit with its noise, and hands the result on."""

    def __init__(self, executor: Executor, runner: Runner, noise: CircuitNoise) -> None:
        self._executor, self._runner, self._noise = executor, runner, noise

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        return self._executor.cost(circuit, demand._replace(noisy=True))

    def run(self, tasks: Sequence[Task]) -> Run:
        with self._runner.one_pass():
            circuits = [with_its_noise(task.circuit, self._noise.placement) for task in tasks]
            run = self._run(tasks, [circuit.chains for circuit in circuits])
            self._noise.matched = self._noise.matched or any(each.matched for each in circuits)

        def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
            gradients = run.pull_back(cotangents, with_inputs)
            for each in zip(tasks, circuits, cotangents, gradients, strict=True):
                self._add_ket_gradient(*each, with_inputs)
            return gradients

        return Run(run.results, pull_back)

    def _run(self, tasks: Sequence[Task], chains: Sequence[Chains]) -> Run:
        """Each task as several, which give different columns of its results."""
        run = run_traced(
            [
                TracedTask(each, task.numbers, task.rows, task.shots)
                for task, own in zip(tasks, chains, strict=True)
                for _, each in own
            ],
            self._executor,
        )
        remaining, results = iter(run.results), []
        for own in chains:
            joined = np.hstack([next(remaining) for _ in own])
            if len(own) > 1:
                joined = joined[:, np.argsort(np.r_[tuple(columns for columns, _ in own)])]
            results.append(joined)

        def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
            pairs = zip(cotangents, chains, strict=True)
            seeds = [cotangent[:, columns] for cotangent, own in pairs for columns, _ in own]
            parts = iter(run.pull_back(seeds, with_inputs))
            return [reduce(_added, [next(parts) for _ in own]) for own in chains]

        return Run(results, pull_back)

    def _add_ket_gradient(
        self,
        task: Task,
        noisy: NoisyCircuit,
        cotangent: np.ndarray,
        gradient: Numbers,
        with_inputs: bool,
    ) -> None:
        """The gradient by a first ket, as if it were prepared without noise.

        With exact results, small steps then follow the noisy gates wherever those change smoothly.
        """
        if noisy.ket is None or not is_wanted(noisy.ket[0], with_inputs):
            return
        parameter, slot = noisy.ket
        kets = parameter.value(np.atleast_2d(task.numbers.of(parameter.by_row)[..., slot]))

        def measure(chains: Chains, rows: slice, moved: np.ndarray) -> np.ndarray:
            numbers = Numbers(task.numbers.by_row[rows].copy(), task.numbers.shared.copy())
            numbers.of(parameter.by_row)[..., slot] = parameter.numbers(moved)
            return self._run([Task(task.circuit, numbers)], [chains]).results[0]

        def cost(row: int, step: np.ndarray) -> float:
            moved = kets[row if parameter.by_row else 0] + step
            norm = np.linalg.norm(moved)
            return (
                norm**2
                * measure(noisy.chains, slice(row, row + 1), moved / norm)[0]
                @ cotangent[row]
            )

        d_kets = ket_gradient(partial(measure, noisy.ideal_chains, ALL_ROWS), kets, cotangent)
        if not (self._runner.shots or self._runner.dry):
            directions = parameter.value(np.eye(parameter.size))
            for row, rough in enumerate(d_kets):
                d_kets[row] = corrected_by_differences(rough, directions, partial(cost, row))
        d_numbers = parameter.numbers(d_kets)
        gradient.of(parameter.by_row)[..., slot] = (
            d_numbers if parameter.by_row else d_numbers.sum(axis=0)
        )


def _added(one: Numbers, other: Numbers) -> Numbers:
    return Numbers(
        None if one.by_row is None else one.by_row + other.by_row, one.shared + other.shared
    )
