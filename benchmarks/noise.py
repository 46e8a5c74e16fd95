"""A noisy step against a noiseless one, and against ``default.mixed`` under JAX."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from _measure import interleaved, milliseconds, print_table, ratio_range
from pennylane.noise import op_eq, op_in, partial_wires

import pl_qnn as qnn

jax.config.update("jax_enable_x64", True)
warnings.filterwarnings("ignore", "The noise_model breaks dense")  # the last row shows its cost

STEPS = 20
DEPOLARISE = partial_wires(qml.DepolarizingChannel, 0.01)


def growing(op: Any, **metadata: Any) -> None:
    qml.AmplitudeDamping(0.01 * np.sin(op.parameters[0] / 2) ** 2, op.wires[0])


MODELS = {
    "after each CNOT": qml.NoiseModel({op_eq(qml.CNOT): DEPOLARISE}),
    "after each CZ and SX": qml.NoiseModel({op_in([qml.CZ, qml.SX]): DEPOLARISE}),
    "growing with each RX angle": qml.NoiseModel({op_eq(qml.RX): growing}),
}


def layer_task() -> tuple[qnn.QuantumLayer, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    layer = qnn.QuantumLayer(4, 8, depth=1, observables="XYZ", random_state=rng)
    return layer, rng.uniform(-np.pi, np.pi, (150, 8)), rng.uniform(-1, 1, (150, 12))


def network_task(perceptron: str) -> tuple[qnn.DissipativeNetwork, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    inputs = qnn.random_states(10, 2, random_state=rng)
    net = qnn.DissipativeNetwork([2, 2], perceptron=perceptron, random_state=rng)
    return net, inputs, inputs @ qnn.random_unitary(2, rng).T


def against_no_noise() -> Iterator[list[str]]:
    cases = [
        ("4-qubit layer", layer_task(), list(MODELS)),
        ("shallow 2-2", network_task("shallow"), list(MODELS)),
        ("dense 2-2", network_task("dense"), list(MODELS)[:1]),
    ]
    for name, task, noises in cases:
        steps = 2 if name.startswith("dense") else STEPS
        train = partial(qnn.train, *task, optimizer=qnn.Adam(), max_iter=steps, tol=None)
        devices = [None, *(qnn.Backend(None, noise_model=MODELS[noise]) for noise in noises)]
        times = interleaved([partial(train, device=each) for each in devices], seconds=0.05) / steps
        for noise, noisy in zip(noises, times.T[1:], strict=True):
            best = [milliseconds(each.min()) for each in (times[:, 0], noisy)]
            yield [name, noise, *best, ratio_range(noisy / times[:, 0])]


def jitted_step(layer: Any, X: np.ndarray, Y: np.ndarray) -> Callable[[], Any]:
    """The loss and its gradient by PennyLane alone. It is slower with a broadcast batch."""
    noise_model = MODELS["after each CNOT"]

    @partial(qml.add_noise, noise_model=noise_model)
    @qml.qnode(qml.device("default.mixed", wires=4, seed=0), diff_method="backprop")
    def circuit(inputs: Any, weights: Any) -> list[Any]:
        qnn.templates.QDNNEncoder.compute_decomposition(inputs, range(4))
        qnn.templates.QDNNAnsatz.compute_decomposition(weights, range(4))
        return [qml.expval(observable) for observable in layer.observables]

    def loss(parameters: Any, inputs: Any, targets: Any) -> Any:
        run = jax.vmap(circuit, (0, None))
        outputs = jnp.stack(run(inputs, parameters[0]), axis=1) + parameters[1]
        return ((outputs - targets) ** 2).sum(axis=1).mean()

    step = jax.jit(jax.value_and_grad(loss))
    arguments = [jnp.array(array) for array in layer.parameters], jnp.array(X), jnp.array(Y)
    return lambda: jax.block_until_ready(step(*arguments))


def against_jax() -> Iterator[list[str]]:
    task, backend = layer_task(), qnn.Backend(None, noise_model=MODELS["after each CNOT"])
    ours, peer = partial(qnn.value_and_grad, *task, device=backend), jitted_step(*task)
    found, expected = (np.hstack([value, *gradients]) for value, gradients in (ours(), peer()))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    times = interleaved([ours, peer])
    best, difference = map(milliseconds, times.min(axis=0)), abs(found - expected).max()
    yield [*best, ratio_range(times[:, 1] / times[:, 0]), f"{difference:.0e}"]


if __name__ == "__main__":
    print_table(
        "A step of train", ["Model", "Noise", "Noiseless", "Noisy", "Ratio"], against_no_noise()
    )
    print_table(
        "The layer's loss and gradient, against default.mixed with backpropagation under jax.jit",
        ["Ours", "The peer", "Ratio", "Largest difference"],
        against_jax(),
    )
