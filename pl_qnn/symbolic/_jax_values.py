"""The values of an expression's nodes as JAX arrays, in forms that take XLA few operations."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

_FAR = 2.0**60  # a step so long that no offset rounds a slope


class Growing:
    """Values along an array's last axis. New ones are appended, since it cannot be changed."""

    def __init__(self, given: Any, constants: np.ndarray, n_values: int) -> None:
        self._array = jnp.concatenate([given, constants]) if len(constants) else given
        self._positions = np.arange(n_values)

    def read(self, indices: np.ndarray) -> Any:
        """Some of the values."""
        positions = self._positions[indices]
        first = positions[0] if len(positions) else 0
        if np.array_equal(positions, range(first, first + len(positions))):
            return self._array[..., first : first + len(positions)]
        return self._array[..., positions]

    def append(self, indices: np.ndarray, function: str, operands: Sequence[Any]) -> None:
        """Set some values to the results of the function with this name."""
        shape = *self._array.shape[:-1], len(indices)
        results = jnp.broadcast_to(getattr(jnp, function)(*operands), shape)
        self._positions[indices] = self._array.shape[-1] + np.arange(len(indices))
        self._array = jnp.concatenate([self._array, results], axis=-1)


class Affine:
    """Values that are an affine function of a vector, as the angles of decomposed gates are."""

    def __init__(self, given: Any, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._given, self._offsets = given, function(np.zeros(len(given)))
        slopes = [(function(_FAR * unit) - self._offsets) / _FAR for unit in np.eye(len(given))]
        self._slopes = np.reshape(slopes, (len(given), len(self._offsets)))

    def read(self, indices: np.ndarray) -> Any:
        """Some of the values, by one product with a matrix."""
        return self._given @ self._slopes[:, indices] + self._offsets[indices]
