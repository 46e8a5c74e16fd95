"""Each parameter is obeyed, or the user is told."""

import copy
import warnings

import numpy as np
import pennylane as qml
import pytest
from sklearn.base import is_classifier

import pl_qnn as qnn

# Another value for each parameter. A new parameter fails the test until it is listed.
OTHER_VALUES = {
    "max_iter": 3,
    "tol": 10.0,
    "optimizer": qnn.SPSA(),
    "batch_size": 7,
    "validation_fraction": 0.3,
    "n_iter_no_change": 2,
    "callback": lambda run: True,
    "shots": 30,
    "random_state": 5,
    "scaling": "minmax",
    "class_weight": {"low": 3},
    "architecture": "quantum",
    "init": "identity",
    "n_qubits": 3,
    "n_layers": 2,
    "depth": 3,
    "encoder": qml.AngleEmbedding,
    "ansatz": qml.BasicEntanglerLayers,
    "weight_shape": 8,
    "observables": "Y",
    "model": qnn.Dense(2, 2),
    "alpha": 3.0,
    "encoding": "angle",
    "gain": 2.0,
    "hidden_widths": [2],
    "perceptron": "shallow",
    "connections": [[([0], [0])]],
    "shared": True,
    "shortcuts": [(0, 1)],
    "loss": "hilbert_schmidt",
    "rank": 2,
}
TESTED_ELSEWHERE = {"early_stopping", "warm_start", "checkpoint", "verbose", "device"}


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_no_changed_parameter_is_ignored_in_silence(estimator, task, method):
    X, y = task(estimator, 40)
    classes = {"classes": ["high", "low"]} if is_classifier(estimator) else {}
    estimator.set_params(warm_start=True).partial_fit(X, y, **classes)
    estimator.set_params(**{"max_iter": 15, "tol": None} if method == "fit" else {})

    def go_on(**change):
        twin = copy.deepcopy(estimator).set_params(**change)
        with warnings.catch_warnings(record=True, action="always") as caught:
            curve = getattr(twin, method)(X, y).loss_curve_
        return curve, " ".join(str(warning.message) for warning in caught)

    usual, said = go_on()
    assert not said
    for name in set(estimator.get_params()) - TESTED_ELSEWHERE:
        is_usual = estimator.get_params()[name] == OTHER_VALUES[name]
        curve, said = go_on(**{name: "hybrid" if is_usual else OTHER_VALUES[name]})
        assert curve != usual or f"{name} (" in said, name


def test_a_changed_gain_is_obeyed_and_kept_apart_from_the_default(task):
    classifier = qnn.DissipativeClassifier(warm_start=True, random_state=0)
    default = classifier.fit(*task(classifier)).gain_
    assert classifier.fit(*task(classifier, 20)).gain_ == default
    assert classifier.set_params(gain=2.0).fit(*task(classifier)).gain_ == 2
    assert classifier.set_params(gain=None).fit(*task(classifier)).gain_ == default


def test_a_change_before_saving_is_still_told_after_loading(task, tmp_path):
    regressor = qnn.QDNNRegressor(warm_start=True, random_state=0)
    qnn.save(regressor.fit(*task(regressor)).set_params(n_qubits=2), tmp_path / "file")
    with pytest.warns(UserWarning, match=r"obey n_qubits \([^;]*; [^;]*$"):
        qnn.load(tmp_path / "file").fit(*task(regressor))


def test_partial_fit_says_that_it_writes_no_checkpoint(regressor, task, tmp_path):
    with pytest.warns(UserWarning, match="checkpoint"):
        regressor.set_params(checkpoint=tmp_path / "run").partial_fit(*task(regressor))


def test_a_given_model_leaves_the_circuits_parameters_without_effect(task):
    regressor = qnn.QDNNRegressor(model=qnn.Dense(2, 1), n_qubits=3)
    with pytest.warns(UserWarning, match=r"n_qubits \(model is given"):
        regressor.fit(*task(regressor))


def test_the_callback_sees_each_step_and_can_stop_the_fit(estimator, task, tmp_path):
    seen = []
    estimator.set_params(
        early_stopping=True, callback=lambda run: seen.append(run) or len(seen) > 2
    )
    estimator.fit(*task(estimator))
    assert (estimator.n_iter_, estimator.stop_reason_) == (3, "callback")
    assert type(seen[-1].model) is type(estimator.model_)
    assert seen[-1].losses[1:].tolist() == estimator.loss_curve_
    qnn.save(estimator, tmp_path / "file")
    assert qnn.load(tmp_path / "file").callback is None


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (qnn.QDNNRegressor, "random_state", [0, 1]),
        (qnn.QDNNRegressor, "scaling", ["robust", "standard"]),
        (qnn.QDNNRegressor, "encoder", [lambda x, wires, k=k: qml.RX(x[k], 0) for k in (0, 1)]),
        (
            qnn.DissipativeRegressor,
            "encoding",
            [lambda X, k=k: np.eye(2)[1 * (X[:, k] > 0)] for k in (0, 1)],
        ),
    ],
)
def test_a_checkpoint_names_the_parameter_that_differs(task, tmp_path, kind, name, values):
    regressor = kind(max_iter=2, tol=None, checkpoint=tmp_path / "run", **{name: values[0]})
    regressor.fit(*task(regressor))
    with pytest.raises(ValueError, match=f"is from a run with .*{name}"):
        regressor.set_params(**{name: values[1]}).fit(*task(regressor))
