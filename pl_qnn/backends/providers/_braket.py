"""Amazon Braket's tasks, on the settings of a ``braket.aws.qubit`` device.

The plugin's own ``execute`` submits and waits in one call, so a failed poll would lose the task.
"""

import json
from collections.abc import Sequence
from functools import cached_property, partial
from math import inf
from statistics import median
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml
from braket.aws import AwsQuantumTask
from braket.circuits import Circuit, Gate, Instruction
from braket.circuits.serialization import OpenQASMSerializationProperties, QubitReferenceType
from braket.device_schema import DeviceActionType
from braket.pennylane_plugin.translation import translate_operation
from braket.program_sets import ProgramSet
from pennylane.wires import Wires

from pl_qnn._checks import warn
from pl_qnn.backends._devices import supports
from pl_qnn.backends._faults import job_failure, may_pass
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers._native_gates import NativeGates, Pulse
from pl_qnn.backends.providers._provider import Compiled, Limits, Provider
from pl_qnn.backends.providers._routing import Router
from pl_qnn.circuits import elementary

_QUEUED_TASKS = 10
# Devices do not publish these two limits. Braket's guide does, under "Quotas".
_TASK_BYTES, _IONQ_GATES = 5_000_000, 2000
_BYTES_AROUND_A_PROGRAM = 300  # its heading in a task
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
            size_per_job=_TASK_BYTES,
            equal_shots=True,
            queued_jobs=device._max_parallel or _QUEUED_TASKS,
            poll_interval=device._poll_interval_seconds or 1.0,
            timeout=device._poll_timeout_seconds or inf,
        )
        # The compiler at Amazon leaves a pinned circuit on its qubits, so they must be connected.
        self._is_pinned = device._verbatim or bool(device._run_kwargs.get("disable_qubit_rewiring"))
        self._router = None
        if self._is_pinned:  # a simulator lists no connections
            everywhere = nx.complete_graph(len(device.wires), nx.DiGraph)
            self._router = Router(device._device.topology_graph or everywhere)
        names = [name.lower() for name in getattr(properties.paradigm, "nativeGateSet", ())]
        self._native = None
        if device._verbatim and self._router:
            self._native = NativeGates(names, self._router.as_listed)
        is_ionq = "/ionq/" in device._device.arn or "gpi2" in names
        self._max_gates = _IONQ_GATES if is_ionq else inf

    def submit(self, circuits: Sequence[Compiled], seed: int) -> Any:
        device, shots = self.device, circuits[0].shots or 0
        program = circuits[0].native
        if self._in_sets:
            programs = [self._program(each.native) for each in circuits]
            program = ProgramSet(programs, shots_per_executable=shots)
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
        elif circuits[0].shots:
            results = [self._read(job, result, circuits[0])]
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

    def compile(
        self, uncompiled: Sequence[UncompiledCircuit], scales: Sequence[int]
    ) -> list[list[Compiled]]:
        """Verbatim circuits are folded in the chip's own gates, whose noise is to grow."""
        if not self._native:
            return super().compile(uncompiled, scales)
        return [self._on_qubits(self._placed(self._fit(c.tape())), scales) for c in uncompiled]

    def compile_on_qubits(self, circuit: UncompiledCircuit) -> Compiled:
        if circuit.shots is None or not self._router:
            return super().compile_on_qubits(circuit)
        tape = circuit.tape()
        gates = [gate for gate in tape.operations if gate.name != "Identity"]
        return self._on_qubits(tape.copy(operations=gates), [1])[0]

    def two_qubit_gates(self, circuit: Compiled) -> int:
        if not self._native:
            return super().two_qubit_gates(circuit)
        steps = (step for step in circuit.native.instructions if isinstance(step.operator, Gate))
        return sum(len(step.target) == 2 for step in steps)

    def check_mitigation(self, methods: Sequence[str]) -> None:
        """A chip's compiler runs at Amazon, after us, unless the circuits are sent verbatim."""
        if getattr(self.device._device, "type", None) != "QPU" or self.device._verbatim:
            return
        if "zne" in methods:
            raise ValueError(
                f"mitigation='zne' does not work on this {self.name} device: the chip's compiler "
                "would cancel the folded gates. Make the device with verbatim=True, or use "
                "mitigation='readout'."
            )
        if not self._is_pinned:
            warn(
                f"The compiler of {self.name} may move a circuit to other qubits than those that "
                "mitigation='readout' calibrates, and the correction is then only approximate. "
                "To pin them, make the device with verbatim=True."
            )

    def keep_places(self) -> None:
        if getattr(self.device._device, "type", None) == "QPU" and not self.device._verbatim:
            warn(
                f"The compiler of {self.name} may change the gates and their qubits from one "
                "setting to the next, so the counts may be of no one channel. To prevent that, "
                "make the device with verbatim=True."
            )

    def chance_of_error(self, circuit: Compiled) -> float:
        """At least this much: unless qubits are pinned, the compiler at Amazon adds swaps."""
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
        if circuit.shots is None:  # a simulator, which works out the measurements itself
            native = self.device._pl_to_braket_circuit(tape)
            return Compiled(tape, None, circuit.measurement.wires, native)
        (compiled,) = self._on_qubits(self._placed(tape), [1])
        return compiled if self._router else compiled._replace(qubits=circuit.measurement.wires)

    @qml.QueuingManager.stop_recording()
    def _placed(self, tape: Any) -> Any:
        """A tape on the device's labels as one on Braket's qubits."""
        if any(label != qubit for label, qubit in self.device._wire_map.items()):
            (tape,), _ = qml.map_wires(tape, self.device._wire_map)
        if not self._router:
            return tape
        (measurement,) = tape.measurements
        gates, qubits = self._router.route(list(elementary(tape.operations)), measurement.wires)
        moved = type(measurement)(wires=Wires(qubits))
        return tape.copy(operations=list(elementary(gates)), measurements=[moved])

    @qml.QueuingManager.stop_recording()
    def _on_qubits(self, tape: Any, scales: Sequence[int]) -> list[Compiled]:
        """Circuits that end by measuring all their qubits, which every kind of task can do."""
        gates, qubits = tape.operations, tape.measurements[0].wires.tolist()
        if self._native:
            pulses = self._native.translate(gates, qubits)
            circuits = [_boxed(self._native.folded(pulses, scale)) for scale in scales]
        else:
            circuits = [self._to_braket(gates, qubits)]
        return [self._checked(tape, circuit) for circuit in circuits]

    def _to_braket(self, gates: Sequence[Any], measured: Sequence[int]) -> Circuit:
        """The plugin would put the gate ``i`` on every spare wire, which not all chips take."""
        used = {qubit for gate in gates for qubit in gate.wires}
        # Unless qubits are named, some chips want them numbered without gaps.
        needed = measured if self._is_pinned else range(1 + max([*used, *measured]))
        idle = qml.Identity if supports(self.device, "Identity") else partial(qml.RZ, 0.0)
        circuit = Circuit()
        for gate in [*gates, *(idle(wires=qubit) for qubit in needed if qubit not in used)]:
            operator = translate_operation(_with_floats(gate), device=self.device._device)
            circuit.add_instruction(Instruction(operator, gate.wires.tolist()))
        return circuit

    def _checked(self, tape: Any, circuit: Circuit) -> Compiled:
        """Refuse a circuit that no task could hold, before any other is paid for."""
        if self.device._noise_model:
            circuit = self.device._noise_model.apply(circuit)
        n_gates = sum(isinstance(step.operator, Gate) for step in circuit.instructions)
        size = len(json.dumps(self._program(circuit).source)) + _BYTES_AROUND_A_PROGRAM
        if n_gates > self._max_gates:
            excess = f"{n_gates:,} gates, and the chip takes {self._max_gates:,}"
        elif size > _TASK_BYTES:
            excess = f"{size:,} bytes, and a task holds {_TASK_BYTES:,}"
        else:
            qubits = tuple(tape.measurements[0].wires)
            return Compiled(tape, tape.shots.total_shots, qubits, circuit, size)
        raise ValueError(
            f"It has {excess}. Use a smaller model, and mind that ZNE folds five times."
        )

    def _program(self, circuit: Circuit) -> Any:
        """Left to itself, the SDK would ignore ``disable_qubit_rewiring`` in a program set."""
        kind = QubitReferenceType.PHYSICAL if self._is_pinned else None
        return circuit.to_ir(
            serialization_properties=kind and OpenQASMSerializationProperties(kind),
            gate_definitions=self.device._run_kwargs.get("gate_definitions"),
        )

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
        (measurement,) = circuit.tape.measurements
        return measurement.process_samples(entry.measurements, Wires(entry.measured_qubits))


def _boxed(pulses: Sequence[Pulse]) -> Circuit:
    circuit = Circuit()
    for name, qubits, angles in pulses:
        getattr(circuit, name)(*qubits, *angles)
    return Circuit().add_verbatim_box(circuit)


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
