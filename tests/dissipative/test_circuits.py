import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.networks import assert_same_arrays, gate_task, networks, pairs, run_openqasm, seeds

import pl_qnn as qnn
from pl_qnn.training._losses import SQUARED_ERROR

SIMULATORS = ["lightning.qubit", "default.qubit", "default.mixed"]


@given(networks(), st.sampled_from(SIMULATORS), seeds)
@settings(max_examples=40)
def test_the_qnodes_of_the_paths_mix_to_the_simulation(net, device, seed):
    ket = pairs(net, 1, seed)[0][0]
    mixed = sum(weight * path.qnode(device)(ket) for weight, path in net.paths())
    np.testing.assert_allclose(mixed, net.probabilities(ket), atol=1e-10)


def first_wire_only(weights, wires):
    qml.RY(weights[0], wires[0])


@pytest.mark.parametrize(
    "options",
    [
        {"perceptron": "shallow", "connections": [[([], [0])]] * 3},
        {"perceptron": first_wire_only, "weight_shape": 1},
    ],
)
def test_a_perceptron_may_leave_a_wire_without_a_gate(options):
    net, ket = qnn.DissipativeNetwork([1] * 4, random_state=0, **options), [0.6, 0.8]
    expected = net.probabilities(ket)
    np.testing.assert_allclose(net.qnode("default.qubit")(ket), expected, atol=1e-10)
    np.testing.assert_allclose(net.probabilities(ket, device="default.qubit"), expected, atol=1e-10)


@pytest.mark.parametrize("name", SIMULATORS)
def test_resets_keep_the_circuit_as_wide_as_two_layers(name):
    net = qnn.DissipativeNetwork([1, 2, 2, 1], random_state=0)
    qnode = net.qnode(qml.device(name, wires=4, seed=0))
    kets = pairs(net, 3)[0]
    assert isinstance(qnode, qml.QNode)
    np.testing.assert_allclose(qnode(kets[0]), net.probabilities(kets[0]), atol=1e-10)
    np.testing.assert_allclose(qnode(kets), net.probabilities(kets), atol=1e-10)
    np.testing.assert_allclose(qnode([0.7071, 0.7071]), net.probabilities([0.7071] * 2), atol=1e-10)
    assert "Perceptron" in qml.draw(qnode)(kets[0])


@given(networks(max_width=2, max_layers=3), st.sampled_from(SIMULATORS), st.booleans(), seeds)
def test_every_reading_on_an_exact_device(net, device, mixed, seed):
    X, Y = pairs(net, 2, seed, mixed_inputs=mixed)
    mixed_targets = pairs(net, 2, seed, mixed_targets=True)[1]
    assert_same_arrays(net(X, device=device), net(X), 1e-10)
    assert_same_arrays(net.probabilities(X, device=device), net.probabilities(X), 1e-10)
    assert_same_arrays(net.fidelity(X, Y, device=device), net.fidelity(X, Y), 1e-10)
    if not mixed:
        assert_same_arrays(
            net.fidelity(X, mixed_targets, device=device), net.fidelity(X, mixed_targets), 1e-7
        )


@pytest.mark.parametrize(
    "options",
    [
        {"reset": "fresh"},
        {"overlap": "swap-test"},
        {"mixed_states": "mixture"},
        {"mixed_states": "purification", "overlap": "swap-test"},
    ],
)
def test_backend_options_do_not_change_results(options):
    net = qnn.DissipativeNetwork([2, 1, 2], shortcuts=[(0, 2, 0.3)], random_state=0)
    X, Y = pairs(net, 2, mixed_inputs=True)
    backend = qnn.Backend("lightning.qubit", **options)
    assert_same_arrays(net.fidelity(X, Y, device=backend), net.fidelity(X, Y), 1e-10)


def test_mixed_inputs_become_a_mixture_when_wires_are_short():
    net = qnn.DissipativeNetwork([2, 1], random_state=0)
    X = pairs(net, 1, mixed_inputs=True)[0]
    device = qml.device("default.qubit", wires=["a", "b", "c"], seed=0)
    with qml.Tracker(device) as tracker:
        assert_same_arrays(net.probabilities(X, device=device), net.probabilities(X), 1e-10)
    assert tracker.totals["executions"] == 4


@pytest.mark.parametrize("device", [None, *SIMULATORS])
def test_shots_are_seeded_and_unbiased(device):
    net = qnn.DissipativeNetwork([1, 2, 2], shortcuts="hidden", random_state=0)
    X, Y = pairs(net, 3)
    shots = 4000
    for read in (lambda **kw: net.probabilities(X, **kw), lambda **kw: net.fidelity(X, Y, **kw)):
        first, again, other = (read(device=device, shots=shots, random_state=s) for s in (1, 1, 2))
        np.testing.assert_array_equal(first, again)
        assert not np.array_equal(first, other)
        assert (abs(first - read()) < 5 * np.sqrt(read() * (1 - read()) / shots)).all()


def test_fewer_shots_than_paths_are_still_unbiased():
    net = qnn.DissipativeNetwork([1, 1], shortcuts=[(0, 1, 0.8)], random_state=0)
    kets = np.tile([1, 0], (300, 1))
    sampled = net.probabilities(kets, device="lightning.qubit", shots=1, random_state=0)
    assert sampled.mean(axis=0) == pytest.approx(net.probabilities(kets[0]), abs=5 * 0.5 / 300**0.5)


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
@pytest.mark.parametrize(
    ("loss", "mixed_targets"),
    [(None, False), (None, True), ("hilbert_schmidt", False), ("hilbert_schmidt", True)],
)
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_the_shift_rule_is_exact(perceptron, loss, mixed_targets, device):
    net = qnn.DissipativeNetwork(
        [1, 1, 1], perceptron=perceptron, shortcuts=[(0, 2)], random_state=0
    )
    X, Y = pairs(net, 2, mixed_targets=mixed_targets)
    backend = qnn.Backend(device, gradient="parameter-shift", reset="fresh")
    value, gradients = qnn.value_and_grad(net, X, Y, loss)
    measured_value, measured = qnn.value_and_grad(net, X, Y, loss, device=backend)
    assert measured_value == pytest.approx(value, abs=1e-10)
    assert_same_arrays(measured, gradients, 1e-8)


@pytest.mark.parametrize(("gradient", "atol"), [("parameter-shift", 1e-8), ("finite-diff", 1e-6)])
def test_measured_gradients_through_resets(gradient, atol):
    net = qnn.DissipativeNetwork([1, 2, 1], random_state=0)
    X, Y = pairs(net, 1)
    _, measured = qnn.value_and_grad(
        net, X, Y, device=qnn.Backend("lightning.qubit", gradient=gradient)
    )
    assert_same_arrays(measured, qnn.value_and_grad(net, X, Y)[1], atol)


def test_a_loss_on_probabilities_can_be_measured():
    net = qnn.DissipativeNetwork([1, 2], perceptron="shallow", random_state=0)
    X, Y = pairs(net, 2)[0], np.eye(4)[:2]
    _, measured = qnn.value_and_grad(net, X, Y, SQUARED_ERROR, device="default.qubit")
    assert_same_arrays(measured, qnn.value_and_grad(net, X, Y, SQUARED_ERROR)[1], 1e-8)


def test_training_from_shots_alone():
    X, Y = gate_task(4, 1, seed=0)
    net = qnn.DissipativeNetwork([1, 2, 1], random_state=1)
    options = {"shots": 1000, "random_state": 2, "device": "lightning.qubit"}
    result = qnn.train(net, X, Y, optimizer=qnn.SPSA(), max_iter=150, **options)
    assert result.model.fidelity(X, Y).mean() > net.fidelity(X, Y).mean() + 0.15


def test_a_simulated_model_goes_on_training_on_a_device():
    X, Y = gate_task(3, 1, seed=0)
    half_way = qnn.train(qnn.DissipativeNetwork([1, 1], random_state=1), X, Y, max_iter=2).model
    options = {"optimizer": qnn.SteepestDescent(), "max_iter": 2}
    on_device = qnn.train(half_way, X, Y, device="lightning.qubit", **options)
    assert_same_arrays(on_device.losses, qnn.train(half_way, X, Y, **options).losses, 1e-10)


def test_shots_name_what_they_can_give():
    net = qnn.DissipativeNetwork([1, 1], random_state=0)
    X, Y = pairs(net, 2, mixed_targets=True)
    for ask in (
        lambda: net(X, shots=10),
        lambda: net.fidelity(X, Y, device="lightning.qubit", shots=10),
        lambda: qnn.train(net, X, Y, shots=10),
    ):
        with pytest.raises(ValueError, match=r"probabilities.*pure targets.*hilbert_schmidt"):
            ask()


def test_shortcuts_point_to_the_paths():
    net = qnn.DissipativeNetwork([2, 3, 3, 2], shortcuts=[(0, 1), (0, 2, 0.25)], random_state=0)
    assert {repr(path): weight for weight, path in net.paths()} == {
        "Path(0 -> 1 -> 2 -> 3)": 0.375,
        "Path(0 ~> 1 -> 2 -> 3)": 0.375,
        "Path(0 ~> 2 -> 3)": 0.25,
    }
    for method in (net.qnode, net.to_openqasm):
        with pytest.raises(ValueError, match=r"net\.paths\(\)"):
            method()


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
def test_openqasm_runs_to_the_same_probabilities(perceptron):
    net = qnn.DissipativeNetwork([2, 1, 2], perceptron=perceptron, random_state=0)
    ket = pairs(net, 1)[0][0]
    text = net.to_openqasm(ket)
    assert text.count("reset") == 2
    np.testing.assert_allclose(run_openqasm(text, 3), net.probabilities(ket), atol=1e-10)


def test_a_network_too_wide_to_simulate_can_be_exported_and_counted():
    chain = [[([j], [j]) for j in range(30)]]
    net = qnn.DissipativeNetwork([30, 30], connections=chain, random_state=0)
    assert "qreg q[60];" in net.to_openqasm()
    assert net.qnode("default.qubit").device.wires.tolist() == list(range(60))
    with pytest.raises(ValueError, match=r"would need [\d.e+]+ EB"):
        net.choi()
