"""The forward and the adjoint sweep over the blocks of a batch.

Every thread runs the same kernel with its own ``work`` (a few kets) and ``row`` (a number for each
angle or observable), and claims blocks until none is left. No sum crosses a block, so results do
not depend on who took which. An empty array means "not wanted".
"""

import numpy as np

from pl_qnn.simulators._statevector._tables import MATRIX, SUPPLIED, Needed, Tables

from ._apply import apply_steps, undo_matrix, undo_rotations
from ._compile import helper, kernel
from ._kets import clear, copy, rescale
from ._lanes import splat, store
from ._measure import add_weighted, measure
from ._one_wire import prepare_product
from ._progress import claim, finish_and_claim
from ._rows import read_rows, write_rows
from ._turns import Turns, read_turns


@helper
def start(initial: np.ndarray, block: int, ket: np.ndarray) -> None:
    """Set ``ket`` to the block's initial kets, or to ``|0>`` if there are none."""
    if len(initial):
        copy(initial[block], ket)
    else:
        clear(ket)
        store(ket, 0, 1.0)


@kernel
def forward(
    progress: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
    matrices: Needed,
    gates: Tables,
    observables: Tables,
    n_product: int,  # leading steps that make a product state of |0>
    row_angles: np.ndarray,  # (n, k)
    is_angle: np.ndarray,  # for each column; the others are parts of matrices
    row_turns: np.ndarray,  # out: (n_blocks, k, 2, LANES)
    common_turns: np.ndarray,
    initial: np.ndarray,  # (n_blocks, d, 2, LANES)
    kets: np.ndarray,  # out: (n_blocks, d, 2, LANES)
    expectations: np.ndarray,  # out: (n, n_observables)
) -> None:
    """Run the circuit and measure it."""
    scratch, values = work[0], row[: expectations.shape[1]]
    block = claim(progress)
    while block < len(kets):
        ket, turns = kets[block], Turns(row_turns[block], common_turns, np.int64(-1))
        read_turns(row_angles, is_angle, block, turns.by_row)
        if n_product and len(ket) == 1 << n_product:  # the product state fills the whole ket
            store(ket, 0, 1.0)
        else:
            start(initial, block, ket)
        prepare_product(gates, gates.steps[:n_product], turns, ket)
        apply_steps(matrices, gates, gates.steps[n_product:], turns, ket, scratch)
        measure(matrices, observables, ket, scratch, values)
        write_rows(values, block, expectations)
        block = finish_and_claim(progress)


@kernel
def backward(
    progress: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
    matrices: Needed,
    gates: Tables,
    observables: Tables,
    first_step: int,  # where the sweep may stop
    n_parallel: int,  # steps from there on that need not be undone
    n_product: int,  # leading steps that made a product state of |0>
    replay: bool,  # whether some matrix is not unitary
    row_turns: np.ndarray,
    common_turns: np.ndarray,
    initial: np.ndarray,
    kets: np.ndarray,
    cotangent: np.ndarray,  # (n, n_observables)
    bras: np.ndarray,  # in: the cotangents of the final kets; out: those of the initial kets
    gradients: np.ndarray,  # out: (n, k + m)
) -> None:
    """The adjoint method, from ``bra = bras[block] + sum_j cotangent[j] H_j ket``."""
    size = kets.shape[1]
    scratch, ket, bra = work[0], work[1, :size], work[2, :size]
    block = claim(progress)
    while block < len(kets):
        copy(kets[block], ket)
        if len(bras):
            copy(bras[block], bra)
        else:
            clear(bra)
        read_rows(cotangent, block, row)
        add_weighted(matrices, observables, row, ket, scratch, bra)
        clear(row)
        turns = Turns(row_turns[block], common_turns, np.int64(-1))
        owed = splat(1.0)
        for index in range(len(gates.steps) - 1, first_step - 1, -1):
            step = gates.steps[index]
            if not MATRIX <= step.kind <= SUPPLIED:
                in_product, only_look = index < n_product, index < first_step + n_parallel
                owed = undo_rotations(
                    gates, index, in_product, only_look, turns, owed, ket, bra, scratch, row
                )
            elif matrices is not None:
                if replay:  # the adjoint would not undo this matrix, so find the earlier ket anew
                    start(initial, block, ket)
                    apply_steps(matrices, gates, gates.steps[:index], turns, ket, scratch)
                    rescale(bra, owed)
                    owed = splat(1.0)
                undo_matrix(gates, step, replay, turns, owed, ket, bra, scratch, row)
        write_rows(row, block, gradients)
        if len(bras):
            rescale(bra, owed)
            copy(bra, bras[block])
        block = finish_and_claim(progress)


@kernel
def add_rows(rows: np.ndarray, total: np.ndarray) -> None:
    """Add the last columns of ``rows`` to ``total`` in order, so that chunking changes no bit."""
    skip = rows.shape[1] - len(total)
    for sample in range(len(rows)):
        row = rows[sample, skip:]
        for column in range(len(total)):
            total[column] += row[column]
