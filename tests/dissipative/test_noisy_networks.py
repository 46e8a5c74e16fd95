from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.noise import op_eq, wires_in
from support.networks import assert_gradients_match_differences, gate_task, networks, pairs
from support.noise import MODELS, backends, damping, differences, overshoot

import pl_qnn as qnn

close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)


def shallow(widths, **options):
    return qnn.DissipativeNetwork(widths, perceptron="shallow", random_state=0, **options)


def step(net, X, Y, *loss, **options):
    value, gradients = qnn.value_and_grad(net, X, Y, *loss, **options)
    return np.concatenate([value, *gradients], axis=None)


@pytest.mark.conformance
@settings(max_examples=25)
@given(
    networks(max_width=2, max_layers=3),
    st.sampled_from(list(MODELS)),
    st.booleans(),
    st.sampled_from(
        [{}, {"overlap": "swap-test"}, {"mixed_states": "mixture"}, {"reset": "fresh"}]
    ),
)
@pytest.mark.filterwarnings("ignore:The noise_model matches no gate")
def test_random_networks_equal_their_circuits(net, name, mixed, options):
    X, Y = pairs(net, 1, mixed_inputs=mixed)
    ours, device = backends(MODELS[name], **options)
    close(net(X, device=ours), net(X, device=device))
    close(net.probabilities(X, device=ours), net.probabilities(X, device=device))
    close(net.fidelity(X, Y, device=ours), net.fidelity(X, Y, device=device))


@pytest.mark.parametrize("name", MODELS)
def test_gradients_follow_the_noisy_loss(name, rng):
    net, (X, Y) = shallow([1, 1]), gate_task(1, 1, seed=0)
    ours, device = backends(MODELS[name])
    found = step(net, X, Y, device=ours)
    close(found, step(net, X, Y, device=device))
    loss = lambda angles: 1 - net.with_parameters([angles]).fidelity(X, Y, device=ours)[0]  # noqa: E731
    close(found[1:], differences(loss, net.parameters[0]))


@pytest.mark.parametrize(
    ("name", "loss"), [("angle", "infidelity"), ("crosstalk", "hilbert_schmidt")]
)
def test_shortcuts_mixed_states_and_many_samples(name, loss, rng):
    net = shallow([1, 2, 1, 1], shortcuts=[(0, 2, 0.3)])
    X, Y = pairs(net, 6, mixed_inputs=True, mixed_targets=True)
    swept = qnn.Backend(None, noise_model=MODELS[name])
    evaluate = partial(qnn.value_and_grad, X=X, Y=Y, loss=loss, device=swept)
    assert_gradients_match_differences(net, evaluate(net)[1], lambda model: evaluate(model)[0], rng)


def test_shifts_agree_with_the_sweep_where_a_perceptron_sits_on_several_wires():
    net = shallow([1, 1, 1], shortcuts=[(0, 1, 0.3)])
    X, Y = pairs(net, 2, mixed_targets=True)
    noise = qml.NoiseModel({op_eq(qml.IsingXX) & wires_in([0, 1]): overshoot})
    shifts = qnn.Backend(None, noise_model=noise, gradient="parameter-shift")
    run = partial(step, net, X, Y, "hilbert_schmidt")
    close(run(device=shifts), run(device=qnn.Backend(None, noise_model=noise)))


@pytest.mark.parametrize("gate", [qml.QubitUnitary, qnn.templates.Perceptron])
def test_a_dense_perceptron_that_stays_whole_has_its_exact_gradient(gate, rng):
    net = qnn.DissipativeNetwork([3, 1, 2], random_state=0)
    X, Y = pairs(net, 3)
    ours, _ = backends(qml.NoiseModel({op_eq(gate): damping}))
    evaluate = partial(qnn.value_and_grad, X=X, Y=Y, device=ours)
    assert_gradients_match_differences(net, evaluate(net)[1], lambda model: evaluate(model)[0], rng)


@pytest.mark.parametrize("name", ["cnot", "wires"])
@pytest.mark.filterwarnings("ignore:The noise_model breaks dense")
def test_dense_gradients_equal_the_devices(name):
    net, (X, Y) = qnn.DissipativeNetwork([1, 1], random_state=0), gate_task(1, 1, seed=0)
    ours, device = backends(MODELS[name])
    close(step(net, X, Y, device=ours), step(net, X, Y, device=device))


def test_a_dense_network_that_is_broken_up_learns():
    net, (X, Y) = qnn.DissipativeNetwork([1, 1], random_state=0), gate_task(4, 1, seed=0)
    weak = qml.NoiseModel(
        {op_eq(qml.CNOT): qml.noise.partial_wires(qml.DepolarizingChannel, 0.001)}
    )
    with pytest.warns(UserWarning, match="gradient is off"):
        trained = qnn.train(net, X, Y, device=backends(weak)[0], max_iter=30).model
    assert trained.fidelity(X, Y).min() > 0.999


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", ["cnot", "readout"])
def test_the_gradient_by_inputs_passes_their_noisy_preparation(name, mixed, rng):
    net, ours = shallow([1 if mixed else 2, 1]), backends(MODELS[name])[0]
    (state,), (other,) = (pairs(net, 1, seed, mixed_inputs=mixed)[0] for seed in (0, 1))
    cotangent = rng.normal(size=(1, 2))
    (found,) = net.vjp(state[None], output="probabilities", device=ours)[1](cotangent)[0]
    direction = other - state if mixed else other - np.vdot(state, other).real * state

    def cost(amount):
        return np.vdot(cotangent, net.probabilities([state + amount * direction], device=ours))

    close(np.vdot(found, direction).real, differences(cost, np.zeros(1))[0], atol=1e-9)


def test_resets_and_the_state_readout_are_noiseless():
    net, (X, _) = shallow([1, 1, 1]), gate_task(1, 1, seed=0)
    everywhere = qml.NoiseModel(
        {wires_in(range(3)): qml.noise.partial_wires(qml.PhaseDamping, 0.1)}
    )
    with_readout = everywhere + MODELS["readout"]
    expected = net(X, device=qnn.Backend("default.mixed", noise_model=everywhere, reset="fresh"))
    for backend in backends(with_readout):
        close(net(X, device=backend), expected)


@pytest.mark.parametrize("options", [{}, {"mixed_states": "mixture"}])
def test_shortcuts_and_a_swap_test_on_mixed_inputs_equal_their_circuits(options):
    net = shallow([1, 1, 1], shortcuts=[(0, 1, 0.3)])
    X, Y = pairs(net, 1, mixed_inputs=True)
    ours, device = backends(MODELS["crosstalk"], overlap="swap-test", **options)
    close(net.fidelity(X, Y, device=ours), net.fidelity(X, Y, device=device))


def test_the_qnode_has_the_same_noise():
    net, (X, _) = shallow([1, 1, 1]), gate_task(1, 1, seed=0)
    ours, device = backends(MODELS["cnot"] + MODELS["readout"])
    close(net.qnode(device)(X[0]), net.probabilities(X[0], device=ours))


def test_shots_scatter_about_the_exact_values():
    net, (X, Y) = shallow([2, 2]), gate_task(3, 2, seed=0)
    run = partial(step, net, X, Y, device=backends(MODELS["cnot"])[0])
    assert 1e-5 < abs(run(shots=10**6, random_state=0) - run()).max() < 0.003


@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_a_model_that_matches_nothing_warns(device):
    backend = qnn.Backend(device, noise_model=qml.NoiseModel({op_eq(qml.Toffoli): damping}))
    with pytest.warns(UserWarning, match="matches no gate") as caught:
        qnn.train(shallow([1, 1]), *gate_task(1, 1, seed=0), device=backend, max_iter=1)
    assert len(caught) == 1


def test_too_wide_a_network_is_refused():
    with pytest.raises(MemoryError, match="24 qubits with noise"):
        shallow([12, 12]).probabilities(np.eye(1, 2**12), device=backends(MODELS["cnot"])[0])


@pytest.mark.parametrize("device", [None, "default.qutrit.mixed"])
def test_qutrits_are_refused(device):
    net, backend = (
        qnn.DissipativeNetwork([1, 1], levels=3),
        qnn.Backend(device, noise_model=MODELS["cnot"]),
    )
    for call in (partial(net, np.eye(3)), net.qnode):
        with pytest.raises(ValueError, match=r"noise_model acts on qubits.*qutrits"):
            call(device=backend)


@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_an_own_perceptron_that_skips_a_zero_angle_has_its_slope(device):
    def perceptron(weights, wires):
        qml.CRX(weights[0], wires)
        if weights[1] != 0:
            qml.RY(weights[1], wires[1])

    net = qnn.DissipativeNetwork([1, 1], perceptron=perceptron, weight_shape=2)
    X, Y, weights = *gate_task(1, 1, seed=0), np.array([0.7, 0.0])
    ours, backend = (qnn.Backend(d, noise_model=MODELS["cnot"]) for d in (None, device))
    expected = differences(lambda w: step(net.with_parameters([w]), X, Y, device=ours)[0], weights)
    close(step(net.with_parameters([weights]), X, Y, device=backend)[1:], expected, atol=1e-7)
