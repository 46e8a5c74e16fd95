"""Running a layer's circuit on any device, from measurements alone.

The device gets the user's own gates and observables, so that a noise model can name them.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import tee
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.backends import Runner
from pl_qnn.circuits import Circuit, Gate, Lowering, Shift, has_rule, shifts
from pl_qnn.qdnn._simulated import Outcome, count_settings
from pl_qnn.symbolic import Numbers


def run_measured(circuit: Circuit, numbers: Numbers, runner: Runner) -> Outcome:
    """One circuit per sample, and two or more per number that is differentiated."""
    n_samples = len(numbers.by_row)
    operations = _operations(circuit, numbers)
    if runner.backend.noise_model is None and any(map(_is_own_template, circuit.gates)):
        make = partial(Lowering, keep=lambda gate: not _is_own_template(gate))
        opened = circuit.derived("without our templates", make)
        operations = _operations(opened.circuit, opened.angles(numbers))
    estimates = _estimates(circuit, operations, n_samples, runner)

    def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        lowering = Lowering(circuit, keep=lambda gate: _stays_whole(gate, runner))
        whole, angles = lowering.circuit, lowering.angles(numbers)

        def shifts_of(row: int) -> Iterator[Shift]:
            own = Numbers(angles.by_row[row : row + 1], angles.shared)
            exact = runner.backend.gradient != "finite-diff"
            return shifts(whole, own, with_inputs, runner.finite_step, exact)

        def variants() -> Iterator[tuple[int, Shift, list[Any]]]:
            for row, operations in enumerate(_operations(whole, angles)):
                for shift in shifts_of(row):
                    index, (sample, shared) = shift.gate, shift.numbers
                    moved = whole.gates[index].bind(whole.values(index, sample[0], shared))
                    yield row, shift, [*operations[:index], moved, *operations[index + 1 :]]

        sent, answered = tee(variants())
        count = n_samples * sum(1 for _ in shifts_of(0))
        results = _estimates(circuit, (operations for *_, operations in sent), count, runner)
        d_by_row, d_shared = (np.zeros(side.shape) for side in angles)
        for result, (row, shift, _) in zip(results, answered, strict=True):
            shift.add_to(Numbers(d_by_row[row : row + 1], d_shared), result[None] @ cotangent[row])
        return lowering.pull_back(numbers, Numbers(d_by_row, d_shared), None, with_inputs)

    return np.array(list(estimates)), pull_back


def _stays_whole(gate: Gate, runner: Runner) -> bool:
    """A gate with no shift rule is taken apart, unless that could change the noise on it."""
    noise = runner.backend.noise_model
    if noise is not None and (runner.shots is None or any(f(gate.op) for f in noise.model_map)):
        return True
    return (noise is not None or not _is_own_template(gate)) and has_rule(gate)


def _is_own_template(gate: Gate) -> bool:
    """No device knows these, so each would take them apart again for every circuit."""
    return hasattr(gate.op, "_has_linear_angles")


def _operations(circuit: Circuit, numbers: Numbers) -> Iterator[list[Any]]:
    """For each row, the gates with their numbers. Rows share the gates that are alike."""
    operations, indices = [None] * len(circuit.gates), range(len(circuit.gates))
    by_row = [i for i in indices if any(parameter.by_row for parameter in circuit.gates[i].open)]
    for position, row in enumerate(numbers.by_row):
        for index in by_row if position else indices:
            operations[index] = circuit.gates[index].bind(
                circuit.values(index, row, numbers.shared)
            )
        yield operations.copy()


def _estimates(
    circuit: Circuit, variants: Iterable[list[Any]], count: int, runner: Runner
) -> Iterator[np.ndarray]:
    """The observables' estimates for ``count`` lists of gates. All are sent, or none."""
    runner.require_shots(count * count_settings(circuit) * (runner.shots or 0))
    with qml.QueuingManager.stop_recording():
        measurements = [qml.expval(observable) for observable in circuit.observables]
    tapes = (qml.tape.QuantumScript(gates, measurements, runner.shots) for gates in variants)
    return (np.array(result, dtype=float, ndmin=1) for result in runner.stream(tapes))
