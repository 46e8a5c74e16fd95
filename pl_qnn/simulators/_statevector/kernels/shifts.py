"""The parameter-shift rule with shots, for a weighted sum of the observables.

The ket is linear in ``cos(t / 2)`` and ``sin(t / 2)``, so
``ket(t +- pi/2) = (ket(t) +- ket(t + pi)) / sqrt(2)``: one run, from the shifted gate on, gives the
outcome probabilities of both shifted circuits. A shot's *score* is the weighted sum of all that it
measures, so covariances between observables are accounted for.
"""

import numpy as np

from pl_qnn.simulators._statevector._tables import Needed, Tables

from ._apply import apply_steps
from ._compile import helper, kernel
from ._kets import clear, copy
from ._lanes import (
    LANES,
    Lanes,
    conj,
    load,
    real,
    scale,
    splat,
    store,
)
from ._progress import claim, finish_and_claim
from ._rows import write_rows
from ._turns import Turns
from .sweeps import start


@helper
def _moments(
    ket: np.ndarray, tangent: np.ndarray, side: float, scores: np.ndarray
) -> tuple[Lanes, Lanes]:
    """The mean and variance of one shot's score in ``(ket + side * tangent) / sqrt(2)``."""
    first, second = splat(0.0), splat(0.0)
    for j in range(len(ket)):
        amplitude, score = load(ket, j) + side * load(tangent, j), load(scores, j)
        weighted = scale(conj(amplitude) * amplitude, score)
        first += weighted
        second += scale(score, weighted)
    mean = 0.5 * real(first)
    return mean, 0.5 * real(second) - mean * mean


@helper
def _draw(
    ket: np.ndarray,
    tangent: np.ndarray,
    side: float,
    scores: np.ndarray,
    uniforms: np.ndarray,  # (LANES, shots)
    scratch: np.ndarray,
) -> Lanes:
    """The mean score of real shots, drawn by inverting the cumulative distribution."""
    total = splat(0.0)
    for j in range(len(ket)):
        amplitude = load(ket, j) + side * load(tangent, j)
        total += real(conj(amplitude) * amplitude)
        store(scratch, j, total)
    shots = uniforms.shape[1]
    for lane in range(LANES):
        score = 0.0
        for shot in range(shots):
            target = uniforms[lane, shot] * scratch[len(ket) - 1, 0, lane]
            outcome, stride = 0, len(ket) // 2
            while stride:
                outcome += stride * (scratch[outcome + stride - 1, 0, lane] <= target)
                stride //= 2
            score += scores[outcome, 0, lane]
        scratch[0, 0, lane] = score / shots
    return load(scratch, 0)


@kernel
def shift(
    progress: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
    matrices: Needed,
    gates: Tables,
    rotations: Tables,  # the diagonalising gates of all settings
    bounds: np.ndarray,  # setting s has the steps bounds[s]:bounds[s + 1] of them
    rotation_turns: np.ndarray,
    shifts: np.ndarray,  # (n_shifts, 2): the step and the column of each angle, by step
    row_turns: np.ndarray,
    common_turns: np.ndarray,
    initial: np.ndarray,
    kets: np.ndarray,
    scores: np.ndarray,  # (n_blocks, n_settings * d, 2, LANES)
    uniforms: np.ndarray,  # (n_blocks, n_shifts, n_settings, 2, LANES, shots); may have no shots
    means: np.ndarray,  # out: (n, k + m)
    variances: np.ndarray,  # out: (n, k + m)
) -> None:
    """Estimate each derivative from real shots, or give the mean and variance of one shot's."""
    size, n_settings = kets.shape[1], len(bounds) - 1
    scratch, before = work[0], work[1, :size]
    tangent, rotated, measured = work[2, :size], work[3, :size], work[4:]
    block_means, block_variances = row[: means.shape[1]], row[means.shape[1] :]
    block = claim(progress)
    while block < len(kets):
        turns = Turns(row_turns[block], common_turns, np.int64(-1))
        fixed = Turns(turns.by_row[:0], rotation_turns, np.int64(-1))
        for s in range(n_settings):
            ket = measured[s, :size]
            copy(kets[block], ket)
            steps = rotations.steps[bounds[s] : bounds[s + 1]]
            apply_steps(matrices, rotations, steps, fixed, ket, scratch)
        clear(row)
        start(initial, block, before)
        done = 0
        for index in range(len(shifts)):
            step, column = shifts[index, 0], shifts[index, 1]
            apply_steps(matrices, gates, gates.steps[done:step], turns, before, scratch)
            done = step
            copy(before, tangent)
            shifted = Turns(turns.by_row, common_turns, column)
            apply_steps(matrices, gates, gates.steps[step:], shifted, tangent, scratch)
            mean, variance = splat(0.0), splat(0.0)
            for s in range(n_settings):
                copy(tangent, rotated)
                steps = rotations.steps[bounds[s] : bounds[s + 1]]
                apply_steps(matrices, rotations, steps, fixed, rotated, scratch)
                ket, score = measured[s, :size], scores[block, s * size : (s + 1) * size]
                for which in range(2):
                    side, draws = 1.0 - 2.0 * which, uniforms[block, index, s, which]
                    if draws.size:
                        mean += 0.5 * side * _draw(ket, rotated, side, score, draws, scratch)
                    else:
                        side_mean, side_variance = _moments(ket, rotated, side, score)
                        mean += 0.5 * side * side_mean
                        variance += 0.25 * side_variance
            store(block_means, column, mean)
            store(block_variances, column, variance)
        write_rows(block_means, block, means)
        write_rows(block_variances, block, variances)
        block = finish_and_claim(progress)
