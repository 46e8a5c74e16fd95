from functools import partial

import numpy as np
import pytest
from sklearn.base import is_classifier

import pl_qnn as qnn

CLASSIFIERS = [
    qnn.QDNNClassifier,
    partial(qnn.QDNNClassifier, architecture="quantum"),
    qnn.DissipativeClassifier,
]
REGRESSORS = [
    qnn.QDNNRegressor,
    partial(qnn.QDNNRegressor, architecture="quantum"),
    qnn.DissipativeRegressor,
]


def _name(kind):
    return f"quantum-{kind.func.__name__}" if isinstance(kind, partial) else kind.__name__


def _each(kinds):
    @pytest.fixture(params=kinds, ids=_name)
    def fixture(request):
        return request.param(random_state=0)

    return fixture


classifier = _each(CLASSIFIERS)
regressor = _each(REGRESSORS)
tabular = _each(CLASSIFIERS + REGRESSORS)
estimator = _each([*CLASSIFIERS, *REGRESSORS, qnn.ChannelLearner])


@pytest.fixture
def task():
    """A function from an estimator to a small, easy ``(X, y)`` of its kind."""

    def make(estimator, n=30):
        if isinstance(estimator, qnn.ChannelLearner):
            states = qnn.random_states(n, 1, random_state=1)
            return states, states @ qnn.random_unitary(1, random_state=2).T
        X = np.random.default_rng(1).normal(size=(n, 2))
        y = X @ [1.0, -0.5]
        return X, np.where(y > np.median(y), "high", "low") if is_classifier(estimator) else y

    return make


@pytest.fixture
def outputs():
    """A function that gives an estimator's most detailed prediction."""
    return lambda estimator, X: getattr(estimator, "predict_proba", estimator.predict)(X)
