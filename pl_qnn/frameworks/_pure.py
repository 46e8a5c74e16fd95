"""A model as a pure function of real parameters and inputs, in any framework."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from pl_qnn._checks import RandomState, check_array, check_random_state
from pl_qnn._errors import NeedsPython
from pl_qnn.autodiff import ArgumentGradients, Flags, OutputRow, RowFunction, apply
from pl_qnn.backends import Runner
from pl_qnn.frameworks._coordinates import coordinates_of, unitary_at
from pl_qnn.simulators import checked_finite
from pl_qnn.training import Arrays, Model, check_model

_ADVICE = (
    "Use grad or jacrev. For more, differentiate the circuit of a QuantumLayer, layer.qnode()."
)


class PureModel:
    """A model, where it runs, and what it gives."""

    def __init__(
        self, model: Any, output: Any, device: Any, shots: int | None, random_state: RandomState
    ) -> None:
        self.model = check_model(model)
        self._reads = model._check_output(output)
        runner = Runner(device, shots, None)
        self._backend, self.shots = runner.backend, runner.shots
        if self.shots and self._reads == "states":
            raise ValueError(
                "Shots and hardware do not give the output density matrix. Pass "
                "output='probabilities'."
            )
        rng = check_random_state(random_state)
        self._is_seeded = random_state is not None
        self._rng = np.random.default_rng(
            rng.integers(2**63)
        )  # the caller's is not drawn from again
        self._shapes = [array.shape for array in model.parameters]
        self._is_unitary = [array.dtype == complex for array in model.parameters]
        self._checked_rows: set[tuple[int, ...]] = set()

    def start(self) -> Arrays:
        """The model's parameters as real, unconstrained arrays."""
        pairs = zip(self.model.parameters, self._is_unitary, strict=True)
        return [coordinates_of(array) if unitary else array.copy() for array, unitary in pairs]

    def to_model(self, parameters: Sequence[Any]) -> Model:
        """The model that such arrays stand for."""
        self._check_shapes(parameters)
        arrays = [check_array(f"parameters[{i}]", p, real=True) for i, p in enumerate(parameters)]
        return self.model._with_parameters(self._own_parameters(arrays)[0])

    def draw_seed(self) -> np.ndarray | None:
        """A seed for the shots of one call, if ``random_state`` is to fix them."""
        return self._rng.integers(2**31, size=2) if self.shots and self._is_seeded else None

    def apply(self, framework: str, parameters: Sequence[Any], X: Any, seed: Any) -> Any:
        """The outputs in double precision. ``X`` is already an array of the framework."""
        self._check_shapes(parameters)
        leading, row = self._split_shape(tuple(X.shape))
        output = self._output_row
        arguments = [X.reshape((prod(leading), *row)), *parameters, *[seed] * (seed is not None)]
        by_row = (True,) + (False,) * (len(arguments) - 1)
        function = RowFunction(
            self._evaluate, [output], by_row, advice=_ADVICE, in_jax=self._in_jax
        )
        (outputs,) = apply(framework, function, arguments, by_row)
        return outputs.reshape(leading + output.shape)

    @property
    def _output_row(self) -> OutputRow:
        size = self.model._output_size
        return OutputRow((size, size), True) if self._reads == "states" else OutputRow((size,))

    def _check_shapes(self, parameters: Sequence[Any]) -> None:
        is_list = isinstance(parameters, Sequence) or type(parameters).__name__ == "SequenceBox"
        found = [tuple(np.shape(each)) for each in parameters] if is_list else type(parameters)
        if found != self._shapes:
            raise ValueError(
                f"parameters must be a list of arrays with the shapes {self._shapes}; got {found}."
            )

    def _split_shape(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The batch axes and one sample's. A wrong shape is refused while a framework traces."""
        if self.model._default_loss.reads == "vectors":
            leading, row = shape[:-1], shape[-1:]
        else:  # kets may be columns, and only one ket comes without a sample axis
            axes = shape[:-1] if len(shape) in (2, 3) and shape[-1] == 1 else shape
            leading, row = (axes[:1], axes[1:]) if len(axes) > 1 else ((), axes)
        if row not in self._checked_rows:
            valid = np.eye(1, prod(row)).reshape(row)  # as a row, a ket and a density matrix
            self.model._check_inputs(np.broadcast_to(valid, (max(1, prod(leading)), *row)))
            self._checked_rows.add(row)
        return leading, row

    def _own_parameters(self, arrays: Arrays) -> tuple[Arrays, list[Any]]:
        """The model's parameters, and for each a function that pulls its gradient back."""
        pairs = zip(arrays, self._is_unitary, strict=True)
        found = [unitary_at(array) if unitary else (array, np.asarray) for array, unitary in pairs]
        return [each[0] for each in found], [each[1] for each in found]

    def _in_jax(self, arguments: Sequence[Any], by_row: Flags) -> list[Any]:
        X, runner = arguments[0], Runner(self._backend, self.shots, None)
        if X.dtype == complex or not self.model._sweeps(runner):
            raise NeedsPython
        message = "X and parameters must be finite; they hold NaN or infinity."
        X, *parameters = checked_finite(arguments, message)
        return [self.model._in_jax(X, parameters, runner)]

    def _evaluate(self, arguments: Arrays, by_row: Flags) -> tuple[Arrays, ArgumentGradients]:
        model, (X, *rest) = self.model, arguments
        arrays, seeds = rest[: len(self._shapes)], rest[len(self._shapes) :]
        if not len(X):  # a sampler that draws each row by chance, as Opacus's does, may draw none
            outputs = np.empty((0, *self._output_row.shape))
            return [outputs], lambda d_outputs, wanted: list(map(np.zeros_like, arguments))
        arrays = [check_array(f"parameters[{i}]", each, real=True) for i, each in enumerate(arrays)]
        parameters, coordinate_gradients = self._own_parameters(arrays)
        runner = Runner(self._backend, self.shots, np.random.default_rng(*seeds) if seeds else None)
        inputs, _ = model._check_inputs(X)
        model._require_room(inputs, runner, gradients=False)
        with runner.one_call():
            outputs, back = model._vjp_in_chunks(inputs, parameters, runner, self._reads)
        after_forward = runner.rng.bit_generator.state if seeds else None

        def pull_back(d_outputs: Arrays, wanted: Flags) -> list[Any]:
            if after_forward is not None:  # one seed gives one gradient, however often it is asked
                runner.rng.bit_generator.state = after_forward
            model._require_room(inputs, runner, gradients=True)
            with runner.one_call():
                d_inputs, gradients = back(d_outputs[0], wanted[0])
            pairs = zip(coordinate_gradients, gradients, strict=True)
            return [d_inputs, *(convert(gradient) for convert, gradient in pairs)]

        return [outputs], pull_back
