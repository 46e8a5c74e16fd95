"""Gates that prepare a ket anywhere in a circuit, and gates that undo them.

Devices take ``StatePrep`` natively only as their first operation. This is the Schmidt method of
Plesch and Brukner (arXiv:1003.5760): a few gates on a simulator, one CNOT for two qubits, and none
for a product state.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

_PRODUCT = 1e-14  # a second Schmidt coefficient below this is rounding noise


def prepare(ket: np.ndarray, wires: Sequence[int]) -> list[Any]:
    """Gates that take ``|0...0>`` to ``ket``."""
    if len(wires) == 1:
        top, bottom = ket
        return [qml.QubitUnitary(np.array([[top, -bottom.conj()], [bottom, top.conj()]]), wires)]
    half = len(wires) // 2
    first, second = wires[:half], wires[half:]
    left, coefficients, right = np.linalg.svd(ket.reshape(2**half, -1))
    if coefficients[1] < _PRODUCT:
        return [*prepare(left[:, 0], first), *prepare(right[0], second)]
    return [
        *prepare(coefficients.astype(complex), first),
        *(qml.CNOT(pair) for pair in zip(first, second[-half:], strict=True)),
        qml.QubitUnitary(left, first),
        qml.QubitUnitary(right.T.copy(), second),
    ]


def undo(ket: np.ndarray, wires: Sequence[int]) -> list[Any]:
    """Gates that take ``ket`` to ``|0...0>``."""
    return [gate.adjoint() for gate in reversed(prepare(ket, wires))]
