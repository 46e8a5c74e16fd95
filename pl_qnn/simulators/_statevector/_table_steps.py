"""The steps of a circuit as Python objects, and packing them into the kernels' tables."""

from collections.abc import Sequence
from itertools import accumulate
from operator import xor
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pennylane.operation import Operator
from scipy import sparse

from pl_qnn.simulators._statevector._tables import (
    AXIS,
    DIAGONAL,
    ENTRY,
    MATRIX,
    ONE_WIRE,
    PAULI,
    STEP,
    SUPPLIED,
    Z_WORDS,
    Tables,
)

Axis: TypeAlias = tuple[int, float, float, float]  # a row of AXIS

_NO_ENTRIES = np.empty(0, dtype=ENTRY)


class TableStep(NamedTuple):
    """A row of ``STEP``, with the rows of the other tables that it refers to."""

    kind: int
    flip: int = 0
    sign: int = 0
    partner: int = 0
    column: int = 0
    factor: complex = 0
    axes: Sequence[Axis] = ()
    entries: np.ndarray = _NO_ENTRIES
    walk: Sequence[int] = ()  # the masks to walk over, the fastest first


class WireMasks:
    """The masks that the wires have at some point of a circuit, and the steps made with them."""

    def __init__(self, n_wires: int) -> None:
        self.flips = [1 << (n_wires - 1 - wire) for wire in range(n_wires)]
        self.signs = list(self.flips)

    def relabel(self, op: Operator) -> None:
        """Account for a CNOT or a SWAP. Doing so twice undoes it."""
        first, second = op.wires
        if op.name == "CNOT":
            self.flips[first] ^= self.flips[second]
            self.signs[second] ^= self.signs[first]
        else:
            for masks in (self.flips, self.signs):
                masks[first], masks[second] = masks[second], masks[first]

    def one_wire(self, wire: int, axes: Sequence[Axis]) -> TableStep:
        return TableStep(ONE_WIRE, self.flips[wire], self.signs[wire], axes=axes)

    def pauli(self, word: dict[Any, str], column: int, factor: complex = 1) -> TableStep:
        flip = sign = 0
        for wire, letter in word.items():
            flip ^= self.flips[wire] if letter in "XY" else 0
            sign ^= self.signs[wire] if letter in "YZ" else 0
            factor *= 1j if letter == "Y" else 1  # Y = i X Z
        return TableStep(PAULI, flip, sign, column=column, factor=factor)

    def matrix(self, wires: Sequence[Any], matrix: Any, column: int = 0) -> TableStep:
        matrix = sparse.coo_array(matrix)
        return self._with_entries(MATRIX, wires, matrix.row, matrix.col, matrix.data, column)

    def supplied(self, wires: Sequence[Any], column: int) -> TableStep:
        rows, columns = np.divmod(np.arange(4 ** len(wires)), 2 ** len(wires))
        return self._with_entries(SUPPLIED, wires, rows, columns, 0, column)

    def diagonal(self, wires: Sequence[Any], diagonal: np.ndarray) -> TableStep:
        places = np.flatnonzero(diagonal != 1)
        return self._with_entries(DIAGONAL, wires, places, places, diagonal[places], 0)

    def _with_entries(
        self, kind: int, wires: Sequence[Any], rows: Any, columns: Any, values: Any, column: int
    ) -> TableStep:
        offsets = positions([self.flips[wire] for wire in wires])
        entries = np.empty(len(rows), dtype=ENTRY)
        entries["row"], entries["column"] = offsets[rows], offsets[columns]
        entries["value"] = values
        others = [flip for wire, flip in enumerate(self.flips) if wire not in wires]
        return TableStep(kind, column=column, entries=entries, walk=others[::-1])


def z_words(words: Sequence[TableStep], n_wires: int) -> list[TableStep]:
    """Few ``Z_WORDS`` steps that do the work of these ``PAULI`` steps, which flip nothing.

    Such a step walks through the ket in order. Its place in the walk has one bit per word, which
    says whether that word is -1 there.
    """
    n_steps = -(-len(words) // max(n_wires, 4))  # so that a step's tables fit in one ket
    steps = []
    for first in range(n_steps):
        # Neighbours go to different halves, or one sum would wait for itself in the kernel.
        group = sorted(words[first::n_steps], key=lambda word: word.sign & -word.sign)
        group = group[1::2] + group[::2]
        walk = [
            sum((word.sign >> bit & 1) << place for place, word in enumerate(group))
            for bit in range(n_wires)
        ]
        axes = [(word.column, 0.0, 0.0, word.factor.real) for word in group]
        steps.append(TableStep(Z_WORDS, axes=axes, walk=walk))
    return steps


def positions(flips: Sequence[int]) -> np.ndarray:
    """Where each basis state of some wires is stored, given those wires' flip masks."""
    places = np.zeros(1, dtype=np.int64)
    for flip in reversed(flips):
        places = np.concatenate([places, places ^ flip])
    return places


def pack_tables(steps: Sequence[TableStep]) -> Tables:
    """The tables that the kernels read."""
    rows, n_entries = [], 0
    axes: list[Axis] = []
    strides: list[int] = []
    for step in steps:
        start = len(axes) if step.axes else n_entries
        stop = start + len(step.axes) + len(step.entries)
        masks, walk = (step.flip, step.sign, step.partner), (len(strides), 2 ** len(step.walk))
        rows.append((step.kind, *masks, start, stop, step.column, *walk, step.factor))
        axes += step.axes
        n_entries += len(step.entries)
        strides += [*accumulate(step.walk, xor), 0]  # a walk takes one stride past its end
    return Tables(
        np.array(rows, dtype=STEP),
        np.array(axes, dtype=AXIS),
        np.concatenate([_NO_ENTRIES, *(step.entries for step in steps if len(step.entries))]),
        np.array(strides, dtype=np.int64),
    )
