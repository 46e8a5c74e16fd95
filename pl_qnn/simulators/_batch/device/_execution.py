"""Running tapes: those of one structure as one batch, and in the framework that they came in."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.devices.preprocess import validate_device_wires
from pennylane.devices.qubit import measure

from pl_qnn.bridges._call import OutputRow, RowFunction, apply
from pl_qnn.circuits._gate import is_tensor, spell
from pl_qnn.simulators._batch.device._preprocess import NAME
from pl_qnn.simulators._batch.device._reading import TapeReading, read
from pl_qnn.simulators._batch.device._reference import reference
from pl_qnn.simulators._batch.device._simulation import TapeSimulation, map_results

_MAX_ROWS_TO_MERGE = 16  # a larger batch runs as fast by itself, and keeps its shared angles
_TAKE_BATCHES = {
    *(kinds.ExpectationMP, kinds.VarianceMP, kinds.ProbabilityMP, kinds.SampleMP, kinds.CountsMP),
    *(kinds.StateMP, kinds.DensityMatrixMP, kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP),
}


@qml.QueuingManager.stop_recording()
def execute(
    tapes: Sequence[Any], wires: Any, rng: np.random.Generator, on_sweep: Callable[[], None]
) -> tuple[Any, ...]:
    """The tapes' results, nested as PennyLane expects them. Each adjoint sweep is reported."""
    seen: dict[int, Any] = {}
    readings = [read(tape, seen) for tape in tapes]
    groups = defaultdict(list)
    for index, (tape, reading) in enumerate(zip(tapes, readings, strict=True)):
        may_merge = (
            len(tapes) > 1 and reading.values and (reading.n_rows or 1) <= _MAX_ROWS_TO_MERGE
        )
        measured = may_merge and tuple([_key(each, seen) for each in tape.measurements])
        groups[
            (reading.circuit, reading.n_rows, tape.shots, measured) if may_merge else index
        ].append(index)
    results = {}
    for indices in groups.values():
        first, size = readings[indices[0]], readings[indices[0]].n_rows
        if wires and not wires.toset().issuperset(first.places):
            validate_device_wires(tapes[indices[0]], wires, name=NAME)
        merged = _merge([readings[index] for index in indices]) if len(indices) > 1 else first
        found = _run(merged, tapes[indices[0]], rng, on_sweep)
        for position, index in enumerate(indices):
            rows = position if size is None else slice(position * size, (position + 1) * size)
            is_whole = size is not None and len(indices) == 1
            results[index] = found if is_whole else map_results(itemgetter(rows), found)
    return tuple(results[index] for index in range(len(tapes)))


def _key(measurement: Any, seen: dict[int, Any]) -> Hashable:
    """Equal for measurements that one batch can serve."""
    if not _is_plain(measurement):
        return object()
    if id(measurement) not in seen:
        key = spell(measurement.obs), measurement.hash
        seen[id(measurement)] = key if measurement.mv is None else id(measurement)
    return seen[id(measurement)]


def _is_plain(measurement: Any) -> bool:
    """Whether it is one of PennyLane's measurements of a batch, and holds nothing to train."""
    data = () if measurement.obs is None else measurement.obs.data
    return type(measurement) in _TAKE_BATCHES and not any(map(is_tensor, data))


def _merge(readings: Sequence[TapeReading]) -> TapeReading:
    """One batch with the rows of all. A value that they all have stays shared."""
    first, size = readings[0], readings[0].n_rows or 1
    values, by_row = [], []
    flags = zip(*(each.by_row for each in readings), strict=True)
    for column, is_batch in zip(
        zip(*(each.values for each in readings), strict=True), flags, strict=True
    ):
        distinct = {id(value): value for value in column}.values()
        by_row.append(any(is_batch) or len(distinct) > 1 or not by_row)  # one must count the rows
        if not by_row[-1]:
            values.append(column[0])
        elif size == 1 and not any(is_batch) and not any(map(is_tensor, distinct)):
            values.append(np.array(column))
        else:
            stack = qml.math.stack if any(map(is_tensor, distinct)) else np.stack
            parts = [
                v if flag else stack([v] * size) for v, flag in zip(column, is_batch, strict=True)
            ]
            values.append(qml.math.concatenate(parts))
    return first._replace(values=values, by_row=tuple(by_row))


def _run(
    reading: TapeReading, tape: Any, rng: np.random.Generator, on_sweep: Callable[[], None]
) -> Any:
    """The tape's results for the reading's values, each with a first axis that counts the rows."""
    circuit, places, values, by_row = reading
    measurements = tape.measurements
    if any(label != place for label, place in places.items()):
        measurements = [each.map_wires(places) for each in measurements]
    if tape.shots:
        arrays = [np.asarray(value) for value in qml.math.unwrap(values)]
        return TapeSimulation(circuit, arrays, by_row, measurements, tape.shots).sampled(rng)
    is_plain = [_is_plain(each) for each in measurements]
    inside = [each for each, flag in zip(measurements, is_plain, strict=True) if flag]
    outputs = _differentiable(
        reading, inside if all(is_plain) else [*inside, qml.state()], on_sweep
    )
    if not all(is_plain):  # the framework itself computes those from the state
        batched = reading.n_rows is not None
        kets = qml.math.reshape(outputs.pop(), (-1,) * batched + (2,) * circuit.n_wires)
        for index in np.flatnonzero(np.logical_not(is_plain)):
            data = getattr(measurements[index].obs, "data", ())
            is_torch = qml.math.get_interface(*data) == "torch"  # which takes no NumPy array
            state = (
                qml.math.asarray(kets, like="torch") if is_torch and not is_tensor(kets) else kets
            )
            result = measure(measurements[index], state, batched)
            outputs.insert(
                index,
                qml.math.reshape(result, (len(kets), *np.shape(result)[1:]))
                if batched
                else [result],
            )
    return outputs[0] if len(outputs) == 1 else tuple(outputs)


def _differentiable(
    reading: TapeReading, measurements: Sequence[Any], on_sweep: Callable[[], None]
) -> list[Any]:
    """Exact results that the values' framework can differentiate, compile and map."""
    circuit, _, values, by_row = reading
    tensors = list(filter(is_tensor, values))
    if not tensors:
        return TapeSimulation(circuit, values, by_row, measurements).exact()
    framework = qml.math.get_interface(*tensors)
    # Plain numbers that all rows share go around the framework, which might round them.
    is_passed = [flag or is_tensor(value) for value, flag in zip(values, by_row, strict=True)]
    constants = [None if flag else value for value, flag in zip(values, is_passed, strict=True)]

    def fill(items: Sequence[Any], others: Sequence[Any]) -> tuple[Any, ...]:
        remaining = iter(items)
        return tuple(
            next(remaining) if flag else x for x, flag in zip(others, is_passed, strict=True)
        )

    falses = [False] * len(values)

    def evaluate(arguments: Sequence[np.ndarray], flags: Sequence[bool]) -> Any:
        simulation = TapeSimulation(
            circuit, fill(arguments, constants), fill(flags, falses), measurements
        )

        def pull_back(cotangents: Sequence[np.ndarray], wanted: Sequence[bool]) -> list[Any]:
            on_sweep()
            return list(compress(simulation.pull_back(cotangents, fill(wanted, falses)), is_passed))

        return simulation.exact(), pull_back

    def in_framework(arguments: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
        return reference(
            circuit, measurements, framework, fill(arguments, constants), fill(flags, falses)
        )

    rows = [
        OutputRow(m.shape(None, circuit.n_wires), m.numeric_type is complex) for m in measurements
    ]
    function = RowFunction(evaluate, rows, (True,) * sum(is_passed), in_framework)
    return apply(
        framework, function, [*compress(values, is_passed)], [*compress(by_row, is_passed)]
    )
