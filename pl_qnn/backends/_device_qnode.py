"""A QNode that a user may hold. It goes through the device's plugin, and not through our jobs."""

import copy
from collections.abc import Callable
from typing import Any

import pennylane as qml

from pl_qnn.backends._devices import TrackerOf, device_name, traits_of, wire_map
from pl_qnn.backends._seeding import create, seeded_twin
from pl_qnn.noise import with_noise


def make_qnode(
    function: Callable[..., Any],
    device: Any,
    n_wires: int,
    *,
    seed: int,
    reseed: bool,
    noise_model: Any,
    **options: Any,
) -> Any:
    """``function`` acts on wires ``0..n_wires-1``. ``reseed`` seeds a device object too."""
    if isinstance(device, str):
        device = create(device, n_wires, seed)
    elif reseed:
        device = seeded_twin(device, seed)
    if device_name(device) == "qiskit.remote":
        device = _with_plain_labels(device)
    qnode = qml.QNode(function, device, **options)
    if noise_model is not None:
        qnode = qml.transform(with_noise)(qnode, noise_model)
    if not traits_of(device).prepares_states:
        qnode = qml.transform(_states_as_gates)(qnode)
    return qml.map_wires(qnode, labels) if (labels := wire_map(device)) else qnode


def _with_plain_labels(device: Any) -> Any:
    """IBM's plugin takes a wire's label for its position, so it gets a twin on which they agree."""
    plain = qml.wires.Wires(range(len(device.wires)))
    if device.wires == plain:
        return device
    twin = copy.copy(device)
    twin._wires, twin.tracker = plain, TrackerOf(device)
    return twin


def _states_as_gates(tape: Any) -> tuple[Any, Any]:
    """By PennyLane's own rules, which can be differentiated."""
    is_state = qml.operation.StatePrepBase
    parts = [op.decomposition() if isinstance(op, is_state) else [op] for op in tape.operations]
    return [tape.copy(operations=[op for part in parts for op in part])], lambda results: results[0]
