"""Estimators on devices, and in scikit-learn's tools."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from support.devices import FlakyDevice
from support.networks import assert_same_arrays

import pl_qnn as qnn


def smallest(estimator, **options):
    """One step on one qubit: a device runs each shifted circuit of each sample."""
    width = {"n_qubits": 1} if "n_qubits" in estimator.get_params() else {}
    return clone(estimator).set_params(**{"max_iter": 1, "tol": None} | width | options)


def test_prediction_moves_to_a_device_without_refitting(estimator, task, outputs):
    X, y = task(estimator)
    exact, model = outputs(estimator.fit(X, y), X[:4]), estimator.model_
    device = qml.device("default.mixed", wires=4, seed=0)
    with qml.Tracker(device) as tracker:
        moved = outputs(estimator.set_params(device=device), X[:4])
    np.testing.assert_allclose(moved, exact, atol=1e-9)
    assert tracker.totals["executions"] > 0
    assert estimator.model_ is model


def test_shots_are_noisy_seeded_and_unbiased(regressor, task):
    X, y = task(regressor)
    exact = regressor.fit(X, y).predict(X[:4])
    regressor.set_params(device="lightning.qubit", shots=20_000)
    sampled = regressor.predict(X[:4])
    assert 0 < np.abs(sampled - exact).max() < 0.15
    np.testing.assert_array_equal(regressor.predict(X[:4]), sampled)


def test_a_fit_on_a_device_is_the_fit_on_the_fast_route(estimator, task):
    X, y = task(estimator, 4)
    fast, on_device = (smallest(estimator, device=d).fit(X, y) for d in (None, "lightning.qubit"))
    assert_same_arrays(on_device.model_.parameters, fast.model_.parameters, atol=1e-7)


def test_a_fit_with_shots_learns(estimator, task):
    X, y = task(estimator, 12)
    learner = smallest(estimator, shots=1000, max_iter=100).fit(X, y)
    assert learner.set_params(shots=None).score(X, y) > 0.8


def test_mixed_targets_with_shots_get_a_loss_that_can_be_measured():
    states = qnn.random_states(4, 1, mixed=True, random_state=0)
    learner = qnn.ChannelLearner(hidden_widths=[], shots=1000, max_iter=60, random_state=0)
    learner.set_params(tol=None).fit(states, states)
    assert learner.set_params(shots=None).score(states, states) > 0.95


def test_a_device_that_has_run_can_be_cloned_and_pickled(estimator, task, outputs):
    X, y = task(estimator, 4)
    fitted = smallest(estimator, device=qml.device("lightning.qubit", seed=0)).fit(X, y)
    assert clone(fitted).device is fitted.device
    assert not hasattr(clone(fitted), "model_")
    twin = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(outputs(twin, X), outputs(fitted, X))


@pytest.mark.conformance
def test_a_grid_search_in_two_processes(task):
    X, y = task(qnn.QDNNClassifier(), 8)
    X[0, 0] = np.nan
    device = qml.device("lightning.qubit", seed=0)
    qnn.QuantumLayer(1, 1)([0.0], device=device)
    options = {"device": device, "random_state": 0}
    by_object = [
        smallest(qnn.QDNNClassifier(), **options),
        smallest(qnn.DissipativeClassifier(), **options),
    ]
    pipeline = Pipeline([("fill", SimpleImputer()), ("net", by_object[0])])
    grid = [{"net": by_object}, {"net__device": ["qnn.batch", qnn.Backend(device)]}]
    parallel, serial = (
        GridSearchCV(pipeline, grid, cv=2, scoring="neg_log_loss", error_score="raise", n_jobs=n)
        .fit(X, y)
        .cv_results_["mean_test_score"]
        for n in (2, 1)
    )
    np.testing.assert_allclose(parallel, serial)


def test_a_spent_budget_keeps_the_model_and_covers_a_whole_prediction(task):
    backend = qnn.Backend(None, shot_budget=100_000)
    classifier = qnn.QDNNClassifier(device=backend, shots=10, random_state=0)
    X, y = task(classifier, 10)
    with pytest.warns(ConvergenceWarning, match="shot_budget"):
        classifier.fit(X, y)
    assert classifier.n_iter_ > 0
    assert classifier.predict(X).shape == (10,)
    with pytest.raises(qnn.ShotBudgetExceeded):
        classifier.predict(np.zeros((4000, 2)))


def test_a_failing_device_keeps_the_model(task):
    backend = qnn.Backend(FlakyDevice(fail_from=5), retries=0)
    learner = qnn.ChannelLearner(device=backend, random_state=0)
    X, y = task(learner, 2)
    with pytest.warns(UserWarning, match="provider is down"):
        learner.fit(X, y)
    assert learner.stop_reason_ == "device_failure"
    assert learner.set_params(device=None).score(X, y) == pytest.approx(1 - learner.loss_curve_[-1])


def test_a_device_that_fails_before_the_first_step_raises(estimator, task, recwarn):
    failing = smallest(estimator, device=qnn.Backend(FlakyDevice(fail_from=0), retries=0))
    with pytest.raises(qnn.DeviceFailure, match="provider is down"):
        failing.fit(*task(estimator, 2))
    assert not hasattr(failing, "model_")
    assert not recwarn


def test_noise_with_no_device_named_is_that_of_the_mixed_simulator(estimator, task, outputs):
    on_each_gate = qml.BooleanFn(lambda gate: not isinstance(gate, qml.operation.StatePrepBase))
    noise = qml.NoiseModel({on_each_gate: lambda gate, **_: qml.BitFlip(0.05, gate.wires[-1])})
    X, y = task(estimator, 4)
    shape = {"perceptron": "shallow"} if "perceptron" in estimator.get_params() else {"depth": 1}
    noisy = smallest(estimator, device=qnn.Backend(None, noise_model=noise), **shape).fit(X, y)
    fast = outputs(noisy, X)
    mixed = outputs(noisy.set_params(device=qnn.Backend("default.mixed", noise_model=noise)), X)
    np.testing.assert_allclose(fast, mixed, atol=1e-9)
    assert abs(outputs(noisy.set_params(device=None), X) - fast).max() > 1e-4
