"""Grouping the terms of observables into settings that one circuit measures together."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits._terms import Factor, Term, expand


class DiagonalFactor(NamedTuple):
    """A diagonalised factor: its value for each outcome of its wires."""

    wires: tuple[Hashable, ...]
    eigenvalues: np.ndarray


class Setting(NamedTuple):
    """Apply ``gates``, sample ``wires``, and every one of ``terms`` has a value."""

    gates: list[Any]
    wires: list[Any]
    terms: list[Term]  # their factors are diagonal
    n_observables: int

    def values(self, bits: np.ndarray) -> np.ndarray:
        """What shots ``(..., len(wires))`` add to each observable: ``(..., n_observables)``."""
        bits = np.asarray(bits).astype(np.intp, copy=False)
        place = {wire: index for index, wire in enumerate(self.wires)}
        values = np.zeros((*bits.shape[:-1], self.n_observables))
        for term in self.terms:
            value = term.coefficient
            for wires, eigenvalues in term.factors:
                outcome = tuple(bits[..., place[wire]] for wire in wires)
                value = value * eigenvalues.reshape((2,) * len(wires))[outcome]
            values[..., term.observable] += value
        return values

    def table(self) -> np.ndarray:
        """:meth:`values` for every outcome: ``(2**len(wires), n_observables)``."""
        places = np.arange(len(self.wires))[::-1]
        return self.values(np.arange(2 ** len(places))[:, None] >> places & 1)


class _Basis(NamedTuple):
    """The gates that turn some wires to an eigenbasis. Equal keys mean equal gates."""

    key: Hashable
    gates: list[Any]


def measurement_settings(observables: Sequence[Operator]) -> list[Setting]:
    """Put each term in the first setting whose bases agree with its own on every wire.

    An observable's estimate is the sum, over the settings, of the mean of ``values`` over shots.
    """
    groups: list[tuple[dict[Any, _Basis], list[Term]]] = []
    for term in expand(observables):
        bases: dict[Any, _Basis] = {}
        diagonal = []
        for factor in term.factors:
            basis, eigenvalues = _diagonalise(factor)
            bases |= dict.fromkeys(factor.wires, basis)
            diagonal.append(DiagonalFactor(factor.wires, eigenvalues))
        group = next((group for group in groups if _agree(group[0], bases)), None)
        if group is None:
            groups.append(group := ({}, []))
        group[0].update(bases)
        group[1].append(term._replace(factors=tuple(diagonal)))
    return [_setting(bases, terms, len(observables)) for bases, terms in groups]


def _agree(chosen: dict[Any, _Basis], wanted: dict[Any, _Basis]) -> bool:
    return all(chosen.get(wire, basis).key == basis.key for wire, basis in wanted.items())


def _setting(bases: dict[Any, _Basis], terms: list[Term], n_observables: int) -> Setting:
    distinct = {basis.key: basis.gates for basis in bases.values()}
    gates = [gate for gates in distinct.values() for gate in gates]
    # Multiples of the identity read no wire, but a device needs one to sample.
    return Setting(gates, sorted(bases) or [0], terms, n_observables)


@qml.QueuingManager.stop_recording()
def _diagonalise(factor: Factor) -> tuple[_Basis, np.ndarray]:
    wires, matrix, letter = factor
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return _Basis("computational", []), matrix.diagonal().real
    if letter:
        gate = qml.RY(-np.pi / 2, wires) if letter == "X" else qml.RX(np.pi / 2, wires)
        return _Basis((wires, letter), [gate]), np.array([1.0, -1.0])
    eigenvalues, vectors = np.linalg.eigh(matrix)
    gate = qml.QubitUnitary(vectors.conj().T, wires)
    return _Basis((wires, vectors.tobytes()), [gate]), eigenvalues
