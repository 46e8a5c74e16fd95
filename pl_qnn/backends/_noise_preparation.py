"""Noisy gates that differ from sample to sample, such as those that prepare an input."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn._memory import CHUNK_BYTES
from pl_qnn.noise import NoisePlacement
from pl_qnn.simulators import MatrixPerRow, NoisyStep, PauliProgram, fixed_steps

Ends: TypeAlias = tuple[tuple[Any, ...], tuple[Any, ...]]  # the wires that go in and that come out

_KEPT_BYTES = 4 * CHUNK_BYTES
_BYTES_PER_OPERATION = 1000


class _Sample(NamedTuple):
    mixture: list[tuple[float, list[Any]]]  # weighted lists of noisy operations
    wires: frozenset[Any]
    matrices: dict[Ends, np.ndarray]


class NoisyPreparation:
    """A step for the simulator whose gates follow from each sample's state.

    Its matrices do not depend on a model's parameters, so each is made once. ``gates`` gives a
    state's weighted lists of gates. An ``ending`` follows them, with results on the wires ``read``.
    """

    def __init__(
        self,
        placement: NoisePlacement,
        gates: Callable[[np.ndarray], list[tuple[float, list[Any]]]],
        wires: Sequence[Any],
        ending: Sequence[NoisyStep] = (),
        read: tuple[Any, ...] = (),
    ) -> None:
        self._placement, self._gates, self._ending, self._read = placement, gates, ending, read
        self._wires = tuple(dict.fromkeys([*wires, *(w for step in ending for w in step.wires)]))
        self._samples: dict[tuple[str, bytes], _Sample] = {}
        self._n_bytes = 0
        self.matched = False

    def step(self, states: np.ndarray) -> tuple[MatrixPerRow, Callable[[Ends, slice], np.ndarray]]:
        """The step, on all wires that its noise reaches, and a function for its matrices."""
        if self._n_bytes > _KEPT_BYTES:
            self._samples, self._n_bytes = {}, 0
        samples = [self._sample(state) for state in states]
        others = frozenset().union(*{sample.wires for sample in samples}).difference(self._wires)
        step = MatrixPerRow((*self._wires, *sorted(others, key=str)))
        return step, lambda ends, rows: np.array([self._matrix(s, ends) for s in samples[rows]])

    def _sample(self, state: np.ndarray) -> _Sample:
        key = state.dtype.char, state.tobytes()
        sample = self._samples.get(key)
        if sample is None:
            before = self._placement.n_matches
            with qml.QueuingManager.stop_recording():
                mixture = [(w, self._placement.noisy(gates)) for w, gates in self._gates(state)]
            self.matched |= self._placement.n_matches > before
            operations = [op for _, ops in mixture for op in ops]
            wires = frozenset(wire for op in operations for wire in op.wires)
            sample = self._samples[key] = _Sample(mixture, wires, {})
            self._n_bytes += _BYTES_PER_OPERATION * len(operations)
        return sample

    def _matrix(self, sample: _Sample, ends: Ends) -> np.ndarray:
        matrix = sample.matrices.get(ends)
        if matrix is None:
            inputs, outputs = ends[0], ends[1] + self._read
            matrix = sample.matrices[ends] = np.sum(
                [
                    w * PauliProgram([*fixed_steps(ops), *self._ending], outputs, inputs).matrix()
                    for w, ops in sample.mixture
                ],
                axis=0,
            )
            self._n_bytes += matrix.nbytes
        return matrix
