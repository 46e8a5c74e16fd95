"""The gradient of a lowered noisy circuit, from runs with shifted numbers.

Only one gate or channel moves at a time, and all other noise stays as it is. So the rules hold also
where the noise depends on an angle.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from scipy.linalg import polar

from pl_qnn.circuits import Circuit, Numbers
from pl_qnn.circuits._gate import Gate
from pl_qnn.circuits._lowering import is_wanted
from pl_qnn.simulators._pauli._basis import to_matrices
from pl_qnn.simulators._pauli._steps import Columns, columns_of

# f'(x) is the sum of weight * (f(x + multiple * h) - f(x)) / h, with an error in h**4.
_ONE_SIDED = ((1, 4.0), (2, -3.0), (3, 4 / 3), (4, -1 / 4))
_STEP = 2.0**-11  # where the errors of rounding and of truncation are both near 1e-12


class Shift(NamedTuple):
    """New ``values`` for some columns. Their gradient gains ``slope`` times the change in cost."""

    columns: Columns
    values: np.ndarray
    slope: np.ndarray

    def applied(self, numbers: Numbers) -> Numbers:
        """A copy of the numbers with the new values."""
        side = not self.columns.by_sample
        moved = numbers[side].copy()
        moved[..., self.columns.where] = self.values
        return Numbers(numbers.sample, moved) if side else Numbers(moved, numbers.shared)


def list_shifts(
    circuit: Circuit, numbers: Numbers, with_inputs: bool, step: float | None, exact: bool
) -> list[Shift]:
    """The shifts for all that depends on the weights, and perhaps on the inputs.

    With a ``step``, gates get central differences. Unless results are ``exact``, a channel's
    strength moves far enough to stand out from shot noise.
    """
    shifts = []
    for index, gate in enumerate(circuit.gates):
        if any(is_wanted(parameter, with_inputs) for parameter in gate.open):
            columns = columns_of(circuit, index)
            own = numbers[not columns.by_sample][..., columns.where]
            if isinstance(gate.op, qml.operation.Channel):
                moves = channel_shifts(gate, own, exact)
            else:
                moves = (_turns if gate.op.name == "QubitUnitary" else _angle_shifts)(own, step)
            shifts += [Shift(columns, values, slope) for values, slope in moves]
    return shifts


def parameters_in(gate: Gate, numbers: np.ndarray) -> list[Any]:
    """A gate's open parameters, from its own numbers."""
    parts = np.split(
        numbers, np.cumsum([parameter.size for parameter in gate.open[:-1]], dtype=int)
    )
    return [parameter.value(part) for parameter, part in zip(gate.open, parts, strict=True)]


def as_matrices(numbers: np.ndarray) -> np.ndarray:
    """The complex matrices whose entries lie along the last axis."""
    size = 2 ** ((numbers.shape[-1].bit_length() - 1) // 2)
    return np.ascontiguousarray(numbers).view(complex).reshape(*numbers.shape[:-1], size, size)


def as_numbers(matrices: np.ndarray) -> np.ndarray:
    """Undo :func:`as_matrices`."""
    return np.ascontiguousarray(matrices, complex).reshape(*matrices.shape[:-2], -1).view(float)


def channel_shifts(gate: Gate, own: np.ndarray, exact: bool) -> Iterator[tuple[np.ndarray, Any]]:
    """One-sided differences, which lead away from the nearer end of a probability's range."""
    places = [index for index, each in enumerate(gate.parameters) if each]
    for index, unit in enumerate(np.eye(own.shape[-1])):
        value = own[..., index, None]
        size = np.where(value > 0.5, -1.0, 1.0)
        if gate.op.name == "ThermalRelaxationError" and places[index]:
            # Times come in any unit. T2 may not grow past 2 T1, and the gate's time may be zero.
            size = {1: value, 2: -value, 3: np.maximum(value, min(gate.op.data[1:3]) / 100)}
            size = size[places[index]]
        step = size * (_STEP if exact else 0.1)
        for multiple, weight in _ONE_SIDED if exact else [(1, 1.0)]:
            moved = own + multiple * step * unit
            if gate.op.name == "QubitChannel":
                moved = np.apply_along_axis(partial(_nearest_channel, gate), -1, moved)
            yield moved, weight / step * unit


def _nearest_channel(gate: Gate, numbers: np.ndarray) -> np.ndarray:
    """Kraus operators, made to keep the trace again."""
    operators = np.array(parameters_in(gate, numbers))
    operators = polar(np.concatenate(operators))[0].reshape(operators.shape)
    return np.hstack([p.numbers(k)[0] for p, k in zip(gate.open, operators, strict=True)])


def _angle_shifts(own: np.ndarray, step: float | None) -> Iterator[tuple[np.ndarray, Any]]:
    for sign in (1, -1):
        yield own + sign * (step or np.pi / 2), np.array([sign / (2 * (step or 1))])


def _turns(own: np.ndarray, step: float | None) -> Iterator[tuple[np.ndarray, Any]]:
    """A matrix moves by ``expm(i t P)`` for each Pauli word ``P``, and so stays unitary."""
    matrices = as_matrices(own)
    size, angle = matrices.shape[-1], step or np.pi / 4
    for index in range(1, size**2):
        tangent = 1j * size * to_matrices(np.eye(1, size**2, index)[0]) @ matrices
        for sign in (1, -1):
            turned = np.cos(angle) * matrices + sign * np.sin(angle) * tangent
            yield as_numbers(turned), sign * as_numbers(tangent) / size / (2 * (step or 0.5))
