"""What the device runs as it is, what it has decomposed, and what it refuses."""

from collections.abc import Sequence
from typing import Any

import pennylane as qml
from autograd.tracer import getval, isbox
from pennylane.devices import default_qubit, preprocess
from pennylane.exceptions import DeviceError
from pennylane.measurements import ClassicalShadowMP, ShadowExpvalMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._checks import warn
from pl_qnn.circuits import (
    GATES,
    MAX_MATRIX_WIRES,
    PREPARATIONS,
    can_rebind,
    is_own_template,
    is_tensor,
    rebind,
)
from pl_qnn.simulators._batch_device._exponentials import with_exact_exponentials

NAME = "qnn.batch"

_MAX_TRAINED_WIRES = 9  # wider than fixed gates, since decompositions may drop a zero angle

# The lowering takes these apart once, where PennyLane would do so on every call.
_WHOLE = {
    *GATES,
    *(qml.Barrier, qml.WireCut),
    *(qml.BasisState, qml.BasisEmbedding, qml.AngleEmbedding, qml.IQPEmbedding),
    *(qml.BasicEntanglerLayers, qml.StronglyEntanglingLayers),
}
# Where PennyLane's graph-based decomposition is switched on, it aims for these.
_TARGET_GATES = {*(kind.__name__ for kind in GATES), "QubitUnitary"}


@qml.transform
def prepare_tape(tape: QuantumScript, wires: Any, traced: bool) -> Any:
    """Turn any tape into ones that the device can run.

    It is one transform that skips what it can, because parameter shift sends many tapes through it.
    """
    if not _WHOLE.issuperset(map(type, tape.operations)) or any(
        m.mv is not None for m in tape.measurements
    ):
        tape = _with_known_gates(tape, wires)
    if not all(each.wires for each in tape.measurements):  # execute checks the others in less time
        tape = _step(preprocess.validate_device_wires, tape, wires, name=NAME)
    tape = _step(
        preprocess.validate_measurements,
        tape,
        analytic_measurements=default_qubit.accepted_analytic_measurement,
        sample_measurements=default_qubit.accepted_sample_measurement,
        name=NAME,
    )
    if traced and tape.shots and any(map(is_tensor, tape.get_parameters(trainable_only=False))):
        raise DeviceError(
            f"The adjoint method of {NAME} is not supported with shots. "
            'Use diff_method="parameter-shift".'
        )
    shadows = any(isinstance(m, ClassicalShadowMP | ShadowExpvalMP) for m in tape.measurements)
    if shadows and tape.batch_size is not None:
        return qml.transforms.broadcast_expand(tape)
    return (tape,), preprocess.null_postprocessing


def without_boxes(tapes: Sequence[Any]) -> list[Any]:
    """``qml.transforms.convert_to_numpy_parameters``, done once for what many tapes share."""
    parts = {id(part): part for tape in tapes for part in tape.circuit}
    for key, part in parts.items():
        if isinstance(part, qml.operation.Operator):
            if any(map(isbox, part.data)):
                parts[key] = rebind(part, [getval(data) for data in part.data])
        elif part.obs is not None and any(map(isbox, part.obs.data)):
            parts[key] = type(part)(obs=rebind(part.obs, [getval(data) for data in part.obs.data]))
    return [
        qml.tape.QuantumScript(
            *([parts[id(part)] for part in side] for side in (tape.operations, tape.measurements)),
            shots=tape.shots,
        )
        for tape in tapes
    ]


def _step(transform: Any, tape: QuantumScript, *arguments: Any, **options: Any) -> Any:
    """One of PennyLane's transforms that make one tape and leave its results alone."""
    return transform.tape_transform(tape, *arguments, **options)[0][0]


@qml.QueuingManager.stop_recording()
def _with_known_gates(tape: QuantumScript, wires: Any) -> Any:
    tape = _step(qml.defer_measurements, tape, allow_postselect=False)
    used: set[Any] = set()
    first = set()  # the preparations of wires that are still in |0>
    for op in tape.operations:
        if isinstance(op, PREPARATIONS) and used.isdisjoint(op.wires):
            first.add(id(op))
        used.update(op.wires)
    tape = _step(
        preprocess.decompose,
        tape,
        stopping_condition=lambda op: id(op) in first or _is_whole(op) or _has_small_matrix(op),
        skip_initial_state_prep=False,
        device_wires=wires,
        target_gates=_TARGET_GATES,
        name=NAME,
    )
    operations = [
        op
        if id(op) in first or _is_whole(op) or can_rebind(op)
        else qml.QubitUnitary(qml.matrix(with_exact_exponentials(op), op.wires), op.wires)
        for op in tape.operations
    ]
    tape = tape.copy(operations=operations)
    return _step(preprocess.device_resolve_dynamic_wires, tape, wires, allow_resets=False)


def _is_whole(op: Operator) -> bool:
    if isinstance(op, qml.allocation.Allocate | qml.allocation.Deallocate):
        return True
    return type(op) in _WHOLE or is_own_template(op)


def _has_small_matrix(op: Operator) -> bool:
    if not op.has_matrix or op.name == "Projector":
        return False
    is_small = len(op.wires) <= (
        _MAX_TRAINED_WIRES if any(map(is_tensor, op.data)) else MAX_MATRIX_WIRES
    )
    return is_small or op.name == "QubitUnitary" or not op.has_decomposition


def warn_of_unshiftable(tape: QuantumScript) -> None:
    """PennyLane's parameter-shift rule gives zero for these, without a word."""
    pending = [*tape.operations, *(each.obs for each in tape.measurements)]
    while pending:
        op = pending.pop()
        if type(op) in (qml.Hermitian, qml.ops.Exp) and any(map(qml.math.requires_grad, op.data)):
            warn(
                "PennyLane's parameter-shift rule, which shots also use, gives a wrong gradient by "
                f"the numbers in {op.name}. Use qml.Hamiltonian for qml.Hermitian and qml.evolve "
                'for qml.exp, or use diff_method="best" without shots.'
            )
        elif isinstance(op, qml.ops.CompositeOp | qml.ops.SymbolicOp):
            pending += getattr(op, "operands", None) or [op.base]
