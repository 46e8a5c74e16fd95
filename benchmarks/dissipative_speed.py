"""One SteepestDescent step through ``train``, against the same step as a QNode under JAX."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from timeit import timeit
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from _measure import best_time, milliseconds, print_table, ratio_range, run_python

import pl_qnn as qnn

jax.config.update("jax_enable_x64", True)

ETA, EPSILON = 1.0, 0.1
STEPS = 100


def task(widths: list[int], n_pairs: int) -> tuple[qnn.DissipativeNetwork, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    inputs = qnn.random_states(n_pairs, widths[0], random_state=rng)
    targets = inputs @ qnn.random_unitary(widths[0], rng).T
    return qnn.DissipativeNetwork(widths, random_state=rng), inputs, targets


def descend(net: Any, X: np.ndarray, Y: np.ndarray, steps: int) -> qnn.TrainingResult:
    optimizer = qnn.SteepestDescent(ETA, EPSILON)
    return qnn.train(net, X, Y, optimizer=optimizer, max_iter=steps, tol=None)


def by_eigenvalues(generator: Any) -> Any:
    angles, vectors = jnp.linalg.eigh(-1j * generator)
    return (vectors * jnp.exp(1j * angles)) @ vectors.conj().T


def peer_step(widths: list[int], exponential: Callable[[Any], Any]) -> Callable[..., Any]:
    """The papers' round on ``default.qubit``. Fresh wires are its fastest way to discard."""
    starts = [0, *accumulate(widths)]
    layers = [
        list(range(start, start + width)) for start, width in zip(starts, widths, strict=False)
    ]
    sites = [[*layers[i - 1], wire] for i in range(1, len(widths)) for wire in layers[i]]

    @qml.qnode(qml.device("default.qubit", wires=sum(widths), seed=0), interface="jax")
    def final_state(unitaries: Any, ket: Any) -> Any:
        qml.StatePrep(ket, layers[0])
        for unitary, wires in zip(unitaries, sites, strict=True):
            qml.QubitUnitary(unitary, wires)
        return qml.state()

    def loss(unitaries: Any, X: Any, Y: Any) -> Any:
        states = jax.vmap(final_state, (None, 0))(unitaries, X).reshape(len(X), -1, Y.shape[1])
        amplitudes = jnp.einsum("nri,ni->nr", states, Y.conj())
        return 1 - jnp.sum(amplitudes.real**2 + amplitudes.imag**2) / len(X)

    @jax.jit
    def step(unitaries: Any, X: Any, Y: Any) -> Any:
        value, gradients = jax.value_and_grad(loss)(unitaries, X, Y)
        moved = []
        for unitary, gradient in zip(unitaries, gradients, strict=True):
            product = gradient.conj() @ unitary.conj().T
            generator = (product - product.conj().T) / 2
            moved.append(exponential(-EPSILON * ETA * len(unitary) / 2 * generator) @ unitary)
        return value, moved

    return step


def against_the_peer(widths: list[int], n_pairs: int) -> list[str]:
    net, X, Y = task(widths, n_pairs)
    arguments = [jnp.asarray(unitary) for unitary in net.parameters], jnp.asarray(X), jnp.asarray(Y)
    peers = [peer_step(widths, each) for each in (jax.scipy.linalg.expm, by_eigenvalues)]
    for peer in peers:
        for ours, theirs in zip(
            descend(net, X, Y, 1).model.parameters, peer(*arguments)[1], strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-10)
    steps = STEPS if sum(widths) < 10 else 1  # both sides run the first steps of a training

    def run(peer: Callable[..., Any]) -> None:
        unitaries, *data = arguments
        for _ in range(steps):
            _, unitaries = peer(unitaries, *data)
        jax.block_until_ready(unitaries)

    # Each of five runs is many short turns, since a shared host's speed changes within a second.
    sides = [partial(descend, net, X, Y, STEPS), *(partial(run, peer) for peer in peers)]
    turns = range(20 if steps > 1 else 3)
    times = np.min([[[timeit(s, number=1) for s in sides] for _ in turns] for _ in range(5)], 1)
    own, other = times[:, 0] / STEPS, times[:, 1:].min(axis=1) / steps
    best = [milliseconds(side.min()) for side in (own, other)]
    return ["-".join(map(str, widths)), str(n_pairs), *best, ratio_range(other / own)]


def folding() -> list[str]:
    """The time between a run's first and last callback holds no one-off work."""
    tasks = [task([2, 3, 2], n_pairs) for n_pairs in (100, 100_000)]
    once = [best_time(partial(descend, *each, 0), seconds=0.2) for each in tasks]

    def step_time(net: Any, X: np.ndarray, Y: np.ndarray) -> float:
        marks: list[float] = []
        options = {"max_iter": STEPS + 1, "optimizer": qnn.SteepestDescent(ETA, EPSILON)}
        qnn.train(net, X, Y, callback=lambda _: marks.append(time.perf_counter()), **options)
        return (marks[-1] - marks[0]) / (len(marks) - 1)

    turns = [[[step_time(*each) for each in tasks] for _ in range(8)] for _ in range(5)]
    few, many = np.min(turns, axis=1).T
    return [ratio_range(many / few), *map(milliseconds, once)]


WIDE = """
import time
import pl_qnn as qnn
X = qnn.random_states(100, 6, random_state=0)
Y = X @ qnn.random_unitary(6, random_state=1).T
began = time.perf_counter()
result = qnn.train(qnn.DissipativeNetwork([6, 6, 6], random_state=2), X, Y, max_iter=25)
seconds = (time.perf_counter() - began) / result.n_evaluations
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
first, last = 1 - result.losses[[0, -1]]
print(f"{seconds:.2f} s;{peak * 1024 / 1e6:.0f} MB;{first:.3f} to {last:.3f}")
"""


def rows() -> Iterator[list[str]]:
    for widths, n_pairs in (([2, 3, 2], 10), ([2, 3, 2], 100), ([2, 3, 4, 3, 2], 100)):
        yield against_the_peer(widths, n_pairs)


def main() -> None:
    header = ["Network", "Pairs", "pl_qnn", "default.qubit under jax.jit", "Ratio"]
    print_table("A dissipative step", header, rows())
    header = ["A step on 100,000 against one on 100", "Folding 100, once", "Folding 100,000"]
    print_table("2-3-2 with many pure pairs", header, [folding()])
    header = ["An evaluation", "Peak memory of the process", "Fidelity"]
    print_table("6-6-6, 100 pairs, 25 steps", header, [run_python(WIDE).strip().split(";")])


if __name__ == "__main__":
    main()
