"""Bases of the matrices on several qudits, from which measurements rebuild any matrix.

A basis is given for one qudit. A *word* is a tensor product of its members, one per qudit, and
words are in the order of ``itertools.product``.
"""

from collections.abc import Iterator
from functools import cache, reduce
from itertools import combinations, product

import numpy as np


@cache
def reflections(levels: int) -> np.ndarray:
    """Hermitian matrices whose square is 1, the identity first. For a qubit: I, X, Y and Z."""
    units = np.eye(levels, dtype=complex)
    pairs = product(combinations(units, 2), (1, 1j))
    normals = [*(j - phase * k for (j, k), phase in pairs), *units[1:]]
    mirrors = [units - 2 * np.outer(v, v.conj()) / np.vdot(v, v) for v in normals]
    return np.array([units, *mirrors])


@cache
def tomography_kets(levels: int) -> np.ndarray:
    """Kets whose projectors are a basis: each ``|j>``, ``|j> + |k>`` and ``|j> + i|k>``."""
    units = np.eye(levels, dtype=complex)
    pairs = product(combinations(units, 2), (1, 1j))
    return np.array([*units, *((j + phase * k) / np.sqrt(2) for (j, k), phase in pairs)])


def words(basis: np.ndarray, n_qudits: int) -> Iterator[np.ndarray]:
    """All words of a basis of matrices or of kets."""
    return (reduce(np.kron, letters) for letters in product(basis, repeat=n_qudits))


def duals(basis: np.ndarray) -> np.ndarray:
    """For a basis of Hermitian matrices, the one with ``tr(dual_i basis_j) = 1`` if ``i == j``."""
    return np.linalg.inv(basis.reshape(len(basis), -1).conj()).T.reshape(basis.shape)


def from_traces(traces: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The matrices ``M`` with ``tr(word M) = traces[..., word]``, for a basis of Hermitian ones."""
    size, levels, _ = basis.shape
    total = traces.reshape(-1, traces.shape[-1], 1, 1)  # (matrix, rest of the word, row, column)
    while total.shape[1] > 1:
        n, _, side, _ = total.shape
        parts = total.reshape(n, size, -1, side, side)
        total = np.einsum("pkl,npwij->nwikjl", duals(basis), parts)
        total = total.reshape(n, -1, levels * side, levels * side)
    return total.reshape(*traces.shape[:-1], *total.shape[2:])


def to_traces(matrices: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """``tr(word M)`` for each word and each of the matrices ``(n, d, d)``."""
    levels, total = basis.shape[1], matrices[:, None]  # (matrix, word so far, row, column)
    while (side := total.shape[2] // levels) > 0:
        parts = total.reshape(len(total), -1, levels, side, levels, side)
        total = np.einsum("plk,nwkilj->nwpij", basis, parts).reshape(len(total), -1, side, side)
    return total.reshape(len(total), -1)
