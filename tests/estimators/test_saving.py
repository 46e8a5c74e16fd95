import pickle
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from sklearn.base import clone, is_classifier
from support.networks import assert_same_arrays

import pl_qnn as qnn


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(estimator, **arguments):
        qnn.save(estimator, tmp_path / "file")
        return qnn.load(tmp_path / "file", **arguments)

    return save_and_load


def assert_same_fit(first, second):
    assert_same_arrays(first.model_.parameters, second.model_.parameters)
    assert first.loss_curve_ == second.loss_curve_


def test_all_of_a_fitted_estimator_comes_back(estimator, task, outputs, reloaded):
    X, y = task(estimator)
    estimator.set_params(early_stopping=True, optimizer=qnn.LBFGS(history=5)).fit(X, y)
    for twin in (reloaded(estimator), pickle.loads(pickle.dumps(estimator))):
        assert vars(twin).keys() == vars(estimator).keys()
        assert twin.get_params() == estimator.get_params()
        assert twin.validation_losses_ == estimator.validation_losses_
        np.testing.assert_array_equal(outputs(twin, X), outputs(estimator, X))


def test_an_unfitted_estimator_comes_back(estimator, task, reloaded):
    assert_same_fit(reloaded(estimator).fit(*task(estimator)), estimator.fit(*task(estimator)))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_labels_and_column_names(classifier, task, reloaded, dtype):
    X, y = task(classifier)
    frame = pd.DataFrame(X, columns=["größe", "b"])
    classifier.set_params(class_weight={"low": 2}).fit(frame, pd.Series(y, dtype=dtype))
    twin = reloaded(classifier)
    assert twin.feature_names_in_.tolist() == ["größe", "b"]
    assert twin.predict(frame).tolist() == classifier.predict(frame).tolist()
    assert twin.class_weight == {"low": 2}


@pytest.mark.filterwarnings("ignore:.*cannot obey max_iter")
def test_training_goes_on_after_loading(estimator, task, reloaded):
    X, y = task(estimator)
    classes = {"classes": ["high", "low"]} if is_classifier(estimator) else {}
    estimator.set_params(batch_size=7, max_iter=5, tol=None, warm_start=True)
    twin = reloaded(estimator.partial_fit(X, y, **classes))
    assert_same_fit(twin.partial_fit(X, y), estimator.partial_fit(X, y))
    assert_same_fit(reloaded(twin).fit(X, y), estimator.fit(X, y))
    assert estimator.n_iter_ == 15


def test_templates_and_observables_need_not_be_given_again(task, reloaded):
    regressor = qnn.QDNNRegressor(
        encoder=partial(qml.AngleEmbedding, rotation="Y"),
        ansatz=qml.BasicEntanglerLayers,
        observables=[qml.Z(0) @ qml.Z(1), 0.5 * qml.X(0)],
        random_state=0,
    )
    X, y = task(regressor)
    twin = reloaded(regressor.fit(X, y))
    np.testing.assert_array_equal(twin.predict(X), regressor.predict(X))
    assert_same_fit(clone(twin).fit(X, y), regressor)


def test_an_own_model_is_cloned_and_saved(task, reloaded):
    model = qnn.QDNN([qnn.QuantumLayer(2, 2, random_state=0), qnn.Dense(2, 1, random_state=1)])
    regressor = qnn.QDNNRegressor(model=model, max_iter=5, tol=None)
    X, y = task(regressor)
    assert_same_fit(clone(reloaded(regressor.fit(X, y))).fit(X, y), regressor)


def tilt(inputs, wires):
    for value, wire in zip(inputs, wires, strict=True):
        qml.RY(value / 2, wire)


def normalise(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def excited(outputs, targets):
    return qml.math.real(outputs[:, 1, 1])


@pytest.mark.parametrize(
    ("kind", "role", "function"),
    [
        (qnn.QDNNClassifier, "encoder", tilt),
        (qnn.DissipativeClassifier, "encoding", normalise),
        (qnn.ChannelLearner, "loss", excited),
    ],
)
def test_own_functions_are_given_again(task, outputs, reloaded, kind, role, function):
    estimator = kind(**{role: function}, random_state=0)
    X, y = task(estimator)
    with pytest.raises(ValueError, match=rf"{function.__name__} \({role}\)"):
        reloaded(estimator.fit(X, y))
    twin = reloaded(estimator, functions={function.__name__: function})
    assert getattr(twin, role) is function
    np.testing.assert_array_equal(outputs(twin, X), outputs(estimator, X))


def test_only_the_name_of_a_simulator_is_kept(estimator, task, reloaded):
    estimator.fit(*task(estimator))
    assert reloaded(estimator.set_params(device="lightning.qubit")).device == "lightning.qubit"
    device = qml.device("default.qubit", seed=0)
    for other in (device, qnn.Backend("default.qubit")):
        with pytest.raises(ValueError, match="device=my_device"):
            reloaded(estimator.set_params(device=other))
    assert reloaded(estimator, device=device).device is device


def test_a_file_cannot_set_other_attributes():
    with pytest.raises(ValueError, match="no attribute predict"):
        qnn.ChannelLearner._restore({}, {"predict": 1})


@pytest.mark.parametrize(
    "options",
    [{}, {"batch_size": 4, "early_stopping": True}, {"optimizer": qnn.SPSA(), "shots": 50}],
)
def test_a_checkpoint_is_taken_up_bit_for_bit(estimator, task, tmp_path, options):
    X, y = task(estimator)
    whole = estimator.set_params(max_iter=8, tol=None, **options).fit(X, y)
    resumed = clone(whole).set_params(checkpoint=tmp_path / "run", random_state=None)
    clone(resumed).set_params(max_iter=3).fit(X, y)
    assert_same_fit(resumed.fit(X, y), whole)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (qnn.QDNNRegressor, {"alpha": 2}),
        (qnn.QDNNRegressor, {"scaling": None}),
        (qnn.DissipativeClassifier, {"gain": 3}),
        (qnn.DissipativeClassifier, {"class_weight": {"low": 2}}),
        (qnn.ChannelLearner, {"hidden_widths": [1]}),
        (qnn.ChannelLearner, {"random_state": 1}),
    ],
)
def test_another_fits_checkpoint_is_refused_and_kept(task, tmp_path, kind, change):
    estimator = kind(max_iter=2, tol=None, checkpoint=tmp_path / "run")
    estimator.fit(*task(estimator))
    before = estimator.checkpoint.read_bytes()
    with pytest.raises(ValueError, match="is from a run with"):
        estimator.set_params(**change).fit(*task(estimator))
    assert estimator.checkpoint.read_bytes() == before


SCRIPT = """
import sys
from sklearn.datasets import load_iris
import pl_qnn as qnn

def fit(kind, **options):
    classifier = getattr(qnn, kind)(batch_size=16, tol=None, random_state=3, **options)
    return classifier.fit(*load_iris(return_X_y=True))

if __name__ == "__main__":
    fit(sys.argv[1], checkpoint=sys.argv[2], max_iter=10**9)
"""


@pytest.mark.conformance
def test_a_killed_fit_resumes(classifier, tmp_path):
    kind, path, script = type(classifier).__name__, tmp_path / "run", {"__name__": "script"}
    exec(SCRIPT, script)
    with subprocess.Popen([sys.executable, "-c", SCRIPT, kind, path]) as process:
        try:
            while not path.exists() or len(qnn.load(path).state["losses"]) < 5:
                assert process.poll() is None
                time.sleep(0.01)
        finally:
            process.kill()
    n_steps = len(qnn.load(path).state["losses"])
    assert script["fit"](kind, checkpoint=path, max_iter=1).n_iter_ == n_steps
    resumed = script["fit"](kind, checkpoint=path, max_iter=n_steps + 20)
    assert_same_fit(resumed, script["fit"](kind, max_iter=n_steps + 20))
