"""Adam (Kingma and Ba, arXiv:1412.6980), on numbers and on the unitary group."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pl_qnn._checks import check_number, check_positive
from pl_qnn.storage import register
from pl_qnn.training._optimizer import Memory, Optimizer, Point, Problem, Step

_STEPS_TO_HALF = 300


@register("Adam")
@dataclass(frozen=True)
class Adam(Optimizer):
    """Adam, the default for mini-batches and for shots.

    On a ``d`` by ``d`` unitary it steps by ``U <- expm(K) @ U``, with the entries of ``K`` scaled
    by ``2 / sqrt(d)``, so that one learning rate suits perceptrons of any width.

    Parameters
    ----------
    learning_rate : float, default 0.01
    beta1, beta2 : float, default 0.9 and 0.999
        How slowly the running means of the gradient and of its square forget.
    epsilon : float, default 1e-8
        Keeps the division finite.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.Adam(0.05).learning_rate
    0.05
    """

    learning_rate: float = 0.01
    _: KW_ONLY
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8

    def __post_init__(self) -> None:
        check_positive("learning_rate", self.learning_rate)
        check_positive("epsilon", self.epsilon)
        for name in ("beta1", "beta2"):
            if check_number(name, getattr(self, name), minimum=0, maximum=1) == 1:
                raise ValueError(f"{name} must be below 1; got 1.")

    def update(self, gradient: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """Adam's step for one gradient, before any scaling for unitaries, and its running means."""
        memory = state or {}
        count = memory.get("count", 0) + 1
        mean = self.beta1 * memory.get("mean", 0.0) + (1 - self.beta1) * gradient
        square = self.beta2 * memory.get("square", 0.0) + (1 - self.beta2) * gradient**2
        spread = np.sqrt(square / (1 - self.beta2**count)) + self.epsilon
        step = -self.learning_rate / (1 - self.beta1**count) * mean / spread
        return step, {"count": count, "mean": mean, "square": square}

    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step:
        step, memory = self.update(point.gradient, memory)
        geometry, step = problem.geometry, self._slowing(memory["count"]) * step
        return Step(geometry.move(point.parameters, step * geometry.unit_steps()), memory)

    def _slowing(self, count: int) -> float:
        """The factor on the learning rate at this step."""
        return 1.0


@register("SlowingAdam")
@dataclass(frozen=True)
class SlowingAdam(Adam):
    """Adam whose rate falls as ``1 / steps``. At a fixed rate, mini-batches keep the loss high."""

    def _slowing(self, count: int) -> float:
        return 1 / (1 + count / _STEPS_TO_HALF)
