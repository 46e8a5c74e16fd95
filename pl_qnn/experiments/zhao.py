"""Zhao and Gao, "QDNN: deep neural networks with quantum layers" (arXiv:1912.12660)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.experiments import _approximation
from pl_qnn.experiments._claims import exceeds, judged, last, spread
from pl_qnn.experiments._digits import Digits, load_digits
from pl_qnn.experiments._result import Claim, Panel, Result, Series, Verdict
from pl_qnn.experiments._settings import Settings
from pl_qnn.experiments._sweep import Figures, sweep, train_to_end
from pl_qnn.qdnn import QDNN, QuantumLayer
from pl_qnn.training import Adam

__all__ = ["figure_4", "function_fitting", "monomials", "table_2"]

_SHOTS = {"100": 100, "1,000": 1000, "10,000": 10_000, "unlimited": None}
_TABLE_2 = {  # a number for each of _SHOTS
    "Test accuracy": (0.9017, 0.9891, 0.9939, 0.9957),
    "Training accuracy": (0.9036, 0.9832, 0.9892, 0.9892),
    "Test loss": (0.15639, 0.02942, 0.01711, 0.01304),
    "Training loss": (0.15543, 0.03285, 0.02023, 0.01573),
}
_EXACT = 1e-9


def figure_4(settings: Settings) -> Result:
    """The training loss on handwritten zeros and ones, for four numbers of shots."""
    digits, outcomes, method = _classification(settings)
    series = [
        Series(f"{name} shots", np.arange(outcome["losses"].shape[1]), outcome["losses"])
        for name, outcome in zip(_SHOTS, outcomes, strict=True)
    ]
    hundred, thousand, _, exact = (outcome["Training loss"] for outcome in outcomes)
    claims = [
        exceeds("The network trains: first loss against last.", series[-1].values[:, 0], exact),
        exceeds("100 shots end at a higher loss than 1,000.", hundred, thousand),
    ]
    panel = Panel(digits.name, "Step", "Loss on the batch", series, log_y=True)
    return Result("Fig. 4: training loss", method, [panel], claims)


def table_2(settings: Settings) -> Result:
    """Accuracy and loss on handwritten zeros and ones, for four numbers of shots."""
    digits, outcomes, method = _classification(settings)
    x, panels = np.arange(len(_SHOTS)), []
    for quantity, published in _TABLE_2.items():
        series = [
            Series("Measured", x, np.transpose([outcome[quantity] for outcome in outcomes])),
            Series("The paper, on MNIST", x, np.array([published]), reference=True),
        ]
        panels.append(Panel(digits.name, "Shots", quantity, series, x_names=list(_SHOTS)))
    claims = [
        _row(name, outcome, published, digits)
        for name, outcome, published in zip(
            _SHOTS, outcomes, _TABLE_2["Test accuracy"], strict=True
        )
    ]
    method += " Scores are measured with the shots of the training."
    return Result("Table 2: accuracy and loss", method, panels, claims)


def monomials(settings: Settings) -> Result:
    """Section 3.1: a quantum layer that gives monomials, and one that gives the cosine."""
    x, angles = np.linspace(0, 1, 21), np.linspace(-np.pi, np.pi, 21)
    powers = _approximation.power_layer(4)(x[:, None]).T
    points = np.random.default_rng(settings.seed).uniform(size=(100, 3))
    products = _approximation.monomial_layer((2, 1, 3))(points)[:, 0]
    projector = _approximation.cosine_layer(1, [qml.Projector([0], 0)])(angles[:, None]).T
    pauli = _approximation.cosine_layer(1)(angles[:, None]).T
    curves = [Series(f"k = {k}", x, row[None]) for k, row in enumerate(powers, start=1)]
    activations = [
        Series("Projector on 0", angles, projector),
        Series("Pauli Z", angles, pauli),
        Series("cos x", angles, np.cos(angles)[None], reference=True),
    ]
    panels = [
        Panel("Eq. 4 on k qubits", "x", "Output of the layer", curves),
        Panel("Eq. 5", "x", "Output of the layer", activations),
    ]
    claims = [
        _equal("Eq. 4 on k qubits gives x^k, for k up to 4.", powers, x ** np.c_[1:5]),
        _equal("It gives x² y z³ on six qubits.", products, (points ** (2, 1, 3)).prod(axis=1)),
        _equal("Eq. 5: RY(x) with the projector on 0 gives cos x.", projector, np.cos(angles)),
        _equal("RY(x) with Pauli Z gives cos x.", pauli, np.cos(angles), ours=True),
    ]
    method = (
        "Exact expectations of untrained layers, so there are no runs to average. The projector of "
        "Eq. 5 gives (1 + cos x) / 2. An affine layer undoes that, so the paper's argument stands."
    )
    return Result("Section 3.1: monomials", method, panels, claims)


def function_fitting(settings: Settings) -> Result:
    """Section 3.1: both constructions fit a smooth function and one with a kink."""
    sizes, n_steps = settings._grid((2, 4, 6, 8)), settings._rounds(1000)
    x, panels, claims = _approximation.GRID, [], []
    for name, function in _approximation.FUNCTIONS.items():
        fits, errors = [], []
        for kind in _approximation.KINDS:
            task = {"kind": kind, "function": name, "n_steps": n_steps}
            cases = [{**task, "n_qubits": size} for size in sizes]
            outputs = np.array([o["fit"] for o in sweep(settings, _approximation.fit, cases, 5)])
            fits.append(Series(kind, x, outputs[-1]))  # outputs are (size, run, point)
            errors.append(
                Series(kind, np.array(sizes), np.abs(outputs - function(x)).max(axis=2).T)
            )
        target = Series(name, x, function(x)[None], reference=True)
        panels += [
            Panel(f"{name} on {sizes[-1]} qubits", "x", "Output", [*fits, target]),
            Panel(name, "Qubits", "Largest error", errors, log_y=True),
        ]
        for error in errors:
            statement = (
                f"{error.label} approach {name}: error on {sizes[0]} qubits against {sizes[-1]}."
            )
            claims.append(exceeds(statement, error.values[:, 0], last(error)))
    method = (
        "The paper proves uniform approximation and runs no experiment. Monomials are the layer of "
        "Eq. 4 and an affine layer. Cosines are the layer of Eq. 5 between two affine layers. Each "
        f"trains for at most {n_steps} steps of L-BFGS on 64 even points, and its error is the "
        f"largest on {len(x)} such points of [0, 1]."
    )
    return Result("Section 3.1: function fitting", method, panels, claims)


def _classification(settings: Settings) -> tuple[Digits, list[Figures], str]:
    """The data, the runs for each number of shots, and a description of them."""
    digits = load_digits(settings)
    n_steps, batch_size = (settings._rounds(40), 32) if settings.quick else (200, 240)
    task = {**digits.split._asdict(), "n_steps": n_steps, "batch_size": batch_size}
    outcomes = sweep(settings, _classify, [{**task, "shots": n} for n in _SHOTS.values()], 3)
    method = (
        f"The network of Table 1 on zeros and ones of 8 by 8 pixels ({digits.name}): "
        f"{len(digits.split.y_train):,} training and {len(digits.split.y_test):,} test images. All "
        f"parameters start uniform in (-π, π), and Adam at 0.01 takes {n_steps} steps of "
        f"{batch_size} images. With shots, each shifted circuit has noise of its own."
    )
    return digits, outcomes, method


def _network(rng: np.random.Generator) -> QDNN:
    """The network of Table 1. The paper draws the biases as it does the weights."""
    projectors = [qml.Projector([0], 0), qml.Projector([1], 0)]
    model = QDNN(
        [
            QuantumLayer(8, 64, depth=5, observables="XYZ"),
            QuantumLayer(6, 24, depth=4, observables="YZ"),
            QuantumLayer(4, 12, depth=2, observables=projectors, bias=False),
        ]
    )
    return model.with_parameters([rng.uniform(-np.pi, np.pi, p.shape) for p in model.parameters])


def _classify(
    rng: np.random.Generator,
    *,
    X_train: np.ndarray,
    X_test: np.ndarray,
    y_train: np.ndarray,
    y_test: np.ndarray,
    shots: int | None,
    n_steps: int,
    batch_size: int,
) -> dict[str, Any]:
    """One run: the loss by step, and a row of Table 2."""
    result = train_to_end(
        _network(rng),
        X_train,
        np.eye(2)[y_train],
        optimizer=Adam(0.01),
        max_iter=n_steps,
        batch_size=batch_size,
        tol=None,
        shots=shots,
        random_state=rng,
    )
    numbers: dict[str, Any] = {"losses": result.losses}
    for part, X, y in (("Training", X_train, y_train), ("Test", X_test, y_test)):
        outputs = result.model(X, shots=shots, random_state=rng)
        numbers[f"{part} accuracy"] = np.mean(outputs.argmax(axis=1) == y)
        numbers[f"{part} loss"] = np.square(outputs - np.eye(2)[y]).sum(axis=1).mean()
    numbers["Noiseless accuracy"] = np.mean(result.model(X_test).argmax(axis=1) == y_test)
    return numbers


def _row(shots: str, outcome: Figures, published: float, digits: Digits) -> Claim:
    accuracy = outcome["Test accuracy"]
    claim = judged(
        f"With {shots} shots the test accuracy is {published:.2%}, or at most 1 point less.",
        f"{spread(accuracy, '.2%')}, from {len(digits.split.y_train):,} training images; "
        f"{outcome['Noiseless accuracy'].mean():.2%} when the test is read without noise",
        accuracy.mean() >= published - 0.01,
    )
    return claim if digits.is_mnist else replace(claim, verdict=Verdict.UNDECIDED)


def _equal(statement: str, values: np.ndarray, expected: Any, *, ours: bool = False) -> Claim:
    error = np.abs(values - expected).max()
    return judged(statement, f"largest error {error:.1g}", error <= _EXACT, ours=ours)
