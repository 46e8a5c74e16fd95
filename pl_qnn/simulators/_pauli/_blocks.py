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

from pl_qnn.simulators._pauli._basis import conjugate, to_matrices, transfer_matrix
from pl_qnn.simulators._pauli._shifts import as_matrices, as_numbers, channel_shifts, parameters_in
from pl_qnn.simulators._pauli._steps import Columns, OpenChannel, Transfer, Unitary


class RunValues:
    """A run's numbers, or their gradients. ``supplied`` has a matrix per sample and such step."""

    def __init__(self, sample: Any, shared: np.ndarray, supplied: Sequence[Any] = ()) -> None:
        self.sample, self.shared, self.supplied = sample, shared, supplied

    def take(self, rows: slice) -> "RunValues":
        """A view of some samples."""
        sample = None if self.sample is None else self.sample[rows]
        return RunValues(sample, self.shared, [each[rows] for each in self.supplied])

    def of(self, columns: Columns) -> np.ndarray:
        """A view of one step's numbers."""
        return (self.sample if columns.by_sample else self.shared)[..., columns.where]

    def wants(self, columns: Columns) -> bool:
        """Whether these gradients have a place for the columns."""
        return self.sample is not None or not columns.by_sample

    def waves(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """``(1, cos t, sin t)`` for a rotation's angle ``t``, and its derivative."""
        waves = self._sample_waves if columns.by_sample else self._shared_waves
        return waves[0][columns.where.start], waves[1][columns.where.start]

    @cached_property
    def _sample_waves(self) -> np.ndarray:
        return _waves(self.sample.T)

    @cached_property
    def _shared_waves(self) -> np.ndarray:
        return _waves(self.shared)


def _waves(angles: np.ndarray) -> np.ndarray:
    waves = np.zeros((2, *angles.shape, 3))
    waves[0, ..., 0] = 1
    waves[0, ..., 1] = waves[1, ..., 2] = np.cos(angles)
    waves[0, ..., 2] = np.sin(angles)
    waves[1, ..., 1] = -waves[0, ..., 2]
    return waves


class BoundBlock(NamedTuple):
    """A block with its numbers."""

    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    learn: Callable[[np.ndarray, np.ndarray, RunValues], None]


class Block(ABC):
    """A linear map of the state's last axis."""

    columns: Sequence[Columns] = ()

    @property
    def by_sample(self) -> bool:
        """Whether each sample has its own map."""
        return any(columns.by_sample for columns in self.columns)

    def learns(self, gradients: RunValues) -> bool:
        """Whether any of these gradients is found here."""
        return any(map(gradients.wants, self.columns))

    @abstractmethod
    def bind(self, values: RunValues) -> BoundBlock:
        """The block for these numbers."""


def _linear(
    matrix: Any, learn: Callable[[np.ndarray, RunValues], None] | None = None
) -> BoundBlock:
    """The product with one matrix, or with one per sample. ``learn`` gets the matrix's gradient."""

    def times(states: np.ndarray, factor: Any) -> np.ndarray:
        return (states if factor.ndim == 3 else states.reshape(-1, states.shape[-1])) @ factor

    def pair(states: np.ndarray, cotangents: np.ndarray, gradients: RunValues) -> None:
        if matrix.ndim == 2:
            states, cotangents = (each.reshape(-1, each.shape[-1]) for each in (states, cotangents))
        if learn is not None:
            learn(states.swapaxes(-1, -2) @ cotangents, gradients)

    transposed = matrix.T if matrix.ndim == 2 else matrix.swapaxes(1, 2)
    return BoundBlock(lambda x: times(x, matrix), lambda x: times(x, transposed), pair)


class FixedBlock(Block):
    """One matrix, which may be sparse, or ``None`` to leave the state as it is."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def bind(self, values: RunValues) -> BoundBlock:
        if self._matrix is None:
            return BoundBlock(lambda x: x, lambda x: x, lambda *_: None)
        return _linear(self._matrix)


class SuppliedBlock(Block):
    """The matrices of the run's ``number``-th supplied step."""

    def __init__(self, number: int) -> None:
        self._number = number

    @property
    def by_sample(self) -> bool:
        return True

    def learns(self, gradients: RunValues) -> bool:
        return bool(gradients.supplied)

    def bind(self, values: RunValues) -> BoundBlock:
        def learn(d_matrix: np.ndarray, gradients: RunValues) -> None:
            gradients.supplied[self._number][...] += d_matrix

        return _linear(values.supplied[self._number], learn)


class RotationsBlock(Block):
    """A product of rotations, each with the fixed matrices beside it multiplied in."""

    def __init__(self, factors: Sequence[Transfer]) -> None:
        self.columns = [factor.columns for factor in factors if factor.columns]
        self._terms = [factor.terms.reshape(3, -1) for factor in factors]
        self._shapes = [factor.terms.shape[1:] for factor in factors]

    def bind(self, values: RunValues) -> BoundBlock:
        factors, products, slopes = [], [], []
        for columns, terms, shape in zip(self.columns, self._terms, self._shapes, strict=True):
            waves, slope = values.waves(columns)
            factors.append(np.dot(waves, terms).reshape(*waves.shape[:-1], *shape))
            products.append(products[-1] @ factors[-1] if products else factors[-1])
            slopes.append(slope)

        def learn(d_product: np.ndarray, gradients: RunValues) -> None:
            for index in reversed(range(len(factors))):
                columns = self.columns[index]
                if gradients.wants(columns):
                    own = products[index - 1].swapaxes(-1, -2) @ d_product if index else d_product
                    by_wave = np.dot(own.reshape(*own.shape[:-2], -1), self._terms[index].T)
                    if columns.by_sample:
                        gradients.of(columns)[:, 0] += (by_wave * slopes[index]).sum(axis=1)
                    else:
                        gradients.shared[columns.where.start] += by_wave.dot(slopes[index]).sum()
                if index:
                    d_product = d_product @ factors[index].swapaxes(-1, -2)

        return _linear(products[-1], learn)


class ChannelBlock(Block):
    """A channel whose strength is among the numbers. It is differentiated by differences."""

    def __init__(self, step: OpenChannel) -> None:
        self._gate, self.columns = step.gate, [step.columns]

    def bind(self, values: RunValues) -> BoundBlock:
        own = values.of(self.columns[0])
        matrix = self._matrices(own)

        def learn(d_matrix: np.ndarray, gradients: RunValues) -> None:
            for moved, slope in channel_shifts(self._gate, own, exact=True):
                change = ((self._matrices(moved) - matrix) * d_matrix).sum(axis=(-1, -2))
                gradients.of(self.columns[0])[...] += change[..., None] * slope

        return _linear(matrix, learn)

    def _matrices(self, strengths: np.ndarray) -> np.ndarray:
        rows = strengths.reshape(-1, strengths.shape[-1])
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        channels = (self._gate.bind(parameters_in(self._gate, row)) for row in distinct)
        found = [transfer_matrix(channel.kraus_matrices()) for channel in channels]
        return np.array(found)[places.reshape(strengths.shape[:-1])]


class UnitaryBlock(Block):
    """``U rho U†``, computed on matrices, since a wide gate's transfer matrix is large."""

    def __init__(self, step: Unitary) -> None:
        self._matrix, self.columns = step.matrix, [step.columns] if step.columns else []

    def bind(self, values: RunValues) -> BoundBlock:
        matrix: Any = as_matrices(values.of(self.columns[0])) if self.columns else self._matrix
        size = matrix.shape[-1]
        unitary = matrix[:, None] if self.by_sample else matrix

        def apply(states: np.ndarray, unitary: np.ndarray) -> np.ndarray:
            if self.by_sample or states.size <= size**4:
                return conjugate(states, [unitary])
            return states.reshape(-1, size**2) @ transfer_matrix([unitary])

        def learn(states: np.ndarray, cotangents: np.ndarray, gradients: RunValues) -> None:
            # The cost is tr(C U rho U†), so its gradient by U is 2 C U rho.
            if not self.by_sample and states.size > size**4:
                summed = states.reshape(-1, size**2).T @ cotangents.reshape(-1, size**2)
                states, cotangents = np.eye(size**2)[None], summed[None]
            terms = to_matrices(cotangents) @ unitary @ to_matrices(states)
            total = terms.sum(axis=1 if self.by_sample else (0, 1))
            gradients.of(self.columns[0])[...] += 2 * size * as_numbers(total)

        inverse = unitary.conj().swapaxes(-1, -2)
        return BoundBlock(lambda x: apply(x, unitary), lambda x: apply(x, inverse), learn)
