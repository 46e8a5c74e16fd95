"""A classical layer that the user writes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pl_qnn._checks import check_array, check_integer, read_only, warn
from pl_qnn._errors import NotFinite, require_finite
from pl_qnn.autodiff import vjp_of_users_function
from pl_qnn.backends import Runner
from pl_qnn.qdnn._layer import Layer
from pl_qnn.storage import attempt, difference, probe_numbers, probe_rows, register
from pl_qnn.training import Arrays, PullBack, Reads


@register("FunctionLayer")
class FunctionLayer(Layer):
    """A classical layer given by a function of your own.

    Parameters
    ----------
    function : function
        ``function(X, *parameters)`` maps ``(n, n_inputs)`` to ``(n, n_outputs)``, and is written
        in ``autograd.numpy``. It may be given the rows in chunks, so it must treat each by itself.
    parameters : list of real arrays
        The values to start from. The list may be empty.
    n_inputs, n_outputs : int

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> import pl_qnn as qnn
    >>> def squash(X, scale):
    ...     return anp.pi * anp.tanh(scale * X)
    >>> layer = qnn.FunctionLayer(squash, [anp.ones(3)], 3, 3)
    >>> model = qnn.QDNN([layer, qnn.QuantumLayer(2, 3, depth=1)])
    >>> model([[0.1, 20, -3]]).shape
    (1, 2)
    """

    def __init__(
        self, function: Callable[..., Any], parameters: Sequence[Any], n_inputs: int, n_outputs: int
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable as f(X, *parameters); got {function!r}.")
        if not isinstance(parameters, list | tuple):
            raise TypeError(
                f"parameters must be a list of arrays; got {type(parameters).__name__}. For one "
                "array, pass [array]."
            )
        self._function = function
        self._parameters = [
            read_only(check_array(f"parameters[{index}]", array, real=True))
            for index, array in enumerate(parameters)
        ]
        self._n_inputs = check_integer("n_inputs", n_inputs)
        self._n_outputs = check_integer("n_outputs", n_outputs)
        self._warn_if_rows_interact()

    def __repr__(self) -> str:
        shapes = [array.shape for array in self._parameters]
        return (
            f"FunctionLayer({self._name}, <shapes {shapes}>, {self._n_inputs}, {self._n_outputs})"
        )

    @property
    def _name(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)

    def _warn_if_rows_interact(self) -> None:
        rows = probe_numbers(3, self._n_inputs)
        changed = np.vstack([rows[:1] / 2, rows[1], rows[2:] + 1])
        first, second = (attempt(self._call, each, self._parameters) for each in (rows, changed))
        if first is not None and second is not None and difference(first[1], second[1]) is not None:
            warn(
                f"The output of {self._name} for one row depends on the other rows, or is random. "
                "A FunctionLayer may be given the rows in chunks, and is called again for its "
                "gradient, so its results will not be reliable."
            )

    def _call(self, inputs: np.ndarray, parameters: Arrays) -> np.ndarray:
        outputs = np.asarray(self._function(*(array.copy() for array in (inputs, *parameters))))
        if outputs.shape != (len(inputs), self._n_outputs) or outputs.dtype.kind not in "biuf":
            raise ValueError(
                f"{self._name} must return real rows of shape ({len(inputs)}, {self._n_outputs}); "
                f"got {outputs.dtype} of shape {outputs.shape}."
            )
        return outputs.astype(float)

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        outputs = self._call(inputs, parameters)
        require_finite(outputs, f"The output of {self._name}")

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            fixed, varied = ([], [inputs, *parameters]) if with_inputs else ([inputs], parameters)
            gradients = self._gradients(fixed, varied, cotangent) if varied else []
            d_inputs = gradients.pop(0) if with_inputs else None
            if d_inputs is not None:
                require_finite(d_inputs, f"The gradient of {self._name}")
            if not all(np.isfinite(gradient).all() for gradient in gradients):
                raise NotFinite(
                    f"The gradient of {self._name} by its parameters is NaN or infinite."
                )
            return d_inputs, gradients

        return outputs, pull_back

    def _gradients(self, fixed: Arrays, varied: Arrays, cotangent: np.ndarray) -> Arrays:
        _, back = vjp_of_users_function(
            self._name, lambda varied, fixed: self._function(*fixed, *varied), varied, fixed
        )
        return [np.array(gradient, float) for gradient in back(cotangent)]

    def _probe(self) -> dict[str, Any]:
        shapes = [array.shape for array in self._parameters]
        parameters = [probe_numbers(k + 1, *shape)[k, ...] for k, shape in enumerate(shapes)]
        rows = probe_rows(self._n_inputs)
        return {"function": [attempt(self._call, row[None], parameters) for row in rows]}

    @staticmethod
    def _count_parts(description: dict[str, Any]) -> int:
        return (abs(description["n_inputs"]) + abs(description["n_outputs"])) // 5

    def _describe(self) -> dict[str, Any]:
        return {
            "function": self._function,
            "parameters": self.parameters,
            "n_inputs": self._n_inputs,
            "n_outputs": self._n_outputs,
        }

    @classmethod
    def _restore(cls, parameters: Arrays, **arguments: Any) -> "FunctionLayer":
        return cls(parameters=parameters, **arguments)
