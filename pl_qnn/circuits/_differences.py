"""Derivatives of functions that can only be called."""

from collections.abc import Callable
from functools import partial

import numpy as np

_STEP = 2.0**-13  # with the five-point rule, errors of rounding and of truncation are near 1e-12
_SHORT_STEP = 2.0**-20


def derivative(at: Callable[[float], np.ndarray]) -> np.ndarray:
    """The derivative of ``at`` at zero. ``at`` gives NaN where it has no value.

    Beside a kink, a jump or a gap, only the smooth side counts. With no such side, it is NaN.
    """
    near, far = (at(steps * _STEP) - at(-steps * _STEP) for steps in (1, 2))
    if np.abs(far - 2 * near).max(initial=0) < 1e-6:
        return (8 * near - far) / (12 * _STEP)
    centre, slopes = at(0), []
    for step in (_SHORT_STEP, -_SHORT_STEP):
        near, far = at(step) - centre, at(2 * step) - centre
        if np.abs(far - 2 * near).max() <= 1e-3 * np.abs(near).max() + 1e-10:
            slopes.append((4 * near - far) / (2 * step))
    return np.mean(slopes, axis=0) if slopes else np.full(centre.shape, np.nan)


def corrected_by_differences(
    gradient: np.ndarray, directions: np.ndarray, cost: Callable[[np.ndarray], float]
) -> np.ndarray:
    """A rough gradient, made exact along each of the orthonormal directions where that is possible.

    ``cost(step)`` is the cost at the point plus that step. Where it jumps, the rough slope stands.
    """

    def along(direction: np.ndarray, length: float) -> np.ndarray:
        return np.array([cost(length * direction)])

    corrected = gradient.copy()
    for direction in directions:
        (slope,) = derivative(partial(along, direction))
        corrected += np.nan_to_num(slope - np.vdot(direction, gradient).real) * direction
    return corrected
