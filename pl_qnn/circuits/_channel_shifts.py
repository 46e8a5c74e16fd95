"""Derivatives by a channel's parameters, from shifts that keep it a channel."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import polar

from pl_qnn.circuits._gate import Gate

# f'(x) is the sum of weight * f(x + multiple * h) / h, with an error in h**4 or in h.
_FIVE_POINTS = ((0, -25 / 12), (1, 4.0), (2, -3.0), (3, 4 / 3), (4, -1 / 4))
_TWO_POINTS = ((0, -1.0), (1, 1.0))
_FINE_STEP = 2.0**-11  # with five points, errors of rounding and of truncation are near 1e-12


def channel_terms(
    gate: Gate, values: np.ndarray, step: float = 0.0, forward: bool = False
) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
    """Shifts of all the gate's numbers ``(n, size)``, each with a column and its factor for that.

    They lead away from the nearer end of a probability's range. A large ``step``, as shots need, is
    taken as it is, and a small one gives way to a rule of five points. With ``forward`` there is
    one shift of ``step`` per number, from whose result the caller subtracts the unshifted one.
    """
    places = [index for index, each in enumerate(gate.parameters) if each]
    for column, unit in enumerate(np.eye(values.shape[1])):
        value = values[:, column, None]
        size = np.where(value > 0.5, -1.0, 1.0)
        if gate.op.name == "ThermalRelaxationError" and places[column]:
            # Times come in any unit. T2 may not grow past 2 T1, and the gate's time may be zero.
            duration = np.maximum(value, min(gate.op.data[1:3]) / 100)
            size = (value, -value, duration)[places[column] - 1]
        size = size * (step if forward else max(step, _FINE_STEP))
        points = _TWO_POINTS if step > _FINE_STEP else _FIVE_POINTS
        for multiple, weight in _TWO_POINTS[1:] if forward else points:
            moved = values + multiple * size * unit
            if gate.op.name == "QubitChannel":
                moved = np.apply_along_axis(partial(_nearest_channel, gate), 1, moved)
            yield moved, slice(column, column + 1), weight / size


def parameters_in(gate: Gate, numbers: np.ndarray) -> list[Any]:
    """A gate's open parameters, from its own numbers."""
    parts = np.split(numbers, np.cumsum([each.size for each in gate.open[:-1]], dtype=int))
    return [parameter.value(part) for parameter, part in zip(gate.open, parts, strict=True)]


def _nearest_channel(gate: Gate, numbers: np.ndarray) -> np.ndarray:
    """Kraus operators, made to keep the trace again."""
    operators = np.array(parameters_in(gate, numbers))
    operators = polar(np.concatenate(operators))[0].reshape(operators.shape)
    return np.hstack([p.numbers(k)[0] for p, k in zip(gate.open, operators, strict=True)])
