"""A layer's observables, or its probabilities: checked, and written as plain data."""

from itertools import product
from math import prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator

from pl_qnn._checks import check_array
from pl_qnn._memory import require_memory

_ONE_WIRE = {"X": qml.X, "Y": qml.Y, "Z": qml.Z, "H": qml.Hadamard}
_LETTERS = {kind: letter for letter, kind in _ONE_WIRE.items()}
_ROUNDING = 1e-8
_BYTES_PER_PROJECTOR = 1000
_HINTS = (
    (np.ndarray, "Pass a matrix as qml.Hermitian(matrix, wires)."),
    (ProbabilityMP, "Pass qml.probs(wires) alone, in place of the list."),
    (MeasurementProcess, "Leave out qml.expval: the layer takes the expectation."),
    (qml.pauli.PauliWord | qml.pauli.PauliSentence, "Call its method operation()."),
    (type, "Give it its wires."),
)


def probability_wires(observables: Any, n_qubits: int) -> list[int]:
    """The wires of a ``qml.probs``, which without any means all. Other observables have none."""
    if not isinstance(observables, ProbabilityMP):
        return []
    if observables.obs is not None or observables.mv is not None:
        raise ValueError(
            "observables=qml.probs takes only wires. For another basis, end the ansatz with the "
            "observable's diagonalizing_gates()."
        )
    wires = list(observables.wires or range(n_qubits))
    if not set(wires) <= set(range(n_qubits)):
        raise ValueError(f"observables must read wires 0 to {n_qubits - 1}; got {wires}.")
    require_memory(32 * 2 ** len(wires), f"The probabilities of {len(wires)} wires", "Read fewer.")
    return [int(wire) for wire in wires]


def check_observables(observables: Any, n_qubits: int) -> tuple[Operator, ...]:
    """Return the layer's own copies of the observables that the user's argument stands for."""
    with qml.QueuingManager.stop_recording():
        if wires := probability_wires(observables, n_qubits):
            require_memory(_BYTES_PER_PROJECTOR * 2 ** len(wires), "A projector per probability")
            return tuple(qml.Projector(bits, wires) for bits in product((0, 1), repeat=len(wires)))
        if isinstance(observables, str):
            if not observables or set(observables) - set("XYZ"):
                raise ValueError(
                    f'observables must be letters from "XYZ", or a list; got {observables!r}.'
                )
            return tuple(_ONE_WIRE[name](wire) for name in observables for wire in range(n_qubits))
        if not isinstance(observables, list | tuple):
            hint = " For one output, put it in a list." if isinstance(observables, Operator) else ""
            raise TypeError(
                'observables must be letters such as "YZ", or a list of PennyLane observables, '
                f"or qml.probs(wires); got {observables!r}.{hint}"
            )
        if not observables:
            raise ValueError("observables must hold at least one observable; got none.")
        return tuple(_checked(f"observables[{i}]", o, n_qubits) for i, o in enumerate(observables))


def describe_observables(observables: Any) -> Any:
    """The argument ``observables`` as plain data."""
    if isinstance(observables, ProbabilityMP):
        if observables.obs is None and observables.mv is None:
            return {"probabilities": list(observables.wires)}
    elif isinstance(observables, list | tuple):
        return [describe_observable(each) for each in observables]
    return observables


@qml.QueuingManager.stop_recording()
def restore_observables(description: Any) -> Any:
    """Undo :func:`describe_observables`."""
    if isinstance(description, dict):
        return qml.probs(wires=description["probabilities"] or None)
    if isinstance(description, list | tuple):
        return [restore_observable(each) for each in description]
    return description


def describe_observable(observable: Any, name: str = "an observable") -> list[Any]:
    """The observable as nested lists: its kind, then its parts."""
    match observable:
        case qml.X() | qml.Y() | qml.Z() | qml.Hadamard():
            return [_LETTERS[type(observable)], list(observable.wires)]
        case qml.Identity():
            return ["I", list(observable.wires) or [0]]  # devices measure nothing without a wire
        case qml.Hermitian():
            return ["hermitian", list(observable.wires), check_array(name, observable.data[0])]
        case qml.Projector():
            return ["projector", list(observable.wires), np.asarray(observable.data[0])]
        case qml.ops.SProd():
            scalar = complex(check_array(name, observable.scalar))
            if abs(scalar.imag) > _ROUNDING:
                raise ValueError(f"{name} must have real coefficients; got {scalar}.")
            return ["scaled", scalar.real, describe_observable(observable.base, name)]
        case qml.ops.Sum() | qml.ops.Prod():
            kind = "sum" if isinstance(observable, qml.ops.Sum) else "product"
            return [kind, *(describe_observable(operand, name) for operand in observable.operands)]
    hint = next((f" {text}" for kind, text in _HINTS if isinstance(observable, kind)), "")
    if type(observable).__name__ == "SparsePauliOp":
        hint = " Convert it with qml.from_qiskit_op."
    raise TypeError(
        f"{name} must be made of Paulis, Hadamard, Hermitian and Projector by sums, products and "
        f"real factors, such as qml.Z(0) @ qml.X(1); got {type(observable).__name__}.{hint}"
    )


def restore_observable(description: list[Any]) -> Operator:
    """Undo :func:`describe_observable`."""
    match description:
        case ["I", wires]:
            return qml.Identity(wires)
        case ["hermitian", wires, matrix]:
            return qml.Hermitian(np.array(matrix), wires)
        case ["projector", wires, state]:
            return qml.Projector(np.array(state), wires)
        case ["scaled", scalar, base]:
            return qml.s_prod(scalar, restore_observable(base))
        case ["sum" | "product" as kind, *parts]:
            operands = [restore_observable(part) for part in parts]
            combine = qml.sum if kind == "sum" else qml.prod
            return operands[0] if len(operands) == 1 else combine(*operands)
    letter, wires = description
    return _ONE_WIRE[letter](wires)


def _checked(name: str, observable: Any, n_qubits: int) -> Operator:
    copy = restore_observable(describe_observable(observable, name))
    if not set(copy.wires) <= set(range(n_qubits)):
        raise ValueError(f"{name} must act on wires 0 to {n_qubits - 1}; got {list(copy.wires)}.")
    if not _is_hermitian(copy):
        raise ValueError(f"{name} must be Hermitian; {observable} is not.")
    return copy


def _is_hermitian(observable: Operator) -> bool:
    if observable.pauli_rep is not None:
        return all(abs(np.imag(factor)) <= _ROUNDING for factor in observable.pauli_rep.values())
    match observable:
        case qml.Hermitian():
            matrix = observable.data[0]
        case qml.ops.Prod() if observable.has_overlapping_wires:
            matrix = qml.matrix(observable)
        case qml.ops.Prod() | qml.ops.Sum():
            return all(map(_is_hermitian, observable.operands))
        case qml.ops.SProd():
            return _is_hermitian(observable.base)
        case _:
            return True
    return bool(np.allclose(matrix, matrix.conj().T, rtol=0, atol=_ROUNDING))


def count_terms(descriptions: Any, n_qubits: int) -> int:
    """How many terms described observables have once their products are multiplied out."""
    if isinstance(descriptions, str):
        return len(descriptions) * n_qubits
    if isinstance(descriptions, dict):  # probabilities, which are one measurement
        return 1

    def count(description: list[Any]) -> int:
        match description:
            case ["sum", *parts]:
                return sum(map(count, parts))
            case ["product", *parts]:
                return prod(map(count, parts))
            case ["scaled", _, base]:
                return count(base)
        return 1

    return sum(map(count, descriptions))
