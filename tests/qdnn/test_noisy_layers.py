import warnings
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.noise import op_eq, op_in, partial_wires
from sklearn.datasets import make_moons
from support.noise import MODELS, backends, damping, differences, random_kraus, readout

import pl_qnn as qnn
from pl_qnn.simulators._pauli_transfer import _pauli_program as _program

close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)
X = np.array([[0.3, -0.5], [1.1, 0.7]])
OBSERVABLES = [qml.X(0), qml.Y(0) @ qml.Z(1) + 0.5 * qml.Hadamard(1)]

# name: (angles, wires)
GATES = {"RX": (1, 1), "RY": (1, 1), "PhaseShift": (1, 1), "Rot": (3, 1), "T": (0, 1)}
GATES |= {"CNOT": (0, 2), "CZ": (0, 2), "CRX": (1, 2), "IsingYY": (1, 2), "IsingXY": (1, 2)}
GATES |= {"Toffoli": (0, 3), "MultiRZ": (1, 3)}


def small_layer(**options):
    def ansatz(weights, wires):
        qml.CRX(weights[0], wires)
        qml.RX(weights[1], wires[0])

    options = {"encoder": qml.AngleEmbedding, "ansatz": ansatz, "weight_shape": 2} | options
    return qnn.QuantumLayer(2, 2, observables=OBSERVABLES, bias=False, random_state=1, **options)


def outputs_and_gradients(model, inputs, cotangent, **options):
    outputs, pull_back = model.vjp(inputs, **options)
    d_inputs, gradients = pull_back(cotangent)
    return np.concatenate([outputs, d_inputs, *gradients], axis=None)


def random_noise(rng):
    strength, kraus = rng.uniform(0, 0.3), [random_kraus(n, rng) for n in (1, 2)]
    kind = rng.integers(6)

    def noise(op, **metadata):
        wires = op.wires[::-1][:2]
        if kind == 0:
            qml.QubitChannel(kraus[len(wires) - 1], wires)
        elif kind == 1:
            qml.RY(strength * (op.parameters or [1.0])[0], wires[0])
        elif kind == 2:
            qml.DepolarizingChannel(
                strength * qml.math.cos((op.parameters or [0])[0]) ** 2, wires[0]
            )
        elif kind == 3:
            qml.ThermalRelaxationError(strength, 1.0, 1.3, 0.2, wires[0])
        elif kind == 4:
            qml.GeneralizedAmplitudeDamping(strength, 0.7, wires[0])
        else:
            qml.PauliError("XY"[: len(wires)], strength, wires)

    return noise


@pytest.mark.filterwarnings("ignore:Casting complex")  # in PennyLane's backpropagation
@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_random_circuits_and_channels_equal_pennylanes_own_noise(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(list(GATES), 7)
    plan = [
        (n, rng.permutation(3)[: GATES[n][1]].tolist(), rng.integers(0, 3, (3, 2))) for n in names
    ]

    def circuit(inputs, weights, wires):
        for wire in wires:
            qml.RY(weights[wire], wire)
        for position, (name, on, reads) in enumerate(plan):
            angles = [weights[j] + (inputs[i] if position < 4 else 0) for i, j in reads]
            getattr(qml, name)(*angles[: GATES[name][0]], wires=on)

    # Every gate is named, since PennyLane breaks none up.
    groups = np.array_split(rng.permutation(list(GATES)), 3)
    noise = qml.NoiseModel(
        {op_in(group.tolist()): random_noise(rng) for group in groups},
        meas_map={qml.noise.wires_in([0, 1]): readout},
    )
    observables = [*OBSERVABLES, qml.Z(2), qml.X(0) @ qml.X(2)]
    layer = qnn.QuantumLayer(
        3, 3, circuit=circuit, weight_shape=3, observables=observables, bias=False, random_state=rng
    )
    inputs, cotangent = rng.uniform(-2, 2, (6, 3)), np.zeros((6, 4))
    cotangent[0] = rng.normal(size=4)

    @partial(qml.add_noise, noise_model=noise)
    @qml.qnode(qml.device("default.mixed", wires=3, seed=0))
    def reference(row, weights):
        circuit(row, weights, range(3))
        return [qml.expval(observable) for observable in observables]

    arguments = qml.numpy.array(inputs[0]), qml.numpy.array(layer.parameters[0])
    expected = qml.grad(lambda *a: qml.math.stack(reference(*a)) @ cotangent[0])(*arguments)
    outputs, pull_back = layer.vjp(inputs, device=backends(noise)[0])
    d_inputs, (d_weights,) = pull_back(cotangent)
    close(outputs[0], reference(inputs[0], layer.parameters[0]))
    close(d_inputs[0], expected[0])
    close(d_weights, expected[1])


@pytest.mark.parametrize("name", MODELS)
def test_the_simulator_and_the_device_give_the_gradient_of_the_noisy_outputs(name, rng):
    layer, cotangent = small_layer(), rng.normal(size=(2, 2))
    ours, device = backends(MODELS[name])
    found = outputs_and_gradients(layer, X, cotangent, device=ours)
    close(found, outputs_and_gradients(layer, X, cotangent, device=device))

    def cost(numbers):
        model = layer.with_parameters([numbers[4:]])
        return np.vdot(cotangent, model(numbers[:4].reshape(2, 2), device=ours))

    close(found[4:], differences(cost, np.concatenate([X, *layer.parameters], axis=None)))
    close(found[:2], layer.qnode(device)(X[0], layer.parameters[0]))
    assert abs(found[:4] - layer(X).ravel()).max() > 1e-3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["cnot", "wires"])
def test_amplitudes_are_prepared_with_noise(name, rng):
    encoder = partial(qml.AmplitudeEmbedding, normalize=True)
    layer = qnn.QuantumLayer(2, 4, depth=0, encoder=encoder, bias=False, random_state=0)
    row, cotangent = np.array([[0.3, -0.5, 0.9, 0.2]]), rng.normal(size=(1, 2))
    ours, device = backends(MODELS[name])
    found = outputs_and_gradients(layer, row, cotangent, device=ours)
    close(found, outputs_and_gradients(layer, row, cotangent, device=device))
    close(found[:2], layer.qnode(device)(row[0], layer.parameters[0]))
    close(found[2:6], differences(lambda x: np.vdot(cotangent, layer(x, device=ours)), row)[0])


@pytest.mark.filterwarnings("ignore:.*cannot be traced")
def test_kraus_operators_may_depend_on_the_angle(rng):
    def decay(op, **metadata):
        qml.QubitChannel(qml.AmplitudeDamping(0.2 + float(op.data[0]) / 20, 0).kraus_matrices(), 0)

    layer, cotangent = small_layer(), rng.normal(size=(2, 2))
    ours, _ = backends(qml.NoiseModel({op_eq(qml.RX): decay}))
    d_inputs = layer.vjp(X, device=ours)[1](cotangent)[0]
    close(d_inputs, differences(lambda x: np.vdot(cotangent, layer(x, device=ours)), X), atol=1e-9)


def test_a_gate_given_by_a_matrix_trains(rng):
    layer = small_layer(ansatz=lambda w, wires: qml.SpecialUnitary(w, wires[0]), weight_shape=3)
    ours, device = backends(qml.NoiseModel({op_eq(qml.SpecialUnitary): damping}))
    _, (found,) = qnn.value_and_grad(layer, X, X, device=ours)
    close(found, qnn.value_and_grad(layer, X, X, device=device)[1][0])

    def loss(weights):
        return qnn.value_and_grad(layer.with_parameters([weights]), X, X, device=ours)[0]

    close(found, differences(loss, layer.parameters[0]), atol=1e-9)


def test_little_memory_changes_no_result(rng, monkeypatch):
    layer, inputs = qnn.QuantumLayer(3, 9, depth=1, random_state=0), rng.normal(size=(20, 9))
    run = partial(outputs_and_gradients, layer, inputs, inputs[:, :3])
    expected = run(device=backends(MODELS["cnot"])[0])
    monkeypatch.setattr("pl_qnn._memory.CHUNK_BYTES", 5000)
    monkeypatch.setattr(_program, "_KEPT_BYTES", 2000)
    close(run(device=backends(MODELS["cnot"])[0]), expected)


@pytest.mark.parametrize("name", ["cnot", "readout", "angle"])
def test_shots_scatter_about_the_exact_values(name):
    layer, ours = small_layer(), backends(MODELS[name])[0]
    run = partial(outputs_and_gradients, layer, X, X, device=ours)
    sampled = run(shots=10**6, random_state=0)
    assert 1e-5 < abs(sampled - run()).max() < 0.03
    np.testing.assert_array_equal(sampled, run(shots=10**6, random_state=0))


def test_simulated_shots_cost_what_the_circuits_would():
    layer, noise = small_layer(), MODELS["readout"]
    needed = qnn.resources(layer, 2, device=backends(noise)[0], shots=10).shots
    step = partial(qnn.value_and_grad, layer, X, X, shots=10)
    step(device=backends(noise, shot_budget=needed)[0])
    with pytest.raises(RuntimeError, match="shot_budget"):
        step(device=backends(noise, shot_budget=needed - 1)[0])


@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_a_model_that_matches_nothing_warns_once_per_call(device):
    backend = qnn.Backend(device, noise_model=qml.NoiseModel({op_eq(qml.Toffoli): damping}))
    for _ in range(2):
        with pytest.warns(UserWarning, match="matches no gate") as caught:
            qnn.train(small_layer(), X, X, device=backend, max_iter=2)
        assert len(caught) == 1


def test_a_model_that_matches_a_later_layer_does_not_warn():
    model = qnn.QDNN([qnn.QuantumLayer(2, 2, random_state=0), small_layer()])
    with warnings.catch_warnings(action="error"):
        model(X, device=backends(qml.NoiseModel({op_eq(qml.CRX): damping}))[0])


def test_a_changed_strength_is_noticed():
    layer, strength = small_layer(), [0.1]
    changing = qml.NoiseModel({op_eq(qml.RX): lambda op, **_: qml.BitFlip(strength[0], op.wires)})
    for strength[0] in (0.1, 0.3):
        fixed = qml.NoiseModel({op_eq(qml.RX): partial_wires(qml.BitFlip, strength[0])})
        close(layer(X, device=backends(changing)[0]), layer(X, device=backends(fixed)[0]))


def test_too_many_qubits_are_refused():
    with pytest.raises(MemoryError, match="24 qubits with noise"):
        qnn.QuantumLayer(24, 2)(X, device=backends(MODELS["cnot"])[0])


@pytest.mark.parametrize("gradient", ["auto", "adjoint"])
def test_a_coherent_error_runs_on_a_simulator_of_kets(gradient):
    noise = qml.NoiseModel({op_eq(qml.RX): lambda op, **_: qml.RX(op.data[0] / 20, op.wires)})
    run = partial(outputs_and_gradients, small_layer(), X, X)
    on_kets = qnn.Backend("lightning.qubit", noise_model=noise, gradient=gradient)
    close(run(device=on_kets), run(device=backends(noise)[0]))


def test_a_checkpoint_tells_coherent_errors_apart(tmp_path):
    def run(error, max_iter):
        noise = qml.NoiseModel({op_eq(qml.RX): partial_wires(qml.RZ, error)})
        options = {"device": backends(noise)[0], "checkpoint": tmp_path / "run"}
        return qnn.train(small_layer(), X, X, max_iter=max_iter, **options)

    run(0.1, max_iter=1)
    with pytest.raises(ValueError, match="another noise_model"):
        run(0.2, max_iter=2)
    assert run(0.1, max_iter=2).n_iter == 2


@pytest.mark.filterwarnings("error:.*cannot be traced")
def test_ideal_amplitudes_on_some_wires_have_their_gradient(rng):
    def encoder(inputs, wires):
        qml.AmplitudeEmbedding(inputs[:4] + 1j * inputs[4:], [2, 0], normalize=True)

    layer = qnn.QuantumLayer(
        3, 8, encoder=encoder, ansatz=lambda w, wires: qml.IsingXY(w[0], [0, 1]), weight_shape=1,
        observables=[qml.X(1)], random_state=0,
    )  # fmt: skip
    rows, ours = rng.normal(size=(2, 8)), backends(qml.NoiseModel({op_eq(qml.IsingXY): damping}))[0]
    found = layer.vjp(rows, device=ours)[1](np.ones((2, 1)))[0]
    close(found, differences(lambda x: layer(x, device=ours).sum(), rows))
    assert abs(found).max() > 0.01


def test_a_classifier_trains_under_noise():
    inputs, labels = make_moons(40, noise=0.1, random_state=0)
    ours, device = backends(MODELS["cnot"])
    fitted = qnn.QDNNClassifier(device=ours, random_state=0).fit(inputs, labels)
    assert fitted.loss_curve_[-1] < fitted.loss_curve_[0]
    scores = fitted.predict_proba(inputs[:2])
    close(scores, fitted.set_params(device=device).predict_proba(inputs[:2]))
    assert abs(scores - fitted.set_params(device=None).predict_proba(inputs[:2])).max() > 0.01


def test_wide_gates_and_matrix_observables_equal_the_noiseless_simulator(rng):
    def circuit(inputs, weights, wires):
        qml.QubitUnitary(qnn.random_unitary(4, 0), [3, 0, 1, 2])
        qml.PauliRot(inputs[0], "YXIZ", wires)
        qml.IsingXX(inputs[1] * weights[0], [3, 1])
        qml.SpecialUnitary(inputs[0] * weights[1:], wires[2])

    hermitian = qml.Hermitian(qnn.random_states(1, 2, True, 0)[0], [2, 0])
    layer = qnn.QuantumLayer(
        4,
        2,
        circuit=circuit,
        weight_shape=4,
        observables=[hermitian @ qml.Y(3), qml.Projector([1], 1)],
    ).with_parameters([rng.normal(size=4), np.zeros(2)])
    harmless = qml.NoiseModel({op_eq(qml.IsingXX): partial_wires(qml.BitFlip, 0.0)})
    run = partial(outputs_and_gradients, layer, X, X)
    close(run(device=backends(harmless)[0]), run())
