import numpy as np
import pennylane as qml
import pytest
from pennylane.noise import meas_eq, op_eq, op_in, partial_wires, wires_eq, wires_in

import pl_qnn as qnn
from pl_qnn.noise._placement import Noiseless
from pl_qnn.noise._use import CircuitNoise, with_noise

FLIP = partial_wires(qml.BitFlip, 0.1)
GATES = [
    *(kind(0) for kind in (qml.X, qml.Y, qml.Z, qml.Hadamard, qml.S, qml.T, qml.SX)),
    *(kind(0.7, 1) for kind in (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)),
    *(kind([0, 1]) for kind in (qml.CNOT, qml.CZ, qml.SWAP, qml.ECR)),
    *(kind(0.7, [1, 0]) for kind in (qml.CRX, qml.IsingYY)),
    qml.adjoint(qml.SX(0)),
    qml.CNOT([1, 0]),
    qml.Rot(0.1, 0.2, 0.3, 0),
    qml.QubitUnitary(qnn.random_unitary(2, 0), [0, 1]),
    qnn.templates.ShallowPerceptron(np.arange(9.0), [0, 1]),
]


def placed(condition, operations, noise=FLIP):
    found = CircuitNoise(qml.NoiseModel({condition: noise})).on_gates(operations)
    return [(each.gate, each.operations) for each in found]


def noisy_names(condition, operations):
    return [gate.name for gate, ops in placed(condition, operations) if len(ops) > 1]


@pytest.mark.parametrize(
    "pair",
    [op_eq(qml.CZ), op_eq(qml.ECR), op_eq(qml.ECR) & qml.BooleanFn(lambda op: op.wires[0] == 1)],
)
def test_a_chips_gates_do_what_the_users_gates_do(pair):
    native = pair | op_in([qml.SX, qml.X, qml.RZ])
    for op in GATES:
        gates = [gate for gate, _ in placed(native, [op])]
        assert all(native(gate) or gate.name == "GlobalPhase" for gate in gates), op
        found = qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1])
        assert abs(np.vdot(found, qml.matrix(op, wire_order=[0, 1]))) == pytest.approx(4), op


def test_a_chip_needs_few_pulses():
    chip = op_in([qml.SX, qml.X, qml.CZ])
    assert noisy_names(chip, [qml.CNOT([0, 1])]) == ["SX", "CZ", "SX"]
    assert noisy_names(chip, [qml.Y(0), qml.T(0)]) == ["PauliX"]
    assert noisy_names(chip, GATES[-1:]).count("CZ") == 3
    assert len(noisy_names(op_eq(qml.CNOT), GATES[-1:])) == 8  # no chip, so gate by gate


def test_a_named_gate_stays_whole_and_another_is_broken_up():
    gates = [qml.CRX(0.3, [0, 1]), qml.IsingZZ(0.2, [0, 1])]
    assert noisy_names(op_in([qml.CRX, qml.CNOT]), gates) == ["CRX", "CNOT", "CNOT"]
    assert [gate for gate, _ in placed(op_eq(qml.Toffoli), gates)] == gates


def test_a_template_stays_whole_only_if_it_is_named():
    template = [qml.AngleEmbedding([0.1, 0.9], [0, 1])]
    assert noisy_names(op_eq(qml.AngleEmbedding), template) == ["AngleEmbedding"]
    assert noisy_names(wires_in([0, 1]), template) == ["RX", "RX"]
    assert noisy_names(qml.BooleanFn(lambda op: op.data[0] > 0.5), template) == ["RX"]


def test_leaving_a_gate_out_does_not_make_a_chip():
    assert noisy_names(~op_eq(qml.CNOT), [qml.CNOT([0, 1])]) == []
    assert noisy_names(op_eq(qml.CZ) & wires_eq([0, 1]), [qml.CNOT([0, 2])]) == []


def test_noise_may_come_before_its_gate():
    def before(op, **metadata):
        qml.BitFlip(0.1, op.wires)
        qml.apply(op)

    def overshoot(op, **metadata):
        qml.RX(0.1 * op.data[0], op.wires)

    ((_, operations),) = placed(op_eq(qml.RX), [qml.RX(0.0, 0)], before)
    assert [op.name for op in operations] == ["BitFlip", "RX"]
    ((_, operations),) = placed(op_eq(qml.RX), [qml.RX(0.0, 0)], overshoot)
    assert [op.name for op in operations] == ["RX", "RX"]


def test_our_own_gates_are_not_seen():
    assert noisy_names(wires_in([0]), [Noiseless([qml.Identity(0)]), qml.X(0)]) == ["PauliX"]


def test_measurements_share_a_circuit_if_their_noise_agrees():
    measurements = [qml.expval(o) for o in (qml.Z(0), qml.X(1), qml.Z(0) @ qml.Z(1), qml.X(0))]

    def groups(condition):
        noise = CircuitNoise(qml.NoiseModel({}, meas_map={condition: FLIP}))
        return [(members, len(ops)) for members, ops in noise.on_measurements(measurements)]

    assert groups(meas_eq(qml.expval)) == [([0, 1, 2, 3], 2)]
    assert groups(qml.BooleanFn(lambda m: len(m.wires) == 2)) == [([0, 1, 3], 0), ([2], 2)]


def test_a_qnode_applies_a_condition_to_each_angle_of_a_batch():
    model = qml.NoiseModel({qml.BooleanFn(lambda op: op.data[0] > 1): FLIP})

    @qml.qnode(qml.device("default.mixed", seed=0))
    def circuit(angles):
        qml.RX(angles, 0)
        return qml.expval(qml.Z(0))

    angles = np.array([0.5, 1.5])
    found = qml.transform(with_noise)(circuit, model)(angles)
    np.testing.assert_allclose(found, np.cos(angles) * [1, 0.8])


def test_a_condition_may_list_a_reset():
    with_reset = op_in([qml.measure(0, reset=True), qml.CNOT]) & wires_in([0, 1])
    gates = [qml.CNOT([0, 1]), qml.CNOT([1, 2]), qml.adjoint(qml.T(0))]
    assert noisy_names(with_reset, gates) == ["CNOT"]
    assert noisy_names(with_reset ^ ~wires_in([0, 1]), gates) == ["CNOT", "CNOT"]
