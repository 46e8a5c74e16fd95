"""Running circuits on any device, from measurements alone.

The device gets the user's own gates and observables, so that a noise model can name them.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, tee

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._errors import on_rows
from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.backends import CountingRunner
from pl_qnn.circuits import (
    Circuit,
    Gate,
    Lowering,
    has_real_numbers,
    has_rule,
    is_own_template,
    keep_nothing,
    lower,
)
from pl_qnn.execution._measuring import MeasuringExecutor
from pl_qnn.noise import Noiseless
from pl_qnn.simulators import Cost, Demand, Task
from pl_qnn.symbolic import Numbers

_STATE_COPIES = 2  # a simulator holds its state and at least one working copy
_KEPT_ROWS = 1000  # up to this many rows' gates are kept from one shift to the next


class OnDevice(MeasuringExecutor):
    """One tape per row, sent through the runner."""

    def cost(self, circuit: Circuit, demand: Demand) -> Cost:
        runner, n_wires = self.runner, circuit.n_wires
        runner.require_wires(n_wires)
        size = 1 if runner.dry else runner.traits.amplitudes_per_wire**n_wires
        n_bytes, unit = (
            _STATE_COPIES * COMPLEX_BYTES * size,
            "qubits" if runner.traits.levels == 2 else "qutrits",
        )
        work = demand.n_rows * size * (1 + len(circuit.gates))
        return Cost(work, n_bytes, n_bytes, f"Simulating {n_wires} {unit} on {runner.name}")

    def results(self, tasks: Iterable[Task]) -> Iterator[np.ndarray]:
        binders: dict[Circuit, _Binder] = {}
        sent, answered = tee(tasks)
        found = self.runner.stream(tape for task in sent for tape in self._tapes(task, binders))
        for task in answered:
            n_rows = len(task.numbers.by_row)
            yield np.array(list(islice(found, n_rows)), dtype=float).reshape(n_rows, -1)

    def shiftable(self, circuit: Circuit) -> Lowering:
        if self.runner.noise is None:
            return lower(circuit, keep=_takes_differences if self.forward else _takes_shifts)
        if not self.runner.places_noise:  # the noise is among the gates, and stays where it is
            return lower(circuit, keep=keep_nothing)
        return Lowering(circuit, keep=self._stays_whole_under_noise)

    def skips_gradient(self, counted: Sequence[tuple[Task, int]]) -> bool:
        if isinstance(self.runner, CountingRunner):
            self.runner.count_repeated([([*self._tapes(task, {})], n) for task, n in counted])
        return self.runner.dry

    def _stays_whole_under_noise(self, gate: Gate) -> bool:
        """A gate with no shift rule is taken apart, unless that could change the noise on it."""
        is_named = any(meets(gate.op) for meets in self.runner.backend.noise_model.model_map)
        return self.runner.shots is None or is_named or _is_bookkeeping(gate) or has_rule(gate)

    def _tapes(self, task: Task, binders: dict[Circuit, "_Binder"]) -> Iterator[QuantumScript]:
        circuit, numbers, runner = task.circuit, task.numbers, self.runner
        if runner.noise is None and any(is_own_template(gate.op) for gate in circuit.gates):
            # No device knows our templates, so each would take them apart again for every tape.
            lowering = lower(circuit, keep=_is_not_ours)
            circuit, numbers = lowering.circuit, on_rows(task.rows, lowering.angles, numbers)
        if circuit not in binders:
            binders[circuit] = _Binder(circuit)
        for row, operations in enumerate(binders[circuit].rows(numbers)):
            shots = runner.shots if task.shots is None else int(task.shots[row])
            yield QuantumScript(operations, circuit.readout, shots)


def _is_not_ours(gate: Gate) -> bool:
    return not is_own_template(gate.op)


def _is_bookkeeping(gate: Gate) -> bool:
    return isinstance(gate.op, Noiseless)


def _takes_shifts(gate: Gate) -> bool:
    return _is_not_ours(gate) and has_rule(gate)


def _takes_differences(gate: Gate) -> bool:
    return _is_not_ours(gate) and has_real_numbers(gate)


class _Binder:
    """Makes a circuit's operations. From one shift to the next, most of them have not changed."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        gates = enumerate(circuit.gates)
        self._by_row = [i for i, gate in gates if any(each.by_row for each in gate.open)]
        self._latest: dict[tuple[int, int], tuple[bytes, list[Operator]]] = {}

    def rows(self, numbers: Numbers) -> Iterator[list[Operator]]:
        """The operations of each row. The rows share those that are alike."""
        bound: list[list[Operator]] = [[] for _ in self._circuit.gates]
        for position, row in enumerate(numbers.by_row):
            for index in self._by_row if position else range(len(bound)):
                bound[index] = self._gate(index, position, Numbers(row, numbers.shared))
            yield list(chain.from_iterable(bound))

    def _gate(self, index: int, position: int, own: Numbers) -> list[Operator]:
        circuit = self._circuit
        key = b"".join([own.of(p.by_row)[slot].tobytes() for p, slot in circuit.slots[index]])
        latest = self._latest.get((index, position))
        if latest is None or latest[0] != key:
            with qml.QueuingManager.stop_recording():
                latest = key, circuit.gates[index].operations(circuit.values(index, *own))
            if position < _KEPT_ROWS:
                self._latest[index, position] = latest
        return latest[1]
