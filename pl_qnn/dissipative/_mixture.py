"""Paths and eigenvectors make each sample a mixture of circuits, which share its shots."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.dissipative._quantities import as_real_rows
from pl_qnn.states import factor, spectrum
from pl_qnn.tracing import Chain


class Part(NamedTuple):
    """One circuit of the mixture, on the samples that need it."""

    chain: Chain
    rows: np.ndarray
    kets: np.ndarray  # the real numbers of each of those samples' kets
    weights: np.ndarray
    shots: np.ndarray | None


def mixture(
    states: Sequence[np.ndarray],
    chains: Sequence[tuple[float, Chain]],
    purify: bool,
    runner: Runner,
) -> list[Part]:
    """The circuits whose weighted results add up to those of the network on these states."""
    choices = list(product(*(_weighted_kets(each, purify) for each in states)))
    kets = [np.hstack([as_real_rows(own) for _, own in choice]) for choice in choices]
    if len(chains) == len(choices) == 1:
        n_samples = len(kets[0])
        return [Part(chains[0][1], np.arange(n_samples), kets[0], np.ones(n_samples), None)]
    of_kets = np.array([prod(weight for weight, _ in choice) for choice in choices])
    of_paths = np.array([weight for weight, _ in chains])
    weights, shots = np.multiply.outer(of_paths, of_kets), None  # (path, choice, sample)
    if runner.shots is not None and len(chains) * len(choices) > 1:
        shots = np.zeros(weights.shape, dtype=int)
        for sample, own in enumerate(of_kets.T):
            by_path, shots_by_path = _share_shots(of_paths, of_paths, runner.shots, runner.rng)
            # A provider's job takes one number of shots, so eigenvalues must not decide it.
            shares = own > 0 if runner.traits.pays_per_job else own
            for path, n_shots in enumerate(shots_by_path):
                by_ket, shots[path, :, sample] = _share_shots(own, shares, n_shots, runner.rng)
                weights[path, :, sample] = by_path[path] * by_ket
    parts = []
    for choice, path in product(range(len(choices)), range(len(chains))):
        if len(rows := np.flatnonzero(weights[path, choice])):
            own_shots = None if shots is None else shots[path, choice, rows]
            own_weights = weights[path, choice, rows]
            parts.append(Part(chains[path][1], rows, kets[choice][rows], own_weights, own_shots))
    return parts


def _weighted_kets(states: np.ndarray, purify: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """Batches of kets, each with a weight per sample, that together stand for these states."""
    if states.ndim == 2 or purify:
        return [(np.ones(len(states)), factor(states).reshape(len(states), -1))]
    values, vectors = spectrum(states)
    return [(values[:, k], vectors[:, :, k]) for k in np.flatnonzero(values.any(axis=0))]


def _share_shots(
    weights: np.ndarray, shares: np.ndarray, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The weights, changed to keep the estimate unbiased, and the shots that each part gets."""
    is_needed = weights > 0
    if shots < is_needed.sum():  # too few for all, so each shot draws its part
        drawn = rng.multinomial(shots, weights / weights.sum())
        return drawn / max(shots, 1), drawn
    edges = np.rint(np.cumsum(shares) / shares.sum() * (shots - is_needed.sum())).astype(int)
    return weights, is_needed + np.diff(edges, prepend=0)
