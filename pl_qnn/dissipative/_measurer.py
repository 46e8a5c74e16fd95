"""Measuring a network, and differentiating the measurements by the shift rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.backends._runner import Runner
from pl_qnn.dissipative._perceptrons import ShiftRule
from pl_qnn.dissipative._readout import Readout
from pl_qnn.dissipative._simulation import NetworkSimulator, diagonals
from pl_qnn.states._algebra import as_density, overlap
from pl_qnn.training._losses import Reads
from pl_qnn.training._objective import Arrays


@dataclass(frozen=True, eq=False)
class Reading:
    """What to measure for each input.

    That is the probabilities or the state of the output, its overlap ``tr(output target)`` by
    "undo" or "swap-test", or its purity ``tr(output output)`` from "two copies".
    """

    readout: Readout
    inputs: np.ndarray
    targets: Any = None


Requests: TypeAlias = Iterable[tuple[Reading, Arrays]]  # each with the parameters to measure at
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
        n_bytes = 2 * COMPLEX_BYTES * len(inputs) * 4 ** self._simulator.architecture.widths[-1]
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
        return list(self._stream(((reading, parameters) for reading in readings), parameters))

    def vjp(
        self, readings: Sequence[Reading], parameters: Arrays
    ) -> tuple[Arrays, ReadingsPullBack]:
        """The value of each reading, and the way back.

        The shift rule is exact because a reading is linear in the output state. For the purity,
        one of the two copies is shifted, and the slope is doubled.
        """
        values = self.read(readings, parameters)

        def pull_back(slopes: Arrays, with_inputs: bool) -> tuple[Any, Arrays]:
            rules = self.shift_rules(parameters)
            counts = [rule.n_shifts for rule in rules]
            # Half a gradient is of no use, so the whole must fit the budget.
            self.runner.require_shots(sum(counts) * self._count_shots(readings))
            requests = (
                (reading, [*parameters[:index], shifted, *parameters[index + 1 :]])
                for index, rule in enumerate(rules)
                for shifted in rule.shifted()
                for reading in readings
            )
            changes = np.zeros(sum(counts))
            for number, result in enumerate(self._stream(requests, parameters)):
                shift, k = divmod(number, len(readings))
                copies = 2 if readings[k].readout == "two copies" else 1
                changes[shift] += copies * np.vdot(slopes[k], result - values[k]).real
            parts = np.split(changes, np.cumsum(counts)[:-1])
            return None, [rule.gradient(part) for rule, part in zip(rules, parts, strict=True)]

        return values, pull_back

    def shift_rules(self, parameters: Arrays) -> list[ShiftRule]:
        """Each perceptron's rule, of the kind that the backend asks for."""
        step = self.runner.finite_step if self.runner.backend.gradient == "finite-diff" else None
        return [self._simulator.perceptrons.shift_rule(each, step) for each in parameters]

    def _count_shots(self, readings: Sequence[Reading]) -> int:
        return sum(len(reading.inputs) for reading in readings) * (self.runner.shots or 0)

    @abstractmethod
    def _stream(self, requests: Requests, unshifted: Arrays) -> Iterator[np.ndarray]:
        """The value of each request. A second copy of the network is always ``unshifted``."""


class SimulatedMeasurer(Measurer):
    """Exact values from the simulator, with the sampling noise of one circuit each."""

    def _stream(self, requests: Requests, unshifted: Arrays) -> Iterator[np.ndarray]:
        second_copies: dict[Reading, np.ndarray] = {}
        for reading, parameters in requests:
            if reading.readout == "two copies" and reading not in second_copies:
                second_copies[reading] = self._simulator.read(unshifted, reading.inputs)
            self.runner.charge(self._count_shots([reading]))
            finish = partial(self._finish, reading, second_copies.get(reading, reading.targets))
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
