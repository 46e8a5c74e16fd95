"""Rotations of two wires about X or about Y, in one pass over the ket.

With ``G = -i P``, a rotation is ``cos(t / 2) (1 + tan(t / 2) G)``. ``G`` only moves and negates
numbers, so the bracket takes one fused multiply-add per real number. The cosines are left out and
returned, for the sweep to multiply in later. A huge tangent loses no accuracy, since its cosine
scales the rounding errors down again.

Nor does ``G`` mix all eight real numbers of the two wires' four amplitudes. They fall into two
*squares* of four, which fit in the registers: rotations about Y keep real and imaginary parts
apart, and those about X exchange them between neighbouring corners. Along each edge ``(u, v)`` of
a square, ``G`` gives ``(-v, u)``.
"""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import Tables

from ._compile import helper
from ._integers import trailing_zeros
from ._lanes import (
    Lanes,
    add_scaled,
    imag,
    load_part,
    minus,
    nonzero,
    real,
    scale,
    splat,
    store,
    store_part,
)
from ._turns import Turns, read_turn

_Square = tuple[Lanes, Lanes, Lanes, Lanes]  # real numbers, where the wires are 00, 10, 01 and 11
_Corners = tuple[int, int, int, int]  # the positions of their amplitudes


@helper
def _load(about_x: bool, part: int, ket: np.ndarray, corners: _Corners) -> _Square:
    """The square that has this part of the amplitude at 00."""
    a, b, c, d = corners
    other = part ^ about_x
    return (
        load_part(ket, a, part),
        load_part(ket, b, other),
        load_part(ket, c, other),
        load_part(ket, d, part),
    )


@helper
def _signed(about_x: bool, part: int, number: Lanes) -> tuple[Lanes, Lanes]:
    """The number for the edges at corner 00, and for those at 11.

    ``-i X`` takes an imaginary part to plus a real one, and a real part to minus an imaginary one,
    so an edge that starts at a real part runs backwards.
    """
    if not about_x:
        return number, number
    return (number, minus(number)) if part else (minus(number), number)


@helper
def _rotate(
    about_x: bool,
    part: int,
    first: Lanes,
    second: Lanes,
    square: _Square,
    ket: np.ndarray,
    corners: _Corners,
) -> None:
    """Store ``(1 + second G_2) (1 + first G_1) square``."""
    a, b, c, d = square
    near, far = _signed(about_x, part, first)
    a, b = add_scaled(a, minus(near), b), add_scaled(b, near, a)
    c, d = add_scaled(c, minus(far), d), add_scaled(d, far, c)
    near, far = _signed(about_x, part, second)
    store_part(ket, corners[0], part, add_scaled(a, minus(near), c))
    store_part(ket, corners[2], part ^ about_x, add_scaled(c, near, a))
    store_part(ket, corners[1], part ^ about_x, add_scaled(b, minus(far), d))
    store_part(ket, corners[3], part, add_scaled(d, far, b))


@helper
def _overlaps(about_x: bool, part: int, bra: _Square, ket: _Square) -> tuple[Lanes, Lanes]:
    """A square's share of ``Re <bra|G|ket>``, for each wire."""
    a, b, c, d = ket
    bra00, bra10, bra01, bra11 = bra
    (a, _), (_, d) = _signed(about_x, part, a), _signed(about_x, part, d)
    (bra00, _), (_, bra11) = _signed(about_x, part, bra00), _signed(about_x, part, bra11)
    first = add_scaled(add_scaled(scale(bra10, a), bra00, minus(b)), bra11, c)
    second = add_scaled(add_scaled(scale(bra01, a), bra00, minus(c)), bra11, b)
    return add_scaled(first, bra01, minus(d)), add_scaled(second, bra10, minus(d))


@helper
def _tangents(tables: Tables, step: Any, turns: Turns) -> tuple[Lanes, Lanes, Lanes]:
    """Those of the two half angles, and the product of their cosines."""
    first = read_turn(turns, tables.axes[step.start].column)
    second = read_turn(turns, tables.axes[step.start + 1].column)
    cosines = scale(nonzero(first), nonzero(second))
    return imag(first) / nonzero(first), imag(second) / nonzero(second), real(cosines)


@helper
def apply_pair(about_x: bool, tables: Tables, step: Any, turns: Turns, ket: np.ndarray) -> Lanes:
    """Apply both rotations but for a factor, which is returned."""
    first, second, cosines = _tangents(tables, step, turns)
    flip, partner, strides, j = step.flip, step.partner, tables.strides[step.walk :], 0
    for k in range(1, step.n_visits + 1):
        corners = j, j ^ flip, j ^ partner, j ^ flip ^ partner
        for part in range(2):
            _rotate(about_x, part, first, second, _load(about_x, part, ket, corners), ket, corners)
        j ^= strides[trailing_zeros(k)]
    return cosines


@helper
def undo_pair(
    about_x: bool,
    tables: Tables,
    step: Any,
    turns: Turns,
    weight: Lanes,
    ket: np.ndarray,
    bra: np.ndarray,
    gradient: np.ndarray,
) -> Lanes:
    """Note ``weight`` times both derivatives. Undo the step but for a factor, which is returned."""
    first, second, cosines = _tangents(tables, step, turns)
    flip, partner, strides, j = step.flip, step.partner, tables.strides[step.walk :], 0
    d_first, d_second = splat(0.0), splat(0.0)
    for k in range(1, step.n_visits + 1):
        corners = j, j ^ flip, j ^ partner, j ^ flip ^ partner
        for part in range(2):
            at_ket, at_bra = _load(about_x, part, ket, corners), _load(about_x, part, bra, corners)
            by_first, by_second = _overlaps(about_x, part, at_bra, at_ket)
            d_first, d_second = d_first + by_first, d_second + by_second
            _rotate(about_x, part, minus(first), minus(second), at_ket, ket, corners)
            _rotate(about_x, part, minus(first), minus(second), at_bra, bra, corners)
        j ^= strides[trailing_zeros(k)]
    store(gradient, tables.axes[step.start].column, real(scale(weight, d_first)))
    store(gradient, tables.axes[step.start + 1].column, real(scale(weight, d_second)))
    return cosines
