"""Measuring a network for many sets of parameters: on a device, or by sampling the fast route."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, product, tee
from math import prod
from typing import Any, NamedTuple

import numpy as np

from pl_qnn.backends._method import choose_method
from pl_qnn.backends._runner import Runner
from pl_qnn.dissipative._circuits import Circuit, Readout
from pl_qnn.dissipative._layout import Layout, routes
from pl_qnn.dissipative._simulation import Simulator, diagonals
from pl_qnn.states._algebra import as_density, factor, overlap, spectrum
from pl_qnn.training._objective import Arrays

_KEPT_SAMPLES = 1000  # up to this many samples' gates are kept from one parameter set to the next


class Meter(ABC):
    """Reads one array, with a row for each input, from each set of parameters."""

    def __init__(self, simulator: Simulator, runner: Runner) -> None:
        self._simulator, self.runner = simulator, runner

    @staticmethod
    def on(simulator: Simulator, runner: Runner) -> "Meter":
        """The meter for this runner."""
        is_simulated = choose_method(runner, unitary=False).is_simulated
        return (SimulatedMeter if is_simulated else CircuitMeter)(simulator, runner)

    def overlap_readout(self, targets: np.ndarray) -> Readout:
        """How ``tr(output target)`` is measured. A mixed state's preparation cannot be undone."""
        return (
            "undo" if targets.ndim == 2 and self.runner.backend.overlap == "undo" else "swap-test"
        )

    def require_exact(self, what: str) -> None:
        """Refuse what needs the whole output state when there are only shots."""
        if self.runner.shots is not None:
            raise ValueError(
                f"{what} needs the output density matrix, which shots and hardware do not give. "
                "They give probabilities, the fidelity with pure targets (kets), and training with "
                "loss='hilbert_schmidt' on any targets."
            )

    @abstractmethod
    def prepare(self, readout: Readout, inputs: np.ndarray, targets: Any = None) -> None:
        """Refuse, before anything is sent, a reading that cannot be made."""

    @abstractmethod
    def read(
        self,
        readout: Readout,
        sets: Iterable[Arrays],
        inputs: np.ndarray,
        targets: Any = None,
        second: Arrays | None = None,
    ) -> Iterator[np.ndarray]:
        """Probabilities, states, ``tr(output target)``, or ``tr(output second's output)``."""

    def read_one(
        self, readout: Readout, parameters: Arrays, inputs: np.ndarray, targets: Any = None
    ) -> np.ndarray:
        """The reading for one set of parameters, which serves both copies."""
        self.runner.require_shots(len(inputs) * (self.runner.shots or 0))
        (reading,) = self.read(readout, [parameters], inputs, targets, parameters)
        return reading


class SimulatedMeter(Meter):
    """Exact values from the fast route, with the sampling noise of one circuit each."""

    def prepare(self, readout: Readout, inputs: np.ndarray, targets: Any = None) -> None:
        self._simulator.require_memory(inputs.ndim == 2)

    def read(
        self,
        readout: Readout,
        sets: Iterable[Arrays],
        inputs: np.ndarray,
        targets: Any = None,
        second: Arrays | None = None,
    ) -> Iterator[np.ndarray]:
        if readout == "two copies" and second is not None:
            targets = self._simulator.read(second, inputs)

        def reading(outputs: np.ndarray, chunk: slice) -> np.ndarray:
            if readout == "state":
                return outputs
            if readout == "probabilities":
                return self._sample(diagonals(outputs))
            overlaps = overlap(outputs, as_density(targets[chunk]))
            zero = (overlaps if readout == "undo" else (1 + overlaps) / 2).clip(0, 1)
            zero = self._sample(np.stack([zero, 1 - zero], axis=1))[:, 0]
            return zero if readout == "undo" else 2 * zero - 1

        for parameters in sets:
            self.runner.charge(len(inputs) * (self.runner.shots or 0))
            yield self._simulator.read(parameters, inputs, reading)

    def _sample(self, probabilities: np.ndarray) -> np.ndarray:
        shots = self.runner.shots
        if shots is None:
            return probabilities
        normalised = probabilities / probabilities.sum(axis=1, keepdims=True)
        return self.runner.rng.multinomial(shots, normalised) / shots


class _Part(NamedTuple):
    """One circuit of the mixture that a sample's reading is."""

    weight: float
    circuit: Circuit
    bound: dict[int, list[Any]]


class CircuitMeter(Meter):
    """Real circuits. Paths and eigenvectors make each sample a mixture, which shares its shots."""

    def __init__(self, simulator: Simulator, runner: Runner) -> None:
        super().__init__(simulator, runner)
        self._routes = routes(simulator.architecture)
        self._circuits: dict[Any, tuple[bool, list[tuple[float, Circuit]]]] = {}

    def prepare(self, readout: Readout, inputs: np.ndarray, targets: Any = None) -> None:
        self._circuits_for(readout, _roles(readout, inputs, targets))

    def read(
        self,
        readout: Readout,
        sets: Iterable[Arrays],
        inputs: np.ndarray,
        targets: Any = None,
        second: Arrays | None = None,
    ) -> Iterator[np.ndarray]:
        roles = _roles(readout, inputs, targets)
        purify, circuits = self._circuits_for(readout, roles)
        kept: dict[int, list[_Part]] = {}

        def mixture(row: int) -> list[_Part]:
            parts = kept.get(row) or _mixture(circuits, [states[row] for states in roles], purify)
            if row < _KEPT_SAMPLES:
                kept[row] = parts
            return parts

        jobs, sent = tee(
            (
                number,
                row,
                weight,
                part.circuit,
                part.circuit.tape(part.bound, own, second or own, shots),
            )
            for number, own in enumerate(sets)
            for row in range(len(inputs))
            for part, weight, shots in self._share_shots(mixture(row))
        )
        results = zip(jobs, self.runner.stream(job[-1] for job in sent), strict=True)
        for _, of_one_set in groupby(results, key=lambda pair: pair[0][0]):
            rows: list[Any] = [0.0] * len(inputs)
            for (_, row, weight, circuit, _), result in of_one_set:
                rows[row] = rows[row] + weight * circuit.read(result)
            yield np.array(rows)

    def _share_shots(self, parts: list[_Part]) -> Iterable[tuple[_Part, float, int | None]]:
        """The circuits to run, with weights that keep the estimate unbiased, and their shots."""
        shots = self.runner.shots
        if shots is None or len(parts) == 1:
            return [(part, part.weight, shots) for part in parts]
        weights = np.array([part.weight for part in parts])
        if shots < len(parts):  # too few for all, so each shot draws its circuit
            drawn = self.runner.rng.choice(len(parts), shots, p=weights / weights.sum())
            return [(parts[index], 1 / shots, 1) for index in drawn]
        edges = np.rint(np.cumsum(weights) / weights.sum() * (shots - len(parts))).astype(int)
        return zip(parts, weights, (1 + np.diff(edges, prepend=0)).tolist(), strict=True)

    def _circuits_for(
        self, readout: Readout, roles: list[np.ndarray]
    ) -> tuple[bool, list[tuple[float, Circuit]]]:
        """Whether mixed states are purified, and a weighted circuit for each route."""
        mixed = tuple(states.ndim == 3 for states in roles)
        if (readout, mixed) not in self._circuits:
            choice = self.runner.backend.mixed_states
            purify = choice != "mixture"
            circuits = self._lay_out(readout, [purify and each for each in mixed])
            if choice == "auto" and not self.runner.has_wires(_width(circuits)):
                purify, circuits = False, self._lay_out(readout, [False, False])
            self.runner.require_wires(_width(circuits))
            self._circuits[readout, mixed] = purify, circuits
        return self._circuits[readout, mixed]

    def _lay_out(self, readout: Readout, purified: list[bool]) -> list[tuple[float, Circuit]]:
        architecture, kind = self._simulator.architecture, self._simulator.kind
        circuits = []
        for copies in product(self._routes, repeat=2 if readout == "two copies" else 1):
            weights, chosen = zip(*copies, strict=True)
            layout = Layout(architecture, kind, self.runner.reset)
            circuit = Circuit(layout, chosen, readout, architecture.widths, purified)
            circuits.append((prod(weights), circuit))
        return circuits


def _roles(readout: Readout, inputs: np.ndarray, targets: Any) -> list[np.ndarray]:
    """The batches of states that a circuit needs gates for."""
    if readout in ("probabilities", "state"):
        return [inputs]
    return [inputs, inputs if readout == "two copies" else targets]


def _width(circuits: list[tuple[float, Circuit]]) -> int:
    return max(circuit.n_wires for _, circuit in circuits)


def _mixture(
    circuits: list[tuple[float, Circuit]], states: Sequence[np.ndarray], purify: bool
) -> list[_Part]:
    parts = []
    for choice in product(*(_kets(state, purify) for state in states)):
        weights, kets = zip(*choice, strict=True)
        parts += [_Part(w * prod(weights), circuit, circuit.bind(kets)) for w, circuit in circuits]
    return parts


def _kets(state: np.ndarray, purify: bool) -> list[tuple[float, np.ndarray]]:
    """Weighted kets that stand for a state."""
    if state.ndim == 1:
        return [(1.0, state)]
    if purify:
        return [(1.0, factor(state[None]).ravel())]
    (values,), (vectors,) = spectrum(state[None])
    return [(value, vector) for value, vector in zip(values, vectors.T, strict=True) if value]
