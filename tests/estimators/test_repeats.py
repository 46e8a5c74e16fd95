"""Whole-number weights count as repeated rows when samples are held out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import pl_qnn as qnn
from pl_qnn.estimators._data import Data

SHORT = {"early_stopping": True, "max_iter": 3, "tol": None}


def table(weights):
    rows = np.arange(len(weights), dtype=float)[:, None]
    return Data.weighted(rows, rows, weights)


def totals(part, n_rows):
    return np.bincount(part.rows, part.weights, n_rows)


def test_early_stopping_treats_weights_as_it_treats_repeated_rows(estimator, task):
    X, y = task(estimator, n=12)
    weights = np.random.default_rng(0).integers(0, 5, len(X))
    estimator.set_params(**SHORT)
    if "class_weight" in estimator.get_params():
        estimator.set_params(class_weight={"high": 3, "low": 0.5})
    weighted = clone(estimator).fit(X, y, sample_weight=weights)
    repeated = estimator.fit(X.repeat(weights, axis=0), y.repeat(weights, axis=0))
    np.testing.assert_allclose(weighted.validation_losses_, repeated.validation_losses_, atol=1e-6)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 50), min_size=3, max_size=8), st.sampled_from([1, 10**9]))
def test_folds_hold_out_each_repeat_once(weights, scale):
    weights, n = scale * np.array(weights), len(weights)
    folds = table(weights).folds(3, np.zeros(n), np.random.default_rng(0))
    np.testing.assert_array_equal(sum(totals(held_out, n) for _, held_out in folds), weights)
    for training, held_out in folds:
        np.testing.assert_array_equal(totals(training, n) + totals(held_out, n), weights)


def test_huge_counts_are_split_without_being_listed():
    weights = np.array([10**12, 3 * 10**12])
    _, held_out = table(weights).split(0.1, np.zeros(2), np.random.default_rng(0))
    np.testing.assert_allclose(held_out.weights, weights / 10, rtol=1e-4)


def test_other_weights_hold_out_whole_rows():
    parts = table([2.5, 3, 4, 1]).split(0.5, np.zeros(4), np.random.default_rng(0))
    assert sorted([*parts[0].rows, *parts[1].rows]) == [0, 1, 2, 3]


@pytest.mark.parametrize("held_out_whole_rows", [False, True])
def test_a_checkpoint_keeps_its_way_of_holding_out(tmp_path, task, held_out_whole_rows):
    """Earlier releases held out whole rows, and their checkpoints do not say so."""
    learner = qnn.ChannelLearner(**SHORT, checkpoint=tmp_path / "run", random_state=0)
    X, y = task(learner, n=10)
    weights = np.arange(1, 11)
    with pytest.MonkeyPatch.context() as patch:
        if held_out_whole_rows:
            split = Data.split
            patch.setattr(Data, "split", lambda data, *rest: split(data.without_repeats(), *rest))
        before = learner.fit(X, y, weights).validation_losses_
    if held_out_whole_rows:
        saved = qnn.load(learner.checkpoint)
        del saved.choices["splits_repeats"]
        qnn.save(saved, learner.checkpoint)
    assert learner.set_params(max_iter=5).fit(X, y, weights).validation_losses_[:3] == before
