"""Ordinary tables: repeated rows, many one-hot columns, bits and amplitudes."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression

import pl_qnn as qnn

IRIS = load_iris(return_X_y=True)
AMPLITUDES = partial(qml.AmplitudeEmbedding, normalize=True)


def survey(rng, n):
    """Three yes-or-no answers, with a tenth of the labels flipped."""
    X = rng.integers(0, 2, (n, 3))
    return X, (X[:, 0] != X[:, 1]) ^ (rng.random(n) < 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_early_stopping_holds_out_rows_and_not_kinds_of_rows(classifier, rng, seed):
    classifier.set_params(early_stopping=True, random_state=seed).fit(*survey(rng, 1000))
    assert classifier.score(*survey(rng, 2000)) > 0.87


def test_steps_and_batches_count_repeated_rows(classifier, rng):
    X, y = survey(rng, 320)
    assert classifier.partial_fit(X, y, classes=[False, True]).n_iter_ == 10
    with pytest.raises(ValueError, match="full batch"):
        classifier.set_params(batch_size=32, optimizer=qnn.LBFGS()).fit(X, y)


def test_each_repeated_row_gets_its_shots(classifier, rng):
    backend = qnn.Backend(None, shot_budget=10 * 99)
    with pytest.warns(UserWarning, match=r"need (1,000|3,000) shots"):
        classifier.set_params(device=backend, shots=10).fit(*survey(rng, 100))


@pytest.mark.parametrize(("n_columns", "n_levels", "n"), [(5, 20, 200), (3, 50, 300), (20, 8, 150)])
@pytest.mark.parametrize("seed", range(2))
def test_a_wide_one_hot_table_is_learned(n_columns, n_levels, n, seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(0, n_levels, (n + 1500, n_columns))
    X = np.hstack([np.eye(n_levels)[column] for column in codes.T])
    score = X @ rng.normal(size=X.shape[1])
    y = score > np.median(score)
    ours, linear = (
        model.fit(X[:n], y[:n]).score(X[n:], y[n:])
        for model in (qnn.QDNNClassifier(random_state=0), LogisticRegression())
    )
    assert ours > linear - 0.05


def flips(bits, wires):
    for bit, wire in zip(bits, wires, strict=True):
        qml.RX(np.pi * bit, wire)


@pytest.mark.filterwarnings("ignore:.*for each row")
@pytest.mark.parametrize("encoder", [qml.BasisEmbedding, flips])
@pytest.mark.parametrize("column", range(3))
def test_bits_stay_bits(rng, encoder, column):
    X = rng.integers(0, 2, (40, 3))
    classifier = qnn.QDNNClassifier(encoder=encoder, random_state=0).fit(X, X[:, column])
    np.testing.assert_array_equal(classifier.encode(X), X)
    assert classifier.score(X, X[:, column]) == 1


def normalised(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize(
    "make",
    [
        partial(qnn.QDNNClassifier, encoder=AMPLITUDES, n_qubits=2),
        partial(qnn.DissipativeClassifier, encoding=normalised),
        partial(
            qnn.QDNNClassifier,
            model=qnn.QDNN(
                [
                    qnn.QuantumLayer(2, 4, encoder=AMPLITUDES, observables="XZ", random_state=0),
                    qnn.Dense(4, 3, random_state=0),
                ]
            ),
        ),
    ],
)
def test_amplitudes_are_not_centred_unless_the_user_insists(make):
    assert make(random_state=0).fit(*IRIS).score(*IRIS) > 0.9
    with pytest.warns(UserWarning, match="Pass scaling=None"):
        make(scaling="standard", max_iter=1, tol=None).fit(*IRIS)


@pytest.mark.filterwarnings("ignore:.*for each row")
@pytest.mark.parametrize(
    ("encoder", "bad", "good"),
    [
        (qml.BasisEmbedding, "standard", None),
        (lambda x, wires: qml.AngleEmbedding(np.arcsin(x), wires), "standard", "minmax"),
    ],
)
def test_a_scaling_that_does_not_suit_is_named_and_the_advice_works(rng, encoder, bad, good):
    X = (rng.random((40, 2)) < 0.3) * (1 if good is None else 0.3)
    regressor = qnn.QDNNRegressor(encoder=encoder, scaling=bad, max_iter=3, tol=None)
    with pytest.raises(ValueError, match=f"scaling={good!r}"):
        regressor.fit(X, X[:, 0])
    assert regressor.set_params(scaling=good).fit(X, X[:, 0]).n_iter_ == 3


def test_log_probabilities_stay_finite():
    X, y = IRIS
    classifier = qnn.DissipativeClassifier(random_state=0).fit(X, y)
    np.testing.assert_allclose(np.exp(classifier.predict_log_proba(X)), classifier.predict_proba(X))
    classifier.gain_ *= 1e4
    assert classifier.predict_proba(X).min() == 0
    assert np.isfinite(classifier.predict_log_proba(X)).all()
