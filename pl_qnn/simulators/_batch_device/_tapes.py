"""A tape as a circuit, and the values of that circuit's open parameters.

This runs on every call, and for a small circuit takes longer than the kernels. So it looks at each
gate once, and does without the tape's ``wires`` and ``batch_size``, which would visit all again.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn.circuits import (
    ROTATIONS,
    Circuit,
    Gate,
    Parameter,
    count_axes,
    is_tensor,
    recent_circuits,
    takes_complex,
)


class TapeCircuit(NamedTuple):
    """What a tape applies. Only ``by_row`` says which values are batches, not ``circuit``."""

    circuit: Circuit
    places: dict[Hashable, int]  # the circuit's wire for each label, in default.qubit's order
    values: list[Any]  # one per open parameter, in the framework that it came in
    by_row: tuple[bool, ...]

    @property
    def n_rows(self) -> int | None:
        """The size of the tape's batch, if it has one."""
        sizes = {len(value) for value, flag in zip(self.values, self.by_row, strict=True) if flag}
        if len(sizes) > 1 or 0 in sizes:
            raise ValueError(
                f"All batches in a circuit must have one size, of at least 1; got {sorted(sizes)}."
            )
        return max(sizes, default=None)


def read_tape(tape: QuantumScript, seen: dict[int, Any]) -> TapeCircuit:
    """Read a tape. ``seen`` remembers operations by ``id``, since shifted tapes share most."""
    gates, keys = [], []
    values: list[Any] = []
    by_row: list[bool] = []
    for op in tape.operations:
        found = seen.get(id(op))
        if found is None:
            found = seen[id(op)] = _read_gate(op)
        gates.append(found[0])
        keys.append(found[1])
        values += found[2]
        by_row += found[3]
    measured = tuple([measurement.wires.labels for measurement in tape.measurements])
    circuit = recent_circuits.get((tuple(keys), measured, "tape"), lambda: _circuit(tape, gates))
    places = circuit.derived("places", lambda _: _places(tape, gates))
    return TapeCircuit(circuit, places, values, tuple(by_row))


def _read_gate(op: Operator) -> tuple[Gate, Hashable, list[Any], list[bool]]:
    parameters: list[Parameter | None] = []
    values, by_row = [], []
    for data, n_axes in zip(op.data, count_axes(op) if op.data else (), strict=True):
        is_traced = is_tensor(data)
        value = data if is_traced else np.asarray(data)
        plain = np.asarray(getval(value)) if isbox(value) else value
        shape = tuple(plain.shape)
        is_complex = "complex" in str(plain.dtype) if is_traced else plain.dtype.kind == "c"
        if op.name in ROTATIONS and (is_complex or not (is_traced or value.dtype.kind in "fiub")):
            value, is_complex = _real_angle(op, value), False
        if not is_traced and len(shape) <= n_axes and _is_setting(op, value):
            parameters.append(None)
            continue
        if len(shape) - n_axes not in (0, 1):
            raise ValueError(
                f"{op.name} takes a parameter of shape {shape[len(shape) - n_axes :]}, or a batch "
                f"of such; got {shape}."
            )
        by_row.append(len(shape) > n_axes)
        values.append(value)
        parameters.append(
            Parameter(shape[by_row[-1] :], is_complex or takes_complex(op), False, False)
        )
    gate = Gate(op, tuple(parameters))
    return gate, gate.key, values, by_row


def _is_setting(op: Operator, value: np.ndarray) -> bool:
    """Whether a plain array is better built into the circuit: a matrix then keeps its zeros."""
    return value.dtype == object or (value.ndim > 0 and op.has_matrix)


def _real_angle(op: Operator, value: Any) -> Any:
    if not is_tensor(value) and (value.dtype.kind != "c" or value.imag.any()):
        raise ValueError(f"The angles of {op.name} must be real numbers; got {op.data[0]!r}.")
    return qml.math.real(value)


def _places(tape: QuantumScript, gates: Sequence[Gate]) -> dict[Hashable, int]:
    used = qml.wires.Wires.all_wires([gate.op.wires for gate in gates])
    labels = [*used, *(wire for wire in tape.wires if wire not in used)]
    if all(set(part) == set(range(len(part))) for part in (used, labels)):
        labels = sorted(labels)
    return {label: place for place, label in enumerate(labels)}


@qml.QueuingManager.stop_recording()
def _circuit(tape: QuantumScript, gates: Sequence[Gate]) -> Circuit:
    """It holds none of the tape's values, which may belong to a framework's trace."""
    places = _places(tape, gates)
    blanks = [gate.holding(map(_blank, gate.open)) for gate in gates]
    if any(label != place for label, place in places.items()):
        blanks = [gate._replace(op=gate.op.map_wires(places)) for gate in blanks]
    return Circuit(blanks, len(places))


def _blank(parameter: Parameter) -> Any:
    """A value that is also a ket, bits or a unitary, for the gates that check theirs."""
    shape = parameter.shape
    blank = np.eye(*shape) if len(shape) == 2 else np.eye(1, np.prod(shape, dtype=int))
    return parameter.value(parameter.numbers(blank)[0])
