"""The matrix of a gate as a function of its numbers."""

from itertools import accumulate, pairwise

import numpy as np
import pennylane as qml
from pennylane.ops.qubit.attributes import supports_broadcasting

from pl_qnn.circuits._differences import derivative
from pl_qnn.circuits._gate import Gate


@qml.QueuingManager.stop_recording()
def matrices(gate: Gate, numbers: np.ndarray) -> np.ndarray:
    """For each row of the gate's numbers, its matrix as real numbers: ``(n, 2 * d * d)``."""
    slots = list(pairwise(accumulate((parameter.size for parameter in gate.open), initial=0)))

    def matrix(rows: np.ndarray) -> np.ndarray:
        values = (p.value(rows[..., a:b]) for p, (a, b) in zip(gate.open, slots, strict=True))
        return qml.matrix(gate.bind(values), wire_order=gate.op.wires)

    at_once = len(numbers) > 1 and gate.op in supports_broadcasting
    found = matrix(numbers) if at_once else [matrix(row) for row in numbers]
    return np.ascontiguousarray(found, dtype=complex).reshape(len(numbers), -1).view(float)


def pull_back_matrices(gate: Gate, numbers: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The gradient by ``numbers``, given that by :func:`matrices`."""
    columns = [
        np.einsum("nk,nk->n", gradient, derivative(lambda h, e=e: matrices(gate, numbers + h * e)))  # type: ignore[misc]
        for e in np.eye(numbers.shape[1])
    ]
    return np.transpose(columns)
