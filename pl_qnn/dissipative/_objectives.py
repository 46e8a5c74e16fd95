"""Cheaper ways to some losses than the network's ``_vjp``, which serves all the others."""

from functools import cached_property, partial
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from pl_qnn._errors import on_rows, require_finite
from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.dissipative._exact import NetworkSimulator, Sweep, matrix_units
from pl_qnn.dissipative._measurer import Measurer
from pl_qnn.dissipative._quantities import Quantity
from pl_qnn.simulators import Pass
from pl_qnn.states import as_density, overlap
from pl_qnn.training import (
    BUILT_IN,
    HILBERT_SCHMIDT,
    INFIDELITY,
    Arrays,
    Evaluate,
    Evaluation,
    Loss,
    Samples,
)

_FOLD_BYTES = 2**26


class _FoldedPairs(NamedTuple):
    """Inputs and their outputs' cotangents ``C``, for which the loss is ``1 + sum(C * output)``."""

    inputs: np.ndarray
    parts: list[tuple[np.ndarray, np.ndarray]]  # each chunk's inputs and cotangents
    units: bool


class ExactEvaluation:
    """Builds the layers once for all chunks, and folds the pairs where the loss allows it."""

    def __init__(self, simulator: NetworkSimulator, samples: Samples, loss: Loss) -> None:
        self._simulator, self.samples, self.loss = simulator, samples, loss

    def __call__(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        if samples is not self.samples or not (folded := self._folded):
            return self._sweep(parameters, samples, with_gradient)
        channel, gradients = self._simulator.channel(parameters, folded.inputs, folded.units)
        total = 1.0
        for inputs, cotangents in folded.parts:
            done = channel.forward(inputs)
            total += float(done.states[-1].ravel().dot(cotangents.ravel()).real)
            if with_gradient:
                channel.backward(done, cotangents)
        return total, gradients

    def _sweep(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        sweep = Sweep(self._simulator, parameters, samples.inputs, self.loss.reads)
        total = 0.0
        waiting: list[tuple[Any, ...]] = []

        def backward(done: Pass, slopes: np.ndarray, weights: np.ndarray) -> None:
            if self.loss not in BUILT_IN:
                require_finite(slopes, "The gradient of the loss")
            sweep.backward(done, (weights * slopes.T).T)

        def finish() -> None:
            while waiting:
                on_rows(*waiting.pop())

        def gradients() -> Arrays:
            finish()
            return sweep.gradients()

        for chunk in self._simulator.chunks(samples.inputs):
            finish()  # only the last chunk's states wait until the gradient is asked for
            inputs, targets, weights = samples.part(chunk)
            outputs, done = sweep.forward(inputs)
            values, slopes = self.loss.evaluate(outputs, targets)
            if not isfinite(total := total + float(weights @ values)):
                on_rows(chunk, require_finite, values, "The loss")
            if with_gradient:
                waiting.append((chunk, backward, done, slopes, weights))
        return total, gradients

    @cached_property
    def _folded(self) -> _FoldedPairs | None:
        r"""With pure targets the cost of Beer et al. (their Eq. 3) is linear in the network:

        .. math:: C = \frac{1}{N} \sum_{x=1}^N
            \langle\phi^\text{out}_x| \rho^\text{out}_x |\phi^\text{out}_x\rangle.

        So the cotangents never change, and any number of pairs comes down to one pair for each
        matrix unit ``|i><j|``.
        """
        inputs, targets, weights = self.samples
        if self.loss is not INFIDELITY or targets.ndim == 3:
            return None
        n, d, size = len(inputs), inputs.shape[1], targets.shape[1]
        n_bytes = COMPLEX_BYTES * (d**2 + size**2)
        if min(n, d**2) * n_bytes > _FOLD_BYTES:
            return None

        def cotangents(chunk: slice) -> np.ndarray:
            return -weights[chunk, None, None] * as_density(targets[chunk].conj())

        units = 2 * n > d**2 if d <= 4 else n > d**2  # on the units, a narrow first layer is free
        if units:
            terms = (
                np.tensordot(as_density(inputs[c]), cotangents(c), (0, 0))
                for c in chunks(n, n_bytes)
            )
            inputs, fixed = matrix_units(d), sum(terms, np.zeros(())).reshape(d**2, size, size)
        else:
            inputs, fixed = (as_density(inputs) if d <= 4 else inputs), cotangents(slice(None))
        parts = [(inputs[chunk], fixed[chunk]) for chunk in self._simulator.chunks(inputs)]
        return _FoldedPairs(inputs, parts, units and len(parts) == 1)


def measured_evaluation(
    measurer: Measurer, samples: Samples, loss: Loss, for_slopes: Evaluate | None
) -> Evaluate | None:
    """Measuring overlaps directly, so that no output state is needed, if the loss allows that.

    The loss is linear in those overlaps, so no measured value enters its gradient. That is taken
    from ``for_slopes``, if there is such an evaluation of the same loss on a simulator.
    """
    if loss is HILBERT_SCHMIDT or (loss is INFIDELITY and samples.targets.ndim == 2):
        return partial(_from_overlaps, measurer, loss, for_slopes)
    if loss.reads == "states":
        measurer.require_exact(
            "The fidelity with mixed targets" if loss is INFIDELITY else "Your own loss"
        )
    return None


def _from_overlaps(
    measurer: Measurer,
    loss: Loss,
    for_slopes: Evaluate | None,
    parameters: Arrays,
    samples: Samples,
    with_gradient: bool,
) -> Evaluation:
    inputs, targets, weights = samples
    quantities = [Quantity("two copies", inputs)] if loss is HILBERT_SCHMIDT else []
    quantities.append(measurer.overlaps_of(inputs, targets))
    if for_slopes:
        *purities, overlaps = measurer.read(quantities, parameters)
    else:
        (*purities, overlaps), pull_back = measurer.vjp(quantities, parameters)
    values, slopes = 1 - overlaps, [-weights]
    if purities:
        densities = as_density(targets)
        values = purities[0] - 2 * overlaps + overlap(densities, densities)
        slopes = [weights, -2 * weights]
    require_finite(values, "The loss")

    def gradients() -> Arrays:
        if for_slopes:
            return for_slopes(parameters, samples, True)[1]()
        return pull_back(slopes, False)[1]

    return float(weights @ values), gradients
