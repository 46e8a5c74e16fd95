"""Writing a circuit as OpenQASM 2 or 3. ``qml.to_openqasm`` refuses resets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pl_qnn.backends._synthesis import elementary

_NAMES = {"RX": "rx", "RY": "ry", "RZ": "rz", "CNOT": "cx", "MidMeasureMP": "reset"}
# Braket has no "stdgates.inc" and Qiskit has no gates without it, so version 3 defines its own.
_HEADERS = {
    2: """OPENQASM 2.0;
include "qelib1.inc";
qreg q[{qubits}];
creg c[{bits}];""",
    3: """OPENQASM 3.0;
gate rx(theta) a {{ U(theta, -pi / 2, pi / 2) a; }}
gate ry(theta) a {{ U(theta, 0, 0) a; }}
gate rz(theta) a {{ U(0, 0, theta) a; }}
gate cx a, b {{ ctrl @ U(pi, 0, pi) a, b; }}
qubit[{qubits}] q;
bit[{bits}] c;""",
}
_MEASUREMENTS = {2: "measure q[{wire}] -> c[{bit}];", 3: "c[{bit}] = measure q[{wire}];"}


def to_openqasm(
    operations: Iterable[Any], n_wires: int, measured: Sequence[int], version: int = 2
) -> str:
    """The program. Each mid-circuit measurement is a reset, and bit ``j`` reads ``measured[j]``."""
    if version not in (2, 3):
        raise ValueError(f"version must be 2 or 3; got {version!r}.")
    lines = [_HEADERS[version].format(qubits=n_wires, bits=len(measured))]
    for op in elementary(operations):
        if op.name not in _NAMES:
            raise ValueError(f"OpenQASM has no gates for {op.name}.")
        angles = "".join(f"({np.format_float_positional(float(a), trim='0')})" for a in op.data)
        qubits = ",".join(f"q[{wire}]" for wire in op.wires)
        lines.append(f"{_NAMES[op.name]}{angles} {qubits};")
    lines += [_MEASUREMENTS[version].format(wire=w, bit=bit) for bit, w in enumerate(measured)]
    return "\n".join(lines) + "\n"
