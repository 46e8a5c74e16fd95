"""One small model of each kind, with inputs, for tests of what all models share."""

import autograd.numpy as anp
import numpy as np
import pennylane as qml

import pl_qnn as qnn


def squash(X, scale, shift):
    return anp.tanh(X * scale) + shift


def density_matrices(n, n_qubits, seed=0):
    kets = qnn.random_states(2 * n, n_qubits, random_state=seed).reshape(n, 2, -1)
    return np.einsum("k,nki,nkj->nij", [0.7, 0.3], kets, kets.conj())


ROWS = np.random.default_rng(0).normal(size=(4, 3))
KETS = qnn.random_states(4, 2, random_state=0)
LAYER = qnn.QuantumLayer(2, 3, depth=1, observables="YZ", random_state=0)
STACK = qnn.QDNN(
    [
        qnn.FunctionLayer(squash, [[0.5, 1, 2], 0.1], 3, 3),
        LAYER,
        qnn.Dense(4, 2, "tanh", random_state=1),
    ]
)
DENSE = qnn.DissipativeNetwork([2, 1, 1], random_state=0)
SHALLOW = qnn.DissipativeNetwork(
    [2, 2, 1], perceptron="shallow", shortcuts="hidden", random_state=0
)


def coupling(weights, wires):
    qml.RX(weights[0], wires[0])
    qml.CRY(2 * weights[1], wires[-2:])
    qml.RZ(weights[0], wires[-1])


OWN = qnn.DissipativeNetwork([2, 1], perceptron=coupling, weight_shape=2, random_state=0)
SHARED = qnn.DissipativeNetwork(
    [2, 2, 1], connections=[[([0], [0]), ([1], [1])], [([0, 1], [0])]], shared=True, random_state=0
)
QUTRITS = qnn.DissipativeNetwork([1, 1], levels=3, random_state=0)

# name: (model, inputs, output)
CASES = {
    "layer": (LAYER, ROWS, None),
    "stack": (STACK, ROWS, None),
    "kets": (DENSE, KETS, None),
    "density matrices": (DENSE, density_matrices(4, 2), None),
    "probabilities": (SHALLOW, KETS, "probabilities"),
    "own perceptron": (OWN, KETS, None),
    "shared perceptrons": (SHARED, KETS, "probabilities"),
    "qutrits": (QUTRITS, qnn.random_states(4, 1, random_state=0, levels=3), None),
}


def outputs_of(model, X, output):
    return model.probabilities(X) if output else model(X)


def noise_like(array, rng):
    noise = rng.normal(size=(2, *np.shape(array)))
    return noise[0] + 1j * noise[1] if np.iscomplexobj(array) else noise[0]


def valid_direction(X, rng):
    """A direction along which states stay valid to first order, so that no repair interferes."""
    direction = noise_like(X, rng)
    if X.ndim == 3:
        kets = noise_like(X, rng)
        generator = kets - kets.conj().swapaxes(1, 2)
        return generator @ X - X @ generator
    if np.iscomplexobj(X):
        direction -= np.sum(X.conj() * direction, axis=1, keepdims=True).real * X
    return direction


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def inner(first, second):
    return np.vdot(first, second).real
