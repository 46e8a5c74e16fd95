"""The gates and observables around a network, for qubits and for qutrits."""

from collections.abc import Callable, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits import prepare, undo
from pl_qnn.states import dagger, reflections, unitary_with_columns, words


class GateSet(NamedTuple):
    """What a circuit needs beside the perceptrons."""

    prepare: Callable[..., list[Operator]]  # takes |0...0> to a ket
    undo: Callable[..., list[Operator]]  # takes a ket to |0...0>
    start: Callable[[Any, Sequence[int]], Any]  # prepares a ket or a batch, first in a QNode
    hadamard: Callable[[int], Any]  # on the two lowest levels
    controlled_swap: Callable[[list[int]], Any]
    observables: Callable[[Sequence[int]], list[Any]]  # all words of reflections but the identity


def _pauli_words(wires: Sequence[int]) -> list[Any]:
    names = ["".join(letters) for letters in product("IXYZ", repeat=len(wires))][1:]
    wire_map = {wire: position for position, wire in enumerate(wires)}
    return [qml.pauli.string_to_pauli_word(name, wire_map) for name in names]


def _prepare_qutrits(ket: np.ndarray, wires: Sequence[int]) -> list[Any]:
    return [qml.QutritUnitary(unitary_with_columns(ket[..., None]), wires=wires)]


def _undo_qutrits(ket: np.ndarray, wires: Sequence[int]) -> list[Any]:
    return [qml.QutritUnitary(dagger(unitary_with_columns(ket[:, None])), wires=wires)]


def _controlled_qutrit_swap(wires: list[int]) -> Any:
    matrix = np.eye(27, dtype=complex)
    matrix[9:18, 9:18] = qml.TSWAP.compute_matrix()
    return qml.QutritUnitary(matrix, wires=wires)


def _qutrit_words(wires: Sequence[int]) -> list[Any]:
    matrices = islice(words(reflections(3), len(wires)), 1, None)
    return [qml.THermitian(matrix, wires) for matrix in matrices]


GATE_SETS = {
    2: GateSet(prepare, undo, qml.StatePrep, qml.Hadamard, qml.CSWAP, _pauli_words),
    3: GateSet(
        _prepare_qutrits,
        _undo_qutrits,
        _prepare_qutrits,
        lambda wire: qml.THadamard(wire, subspace=(0, 1)),
        _controlled_qutrit_swap,
        _qutrit_words,
    ),
}
