"""The tables that describe a circuit to the kernels.

CNOT and SWAP only reorder amplitudes, so they are never applied: they change where later gates
look. A step carries two bit masks that say where. ``X`` on its wire moves the amplitude at
position ``j`` to ``j ^ flip``, and ``Z`` negates it when ``j & sign`` has odd parity. After the
last gate, positions are PennyLane's basis indices.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

# Kinds of step. As a gate; and as a part of the observables.
ONE_WIRE = 0  # rotations of one wire, fused into one SU(2); sums of X, Y and Z on one wire
PAULI = 1  # a rotation about a Pauli word; a Pauli word
Z_WORDS = 2  # rotations about several products of Z; several such products
MATRIX = 3  # a constant sparse matrix on a few wires, either way
# These are gates only.
DIAGONAL = 4  # a diagonal MATRIX without its ones, which is applied in place
SUPPLIED = 5  # a dense MATRIX whose entries are given at run time, from `column` on
PAIR = 6  # rotations of two wires, both about X or both about Y

# Whether a part of a kernel is needed. None is a type of its own to Numba, which then leaves that
# part out when it compiles.
Needed: TypeAlias = Literal[True] | None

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
