"""Writing a circuit as OpenQASM 2 or 3. ``qml.to_openqasm`` refuses resets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.circuits._synthesis import elementary

_NAMES = {"RX": "rx", "RY": "ry", "RZ": "rz", "CNOT": "cx", "MidMeasureMP": "reset"}
# Braket has no "stdgates.inc" and Qiskit has no gates without it, so version 3 defines its own.
# The specification gives U(theta, ...) a phase of exp(i theta / 2), and those two do not. A control
# would show that phase, so the only controlled gate has theta = 0.
_HEADERS = {
    2: """OPENQASM 2.0;
include "qelib1.inc";
qreg q[{qubits}];
creg c[{bits}];""",
    3: """OPENQASM 3.0;
gate rx(theta) a {{ U(theta, -pi / 2, pi / 2) a; }}
gate ry(theta) a {{ U(theta, 0, 0) a; }}
gate rz(theta) a {{ U(0, 0, theta) a; }}
gate cx a, b {{ U(-pi / 2, 0, 0) b; ctrl @ U(0, 0, pi) a, b; U(pi / 2, 0, 0) b; }}
qubit[{qubits}] q;
bit[{bits}] c;""",
}
_MEASUREMENTS = {2: "measure q[{wire}] -> c[{bit}];", 3: "c[{bit}] = measure q[{wire}];"}
_BRAKET_SMALL_STATE = 10  # qubits; its simulator has other kernels for more


def to_openqasm(
    operations: Iterable[Any], n_wires: int, measured: Sequence[int], version: int = 2
) -> str:
    """The program. Each mid-circuit measurement is a reset, and bit ``j`` reads ``measured[j]``."""
    if version not in (2, 3):
        raise ValueError(f"version must be 2 or 3; got {version!r}.")
    lines = [_HEADERS[version].format(qubits=n_wires, bits=len(measured))]
    gates = (gate for op in elementary(operations) for gate in _by_its_matrix(op))
    if version == 3:
        gates = (gate for op in gates for gate in _placed_for_braket(op, n_wires))
    for op in gates:
        if op.name not in _NAMES:
            raise ValueError(f"OpenQASM has no gates for {op.name}.")
        angles = "".join(f"({np.format_float_positional(float(a), trim='0')})" for a in op.data)
        qubits = ",".join(f"q[{wire}]" for wire in op.wires)
        lines.append(f"{_NAMES[op.name]}{angles} {qubits};")
    lines += [_MEASUREMENTS[version].format(wire=w, bit=bit) for bit, w in enumerate(measured)]
    return "\n".join(lines) + "\n"


@qml.QueuingManager.stop_recording()
def _by_its_matrix(op: Any) -> list[Any]:
    """Rotations and CNOTs for a gate that has no decomposition of its own."""
    if op.name in _NAMES or not op.has_matrix:
        return [op]
    return list(elementary([qml.QubitUnitary(qml.matrix(op), op.wires)]))


@qml.QueuingManager.stop_recording()
def _placed_for_braket(op: Any, n_wires: int) -> list[Any]:
    """The gate, or gates that do the same with their controls where Braket's simulator takes them.

    That simulator skips a ``ctrl @`` gate without a word, unless the control is the first qubit or,
    in a small state, the last qubit or the target's neighbour.
    """

    def works(control: int, target: int) -> bool:
        is_near = control == n_wires - 1 or abs(control - target) == 1
        return control == 0 or (is_near and n_wires <= _BRAKET_SMALL_STATE)

    if op.name != "CNOT" or works(*op.wires):
        return [op]
    control, target = op.wires
    if works(target, control):  # these turns exchange the roles of the two qubits
        turns = [qml.RY(np.pi / 2, control), qml.RY(-np.pi / 2, target)]
        return [*turns, qml.CNOT([target, control]), *(turn.adjoint() for turn in turns)]
    # By way of the first qubit, which ends as it began.
    return [*_placed_for_braket(qml.CNOT([control, 0]), n_wires), qml.CNOT([0, target])] * 2
