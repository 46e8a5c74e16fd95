"""The size of the penalty: by the default rule, and by cross-validation."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.metrics import log_loss
from sklearn.neighbors import NearestNeighbors
from support.networks import assert_gradients_match_differences, assert_same_arrays

import pl_qnn as qnn
from pl_qnn.estimators import _qdnn_base
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._penalty import OnScales, Penalty, Shrinkage, Tether, roughness
from pl_qnn.templates import DataReuploading

both = pytest.mark.parametrize("architecture", ["hybrid", "quantum"])
SMALL = {"alpha": "auto", "n_qubits": 2, "max_iter": 5, "tol": None, "random_state": 0}


def test_the_terms_on_scales_and_later_layers_and_their_gradients(rng):
    circuit = qnn.QuantumLayer(2, 3, circuit=DataReuploading, bias=False, random_state=0)
    net = qnn.QDNN([circuit, qnn.Dense(2, 1, random_state=1)])
    X, y = rng.normal(size=(9, 3)), rng.normal(size=(9, 1))

    def plain_formula(model):
        weights, last, _ = model.parameters
        terms = 0.15 * np.sum(weights[..., 1] ** 2) + 0.1 * (np.linalg.norm(last) - 3) ** 2
        return np.mean((model(X) - y) ** 2) + terms

    loss, gradients = qnn.value_and_grad(net, X, y)
    penalty = Penalty((OnScales(Shrinkage(0, 0.3)), Tether(1, 0.2, 3)))
    value, penalise = penalty(loss, net.parameters)
    assert value == pytest.approx(plain_formula(net))
    assert_gradients_match_differences(net, penalise(gradients), plain_formula, rng)


def test_roughness_compares_nearest_neighbours_and_ignores_copies(rng):
    X = rng.normal(size=(90, 2))
    y = X[:, :1] + 0.5 * rng.normal(size=(90, 1))
    nearest = NearestNeighbors(n_neighbors=1).fit(X).kneighbors()[1][:, 0]
    share = np.mean((y - y[nearest]) ** 2) / (2 * y.var())
    assert roughness(Data.weighted(X, y, None)) == pytest.approx(0.9 * share + 0.1 * 0.5)
    repeated = Data.weighted(X.repeat(3, axis=0), y.repeat(3, axis=0), None)
    assert roughness(repeated) == pytest.approx(share, abs=0.02)


@both
def test_probabilities_on_wide_noisy_data_beat_a_coin(architecture, rng):
    X = rng.normal(size=(1300, 100))
    y = X.sum(axis=1) / 10 + rng.normal(size=1300) > 0
    classifier = qnn.QDNNClassifier(architecture=architecture, random_state=0).fit(X[:300], y[:300])
    assert log_loss(y[300:], classifier.predict_proba(X[300:])) < np.log(2)


@both
def test_a_regressor_learns_a_wide_one_hot_table(architecture, rng):
    X = np.hstack([np.eye(20)[column] for column in rng.integers(0, 20, (5, 700))])
    y = X @ rng.normal(size=100) + rng.normal(size=700)
    ours, linear = (
        model.fit(X[:200], y[:200]).score(X[200:], y[200:])
        for model in (qnn.QDNNRegressor(architecture=architecture, random_state=0), RidgeCV())
    )
    assert ours > linear - 0.1


@both
def test_auto_smooths_noise_more_than_a_clean_curve(architecture, rng):
    X = rng.uniform(-1, 1, (60, 1))
    regressor = qnn.QDNNRegressor(architecture=architecture, alpha="auto", random_state=0)
    on_noise, on_curve = (
        regressor.set_params(n_qubits=2).fit(X, y).alpha_
        for y in (rng.normal(size=60), np.sin(6 * X[:, 0]))
    )
    assert on_curve < 1 <= on_noise
    assert regressor.alpha == "auto"


@both
def test_auto_gives_the_fit_of_the_alpha_that_it_chose(architecture, task):
    seen = []
    auto = qnn.QDNNClassifier(architecture=architecture, **SMALL)
    auto.set_params(callback=seen.append).fit(*task(auto))
    fixed = clone(auto).set_params(alpha=auto.alpha_, callback=None).fit(*task(auto))
    assert_same_arrays(auto.model_.parameters, fixed.model_.parameters)
    assert len(seen) == auto.n_iter_ == 5


def test_the_choice_is_made_once_for_a_run(task, tmp_path, monkeypatch):
    first = qnn.QDNNRegressor(**SMALL, checkpoint=tmp_path / "run")
    X, y = task(first)
    whole = qnn.QDNNRegressor(**SMALL).fit(X, y)
    qnn.save(first.fit(X, y), tmp_path / "file")
    monkeypatch.setattr(_qdnn_base, "choose_alpha", lambda *_: pytest.fail("it searched again"))
    resumed = clone(first).set_params(max_iter=8).fit(X, y)
    assert (resumed.alpha_, resumed.loss_curve_[:5]) == (whole.alpha_, whole.loss_curve_)
    loaded = qnn.load(tmp_path / "file").set_params(checkpoint=None, warm_start=True)
    assert loaded.fit(X, y).alpha_ == whole.alpha_


def test_auto_takes_a_class_of_one_row_and_a_table_of_three(task):
    classifier = qnn.QDNNClassifier(**SMALL)
    X, y = task(classifier)
    assert classifier.fit(X, [*y[1:], "rare"]).predict_proba(X).shape == (30, 3)
    assert classifier.fit(X[:3], [0, 1, 0]).alpha_ == 1


def test_the_shot_budget_covers_the_search(task):
    classifier = qnn.QDNNClassifier(**SMALL, shots=10, device=qnn.Backend(None, shot_budget=10**5))
    X, y = task(classifier, 10)
    assert clone(classifier).set_params(alpha=1.0).fit(X, y).n_iter_ > 0
    with pytest.warns(ConvergenceWarning, match="shot_budget"):
        classifier.fit(X, y)
    assert (classifier.alpha_, classifier.n_iter_) == (1, 0)
