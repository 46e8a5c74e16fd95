"""Where a noise model puts its noise. Devices and our own simulators share this one definition."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operation, Operator, StatePrepBase

from pl_qnn.circuits import COUPLINGS, PREPARATIONS, decompose_once, merge_couplings, rebind
from pl_qnn.noise._answers import KeptAnswers
from pl_qnn.noise._conditions import GateConditions
from pl_qnn.noise._native_gates import is_on_a_chip, rewrite
from pl_qnn.states import random_states, random_unitary


class Noiseless(Operation):
    """Gates that a noise model does not see, because they are only our own bookkeeping."""

    num_params = 0

    def __init__(self, gates: Iterable[Any]) -> None:
        self.gates = list(gates)
        for gate in self.gates:
            qml.QueuingManager.remove(gate)
        super().__init__(wires=qml.wires.Wires.all_wires([gate.wires for gate in self.gates]))

    def decomposition(self) -> list[Operator]:
        """The gates."""
        recording = qml.QueuingManager.recording()
        return [qml.apply(gate) for gate in self.gates] if recording else list(self.gates)


def without_readout_noise(measurement: MeasurementProcess) -> Any:
    """Mark a measurement that the user did not ask for, such as one that finds a state."""
    measurement._is_noiseless = True
    return measurement


class NoisyGate(NamedTuple):
    """A gate, and the operations that replace it: the gate itself and its noise, in order."""

    gate: Operator
    operations: list[Operator]
    is_met: bool = False  # whether it meets a condition of the model, which may add no noise to it


class ReadoutGroup(NamedTuple):
    """Measurements that one circuit can serve, by their positions, and their readout noise."""

    positions: list[int]
    noise: list[Operator]


class NoisePlacement:
    """The rules of :doc:`/noise` for one noise model."""

    def __init__(self, noise_model: qml.NoiseModel) -> None:
        self._model = noise_model
        self._entries = [*noise_model.model_map.items(), *noise_model.meas_map.items()]
        self._answers = KeptAnswers()
        self._conditions = GateConditions(noise_model.model_map, self._answers)
        self._functions = [partial(self._call, function) for _, function in self._entries]
        self._reads_out = [partial(_holds_for, condition) for condition, _ in self._entries]
        self.reads_numbers = self._conditions.read_numbers

    def is_current(self) -> bool:
        """Whether the model still does what it did. Its functions may read a changed variable."""
        if self._entries != [*self._model.model_map.items(), *self._model.meas_map.items()]:
            return False
        return self._answers.are_unchanged()

    @qml.QueuingManager.stop_recording()
    def on_gates(self, operations: Iterable[Operator]) -> list[NoisyGate]:
        """The gates, broken up as far as the model asks, each with its noise."""
        placed = []
        for op in self._merged(operations):
            if isinstance(op, Noiseless):
                placed += [NoisyGate(gate, [gate]) for gate in op.gates]
            else:
                placed += [self._with_noise(gate, met) for gate, met in self._expose(op)]
        return placed

    @qml.QueuingManager.stop_recording()
    def on_measurements(self, measurements: Sequence[Any]) -> list[ReadoutGroup]:
        """Groups of measurements that one circuit can serve, each with its readout noise.

        As in PennyLane, that noise comes before the change to an observable's eigenbasis.
        """
        groups: list[ReadoutGroup] = []
        effects = []
        for index, measurement in enumerate(measurements):
            own = _reaching(self._readout_noise(measurement), measurement.wires)
            effects.append(_by_wire(own))
            for members, noise in groups:
                taken = {wire for op in noise for wire in op.wires}
                added = [op for op in own if taken.isdisjoint(op.wires)]
                if all(
                    _by_wire(_reaching(noise + added, measurements[i].wires)) == effects[i]
                    for i in ([*members, index] if added else [index])
                ):
                    members.append(index)
                    noise += added
                    break
            else:
                groups.append(ReadoutGroup([index], own))
        return groups

    def readout_conditions(self, measurement: MeasurementProcess) -> list[int]:
        """The positions of the model's conditions that a measurement meets."""
        if hasattr(measurement, "_is_noiseless"):
            return []
        indices = range(len(self._model.model_map), len(self._entries))
        return [i for i in indices if self._answers.ask(self._reads_out[i], measurement)]

    def _readout_noise(self, measurement: MeasurementProcess) -> list[Operator]:
        met = self.readout_conditions(measurement)
        return [op for index in met for op in self._noise(index, measurement)]

    def _expose(self, op: Operator) -> list[tuple[Any, list[int]]]:
        """The gate whole if the model names it or none of its parts, and otherwise the parts.

        Each comes with the conditions that it meets.
        """
        if isinstance(op, qml.GlobalPhase | qml.Snapshot) or not self._model.model_map:
            return [(op, [])]
        if (
            met := self._conditions.met_by_name(op)
            if _is_template(op)
            else self._conditions.met_by(op)
        ):
            return [(op, met)]
        twin = None if self.reads_numbers else _generic_twin(op)
        if twin is not None and not any(met for _, met in self._expose(twin)):
            return [(op, [])]
        parts = rewrite(op, self._conditions.name) or decompose_once(op) or []
        exposed = [pair for part in self._merged(parts) for pair in self._expose(part)]
        return exposed if any(met for _, met in exposed) else [(op, [])]

    def _merged(self, operations: Iterable[Operator]) -> list[Operator]:
        """On a chip, a run of XX, YY and ZZ takes three two-qubit gates, as in its compiler."""
        operations = list(operations)
        couplings = [op for op in operations if op.name in COUPLINGS]
        on_a_chip = any(is_on_a_chip(op, self._conditions.name) for op in couplings)
        if on_a_chip and not any(map(self._conditions.met_by, couplings)):
            return merge_couplings(operations)
        return operations

    def _with_noise(self, gate: Operator, met: list[int]) -> NoisyGate:
        """Noise follows its gate, unless the noise function applies the gate itself somewhere."""
        operations = [gate]
        for index in met:
            noise = self._noise(index, gate)
            at = next((i for i, op in enumerate(noise) if _is_same(op, gate)), None)
            if at is None:
                operations += noise
            else:
                operations = [*noise[:at], *operations, *noise[at + 1 :]]
        return NoisyGate(gate, operations, bool(met))

    def _noise(self, index: int, subject: Any) -> list[Operator]:
        return self._answers.ask(self._functions[index], subject)

    def _call(self, function: Callable[..., Any], subject: Any) -> list[Operator]:
        with qml.queuing.AnnotatedQueue() as queue:
            function(subject, **self._model.metadata)
        return [op for op in queue.queue if isinstance(op, qml.operation.Operator)]


def _holds_for(condition: Callable[[Any], Any], measurement: MeasurementProcess) -> bool:
    return bool(condition(measurement))


def operation_key(op: Operator) -> Hashable:
    """What tells operations on plain numbers apart. PennyLane's own hash rounds the numbers."""
    data = tuple(np.asarray(array, dtype=complex).tobytes() for array in op.data)
    return op.name, op.wires.labels, repr(op.hyperparameters), data


def _is_template(op: Operator) -> bool:
    if isinstance(op, qml.ops.Adjoint):
        return _is_template(op.base)
    is_ours = type(op).__module__.startswith("pl_qnn.")
    is_listed = is_ours or hasattr(qml.templates, op.name)
    return is_listed and op.has_decomposition and not isinstance(op, StatePrepBase)


def _generic_twin(op: Operator) -> Any:
    """For a state or a matrix that is being traced, one of numbers that are nothing special.

    Symbols do not pass the rules that break those up. The twin shows whether there is any need to.
    """
    if len(op.data) != 1 or getattr(op.data[0], "dtype", None) != np.dtype(object):
        return None
    if isinstance(op, PREPARATIONS):
        return rebind(op, [random_states(1, len(op.wires), random_state=0)[0]])
    if op.name in ("QubitUnitary", "SpecialUnitary"):
        return qml.QubitUnitary(random_unitary(len(op.wires), 0), op.wires)
    return None


def _is_plain(value: Any) -> bool:
    is_array = type(value) is np.ndarray and value.dtype != object
    return is_array or isinstance(value, int | float | complex | np.number)


def _is_same(op: Operator, gate: Operator) -> bool:
    """Whether a noise function has applied the gate itself.

    An angle of zero proves nothing, since an error in proportion to the angle is then zero too.
    """
    if (type(op), op.name, op.wires, len(op.data)) != (
        type(gate),
        gate.name,
        gate.wires,
        len(gate.data),
    ):
        return False
    return all(
        a is b or (_is_plain(a) and _is_plain(b) and np.array_equal(a, b) and np.any(a))
        for a, b in zip(op.data, gate.data, strict=True)
    ) and repr(op.hyperparameters) == repr(gate.hyperparameters)


def _reaching(noise: list[Any], wires: Any) -> list[Operator]:
    """The operations that can change what is measured on these wires. No wires means all."""
    if not wires:
        return list(noise)
    reached, kept = set(wires), []
    for op in reversed(noise):
        if not reached.isdisjoint(op.wires):
            reached.update(op.wires)
            kept.append(op)
    return kept[::-1]


def _by_wire(noise: list[Any]) -> dict[Any, list[Hashable]]:
    found: dict[Any, list[Hashable]] = {}
    for op in noise:
        for wire in op.wires:
            found.setdefault(wire, []).append(operation_key(op))
    return found
