"""The gates of a user's perceptron, multiplied out into one unitary."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits import PAULIS, ROTATIONS, Circuit, Gate, lower, pauli_word
from pl_qnn.simulators import Isometry, LayerPlan
from pl_qnn.states import dagger, rotations
from pl_qnn.symbolic import Numbers

_TOLERANCE = 1e-6  # of a gate's matrix from a unitary, which admits single precision


class GateProduct:
    """A circuit whose open numbers come as one row per perceptron."""

    def __init__(self, circuit: Circuit) -> None:
        self._lowering = lowering = lower(circuit)
        gates = lowering.circuit.gates
        for gate in (*circuit.gates, *gates):
            if isinstance(gate.op, qml.operation.StatePrepBase | qml.operation.Channel):
                raise ValueError(f"The perceptron must apply unitary gates; it has {gate.op.name}.")
        if lowering.ket:
            raise ValueError("The perceptron must apply unitary gates; it prepares a state.")
        self._fixed: list[Any] = [None if g.open else _checked(qml.matrix(g.op)) for g in gates]
        self._matrices: list[tuple[int, slice]] = []  # each gate, and its columns
        by_size = defaultdict(list)
        for index, slots in enumerate(lowering.circuit.slots):
            for parameter, slot in slots:
                start = slot.start + (0 if parameter.by_row else lowering.circuit.n_by_row)
                if gates[index].op.name in ROTATIONS:
                    by_size[len(gates[index].op.wires)].append((index, start, _word(gates[index])))
                else:
                    self._matrices.append((index, slice(start, start + parameter.size)))
        # For each size of rotation: the gates, the columns of their angles, and their Pauli words.
        self._rotations = [[*map(np.array, zip(*each, strict=True))] for each in by_size.values()]

    @staticmethod
    def of(circuit: Circuit) -> "GateProduct":
        """The same object for the same circuit."""
        return circuit.derived("product", GateProduct)

    def vjp(self, numbers: Numbers) -> tuple[np.ndarray, Callable[[np.ndarray], Numbers]]:
        """Each row's unitary, up to a phase, and the way back from anti-Hermitian gradients."""
        n_wires, (sample, shared) = self._lowering.circuit.n_wires, self._lowering.angles(numbers)
        n_bytes = COMPLEX_BYTES * 4**n_wires * len(sample) * (len(self._fixed) + 4)
        require_memory(n_bytes, f"Multiplying out perceptrons on {n_wires} qubits")
        angles = np.hstack([sample, np.broadcast_to(shared, (len(sample), len(shared)))])
        rows = [self._gates(row) for row in angles]
        products = [Isometry(self._plan, gates) for gates in rows]
        unitaries = np.array([product.kraus[:, 0] for product in products])

        def pull_back(gradients: np.ndarray) -> Numbers:
            d_angles, halves = np.zeros(angles.shape), (gradients @ unitaries).conj() / 2
            for d_row, gates, product, half in zip(d_angles, rows, products, halves, strict=True):
                turns = product.pull_back(half)
                for indices, columns, words in self._rotations:
                    # An angle moves its gate by K = -i P / 2, so its gradient is Im tr(G† P) / 2.
                    stack = np.array([turns[index] for index in indices])
                    d_row[columns] = np.einsum("gij,gij->g", stack.conj(), words).imag / 2
                for index, slot in self._matrices:
                    d_row[slot] = (turns[index] @ gates[index]).ravel().view(float)
            d_by_row, d_shared = np.split(d_angles, [sample.shape[1]], axis=1)
            d_numbers = Numbers(d_by_row, d_shared.sum(axis=0))
            return self._lowering.pull_back(numbers, d_numbers, None, True)

        return unitaries, pull_back

    def _gates(self, row: np.ndarray) -> list[np.ndarray]:
        gates = self._fixed.copy()
        for indices, columns, words in self._rotations:
            for index, matrix in zip(indices, rotations(row[columns], words), strict=True):
                gates[index] = matrix
        for index, slot in self._matrices:
            entries = np.ascontiguousarray(row[slot]).view(complex)
            gates[index] = _checked(entries.reshape(round(len(entries) ** 0.5), -1))
        return gates

    @cached_property
    def _plan(self) -> LayerPlan:
        """A layer without outputs, whose isometry is the product of its gates."""
        circuit = self._lowering.circuit
        return LayerPlan(circuit.n_wires, 0, [gate.op.wires.tolist() for gate in circuit.gates], 2)


def _word(gate: Gate) -> np.ndarray:
    """The Pauli word ``P`` of a rotation that is ``expm(-i t P / 2)`` up to a phase."""
    letters = pauli_word(gate.op)
    return reduce(np.kron, [PAULIS[letters.get(wire, "I")] for wire in gate.op.wires])


def _checked(matrix: Any) -> np.ndarray:
    matrix = np.asarray(matrix, dtype=complex)
    if (error := abs(matrix @ dagger(matrix) - np.eye(len(matrix))).max()) > _TOLERANCE:
        raise ValueError(
            f"The perceptron must apply unitary gates; for one of its matrices, U U† is "
            f"{error:.3g} away from the identity."
        )
    return matrix
