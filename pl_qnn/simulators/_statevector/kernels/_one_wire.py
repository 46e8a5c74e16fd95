"""A run of rotations of one wire, fused into one matrix; and product states made of such runs."""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import Tables

from ._compile import helper
from ._integers import trailing_zeros
from ._kets import generator, inverse_times, pair, times
from ._lanes import (
    Lanes,
    add_product,
    conj,
    imag,
    load,
    minus,
    real,
    scale,
    splat,
    store,
)
from ._turns import Turns, read_turn


@helper
def _rotation(axis: Any, turns: Turns) -> tuple[Lanes, Lanes]:
    """``cos(t / 2) - i sin(t / 2) (x X + y Y + z Z)``."""
    turn = read_turn(turns, axis.column)
    a, b = generator(axis)
    return real(turn) + a * imag(turn), b * imag(turn)


@helper
def _fuse(axes: np.ndarray, turns: Turns) -> tuple[Lanes, Lanes]:
    """The product of a run of rotations."""
    a, b = splat(1.0), splat(0.0)
    for index in range(len(axes)):
        next_a, next_b = _rotation(axes[index], turns)
        a, b = times(next_a, next_b, a, b)
    return a, b


@helper
def apply_one_wire(tables: Tables, step: Any, turns: Turns, ket: np.ndarray) -> None:
    """Multiply the wire by the product of the step's rotations."""
    a, b = _fuse(tables.axes[step.start : step.stop], turns)
    flip, sign = step.flip, step.sign
    for k in range(len(ket) // 2):
        zero, one = pair(k, flip, sign)
        upper, lower = times(a, b, load(ket, zero), load(ket, one))
        store(ket, zero, upper)
        store(ket, one, lower)


@helper
def prepare_product(tables: Tables, steps: np.ndarray, turns: Turns, ket: np.ndarray) -> None:
    """Apply steps on separate wires to ``|0>``. Each doubles the amplitudes that are not zero."""
    for index in range(len(steps)):
        step = steps[index]
        a, b = _fuse(tables.axes[step.start : step.stop], turns)
        flip, j = step.flip, 0
        for k in range(1, (1 << index) + 1):
            store(ket, j ^ flip, b * load(ket, j))
            store(ket, j, a * load(ket, j))
            j ^= steps[trailing_zeros(k)].flip  # a Gray code over the earlier wires


@helper
def undo_one_wire(
    tables: Tables,
    index: int,
    in_product: bool,
    only_look: bool,
    turns: Turns,
    weight: Lanes,
    ket: np.ndarray,
    bra: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Note ``weight`` times each derivative of step ``index``, and undo it on both kets.

    If the step is ``in_product`` (:func:`prepare_product`), then ``ket`` is zero unless the later
    wires are, and only those ``2**index`` pairs of amplitudes count.
    """
    step = tables.steps[index]
    axes, flip, sign = tables.axes[step.start : step.stop], step.flip, step.sign
    a, b = _fuse(axes, turns)
    diagonal, cross, j = splat(0.0), splat(0.0), 0  # they sum to -i sum_P Im <bra|P|ket> P
    for k in range(1 << index if in_product else len(ket) // 2):
        if in_product:
            zero, one = j, j ^ flip
            j ^= tables.steps[trailing_zeros(k + 1)].flip
        else:
            zero, one = pair(k, flip, sign)
        ket0, ket1, bra0, bra1 = load(ket, zero), load(ket, one), load(bra, zero), load(bra, one)
        diagonal += add_product(conj(bra0) * ket0, conj(bra1), minus(ket1))
        cross += add_product(bra1 * conj(ket0), conj(bra0), minus(ket1))
        if only_look and not in_product:
            continue
        ket0, ket1 = inverse_times(a, b, ket0, ket1)
        bra0, bra1 = inverse_times(a, b, bra0, bra1)
        store(ket, zero, ket0)
        store(bra, zero, bra0)
        if not in_product:
            store(ket, one, ket1)
            store(bra, one, bra1)
    _share_out(axes, turns, scale(weight, -1j * imag(diagonal)), scale(weight, cross), gradient)


@helper
def _share_out(axes: np.ndarray, turns: Turns, a: Lanes, b: Lanes, gradient: np.ndarray) -> None:
    """Each rotation's derivative: its axis's component of ``(a, b)``, carried back to it."""
    for index in range(len(axes) - 1, -1, -1):
        axis = axes[index]
        axis_a, axis_b = generator(axis)
        store(gradient, axis.column, real(axis_a * conj(a) + axis_b * conj(b)))
        gate_a, gate_b = _rotation(axis, turns)
        a, b = times(a, b, gate_a, gate_b)
        a, b = inverse_times(gate_a, gate_b, a, b)
