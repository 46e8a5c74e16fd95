"""The tables that describe a circuit to the kernels.

CNOT and SWAP only reorder amplitudes, so they are never applied: they change where later gates
look. A step carries two bit masks that say where. ``X`` on its wire moves the amplitude at
position ``j`` to ``j ^ flip``, and ``Z`` negates it when ``j & sign`` has odd parity. After the
last gate, positions are PennyLane's basis indices.
"""

from ctypes import addressof, c_char
from math import prod
from typing import NamedTuple

import numpy as np

LANES = 4  # samples in a block: one 256-bit register of doubles

# Kinds of step. As a gate; and as a part of the observables.
ONE_WIRE = 0  # rotations of one wire, fused into one SU(2); sums of X, Y and Z on one wire
PAULI = 1  # a rotation about a Pauli word; a Pauli word
Z_WORDS = 2  # rotations about several products of Z; several such products
MATRIX = 3  # a constant sparse matrix on a few wires, either way
# These are gates only.
DIAGONAL = 4  # a diagonal MATRIX without its ones, which is applied in place
SUPPLIED = 5  # a dense MATRIX whose entries are given at run time, from `column` on
PAIR = 6  # rotations of two wires, both about X or both about Y

STEP = np.dtype(
    [
        ("kind", np.int64),
        ("flip", np.int64),
        ("sign", np.int64),
        ("partner", np.int64),  # PAIR: the flip mask of its second wire
        ("start", np.int64),  # its rows of `axes`, or of `entries` for a matrix
        ("stop", np.int64),
        ("column", np.int64),  # PAULI: its angle or its observable. MATRIX: its observable
        ("walk", np.int64),  # its first row of `strides`
        ("n_visits", np.int64),  # the length of its walk
        ("factor", np.complex128),  # PAULI: the word is factor * X^flip Z^sign
    ]
)
# x X + y Y + z Z: the axis of the rotation by angle `column`, or a term of observable `column`.
AXIS = np.dtype([("column", np.int64), ("x", float), ("y", float), ("z", float)])
# A matrix element. Its row and column are offsets, to be XOR-ed onto a base position.
ENTRY = np.dtype([("row", np.int64), ("column", np.int64), ("value", np.complex128)])


class Tables(NamedTuple):
    """A list of steps, and the rows that they refer to.

    A *walk* visits every XOR of some masks: it starts at 0, and after its ``k``-th visit it XORs
    ``strides[trailing_zeros(k)]`` onto its place. A matrix or a pair walks over the basis states of
    the wires that it leaves alone.
    """

    steps: np.ndarray
    axes: np.ndarray
    entries: np.ndarray
    strides: np.ndarray


def empty_blocks(*shape: int) -> np.ndarray:
    """An array ``(*shape, 2, LANES)``: real then imaginary parts, a cache line to each number."""
    padded = np.empty(2 * LANES * prod(shape) + 8)
    address = addressof(c_char.from_buffer(padded.data))  # much faster than padded.ctypes
    return np.ndarray((*shape, 2, LANES), float, padded, -address % 64)


def count_blocks(n_samples: int) -> int:
    """The blocks that hold ``n_samples``; the last may have idle lanes."""
    return -(-n_samples // LANES)


def to_blocks(rows: np.ndarray) -> np.ndarray:
    """Complex ``(n, d)`` as ``(n_blocks, d, 2, LANES)``. Idle lanes hold zeros."""
    blocks = empty_blocks(count_blocks(len(rows)), rows.shape[1])
    blocks[-1] = 0
    for lane in range(LANES):
        part = rows[lane::LANES]
        blocks[: len(part), :, 0, lane] = part.real
        blocks[: len(part), :, 1, lane] = part.imag
    return blocks


def from_blocks(blocks: np.ndarray, n_samples: int) -> np.ndarray:
    """The inverse of :func:`to_blocks`."""
    pairs = blocks.transpose(0, 3, 1, 2).copy()  # block, lane, amplitude, part
    return pairs.view(complex).reshape(-1, blocks.shape[1])[:n_samples]
