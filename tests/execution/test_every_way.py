"""Every model through every way of running, with and without noise and shots, against one answer.

The answer is the loss on ``default.mixed``, and its central difference along one direction.
"""

from functools import cache, partial
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from pennylane.noise import meas_eq, op_in
from scipy.linalg import expm
from support import models, noise

import pl_qnn as qnn

ROWS = np.array([[0.3, -0.8], [1.1, 0.5]])
KETS = qnn.random_states(2, 1, random_state=0)
MIXED = models.density_matrices(1, 1)


def branching(inputs, weights, wires):
    (qml.RX if inputs[0] > 1 else qml.RY)(inputs[0] * weights[0] + inputs[1], 0)
    qml.CRX(weights[1], [0, 1])


def pooling(inputs, weights, wires):
    qml.AngleEmbedding(inputs, wires, rotation="Y")
    qml.CRX(weights[0], [0, 1])
    qml.cond(qml.measure(1), qml.RY)(weights[1], 0)


def layer(**options):
    return qnn.QuantumLayer(2, 2, bias=False, random_state=0, **options)


def network(widths, **options):
    return qnn.DissipativeNetwork(widths, random_state=0, **options)


OWN = layer(circuit=branching, weight_shape=2, observables=[qml.Z(0), qml.X(0) @ qml.Y(1)])
AMPLITUDES = partial(qml.AmplitudeEmbedding, pad_with=0.5, normalize=True)
SMALL = {"ansatz": qml.BasicEntanglerLayers, "depth": 1}
CHANCE = qnn.BatchLoss(
    lambda outputs, targets: outputs[0, 0] - outputs[1, 1], output="probabilities"
)
# name: (model, inputs, targets, loss)
CASES = {
    "layer": (layer(**SMALL), ROWS, ROWS, None),
    "own circuit": (OWN, ROWS, ROWS, None),
    "amplitudes": (layer(encoder=AMPLITUDES, **SMALL), ROWS, ROWS, None),
    "probabilities": (layer(observables=qml.probs([1, 0]), **SMALL), ROWS, np.eye(2, 4), None),
    "pooling": (
        layer(circuit=pooling, weight_shape=2, observables=[qml.Z(0), qml.X(0) @ qml.X(1)]),
        ROWS,
        ROWS,
        None,
    ),
    "stack": (qnn.QDNN([qnn.Dense(2, 2, random_state=0), OWN]), ROWS, ROWS, None),
    "dense": (network([1, 1]), KETS, KETS[::-1], None),
    "shallow": (network([1, 1], perceptron="shallow"), KETS, KETS[::-1], None),
    "own perceptron": (
        network([1, 1], perceptron=models.coupling, weight_shape=2),
        KETS,
        KETS[::-1],
        None,
    ),
    "shortcut": (
        network([1, 1, 1], perceptron=models.coupling, weight_shape=2, shortcuts=[(0, 1, 0.3)]),
        KETS,
        KETS,
        CHANCE,
    ),
    "mixed states": (
        network([1, 1], perceptron=models.coupling, weight_shape=2),
        MIXED,
        MIXED,
        "hilbert_schmidt",
    ),
}
NOISE = qml.NoiseModel(
    {op_in([qml.CRX, qml.CRY, qml.IsingXX, qnn.templates.Perceptron, qml.RY]): noise.damping},
    meas_map={meas_eq(qml.expval) | meas_eq(qml.probs): noise.readout},
)
SHOTS = 20_000
# name: (device, options, whether it takes channels)
WAYS = {
    "own simulator": (None, {}, True),
    "own simulator, shifts": (None, {"gradient": "parameter-shift"}, True),
    "own simulator, differences": (None, {"gradient": "finite-diff"}, True),
    "qnn.batch": ("qnn.batch", {}, False),
    "lightning": ("lightning.qubit", {}, False),
    "default.qubit, shifts": ("default.qubit", {"gradient": "parameter-shift"}, False),
    "default.mixed": ("default.mixed", {}, True),
    "default.mixed, differences": ("default.mixed", {"gradient": "finite-diff"}, True),
    "own simulator, exact slopes": (None, {"gradient": "simulator"}, True),
    "default.mixed, exact slopes": ("default.mixed", {"gradient": "simulator"}, True),
    "mixtures": ("default.mixed", {"mixed_states": "mixture", "max_circuits": 7}, True),
}
SLOW = ("probabilities", "pooling")
TABLE = [
    pytest.param(
        *(case, way, noisy, shots),
        id=f"{case}-{way}-{noisy=}-{shots=}",
        marks=[pytest.mark.conformance] * (case in SLOW and way != "own simulator"),
    )
    for case, way, noisy, shots in product(CASES, WAYS, (False, True), (None, SHOTS))
    if (WAYS[way][2] or not noisy)
    # Differences of sampled values have a bias, and only density matrices are mixtures.
    and not (shots and "differences" in way)
    and (way != "mixtures" or (case == "mixed states" and not noisy))
]


def direction_of(model):
    rng = np.random.default_rng(0)
    parts = [models.noise_like(array, rng) for array in model.parameters]
    parts = [part - part.conj().T if np.iscomplexobj(part) else part for part in parts]
    return [part / np.linalg.norm(np.hstack([each.ravel() for each in parts])) for part in parts]


@cache
def answer(case, noisy):
    model, X, Y, loss = CASES[case]
    backend = qnn.Backend("default.mixed", noise_model=NOISE if noisy else None)

    def value(step):
        moved = [
            expm(step * part) @ array if np.iscomplexobj(array) else array + step * part
            for array, part in zip(model.parameters, direction_of(model), strict=True)
        ]
        start = model.with_parameters(moved)
        return qnn.train(start, X, Y, loss=loss, device=backend, max_iter=0).losses[0]

    return value(0), models.slope(value)


@pytest.mark.parametrize(("case", "way", "noisy", "shots"), TABLE)
def test_the_loss_and_its_slope(case, way, noisy, shots):
    (model, X, Y, loss), (device, options, _) = CASES[case], WAYS[way]
    backend = qnn.Backend(device, noise_model=NOISE if noisy else None, **options)
    value, gradients = qnn.value_and_grad(
        model, X, Y, loss, device=backend, shots=shots, random_state=0
    )
    slope = sum(map(models.inner, gradients, direction_of(model)))
    # One estimate has a standard error of at most 1 / sqrt(shots), and a loss combines a few.
    tolerance = 10 / np.sqrt(shots) if shots else 1e-5 if "differences" in way else 1e-8
    np.testing.assert_allclose((value, slope), answer(case, noisy), rtol=0, atol=tolerance)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("case", ["layer", "dense", "shallow"])
def test_finite_differences_halve_the_circuits_of_the_shift_rule(case, noisy):
    def count_shifted(gradient):
        device = qml.device("default.mixed")
        backend = qnn.Backend(device, gradient=gradient, noise_model=NOISE if noisy else None)
        model, X, Y, loss = CASES[case]
        with qml.Tracker(device) as tracker:
            qnn.value_and_grad(model, X, Y, loss, device=backend)
        return tracker.totals["executions"] - len(X)

    assert 2 * count_shifted("finite-diff") == count_shifted("parameter-shift") > 0


@pytest.mark.parametrize("case", ["stack", "dense", "shortcut", "mixed states"])
def test_slopes_from_the_simulator_cost_no_circuit(case):
    (model, X, Y, loss), device = CASES[case], qml.device("default.qubit", seed=0)
    options = {"device": qnn.Backend(device, gradient="simulator"), "shots": 100}
    with qml.Tracker(device) as tracker:
        qnn.train(model, X, Y, loss=loss, max_iter=0, **options)
    of_the_loss = tracker.totals["executions"]
    with qml.Tracker(device) as tracker:
        qnn.value_and_grad(model, X, Y, loss, **options)
    assert tracker.totals["executions"] == of_the_loss
    assert qnn.resources(model, len(X), loss=loss, like=(X, Y), **options).circuits == of_the_loss


def test_slopes_from_the_simulator_start_from_the_measured_outputs():
    model, options = CASES["layer"][0], {"shots": 10, "random_state": 0}
    backend = qnn.Backend("default.qubit", gradient="simulator")
    measured = model(ROWS, device=backend, **options)
    _, (expected,) = model.vjp(ROWS)[1](2 * (measured - ROWS) / len(ROWS))
    _, (found,) = qnn.value_and_grad(model, ROWS, ROWS, device=backend, **options)
    np.testing.assert_allclose(found, expected, atol=1e-12)
