"""From a layer's functions to its expectations: trace them, pick a route, and run each group."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pennylane.operation import Operator

from pl_qnn.backends._method import Method, choose_method
from pl_qnn.backends._runner import Runner
from pl_qnn.qdnn._batch_route import run_exact, run_sampled
from pl_qnn.qdnn._circuit import Circuit
from pl_qnn.qdnn._device_routes import run_differentiable, run_measured
from pl_qnn.qdnn._tracing import Skeleton, Tracer
from pl_qnn.simulators._batch import beats_lightning

_CIRCUITS_KEPT = 64
_RUN = {
    Method.SIMULATION: run_exact,
    Method.SIMULATED_MEASUREMENTS: run_sampled,
    Method.DEVICE_GRADIENT: run_differentiable,
    Method.MEASUREMENTS: run_measured,
}


class Engine:
    """Keeps a layer's traces and circuits. Layers that differ only in parameters share one."""

    def __init__(
        self,
        encoder: Callable[..., Any],
        n_inputs: int,
        ansatz: Callable[..., Any],
        weight_shape: tuple[int, ...],
        observables: Sequence[Operator],
        n_wires: int,
    ) -> None:
        self._arguments = (encoder, n_inputs, ansatz, weight_shape, observables, n_wires)
        self._encoder = Tracer("encoder", encoder, (n_inputs,), n_wires)
        self._ansatz = Tracer("ansatz", ansatz, weight_shape, n_wires)
        self._observables = observables
        self._n_wires = n_wires
        self._circuits: dict[tuple[str, str], Circuit] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, self._arguments  # what it keeps is found again

    def run(
        self, inputs: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> tuple[np.ndarray, Callable[[np.ndarray, bool], tuple[Any, np.ndarray]]]:
        """The expectations, and a function from their gradient to the inputs' and the weights'."""
        (ansatz,) = self._ansatz.groups(weights.reshape(1, -1))
        shared = ansatz.numbers[0]
        expectations = np.empty((len(inputs), len(self._observables)))
        runs = []
        for group in self._encoder.groups(inputs):
            circuit = self._circuit(group.skeleton, ansatz.skeleton)
            is_fastest = beats_lightning(self._n_wires, len(group.numbers))
            run = _RUN[choose_method(runner, unitary=True, ours_is_fastest=is_fastest)]
            expectations[group.rows], pull_back = run(circuit, group.numbers, shared, runner)
            runs.append((group, pull_back))

        def backward(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, np.ndarray]:
            d_inputs, d_shared = np.empty(inputs.shape if with_inputs else 0), np.zeros(len(shared))
            for group, pull_back in runs:
                d_numbers, part = pull_back(cotangent[group.rows], with_inputs)
                d_shared += part
                if with_inputs:
                    d_inputs[group.rows] = group.pull_back(d_numbers)
            return d_inputs, ansatz.pull_back(d_shared[None]).reshape(weights.shape)

        return expectations, backward

    def _circuit(self, encoder: Skeleton, ansatz: Skeleton) -> Circuit:
        key = encoder.key, ansatz.key
        circuit = self._circuits.get(key)
        if circuit is None:
            if len(self._circuits) >= _CIRCUITS_KEPT:
                self._circuits = {}
            circuit = Circuit(encoder, ansatz, self._observables, self._n_wires)
            self._circuits[key] = circuit
        return circuit
