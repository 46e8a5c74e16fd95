"""What the loop and an optimizer give each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from math import isfinite
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from pl_qnn._errors import NotFinite
from pl_qnn.training._geometry import Geometry
from pl_qnn.training._objective import Arrays, Objective, Rows

# What an optimizer carries from step to step. It starts empty, goes into checkpoints, and is
# replaced rather than changed, so that an interrupted step leaves the last one whole.
Memory: TypeAlias = dict[str, Any]


class Penalty(Protocol):
    """What turns the mean loss into the quantity that is minimised."""

    def __call__(self, loss: float, parameters: Arrays) -> tuple[float, Callable[[Arrays], Arrays]]:
        """That quantity, and a function from the loss's gradients to its own."""


class Point:
    """Parameters with their loss on one batch. The gradient is worked out on first use."""

    def __init__(
        self, parameters: Arrays, rows: Rows, value: float, gradient: Callable[[], np.ndarray]
    ) -> None:
        self.parameters = parameters
        self.rows = rows
        self.value = value
        self._find_gradient = gradient
        self._gradient: np.ndarray | None = None

    @property
    def gradient(self) -> np.ndarray:
        """The gradient, as a direction."""
        if self._gradient is None:
            self._gradient = self._find_gradient()
            if not isfinite(self._gradient.dot(self._gradient)):
                raise NotFinite("The gradient of the parameters is NaN or infinite.")
        return self._gradient


class Problem:
    """An objective as an optimizer sees it. It counts the evaluations."""

    def __init__(
        self, objective: Objective, penalty: Penalty | None, rng: np.random.Generator
    ) -> None:
        self.objective, self.penalty, self.rng = objective, penalty, rng
        self.geometry = Geometry(objective.model.parameters)
        self.n_evaluations = 0

    @cached_property
    def step_scales(self) -> np.ndarray:
        """The factor of the papers' update rule at each coordinate."""
        return self.geometry.spread(self.objective.model._step_scales())

    def point(self, parameters: Arrays, rows: Rows, with_gradient: bool = True) -> Point:
        """The loss, and the gradient on request. ``with_gradient`` says if that is expected."""
        value, gradients = self.objective.evaluate(parameters, rows, with_gradient)
        self.n_evaluations += 1
        value, penalise = self.penalty(value, parameters) if self.penalty else (value, list)
        if not isfinite(value):
            raise NotFinite("The loss is NaN or infinite.")

        def gradient() -> np.ndarray:
            if with_gradient:
                return self.geometry.flatten(penalise(gradients()))
            return self.point(parameters, rows).gradient

        return Point(parameters, rows, value, gradient)


class Step(NamedTuple):
    """Where an optimizer went. ``point`` is given if it has already found the loss there."""

    parameters: Arrays
    memory: Memory
    point: Point | None = None


@dataclass(frozen=True)
class Optimizer(ABC):
    """Immutable settings and a rule. One object can serve any number of runs."""

    _needs_exact_loss: ClassVar[bool] = False
    _probes: ClassVar[int] = 0  # losses that a step measures in place of a gradient

    @abstractmethod
    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step | None:
        """Take one step from ``point``, or return ``None`` if no step lowers the loss."""

    def _describe(self) -> dict[str, Any]:
        return asdict(self)
