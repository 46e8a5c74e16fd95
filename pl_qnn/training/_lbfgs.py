"""L-BFGS on numbers and on the unitary group.

SciPy's works in one fixed chart and cannot be paused for a checkpoint. This one takes each step
from the current unitaries, and uses the generators of earlier steps as they are.
"""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import ClassVar

import numpy as np

from pl_qnn._checks import check_integer
from pl_qnn._errors import NotFinite
from pl_qnn.storage import register
from pl_qnn.training._optimizer import Memory, Optimizer, Point, Problem, Step

_DECREASE, _CURVATURE = 1e-4, 0.9  # the Wolfe conditions
_MAX_TRIALS = 20
_ROUNDING = 1e-15
_HISTORY_BYTES = 10**9


@register("LBFGS")
@dataclass(frozen=True)
class LBFGS(Optimizer):
    """Limited-memory BFGS, the default when the loss is exact and the batch is full.

    It needs no learning rate, and a step usually takes one evaluation.

    Parameters
    ----------
    history : int, default 20
        How many steps it remembers. A very wide model remembers only as many as fit in 1 GB.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.LBFGS()
    LBFGS(history=20)
    """

    _: KW_ONLY
    history: int = 20

    _needs_exact_loss: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_integer("history", self.history)

    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step | None:
        pairs = memory.get("pairs", [])
        if not point.gradient.any():
            return None
        try:
            found = _line_search(problem, point, _direction(point.gradient, pairs))
        except NotFinite:
            if not pairs:
                raise
            found = None
        if found is None:  # the history may be what misleads
            return self._step(problem, point, {}) if pairs else None
        move, reached = found
        change = reached.gradient - point.gradient
        curvature = float(move @ change)
        if curvature > 0:
            kept = max(1, min(self.history, _HISTORY_BYTES // (2 * move.nbytes)))
            pairs = [*pairs, (move, change, curvature)][-kept:]
        return Step(reached.parameters, {"pairs": pairs}, reached)


def _direction(
    gradient: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """Minus the inverse Hessian times the gradient, by the two-loop recursion."""
    if not pairs:
        return -gradient / np.linalg.norm(gradient)
    direction = -gradient
    weights = []
    for move, change, curvature in reversed(pairs):
        weights.append(move @ direction / curvature)
        direction -= weights[-1] * change
    _, change, curvature = pairs[-1]
    direction *= curvature / (change @ change)
    for move, change, curvature in pairs:
        direction += (weights.pop() - change @ direction / curvature) * move
    return direction


def _line_search(
    problem: Problem, start: Point, direction: np.ndarray
) -> tuple[np.ndarray, Point] | None:
    """A move along ``direction`` that lowers the loss enough, if there is one, and its end.

    It steps back from NaN, and raises only if even its shortest step ends there.
    """
    slope = start.gradient @ direction
    short, long, length = 0.0, inf, 1.0
    found, fault = None, None
    for _ in range(_MAX_TRIALS):
        if -slope * length < _ROUNDING * abs(start.value) or slope >= 0:
            break
        move = length * direction
        try:
            trial = problem.point(problem.geometry.move(start.parameters, move), None)
            rise = trial.value - start.value
            is_lower = rise <= _DECREASE * length * slope
            is_flatter = is_lower and trial.gradient @ direction >= _CURVATURE * slope
        except NotFinite as error:
            if found:  # going on would only creep up to the edge of the domain
                break
            long, length, fault = length, length / 4, error
            continue
        stepped_back, fault = fault is not None, None
        if not is_lower:
            long = length
            vertex = -slope * length**2 / (2 * (rise - slope * length))  # of the fitted parabola
            length = (short + long) / 2 if short else max(vertex, 0.1 * length)
            continue
        found = move, trial
        if is_flatter or stepped_back:
            break
        short = length
        length = min(3 * length, (short + long) / 2)
    if fault:
        raise fault
    return found
