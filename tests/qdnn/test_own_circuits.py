"""Users' encoders, ansatzes and observables, against QNodes written by hand."""

import math
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.qdnn import flat, numerical_gradients, plain_outputs

import pl_qnn as qnn

pytestmark = pytest.mark.filterwarnings("ignore:.*for each row")


def computes(x, wires):
    qml.AngleEmbedding(np.arccos(np.sqrt(x[:2] / 4)), wires, rotation="Y")
    qml.CRX(qml.math.sin(x[0]) * x[2] ** 2 - 1 / x[1], wires)
    qml.adjoint(qml.Rot)(x[0], 0.3, x @ np.arange(3), wires=wires[1])


def mixes_features(x, wires):
    qml.AngleEmbedding(x[:2] / np.linalg.norm(x) + np.max(x), wires)


def branches(x, wires):
    if x[0] > 1:
        qml.RX(x[1], wires[0])
    else:
        qml.Hadamard(wires[0])
        qml.IsingXX(np.clip(x[2], 0.5, 1.5), wires)


def leaves_numpy(x, wires):
    qml.RY(math.sin(x[0]) * float(x[1]), wires[0])
    qml.CRY(np.array(x, dtype=float).sum(), wires)


def hides_errors(x, wires):
    try:
        angle = float(x[0])
    except Exception:
        angle = 0.0
    qml.RY(angle, wires[0])


def asks_the_type(x, wires):
    qml.RY(x[0] if isinstance(x[0], float) else 2 * x[0], wires[0])


def changes_its_argument(x, wires):
    x *= 2
    qml.AngleEmbedding(x[1:], wires)


def prepares_one_wire(x, wires):
    qml.AmplitudeEmbedding(x[:2], wires[1], normalize=True)
    qml.CRY(x[2], wires[::-1])


def prepares_a_complex_ket(x, wires):
    qml.StatePrep(np.append(np.exp(1j * x), 1) / 2, wires[::-1])


def evolves(x, wires):
    qml.ApproxTimeEvolution(qml.X(0) @ qml.Y(1) + 0.3 * qml.Z(0), x[0], 2)
    qml.ctrl(qml.RY, 0, control_values=[0])(x[1], 1)


def tied_ansatz(weights, wires):
    qml.Rot(weights[0, 0], weights[0, 1] * weights[1, 0], 0.4, wires=wires[0])
    qml.ControlledPhaseShift(weights[0, 0], wires)
    qml.RY(np.tanh(weights[1, 1]), wires[1])


ENCODERS = [
    computes,
    mixes_features,
    branches,
    leaves_numpy,
    hides_errors,
    asks_the_type,
    changes_its_argument,
    prepares_one_wire,
    prepares_a_complex_ket,
    evolves,
    partial(qml.AmplitudeEmbedding, pad_with=0.5),
    lambda x, wires: qml.IQPEmbedding(x[:2], wires, n_repeats=2),
]
OBSERVABLES = [qml.X(0) @ qml.Z(1) - 0.5 * qml.Y(1), qml.Projector([1, 0], [0, 1]), qml.Y(0)]


def layer_with(encoder):
    return qnn.QuantumLayer(
        2,
        3,
        observables=OBSERVABLES,
        encoder=encoder,
        ansatz=tied_ansatz,
        weight_shape=(2, 2),
        random_state=0,
    )


def behind_a_dense_layer(layer):
    return qnn.QDNN([qnn.Dense(3, 3).with_parameters([np.eye(3), np.zeros(3)]), layer])


@pytest.mark.parametrize("encoder", ENCODERS)
def test_outputs_are_those_of_a_plain_qnode(encoder, rng):
    layer = layer_with(encoder)
    for X in rng.uniform(0.2, 2, size=(2, 6, 3)):  # the second batch meets the kept traces
        expected = plain_outputs(encoder, tied_ansatz, OBSERVABLES, 2, X, layer.parameters[0])
        np.testing.assert_allclose(layer(X), expected, atol=1e-10)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_gradients_reach_the_inputs_and_the_weights(encoder, rng):
    model = behind_a_dense_layer(layer_with(encoder))
    X, Y = rng.uniform(0.2, 2, size=(2, 3, 3))
    _, gradients = qnn.value_and_grad(model, X, Y)
    for found, expected in zip(gradients, numerical_gradients(model, X, Y), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("encoder", [branches, prepares_one_wire, prepares_a_complex_ket])
@pytest.mark.parametrize("gradient", ["auto", "parameter-shift"])
def test_devices_agree_with_the_default_route(encoder, gradient, rng):
    model = behind_a_dense_layer(layer_with(encoder))
    X, Y = rng.uniform(0.2, 2, size=(2, 2, 3))
    found = qnn.value_and_grad(
        model, X, Y, device=qnn.Backend("lightning.qubit", gradient=gradient)
    )
    np.testing.assert_allclose(flat(found), flat(qnn.value_and_grad(model, X, Y)), atol=1e-10)


def test_functions_are_not_called_again_once_traced(rng):
    calls = []

    def encoder(x, wires):
        calls.append(x)
        computes(x, wires)

    model, X = behind_a_dense_layer(layer_with(encoder)), rng.uniform(1, 2, size=(50, 3))
    qnn.train(model, X, X, max_iter=3, optimizer=qnn.Adam())
    assert len(calls) < 10  # once on symbols, and on a few rows to check the trace


def test_a_rare_branch_is_taken_when_it_comes():
    def encoder(x, wires):
        qml.RY(0.0 if x[0] / 10 > 0.3 else x[0], wires[0])

    layer = qnn.QuantumLayer(1, 1, encoder=encoder, ansatz=lambda w, wires: None, weight_shape=0)
    np.testing.assert_allclose(layer([[1], [2]])[:, 0], np.cos([1, 2]))
    np.testing.assert_allclose(layer([[3], [4], [1]])[:, 0], np.cos([3, 0, 1]))


@pytest.mark.parametrize(
    "encoder",
    [
        lambda x, wires: qml.QubitUnitary(qml.RY.compute_matrix(x[0]), wires[0]),
        lambda x, wires: qml.pow(qml.X(wires[0]), x[0]),
    ],
)
def test_a_matrix_may_be_made_of_the_input(encoder, rng):
    layer, X = layer_with(encoder), rng.uniform(size=(3, 3))
    expected = plain_outputs(encoder, tied_ansatz, OBSERVABLES, 2, X, layer.parameters[0])
    np.testing.assert_allclose(layer(X), expected, atol=1e-10)
    model = behind_a_dense_layer(layer)
    found = qnn.value_and_grad(model, X, X)[1]
    np.testing.assert_allclose(found[0], numerical_gradients(model, X, X)[0], atol=1e-7)


def test_basis_states_can_be_embedded():
    layer = qnn.QuantumLayer(2, 2, encoder=qml.BasisEmbedding, random_state=0)
    X, weights = np.array([[0, 1], [1, 1], [0, 1]]), layer.parameters[0]
    expected = plain_outputs(
        qml.BasisEmbedding, qnn.templates.QDNNAnsatz, layer.observables, 2, X, weights
    )
    np.testing.assert_allclose(layer(X), expected, atol=1e-10)


def test_an_input_outside_the_encoders_domain_is_shown():
    layer = layer_with(computes)
    with pytest.raises(ValueError, match=r"encoder.*NaN or infinity for \[9. 1. 1.\]"):
        layer([[1, 1, 1], [9, 1, 1]])
    assert qnn.train(layer, [[9, 1, 1]], [[0, 0, 0]]).stop_reason == "nan_loss"


@pytest.mark.parametrize(
    ("encoder", "message"),
    [
        (lambda x, wires: qml.RX(x[0], 5), "must act on wires 0 to 1"),
        (lambda x, wires: qml.expval(qml.Z(0)), "must only apply gates"),
        (lambda x, wires: qml.pauli_measure("X", 0), "must only apply gates"),
        (lambda x, wires: 2 * x, "only returns numbers"),
        (lambda x, wires: qml.RX(x[:, 0], 0), r"one row of inputs of shape \(3,\)"),
        (lambda x, wires: qml.RX(x, 0), "unbatched gates"),
        (lambda x, wires: qml.BasicEntanglerLayers(x[:, None, None], [0]), "unbatched gates"),
        (lambda x, wires: qml.BitFlip(0.1, 0), "cannot run BitFlip"),
        (qml.AmplitudeEmbedding, "length 4"),
    ],
)
def test_faulty_encoders_are_refused(encoder, message):
    with pytest.raises(ValueError, match=message):
        layer_with(encoder)(np.ones((2, 3)))


@pytest.mark.parametrize("encoder", [None, computes, mixes_features, prepares_one_wire])
def test_the_qnode_takes_rows_and_batches(encoder, rng):
    layer, X = layer_with(encoder), rng.uniform(0.2, 2, size=(3, 3))
    qnode = partial(layer.qnode("default.qubit"), weights=layer.parameters[0])
    np.testing.assert_allclose(np.transpose(qnode(inputs=X)), layer(X), atol=1e-10)
    np.testing.assert_allclose(qnode(inputs=list(X[0])), layer(X[0]), atol=1e-10)


def test_the_qnode_runs_on_qnn_batch_and_checks_its_weights():
    layer = layer_with(None)
    qnode = layer.qnode()
    assert qnode.device.name == "qnn.batch"
    for weights in (layer.parameters, np.ones(4)):
        with pytest.raises(ValueError, match=r"weights must have shape \(2, 2\)"):
            qnode(np.ones(3), weights)


def test_the_wires_may_have_any_name(rng):
    layer, X = layer_with(lambda x, qubits: computes(x, qubits)), rng.uniform(1, 2, size=(2, 3))
    expected = layer_with(computes)(X)
    np.testing.assert_array_equal(layer(X), expected)
    np.testing.assert_allclose(np.transpose(layer.qnode()(X, layer.parameters[0])), expected)


@pytest.mark.parametrize("encoder", [qml.StatePrep, qml.AmplitudeEmbedding])
def test_an_unnormalised_ket_is_refused_in_any_row(encoder):
    with pytest.raises(ValueError, match=r"norm 5.*normalize=True"):
        qnn.QuantumLayer(1, 2, encoder=encoder)([[0.6, 0.8], [3, 4]])


def test_an_identity_needs_no_wire():
    layer = qnn.QuantumLayer(1, 1, observables=[qml.I()])
    for device in (None, "default.qubit"):
        assert layer([0.3], device=device) == pytest.approx(1)


def test_the_qnode_refuses_a_batch_that_branches():
    layer = layer_with(branches)
    with pytest.raises(ValueError, match="other gates to different samples"):
        layer.qnode("default.qubit")(np.array([[0.0, 1, 1], [2, 1, 1]]), layer.parameters[0])


@given(
    n_qubits=st.integers(1, 4),
    n_inputs=st.integers(1, 9),
    n_samples=st.sampled_from([1, 2, 7, 33]),
    ansatz=st.sampled_from([None, qml.StronglyEntanglingLayers, qml.BasicEntanglerLayers]),
    seed=st.integers(0, 2**16),
)
def test_random_layers_match_default_qubit(n_qubits, n_inputs, n_samples, ansatz, seed):
    rng = np.random.default_rng(seed)
    words = [qml.pauli.string_to_pauli_word("".join(rng.choice([*"IXYZ"], n_qubits))) for _ in "ab"]
    matrix, wire = rng.normal(size=(2, 2, 2)) @ [1, 1j], int(rng.integers(n_qubits))
    observables = [
        qml.dot(rng.normal(size=2), words),
        qml.Hermitian(matrix + matrix.conj().T, wire),
    ]
    layer = qnn.QuantumLayer(
        n_qubits, n_inputs, depth=1, observables=observables, ansatz=ansatz, random_state=rng
    )
    model = qnn.QDNN([qnn.Dense(2, n_inputs, random_state=rng), layer])
    X, Y = rng.normal(size=(2, n_samples, 2))
    expected = flat(qnn.value_and_grad(model, X, Y, device="default.qubit"))
    for device in (None, "lightning.qubit"):
        found = flat(qnn.value_and_grad(model, X, Y, device=device))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_equal_layers_share_a_circuit_and_others_do_not():
    def layer(factor):
        return qnn.QuantumLayer(2, 2, observables=[factor * qml.Z(0)], bias=False, random_state=0)

    first, twin, other = layer(1.5), layer(1.5), layer(1.5 + 1e-12)
    circuits = [each._chain.groups(each._chain.made_up)[0].circuit for each in (first, twin, other)]
    assert circuits[0] is circuits[1]
    assert circuits[0] is not circuits[2]
    np.testing.assert_allclose(layer(3.0)([0.1, 0.2]), 2 * first([0.1, 0.2]))
