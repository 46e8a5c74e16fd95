"""Checks of plain arguments, made once at the public edge."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from math import inf, isfinite
from numbers import Integral, Real
from pathlib import Path
from threading import get_ident
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import issparse

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None


def check_integer(name: str, value: Any, *, minimum: int = 1) -> int:
    """Return ``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}.")
    return int(value)


def check_optional_integer(name: str, value: Any, *, minimum: int = 1) -> int | None:
    """Like :func:`check_integer`, and ``None`` passes."""
    return None if value is None else check_integer(name, value, minimum=minimum)


def check_number(name: str, value: Any, *, minimum: float = -inf, maximum: float = inf) -> float:
    """Return ``value`` as a finite float within the closed range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    number = float(value)
    if not isfinite(number):
        raise ValueError(f"{name} must be finite; got {value}.")
    if not minimum <= number <= maximum:
        bounds = f"at least {minimum}" if maximum == inf else f"between {minimum} and {maximum}"
        raise ValueError(f"{name} must be {bounds}; got {value}.")
    return number


def check_positive(name: str, value: Any) -> float:
    """Return ``value`` as a finite float above zero."""
    number = check_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0; got {value}.")
    return number


def check_option(name: str, value: Any, options: Collection[str | None]) -> Any:
    """Return ``value`` if it is one of ``options``; the error lists them."""
    if (value is None or isinstance(value, str)) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.{suggestion(value, options)}")


def suggestion(value: Any, options: Collection[str | None]) -> str:
    """A sentence naming the option that ``value`` may misspell, or nothing."""
    close = get_close_matches(str(value), [option for option in options if option], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_random_state(random_state: RandomState) -> np.random.Generator:
    """Return a generator that is never NumPy's global one. A generator passes through."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if random_state is None:
        return np.random.default_rng()
    if isinstance(random_state, bool) or not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be None, an int, a numpy Generator or a RandomState; "
            f"got {random_state!r}."
        )
    return np.random.default_rng(check_integer("random_state", random_state, minimum=0))


def check_array(name: str, value: Any, *, real: bool = False, labels: bool = False) -> np.ndarray:
    """Return finite numbers as a plain float64 or complex128 array, copied only if need be.

    Takes nested sequences, arrays of any framework, and QuTiP objects or lists of them. With
    ``labels``, integers and booleans come back as int64.
    """
    if issparse(value):
        raise TypeError(f"{name} must be dense; got a sparse matrix. Pass {name}.toarray().")
    value = _without_qutip(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of one shape; {_odd_row(value)}.") from error
    if array.dtype == object and array.ndim > 0:
        unpacked = np.asarray(_without_qutip(name, array.tolist()))
        array = array if unpacked.dtype.kind in "US" else unpacked
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers; got {type(value).__name__} of {array.dtype}.")
    if labels and array.dtype.kind in "biu":
        return array.astype(np.int64, copy=False)
    if real and array.dtype.kind == "c":
        if array.imag.any():
            raise ValueError(f"{name} must be real; {_first_row(array.imag != 0)} is complex.")
        array = array.real
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not all_finite(array):
        row = _first_row(~np.isfinite(array))
        raise ValueError(f"{name} must be finite; {row} holds NaN or infinity.")
    return array


def all_finite(array: np.ndarray) -> bool:
    """``np.isfinite(array).all()``, at a third of its cost for a small array."""
    return np.count_nonzero(np.isfinite(array)) == np.size(array)


def check_writable(name: str, value: Any) -> Path:
    """Return ``value`` as the path of a file that can be made or replaced."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path; got {type(value).__name__}.")
    path = Path(value)
    if path.is_dir():
        raise ValueError(f"{name} must name a file; {path} is a folder.")
    if not path.parent.is_dir():
        raise ValueError(f"{name} is in a folder that does not exist: {path.parent}.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"{name} is in a folder that cannot be written to: {path.parent}.")
    return path


def read_only(array: np.ndarray) -> np.ndarray:
    """A copy that cannot be written to, for immutable models to keep."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the line of the user's own code that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pl_qnn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_double(reason: str) -> None:
    """Tell a user who asked for single precision why it cannot be had."""
    warn(f"Single precision is not used, since {reason}.")


class _InThread:
    """Stands for the pattern of a warning filter, and matches every warning of one thread."""

    def __init__(self) -> None:
        self._thread = get_ident()

    def match(self, message: str) -> bool:
        return get_ident() == self._thread


@contextmanager
def without_warnings() -> Iterator[None]:
    """Ignore the warnings of this thread.

    ``warnings.catch_warnings`` would silence other threads too, and for good if two overlap.
    """
    rule: Any = ("ignore", _InThread(), Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, rule)
    try:
        yield
    finally:
        current: Any = warnings.filters  # another thread may have made a copy meanwhile
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(rule)


def is_qobj(value: Any) -> bool:
    """Whether ``value`` is one of QuTiP's objects, without importing QuTiP."""
    return hasattr(value, "full") and hasattr(value, "dims")


def _without_qutip(name: str, value: Any) -> Any:
    """QuTiP's objects as arrays. In a list of states that holds an operator, all become such."""
    if is_qobj(value):
        return _from_qobj(name, value)
    if not (isinstance(value, list | tuple) and any(map(is_qobj, value))):
        return value
    rows = [_without_qutip(f"{name} row {index}", row) for index, row in enumerate(value)]
    if not any(is_qobj(row) and row.type == "oper" for row in value):
        return [row[:, 0] if np.shape(row)[1:] == (1,) else row for row in rows]
    is_ket = [is_qobj(row) and row.type in ("ket", "bra") for row in value]
    return [row @ row.conj().T if ket else row for row, ket in zip(rows, is_ket, strict=True)]


def _from_qobj(name: str, value: Any) -> np.ndarray:
    if value.type not in ("ket", "bra", "oper", "scalar"):
        raise TypeError(
            f"{name} must be a QuTiP ket, bra or operator; got one of type {value.type!r}."
        )
    return value.dag().full() if value.type == "bra" else value.full()


def _first_row(faults: np.ndarray) -> str:
    return f"row {np.argwhere(faults)[0, 0]}" if faults.ndim else "it"


def _odd_row(rows: Any) -> str:
    shapes = [np.asarray(row, dtype=object).shape for row in rows]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            return f"row 0 has shape {shapes[0]} and row {index} has {shape}"
    return "the rows are ragged inside"
