import warnings

import numpy as np
import pytest
from support.networks import assert_same_arrays, density, gate_task, pairs

import pl_qnn as qnn

CROSSED = [[([0], [1]), ([1], [0])]] * 2
# Only the last two hidden qubits lead to the output, and each is written twice.
NARROWING = [[([0, 1], [0, 1, 2]), ([1, 0], [2, 1])], [([1], [0]), ([2], [1])]]


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
@pytest.mark.parametrize(
    ("widths", "options"),
    [
        ([2, 3, 4, 2], {}),
        ([2, 3, 3, 2], {"shortcuts": [(0, 2), (1, 3, 0.3)]}),
        ([2, 2, 2], {"connections": CROSSED}),
        ([2, 3, 2], {"connections": NARROWING}),
    ],
)
def test_the_identity_start_passes_its_input_on(monkeypatch, perceptron, widths, options):
    monkeypatch.setattr("pl_qnn.dissipative._start._SPREAD", 0.0)
    net = qnn.DissipativeNetwork(widths, perceptron=perceptron, init="identity", **options)
    ket = np.kron(*qnn.random_states(2, 1, random_state=0))
    assert len(net.kraus()) == 1  # a unitary channel
    if options.get("connections") is not NARROWING:  # there the two qubits may change places
        assert_same_arrays(net(ket), density(ket), 1e-12)


def test_a_bottleneck_keeps_the_first_qubits(monkeypatch):
    monkeypatch.setattr("pl_qnn.dissipative._start._SPREAD", 0.0)
    net = qnn.DissipativeNetwork([2, 1, 2], init="identity", levels=3)
    first, second = qnn.random_states(2, 1, random_state=0, levels=3)
    assert_same_arrays(net(np.kron(first, second)), density(np.kron(first, [1, 0, 0])), 1e-12)


@pytest.mark.parametrize("n_layers", [2, 101])
@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
def test_the_start_stays_as_near_at_any_depth(n_layers, perceptron):
    net, same, other = (
        qnn.DissipativeNetwork(
            [2] * n_layers, perceptron=perceptron, init="identity", random_state=s
        )
        for s in (0, 0, 1)
    )
    X = pairs(net, 20)[0]
    assert 0.6 < net.fidelity(X, X).mean() < 0.99
    assert_same_arrays(net.parameters, same.parameters)
    assert not np.allclose(net.parameters[0], other.parameters[0])


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
def test_the_advice_of_the_stall_warning_works(perceptron):
    X, Y = gate_task(60, 2, seed=0)

    def fidelity(init):
        net = qnn.DissipativeNetwork([2] * 21, perceptron=perceptron, init=init, random_state=1)
        result = qnn.train(net, X[:12], Y[:12], max_iter=60)
        return result.model.fidelity(X[12:], Y[12:]).mean()

    with pytest.warns(UserWarning, match='init="identity"'):
        assert fidelity("random") < 0.4
    with warnings.catch_warnings(action="error"):
        assert fidelity("identity") > 0.999


@pytest.mark.parametrize(
    ("n_layers", "init", "constant"),
    [(3, "random", False), (21, "identity", False), (21, "random", True)],
)
def test_other_runs_get_no_stall_warning(n_layers, init, constant):
    net = qnn.DissipativeNetwork([2] * n_layers, init=init, random_state=0)
    X, Y = pairs(net, 50)  # there is nothing to learn from unrelated states
    with warnings.catch_warnings(action="error"):
        result = qnn.train(net, X, Y[[0] * 50] if constant else Y, max_iter=20)
    assert (result.losses[-1] < 0.01) == constant
