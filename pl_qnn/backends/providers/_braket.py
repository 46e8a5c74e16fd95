"""Amazon Braket's tasks, on the settings of a ``braket.aws.qubit`` device.

The plugin's own ``execute`` submits and waits in one call, so a failed poll would lose the task.
"""

from collections.abc import Sequence
from functools import cached_property
from math import inf
from statistics import median
from typing import Any

import numpy as np
import pennylane as qml
from braket.aws import AwsQuantumTask
from braket.device_schema import DeviceActionType
from braket.program_sets import ProgramSet

from pl_qnn._checks import warn
from pl_qnn.backends._faults import job_failure, may_pass
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers._provider import Compiled, Limits, Provider

_QUEUED_TASKS = 10
_BOOKKEEPING = ("tags", "reservation_arn", "logger", "quiet")  # they change no result


class BraketProvider(Provider):
    """A job is one task: a program set where the device takes those, and otherwise one circuit."""

    def __init__(self, device: Any, sampled: bool) -> None:
        super().__init__(device)
        self._properties = properties = device._device.properties
        self._in_sets = sampled and bool(device._max_program_set_executables)
        sets = (
            properties.action.get(DeviceActionType.OPENQASM_PROGRAM_SET) if self._in_sets else None
        )
        min_shots, max_shots = properties.service.shotsRange
        self.limits = Limits(
            circuits_per_job=device._max_program_set_executables if self._in_sets else 1,
            shots_per_job=getattr(sets, "maximumTotalShots", None) or inf,
            min_shots=min_shots,
            max_shots=max_shots or inf,
            min_shots_per_job=getattr(sets, "minimumTotalShots", None) or 0,
            equal_shots=True,
            queued_jobs=device._max_parallel or _QUEUED_TASKS,
            poll_interval=device._poll_interval_seconds or 1.0,
            timeout=device._poll_timeout_seconds or inf,
        )

    def submit(self, circuits: Sequence[Compiled], seed: int) -> Any:
        device, shots = self.device, circuits[0].shots or 0
        program = circuits[0].native
        if self._in_sets:
            program = ProgramSet([each.native for each in circuits], shots_per_executable=shots)
        device._task = device._device.run(  # which its owner sees as ``device.task``
            program,
            s3_destination_folder=device._s3_folder,
            shots=shots * len(circuits),
            poll_timeout_seconds=device._poll_timeout_seconds,
            poll_interval_seconds=device._poll_interval_seconds,
            **device._run_kwargs,
        )
        return device._task

    def poll(self, job: Any, circuits: Sequence[Compiled]) -> Sequence[Any] | None:
        state = job.state()
        if state not in ("COMPLETED", "FAILED", "CANCELLED"):
            return None
        result = self._result(job, state)
        if result is None:
            reason = job.metadata(use_cached_value=True).get("failureReason")
            results = [job_failure(job.id, reason, cancelled=state == "CANCELLED")] * len(circuits)
        elif self._in_sets:
            pairs = zip(result, circuits, strict=True)
            results = [self._read(job, entries[0], circuit) for entries, circuit in pairs]
        else:
            results = [self.device._braket_to_pl_result(result, circuits[0].tape)]
        key = "braket_task_id" if state == "COMPLETED" else "braket_failed_task_id"
        self._track(circuits, results, **({key: job.id} | _billed_time(result)))
        return results

    def cancel(self, job: Any) -> None:
        job.cancel()

    def id_of(self, job: Any) -> str:
        return job.id

    def find(self, job_id: str) -> Any:
        return AwsQuantumTask(job_id, self.device._device.aws_session)

    @property
    def identity(self) -> Any:
        device = self.device
        options = sorted(item for item in device._run_kwargs.items() if item[0] not in _BOOKKEEPING)
        return [device._device.arn, device._verbatim, options, device._noise_model]

    def check_mitigation(self, methods: Sequence[str]) -> None:
        """A chip's compiler runs at Amazon, after us, unless the circuits are sent verbatim."""
        if getattr(self.device._device, "type", None) != "QPU" or self.device._verbatim:
            return
        if "zne" in methods:
            raise ValueError(
                f"mitigation='zne' does not work on this {self.name} device: the chip's compiler "
                "would cancel the folded gates. Use mitigation='readout'."
            )
        if not self.device._run_kwargs.get("disable_qubit_rewiring"):
            warn(
                f"The compiler of {self.name} may move a circuit to other qubits than those that "
                "mitigation='readout' calibrates, and the correction is then only approximate."
            )

    def chance_of_error(self, circuit: Compiled) -> float:
        """At least this much: the compiler, which runs at Amazon, adds gates to route qubits."""
        fidelity = self._two_qubit_fidelity
        return 0.0 if fidelity == 1 else 1 - fidelity ** self.two_qubit_gates(circuit)

    @cached_property
    def _two_qubit_fidelity(self) -> float:
        """The median over the chip, from whichever form of its calibration it publishes."""
        standard = getattr(self._properties, "standardized", None)
        holders = [standard, *getattr(standard, "twoQubitProperties", {}).values()]
        gates = [
            gate for each in holders for gate in getattr(each, "twoQubitGateFidelity", ()) or ()
        ]
        if gates:
            return median(gate.fidelity for gate in gates)
        means = getattr(getattr(self._properties, "provider", None), "fidelity", None) or {}
        return means.get("2Q", {}).get("mean", 1.0)

    def _translate(self, tape: Any, circuit: UncompiledCircuit) -> Compiled:
        (tape,), _ = self.device.preprocess_transforms()([tape])
        tape = tape.copy(operations=list(map(_with_floats, tape.operations)))
        native = self.device._pl_to_braket_circuit(tape, add_observables=not self._in_sets)
        return Compiled(tape, circuit.shots, circuit.measurement.wires, native)

    def _result(self, task: Any, state: str) -> Any:
        """What a finished task left. A program set can fail and still hold some results."""
        if state == "CANCELLED":
            return None
        try:
            return task.result()
        except Exception as error:
            if state == "FAILED" and not may_pass(error, if_unknown=False):  # it left no file
                return None
            raise

    def _read(self, task: Any, entry: Any, circuit: Compiled) -> Any:
        if failure := getattr(entry, "failureMetadata", None):
            passing = failure.retryable and failure.category != "COMPILATION"
            return job_failure(task.id, failure.failureReason, passing=passing)
        measurement = circuit.tape.measurements[0].map_wires(self.device._wire_map)
        return measurement.process_samples(
            entry.measurements, qml.wires.Wires(entry.measured_qubits)
        )


def _with_floats(op: Any) -> Any:
    """Braket takes no angle that is an array without axes."""
    if all(type(value) is float or np.ndim(value) for value in op.data):
        return op
    values = [value if np.ndim(value) else float(value) for value in op.data]
    return qml.ops.functions.bind_new_parameters(op, values)


def _billed_time(result: Any) -> dict[str, int]:
    """What the plugin tells the tracker of a simulator's time. Amazon bills at least 3 seconds."""
    simulator = getattr(getattr(result, "additional_metadata", None), "simulatorMetadata", None)
    if simulator is None:
        return {}
    duration = simulator.executionDuration
    return {"braket_simulator_ms": duration, "braket_simulator_billed_ms": max(duration, 3000)}
