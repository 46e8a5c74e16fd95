"""Measuring a network under a noise model: on a device, or by simulating the same circuits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pl_qnn.backends import Method, Runner
from pl_qnn.circuits import derivative
from pl_qnn.dissipative._device_measurer import DeviceMeasurer, roles_of
from pl_qnn.dissipative._exact import NetworkSimulator
from pl_qnn.dissipative._layout import PlacedPerceptron
from pl_qnn.dissipative._measurer import Reading, ReadingsPullBack, Requests, SimulatedMeasurer
from pl_qnn.dissipative._noisy_circuit import NoisyCircuit
from pl_qnn.dissipative._noisy_perceptrons import NO_INPUTS, NoisyPerceptrons
from pl_qnn.dissipative._perceptrons import Perceptrons, ShiftRule
from pl_qnn.dissipative._readout import Readout, ReadoutCircuit
from pl_qnn.noise import (
    CircuitNoise,
    NoisePlacement,
    is_placed_by_runner,
    one_pass,
    refuse_noisy_qudits,
)
from pl_qnn.simulators import require_paulis, to_matrices, to_paulis
from pl_qnn.states import random_states
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import moved_slightly
from pl_qnn.training import Arrays


def noisy_measurer(simulator: NetworkSimulator, runner: Runner, method: Method) -> DeviceMeasurer:
    """The measurer for a runner that has a noise model."""
    refuse_noisy_qudits(runner, simulator.architecture.levels)
    if is_placed_by_runner(runner):
        return DeviceMeasurer(simulator, runner)
    kinds = {
        Method.NOISY_SIMULATION: NoisyAdjointMeasurer,
        Method.NOISY_SIMULATED_MEASUREMENTS: NoisySimulatedMeasurer,
    }
    return kinds.get(method, NoisyDeviceMeasurer)(simulator, runner)


class _NoisyNetwork:
    """What is kept of one network under one noise model."""

    def __init__(self, perceptrons: Perceptrons, placement: NoisePlacement) -> None:
        self.placement, self.perceptrons = placement, NoisyPerceptrons(perceptrons, placement)
        self.laid_out: dict[Any, list[tuple[float, ReadoutCircuit]]] = {}
        self.circuits: dict[tuple[ReadoutCircuit, bool], NoisyCircuit] = {}


class NoisyDeviceMeasurer(DeviceMeasurer):
    """Real circuits. A shift moves one gate, and leaves all noise where the model has put it."""

    def __init__(self, simulator: NetworkSimulator, runner: Any) -> None:
        super().__init__(simulator, runner)
        self._noise: CircuitNoise = runner.noise
        self._network = self._noise.kept_for(
            simulator, partial(_NoisyNetwork, simulator.perceptrons)
        )

    def read(self, readings: Sequence[Reading], parameters: Arrays) -> Arrays:
        with one_pass(self.runner):
            return super().read(readings, parameters)

    def vjp(
        self, readings: Sequence[Reading], parameters: Arrays
    ) -> tuple[Arrays, ReadingsPullBack]:
        values, back = self._vjp_by_channel(readings, parameters)

        def pull_back(slopes: Arrays, with_inputs: bool) -> tuple[Any, Arrays]:
            d_inputs, gradients = back(slopes, with_inputs)
            if self._simulator.perceptrons.name == "function":
                gradients = self._with_limits(readings, parameters, slopes, gradients)
            if with_inputs and self._can_follow_preparation(readings[0]):
                rows = zip(readings[0].inputs, slopes[0], d_inputs, strict=True)
                along = partial(self._through_preparation, readings[0], parameters)
                d_inputs = np.array([along(*row) for row in rows])
            return d_inputs, gradients

        return values, pull_back

    def count_probes(self, readings: Sequence[Reading], parameters: Arrays) -> int | None:
        return super().count_probes(readings, parameters) if self._circuits else None

    def shift_rules(self, parameters: Arrays) -> list[ShiftRule]:
        step, exact = self.runner.finite_step, self.runner.backend.gradient != "finite-diff"
        rule = partial(self._network.perceptrons.shift_rule, step=step, exact=exact)
        return list(map(rule, self._places(), parameters))

    def _places(self) -> list[list[PlacedPerceptron]]:
        """For each perceptron, the wires that it sits on in the circuits so far."""
        places: list[list[PlacedPerceptron]] = [[] for _ in self._simulator.architecture.sites]
        for _, circuits in self._circuits.values():
            for step in (step for _, circuit in circuits for step in circuit.steps):
                if isinstance(step, PlacedPerceptron) and step not in places[step.number]:
                    places[step.number].append(step)
        return places

    def _with_limits(
        self, readings: Sequence[Reading], parameters: Arrays, slopes: Arrays, gradients: Arrays
    ) -> Arrays:
        """A function may leave out a gate at a zero weight. The slope is then its limit."""
        masks = list(map(self._network.perceptrons.special_values, self._places(), parameters))
        if not any(mask.any() for mask in masks):
            return gradients
        sides = []
        for sign in (1, -1):
            beside = [
                moved_slightly(
                    Numbers(NO_INPUTS, each.ravel()), 1, sign * mask.ravel()
                ).shared.reshape(each.shape)
                for each, mask in zip(parameters, masks, strict=True)
            ]
            sides.append(self._vjp_by_channel(readings, beside)[1](slopes, False)[1])
        return [
            np.where(m, (a + b) / 2, g) for m, a, b, g in zip(masks, *sides, gradients, strict=True)
        ]

    def _vjp_by_channel(
        self, readings: Sequence[Reading], parameters: Arrays
    ) -> tuple[Arrays, ReadingsPullBack]:
        """The same, with an inputs' gradient that takes the circuit for a linear map of them."""
        return super().vjp(readings, parameters)

    def _lay_out(
        self, readout: Readout, purified: list[bool]
    ) -> list[tuple[float, ReadoutCircuit]]:
        key, kept = (readout, *purified, self.runner.reset), self._network.laid_out
        if key not in kept:
            kept[key] = super()._lay_out(readout, purified)
        return kept[key]

    def _can_follow_preparation(self, reading: Reading) -> bool:
        """Whether preparing an input may be noisy, and results are exact enough to show how."""
        if self.runner.shots is not None or self.runner.dry:
            return False
        purify, ((_, circuit), *_) = self._circuits_for(reading)
        width = self._simulator.architecture.widths[0] * (1 + (purify and reading.inputs.ndim == 3))
        gates = circuit.steps[0].gates(random_states(1, width, random_state=0)[0], range(width))
        placement = self._network.placement
        return placement.reads_numbers or any(len(ops) > 1 for _, ops in placement.on_gates(gates))

    def _through_preparation(
        self,
        reading: Reading,
        parameters: Arrays,
        state: np.ndarray,
        slope: np.ndarray,
        linear: np.ndarray,
    ) -> np.ndarray:
        """One input's gradient by differences. Where its gates jump, the ``linear`` one stands."""

        def cost(direction: np.ndarray, step: float) -> np.ndarray:
            moved = state + step * direction
            if moved.ndim == 2 and np.linalg.eigvalsh(moved)[0] < 0:
                return np.array([np.nan])
            weight = np.vdot(moved, moved).real if moved.ndim == 1 else moved.trace().real
            moved = moved / weight ** (moved.ndim / 2)
            (value,) = self.read([replace(reading, inputs=moved[None])], parameters)
            return np.array([weight * np.vdot(slope, value[0]).real])

        size = len(state)
        directions = np.concatenate([np.eye(size), 1j * np.eye(size)])
        if state.ndim == 2:
            directions = to_matrices(np.eye(size**2)) * np.sqrt(size)
        gradient = linear.copy()
        for direction in directions:
            change = derivative(partial(cost, direction))[0] - np.vdot(direction, linear).real
            gradient += np.nan_to_num(change) * direction
        return gradient


class NoisySimulatedMeasurer(NoisyDeviceMeasurer, SimulatedMeasurer):
    """Our simulator runs the circuits that a device would get, and draws their shots."""

    def _stream(self, requests: Requests) -> Iterator[np.ndarray]:
        for reading, parameters, second in requests:
            self.runner.charge(self._count_shots([reading]))
            yield self._value(reading, self._simulate(reading, parameters, second)[0])

    def _lay_out(
        self, readout: Readout, purified: list[bool]
    ) -> list[tuple[float, ReadoutCircuit]]:
        circuits = super()._lay_out(readout, purified)
        require_paulis(4 ** max(circuit.n_wires for _, circuit in circuits))
        return circuits

    def _simulate(self, reading: Reading, parameters: Arrays, second: Arrays) -> tuple[Any, Any]:
        """The circuits' weighted results, and the way back from those to the parameters."""
        purify, circuits = self._circuits_for(reading)
        network, total, backs = self._network, 0.0, []
        for weight, laid_out in circuits:
            circuit = network.circuits.get((laid_out, purify))
            if circuit is None:
                parts = laid_out, reading.readout, purify, network.perceptrons, network.placement
                circuit = network.circuits[laid_out, purify] = NoisyCircuit(*parts)
            results, back = circuit.vjp(roles_of(reading), parameters, second)
            self._noise.matched |= circuit.matched
            total = total + weight * results
            backs.append((weight, back))

        def add_gradients(d_results: np.ndarray, gradients: Arrays) -> None:
            for weight, back in backs:
                back(weight * d_results, gradients)

        return total, add_gradients

    def _value(self, reading: Reading, results: np.ndarray) -> np.ndarray:
        """From Pauli coefficients, from probabilities, or from the probability of zeros."""
        if reading.readout == "state":
            return to_matrices(results)
        results = results.clip(0, 1)
        if reading.readout == "probabilities":
            return self._sample(results)
        zeros = self._sample(np.hstack([results, 1 - results]))[:, 0]
        return zeros if reading.readout == "undo" else 2 * zeros - 1


class NoisyAdjointMeasurer(NoisySimulatedMeasurer):
    """Exact values, and gradients from one backward sweep."""

    def _vjp_by_channel(
        self, readings: Sequence[Reading], parameters: Arrays
    ) -> tuple[Arrays, ReadingsPullBack]:
        for reading in readings:
            widths = [circuit.n_wires for _, circuit in self._circuits_for(reading)[1]]
            require_paulis(4 ** max(widths), gradients=True)
        with one_pass(self.runner):
            runs = [self._simulate(reading, parameters, parameters) for reading in readings]

        def pull_back(slopes: Arrays, with_inputs: bool) -> tuple[Any, Arrays]:
            gradients = [np.zeros_like(parameter) for parameter in parameters]
            for reading, slope, (_, add_gradients) in zip(readings, slopes, runs, strict=True):
                add_gradients(_results_gradient(reading.readout, slope), gradients)
            if not with_inputs:
                return None, gradients
            (probed,) = self.read([self._probe(readings[0])], parameters)
            return self._unprobe(readings[0].inputs, probed, slopes[0]), gradients

        return [self._value(r, run[0]) for r, run in zip(readings, runs, strict=True)], pull_back


def _results_gradient(readout: Readout, slope: np.ndarray) -> np.ndarray:
    if readout == "state":
        return to_paulis(slope) / slope.shape[-1]
    if readout == "probabilities":
        return slope
    return slope[:, None] * (1 if readout == "undo" else 2)
