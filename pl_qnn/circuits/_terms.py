"""Observables as sums of products of small factors, with nothing of size ``2**n``."""

from collections.abc import Hashable, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits._gate_table import PAULIS

_ROUNDING = 1e-12


class Factor(NamedTuple):
    """A Hermitian matrix on a few wires."""

    wires: tuple[Hashable, ...]
    matrix: np.ndarray
    letter: str = ""  # if it is a Pauli matrix


class Term(NamedTuple):
    """A real multiple of a product of factors on separate wires, and whose part it is."""

    observable: int
    coefficient: float
    factors: tuple[Any, ...]

    def map_wires(self, places: dict[Hashable, int]) -> "Term":
        """The same term on other wires."""
        moved = (f._replace(wires=tuple(places[wire] for wire in f.wires)) for f in self.factors)
        return self._replace(factors=tuple(moved))


def expand(observables: Sequence[Operator]) -> list[Term]:
    """The terms of all the observables. A non-Hermitian observable is refused."""
    terms = []
    for index, observable in enumerate(observables):
        for coefficient, factors in _products(observable):
            if abs(coefficient.imag) > _ROUNDING or not all(map(_is_hermitian, factors)):
                raise ValueError(f"Observable {index} must be Hermitian; got {observable}.")
            terms.append(Term(index, coefficient.real, factors))
    return terms


def _products(op: Operator) -> list[tuple[complex, tuple[Factor, ...]]]:
    if op.pauli_rep is not None:
        return [
            (complex(weight), tuple(Factor((w,), PAULIS[p], p) for w, p in word.items()))
            for word, weight in op.pauli_rep.items()
        ]
    if isinstance(op, qml.ops.SProd):
        return [(complex(op.scalar) * weight, factors) for weight, factors in _products(op.base)]
    if isinstance(op, qml.ops.Sum):
        return [term for operand in op.operands for term in _products(operand)]
    if isinstance(op, qml.ops.Prod) and not op.has_overlapping_wires:
        return [
            (prod(weight for weight, _ in choice), sum((factors for _, factors in choice), ()))
            for choice in product(*map(_products, op.operands))
        ]
    if isinstance(op, qml.Projector) and len(op.data[0]) == len(op.wires):  # on a basis state
        bits = zip(op.wires, map(int, op.data[0]), strict=True)
        return [(1, tuple(Factor((wire,), np.diag([1.0 - bit, bit])) for wire, bit in bits))]
    return [(1, (Factor(tuple(op.wires), np.array(qml.matrix(op), dtype=complex)),))]


def _is_hermitian(factor: Factor) -> bool:
    return bool(factor.letter) or np.allclose(factor.matrix, factor.matrix.conj().T)
