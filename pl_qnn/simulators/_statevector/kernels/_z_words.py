"""Several products of Z in one pass over the ket, as rotations or as observables.

At each amplitude every word is +1 or -1, and the step's walk gives those signs as the bits of a
*pattern*. A product or a sum over the words is looked up by that pattern. To keep the tables small
there are two of them: ``low`` for the first half of the words, and ``high`` for the rest.
"""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import Tables

from ._compile import helper
from ._integers import trailing_zeros
from ._lanes import (
    Lanes,
    add_scaled,
    conj,
    imag,
    load,
    scale,
    splat,
    store,
    store_part,
)
from ._turns import Turns, read_turn


@helper
def _layout(step: Any) -> tuple[int, int, int]:
    """The number of low words; and where the high table starts and ends, after the low one."""
    n_words = step.stop - step.start
    n_low = n_words // 2
    return n_low, 1 << n_low, (1 << n_low) + (1 << (n_words - n_low))


@helper
def _look_up(pattern: int, n_low: int) -> tuple[int, int]:
    """A pattern's rows in the two tables."""
    return pattern & ((1 << n_low) - 1), (1 << n_low) + (pattern >> n_low)


@helper
def _tabulate_phases(
    tables: Tables, step: Any, turns: Turns, factor: Lanes, phases: np.ndarray
) -> None:
    """Fill both tables, so that their product is ``factor * prod_w exp(-i t_w sign_w / 2)``."""
    n_low, high, _ = _layout(step)
    store(phases, 0, 1.0)
    store(phases, high, factor)
    for word in range(step.stop - step.start):
        first, size = (0, 1 << word) if word < n_low else (high, 1 << (word - n_low))
        turn = read_turn(turns, tables.axes[step.start + word].column)
        for row in range(first, first + size):
            phase = load(phases, row)
            store(phases, row, conj(turn) * phase)
            store(phases, row + size, turn * phase)


@helper
def _add_signed_sums(
    tables: Tables, step: Any, weight: Lanes, sums: np.ndarray, out: np.ndarray
) -> None:
    """From sums by pattern, add ``weight * coefficient_w * sum(sign_w * sums)`` to each column."""
    n_low, high, _ = _layout(step)
    for word in range(step.stop - step.start - 1, -1, -1):
        first, size = (0, 1 << word) if word < n_low else (high, 1 << (word - n_low))
        total = splat(0.0)
        for row in range(first, first + size):
            plus, negative = load(sums, row), load(sums, row + size)
            total += plus - negative
            store_part(sums, row, 0, plus + negative)
        axis = tables.axes[step.start + word]
        store_part(out, axis.column, 0, add_scaled(load(out, axis.column), axis.z * weight, total))


@helper
def apply_z_words(
    tables: Tables, step: Any, turns: Turns, factor: Lanes, ket: np.ndarray, scratch: np.ndarray
) -> None:
    """``ket = factor * prod_w exp(-i t_w Z_w / 2) ket``."""
    _tabulate_phases(tables, step, turns, factor, scratch)
    n_low, strides, pattern = _layout(step)[0], tables.strides[step.walk :], 0
    for j in range(len(ket)):
        low, high = _look_up(pattern, n_low)
        store(ket, j, load(scratch, low) * load(scratch, high) * load(ket, j))
        pattern ^= strides[trailing_zeros(j + 1)]


@helper
def undo_z_words(
    tables: Tables,
    step: Any,
    turns: Turns,
    factor: Lanes,
    ket: np.ndarray,
    bra: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Multiply both kets by the real ``factor``, note the derivatives, and undo the rotations."""
    _tabulate_phases(tables, step, turns, factor, scratch)
    n_low, _, end = _layout(step)
    sums, strides, pattern = scratch[end : 2 * end], tables.strides[step.walk :], 0
    for row in range(end):
        store_part(sums, row, 0, 0.0)
    for j in range(len(ket)):
        low, high = _look_up(pattern, n_low)
        at_ket, at_bra = load(ket, j), load(bra, j)
        phase, overlap = conj(load(scratch, low) * load(scratch, high)), imag(conj(at_bra) * at_ket)
        store(ket, j, phase * at_ket)
        store(bra, j, phase * at_bra)
        store_part(sums, low, 0, load(sums, low) + overlap)
        store_part(sums, high, 0, load(sums, high) + overlap)
        pattern ^= strides[trailing_zeros(j + 1)]
    _add_signed_sums(tables, step, scale(factor, factor), sums, gradient)


@helper
def measure_z_words(
    tables: Tables, step: Any, ket: np.ndarray, sums: np.ndarray, values: np.ndarray
) -> None:
    """Add ``coefficient_w <ket|Z_w|ket>`` to the value of each word's observable."""
    n_low, _, end = _layout(step)
    strides, pattern = tables.strides[step.walk :], 0
    for row in range(end):
        store_part(sums, row, 0, 0.0)
    for j in range(len(ket)):
        low, high = _look_up(pattern, n_low)
        probability = conj(load(ket, j)) * load(ket, j)
        store_part(sums, low, 0, load(sums, low) + probability)
        store_part(sums, high, 0, load(sums, high) + probability)
        pattern ^= strides[trailing_zeros(j + 1)]
    _add_signed_sums(tables, step, splat(1.0), sums, values)


@helper
def add_z_words(
    tables: Tables,
    step: Any,
    weights: np.ndarray,
    ket: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """``out += sum_w weight_w coefficient_w Z_w ket``, with the weight of the word's observable."""
    n_low, high, _ = _layout(step)
    store(sums, 0, 0.0)
    store(sums, high, 0.0)
    for word in range(step.stop - step.start):
        first, size = (0, 1 << word) if word < n_low else (high, 1 << (word - n_low))
        axis = tables.axes[step.start + word]
        term = axis.z * load(weights, axis.column)
        for row in range(first, first + size):
            store_part(sums, row + size, 0, load(sums, row) - term)
            store_part(sums, row, 0, load(sums, row) + term)
    strides, pattern = tables.strides[step.walk :], 0
    for j in range(len(ket)):
        low, high = _look_up(pattern, n_low)
        store(out, j, add_scaled(load(out, j), load(sums, low) + load(sums, high), load(ket, j)))
        pattern ^= strides[trailing_zeros(j + 1)]
