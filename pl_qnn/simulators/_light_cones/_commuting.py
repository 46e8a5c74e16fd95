"""Which Pauli matrices a gate or an observable commutes with, wire by wire.

A set of them is a mask of three bits. Only the identity commutes with all three.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn.circuits import GATES, MAX_MATRIX_WIRES, PAULIS, ROTATIONS, Gate, pauli_word

ALL = 7
_BITS = {"X": 1, "Y": 2, "Z": 4, "I": ALL, "-": 0}
_ROUNDING = 1e-14
_MAX_CHANNEL_WIRES = 3  # beyond this a channel's whole matrix is not worth comparing
_PRESERVED_AT_ANY_STRENGTH = {
    **dict.fromkeys(["BitFlip", "PhaseFlip", "DepolarizingChannel", "PauliError"], ALL),
    **dict.fromkeys(["AmplitudeDamping", "GeneralizedAmplitudeDamping"], _BITS["Z"]),
    **dict.fromkeys(["PhaseDamping", "ResetError", "ThermalRelaxationError"], _BITS["Z"]),
}


class Symmetry(NamedTuple):
    """Masks for each wire of a gate, which hold for any values of its open parameters.

    The gate ``commutes`` with these Paulis. If an observable commutes with one that the gate
    ``preserves``, it still does after it has been carried back through the gate.
    """

    commutes: Sequence[int]
    preserves: Sequence[int]


def is_controlled_rotation(gate: Gate) -> bool:
    """Such a gate is best kept whole, since its parts commute with less than it does."""
    return type(gate.op) in GATES and bool(GATES[type(gate.op)].commutes)


def symmetry_of(gate: Gate) -> Symmetry:
    """From the table of gates, or else from a fixed gate's matrices."""
    op, nothing = gate.op, [0] * len(gate.op.wires)
    if op.name in ROTATIONS:
        word = pauli_word(op)
        masks = [_BITS[word.get(wire, "I")] for wire in op.wires]
        return Symmetry(masks, masks)
    if is_controlled_rotation(gate):
        masks = [_BITS[letter] for letter in GATES[type(op)].commutes]
        return Symmetry(masks, masks)
    is_channel = isinstance(op, qml.operation.Channel)
    if gate.open or len(op.wires) > MAX_MATRIX_WIRES or not (is_channel or op.has_matrix):
        return Symmetry(nothing, [_PRESERVED_AT_ANY_STRENGTH.get(op.name, 0)] * len(op.wires))
    operators = np.array(op.kraus_matrices() if is_channel else [qml.matrix(op)], dtype=complex)
    commutes = commuting_masks(operators)
    if len(op.wires) > _MAX_CHANNEL_WIRES:
        return Symmetry(commutes, commutes)
    return Symmetry(commutes, _masks(operators, _as_channel))


def commuting_masks(matrices: np.ndarray) -> list[int]:
    """For each qubit, the Paulis that all of some matrices commute with."""
    return _masks(matrices, np.asarray)


def _masks(matrices: np.ndarray, view: Callable[[np.ndarray], np.ndarray]) -> list[int]:
    """For each qubit, the Paulis ``P`` for which ``P M P`` and ``M`` look the same in a view."""
    n_qubits, masks = matrices.shape[-1].bit_length() - 1, []
    for qubit in range(n_qubits):
        masks.append(0)
        for letter in "XYZ":
            pauli = qml.math.expand_matrix(PAULIS[letter], [qubit], range(n_qubits))
            change = view(pauli @ matrices @ pauli) - view(matrices)
            masks[-1] |= _BITS[letter] if abs(change).max() <= _ROUNDING else 0
    return masks


def _as_channel(operators: np.ndarray) -> np.ndarray:
    return np.einsum("kab,kcd->abcd", operators, operators.conj())
