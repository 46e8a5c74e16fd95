"""The arithmetic of readout correction and zero-noise extrapolation.

Both are linear in the measured probabilities, so the shift rule holds for mitigated values.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pennylane as qml

from pl_qnn._errors import DeviceFailure

METHODS = ("readout", "zne")
SCALES = (1, 3, 5)  # a straight line through the first two leaves a quarter of the error
_MIN_CONTRAST = 0.05  # below it, a correction multiplies the shot noise by more than 20


def extrapolate(values: Sequence[np.ndarray]) -> np.ndarray:
    r"""Richardson's extrapolation to zero noise, from the values at each of ``SCALES``.

    .. math:: E(0) \approx \tfrac{15}{8} E(1) - \tfrac{10}{8} E(3) + \tfrac{3}{8} E(5)
    """
    return _richardson_weights() @ np.asarray(values)


@cache
def _richardson_weights() -> np.ndarray:
    scales = np.array(SCALES, dtype=float)
    return np.array([qml.noise.richardson_extrapolate(scales, y) for y in np.eye(len(SCALES))])


def readout_corrections(z_of_zeros: np.ndarray, z_of_ones: np.ndarray) -> np.ndarray:
    """The inverse of each qubit's matrix ``P(read | prepared)``, with axes ``(qubit, 2, 2)``.

    The arguments are the mean of ``Z`` per qubit when all are prepared in 0, and when all are in 1.
    """
    if np.abs(z_of_zeros - z_of_ones).min() / 2 < _MIN_CONTRAST:
        raise DeviceFailure(
            "mitigation='readout' cannot correct a qubit that reads alike whether it is 0 or 1. "
            "Use more shots, or other qubits."
        )
    z = np.stack([z_of_zeros, z_of_ones], axis=1)  # (qubit, prepared)
    return np.linalg.inv(np.stack([1 + z, 1 - z], axis=1) / 2)


def apply_per_qubit(matrices: Sequence[np.ndarray] | np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The Kronecker product of the matrices, times the vector."""
    for matrix in matrices:  # each turn moves the qubit that it is done with to the back
        vector = (matrix @ vector.reshape(2, -1)).T
    return vector.ravel()


def nearest_distribution(values: np.ndarray) -> np.ndarray:
    """The probabilities nearest to ``values`` (Smolin, Gambetta and Smith, arXiv:1106.5458)."""
    excess = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - excess.max(), 0)
