"""IBM's Sampler, on the backend, session and options of a ``qiskit.remote`` device.

The plugin's own ``execute`` makes a job of each circuit, knows no reset and mixes up wire labels.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf, pi, prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane_qiskit.converter import QISKIT_OPERATION_MAP
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import RZGate, XGate
from qiskit_ibm_runtime import SamplerV2

from pl_qnn.backends._faults import job_failure
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers._provider import Compiled, Limits, Provider
from pl_qnn.circuits import cnots_in_a_matrix

# From https://quantum.cloud.ibm.com/docs/guides/job-limits. A job may also hold 26.8 million
# instructions per qubit, and a gate counts as up to five.
_SHOTS_PER_JOB, _GATES_PER_JOB = 10_000_000, 5_000_000
_FREE_GATES = ("rz", "id")  # they are done in software, or not at all
_BOOKKEEPING = {"environment", "max_execution_time", "default_shots"}  # they change no result


class IbmProvider(Provider):
    """Wire ``i`` is qubit ``i`` of the circuit that is transpiled, whatever its label."""

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self._wire_map = {}
        self._keeps_places = False
        self._layout: list[int] | None = None  # that of the first circuit, if it is to be kept
        self.limits = Limits(
            circuits_per_job=device.backend.max_circuits or inf,
            shots_per_job=_SHOTS_PER_JOB,
            size_per_job=_GATES_PER_JOB,
            queued_jobs=3,
            poll_interval=5.0,
        )

    def submit(self, circuits: Sequence[Compiled], seed: int) -> Any:
        sampler = SamplerV2(mode=self.device.session or self.device.backend)
        sampler.options.update(**self.device._kwargs)
        return sampler.run([(circuit.native, None, circuit.shots) for circuit in circuits])

    def poll(self, job: Any, circuits: Sequence[Compiled]) -> Sequence[Any] | None:
        status = job.status()
        status = getattr(status, "name", status)  # a local job has an enum, and a real one a string
        if status in ("ERROR", "CANCELLED"):
            return [self._failure(job, cancelled=status == "CANCELLED")] * len(circuits)
        if status != "DONE":
            return None
        results = []
        for circuit, result in zip(circuits, job.result(), strict=True):
            (measurement,) = circuit.tape.measurements
            bits = result.join_data().to_bool_array(order="little").astype(int)
            results.append(measurement.process_samples(bits, measurement.wires))
        self._track(circuits, results)
        return results

    def cancel(self, job: Any) -> None:
        job.cancel()

    def id_of(self, job: Any) -> str:
        return job.job_id()

    def find(self, job_id: str) -> Any:
        service = self.device.service  # a simulated chip has none, or one that keeps no jobs
        return service.job(job_id) if hasattr(service, "job") else None

    @property
    def identity(self) -> Any:
        device = self.device
        options = {key: device._kwargs[key] for key in sorted(device._kwargs.keys() - _BOOKKEEPING)}
        noise = getattr(device.backend.options, "noise_model", None)
        # A simulated chip makes its own noise model when it first runs.
        noise = noise if hasattr(device.backend, "available_methods") else None
        return [device.backend.name, options, sorted(device._transpile_args.items()), noise]

    def compile(
        self, uncompiled: Sequence[UncompiledCircuit], scales: Sequence[int]
    ) -> list[list[Compiled]]:
        """Folds are made after the transpiler, which would cancel them."""
        tapes = [self._decomposed(self._fit(circuit.tape())) for circuit in uncompiled]
        circuits = [_to_qiskit(tape, len(self.device.wires)) for tape in tapes]
        # With a fixed seed, ``resources`` counts the very circuits that a run sends.
        options = {"seed_transpiler": 0, "num_processes": 1} | self.device._transpile_args
        if self._keeps_places and options.get("initial_layout") is None:
            options["initial_layout"] = self._layout_like(circuits[0], options)
        circuits = transpile(circuits, backend=self.device.compile_backend, **options)
        return [
            [_compiled(tape, self._in_own_gates(_folded(circuit, scale))) for scale in scales]
            for tape, circuit in zip(tapes, circuits, strict=True)
        ]

    def keep_places(self) -> None:
        self._keeps_places = True

    def _layout_like(self, circuit: Any, options: dict[str, Any]) -> list[int] | None:
        if self._layout is None:
            layout = transpile(circuit, backend=self.device.compile_backend, **options).layout
            self._layout = layout and layout.initial_index_layout(filter_ancillas=True)
        return self._layout

    def compile_on_qubits(self, circuit: UncompiledCircuit) -> Compiled:
        tape = circuit.tape()
        return _compiled(tape, self._in_own_gates(_to_qiskit(tape, 1 + max(tape.wires))))

    def two_qubit_gates(self, circuit: Compiled) -> int:
        widths = [len(qubits) for gate, qubits in _steps(circuit.native) if isinstance(gate, Gate)]
        return sum(1 if width == 2 else cnots_in_a_matrix(width) for width in widths)

    def chance_of_error(self, circuit: Compiled) -> float:
        rates = self._error_rates
        steps = _steps(circuit.native) if rates else ()
        return 1 - prod(1 - rates.get((gate.name, qubits), 0) for gate, qubits in steps)

    @cached_property
    def _error_rates(self) -> dict[tuple[str, tuple[int, ...]], float]:
        return {
            (name, qubits): properties.error
            for name, places in self.device.backend.target.items()
            for qubits, properties in places.items()
            if name != "measure" and properties and properties.error
        }

    @cached_property
    def _own_gates(self) -> set[str]:
        return {"barrier", *self.device.compile_backend.operation_names}

    def _in_own_gates(self, circuit: Any) -> Any:
        """A placed circuit, with the gates that the chip lacks rewritten on the same qubits."""
        if self._own_gates.issuperset(circuit.count_ops()):
            return circuit
        backend = self.device.compile_backend
        return transpile(circuit, backend, optimization_level=0, layout_method="trivial")

    def _decomposed(self, tape: Any) -> Any:
        (tape,), _ = qml.devices.preprocess.decompose(
            tape,
            stopping_condition=lambda op: _is_reset(op) or self.device.stopping_condition(op),
            skip_initial_state_prep=False,
            name=self.name,
        )
        return tape

    def _failure(self, job: Any, cancelled: bool) -> Exception:
        """The job's ``result`` raises IBM's own account of what went wrong."""
        cause = None
        try:
            job.result()
        except Exception as error:
            cause = error
        reason = getattr(job, "_reason", None) if cancelled else cause
        return job_failure(self.id_of(job), reason, cancelled=cancelled, cause=cause)


def _is_reset(op: Any) -> bool:
    return op.name == "MidMeasureMP" and op.reset and op.postselect is None


def _to_qiskit(tape: Any, n_qubits: int) -> Any:
    """Classical bit ``j`` reads the ``j``-th wire of the tape's one measurement."""
    measured = tape.measurements[0].wires.tolist()
    circuit = QuantumCircuit(n_qubits, len(measured))
    for op in tape.operations:
        wires = op.wires.tolist()
        if _is_reset(op):
            circuit.reset(wires)
        elif op.name == "Barrier":
            circuit.barrier(wires)
        elif op.name == "QubitUnitary":  # Qiskit's first qubit is the least significant
            circuit.unitary(np.asarray(op.data[0]), wires[::-1])
        elif op.name not in ("Identity", "GlobalPhase"):
            circuit.append(QISKIT_OPERATION_MAP[op.name](*map(float, op.data)), wires)
    circuit.measure(measured, range(len(measured)))
    return circuit


def _steps(circuit: Any) -> Iterator[tuple[Any, tuple[int, ...]]]:
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    return ((step.operation, tuple(map(index.__getitem__, step.qubits))) for step in circuit.data)


def _compiled(tape: Any, circuit: Any) -> Compiled:
    qubit_of = {
        step.clbits[0]: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }
    qubits = tuple(qubit_of[bit] for bit in circuit.clbits)
    return Compiled(tape, tape.shots.total_shots, qubits, circuit, len(circuit.data))


def _folded(circuit: Any, scale: int) -> Any:
    """The same circuit, with each gate ``G`` replaced by ``G (G^-1 G) ...``: ``scale`` in all."""
    if scale == 1:
        return circuit
    folded = circuit.copy_empty_like()
    for step in circuit.data:
        folded.append(step)
        if isinstance(step.operation, Gate) and step.name not in _FREE_GATES:
            for gate in [*_inverse(step.operation), step.operation] * (scale // 2):
                folded.append(gate, step.qubits[: gate.num_qubits])
    return folded


def _inverse(gate: Any) -> list[Any]:
    """In the chip's gates, which hold no inverse of ``sx`` and no ``rzz`` by a negative angle."""
    if gate.name == "sx":
        return [RZGate(pi), gate, RZGate(pi)]
    if gate.name == "rzz":
        return [XGate(), gate, XGate()]
    return [gate.inverse()]
