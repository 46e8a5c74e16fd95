"""A penalty on large weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_qnn.training._objective import Arrays


class Shrinkage(NamedTuple):
    """``strength / 2`` times the squared length of each row of one matrix of parameters.

    Past the ``knee`` it grows only as the length, like the group lasso. So a few long rows cost
    less than many short ones, and inputs that tell nothing are switched off.
    """

    position: int  # among the model's parameters
    strength: float
    knee: float = np.inf

    def evaluate(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalty and its gradient."""
        squares = np.square(matrix).sum(axis=1, keepdims=True)
        roots = np.sqrt(1 + squares / self.knee**2)
        return self.strength * (squares / (1 + roots)).sum(), self.strength * matrix / roots


@dataclass(frozen=True)
class Penalty:
    """A mean loss ``e`` becomes ``log(1 + e / noise_floor) / 2`` plus the terms.

    For a squared error that is the likelihood when the noise level is unknown. The terms then
    weigh heavily on noisy data and lightly on clean data, so one strength serves both.
    """

    terms: tuple[Shrinkage, ...]
    noise_floor: float

    def __call__(self, loss: float, parameters: Arrays) -> tuple[float, Callable[[Arrays], Arrays]]:
        total, extras = np.log1p(loss / self.noise_floor) / 2, {}
        for term in self.terms:
            value, extras[term.position] = term.evaluate(parameters[term.position])
            total += value
        slope = 0.5 / (loss + self.noise_floor)
        return float(total), lambda plain: [
            slope * g + extras.get(i, 0) for i, g in enumerate(plain)
        ]
