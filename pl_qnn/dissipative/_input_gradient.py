"""The gradient by a network's input states, from measurements: process tomography."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.circuits import corrected_by_differences
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._quantities import Quantity
from pl_qnn.states import as_density, dagger, from_traces, reflections, tomography_kets, words


class InputGradient:
    """Measures a quantity on product states that span all inputs, once, when it is first needed."""

    def __init__(
        self, read: Callable[[Quantity], np.ndarray], quantity: Quantity, architecture: Architecture
    ) -> None:
        self._read, self._quantity = read, quantity
        self._kets, self._width = tomography_kets(architecture.levels), architecture.widths[0]

    def __call__(self, slopes: np.ndarray, follow_preparation: bool) -> np.ndarray:
        """The adjoint channel on the slopes. It takes the circuit for a linear map.

        With ``follow_preparation``, differences add how the noise of preparing an input changes.
        """
        inputs, measured = self._quantity.inputs, self._measured
        traces = slopes.reshape(len(slopes), -1) @ measured.reshape(len(measured), -1).conj().T
        linear = from_traces(traces, as_density(self._kets))
        size = inputs.shape[1]
        if inputs.ndim == 2:
            linear = np.einsum("nij,nj->ni", linear + dagger(linear), inputs)
        if not follow_preparation:
            return linear
        directions = np.concatenate([np.eye(size), 1j * np.eye(size)])
        if inputs.ndim == 3:
            directions = np.array(list(words(reflections(2), self._width))) / np.sqrt(size)
        costs = map(partial, [self._cost] * len(inputs), inputs, slopes)
        return np.array(
            [
                corrected_by_differences(g, directions, cost)
                for g, cost in zip(linear, costs, strict=True)
            ]
        )

    @cached_property
    def _measured(self) -> np.ndarray:
        n_inputs, size = self._quantity.inputs.shape[:2]
        what = f"Measuring the gradient by inputs of dimension {size}"
        require_memory(2 * COMPLEX_BYTES * size**2 * (size + n_inputs), what)
        return self._read(
            Quantity(self._quantity.kind, np.array(list(words(self._kets, self._width))))
        )

    def _cost(self, state: np.ndarray, slope: np.ndarray, step: np.ndarray) -> float:
        moved = state + step
        if moved.ndim == 2 and np.linalg.eigvalsh(moved)[0] < 0:
            return np.nan
        weight = np.vdot(moved, moved).real if moved.ndim == 1 else moved.trace().real
        normalised = moved / weight ** (moved.ndim / 2)
        return (
            weight
            * np.vdot(slope, self._read(self._quantity._replace(inputs=normalised[None]))[0]).real
        )
