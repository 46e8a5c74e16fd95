"""The architecture that has quantum layers alone."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from scipy.special import softmax
from sklearn.datasets import load_wine, make_blobs
from sklearn.decomposition import PCA

import pl_qnn as qnn
from pl_qnn.templates import DataReuploading

Classifier = partial(qnn.QDNNClassifier, architecture="quantum", random_state=0)
Regressor = partial(qnn.QDNNRegressor, architecture="quantum", random_state=0)
ONE_STEP = {"max_iter": 1, "tol": None}


def test_the_logits_are_a_gain_times_the_expectations_of_a_plain_qnode(task):
    classifier = Classifier(depth=2)
    X, y = task(classifier)
    (layer,) = classifier.fit(X, y).model_.layers
    weights, bias = layer.parameters

    @qml.qnode(qml.device("default.qubit", seed=0))
    def circuit(rows):
        DataReuploading(rows, weights, range(4))
        return [qml.expval(qml.Z(wire)) for wire in range(4)]

    z = np.transpose(circuit(classifier.encode(X)))
    gain = layer.observables[0].terms()[0][0]
    expected = softmax(gain * (z[:, :2] + z[:, 2:]) + bias, axis=1)
    np.testing.assert_allclose(classifier.predict_proba(X), expected, atol=1e-10)
    untrained = Classifier(depth=2, **ONE_STEP).fit(X, y[::-1]).model_.layers[0]
    assert untrained.observables == layer.observables


def test_stacked_layers_take_the_given_sizes_and_learn(task):
    classifier = Classifier(n_layers=3, n_qubits=2, depth=3, observables="ZX")
    X, y = task(classifier, 60)
    layers = classifier.fit(X, y).model_.layers
    assert [(type(x), x.n_outputs) for x in layers] == [(qnn.QuantumLayer, n) for n in (4, 4, 2)]
    assert {layer.parameters[0].shape for layer in layers} == {DataReuploading.shape(3, 2)}
    assert classifier.score(X, y) > 0.9


@pytest.mark.parametrize(
    "circuit", [{"encoder": qml.AngleEmbedding}, {"ansatz": qml.StronglyEntanglingLayers}]
)
def test_an_own_circuit_replaces_the_default_and_brings_no_classical_layer(task, circuit):
    classifier = Classifier(**circuit, n_qubits=2, depth=3, scaling="minmax")
    X, y = task(classifier, 60)
    (layer,) = classifier.fit(X, y).model_.layers
    assert next(iter(circuit.values())).__name__ in repr(layer)
    assert classifier.score(X, y) > 0.8
    with pytest.warns(UserWarning, match=r"alpha \(the model has no weights"):
        classifier.set_params(alpha="auto").fit(X, y)


def test_wide_data_is_projected_without_its_labels_and_saved(rng, tmp_path):
    X, y = load_wine(return_X_y=True)
    options = {"n_qubits": 2, "depth": 2, "scaling": "standard"}
    classifier = Classifier(**options).fit(X, y)
    shuffled = Classifier(**options, **ONE_STEP).fit(X, rng.permutation(y))
    principal = PCA(12).fit_transform((X - X.mean(axis=0)) / X.std(axis=0))
    np.testing.assert_allclose(abs(classifier.encode(X)), abs(principal), atol=1e-8)
    np.testing.assert_allclose(shuffled.encode(X), classifier.encode(X), atol=1e-10)
    assert classifier.score(X, y) > 0.85
    qnn.save(classifier, tmp_path / "file")
    loaded = qnn.load(tmp_path / "file")
    np.testing.assert_array_equal(loaded.predict_proba(X), classifier.predict_proba(X))


def test_far_more_features_than_rows():
    X, y = make_blobs(60, n_features=2000, centers=3, cluster_std=8, random_state=0)
    classifier = Classifier().fit(X[:30], y[:30])
    assert classifier.model_.n_inputs == 30
    assert classifier.score(X[30:], y[30:]) > 0.9


@pytest.mark.parametrize(("n_qubits", "n_targets"), [(None, 1), (None, 20), (1, 3), (2, 15)])
def test_each_target_has_an_observable_of_its_own(rng, n_qubits, n_targets):
    X, y = rng.normal(size=(8, 2)), rng.normal(size=(8, n_targets))
    (layer,) = Regressor(n_qubits=n_qubits, depth=1, **ONE_STEP).fit(X, y).model_.layers
    words = [word for observable in layer.observables for word in observable.pauli_rep]
    assert layer.n_outputs == n_targets
    assert len(set(words)) == len(words)


def test_too_few_observables_are_refused_and_the_advice_works(rng):
    X, y = rng.normal(size=(8, 2)), rng.normal(size=(8, 5))
    regressor = Regressor(n_qubits=2, observables="Z", **ONE_STEP)
    with pytest.raises(ValueError, match="Raise n_qubits"):
        regressor.fit(X, y)
    assert regressor.set_params(n_qubits=None).fit(X, y).model_.layers[0].n_qubits == 5


def test_two_classes_need_only_one_observable(task):
    classifier = Classifier(n_qubits=1, observables="Z")
    X, y = task(classifier)
    assert classifier.fit(X, y).score(X, y) > 0.9
