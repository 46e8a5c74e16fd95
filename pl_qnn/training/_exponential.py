"""The step on the unitary group, ``expm(K) @ U``, for a stack of small generators.

``scipy.linalg.expm`` takes a stack one matrix at a time, which costs more than all the rest of a
small network's step. Here one Taylor polynomial serves the stack, to rounding error.
"""

import math
from bisect import bisect_left

import numpy as np

_MAX_BLOCKS = 5
# Row j holds the coefficients of K**(3j+1), K**(3j+2) and K**(3j+3).
_COEFFICIENTS = np.array([1 / math.factorial(k + 1) for k in range(3 * _MAX_BLOCKS)]).reshape(-1, 3)
# The largest norm for which 1, 2, ... rows leave a remainder below rounding.
_REACH = [
    (2.0**-53 * math.factorial(3 * rows + 1)) ** (1 / (3 * rows + 1))
    for rows in range(1, _MAX_BLOCKS + 1)
]


def rotate(generators: np.ndarray, unitaries: np.ndarray) -> np.ndarray:
    """``expm(generators) @ unitaries`` for anti-Hermitian generators of shape ``(k, d, d)``."""
    powers = np.empty((3, *generators.shape), complex)
    powers[0] = generators
    square = np.matmul(generators, generators, powers[1])
    cube = np.matmul(square, generators, powers[2])
    norm = float(np.vdot(cube, cube).real) ** (1 / 6)  # bounds the spectral norm, as K is normal
    if not norm <= _REACH[-1]:
        return _rotate_far(generators, unitaries)

    rows = bisect_left(_REACH, norm) + 1
    blocks = _COEFFICIENTS[:rows].dot(powers.reshape(3, -1).view(float))
    blocks = blocks.view(complex).reshape(rows, *generators.shape)
    change = blocks[-1]  # becomes expm(K) - 1, by Horner's rule in K**3
    for row in range(rows - 2, -1, -1):
        change = cube @ change
        change += blocks[row]
    rotated = change @ unitaries
    rotated += unitaries
    return rotated


def _rotate_far(generators: np.ndarray, unitaries: np.ndarray) -> np.ndarray:
    """Through the eigenvalues, which stays unitary however long the step is."""
    angles, vectors = np.linalg.eigh(-1j * generators)
    return (vectors * np.exp(1j * angles)[:, None, :]) @ (vectors.conj().swapaxes(1, 2) @ unitaries)
