"""Measurements of a circuit on a batch, in NumPy and in chunks, with their pull-back.

Exact expectation values come from the kernels. Any other measurement is PennyLane's own function
of the final kets, and autograd pulls its cotangent back to them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from math import prod
from typing import Any

import numpy as np
from autograd import make_vjp
from pennylane.devices.qubit import measure, measure_final_state
from pennylane.measurements import ExpectationMP, ProbabilityMP, SampleMP, StateMP
from pennylane.tape import QuantumScript

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits import Circuit, expand, lower, recent_circuits, structure_key
from pl_qnn.simulators._batch_device._tapes import with_rows
from pl_qnn.simulators._statevector import (
    BatchInputs,
    BatchSimulator,
    Evolved,
    Gradient,
    from_blocks,
    to_blocks,
)
from pl_qnn.symbolic import Numbers

_KETS_TO_MEASURE = 4  # copies that PennyLane's measurements make, roughly


class TapeProgram:
    """A circuit and measurements on its wires, ready for the kernels."""

    def __init__(
        self,
        circuit: Circuit,
        by_row: tuple[bool, ...],
        measurements: Sequence[Any],
        shots: Any = None,
    ) -> None:
        self.circuit = circuit = with_rows(circuit, by_row)
        self.by_row, self.measurements, self.shots = by_row, measurements, shots
        self.native = [i for i, each in enumerate(measurements) if not shots and _is_native(each)]
        self.others = [i for i in range(len(measurements)) if i not in self.native]
        self.lowering = lowering = lower(circuit, phases=True)
        observables = [measurements[index].obs for index in self.native]

        def make(_: Circuit) -> BatchSimulator:
            terms, sizes = expand(observables), (len(observables), circuit.n_wires)
            return BatchSimulator(lowering.operations, lowering.roles, terms, *sizes)

        measured = partial(Circuit, circuit.gates, circuit.n_wires, observables)
        key = circuit, structure_key(observables)
        self.simulator = recent_circuits.get(key, measured).derived("simulator", make)
        self.numbers_per_row = sum(
            prod(measurement.shape(count, circuit.n_wires))
            for measurement in measurements
            for count in shots or [None]
            if isinstance(measurement, ProbabilityMP | SampleMP | StateMP)
        )


class TapeSimulation:
    """A program with values for its open parameters.

    Every result has a first axis that counts the rows, and there is one row if no value has any.
    """

    def __init__(self, program: TapeProgram, values: Sequence[np.ndarray]) -> None:
        self._circuit, self._lowering = program.circuit, program.lowering
        self._measurements, self._shots = program.measurements, program.shots
        self._simulator, self._native, self._others = (
            program.simulator,
            program.native,
            program.others,
        )
        self._n_rows = next(map(len, compress(values, program.by_row)), 1)
        if size := self._n_rows * program.numbers_per_row:  # real ones are held twice for a moment
            advice = "Measure fewer wires, or use a smaller batch."
            require_memory(COMPLEX_BYTES * size, f"Results of {size:,} numbers", advice)
        self._numbers = numbers = self._circuit.numbers(values, self._n_rows)
        self._angles, self._kets = self._lowering.angles(numbers), self._lowering.kets(numbers)
        self._last: tuple[slice, BatchInputs, Evolved] | None = None

    def exact(self) -> list[np.ndarray]:
        """The result of each measurement."""
        parts = []
        for _, inputs, evolved in self._chunks(_KETS_TO_MEASURE):
            results = dict(zip(self._native, evolved.expectations.T, strict=True))
            if self._others:
                kets = self._final_kets(inputs, evolved)
                for index in self._others:
                    each = self._measurements[index]
                    shape = len(kets), *each.shape(None, self._circuit.n_wires)
                    results[index] = np.reshape(measure(each, kets, True), shape)
            parts.append(tuple(results[index] for index in sorted(results)))
        return list(_join(parts))

    def sampled(self, rng: np.random.Generator) -> Any:
        """The results from shots, nested as PennyLane expects them."""
        tape, parts = QuantumScript([], self._measurements, self._shots), []
        for _, inputs, evolved in self._chunks(_KETS_TO_MEASURE):
            kets = self._final_kets(inputs, evolved)
            if len(kets) > 1:
                parts.append(measure_final_state(tape, kets, True, rng=rng))
            else:  # PennyLane would drop the axis of a batch of one
                parts.append(
                    map_results(_with_axis, measure_final_state(tape, kets[0], False, rng=rng))
                )
        return _join(parts)

    def pull_back(self, cotangents: Sequence[np.ndarray], wanted: Sequence[bool]) -> list[Any]:
        """The wanted values' gradients, given those of :meth:`exact`, as ``dL/dRe + i dL/dIm``."""
        simulator, lowering = self._simulator, self._lowering
        slots = [slot for slots in self._circuit.slots for slot in slots]
        asked = [slot for slot, flag in zip(slots, wanted, strict=True) if flag]
        with_rows = any(parameter.by_row for parameter, _ in asked)
        with_ket = any(slot in asked for slot in self._circuit.kets) and self._kets is not None
        with_angles = with_rows or lowering.trains_rows
        first_step = 0 if with_angles or with_ket else simulator.first_shared_step
        weights = np.reshape([cotangents[index] for index in self._native], (-1, self._n_rows)).T
        total, d_kets = Gradient(self._n_rows, simulator, with_angles), []
        for rows, inputs, evolved in self._chunks(2 * _KETS_TO_MEASURE):
            bras, d_phase = np.zeros_like(evolved.kets) if with_ket else None, np.zeros(1)
            if self._others:
                bras, d_phase = self._seed(inputs, evolved, [each[rows] for each in cotangents])
            gradients = simulator.backward(evolved, weights[rows], first_step, bras)
            total.add(
                rows, gradients + d_phase * simulator.gates.phases if self._others else gradients
            )
            if with_ket and bras is not None:
                d_initial = simulator.initial_cotangent(bras, rows.stop - rows.start)
                d_kets.append(d_initial[:, lowering.ket_positions])
        d_angles = Numbers(total.d_by_row, total.d_shared)
        found = lowering.pull_back(
            self._numbers, d_angles, _join(d_kets) if d_kets else None, with_rows
        )
        return [
            parameter.value(found[not parameter.by_row][..., slot]) if flag else None
            for (parameter, slot), flag in zip(slots, wanted, strict=True)
        ]

    def _chunks(self, extra_kets: int) -> Iterator[tuple[slice, BatchInputs, Evolved]]:
        """Each chunk after the forward sweep. The last is kept, since often it is the only one."""
        # Which shots a seed gives depends on the chunks, so those must not depend on the threads.
        extra_kets *= bool(self._others)
        for rows in self._simulator.chunks(self._n_rows, 0, extra_kets, threaded=not self._shots):
            last = self._last
            if last is None or last[0] != rows:
                kets = (
                    self._kets if self._kets is None or len(self._kets) == 1 else self._kets[rows]
                )
                sample, shared = self._angles
                inputs = BatchInputs(sample[rows], shared, self._lowering.initial(kets))
                last = self._last = rows, inputs, self._simulator.forward(inputs)
            yield last

    def _final_kets(self, inputs: BatchInputs, evolved: Evolved) -> np.ndarray:
        """With an axis for each wire, as PennyLane has them."""
        kets = from_blocks(evolved.kets, len(evolved.expectations))
        kets = kets * self._simulator.phase_factors(inputs)
        return kets.reshape((-1,) + (2,) * self._circuit.n_wires)

    def _seed(
        self, inputs: BatchInputs, evolved: Evolved, cotangents: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bras that start the adjoint sweep, and the derivative ``(n, 1)`` by the phase."""
        kets = self._final_kets(inputs, evolved)
        flat = kets.reshape(len(kets), -1)
        d_kets = np.zeros_like(flat)  # the loss changes by Re sum(d_kets * change of kets)
        for index in self._others:
            each, cotangent = self._measurements[index], cotangents[index].conj()
            if each.obs is not None and each.obs.name == "SparseHamiltonian":
                matrix = each.obs.sparse_matrix(range(self._circuit.n_wires))
                d_kets += 2 * cotangent[:, None] * (matrix @ flat.T).T.conj()
            else:
                pull_back, result = make_vjp(partial(measure, each, is_state_batched=True))(kets)
                d_kets += pull_back(cotangent.reshape(np.shape(result))).reshape(flat.shape)
        bras = to_blocks((d_kets * self._simulator.phase_factors(inputs)).conj() / 2)
        return bras, -(d_kets * flat).imag.sum(axis=1, keepdims=True)


def map_results(function: Callable[..., Any], *results: Any) -> Any:
    """Apply a function to each measurement's part of results that are nested alike."""
    if isinstance(results[0], tuple):
        return tuple(map_results(function, *parts) for parts in zip(*results, strict=True))
    return function(*results)


def _is_native(measurement: Any) -> bool:
    is_dense = measurement.obs is not None and measurement.obs.name != "SparseHamiltonian"
    return is_dense and type(measurement) is ExpectationMP


def _with_axis(result: Any) -> Any:
    return [result] if isinstance(result, dict) else np.asarray(result)[None]


def _join(parts: Sequence[Any]) -> Any:
    """The results of the chunks, as those of one batch. Counts come in lists."""

    def join(*pieces: Any) -> Any:
        if isinstance(pieces[0], list):
            return [counts for piece in pieces for counts in piece]
        return np.concatenate(pieces)

    return parts[0] if len(parts) == 1 else map_results(join, *parts)
