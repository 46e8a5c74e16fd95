"""The gates of quantum layers as their functions have written them, for a drawing."""

from collections.abc import Iterable, Iterator

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript

from pl_qnn.qdnn._export import check_row, choose_layer
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.qdnn._quantum_layer import QuantumLayer
from pl_qnn.qdnn._stack import QDNN
from pl_qnn.tracing import OUTSIDE_DOMAIN

_BOXES = (StatePrepBase, qml.Barrier)


@qml.QueuingManager.stop_recording()
def circuits_to_draw(
    model: Feedforward, row: ArrayLike | None, layer: int | None
) -> dict[str, QuantumScript]:
    """The circuit of each quantum layer, or of the chosen one, by its title."""
    layers = _flat(model)
    chosen = [index for index, each in enumerate(layers) if isinstance(each, QuantumLayer)]
    if layer is not None or not chosen:
        chosen = [choose_layer(layer, layers)]
    inputs = None if row is None else check_row(row, model.n_inputs)
    circuits = {}
    for index, each in enumerate(layers[: chosen[-1] + 1]):
        if index in chosen and isinstance(each, QuantumLayer):
            gates = _on_a_made_up_row(each) if inputs is None else _gates(each, inputs)
            circuits[f"Layer {index}"] = QuantumScript(gates, each._chain.readout.readout)
        if inputs is not None and index < chosen[-1]:
            inputs = each(inputs)
    return circuits


def _flat(model: Feedforward) -> list[Feedforward]:
    if isinstance(model, QDNN):
        return [layer for part in model.layers for layer in _flat(part)]
    return [model]


def _on_a_made_up_row(layer: QuantumLayer) -> list[Operator]:
    for row in layer._chain.made_up.by_row:
        try:
            return _gates(layer, row)
        except OUTSIDE_DOMAIN as error:
            failure = error
    raise ValueError(f"The layer takes no made-up row, so pass one as row. {failure}") from failure


def _gates(layer: QuantumLayer, row: np.ndarray) -> list[Operator]:
    weights = layer.parameters[0].ravel()
    return [op for each in layer._chain.functions for op in _opened(each.record(row, weights))]


def _opened(operations: Iterable[Operator]) -> Iterator[Operator]:
    """The operations, with each template taken apart. The preparation of a state stays a box."""
    for op in operations:
        if isinstance(op, qml.ops.Conditional):
            yield from (qml.ops.Conditional(op.meas_val, part) for part in _opened([op.base]))
        elif op.has_decomposition and not (op.has_matrix or isinstance(op, _BOXES)):
            yield from _opened(op.decomposition())
        else:
            yield op
