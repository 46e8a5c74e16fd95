import copy
import math
import pickle
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from support.networks import (
    assert_gradients_match_differences,
    assert_same_arrays,
    pairs,
    run_openqasm,
    textbook_output,
)

import pl_qnn as qnn

PAIRWISE = [([i], [j]) for j in range(2) for i in range(2)]


def pan(weights, wires, entangler=qml.CZ):
    qml.RX(weights[0], wires[0])
    qml.RX(weights[1], wires[1])
    entangler(wires)


def pan_network(perceptron=pan):
    options = {"connections": [PAIRWISE] * 2, "weight_shape": (2,), "random_state": 0}
    return qnn.DissipativeNetwork([2, 2, 2], perceptron=perceptron, **options)


def controlled(weights, wires):
    qml.Hadamard(wires[1])
    qml.CRX(weights[0], wires)
    qml.CRot(*weights, wires[::-1])
    qml.ctrl(qml.RY, wires[0], control_values=0)(weights[1], wires[1])


def reused(weights, wires):
    qml.RY(2.5 * weights[0], wires[1])
    qml.IsingXY(weights[0] * np.sin(weights[1]), wires)
    qml.PhaseShift(-weights[2], wires[1])
    qml.SingleExcitation(np.clip(weights[2], -9, 9) + weights[0], wires)


def by_matrix(weights, wires):
    qml.SpecialUnitary(weights, wires[1])
    qml.CNOT(wires)
    cos, sin = np.cos(weights[0]), np.sin(weights[0])
    qml.QubitUnitary(np.array([[cos, -sin], [sin, cos]]), wires[1])


def branching(weights, wires):
    qml.Hadamard(wires[1])
    for angle, gate in zip(weights, (qml.RY, qml.RZ, qml.RX), strict=True):
        if angle != 0:
            gate(angle, wires[1])
        qml.CZ(wires)


def literal_wires(weights, qubits):
    qml.Rot(*weights, 1)
    qml.CNOT([0, 1])


def untraceable(weights, wires):
    qml.CRY(math.sin(float(weights[0])), wires)
    qml.RX(weights[1] * weights[2], wires[1])


def test_pans_perceptron_against_lightning():
    net = pan_network()
    (ket,), (target,) = pairs(net, 1)

    @qml.qnode(qml.device("lightning.qubit", wires=6, seed=0), diff_method="adjoint")
    def fidelity(weights):
        qml.StatePrep(ket, [0, 1])
        for index, ((i,), (j,)) in enumerate(PAIRWISE * 2):
            pan(weights[index], [i + 2 * (index // 4), j + 2 + 2 * (index // 4)])
        return qml.expval(qml.Hermitian(np.outer(target, target.conj()), [4, 5]))

    weights = qml.numpy.array(net.parameters)
    value, gradients = qnn.value_and_grad(net, ket, target)
    assert value == pytest.approx(1 - fidelity(weights), abs=1e-10)
    assert_same_arrays(gradients, -qml.grad(fidelity)(weights), 1e-10)
    assert_same_arrays(net(ket, device="lightning.qubit"), net(ket), 1e-10)
    assert_same_arrays(net.qnode("lightning.qubit")(ket), net.probabilities(ket), 1e-10)
    assert_same_arrays(run_openqasm(net.to_openqasm(ket), 4), net.probabilities(ket), 1e-10)
    assert "pan" in qml.draw(net.qnode())(ket)


@pytest.mark.filterwarnings("ignore:The perceptron cannot be traced")
@pytest.mark.parametrize("scale", [1, 0])
@pytest.mark.parametrize(
    "perceptron", [controlled, reused, by_matrix, branching, literal_wires, untraceable]
)
def test_gradients_of_any_gates_on_every_method(perceptron, scale, rng):
    net = qnn.DissipativeNetwork([1, 1, 1], perceptron=perceptron, weight_shape=3, random_state=0)
    net = net.with_parameters([scale * net.parameters[0], net.parameters[1]])
    X, Y = pairs(net, 1)
    assert_same_arrays(net(X)[0], textbook_output(net, X[0]), 1e-12)
    _, gradients = qnn.value_and_grad(net, X, Y)
    assert_gradients_match_differences(net, gradients, lambda m: 1 - m.fidelity(X, Y)[0], rng)
    for device, gradient, atol in [
        (None, "parameter-shift", 1e-7),
        ("default.qubit", "parameter-shift", 1e-7),
        (None, "finite-diff", 1e-5),
    ]:
        backend = qnn.Backend(device, gradient=gradient, reset="fresh")
        assert_same_arrays(qnn.value_and_grad(net, X, Y, device=backend)[1], gradients, atol)


def test_shots_estimate_the_gradient_and_the_device_gets_the_users_gates():
    net = qnn.DissipativeNetwork([1, 1], perceptron=controlled, weight_shape=3, random_state=0)
    X, Y = pairs(net, 1)
    device = qml.device("default.qubit", wires=2, seed=0)
    with qml.Tracker(device) as tracker:
        _, sampled = qnn.value_and_grad(net, X, Y, device=device, shots=10**5, random_state=0)
    assert_same_arrays(sampled, qnn.value_and_grad(net, X, Y)[1], 0.01)
    assert all({"CRX", "CRot"} <= set(each.gate_types) for each in tracker.history["resources"])
    cost = qnn.resources(net, 1, device="default.qubit", shots=10)
    assert cost.circuits == tracker.totals["executions"]


def test_noise_falls_on_the_users_gates(rng):
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CRX): qml.noise.partial_wires(qml.BitFlip, 0.2)})
    net = qnn.DissipativeNetwork([1, 1], perceptron=controlled, weight_shape=3, random_state=0)
    X, Y = pairs(net, 1)
    ours, theirs = (qnn.Backend(name, noise_model=noise) for name in (None, "default.mixed"))
    value, gradients = qnn.value_and_grad(net, X, Y, device=ours)
    assert abs(value - qnn.value_and_grad(net, X, Y)[0]) > 1e-3
    assert_same_arrays(gradients, qnn.value_and_grad(net, X, Y, device=theirs)[1], 1e-10)
    assert_gradients_match_differences(
        net, gradients, lambda model: 1 - model.fidelity(X, Y, device=theirs)[0], rng
    )


def test_a_template_whose_shape_depends_on_the_wires_learns():
    net = qnn.DissipativeNetwork(
        [1, 2, 1],
        perceptron=qml.StronglyEntanglingLayers,
        weight_shape=lambda n_wires: (3, n_wires, 3),
        random_state=0,
    )
    assert [array.shape for array in net.parameters] == [(3, 2, 3), (3, 2, 3), (3, 3, 3)]
    X = pairs(net, 6)[0]
    assert qnn.train(net, X, X[:, ::-1], target_loss=1e-3).losses[-1] <= 1e-3


def test_files_and_checkpoints_know_the_function_by_what_it_does(tmp_path):
    net, other = pan_network(), partial(pan, entangler=qml.CNOT)
    X, Y = pairs(net, 2)
    qnn.save(net, tmp_path / "net")
    loaded = qnn.load(tmp_path / "net", functions={"pan": pan})
    for twin in (loaded, pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        assert twin.perceptron is pan
        assert_same_arrays(twin(X), net(X))
    with pytest.raises(ValueError, match="pan"):
        qnn.load(tmp_path / "net")
    for wrong in (other, controlled):
        with pytest.raises(ValueError, match="another perceptron"):
            qnn.load(tmp_path / "net", functions={"pan": wrong})

    qnn.train(net, X, Y, max_iter=2, checkpoint=tmp_path / "run")
    resumed = qnn.train(net, X, Y, max_iter=4, checkpoint=tmp_path / "run")
    assert_same_arrays(resumed.losses, qnn.train(net, X, Y, max_iter=4).losses)
    with pytest.raises(ValueError, match="another model"):
        qnn.train(pan_network(other), X, Y, max_iter=5, checkpoint=tmp_path / "run")


def test_cutting_joining_and_drawing():
    net = pan_network()
    X = pairs(net, 2)[0]
    whole = net.part(0, 1).then(net.part(1, 2))
    assert "perceptron=pan, weight_shape=(2,)" in repr(whole)
    assert_same_arrays(whole(X), net(X))
    dense = qnn.DissipativeNetwork([2, 1], random_state=0)
    assert_same_arrays(net.then(dense)(X), dense(net(X)), 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight_shape": None}, "weight_shape must be given"),
        ({"weight_shape": 1}, r"perceptron gets weights of shape \(1,\) and 2 wires"),
        ({"weight_shape": (2, 5)}, "unbatched"),
        ({"weight_shape": lambda n: 0.5}, "weight_shape must be an integer"),
        ({"perceptron": "dense"}, "weight_shape is for a function"),
        ({"perceptron": 3}, "quantum function"),
        ({"perceptron": lambda weights: None}, r"arguments \(weights, wires\)"),
        ({"perceptron": lambda w, wires: qml.RX(w[0], 2)}, "wires 0 to 1"),
        ({"perceptron": lambda w, wires: qml.measure(0)}, "only apply gates"),
        ({"perceptron": lambda w, wires: qml.BitFlip(0.1, 0)}, "unitary gates; it has BitFlip"),
        ({"perceptron": lambda w, wires: qml.StatePrep([0, 1], 1)}, "unitary gates"),
        ({"perceptron": lambda w, wires: qml.QubitUnitary(np.ones((2, 2)), 1)}, "unitary gates"),
        ({"init": "identity"}, "dense and shallow"),
        ({"levels": 3}, "levels=3 needs dense"),
        ({"unitaries": [[np.eye(4)]]}, "unitaries are for dense"),
    ],
)
def test_bad_perceptrons_are_refused_at_once(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.DissipativeNetwork([1, 1], **{"perceptron": pan, "weight_shape": 2, **options})
