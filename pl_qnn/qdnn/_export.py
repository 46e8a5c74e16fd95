"""The circuit of a quantum layer, for one row, as OpenQASM."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike

from pl_qnn._checks import check_array, check_integer
from pl_qnn.circuits import to_openqasm
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.qdnn._layer_chain import LayerChain
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import Chain

_PAULIS = {"X": qml.X, "Y": qml.Y, "Z": qml.Z}


def layer_to_openqasm(
    chain: LayerChain, row: ArrayLike, weights: np.ndarray, basis: str | None, version: int
) -> str:
    """The gates for one row, and then a measurement of every qubit in ``basis``."""
    n_qubits, row = chain.readout.n_wires, check_row(row, chain.functions[0].n_inputs or 0)
    basis = _check_basis(basis, n_qubits)
    with qml.QueuingManager.stop_recording():
        paulis = [_PAULIS[letter](wire) for wire, letter in enumerate(basis)]
        in_basis = Chain(chain.pieces, n_qubits, [qml.expval(pauli) for pauli in paulis])
        (group,) = in_basis.groups(Numbers(row[None], weights.ravel()))
        gates = group.circuit.bind(group.numbers.by_row[0], group.numbers.shared)
        gates += [gate for pauli in paulis for gate in pauli.diagonalizing_gates()]
        return to_openqasm(gates, group.circuit.n_wires, range(n_qubits), version)


def stack_to_openqasm(
    layers: Sequence[Any], row: ArrayLike, layer: int | None, basis: str | None, version: int
) -> str:
    """The circuit of one quantum layer, on what the layers before it make of the row."""
    index, row = choose_layer(layer, layers), check_row(row, layers[0].n_inputs)
    for earlier in layers[:index]:
        row = earlier(row)
    return layers[index].to_openqasm(row, basis=basis, version=version)


def check_row(row: ArrayLike, n_inputs: int) -> np.ndarray:
    """Return one row of inputs, which may have come as a batch of one."""
    array = check_array("row", row, real=True)
    if array.shape not in ((n_inputs,), (1, n_inputs)):
        raise ValueError(f"row must be one row, of shape ({n_inputs},); got {array.shape}.")
    return array.reshape(n_inputs)


def choose_layer(layer: int | None, layers: Sequence[Feedforward]) -> int:
    """The index, from 0, of the quantum layer that the user means."""
    quantum = [index for index, each in enumerate(layers) if hasattr(each, "to_openqasm")]
    if not quantum:
        raise ValueError("This QDNN has no quantum layer, so it has no circuit.")
    if layer is None and len(quantum) == 1:
        return quantum[0]
    if layer is not None:
        index = check_integer("layer", layer, minimum=-len(layers))
        if (index := index + len(layers) * (index < 0)) in quantum:
            return index
    raise ValueError(
        f"layer must be the index of a quantum layer, one of {quantum}; got {layer!r}."
    )


def _check_basis(basis: str | None, n_qubits: int) -> str:
    if basis is None:
        return "Z" * n_qubits
    expected = f"basis must be a string with one of X, Y and Z for each of the {n_qubits} qubits"
    if not isinstance(basis, str):
        raise TypeError(f"{expected}; got {type(basis).__name__}.")
    if len(basis) != n_qubits or not set(basis) <= _PAULIS.keys():
        raise ValueError(f"{expected}; got {basis!r}.")
    return basis
