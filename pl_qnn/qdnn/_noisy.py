"""A quantum layer under a noise model: on a device, or on our simulator for noise.

The noise is put in while the layer's functions are traced. An error that depends on an angle is
then one more number of the circuit, and the chain rule gives it its share of the gradient.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn.backends import Method, NoisyPreparation, Runner, choose_method
from pl_qnn.circuits import PREPARATIONS, Circuit, derivative, ket_gradient, lower, rebind, shifts
from pl_qnn.noise import NoisePlacement, is_placed_by_runner, one_pass
from pl_qnn.qdnn._noisy_circuit import NoisyLayerCircuit, NoisyReadout, Variant
from pl_qnn.simulators import require_paulis
from pl_qnn.states import random_states
from pl_qnn.symbolic import Numbers

if TYPE_CHECKING:
    from pl_qnn.qdnn._layer_tracer import Execute, LayerTracer

_Measure: TypeAlias = Callable[[Iterable[Variant], tuple[int, int]], Iterator[np.ndarray]]
_CIRCUITS_KEPT = 256


def run_noisy(
    engine: "LayerTracer", inputs: np.ndarray, weights: np.ndarray, runner: Any, plain: "Execute"
) -> Any:
    """``engine.run`` for a runner that has a noise model. ``plain`` runs gates that lack theirs."""
    with one_pass(runner):
        if is_placed_by_runner(runner):
            return engine.run(inputs, weights, runner, plain)
        layer = runner.noise.kept_for(engine, partial(_NoisyLayer, engine))
        outcome = layer.engine.run(inputs, weights, runner, execute=layer.execute)
        runner.noise.matched |= layer.matched
        return outcome


def require_room_for_noise(runner: Runner, n_wires: int, gradients: bool) -> None:
    """Refuse, before any work, a noisy simulation that does not fit in memory."""
    if runner.noise is not None and choose_method(runner, unitary=True).is_simulated:
        require_paulis(4**n_wires, gradients)


class _NoisyLayer:
    """What is kept of one layer under one noise model."""

    def __init__(self, engine: "LayerTracer", placement: NoisePlacement) -> None:
        self._placement, self._readout = placement, NoisyReadout(engine.observables, placement)
        self.matched = self._readout.matched
        functions = [
            replace(each, role=f"{each.role} with its noise", rewrite=partial(self._noisy, index))
            for index, each in enumerate(engine.functions)
        ]
        self.engine = type(engine)(functions, engine.observables, engine.n_wires)
        self._circuits: dict[Circuit, NoisyLayerCircuit] = {}
        self._preparations: dict[Any, NoisyPreparation | None] = {}

    def execute(self, circuit: Circuit, numbers: Numbers, runner: Runner) -> Any:
        """The expectations of one group of rows, and the way back to their numbers."""
        lowering, noisy = lower(circuit), self._circuit(circuit)
        angles, kets = lowering.angles(numbers), lowering.kets(numbers)
        if kets is not None:
            kets = np.broadcast_to(kets, (len(angles.by_row), kets.shape[1]))
        method, base = choose_method(runner, unitary=True), Variant(angles, kets)
        measure = partial(noisy.simulate if method.is_simulated else noisy.send, runner)
        if method is Method.NOISY_SIMULATION:
            expectations, sweep = noisy.vjp(base)
        else:
            (expectations,), sweep = measure([base], (1, len(angles.by_row))), None
        self.matched |= noisy.preparation is not None and noisy.preparation.matched

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
            with_kets, d_kets = lowering.wants_ket(with_inputs), None
            if sweep:
                by_row = with_inputs or lowering.trains_rows
                d_angles, d_kets = sweep(cotangent, by_row, with_kets and not noisy.preparation)
            else:
                d_angles = _shifted_gradient(
                    lowering.circuit, base, measure, cotangent, with_inputs, runner
                )
            if with_kets and d_kets is None:
                by_steps = noisy.preparation is not None and not (runner.shots or runner.dry)
                d_kets = _ket_gradient(base, measure, cotangent, by_steps)
            return lowering.pull_back(numbers, d_angles, d_kets, with_inputs)

        return expectations, pull_back

    def _noisy(self, position: int, operations: list[Any]) -> list[Any]:
        """The operations with their noise. A first ket's gates differ by row, and get it later."""
        preparations = [op for op in operations if isinstance(op, PREPARATIONS)]
        is_first = not position and len(preparations) == 1 and preparations[0] is operations[0]
        start = int(is_first and self._preparation(operations[0]) is not None)
        before = self._placement.n_matches
        noisy = operations[:start] + self._placement.noisy(operations[start:])
        self.matched |= self._placement.n_matches > before
        return noisy

    @qml.QueuingManager.stop_recording()
    def _preparation(self, op: Any) -> NoisyPreparation | None:
        """The noisy gates of this preparation, if the noise model breaks it up."""
        key = type(op), op.wires.labels
        if key not in self._preparations:
            generic = rebind(op, [random_states(1, len(op.wires), random_state=0)[0]])
            is_whole = self._placement.on_gates([generic])[0].gate is generic
            gates = partial(_prepared, generic)
            found = None if is_whole else NoisyPreparation(self._placement, gates, op.wires)
            self._preparations[key] = found
        return self._preparations[key]

    def _circuit(self, circuit: Circuit) -> NoisyLayerCircuit:
        noisy = self._circuits.get(circuit)
        if noisy is None:
            first, lowering = circuit.gates[0].op if circuit.gates else None, lower(circuit)
            is_ket = isinstance(first, PREPARATIONS) and first.wires.labels == lowering.ket_wires
            preparation = self._preparation(first) if is_ket else None
            if len(self._circuits) >= _CIRCUITS_KEPT:
                self._circuits = {}
            noisy = NoisyLayerCircuit(lowering, self._readout, preparation, first)
            self._circuits[circuit] = noisy
        return noisy


def _prepared(op: Any, ket: np.ndarray) -> list[tuple[float, list[Any]]]:
    return [(1.0, [rebind(op, [ket])])]


def _shifted_gradient(
    circuit: Circuit,
    base: Variant,
    measure: _Measure,
    cotangent: np.ndarray,
    with_inputs: bool,
    runner: Runner,
) -> Numbers:
    """The gradient by the angles. One gate or channel moves at a time, and the others stay."""
    exact = runner.backend.gradient != "finite-diff"
    listed = partial(shifts, circuit, base.angles, with_inputs, runner.finite_step, exact)
    variants = (base._replace(angles=shift.numbers) for shift in listed())
    results = measure(variants, (sum(1 for _ in listed()), len(cotangent)))
    gradient = Numbers(*(np.zeros(side.shape) for side in base.angles))
    for result, shift in zip(results, listed(), strict=True):
        shift.add_to(gradient, (result * cotangent).sum(axis=1))
    return gradient


def _ket_gradient(
    base: Variant, measure: _Measure, cotangent: np.ndarray, by_steps: bool
) -> np.ndarray:
    """The gradient by the first kets, as if they were prepared without noise.

    With ``by_steps``, small steps then follow the noisy gates, wherever those change smoothly.
    """
    kets: Any = base.kets

    def run(rows: slice, ideal: bool, moved: np.ndarray) -> np.ndarray:
        angles = base.angles._replace(by_row=base.angles.by_row[rows])
        (results,) = measure([Variant(angles, moved, ideal)], (1, len(moved)))
        return results

    def cost(row: int, direction: np.ndarray, step: float) -> np.ndarray:
        moved = kets[row] + step * direction
        norm = np.linalg.norm(moved)
        return norm**2 * run(slice(row, row + 1), False, moved[None] / norm) @ cotangent[row]

    gradient = ket_gradient(partial(run, slice(None), True), kets, cotangent)
    units = np.eye(kets.shape[1])
    directions = np.concatenate([units, 1j * units]) if np.iscomplexobj(kets) else units
    for row, direction in product(range(len(kets)) if by_steps else (), directions):
        (slope,) = derivative(partial(cost, row, direction))
        gradient[row] += np.nan_to_num(slope - np.vdot(direction, gradient[row]).real) * direction
    return gradient
