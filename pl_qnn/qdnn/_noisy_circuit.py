"""A layer's lowered circuit that holds its noise: simulated, sampled, or sent to a device."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.backends import Ends, NoisyPreparation, Runner, SettingMeasurement
from pl_qnn.circuits import Lowering, measurement_settings, rebind
from pl_qnn.noise import Noiseless, NoisePlacement
from pl_qnn.simulators import (
    MatrixPerRow,
    NoisyStep,
    PauliProgram,
    fixed_steps,
    read_expectations,
    read_probabilities,
    steps_of,
    to_matrices,
    to_paulis,
)
from pl_qnn.states import as_density
from pl_qnn.symbolic import Numbers


class Variant(NamedTuple):
    """The numbers of one run of all rows."""

    angles: Numbers
    kets: np.ndarray | None
    ideal_kets: bool = False  # whether they are prepared without noise in any case


class _Results(NamedTuple):
    steps: list[NoisyStep]
    outputs: tuple[Any, ...]


class NoisyReadout:
    """How a layer's observables are measured, in groups that share their readout noise."""

    @qml.QueuingManager.stop_recording()
    def __init__(self, observables: Sequence[Any], placement: NoisePlacement) -> None:
        self.measurements, before = [qml.expval(each) for each in observables], placement.n_matches
        self.groups = placement.on_measurements(self.measurements)
        self.matched = placement.n_matches > before

    @cached_property
    def readings(self) -> list[tuple[list[int], SettingMeasurement]]:
        """The circuits that a device takes with shots, each with the observables that it serves."""
        return [
            (positions, SettingMeasurement(setting, noise, shots=None))
            for positions, noise in self.groups
            for setting in measurement_settings([self.measurements[i].obs for i in positions])
        ]

    @cached_property
    def exact(self) -> list[_Results]:
        """For each group, the steps that give its expectations."""
        reads = [read_expectations([self.measurements[i].obs for i in g]) for g, _ in self.groups]
        pairs = zip(self.groups, reads, strict=True)
        return [_Results([*fixed_steps(noise), read], read.wires[:1]) for (_, noise), read in pairs]

    @cached_property
    def sampled(self) -> list[_Results]:
        """For each reading, the steps that give its probabilities."""
        return [
            _Results(fixed_steps([*r.noise, *r.rotations]) + read_probabilities(r.wires), r.wires)
            for _, r in self.readings
        ]


class NoisyLayerCircuit:
    """If ``preparation`` is given, the first ket comes from the noisy gates of ``first``."""

    def __init__(
        self,
        lowering: Lowering,
        readout: NoisyReadout,
        preparation: NoisyPreparation | None,
        first: Any,
    ) -> None:
        self._lowering, self._readout, self._first = lowering, readout, first
        self.preparation = preparation
        self._programs: dict[Hashable, PauliProgram] = {}

    def vjp(self, variant: Variant) -> tuple[np.ndarray, Callable[..., tuple[Numbers, Any]]]:
        """The exact expectations, and a backward sweep to the angles and to ideal kets."""
        groups = [positions for positions, _ in self._readout.groups]
        runs = [self._run(ending, variant) for ending in self._readout.exact]
        expectations = np.empty((len(variant.angles.by_row), len(self._readout.measurements)))
        for positions, (results, _) in zip(groups, runs, strict=True):
            expectations[:, positions] = results

        def sweep(cotangent: np.ndarray, by_row: bool, by_kets: bool) -> tuple[Numbers, Any]:
            parts = [
                back(cotangent[:, positions], by_row, by_kets)
                for positions, (_, back) in zip(groups, runs, strict=True)
            ]
            sums: list[Any] = [
                None if each[0] is None else sum(each) for each in zip(*parts, strict=True)
            ]
            return Numbers(*sums[:2]), sums[2]

        return expectations, sweep

    def simulate(
        self, runner: Runner, variants: Iterable[Variant], shape: tuple[int, int]
    ) -> Iterator[np.ndarray]:
        """Each variant's expectations from our simulator. ``shape`` counts variants and rows."""
        shots, readout = runner.shots, self._readout
        if shots is None:
            yield from (self.vjp(variant)[0] for variant in variants)
            return
        runner.charge(prod(shape) * len(readout.readings) * shots)
        for variant in variants:
            estimates = np.zeros((len(variant.angles.by_row), len(readout.measurements)))
            for ending, (positions, reading) in zip(readout.sampled, readout.readings, strict=True):
                chances = self._run(ending, variant)[0].clip(0, None)
                counts = runner.rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
                estimates[:, positions] += reading.estimate(counts / shots)
            yield estimates

    def send(
        self, runner: Runner, variants: Iterable[Variant], shape: tuple[int, int]
    ) -> Iterator[np.ndarray]:
        """The same from a device. The runner adds the noise of preparation and readout."""
        if runner.shots:  # all of them, or none
            runner.require_shots(prod(shape) * len(self._readout.readings) * runner.shots)
        results = runner.stream(tape for each in variants for tape in self._tapes(each, runner))
        for _ in range(shape[0]):
            yield np.array([next(results) for _ in range(shape[1])]).reshape(shape[1], -1)

    def _tapes(self, variant: Variant, runner: Runner) -> Iterator[Any]:
        circuit, (sample, shared) = self._lowering.circuit, variant.angles
        for row, own in enumerate(sample):
            with qml.QueuingManager.stop_recording():
                gates = [
                    g.bind(circuit.values(i, own, shared)) for i, g in enumerate(circuit.gates)
                ]
                first = []
                if variant.kets is not None and self.preparation and not variant.ideal_kets:
                    first.append(rebind(self._first, [variant.kets[row]]))
                elif variant.kets is not None:
                    gates.insert(0, qml.StatePrep(variant.kets[row], self._lowering.ket_wires))
                operations = [*first, Noiseless(gates)]
            yield qml.tape.QuantumScript(operations, self._readout.measurements, shots=runner.shots)

    def _run(self, ending: _Results, variant: Variant) -> tuple[np.ndarray, Callable[..., Any]]:
        kets, wires = variant.kets, self._lowering.ket_wires
        start: list[MatrixPerRow] = []
        matrices: Callable[[Ends, slice], np.ndarray]
        if kets is not None:
            step, matrices = MatrixPerRow(wires), _IdealKets(kets, wires).matrices
            if self.preparation and not variant.ideal_kets:
                step, matrices = self.preparation.step(kets)
            start.append(step)
        key = id(ending), *start
        if key not in self._programs:
            self._programs[key] = PauliProgram(
                [*start, *self._steps, *ending.steps], ending.outputs
            )
        program = self._programs[key]
        results, back = program.vjp(
            *variant.angles, [partial(matrices, ends) for ends in program.supplied]
        )

        def pull_back(cotangent: np.ndarray, by_row: bool, by_kets: bool) -> tuple[Any, ...]:
            found, d_kets = back(cotangent, by_row, by_kets), None
            if by_kets and kets is not None:
                d_kets = _IdealKets(kets, wires).gradient(program.supplied[0], found.supplied[0])
            return found.by_row, found.shared, d_kets

        return results, pull_back

    @cached_property
    def _steps(self) -> list[NoisyStep]:
        return steps_of(self._lowering.circuit)


class _IdealKets(NamedTuple):
    """Kets on some wires, as a supplied step. Only some of the wires may be needed after it."""

    kets: np.ndarray
    wires: tuple[Any, ...]

    def matrices(self, ends: Ends, rows: slice) -> np.ndarray:
        kets = self.kets[rows] + 0j
        parts = chunks(len(kets), 4 * COMPLEX_BYTES * kets.shape[1] ** 2)
        kept = self._kept(ends)
        return np.concatenate([to_paulis(as_density(kets[part]))[:, None, kept] for part in parts])

    def gradient(self, ends: Ends, d_matrices: np.ndarray) -> np.ndarray:
        """The cost is ``<ket|C|ket>``, so its gradient is ``2 C |ket>``."""
        size, parts = self.kets.shape[1], []
        for rows in chunks(len(self.kets), 4 * COMPLEX_BYTES * size**2):
            vectors = np.zeros((rows.stop - rows.start, size**2))
            vectors[:, self._kept(ends)] = d_matrices[rows, 0]
            parts.append(2 * size * np.einsum("nij,nj->ni", to_matrices(vectors), self.kets[rows]))
        return np.concatenate(parts)

    def _kept(self, ends: Ends) -> np.ndarray:
        places = np.arange(4 ** len(self.wires)).reshape((4,) * len(self.wires))
        return np.ravel(places[tuple(slice(None) if w in ends[1] else 0 for w in self.wires)])
