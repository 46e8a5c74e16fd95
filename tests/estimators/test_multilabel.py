"""Targets with any number of labels per sample."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import log_loss
from sklearn.multiclass import OneVsRestClassifier

import pl_qnn as qnn

X = np.random.default_rng(0).normal(size=(200, 3))
Y = (X > [0, 0.5, -0.5]).astype(int)


def quick(**options):
    return qnn.QDNNClassifier(max_iter=5, tol=None, random_state=0, **options)


@pytest.mark.parametrize("architecture", ["hybrid", "quantum"])
@pytest.mark.parametrize("n_labels", [2, 3])
def test_each_label_is_learned_by_itself(architecture, n_labels):
    y = Y[:, :n_labels]
    classifier = qnn.QDNNClassifier(architecture=architecture, random_state=0).fit(X[:120], y[:120])
    predicted, probabilities = classifier.predict(X[120:]), classifier.predict_proba(X[120:])
    assert classifier.classes_.tolist() == list(range(n_labels))
    assert (predicted == y[120:]).mean(axis=0).min() > 0.9
    assert {0, n_labels} <= set(predicted.sum(axis=1))
    np.testing.assert_array_equal(predicted, probabilities > 0.5)
    np.testing.assert_allclose(np.exp(classifier.predict_log_proba(X[120:])), probabilities)


def test_the_loss_is_the_sum_of_the_labels_log_losses(rng):
    weights = rng.uniform(size=len(X))
    classifier = quick(alpha=0).fit(X, Y, weights)
    pairs = zip(Y.T, classifier.predict_proba(X).T, strict=True)
    expected = sum(log_loss(*pair, sample_weight=weights) for pair in pairs)
    assert classifier.loss_curve_[-1] == pytest.approx(expected)


def test_every_form_of_the_table_and_every_way_to_keep_the_model(tmp_path):
    classifier = quick().fit(X, Y)
    qnn.save(classifier, tmp_path / "model")
    twins = [quick().fit(X, y) for y in (Y.astype(bool), Y.tolist(), sparse.csr_array(Y))]
    for twin in [*twins, qnn.load(tmp_path / "model"), pickle.loads(pickle.dumps(classifier))]:
        np.testing.assert_array_equal(twin.predict_proba(X), classifier.predict_proba(X))
    assert classifier.fit(X, Y[:, 0]).predict(X).shape == (200,)


@pytest.mark.parametrize("option", [{"alpha": "auto"}, {"early_stopping": True}], ids=str)
def test_rows_can_be_held_out(option):
    assert (quick(**option).fit(X, Y).predict(X) == Y).mean() > 0.8


def test_later_calls_must_bring_the_same_labels():
    classifier = qnn.QDNNClassifier(random_state=0).partial_fit(X, Y, classes=range(3))
    assert classifier.partial_fit(X, Y).n_iter_ == 14
    with pytest.raises(ValueError, match="a column per label, as before"):
        classifier.partial_fit(X, Y[:, 0])
    with pytest.raises(ValueError, match=r"got 2 columns for the classes \[0 1 2\]"):
        classifier.partial_fit(X, Y[:, :2])
    with pytest.raises(ValueError, match="one class per sample, as before"):
        classifier.fit(X, Y[:, 0]).partial_fit(X, Y[:, :2])


@pytest.mark.parametrize("y", [2 * Y, Y - 0.5, Y.astype(str)])
def test_other_tables_are_refused(y):
    with pytest.raises(ValueError, match=r"only 0 and 1.*MultiOutputClassifier"):
        quick().fit(X, y)


def test_class_weight_is_refused():
    with pytest.raises(ValueError, match=r"class_weight .* sample_weight"):
        quick(class_weight="balanced").fit(X, Y)


def test_the_dissipative_classifier_names_a_wrapper_that_works():
    classifier = qnn.DissipativeClassifier(n_qubits=2, random_state=0)
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        classifier.fit(X, Y)
    assert (OneVsRestClassifier(classifier).fit(X, Y).predict(X) == Y).mean() > 0.9
