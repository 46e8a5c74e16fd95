"""A few numbers that say what a quantum function does, however it is written."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation, create_initial_state
from pennylane.operation import Operator

from pl_qnn.circuits import defer, with_outcomes_as_wires
from pl_qnn.storage import attempt, probe_numbers, probe_rows
from pl_qnn.tracing._function import QuantumFunction

_MAX_SIMULATED_WIRES = 12
_MAX_MATRIX_WIRES = 4
_N_OVERLAPS = 4


def effect(
    function: Callable[..., Any], n_wires: int, from_zeros: bool, *arguments: np.ndarray
) -> np.ndarray:
    """The overlaps of the state that the function makes with some fixed states.

    It starts ``from_zeros``, or else from a fixed state. A circuit that is too wide to simulate, or
    that has channels, is known by the wires and the numbers of its gates instead.
    """
    wires = qml.wires.Wires(range(n_wires))
    with qml.queuing.AnnotatedQueue() as queue:
        function(*(argument.copy() for argument in arguments), wires=wires)
    with qml.QueuingManager.stop_recording():
        operations = with_outcomes_as_wires(queue.queue, n_wires, "function")
        # Read in X, every measured wire needs a spare one, and so the measurement shows.
        whole = defer(operations, n_wires, [qml.expval(qml.X(wire)) for wire in wires])
        gates, n_wires = list(_gates(whole.operations)), whole.n_wires
        wires = qml.wires.Wires(range(n_wires))
        if n_wires > _MAX_SIMULATED_WIRES or not all(op.has_matrix for op in gates[1:]):
            return _names_and_numbers(gates)
        start, *others = (
            reduce(np.kron, qubits / np.linalg.norm(qubits, axis=1, keepdims=True))
            for qubits in (probe_numbers(_N_OVERLAPS + 1, n_wires, 2, 2) - 0.5) @ [1, 1j]
        )
        state = create_initial_state(wires) if from_zeros else start.reshape((2,) * n_wires)
        if gates and isinstance(gates[0], qml.operation.StatePrepBase):
            state = create_initial_state(wires, gates.pop(0))
        elif gates and not gates[0].has_matrix:
            return _names_and_numbers(gates)
        for gate in gates:
            state = apply_operation(gate, state)
    return 2**n_wires * abs(np.array(others) @ state.ravel()) ** 2


def _gates(operations: Sequence[Operator], is_first: bool = True) -> Iterator[Any]:
    for op in operations:
        is_small = op.has_matrix and len(op.wires) <= _MAX_MATRIX_WIRES
        starts = is_first and isinstance(op, qml.operation.StatePrepBase)
        if is_small or starts or not op.has_decomposition:
            yield op
        else:
            yield from _gates(op.decomposition(), is_first)
        is_first = False


def _names_and_numbers(gates: Sequence[Any]) -> np.ndarray:
    """For each wire, a weighted sum of its gates' numbers, which depends on their order."""
    sums: dict[int, complex] = {}
    for gate in gates:
        is_small = gate.has_matrix and len(gate.wires) <= _MAX_MATRIX_WIRES
        numbers = np.concatenate([gate.wires, *([gate.matrix()] if is_small else gate.data)], None)
        total = np.cos(np.arange(len(numbers))) @ numbers
        for wire in gate.wires:
            sums[wire] = np.exp(1j) * sums.get(wire, 0) + total
    return np.array([sums[wire] for wire in sorted(sums)])


def probe_function(function: QuantumFunction) -> list[Any]:
    """What a quantum function does on each probe."""
    sizes = function.n_inputs or 0, prod(function.weight_shape or ())
    if function.role == "circuit":  # inputs and weights must not be the same numbers
        rows, weights = probe_rows(sizes[0]), probe_rows(sum(sizes))[::-1, sizes[0] :]
        weights = np.where(weights == np.round(weights), weights + 0.3, weights)
    else:
        rows, weights = map(probe_rows, sizes)
    apply = partial(effect, function.function, function.n_wires, function.n_inputs is not None)
    return [attempt(apply, *function.arguments(*pair)) for pair in zip(rows, weights, strict=True)]
