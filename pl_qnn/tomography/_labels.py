"""The labels of preparations, bases and outcomes, and the states and unitaries behind them."""

import re
from functools import reduce

import numpy as np

_H = 0.5**0.5
KETS = {
    "Z+": np.array([1, 0], complex),
    "Z-": np.array([0, 1], complex),
    "X+": np.array([_H, _H], complex),
    "X-": np.array([_H, -_H], complex),
    "Y+": np.array([_H, 1j * _H]),
    "Y-": np.array([_H, -1j * _H]),
}
# Each turns its axis's state of eigenvalue +1 into |0>.
ROTATIONS = {axis: np.array([KETS[axis + sign].conj() for sign in "+-"]) for axis in "ZXY"}

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))


def check_preparation(where: str, text: str) -> str:
    """The label in its one spelling, such as ``"Z+X-"``."""
    label = _squeezed(text)
    if not re.fullmatch(r"([XYZ][+-])+", label):
        raise ValueError(
            f"{where} must have an axis and a sign per qubit, such as 'Z+X-'; got {text!r}."
        )
    return label


def check_basis(where: str, text: str) -> str:
    """The label in its one spelling, such as ``"ZX"``."""
    label = _squeezed(text)
    if not re.fullmatch(r"[XYZ]+", label):
        raise ValueError(f"{where} must have X, Y or Z for each qubit, such as 'ZX'; got {text!r}.")
    return label


def check_width(where: str, label: str, first: str) -> None:
    """Refuse a label for another number of qubits than the first one's."""
    if len(label) != len(first):
        raise ValueError(
            f"{where} must be for as many qubits as the first one, {first!r}; got {label!r}, of "
            "another length."
        )


def parts_of(preparation: str) -> list[str]:
    """The label of each qubit."""
    return [preparation[i : i + 2] for i in range(0, len(preparation), 2)]


def ket_of(preparation: str) -> np.ndarray:
    """The state that a checked label stands for."""
    return reduce(np.kron, [KETS[part] for part in parts_of(preparation)])


def rotation_of(basis: str) -> np.ndarray:
    """The unitary that is applied before measuring in a checked basis."""
    return reduce(np.kron, [ROTATIONS[axis] for axis in basis])


def _squeezed(text: str) -> str:
    return "".join(text.translate(_DASHES).upper().split())
