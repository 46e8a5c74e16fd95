"""Between matrices and their Pauli coefficients."""

from collections.abc import Iterable

import numpy as np

from pl_qnn.circuits import PAULIS

_ENTRIES = np.reshape(list(PAULIS.values()), (4, 4))  # (Pauli matrix, entry)
ZERO = np.array([[1.0, 0.0, 0.0, 1.0]])  # brings in a qubit in |0>
TRACE = np.array([[1.0], [0.0], [0.0], [0.0]])  # traces a qubit out


def to_matrices(vectors: np.ndarray) -> np.ndarray:
    """``sum(v[P] * P) / d`` for vectors ``(..., d * d)``. For a state, its density matrix."""
    n_qubits = vectors.shape[-1].bit_length() // 2
    entries = _on_each_qubit(vectors, _ENTRIES / 2, n_qubits)
    rows_first = [0, *range(1, 2 * n_qubits, 2), *range(2, 2 * n_qubits + 1, 2)]
    entries = entries.reshape(-1, *[2] * (2 * n_qubits)).transpose(rows_first)
    return entries.reshape(*vectors.shape[:-1], 2**n_qubits, 2**n_qubits)


def to_paulis(matrices: np.ndarray) -> np.ndarray:
    """``Re tr(P M)`` for matrices ``(..., d, d)``, which undoes :func:`to_matrices`."""
    n_qubits = matrices.shape[-1].bit_length() - 1
    by_qubit = [0, *(1 + qubit + side for qubit in range(n_qubits) for side in (0, n_qubits))]
    entries = matrices.reshape(-1, *[2] * (2 * n_qubits)).transpose(by_qubit)
    vectors = _on_each_qubit(entries, _ENTRIES.conj().T, n_qubits)
    return np.ascontiguousarray(vectors.real).reshape(*matrices.shape[:-2], 4**n_qubits)


def conjugate(vectors: np.ndarray, operators: Iterable[np.ndarray]) -> np.ndarray:
    """``sum(K rho K†)`` over the Kraus operators ``K``, from coefficients to coefficients."""
    states = to_matrices(vectors)
    return to_paulis(np.asarray(sum(k @ states @ k.conj().swapaxes(-1, -2) for k in operators)))


def transfer_matrix(operators: Iterable[np.ndarray]) -> np.ndarray:
    """The transfer matrix of the channel with these Kraus operators."""
    operators = [np.asarray(operator, dtype=complex) for operator in operators]
    return conjugate(np.eye(operators[0].size), operators)


def as_matrices(numbers: np.ndarray) -> np.ndarray:
    """The complex matrices whose entries lie along the last axis, each real part first."""
    size = 2 ** ((numbers.shape[-1].bit_length() - 1) // 2)
    return np.ascontiguousarray(numbers).view(complex).reshape(*numbers.shape[:-1], size, size)


def as_numbers(matrices: np.ndarray) -> np.ndarray:
    """Undo :func:`as_matrices`."""
    return np.ascontiguousarray(matrices, complex).reshape(*matrices.shape[:-2], -1).view(float)


def _on_each_qubit(array: np.ndarray, matrix: np.ndarray, n_qubits: int) -> np.ndarray:
    """Each round changes the first qubit's basis and moves it to the end."""
    for _ in range(n_qubits):
        array = array.reshape(-1, 4, 4 ** (n_qubits - 1)).swapaxes(1, 2).reshape(-1, 4) @ matrix
    return array
