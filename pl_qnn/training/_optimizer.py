"""What the loop and an optimizer give each other."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict
from functools import cached_property
from math import isfinite
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from pl_qnn._errors import NotFinite
from pl_qnn.storage import Described, UsersCode, attempt, probe_numbers
from pl_qnn.training._geometry import Geometry
from pl_qnn.training._objective import Objective
from pl_qnn.training._samples import Arrays, Rows

# What an optimizer carries from step to step. It starts empty, goes into checkpoints, and is
# replaced rather than changed, so that an interrupted step leaves the last one whole.
Memory: TypeAlias = dict[str, Any]


class Regulariser(Protocol):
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
        self, objective: Objective, penalty: Regulariser | None, rng: np.random.Generator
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


class Optimizer(Described, UsersCode):
    """The base of all optimizers. For one of your own, write :meth:`update`.

    Keep settings on the object, and all that changes in the state. Then one object serves any
    number of runs, and a checkpoint can resume a run: it stores the state, and never the code.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> class Momentum(qnn.Optimizer):
    ...     def update(self, gradient, state):
    ...         velocity = gradient if state is None else 0.9 * state["velocity"] + gradient
    ...         return -0.1 * velocity, {"velocity": velocity}
    >>> net = qnn.DissipativeNetwork([1, 1], random_state=0)
    >>> bool(qnn.train(net, [[1, 0]], [[0, 1]], optimizer=Momentum()).losses[-1] < 1e-5)
    True
    """

    _needs_exact_loss: ClassVar[bool] = False
    _losses_per_step: ClassVar[int] = 0  # losses that a step measures in place of a gradient

    def __init_subclass__(cls) -> None:
        if "update" in vars(cls) and "_step" not in vars(cls):  # also if it extends one of ours
            cls._step, cls._losses_per_step = Optimizer._step, 0  # type: ignore[method-assign]

    def update(self, gradient: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """Return the step to take, and the state for the next call.

        Parameters
        ----------
        gradient : ndarray of shape (m,)
            The gradients of ``model.parameters``, in order, as one real vector. A unitary has the
            real and imaginary part of each entry of its gradient (see :func:`value_and_grad`).
        state : dict or None
            What the last call returned, or ``None`` on the first step.

        Returns
        -------
        step : ndarray of shape (m,)
            It is added to numbers. A unitary becomes ``expm(K) @ U``, where ``K`` is the
            anti-Hermitian part of its share of the step.
        state : dict of arrays and numbers
        """
        raise NotImplementedError(
            f"{type(self).__name__} has no rule that needs the gradient alone. An optimizer of "
            "your own must define update(self, gradient, state)."
        )

    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step | None:
        """Take one step from ``point``, or return ``None`` if no step lowers the loss."""
        geometry, direction = problem.geometry, np.empty(problem.geometry.size)
        order = geometry.parameter_order
        # The copies let update work in place.
        result = self.update(point.gradient[order], deepcopy(memory.get("state")))
        direction[order], state = _check_update(type(self).__name__, result, geometry.size)
        return Step(geometry.move(point.parameters, geometry.project(direction)), {"state": state})

    def _describe(self) -> dict[str, Any]:
        return asdict(self)  # type: ignore[call-overload]

    def _behaviour(self) -> np.ndarray | None:
        def steps() -> list[np.ndarray]:
            twin, state, taken = deepcopy(self), None, []
            for gradient in 2 * probe_numbers(12, 8) - 1:
                step, state = twin.update(gradient, state)
                taken.append(np.array(step))
            return taken

        return attempt(steps)


def _check_update(name: str, result: Any, size: int) -> tuple[np.ndarray, Any]:
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise TypeError(f"{name}.update must return a pair (step, state); got {type(result)}.")
    step, state = np.asarray(result[0]), result[1]
    if step.shape != (size,) or step.dtype.kind not in "fiu":
        raise ValueError(
            f"{name}.update must return a real step of the gradient's shape, ({size},); got "
            f"{step.dtype} of shape {step.shape}."
        )
    if not np.isfinite(step).all():
        raise NotFinite(f"The step of {name}.update is NaN or infinite.")
    if not isinstance(state, dict | None):
        raise TypeError(
            f"{name}.update must return a dict of arrays as its state; got {type(state)}."
        )
    return step, state
