"""Where parameters live, so that one optimizer serves numbers and unitaries alike."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_qnn.training._exponential import rotate
from pl_qnn.training._samples import Arrays


class _Block(NamedTuple):
    """Parameters of one shape and kind, which move together."""

    members: list[int]
    span: slice  # of a direction
    shape: tuple[int, ...]  # (member, *parameter)
    unitary: bool


class Geometry:
    """Directions in parameter space, as flat real vectors.

    Numbers move by addition. A unitary moves by ``U -> expm(K) @ U``, and its part of a direction
    holds the real and imaginary parts of the anti-Hermitian ``K``. Either way, the loss changes by
    the dot product of the direction and the flattened gradient.
    """

    def __init__(self, parameters: Arrays) -> None:
        groups = defaultdict(list)
        for index, array in enumerate(parameters):
            groups[array.shape, array.dtype == complex].append(index)
        self._blocks: list[_Block] = []
        self.size = 0
        for (shape, unitary), members in groups.items():
            length = len(members) * parameters[members[0]].nbytes // 8
            span = slice(self.size, self.size + length)
            self._blocks.append(_Block(members, span, (len(members), *shape), unitary))
            self.size += length
        self._order = [index for block in self._blocks for index in block.members]
        self._lengths = [parameters[index].nbytes // 8 for index in self._order]

    @cached_property
    def parameter_order(self) -> np.ndarray:
        """The coordinates of a direction, sorted by the parameter that they belong to."""
        return np.argsort(np.repeat(self._order, self._lengths), kind="stable")

    def project(self, vector: np.ndarray) -> np.ndarray:
        """Make any vector a direction, in place: keep the anti-Hermitian part of each ``K``."""
        for _, span, shape, unitary in self._blocks:
            if unitary:
                matrices = vector[span].view(complex).reshape(shape)
                matrices[:] = (matrices - matrices.conj().swapaxes(1, 2)) / 2
        return vector

    def flatten(self, gradients: Arrays) -> np.ndarray:
        """The gradients as one direction."""
        return np.concatenate([gradients[index].ravel().view(float) for index in self._order])

    def spread(self, values: Sequence[float]) -> np.ndarray:
        """A vector that holds each parameter's value at all of its coordinates."""
        return np.repeat([values[index] for index in self._order], self._lengths)

    def move(self, parameters: Arrays, direction: np.ndarray) -> Arrays:
        """New parameters, one step of ``direction`` away."""
        moved = list(parameters)
        for members, span, shape, unitary in self._blocks:
            stack = np.array([parameters[index] for index in members])
            if unitary:
                stack = rotate(direction[span].view(complex).reshape(shape), stack)
            else:
                stack += direction[span].reshape(shape)
            for position, index in enumerate(members):
                moved[index] = stack[position, ...]
        return moved

    def unit_steps(self) -> np.ndarray:
        """Scales under which a change of 1 in every coordinate turns all unitaries about as far.

        Unscaled, the angle would grow as the square root of the dimension.
        """
        scales = np.ones(self.size)
        for _, span, shape, unitary in self._blocks:
            if unitary:
                scales[span] = 2 / np.sqrt(shape[-1])
        return scales

    def random_signs(self, rng: np.random.Generator) -> np.ndarray:
        """A direction whose free coordinates are each 1 or -1."""
        direction = rng.choice([-1.0, 1.0], self.size)
        for _, span, shape, unitary in self._blocks:
            if unitary:
                matrices = direction[span].view(complex).reshape(shape)
                upper = np.triu(matrices, 1)
                diagonal = 1j * matrices.imag * np.eye(shape[-1])
                matrices[:] = upper - upper.conj().swapaxes(1, 2) + diagonal
        return direction
