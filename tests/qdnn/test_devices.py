"""QDNNs on named devices, and with shots."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from support.qdnn import flat, small_network

import pl_qnn as qnn


@pytest.fixture
def step(rng):
    """The loss and gradients of a small network as one vector, for any options."""
    model, X, Y = small_network(), rng.normal(size=(2, 3)), rng.normal(size=(2, 2))
    return lambda **options: flat(qnn.value_and_grad(model, X, Y, **options))


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed", "qnn.batch"])
@pytest.mark.parametrize("gradient", ["auto", "parameter-shift"])
def test_exact_devices_give_the_same_numbers(step, name, gradient):
    found = step(device=qnn.Backend(name, gradient=gradient))
    np.testing.assert_allclose(found, step(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", None])
@pytest.mark.parametrize(("gradient", "tolerance"), [("adjoint", 1e-10), ("finite-diff", 1e-6)])
def test_other_gradient_methods(step, name, gradient, tolerance):
    found = step(device=qnn.Backend(name, gradient=gradient))
    np.testing.assert_allclose(found, step(), rtol=0, atol=tolerance)


def test_a_named_device_is_the_one_that_runs(step):
    device = qml.device("lightning.qubit", wires=2, seed=0)
    with qml.Tracker(device) as tracker:
        step(device=device)
    assert tracker.totals["executions"] > 0


def test_qnn_batch_by_name_is_the_default_route_and_as_an_object_runs_circuits(step):
    noisy = partial(step, shots=100, random_state=0)
    np.testing.assert_array_equal(noisy(device="qnn.batch"), noisy())
    device = qml.device("qnn.batch")
    with qml.Tracker(device) as tracker:
        np.testing.assert_allclose(step(device=device), step(), rtol=0, atol=1e-10)
    assert tracker.totals["vjps"] == 2


@pytest.mark.parametrize(
    ("n_qubits", "n_samples", "memory", "device", "on_lightning"),
    [
        (17, 1, 2**33, None, False),
        (18, 2, 2**33, None, True),
        (18, 3, 2**33, None, False),
        (18, 3, 2**25, None, True),
        (18, 1, 2**33, "qnn.batch", False),
    ],
)
def test_lightning_takes_wide_layers_with_few_samples_or_little_memory(
    monkeypatch, rng, n_qubits, n_samples, memory, device, on_lightning
):
    def ansatz(weights, wires):
        qml.RX(weights[0], wires[0])

    made, make = [], qml.device
    monkeypatch.setattr(qml, "device", lambda name, **kw: made.append(name) or make(name, **kw))
    monkeypatch.setattr("pl_qnn._memory.memory_limit", lambda: memory)
    parity = qml.prod(*map(qml.Z, range(n_qubits)))  # whose light cone is the whole state
    layer = qnn.QuantumLayer(n_qubits, 1, observables=[parity], ansatz=ansatz, weight_shape=1)
    X = rng.normal(size=(n_samples, 1))
    found = qnn.value_and_grad(
        layer.with_parameters([[0.4], [0]]), X, X, lambda y, _: y[:, 0], device=device
    )
    np.testing.assert_allclose(flat(found), [np.cos(X + 0.4).mean(), -np.sin(X + 0.4).mean(), 1])
    assert set(made) == ({"lightning.qubit"} if on_lightning else set())


def test_a_gradient_that_lightning_has_no_room_for_is_refused(monkeypatch):
    monkeypatch.setattr("pl_qnn._memory.memory_limit", lambda: 6 * 16 * 2**20)
    layer = qnn.QuantumLayer(
        20,
        1,
        observables=[qml.prod(*map(qml.Z, range(20)))],
        ansatz=qml.AngleEmbedding,
        weight_shape=1,
    )
    assert layer([0.3]).shape == (1,)
    with pytest.raises(ValueError, match="20 qubits would need 134 MB"):
        qnn.value_and_grad(layer, [[0.3]], [0])


def test_commuting_observables_share_circuits_and_gradients_wait(rng):
    layer = qnn.QuantumLayer(3, 3, depth=0, observables="XZ", random_state=0)
    X, Y = rng.normal(size=(2, 3)), rng.normal(size=(2, 6))
    device = qml.device("lightning.qubit", wires=3, seed=0)
    with qml.Tracker(device) as tracker:
        qnn.train(layer, X, Y, device=device, shots=10, max_iter=0)
        assert tracker.totals["executions"] == 2 * 2  # samples, settings
        tracker.reset()
        qnn.value_and_grad(layer, X, Y, device=device, shots=10)
        assert tracker.totals["executions"] == 2 * 2 * (1 + 2 * 6)  # and two for each weight


@pytest.mark.conformance
@pytest.mark.parametrize("encoder", [None, partial(qml.AmplitudeEmbedding, normalize=True)])
def test_fast_shots_have_the_mean_and_variance_of_real_ones(encoder):
    observables = [qml.X(0) + 0.5 * qml.Z(0), qml.Z(0)]
    layer = qnn.QuantumLayer(
        1, 2, depth=0, observables=observables, encoder=encoder, random_state=0
    )
    model = qnn.QDNN([qnn.Dense(1, 2).with_parameters([[[0.7, -0.4]], [0, 0]]), layer])

    def draws(n, **options):
        # A linear loss has no bias from noise in its own gradient.
        step = partial(qnn.value_and_grad, model, [[1.0]], [[0, 0]], lambda y, _: y.sum(axis=1))
        return np.array([flat(step(random_state=seed, **options))[:7] for seed in range(n)])

    fast, real = draws(1000, shots=20), draws(120, shots=20, device="lightning.qubit")
    for sampled in (fast, real):
        errors = np.abs(sampled.mean(axis=0) - draws(1)[0])
        assert (errors < 5 * sampled.std(axis=0) / np.sqrt(len(sampled))).all()
    ratios = np.log(fast.var(axis=0) / real.var(axis=0))
    assert (np.abs(ratios) < 4 * np.sqrt(2 / len(fast) + 2 / len(real))).all()


@pytest.mark.parametrize("device", [None, "default.qubit", "lightning.qubit"])
def test_a_seed_fixes_the_shots(device):
    run = partial(small_network(), np.ones((2, 3)), device=device, shots=100)
    np.testing.assert_array_equal(run(random_state=1), run(random_state=1))
    assert (run(random_state=1) != run(random_state=2)).any()


def test_wide_settings_are_read_from_samples(rng):
    layer, X = qnn.QuantumLayer(11, 11, depth=0, random_state=0), rng.normal(size=(1, 11))
    found = layer(X, device="lightning.qubit", shots=10_000, random_state=0)
    np.testing.assert_allclose(found, layer(X), atol=5 / np.sqrt(10_000))


def test_a_noise_model_acts_on_outputs_and_gradients():
    def encoder(x, wires):
        qml.RY(x[0], wires[0])

    def ansatz(weights, wires):
        qml.RX(weights[0], wires[0])

    layer = qnn.QuantumLayer(1, 1, encoder=encoder, ansatz=ansatz, weight_shape=1, bias=False)
    layer = layer.with_parameters([[0.4]])
    noise = qml.NoiseModel({qml.noise.op_eq(qml.RX): qml.noise.partial_wires(qml.BitFlip, 0.1)})
    backend = qnn.Backend("default.mixed", noise_model=noise)
    found = qnn.value_and_grad(layer, [[0.3]], [0], lambda y, _: y[:, 0], device=backend)
    np.testing.assert_allclose(
        flat(found), 0.8 * np.cos(0.3) * np.array([np.cos(0.4), -np.sin(0.4)])
    )


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_a_shot_budget_ends_training_at_the_same_step(device):
    layer = qnn.QuantumLayer(1, 1, depth=0, observables="XZ", random_state=0)
    shots_a_step = 10 * 2 * (1 + 2 * 2)
    backend = qnn.Backend(device, shot_budget=3 * shots_a_step + 20)
    result = qnn.train(layer, [[0.3]], [[0, 1]], device=backend, shots=10, random_state=0)
    assert (result.stop_reason, result.n_iter) == ("shot_budget", 3)


def test_forty_qubits_are_counted_and_drawn_but_not_simulated():
    layer = qnn.QuantumLayer(40, 40, depth=0, random_state=0)
    assert qnn.resources(qnn.QDNN([layer]), 1, shots=100).wires == 40
    tape = qml.workflow.construct_tape(layer.qnode("default.qubit"))(np.ones(40), np.ones(80))
    assert len(tape.wires) == 40
    for device in (None, "qnn.batch", "lightning.qubit", "default.qubit"):
        with pytest.raises(ValueError, match=r"would need [\d.]+ TB"):
            layer(np.ones((1, 40)), device=device)
    with pytest.raises(ValueError, match=r"would need [\d.]+ TB"):
        qnn.QuantumLayer(40, 40, encoder=partial(qml.AmplitudeEmbedding, pad_with=0))
