"""The circuit and the data that ``rivals`` gives to every simulator. It needs NumPy alone."""

import numpy as np

BATCH_SIZE = 256
DEPTH = 6


def problem(n_qubits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights ``(DEPTH, n_qubits, 2)`` for RX and RZ, inputs and targets."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(-np.pi, np.pi, (DEPTH, n_qubits, 2))
    return weights, rng.uniform(0, np.pi, (BATCH_SIZE, n_qubits)), rng.uniform(-1, 1, BATCH_SIZE)
