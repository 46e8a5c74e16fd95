"""Small operations on batches of states that have been checked."""

import math

import numpy as np


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def as_density(states: np.ndarray) -> np.ndarray:
    """Density matrices ``(n, d, d)`` of kets or of density matrices."""
    return states if states.ndim == 3 else states[:, :, None] * states[:, None, :].conj()


def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """``Re tr(first† second)`` for each pair of matrices."""
    return np.einsum("nij,nij->n", first.conj(), second).real


def spectrum(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (ascending) and eigenvectors of density matrices, with rounding noise set to 0.

    A square root would turn an eigenvalue of 1e-16 into an error of 1e-8.
    """
    values, vectors = np.linalg.eigh(matrices)
    values[values < 4 * matrices.shape[-1] * np.finfo(float).eps] = 0.0
    return values, vectors


def factor(states: np.ndarray) -> np.ndarray:
    """Matrices ``A`` of shape ``(n, d, k)`` with ``A A† = state``."""
    if states.ndim == 2:
        return states[:, :, None]
    values, vectors = spectrum(states)
    return vectors * np.sqrt(values)[:, None, :]


def rotations(angles: np.ndarray, words: np.ndarray) -> np.ndarray:
    """``expm(-i angle word / 2)`` for Pauli words, with the leading axes of ``angles``."""
    half = angles[..., None, None] / 2
    return np.cos(half) * np.eye(words.shape[-1]) - 1j * np.sin(half) * words


def count_qudits(size: int, levels: int) -> int | None:
    """How many qudits have this dimension together, or ``None`` if no number of them has."""
    count = round(math.log(size, levels)) if size > 1 else 0
    return count if count and levels**count == size else None


def name_qudits(count: int, levels: int) -> str:
    """Such as "2 qubits", "1 qutrit" or "3 qudits of 5 levels"."""
    noun = {2: "qubit", 3: "qutrit"}.get(levels, "qudit") + "s" * (count != 1)
    return f"{count} {noun}" + f" of {levels} levels" * (levels > 3)


def unitary_with_columns(columns: np.ndarray) -> np.ndarray:
    """Unitaries whose first columns are these orthonormal ones, of shape ``(..., d, k)``."""
    unitaries = np.linalg.qr(columns, mode="complete")[0]
    unitaries[..., : columns.shape[-1]] = columns
    return unitaries
