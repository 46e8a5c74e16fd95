"""Breaking gates into one-qubit rotations and CNOTs, up to a global phase.

PennyLane's own rule for two-qubit matrices takes weakly entangling ones for products, which is
wrong by as much as the entanglement. The rules here use no thresholds.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qml

ELEMENTARY = ("RX", "RY", "RZ", "CNOT")
COUPLINGS = ("IsingXX", "IsingYY", "IsingZZ")

# In the magic basis, products of one-qubit gates are real, and XX, YY and ZZ are diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_EIGENVALUES = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])  # of XX, YY, ZZ


def elementary(operations: Iterable[Any]) -> Iterator[Any]:
    """The operations as rotations and CNOTs. What has no decomposition, such as a reset, stays."""
    for op in merge_couplings(operations):
        parts = decompose_once(op)
        yield from [op] if parts is None else elementary(parts)


def count_cnots(operations: Iterable[Any]) -> int:
    """How many two-qubit gates ``elementary`` would leave, without breaking up large matrices."""
    count = 0
    for op in merge_couplings(operations):
        if op.name == "QubitUnitary":
            count += cnots_in_a_matrix(len(op.wires))
        elif len(op.wires) > 1:
            parts = decompose_once(op)
            count += op.has_matrix if parts is None else count_cnots(parts)
    return count


def cnots_in_a_matrix(n_qubits: int) -> int:
    """By the quantum Shannon decomposition: 0, 3, 24, 120, 528, ..."""
    if n_qubits <= 2:
        return 3 * (n_qubits == 2)
    return 4 * cnots_in_a_matrix(n_qubits - 1) + 3 * 2 ** (n_qubits - 1)


@qml.QueuingManager.stop_recording()
def merge_couplings(operations: Iterable[Any]) -> list[Any]:
    """Write each run of XX, YY and ZZ on one pair with three CNOTs. One by one they take eight."""
    merged: list[Any] = []
    for op in operations:
        merged.append(op)
        if [(last.name, last.wires) for last in merged[-3:]] == [
            (name, op.wires) for name in COUPLINGS
        ]:
            xx, yy, zz = (-last.data[0] for last in merged[-3:])
            first, second = op.wires
            middle = _three_cnots(xx, yy, zz, first, second)
            merged[-3:] = [qml.RZ(-np.pi / 2, second), *middle, qml.RZ(np.pi / 2, first)]
    return merged


def decompose_once(op: Any) -> list[Any] | None:
    """One level of decomposition, or ``None`` if there is none to make."""
    if op.name == "GlobalPhase":
        return []
    if op.name == "QubitUnitary" and len(op.wires) <= 2:
        matrix = np.asarray(op.data[0], dtype=complex)
        return (_one_qubit if len(op.wires) == 1 else _two_qubits)(matrix, *op.wires)
    if op.name in ELEMENTARY or not op.has_decomposition:
        return None
    with qml.QueuingManager.stop_recording():
        return op.decomposition()


def euler_angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """The angles of the ``qml.Rot`` that does what a one-qubit matrix does."""
    top, bottom = matrix[:, 0] / np.sqrt(complex(np.linalg.det(matrix)))
    theta = 2 * np.arctan2(abs(bottom), abs(top))
    mean, half_difference = -np.angle(top), np.angle(bottom)
    return float(mean - half_difference), float(theta), float(mean + half_difference)


@qml.QueuingManager.stop_recording()
def _one_qubit(matrix: np.ndarray, wire: Any) -> list[Any]:
    return [qml.Rot(*euler_angles(matrix), wire)]


@qml.QueuingManager.stop_recording()
def _two_qubits(matrix: np.ndarray, first: Any, second: Any) -> list[Any]:
    """Cartan's decomposition: one-qubit gates around a coupling of XX, YY and ZZ."""
    magic = _MAGIC.conj().T @ matrix @ _MAGIC / np.linalg.det(matrix) ** 0.25
    right = _real_eigenvectors(magic.T @ magic)
    phases = np.angle(np.diag(right.T @ magic.T @ magic @ right)) / 2
    phases[0] -= phases.sum()  # a multiple of pi; this gives the left factor determinant 1
    left = magic @ right * np.exp(-1j * phases)
    xx, yy, zz = _EIGENVALUES @ phases / 2  # the middle is exp(i (xx XX + yy YY + zz ZZ) / 2)
    before, after = _factors(right.T), _factors(left)
    quarter_turn = np.diag(np.exp([-0.25j * np.pi, 0.25j * np.pi]))
    return [
        *_one_qubit(before[0], first),
        *_one_qubit(quarter_turn.conj() @ before[1], second),
        *_three_cnots(xx, yy, zz, first, second),
        *_one_qubit(after[0] @ quarter_turn, first),
        *_one_qubit(after[1], second),
    ]


def _three_cnots(xx: Any, yy: Any, zz: Any, first: Any, second: Any) -> list[Any]:
    """``exp(i (xx XX + yy YY + zz ZZ) / 2)`` less two quarter turns (Vatan and Williams)."""
    return [
        qml.CNOT([second, first]),
        qml.RZ(np.pi / 2 - zz, first),
        qml.RY(xx - np.pi / 2, second),
        qml.CNOT([first, second]),
        qml.RY(np.pi / 2 - yy, second),
        qml.CNOT([second, first]),
    ]


def _real_eigenvectors(symmetric_unitary: np.ndarray) -> np.ndarray:
    """A rotation that diagonalises the matrix, even if eigenvalues are equal or nearly so.

    The real part of the matrix, turned by an angle, has the same eigenvectors unless the turn makes
    two eigenvalues meet. Six turns can do that, so one of these seven is far from all of them.
    """
    turns = np.exp(1j * np.pi * np.arange(7) / 7)
    candidates = np.linalg.eigh((turns[:, None, None] * symmetric_unitary).real)[1]
    residues = np.triu(candidates.swapaxes(1, 2) @ symmetric_unitary @ candidates, 1)
    # The first that is good enough, so that nearby matrices get nearby gates.
    vectors = candidates[np.maximum(np.abs(residues).max(axis=(1, 2)), 1e-13).argmin()]
    vectors[:, 0] *= np.sign(np.linalg.det(vectors))
    return vectors


def _factors(rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two one-qubit gates whose product is this rotation of the magic basis."""
    product = (_MAGIC @ rotation @ _MAGIC.conj().T).reshape(2, 2, 2, 2).swapaxes(1, 2)
    left, _, right = np.linalg.svd(product.reshape(4, 4))
    return np.sqrt(2) * left[:, 0].reshape(2, 2), np.sqrt(2) * right[0].reshape(2, 2)
