"""Regrouping a circuit's steps, layer by layer, into the kinds that take the least arithmetic.

A fused one-wire gate takes 30 multiplications per amplitude, forward and back. A rotation about X
or Y in a ``PAIR`` takes 8, and one ``Z_WORDS`` step does a whole layer's rotations about Z in 22.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from pl_qnn.simulators._statevector._table_steps import TableStep, WireMasks, positions, z_words
from pl_qnn.simulators._statevector._tables import DIAGONAL, ONE_WIRE, PAIR, PAULI, Z_WORDS

_X, _Y, _Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_MAX_WIRES_TO_MERGE = 12  # a merged diagonal lists up to 2**n entries

# The time of a step, forward and back, in multiplications: per amplitude, and per rotation.
_COSTS = {ONE_WIRE: (30, 100), PAIR: (16, 40), Z_WORDS: (26, 60)}


def regroup(
    steps: Sequence[tuple[int, TableStep]], n_wires: int, idle_column: int
) -> list[TableStep]:
    """Steps that make the same matrix as these, which each come with the number of their layer.

    A layer is some ``ONE_WIRE`` steps that commute, and then steps of other kinds. The first stays
    fused, because from ``|0>`` it makes a product state at almost no cost. ``idle_column`` holds
    an angle of zero.
    """

    def place(numbered: tuple[int, TableStep]) -> tuple[int, bool]:
        return numbered[0], numbered[1].kind != ONE_WIRE

    ordered: list[TableStep] = []
    for (_, others), group in groupby(sorted(steps, key=place), key=place):
        layer = [step for _, step in group]
        ordered += layer if others or not ordered else _cheapest(layer, n_wires, idle_column)
    return _merge_diagonals(ordered, n_wires)


def _cheapest(layer: list[TableStep], n_wires: int, idle_column: int) -> list[TableStep]:
    """A layer of ``ONE_WIRE`` steps as it is, or taken apart, whichever takes less time."""

    def cost(steps: list[TableStep]) -> int:
        merged = _merge_diagonals(steps, n_wires)
        return sum(_COSTS[s.kind][0] * 2**n_wires + _COSTS[s.kind][1] * len(s.axes) for s in merged)

    if n_wires == 1:
        return layer
    plain = [step for step in layer if all(axis[1:] in (_X, _Y, _Z) for axis in step.axes)]
    tilted = [step for step in layer if any(axis[1:] not in (_X, _Y, _Z) for axis in step.axes)]
    return tilted + min(plain, list(_take_apart(plain, n_wires, idle_column)), key=cost)


def _take_apart(layer: list[TableStep], n_wires: int, idle_column: int) -> Iterator[TableStep]:
    """The rotations in rounds: all that come next about Z, then about X, then about Y."""
    while layer:
        for about in (_Z, _X, _Y):
            due = [step for step in layer if step.axes[0][1:] == about]
            if about == _Z:
                yield from (TableStep(PAULI, 0, s.sign, column=s.axes[0][0], factor=1) for s in due)
            else:
                for first in range(0, len(due), 2):
                    yield _pair(due[first : first + 2], n_wires, idle_column)
            layer = [s._replace(axes=s.axes[1:]) if s.axes[0][1:] == about else s for s in layer]
            layer = [step for step in layer if step.axes]


def _pair(steps: list[TableStep], n_wires: int, idle_column: int) -> TableStep:
    """The first rotations of two steps. A single one gets a partner that turns by zero."""
    walk = [1 << bit for bit in range(n_wires)]
    for step in steps:
        walk = _where_zero(step, walk)
    flips, axes = [step.flip for step in steps], [step.axes[0] for step in steps]
    if len(steps) == 1:
        flips.append(walk.pop(0))
        axes.append((idle_column, *axes[0][1:]))
    return TableStep(PAIR, flips[0], partner=flips[1], axes=axes, walk=walk)


def _where_zero(step: TableStep, masks: list[int]) -> list[int]:
    """A basis of those XORs of the masks at which the step's wire is 0."""
    is_one = [(mask & step.sign).bit_count() % 2 for mask in masks]
    pivot = masks[is_one.index(1)]
    return [mask ^ pivot * one for mask, one in zip(masks, is_one, strict=True) if mask != pivot]


def _merge_diagonals(steps: list[TableStep], n_wires: int) -> list[TableStep]:
    """Diagonal steps commute, so each run of them becomes a few passes over the ket."""

    def is_diagonal(step: TableStep) -> bool:
        return step.kind == DIAGONAL or (step.kind == PAULI and not step.flip)

    merged: list[TableStep] = []
    for diagonal, group in groupby(steps, key=is_diagonal):
        run = list(group)
        if diagonal:
            merged += _multiply_out([step for step in run if step.kind == DIAGONAL], n_wires)
            merged += z_words([step for step in run if step.kind == PAULI], n_wires)
        else:
            merged += run
    return merged


def _multiply_out(steps: list[TableStep], n_wires: int) -> list[TableStep]:
    """Constant diagonal steps, such as a ring of CZ gates, as one if that changes fewer entries."""
    if len(steps) < 2 or n_wires > _MAX_WIRES_TO_MERGE:
        return steps
    diagonal, n_products = np.ones(2**n_wires, dtype=complex), 0
    for step in steps:
        places = positions(step.walk)[:, None] ^ step.entries["row"]
        diagonal[places] *= step.entries["value"]
        n_products += places.size
    product = WireMasks(n_wires).diagonal(range(n_wires), diagonal)
    return [product] if 2 * len(product.entries) <= n_products else steps
