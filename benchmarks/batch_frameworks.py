"""An ordinary QNode on ``qnn.batch`` under JAX and under parameter shift, against its best peer.

The circuit is ``AngleEmbedding`` and three ``StronglyEntanglingLayers``, and it measures Z on the
last wire. The work is the gradient of a mean squared error by the weights, in double precision.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import pennylane as qml
from _measure import interleaved, milliseconds, print_machine, print_table, ratio_range

BATCH = 256
DEPTH = 3


def circuit(inputs: Any, weights: Any) -> Any:
    wires = range(weights.shape[1])
    qml.AngleEmbedding(inputs, wires)
    qml.StronglyEntanglingLayers(weights, wires)
    return qml.expval(qml.Z(wires[-1]))


def data(n_qubits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    weights = rng.uniform(-np.pi, np.pi, (DEPTH, n_qubits, 3))
    return weights, rng.uniform(0, 1, (BATCH, n_qubits)), rng.uniform(-1, 1, BATCH)


def jax_step(name: str, n_qubits: int) -> Callable[[], Any]:
    qnode = jax.vmap(qml.QNode(circuit, qml.device(name, wires=n_qubits, seed=0)), (0, None))
    gradient = jax.jit(jax.grad(lambda weights, X, y: ((qnode(X, weights) - y) ** 2).mean()))
    arguments = [jax.numpy.array(array) for array in data(n_qubits)]
    return lambda: gradient(*arguments).block_until_ready()


def shift_step(name: str, n_qubits: int) -> Callable[[], Any]:
    device = qml.device(name, wires=n_qubits, seed=0)
    qnode = qml.QNode(circuit, device, diff_method="parameter-shift")
    weights, X, y = data(n_qubits)
    gradient = qml.grad(lambda weights: (qnode(X[0], weights) - y[0]) ** 2)
    return lambda: gradient(qml.numpy.array(weights))


def rows() -> Iterator[list[Any]]:
    cases = [
        (f"jax.jit and vmap, batch {BATCH}", jax_step, 4, "default.qubit"),
        (f"jax.jit and vmap, batch {BATCH}", jax_step, 8, "default.qubit"),
        ("parameter shift, one sample", shift_step, 8, "lightning.qubit"),
    ]
    for title, make_step, n_qubits, peer in cases:
        ours, theirs = make_step("qnn.batch", n_qubits), make_step(peer, n_qubits)
        np.testing.assert_allclose(ours(), theirs(), rtol=0, atol=1e-10)
        times = interleaved([ours, theirs], seconds=0.5)
        medians = map(milliseconds, np.median(times, axis=0))
        yield [title, n_qubits, peer, *medians, ratio_range(times[:, 1] / times[:, 0])]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_machine()
    header = ["Gradient", "Qubits", "Peer", "qnn.batch", "The peer", "Speed-up"]
    print_table("A QNode under JAX and under parameter shift", header, rows())
