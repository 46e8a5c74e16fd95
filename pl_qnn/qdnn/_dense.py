"""The classical layer."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from pl_qnn._checks import RandomState, check_integer, check_option, check_random_state, read_only
from pl_qnn._memory import require_memory
from pl_qnn.backends import Runner
from pl_qnn.qdnn._layer import Layer
from pl_qnn.storage import register
from pl_qnn.training import Arrays, PullBack, Reads

# Each function, and its derivative in terms of its output.
_ACTIVATIONS: dict[str | None, tuple[Callable[..., Any], Callable[..., Any]]] = {
    None: (lambda x: x, lambda y: 1.0),
    "relu": (lambda x: np.maximum(x, 0), lambda y: y > 0),
    "sigmoid": (expit, lambda y: y * (1 - y)),
    "tanh": (np.tanh, lambda y: 1 - y * y),
}


@register("Dense")
class Dense(Layer):
    """A classical layer: ``activation(X @ weights + bias)``.

    Parameters
    ----------
    n_inputs, n_outputs : int
    activation : {None, "relu", "sigmoid", "tanh"}, default None
    random_state : int, Generator or RandomState, optional
        Fixes the weights ``(n_inputs, n_outputs)``, which start uniform within
        ``sqrt(6 / (n_inputs + n_outputs))`` of zero. The bias starts at zero.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> layer = qnn.Dense(2, 1, activation="relu").with_parameters([[[1], [-1]], [0.5]])
    >>> layer([[3, 1], [1, 3]])
    array([[2.5],
           [0. ]])
    """

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        activation: str | None = None,
        random_state: RandomState = None,
    ) -> None:
        self._n_inputs = check_integer("n_inputs", n_inputs)
        self._n_outputs = check_integer("n_outputs", n_outputs)
        self._activation = check_option("activation", activation, _ACTIVATIONS)
        require_memory(16 * self._n_inputs * self._n_outputs, f"The weights of {self!r}")
        bound = np.sqrt(6 / (self._n_inputs + self._n_outputs))
        weights = check_random_state(random_state).uniform(-bound, bound, (n_inputs, n_outputs))
        self._parameters = [read_only(weights), read_only(np.zeros(n_outputs))]
        self._unseeded = random_state is None

    @property
    def activation(self) -> str | None:
        """The name of the activation function."""
        return self._activation

    def __repr__(self) -> str:
        activation = f", activation={self._activation!r}" if self._activation else ""
        return f"Dense({self._n_inputs}, {self._n_outputs}{activation})"

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        weights, bias = parameters
        function, derivative = _ACTIVATIONS[self._activation]
        outputs = function(inputs @ weights + bias)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            cotangent = cotangent * derivative(outputs)
            gradients = [inputs.T @ cotangent, cotangent.sum(axis=0)]
            return cotangent @ weights.T if with_inputs else None, gradients

        return outputs, pull_back

    def _in_jax(self, inputs: Any, parameters: Sequence[Any], runner: Runner) -> Any:
        import jax

        outputs = inputs @ parameters[0] + parameters[1]
        return getattr(jax.nn, self._activation)(outputs) if self._activation else outputs

    @staticmethod
    def _count_parts(description: dict[str, Any]) -> int:
        declared = description["n_inputs"], description["n_outputs"]
        if np.shape(description["parameters"][0]) != declared:  # before they are drawn
            raise ValueError(f"a Dense layer declares weights of shape {declared}, and has others")
        return 1

    def _describe(self) -> dict[str, Any]:
        return {
            "n_inputs": self._n_inputs,
            "n_outputs": self._n_outputs,
            "activation": self._activation,
            "parameters": self.parameters,
        }
