"""Noise models, and a reference for noisy circuits that shares no code with the package."""

import numpy as np
import pennylane as qml
from pennylane.noise import meas_eq, op_eq, op_in, partial_wires, wires_in

import pl_qnn as qnn


def random_kraus(n_wires, rng):
    size = 2**n_wires
    return list(qnn.random_unitary(n_wires + 1, rng)[:, :size].reshape(2, size, size))


def damping(op, **metadata):
    for wire in op.wires:
        qml.AmplitudeDamping(0.05 + 0.03 * wire, wire)


def overshoot(op, **metadata):
    """A coherent error and a channel, which both grow with the gate's angle."""
    angle = op.parameters[0]
    qml.RY(0.1 * angle, op.wires[0])
    qml.PhaseDamping(0.2 * np.sin(angle) ** 2, op.wires[-1])


def crosstalk(op, **metadata):
    qml.IsingZZ(0.2, [0, 1])
    qml.BitFlip(0.05, 1)


def readout(measurement, **metadata):
    for wire in measurement.wires:
        qml.AmplitudeDamping(0.1 * len(measurement.wires), wire)


_WIDE_ANGLE = qml.BooleanFn(lambda op: op.parameters[0] > 0.4)
_ANGLES = op_in([qml.RX, qml.RZ, qml.IsingXX])
MODELS = {
    "cnot": qml.NoiseModel({op_eq(qml.CNOT): damping}),
    "wires": qml.NoiseModel({wires_in([0, 1]): damping}),
    "angle": qml.NoiseModel({_ANGLES: overshoot}),
    "threshold": qml.NoiseModel({_ANGLES & _WIDE_ANGLE: damping}),
    "crosstalk": qml.NoiseModel({op_in([qml.CNOT, qml.Rot]): crosstalk}),
    "chip": qml.NoiseModel({op_in([qml.ECR, qml.SX]): partial_wires(qml.BitFlip, 0.01)}),
    "readout": qml.NoiseModel({}, meas_map={meas_eq(qml.expval) | meas_eq(qml.probs): readout}),
}


def backends(noise_model, **options):
    """Our simulator, and the same circuits on ``default.mixed``."""
    return [qnn.Backend(d, noise_model=noise_model, **options) for d in (None, "default.mixed")]


def differences(function, point, step=2.0**-11):
    """The gradient of a number by a real array, by the five-point rule."""
    units = np.eye(point.size).reshape(-1, *point.shape)
    weights = {1: 8, -1: -8, 2: -1, -2: 1}
    slopes = [sum(w * function(point + k * step * e) for k, w in weights.items()) for e in units]
    return np.reshape(slopes, point.shape) / (12 * step)
