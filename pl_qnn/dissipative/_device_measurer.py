"""Measuring a network by sending its circuits to a device."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, product, tee
from math import prod
from typing import Any, NamedTuple

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.dissipative._exact import NetworkSimulator
from pl_qnn.dissipative._layout import WireLayout, list_paths
from pl_qnn.dissipative._measurer import Measurer, Reading, Requests
from pl_qnn.dissipative._readout import Readout, ReadoutCircuit
from pl_qnn.states import factor, spectrum
from pl_qnn.training import Arrays

_KEPT_SAMPLES = 1000  # up to this many samples' gates are kept from one request to the next


class _Part(NamedTuple):
    """One circuit of the mixture that a sample's reading is."""

    weight: float
    even_weight: float  # its weight if all the sample's eigenvectors had the same
    circuit: ReadoutCircuit
    bound: dict[int, list[Any]]


class DeviceMeasurer(Measurer):
    """Real circuits. Paths and eigenvectors make each sample a mixture, which shares its shots."""

    def __init__(self, simulator: NetworkSimulator, runner: Runner) -> None:
        super().__init__(simulator, runner)
        runner.require_levels(simulator.architecture.levels)
        self._paths = list_paths(simulator.architecture)
        self._circuits: dict[Any, tuple[bool, list[tuple[float, ReadoutCircuit]]]] = {}

    def read(self, readings: Sequence[Reading], parameters: Arrays) -> Arrays:
        for reading in readings:  # what does not fit is refused before anything is sent
            self._circuits_for(reading)
        return super().read(readings, parameters)

    def _stream(self, requests: Requests) -> Iterator[np.ndarray]:
        kept: dict[tuple[Reading, int], list[_Part]] = {}

        def mixture(reading: Reading, row: int) -> list[_Part]:
            parts = kept.get((reading, row))
            if parts is None:
                purify, circuits = self._circuits_for(reading)
                parts = _mixture(circuits, [states[row] for states in roles_of(reading)], purify)
            if row < _KEPT_SAMPLES:
                kept[reading, row] = parts
            return parts

        jobs, sent = tee(
            (number, row, weight, circuit, circuit.tape(bound, parameters, second, shots))
            for number, (reading, parameters, second) in enumerate(requests)
            for row in range(len(reading.inputs))
            for (*_, circuit, bound), weight, shots in self._share_shots(mixture(reading, row))
        )
        results = zip(jobs, self.runner.stream(job[-1] for job in sent), strict=True)
        for _, of_one_request in groupby(results, key=lambda pair: pair[0][0]):
            rows: dict[int, Any] = {}
            for (_, row, weight, circuit, _), result in of_one_request:
                rows[row] = rows.get(row, 0.0) + weight * circuit.read(result)
            yield np.array(list(rows.values()))

    def _share_shots(self, parts: list[_Part]) -> Iterable[tuple[_Part, float, int | None]]:
        """The circuits to run, with weights that keep the estimate unbiased, and their shots."""
        shots = self.runner.shots
        if shots is None or len(parts) == 1:
            return [(part, part.weight, shots) for part in parts]
        weights = np.array([part.weight for part in parts])
        if shots < len(parts):  # too few for all, so each shot draws its circuit
            drawn = self.runner.rng.choice(len(parts), shots, p=weights / weights.sum())
            return [(parts[index], 1 / shots, 1) for index in drawn]
        # A provider's job takes one number of shots, so eigenvalues must not decide that number.
        shares = [p.even_weight if self.runner.traits.pays_per_job else p.weight for p in parts]
        edges = np.rint(np.cumsum(shares) / sum(shares) * (shots - len(parts))).astype(int)
        return zip(parts, weights, (1 + np.diff(edges, prepend=0)).tolist(), strict=True)

    def _circuits_for(self, reading: Reading) -> tuple[bool, list[tuple[float, ReadoutCircuit]]]:
        """Whether mixed states are purified, and a weighted circuit for each path."""
        readout, mixed = reading.readout, tuple(states.ndim == 3 for states in roles_of(reading))
        if (readout, mixed) not in self._circuits:
            choice = self.runner.backend.mixed_states
            purify = choice != "mixture"
            circuits = self._lay_out(readout, [purify and each for each in mixed])
            if choice == "auto" and not self.runner.has_wires(_width(circuits)):
                purify, circuits = False, self._lay_out(readout, [False, False])
            self.runner.require_wires(_width(circuits))
            self._circuits[readout, mixed] = purify, circuits
        return self._circuits[readout, mixed]

    def _lay_out(
        self, readout: Readout, purified: list[bool]
    ) -> list[tuple[float, ReadoutCircuit]]:
        architecture, perceptrons = self._simulator.architecture, self._simulator.perceptrons
        circuits, noisy = [], self.runner.noise is not None
        for copies in product(self._paths, repeat=2 if readout == "two copies" else 1):
            weights, chosen = zip(*copies, strict=True)
            layout = WireLayout(architecture, perceptrons, self.runner.reset, noisy)
            circuit = ReadoutCircuit(layout, chosen, readout, architecture.widths, purified)
            circuits.append((prod(weights), circuit))
        return circuits


def roles_of(reading: Reading) -> list[np.ndarray]:
    """The batches of states that a circuit needs gates for."""
    if reading.readout in ("probabilities", "state"):
        return [reading.inputs]
    return [reading.inputs, reading.inputs if reading.readout == "two copies" else reading.targets]


def _width(circuits: list[tuple[float, ReadoutCircuit]]) -> int:
    return max(circuit.n_wires for _, circuit in circuits)


def _mixture(
    circuits: list[tuple[float, ReadoutCircuit]], states: Sequence[np.ndarray], purify: bool
) -> list[_Part]:
    parts = []
    choices = list(product(*(weighted_kets(state, purify) for state in states)))
    for choice in choices:
        weights, kets = zip(*choice, strict=True)
        parts += [
            _Part(w * prod(weights), w / len(choices), circuit, circuit.bind(kets))
            for w, circuit in circuits
        ]
    return parts


def weighted_kets(state: np.ndarray, purify: bool) -> list[tuple[float, np.ndarray]]:
    """Weighted kets that stand for a state."""
    if state.ndim == 1:
        return [(1.0, state)]
    if purify:
        return [(1.0, factor(state[None]).ravel())]
    (values,), (vectors,) = spectrum(state[None])
    return [(value, vector) for value, vector in zip(values, vectors.T, strict=True) if value]
