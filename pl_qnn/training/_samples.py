"""Checked data, and the types in which a loss and its gradient travel."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pl_qnn._checks import check_array
from pl_qnn.states import check_same_length

Arrays: TypeAlias = list[np.ndarray]
Rows: TypeAlias = np.ndarray | None  # the samples of a mini-batch; None is all of them
# A loss, and a function that gives its gradients. Circuits that only the gradients need wait for
# that call, since on hardware they cost money.
Evaluation: TypeAlias = tuple[float, Callable[[], Arrays]]


# From parameters, samples, and whether gradients may be asked for, to their evaluation.
Evaluate: TypeAlias = Callable[[Arrays, "Samples", bool], Evaluation]


class Samples(NamedTuple):
    """Checked data. The loss is the sum of ``weights`` times each sample's loss."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def weighted(cls, inputs: np.ndarray, targets: np.ndarray, sample_weight: Any) -> "Samples":
        """Pair checked inputs and targets with the user's weights, scaled to sum to 1."""
        check_same_length("X", len(inputs), "Y", len(targets))
        if sample_weight is None:
            return cls(inputs, targets, np.full(len(inputs), 1 / len(inputs)))
        weights = check_array("sample_weight", sample_weight, real=True)
        if weights.shape != (len(inputs),):
            raise ValueError(
                f"sample_weight must have shape ({len(inputs)},); got {weights.shape}."
            )
        if (weights < 0).any():
            row = int(np.argmax(weights < 0))
            raise ValueError(f"sample_weight must not be negative; row {row} is {weights[row]}.")
        if not weights.any():
            raise ValueError("sample_weight must have a weight above zero; all are zero.")
        return cls(inputs, targets, weights / weights.sum())

    def select(self, rows: Rows) -> "Samples":
        """A mini-batch, weighted so that its loss estimates the whole loss without bias."""
        if rows is None:
            return self
        scale = len(self.weights) / len(rows)
        return Samples(self.inputs[rows], self.targets[rows], self.weights[rows] * scale)

    def part(self, chunk: slice) -> "Samples":
        """A chunk, weighted so that the losses of all chunks add up to the whole loss."""
        return Samples(self.inputs[chunk], self.targets[chunk], self.weights[chunk])
