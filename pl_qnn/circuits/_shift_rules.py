"""Derivatives from measured expectations alone, with the user's gates kept whole."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn.circuits._channel_shifts import channel_terms
from pl_qnn.circuits._circuit import Circuit
from pl_qnn.circuits._gate import PREPARATIONS, Gate, Parameter, takes_complex
from pl_qnn.circuits._lowering import ROTATIONS, Lowering, is_wanted
from pl_qnn.storage import probe_numbers
from pl_qnn.symbolic import Numbers

_PAULIS = [np.eye(2), *(pauli.compute_matrix() for pauli in (qml.X, qml.Y, qml.Z))]
_KET_SHIFT = 0.5  # large, to stand out from shot noise; under 1, so that no shifted ket is zero

# A parameter's shifted numbers (n, size); which of them it tells about; and the factors, which
# broadcast to (n, columns), with which its result adds to their derivatives.
_Term = tuple[np.ndarray, slice, Any]


class Shift(NamedTuple):
    """A circuit that is run for the gradient: it differs from the plain one in one gate."""

    gate: int
    numbers: Numbers
    by_row: bool
    columns: slice
    factors: Any

    def add_to(self, gradient: Numbers, results: np.ndarray) -> None:
        """Add its share, given each row's result times that row's cotangent."""
        share = results[:, None] * self.factors
        side = gradient[not self.by_row]
        side[..., self.columns] += share if self.by_row else share.sum(axis=0)


def has_rule(gate: Gate) -> bool:
    """Whether the gate can be differentiated exactly without taking it apart."""
    return (
        takes_complex(gate.op) or isinstance(gate.op, PREPARATIONS) or _spectrum(gate) is not None
    )


def shifts(
    circuit: Circuit, numbers: Numbers, with_rows: bool, step: float, exact: bool = True
) -> Iterator[Shift]:
    """The shifts for each parameter that matters. Central differences of ``step`` fill any gap.

    Without ``exact``, they serve for all angles too.
    """
    used: set[int] = set()
    for index, (gate, slots) in enumerate(zip(circuit.gates, circuit.slots, strict=True)):
        start, is_channel = 0, isinstance(gate.op, qml.operation.Channel)
        if is_channel and slots:  # its parameters move together, so that it stays a channel
            first = slots[0][0]._replace(trained=any(each.trained for each in gate.open))
            slots = [(first, slice(slots[0][1].start, slots[-1][1].stop))]
        for parameter, slot in slots:
            side = int(not parameter.by_row)
            values = np.atleast_2d(numbers[side][..., slot])
            terms: Iterable[_Term] = ()
            if not is_wanted(parameter, with_rows):
                pass
            elif isinstance(gate.op, PREPARATIONS) and used.isdisjoint(gate.op.wires):
                terms = _ket_terms(values)
            elif is_channel:
                terms = channel_terms(gate, values, step)
            elif takes_complex(gate.op):
                terms = _matrix_terms(parameter, values, np.pi / 2 if exact else step)
            else:
                spectrum = _spectrum(gate)
                terms = _angle_terms(values, spectrum and spectrum[start:], step, exact)
            for shifted, columns, factors in terms:
                moved = list(numbers)
                moved[side] = moved[side].copy()
                moved[side][..., slot] = shifted if parameter.by_row else shifted[0]
                columns = slice(slot.start + columns.start, slot.start + columns.stop)
                yield Shift(index, Numbers(*moved), parameter.by_row, columns, factors)
            start += parameter.size
        used.update(gate.op.wires)


def ket_gradient(
    measure: Callable[[np.ndarray], np.ndarray], kets: np.ndarray, cotangent: np.ndarray
) -> np.ndarray:
    """``dL/dRe + i dL/dIm`` of first kets, per row. ``measure`` runs the rows on other kets."""
    parameter = Parameter(kets.shape[1:], np.iscomplexobj(kets), True, True)
    gradient = np.zeros((len(cotangent), parameter.size))
    for shifted, columns, factors in _ket_terms(parameter.numbers(kets)):
        results = (measure(parameter.value(shifted)) * cotangent).sum(axis=1, keepdims=True)
        gradient[:, columns] += factors * results
    return parameter.value(gradient)


def _ket_terms(values: np.ndarray) -> Iterator[_Term]:
    """An expectation is a quadratic form in the ket, so a central difference of any size is exact.

    A shifted ket is prepared normalised, and its result is scaled back by its squared norm.
    """
    for column, shift in product(range(values.shape[1]), (_KET_SHIFT, -_KET_SHIFT)):
        shifted = _moved(values, column, shift)
        norms = np.linalg.norm(shifted, axis=1, keepdims=True)
        yield shifted / norms, slice(column, column + 1), norms**2 / (2 * shift)


def _matrix_terms(parameter: Parameter, values: np.ndarray, step: float) -> Iterator[_Term]:
    r"""The two-term rule along :math:`U e^{-i t P / 2}` for each Pauli word :math:`P`.

    These directions are orthogonal, and span all changes of a unitary but that of its phase.
    """
    unitaries, size = parameter.value(values), parameter.shape[0]
    words = product(_PAULIS, repeat=size.bit_length() - 1)
    for word, shift in product(islice(words, 1, None), (step, -step)):
        tangents = -1j * unitaries @ reduce(np.kron, word)
        shifted = np.cos(shift / 2) * unitaries + np.sin(shift / 2) * tangents
        factors = parameter.numbers(tangents) / (size * np.sin(shift))
        yield parameter.numbers(shifted), slice(0, parameter.size), factors


def _angle_terms(values: np.ndarray, spectrum: Any, step: float, exact: bool) -> Iterator[_Term]:
    r"""The rule for frequencies :math:`\omega, 2 \omega, \dots, R \omega` (arXiv:2107.12390).

    .. math:: f'(t) = \sum_{\mu=1}^{R} \frac{(-1)^{\mu-1} \omega}{4 R \sin^2(x_\mu / 2)}
        [f(t + x_\mu / \omega) - f(t - x_\mu / \omega)], \quad x_\mu = \frac{2 \mu - 1}{2 R} \pi
    """
    for column in range(values.shape[1]):
        pairs = [(step, 1 / (2 * step))]
        if spectrum is not None and (exact or not spectrum[column][1]):
            unit, count = spectrum[column]
            places = [(2 * index + 1) * np.pi / (2 * count) for index in range(count)]
            pairs = [
                (x / unit, (-1) ** index * unit / (4 * count * np.sin(x / 2) ** 2))
                for index, x in enumerate(places)
            ]
        for (shift, factor), sign in product(pairs, (1, -1)):
            yield _moved(values, column, sign * shift), slice(column, column + 1), sign * factor


def _moved(values: np.ndarray, column: int, shift: float) -> np.ndarray:
    moved = values.copy()
    moved[:, column] += shift
    return moved


def _spectrum(gate: Gate) -> list[tuple[float, int]] | None:
    """For each of the gate's numbers, its lowest frequency and how many multiples of it occur.

    They follow from the gate's rotations, so they hold whatever noise comes between those. There
    are none unless each angle is linear in the numbers.
    """
    if not gate.open or isinstance(gate.op, qml.BasisState | qml.GlobalPhase):
        return [(1.0, 0)] * sum(parameter.size for parameter in gate.open)
    if gate.op.name in ROTATIONS and not gate.open[0].is_complex:
        return [(1.0, 1)]
    return Circuit.of([gate], len(gate.op.wires)).derived("spectrum", _find_spectrum)


def _find_spectrum(one_gate: Circuit) -> list[tuple[float, int]] | None:
    (gate,) = one_gate.gates
    parameters = tuple(each and each._replace(by_row=True) for each in gate.parameters)
    circuit = Circuit([Gate(gate.op, parameters)], len(gate.op.wires))
    lowering, size = Lowering(circuit), circuit.n_by_row
    if lowering.ket or any(g.open and g.op.name not in ROTATIONS for g in lowering.circuit.gates):
        return None
    probe = 8 * probe_numbers(size) - 4
    points = np.vstack([np.zeros(size), probe, np.eye(size)])
    try:
        origin, at_probe, *others = lowering.angles(Numbers(points, np.empty(0))).by_row
    except ArithmeticError:
        return None
    slopes = np.array(others) - origin  # (number, rotation)
    if not np.allclose(origin + probe @ slopes, at_probe, rtol=0, atol=1e-10):
        return None
    spectrum = []
    for row in abs(slopes):
        rates = row[row > 1e-12]
        multiples = rates / (unit := rates.min(initial=np.inf))
        if abs(multiples - multiples.round()).max(initial=0) > 1e-10 or (multiples > 2.5).any():
            return None
        spectrum.append((unit, round(multiples.sum())))
    return spectrum
