"""What each PennyLane device can do, and how to check and copy one."""

import copy
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from threading import RLock
from typing import Any
from weakref import WeakValueDictionary

import pennylane as qml

from pl_qnn._checks import suggestion

_PACKAGES = {
    "qiskit.": "the qiskit extra of pl-qnn (pennylane-qiskit)",
    "braket.": "the braket extra of pl-qnn (amazon-braket-pennylane-plugin)",
    "cirq.": "the package pennylane-cirq",
    "lightning.kokkos": "the package pennylane-lightning-kokkos",
    "lightning.gpu": "the package pennylane-lightning-gpu",
}
_LOCKS: WeakValueDictionary[int, Any] = WeakValueDictionary()  # each lasts while it is wanted
_MAKING_A_LOCK = RLock()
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
    levels: int = 2
    branches: bool = False  # follows both outcomes of a reset, by tree traversal
    prepares_states: bool = True  # False: StatePrep must come as gates
    optimises: bool = False  # has a compiler, out of our reach, that merges gates
    pays_per_job: bool = False
    samples_wires: bool = True  # False: ``sample`` needs an observable

    @property
    def options(self) -> dict[str, Any]:
        """Keywords for PennyLane. Its other ways to reset take more wires or 100 times as long."""
        return {"mcm_method": "tree-traversal"} if self.branches else {}


_STATE_VECTOR = Traits(known=True, seed_keyword="seed", amplitudes_per_wire=2)
_TREE_TRAVERSAL = replace(_STATE_VECTOR, resets=("measure", "fresh"), branches=True)
_QISKIT = replace(_STATE_VECTOR, needs_shots=True, seed_keyword="seed_simulator", optimises=True)
_TRAITS = {
    "default.qubit": _TREE_TRAVERSAL,
    "lightning.qubit": _TREE_TRAVERSAL,
    "lightning.kokkos": _TREE_TRAVERSAL,
    "lightning.gpu": _TREE_TRAVERSAL,
    "qnn.batch": _STATE_VECTOR,
    "default.mixed": replace(
        _STATE_VECTOR, resets=("channel", "fresh"), channels=True, amplitudes_per_wire=4
    ),
    "default.qutrit": Traits(known=True, levels=3, amplitudes_per_wire=3),
    "default.qutrit.mixed": replace(_STATE_VECTOR, levels=3, channels=True, amplitudes_per_wire=9),
    "qiskit.aer": _QISKIT,
    "qiskit.basicsim": _QISKIT,
    "qiskit.remote": Traits(known=True, needs_shots=True, prepares_states=False, pays_per_job=True),
    "braket.local.qubit": replace(_STATE_VECTOR, seed_keyword=None, samples_wires=False),
    "braket.aws.qubit": Traits(known=True, pays_per_job=True),
    "cirq.simulator": replace(_STATE_VECTOR, seed_keyword=None, prepares_states=False),
    "cirq.mixedsimulator": Traits(prepares_states=False, amplitudes_per_wire=4),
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


def device_name(device: Any) -> str:
    """The name that ``qml.device`` knows a device by."""
    return device if isinstance(device, str) else getattr(device, "short_name", device.name)


def traits_of(device: Any) -> Traits:
    """The traits of a device or of a device name."""
    traits = _TRAITS.get(device_name(device)) or Traits()
    if isinstance(device, str):
        return traits
    if getattr(device, "_is_state_backend", False):  # Aer, made to return its state
        traits = replace(traits, needs_shots=False)
    if device_name(device) == "qiskit.remote" and "reset" in device.backend.operation_names:
        traits = replace(traits, resets=("measure", "fresh"))
    return replace(traits, channels=True) if supports(device, "DepolarizingChannel") else traits


def supports(device: Any, operation: str) -> bool | None:
    """Whether a device object declares that it runs a gate; ``None`` if it declares nothing."""
    declared = getattr(getattr(device, "capabilities", None), "operations", None)
    return operation in declared if declared else None


def default_device(levels: int, *, noisy: bool) -> str:
    """The device that ``None`` stands for when real circuits are needed."""
    if levels == 3:
        return "default.qutrit.mixed" if noisy else "default.qutrit"
    return "default.mixed" if noisy else "lightning.qubit"


def wire_map(device: Any) -> dict[int, Any]:
    """From our wires ``0..n-1`` to the device's labels; empty if those are the same numbers."""
    labels = getattr(device, "wires", None) or ()
    return {} if set(labels) == set(range(len(labels))) else dict(enumerate(labels))


def lock_of(device: Any) -> AbstractContextManager[Any]:
    """To be held while circuits run on a device object, which has one state for all threads."""
    if isinstance(device, str) or device_name(device) == "qnn.batch":
        return nullcontext()
    with _MAKING_A_LOCK:
        return _LOCKS.setdefault(id(device), RLock())


class TrackerOf:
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
