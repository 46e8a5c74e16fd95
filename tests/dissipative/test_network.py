import pickle

import numpy as np
import pytest
from hypothesis import given
from support.networks import assert_same_arrays, networks, pairs

import pl_qnn as qnn


@given(networks() | networks(max_width=2, levels=3))
def test_repr_and_pickle_rebuild_the_network(net):
    rebuilt = eval(repr(net), vars(qnn)).with_parameters(net.parameters)
    X = pairs(net, 1)[0]
    for twin in (rebuilt, pickle.loads(pickle.dumps(net))):
        assert_same_arrays(twin(X), net(X))


def test_a_network_is_immutable():
    given = qnn.random_unitary(2, random_state=0)
    net = qnn.DissipativeNetwork([1, 1], unitaries=[[given]])
    before = net([1, 0])
    given[:] = 0
    net.parameters.clear()
    with pytest.raises(ValueError, match="read-only"):
        net.unitaries[0][0][0, 0] = 1
    with pytest.raises(AttributeError):
        net.widths = (2, 2)
    np.testing.assert_array_equal(net([1, 0]), before)


def test_single_precision_unitaries_are_repaired():
    rounded = qnn.random_unitary(2, random_state=0).astype(np.complex64)
    (matrix,) = qnn.DissipativeNetwork([1, 1], unitaries=[[rounded]]).parameters
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(4), atol=1e-14)


@pytest.mark.parametrize(
    ("widths", "options", "message"),
    [
        ([2], {}, "an input and an output layer"),
        (3, {}, "list of qubit counts"),
        ([2, 0], {}, r"widths\[1\] must be at least 1"),
        ([2, 1.5], {}, r"widths\[1\] must be an integer"),
        ([1, 1], {"perceptron": "deep"}, "'dense', 'shallow'"),
        ([1, 1], {"connections": []}, "1 entries"),
        ([1, 1], {"connections": [[([1], [0])]]}, r"inputs of connections\[0\]\[0\].*0 to 0"),
        ([2, 1], {"connections": [[([0, 0], [0])]]}, "different qubits"),
        ([1, 1], {"connections": [[([0], [])]]}, "at least one output"),
        ([1, 1], {"shortcuts": "all"}, "'hidden'"),
        ([1, 1], {"shortcuts": (0, 1)}, r"shortcuts\[0\] must be \(source, target\)"),
        ([1, 1], {"shortcuts": [(1, 1)]}, "forwards"),
        ([1, 1], {"shortcuts": [(0, 1, 1.5)]}, "between 0 and 1"),
        ([1, 1, 1], {"shortcuts": [(0, 2), (1, 2)]}, "second shortcut into layer 2"),
        ([1, 2], {"unitaries": [[np.eye(4)]]}, r"\[2\] matrices"),
        ([1, 1], {"unitaries": [[np.eye(2)]]}, r"shape \(4, 4\)"),
        ([1, 1], {"unitaries": [[np.ones((4, 4))]]}, r"unitaries\[0\]\[0\] must be unitary"),
        ([1, 1], {"init": "identiy"}, "Did you mean 'identity'"),
        ([1, 1], {"init": "identity", "unitaries": [[np.eye(4)]]}, "either unitaries or init"),
        ([1, 1], {"levels": 1}, "levels must be at least 2"),
        ([1, 1], {"levels": 3, "perceptron": "shallow"}, "levels=3 needs dense"),
        ([1, 1], {"levels": 3, "unitaries": [[np.eye(4)]]}, r"shape \(9, 9\)"),
        ([1, 1], {"random_state": "seed"}, "random_state"),
        ([20, 20], {}, r"20-20 network would need [\d.]+ PB"),
    ],
)
def test_bad_architectures_are_refused(widths, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.DissipativeNetwork(widths, **options)


def test_other_parameters_must_fit():
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow")
    with pytest.raises(ValueError, match="list of 1 arrays; got 2"):
        net.with_parameters([np.zeros(9)] * 2)
    with pytest.raises(ValueError, match=r"arrays\[0\] must have shape \(9,\)"):
        net.with_parameters([np.zeros(8)])


def test_states_too_large_to_simulate_are_refused():
    net = qnn.DissipativeNetwork([1, 40, 1], perceptron="shallow")
    for device in (None, "lightning.qubit"):
        with pytest.raises(ValueError, match="would need"):
            net.probabilities([1, 0], device=device)
