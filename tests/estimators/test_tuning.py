"""A fitted estimator that goes on with the simulator's slopes gets defaults that suit a chip."""

import copy

import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn


@pytest.fixture(scope="module")
def fitted():
    X = np.random.default_rng(0).normal(size=(40, 2))
    regressor = qnn.QDNNRegressor(architecture="quantum", n_qubits=1, depth=1, random_state=0)
    backend = qnn.Backend(None, gradient="simulator")
    return regressor.fit(X, X[:, 0]).set_params(warm_start=True, device=backend, shots=100), X


def tuned(fitted, **options):
    regressor, X = fitted
    return copy.deepcopy(regressor).set_params(**options).fit(X, X[:, 0])


@pytest.mark.filterwarnings("error")
def test_the_defaults_are_thirty_small_steps_on_sixteen_rows(fitted):
    spelled_out = tuned(fitted, max_iter=30, batch_size=16, optimizer=qnn.Adam(0.01))
    assert tuned(fitted).loss_curve_ == spelled_out.loss_curve_
    assert spelled_out.n_iter_ == fitted[0].n_iter_ + 30


@pytest.mark.parametrize("option", [{"batch_size": 8}, {"optimizer": qnn.Adam(0.1)}], ids=str)
def test_settings_are_obeyed(fitted, option):
    own, default = tuned(fitted, max_iter=2, **option), tuned(fitted, max_iter=2)
    assert own.n_iter_ == fitted[0].n_iter_ + 2
    assert own.loss_curve_[-1] != default.loss_curve_[-1]


def test_an_optimizer_that_needs_all_rows_gets_them(fitted):
    exact = tuned(fitted, optimizer=qnn.LBFGS(), shots=None, max_iter=2)
    assert exact.loss_curve_[-1] <= fitted[0].loss_curve_[-1] + 1e-9


def test_a_step_is_sixteen_circuits(fitted):
    device, totals = qml.device("default.qubit", seed=0), []
    for max_iter in (1, 2):
        with qml.Tracker(device) as tracker:
            tuned(fitted, device=qnn.Backend(device, gradient="simulator"), max_iter=max_iter)
        totals.append(tracker.totals["executions"])
    assert totals[1] - totals[0] == 16
