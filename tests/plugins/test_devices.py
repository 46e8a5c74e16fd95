from functools import partial

import numpy as np
import pennylane as qml
import pytest
from support.networks import assert_same_arrays, pairs

import pl_qnn as qnn

pytestmark = pytest.mark.plugins

SHOTS = 2000
NETWORKS = {
    "dense": qnn.DissipativeNetwork([2, 1, 2], random_state=0),
    "shallow": qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=1),
    "shortcuts": qnn.DissipativeNetwork([1, 2, 2], shortcuts=[(0, 1), (0, 2, 0.3)], random_state=2),
}
STACK = qnn.QDNN(
    [
        qnn.QuantumLayer(3, 4, depth=1, observables="XYZ", random_state=0),
        qnn.Dense(9, 2, random_state=1),
        qnn.QuantumLayer(2, 2, depth=0, random_state=2),
    ]
)
ROWS = np.random.default_rng(0).uniform(-2, 2, (2, 4))
each_network = pytest.mark.parametrize("net", NETWORKS.values(), ids=NETWORKS)


def assert_within_five_errors(found, expected, variance):
    assert found.shape == expected.shape
    assert (abs(found - expected) <= 5 * np.sqrt(variance / SHOTS)).all()


@each_network
def test_exact_networks(exact_device, net):
    X, Y = pairs(net, 2)
    mixed = pairs(net, 1, mixed_inputs=True)[0]
    assert_same_arrays(net(X, device=exact_device), net(X), 1e-8)
    assert_same_arrays(net.probabilities(X, device=exact_device), net.probabilities(X), 1e-8)
    assert_same_arrays(
        net.probabilities(mixed, device=exact_device), net.probabilities(mixed), 1e-8
    )
    assert_same_arrays(net.fidelity(X, Y, device=exact_device), net.fidelity(X, Y), 1e-8)
    by_paths = sum(weight * path.qnode(exact_device)(X[0]) for weight, path in net.paths())
    assert_same_arrays(by_paths, net.probabilities(X[0]), 1e-8)


@each_network
def test_sampled_networks(sampling_device, net):
    X, Y = pairs(net, 2)
    options = {"device": sampling_device, "shots": SHOTS, "random_state": 0}
    exact = net.probabilities(X)
    assert_within_five_errors(net.probabilities(X, **options), exact, exact * (1 - exact))
    exact = net.fidelity(X, Y)
    assert_within_five_errors(net.fidelity(X, Y, **options), exact, exact * (1 - exact))


def test_the_swap_test_and_mixed_states(sampling_device):
    net = qnn.DissipativeNetwork([1, 1], random_state=0)
    X, Y = pairs(net, 2, mixed_inputs=True)
    options = {"shots": SHOTS, "random_state": 0}
    found = net.fidelity(X, Y, device=qnn.Backend(sampling_device, overlap="swap-test"), **options)
    assert_within_five_errors(found, net.fidelity(X, Y), 1 - net.fidelity(X, Y) ** 2)


def test_exact_qdnn(exact_device):
    assert_same_arrays(STACK(ROWS, device=exact_device), STACK(ROWS), 1e-8)


def test_sampled_qdnn(sampling_device):
    layer = qnn.QDNN(
        [qnn.QuantumLayer(3, 4, depth=1, observables="XYZ", bias=False, random_state=0)]
    )
    found = layer(ROWS, device=sampling_device, shots=SHOTS, random_state=0)
    assert_within_five_errors(found, layer(ROWS), 1 - layer(ROWS) ** 2)


@pytest.mark.parametrize("family", ["dense", "shallow", "qdnn"])
def test_the_shift_rule_is_exact(exact_device, family):
    if family == "qdnn":
        model, (X, Y) = STACK, (ROWS[:1], np.ones((1, 2)))
    else:
        model = qnn.DissipativeNetwork(
            [1, 1], perceptron=family, shortcuts=[(0, 1)], random_state=0
        )
        X, Y = pairs(model, 1)
    backend = qnn.Backend(exact_device, gradient="parameter-shift")
    measured = qnn.value_and_grad(model, X, Y, device=backend)[1]
    assert_same_arrays(measured, qnn.value_and_grad(model, X, Y)[1], 1e-8)


@pytest.mark.parametrize("family", ["dissipative", "qdnn"])
def test_a_step_from_shots_lowers_the_true_loss(sampling_device, family):
    if family == "qdnn":
        model = qnn.QDNN([qnn.QuantumLayer(2, 2, depth=0, random_state=0)])
        X, Y = ROWS[:1, :2], np.ones((1, 2))
    else:
        model = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
        X, Y = pairs(model, 1)
    options = {"device": sampling_device, "shots": SHOTS, "random_state": 0}
    result = qnn.train(model, X, Y, optimizer=qnn.SteepestDescent(2), max_iter=1, **options)
    assert qnn.value_and_grad(result.model, X, Y)[0] < qnn.value_and_grad(model, X, Y)[0]


def test_random_state_repeats_the_samples(name):
    if name in ("qiskit.remote", "braket.local.qubit"):
        pytest.skip("it takes no seed")
    net = NETWORKS["shortcuts"]
    X = pairs(net, 2)[0]
    for run in (lambda **kw: net.probabilities(X, **kw), lambda **kw: STACK(ROWS, **kw)):
        first, again, other = (run(device=name, shots=100, random_state=s) for s in (1, 1, 2))
        np.testing.assert_array_equal(first, again)
        assert not np.array_equal(first, other)


def test_a_device_that_needs_shots_says_so(name, sampling_device):
    if not name.startswith("qiskit"):
        pytest.skip("it has an exact mode")
    for run in (
        lambda **kw: NETWORKS["dense"].probabilities([1, 0, 0, 0], **kw),
        lambda **kw: STACK(ROWS, **kw),
    ):
        with pytest.raises(ValueError, match="pass shots"):
            run(device=sampling_device)


def test_amplitudes_are_prepared_with_shots(sampling_device):
    encoder = partial(qml.AmplitudeEmbedding, normalize=True)
    layer = qnn.QuantumLayer(2, 4, encoder=encoder, depth=1, bias=False, random_state=0)
    found = layer(ROWS, device=sampling_device, shots=SHOTS, random_state=0)
    assert_within_five_errors(found, layer(ROWS), 1 - layer(ROWS) ** 2)


def test_a_qnode_with_shots(sampling_device):
    net = NETWORKS["dense"]
    ket = pairs(net, 1)[0][0]
    found = np.ravel(net.qnode(sampling_device, shots=SHOTS, random_state=0)(ket))
    exact = net.probabilities(ket)
    assert_within_five_errors(found, exact, exact * (1 - exact))


def test_mitigation_leaves_a_device_without_noise_unbiased(sampling_device):
    net = qnn.DissipativeNetwork([1, 1, 1], perceptron="shallow", random_state=0)
    X = pairs(net, 1)[0]
    backend = qnn.Backend(sampling_device, mitigation=["readout", "zne"])
    found = net.probabilities(X, device=backend, shots=SHOTS, random_state=0)
    exact = net.probabilities(X)
    assert_within_five_errors(found, exact, (15**2 + 10**2 + 3**2) / 8**2 * exact * (1 - exact))


def pool(weights, wires):
    qml.IsingXX(weights[0], wires[1:])
    first, second = qml.measure(1, reset=True), qml.measure(2)
    qml.cond(first, qml.RY, qml.RX)(weights[1], 0)
    qml.cond(first & ~second, qml.RY)(weights[0], 1)


@pytest.mark.parametrize("observables", ["Z", qml.probs([2, 0])], ids=["Z", "probabilities"])
def test_a_layer_that_measures(sampling_device, observables):
    options = {"weight_shape": 2, "observables": observables, "random_state": 0}
    layer, row = qnn.QuantumLayer(3, 3, ansatz=pool, **options), [[0.4, 1.2, -0.9]]
    sampled = {"device": sampling_device, "shots": 4000}
    found, pull_back = layer.vjp(row, **sampled)
    expected, exact = layer.vjp(row)
    np.testing.assert_allclose(found, expected, atol=0.08)
    seed = np.eye(1, layer.n_outputs)
    np.testing.assert_allclose(pull_back(seed)[1][0], exact(seed)[1][0], atol=0.12)
