import copy
import pickle
import tracemalloc
from functools import partial

import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest
from support.qdnn import flat, numerical_gradients, small_network

import pl_qnn as qnn


def test_the_papers_network_gives_the_reference_numbers(reference):
    known = np.load(reference / "qdnn.npz")
    projectors = [qml.Projector([0], 0), qml.Projector([1], 0)]
    model = qnn.QDNN(
        [
            qnn.QuantumLayer(8, 64, depth=5, observables="XYZ"),
            qnn.QuantumLayer(6, 24, depth=4, observables="YZ"),
            qnn.QuantumLayer(4, 12, depth=2, observables=projectors, bias=False),
        ]
    ).with_parameters([known[f"parameter{i}"] for i in range(5)])
    expected = flat((known["loss"], [known[f"gradient{i}"] for i in range(5)]))
    found = flat(qnn.value_and_grad(model, known["inputs"], known["targets"]))
    np.testing.assert_allclose(model(known["inputs"]), known["outputs"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def log_cosh(outputs, targets):
    return anp.log(anp.cosh(outputs - targets)).sum(axis=1)


@pytest.mark.parametrize(
    ("activation", "loss"),
    [(None, "squared_error"), ("relu", "cross_entropy"), ("sigmoid", log_cosh), ("tanh", None)],
)
def test_gradients_pass_through_a_mixed_stack(activation, loss, rng):
    first = qnn.Dense(2, 3, activation, random_state=0)
    model = qnn.QDNN([first, *small_network().layers, qnn.Dense(2, 3, activation, random_state=1)])
    X, Y = rng.normal(size=(5, 2)), rng.dirichlet(np.ones(3), size=5)
    _, gradients = qnn.value_and_grad(model, X, Y, loss)
    for found, expected in zip(gradients, numerical_gradients(model, X, Y, loss), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_targets_may_be_labels_or_one_column(rng):
    X, labels = rng.normal(size=(4, 3)), np.array([1, 0, 0, 1])
    classify = partial(qnn.value_and_grad, small_network(), X, loss="cross_entropy")
    np.testing.assert_array_equal(flat(classify(labels)), flat(classify(np.eye(2)[labels])))
    for loss in (None, log_cosh):
        regress = partial(qnn.value_and_grad, qnn.Dense(3, 1, random_state=0), X, loss=loss)
        np.testing.assert_array_equal(flat(regress(labels)), flat(regress(labels[:, None])))


def test_one_row_has_no_sample_axis(rng):
    model, X = small_network(), rng.normal(size=(1, 3))
    assert model(X).shape == (1, 2)
    np.testing.assert_array_equal(model(X[0].tolist()), model(X)[0])


def test_chunks_change_nothing_and_bound_the_memory(monkeypatch, rng):
    model, X, Y = small_network(), rng.normal(size=(40_000, 3)), rng.normal(size=(40_000, 2))
    outputs, whole = model(X), flat(qnn.value_and_grad(model, X, Y))
    monkeypatch.setattr("pl_qnn._memory.CHUNK_BYTES", 2**18)
    tracemalloc.start()
    chunked = flat(qnn.value_and_grad(model, X, Y))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes + Y.nbytes
    np.testing.assert_allclose(chunked, whole, atol=1e-12)
    np.testing.assert_allclose(model(X), outputs, atol=1e-12)


def test_models_are_immutable():
    model = small_network()
    arrays = [np.zeros(array.shape) for array in model.parameters]
    other = model.with_parameters(arrays)
    arrays[0] += 1
    assert not other.parameters[0].any()
    assert model.parameters[0].all()
    for each in (model, other, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert not any(array.flags.writeable for array in each.parameters)


def test_differentiating_a_call_points_to_what_works():
    with pytest.raises(TypeError, match="value_and_grad"):
        qml.grad(lambda x: small_network()(x).sum())(qml.numpy.ones(3))


def test_layers_that_do_not_fit_are_both_named():
    with pytest.raises(
        ValueError, match=r"QuantumLayer\(2, 3.* 2 outputs.*Dense\(4, 1\).* 4 inputs"
    ):
        qnn.QDNN([qnn.QuantumLayer(2, 3), qnn.Dense(4, 1)])


@pytest.mark.parametrize(
    ("X", "Y", "loss", "message"),
    [
        (np.ones((2, 4)), np.ones((2, 2)), None, r"X must have shape \(n, 3\); got \(2, 4\)"),
        (np.ones((0, 3)), np.ones((0, 2)), None, "X must hold at least one sample"),
        ([[0, 0, 0], [0, np.nan, 0]], np.ones((2, 2)), None, "X must be finite; row 1"),
        (np.ones((2, 3)), np.ones(2), None, r"Y must have shape \(n, 2\).*For class labels"),
        (np.ones((2, 3, 1)), np.ones((2, 2)), None, "Pass X.reshape"),
        (np.ones((2, 3)), np.ones((3, 2)), None, "as many samples; got 2 and 3"),
        (np.ones((2, 3)), [0, 2], "cross_entropy", "labels from 0 to 1.*row 1 is 2"),
        (np.ones((2, 3)), [[1, 0], [1, -1]], "cross_entropy", "row 1 is negative"),
        (np.ones((2, 3)), np.ones((2, 2)), "infidelity", "'squared_error', 'cross_entropy'"),
    ],
)
def test_bad_data_is_refused(X, Y, loss, message):
    with pytest.raises(ValueError, match=message):
        qnn.value_and_grad(small_network(), X, Y, loss)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": "ZQ"}, 'letters from "XYZ"'),
        ({"observables": qml.Z(0)}, "put it in a list"),
        ({"observables": [qml.expval(qml.Z(0))]}, "Leave out qml.expval"),
        ({"observables": [np.eye(4)]}, "as qml.Hermitian"),
        ({"observables": [qml.Z(0), qml.Z(2)]}, r"observables\[1\] must act on wires 0 to 1"),
        ({"observables": [qml.RX(1, 0)]}, "must be made of Paulis"),
        ({"observables": [qml.X(0) @ qml.Y(0)]}, "must be Hermitian"),
        ({"observables": [qml.Hermitian(np.triu(np.ones((2, 2))), 0)]}, "must be Hermitian"),
        ({"observables": [1j * qml.X(0)]}, "real coefficients"),
        ({"encoder": qml.AngleEmbedding}, r"AngleEmbedding fails on shape \(3,\) and 2 qubits"),
        ({"encoder": qml.RX(1, 0)}, "encoder must be a quantum function"),
        ({"encoder": qml.QNode(print, qml.device("qnn.batch"))}, "must be a quantum function"),
        ({"encoder": lambda x: None}, r"arguments \(inputs, wires\); <lambda> takes \(x\)"),
        ({"encoder": lambda wires, x: None}, r"takes \(wires, x\)"),
        ({"encoder": partial(qml.AngleEmbedding, wires=[1, 0])}, "must not set wires"),
        ({"ansatz": qml.SimplifiedTwoDesign}, r"takes \(initial_layer_weights, weights"),
        ({"ansatz": qml.StronglyEntanglingLayers, "weight_shape": (1, 2)}, "fails on shape"),
        ({"ansatz": lambda weights, wires: None}, "weight_shape must be given"),
        ({"weight_shape": 7}, r"QDNNAnsatz fails on shape \(7,\)"),
        ({"depth": -1}, "depth must be at least 0"),
        ({"depth": 10**12}, "would need"),
        ({"bias": "no"}, "bias must be True or False"),
    ],
)
def test_bad_layers_are_refused_when_built(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.QuantumLayer(2, 3, **options)


def test_templates_and_observables_are_saved_as_data(tmp_path, rng):
    matrix = rng.normal(size=(4, 4))
    observables = [
        qml.Hermitian(matrix + matrix.T, [1, 0]),
        qml.Hamiltonian([0.5, 2], [qml.H(0) @ qml.Y(1), qml.I(0)]),
        qml.Projector(np.array([0.6, 0.8j]), 1),
    ]
    last = qnn.QuantumLayer(
        2,
        2,
        observables=observables,
        bias=False,
        encoder=partial(qml.AmplitudeEmbedding, pad_with=0.3),
        ansatz=partial(qml.BasicEntanglerLayers, rotation=qml.RY),
        random_state=0,
    )
    model, X = qnn.QDNN([*small_network().layers, last]), rng.normal(size=(3, 3))
    expected = model(X)
    qnn.save(model, tmp_path / "model.qnn")
    for restored in (qnn.load(tmp_path / "model.qnn"), pickle.loads(pickle.dumps(model))):
        assert repr(restored) == repr(model)
        np.testing.assert_array_equal(restored(X), expected)


def test_a_users_function_is_given_again_at_load(tmp_path):
    def doubled(inputs, wires):
        qml.RY(2 * inputs[0], wires[0])

    layer = qnn.QuantumLayer(1, 1, encoder=doubled, random_state=0)
    qnn.save(layer, tmp_path / "layer.qnn")
    with pytest.raises(ValueError, match=r"doubled \(encoder\)"):
        qnn.load(tmp_path / "layer.qnn")
    assert qnn.load(tmp_path / "layer.qnn", functions={"doubled": doubled})([0.3]) == layer([0.3])


def test_an_unseeded_model_resumes_from_a_checkpoint(tmp_path, rng):
    X, Y = rng.normal(size=(6, 3)), rng.normal(size=(6, 2))
    train = partial(qnn.train, X=X, Y=Y, checkpoint=tmp_path / "run")
    first = train(small_network(None), max_iter=3)
    np.testing.assert_array_equal(train(small_network(None), max_iter=5).losses[:4], first.losses)
