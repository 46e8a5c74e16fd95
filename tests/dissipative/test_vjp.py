import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import (
    assert_gradients_match_differences,
    assert_same_arrays,
    density,
    networks,
    pairs,
    seeds,
    textbook_output,
)

import pl_qnn as qnn
from pl_qnn.backends._runner import Runner


def vjp(net, X, reads, device=None, shots=None):
    return net._vjp(X, net.parameters, Runner(device, shots, 0), reads)


def random_like(array, rng):
    real, imaginary = rng.normal(size=(2, *array.shape))
    return real + 1j * imaginary if array.dtype == complex else real


def check_against_the_definition(net, mixed, reads, rng):
    X = pairs(net, 2, mixed_inputs=mixed)[0]
    outputs, pull_back = vjp(net, X, reads)
    slopes = random_like(outputs, rng)
    pull_back(random_like(outputs, rng), True)  # an earlier call must leave no trace
    d_X, gradients = pull_back(slopes, True)

    def cost(states):
        read = states if reads == "states" else np.einsum("nii->ni", states)
        return np.vdot(slopes, read).real

    assert_gradients_match_differences(net, gradients, lambda model: cost(model(X)), rng)
    # A central difference is exact for a map that is linear or quadratic, and leaves the states.
    direction = random_like(X, rng)
    ahead, behind = (
        cost(np.array([textbook_output(net, density(x)) for x in X + sign * direction]))
        for sign in (1, -1)
    )
    assert np.vdot(d_X, direction).real == pytest.approx((ahead - behind) / 2, abs=1e-10)


@given(
    networks() | networks(max_width=2, levels=3),
    st.booleans(),
    st.sampled_from(["states", "vectors"]),
    seeds,
)
def test_gradients_by_inputs_and_parameters(net, mixed, reads, seed):
    check_against_the_definition(net, mixed, reads, np.random.default_rng(seed))


@pytest.mark.parametrize("mixed", [False, True])
def test_gradients_through_wide_layers(mixed, rng):
    net = qnn.DissipativeNetwork([4, 4, 1], shortcuts=[(0, 2)], random_state=0)
    check_against_the_definition(net, mixed, "states", rng)


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
@pytest.mark.parametrize("reads", ["states", "vectors"])
@pytest.mark.parametrize(("perceptron", "mixed"), [("dense", False), ("shallow", True)])
def test_measurements_give_the_same_gradients(device, reads, perceptron, mixed, rng):
    net = qnn.DissipativeNetwork([2, 1], perceptron=perceptron, random_state=0)
    X = pairs(net, 1, mixed_inputs=mixed)[0]
    outputs, exact = vjp(net, X, reads)
    measured, pull_back = vjp(net, X, reads, qnn.Backend(device, gradient="parameter-shift"))
    assert_same_arrays(measured, outputs, 1e-10)
    for with_inputs in (False, True):
        slopes = random_like(outputs, rng)
        d_X, gradients = pull_back(slopes, with_inputs)
        assert_same_arrays(gradients, exact(slopes, False)[1], 1e-10)
    assert_same_arrays(d_X, exact(slopes, True)[0], 1e-10)


def test_real_kets_give_the_probabilities_and_gradients_of_complex_ones(rng):
    net, X = qnn.DissipativeNetwork([3, 2], random_state=0), rng.normal(size=(5, 8)) + 0j
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    (real, pull_back), (turned, turned_back) = (vjp(net, z * X, "vectors") for z in (1, 1j))
    assert_same_arrays([real, turned], [net.probabilities(X)] * 2, 1e-14)
    (d_X, gradients), (d_turned, expected) = (f(real**2, True) for f in (pull_back, turned_back))
    assert_same_arrays([1j * d_X, *gradients], [d_turned, *expected], 1e-13)


def test_sampled_gradients_are_close(rng):
    net = qnn.DissipativeNetwork([1, 2], random_state=0)
    X, slopes = pairs(net, 2)[0], rng.normal(size=(2, 4))
    d_X, gradients = vjp(net, X, "vectors", shots=10**6)[1](slopes, True)
    exact_d_X, exact = vjp(net, X, "vectors")[1](slopes, True)
    assert 0 < abs(d_X - exact_d_X).max() < 0.01
    assert_same_arrays(gradients, exact, 0.01)


def test_a_gradient_is_one_submission_and_is_paid_for_once():
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
    device = qml.device("default.qubit", wires=5, seed=0)
    X, Y = pairs(net, 1)
    with qml.Tracker(device) as tracker:
        _, pull_back = vjp(net, X, "vectors", device, shots=10)
        for slopes in np.eye(2):
            pull_back(slopes[None], True)
    assert (tracker.totals["batches"], tracker.totals["executions"]) == (2, 1 + 4 + 18)
    with qml.Tracker(device) as tracker:
        qnn.value_and_grad(net, X, Y, "hilbert_schmidt", device=device, shots=10)
    assert tracker.totals["batches"] == 2
