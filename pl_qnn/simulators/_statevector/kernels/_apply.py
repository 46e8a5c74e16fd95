"""Applying the steps of a circuit to one block, and undoing them for the adjoint method.

A rotation is ``exp(-i t P / 2)``. With ``bra`` the cotangent ket, carried back to just after it,
the derivative of the loss by ``t`` is ``Im <bra|P|ket>``.

Pairs leave out their cosines, so within a sweep the true kets are ``owed`` times those in memory.
The next ``Z_WORDS`` step multiplies that factor in at no cost.
"""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import (
    DIAGONAL,
    ONE_WIRE,
    PAIR,
    PAULI,
    SUPPLIED,
    Z_WORDS,
    Needed,
    Tables,
)

from ._compile import helper
from ._integers import trailing_zeros
from ._kets import (
    add_entry_product,
    clear,
    copy,
    multiply_diagonal,
    pauli_element,
    pauli_overlap,
    rescale,
)
from ._lanes import (
    IS_SINGLE,
    Lanes,
    absolute,
    add_product,
    all_below,
    binade,
    conj,
    imag,
    join,
    load,
    real,
    scale,
    splat,
    store,
)
from ._one_wire import apply_one_wire, undo_one_wire
from ._pairs import apply_pair, undo_pair
from ._turns import Turns, read_turn
from ._z_words import apply_z_words, undo_z_words

# One more pair may then take LEAST**2, and no product overflows.
_LEAST_OWED = 2.0**-32 if IS_SINGLE else 2.0**-200


@helper
def _apply_pauli(step: Any, turn: Lanes, ket: np.ndarray) -> None:
    """``ket = cos(t / 2) ket - i sin(t / 2) P ket``."""
    flip, sign = step.flip, step.sign
    cosine, factor = real(turn), -1j * (step.factor * imag(turn))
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


@helper
def _entry(turns: Turns, column: int) -> Lanes:
    """The entry of a supplied matrix whose two parts are in this column and the next."""
    return join(read_turn(turns, column), read_turn(turns, column + 1))


@helper
def _apply_matrix(
    tables: Tables, step: Any, adjoint: bool, turns: Turns, ket: np.ndarray, scratch: np.ndarray
) -> None:
    """``ket = M ket`` for the step's matrix ``M``, or for its adjoint."""
    if step.kind == DIAGONAL:
        multiply_diagonal(tables, step, adjoint, ket)
        return
    scratch = scratch[: len(ket)]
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
def _note_entries(
    tables: Tables, step: Any, weight: Lanes, ket: np.ndarray, bra: np.ndarray, gradient: np.ndarray
) -> None:
    """``dL/dRe M + i dL/dIm M = 2 |bra><ket|``, traced over the other wires, times ``weight``.

    ``bra`` is from just after the supplied matrix ``M``, and ``ket`` from just before it.
    """
    strides = tables.strides[step.walk :]
    for index in range(step.start, step.stop):
        entry, total, base = tables.entries[index], splat(0.0), 0
        for k in range(1, step.n_visits + 1):
            after, before = load(bra, base ^ entry.row), load(ket, base ^ entry.column)
            total = add_product(total, after, conj(before))
            base ^= strides[trailing_zeros(k)]
        column, total = step.column + 2 * (index - step.start), scale(2.0 * weight, total)
        store(gradient, column, real(total))
        store(gradient, column + 1, imag(total))


@helper
def apply_steps(
    matrices: Needed,
    tables: Tables,
    steps: np.ndarray,
    turns: Turns,
    ket: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Apply some steps of the circuit to ``ket``, in place."""
    owed, owes = splat(1.0), False
    for index in range(len(steps)):
        step = steps[index]
        if step.kind == PAIR:
            if tables.axes[step.start].x:  # a constant, so that each axis gets a loop of its own
                cosines = apply_pair(np.bool_(True), tables, step, turns, ket)
            else:
                cosines = apply_pair(np.bool_(False), tables, step, turns, ket)
            owed, owes = real(scale(cosines, owed)), True
            if not all_below(_LEAST_OWED, absolute(owed)):
                rescale(ket, binade(owed))  # a power of two changes no digit
                owed = owed / binade(owed)
        elif step.kind == Z_WORDS:
            apply_z_words(tables, step, turns, owed, ket, scratch)
            owed, owes = splat(1.0), False
        elif step.kind == ONE_WIRE:
            apply_one_wire(tables, step, turns, ket)
        elif step.kind == PAULI:
            _apply_pauli(step, read_turn(turns, step.column), ket)
        elif matrices is not None:
            _apply_matrix(tables, step, np.bool_(False), turns, ket, scratch)
    if owes:
        rescale(ket, owed)


@helper
def undo_rotations(
    tables: Tables,
    index: int,
    in_product: bool,
    only_look: bool,
    turns: Turns,
    owed: Lanes,
    ket: np.ndarray,
    bra: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> Lanes:
    """Note a step's derivatives, carry both kets back through it, and return what is then owed."""
    step, weight = tables.steps[index], real(scale(owed, owed))
    if step.kind == PAIR:
        if tables.axes[step.start].x:
            cosines = undo_pair(np.bool_(True), tables, step, turns, weight, ket, bra, gradient)
        else:
            cosines = undo_pair(np.bool_(False), tables, step, turns, weight, ket, bra, gradient)
        owed = real(scale(cosines, owed))
        if not all_below(_LEAST_OWED, absolute(owed)):
            rescale(ket, binade(owed))
            rescale(bra, binade(owed))
            owed = owed / binade(owed)
    elif step.kind == Z_WORDS:
        undo_z_words(tables, step, turns, owed, ket, bra, scratch, gradient)
        owed = splat(1.0)
    elif step.kind == ONE_WIRE:
        undo_one_wire(tables, index, in_product, only_look, turns, weight, ket, bra, gradient)
    else:
        store(gradient, step.column, scale(weight, imag(pauli_overlap(step, bra, ket))))
        turn = conj(read_turn(turns, step.column))
        _apply_pauli(step, turn, ket)
        _apply_pauli(step, turn, bra)
    return owed


@helper
def undo_matrix(
    tables: Tables,
    step: Any,
    ket_is_undone: bool,
    turns: Turns,
    owed: Lanes,
    ket: np.ndarray,
    bra: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Note the derivatives by a matrix's entries, and carry both kets back through it."""
    if not ket_is_undone:
        _apply_matrix(tables, step, np.bool_(True), turns, ket, scratch)
    if step.kind == SUPPLIED:
        _note_entries(tables, step, real(scale(owed, owed)), ket, bra, gradient)
    _apply_matrix(tables, step, np.bool_(True), turns, bra, scratch)
