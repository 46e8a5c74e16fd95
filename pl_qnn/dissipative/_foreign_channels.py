"""The Kraus operators of a gate or a channel from PennyLane, Qiskit or QuTiP."""

from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import is_qobj
from pl_qnn.states import TOLERANCE, count_qudits, dagger


def foreign_kraus(name: str, value: Any, size: int | None) -> Any:
    """Kraus operators in our order of qubits, or ``value`` itself if it is from no such library.

    ``size`` is the dimension of the channel that it is to be compared with, if there is one.
    """
    if isinstance(value, qml.operation.Operator):
        return _from_pennylane(name, value, size)
    if is_qobj(value) and value.type == "super":
        return _from_qutip(name, value)
    if any(cls.__module__.startswith("qiskit.") for cls in type(value).__mro__):
        return _from_qiskit(name, value)
    if isinstance(value, list | tuple):  # of Kraus operators, each of which may be foreign
        parts = [foreign_kraus(name, each, size) if _is_object(each) else [each] for each in value]
        return [operator for part in parts for operator in part]
    return value


def _is_object(value: Any) -> bool:
    return isinstance(value, qml.operation.Operator) or hasattr(value, "reverse_qargs")


@qml.QueuingManager.stop_recording()
def _from_pennylane(name: str, op: Any, size: int | None) -> np.ndarray:
    """Numbered wires come in their order. An operation on some of the wires leaves the rest."""
    order = list(op.wires)
    if all(isinstance(wire, Integral) for wire in order):
        all_wires = range(count_qudits(size or 0, 2) or 0)
        order = list(all_wires) if all_wires and set(order) <= set(all_wires) else sorted(order)
    if isinstance(op, qml.operation.Channel):
        matrices = op.kraus_matrices()
        return np.array([qml.math.expand_matrix(each, op.wires, order) for each in matrices])
    try:
        matrix = qml.matrix(op, wire_order=order)
    except qml.exceptions.MatrixUndefinedError as error:
        raise TypeError(f"{name} must be a gate or a channel; {op.name} has no matrix.") from error
    if np.ndim(matrix) != 2:
        raise ValueError(f"{name} must be one gate; this {op.name} holds a batch of them.")
    return np.asarray(matrix)[None]


def _from_qutip(name: str, superoperator: Any) -> np.ndarray:
    import qutip

    choi = qutip.to_choi(superoperator)
    return _from_choi(name, choi.full(), prod(choi.dims[0][0]))


def _from_qiskit(name: str, value: Any) -> np.ndarray:
    from qiskit import QiskitError
    from qiskit.quantum_info import Choi, Operator

    # Qiskit's qubit 0 is the least significant, and our wire 0 the most.
    try:
        if not hasattr(value, "is_cptp"):
            return Operator(value).reverse_qargs().data[None]
    except QiskitError:
        pass  # such as a circuit with noise or a reset in it
    try:
        choi = Choi(value)
    except QiskitError as error:
        raise TypeError(f"{name} must be a gate or a channel; Qiskit says: {error}") from error
    kraus = _from_choi(name, choi.data, choi.dim[0])
    outputs, inputs = choi.output_dims()[::-1], choi.input_dims()[::-1]
    by_qubit = kraus.reshape(-1, *outputs, *inputs)
    last_output, last_input = len(outputs), len(outputs) + len(inputs)
    axes = [0, *range(last_output, 0, -1), *range(last_input, last_output, -1)]
    return by_qubit.transpose(axes).reshape(kraus.shape)


def _from_choi(name: str, choi: np.ndarray, d: int) -> np.ndarray:
    """From a Choi matrix with the input first and trace ``d``, as both libraries have it."""
    values, vectors = np.linalg.eigh(choi)
    if (error := max(-values[0], np.abs(choi - dagger(choi)).max()) / d) > TOLERANCE:
        raise ValueError(
            f"{name} must be a completely positive map; its Choi matrix is {error:.3g} away from "
            "a positive one."
        )
    values[values < 1e-13] = 0.0
    return (vectors * np.sqrt(values)).T.reshape(len(values), d, -1).swapaxes(1, 2)
