"""What the runner needs of a provider: to compile circuits, and to submit, poll and cancel jobs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn.backends._devices import device_name, supports, traits_of, wire_map
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.circuits import count_cnots, elementary, prepare


class Compiled(NamedTuple):
    """A circuit that is ready to be sent."""

    tape: Any
    shots: int | None
    qubits: tuple[int, ...]  # where the measured wires lie once the compiler has placed them
    native: Any = None  # the circuit in the provider's own form
    size: int = 0  # what counts towards ``Limits.size_per_job``
    n_gates: int = 0  # the result of ``Provider.gate_counts``, which only ``resources`` asks for


@dataclass(frozen=True)
class Limits:
    """What a provider takes at once."""

    circuits_per_job: float = inf
    shots_per_job: float = inf
    size_per_job: float = inf  # in gates for IBM, and in bytes for Braket
    min_shots: int = 1  # per circuit, like ``max_shots``
    max_shots: float = inf
    min_shots_per_job: int = 0
    equal_shots: bool = False  # whether all circuits of a job must have the same shots
    queued_jobs: int = 1
    poll_interval: float = 1.0  # the longest pause between two polls, in seconds
    timeout: float = inf  # the longest wait for one job, in seconds


class Provider(ABC):
    """One device, or device name. Circuits come on wires ``0..n-1``."""

    limits = Limits()

    def __init__(self, device: Any) -> None:
        self.device, self.name, self.traits = device, device_name(device), traits_of(device)
        self._wire_map = wire_map(device)

    @abstractmethod
    def submit(self, circuits: Sequence[Compiled], seed: int) -> Any:
        """Start one job, and return what ``poll`` and ``cancel`` know it by."""

    @abstractmethod
    def poll(self, job: Any, circuits: Sequence[Compiled]) -> Sequence[Any] | None:
        """``None`` while the job waits or runs; then each circuit's result or ``DeviceFailure``.

        An error that is raised here says nothing about the job.
        """

    @abstractmethod
    def cancel(self, job: Any) -> None:
        """Take a job off the queue."""

    @abstractmethod
    def id_of(self, job: Any) -> str | None:
        """The name under which the job's owner finds it, if it has one."""

    @abstractmethod
    def find(self, job_id: str) -> Any:
        """What ``submit`` returned for this job, or ``None`` if the job ended with its process."""

    @property
    @abstractmethod
    def identity(self) -> Any:
        """The device, and those of its settings that change results. Only a digest is stored."""

    def compile(
        self, uncompiled: Sequence[UncompiledCircuit], scales: Sequence[int]
    ) -> list[list[Compiled]]:
        """Each circuit once for each of ``scales``, the factors by which its noise is to grow."""
        return [
            [
                self._translate(self._fit(tape), circuit)
                for tape in circuit.tapes(scales, self.traits)
            ]
            for circuit in uncompiled
        ]

    def compile_on_qubits(self, circuit: UncompiledCircuit) -> Compiled:
        """A circuit of ``X`` gates whose wires are the ``qubits`` of other compiled circuits."""
        return self.compile([circuit], [1])[0][0]

    def check_mitigation(self, methods: Sequence[str]) -> None:  # noqa: B027
        """Refuse mitigation that would not work on this device."""

    def keep_places(self) -> None:  # noqa: B027
        """From now on, put each wire on the same qubit in all circuits, or warn if it may move."""

    def gate_counts(self, circuits: Sequence[Compiled]) -> list[int]:
        """The gates that ``qml.Tracker`` would count in each circuit."""
        return [len(circuit.tape.operations) for circuit in circuits]

    def two_qubit_gates(self, circuit: Compiled) -> int:
        """After the provider's compiler if that runs here, and otherwise as CNOTs."""
        return count_cnots(circuit.tape.operations)

    def chance_of_error(self, circuit: Compiled) -> float:
        """That some gate of one shot goes wrong, by the chip's own rates; 0 if it gives none."""
        return 0.0

    def _translate(self, tape: Any, circuit: UncompiledCircuit) -> Compiled:
        return Compiled(tape, circuit.shots, circuit.measurement.wires)

    def _fit(self, tape: Any) -> Any:
        """The tape on the device's wires, without the gates that PennyLane breaks up badly."""
        if not self.traits.prepares_states:
            tape = tape.copy(operations=[g for op in tape.operations for g in _as_gates(op)])
        if supports(self.device, "QubitUnitary") is False:
            parts = [
                elementary([op]) if op.name == "QubitUnitary" else [op] for op in tape.operations
            ]
            tape = tape.copy(operations=[op for part in parts for op in part])
        return qml.map_wires(tape, self._wire_map)[0][0] if self._wire_map else tape

    def _track(self, circuits: Sequence[Compiled], results: Sequence[Any], **extras: Any) -> None:
        """Tell ``qml.Tracker`` of a finished job, which went past the device's own ``execute``."""
        tracker = self.device.tracker
        if not tracker.active:
            return
        tracker.update(batches=1, batch_len=len(circuits), **extras)
        tracker.record()
        for circuit, result in zip(circuits, results, strict=True):
            if not isinstance(result, Exception):
                resources = circuit.tape.specs["resources"]
                tracker.update(
                    executions=1, shots=circuit.shots or 0, resources=resources, results=result
                )
                tracker.record()


def _as_gates(op: Any) -> list[Any]:
    if isinstance(op, qml.StatePrep):
        return prepare(np.asarray(op.data[0], dtype=complex), list(op.wires))
    return op.decomposition() if isinstance(op, qml.BasisState) else [op]
