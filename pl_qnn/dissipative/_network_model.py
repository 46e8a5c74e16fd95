"""What a dissipative network does for training, the wrappers and the estimators."""

from functools import partial
from typing import Any, Self

import numpy as np

from pl_qnn._checks import check_array, check_option, is_qobj, read_only
from pl_qnn._memory import chunks
from pl_qnn.backends import Runner
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._dense_perceptrons import DensePerceptrons
from pl_qnn.dissipative._exact import NetworkSimulator
from pl_qnn.dissipative._measurer import Measurer, check_precision
from pl_qnn.dissipative._objectives import ExactEvaluation, measured_evaluation
from pl_qnn.dissipative._own_perceptrons import FunctionPerceptrons
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.dissipative._shallow_perceptrons import ShallowPerceptrons
from pl_qnn.dissipative._start import forgets_its_input
from pl_qnn.execution import runner_for_slopes, simulates
from pl_qnn.states import TOLERANCE, CheckedStates, check_states, fidelities, random_states
from pl_qnn.training import (
    BUILT_IN,
    INFIDELITY,
    Arrays,
    Evaluate,
    Loss,
    Model,
    PullBack,
    Reads,
    Samples,
    StopReason,
    TrainingResult,
    check_loss,
    one_hot,
)

_BUILT_IN = {"dense": DensePerceptrons, "shallow": ShallowPerceptrons}


class NetworkModel(Model):
    """The private half of ``DissipativeNetwork``: its parts, and how it runs."""

    _default_loss = INFIDELITY
    _parameters: Arrays

    def _shape(self, architecture: Architecture, perceptron: Any, shapes: list[Any]) -> None:
        if isinstance(perceptron, str):
            name = check_option("perceptron, if not a function,", perceptron, _BUILT_IN)
            self._perceptrons: Perceptrons = _BUILT_IN[name](architecture)
        else:
            self._perceptrons = FunctionPerceptrons(architecture, perceptron, shapes)
        if architecture.levels != 2 and perceptron != "dense":
            raise ValueError(
                f"levels={architecture.levels} needs dense perceptrons; the others act on qubits."
            )
        self._architecture = architecture
        self._simulator = NetworkSimulator(self._architecture, self._perceptrons)

    @classmethod
    def _made_of(
        cls, architecture: Architecture, perceptron: Any, arrays: Any, unseeded: bool = False
    ) -> Self:
        net, arrays = object.__new__(cls), list(arrays)
        if len(arrays) != len(architecture.leaders):
            raise ValueError(f"{len(arrays)} parameters do not fit the network's perceptrons")
        net._shape(
            architecture, perceptron, architecture.spread([np.shape(array) for array in arrays])
        )
        pairs = zip(arrays, architecture.leaders, strict=True)
        net._parameters = [read_only(net._perceptrons.check("a perceptron", *p)) for p in pairs]
        net._unseeded = unseeded
        return net

    def _check_parameter(self, name: str, value: Any, index: int) -> np.ndarray:
        return self._perceptrons.check(name, value, self._architecture.leaders[index])

    def _with_parameters(self, arrays: Arrays) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _parameters=list(map(read_only, arrays)), _unseeded=False)
        return twin

    @property
    def _output_size(self) -> int:
        return self._architecture.size(-1)

    def _check_states(self, name: str, value: Any, layer: int) -> CheckedStates:
        return check_states(
            name, value, self._architecture.widths[layer], self._architecture.levels
        )

    def _check_inputs(self, X: Any, name: str = "X") -> CheckedStates:
        return self._check_states(name, X, 0)

    def _check_targets(self, Y: Any, loss: Loss, single: bool) -> np.ndarray:
        if loss.takes_classes:
            return _check_classes(Y, self._output_size, single)
        if loss in BUILT_IN and loss.reads == "states":
            return self._check_states("Y", Y, -1).states
        # They may be states, labels or anything else, so they are only made an array of rows.
        targets = np.atleast_1d(check_array("Y", Y, labels=True))
        if (single or is_qobj(Y)) and len(targets) > 1:
            targets = targets[None]
        return targets[:, :, 0] if targets.shape[2:] == (1,) else targets

    def _is_exact(self, runner: Runner) -> bool:
        """Whether it takes the exact path, which needs no circuits."""
        return runner.noise is None and self._sweeps(runner)

    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        check_precision(runner)
        if simulates(runner, unitary=False):
            self._simulator.require_memory(inputs.ndim == 2)
        elif gradients and runner.backend.gradient == "adjoint":
            raise ValueError(
                f"gradient='adjoint' cannot pass the discarded qubits of a dissipative network on "
                f"{runner.name}. Use 'parameter-shift', or device=None for exact simulation."
            )
        elif gradients and runner.backend.gradient == "simulator":
            self._simulator.require_memory(inputs.ndim == 2)

    def _chunks(self, inputs: np.ndarray) -> list[slice]:
        return list(self._simulator.chunks(inputs))

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        if self._is_exact(runner):
            return self._simulator.vjp(inputs, parameters, reads)
        measurer = Measurer(self._simulator, runner)
        quantities = [measurer.outputs_of(inputs, reads)]
        if exact := runner_for_slopes(runner, unitary=False):

            def simulated(slopes: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
                return self._vjp(inputs, parameters, exact, reads)[1](slopes, with_inputs)

            return measurer.read(quantities, parameters)[0], simulated
        (outputs,), pull_back = measurer.vjp(quantities, parameters)
        return outputs, lambda slopes, with_inputs: pull_back([slopes], with_inputs)

    def _outputs(self, inputs: np.ndarray, runner: Runner, reads: Reads) -> np.ndarray:
        measurer = Measurer(self._simulator, runner)
        return measurer.read([measurer.outputs_of(inputs, reads)], self._parameters)[0]

    def _fidelities(self, inputs: np.ndarray, targets: np.ndarray, runner: Runner) -> np.ndarray:
        measurer = Measurer(self._simulator, runner)
        with runner.one_call():
            if targets.ndim == 2:
                return measurer.read([measurer.overlaps_of(inputs, targets)], self._parameters)[0]
            measurer.require_exact("The fidelity with mixed targets")
            parts = [
                fidelities(self._outputs(inputs[chunk], runner, "states"), targets[chunk])
                for chunk in chunks(len(targets), 8 * targets[0].nbytes)
            ]
        return np.concatenate(parts)

    def _cheaper_evaluation(self, samples: Samples, loss: Loss, runner: Runner) -> Evaluate | None:
        if self._is_exact(runner):
            return ExactEvaluation(self._simulator, samples, loss)
        exact = runner_for_slopes(runner, unitary=False)
        for_slopes = self._cheaper_evaluation(samples, loss, exact) if exact else None
        return measured_evaluation(Measurer(self._simulator, runner), samples, loss, for_slopes)

    def _stand_in_data(self, loss: Any) -> tuple[np.ndarray, np.ndarray]:
        widths, levels = self._architecture.widths, self._architecture.levels
        draw = partial(random_states, 1, levels=levels)
        if check_loss(loss, self._default_loss).takes_classes:
            return draw(widths[0], random_state=0), np.zeros(1)
        return draw(widths[0], random_state=0), draw(widths[-1], random_state=1)

    def _step_scales(self) -> list[float]:
        architecture, is_dense = self._architecture, self._perceptrons.is_dense
        return [architecture.size(s.layer - 1) if is_dense else 1.0 for s in architecture.leaders]

    def _stall_advice(self, result: TrainingResult) -> str | None:
        losses, depth = result.losses, len(self._architecture.widths)
        has_stalled = losses[-1] > abs(losses[0]) / 2 and (
            result.n_iter or result.stop_reason is StopReason.CONVERGED
        )
        can_help = has_stalled and self._perceptrons.can_start_near_identity
        if not (can_help and forgets_its_input(self._simulator, self._parameters)):
            return None
        return (
            f"Training stalled near chance: the loss went from {losses[0]:.3g} to "
            f"{losses[-1]:.3g}. At the start, this network of {depth} layers gave "
            "almost the same output for every input, as deep random networks do. Make it with "
            'init="identity".'
        )


def _check_classes(Y: Any, size: int, single: bool) -> np.ndarray:
    """Labels, or distributions over the output's ``size`` basis states, as such distributions."""
    targets = check_array("Y", Y)
    if targets.imag.any():
        raise ValueError(
            "For cross_entropy, Y must hold labels or probabilities, and it is complex. For target "
            "states, use loss='infidelity'."
        )
    targets = targets.real
    if single and targets.shape != (1,):
        targets = targets[None]
    if targets.ndim == 1 or targets.shape[1:] == (1,):
        return one_hot(targets.ravel(), size)
    if targets.shape[1:] != (size,):
        raise ValueError(
            f"For cross_entropy, Y must hold labels from 0 to {size - 1}, or have shape "
            f"(n, {size}), with a probability for each output basis state; got {targets.shape}."
        )
    is_bad = (targets < 0).any(axis=1) | (abs(targets.sum(axis=1) - 1) > TOLERANCE)
    if is_bad.any():
        raise ValueError(
            "For cross_entropy, each row of Y must hold probabilities that sum to 1; "
            f"row {is_bad.argmax()} does not. For target states, use loss='infidelity'."
        )
    return targets
