import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.noise import meas_eq, op_eq
from scipy.optimize import nnls
from support.devices import FlakyDevice
from support.networks import assert_same_arrays, pairs

import pl_qnn as qnn
from pl_qnn.backends._mitigation import nearest_distribution

NET = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
LAYER = qnn.QuantumLayer(2, 2, depth=1, observables="XYZ", bias=False, random_state=0)
ROWS = np.array([[0.3, -0.8], [1.1, 0.4]])
BOTH = ["readout", "zne"]


def misread(measurement, **_):
    for wire in measurement.wires:
        qml.AmplitudeDamping(0.1 + 0.05 * wire, wire)
        qml.BitFlip(0.05, wire)


def noise(p=0.0, readout=False):
    def depolarise(op, **_):
        for wire in op.wires:
            qml.DepolarizingChannel(p, wire)

    measurements = {meas_eq(kind): misread for kind in (qml.expval, qml.probs) if readout}
    return qml.NoiseModel({op_eq(qml.CNOT): depolarise} if p else {}, meas_map=measurements)


@pytest.mark.parametrize("device", [None, "default.mixed"])
def test_readout_correction_is_exact_for_errors_of_single_qubits(device):
    net = qnn.DissipativeNetwork([1, 2], random_state=0)
    X, Y = pairs(net, 2)
    raw, corrected = (
        qnn.Backend(device, noise_model=noise(readout=True), mitigation=m)
        for m in (None, "readout")
    )
    for run in (
        lambda **kw: net.probabilities(X, **kw),
        lambda **kw: net.fidelity(X, Y, **kw),
        lambda **kw: LAYER(ROWS, **kw),
    ):
        assert abs(run(device=raw) - run()).max() > 0.01
        assert_same_arrays(run(device=corrected), run(), 1e-12)


def test_extrapolation_is_richardsons_on_three_and_five_times_the_noise():
    """A flip of its target commutes with a CNOT, so each scale is just a likelier flip."""
    layer = qnn.QuantumLayer(2, 2, ansatz=one_cnot, weight_shape=(1,), bias=False, random_state=0)

    def flips(scale):
        p = (1 - 0.9**scale) / 2
        return qml.NoiseModel({op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(p, op.wires[1])})

    at = [layer(ROWS, device=qnn.Backend("default.mixed", noise_model=flips(s))) for s in (1, 3, 5)]
    found = layer(ROWS, device=qnn.Backend(None, noise_model=flips(1), mitigation="zne"))
    assert_same_arrays(found, (15 * at[0] - 10 * at[1] + 3 * at[2]) / 8, 1e-10)
    assert abs(found - layer(ROWS)).max() < 0.05 * abs(at[0] - layer(ROWS)).max()


def one_cnot(weights, wires):
    qml.RY(weights[0], wires[0])
    qml.CNOT(wires)


def test_mitigated_gradients_are_near_the_noiseless_ones():
    X, Y = pairs(NET, 1)

    def error(mitigation):
        backend = qnn.Backend(None, noise_model=noise(0.005, True), mitigation=mitigation)
        (found,), (exact,) = (qnn.value_and_grad(NET, X, Y, device=d)[1] for d in (backend, None))
        return abs(found - exact).max()

    assert error(BOTH) < 0.01 * error(None)


@pytest.mark.parametrize("device", ["lightning.qubit", "default.mixed"])
def test_folding_changes_nothing_without_noise_and_passes_resets(device):
    net = qnn.DissipativeNetwork([1, 1, 1], random_state=0)
    X = pairs(net, 1)[0]
    backend = qnn.Backend(device, mitigation=BOTH)
    assert_same_arrays(net.probabilities(X, device=backend), net.probabilities(X), 1e-10)
    assert_same_arrays(net(X, device=backend), net(X), 1e-10)


class Misreading(FlakyDevice):
    """Reads a 1 as 0 one time in five."""

    def execute(self, circuits, execution_config=None):
        rng = np.random.default_rng(self.calls)
        results = super().execute(circuits)
        return [bits * (rng.random(bits.shape) > 0.2) for bits in results]


def test_a_layer_too_wide_for_a_table_is_corrected_shot_by_shot():
    observables = [qml.Z(wire) for wire in range(11)] + [2 * qml.Z(0) @ qml.Z(10)]
    layer = qnn.QuantumLayer(11, 11, depth=0, observables=observables, random_state=0)
    row = np.linspace(0, 3, 11)
    raw, corrected = (
        layer(row, device=qnn.Backend(Misreading(), mitigation=m), shots=20_000) - layer(row)
        for m in (None, "readout")
    )
    assert abs(corrected).max() < 0.08 < 0.2 < abs(raw).max()


def test_mitigated_values_stay_possible():
    backend = qnn.Backend("default.mixed", noise_model=noise(0.02, True), mitigation=BOTH)
    options = {"device": backend, "shots": 15, "random_state": 0}
    found = NET.probabilities(pairs(NET, 8)[0], **options)
    assert found.min() == 0
    np.testing.assert_allclose(found.sum(axis=1), 1)
    layer = qnn.QuantumLayer(2, 2, ansatz=one_cnot, weight_shape=(1,), bias=False)
    certain = layer.with_parameters([np.zeros(1)])(np.zeros((4, 2)), **options)
    assert certain.max() == pytest.approx(1)


@given(st.lists(st.floats(-1, 2), min_size=1, max_size=8))
def test_the_nearest_distribution_is_that_of_least_squares(values):
    values = np.array(values)
    matrix = np.vstack([np.eye(len(values)), np.full(len(values), 1e4)])
    expected = nnls(matrix, np.append(values, 1e4))[0]
    np.testing.assert_allclose(nearest_distribution(values), expected, atol=1e-6)


@pytest.mark.parametrize(("mitigation", "circuits"), [("readout", 61), ("zne", 171), (BOTH, 175)])
def test_the_extra_circuits_are_counted_and_charged(mitigation, circuits):
    X, Y = pairs(NET, 3)
    device = FlakyDevice()
    enough, short = (
        qnn.Backend(device, mitigation=mitigation, shot_budget=20 * circuits - less)
        for less in (0, 1)
    )
    qnn.value_and_grad(NET, X, Y, device=enough, shots=20)
    cost = qnn.resources(NET, 3, device=enough, shots=20)
    assert (cost.circuits, cost.shots, cost.jobs) == (circuits, device.shots_sent, device.calls)
    with pytest.raises(qnn.ShotBudgetExceeded):
        qnn.value_and_grad(NET, X, Y, device=short, shots=20)
    assert device.calls == 3  # the loss, and no part of the gradient


def test_a_qubit_that_reads_at_random_cannot_be_corrected():
    coin = qml.NoiseModel({}, {meas_eq(qml.probs): qml.noise.partial_wires(qml.BitFlip, 0.5)})
    with pytest.raises(qnn.DeviceFailure, match="reads alike"):
        NET.probabilities([1, 0], device=qnn.Backend(None, noise_model=coin, mitigation="readout"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qnn.Backend(None, mitigation="zen"), "'readout', 'zne'.*Did you mean 'zne'"),
        (lambda: qnn.Backend(None, mitigation=["zne", None]), "'readout', 'zne'"),
        (lambda: qnn.Backend(None, mitigation=True), "'readout', 'zne'"),
        (lambda: qnn.Backend(None, mitigation="zne", gradient="adjoint"), "parameter-shift"),
        (lambda: NET.qnode(qnn.Backend(None, mitigation="zne")), "QNode cannot apply mitigation"),
    ],
)
def test_mitigation_that_cannot_be_obeyed_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_backend_pickled_before_there_was_mitigation_still_runs():
    backend = qnn.Backend("default.qubit", retries=1)
    del vars(backend)["mitigation"]
    restored = pickle.loads(pickle.dumps(backend))
    assert restored == qnn.Backend("default.qubit", retries=1)
    assert_same_arrays(NET.probabilities([1, 0], device=restored), NET.probabilities([1, 0]), 1e-12)
