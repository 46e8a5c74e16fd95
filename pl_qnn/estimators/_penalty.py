"""A penalty on large weights, and the estimate of the noise that sizes it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from pl_qnn.estimators._data import Data
from pl_qnn.training import Arrays

_MAX_ROWS, _MAX_NEIGHBOURS = 500, 2000  # on which the noise is estimated
_PRIOR_ROWS = 10  # imagined rows that are half noise, so that a few real ones decide little
_ROUNDING = 1e-10


class Shrinkage(NamedTuple):
    """``strength / 2`` times the squared length of each row of one matrix of parameters.

    Past the ``knee`` it grows only as the length, like the group lasso. So a few long rows cost
    less than many short ones, and inputs that tell nothing are switched off. Each squared entry is
    divided by its ``allowance``.
    """

    position: int  # among the model's parameters
    strength: float
    knee: float = inf
    allowance: np.ndarray | float = 1.0

    def evaluate(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalty and its gradient."""
        slopes = matrix / self.allowance
        squares = (matrix * slopes).sum(axis=1, keepdims=True)
        roots = np.sqrt(1 + squares / self.knee**2)
        return self.strength * (squares / (1 + roots)).sum(), self.strength * slopes / roots


class Tether(NamedTuple):
    """``strength / 2`` times the squared difference between an array's norm and ``length``.

    If two layers were both drawn to zero, each would have no gradient once the other got there, and
    the model would stay constant. This keeps a later layer small and never at zero.
    """

    position: int
    strength: float
    length: float

    def evaluate(self, array: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalty and its gradient."""
        norm = float(np.linalg.norm(array))
        excess = norm - self.length
        return self.strength / 2 * excess**2, self.strength * excess / (norm or inf) * array


class OnScales(NamedTuple):
    """A term on the scales of a re-uploading circuit, as one column. The biases are left free."""

    term: Shrinkage | Tether

    @property
    def position(self) -> int:
        """That of the circuit's weights."""
        return self.term.position

    def evaluate(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalty and its gradient."""
        value, of_scales = self.term.evaluate(weights[..., 1].reshape(-1, 1))
        gradient = np.zeros_like(weights)
        gradient[..., 1] = of_scales.reshape(weights.shape[:-1])
        return value, gradient


PenaltyTerm = Shrinkage | Tether | OnScales


@dataclass(frozen=True)
class Penalty:
    """Adds terms to the mean loss ``e``, or with a floor to ``log(1 + e / noise_floor) / 2``.

    For a squared error the logarithm is the likelihood when the noise level is unknown. The terms
    then weigh more on noisy data than on clean data.
    """

    terms: tuple[PenaltyTerm, ...]
    noise_floor: float | None = None

    def __call__(self, loss: float, parameters: Arrays) -> tuple[float, Callable[[Arrays], Arrays]]:
        total, slope, extras = loss, 1.0, {}
        if self.noise_floor:
            total, slope = np.log1p(loss / self.noise_floor) / 2, 0.5 / (loss + self.noise_floor)
        for term in self.terms:
            value, extras[term.position] = term.evaluate(parameters[term.position])
            total += value
        return float(total), lambda plain: [
            slope * g + extras.get(i, 0) for i, g in enumerate(plain)
        ]


def roughness(data: Data) -> float:
    """How much the targets of nearest neighbours differ, as a share of how much any two do.

    It is near 0 if the rows pin down a clean function, and 1 if the targets look like noise. A copy
    of a row is no neighbour of it, or repeating the rows would make any table look clean.
    """
    rows, others = (
        data.take(np.arange(0, len(data.rows), ceil(len(data.rows) / most)))
        for most in (_MAX_ROWS, _MAX_NEIGHBOURS)
    )
    centre = rows.inputs.mean(axis=0)
    points, candidates = rows.inputs - centre, others.inputs - centre
    lengths = np.square(points).sum(axis=1)[:, None] + np.square(candidates).sum(axis=1)
    distances = lengths - 2 * points @ candidates.T
    distances[distances <= _ROUNDING * lengths] = inf
    # Categories make many neighbours equally near, and rounding must not choose among them.
    shares = others.weights * (distances <= distances.min(axis=1, keepdims=True) * (1 + 1e-6))
    shares /= shares.sum(axis=1, keepdims=True)
    differences = (
        np.square(rows.targets).sum(axis=1)
        - 2 * (rows.targets * (shares @ others.targets)).sum(axis=1)
        + shares @ np.square(others.targets).sum(axis=1)
    )
    of_any_two = 2 * total_variance(data.targets, data.weights)
    share = np.average(differences, weights=rows.weights) / of_any_two
    n_rows = len(rows.rows)
    return float((n_rows * min(share, 1) + _PRIOR_ROWS / 2) / (n_rows + _PRIOR_ROWS))


def total_variance(table: np.ndarray, weights: np.ndarray) -> float:
    """The sum of the columns' variances, or 1 if none of them varies."""
    deviations = table - np.average(table, axis=0, weights=weights)
    total = float(np.average(np.square(deviations).sum(axis=1), weights=weights))
    return total if np.ptp(table, axis=0).any() and total else 1.0
