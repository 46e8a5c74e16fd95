"""Any PennyLane device. A job is one call of ``qml.execute``, and is over when that returns."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from pl_qnn.backends._devices import lock_of
from pl_qnn.backends._seeding import create, reseeded
from pl_qnn.backends.providers._provider import Compiled, Provider

_SETTINGS = (
    *("wires", "backend", "target", "_device", "c_dtype"),
    *("noise_model", "_noise_model", "readout_err", "error_mitigation"),
)


class PlainProvider(Provider):
    """A device that is given by name is made anew for each job, with that job's seed."""

    def __init__(self, device: Any, seeded: bool) -> None:
        super().__init__(device)
        self._reseeds = seeded and not isinstance(device, str)

    def submit(self, circuits: Sequence[Compiled], seed: int) -> Any:
        tapes = [circuit.tape for circuit in circuits]
        if not self.traits.samples_wires:
            tapes = [_sampling_z(tape) if _samples(tape) else tape for tape in tapes]
        device = self._device_for(tapes, seed)
        with lock_of(self.device), reseeded(device, seed) if self._reseeds else nullcontext():
            return qml.execute(tapes, device, interface=None, **self.traits.options)

    def poll(self, job: Any, circuits: Sequence[Compiled]) -> Sequence[Any]:
        if self.traits.samples_wires:
            return job
        return [
            (np.transpose(result) < 0).astype(int) if _samples(circuit.tape) else result
            for circuit, result in zip(circuits, job, strict=True)
        ]

    def cancel(self, job: Any) -> None:
        """Nothing is ever queued."""

    def id_of(self, job: Any) -> None:
        """A job has no name."""

    def find(self, job_id: str) -> None:
        """No job outlives its process."""

    @property
    def identity(self) -> Any:
        """Plugins have no common way to give their settings, so these are the usual attributes."""
        if isinstance(self.device, str):
            return self.device
        device = getattr(self.device, "target_device", self.device)
        settings = {name: getattr(device, name, None) for name in _SETTINGS}
        options = getattr(settings["backend"], "options", None)
        return [self.name, type(device).__name__, settings, getattr(options, "noise_model", None)]

    def gate_counts(self, circuits: Sequence[Compiled]) -> list[int]:
        tapes = [circuit.tape for circuit in circuits]
        device = self._device_for(tapes, seed=0)
        mid_circuit = qml.devices.MCMConfig(**self.traits.options)
        config = qml.devices.ExecutionConfig(mcm_config=mid_circuit)
        preprocess = device.preprocess_transforms(device.setup_execution_config(config, tapes[0]))
        return [sum(len(each.operations) for each in preprocess([tape])[0]) for tape in tapes]

    def _device_for(self, tapes: Sequence[Any], seed: int) -> Any:
        if not isinstance(self.device, str):
            return self.device
        return create(self.device, 1 + max(max(tape.wires, default=0) for tape in tapes), seed)


def _samples(tape: QuantumScript) -> bool:
    return isinstance(tape.measurements[0], qml.measurements.SampleMP)


@qml.QueuingManager.stop_recording()
def _sampling_z(tape: QuantumScript) -> QuantumScript:
    """The tape with a sample of Z on each wire, in place of one of the wires' bits."""
    return tape.copy(measurements=[qml.sample(qml.Z(wire)) for wire in tape.measurements[0].wires])
