"""Functions that measure and act on the outcome, against PennyLane's walk over all outcomes."""

import math
import pickle
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.models import slope
from support.networks import run_openqasm
from support.openqasm import run_version_3

import pl_qnn as qnn

pytestmark = pytest.mark.filterwarnings("error:.*cannot be traced")

X = np.array([[0.3, -1.1, 0.7], [-0.9, 0.4, 2.0]])
UNITARY = qnn.random_unitary(1, random_state=0)
GATES = [
    qml.RY,
    lambda angle, wire: qml.X(wire),
    lambda angle, wire: qml.Rot(angle, 0.4, 2 * angle, wire),
    lambda angle, wire: qml.U3(angle, 0.4, 2 * angle, wire),
    lambda angle, wire: qml.CRX(angle, [wire, (wire + 1) % 3]),
    lambda angle, wire: qml.QubitUnitary(UNITARY, wire),
    lambda angle, wire: qml.AngleEmbedding([angle], [wire]),
]
CONDITIONS = [
    lambda outcomes: True,
    lambda outcomes: outcomes[-1],
    lambda outcomes: outcomes[0] == 0,
    lambda outcomes: outcomes[0] | outcomes[-1],
    lambda outcomes: outcomes[0] + outcomes[-1] == 1,
]
WIRES = st.integers(0, 2)
ACTIONS = st.tuples(st.sampled_from(CONDITIONS), st.sampled_from(GATES), WIRES)
ROUNDS = st.lists(
    st.tuples(WIRES, st.booleans(), st.lists(ACTIONS, max_size=2)), min_size=1, max_size=2
)
READOUTS = ["Z", "X", [qml.Z(0)], [qml.Y(1) @ qml.Z(2)], qml.probs([2, 0])]


def program(rounds, inputs, weights, wires):
    qml.AngleEmbedding(inputs, wires, rotation="Y")
    qml.BasicEntanglerLayers(weights[None], wires)
    outcomes = []
    for measured, reset, actions in rounds:
        outcomes.append(qml.measure(measured, reset=reset))
        for condition, gate, wire in actions:
            qml.cond(condition(outcomes), gate)(weights[wire] * inputs[0], wire)


def plain(functions, observables, X, weights):
    @qml.qnode(qml.device("default.qubit"), mcm_method="tree-traversal", diff_method=None)
    def circuit(row):
        functions(row, weights, range(3))
        return [qml.expval(observable) for observable in observables]

    return np.array([circuit(row) for row in X])


def layer_of(circuit, observables="Z"):
    options = {"weight_shape": 3, "observables": observables, "bias": False, "random_state": 0}
    return qnn.QuantumLayer(3, 3, circuit=circuit, **options)


def check(layer, function, **options):
    rng, (weights,) = np.random.default_rng(1), layer.parameters
    expected = partial(plain, function, layer.observables)
    outputs, pull_back = layer.vjp(X, **options)
    np.testing.assert_allclose(outputs, expected(X, weights), atol=1e-10)
    seed, d_X, d_weights = (rng.normal(size=each.shape) for each in (outputs, X, weights))
    by_X, (by_weights,) = pull_back(seed)
    along = slope(lambda t: np.vdot(seed, expected(X + t * d_X, weights + t * d_weights)))
    assert np.vdot(by_X, d_X) + np.vdot(by_weights, d_weights) == pytest.approx(along, abs=1e-5)


@pytest.mark.conformance
@pytest.mark.parametrize("device", [None, qnn.Backend("default.qubit", gradient="parameter-shift")])
@given(ROUNDS, st.sampled_from(READOUTS))
def test_any_program(device, rounds, observables):
    layer = layer_of(function := partial(program, rounds), observables)
    check(layer, function, device=device)
    found = np.array(layer.qnode()(X, *layer.parameters))
    found = found.T if isinstance(observables, str | list) else found
    np.testing.assert_allclose(found, layer(X), atol=1e-10)


def reusing(inputs, weights, wires):
    qml.AngleEmbedding(inputs, wires, rotation="Y")
    qml.CRX(weights[0], [0, 1])
    first, second = qml.measure(1, reset=True), qml.measure(2)
    qml.cond(first, qml.RY, qml.RX)(weights[1] * inputs[2], 0)
    qml.cond(first, lambda: qml.cond(~second, qml.RY)(weights[2], 1))()


@pytest.mark.parametrize("observables", ["ZX", qml.probs([2, 0])])
def test_resets_and_nested_conditions(observables):
    layer = layer_of(reusing, observables)
    check(layer, reusing)
    found = np.array(layer.qnode()(X, *layer.parameters))
    np.testing.assert_allclose(found.T if observables == "ZX" else found, layer(X), atol=1e-10)


def pooling_of_the_demos(inputs, weights, wires):
    qml.AngleEmbedding(inputs, wires)
    outcome = qml.measure(1)
    qml.cond(outcome == 0, qml.U3)(*weights, 0)
    qml.cond(outcome, qml.QubitUnitary)(UNITARY, 0)


@pytest.mark.parametrize("noisy", [False, True])
def test_general_gates_under_a_condition(noisy):
    faint = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(1e-13, 0)})
    device = qnn.Backend(None, noise_model=faint) if noisy else "lightning.qubit"
    check(layer_of(pooling_of_the_demos), pooling_of_the_demos, device=device)


def test_a_wire_that_is_measured_twice_is_copied_once():
    def function(inputs, weights, wires):
        qml.AngleEmbedding(inputs, wires)
        first, second = qml.measure(0), qml.measure(0, reset=True)
        qml.cond(first, qml.RY)(weights[0], 0)
        qml.cond(second, qml.RY)(weights[1], 1)

    check(layer_of(function), function)
    assert qnn.resources(layer_of(function), 1).wires == 4


def test_a_function_that_cannot_be_traced():
    def function(inputs, weights, wires):
        reusing(inputs, weights, wires)
        qml.cond(qml.measure(0), qml.RY)(math.sin(inputs[0]), 1)

    with pytest.warns(UserWarning, match="cannot be traced"):
        check(layer_of(function), function)


def test_the_encoder_and_the_ansatz_both_measure():
    def encoder(inputs, wires):
        qml.AngleEmbedding(inputs, wires)
        qml.cond(qml.measure(0), qml.RY)(inputs[1], 1)

    def ansatz(weights, wires):
        qml.RX(weights[0], 0)
        qml.cond(qml.measure(1), qml.RY)(weights[1], 0)

    options = {"weight_shape": 2, "bias": False, "random_state": 0}
    layer = qnn.QuantumLayer(3, 3, encoder=encoder, ansatz=ansatz, **options)
    check(layer, lambda row, weights, wires: (encoder(row, wires), ansatz(weights, wires)))


@pytest.mark.parametrize(
    ("observables", "n_wires"), [([qml.Z(0)], 4), ("Z", 4), ([qml.X(2)], 5), (qml.probs(), 4)]
)
def test_only_a_wire_that_is_needed_again_takes_a_spare_one(observables, n_wires):
    layer = layer_of(reusing, observables)
    assert qnn.resources(layer, 1).wires == n_wires
    with pytest.raises(ValueError, match=f"Make it with wires={n_wires}"):
        layer(X, device=qml.device("default.qubit", wires=3))


def test_a_wide_pooling_layer_runs_by_its_light_cones():
    def pool(weights, wires):
        for kept, measured in zip(wires[::2], wires[1::2], strict=True):
            qml.cond(qml.measure(measured), qml.RX)(weights[0], kept)

    options = {"encoder": qml.AngleEmbedding, "ansatz": pool, "weight_shape": 1, "random_state": 0}
    layer, row = qnn.QuantumLayer(60, 60, **options), np.linspace(0, 3, 60)
    chance = np.sin(row[1::2] / 2) ** 2
    expected = (1 - chance) * np.cos(row[::2]) + chance * np.cos(row[::2] + layer.parameters[0])
    np.testing.assert_allclose(layer(row)[::2], expected, atol=1e-12)


@pytest.mark.parametrize("version", [2, 3])
def test_openqasm_in_a_basis_that_shows_the_measurement(version):
    layer = layer_of(reusing)
    text = layer.to_openqasm(X[0], basis="YZX", version=version)
    found = (run_openqasm(text, 5) if version == 2 else run_version_3(text)).reshape(2, 2, 2)
    words = [qml.Y(0), qml.Z(1), qml.X(2)]
    expected = plain(reusing, words, X[:1], *layer.parameters)[0]
    means = [np.moveaxis(found, wire, 0).sum(axis=(1, 2)) @ [1, -1] for wire in range(3)]
    np.testing.assert_allclose(means, expected, atol=1e-10)


def test_a_file_knows_the_function_by_its_measurements(tmp_path):
    def measuring_more(inputs, weights, wires):
        reusing(inputs, weights, wires)
        qml.measure(0)

    qnn.save(layer := layer_of(reusing), tmp_path / "layer")
    loaded = qnn.load(tmp_path / "layer", functions={"reusing": reusing})
    for twin in (loaded, pickle.loads(pickle.dumps(layer))):
        np.testing.assert_array_equal(twin(X), layer(X))
    with pytest.raises(ValueError, match="another circuit"):
        qnn.load(tmp_path / "layer", functions={"reusing": measuring_more})


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: qml.measure(0, postselect=1), "must not postselect"),
        (lambda: qml.cond(qml.measure(0), qml.BitFlip)(0.1, 1), "only gates under qml.cond"),
        (lambda: qml.RX(qml.measure(0), 1), "with qml.cond"),
        (lambda: qml.cond(sum(map(qml.measure, [0] * 40)), qml.X)(1), "40 outcomes would need"),
        (lambda: qml.measure(3), "wires 0 to 2"),
        (partial(qml.cond(qml.measure(0), qml.X), 1), "that it has measured itself"),
    ],
)
def test_what_cannot_be_done_is_refused(act, message):
    with pytest.raises(ValueError, match=message):
        layer_of(lambda inputs, weights, wires: act())(X)
