"""Applying a step of the circuit to one block, and undoing it for the adjoint method.

A rotation is ``exp(-i t P / 2)``. With ``bra`` the cotangent ket, carried back to just after it,
the derivative of the loss by ``t`` is ``Im <bra|P|ket>``.
"""

from typing import Any, NamedTuple

import numpy as np

from pl_qnn.simulators._batch._tables import DIAGONAL, ONE_WIRE, PAULI, SUPPLIED, Tables
from pl_qnn.simulators._batch.kernels._algebra import (
    add_entry_product,
    clear,
    copy,
    generator,
    inverse_times,
    multiply_diagonal,
    pair,
    pauli_element,
    pauli_overlap,
    times,
)
from pl_qnn.simulators._batch.kernels._compile import helper, inlined
from pl_qnn.simulators._batch.kernels._integers import trailing_zeros
from pl_qnn.simulators._batch.kernels._lanes import (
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


class Turns(NamedTuple):
    """``exp(i t / 2)`` for each angle ``t`` of a block: first by sample, then common to all."""

    sample: np.ndarray  # (k, 2, LANES)
    common: np.ndarray  # complex: the shared angles, then the fixed ones
    shifted: np.int64  # the column whose angle has pi added, or -1


@inlined
def _turn(turns: Turns, column: int) -> Lanes:
    k = len(turns.sample)
    turn = load(turns.sample, column) if column < k else splat(turns.common[column - k])
    return 1j * turn if column == turns.shifted else turn


@inlined
def _rotation(axis: Any, turns: Turns) -> tuple[Lanes, Lanes]:
    """``cos(t / 2) - i sin(t / 2) (x X + y Y + z Z)``."""
    turn = _turn(turns, axis.column)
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
def _apply_one_wire(step: Any, axes: np.ndarray, turns: Turns, ket: np.ndarray) -> None:
    a, b = _fuse(axes, turns)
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
def _undo_one_wire(
    step: Any, axes: np.ndarray, turns: Turns, ket: np.ndarray, bra: np.ndarray, only_look: bool
) -> tuple[Lanes, Lanes]:
    """Return ``-i sum_P Im <bra|P|ket> P`` for the wire, and undo the fused gate on both kets."""
    a, b = _fuse(axes, turns)
    flip, sign = step.flip, step.sign
    diagonal, cross = splat(0.0), splat(0.0)
    for k in range(len(ket) // 2):
        zero, one = pair(k, flip, sign)
        ket0, ket1, bra0, bra1 = load(ket, zero), load(ket, one), load(bra, zero), load(bra, one)
        diagonal += add_product(conj(bra0) * ket0, conj(bra1), minus(ket1))
        cross += add_product(bra1 * conj(ket0), conj(bra0), minus(ket1))
        if only_look:
            continue
        ket0, ket1 = inverse_times(a, b, ket0, ket1)
        store(ket, zero, ket0)
        store(ket, one, ket1)
        bra0, bra1 = inverse_times(a, b, bra0, bra1)
        store(bra, zero, bra0)
        store(bra, one, bra1)
    return -1j * imag(diagonal), cross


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


@helper
def _apply_pauli(step: Any, turn: Lanes, ket: np.ndarray) -> None:
    """``ket = cos(t / 2) ket - i sin(t / 2) P ket``."""
    flip, sign = step.flip, step.sign
    cosine, factor = real(turn), -1j * step.factor * imag(turn)
    if flip == 0:
        for j in range(len(ket)):
            store(ket, j, (cosine + pauli_element(j, sign, factor)) * load(ket, j))
        return
    pivot = flip & -flip
    for k in range(len(ket) // 2):
        i = k + (k & -pivot)
        j = i ^ flip
        at_i, at_j = load(ket, i), load(ket, j)
        store(ket, i, add_product(scale(cosine, at_i), pauli_element(j, sign, factor), at_j))
        store(ket, j, add_product(scale(cosine, at_j), pauli_element(i, sign, factor), at_i))


@inlined
def _entry(turns: Turns, column: int) -> Lanes:
    """The entry of a supplied matrix whose two parts are in this column and the next."""
    return _turn(turns, column) + 1j * _turn(turns, column + 1)


@helper
def apply_matrix(
    tables: Tables, step: Any, adjoint: bool, turns: Turns, ket: np.ndarray, scratch: np.ndarray
) -> None:
    """``ket = M ket`` for the step's matrix ``M``, or for its adjoint."""
    if step.kind == DIAGONAL:
        multiply_diagonal(tables, step, adjoint, ket)
        return
    clear(scratch)
    for index in range(step.start, step.stop):
        entry = tables.entries[index]
        element = splat(entry.value)
        if step.kind == SUPPLIED:
            element = _entry(turns, step.column + 2 * (index - step.start))
        if adjoint:
            add_entry_product(tables, step, entry.column, entry.row, conj(element), ket, scratch)
        else:
            add_entry_product(tables, step, entry.row, entry.column, element, ket, scratch)
    copy(scratch, ket)


@helper
def apply_steps(
    tables: Tables, steps: np.ndarray, turns: Turns, ket: np.ndarray, scratch: np.ndarray
) -> None:
    """Apply some steps of the circuit to ``ket``, in place."""
    for index in range(len(steps)):
        step = steps[index]
        if step.kind == ONE_WIRE:
            _apply_one_wire(step, tables.axes[step.start : step.stop], turns, ket)
        elif step.kind == PAULI:
            _apply_pauli(step, _turn(turns, step.column), ket)
        else:
            apply_matrix(tables, step, np.bool_(False), turns, ket, scratch)


@helper
def undo_rotations(
    tables: Tables,
    step: Any,
    only_look: bool,
    turns: Turns,
    ket: np.ndarray,
    bra: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Note the derivative by each angle of the step, and carry both kets back through it."""
    if step.kind == ONE_WIRE:
        axes = tables.axes[step.start : step.stop]
        a, b = _undo_one_wire(step, axes, turns, ket, bra, only_look)
        _share_out(axes, turns, a, b, gradient)
    else:
        store(gradient, step.column, imag(pauli_overlap(step, bra, ket)))
        turn = conj(_turn(turns, step.column))
        _apply_pauli(step, turn, ket)
        _apply_pauli(step, turn, bra)


@helper
def pull_back_matrix(
    tables: Tables,
    step: Any,
    turns: Turns,
    ket: np.ndarray,
    bra: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Carry ``bra`` back through a matrix ``M``, given the ``ket`` from before it.

    If ``M`` is supplied, note ``dL/dRe M + i dL/dIm M = 2 |bra><ket|``, traced over other wires.
    """
    spectators = tables.spectators[step.spectators :]
    for index in range(step.start, step.stop if step.kind == SUPPLIED else step.start):
        entry, total, base = tables.entries[index], splat(0.0), 0
        for k in range(1, step.n_bases + 1):
            after, before = load(bra, base ^ entry.row), load(ket, base ^ entry.column)
            total = add_product(total, after, conj(before))
            base ^= spectators[trailing_zeros(k)]
        column = step.column + 2 * (index - step.start)
        store(gradient, column, 2.0 * real(total))
        store(gradient, column + 1, 2.0 * imag(total))
    apply_matrix(tables, step, np.bool_(True), turns, bra, scratch)
