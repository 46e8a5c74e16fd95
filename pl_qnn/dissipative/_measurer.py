"""Measuring a network, and differentiating the measurements by the shift rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from pl_qnn._memory import CHUNK_BYTES, COMPLEX_BYTES, require_memory
from pl_qnn.backends import Runner
from pl_qnn.dissipative._bases import from_traces, tomography_kets, words
from pl_qnn.dissipative._exact import NetworkSimulator, diagonals
from pl_qnn.dissipative._perceptrons import ShiftRule
from pl_qnn.dissipative._readout import Readout
from pl_qnn.states import as_density, dagger, overlap
from pl_qnn.training import Arrays, Reads


@dataclass(frozen=True, eq=False)
class Reading:
    """What to measure for each input.

    That is the probabilities or the state of the output, its overlap ``tr(output target)`` by
    "undo" or "swap-test", or its purity ``tr(output output)`` from "two copies".
    """

    readout: Readout
    inputs: np.ndarray
    targets: Any = None


# Readings, each with the parameters of the network and those of its second copy, if it has one.
Requests: TypeAlias = Iterable[tuple[Reading, Arrays, Arrays]]
# Like a model's PullBack, with one array of slopes per reading.
ReadingsPullBack: TypeAlias = Callable[[Arrays, bool], tuple[Any, Arrays]]


class Measurer(ABC):
    """Gives readings, each as an array with one row per input, and their gradients."""

    def __init__(self, simulator: NetworkSimulator, runner: Runner) -> None:
        self._simulator, self.runner = simulator, runner

    def outputs_of(self, inputs: np.ndarray, reads: Reads) -> Reading:
        """The reading of the output states, or of their probabilities."""
        if reads == "vectors":
            return Reading("probabilities", inputs)
        self.require_exact("Calling the network")
        n_bytes = 2 * COMPLEX_BYTES * len(inputs) * self._simulator.architecture.size(-1) ** 2
        require_memory(n_bytes, f"{len(inputs)} output density matrices")
        return Reading("state", inputs)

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

    def read(self, readings: Sequence[Reading], parameters: Arrays) -> Arrays:
        """The value of each reading."""
        self.runner.require_shots(self._count_shots(readings))
        return list(self._stream((reading, parameters, parameters) for reading in readings))

    def vjp(
        self, readings: Sequence[Reading], parameters: Arrays
    ) -> tuple[Arrays, ReadingsPullBack]:
        r"""The value of each reading, and the way back.

        A reading :math:`f` is linear in the output state, so the shift rule is exact for it. For a
        dense perceptron that moves by :math:`U \to e^{itP} U` along a Pauli word :math:`P`,

        .. math:: f'(0) = f(\pi / 4) - f(-\pi / 4).

        This takes the place of the finite differences in Appendix G of Beer et al. The inputs'
        gradient is for a single reading of states or probabilities. What one call of the way back
        has measured, later calls use again, if it is small enough to keep.
        """
        values = self.read(readings, parameters)
        measured: dict[str, Arrays] = {}

        def pull_back(slopes: Arrays, with_inputs: bool) -> tuple[Any, Arrays]:
            rules, terms = self.shift_rules(parameters), self._terms(readings)
            counts = [rule.n_shifts for rule in rules]
            shifts = (
                (readings[k], *((parameters, moved) if copy else (moved, parameters)))
                for moved in _shifted(parameters, rules)
                for k, copy, _ in terms
            )
            probe = [self._probe(readings[0])] if with_inputs and "probe" not in measured else []
            is_new = "shifts" not in measured
            # Half a gradient is of no use, so the whole must fit the budget.
            n_shots = sum(counts) * self._count_shots([readings[k] for k, _, _ in terms])
            self.runner.require_shots(self._count_shots(probe) + is_new * n_shots)
            first = [(reading, parameters, parameters) for reading in probe]
            results = self._stream(chain(first, shifts if is_new else []))
            if probe:
                measured["probe"] = [next(results)]
            n_bytes = sum(counts) * sum(values[k].nbytes + 200 for k, _, _ in terms)
            if is_new and n_bytes <= CHUNK_BYTES:
                measured["shifts"] = list(results)

            changes = np.zeros(sum(counts))
            for number, result in enumerate(measured.get("shifts", results)):
                k, _, factor = terms[number % len(terms)]
                changes[number // len(terms)] += (
                    factor * np.vdot(slopes[k], result - values[k]).real
                )
            parts = np.split(changes, np.cumsum(counts)[:-1])
            gradients = [rule.gradient(part) for rule, part in zip(rules, parts, strict=True)]
            if not with_inputs:
                return None, gradients
            return self._unprobe(readings[0].inputs, measured["probe"][0], slopes[0]), gradients

        return values, pull_back

    def count_probes(self, readings: Sequence[Reading], parameters: Arrays) -> int | None:
        """How many times the gradient repeats the readings' circuits, if it repeats all alike."""
        alike = len(self._terms(readings)) == len(readings)
        return sum(rule.n_shifts for rule in self.shift_rules(parameters)) if alike else None

    def shift_rules(self, parameters: Arrays) -> list[ShiftRule]:
        """Each perceptron's rule, of the kind that the backend asks for."""
        step = self.runner.finite_step if self.runner.backend.gradient == "finite-diff" else None
        perceptrons = self._simulator.perceptrons
        pairs = zip(parameters, perceptrons.sites, strict=True)
        return [perceptrons.shift_rule(parameter, site, step) for parameter, site in pairs]

    def _terms(self, readings: Sequence[Reading]) -> list[tuple[int, int, int]]:
        """For each shift: which readings are taken, with which copy shifted, and a factor.

        The two copies behind a purity change alike, unless noise sets them apart.
        """
        copies = [(0, 2)] if self.runner.backend.noise_model is None else [(0, 1), (1, 1)]
        return [
            (k, copy, factor)
            for k, reading in enumerate(readings)
            for copy, factor in (copies if reading.readout == "two copies" else [(0, 1)])
        ]

    def _probe(self, reading: Reading) -> Reading:
        """The same reading on product states that span all inputs: process tomography."""
        architecture, size = self._simulator.architecture, reading.inputs.shape[1]
        require_memory(
            2 * COMPLEX_BYTES * size**2 * (size + len(reading.inputs)),
            f"Measuring the gradient by inputs of dimension {size}",
        )
        kets = words(tomography_kets(architecture.levels), architecture.widths[0])
        return Reading(reading.readout, np.array(list(kets)))

    def _unprobe(self, inputs: np.ndarray, probed: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The inputs' gradient: the adjoint channel, which the probes give, on the slopes."""
        traces = slopes.reshape(len(slopes), -1) @ probed.reshape(len(probed), -1).conj().T
        adjoint = from_traces(
            traces, as_density(tomography_kets(self._simulator.architecture.levels))
        )
        if inputs.ndim == 3:
            return adjoint
        return np.einsum("nij,nj->ni", adjoint + dagger(adjoint), inputs)

    def _count_shots(self, readings: Sequence[Reading]) -> int:
        return sum(len(reading.inputs) for reading in readings) * (self.runner.shots or 0)

    @abstractmethod
    def _stream(self, requests: Requests) -> Iterator[np.ndarray]:
        """The value of each request. All their circuits go to the runner as one stream."""


class SimulatedMeasurer(Measurer):
    """Exact values from the simulator, with the sampling noise of one circuit each."""

    def _stream(self, requests: Requests) -> Iterator[np.ndarray]:
        copies: dict[Reading, np.ndarray] = {}  # without noise the second copy is never shifted
        for reading, parameters, second in requests:
            if reading.readout == "two copies" and reading not in copies:
                copies[reading] = self._simulator.read(second, reading.inputs)
            self.runner.charge(self._count_shots([reading]))
            finish = partial(self._finish, reading, copies.get(reading, reading.targets))
            yield self._simulator.read(parameters, reading.inputs, finish)

    def _finish(self, reading: Reading, targets: Any, outputs: np.ndarray, rows: slice) -> Any:
        if reading.readout == "state":
            return outputs
        if reading.readout == "probabilities":
            return self._sample(diagonals(outputs))
        overlaps = overlap(outputs, as_density(targets[rows]))
        zero = (overlaps if reading.readout == "undo" else (1 + overlaps) / 2).clip(0, 1)
        zero = self._sample(np.stack([zero, 1 - zero], axis=1))[:, 0]
        return zero if reading.readout == "undo" else 2 * zero - 1

    def _sample(self, probabilities: np.ndarray) -> np.ndarray:
        shots = self.runner.shots
        if shots is None:
            return probabilities
        normalised = probabilities / probabilities.sum(axis=1, keepdims=True)
        return self.runner.rng.multinomial(shots, normalised) / shots


def _shifted(parameters: Arrays, rules: Sequence[ShiftRule]) -> Iterator[Arrays]:
    for index, rule in enumerate(rules):
        for shifted in rule.shifted():
            yield [*parameters[:index], shifted, *parameters[index + 1 :]]
