"""Taking the settings and the outcomes of a user's experiment."""

import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pl_qnn._checks import check_array, is_qobj, read_only
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.states import TOLERANCE, as_density, check_states, check_unitary, count_qudits
from pl_qnn.tomography._labels import (
    check_basis,
    check_preparation,
    check_width,
    ket_of,
    rotation_of,
)

Entries: TypeAlias = tuple[str, ...] | np.ndarray  # a label or an array for each setting

MAX_COUNT = 2**53  # up to here a float holds every whole number


def check_preparations(value: Any) -> Entries:
    """Labels if all are labels, and otherwise kets or density matrices."""
    entries = _with_checked_labels("preparations", value, check_preparation)
    if all(isinstance(entry, str) for entry in entries):
        return tuple(entries)
    states = [
        ket_of(entry) if isinstance(entry, str) else check_array(f"preparations row {row}", entry)
        for row, entry in enumerate(entries)
    ]
    states = [state[:, 0] if state.shape[1:] == (1,) else state for state in states]
    if not all(state.ndim for state in states):
        raise ValueError("preparations must have a label or a state per setting; got a number.")
    if any(state.ndim == 2 for state in states):
        states = [as_density(state[None])[0] for state in states]
    return read_only(check_states("preparations", states).states)


def check_bases(value: Any) -> Entries:
    """Labels if all are labels, and otherwise unitaries."""
    entries = _with_checked_labels("bases", value, check_basis)
    if all(isinstance(entry, str) for entry in entries):
        return tuple(entries)
    matrices = [
        rotation_of(entry) if isinstance(entry, str) else check_array(f"bases row {row}", entry)
        for row, entry in enumerate(entries)
    ]
    if matrices[0].ndim != 2 or not count_qudits(size := len(matrices[0]), 2):
        raise ValueError(
            "bases row 0 must be a label or a unitary matrix on qubits; got shape "
            f"{matrices[0].shape}."
        )
    checked = [check_unitary(f"bases row {row}", each, size) for row, each in enumerate(matrices)]
    return read_only(np.array(checked))


def check_outcomes(value: Any, n_qubits: int) -> np.ndarray:
    """Whole numbers, with a row per setting and a column per outcome."""
    entries = _listed("outcomes", value)
    table = empty_table(len(entries), n_qubits)
    for row, entry in enumerate(entries):
        where = f"outcomes row {row}"
        if isinstance(entry, Mapping):
            for bits, count in entry.items():
                table[row, _outcome(where, bits, n_qubits)] += check_count(where, count)
            continue
        counts = check_array(where, entry, real=True)
        if counts.shape != table.shape[1:]:
            raise ValueError(
                f"{where} must be a dict, or hold {table.shape[1]} counts, one for each outcome of "
                f"its basis; got shape {counts.shape}."
            )
        for count in counts[(counts < 0) | (counts > MAX_COUNT) | (counts != counts.round())]:
            check_count(where, count)
        table[row] = counts.round()
    if not table.any():
        raise ValueError("outcomes must hold at least one shot; all counts are zero.")
    table.flags.writeable = False
    return table


def empty_table(n_settings: int, n_qubits: int) -> np.ndarray:
    """Zeros for each outcome of each setting, if there is room for them."""
    what = f"The counts of {n_settings:,} settings on {n_qubits} qubits"
    require_memory(COMPLEX_BYTES * n_settings * 2**n_qubits, what, "Use fewer qubits or settings.")
    return np.zeros((n_settings, 2**n_qubits), np.int64)


def check_count(where: str, count: Any) -> int:
    """A number of shots."""
    count = count.item() if getattr(count, "shape", None) == () else count
    if not isinstance(count, Real):
        raise TypeError(f"{where} must count shots with a number; got {count!r}.")
    number = float(count)
    if number < 0:
        raise ValueError(
            f"{where} must not have a negative count; got {number:g}. Give the counts as they "
            "were measured, and any readout errors as readout=."
        )
    # A frequency times its shots is whole only to rounding.
    if not number <= MAX_COUNT or abs(number - round(number)) > 1e-9 * number:
        raise ValueError(
            f"{where} must count shots in whole numbers; got {number:.10g}. Frequencies and "
            "probabilities do not say how many shots there were, so give the counts themselves."
        )
    return round(number)


def check_readout(value: Any, n_qubits: int) -> np.ndarray | None:
    """The probabilities ``(qubit, bit that is read, bit that was there)``."""
    if value is None:
        return None
    matrices = check_array("readout", value, real=True)
    if n_qubits == 1 and matrices.shape == (2, 2):
        matrices = matrices[None]
    if matrices.shape != (n_qubits, 2, 2):
        raise ValueError(
            f"readout must have a 2 by 2 matrix for each measured qubit, so shape "
            f"({n_qubits}, 2, 2); got {matrices.shape}."
        )
    for qubit, matrix in enumerate(matrices):
        if matrix.min() < -TOLERANCE or np.abs(matrix.sum(axis=0) - 1).max() > TOLERANCE:
            is_transposed = matrix.min() >= 0 and np.allclose(matrix.sum(axis=1), 1, atol=TOLERANCE)
            raise ValueError(
                f"readout row {qubit} must hold in column j the probabilities of reading 0 and 1 "
                f"when the bit is j, which sum to 1; got {matrix.tolist()}."
                + " Its rows sum to 1, so transpose it."
                * is_transposed
            )
        if abs(np.linalg.det(matrix)) < TOLERANCE:
            raise ValueError(f"readout row {qubit} reads alike whether its qubit is 0 or 1.")
    matrices = matrices.clip(min=0)
    return read_only(matrices / matrices.sum(axis=1, keepdims=True))


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | Mapping) or is_qobj(value) or not isinstance(value, Iterable):
        raise TypeError(
            f"{name} must be a list with an entry per setting; got {type(value).__name__}."
        )
    entries = list(value.to_numpy() if hasattr(value, "to_numpy") else value)
    if not entries:
        raise ValueError(f"{name} must hold at least one setting.")
    return entries


def _with_checked_labels(name: str, value: Any, check: Callable[[str, str], str]) -> list[Any]:
    entries, first = _listed(name, value), ""
    for row, entry in enumerate(entries):
        if isinstance(entry, str):
            entries[row] = check(f"{name} row {row}", str(entry))
            check_width(f"{name} row {row}", entries[row], first := first or entries[row])
    return entries


def _outcome(where: str, key: Any, n_qubits: int) -> int:
    bits = key.replace(" ", "") if isinstance(key, str) else ""
    if not re.fullmatch(f"[01]{{{n_qubits}}}", bits):
        raise ValueError(
            f"{where} must name each outcome by a string of one bit per measured qubit, such as "
            f"{'0' * n_qubits!r}; got {key!r}."
        )
    return int(bits, 2)
