"""What each PennyLane device can do, and how to make, seed and copy one."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import suggestion

_PACKAGES = {
    "qiskit.": "the qiskit extra of pl-qnn (pennylane-qiskit)",
    "braket.": "the braket extra of pl-qnn (amazon-braket-pennylane-plugin)",
    "lightning.kokkos": "the package pennylane-lightning-kokkos",
    "lightning.gpu": "the package pennylane-lightning-gpu",
}
_NEED_ARGUMENTS = {"qiskit.remote": "backend", "braket.aws.qubit": "device_arn"}


@dataclass(frozen=True)
class Traits:
    """What is known of a device. The defaults are safe for one that is not known."""

    known: bool = False
    resets: tuple[str, ...] = ("fresh",)  # best first
    needs_shots: bool = False
    channels: bool = False
    seed_keyword: str | None = None
    amplitudes_per_wire: int = 1  # 2 for a local ket, 4 for a density matrix
    one_job_a_circuit: bool = False


_STATE_VECTOR = Traits(known=True, seed_keyword="seed", amplitudes_per_wire=2)
_TREE_TRAVERSAL = replace(_STATE_VECTOR, resets=("measure", "fresh"))
_TRAITS = {
    "default.qubit": _TREE_TRAVERSAL,
    "lightning.qubit": _TREE_TRAVERSAL,
    "lightning.kokkos": _TREE_TRAVERSAL,
    "lightning.gpu": _TREE_TRAVERSAL,
    "qnn.batch": _STATE_VECTOR,
    "default.mixed": replace(
        _STATE_VECTOR, resets=("channel", "fresh"), channels=True, amplitudes_per_wire=4
    ),
    "qiskit.aer": replace(_STATE_VECTOR, needs_shots=True, seed_keyword="seed_simulator"),
    "qiskit.basicsim": replace(_STATE_VECTOR, needs_shots=True, seed_keyword="seed_simulator"),
    "qiskit.remote": Traits(known=True, needs_shots=True, one_job_a_circuit=True),
    "braket.local.qubit": replace(_STATE_VECTOR, seed_keyword=None),
    "braket.aws.qubit": Traits(known=True, one_job_a_circuit=True),
}


def check_device(device: Any) -> Any:
    """Return ``None``, the name of an installed device, or a device of the current interface."""
    if isinstance(device, str):
        _check_name(device)
    elif device is not None and not isinstance(device, qml.devices.Device):
        if isinstance(device, qml.devices.LegacyDevice):
            return qml.devices.LegacyDeviceFacade(device)
        raise TypeError(
            "device must be None, a PennyLane device, the name of one, or a qnn.Backend; "
            f"got {type(device).__name__}. A Qiskit backend goes in "
            "qml.device('qiskit.remote', wires=..., backend=...)."
        )
    return device


def name_of(device: Any) -> str:
    """The name that ``qml.device`` knows a device by."""
    return device if isinstance(device, str) else getattr(device, "short_name", device.name)


def traits_of(device: Any) -> Traits:
    """The traits of a device or of a device name."""
    traits = _TRAITS.get(name_of(device), Traits())
    if getattr(device, "_is_state_backend", False):  # Aer, made to return its state
        traits = replace(traits, needs_shots=False)
    if getattr(device, "parallel", False):  # Braket, made to submit batches
        traits = replace(traits, one_job_a_circuit=False)
    return replace(traits, channels=True) if supports(device, "DepolarizingChannel") else traits


def supports(device: Any, operation: str) -> bool | None:
    """Whether a device object declares that it runs a gate; ``None`` if it declares nothing."""
    declared = getattr(getattr(device, "capabilities", None), "operations", None)
    return operation in declared if declared else None


def create(name: str, n_wires: int, seed: int) -> Any:
    """A new device. Without a seed of its own it would draw one from NumPy's global generator."""
    keyword = traits_of(name).seed_keyword
    return qml.device(name, wires=n_wires, **({keyword: seed} if keyword else {}))


@contextmanager
def reseeded(device: Any, seed: int) -> Iterator[None]:
    """Make a simulator object sample from ``seed`` for a while, then leave it as it was.

    PennyLane has no public way to do so. A device that is built otherwise keeps its own sampling.
    """
    generator = getattr(device, "_rng", None)
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator  # changed in place: Lightning's state vector shares it
        own_state, bits.state = bits.state, type(bits)(seed).state
        try:
            yield
        finally:
            bits.state = own_state
    elif traits_of(device).seed_keyword == "seed_simulator":
        target = device.target_device
        own_arguments, target.run_args = target.run_args, target.run_args | {"seed_simulator": seed}
        try:
            yield
        finally:
            target.run_args = own_arguments
    else:
        yield


def can_be_seeded(device: Any) -> bool:
    """Whether :func:`create` or :func:`reseeded` fixes this device's shots."""
    has_generator = isinstance(getattr(device, "_rng", None), np.random.Generator)
    return has_generator or traits_of(device).seed_keyword is not None


def seeded_twin(device: Any, seed: int) -> Any:
    """A copy of a device that samples from ``seed`` for good, and reports to the same tracker."""
    if not can_be_seeded(device):
        return device
    twin = sampler = copy.copy(portable(device))
    if traits_of(device).seed_keyword == "seed_simulator":
        twin._device = sampler = copy.copy(device.target_device)
        sampler.run_args = sampler.run_args | {"seed_simulator": seed}
    else:
        twin._rng = np.random.default_rng(seed)
    sampler.tracker = _TrackerOf(device)
    return twin


class _TrackerOf:
    """Whichever tracker a device has now: ``qml.Tracker(device)`` gives it a new one."""

    def __init__(self, device: Any) -> None:
        self._device = device

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device.tracker, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return qml.Tracker, ()


def portable(device: Any) -> Any:
    """The device, or a twin that can be pickled: Lightning's state vector cannot be."""
    if getattr(device, "_statevector", None) is None:
        return device
    twin = copy.copy(device)
    twin._statevector = twin._intermediate_states = None
    return twin


@cache
def _check_name(name: str) -> None:
    installed = sorted(entry_points(group="pennylane.plugins").names)
    if name not in installed:
        packages = [package for start, package in _PACKAGES.items() if name.startswith(start)]
        advice = f" It needs {packages[0]}." if packages else suggestion(name, installed)
        raise ValueError(
            f"device {name!r} is not installed.{advice} Installed: {', '.join(installed)}."
        )
    if name in _NEED_ARGUMENTS:
        raise ValueError(
            f"device {name!r} cannot be made from its name alone. Pass the object "
            f"qml.device({name!r}, wires=..., {_NEED_ARGUMENTS[name]}=...)."
        )
