"""A stack of quantum and classical layers."""

from collections.abc import Callable, Sequence
from copy import copy
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from pl_qnn._errors import BadRow, require_finite
from pl_qnn.backends import Runner
from pl_qnn.qdnn._export import stack_to_openqasm
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.storage import register
from pl_qnn.training import Arrays, PullBack, Reads


@register("QDNN")
class QDNN(Feedforward):
    """A quantum deep neural network (Zhao and Gao, arXiv:1912.12660).

    Calling it maps inputs ``(n, n_inputs)`` to outputs ``(n, n_outputs)``.

    Parameters
    ----------
    layers : list of QuantumLayer, Dense and FunctionLayer
        In any order, the first one first. Each takes as many inputs as the one before has outputs.

    Examples
    --------
    >>> import numpy as np
    >>> import pl_qnn as qnn
    >>> quantum = qnn.QuantumLayer(2, 3, depth=1, observables="YZ", random_state=0)
    >>> model = qnn.QDNN([quantum, qnn.Dense(4, 1, random_state=1)])
    >>> [array.shape for array in model.parameters]
    [(10,), (4,), (4, 1), (1,)]
    >>> X = np.random.default_rng(2).uniform(size=(20, 3))
    >>> result = qnn.train(model, X, X.prod(axis=1))
    >>> result.model(X).shape, bool(result.losses[-1] < 0.01)
    ((20, 1), True)
    """

    def __init__(self, layers: Sequence[Feedforward]) -> None:
        self._layers = _check_layers(layers)
        ends = accumulate((len(layer.parameters) for layer in self._layers), initial=0)
        self._spans = [slice(*span) for span in pairwise(ends)]  # of each layer's parameters
        self._unseeded = any(layer._unseeded for layer in self._layers)

    @property
    def layers(self) -> list[Any]:
        """The layers, the first one first."""
        return list(self._layers)

    @property
    def n_inputs(self) -> int:
        """The length of an input row."""
        return self._layers[0].n_inputs

    @property
    def n_outputs(self) -> int:
        """The length of an output row."""
        return self._layers[-1].n_outputs

    @property
    def parameters(self) -> Arrays:
        """Layer by layer, the weights and then the bias. The arrays are read-only."""
        return [array for layer in self._layers for array in layer.parameters]

    def to_openqasm(
        self, row: Any, *, layer: int | None = None, basis: str | None = None, version: int = 2
    ) -> str:
        """The circuit of one quantum layer for one row of inputs, as an OpenQASM program.

        ``layer`` is an index into ``layers``, and is needed only if there are several quantum
        layers. The layers before it are computed exactly. The other arguments are those of
        :meth:`QuantumLayer.to_openqasm`.
        """
        return stack_to_openqasm(self._layers, row, layer, basis, version)

    def __repr__(self) -> str:
        return "QDNN([\n" + "".join(f"    {layer!r},\n" for layer in self._layers) + "])"

    @property
    def _bytes_per_sample(self) -> int:
        return sum(layer._bytes_per_sample for layer in self._layers)

    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        for layer in self._layers:
            layer._require_room(inputs, runner, gradients)

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        pull_backs = []
        with runner.one_pass():  # a noise model may name only a later layer's gates
            for index, (layer, span) in enumerate(zip(self._layers, self._spans, strict=True)):
                inputs, back = _in_layer(index, layer._vjp, inputs, parameters[span], runner, reads)
                _in_layer(index, require_finite, inputs, "A layer's output")
                pull_backs.append(back)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            gradients: Arrays = []
            for index, back in reversed(list(enumerate(pull_backs))):
                cotangent, own = _in_layer(index, back, cotangent, with_inputs or index > 0)
                gradients = own + gradients
            return cotangent, gradients

        return inputs, pull_back

    def _in_jax(self, inputs: Any, parameters: Sequence[Any], runner: Runner) -> Any:
        for layer, span in zip(self._layers, self._spans, strict=True):
            inputs = layer._in_jax(inputs, parameters[span], runner)
        return inputs

    def _with_parameters(self, arrays: Arrays) -> Self:
        model = copy(self)
        pairs = zip(self._layers, self._spans, strict=True)
        model._layers = tuple(layer._with_parameters(arrays[span]) for layer, span in pairs)
        return model

    def _describe(self) -> dict[str, Any]:
        return {"layers": self.layers}


def _in_layer(index: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, and let an error about a row say which layer it is from."""
    try:
        return function(*arguments)
    except BadRow as error:
        error.layer = index
        raise


def _check_layers(layers: Any) -> tuple[Feedforward, ...]:
    if not isinstance(layers, list | tuple):
        raise TypeError(f"layers must be a list of layers; got {type(layers).__name__}.")
    if not layers:
        raise ValueError("layers must hold at least one layer; got none.")
    for index, layer in enumerate(layers):
        if not isinstance(layer, Feedforward):
            raise TypeError(
                f"layers[{index}] must be a QuantumLayer, Dense or FunctionLayer; got {layer!r}."
            )
    for index, (first, second) in enumerate(pairwise(layers)):
        if first.n_outputs != second.n_inputs:
            raise ValueError(
                f"Layer {index}, {first!r}, gives {first.n_outputs} outputs, but "
                f"layer {index + 1}, {second!r}, takes {second.n_inputs} inputs."
            )
    return tuple(layers)
