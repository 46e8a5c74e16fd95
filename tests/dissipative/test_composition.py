import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import assert_same_arrays, networks, pairs, seeds, textbook_states

import pl_qnn as qnn

Network = qnn.DissipativeNetwork
any_networks = networks() | networks(max_width=2, levels=3)


@given(any_networks, st.booleans())
def test_layer_states_follow_the_definition(net, mixed):
    X = pairs(net, 2, mixed_inputs=mixed)[0]
    assert_same_arrays(
        [layer[1] for layer in net.layer_states(X)], textbook_states(net, X[1]), 1e-12
    )


def test_layer_states_of_one_ket_have_no_sample_axis():
    shapes = [state.shape for state in Network([1, 5, 1]).layer_states([1, 0])]
    assert shapes == [(2, 2), (32, 32), (2, 2)]


@given(any_networks, st.data())
def test_parts_map_layer_to_layer_and_join_to_the_whole(net, data):
    X, last = pairs(net, 2)[0], len(net.widths) - 1
    start = data.draw(st.integers(0, last - 1))
    stop = data.draw(st.integers(start + 1, last))
    if any(source < cut < target for source, target, _ in net.shortcuts for cut in (start, stop)):
        with pytest.raises(ValueError, match="through the shortcut"):
            net.part(start, stop)
        return
    states = net.layer_states(X)
    part = pickle.loads(pickle.dumps(net.part(start, stop)))
    assert_same_arrays(part(states[start]), states[stop], 1e-12)
    whole = net.part(0, start).then(part) if start else part
    whole = whole.then(net.part(stop, last)) if stop < last else whole
    assert repr(whole) == repr(net)
    assert_same_arrays([whole(X), *whole.parameters], [net(X), *net.parameters])


@pytest.mark.parametrize("first_type", ["dense", "shallow"])
@pytest.mark.parametrize("second_type", ["dense", "shallow"])
def test_then_is_one_network_after_the_other(first_type, second_type, tmp_path):
    first = Network([1, 2], perceptron=first_type, shortcuts=[(0, 1)], random_state=0)
    second = Network([2, 1, 1], perceptron=second_type, shortcuts=[(0, 2, 0.2)], random_state=1)
    qnn.save(first.then(second), tmp_path / "net")
    joined, X = qnn.load(tmp_path / "net"), pairs(first, 2)[0]
    assert joined.perceptron == (first_type if first_type == second_type else "dense")
    for device in (None, "default.mixed"):
        assert_same_arrays(joined(X, device=device), second(first(X)), 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: net.part(1, 1), "0 <= start < stop <= 2"),
        (lambda net: net.part(0, 3), "0 <= start < stop <= 2"),
        (lambda net: net.part(-1, 2), "start must be at least 0"),
        (lambda net: net.then(Network([2, 1])), "the 1 qubit that .* takes 2 qubits"),
        (lambda net: net.then(Network([1, 1], levels=3)), "takes 1 qutrit"),
        (lambda net: net.then(np.eye(2)), "must be a DissipativeNetwork"),
    ],
)
def test_bad_cuts_and_joins_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(Network([1, 2, 1]))


@given(
    st.sampled_from([(2, 2), (4, 2), (2, 8), (4, 4), (3, 3), (9, 3), (6, 6)]),
    st.integers(1, 40),
    seeds,
)
def test_from_kraus_is_exactly_the_channel(sizes, count, seed):
    (d, size), rng = sizes, np.random.default_rng(seed)
    count = max(count, d // size)
    isometry = np.linalg.qr(rng.normal(size=(count * size, d, 2)) @ [1, 1j])[0]
    kraus = isometry.reshape(count, size, d)
    net = Network.from_kraus(kraus)
    X = pairs(net, 2, seed, mixed_inputs=True)[0]
    assert_same_arrays(net(X), sum(k @ X @ k.conj().T for k in kraus), 1e-12)
    assert len(net.widths) == (2 if count <= d else 3)
    assert len(net.kraus()) == min(count, d * size)


def test_from_kraus_takes_pennylanes_channels_and_runs_as_a_circuit():
    channel = qml.DepolarizingChannel(0.3, wires=0)
    net = Network.from_kraus([*np.round(channel.kraus_matrices(), 5), np.zeros((2, 2))])
    assert net.qnode()([1, 0]) == pytest.approx([0.8, 0.2], abs=1e-5)
    assert Network.from_kraus([np.eye(4)], levels=4).widths == (1, 1)


@pytest.mark.parametrize(
    ("operators", "options", "message"),
    [
        ([np.eye(2), np.eye(2)], {}, "sum of K† K is the identity; it is 1 away"),
        ([np.diag([1, 0.5])], {}, "Kraus operators of a channel"),
        (np.eye(4) / 4, {}, "One matrix is read as a gate"),
        ([], {}, r"shape \(k, d_out, d_in\)"),
        ([np.eye(2), np.eye(4)], {}, "one shape"),
        ([np.eye(3, 2)], {}, "powers of one number of levels"),
        ([np.eye(3)], {"levels": 2}, "powers of levels = 2"),
    ],
)
def test_what_is_no_channel_is_refused(operators, options, message):
    with pytest.raises(ValueError, match=message):
        Network.from_kraus(operators, **options)
