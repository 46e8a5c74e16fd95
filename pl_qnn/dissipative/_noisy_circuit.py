"""One of a network's circuits, with its noise, as a program for our simulator."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from pl_qnn.backends import NoisyPreparation
from pl_qnn.dissipative._device_measurer import weighted_kets
from pl_qnn.dissipative._layout import PlacedPerceptron
from pl_qnn.dissipative._noisy_perceptrons import NoisyPerceptron, NoisyPerceptrons
from pl_qnn.dissipative._readout import KetSlot, Readout, ReadoutCircuit
from pl_qnn.noise import NoisePlacement
from pl_qnn.simulators import (
    Discard,
    MatrixPerRow,
    NoisyStep,
    PauliProgram,
    fixed_steps,
    read_probabilities,
    read_zeros,
    steps_of,
)
from pl_qnn.training import Arrays


class NoisyCircuit:
    """Gives the output's Pauli coefficients, its probabilities, or the probability of zeros."""

    def __init__(
        self,
        circuit: ReadoutCircuit,
        readout: Readout,
        purify: bool,
        perceptrons: NoisyPerceptrons,
        placement: NoisePlacement,
    ) -> None:
        self._circuit, self._perceptrons = circuit, perceptrons
        self._places = [
            (step, index >= circuit.first_copy_ends)
            for index, step in enumerate(circuit.steps)
            if isinstance(step, PlacedPerceptron)
        ]
        self._outputs, before = circuit.outputs, placement.n_matches
        self._ending: list[NoisyStep] = []
        if readout != "state":
            self._outputs = circuit.measurements[0].wires.labels
            ((_, noise),) = placement.on_measurements(circuit.measurements)
            read = read_probabilities if readout == "probabilities" else read_zeros
            self._ending = fixed_steps(placement.noisy(circuit.ending) + noise) + read(
                self._outputs
            )
        self._ending_matched = placement.n_matches > before
        self._preparations = []
        for slot in (step for step in circuit.steps if isinstance(step, KetSlot)):
            arguments: list[Any] = [placement, partial(_gates, slot, purify), slot.wires]
            if readout == "undo" and slot.role:  # with the ending, it comes down to one vector
                arguments += [self._ending, self._outputs]
                self._ending, self._outputs = [], ()
            self._preparations.append(NoisyPreparation(*arguments))
        self._latest: tuple[Hashable, Any] = (), None

    @property
    def matched(self) -> bool:
        """Whether the noise model has met any gate or measurement so far."""
        parts: list[Any] = [self._perceptrons, *self._preparations]
        return self._ending_matched or any(part.matched for part in parts)

    def vjp(
        self, states: Sequence[np.ndarray], parameters: Arrays, second: Arrays
    ) -> tuple[np.ndarray, Callable[[np.ndarray, Arrays], None]]:
        """The results, and a function that adds the parameters' gradients, given the results'.

        ``states`` has a batch for each ket's slot, and ``second`` serves the second copy.
        """
        perceptrons = [
            self._perceptrons.get(place, (second if is_second else parameters)[place.number])
            for place, is_second in self._places
        ]
        starts = list(accumulate((len(each.numbers) for each in perceptrons), initial=0))
        supplied, matrices = zip(
            *map(NoisyPreparation.step, self._preparations, states), strict=True
        )
        key, (latest, program) = (supplied, *(each.circuit for each in perceptrons)), self._latest
        if key != latest:
            program = self._program(supplied, perceptrons, starts)
            self._latest = key, program
        results, back = program.vjp(
            np.empty((len(states[0]), 0)),
            np.concatenate([[], *(each.numbers for each in perceptrons)]),
            list(map(partial, matrices, program.supplied)),
        )

        def add_gradients(d_results: np.ndarray, gradients: Arrays) -> None:
            d_numbers = back(d_results, False, False).shared
            for (place, _), each, start in zip(self._places, perceptrons, starts, strict=False):
                gradients[place.number] += each.pull_back(d_numbers[start:][: len(each.numbers)])

        return results, add_gradients

    def _program(
        self,
        supplied: Sequence[MatrixPerRow],
        perceptrons: list[NoisyPerceptron],
        starts: list[int],
    ) -> PauliProgram:
        steps: list[NoisyStep] = []
        remaining = zip(perceptrons, starts, strict=False)
        for step in self._circuit.steps:
            if isinstance(step, PlacedPerceptron):
                perceptron, start = next(remaining)
                steps += steps_of(perceptron.circuit, start)
            else:
                steps.append(supplied[step.role] if isinstance(step, KetSlot) else Discard((step,)))
        return PauliProgram(steps + self._ending, self._outputs)


def _gates(slot: KetSlot, purify: bool, state: np.ndarray) -> list[tuple[float, list[Any]]]:
    return [(weight, slot.gates(ket, slot.wires)) for weight, ket in weighted_kets(state, purify)]
