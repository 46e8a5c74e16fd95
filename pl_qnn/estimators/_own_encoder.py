"""How many qubits a user's encoder gets."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.storage import attempt, probe_numbers
from pl_qnn.tracing import check_function

MAX_WIDTH = 10  # with a qubit per feature


def default_width(encoder: Any, n_features: int) -> int:
    """Enough qubits for an amplitude per feature if it makes amplitudes, or else a qubit each."""
    function, n_qubits = check_function("encoder", encoder), max(1, (n_features - 1).bit_length())
    # One that cannot pad its features then fails with PennyLane's advice on padding.
    if any(_makes_amplitudes(function, n, n_qubits) for n in {n_features, 2**n_qubits}):
        return n_qubits
    return min(n_features, MAX_WIDTH)


def _makes_amplitudes(function: Callable[..., Any], n_features: int, n_qubits: int) -> bool:
    """Whether it prepares a ket on all these qubits, which the last feature helps to decide."""
    row = probe_numbers(n_features) + 0.1
    row /= np.linalg.norm(row)
    other = np.append(row[:-1], -row[-1])
    one, another = (attempt(partial(_ket, function, n_qubits), each) for each in (row, other))
    return one is not None and another is not None and not np.array_equal(one, another)


def _ket(function: Callable[..., Any], n_qubits: int, row: np.ndarray) -> np.ndarray:
    with qml.queuing.AnnotatedQueue() as queue:
        function(row, wires=qml.wires.Wires(range(n_qubits)))
    first = queue.queue[0]
    prepares = isinstance(first, qml.StatePrep | qml.MottonenStatePreparation)
    return first.data[0] if prepares and len(first.wires) == n_qubits else np.empty(0)
