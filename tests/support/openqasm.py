"""OpenQASM 3 as its specification defines it, for the few statements that the export uses."""

import re

import numpy as np
import pennylane as qml

_DEFINITION = re.compile(r"gate (\w+)(?:\((\w+)\))? ([\w, ]+) \{(.*)\}")
_CALL = re.compile(r"(ctrl @ )?(\w+)(?:\((.*)\))? (.*)")


def run_version_3(text):
    """The probabilities of the bits, with bit 0 the most significant."""
    gates = {name: rest for name, *rest in _DEFINITION.findall(text)}

    def operations(body, angles, qubits):
        for control, name, values, places in (m.groups() for m in _statements(body)):
            values = eval(f"[{values or ''}]", {"pi": np.pi}, angles)
            wires = [qubits[place] for place in re.split(", ?", places)]
            if name == "U":  # which has this phase, unlike the U3 of version 2
                matrix = np.exp(0.5j * values[0]) * qml.U3.compute_matrix(*values)
                yield qml.QubitUnitary(
                    qml.math.block_diag([np.eye(2), matrix]) if control else matrix, wires
                )
            elif name == "reset":
                yield qml.ResetError(1.0, 0.0, wires)
            else:
                angle, names, inner = gates[name]
                own = dict(zip(names.split(", "), wires, strict=True))
                yield from operations(inner, dict(zip([angle], values, strict=False)), own)

    n_qubits = int(re.search(r"qubit\[(\d+)\]", text)[1])
    body = text.partition("] c;")[2].partition("c[0] =")[0]
    tape = qml.tape.QuantumScript(
        list(operations(body, {}, {f"q[{wire}]": wire for wire in range(n_qubits)})),
        [qml.probs(wires=[int(wire) for wire in re.findall(r"measure q\[(\d+)\]", text)])],
    )
    name = "default.mixed" if "reset" in text else "default.qubit"
    return qml.execute([tape], qml.device(name, wires=n_qubits, seed=0))[0]


def _statements(body):
    return [_CALL.fullmatch(line.strip()) for line in body.split(";") if line.strip()]
