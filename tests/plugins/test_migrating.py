"""The manual's page for people who come from other libraries, held to those libraries."""

import numpy as np
import pennylane as qml
import pytest
from support.manual import run_examples

import pl_qnn as qnn

networks = pytest.importorskip("qiskit_machine_learning.neural_networks")
torch = pytest.importorskip("torch")
pytestmark = pytest.mark.plugins

X = np.random.default_rng(0).uniform(size=(6, 4))


@pytest.fixture(scope="module")
def page():
    return run_examples("migrating.rst")


def test_an_estimator_qnn(page):
    expected = page["theirs"].forward(X[:, :2], page["weights"])
    np.testing.assert_allclose(page["ours"](X[:, :2]), expected, atol=1e-10)


def test_a_sampler_qnn(page):
    f, a, weights = page["f"], page["a"], page["weights"]
    theirs = networks.SamplerQNN(
        circuit=f.compose(a), input_params=f.parameters, weight_params=a.parameters
    )
    ours = qnn.QuantumLayer(2, 2, encoder=f, ansatz=a, observables=qml.probs([1, 0]), bias=False)
    expected = theirs.forward(X[:, :2], weights)
    np.testing.assert_allclose(ours.with_parameters([weights])(X[:, :2]), expected, atol=1e-10)


@pytest.mark.parametrize("kind", [qnn.QDNNClassifier, qnn.QDNNRegressor])
@pytest.mark.parametrize("architecture", ["hybrid", "quantum"])
def test_the_estimators_take_the_circuits(page, kind, architecture):
    estimator = kind(encoder=page["f"], ansatz=page["a"], architecture=architecture, random_state=0)
    layers = estimator.fit(X[:, :2], [0, 1] * 3).model_.layers
    assert layers[0].parameters[0].shape == page["weights"].shape
    assert estimator.loss_curve_[-1] < estimator.loss_curve_[0]


def test_a_torch_layer(page):
    theirs, ours, inputs = page["their_module"].double(), page["our_module"], torch.tensor(X)
    with torch.no_grad():
        theirs.weights.copy_(*ours.parameters())
        np.testing.assert_allclose(ours(inputs), theirs(inputs), atol=1e-10)
