"""From a layer's functions to its expectations: trace them, and run each group of rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator

from pl_qnn._errors import BadRow
from pl_qnn.backends import Method, Runner, choose_method
from pl_qnn.circuits import Circuit
from pl_qnn.qdnn._device_gradient import run_differentiable
from pl_qnn.qdnn._measured import run_measured
from pl_qnn.qdnn._noisy import run_noisy
from pl_qnn.qdnn._simulated import Outcome, run_exact, run_sampled
from pl_qnn.simulators import beats_lightning
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import OUTSIDE_DOMAIN, Group, QuantumFunction, Tracer, moved_slightly

Execute = Callable[[Circuit, Numbers, Runner], Outcome]

_EXECUTE: dict[Method, Execute] = {
    Method.SIMULATION: run_exact,
    Method.SIMULATED_MEASUREMENTS: run_sampled,
    Method.DEVICE_GRADIENT: run_differentiable,
    Method.MEASUREMENTS: run_measured,
}
_NOTHING = Numbers(np.empty((1, 0)), np.empty(0))


class LayerTracer:
    """Keeps a layer's traces. Layers that differ only in parameters share one.

    ``functions`` are a circuit of inputs and weights, or an encoder and an ansatz.
    """

    def __init__(
        self, functions: Sequence[QuantumFunction], observables: Sequence[Operator], n_wires: int
    ) -> None:
        self.functions, self.observables, self.n_wires = functions, observables, n_wires
        self._tracers = [Tracer(function) for function in functions]
        self._readout = Circuit.of([], n_wires, observables)

    def run(
        self,
        inputs: np.ndarray,
        weights: np.ndarray,
        runner: Runner,
        execute: Execute | None = None,
    ) -> tuple[np.ndarray, Callable[[np.ndarray, bool], tuple[Any, np.ndarray]]]:
        """The expectations, and a function from their gradient to the inputs' and the weights'."""
        if execute is None and runner.noise is not None:
            return run_noisy(self, inputs, weights, runner, _execute)
        arguments = Numbers(inputs, weights.ravel())
        start = partial(self._start, runner=runner, execute=execute or _execute)
        run = start(arguments)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, np.ndarray]:
            gradient = list(run.pull_back(cotangent, with_inputs))
            for side in (0, 1) if with_inputs else (1,):
                unknown = run.special_values(side, np.isnan(gradient[side]))
                if unknown.any() and np.isfinite(cotangent).all():
                    # Where a trace says nothing of the slope, take its limit from both sides.
                    with suppress(*OUTSIDE_DOMAIN):
                        nearby = [
                            start(moved_slightly(arguments, side, s * unknown)) for s in (1, -1)
                        ]
                        above, below = (
                            each.pull_back(cotangent, not side)[side] for each in nearby
                        )
                        gradient[side] = np.where(unknown, (above + below) / 2, gradient[side])
            return gradient[0], gradient[1].reshape(weights.shape)

        return run.expectations, pull_back

    def _start(self, arguments: Numbers, runner: Runner, execute: Execute) -> "_Pass":
        (inputs, weights), first, ansatz = arguments, self._tracers[0], None
        if len(self._tracers) > 1:
            (ansatz,) = self._tracers[1].groups(_NOTHING.by_row, weights)
        end = ansatz.circuit.then(self._readout) if ansatz else self._readout
        expectations, parts = np.empty((len(inputs), len(self.observables))), []
        for group in first.groups(inputs, _NOTHING.shared if ansatz else weights):
            sample, shared = group.numbers
            if ansatz:
                shared = np.concatenate([shared, ansatz.numbers.shared])
            try:
                outcome = execute(group.circuit.then(end), Numbers(sample, shared), runner)
            except BadRow as error:
                error.among(group.rows)
                raise
            expectations[group.rows] = outcome[0]
            parts.append((group, outcome[1]))
        return _Pass(arguments, expectations, parts, ansatz)


class _Pass(NamedTuple):
    """A forward pass: each group of rows with its circuit's pull-back, and the ansatz if any."""

    arguments: Numbers
    expectations: np.ndarray
    parts: list[tuple[Group, Callable[[np.ndarray, bool], Numbers]]]
    ansatz: Group | None

    def pull_back(self, cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        d_inputs, total = np.empty(self.arguments.by_row.shape if with_inputs else 0), 0
        for group, pull_back in self.parts:
            d_by_row, d_shared = pull_back(cotangent[group.rows], with_inputs)
            n_own = group.circuit.n_shared
            if with_inputs or not self.ansatz:
                own = group.pull_back(Numbers(d_by_row, d_shared[:n_own]), with_inputs)
                if with_inputs:
                    d_inputs[group.rows] = own.by_row
            total = total + (d_shared[n_own:] if self.ansatz else own.shared)
        gradient: Any = total
        if self.ansatz:
            gradient = self.ansatz.pull_back(Numbers(None, gradient), False).shared
        return Numbers(d_inputs, gradient)

    def special_values(self, side: int, found: np.ndarray) -> np.ndarray:
        """Add to a mask the inputs (``side`` 0) or the weights (1) that have a special value."""
        for group in [self.ansatz] if side and self.ansatz else (part[0] for part in self.parts):
            if (mask := group.special_values(side)) is not False:
                found[... if side else group.rows] |= mask
        return found


def _execute(circuit: Circuit, numbers: Numbers, runner: Runner) -> Outcome:
    is_fastest = beats_lightning(circuit.n_wires, len(numbers.by_row))
    method = choose_method(runner, unitary=True, ours_is_fastest=is_fastest)
    return _EXECUTE[method](circuit, numbers, runner)
