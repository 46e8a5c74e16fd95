"""Small training loops under ``jax.jit``, on ``qnn.batch`` against ``default.qubit``.

Each loop is 20 steps of gradient descent on a mean squared error, compiled as one ``scan``, in
double precision. The peer takes the faster of broadcasting and ``vmap``.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from _measure import interleaved, milliseconds, print_machine, print_table, ratio_range

STEPS = 20
DEPTH = 2


def expectations(inputs: Any, weights: Any) -> Any:
    wires = range(weights.shape[1])
    qml.AngleEmbedding(inputs, wires)
    qml.StronglyEntanglingLayers(weights, wires)
    return qml.expval(qml.Z(wires[-1]))


def probabilities(inputs: Any, weights: Any) -> Any:
    wires = range(weights.shape[1])
    qml.AngleEmbedding(inputs, wires)
    qml.StronglyEntanglingLayers(weights, wires)
    return qml.probs([wires[-1], 0])


def pooling(inputs: Any, weights: Any) -> Any:
    """Every other qubit is measured, and turns its neighbour if it gave 1."""
    wires = range(weights.shape[1])
    qml.AngleEmbedding(inputs, wires)
    qml.StronglyEntanglingLayers(weights[:1], wires)
    for wire in wires[1::2]:
        qml.cond(qml.measure(wire), qml.U3)(*weights[1, wire], wires=wire - 1)
    return qml.probs([0])


def make_loop(name: str, circuit: Any, n_qubits: int, n_rows: int, vmap: bool) -> Callable[[], Any]:
    qnode = qml.QNode(circuit, qml.device(name, wires=n_qubits, seed=0))
    model = jax.vmap(qnode, (0, None)) if vmap else qnode
    rng = np.random.default_rng(0)
    start = jnp.array(rng.uniform(-np.pi, np.pi, (DEPTH, n_qubits, 3)))
    X, y = jnp.array(rng.uniform(0, 1, (n_rows, n_qubits))), jnp.array(rng.uniform(0, 1, n_rows))

    @jax.jit
    def loop(start: Any, X: Any, y: Any) -> Any:
        gradient = jax.grad(lambda weights: ((model(X, weights).T - y) ** 2).mean())
        return jax.lax.scan(lambda w, _: (w - 0.1 * gradient(w), None), start, length=STEPS)[0]

    return lambda: loop(start, X, y).block_until_ready()


def rows() -> Iterator[list[Any]]:
    for circuit in expectations, probabilities, pooling:
        for n_qubits, n_rows in (3, 1), (4, 10), (6, 1), (6, 40):
            ours = make_loop("qnn.batch", circuit, n_qubits, n_rows, vmap=False)
            peers = [
                make_loop("default.qubit", circuit, n_qubits, n_rows, v) for v in (False, True)
            ]
            np.testing.assert_allclose(ours(), peers[0](), rtol=0, atol=1e-10)
            times = interleaved([ours, *peers], seconds=0.1)
            own, best = times[:, 0], times[:, 1:].min(axis=1)
            medians = milliseconds(np.median(own)), milliseconds(np.median(best))
            yield [circuit.__name__, n_qubits, n_rows, *medians, ratio_range(best / own)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_machine()
    header = ["Circuit", "Qubits", "Rows", "qnn.batch", "default.qubit", "Speed-up"]
    print_table(f"A jitted loop of {STEPS} steps", header, rows())
