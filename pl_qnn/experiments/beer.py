"""Beer et al., "Efficient learning for deep quantum neural networks" (arXiv:1902.10445).

The paper names its networks by pictures, which the text that we worked from lacks. We use 2-3-2,
3-3-3 and 2-3-4-3-2, and each panel says which.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.experiments._claims import at, average, exceeds, judged, last, margin, reaches
from pl_qnn.experiments._gates import (
    Learner,
    dashed,
    gate_pairs,
    learn_gate,
    learning_curves,
    rate,
    robustness_curves,
)
from pl_qnn.experiments._result import Claim, Panel, Result, Series
from pl_qnn.experiments._settings import Settings
from pl_qnn.experiments._sweep import sweep
from pl_qnn.training import value_and_grad

__all__ = ["figure_3a", "figure_3b", "figure_7", "figure_8", "figure_9", "figure_10", "gradients"]

_SMALL, _WIDE, _DEEP = (2, 3, 2), (3, 3, 3), (2, 3, 4, 3, 2)
_N_TEST_PAIRS = 10
_OUR_NETWORKS = "The paper names its networks by pictures that our text lacks, so we chose them."
_GENERALISATION = (
    "A network trains on the first n of 10 pairs of a random gate, with ε = 0.1, and is scored on "
    f"all 10, as Eq. E1 assumes. {_OUR_NETWORKS}"
)
_CORRUPTION = (
    "Some of 100 pairs of a random gate are replaced by pairs of random states. The network trains "
    f"with η = 1 and ε = 0.1, and is scored on the 100 original pairs. {_OUR_NETWORKS}"
)


def figure_3a(settings: Settings) -> Result:
    """Generalisation from few pairs, against the optimum of Eq. E1."""
    panel, claim = _generalisation(settings, _WIDE, eta=2 / 3, n_rounds=1000)
    return Result("Fig. 3a: generalisation", _GENERALISATION, [panel], [claim])


def figure_3b(settings: Settings) -> Result:
    """Robustness to corrupted pairs."""
    panel, claim = _corruption(settings, _SMALL, n_rounds=300, stride=5, n_runs=10)
    return Result("Fig. 3b: corrupted pairs", _CORRUPTION, [panel], [claim])


def figure_7(settings: Settings) -> Result:
    """Three learning rates."""
    panels, claims = [], []
    for widths in ((2, 2), _SMALL):
        name = dashed(widths)
        learners = [Learner(rate(eta), widths, eta) for eta in (2.0, 1.0, 0.5)]
        panel = learning_curves(settings, name, learners, n_pairs=10, n_rounds=300, n_runs=5)
        fast, _, slow = panel.series
        statement = f"{name} learns faster with η = 2 than with η = 1/2 (mean over rounds)."
        panels.append(panel)
        claims.append(exceeds(statement, average(fast), average(slow), ours=True))
    method = (
        "A random gate, ε = 0.1. The figure follows the paper's worked example, which is 2-2; we "
        "add 2-3-2. The text gives no number of rounds and draws no conclusion."
    )
    return Result("Fig. 7: learning rates", method, panels, claims)


def figure_8(settings: Settings) -> Result:
    """Generalisation of two networks."""
    small, small_claim = _generalisation(settings, _SMALL, eta=1.0, n_rounds=2000)
    wide = figure_3a(settings)
    method = f"{_GENERALISATION} The second panel has the settings and the runs of Fig. 3a."
    return Result(
        "Fig. 8: generalisation", method, [small, *wide.panels], [small_claim, *wide.claims]
    )


def figure_9(settings: Settings) -> Result:
    """Robustness of two networks to corrupted pairs."""
    deep, deep_claim = _corruption(settings, _DEEP, n_rounds=500, stride=10, n_runs=5)
    small = figure_3b(settings)
    statement = f"At η = 1, {dashed(_DEEP)} also learns with no corrupted pairs."
    claims = [deep_claim, reaches(statement, at(deep.series[0], 0), 0.97, ours=True), *small.claims]
    method = (
        f"{_CORRUPTION} The second panel has the settings and the runs of Fig. 3b. Corrupted pairs "
        "shrink the gradient, so a step that overshoots on clean pairs can suit corrupted ones."
    )
    return Result("Fig. 9: corrupted pairs", method, [deep, *small.panels], claims)


def figure_10(settings: Settings) -> Result:
    """Training a deep network."""
    name = dashed(_DEEP)
    learners = [Learner(rate(eta), _DEEP, eta) for eta in (1 / 3, 1 / 4)]
    panel = learning_curves(settings, name, learners, n_pairs=5, n_rounds=1000, n_runs=5)
    claims = [
        reaches(f"{name} trains at {curve.label}: final fidelity.", last(curve), 0.95)
        for curve in panel.series
    ]
    method = f"A random gate, ε = 0.1. {_OUR_NETWORKS}"
    return Result("Fig. 10: deep networks", method, [panel], claims)


def gradients(settings: Settings) -> Result:
    """The size of the first update against depth and width: is there a barren plateau?"""
    depths, widths = settings._grid(range(1, 9)), settings._grid(range(1, 6))
    by_depth = _update_sizes(settings, depths, [[2] * (depth + 1) for depth in depths])
    by_width = _update_sizes(settings, widths, [[width] * 3 for width in widths])
    panels = [
        Panel("Two qubits wide", "Layers after the input", "Frobenius norm", by_depth, log_y=True),
        Panel("m-m-m", "Width m", "Frobenius norm", by_width, log_y=True),
    ]
    claims = [
        _no_decay("With depth, K of the first perceptron", "layer", by_depth[0]),
        _no_decay("With depth, K of the last perceptron", "layer", by_depth[1]),
        _no_decay("With width, K of the first perceptron", "qubit", by_width[0]),
        _no_decay(
            "With width, the gradient of the first perceptron", "qubit", by_width[2], ours=True
        ),
    ]
    method = (
        "Haar-random networks, before any training, on 10 pairs of a random gate. The paper's "
        "update matrix K, at η = 1, is the gradient times 2^a for a layer that reads a qubits. The "
        "paper reports no exponential decay of K, and has no figure of it. We fit an exponential, "
        "and call it decay if the factor is under 0.8."
    )
    return Result("Barren plateaus", method, panels, claims)


def _optimal_cost(n_pairs: np.ndarray, n_test_pairs: int, dimension: int) -> np.ndarray:
    r"""Eq. E1: the expected cost of the best guess at a gate, from :math:`n` of :math:`N` pairs.

    .. math:: C = \frac{n}{N} + \frac{N - n}{N D (D + 1)} \left(D + \min(n^2 + 1, D^2)\right)
    """
    known = n_pairs / n_test_pairs
    trace_squared = np.minimum(n_pairs**2 + 1, dimension**2)
    return known + (1 - known) * (dimension + trace_squared) / (dimension * (dimension + 1))


def _generalisation(
    settings: Settings, widths: tuple[int, ...], *, eta: float, n_rounds: int
) -> tuple[Panel, Claim]:
    dimension, n_rounds = 2 ** widths[0], settings._rounds(n_rounds)
    counts, learner = settings._grid(range(1, dimension + 1)), Learner(dashed(widths), widths, eta)
    cases = [learner.case(n_rounds=n_rounds, n_pairs=n, n_unseen=_N_TEST_PAIRS - n) for n in counts]
    costs = np.array([outcome["good"] for outcome in sweep(settings, learn_gate, cases, 20)]).T
    x = np.array(counts)
    optimum = _optimal_cost(x, _N_TEST_PAIRS, dimension)
    series = [Series(learner.label, x, costs), Series("Eq. E1", x, optimum[None], reference=True)]
    title = f"{learner.label}, {rate(eta)}, {n_rounds} rounds"
    gaps = costs.mean(axis=0) - optimum
    worst = np.abs(gaps).argmax()
    claim = judged(
        f"{learner.label} matches Eq. E1: within 0.03 at every number of pairs.",
        f"largest gap {gaps[worst]:+.3f} ± {margin(costs[:, worst]):.3f}, at n = {counts[worst]}",
        abs(gaps[worst]) <= 0.03,
    )
    return Panel(title, "Training pairs", "Fidelity on 10 pairs", series), claim


def _corruption(settings: Settings, widths: tuple[int, ...], **sizes: int) -> tuple[Panel, Claim]:
    name = dashed(widths)
    panel = robustness_curves(settings, name, [Learner(name, widths, 1.0)], n_pairs=100, **sizes)
    statement = f"{name} is robust: fidelity on the good pairs with 50 of 100 corrupted."
    return panel, reaches(statement, at(panel.series[0], 50), 0.97)


def _first_update(rng: np.random.Generator, *, widths: Sequence[int]) -> dict[str, Any]:
    inputs, targets = gate_pairs(rng, 10, widths[0])
    _, slopes = value_and_grad(DissipativeNetwork(widths, random_state=rng), inputs, targets)
    first, final = np.linalg.norm(slopes[0]), np.linalg.norm(slopes[-1])
    return {"norms": [2 ** widths[0] * first, 2 ** widths[-2] * final, first]}


def _update_sizes(settings: Settings, x: list[int], networks: list[list[int]]) -> list[Series]:
    outcomes = sweep(settings, _first_update, [{"widths": widths} for widths in networks], 20)
    norms = np.array([outcome["norms"] for outcome in outcomes]).T  # (quantity, run, network)
    labels = ["K, first perceptron", "K, last perceptron", "Gradient, first perceptron"]
    return [Series(label, np.array(x), rows) for label, rows in zip(labels, norms, strict=True)]


def _no_decay(subject: str, unit: str, series: Series, *, ours: bool = False) -> Claim:
    means = series.values.mean(axis=0)
    factor = np.exp(np.polyfit(series.x, np.log(means), 1)[0])
    measured = f"a factor of {factor:.2f} per {unit}, from {means[0]:.2g} to {means[-1]:.2g}"
    return judged(f"{subject} does not shrink exponentially.", measured, factor >= 0.8, ours=ours)
