"""Running tapes: those of one structure as one batch, and in the framework that they came in."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.devices.preprocess import validate_device_wires
from pennylane.devices.qubit import measure
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript

from pl_qnn._dynamo import not_compiled
from pl_qnn.autodiff import OutputRow, RowFunction, apply
from pl_qnn.circuits import is_tensor, structure_key
from pl_qnn.simulators._batch_device._in_jax import results_in_jax
from pl_qnn.simulators._batch_device._preprocess import NAME
from pl_qnn.simulators._batch_device._reference import reference
from pl_qnn.simulators._batch_device._results import TapeProgram, TapeSimulation, map_results
from pl_qnn.simulators._batch_device._tapes import TapeCircuit, read_tape

_MAX_ROWS_TO_MERGE = 16  # a larger batch runs as fast by itself, and keeps its shared angles
_TAKE_BATCHES = {
    *(kinds.ExpectationMP, kinds.VarianceMP, kinds.ProbabilityMP, kinds.SampleMP, kinds.CountsMP),
    *(kinds.StateMP, kinds.DensityMatrixMP, kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP),
}


class Options(NamedTuple):
    """What a device asks of a run."""

    single: bool  # the precision
    on_sweep: Callable[[], None] = lambda: None  # it is called for each adjoint sweep
    is_tracked: bool = False  # whether a compiled function must call it too


@not_compiled
@qml.QueuingManager.stop_recording()
def execute(
    tapes: Sequence[Any], wires: Any, rng: np.random.Generator, options: Options
) -> tuple[Any, ...]:
    """The tapes' results, nested as PennyLane expects them."""
    seen: dict[int, Any] = {}
    parsed_tapes = [read_tape(tape, seen) for tape in tapes]
    groups = defaultdict(list)
    for index, (tape, parsed) in enumerate(zip(tapes, parsed_tapes, strict=True)):
        groups[_batch_key(tape, parsed, seen) if len(tapes) > 1 else None].append(index)
    results = {}
    for indices in groups.values():
        first, size = parsed_tapes[indices[0]], parsed_tapes[indices[0]].n_rows
        if wires and not wires.toset().issuperset(first.places):
            validate_device_wires(tapes[indices[0]], wires, name=NAME)
        merged = _merge([parsed_tapes[index] for index in indices]) if len(indices) > 1 else first
        found = _run(merged, tapes[indices[0]], rng, options)
        for position, index in enumerate(indices):
            rows = position if size is None else slice(position * size, (position + 1) * size)
            is_whole = size is not None and len(indices) == 1
            results[index] = found if is_whole else map_results(itemgetter(rows), found)
    return tuple(results[index] for index in range(len(tapes)))


def _batch_key(tape: QuantumScript, parsed: TapeCircuit, seen: dict[int, Any]) -> Hashable:
    """Equal for tapes that one batch can serve."""
    is_small = parsed.values and (parsed.n_rows or 1) <= _MAX_ROWS_TO_MERGE
    if not (is_small and all(map(_is_plain, tape.measurements))):
        return object()
    for each in tape.measurements:
        if id(each) not in seen:
            seen[id(each)] = (structure_key(each.obs), each.hash) if each.mv is None else id(each)
    measured = [seen[id(each)] for each in tape.measurements]
    return parsed.circuit, parsed.n_rows, tape.shots, *measured


def _is_plain(measurement: MeasurementProcess) -> bool:
    """Whether it is one of PennyLane's measurements of a batch, and holds nothing to train."""
    data = () if measurement.obs is None else measurement.obs.data
    return type(measurement) in _TAKE_BATCHES and not any(map(is_tensor, data))


def _merge(parsed_tapes: Sequence[TapeCircuit]) -> TapeCircuit:
    """One batch with the rows of all. A value that they all have stays shared."""
    first, size = parsed_tapes[0], parsed_tapes[0].n_rows or 1
    values = []
    by_row: list[bool] = []
    columns = zip(*(each.values for each in parsed_tapes), strict=True)
    flags = zip(*(each.by_row for each in parsed_tapes), strict=True)
    for column, is_batch in zip(columns, flags, strict=True):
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
    parsed: TapeCircuit, tape: QuantumScript, rng: np.random.Generator, options: Options
) -> Any:
    """The tape's results for the parsed's values, each with a first axis that counts the rows."""
    circuit, places, values, by_row = parsed
    measurements = tape.measurements
    if any(label != place for label, place in places.items()):
        measurements = [each.map_wires(places) for each in measurements]
    if tape.shots:
        arrays = [np.asarray(value) for value in qml.math.unwrap(values)]
        return TapeSimulation(
            TapeProgram(circuit, by_row, (False,) * len(values), measurements, tape.shots),
            arrays,
            options.single,
        ).sampled(rng)
    plain = list(filter(_is_plain, measurements))
    if len(plain) == len(measurements):
        results = _differentiable(parsed, plain, options)
    else:
        *found, states = _differentiable(parsed, [*plain, qml.state()], options)
        results = [
            found.pop(0) if _is_plain(each) else _from_states(each, states, parsed)
            for each in measurements
        ]
    return results[0] if len(results) == 1 else tuple(results)


def _from_states(measurement: MeasurementProcess, states: Any, parsed: TapeCircuit) -> Any:
    """A result that the framework computes itself, so that it can train the observable."""
    data, axes = getattr(measurement.obs, "data", ()), (2,) * parsed.circuit.n_wires
    if not is_tensor(states) and qml.math.get_interface(*data) == "torch":
        states = qml.math.asarray(states, like="torch")
    if parsed.n_rows is None:
        return [measure(measurement, qml.math.reshape(states, axes))]
    result = measure(measurement, qml.math.reshape(states, (-1, *axes)), is_state_batched=True)
    return qml.math.reshape(result, (parsed.n_rows, *np.shape(result)[1:]))


def _differentiable(
    parsed: TapeCircuit, measurements: Sequence[Any], options: Options
) -> list[Any]:
    """Exact results that the values' framework can differentiate, compile and map."""
    circuit, _, values, by_row = parsed
    tensors = list(filter(is_tensor, values))
    if not tensors:
        untrained = TapeProgram(circuit, by_row, (False,) * len(values), measurements)
        return TapeSimulation(untrained, values, options.single).exact()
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

    @cache  # a compiled function comes back on every step
    def program(flags: tuple[bool, ...]) -> TapeProgram:
        trained = fill([not flag for flag in flags], falses)
        return TapeProgram(circuit, fill(flags, falses), trained, measurements)

    def evaluate(arguments: Sequence[np.ndarray], flags: tuple[bool, ...]) -> Any:
        simulation = TapeSimulation(program(flags), fill(arguments, constants), options.single)

        def pull_back(cotangents: Sequence[np.ndarray], wanted: Sequence[bool]) -> list[Any]:
            options.on_sweep()
            return list(compress(simulation.pull_back(cotangents, fill(wanted, falses)), is_passed))

        return simulation.exact(), pull_back

    def in_framework(arguments: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
        return reference(
            circuit, measurements, framework, fill(arguments, constants), fill(flags, falses)
        )

    def in_jax(arguments: Sequence[Any], flags: tuple[bool, ...]) -> list[Any]:
        return results_in_jax(program(flags), fill(arguments, constants), options.single)

    rows = [
        OutputRow(m.shape(None, circuit.n_wires), m.numeric_type is complex) for m in measurements
    ]
    compiled = None if options.is_tracked else in_jax
    function = RowFunction(evaluate, rows, (True,) * sum(is_passed), in_framework, in_jax=compiled)
    return apply(
        framework, function, [*compress(values, is_passed)], [*compress(by_row, is_passed)]
    )
