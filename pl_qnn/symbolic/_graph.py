"""A record of the arithmetic that a function does on its numbers."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import special

# What a node depends on, as bits. A constant has none.
BY_ROW, TRAINED, HELD = 1, 2, 4

TESTS = {
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
    *("logical_and", "logical_or", "logical_xor", "logical_not", "isnan", "isinf", "isfinite"),
}
STEPS = {"sign", "floor", "ceil", "rint", "trunc", "floor_divide", "heaviside", *TESTS}
_DIFFERENTIABLE = {
    *("add", "subtract", "multiply", "divide", "negative", "reciprocal", "remainder", "power"),
    *("absolute", "fabs", "maximum", "minimum", "fmax", "fmin", "where", "square", "sqrt", "hypot"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "deg2rad", "rad2deg"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "radians", "degrees"),
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "logaddexp"),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _DIFFERENTIABLE | STEPS},
    **{name: getattr(special, name) for name in ("expit", "logit", "erf")},
}

_RECORDING: ContextVar["Graph | None"] = ContextVar("recording", default=None)


class Untraceable(BaseException):
    """A symbol was used in a way that cannot be recorded. The message says how."""


class Application(NamedTuple):
    """One of ``FUNCTIONS``, applied to earlier nodes."""

    function: str
    operands: tuple[int, ...]


class Graph:
    """Numbered nodes: a row's numbers, the shared numbers, and then constants and calls.

    ``trained`` marks those of the row's numbers that depend on the weights, and ``held`` those of
    the shared ones whose gradient is never wanted.
    """

    def __init__(
        self, row: np.ndarray, shared: np.ndarray, trained: Any = False, held: Any = False
    ) -> None:
        self.n_by_row, self.n_shared = len(row), len(shared)
        self.values: list[float] = [*row.tolist(), *shared.tolist()]
        self.kinds: list[int] = np.full(len(row), BY_ROW + TRAINED * trained).tolist()
        self.kinds += np.full(len(shared), np.where(held, HELD, TRAINED)).tolist()
        self.calls: dict[int, Application] = {}
        self.conditions: list[int] = []  # the nodes on whose truth the function branched
        self.spoiled = ""

    def constant(self, value: float) -> int:
        """Add a node that never changes."""
        self.values.append(value)
        self.kinds.append(0)
        return len(self.values) - 1

    def call(self, function: str, *operands: int) -> int:
        """Add the node for a function of other nodes."""
        node = self.constant(float(FUNCTIONS[function](*(self.values[i] for i in operands))))
        for operand in operands:
            self.kinds[node] |= self.kinds[operand]
        self.calls[node] = Application(function, operands)
        return node

    def for_each_row(self, node: int) -> int:
        """The node, or a copy that has a value per row if it has only one."""
        if not self.kinds[node] & BY_ROW:
            node = self.call("add", node, self.constant(0.0))
            self.kinds[node] |= BY_ROW
        return node

    def sources_of(self, nodes: Iterable[int]) -> np.ndarray:
        """A mask of the nodes that these are computed from, which includes themselves."""
        reached = np.zeros(len(self.values), dtype=bool)
        reached[list(nodes)] = True
        for node in reversed(self.calls):
            if reached[node]:
                reached[list(self.calls[node].operands)] = True
        return reached

    @property
    def outline(self) -> tuple[Any, ...]:
        """Equal for graphs that did the same arithmetic on the same numbers."""
        return np.array(self.values).tobytes(), tuple(self.calls.items()), tuple(self.conditions)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Raise ``Untraceable`` if the block fails, or if it hid a failure in a ``try``."""
        token, self.spoiled = _RECORDING.set(self), ""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            self.spoiled = self.spoiled or f"it needs plain numbers ({error})"
        finally:
            _RECORDING.reset(token)
        if self.spoiled:
            raise Untraceable(self.spoiled)


def note_spoiled(reason: str) -> None:
    """Let the trace that is being recorded, if there is one, fail when it ends."""
    if graph := _RECORDING.get():
        graph.spoiled = graph.spoiled or reason


def spoil(reason: str) -> NoReturn:
    """Give up the trace that is being recorded, for good."""
    note_spoiled(reason)
    raise Untraceable(reason)
