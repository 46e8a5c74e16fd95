"""Measurements of a circuit on a batch, in NumPy and in chunks, with their pull-back.

Exact expectation values come from a simulator. Any other measurement is PennyLane's own function
of the final kets, and autograd pulls its cotangent back to them.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial, reduce
from itertools import chain, compress
from math import prod
from typing import Any, NamedTuple

import numpy as np
from autograd import make_vjp
from pennylane.devices.qubit import measure, measure_final_state
from pennylane.measurements import (
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    SampleMP,
    Shots,
    StateMP,
)
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_qnn._errors import on_rows
from pl_qnn._memory import COMPLEX_BYTES, fits_in_memory, require_memory
from pl_qnn.circuits import Circuit, Gate, Parameter, recent_circuits, structure_key
from pl_qnn.simulators._choice import cheapest, simulators
from pl_qnn.simulators._executor import Demand, Outcome, Simulator
from pl_qnn.simulators._statevector import bytes_per_thread
from pl_qnn.symbolic import Numbers


class Placement(NamedTuple):
    """A simulator, the measurements on the wires of the kets that it gives, and their number."""

    simulator: Simulator
    measurements: Sequence[MeasurementProcess]
    n_wires: int


class TapeProgram:
    """A tape's circuit and measurements, as a circuit for the simulators.

    For each open parameter, ``by_row`` says whether it is a batch, and ``trained`` whether its
    gradient may be asked for.
    """

    def __init__(
        self,
        circuit: Circuit,
        by_row: tuple[bool, ...],
        trained: tuple[bool, ...],
        measurements: Sequence[MeasurementProcess],
        shots: Shots | None = None,
    ) -> None:
        self.by_row, self.measurements, self.shots = by_row, measurements, shots
        # Shots come from the final kets, unless there is no room for those.
        is_wide = not fits_in_memory(bytes_per_thread(circuit.n_wires)) if shots else False
        from_kets = bool(shots) and not (is_wide and all(map(_is_native, measurements)))
        self.native = [i for i, m in enumerate(measurements) if not from_kets and _is_native(m)]
        self.others = [i for i in range(len(measurements)) if i not in self.native]
        readout = [measurements[index] for index in self.native]
        if self.others:
            readout.append(StateMP(_wires_read([measurements[index] for index in self.others])))

        def make() -> Circuit:
            flags = iter(zip(by_row, trained, strict=True))
            gates = [
                Gate(op, tuple(p and Parameter(p.shape, p.is_complex, *next(flags)) for p in own))
                for op, own in circuit.gates
            ]
            return Circuit(gates, circuit.n_wires, deepcopy(readout))

        key = circuit, by_row, trained, structure_key(readout)
        self.circuit = recent_circuits.get(key, make)
        self.numbers_per_row = sum(
            prod(measurement.shape(count, circuit.n_wires))
            for measurement in measurements
            for count in shots or [None]
            if isinstance(measurement, ProbabilityMP | SampleMP | StateMP)
        )

    def count_rows(self, values: Sequence[Any]) -> int:
        """The size of the values' batch. There is one row if no value has any."""
        return next(map(len, compress(values, self.by_row)), 1)

    def place(self, n_rows: int, single: bool) -> Placement:
        """Choose the simulator for a batch, or refuse it if it does not fit in memory."""
        if size := n_rows * self.numbers_per_row:  # real ones are held twice for a moment
            advice = "Measure fewer wires, or use a smaller batch."
            require_memory(COMPLEX_BYTES * size, f"Results of {size:,} numbers", advice)
        circuit = self.circuit
        simulator = cheapest(simulators(single), circuit, Demand(n_rows, sampled=bool(self.shots)))
        if not self.others or (wires := simulator.state_wires(circuit)) == range(circuit.n_wires):
            return Placement(simulator, self.measurements, circuit.n_wires)
        places = {wire: place for place, wire in enumerate(wires)}
        return Placement(simulator, [m.map_wires(places) for m in self.measurements], len(wires))


class TapeSimulation:
    """A program with values for its open parameters.

    Every result has a first axis that counts the rows, and there is one row if no value has any.
    """

    def __init__(self, program: TapeProgram, values: Sequence[np.ndarray], single: bool) -> None:
        self._program, self._circuit = program, program.circuit
        self._n_rows = program.count_rows(values)
        self._simulator, self._measurements, self._n_wires = program.place(self._n_rows, single)
        self._numbers = self._circuit.numbers(values, self._n_rows)
        self._last: tuple[slice, Outcome] | None = None

    def exact(self) -> list[np.ndarray]:
        """The result of each measurement."""
        program, parts = self._program, []
        for _, outcome in self._chunks():
            results = dict(zip(program.native, outcome.results.T, strict=False))
            for index in program.others:
                each, kets = self._measurements[index], self._kets(outcome)
                shape = len(kets), *each.shape(None, self._n_wires)
                results[index] = np.reshape(measure(each, kets, True), shape)
            parts.append(tuple(results[index] for index in sorted(results)))
        return list(_join(parts))

    def sampled(self, rng: np.random.Generator) -> Any:
        """The results from shots, nested as PennyLane expects them."""
        if not self._program.others:
            return self._estimated(rng)
        tape, parts = QuantumScript([], self._measurements, self._program.shots), []
        for _, outcome in self._chunks():
            kets = self._kets(outcome)
            if len(kets) > 1:
                parts.append(measure_final_state(tape, kets, True, rng=rng))
            else:  # PennyLane would drop the axis of a batch of one
                results = measure_final_state(tape, kets[0], False, rng=rng)
                parts.append(map_results(_with_axis, results))
        return _join(parts)

    def pull_back(self, cotangents: Sequence[np.ndarray], wanted: Sequence[bool]) -> list[Any]:
        """The wanted values' gradients, given those of :meth:`exact`, as ``dL/dRe + i dL/dIm``."""
        program, slots = self._program, list(chain(*self._circuit.slots))
        with_rows = any(parameter.by_row for parameter, _ in compress(slots, wanted))
        of_native = np.reshape([cotangents[i] for i in program.native], (-1, self._n_rows)).T
        parts = []
        for rows, outcome in self._chunks():
            seed = of_native[rows]
            if program.others:
                d_kets = self._ket_gradient(self._kets(outcome), [c[rows] for c in cotangents])
                seed = np.hstack([seed, d_kets.view(float)])
            parts.append(outcome.pull_back(seed, with_rows))
        d_by_row = np.concatenate([part.by_row for part in parts]) if with_rows else None
        found = Numbers(d_by_row, reduce(np.add, [part.shared for part in parts]))
        return [
            parameter.value(found.of(parameter.by_row)[..., slot]) if flag else None
            for (parameter, slot), flag in zip(slots, wanted, strict=True)
        ]

    def _estimated(self, rng: np.random.Generator) -> Any:
        """Expectations from shots, as the simulator itself estimates them."""
        shots, results = Shots(self._program.shots), []
        for count in shots:
            columns = self._simulator.estimate(self._circuit, self._numbers, count, rng).T
            results.append(tuple(columns) if len(columns) > 1 else columns[0])
        return tuple(results) if shots.has_partitioned_shots else results[0]

    def _chunks(self) -> Iterator[tuple[slice, Outcome]]:
        """Each chunk with its outcome. The last is kept, since often it is the only one."""
        by_row, shared = self._numbers
        for rows in self._simulator.chunks(self._circuit, self._n_rows, bool(self._program.shots)):
            if self._last is None or self._last[0] != rows:
                numbers = Numbers(by_row[rows], shared)
                self._last = rows, on_rows(rows, self._simulator.simulate, self._circuit, numbers)
            yield self._last

    def _kets(self, outcome: Outcome) -> np.ndarray:
        """The final kets, with an axis for each wire, as PennyLane has them."""
        kets = np.ascontiguousarray(outcome.results[:, len(self._program.native) :]).view(complex)
        return kets.reshape((-1,) + (2,) * self._n_wires)

    def _ket_gradient(self, kets: np.ndarray, cotangents: Sequence[np.ndarray]) -> np.ndarray:
        """The gradient by the final kets, from those by the results that follow from them."""
        flat = kets.reshape(len(kets), -1)
        d_kets = np.zeros_like(flat)
        for index in self._program.others:
            each, cotangent = self._measurements[index], cotangents[index]
            if each.obs is not None and each.obs.name == "SparseHamiltonian":
                matrix = each.obs.sparse_matrix(range(self._n_wires))
                d_kets += 2 * cotangent[:, None] * (matrix @ flat.T).T
            else:  # autograd's complex gradients are the conjugates of ours
                pull_back, result = make_vjp(partial(measure, each, is_state_batched=True))(kets)
                d_kets += (
                    pull_back(cotangent.conj().reshape(np.shape(result))).conj().reshape(flat.shape)
                )
        return d_kets


def map_results(function: Callable[..., Any], *results: Any) -> Any:
    """Apply a function to each measurement's part of results that are nested alike."""
    if isinstance(results[0], tuple):
        return tuple(map_results(function, *parts) for parts in zip(*results, strict=True))
    return function(*results)


def _is_native(measurement: MeasurementProcess) -> bool:
    is_dense = measurement.obs is not None and measurement.obs.name != "SparseHamiltonian"
    return is_dense and type(measurement) is ExpectationMP


def _wires_read(measurements: Sequence[MeasurementProcess]) -> Wires | None:
    """The wires on whose reduced state the results depend, or ``None`` if they need the ket."""
    if any(type(each) is StateMP or not each.wires or each.mv is not None for each in measurements):
        return None
    return Wires.all_wires([each.wires for each in measurements])


def _with_axis(result: Any) -> Any:
    return [result] if isinstance(result, dict) else np.asarray(result)[None]


def _join(parts: Sequence[Any]) -> Any:
    """The results of the chunks, as those of one batch. Counts come in lists."""

    def join(*pieces: Any) -> Any:
        if isinstance(pieces[0], list):
            return [counts for piece in pieces for counts in piece]
        return np.concatenate(pieces)

    return parts[0] if len(parts) == 1 else map_results(join, *parts)
