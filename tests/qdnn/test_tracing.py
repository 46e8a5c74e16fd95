"""A user's function means what it does on plain numbers, however it is traced."""

import math
import pickle
import warnings
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import expit

import pl_qnn as qnn

pytestmark = pytest.mark.filterwarnings("ignore:.*for each row", "ignore::RuntimeWarning")

OBSERVABLES = [qml.X(0) @ qml.Z(1), qml.Y(1) + 0.5 * qml.Z(2), qml.Z(0) @ qml.X(2)]


def layer_of(circuit, weights):
    layer = qnn.QuantumLayer(
        3, 3, circuit=circuit, weight_shape=np.shape(weights), observables=OBSERVABLES, bias=False
    )
    return layer.with_parameters([weights])


def plain(circuit, X, weights):
    """The outputs from ``default.qubit``, one row at a time."""

    def tape(row):
        gates = qml.tape.make_qscript(circuit)(row.copy(), weights.copy(), range(3)).operations
        return qml.tape.QuantumScript(gates, map(qml.expval, OBSERVABLES))

    device = qml.device("default.qubit", wires=3, seed=0)
    return np.array(qml.execute([*map(tape, X)], device, interface=None))


def assert_faithful(circuit, X, weights, *, by_inputs=True, **options):
    """Equal outputs, and equal derivatives along a random direction of each argument."""
    rng, step = np.random.default_rng(0), 1e-5
    outputs, pull_back = layer_of(circuit, weights).vjp(X, **options)
    np.testing.assert_allclose(outputs, plain(circuit, X, weights), atol=1e-10, rtol=0)
    cotangent = rng.normal(size=outputs.shape)
    d_X, (d_weights,) = pull_back(cotangent)
    dX, dw = rng.normal(size=X.shape), rng.normal(size=weights.shape)
    for a, b in [(0, 1), (1, 0)][: 1 + by_inputs]:
        above, below = (plain(circuit, X + s * a * dX, weights + s * b * dw) for s in (step, -step))
        expected = (cotangent * (above - below)).sum() / (2 * step)
        found = a * (d_X * dX).sum() + b * (d_weights * dw).sum()
        assert found == pytest.approx(expected, abs=1e-6, rel=1e-6)


def log_or_zero(v):
    try:
        return np.array([math.log(v[0]), v[1], v[2]])
    except:  # noqa: E722
        return 0 * v


def zero_negatives(v):
    v = v.copy()
    v[v < 0] = 0
    return v


# Each maps three numbers to three. These are traced with no branch.
ORDINARY = [
    np.tanh,
    np.abs,
    np.cumsum,
    expit,
    zero_negatives,
    lambda v: np.clip(v, -0.5, 0.7),
    lambda v: v.clip(0, np.inf) + np.clip(v[0], -1, 1),
    lambda v: np.maximum(v, 0.1) - np.minimum(v[::-1], v[0] / 2),
    lambda v: np.where(v > 0.2, np.log(v), -v),
    lambda v: np.where((v[0] > 0.1) & ~(v[1] > 0.3), v, v**2),
    lambda v: v * (v > 0.1) + (v < 0.3).sum() / 4,
    lambda v: (v - v.mean()) / (1 + np.std(v + np.arange(3))),
    lambda v: v / np.linalg.norm(np.append(v, 1)) + v.max(),
    lambda v: np.arange(9).reshape(3, 3) / 9 @ v,
    lambda v: np.stack([v[1] * v[2], np.sin(v[0]), np.arctan2(v[0], 2)]),
    lambda v: np.exp(1j * v).imag + np.round(v + 0.123, 1) + np.sign(v + 0.01) * v % 1.7,
    lambda v: (v > 0.1).astype(float) + (v > 0.9).astype(float) + (2 * v).astype(int) / 3,
    lambda v: np.einsum("i,j->i", v, np.cos(v)).astype(float),
    lambda v: qml.numpy.sin(v) * qml.math.cos(v[0]),
    lambda v: qml.numpy.array([2 * (qml.numpy.ones(3) * v)[0], qml.numpy.array(3.0) * v[1], 1]),
]
AWKWARD = [
    log_or_zero,
    np.sort,
    lambda v: np.arctan(np.nan_to_num(np.log(v), neginf=0)),
    lambda v: np.nan_to_num(np.array([v[0], np.sqrt(v[1] + 0.01), v[2]]), nan=0.5),
    lambda v: np.nanmax([np.log(v + 0.01), v - 2], axis=0),
    lambda v: np.array([max(v[0], 0.1), v[1] if v[2] > 0.1 else -v[1], v[np.argmax(v)]]),
    lambda v: np.interp(v, [-1, 0.1, 1], [0, 1, 0.5]),
    lambda v: v if v.dtype == float else np.abs(v),
    lambda v: v if type(v[0]) is np.float64 else np.abs(v),
    lambda v: v * int(v[0] + 0.5),
    lambda v: v + np.sum([v[0] > 1.9, v[2] > 2.9]),
]
# Each takes three angles.
GATES = [
    lambda a: qml.Rot(*a, 1),
    lambda a: qml.U3(*a, 2),
    lambda a: qml.CRot(*a, [2, 0]),
    lambda a: qml.IsingXY(a[0], [0, 2]),
    lambda a: qml.SingleExcitationPlus(a[1], [1, 0]),
    lambda a: qml.PSWAP(a[2], [1, 2]),
    lambda a: qml.PCPhase(a[0], 3, [0, 1]),
    lambda a: qml.PauliRot(a[1], "XY", [2, 1]),
    lambda a: qml.evolve(qml.X(0) @ qml.Y(1) + 0.3 * qml.Z(0), a[0]),
    lambda a: qml.exp(qml.X(1) @ qml.Y(2), 1j * a[2]),
    lambda a: qml.SpecialUnitary(a, 1),
    lambda a: qml.DiagonalQubitUnitary(np.exp(1j * np.append(a, 0)), [2, 1]),
    lambda a: qml.QubitUnitary(expm(a[0] * np.array([[0, 1], [-1, 1j]])), 0),
    lambda a: qml.QubitUnitary(
        np.cos(a[1]) * np.eye(2) + np.sin(a[1]) * np.array([[0, 1], [-1, 0]]), 2
    ),
    lambda a: qml.IQPEmbedding(a, [0, 1, 2]),
    lambda a: qml.ApproxTimeEvolution(qml.dot(a[:2], [qml.X(0), qml.Z(0) @ qml.Y(1)]), a[2], 2),
    lambda a: qml.pow(qml.X(1), a[0]),
]
SMALL_GATES = [
    lambda a: qml.RY(a[0], 0),
    lambda a: qml.Rot(*a, 0),
    lambda a: qml.PhaseShift(a[1], 0),
    lambda a: qml.SpecialUnitary(a, 0),
    lambda a: qml.DiagonalQubitUnitary(np.exp(1j * a[:2]), 0),
    lambda a: qml.QubitUnitary(qml.RX.compute_matrix(a[2]), 0),
]
WRAPPERS = [
    qml.adjoint,
    partial(qml.ctrl, control=1, control_values=[0]),
    partial(qml.ctrl, control=[2, 1]),
    lambda gate: qml.adjoint(qml.ctrl(gate, [1, 2], [1, 0])),
    lambda gate: lambda a: qml.pow(gate(a), 2),
    lambda gate: lambda a: qml.prod(gate(a), qml.CRX(a[1], [0, 1])),
]
WRAPPED = [wrap(gate) for gate in SMALL_GATES for wrap in WRAPPERS]


def between_layers(*gates):
    def circuit(x, w, wires):
        qml.StronglyEntanglingLayers(np.arange(1.0, 10).reshape(1, 3, 3), wires)
        for gate in gates:
            gate(x, w)

    return circuit


@given(
    functions=st.lists(st.sampled_from(ORDINARY + AWKWARD), min_size=1, max_size=2),
    gates=st.lists(st.sampled_from(GATES + WRAPPED), min_size=2, max_size=2),
    seed=st.integers(0, 2**16),
)
def test_random_functions_and_gates_match_default_qubit(functions, gates, seed):
    def angles(v):
        for function in functions:
            v = function(v)
        return v

    circuit = between_layers(
        lambda x, w: gates[0](angles(x) * w[0]), lambda x, w: gates[1](w[1] + w[0, 0])
    )
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    assert_faithful(circuit, X, weights)
    X, order = np.vstack([X, np.zeros(3), abs(X[0])]), rng.permutation(5)
    expected = plain(circuit, X, weights)[order]
    np.testing.assert_allclose(layer_of(circuit, weights)(X[order]), expected, atol=1e-10, rtol=0)


def embedding(function):
    return between_layers(lambda x, w: qml.AngleEmbedding(function(x) + w, range(3)))


@pytest.mark.parametrize("function", ORDINARY)
def test_ordinary_operations_are_traced_once(function, rng):
    calls = []
    circuit = embedding(lambda x: calls.append(1) or function(x))
    X, weights = rng.normal(size=(60, 3)), rng.normal(size=3)
    with warnings.catch_warnings(action="error", category=UserWarning):
        layer_of(circuit, weights)(X)
    assert len(calls) < 10
    assert_faithful(circuit, X[:3], weights)


@pytest.mark.parametrize("function", AWKWARD)
def test_the_first_row_does_not_decide_the_others(function, rng):
    X, weights = np.array([[2, 1, 3], [0, 0, 0], [-1, -2, 0.5]]), rng.normal(size=3)
    expected = plain(embedding(function), X, weights)
    for first in range(3):
        layer = layer_of(embedding(function), weights)
        layer(X[first])
        np.testing.assert_allclose(layer(X), expected, atol=1e-10, rtol=0)


def merged(a):
    def rotations():
        qml.RX(a[0], 0)
        qml.RX(a[1], 0)

    qml.transforms.merge_rotations(rotations)()


def skips_zeros(a):
    for wire, angle in enumerate(a):
        if abs(angle) > 1e-9:
            qml.RY(angle, wire)


def skips_plain_zeros(a):
    skips_zeros([float(angle) for angle in a])


@pytest.mark.parametrize("gate", [*GATES, *WRAPPED[1::3], merged, skips_zeros, skips_plain_zeros])
def test_gates_train_from_zero_weights(gate):
    assert_faithful(
        between_layers(lambda x, w: gate(w)), np.ones((1, 3)), np.zeros(3), by_inputs=False
    )


@pytest.mark.parametrize("gate", [GATES[i] for i in (1, 2, 8, 10, 13, 14)] + [WRAPPED[2]])
def test_gates_train_from_measurements(gate, rng):
    circuit = between_layers(lambda x, w: gate(x * w))
    backend = qnn.Backend("default.qubit", gradient="parameter-shift")
    assert_faithful(circuit, rng.normal(size=(1, 3)), rng.normal(size=3), device=backend)


def mixed(x, w, wires):
    qml.AmplitudeEmbedding(w[:2] + x[0], wires[0], normalize=True)
    qml.AmplitudeEmbedding(np.exp(1j * x[1:]), wires[2], normalize=True)
    qml.CRX(w[0] + w[1] * x[1], wires[:2])
    qml.SpecialUnitary(w * x[2], wires[1])
    qml.IsingXX(w[2], wires[1:])


@pytest.mark.parametrize(
    "device", [None, "default.qubit", "default.mixed", qml.device("qnn.batch")]
)
def test_a_circuit_of_inputs_and_weights_runs_on_devices(device, rng):
    assert_faithful(mixed, rng.normal(size=(2, 3)), rng.normal(size=3), device=device)


@pytest.mark.parametrize("circuit", [mixed, embedding(np.tanh)])
def test_gradients_from_shots_are_near_the_exact_ones(circuit, rng):
    layer, X = layer_of(circuit, rng.normal(size=3)), rng.normal(size=(2, 3))
    exact = qnn.value_and_grad(layer, X, X)[1][0]
    sampled = qnn.value_and_grad(layer, X, X, shots=10**6, random_state=0)[1][0]
    assert 0 < abs(sampled - exact).max() < 0.02


def test_a_category_keeps_its_branch_in_the_gradient(rng):
    circuit = between_layers(lambda x, w: (qml.RX if x[0] == 1 else qml.RY)(w[0] * x[1], 0))
    X, weights = np.array([[1.0, 0.4, 0], [0, 0.7, 0]]), rng.normal(size=1)
    assert_faithful(circuit, X, weights, by_inputs=False)
    d_X, _ = layer_of(circuit, weights).vjp(X)[1](np.ones((2, 3)))
    above, below = (plain(circuit, X + step * np.eye(3)[1], weights) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(d_X[:, 1], (above - below).sum(axis=1) / 2e-6, atol=1e-8)


def test_bits_have_a_gradient_of_zero(rng):
    circuit = between_layers(lambda x, w: qml.RX({0: w[0], 1: x[1]}[x[0]], 0))
    X, weights = np.array([[1.0, 0.4, 0], [0, 0.7, 0]]), rng.normal(size=1)
    assert_faithful(circuit, X, weights, by_inputs=False)
    d_X, _ = layer_of(circuit, weights).vjp(X)[1](np.ones((2, 3)))
    assert (d_X != 0).tolist() == [[False, True, False], [False, False, False]]


def test_normalising_is_differentiated_even_where_it_changes_nothing():
    def circuit(x, w, wires):
        qml.AmplitudeEmbedding(x, wires[:2], pad_with=0.0, normalize=True)
        qml.RY(w[0], wires[0])

    assert_faithful(circuit, np.array([[0.6, 0, -0.8], [1, 2, 3]]), np.ones(1))


def test_one_warning_says_why_a_function_is_slow(rng):
    layer, X = layer_of(embedding(log_or_zero), np.ones(3)), rng.normal(size=(2, 3))
    with pytest.warns(UserWarning, match=r"math\.sin.*for each row.*slow") as caught:
        qnn.train(layer, X, X, max_iter=2, optimizer=qnn.Adam())
    assert len(caught) == 1


def test_a_function_with_too_many_branches_is_called_for_the_rest(rng):
    def encoder(x, wires):
        qml.RY(sum(value for value in x if value > 0), wires[0])

    layer = qnn.QuantumLayer(1, 9, encoder=encoder, ansatz=lambda w, wires: None, weight_shape=0)
    X = rng.normal(size=(90, 9))
    with pytest.warns(UserWarning, match="more than 64 ways"):
        np.testing.assert_allclose(layer(X)[:, 0], np.cos(X.clip(0).sum(axis=1)), atol=1e-12)


class Remembering(qml.operation.Operation):
    """It keeps its angle where PennyLane does not look for it."""

    def __init__(self, angle, wires):
        self.angle = angle
        super().__init__(wires=wires)

    def decomposition(self):
        return [qml.RY(self.angle, self.wires)]


def test_a_user_s_operation_may_keep_its_angle_to_itself(rng):
    circuit = between_layers(lambda x, w: Remembering(x[0] * w[0], 1))
    assert_faithful(circuit, rng.normal(size=(2, 3)), rng.normal(size=1))


def test_a_circuit_is_saved_by_what_it_does(tmp_path, rng):
    layer, X = layer_of(mixed, rng.normal(size=3)), rng.normal(size=(2, 3))
    qnn.save(layer, tmp_path / "layer.qnn")
    np.testing.assert_array_equal(
        qnn.load(tmp_path / "layer.qnn", functions={"mixed": mixed})(X), layer(X)
    )
    with pytest.raises(ValueError, match="another circuit"):
        qnn.load(
            tmp_path / "layer.qnn", functions={"mixed": lambda x, w, wires: mixed(w, x, wires)}
        )


def test_a_checkpoint_knows_its_circuit(tmp_path, rng):
    X, options = (
        rng.normal(size=(2, 3)),
        {"checkpoint": tmp_path / "run.qnn", "optimizer": qnn.Adam()},
    )
    layer = layer_of(embedding(np.tanh), np.ones(3))
    qnn.train(layer, X, X, max_iter=2, **options)
    resumed = qnn.train(layer, X, X, max_iter=4, **options)
    np.testing.assert_array_equal(
        resumed.losses, qnn.train(layer, X, X, max_iter=4, optimizer=qnn.Adam()).losses
    )
    with pytest.raises(ValueError, match="circuit"):
        qnn.train(layer_of(embedding(np.abs), np.ones(3)), X, X, max_iter=4, **options)


def test_the_qnode_pickles_and_takes_a_batch(rng):
    bits = qnn.QuantumLayer(3, 3, encoder=qml.BasisEmbedding, random_state=0)
    X = np.array([[0, 1, 1], [1, 0, 0]])
    for layer in (bits, layer_of(mixed, rng.normal(size=3))):
        qnode = pickle.loads(pickle.dumps(layer.qnode()))
        with warnings.catch_warnings(action="error", category=UserWarning):
            np.testing.assert_allclose(
                np.transpose(qnode(X, layer.parameters[0])), layer(X), atol=1e-10
            )


def test_a_device_gets_the_user_s_gates_with_plain_floats(monkeypatch):
    def circuit(x, w, wires):
        qml.AngleEmbedding(x, wires)
        qml.Rot(w[0], x[0] * w[1], 0.2, wires[0])
        qml.CRX(w[2], wires[1:])

    batches, stream = [], qnn.backends._runner.Runner.stream
    monkeypatch.setattr(
        qnn.backends._runner.Runner,
        "stream",
        lambda runner, tapes: batches.append([*tapes]) or stream(runner, batches[-1]),
    )
    X = np.ones((2, 3))
    qnn.value_and_grad(layer_of(circuit, np.ones(3)), X, X, device="lightning.qubit", shots=5)
    assert list(map(len, batches)) == [2, 2 * (2 + 2 + 4)]
    for tape in batches[0] + batches[1]:
        assert [op.name for op in tape.operations] == ["AngleEmbedding", "Rot", "CRX"]
        assert {type(angle) for op in tape.operations[1:] for angle in op.data} == {float}
        assert [each.obs for each in tape.measurements] == OBSERVABLES


def test_settings_that_contradict_a_circuit_are_named():
    with pytest.raises(ValueError, match="circuit takes the place of encoder and ansatz"):
        qnn.QuantumLayer(3, 3, circuit=mixed, encoder=qml.AngleEmbedding, weight_shape=3)
    with pytest.raises(ValueError, match="weight_shape must be given, because the circuit mixed"):
        qnn.QuantumLayer(3, 3, circuit=mixed)
    with pytest.raises(
        TypeError, match=r"circuit must take the arguments \(inputs, weights, wires\)"
    ):
        qnn.QuantumLayer(3, 3, circuit=lambda x, wires: None, weight_shape=3)
    with pytest.warns(UserWarning, match="depth=5 is ignored"):
        qnn.QuantumLayer(3, 3, circuit=mixed, weight_shape=3, depth=5)
