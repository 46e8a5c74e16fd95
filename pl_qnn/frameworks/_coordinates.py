r"""Real, unconstrained coordinates for a unitary, so that any optimizer may move it.

A real square matrix :math:`\theta` stands for :math:`U = e^{iH}`, where the Hermitian :math:`H` has
the symmetric part of :math:`\theta` as its real part and the antisymmetric part as its imaginary
part. The coordinates alone fix the unitary, so saved ones need no starting model beside them.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from pl_qnn.states import dagger


def coordinates_of(unitary: np.ndarray) -> np.ndarray:
    """The logarithm, cut in the widest gap between eigenvalues, where it is best conditioned."""
    diagonal, vectors = schur(unitary, output="complex")
    angles = np.angle(np.diag(diagonal))
    ordered = np.sort(angles)
    lowest = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
    angles = np.where(angles < lowest, angles + 2 * np.pi, angles)
    angles -= 2 * np.pi * np.round(angles.mean() / (2 * np.pi))
    hermitian = (vectors * angles) @ dagger(vectors)
    return hermitian.real + hermitian.imag


def unitary_at(theta: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The unitary, and a function from its anti-Hermitian gradient to that of ``theta``."""
    angles, vectors = np.linalg.eigh((theta + theta.T + 1j * (theta - theta.T)) / 2)

    def pull_back(gradient: np.ndarray) -> np.ndarray:
        # In the eigenbasis, dU U† is i dH times the mean of exp(i t gap) over t from 0 to 1.
        gaps = angles[:, None] - angles
        means = np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        inner = -1j * means.conj() * (dagger(vectors) @ gradient @ vectors)
        d_hermitian = vectors @ inner @ dagger(vectors)
        return d_hermitian.real + d_hermitian.imag

    return (vectors * np.exp(1j * angles)) @ dagger(vectors), pull_back
