import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm
from support.networks import seeds

import pl_qnn as qnn
from pl_qnn.circuits._preparation import prepare, undo
from pl_qnn.circuits._synthesis import ELEMENTARY, elementary
from pl_qnn.templates import ShallowPerceptron

COUPLINGS = [np.kron(p, p) for p in (qml.X(0).matrix(), qml.Y(0).matrix(), qml.Z(0).matrix())]
awkward_angles = st.sampled_from([0, 1e-12, 1e-8, 1e-3, 0.3, np.pi / 8, np.pi / 4, np.pi / 2])


def matrix_of(operations, n_wires):
    return qml.matrix(qml.tape.QuantumScript(operations), wire_order=range(n_wires))


def assert_equal_up_to_phase(found, expected):
    phase = np.vdot(found, expected)
    np.testing.assert_allclose(found * phase / abs(phase), expected, atol=1e-11)


def decomposed(matrix):
    n_wires = len(matrix).bit_length() - 1
    gates = list(elementary([qml.QubitUnitary(matrix, range(n_wires))]))
    assert {gate.name for gate in gates} <= set(ELEMENTARY)
    assert_equal_up_to_phase(matrix_of(gates, n_wires), matrix)
    return sum(gate.name == "CNOT" for gate in gates)


@given(st.tuples(awkward_angles, awkward_angles, awkward_angles), st.booleans(), seeds)
def test_weak_and_degenerate_two_qubit_gates(angles, dressed, seed):
    rng = np.random.default_rng(seed)
    matrix = expm(1j * np.tensordot(angles, COUPLINGS, 1))
    if dressed:
        left, right = (np.kron(*(qnn.random_unitary(1, rng) for _ in "ab")) for _ in "ab")
        matrix = left @ matrix @ right
    assert decomposed(matrix) == 3


@pytest.mark.parametrize(
    "matrix",
    [
        *(
            gate.compute_matrix()
            for gate in (qml.X, qml.S, qml.CNOT, qml.SWAP, qml.ISWAP, qml.Toffoli)
        ),
        *(np.eye(size) for size in (2, 4, 8)),
        *(qnn.random_unitary(n, random_state=n) for n in (1, 2, 3, 4)),
        np.kron(np.eye(2), expm(1e-3j * sum(COUPLINGS))),
        block_diag(expm(1e-7j * sum(COUPLINGS)), expm(1e-9j * COUPLINGS[0])),
        expm(1e-9j * np.kron(COUPLINGS[0], qml.X(0).matrix())),
    ],
)
def test_named_random_and_nearly_trivial_gates(matrix):
    assert decomposed(matrix) <= {2: 0, 4: 3, 8: 24, 16: 120}[len(matrix)]


@given(st.integers(1, 5), st.sampled_from([0, 1e-9, 1]), seeds)
def test_states_are_prepared_and_undone(n_qubits, spread, seed):
    ket = (
        np.eye(2**n_qubits)[seed % 2**n_qubits]
        + spread * qnn.random_states(1, n_qubits, False, seed)[0]
    )
    ket /= np.linalg.norm(ket)
    wires = list(range(n_qubits))
    gates = prepare(ket, wires)
    assert_equal_up_to_phase(matrix_of(gates, n_qubits)[:, 0], ket)
    assert_equal_up_to_phase(matrix_of(undo(ket, wires), n_qubits)[0].conj(), ket)
    assert spread or len(gates) == n_qubits  # a product state takes no CNOT


@given(seeds)
def test_a_shallow_perceptron_takes_three_cnots_a_pair(seed):
    weights = np.random.default_rng(seed).uniform(-np.pi, np.pi, ShallowPerceptron.shape(3))
    perceptron = ShallowPerceptron(weights, wires=[2, 0, 1])
    gates = list(elementary([perceptron]))
    assert sum(gate.name == "CNOT" for gate in gates) == 6
    assert_equal_up_to_phase(matrix_of(gates, 3), matrix_of(perceptron.decomposition(), 3))
