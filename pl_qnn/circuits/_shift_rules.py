"""Derivatives from measured expectations alone, with the user's gates kept whole."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn.circuits._channel_shifts import channel_terms
from pl_qnn.circuits._circuit import Circuit
from pl_qnn.circuits._gate import Gate, KetGates, Parameter
from pl_qnn.circuits._gate_table import MATRICES, PREPARATIONS, ROTATIONS
from pl_qnn.circuits._lowering import Lowering, is_wanted
from pl_qnn.states import duals, reflections, words
from pl_qnn.storage import probe_numbers
from pl_qnn.symbolic import Numbers

_KET_SHIFT = 0.5  # large, to stand out from shot noise; under 1, so that no shifted ket is zero


class _Term(NamedTuple):
    """Shifted numbers ``(n, size)`` of one parameter, and what the result there tells.

    The result times ``factors`` adds to the derivatives by the numbers in ``columns``, and so does
    the unshifted result times ``unshifted``. Both broadcast to ``(n, columns)``.
    """

    numbers: np.ndarray
    columns: slice
    factors: np.ndarray | float
    unshifted: np.ndarray | float = 0.0


class Shift(NamedTuple):
    """A circuit that is run for the gradient: it differs from the plain one in one parameter."""

    by_row: bool
    slot: slice
    term: _Term

    def applied_to(self, numbers: Numbers) -> Numbers:
        """The numbers of the shifted circuit."""
        moved = numbers.of(self.by_row).copy()
        moved[..., self.slot] = self.term.numbers
        return Numbers(moved, numbers.shared) if self.by_row else Numbers(numbers.by_row, moved)

    def add_to(self, gradient: Numbers, shifted: np.ndarray, unshifted: np.ndarray) -> None:
        """Add its share, given each row's weighted results with and without the shift."""
        if not self.by_row:
            shifted, unshifted = shifted.sum(keepdims=True), unshifted.sum(keepdims=True)
        share = shifted[:, None] * self.term.factors + unshifted[:, None] * self.term.unshifted
        np.atleast_2d(gradient.of(self.by_row))[:, self.slot][:, self.term.columns] += share


class ShiftRule(NamedTuple):
    """Which shifts to make. Central differences of ``step`` serve where no exact rule is known."""

    with_inputs: bool  # whether numbers that depend on no weight are shifted too
    step: float
    forward: bool = False  # forward differences of ``step`` for everything: one circuit per number
    with_angles: bool = True  # without them, only kets are shifted

    def shifts(self, circuit: Circuit, numbers: Numbers) -> Iterator[Shift]:
        """The shifts for each parameter whose gradient is wanted."""
        for by_row, slot, terms, _ in self._parameters(circuit, numbers):
            yield from (Shift(by_row, slot, term) for term in terms)

    def count_shifts(self, circuit: Circuit, numbers: Numbers) -> int:
        """How many shifts there are. Those of a matrix are counted without being made."""
        found = self._parameters(circuit, numbers)
        return sum(count or sum(1 for _ in terms) for _, _, terms, count in found)

    def _parameters(
        self, circuit: Circuit, numbers: Numbers
    ) -> Iterator[tuple[bool, slice, Iterable[_Term], int | None]]:
        """For each wanted parameter: its place, its terms, and their number if that is known."""
        used: set[int] = set()
        for gate, slots in zip(circuit.gates, circuit.slots, strict=True):
            is_ket = isinstance(gate.op, PREPARATIONS) and used.isdisjoint(gate.op.wires)
            used.update(gate.op.wires)
            if not slots or type(gate.op) is KetGates or not (is_ket or self.with_angles):
                continue
            is_channel = isinstance(gate.op, qml.operation.Channel)
            if is_channel:  # its parameters move together, so that it stays a channel
                first = slots[0][0]._replace(trained=any(each.trained for each in gate.open))
                slots = [(first, slice(slots[0][1].start, slots[-1][1].stop))]
            for parameter, slot in slots:
                if not is_wanted(parameter, self.with_inputs):
                    continue
                values, count = np.atleast_2d(numbers.of(parameter.by_row)[..., slot]), None
                if is_ket:
                    terms = _ket_terms(values, self.step if self.forward else None)
                elif is_channel:
                    terms = self._channel_terms(gate, values)
                elif gate.op.name in MATRICES:
                    terms = self._matrix_terms(parameter, len(gate.op.wires), values)
                    count = (parameter.size // 2 - 1) * (1 if self.forward else 2)
                else:
                    terms = self._angle_terms(gate, values, slot.start - slots[0][1].start)
                yield parameter.by_row, slot, terms, count

    def _channel_terms(self, gate: Gate, values: np.ndarray) -> Iterator[_Term]:
        for moved, column, factor in channel_terms(gate, values, self.step, self.forward):
            yield _Term(moved, column, factor, -factor if self.forward else 0.0)

    def _matrix_terms(
        self, parameter: Parameter, n_wires: int, values: np.ndarray
    ) -> Iterator[_Term]:
        r"""The two-term rule along :math:`e^{i t P} U` for each Pauli word :math:`P`.

        .. math:: f'(0) = f(\pi / 4) - f(-\pi / 4)

        These directions span all changes of a unitary but that of its phase. For qudits, other
        matrices whose square is 1 take the place of the Pauli matrices.
        """
        unitaries, whole = parameter.value(values), slice(None)
        basis = reflections(round(parameter.shape[0] ** (1 / n_wires)))
        pairs = zip(words(basis, n_wires), words(duals(basis), n_wires), strict=True)
        for word, dual in islice(pairs, 1, None):
            turned, factors = 1j * word @ unitaries, parameter.numbers(1j * dual @ unitaries)
            for shift in [self.step] if self.forward else [np.pi / 4, -np.pi / 4]:
                moved = parameter.numbers(np.cos(shift) * unitaries + np.sin(shift) * turned)
                if self.forward:
                    yield _Term(moved, whole, factors / shift, -factors / shift)
                else:
                    yield _Term(moved, whole, np.sign(shift) * factors)

    def _angle_terms(self, gate: Gate, values: np.ndarray, first: int) -> Iterator[_Term]:
        r"""The rule for frequencies :math:`\omega, 2 \omega, \dots, R \omega` (arXiv:2107.12390).

        .. math:: f'(t) = \sum_{\mu=1}^{R} \frac{(-1)^{\mu-1} \omega}{4 R \sin^2(x_\mu / 2)}
            [f(t + x_\mu / \omega) - f(t - x_\mu / \omega)], \quad x_\mu = \frac{2 \mu - 1}{2 R} \pi

        ``values`` are the gate's numbers from the ``first`` on.
        """
        spectrum, step = _spectrum(gate), self.step
        for column in range(values.shape[1]):
            unit, count = spectrum[first + column] if spectrum else (1.0, None)
            own = slice(column, column + 1)
            if self.forward and count != 0:
                yield _Term(_moved(values, column, step), own, 1 / step, -1 / step)
                continue
            pairs = [(step, 1 / (2 * step))]
            if count is not None:
                places = [(2 * index + 1) * np.pi / (2 * count) for index in range(count)]
                pairs = [
                    (x / unit, (-1) ** index * unit / (4 * count * np.sin(x / 2) ** 2))
                    for index, x in enumerate(places)
                ]
            for (shift, factor), sign in product(pairs, (1, -1)):
                yield _Term(_moved(values, column, sign * shift), own, sign * factor)


def has_rule(gate: Gate) -> bool:
    """Whether the gate can be differentiated exactly without taking it apart."""
    return gate.op.name in MATRICES or type(gate.op) is KetGates or _spectrum(gate) is not None


def has_real_numbers(gate: Gate) -> bool:
    """Whether each of the gate's numbers may be moved by itself, as differences move them."""
    is_real = not any(each.is_complex for each in gate.open)
    return (is_real and not isinstance(gate.op, PREPARATIONS)) or has_rule(gate)


def ket_gradient(
    measure: Callable[[np.ndarray], np.ndarray], kets: np.ndarray, cotangent: np.ndarray
) -> np.ndarray:
    """``dL/dRe + i dL/dIm`` of first kets, per row. ``measure`` runs the rows on other kets."""
    parameter = Parameter(kets.shape[1:], np.iscomplexobj(kets), True, True)
    gradient = np.zeros((len(cotangent), parameter.size))
    for shifted, columns, factors, _ in _ket_terms(parameter.numbers(kets)):
        results = (measure(parameter.value(shifted)) * cotangent).sum(axis=1, keepdims=True)
        gradient[:, columns] += factors * results
    return parameter.value(gradient)


def _ket_terms(values: np.ndarray, forward_step: float | None = None) -> Iterator[_Term]:
    """An expectation is a quadratic form in the ket, so a central difference of any size is exact.

    A shifted ket is prepared normalised, and its result is scaled back by its squared norm.
    """
    steps = [forward_step] if forward_step else [_KET_SHIFT, -_KET_SHIFT]
    for column, shift in product(range(values.shape[1]), steps):
        shifted = _moved(values, column, shift)
        norms = np.linalg.norm(shifted, axis=1, keepdims=True)
        factors, unshifted = norms**2 / (len(steps) * shift), -1 / shift if forward_step else 0.0
        yield _Term(shifted / norms, slice(column, column + 1), factors, unshifted)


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
    if isinstance(gate.op, PREPARATIONS):
        return None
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
