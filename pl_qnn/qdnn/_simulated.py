"""Running a layer's circuit on the batch simulator: the default, and by far the fastest."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.circuits import (
    Circuit,
    Lowering,
    is_wanted,
    ket_gradient,
    lower,
    measurement_settings,
    shifts,
)
from pl_qnn.simulators import Program, is_native, require_kets
from pl_qnn.symbolic import Numbers

# What every way of running a circuit gives: the expectations, and a function from their gradient,
# and whether that by the inputs is wanted, to the gradient by the circuit's numbers.
Outcome: TypeAlias = tuple[np.ndarray, Callable[[np.ndarray, bool], Numbers]]


def run_exact(circuit: Circuit, numbers: Numbers, runner: Runner) -> Outcome:
    """Exact expectations, and gradients from one adjoint sweep."""
    lowering, program = _compiled(circuit)
    run = program.run(*lowering.angles(numbers), _initial(lowering, lowering.kets(numbers)))

    def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        d_by_row, d_shared, d_initial = run.pull_back(
            cotangent,
            with_rows=with_inputs or lowering.trains_rows,
            initial=lowering.wants_ket(with_inputs),
        )
        d_kets = None if d_initial is None else d_initial[:, lowering.ket_positions]
        return lowering.pull_back(numbers, Numbers(d_by_row, d_shared), d_kets, with_inputs)

    return run.expectations, pull_back


def run_sampled(circuit: Circuit, numbers: Numbers, runner: Any) -> Outcome:
    """Estimates from shots, and gradients by parameter shift with fresh noise in each circuit."""
    lowering, program = _compiled(circuit)
    angles, kets = lowering.angles(numbers), lowering.kets(numbers)
    shots_per_pass = len(angles.by_row) * runner.shots * count_settings(circuit)
    noise = {"shots": runner.shots, "rng": runner.rng}

    def measure(angles: Numbers, kets: np.ndarray | None) -> np.ndarray:
        runner.charge(shots_per_pass)
        return program.sampled_expectations(*angles, _initial(lowering, kets), **noise)

    def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        parameters = [each for gate in lowering.circuit.gates for each in gate.open]
        with_rows = with_inputs or lowering.trains_rows
        if any(each.shape and (with_rows or not each.by_row) for each in parameters):
            d_angles = Numbers(*(np.zeros(side.shape) for side in angles))
            for shift in shifts(lowering.circuit, angles, with_inputs, runner.finite_step):
                shift.add_to(d_angles, (measure(shift.numbers, kets) * cotangent).sum(axis=1))
        else:  # without matrices, the kernels shift all angles in one go
            runner.charge(2 * sum(is_wanted(p, with_inputs) for p in parameters) * shots_per_pass)
            options = {"cotangent": cotangent, "with_rows": with_rows, **noise}
            d_angles = Numbers(
                *program.sampled_pull_back(*angles, _initial(lowering, kets), **options)
            )
        d_kets = None
        if kets is not None and lowering.wants_ket(with_inputs):
            d_kets = ket_gradient(partial(measure, angles), kets, cotangent)
        return lowering.pull_back(numbers, d_angles, d_kets, with_inputs)

    return measure(angles, kets), pull_back


def count_settings(circuit: Circuit) -> int:
    """How many circuits it takes to measure all observables."""
    return circuit.derived("settings", lambda _: len(measurement_settings(circuit.observables)))


def _compiled(circuit: Circuit) -> tuple[Lowering, Program]:
    def make(circuit: Circuit) -> tuple[Lowering, Program]:
        lowering = lower(circuit)
        for op in lowering.operations:
            if not is_native(op, "fixed"):
                raise ValueError(
                    f"The default simulator cannot run {op.name}. Name a device that can, such "
                    'as device="default.mixed" for a channel.'
                )
        arguments = lowering.operations, lowering.roles, circuit.observables, circuit.n_wires
        return lowering, Program(*arguments)

    return circuit.derived("program", make)


def _initial(lowering: Lowering, kets: np.ndarray | None) -> np.ndarray | None:
    if kets is not None:
        require_kets(lowering.circuit.n_wires, len(kets))
    return lowering.initial(kets)
