"""The *turn* ``exp(i t / 2)`` of each angle ``t``, which is all that a rotation needs of it."""

from math import cos, factorial, pi, sin
from typing import NamedTuple

import numpy as np

from ._compile import helper
from ._lanes import (
    IS_SINGLE,
    LANES,
    Lanes,
    absolute,
    add_scaled,
    all_below,
    imag,
    join,
    load,
    real,
    scale,
    splat,
    store,
    times_i,
)
from ._rows import read_rows, row_of

# The Taylor series of cos(r) + i sin(r) / r in r**2, highest power first. Up to pi / 4, the terms
# that are left out are below 3e-18.
_SERIES = tuple(
    (-1) ** k * complex(1 / factorial(2 * k), 1 / factorial(2 * k + 1)) for k in range(8, -1, -1)
)
# pi / 2 in three parts (Cody and Waite). The first two are so short that their multiples are exact,
# up to the largest angle. A number as large as the rounder has no fraction.
if IS_SINGLE:
    _RIGHT_ANGLE = (1.5703125, 4.837512969970703e-4, 7.549789954891882e-8)
    _LARGEST_ANGLE = 16.0  # rounding a larger angle to single precision would cost over 1e-6
    _ROUNDER = 1.5 * 2.0**23
else:
    _RIGHT_ANGLE = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
    _LARGEST_ANGLE = 2.0**20
    _ROUNDER = 1.5 * 2.0**52


class Turns(NamedTuple):
    """A block's turns: first by sample, then common to all. A part of a matrix stands as it is."""

    by_row: np.ndarray  # (k, 2, LANES)
    common: np.ndarray  # complex: the shared angles, then the fixed ones
    shifted: np.int64  # the column whose angle has pi added, or -1


@helper
def read_turn(turns: Turns, column: int) -> Lanes:
    k = len(turns.by_row)
    turn = load(turns.by_row, column) if column < k else splat(turns.common[column - k])
    return times_i(turn) if column == turns.shifted else turn


@helper
def _exp_i(x: Lanes) -> Lanes:
    """``exp(i x) = i**k exp(i r)``, where ``x = k pi / 2 + r`` and ``|r| <= pi / 4``."""
    k = add_scaled(_ROUNDER, 2 / pi, x) - splat(_ROUNDER)
    r = add_scaled(x, -_RIGHT_ANGLE[0], k)
    r = add_scaled(add_scaled(r, -_RIGHT_ANGLE[1], k), -_RIGHT_ANGLE[2], k)
    square, series = scale(r, r), splat(_SERIES[0])
    for power in range(1, len(_SERIES)):
        series = add_scaled(_SERIES[power], square, series)
    k = add_scaled(k, -4.0, add_scaled(_ROUNDER, 0.25, k) - splat(_ROUNDER))  # from -2 to 2
    cosine, sine = 1.0 - absolute(k), scale(k, 2.0 - absolute(k))  # of k pi / 2
    return join(cosine, sine) * join(series, scale(r, imag(series)))


@helper
def read_turns(rows: np.ndarray, is_angle: np.ndarray, block: int, numbers: np.ndarray) -> None:
    """Fill ``numbers`` from a block's rows, with each angle replaced by its turn."""
    read_rows(rows, block, numbers)
    for column in range(len(numbers)):
        if not is_angle[column]:
            continue
        angles = real(load(numbers, column))
        store(numbers, column, _exp_i(0.5 * angles))
        if all_below(absolute(angles), _LARGEST_ANGLE):
            continue
        for lane in range(LANES):
            angle = rows[row_of(rows, block, lane), column]
            if abs(angle) >= _LARGEST_ANGLE:
                numbers[column, 0, lane], numbers[column, 1, lane] = cos(angle / 2), sin(angle / 2)
