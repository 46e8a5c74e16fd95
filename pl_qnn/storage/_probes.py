"""Knowing a thing by what it does: files hold no code, so they hold what the code gave.

A *probe* is a fixed input. All comparisons have a tolerance, since another machine rounds
differently. The probes belong to the file format: a change to them needs a new format version.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pl_qnn._checks import without_warnings

_TOLERANCE = 1e-6
_SKETCH_TOLERANCE = 1e-10  # one changed label among a hundred million rows still shows


def probe_numbers(*shape: int) -> np.ndarray:
    """Numbers between 0 and 1. NumPy promises never to change this generator's stream."""
    return np.random.RandomState(len(shape) + sum(shape)).random_sample(shape)


def probe_rows(n_columns: int) -> np.ndarray:
    """Rows of the kinds that users' functions take: small, signed, large, unit, whole and bits."""
    unit, small, signed, wide, large, far, whole = probe_numbers(7, n_columns)
    alternating = np.arange(n_columns) % 2.0
    rows = [unit / np.linalg.norm(unit), small, 2 * signed - 1, 8 * wide - 4, 40 * large]
    return np.array([*rows, -40 * far, np.floor(3 * whole), alternating, 1 - alternating])


def attempt(function: Callable[..., Any], *arguments: Any) -> np.ndarray | None:
    """What a function gives on a probe, or ``None`` if the probe is outside its domain."""
    try:
        with without_warnings(), np.errstate(all="ignore"):
            return np.asarray(function(*arguments), dtype=complex)
    except Exception:
        return None


def sketch(array: np.ndarray) -> dict[str, Any]:
    """A short stand-in for a large array: for each column, its length and a weighted sum."""
    columns = np.reshape(array, (len(array), -1)) if array.ndim and array.size else array.ravel()
    sums = np.atleast_1d(probe_numbers(len(columns)) @ columns) / np.sqrt(max(1, len(columns)))
    return {"shape": list(array.shape), "sums": sums, "lengths": np.linalg.norm(columns, axis=0)}


def difference(saved: Any, found: Any, name: str = "") -> str | None:
    """The innermost key under which two nests of plain data differ, or ``None`` if they agree."""
    if isinstance(saved, dict) and isinstance(found, dict):
        if "sums" in saved and "sums" in found:
            return None if _sketches_agree(saved, found) else name
        parts = [(saved.get(key), found.get(key), str(key)) for key in saved | found]
    elif isinstance(saved, list | tuple) and isinstance(found, list | tuple):
        if len(saved) != len(found):
            return name
        parts = [(one, other, name) for one, other in zip(saved, found, strict=True)]
    else:
        return None if _values_agree(saved, found) else name
    return next((key for part in parts if (key := difference(*part)) is not None), None)


def _sketches_agree(saved: dict[str, Any], found: dict[str, Any]) -> bool:
    if saved["shape"] != found["shape"]:
        return False
    allowed = _SKETCH_TOLERANCE * saved["lengths"] + 1e-14 * np.max(saved["lengths"], initial=0)
    return all((abs(saved[key] - found[key]) <= allowed).all() for key in ("sums", "lengths"))


def _values_agree(saved: Any, found: Any) -> bool:
    if isinstance(saved, np.ndarray) and isinstance(found, np.ndarray):
        if saved.shape != found.shape or saved.dtype.kind not in "fc":
            return np.array_equal(saved, found)
        return np.allclose(saved, found, rtol=_TOLERANCE, atol=_TOLERANCE / 10, equal_nan=True)
    if isinstance(saved, np.ndarray) or isinstance(found, np.ndarray):
        return False
    if isinstance(saved, float) and isinstance(found, float):
        return bool(np.isclose(saved, found, rtol=_SKETCH_TOLERANCE, atol=0, equal_nan=True))
    return bool(saved == found)
