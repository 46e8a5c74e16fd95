"""Measurements in the middle of a circuit, as gates.

To measure a wire and act on the outcome is the same as to copy its bit to a spare wire, and let
that wire control the gate. It takes two steps here. A function's gates first get a wire for each
outcome. Only the whole circuit shows which measured wires can hold their own outcome.
"""

from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operation, Operator
from pennylane.ops import Conditional, MidMeasure

from pl_qnn._memory import require_memory
from pl_qnn.circuits._circuit import Circuit
from pl_qnn.circuits._gate_table import IDLE
from pl_qnn.circuits._terms import expand

_BYTES_PER_GATE = 3000


class MeasureInto(Operation):
    """Measures the first wire. The second is only a name for the outcome, in later controls."""

    num_params, num_wires = 0, 2

    def __init__(self, wires: Sequence[Hashable], reset: bool) -> None:
        self._hyperparameters = {"reset": reset}
        super().__init__(wires=wires)


class Deferred(NamedTuple):
    """The gates that stand for each operation, and the wires that all of them need."""

    parts: list[list[Operator]]
    n_wires: int

    @property
    def operations(self) -> list[Operator]:
        """All the gates in turn."""
        return [op for part in self.parts for op in part]


@qml.QueuingManager.stop_recording()
def with_outcomes_as_wires(operations: Sequence[Any], n_wires: int, role: str) -> list[Any]:
    """``qml.measure`` as :class:`MeasureInto`, and ``qml.cond`` as controlled gates."""
    outcomes: dict[Hashable, int] = {}
    found = []
    for op in operations:
        if isinstance(op, MidMeasure):
            if op.postselect is not None:
                raise ValueError(
                    f"The {role} must not postselect, since a layer averages over all outcomes; "
                    f"it does on wire {op.wires[0]}."
                )
            outcomes[op.meas_uid] = n_wires + len(outcomes)
            found.append(MeasureInto([op.wires[0], outcomes[op.meas_uid]], bool(op.reset)))
        elif isinstance(op, Conditional):
            found += _controlled(op, outcomes, role)
        else:
            found.append(op)
    return found


def _controlled(op: Any, outcomes: dict[Hashable, int], role: str) -> Iterator[Operator]:
    """The gate once for each combination of outcomes that meets its conditions."""
    condition, gate = op.meas_val, op.base
    while isinstance(gate, Conditional):
        condition, gate = condition & gate.meas_val, gate.base
    if any(each.meas_uid not in outcomes for each in condition.measurements):
        raise ValueError(
            f"The {role} must act only on outcomes that it has measured itself. To measure in the "
            "encoder and act in the ansatz, give both as one circuit."
        )
    if isinstance(gate, qml.operation.Channel):
        raise ValueError(f"The {role} must apply only gates under qml.cond; got {gate.name}.")
    if gate.name in IDLE or gate.name == "GlobalPhase":
        return
    if isinstance(gate, qml.U3):  # the same but for a phase, and it has a controlled form
        theta, phi, delta = gate.data
        gate = qml.Rot(delta, theta, phi, gate.wires)
    controls = [outcomes[each.meas_uid] for each in condition.measurements]
    require_memory(_BYTES_PER_GATE * 2 ** len(controls), f"A condition on {len(controls)} outcomes")
    order = np.argsort(controls)  # PennyLane's own order of outcomes differs from call to call
    for bits in sorted([bits[i] for i in order] for bits, is_met in condition.items() if is_met):
        # With all controls on 1, PennyLane gives the gates that devices and noise models name.
        flips = [qml.X(wire) for wire, bit in zip(sorted(controls), bits, strict=True) if not bit]
        yield from [*flips, qml.ctrl(gate, sorted(controls)), *map(copy, flips)]


@qml.QueuingManager.stop_recording()
def defer(
    operations: Sequence[Operator], n_wires: int, readout: Sequence[MeasurementProcess]
) -> Deferred:
    """Give each outcome a real wire: the measured one if that keeps its bit, or else a new one."""
    if not any(isinstance(op, MeasureInto) for op in operations):
        return Deferred([[op] for op in operations], n_wires)
    last_use = {w: i for i, op in enumerate(operations) if op.name not in IDLE for w in op.wires}
    read, turned = {wire for each in readout for wire in each.wires}, _not_read_in_z(readout)
    places: dict[Hashable, Hashable] = {}  # of the outcomes
    copies: dict[Hashable, int] = {}  # of measured wires that no gate has touched since
    parts, spare = [], count(n_wires)
    for index, op in enumerate(operations):
        if not isinstance(op, MeasureInto):
            parts.append([op.map_wires(places) if places.keys() & op.wires else op])
            for wire in op.wires:
                copies.pop(wire, None)
            continue
        (wire, outcome), resets = op.wires, op.hyperparameters["reset"]
        if last_use[wire] == index and wire not in (read if resets else turned):
            places[outcome] = wire
            parts.append([])
            continue
        gates = []
        if wire not in copies:
            copies[wire] = next(spare)
            gates.append(qml.CNOT([wire, copies[wire]]))
        places[outcome] = copies[wire]
        if resets:
            gates.append(qml.CNOT([copies.pop(wire), wire]))
        parts.append(gates)
    return Deferred(parts, next(spare))


def deferred(circuit: Circuit) -> Circuit:
    """The circuit with gates in place of its measurements. It reads the same numbers."""
    if not any(isinstance(gate.op, MeasureInto) for gate in circuit.gates):
        return circuit
    return circuit.derived("deferred", _deferred)


def _deferred(circuit: Circuit) -> Circuit:
    parts, n_wires = defer([gate.op for gate in circuit.gates], circuit.n_wires, circuit.readout)
    pairs = zip(circuit.gates, parts, strict=True)
    return Circuit(
        [gate._replace(op=op) for gate, part in pairs for op in part], n_wires, circuit.readout
    )


def _not_read_in_z(readout: Sequence[MeasurementProcess]) -> set[Hashable]:
    """The wires on which the readout could tell a superposition from a measured bit."""
    observables = [each.obs for each in readout if each.obs is not None]
    factors = [factor for term in expand(observables) for factor in term.factors]
    return {
        wire
        for factor in factors
        if np.count_nonzero(factor.matrix) > np.count_nonzero(factor.matrix.diagonal())
        for wire in factor.wires
    }
