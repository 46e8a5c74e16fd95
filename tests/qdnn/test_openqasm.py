"""Exported programs, run by readers of their own against a plain QNode."""

import numpy as np
import pennylane as qml
import pytest
from support.networks import run_openqasm
from support.openqasm import run_version_3

import pl_qnn as qnn

ROW = np.array([0.3, -1.1, 0.7])
H = qml.X(0) @ qml.Z(1) + 0.5 * qml.Y(1) + 0.2 * qml.Z(0) @ qml.Z(2)


def branching(inputs, weights, wires):
    (qml.RX if inputs[0] > 0 else qml.RY)(inputs[1] * weights[0], 0)
    qml.ctrl(qml.adjoint(qml.SX(2)), [0, 1], control_values=[1, 0])
    qml.IsingXY(weights[1], [2, 1])
    qml.Barrier()


def matrices(inputs, weights, wires):
    qml.AngleEmbedding(inputs, wires)
    qml.QubitUnitary(qnn.random_unitary(3, random_state=0), [2, 0, 1])
    qml.SpecialUnitary(np.arange(3) * weights[0], 1)
    qml.evolve(H, weights[1])
    qml.ctrl(qml.evolve(qml.X(0) + qml.Z(0) @ qml.Y(1), inputs[0]), 2)
    qml.ctrl(qml.GlobalPhase(0.4), 1)


def amplitudes(inputs, wires):
    qml.AmplitudeEmbedding(inputs, wires, pad_with=0, normalize=True)


LAYERS = {
    "default": {"n_qubits": 5, "depth": 1},
    "amplitudes": {"encoder": amplitudes, "ansatz": qml.StronglyEntanglingLayers},
    "reuploading": {"circuit": qnn.templates.DataReuploading},
    "branching": {"circuit": branching, "weight_shape": 2},
    "matrices": {"circuit": matrices, "weight_shape": 2},
}


def expected(layer, row, basis):
    tape = qml.workflow.construct_tape(layer.qnode("default.qubit"))(row, layer.parameters[0])
    paulis = [getattr(qml, letter)(wire) for wire, letter in enumerate(basis)]
    tape = tape.copy(measurements=[qml.probs(op=qml.prod(*paulis))])
    return qml.execute([tape], qml.device("default.qubit"))[0]


@pytest.mark.parametrize("options", LAYERS.values(), ids=LAYERS)
def test_a_layer_exports_its_circuit_in_any_basis(options):
    layer = qnn.QuantumLayer(**{"n_qubits": 3, "n_inputs": 3, "random_state": 0} | options)
    n = layer.n_qubits
    found = run_openqasm(layer.to_openqasm(ROW), n)
    np.testing.assert_allclose(found, expected(layer, ROW, "Z" * n), atol=1e-9)
    found = run_version_3(layer.to_openqasm(-ROW[None], basis="XYZYX"[:n], version=3))
    np.testing.assert_allclose(found, expected(layer, -ROW, "XYZYX"[:n]), atol=1e-9)


@pytest.mark.parametrize("widths", [[1, 1], [2, 1, 2]])
def test_version_3_means_a_network_by_the_specification(widths):
    net = qnn.DissipativeNetwork(widths, random_state=0)
    (ket,) = qnn.random_states(1, widths[0], random_state=1)
    found = run_version_3(net.to_openqasm(ket, version=3))
    np.testing.assert_allclose(found, net.probabilities(ket), atol=1e-10)


FIRST, LAST = (qnn.QuantumLayer(2, n, depth=1, random_state=n) for n in (3, 2))
DENSE = qnn.Dense(2, 2, random_state=0)
STACK = qnn.QDNN([FIRST, DENSE, LAST])


def test_a_stack_computes_the_layers_before_the_one_that_it_exports():
    found = run_openqasm(STACK.to_openqasm(ROW, layer=2, basis="YX"), 2)
    np.testing.assert_allclose(found, expected(LAST, DENSE(FIRST(ROW)), "YX"), atol=1e-10)
    assert STACK.to_openqasm(ROW, layer=-3) == qnn.QDNN([FIRST, DENSE]).to_openqasm(ROW)


def test_a_layer_too_wide_to_simulate_exports_and_queues_nothing():
    with qml.queuing.AnnotatedQueue() as queue:
        text = qnn.QDNN([qnn.QuantumLayer(60, 60, depth=1)]).to_openqasm(np.ones(60))
    assert "measure q[59] -> c[59];" in text
    assert not queue.queue


@pytest.mark.parametrize(
    ("export", "message"),
    [
        (lambda: STACK.to_openqasm(ROW), r"one of \[0, 2\]; got None"),
        (lambda: STACK.to_openqasm(ROW, layer=1), r"one of \[0, 2\]; got 1"),
        (lambda: qnn.QDNN([DENSE]).to_openqasm([0, 1]), "no quantum layer"),
        (lambda: FIRST.to_openqasm([ROW, ROW]), r"one row, of shape \(3,\); got \(2, 3\)"),
        (lambda: FIRST.to_openqasm([0, 1, np.nan]), "row"),
        (lambda: FIRST.to_openqasm(ROW, basis="X"), "each of the 2 qubits; got 'X'"),
        (lambda: FIRST.to_openqasm(ROW, basis="XI"), "one of X, Y and Z"),
        (lambda: FIRST.to_openqasm(ROW, version=4), "version must be 2 or 3"),
    ],
)
def test_what_cannot_be_exported_is_refused(export, message):
    with pytest.raises(ValueError, match=message):
        export()
