"""The dissipative estimators with ``encoding="states"``."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

import pl_qnn as qnn

KETS = qnn.random_states(60, 2, random_state=0)
DENSITIES = np.einsum("ni,nj->nij", KETS, KETS.conj())
X_ON_FIRST = 2 * (KETS[:, :2].conj() * KETS[:, 2:]).real.sum(axis=1)


@pytest.fixture(params=[qnn.DissipativeClassifier, qnn.DissipativeRegressor])
def kind(request):
    return request.param


def targets_for(kind):
    return X_ON_FIRST > 0 if kind is qnn.DissipativeClassifier else X_ON_FIRST


def test_kets_and_density_matrices_are_learned_whatever_their_phase(kind, outputs, rng):
    y, estimator = targets_for(kind), kind(encoding="states", random_state=0)
    expected = outputs(estimator.fit(KETS[:45], y[:45]), KETS)
    assert estimator.score(KETS[45:], y[45:]) > 0.8
    np.testing.assert_allclose(estimator.encode(KETS), KETS, atol=1e-15)
    turned = KETS * np.exp(2j * np.pi * rng.uniform(size=(60, 1)))
    for states in (turned, DENSITIES, KETS[:, :, None]):
        np.testing.assert_allclose(outputs(estimator, states), expected, atol=1e-10)
    for states in (turned, DENSITIES):
        refitted = outputs(estimator.fit(states[:45], y[:45]), KETS)
        np.testing.assert_allclose(refitted, expected, atol=1e-6)
    assert np.ndim(estimator.predict(KETS[0])) == 0


def test_states_go_through_files_pickles_and_model_selection(kind, outputs, tmp_path):
    options = {"hidden_widths": [2], "connections": "local", "shared": True, "max_iter": 3}
    estimator = kind(encoding="states", tol=None, random_state=0, **options)
    assert np.isfinite(cross_val_score(estimator, KETS, targets_for(kind), cv=2)).all()
    qnn.save(estimator.fit(KETS, targets_for(kind)), tmp_path / "model")
    for twin in (qnn.load(tmp_path / "model"), pickle.loads(pickle.dumps(estimator))):
        assert twin.model_.shared
        np.testing.assert_array_equal(outputs(twin, KETS), outputs(estimator, KETS))


def test_wide_states_get_a_tree():
    classifier = qnn.DissipativeClassifier(encoding="states", max_iter=1, tol=None)
    classifier.fit(qnn.random_states(2, 8, random_state=0), [0, 1])
    assert repr(classifier.model_) == "DissipativeNetwork([8, 4, 2, 1], connections='local')"


@pytest.mark.parametrize("X", [KETS, KETS.tolist(), DENSITIES, DENSITIES.real])
def test_states_without_that_encoding_are_told_its_name(kind, X):
    with pytest.raises(ValueError, match='encoding="states"'):
        kind().fit(X, targets_for(kind))


def test_bad_states_and_idle_settings_are_named(kind):
    y, estimator = targets_for(kind), kind(encoding="states", max_iter=1, tol=None)
    with pytest.raises(ValueError, match="row 0"):
        estimator.fit(2 * KETS, y)
    with pytest.raises(ValueError, match="X must"):
        estimator.fit(KETS, y).predict(np.eye(8))
    with pytest.warns(UserWarning, match=r"scaling \(states are never scaled\); n_qubits"):
        estimator.set_params(scaling="minmax", n_qubits=3).fit(KETS, y)
