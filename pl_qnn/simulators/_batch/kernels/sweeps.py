"""The forward and the adjoint sweep over the blocks of a batch.

Every thread runs the same kernel with its own ``work`` (a few kets) and ``row`` (a number for each
angle or observable), and claims blocks until none is left. No sum crosses a block, so results do
not depend on who took which. An empty array means "not wanted".
"""

from math import cos, sin

import numpy as np

from pl_qnn.simulators._batch._tables import LANES, PAULI, Tables
from pl_qnn.simulators._batch.kernels._algebra import clear, copy
from pl_qnn.simulators._batch.kernels._compile import helper, kernel
from pl_qnn.simulators._batch.kernels._gates import (
    Turns,
    apply_matrix,
    apply_steps,
    prepare_product,
    pull_back_matrix,
    undo_rotations,
)
from pl_qnn.simulators._batch.kernels._lanes import store
from pl_qnn.simulators._batch.kernels._observables import add_weighted, measure
from pl_qnn.simulators._batch.kernels._progress import claim, finish_and_claim


@helper
def read_rows(rows: np.ndarray, block: int, out: np.ndarray) -> None:
    """Real ``(n, k)`` into the lanes of ``out[:k]``. Idle lanes get zeros."""
    clear(out[: rows.shape[1]])
    for lane in range(min(LANES, len(rows) - block * LANES)):
        for column in range(rows.shape[1]):
            out[column, 0, lane] = rows[block * LANES + lane, column]


@helper
def write_rows(values: np.ndarray, block: int, rows: np.ndarray) -> None:
    """The inverse of :func:`read_rows`."""
    for lane in range(min(LANES, len(rows) - block * LANES)):
        for column in range(rows.shape[1]):
            rows[block * LANES + lane, column] = values[column, 0, lane]


@helper
def start(initial: np.ndarray, block: int, ket: np.ndarray) -> None:
    """Set ``ket`` to the block's initial kets, or to ``|0>`` if there are none."""
    if len(initial):
        copy(initial[block], ket)
    else:
        clear(ket)
        store(ket, 0, 1.0)


@helper
def _angles_to_turns(numbers: np.ndarray, is_angle: np.ndarray) -> None:
    for column in range(len(numbers)):
        if not is_angle[column]:
            continue
        for lane in range(LANES):
            half = numbers[column, 0, lane] / 2
            numbers[column, 0, lane], numbers[column, 1, lane] = cos(half), sin(half)


@kernel
def forward(
    progress: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
    gates: Tables,
    observables: Tables,
    n_parallel: int,  # leading steps that make a product state of |0>
    sample_angles: np.ndarray,  # (n, k)
    is_angle: np.ndarray,  # for each column; the others are parts of matrices
    sample_turns: np.ndarray,  # out: (n_blocks, k, 2, LANES)
    common_turns: np.ndarray,
    initial: np.ndarray,  # (n_blocks, d, 2, LANES)
    kets: np.ndarray,  # out: (n_blocks, d, 2, LANES)
    expectations: np.ndarray,  # out: (n, n_observables)
) -> None:
    """Run the circuit and measure it."""
    scratch, values = work[0, : kets.shape[1]], row[: expectations.shape[1]]
    block = claim(progress)
    while block < len(kets):
        ket, turns = kets[block], Turns(sample_turns[block], common_turns, np.int64(-1))
        read_rows(sample_angles, block, turns.sample)
        _angles_to_turns(turns.sample, is_angle)
        start(initial, block, ket)
        prepare_product(gates, gates.steps[:n_parallel], turns, ket)
        apply_steps(gates, gates.steps[n_parallel:], turns, ket, scratch)
        measure(observables, ket, scratch, values)
        write_rows(values, block, expectations)
        block = finish_and_claim(progress)


@kernel
def backward(
    progress: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
    gates: Tables,
    observables: Tables,
    first_step: int,  # where the sweep may stop
    n_parallel: int,  # steps from there on that need not be undone
    replay: bool,  # whether some matrix is not unitary
    sample_turns: np.ndarray,
    common_turns: np.ndarray,
    initial: np.ndarray,
    kets: np.ndarray,
    cotangent: np.ndarray,  # (n, n_observables)
    bras: np.ndarray,  # in: the cotangents of the final kets; out: those of the initial kets
    gradients: np.ndarray,  # out: (n, k + m)
) -> None:
    """The adjoint method, from ``bra = bras[block] + sum_j cotangent[j] H_j ket``."""
    size = kets.shape[1]
    scratch, ket, bra = work[0, :size], work[1, :size], work[2, :size]
    block = claim(progress)
    while block < len(kets):
        copy(kets[block], ket)
        if len(bras):
            copy(bras[block], bra)
        else:
            clear(bra)
        read_rows(cotangent, block, row)
        add_weighted(observables, row, ket, bra)
        clear(row)
        turns = Turns(sample_turns[block], common_turns, np.int64(-1))
        for index in range(len(gates.steps) - 1, first_step - 1, -1):
            step = gates.steps[index]
            if step.kind <= PAULI:
                undo_rotations(gates, step, index < first_step + n_parallel, turns, ket, bra, row)
                continue
            if replay:  # the adjoint would not undo the step, so find the earlier ket anew
                start(initial, block, ket)
                apply_steps(gates, gates.steps[:index], turns, ket, scratch)
            else:
                apply_matrix(gates, step, np.bool_(True), turns, ket, scratch)
            pull_back_matrix(gates, step, turns, ket, bra, scratch, row)
        write_rows(row, block, gradients)
        if len(bras):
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
