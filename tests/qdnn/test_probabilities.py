"""Layers that give probabilities, against a plain QNode."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import slope
from support.noise import MODELS

import pl_qnn as qnn
from pl_qnn.templates import DataReuploading

X = np.random.default_rng(0).normal(size=(3, 3))


def layer_of(wires, n_qubits=3, **options):
    options = {"circuit": DataReuploading, "depth": 2, "bias": False} | options
    return qnn.QuantumLayer(n_qubits, 3, observables=qml.probs(wires), random_state=0, **options)


def plain(layer, wires, X, weights):
    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        DataReuploading(X, weights, range(layer.n_qubits))
        return qml.probs(wires)

    return circuit()


def check(layer, wires, X=X, **options):
    rng, (weights,) = np.random.default_rng(1), layer.parameters
    outputs, pull_back = layer.vjp(X, **options)
    np.testing.assert_allclose(outputs, plain(layer, wires, X, weights), atol=1e-12)
    seed, d_X, d_weights = (rng.normal(size=each.shape) for each in (outputs, X, weights))
    by_X, (by_weights,) = pull_back(seed)
    expected = slope(
        lambda t: np.vdot(seed, plain(layer, wires, X + t * d_X, weights + t * d_weights))
    )
    assert np.vdot(by_X, d_X) + np.vdot(by_weights, d_weights) == pytest.approx(expected, abs=1e-6)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 2), min_size=1, unique=True))
def test_any_wires_in_any_order(wires):
    check(layer_of(wires, depth=1), wires)


@pytest.mark.parametrize(
    "device",
    ["default.qubit", qml.device("qnn.batch"), qnn.Backend("lightning.qubit", gradient="adjoint")],
)
def test_devices_that_differentiate(device):
    check(layer_of([2, 0]), [2, 0], device=device)


def test_a_batch_runs_in_chunks(monkeypatch, rng):
    monkeypatch.setattr(
        "pl_qnn.simulators._statevector.StateVector.chunks",
        lambda self, circuit, n_rows, sampled: [slice(0, 2), slice(2, n_rows)],
    )
    check(layer_of([1, 2]), [1, 2], rng.normal(size=(5, 3)))


@pytest.mark.conformance
@pytest.mark.parametrize("noise_model", [None, MODELS["readout"]])
def test_a_wide_layer_runs_by_its_light_cone(noise_model):
    wide = layer_of([21, 20], n_qubits=40)
    projectors = qnn.QuantumLayer(
        40, 3, circuit=DataReuploading, observables=wide.observables, bias=False, random_state=0
    )
    device, Y = qnn.Backend(None, noise_model=noise_model), np.eye(3, 4)
    found, expected = (qnn.value_and_grad(each, X, Y, device=device) for each in (wide, projectors))
    assert found[0] == pytest.approx(expected[0])
    np.testing.assert_allclose(found[1][0], expected[1][0], atol=1e-12)
    sampled = wide(X, device=device, shots=10_000, random_state=0)
    np.testing.assert_allclose(sampled, wide(X, device=device), atol=0.03)


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_shots_give_frequencies_from_one_circuit(device):
    layer = layer_of(None)
    counts = 7 * layer(X, device=device, shots=7, random_state=0)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-12)
    np.testing.assert_allclose(counts.sum(axis=1), 7)
    cost = qnn.resources(layer, 5, shots=7, device=qnn.Backend(device, gradient="simulator"))
    assert (layer.n_outputs, cost.circuits, cost.shots) == (8, 5, 35)


def test_mitigated_probabilities_are_a_distribution():
    flips = {qml.noise.meas_eq(qml.probs): lambda m, **_: [qml.BitFlip(0.1, w) for w in m.wires]}
    noise, layer = qml.NoiseModel({}, meas_map=flips), layer_of([2, 0])
    assert abs(layer(X, device=qnn.Backend(None, noise_model=noise)) - layer(X)).max() > 0.02
    mitigated = qnn.Backend(None, noise_model=noise, mitigation="readout")
    np.testing.assert_allclose(layer(X, device=mitigated), layer(X), atol=1e-9)
    few = layer(X, device=mitigated, shots=20, random_state=0)
    assert few.min() >= 0
    np.testing.assert_allclose(few.sum(axis=1), 1)


def test_the_qnode_files_and_pickles(tmp_path):
    layer = layer_of([2, 0])
    np.testing.assert_allclose(layer.qnode()(X, *layer.parameters), layer(X), atol=1e-12)
    qnn.save(layer, tmp_path / "layer")
    for twin in (qnn.load(tmp_path / "layer"), pickle.loads(pickle.dumps(layer))):
        assert "observables=probs([2, 0])" in repr(twin)
        np.testing.assert_array_equal(twin(X), layer(X))


@pytest.mark.conformance
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("architecture", ["hybrid", "quantum"])
def test_an_estimator_takes_them(architecture, tmp_path, rng):
    X = rng.normal(size=(40, 2))
    options = {"n_qubits": 2, "observables": qml.probs(), "max_iter": 30, "random_state": 0}
    fitted = qnn.QDNNClassifier(architecture=architecture, **options).fit(X, X[:, 0] > 0)
    qnn.save(fitted, tmp_path / "fitted")
    assert qnn.load(tmp_path / "fitted").score(X, X[:, 0] > 0) > 0.9


@pytest.mark.parametrize(
    ("observables", "message"),
    [
        (qml.probs([0, 60]), "wires 0 to 59"),
        (qml.probs(op=qml.X(0)), "takes only wires"),
        ([qml.probs([0])], "alone, in place of the list"),
        (qml.probs(), "probabilities of 60 wires would need"),
        (qml.sample(wires=[0]), r"or qml.probs\(wires\)"),
    ],
)
def test_bad_probabilities_are_refused(observables, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.QuantumLayer(60, 1, observables=observables)
