import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import log_loss
from support.networks import assert_same_arrays

import pl_qnn as qnn
from pl_qnn import _memory


def test_lists_frames_and_arrays_give_one_model(tabular, task):
    X, y = task(tabular)
    expected = clone(tabular).fit(X, y).predict(X)
    assert np.array_equal(tabular.fit(X.tolist(), y.tolist()).predict(X.tolist()), expected)
    frame = pd.DataFrame(X, columns=["a", "b"])
    assert np.array_equal(tabular.fit(frame, pd.Series(y)).predict(frame), expected)
    assert tabular.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        tabular.predict(frame[["b", "a"]])


def test_nan_and_unfitted_get_the_usual_errors(tabular, task):
    X, y = task(tabular)
    with pytest.raises(ValueError, match="NaN"):
        tabular.fit(np.where(X > 1, np.nan, X), y)
    with pytest.raises(NotFittedError):
        tabular.predict(X)


@pytest.mark.parametrize(
    "option",
    [
        {"max_iter": 0},
        {"tol": -1},
        {"batch_size": 2.5},
        {"optimizer": "sgd"},
        {"warm_start": "yes"},
        {"validation_fraction": 1, "early_stopping": True},
        {"shots": 0},
        {"device": "lightning.qbit"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_a_bad_option_is_named_and_loses_no_model(estimator, task, outputs, option):
    X, y = task(estimator)
    before, parameters = outputs(estimator.fit(X, y), X), estimator.get_params()
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        estimator.set_params(**option).fit(X[:20], y[:20])
    np.testing.assert_array_equal(outputs(estimator.set_params(**parameters), X), before)


def test_a_weight_counts_as_repeats_in_any_order(tabular, task, rng):
    X, y = task(tabular)
    weights = rng.integers(0, 4, len(X))
    rows = rng.permutation(np.arange(len(X)).repeat(weights))
    repeated = clone(tabular).fit(X[rows], y[rows])
    assert_same_arrays(tabular.fit(X, y, weights).model_.parameters, repeated.model_.parameters)


@pytest.mark.parametrize(
    ("class_weight", "share"), [(None, 0.1), ("balanced", 0.5), ({"rare": 27}, 0.75)]
)
def test_class_weight_sets_the_prior(classifier, class_weight, share):
    X, y = np.zeros((100, 1)), ["common"] * 90 + ["rare"] * 10
    classifier.set_params(class_weight=class_weight).fit(X, y)
    assert classifier.predict_proba(X[:1])[0, 1] == pytest.approx(share, abs=0.01)


def test_the_loss_curve_is_the_loss_of_the_predictions(task):
    for classifier in (qnn.QDNNClassifier(alpha=0, random_state=0), qnn.DissipativeClassifier()):
        X, y = task(classifier)
        with pytest.warns(ConvergenceWarning, match="max_iter=4"):
            classifier.set_params(max_iter=4).fit(X, y)
        assert (classifier.n_iter_, classifier.stop_reason_) == (4, "max_iter")
        assert classifier.loss_curve_[3] == pytest.approx(log_loss(y, classifier.predict_proba(X)))


def test_warm_start_goes_on(estimator, task):
    X, y = task(estimator)
    first = estimator.set_params(max_iter=3, tol=None).fit(X, y).loss_curve_
    assert estimator.fit(X, y).loss_curve_ == first
    longer = estimator.set_params(warm_start=True).fit(X, y).loss_curve_
    assert (longer[:3], estimator.n_iter_) == (first, 6)
    assert longer[3] < first[2]


def test_partial_fit_learns_from_a_stream(estimator, task):
    X, y = task(estimator, 100)
    classes = {"classes": ["high", "low"]} if is_classifier(estimator) else {}
    for rows in np.split(np.arange(100), 5) * 20:
        estimator.partial_fit(X[rows], y[rows], **classes)
    assert estimator.n_iter_ == 100
    assert estimator.score(X, y) > 0.9


def test_partial_fit_keeps_to_its_classes(classifier):
    with pytest.raises(ValueError, match="classes must be passed"):
        classifier.partial_fit([[0, 1]], ["a"])
    classifier.partial_fit([[0, 1]], ["a"], classes=["c", "b", "a"])
    assert classifier.predict_proba([[1, 1]]).shape == (1, 3)
    with pytest.raises(ValueError, match="only the classes"):
        classifier.partial_fit([[0, 1]], ["d"])
    with pytest.raises(ValueError, match="as before"):
        classifier.partial_fit([[0, 1]], ["a"], classes=["a", "b"])
    assert classifier.fit([[0], [1]], [7, 8]).classes_.tolist() == [7, 8]


def test_early_stopping_keeps_the_best_model(classifier, rng):
    X = rng.normal(size=(120, 3))
    y = X[:, 0] + 0.5 * rng.normal(size=120) > 0
    classifier.set_params(early_stopping=True, validation_fraction=0.5)
    classifier.set_params(n_iter_no_change=4, tol=None).fit(X, y)
    best = classifier.n_iter_ - 4
    assert classifier.stop_reason_ == "converged"
    assert np.argmin(classifier.validation_losses_) == best - 1
    up_to_best = clone(classifier).set_params(max_iter=best).fit(X, y)
    assert_same_arrays(classifier.model_.parameters, up_to_best.model_.parameters)


@pytest.mark.filterwarnings("error")
def test_mini_batches_stop_by_themselves(classifier, task):
    X, y = task(classifier, 60)
    classifier.set_params(batch_size=16, max_iter=3000)  # the hybrid takes 400 to 1,300 steps
    assert classifier.fit(X, y).stop_reason_ == "converged"
    assert classifier.score(X, y) > 0.9


def test_ctrl_c_keeps_the_best_model(task):
    calls = []

    def loss(outputs, targets):
        calls.append(1)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return 1 - anp.real(outputs[:, 0, 0])

    learner = qnn.ChannelLearner(loss=loss, random_state=0)
    X, y = task(learner)
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        learner.fit(X, y)
    assert 1 - learner.predict(X)[:, 0, 0].real.mean() == pytest.approx(min(learner.loss_curve_))


def test_only_verbose_shows_a_bar(estimator, task, capsys):
    estimator.fit(*task(estimator))
    assert capsys.readouterr() == ("", "")
    estimator.set_params(verbose=True).fit(*task(estimator))
    assert "loss=" in capsys.readouterr().err


def test_prediction_is_made_in_chunks(tabular, task, outputs, monkeypatch):
    X, y = task(tabular)
    whole, sizes, scores = outputs(tabular.fit(X, y), X), [], tabular._scores
    monkeypatch.setattr(_memory, "CHUNK_BYTES", 1000)
    tabular._scores = lambda inputs, runner: sizes.append(len(inputs)) or scores(inputs, runner)
    np.testing.assert_allclose(outputs(tabular, X), whole, atol=1e-12)
    assert max(sizes) < 10


def test_the_global_generator_is_left_alone(estimator, task):
    before = np.random.get_state()  # noqa: NPY002
    X, y = task(estimator)
    estimator.set_params(random_state=None).fit(X, y).set_params(shots=10).score(X, y)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
