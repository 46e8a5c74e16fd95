"""``to_torch``, ``to_jax`` and ``to_autograd``."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd.tracer import isbox

from pl_qnn._checks import RandomState, check_array, warn
from pl_qnn.frameworks._pure import PureModel


def to_torch(
    model: Any,
    *,
    output: str | None = None,
    device: Any = None,
    shots: int | None = None,
    random_state: RandomState = None,
) -> Any:
    """A model as a ``torch.nn.Module``. It needs the ``torch`` extra.

    The module's parameters are real and unconstrained, so any optimizer may move them. They start
    at the model's, in double precision. Outputs have the precision of the inputs. Layers and QDNNs
    keep any leading batch axes. Second derivatives raise ``NotImplementedError``.

    Parameters
    ----------
    model : layer, QDNN or DissipativeNetwork
    output : {None, "probabilities"}, default None
        ``"probabilities"`` makes a dissipative network give the probabilities of its output qubits
        in place of density matrices. That also works with shots and on hardware.
    device, shots, random_state
        As in :func:`train`. ``device`` is PennyLane's, not PyTorch's. Each call draws new shots.

    Returns
    -------
    torch.nn.Module
        ``module(X)`` gives the outputs, and ``module.to_model()`` gives the model with the
        module's current parameters. :doc:`/frameworks` has examples.
    """
    _require("torch")
    from pl_qnn.frameworks._torch import ModelModule

    return ModelModule(PureModel(model, output, device, shots, random_state))


def to_jax(
    model: Any,
    *,
    output: str | None = None,
    device: Any = None,
    shots: int | None = None,
    random_state: RandomState = None,
) -> "ModelFunction":
    """A model as a pure JAX function, for ``jit``, ``grad``, ``vmap`` and ``scan``.

    It needs the ``jax`` extra. The arguments are those of :func:`to_torch`. With shots, each call
    takes a JAX key, which fixes them in place of ``random_state``.

    Returns
    -------
    ModelFunction
    """
    _require("jax")
    pure = PureModel(model, output, device, shots, random_state)
    if pure.shots and random_state is not None:
        warn("In JAX the key of each call fixes the shots, so random_state has no effect.")
    return _JaxFunction(pure)


def to_autograd(
    model: Any,
    *,
    output: str | None = None,
    device: Any = None,
    shots: int | None = None,
    random_state: RandomState = None,
) -> "ModelFunction":
    """A model as a function that autograd, and so ``qml.grad``, can differentiate.

    The arguments are those of :func:`to_torch`.

    Returns
    -------
    ModelFunction

    Examples
    --------
    >>> import autograd
    >>> import pl_qnn as qnn
    >>> f = qnn.to_autograd(qnn.DissipativeNetwork([1, 2, 1]), output="probabilities")
    >>> gradients = autograd.grad(lambda parameters: f(parameters, [1, 0])[1])(f.parameters)
    >>> [gradient.shape for gradient in gradients]
    [(4, 4), (4, 4), (8, 8)]
    """
    return ModelFunction(PureModel(model, output, device, shots, random_state))


class ModelFunction:
    """A model as a function ``f(parameters, X)``, made by :func:`to_jax` or :func:`to_autograd`."""

    def __init__(self, _pure: PureModel) -> None:
        self._pure = _pure

    @property
    def parameters(self) -> list[Any]:
        """A list of real, unconstrained arrays to start from: those of the wrapped model."""
        return [qml.numpy.array(array, requires_grad=True) for array in self._pure.start()]

    def __call__(self, parameters: Sequence[Any], X: Any, *, key: Any = None) -> Any:
        """The outputs, in the precision of ``X``. In JAX with shots, ``key`` is a JAX key."""
        if key is not None:
            raise TypeError("key is for JAX. Under autograd, random_state fixes the shots.")
        X = X if isbox(X) or hasattr(X, "dtype") else _from_list(X, anp)
        outputs = self._pure.apply("autograd", parameters, X, self._pure.draw_seed())
        return _in_precision_of(X, outputs)

    def to_model(self, parameters: Sequence[Any]) -> Any:
        """The model that has these parameters."""
        return self._pure.to_model(parameters)

    def __repr__(self) -> str:
        return f"ModelFunction({self._pure.model!r})"


class _JaxFunction(ModelFunction):
    @property
    def parameters(self) -> list[Any]:
        return list(map(import_module("jax.numpy").asarray, self._pure.start()))

    def __call__(self, parameters: Sequence[Any], X: Any, *, key: Any = None) -> Any:
        import jax

        if self._pure.shots and key is None:
            raise TypeError(
                "With shots, each call needs a JAX key: f(parameters, X, key=jax.random.key(0))."
            )
        seed = jax.random.key_data(key) if self._pure.shots else None
        X = jax.numpy.asarray(X if hasattr(X, "dtype") else _from_list(X, jax.numpy))
        return _in_precision_of(X, self._pure.apply("jax", parameters, X, seed))


def _from_list(X: Any, numpy: Any) -> Any:
    """A list as an array, by the framework if it holds traced values."""
    is_traced = isinstance(X, list | tuple) and any(map(_is_traced, X))
    return numpy.array(X) if is_traced else check_array("X", X)


def _is_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_traced, value))
    return isbox(value) or type(value).__module__.startswith("jax")


def _in_precision_of(X: Any, outputs: Any) -> Any:
    if X.dtype.kind in "biu" or X.dtype in (np.float64, np.complex128):
        return outputs
    if outputs.dtype.kind == "c":
        return outputs.astype(np.complex64)
    return outputs.astype(np.float32 if X.dtype.kind == "c" else X.dtype)


def _require(framework: str) -> None:
    try:
        import_module(framework)
    except ImportError as error:
        raise ImportError(
            f"to_{framework} needs the package {framework}. Install the {framework} extra of "
            f'pl-qnn: in a clone, pip install ".[{framework}]".'
        ) from error
