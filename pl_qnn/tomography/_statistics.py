"""How far a fit can be trusted: its p-value, and error bars."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from pl_qnn._checks import check_array
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.tomography._design import Design
from pl_qnn.tomography._fitting import maximise, most_operators
from pl_qnn.tomography._kraus_model import KrausModel
from pl_qnn.tomography._likelihood import deviance, probabilities_of
from pl_qnn.training import Model

_NUDGE = 0.5  # in standard deviations of a count
_NUDGED_COUNTS, _MAX_NUDGES = 1000, 8  # a small experiment needs several refits for one estimate
_DRAWN_COUNTS, _MAX_DRAWS = 500_000, 200


def _unconstrained(kraus: np.ndarray, design: Design, rng: np.random.Generator) -> KrausModel:
    """The likeliest of all channels, found from one that is close."""
    return maximise(KrausModel.near(kraus, most_operators(design), rng), design, design.table)


def p_value(
    fitted: KrausModel | DissipativeNetwork,
    design: Design,
    significance: float,
    rng: np.random.Generator,
) -> float:
    """The chance of so poor a fit, if the counts came from one channel.

    Where a fit of low rank passes the test, some channel does, and that saves a far slower fit.
    """
    if isinstance(fitted, KrausModel):
        found = _p_value_of(fitted, design, rng)
        if found >= significance or fitted.rank >= most_operators(design):
            return found
    return _p_value_of(_unconstrained(fitted.kraus(), design, rng), design, rng)


def _p_value_of(model: KrausModel, design: Design, rng: np.random.Generator) -> float:
    """The chance of so large a deviance, if the counts came from a channel of this rank.

    The textbook's chi-squared law fails twice here: rare outcomes add less or more than one degree
    of freedom each, and a channel at the edge of positivity uses only some of its parameters. So
    both numbers are measured. :doc:`/theory/counts` has the reasoning.
    """
    model = maximise(model, design, design.table)
    probabilities = probabilities_of(model, design)
    of_runs, shots = probabilities[design.setting_of_run], design.runs.sum(axis=1)
    n_draws = int(np.clip(_DRAWN_COUNTS // of_runs.size, 10, _MAX_DRAWS))
    unfitted = np.mean([deviance(rng.multinomial(shots, of_runs), of_runs) for _ in range(n_draws)])

    n_nudges = int(np.clip(_NUDGED_COUNTS // probabilities.size, 1, _MAX_NUDGES))
    absorbed = np.mean([_absorbed(model, probabilities, design, rng) for _ in range(n_nudges)])
    mean = max(1.0, float(unfitted - absorbed))
    # The variance of the chi-squared law, and those of the two estimates.
    variance = 2 * (mean + unfitted / n_draws + np.clip(absorbed, 0, mean) / n_nudges)
    observed = deviance(design.runs, of_runs)
    return float(stats.gamma.sf(observed, mean**2 / variance, scale=variance / mean))


def _absorbed(
    model: Model, probabilities: np.ndarray, design: Design, rng: np.random.Generator
) -> float:
    """The degrees of freedom that the fit uses: how much of a nudge to the counts it follows."""
    table = design.table
    nudged = table + _NUDGE * np.sqrt(table) * rng.choice([-1, 1], table.shape)
    refitted = probabilities_of(maximise(model, design, nudged), design)
    followed = deviance(nudged, probabilities) - deviance(nudged, refitted)
    whole = deviance(nudged, table / table.sum(axis=1, keepdims=True))
    # The size of the whole nudge is random too, and its mean is known.
    return (followed - whole) / _NUDGE**2 + np.count_nonzero(table) - len(table)


def interval(
    figure: Callable[[DissipativeNetwork], Any],
    fitted: DissipativeNetwork,
    design: Design,
    level: float,
    n_resamples: int,
    rng: np.random.Generator,
) -> tuple[Any, Any]:
    """A parametric bootstrap around the likeliest of all channels."""
    _figure_of(figure, fitted)  # a function that fails should do so before any work
    model = _unconstrained(fitted.kraus(), design, rng)
    estimate = _figure_of(figure, model.network)
    probabilities, shots = (
        probabilities_of(model, design),
        design.table.sum(axis=1).astype(np.int64),
    )
    values = []
    for _ in range(n_resamples):
        start = KrausModel.near(model.kraus(), model.rank, rng)
        refitted = maximise(start, design, rng.multinomial(shots, probabilities))
        values.append(_figure_of(figure, refitted.network))
    bias = np.mean(values, axis=0) - estimate
    reach = stats.t.ppf((1 + level) / 2, n_resamples - 1) * np.std(values, axis=0, ddof=1)
    # The bias is itself uncertain, so the interval holds the estimate with and without it.
    low, high = estimate - np.maximum(bias, 0) - reach, estimate - np.minimum(bias, 0) + reach
    return (low, high) if estimate.ndim else (float(low), float(high))


def _figure_of(
    figure: Callable[[DissipativeNetwork], Any], network: DissipativeNetwork
) -> np.ndarray:
    """What a user's function says of a network."""
    values = check_array("What figure returns", figure(network))
    if np.abs(values.imag).max(initial=0) > 1e-9:
        raise ValueError(
            "figure must return real numbers. Stack the real and imaginary parts of complex ones."
        )
    return values.real
