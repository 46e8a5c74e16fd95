"""Simultaneous perturbation stochastic approximation, after Spall."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from pl_qnn._checks import check_positive
from pl_qnn.storage import register
from pl_qnn.training._optimizer import Memory, Optimizer, Point, Problem, Step

_STEP_DECAY, _PERTURBATION_DECAY = 0.602, 0.101  # Spall's exponents
_SETTLING_STEPS = 100  # the decays set in over about this many steps
_FORGETTING = 0.95


@register("SPSA")
@dataclass(frozen=True)
class SPSA(Optimizer):
    """Steps along one random direction, so its cost does not grow with the number of parameters.

    A step measures the loss three times: on both sides of the model, and at the model for the
    record. The slope is divided by its running root mean square, which makes the step length
    independent of the scale of the loss.

    Parameters
    ----------
    learning_rate : float, default 0.3
        The typical length of an early step, in radians over all parameters together.
    perturbation : float, default 0.4
        How far to each side the loss is measured at first, in the same unit.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.SPSA()
    SPSA(learning_rate=0.3, perturbation=0.4)
    """

    learning_rate: float = 0.3
    _: KW_ONLY
    perturbation: float = 0.4

    _losses_per_step: ClassVar[int] = 2

    def __post_init__(self) -> None:
        check_positive("learning_rate", self.learning_rate)
        check_positive("perturbation", self.perturbation)

    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step:
        count = memory.get("count", 0) + 1
        age = 1 + count / _SETTLING_STEPS
        direction = problem.geometry.random_signs(problem.rng)
        direction /= np.linalg.norm(direction)
        reach = self.perturbation / age**_PERTURBATION_DECAY
        sides = (problem.geometry.move(point.parameters, s * direction) for s in (reach, -reach))
        ahead, behind = (problem.point(side, point.rows, False).value for side in sides)
        slope = (ahead - behind) / (2 * reach)
        square = _FORGETTING * memory.get("square", 0.0) + (1 - _FORGETTING) * slope**2
        # The largest so far, so that steps shrink with the slope as a minimum comes near.
        scale = max(memory.get("scale", 0.0), np.sqrt(square / (1 - _FORGETTING**count)))
        length = self.learning_rate / age**_STEP_DECAY * slope / scale if scale else 0.0
        moved = problem.geometry.move(point.parameters, -length * direction)
        return Step(moved, {"count": count, "square": square, "scale": scale})
