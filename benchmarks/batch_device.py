"""A user's own broadcast QNode on ``qnn.batch``, against PennyLane's simulators.

A QNode's time is that of the gradient of a summed loss by the weights, under autograd, with the
QNode's own overhead included. Then layers widen, until Lightning takes over.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml
from _measure import interleaved, print_table, ratio_range, time_range

import pl_qnn as qnn

BATCH = 256
DEPTH = 4


def from_templates(inputs: Any, weights: Any) -> list[Any]:
    wires = range(inputs.shape[1])
    qml.AngleEmbedding(inputs, wires)
    qml.StronglyEntanglingLayers(weights, wires)
    return [qml.expval(qml.Z(wire)) for wire in wires]


def gate_by_gate(inputs: Any, weights: Any) -> list[Any]:
    """The same circuit. Most of its time on a fast device is PennyLane recording the gates."""
    n_qubits = inputs.shape[1]
    for wire in range(n_qubits):
        qml.RX(inputs[:, wire], wire)
    for layer in range(DEPTH):
        for wire in range(n_qubits):
            qml.Rot(weights[layer, wire, 0], weights[layer, wire, 1], weights[layer, wire, 2], wire)
        for wire in range(n_qubits):
            qml.CNOT([wire, (wire + 1 + layer % (n_qubits - 1)) % n_qubits])
    return [qml.expval(qml.Z(wire)) for wire in range(n_qubits)]


def to_probabilities(inputs: Any, weights: Any, as_projectors: bool = False) -> list[Any]:
    """A hard case: gates that the kernels lack, and a measurement that they do not make."""
    n_qubits = inputs.shape[1]
    for wire in range(n_qubits):
        qml.RX(inputs[:, wire], wire)
    for layer in range(DEPTH):
        for wire in range(n_qubits):
            qml.RY(weights[layer, wire, 0], wire)
            qml.CRX(weights[layer, wire, 1], [wire, (wire + 1) % n_qubits])
    return (
        [qml.expval(qml.Projector([bit], 0)) for bit in (0, 1)] if as_projectors else [qml.probs(0)]
    )


def gradient_step(circuit: Any, name: str, n_qubits: int, n_samples: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    weights = qml.numpy.array(rng.uniform(-np.pi, np.pi, (DEPTH, n_qubits, 3)))
    inputs = rng.uniform(0, 1, (n_samples, n_qubits))
    # Lightning is at its best with its own vector-Jacobian product: one sweep for all outputs.
    # Its adjoint method takes no probabilities, so it is asked for projectors in their place.
    options = {"diff_method": "adjoint", "device_vjp": True} if name == "lightning.qubit" else {}
    if options and circuit is to_probabilities:
        circuit = partial(circuit, as_projectors=True)
    qnode = qml.QNode(circuit, qml.device(name, wires=n_qubits, seed=0), **options)
    gradient = qml.grad(lambda weights: sum((value**2).sum() for value in qnode(inputs, weights)))
    return lambda: gradient(weights)


def peer_step(circuit: Any, name: str, n_qubits: int, n_samples: int) -> Callable[[], Any]:
    """A peer's step on some of the samples. Its gradient must agree with ours."""
    step = gradient_step(circuit, name, n_qubits, n_samples)
    expected = gradient_step(circuit, "qnn.batch", n_qubits, n_samples)()
    np.testing.assert_allclose(step(), expected, atol=1e-9)
    return step


def user_qnodes() -> Iterator[list[Any]]:
    # From 12 qubits on, PennyLane 0.45 picks a routine that fails on broadcast rotations.
    routines = sys.modules["pennylane.devices.qubit.apply_operation"]
    for circuit, n_qubits in product((from_templates, gate_by_gate, to_probabilities), (4, 8, 12)):
        sizes = {"default.qubit": BATCH if n_qubits < 12 else 32, "lightning.qubit": 8}
        with mock.patch.object(routines, "EINSUM_STATE_WIRECOUNT_PERF_THRESHOLD", 99):
            peers = [peer_step(circuit, name, n_qubits, size) for name, size in sizes.items()]
            steps = [gradient_step(circuit, "qnn.batch", n_qubits, BATCH), *peers]
            times = interleaved(steps, seconds=0.1) * BATCH / [BATCH, *sizes.values()]
        ratios = ratio_range(times[:, 1:].min(axis=1) / times[:, 0])
        yield [circuit.__name__.replace("_", " "), n_qubits, *map(time_range, times.T), ratios]


def widths() -> Iterator[list[Any]]:
    """Where ``device=None`` should switch. Lightning's time is proportional to the samples."""
    for n_qubits in (14, 16, 17, 18, 20):
        layer = qnn.QuantumLayer(n_qubits, n_qubits, depth=1, random_state=0)
        X = np.random.default_rng(0).uniform(size=(4, n_qubits))
        row = [n_qubits]
        for work in (layer, lambda X, layer=layer, **on: qnn.value_and_grad(layer, X, X, **on)):
            cases = [(X[:1], "lightning.qubit"), (X[:1], "qnn.batch"), (X, "qnn.batch")]
            sides = [partial(work, rows, device=device) for rows, device in cases]
            lightning, one, four = interleaved(sides, seconds=0.05).T
            row += [ratio_range(lightning / one), ratio_range(4 * lightning / four)]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["qnodes", "widths"])
    only = parser.parse_args().only
    if only != "widths":
        devices = ["qnn.batch", "default.qubit", "lightning.qubit"]
        print_table(
            f"Gradient of a QNode, {DEPTH} layers, batch {BATCH}",
            ["Circuit", "Qubits", *devices, "Against the faster"],
            user_qnodes(),
        )
        print("\nScaled: Lightning from 8 samples, and default.qubit at 12 qubits from 32.")
    if only != "qnodes":
        print_table(
            "A QuantumLayer of depth 1: the speed of qnn.batch against Lightning",
            ["Qubits", "Outputs, 1 sample", "4 samples", "Gradient, 1 sample", "4 samples"],
            widths(),
        )


if __name__ == "__main__":
    main()
