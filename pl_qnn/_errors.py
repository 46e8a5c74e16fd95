"""What can cut a run short. The lower parts raise these, and ``training`` survives them."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np


class DeviceFailure(RuntimeError):
    """A device did not run its circuits. The provider's own error is the ``__cause__``.

    ``passing`` is true if the fault was of a kind that may pass, and the retries ran out.
    """

    def __init__(self, message: str, passing: bool = False) -> None:
        super().__init__(message)
        self.passing = passing


class ShotBudgetExceeded(RuntimeError):
    """The next circuits would pass the ``shot_budget`` of the backend, so they were not sent."""


class NeedsPython(Exception):
    """A call has no form that JAX can compile as a whole, so JAX has to call back into Python.

    Only the methods named ``in_jax`` raise it, and no user sees it.
    """


class BadRow(ValueError):
    """A sample that a model cannot take. Each caller on the way up adds what it knows of where."""

    def __init__(self, what: str, row: int | None = None) -> None:
        super().__init__(what)
        self.row = row
        self.layer: int | None = None
        self.in_validation = False
        self.advice = ""

    def among(self, rows: np.ndarray | slice | None) -> Self:
        """Number the row as the caller does, whose ``rows`` were passed down."""
        if self.row is not None and rows is not None:
            self.row = (
                (rows.start or 0) + self.row if isinstance(rows, slice) else int(rows[self.row])
            )
        return self

    def __str__(self) -> str:
        row = "validation row" if self.in_validation else "row"
        places = {row: self.row, "layer": self.layer}
        known = " and ".join(f"{name} {at}" for name, at in places.items() if at is not None)
        where = f"This happened in {known}." if known else ""
        return " ".join(filter(None, [self.args[0], where, self.advice]))


class NotFinite(BadRow, ArithmeticError):
    """A number turned NaN or infinite: bad input to a prediction, a NaN loss to training."""


def on_rows(rows: np.ndarray | slice, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on some rows, and let an error about one number it among all."""
    try:
        return function(*arguments)
    except BadRow as error:
        error.among(rows)
        raise


def require_finite(rows: np.ndarray, what: str) -> None:
    """Raise for the first row that holds NaN or infinity. ``what`` names them, as "The loss"."""
    if not np.isfinite(rows).all():
        row = int(np.argmin(np.isfinite(rows).reshape(len(rows), -1).all(axis=1)))
        raise NotFinite(f"{what} is NaN or infinite.", row)
