"""Probabilities, measurements and Qiskit's gates in the wrappers and in a QNode."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_qnn as qnn
from pl_qnn.qdnn import GateList

pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("error:.*cannot be traced")]
jax.config.update("jax_enable_x64", True)

X = np.array([[0.3, -0.8], [1.1, 0.5], [-0.4, 0.2]])
ANGLE = ["Mul", ["asin", ["Mul", 0.5, ["number", 0]]], ["Pow", ["number", 1], 2.0]]
# What a Qiskit circuit is read into.
GATES = GateList("gates", 2, 2, [["ry", [0], [ANGLE], []], ["crx", [0, 1], [["number", 1]], []]])


def pool(weights, wires):
    qml.IsingXX(weights[0], wires)
    qml.cond(qml.measure(1, reset=True), qml.RY, qml.RX)(weights[1], 0)


OPTIONS = {
    "probabilities": {"observables": qml.probs([1, 0])},
    "pooling": {"ansatz": pool, "weight_shape": 2, "observables": "ZX"},
    "gates": {"encoder": GATES, "ansatz": GATES},
    "all three": {"encoder": GATES, "ansatz": pool, "weight_shape": 2, "observables": qml.probs()},
}


def torch_wrapper(layer, seed, **options):
    module, inputs = qnn.to_torch(layer, **options), torch.tensor(X, requires_grad=True)
    (module(inputs) * torch.tensor(seed)).sum().backward()
    return inputs.grad, next(module.parameters()).grad


def jax_wrapper(layer, seed, **options):
    f = qnn.to_jax(layer, **options)
    key = {"key": jax.random.key(0)} if options else {}
    return jax.jit(jax.grad(lambda X, w: (f([w], X, **key) * seed).sum(), (0, 1)))(X, *f.parameters)


def as_rows(results):
    return qml.math.stack(results, axis=1) if isinstance(results, list | tuple) else results


def torch_qnode(layer, seed):
    arguments = [torch.tensor(each, requires_grad=True) for each in (X, *layer.parameters)]
    (as_rows(layer.qnode()(*arguments)) * torch.tensor(seed)).sum().backward()
    return [each.grad for each in arguments]


def jax_qnode(layer, seed):
    qnode = layer.qnode()
    return jax.jit(jax.grad(lambda *a: (as_rows(qnode(*a)) * seed).sum(), (0, 1)))(
        X, *layer.parameters
    )


def check(way, kind, rng, **options):
    layer = qnn.QuantumLayer(2, 2, bias=False, random_state=0, **OPTIONS[kind])
    seed = rng.normal(size=(len(X), layer.n_outputs))
    by_X, by_weights = layer.vjp(X)[1](seed)
    for found, expected in zip(way(layer, seed, **options), [by_X, *by_weights], strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("way", [torch_wrapper, jax_wrapper, torch_qnode, jax_qnode])
@pytest.mark.parametrize("kind", OPTIONS)
def test_a_framework_gets_the_layers_own_gradient(way, kind, rng):
    check(way, kind, rng)


@pytest.mark.parametrize("way", [torch_wrapper, jax_wrapper])
def test_slopes_from_the_simulator_have_no_shot_noise(way, rng):
    device = qnn.Backend("default.qubit", gradient="simulator")
    check(way, "all three", rng, device=device, shots=5)
