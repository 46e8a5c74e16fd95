"""Weighted samples on their way to the training loop."""

from typing import Any, NamedTuple

import numpy as np

from pl_qnn.training import Samples


class Data(NamedTuple):
    """Rows of inputs and targets, with weights that count as repeats."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    rows: np.ndarray  # each one's place in the user's table

    @classmethod
    def weighted(cls, inputs: np.ndarray, targets: np.ndarray, sample_weight: Any) -> "Data":
        """Pair checked inputs and targets with the user's weights, less the rows of weight 0."""
        Samples.weighted(inputs, targets, sample_weight)  # for its checks
        weights = (
            np.ones(len(inputs)) if sample_weight is None else np.asarray(sample_weight, float)
        )
        data = cls(inputs, targets, weights, np.arange(len(inputs)))
        return data if weights.all() else data.take(weights > 0)

    @property
    def size(self) -> float:
        """How many samples these stand for. Weights that sum to 1 do not make them one."""
        return max(float(self.weights.sum()), len(self.weights))

    def take(self, rows: np.ndarray) -> "Data":
        """Some of the rows."""
        return Data(*(array[rows] for array in self))

    def merged(self) -> "Data":
        """The distinct rows of a table in sorted order, each with the sum of its weights.

        Training a circuit magnifies rounding errors. With this, neither the order of the rows nor
        the choice between repeating and weighting one changes a bit of the model.
        """
        table = np.hstack([self.inputs, self.targets]) + 0.0  # turns -0.0 into 0.0
        keys = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel()
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        return self.take(firsts)._replace(weights=np.bincount(groups, self.weights))

    def split(
        self, fraction: float, strata: np.ndarray, rng: np.random.Generator
    ) -> tuple["Data", "Data"]:
        """Training and validation rows, the latter drawn evenly from every stratum."""
        order = _shuffled_within(strata, rng)
        n_held_out = int(np.ceil(fraction * len(order)))
        if not 0 < n_held_out < len(order):
            raise ValueError(
                "validation_fraction must leave samples for both training and validation; "
                f"got {fraction} of {len(order)} samples."
            )
        picks = ((np.arange(n_held_out) + 0.5) * len(order) / n_held_out).astype(int)
        return self.take(np.delete(order, picks)), self.take(order[picks])

    def folds(
        self, n_folds: int, strata: np.ndarray, rng: np.random.Generator
    ) -> list[tuple["Data", "Data"]]:
        """Such pairs for cross-validation, in which each row is held out once."""
        order = _shuffled_within(strata, rng)
        picks = [np.arange(first, len(order), n_folds) for first in range(n_folds)]
        return [(self.take(np.delete(order, each)), self.take(order[each])) for each in picks]


def _shuffled_within(strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    order = rng.permutation(len(strata))
    return order[np.argsort(strata[order], kind="stable")]
