"""Steps whose matrix follows from each sample's ket, such as those that prepare an input."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._memory import CHUNK_BYTES, COMPLEX_BYTES, chunks
from pl_qnn.circuits import KetGates
from pl_qnn.simulators._pauli_transfer._basis import to_matrices, to_paulis
from pl_qnn.simulators._pauli_transfer._pauli_program import PauliProgram
from pl_qnn.simulators._pauli_transfer._steps import MatrixPerRow, NoisyStep, Wires, fixed_steps
from pl_qnn.states import as_density

Ends: TypeAlias = tuple[Wires, Wires]  # the wires that go into a step, and those that come out
Matrices: TypeAlias = Callable[[Ends, slice], np.ndarray]  # those of some rows

_KEPT_BYTES = 4 * CHUNK_BYTES
_BYTES_PER_OPERATION = 1000


class _Sample(NamedTuple):
    operations: list[Operator]
    wires: frozenset[int]
    matrices: dict[Hashable, np.ndarray]


class KetGatesStep:
    """The gates that a rule makes of each ket. They depend on no weight, so each is made once.

    An ``ending`` may follow them, which reads out the probabilities of the wires ``read``. A sample
    then needs a narrow matrix in place of a square one.
    """

    def __init__(self, op: KetGates, ending: Sequence[NoisyStep] = (), read: Wires = ()) -> None:
        self._op, self._ending, self._read = op, ending, read
        later = (wire for step in ending for wire in step.wires)
        self._wires = tuple(dict.fromkeys([*read, *op.wires, *later]))
        self._ending_key = object() if read else None

    def step(self, kets: np.ndarray) -> tuple[MatrixPerRow, Matrices]:
        """The step, on all wires that its noise reaches, and a function for its matrices."""
        kept = self._op.kept
        if kept.get("bytes", 0) > _KEPT_BYTES:
            kept.clear()
        samples = [kept.get(ket.tobytes()) or self._sample(ket) for ket in kets]
        others = frozenset().union(*{sample.wires for sample in samples}).difference(self._wires)
        step = MatrixPerRow(
            (*self._wires, *sorted(others)), 2 ** len(self._read) if self._read else 0
        )
        return step, lambda ends, rows: np.array([self._matrix(s, ends) for s in samples[rows]])

    @qml.QueuingManager.stop_recording()
    def _sample(self, ket: np.ndarray) -> _Sample:
        operations = self._op.rule(ket)
        sample = _Sample(operations, frozenset(w for op in operations for w in op.wires), {})
        self._op.kept[ket.tobytes()] = sample
        self._count(_BYTES_PER_OPERATION * len(operations) + ket.nbytes)
        return sample

    def _matrix(self, sample: _Sample, ends: Ends) -> np.ndarray:
        key = ends, self._ending_key
        if key not in sample.matrices:
            steps = [*fixed_steps(sample.operations), *self._ending]
            sample.matrices[key] = PauliProgram(steps, self._read or ends[1], ends[0]).matrix()
            self._count(sample.matrices[key].nbytes)
        return sample.matrices[key]

    def _count(self, n_bytes: int) -> None:
        self._op.kept["bytes"] = self._op.kept.get("bytes", 0) + n_bytes


class FirstKets(NamedTuple):
    """Kets in which some wires start, without noise. Only some of the wires may be needed later."""

    kets: np.ndarray
    wires: Wires

    def matrices(self, ends: Ends, rows: slice) -> np.ndarray:
        """The Pauli coefficients of these rows, each as a matrix of one row."""
        kets, kept = self.kets[rows] + 0j, self._kept(ends)
        parts = chunks(len(kets), 4 * COMPLEX_BYTES * kets.shape[1] ** 2)
        return np.concatenate([to_paulis(as_density(kets[part]))[:, None, kept] for part in parts])

    def gradient(self, ends: Ends, d_matrices: np.ndarray) -> np.ndarray:
        """The cost is ``<ket|C|ket>``, so its gradient is ``2 C |ket>``."""
        size, parts = self.kets.shape[1], []
        for rows in chunks(len(self.kets), 4 * COMPLEX_BYTES * size**2):
            vectors = np.zeros((rows.stop - rows.start, size**2))
            vectors[:, self._kept(ends)] = d_matrices[rows, 0]
            parts.append(2 * size * np.einsum("nij,nj->ni", to_matrices(vectors), self.kets[rows]))
        return np.concatenate(parts)

    def _kept(self, ends: Ends) -> np.ndarray:
        """The Pauli words that are the identity on each wire that is not needed."""
        places = np.arange(4 ** len(self.wires)).reshape((4,) * len(self.wires))
        return np.ravel(places[tuple(slice(None) if w in ends[1] else 0 for w in self.wires)])
