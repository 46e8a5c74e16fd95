"""A runner that makes a call's circuits and sends none."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from pl_qnn.backends._compiled_batch import CompiledBatch
from pl_qnn.backends._final_measurements import ReadoutPlan
from pl_qnn.backends._jobs import pack_jobs
from pl_qnn.backends._runner import Runner
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers import Compiled


@dataclass
class CountedStream:
    """What one call of ``stream`` would have sent."""

    n_tapes: int = 0
    circuits: list[Compiled] = field(default_factory=list)
    calibrations: list[Compiled] = field(default_factory=list)  # those of one batch


class CountingRunner(Runner):
    """A runner that counts circuits, and answers each with a blank of the right shape."""

    dry = True

    def __init__(self, device: Any, shots: int | None) -> None:
        super().__init__(device, shots, random_state=0)
        self.wires = self.two_qubit_gates = 0
        self.streams: list[CountedStream] = []
        self._shapes: set[Any] = set()

    def stream(self, tapes: Iterable[Any]) -> Iterator[Any]:
        self.streams.append(counted := CountedStream())
        remaining = iter(tapes)
        while batch := list(islice(remaining, self.batch_size)):
            compiled = self._compile(batch)
            self._count(compiled, counted)
            yield from (plan.blank(self.shots) for plan in compiled.plans)

    def count_repeated(self, repeated: Sequence[tuple[list[QuantumScript], int]]) -> None:
        """Count one stream, in which each list of tapes comes the given number of times."""
        self.streams.append(total := CountedStream())
        for tapes, times in repeated:
            once = CountedStream()
            for start in range(0, len(tapes) if times else 0, self.batch_size):
                self._count(self._compile(tapes[start : start + self.batch_size]), once)
            total.n_tapes += times * once.n_tapes
            total.circuits += times * once.circuits
            total.calibrations = total.calibrations or once.calibrations

    def cost(self, stream: CountedStream, n_tapes: int) -> list[int]:
        """The gates, circuits, shots and jobs of a stream like this one, with ``n_tapes`` tapes."""
        n_full, rest = divmod(n_tapes, self.batch_size)
        full, last = (self._cost_of_batch(stream, n) for n in (n_full and self.batch_size, rest))
        return [n_full * of_full + of_last for of_full, of_last in zip(full, last, strict=True)]

    def _cost_of_batch(self, stream: CountedStream, n_tapes: int) -> list[int]:
        if not n_tapes:
            return [0, 0, 0, 0]
        circuits = islice(cycle(stream.circuits), len(stream.circuits) * n_tapes // stream.n_tapes)
        jobs = pack_jobs([*circuits, *stream.calibrations], self.limits)
        sent = [circuit for job in jobs for circuit in job.circuits]
        shots = sum(job.shots for job in jobs)
        return [sum(circuit.n_gates for circuit in sent), len(sent), shots, len(jobs)]

    def _count(self, compiled: CompiledBatch, counted: CountedStream) -> None:
        for circuit in compiled.circuits:  # a shifted angle changes the count only in a compiler
            shape = tuple((op.name, len(op.wires)) for op in circuit.tape.operations), circuit.size
            if shape not in self._shapes:
                self._shapes.add(shape)
                count = self.provider.two_qubit_gates(circuit)
                self.two_qubit_gates = max(self.two_qubit_gates, count)
        self.wires = max(self.wires, *(len(each.tape.wires) for each in compiled.circuits))
        counted.n_tapes += len(compiled.plans)
        counted.circuits += self._summaries(compiled.circuits)
        counted.calibrations = counted.calibrations or self._summaries(compiled.calibrations)

    def _summaries(self, circuits: list[Compiled]) -> list[Compiled]:
        counts = self.provider.gate_counts(circuits) if circuits else []
        return [
            circuit._replace(tape=None, native=None, n_gates=count)
            for circuit, count in zip(circuits, counts, strict=True)
        ]


class NoiseRecorder(CountingRunner):
    """Notes which channels and coherent errors a noise model puts on which wires."""

    def __init__(self, device: Any, shots: int | None) -> None:
        super().__init__(device, shots)
        self.channels: list[Any] = []

    @property
    def places_noise(self) -> bool:
        return True

    def _uncompiled(self, tape: Any, plan: ReadoutPlan) -> list[UncompiledCircuit]:
        uncompiled = super()._uncompiled(tape, plan)
        pairs = zip(uncompiled[0].gates, uncompiled[0].noisy or (), strict=False)
        noise = [op for gate, operations in pairs for op in operations if op is not gate]
        for op in noise + [op for circuit in uncompiled for op in circuit.measurement.noise]:
            is_channel = isinstance(op, qml.operation.Channel)
            operators = op.kraus_matrices() if is_channel else [qml.matrix(op)]
            action = sum(np.kron(k, np.conj(k)) for k in operators)
            self.channels.append([str(op.wires.tolist()), np.asarray(action, complex)])
        return uncompiled

    def _count(self, compiled: CompiledBatch, counted: CountedStream) -> None:
        """Nothing needs counting."""
