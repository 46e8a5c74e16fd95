"""Weighted samples on their way to the training loop."""

from typing import Any, NamedTuple

import numpy as np

from pl_qnn.training import Samples

_MAX_LISTED_REPEATS = 2**22  # beyond it they are not shuffled one by one


class Data(NamedTuple):
    """Rows of inputs and targets, with weights that count as repeats."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    rows: np.ndarray  # each one's place in the user's table
    repeats: np.ndarray  # the samples that each stands for: its sample_weight, if all are whole

    @classmethod
    def weighted(cls, inputs: np.ndarray, targets: np.ndarray, sample_weight: Any) -> "Data":
        """Pair checked inputs and targets with the user's weights, less the rows of weight 0."""
        Samples.weighted(inputs, targets, sample_weight)  # for its checks
        weights = (
            np.ones(len(inputs)) if sample_weight is None else np.asarray(sample_weight, float)
        )
        are_whole = (weights == weights.round()).all() and weights.sum() < 2**53
        repeats = weights.astype(np.int64) if are_whole else np.ones(len(inputs), np.int64)
        data = cls(inputs, targets, weights, np.arange(len(inputs)), repeats)
        return data if weights.all() else data.take(weights > 0)

    def without_repeats(self) -> "Data":
        """The same, with each row one sample that is held out whole or not at all."""
        return self._replace(repeats=np.ones_like(self.repeats))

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
        return (
            self.take(firsts).without_repeats()._replace(weights=np.bincount(groups, self.weights))
        )

    def split(
        self, fraction: float, strata: np.ndarray, rng: np.random.Generator
    ) -> tuple["Data", "Data"]:
        """Training and validation samples, the latter drawn evenly from every stratum."""
        n_samples = int(self.repeats.sum())
        n_held_out = int(np.ceil(fraction * n_samples))
        if not 0 < n_held_out < n_samples:
            raise ValueError(
                "validation_fraction must leave samples for both training and validation; "
                f"got {fraction} of {n_samples} samples."
            )
        if self._has_countless_repeats:
            return self._parted(rng.binomial(self.repeats, fraction))
        picks = ((np.arange(n_held_out) + 0.5) * n_samples / n_held_out).astype(int)
        return self._holding_out(self._shuffled_within(strata, rng), picks)

    def folds(
        self, n_folds: int, strata: np.ndarray, rng: np.random.Generator
    ) -> list[tuple["Data", "Data"]]:
        """Such pairs for cross-validation, in which each sample is held out once."""
        if self._has_countless_repeats:
            shares = rng.multinomial(self.repeats, [1 / n_folds] * n_folds)
            return [self._parted(held_out) for held_out in shares.T]
        order = self._shuffled_within(strata, rng)
        picks = [np.arange(first, len(order), n_folds) for first in range(n_folds)]
        return [self._holding_out(order, each) for each in picks]

    @property
    def _has_countless_repeats(self) -> bool:
        return self.repeats.sum() > max(_MAX_LISTED_REPEATS, len(self.rows))

    def _shuffled_within(self, strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The row of each sample, stratum by stratum."""
        rows = np.repeat(np.arange(len(self.rows)), self.repeats)
        order = rows[rng.permutation(len(rows))]
        return order[np.argsort(strata[order], kind="stable")]

    def _holding_out(self, order: np.ndarray, picks: np.ndarray) -> tuple["Data", "Data"]:
        if len(order) == len(self.rows):
            return self.take(np.delete(order, picks)), self.take(order[picks])
        return self._parted(np.bincount(order[picks], minlength=len(self.rows)))

    def _parted(self, held_out: np.ndarray) -> tuple["Data", "Data"]:
        """Training and validation samples, given how many of each row's repeats are the latter."""
        weight_per_repeat = self.weights / self.repeats
        training, validation = (
            self._replace(weights=weight_per_repeat * repeats, repeats=repeats).take(repeats > 0)
            for repeats in (self.repeats - held_out, held_out)
        )
        return training, validation
