"""Differentiating a function that a user wrote for autograd, without trusting how it is written."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd import make_vjp
from autograd.tracer import isbox

_STEP = 1e-6


def vjp_of_users_function(
    name: str,
    function: Callable[[Sequence[Any], Sequence[Any]], Any],
    varied: Sequence[np.ndarray],
    fixed: Sequence[np.ndarray],
) -> tuple[np.ndarray, Callable[[np.ndarray], list[np.ndarray]]]:
    """``function(varied, fixed)``, and a function from its gradient to those of ``varied``.

    The function gets copies. If autograd's gradient would be wrong, this raises ``TypeError``.
    """

    def call(arrays: Sequence[Any]) -> Any:
        copies[:] = [array.copy() for array in fixed]
        return function(arrays, copies)

    copies: list[np.ndarray] = []
    try:
        back, value = make_vjp(call)([array.copy() for array in varied])
    except (TypeError, AttributeError) as error:
        raise _not_for_autograd(name, f"The error was: {error}") from error
    except ValueError as error:
        if "array element with a sequence" not in str(error):  # NumPy's words for a traced number
            raise
        raise _not_for_autograd(name, f"The error was: {error}") from error
    # Plain NumPy turns a traced array into an array of objects, which autograd takes for constants.
    if isbox(value) or np.asarray(value).dtype == object:
        raise _not_for_autograd(name, "It calls plain NumPy on an array that is differentiated.")
    has_written = not all(map(np.array_equal, copies, fixed))

    def pull_back(cotangent: np.ndarray) -> list[np.ndarray]:
        gradients = [np.asarray(gradient) for gradient in back(cotangent)]
        if has_written and not _agrees_with_differences(call, varied, cotangent, gradients):
            raise _not_for_autograd(name, "It changes an argument that its gradient still needs.")
        return gradients

    return np.asarray(value), pull_back


def _agrees_with_differences(
    function: Callable[[Sequence[np.ndarray]], Any],
    point: Sequence[np.ndarray],
    cotangent: np.ndarray,
    gradients: Sequence[np.ndarray],
) -> bool:
    """Whether the slope along one direction lies between those of its two sides."""
    rng = np.random.default_rng(0)
    direction = [rng.normal(size=array.shape) for array in point]
    below, centre, above = (
        np.sum(cotangent * function([x + step * d for x, d in zip(point, direction, strict=True)]))
        for step in (-_STEP, 0, _STEP)
    )
    slope = sum(np.sum(g * d).real for g, d in zip(gradients, direction, strict=True))
    left, right = (centre - below) / _STEP, (above - centre) / _STEP
    allowed = abs(right - left) + 1e-4 * abs(slope) + 1e-7 * abs(centre) + 1e-12
    return not abs(slope - (left + right) / 2) > allowed  # NaN proves nothing


def _not_for_autograd(name: str, detail: str) -> TypeError:
    return TypeError(
        f"{name} failed under autograd. Write it with autograd.numpy or pennylane.numpy, not plain "
        f"numpy, and change no array in place. {detail}"
    )
