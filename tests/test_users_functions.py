"""A user's function may be written in plain NumPy, write in place, or read a changing variable."""

import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest
from pennylane.noise import meas_eq, op_eq, partial_wires

import pl_qnn as qnn

X = np.linspace(0.1, 1, 8)[:, None]


def nothing(weights, wires):
    pass


@pytest.mark.parametrize(
    "function",
    [
        lambda X, w, b: np.maximum(X * w, 0) + b,
        lambda X, w, b: np.where(X > 0.5, X * w, 0) + b * X,
        lambda X, w, b: np.asarray(X * w + b),
        lambda X, w, b: anp.sum(np.abs(X * w) * b, axis=1, keepdims=True),
        lambda X, w, b: np.tanh(X * w) + b,
        lambda X, w, b: np.array(X * w, dtype=float) + b,
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_a_layer_in_plain_numpy_is_refused_by_name(function, first):
    layer = qnn.FunctionLayer(function, [[1.0], [0.5]], 1, 1)
    model = layer if first else qnn.QDNN([qnn.Dense(1, 1, random_state=0), layer])
    with pytest.raises(TypeError, match=r"autograd\.numpy"):
        qnn.value_and_grad(model, X, 3 * X)


@pytest.mark.parametrize("wrap", [lambda loss: loss, lambda f: qnn.BatchLoss(lambda *a: f(*a)[0])])
def test_a_loss_in_plain_numpy_is_refused_by_name(wrap):
    loss = wrap(lambda outputs, targets: np.maximum(outputs - targets, 0)[:, 0] * outputs[:, 0])
    with pytest.raises(TypeError, match=r"autograd\.numpy"):
        qnn.value_and_grad(qnn.Dense(1, 1, random_state=0), X, -X, loss)


def test_plain_numpy_on_what_is_not_differentiated_is_fine():
    layer = qnn.FunctionLayer(lambda X, w: np.sin(X) * w, [[1.0]], 1, 1)
    _, (slope,) = qnn.value_and_grad(layer, X, 0 * X)
    assert slope == pytest.approx(2 * np.mean(np.sin(X) ** 2))


def test_a_layer_that_writes_in_place_changes_neither_data_nor_parameters():
    def doubled(X, w):
        X *= 2
        w *= 3
        return X * w

    data = X.copy()
    model = qnn.train(qnn.FunctionLayer(doubled, [[1.0]], 1, 1), data, 3 * X).model
    np.testing.assert_array_equal(data, X)
    assert model.parameters[0] == pytest.approx(0.5, abs=1e-4)


def test_a_loss_that_writes_in_place_sees_fresh_targets_on_every_step():
    def shifted(outputs, targets):
        targets -= 1
        return (outputs - targets)[:, 0] ** 2

    targets = 3 * X
    model = qnn.train(qnn.Dense(1, 1, random_state=0), X, targets, loss=shifted).model
    np.testing.assert_array_equal(targets, 3 * X)
    np.testing.assert_allclose(model(X), 3 * X - 1, atol=1e-3)


def test_a_write_that_would_spoil_the_gradient_is_refused():
    def late(X, w):
        product = X * w
        X *= 2
        return product + X

    with pytest.raises(TypeError, match="changes an argument"):
        qnn.value_and_grad(qnn.FunctionLayer(late, [[1.0]], 1, 1), X, X)


@pytest.mark.parametrize("rows", [X, X[0]])
def test_an_encoder_in_a_qnode_cannot_change_the_callers_rows(rows):
    def encoder(x, wires):
        x *= 2
        qml.RY(x[0], 0)

    layer, data = (
        qnn.QuantumLayer(1, 1, encoder=encoder, ansatz=nothing, weight_shape=0),
        rows.copy(),
    )
    np.testing.assert_allclose(np.ravel(layer.qnode()(data, np.empty(0))), np.cos(2 * rows).ravel())
    np.testing.assert_array_equal(data, rows)


@pytest.mark.parametrize(
    "wrap", [lambda op: qml.ctrl(op, 0), qml.adjoint, lambda op: qml.prod(op, qml.H(0))]
)
def test_a_qnode_refuses_rows_whose_gates_differ_inside_another_gate(wrap):
    def encoder(x, wires):
        wrap(qml.PauliRot(x[1], "X" if x[0] > 0 else "Z", [1]))

    layer = qnn.QuantumLayer(2, 2, encoder=encoder, bias=False, random_state=0)
    qnode, alike = layer.qnode("default.qubit"), np.array([[1, 0.5], [2, 1.9]])
    with pytest.raises(ValueError, match="other gates to different samples"):
        qnode(np.array([[1, 0.5], [-1, 1.9]]), layer.parameters[0])
    np.testing.assert_allclose(np.transpose(qnode(alike, layer.parameters[0])), layer(alike))


@pytest.mark.parametrize(
    "angle",
    [
        lambda x, value: value * x,
        lambda x, value: np.clip(x, -value, value),
        lambda x, value: x if x < value else -x,
    ],
)
@pytest.mark.parametrize("start", ["train", "fit"])
def test_training_sees_a_variable_that_has_changed(angle, start):
    settings = {"value": 50.0}

    def encoder(x, wires):
        qml.RY(angle(x[0], settings["value"]) + 0.3, 0)

    layer = qnn.QuantumLayer(1, 1, encoder=encoder, depth=0, random_state=0)
    layer(X)
    settings["value"] = 0.5
    fresh = qnn.QuantumLayer(1, 1, encoder=encoder, depth=0, random_state=0)

    def losses(model):
        if start == "train":
            return qnn.train(model, X, X, max_iter=2).losses
        return qnn.QDNNRegressor(model=model, alpha=0, max_iter=2, tol=None).fit(X, X).loss_curve_

    np.testing.assert_allclose(losses(layer), losses(fresh), atol=1e-12)


def test_training_sees_a_changed_variable_in_a_perceptron():
    scale = [1.0]

    def perceptron(weights, wires):
        qml.RY(scale[0] * weights[0], wires[-1])

    net = qnn.DissipativeNetwork([1, 1], perceptron=perceptron, weight_shape=1).with_parameters(
        [[1]]
    )
    net([1, 0])
    scale[0] = 2.0
    assert qnn.train(net, [[1, 0]], [[1, 0]], max_iter=0).losses[0] == pytest.approx(np.sin(1) ** 2)


def by_wire(state):
    def flip(op, **metadata):
        qml.BitFlip(state["value"] * op.wires[0] / 4, op.wires)

    return qml.NoiseModel({op_eq(qml.RX): flip})


def by_gate(state):
    def flip(op, **metadata):
        qml.BitFlip(state["value"] / 4 if op.name == "RY" else 0.1, op.wires)

    return qml.NoiseModel({qml.noise.op_in([qml.RX, qml.RY]): flip})


def by_threshold(state):
    large = qml.BooleanFn(lambda op: op.name == "RX" and op.data[0] > state["value"])
    return qml.NoiseModel({large: partial_wires(qml.BitFlip, 0.2)})


def by_branch(state):
    def flip(op, **metadata):
        qml.BitFlip(state["value"] / 4 if op.data[0] > 0.8 else 0.1, op.wires)

    return qml.NoiseModel({op_eq(qml.RX): flip})


def by_bound(state):
    def flip(op, **metadata):
        qml.BitFlip(np.minimum(op.data[0] ** 2, state["value"]) / 2, op.wires)

    return qml.NoiseModel({op_eq(qml.RX): flip})


def by_condition(state):
    where = qml.BooleanFn(lambda op: op.name == "RX" and op.wires[0] < 2 * state["value"])
    return qml.NoiseModel({where: partial_wires(qml.BitFlip, 0.2)})


def by_readout(state):
    def flip(measurement, **metadata):
        qml.BitFlip(state["value"] * measurement.wires[0] / 4, measurement.wires)

    return qml.NoiseModel({}, meas_map={meas_eq(qml.expval): flip})


@pytest.mark.parametrize(
    "make", [by_wire, by_gate, by_threshold, by_branch, by_bound, by_condition, by_readout]
)
@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_every_call_sees_the_noise_model_as_it_is_then(make, device):
    def encoder(x, wires):
        qml.AngleEmbedding(x, wires)
        qml.RY(0.4, 1)

    state, rows = {"value": 1.0}, np.array([[0.1, 0.2], [0.7, 0.9], [1.3, 0.6]])
    layer = qnn.QuantumLayer(2, 2, encoder=encoder, ansatz=nothing, weight_shape=0)
    backend = qnn.Backend(device, noise_model=make(state))
    before = layer(rows, device=backend)
    state["value"] = 0.4
    expected = layer(rows, device=qnn.Backend(device, noise_model=make({"value": 0.4})))
    assert abs(expected - before).max() > 0.01
    np.testing.assert_allclose(layer(rows, device=backend), expected, atol=1e-12)
