import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support.networks import (
    assert_gradients_match_differences,
    assert_same_arrays,
    networks,
    pairs,
    seeds,
    textbook_output,
)

import pl_qnn as qnn

qudit_networks = st.sampled_from([3, 4]).flatmap(lambda d: networks(2, 3, levels=d))


def qutrits(widths, **options):
    return qnn.DissipativeNetwork(widths, levels=3, random_state=0, **options)


@given(qudit_networks, st.booleans(), st.booleans(), st.sampled_from([2, 90]), seeds)
@settings(max_examples=15)
def test_outputs_and_gradients_follow_the_definition(net, mixed_inputs, mixed_targets, n, seed):
    X, Y = pairs(net, n, seed, mixed_inputs, mixed_targets)
    assert_same_arrays(net(X)[0], textbook_output(net, X[0]), 1e-12)
    value, gradients = qnn.value_and_grad(net, X, Y)
    assert value == pytest.approx(1 - qnn.fidelity(net(X), Y).mean(), abs=1e-10)
    rng = np.random.default_rng(seed)
    assert_gradients_match_differences(net, gradients, lambda m: 1 - m.fidelity(X, Y).mean(), rng)


def test_a_qudit_of_four_levels_is_a_pair_of_qubits():
    net = qnn.DissipativeNetwork([1, 1], levels=4, random_state=0)
    twin = qnn.DissipativeNetwork([2, 2], connections=[[([0, 1], [0, 1])]], unitaries=net.unitaries)
    X, Y = pairs(net, 3)
    options = {"optimizer": qnn.SteepestDescent(), "max_iter": 3}
    ours, theirs = (qnn.train(each, X, Y, **options).model for each in (net, twin))
    assert_same_arrays(ours.choi(), theirs.choi(), 1e-13)
    shifted = qnn.Backend(None, gradient="parameter-shift")
    measured, exact = (qnn.value_and_grad(net, X, Y, device=d)[1] for d in (shifted, None))
    assert_same_arrays(measured, exact, 1e-12)


def test_the_update_rule_scales_with_the_dimension_of_the_layer():
    net = qutrits([2, 1])
    X, Y = pairs(net, 3)
    (gradient,) = qnn.value_and_grad(net, X, Y)[1]
    moved = qnn.train(net, X, Y, optimizer=qnn.SteepestDescent(1.0, 0.1), max_iter=1).model
    assert_same_arrays(moved.parameters, [expm(-0.9 * gradient) @ net.parameters[0]], 1e-12)


def test_a_deep_network_learns_a_qutrit_gate_and_is_saved(tmp_path):
    X = qnn.random_states(30, 1, random_state=0, levels=3)
    Y = X @ qnn.random_unitary(1, 1, levels=3).T
    net = qnn.train(qutrits([1] * 12, init="identity"), X[:8], Y[:8], target_loss=1e-5).model
    assert net.fidelity(X[8:], Y[8:]).mean() > 0.999
    qnn.save(net, tmp_path / "net")
    assert_same_arrays(qnn.load(tmp_path / "net")(X), net(X))
    assert_same_arrays(net.with_parameters(net.parameters)(X), net(X))


@given(networks(2, 3, levels=3), seeds)
@settings(max_examples=10)
def test_the_qnodes_are_on_default_qutrit(net, seed):
    kets = pairs(net, 2, seed)[0]
    assert net.paths()[0][1].qnode().device.name.lower().count("qutrit")
    for inputs in (kets, kets[0]):
        mixed = sum(weight * path.qnode()(inputs) for weight, path in net.paths())
        assert_same_arrays(mixed, net.probabilities(inputs), 1e-10)


@pytest.mark.parametrize("name", ["default.qutrit", "default.qutrit.mixed"])
@pytest.mark.parametrize("mixed", [False, True])
def test_every_reading_on_a_qutrit_device(name, mixed):
    net = qutrits([1, 1], shortcuts=[(0, 1, 0.3)])
    X, Y = pairs(net, 2, mixed_inputs=mixed)
    assert_same_arrays(net(X, device=name), net(X), 1e-10)
    assert_same_arrays(net.probabilities(X, device=name), net.probabilities(X), 1e-10)
    for overlap in ("undo", "swap-test"):
        measured = net.fidelity(X, Y, device=qnn.Backend(name, overlap=overlap))
        assert_same_arrays(measured, net.fidelity(X, Y), 1e-10)


def test_gradients_on_a_qutrit_device(rng):
    net, slopes = qutrits([1, 1]), rng.normal(size=(1, 3))
    X = pairs(net, 1)[0]
    (d_X, gradients), (exact_d_X, exact) = (
        net.vjp(X, output="probabilities", device=device)[1](slopes)
        for device in ("default.qutrit", None)
    )
    assert_same_arrays([d_X, *gradients], [exact_d_X, *exact], 1e-10)


def test_the_layer_template_takes_qutrits():
    net = qutrits([1, 2])

    @qml.qnode(qml.device("default.qutrit", wires=3))
    def circuit():
        qnn.templates.DissipativeLayer(net.unitaries[0], [0], [1, 2])
        return qml.probs(wires=[1, 2])

    assert_same_arrays(circuit(), net.probabilities([1, 0, 0]), 1e-12)


def test_what_cannot_work_is_refused_by_name():
    net, ket = qutrits([1, 1]), [1, 0, 0]
    with pytest.raises(ValueError, match=r"OpenQASM.*levels=3"):
        net.to_openqasm()
    for call in (net.qnode, lambda device: net.probabilities(ket, device=device)):
        with pytest.raises(ValueError, match=r"lightning\.qubit"):
            call("lightning.qubit")
    with pytest.raises(ValueError, match=r"default\.qutrit"):
        qnn.DissipativeNetwork([1, 1]).qnode("default.qutrit")
    with pytest.raises(ValueError, match="levels"):
        qnn.DissipativeNetwork([1, 1], levels=4).qnode()
    with pytest.raises(ValueError, match=r"\(n, 3\).*1 qutrit"):
        net([1, 0])
    with pytest.raises(ValueError, match="dimension of the states, 3; got 2"):
        qnn.fidelity(ket, [1, 0])
