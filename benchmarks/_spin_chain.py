"""Ground states of a spin chain with two phases, after Cong, Choi and Lukin (arXiv:1810.03787)."""

from functools import cache

import numpy as np
import pennylane as qml
from scipy.sparse.linalg import eigsh

N_QUBITS = 12


@cache
def _terms() -> list:
    n = N_QUBITS
    sums = (
        [qml.Z(i) @ qml.X(i + 1) @ qml.Z(i + 2) for i in range(n - 2)],
        [qml.X(i) for i in range(n)],
        [qml.X(i) @ qml.X(i + 1) for i in range(n - 1)],
    )
    return [qml.sum(*terms).sparse_matrix(range(n)).real for terms in sums]


def ground_states(n_states: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Kets of ``H = -sum ZXZ - h1 sum X - h2 sum XX``, and whether ``h1 + h2 < 1`` for each.

    That line is near the phase boundary, and no point within 0.1 of it is drawn.
    """
    zxz, x, xx = _terms()
    kets, labels = [], []
    while len(kets) < n_states:
        h1, h2 = rng.uniform(0.05, 1.6), rng.uniform(-0.3, 0.6)
        if abs(h1 + h2 - 1) > 0.1:
            start = rng.standard_normal(2**N_QUBITS)
            kets.append(eigsh(-zxz - h1 * x - h2 * xx, k=1, which="SA", v0=start)[1][:, 0])
            labels.append(h1 + h2 < 1)
    return np.array(kets), np.array(labels)
