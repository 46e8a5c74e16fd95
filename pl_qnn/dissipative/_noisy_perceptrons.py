"""Perceptrons with their noise, as lowered circuits."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn._checks import warn
from pl_qnn.circuits import Circuit, Gate, Parameter, Shift, lower, shifts
from pl_qnn.dissipative._layout import PlacedPerceptron
from pl_qnn.dissipative._perceptrons import Perceptrons, ShiftRule
from pl_qnn.noise import Noiseless, NoisePlacement
from pl_qnn.simulators import as_matrices, as_numbers
from pl_qnn.states import dagger
from pl_qnn.storage import probe_numbers
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import QuantumFunction, Tracer

NO_INPUTS = np.empty((1, 0))


class NoisyPerceptron(NamedTuple):
    """One perceptron on its wires."""

    circuit: Circuit
    numbers: np.ndarray
    pull_back: Callable[[np.ndarray], np.ndarray]  # from the numbers' gradient to the parameter's
    special_values: Callable[[], Any] = lambda: (
        False
    )  # a mask of weights at which a gate may be left out


class ShiftedPerceptron(NamedTuple):
    """Stands for a parameter in a shift rule. It moves only where it sits on ``wires``."""

    perceptrons: "NoisyPerceptrons"
    number: int
    parameter: np.ndarray
    wires: set[tuple[int, ...]]
    numbers: np.ndarray

    def on(self, wires: tuple[int, ...]) -> NoisyPerceptron:
        """The perceptron on these wires."""
        own = self.perceptrons.get(PlacedPerceptron(self.number, wires), self.parameter)
        return own._replace(numbers=self.numbers) if wires in self.wires else own

    def with_its_noise(self, wires: tuple[int, ...]) -> Any:
        """The same as an operation for a device."""
        circuit, numbers, *_ = self.on(wires)
        gates = enumerate(circuit.gates)
        return Noiseless(gate.bind(circuit.values(i, NO_INPUTS[0], numbers)) for i, gate in gates)


class NoisyPerceptrons:
    """The perceptrons of one network under one noise model."""

    def __init__(self, perceptrons: Perceptrons, placement: NoisePlacement) -> None:
        self._perceptrons, self._placement = perceptrons, placement
        self._tracers: dict[Hashable, Tracer] = {}
        self._latest: dict[PlacedPerceptron, tuple[bytes, NoisyPerceptron]] = {}
        self.matched = self._has_warned = False

    def get(self, place: PlacedPerceptron, parameter: Any) -> NoisyPerceptron:
        """A perceptron with this parameter, or a shifted one."""
        if isinstance(parameter, ShiftedPerceptron):
            return parameter.on(place.wires)
        key, latest = parameter.tobytes(), self._latest.get(place)
        if latest is None or latest[0] != key:
            make = self._dense if self._perceptrons.name == "dense" else self._traced
            latest = self._latest[place] = key, make(place, parameter)
        return latest[1]

    def shift_rule(
        self, places: list[PlacedPerceptron], parameter: np.ndarray, step: float, exact: bool
    ) -> ShiftRule:
        """The rule for a perceptron that sits on other wires, with other noise, in each place.

        Places where the same gates read the same numbers are shifted together.
        """
        alike: dict[Hashable, tuple[NoisyPerceptron, set[tuple[int, ...]]]] = {}
        for place in places:
            own = self.get(place, parameter)
            names = tuple(gate.op.name for gate in own.circuit.gates if gate.open)
            slopes = own.pull_back(probe_numbers(len(own.numbers))) if places[1:] else np.zeros(0)
            key = names, own.numbers.tobytes(), slopes.tobytes()
            alike.setdefault(key, (own, set()))[1].add(place.wires)

        def listed(own: NoisyPerceptron) -> Iterator[Shift]:
            return shifts(own.circuit, Numbers(NO_INPUTS, own.numbers), False, step, exact)

        def shifted() -> Iterator[ShiftedPerceptron]:
            for own, wires in alike.values():
                for shift in listed(own):
                    yield ShiftedPerceptron(
                        self, places[0].number, parameter, wires, shift.numbers.shared
                    )

        def gradient(changes: np.ndarray) -> np.ndarray:
            total, remaining = np.zeros_like(parameter), iter(changes[:, None])
            for own, _ in alike.values():
                d_numbers = Numbers(NO_INPUTS, np.zeros(len(own.numbers)))
                for shift in listed(own):
                    shift.add_to(d_numbers, next(remaining))
                total += own.pull_back(d_numbers.shared)
            return total

        return ShiftRule(sum(1 for _ in shifted()), shifted, gradient)

    def special_values(self, places: list[PlacedPerceptron], parameter: np.ndarray) -> np.ndarray:
        """A mask of the weights whose slope cannot be found at their very value."""
        masks = [self.get(place, parameter).special_values() for place in places]
        return reduce(np.logical_or, masks, np.zeros(parameter.size, bool)).reshape(parameter.shape)

    def _traced(self, place: PlacedPerceptron, parameter: np.ndarray) -> NoisyPerceptron:
        site = self._perceptrons.sites[place.number]
        if not parameter.size:
            circuit = Circuit.of(self._gates(place, parameter), max(place.wires) + 1)
            return NoisyPerceptron(circuit, parameter.ravel(), lambda _: parameter)
        key = len(site.outputs), site.ends, place.wires
        if key not in self._tracers:
            apply = partial(_apply, partial(self._perceptrons.template, site=site), place.wires)
            role, n_wires = "perceptron with its noise", max(place.wires) + 1
            function = QuantumFunction(role, apply, n_wires, None, parameter.shape, self._noisy)
            self._tracers[key] = Tracer(function)
        (group,) = self._tracers[key].groups(NO_INPUTS, parameter.ravel())
        lowering = lower(group.circuit)

        def pull_back(d_angles: np.ndarray) -> np.ndarray:
            d_numbers = lowering.pull_back(group.numbers, Numbers(None, d_angles), None, False)
            return group.pull_back(d_numbers, False).shared.reshape(parameter.shape)

        angles = lowering.angles(group.numbers).shared
        return NoisyPerceptron(
            lowering.circuit, angles, pull_back, partial(group.special_values, 1)
        )

    @qml.QueuingManager.stop_recording()
    def _dense(self, place: PlacedPerceptron, unitary: np.ndarray) -> NoisyPerceptron:
        """If the noise model breaks it up, its gates follow from its matrix by no smooth rule.

        They and their noise are then held still, and the gradient is that of a turn after them.
        """
        gates, size = self._gates(place, unitary), len(unitary)
        open_gate = Gate(
            qml.QubitUnitary(np.eye(size, dtype=complex), place.wires),
            (Parameter((size, size), is_complex=True, by_row=False, trained=True),),
        )
        whole = [i for i, (op, _) in enumerate(gates) if op.data and op.data[0] is unitary]
        if whole:
            gates[whole[0]], matrix = open_gate, unitary
            circuit = Circuit.of(gates, max(place.wires) + 1)
        else:
            circuit, matrix = (
                Circuit([*gates, open_gate], max(place.wires) + 1),
                open_gate.values[0],
            )

        def pull_back(d_numbers: np.ndarray) -> np.ndarray:
            if not whole and not self._has_warned:
                self._has_warned = True
                warn(
                    "The noise_model breaks dense perceptrons into gates that follow from their "
                    "matrices by no smooth rule. So the gradient is off by about the strength of "
                    "the noise, and slow. With perceptron='shallow' it is exact and fast."
                )
            turn = as_matrices(d_numbers) @ dagger(matrix)
            return (turn - dagger(turn)) / 2

        return NoisyPerceptron(circuit, as_numbers(matrix), pull_back)

    @qml.QueuingManager.stop_recording()
    def _gates(self, place: PlacedPerceptron, parameter: np.ndarray) -> list[Gate]:
        """The perceptron and its noise, with all numbers fixed."""
        site = self._perceptrons.sites[place.number]
        operations = self._noisy([self._perceptrons.template(parameter, site, place.wires)])
        return [Gate(op, (None,) * len(op.data)) for op in operations]

    def _noisy(self, operations: list[Any]) -> list[Any]:
        before = self._placement.n_matches
        noisy = self._placement.noisy(operations)
        self.matched |= self._placement.n_matches > before
        return noisy


def _apply(template: Callable[..., Any], own: tuple[int, ...], weights: Any, wires: Any) -> None:
    template(weights, wires=own)
