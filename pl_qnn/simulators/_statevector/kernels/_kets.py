"""Linear algebra on the kets of one block, each an array ``(2**n, 2, LANES)``.

A pair ``(a, b)`` stands for the matrix ``[[a, -conj(b)], [b, conj(a)]]``. With unit norm that is
an SU(2); with imaginary ``a`` it is ``-i (x X + y Y + z Z)``.
"""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import Tables

from ._compile import helper
from ._integers import parity, trailing_zeros
from ._lanes import (
    Lanes,
    add_product,
    conj,
    load,
    minus,
    scale,
    splat,
    store,
)


@helper
def clear(ket: np.ndarray) -> None:
    for j in range(len(ket)):
        store(ket, j, 0.0)


@helper
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):
        store(target, j, load(source, j))


@helper
def rescale(ket: np.ndarray, factor: Lanes) -> None:
    """``ket = real(factor) * ket``."""
    for j in range(len(ket)):
        store(ket, j, scale(factor, load(ket, j)))


@helper
def overlap(bra: np.ndarray, ket: np.ndarray) -> Lanes:
    """``<bra|ket>``."""
    total = splat(0.0)
    for j in range(len(ket)):
        total = add_product(total, conj(load(bra, j)), load(ket, j))
    return total


@helper
def pair(k: int, flip: int, sign: int) -> tuple[int, int]:
    """The positions of the ``k``-th two amplitudes that differ on one wire: its 0, then its 1."""
    pivot = sign & -sign
    j = k + (k & -pivot)  # k with a zero inserted at the pivot's place
    zero = j | (pivot & -parity(j & sign))
    return zero, zero ^ flip


@helper
def times(a: Lanes, b: Lanes, upper: Lanes, lower: Lanes) -> tuple[Lanes, Lanes]:
    """The matrix ``(a, b)`` times a column, or times the matrix with that first column."""
    return add_product(a * upper, conj(b), minus(lower)), add_product(b * upper, conj(a), lower)


@helper
def inverse_times(a: Lanes, b: Lanes, upper: Lanes, lower: Lanes) -> tuple[Lanes, Lanes]:
    """Like :func:`times`, for the adjoint of ``(a, b)``."""
    return add_product(conj(a) * upper, conj(b), lower), add_product(a * lower, b, minus(upper))


@helper
def generator(axis: Any) -> tuple[complex, complex]:
    """``-i (x X + y Y + z Z)``."""
    return complex(0.0, -axis.z), complex(axis.y, -axis.x)


@helper
def pauli_element(j: int, sign: int, factor: Lanes) -> Lanes:
    """``<j ^ flip| P |j>`` for the word ``P = factor * X^flip Z^sign``."""
    return (1.0 - 2.0 * parity(j & sign)) * factor


@helper
def pauli_overlap(step: Any, bra: np.ndarray, ket: np.ndarray) -> Lanes:
    """``<bra|P|ket>`` for the step's Pauli word."""
    flip, sign = step.flip, step.sign
    total = splat(0.0)
    for j in range(len(ket)):
        total += conj(load(bra, j ^ flip)) * pauli_element(j, sign, load(ket, j))
    return step.factor * total


@helper
def add_entry_product(
    tables: Tables,
    step: Any,
    row: int,
    column: int,
    element: Lanes,
    ket: np.ndarray,
    out: np.ndarray,
) -> None:
    """``out += element |row><column| ket`` on the step's wires."""
    strides, base = tables.strides[step.walk :], 0
    for k in range(1, step.n_visits + 1):
        total = add_product(load(out, base ^ row), element, load(ket, base ^ column))
        store(out, base ^ row, total)
        base ^= strides[trailing_zeros(k)]


@helper
def add_matrix_product(
    tables: Tables, step: Any, weight: Lanes, ket: np.ndarray, out: np.ndarray
) -> None:
    """``out += weight * M ket`` for the step's matrix ``M``."""
    for index in range(step.start, step.stop):
        entry = tables.entries[index]
        add_entry_product(tables, step, entry.row, entry.column, entry.value * weight, ket, out)


@helper
def multiply_diagonal(tables: Tables, step: Any, adjoint: bool, ket: np.ndarray) -> None:
    """``ket = D ket`` for the step's diagonal matrix ``D``, or for its adjoint."""
    strides = tables.strides[step.walk :]
    for index in range(step.start, step.stop):
        entry = tables.entries[index]
        j, element = entry.row, splat(entry.value.conjugate() if adjoint else entry.value)
        for k in range(1, step.n_visits + 1):
            store(ket, j, element * load(ket, j))
            j ^= strides[trailing_zeros(k)]
