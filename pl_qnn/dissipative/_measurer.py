"""Measuring a network, and differentiating the measurements, anywhere but on its exact path."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn._checks import warn_of_double
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.backends import Runner
from pl_qnn.circuits import has_real_numbers, has_rule, prepare, recent_circuits
from pl_qnn.dissipative._exact import NetworkSimulator
from pl_qnn.dissipative._input_gradient import InputGradient
from pl_qnn.dissipative._mixture import mixture
from pl_qnn.dissipative._perceptrons import Form
from pl_qnn.dissipative._quantities import Quantity, as_real_rows
from pl_qnn.dissipative._simulated_quantity import SimulatedQuantity, list_of_gates
from pl_qnn.dissipative._to_circuit import NetworkCircuits, Setup, parameter_spans
from pl_qnn.execution import Sampled, TracedTask, executor_for, require_room, run_traced, simulates
from pl_qnn.simulators import Executor, one_by_one
from pl_qnn.states import duals, from_traces, random_states, reflections, to_traces
from pl_qnn.symbolic import Numbers
from pl_qnn.training import Arrays, Reads

# Like a model's PullBack, with one array of slopes per quantity.
QuantitiesPullBack: TypeAlias = Callable[[Arrays, bool], tuple[np.ndarray | None, Arrays]]


class _Results(NamedTuple):
    """Each quantity's results, and the way back to the real numbers of all parameters."""

    results: Arrays
    pull_back: Callable[[Arrays], np.ndarray]


def check_precision(runner: Runner) -> None:
    """Say that the networks' own simulators have no single precision. A device may have."""
    if runner.backend.precision == "single" and runner.backend.device in (None, "qnn.batch"):
        warn_of_double("dissipative networks are simulated in double precision only")


class Measurer:
    """Gives quantities, each as an array with one row per input, and their gradients.

    Without a device or noise the exact simulator gives their results. Otherwise circuits do.
    """

    def __init__(self, simulator: NetworkSimulator, runner: Runner) -> None:
        self._simulator, self.runner = simulator, runner
        check_precision(runner)
        is_noisy = runner.noise is not None
        self._form = Form(is_noisy, whole=runner.backend.gradient == "finite-diff" and not is_noisy)
        self.needs_circuits = is_noisy or not simulates(runner, unitary=False)
        if self.needs_circuits:
            runner.require_levels(simulator.architecture.levels)

    def outputs_of(self, inputs: np.ndarray, reads: Reads) -> Quantity:
        """The output states, or their probabilities."""
        if reads == "vectors":
            return Quantity("probabilities", inputs)
        self.require_exact("Calling the network")
        n_bytes = 2 * COMPLEX_BYTES * len(inputs) * self._simulator.architecture.size(-1) ** 2
        require_memory(n_bytes, f"{len(inputs)} output density matrices")
        return Quantity("state", inputs)

    def overlaps_of(self, inputs: np.ndarray, targets: np.ndarray) -> Quantity:
        """``tr(output target)``. A mixed state's preparation cannot be undone."""
        can_undo = targets.ndim == 2 and self.runner.backend.overlap == "undo"
        return Quantity("undo" if can_undo else "swap-test", inputs, targets)

    def require_exact(self, what: str) -> None:
        """Refuse what needs the whole output state when there are only shots."""
        if self.runner.shots is not None:
            raise ValueError(
                f"{what} needs the output density matrix, which shots and hardware do not give. "
                "They give probabilities, the fidelity with pure targets (kets), and training with "
                "loss='hilbert_schmidt' on any targets."
            )

    def read(self, quantities: Sequence[Quantity], parameters: Arrays) -> Arrays:
        """The values of each quantity."""
        if self.needs_circuits or self.runner.shots is not None:
            results = self._run(quantities, parameters, gradients=False).results
        else:
            simulated = (SimulatedQuantity(self._simulator, q, parameters) for q in quantities)
            by_site = self._simulator.architecture.spread(parameters)
            results = [each.results(by_site) for each in simulated]
        return [quantity.values(own) for quantity, own in zip(quantities, results, strict=True)]

    def vjp(
        self, quantities: Sequence[Quantity], parameters: Arrays
    ) -> tuple[Arrays, QuantitiesPullBack]:
        """The values of each quantity, and the way back.

        A quantity is linear in the output state, so the shift rule is exact for it, and takes the
        place of the finite differences in Appendix G of Beer et al. The inputs' gradient is for a
        single quantity, which is the states or their probabilities.
        """
        results, back = self._run(quantities, parameters, gradients=True)
        perceptrons = self._simulator.perceptrons
        by_inputs = InputGradient(
            lambda quantity: self.read([quantity], parameters)[0],
            quantities[0],
            self._simulator.architecture,
        )

        def pull_back(slopes: Arrays, with_inputs: bool) -> tuple[np.ndarray | None, Arrays]:
            seeds = []
            for quantity, slope, own in zip(quantities, slopes, results, strict=True):
                has_still_copy = quantity.kind == "two copies" and not self._form.noisy
                seeds.append(quantity.results_gradient(2 * slope if has_still_copy else slope, own))
            gradients: Arrays = []

            def by_parameters() -> None:
                d_numbers = back(seeds)
                for parameter, span in zip(parameters, self._spans, strict=True):
                    gradients.append(perceptrons.gradient_of(parameter, d_numbers[span]))

            if not with_inputs:
                by_parameters()
                return None, gradients
            with self.runner.sharing_jobs(by_parameters):
                d_inputs = by_inputs(slopes[0], self._shows_noisy_preparation(quantities[0]))
            return d_inputs, gradients

        return [q.values(own) for q, own in zip(quantities, results, strict=True)], pull_back

    @cached_property
    def _spans(self) -> list[slice]:
        return parameter_spans(self._simulator.perceptrons)

    @cached_property
    def _executor(self) -> Executor:
        return executor_for(self.runner, unitary=False)

    def _run(self, quantities: Sequence[Quantity], parameters: Arrays, gradients: bool) -> _Results:
        numbers = np.concatenate([parameter.ravel().view(float) for parameter in parameters])
        if self.needs_circuits:
            return self._by_circuits(quantities, numbers, gradients)
        self.runner.require_shots(sum(len(q.inputs) for q in quantities) * (self.runner.shots or 0))
        listed, runs = list_of_gates(self._simulator.perceptrons, self._form), []
        for quantity in quantities:
            simulated = SimulatedQuantity(self._simulator, quantity, parameters)
            executor = Sampled(
                simulated, self.runner, has_real_numbers if self._form.whole else has_rule
            )
            arguments = Numbers(np.empty((len(quantity.inputs), 0)), numbers)
            runs.append(run_traced([TracedTask(listed, arguments)], executor))
        results, back = one_by_one(runs)
        return _Results(results, lambda seeds: _summed(back(seeds, False)))

    def _by_circuits(
        self, quantities: Sequence[Quantity], numbers: np.ndarray, gradients: bool
    ) -> _Results:
        executor, parts = self._executor, []
        for index, quantity in enumerate(quantities):
            purify, circuits = self._circuits_for(quantity)
            require_room(executor, circuits.widest, len(quantity.inputs), gradients)
            parts += [
                (index, p) for p in mixture(quantity.states, circuits.chains, purify, self.runner)
            ]
        tasks = [TracedTask(p.chain, Numbers(p.kets, numbers), shots=p.shots) for _, p in parts]
        run, basis = run_traced(tasks, executor), reflections(self._simulator.architecture.levels)
        totals: dict[int, np.ndarray] = {}
        for (index, part), own in zip(parts, run.results, strict=True):
            if len(parts) == len(quantities):  # no quantity is a mixture
                totals[index] = own
                continue
            total = totals.setdefault(
                index, np.zeros((len(quantities[index].inputs), own.shape[1]))
            )
            total[part.rows] += part.weights[:, None] * own
        pairs = list(zip(quantities, totals.values(), strict=True))

        def pull_back(seeds: Arrays) -> np.ndarray:
            seeds = [
                to_traces(q.values(seed), duals(basis)).real[:, 1:] if q.kind == "state" else seed
                for q, seed in zip(quantities, seeds, strict=True)
            ]
            cotangents = [part.weights[:, None] * seeds[index][part.rows] for index, part in parts]
            return _summed(run.pull_back(cotangents, False))

        return _Results(
            [_state_of(own, basis) if q.kind == "state" else own for q, own in pairs], pull_back
        )

    def _circuits_for(self, quantity: Quantity) -> tuple[bool, NetworkCircuits]:
        """Whether mixed states are purified, and the circuits."""
        choice, mixed = self.runner.backend.mixed_states, [s.ndim == 3 for s in quantity.states]

        def laid_out(purify: bool) -> NetworkCircuits:
            purified = tuple(purify and each for each in mixed)
            setup = Setup(quantity.kind, purified, self.runner.reset, self._form)
            parts = self._simulator.architecture, self._simulator.perceptrons, setup
            return recent_circuits.get(parts[1:], partial(NetworkCircuits, *parts))

        if choice == "auto":
            choice = "purification" if self.runner.has_wires(laid_out(True).n_wires) else "mixture"
        return choice == "purification", laid_out(choice == "purification")

    def _shows_noisy_preparation(self, quantity: Quantity) -> bool:
        """Whether preparing an input may be noisy, and results are exact enough to show how."""
        runner = self.runner
        if runner.noise is None or runner.places_noise or runner.shots is not None or runner.dry:
            return False
        is_purified = self._circuits_for(quantity)[0] and quantity.inputs.ndim == 3
        width = self._simulator.architecture.widths[0] * (2 if is_purified else 1)
        with qml.QueuingManager.stop_recording():
            gates = prepare(random_states(1, width, random_state=0)[0], range(width))
        placement = runner.noise.placement
        return placement.reads_numbers or any(each.is_met for each in placement.on_gates(gates))


def _state_of(expectations: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The real numbers of states, from the expectations of all words but the identity."""
    return as_real_rows(from_traces(np.insert(expectations, 0, 1.0, axis=1), basis))


def _summed(gradients: Sequence[Numbers]) -> np.ndarray:
    return reduce(np.add, [each.shared for each in gradients])
