"""Applying a layer's functions inside a QNode, in any framework, to one row or to a batch."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits import defer, rebind, structure_key, with_outcomes_as_wires
from pl_qnn.qdnn._layer_chain import LayerChain
from pl_qnn.qdnn._layer_functions import template_of
from pl_qnn.tracing import QuantumFunction


def check_tensor(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """A QNode's argument, with or without a batch axis, in the framework that it came in."""
    expected = f"{name} must have shape {shape}, or be a batch of such"
    if isinstance(value, list | tuple):
        shapes = [tuple(qml.math.shape(item)) for item in value]
        if len(set(shapes)) != 1:
            raise ValueError(f"{expected}; got a list of shapes {shapes}.")
        value = qml.math.stack(value)
    found = tuple(qml.math.shape(value))
    if shape not in (found, found[1:]):
        raise ValueError(f"{expected}; got {found}.")
    return value


def apply_in_qnode(chain: LayerChain, inputs: Any, weights: Any) -> None:
    """Apply a layer's gates, with controlled gates in place of measurements, as on any device."""
    with qml.QueuingManager.stop_recording():
        operations = [op for each in chain.functions for op in _operations(each, inputs, weights)]
        whole = defer(operations, chain.readout.n_wires, chain.readout.readout)
    for op in whole.operations:
        qml.apply(op)


def _operations(function: QuantumFunction, inputs: Any, weights: Any) -> list[Operator]:
    """The function's gates.

    A user's function is written for one row: given a batch, ``inputs[0]`` would be a sample and
    ``max(inputs)`` would mix samples. So it sees one row at a time, and its gates are stacked.
    """
    apply, wires = function.function, qml.wires.Wires(range(function.n_wires))
    if template_of(apply) is None:
        apply = partial(_on_copies, apply)

    def record(*arguments: Any) -> list[Operator]:
        with qml.queuing.AnnotatedQueue() as queue:
            apply(*arguments, wires=wires)
        return with_outcomes_as_wires(queue.queue, function.n_wires, function.role)

    rest = [] if function.weight_shape is None else [weights]
    if function.n_inputs is None:
        return record(weights)
    if qml.math.ndim(inputs) < 2 or template_of(apply) not in (None, qml.BasisEmbedding):
        return record(inputs, *rest)
    rows = [record(row, *rest) for row in inputs]
    if len({tuple(map(_outline, operations)) for operations in rows}) > 1:
        raise ValueError(
            f"The {function.role} applies other gates to different samples, so they do not fit one "
            "batch of a QNode. Call the QNode on one sample at a time, or call the layer itself."
        )
    gates = [gate for versions in zip(*rows, strict=True) for gate in _stacked(versions)]
    if not any(gate.batch_size for gate in gates):  # the rows are alike, or there is one
        gates.append(qml.RZ(np.zeros(len(rows)), wires[0]))  # it only keeps the sample axis
    return gates


def _outline(gate: Operator) -> Hashable:
    """All of a gate but its parameters, also of a gate inside ``ctrl``, ``adjoint`` or ``prod``."""
    return structure_key(gate, [*map(id, gate.data)])


def _on_copies(function: Callable[..., Any], *arguments: Any, wires: Any) -> None:
    function(*map(_own_copy, arguments), wires=wires)


def _own_copy(array: Any) -> Any:
    """A copy, if the framework would let a user's function change the caller's array."""
    if isinstance(array, np.ndarray):
        return array.copy()
    return array.clone() if hasattr(array, "clone") and hasattr(array, "requires_grad") else array


def _stacked(versions: Sequence[Operator]) -> list[Operator]:
    first, data = versions[0], []
    if isinstance(first, qml.BasisState):  # which takes no batch
        bits = qml.math.stack([gate.data[0] for gate in versions], axis=1)
        return [qml.RX(np.pi * bits[index], wire) for index, wire in enumerate(first.wires)]
    for values in zip(*(gate.data for gate in versions), strict=True):
        stack = qml.math.stack(values)
        may_vary = qml.math.is_abstract(stack) or qml.math.requires_grad(stack)
        is_shared = all(value is values[0] for value in values) or not (
            may_vary or qml.math.any(stack != stack[0])
        )
        data.append(values[0] if is_shared else stack)
    return [rebind(first, data) if data else first]
