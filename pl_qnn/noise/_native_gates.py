"""Rewriting gates into a chip's native gates, CZ or ECR, SX, X and RZ, up to a global phase."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits import decompose_once

_ROUNDING = 1e-12


def is_on_a_chip(op: Operator, is_native: Callable[[Operator], bool]) -> bool:
    """Whether SX, CZ or ECR is native on the wires of a two-qubit gate."""
    pairs = (kind(wires) for kind in (qml.CZ, qml.ECR) for wires in (op.wires, op.wires[::-1]))
    return any(map(is_native, map(qml.SX, op.wires))) or any(map(is_native, pairs))


def rewrite(op: Operator, is_native: Callable[[Operator], bool]) -> list[Operator] | None:
    """One step towards the gates that ``is_native`` accepts, or ``None`` if there is none."""
    if op.name in ("CNOT", "CZ"):
        return _two_qubits(op, is_native)
    is_fixed = len(op.wires) == 1 and not op.data and op.has_matrix and op.name != "Identity"
    if not (is_fixed or op.name in ("RX", "RY")) or not is_native(qml.SX(op.wires)):
        return None
    wire = op.wires[0]
    if is_fixed:
        return _fixed(op.matrix(), wire, has_x=is_native(qml.X(wire)))
    middle = [qml.SX(wire), qml.RZ(op.data[0] + np.pi, wire), qml.SX(wire)]
    if op.name == "RY":
        return [*middle, qml.RZ(np.pi, wire)]
    return [qml.RZ(np.pi / 2, wire), *middle, qml.RZ(np.pi / 2, wire)]


def _two_qubits(op: Operator, is_native: Callable[[Operator], bool]) -> list[Operator] | None:
    control, target = op.wires
    turn, turns = [qml.Hadamard(target)], [qml.Hadamard(control), qml.Hadamard(target)]
    if op.name == "CNOT":
        for gate in (qml.CZ([control, target]), qml.CZ([target, control])):
            if is_native(gate):
                return [*turn, gate, *turn]
    if is_native(qml.ECR([control, target])):
        cnot = _echoed(control, target)
    elif is_native(qml.ECR([target, control])):
        cnot = [*turns, *_echoed(target, control), *turns]
    else:
        return None
    return cnot if op.name == "CNOT" else [*turn, *cnot, *turn]


def _echoed(control: Any, target: Any) -> list[Operator]:
    """A CNOT, made of one echoed cross-resonance gate."""
    return [qml.RZ(np.pi / 2, control), qml.X(control), qml.SX(target), qml.ECR([control, target])]


def _fixed(matrix: np.ndarray, wire: Any, has_x: bool) -> list[Operator]:
    """A one-qubit gate in as few pulses as it takes."""
    (rotation,) = decompose_once(qml.QubitUnitary(matrix, wire)) or []
    first, tilt, last = rotation.data
    if tilt < _ROUNDING:
        return _turn(first + last, wire)
    if abs(tilt - np.pi / 2) < _ROUNDING:
        return [*_turn(first - np.pi / 2, wire), qml.SX(wire), *_turn(last + np.pi / 2, wire)]
    if abs(tilt - np.pi) < _ROUNDING:
        flip = [qml.X(wire)] if has_x else [qml.SX(wire), qml.SX(wire)]
        return [*_turn(first - last + np.pi, wire), *flip]
    return [rotation]


def _turn(angle: float, wire: Any) -> list[Operator]:
    return [] if abs(np.sin(angle / 2)) < _ROUNDING else [qml.RZ(angle, wire)]
