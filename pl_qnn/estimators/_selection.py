"""Choosing the strength of the penalty by cross-validation on the training rows."""

import copy
from typing import Any

import numpy as np

from pl_qnn._errors import ShotBudgetExceeded
from pl_qnn.backends import Runner
from pl_qnn.estimators._data import Data
from pl_qnn.training import StopReason

ALPHAS = (4.0, 1.0, 1 / 4, 1 / 16)
N_FOLDS = 3


def choose_alpha(estimator: Any, data: Data, runner: Runner, rng: np.random.Generator) -> float:
    """The one of ``ALPHAS`` with the least error on held-out rows.

    It is 1 if there are too few rows to hold any out, or if the shots run out first.
    """
    if data.repeats.sum() < 2 * N_FOLDS:
        return 1.0
    errors = np.zeros(len(ALPHAS))
    try:
        for fold in data.folds(N_FOLDS, estimator._strata(data), rng):
            seed = int(rng.integers(2**63))  # one start for all, so that only alpha differs
            errors += [_trial(estimator, alpha, *fold, runner, seed) for alpha in ALPHAS]
    except ShotBudgetExceeded:  # the fit itself will meet the budget too, and say so
        return 1.0
    return ALPHAS[int(np.argmin(errors))]


def _trial(
    estimator: Any, alpha: float, training: Data, held_out: Data, runner: Runner, seed: int
) -> float:
    """The summed error of a twin of the estimator that is trained from scratch."""
    twin = copy.copy(estimator)
    twin.set_params(alpha=alpha, early_stopping=False, callback=None, verbose=False)
    twin._choices = dict(estimator._choices)
    result = twin._train(training, runner, np.random.default_rng(seed))
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt  # there is no model of all the rows to keep yet
    if result.stop_reason in (StopReason.SHOT_BUDGET, StopReason.DEVICE_FAILURE):
        raise result.error
    with twin._numbering(held_out, None):
        inputs, targets, weights, *_ = twin._for_model(held_out, learn=False)
        expected = twin._expected_targets(twin._scores(inputs, runner))
    return float(weights @ np.square(expected - targets).sum(axis=1))
