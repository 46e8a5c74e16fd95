"""Expectation values in one block, and the cotangent ket that starts the adjoint sweep."""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import ONE_WIRE, PAULI, Z_WORDS, Needed, Tables

from ._compile import helper
from ._kets import (
    add_matrix_product,
    clear,
    overlap,
    pair,
    pauli_element,
    pauli_overlap,
)
from ._lanes import (
    conj,
    imag,
    load,
    real,
    scale,
    splat,
    store,
)
from ._z_words import add_z_words, measure_z_words


@helper
def measure(
    matrices: Needed, tables: Tables, ket: np.ndarray, scratch: np.ndarray, values: np.ndarray
) -> None:
    """``values[j] = <ket|H_j|ket>``."""
    clear(values)
    for index in range(len(tables.steps)):
        step = tables.steps[index]
        if step.kind == ONE_WIRE:
            _measure_one_wire(step, tables.axes[step.start : step.stop], ket, values)
        elif step.kind == Z_WORDS:
            measure_z_words(tables, step, ket, scratch, values)
        elif step.kind == PAULI:
            store(values, step.column, load(values, step.column) + pauli_overlap(step, ket, ket))
        elif matrices is not None:
            clear(scratch[: len(ket)])
            add_matrix_product(tables, step, splat(1.0), ket, scratch)
            store(values, step.column, load(values, step.column) + overlap(scratch, ket))


@helper
def _measure_one_wire(step: Any, axes: np.ndarray, ket: np.ndarray, values: np.ndarray) -> None:
    """One pass finds the wire's Bloch vector, which serves every term on that wire."""
    flip, sign = step.flip, step.sign
    cross, zeros, ones = splat(0.0), splat(0.0), splat(0.0)
    for k in range(len(ket) // 2):
        zero, one = pair(k, flip, sign)
        upper, lower = load(ket, zero), load(ket, one)
        cross += conj(upper) * lower
        zeros += conj(upper) * upper
        ones += conj(lower) * lower
    x, y, z = 2.0 * real(cross), 2.0 * imag(cross), real(zeros - ones)
    for index in range(len(axes)):
        axis = axes[index]
        store(values, axis.column, load(values, axis.column) + axis.x * x + axis.y * y + axis.z * z)


@helper
def add_weighted(
    matrices: Needed,
    tables: Tables,
    weights: np.ndarray,
    ket: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """``out += sum_j weights[j] H_j ket``."""
    for index in range(len(tables.steps)):
        step = tables.steps[index]
        if step.kind == ONE_WIRE:
            _add_one_wire(step, tables.axes[step.start : step.stop], weights, ket, out)
        elif step.kind == Z_WORDS:
            add_z_words(tables, step, weights, ket, scratch, out)
        elif step.kind == PAULI:
            flip, sign, factor = step.flip, step.sign, step.factor * load(weights, step.column)
            for j in range(len(ket)):
                term = pauli_element(j, sign, factor) * load(ket, j)
                store(out, j ^ flip, load(out, j ^ flip) + term)
        elif matrices is not None:
            add_matrix_product(tables, step, load(weights, step.column), ket, out)


@helper
def _add_one_wire(
    step: Any, axes: np.ndarray, weights: np.ndarray, ket: np.ndarray, out: np.ndarray
) -> None:
    z, below = splat(0.0), splat(0.0)  # the terms sum to [[z, conj(below)], [below, -z]]
    for index in range(len(axes)):
        axis = axes[index]
        z += axis.z * load(weights, axis.column)
        below += complex(axis.x, axis.y) * load(weights, axis.column)
    flip, sign = step.flip, step.sign
    for k in range(len(ket) // 2):
        zero, one = pair(k, flip, sign)
        upper, lower = load(ket, zero), load(ket, one)
        store(out, zero, load(out, zero) + scale(z, upper) + conj(below) * lower)
        store(out, one, load(out, one) + below * upper - scale(z, lower))
