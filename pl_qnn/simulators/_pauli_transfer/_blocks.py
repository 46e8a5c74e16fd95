"""The maps that act on the state, each on a few of its axes.

A block gets states as ``(row, rest, size)``, with its own axes last. It is bound to a run's numbers
once, and then goes forwards, backwards (the transposed map), and learns its gradient from the state
before it and the cotangent after it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pl_qnn.circuits import channel_terms, parameters_in
from pl_qnn.simulators._pauli_transfer._basis import (
    as_matrices,
    as_numbers,
    conjugate,
    to_matrices,
    transfer_matrix,
)
from pl_qnn.simulators._pauli_transfer._steps import Columns, OpenChannel, Transfer, Unitary, waves


class RunValues:
    """A run's numbers, or their gradients. ``supplied`` has a matrix per sample and such step."""

    def __init__(self, by_row: Any, shared: np.ndarray, supplied: Sequence[Any] = ()) -> None:
        self.by_row, self.shared, self.supplied = by_row, shared, supplied

    def take(self, rows: slice) -> "RunValues":
        """A view of some samples."""
        by_row = None if self.by_row is None else self.by_row[rows]
        return RunValues(by_row, self.shared, [each[rows] for each in self.supplied])

    def of(self, columns: Columns) -> np.ndarray:
        """A view of one step's numbers."""
        return (self.by_row if columns.by_row else self.shared)[..., columns.where]

    @cached_property
    def waves(self) -> np.ndarray:
        """The weights of a rotation by each shared number, found at once for all blocks."""
        return waves(self.shared)


class BoundBlock(NamedTuple):
    """A block with its numbers."""

    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    learn: Callable[[np.ndarray, np.ndarray, RunValues], None]


class PauliBlock(ABC):
    """A linear map of the state's last axis."""

    columns: Sequence[Columns] = ()

    @cached_property
    def by_row(self) -> bool:
        """Whether each sample has its own map."""
        return any(columns.by_row for columns in self.columns)

    def learns(self, gradients: RunValues) -> bool:
        """Whether any of these gradients is found here."""
        return self._has_shared or (self.by_row and gradients.by_row is not None)

    @cached_property
    def _has_shared(self) -> bool:
        return not all(columns.by_row for columns in self.columns)

    @abstractmethod
    def bind(self, values: RunValues) -> BoundBlock:
        """The block for these numbers."""


def _linear(
    matrix: Any, learn: Callable[[np.ndarray, RunValues], None] | None = None
) -> BoundBlock:
    """The product with one matrix, or with one per sample. ``learn`` gets the matrix's gradient."""

    by_row = matrix.ndim == 3
    transposed = matrix.swapaxes(1, 2) if by_row else matrix.T

    def rows(states: np.ndarray) -> np.ndarray:
        return states if by_row else states.reshape(-1, states.shape[-1])

    def pair(states: np.ndarray, cotangents: np.ndarray, gradients: RunValues) -> None:
        if learn is not None:
            learn(rows(states).swapaxes(-1, -2) @ rows(cotangents), gradients)

    return BoundBlock(lambda x: rows(x) @ matrix, lambda x: rows(x) @ transposed, pair)


class FixedBlock(PauliBlock):
    """One matrix, which may be sparse, or ``None`` to leave the state as it is."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def bind(self, values: RunValues) -> BoundBlock:
        if self._matrix is None:
            return BoundBlock(lambda x: x, lambda x: x, lambda *_: None)
        return _linear(self._matrix)


class MatrixPerRowBlock(PauliBlock):
    """The matrices of the run's ``number``-th supplied step."""

    def __init__(self, number: int) -> None:
        self._number = number

    @cached_property
    def by_row(self) -> bool:
        return True

    def learns(self, gradients: RunValues) -> bool:
        return self._number < len(gradients.supplied)

    def bind(self, values: RunValues) -> BoundBlock:
        def learn(d_matrix: np.ndarray, gradients: RunValues) -> None:
            gradients.supplied[self._number][...] += d_matrix

        return _linear(values.supplied[self._number], learn)


class ProductBlock(PauliBlock):
    """The product ``first @ factors[0] @ factors[1] ... @ last``, where each factor is open."""

    def __init__(self, first: np.ndarray, factors: Sequence[Transfer], last: np.ndarray) -> None:
        self.columns = [factor.columns for factor in factors if factor.columns]
        self._first, self._last = first, last
        self._terms = np.array([factor.terms.reshape(3, -1) for factor in factors])
        self._places = np.array([columns.where.start for columns in self.columns])
        self._own = np.array([columns.by_row for columns in self.columns])
        self._strengths = [  # the factors of each kind of channel
            (np.flatnonzero([factor.weights is weigh for factor in factors]), weigh)
            for weigh in {factor.weights for factor in factors} - {waves}
        ]

    def bind(self, values: RunValues) -> BoundBlock:
        own, places = self._own, self._places
        if self.by_row:
            numbers = np.empty((len(places), len(values.by_row)))
            for index, columns in enumerate(self.columns):
                numbers[index] = values.of(columns).T
            weights = waves(numbers)
        else:
            numbers, weights = values.shared[places], values.waves[:, places]
        for indices, weigh in self._strengths:
            weights[:, indices] = weigh(numbers[indices])
        factors = self._combine(weights[0])
        products = np.empty((len(places) + 1, *numbers.shape[1:], *self._first.shape))
        products[0] = self._first
        for index, factor in enumerate(factors):
            np.matmul(products[index], factor, out=products[index + 1])

        def learn(d_matrix: np.ndarray, gradients: RunValues) -> None:
            after = np.empty(products[1:].shape)  # the gradients by the products
            after[-1] = d_matrix @ self._last.T
            for index in range(len(places) - 1, 0, -1):
                np.matmul(after[index], factors[index].swapaxes(-1, -2), out=after[index - 1])
            slopes = np.einsum("...ij,...ij", products[:-1] @ self._combine(weights[1]), after)
            if not self.by_row:
                gradients.shared[places] += slopes
                return
            gradients.shared[places[~own]] += slopes[~own].sum(axis=1)
            if gradients.by_row is not None:
                gradients.by_row.T[places[own]] += slopes[own]

        return _linear(products[-1] @ self._last, learn)

    def _combine(self, weights: np.ndarray) -> np.ndarray:
        """Each factor's matrix, ``(factor, d, d)`` or ``(factor, row, d, d)``."""
        size, matrices = len(self._last), weights.reshape(len(weights), -1, 3) @ self._terms
        return matrices.reshape(*weights.shape[:-1], size, size)


class ChannelBlock(PauliBlock):
    """Any other channel with open parameters. It is differentiated by differences."""

    def __init__(self, step: OpenChannel) -> None:
        self._gate, self.columns = step.gate, [step.columns]

    def bind(self, values: RunValues) -> BoundBlock:
        own = values.of(self.columns[0])
        matrix = self._matrices(own)

        def learn(d_matrix: np.ndarray, gradients: RunValues) -> None:
            d_own = np.atleast_2d(gradients.of(self.columns[0]))
            for moved, column, factor in channel_terms(self._gate, np.atleast_2d(own)):
                change = ((self._matrices(moved) - matrix) * d_matrix).sum(axis=(1, 2))
                d_own[:, column] += factor * change[:, None]

        return _linear(matrix, learn)

    def _matrices(self, strengths: np.ndarray) -> np.ndarray:
        rows = strengths.reshape(-1, strengths.shape[-1])
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        channels = (self._gate.bind(parameters_in(self._gate, row)) for row in distinct)
        found = [transfer_matrix(channel.kraus_matrices()) for channel in channels]
        return np.array(found)[places.reshape(strengths.shape[:-1])]


class UnitaryBlock(PauliBlock):
    """``U rho U†``, computed on matrices, since a wide gate's transfer matrix is large."""

    def __init__(self, step: Unitary) -> None:
        self._matrix, self.columns = step.matrix, [step.columns] if step.columns else []

    def bind(self, values: RunValues) -> BoundBlock:
        matrix: Any = as_matrices(values.of(self.columns[0])) if self.columns else self._matrix
        size = matrix.shape[-1]
        unitary = matrix[:, None] if self.by_row else matrix

        def apply(states: np.ndarray, unitary: np.ndarray) -> np.ndarray:
            if self.by_row or states.size <= size**4:
                return conjugate(states, [unitary])
            return states.reshape(-1, size**2) @ transfer_matrix([unitary])

        def learn(states: np.ndarray, cotangents: np.ndarray, gradients: RunValues) -> None:
            # The cost is tr(C U rho U†), so its gradient by U is 2 C U rho.
            if not self.by_row and states.size > size**4:
                summed = states.reshape(-1, size**2).T @ cotangents.reshape(-1, size**2)
                states, cotangents = np.eye(size**2)[None], summed[None]
            terms = to_matrices(cotangents) @ unitary @ to_matrices(states)
            total = terms.sum(axis=1 if self.by_row else (0, 1))
            gradients.of(self.columns[0])[...] += 2 * size * as_numbers(total)

        inverse = unitary.conj().swapaxes(-1, -2)
        return BoundBlock(lambda x: apply(x, unitary), lambda x: apply(x, inverse), learn)
