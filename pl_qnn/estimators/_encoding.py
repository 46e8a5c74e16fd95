"""Turning rows of scaled features into kets, for a dissipative network."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb, factorial, prod
from typing import Any, TypeAlias

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.utils.extmath import randomized_svd

from pl_qnn._checks import check_option
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.estimators._data import Data
from pl_qnn.storage import Described, register

Encoding: TypeAlias = Callable[[np.ndarray], np.ndarray]

STATES = "states"  # the samples are states already, and there is nothing to encode

_MAX_COPIES = 15  # of one feature, they fill four qubits
_RIDGES = np.logspace(-1, 4, 6)
_ROUNDING = 1e-9


@register("AmplitudeEncoding")
@dataclass(frozen=True, eq=False)
class AmplitudeEncoding(Described):
    """``n_copies`` of the normalised ket ``(1, features @ axes)``, packed into ``n_qubits``.

    A network is linear in the density matrix, so from ``m`` copies it can form polynomials of
    degree ``2 m``. Identical copies lie in the symmetric subspace, which has one amplitude for each
    monomial: far fewer than their tensor product has.
    """

    axes: np.ndarray  # (feature, axis)
    n_copies: int
    n_qubits: int

    @classmethod
    def fitted(cls, data: Data, n_qubits: int) -> "AmplitudeEncoding":
        """With as many axes as fit, and then as many copies."""
        size = 2**n_qubits
        axes = _axes(data, size - 1)
        n_axes = axes.shape[1]
        n_copies = max(m for m in range(1, _MAX_COPIES + 1) if comb(n_axes + m, m) <= size)
        # Beside the 1, short vectors make products of features weaker than the features. The more
        # axes there are, the more products there are to overfit with.
        return cls(axes / n_axes, n_copies, n_qubits)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        copy = np.column_stack([np.ones(len(features)), features @ self.axes])
        copy /= np.linalg.norm(copy, axis=1, keepdims=True)
        factors, weights = self._monomials
        kets = np.zeros((len(features), 2**self.n_qubits))
        kets[:, : len(weights)] = prod((copy[:, factor] for factor in factors.T), start=weights)
        return kets

    @cached_property
    def _monomials(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors of each monomial, and the root of the number of orders they can come in."""
        factors = list(combinations_with_replacement(range(self.axes.shape[1] + 1), self.n_copies))
        orders = [factorial(self.n_copies) / prod(map(factorial, np.bincount(f))) for f in factors]
        return np.array(factors), np.sqrt(orders)

    def _describe(self) -> dict[str, Any]:
        return {"axes": self.axes, "n_copies": self.n_copies, "n_qubits": self.n_qubits}

    @classmethod
    def _restore(cls, axes: np.ndarray, n_copies: int, n_qubits: int) -> "AmplitudeEncoding":
        fits = 0 < n_copies <= _MAX_COPIES and comb(axes.shape[1] + n_copies, n_copies) <= 2 ** min(
            n_qubits, 64
        )
        if not fits:
            raise ValueError(f"{n_copies} copies do not fit an encoding on {n_qubits} qubits")
        return cls(axes, n_copies, n_qubits)


@register("AngleEncoding")
@dataclass(frozen=True, eq=False)
class AngleEncoding(Described):
    """The product state with qubit ``j`` in ``RY(pi / 2 + features @ axes[:, j]) |0>``."""

    axes: np.ndarray  # (feature, qubit)

    @classmethod
    def fitted(cls, data: Data, n_qubits: int) -> "AngleEncoding":
        """With an axis for each qubit. If there are fewer features, they repeat."""
        axes = _axes(data, n_qubits)
        return cls(axes[:, np.arange(n_qubits) % axes.shape[1]] / 2)  # 3 sigma is about a pole

    @property
    def n_qubits(self) -> int:
        """The width of the kets."""
        return self.axes.shape[1]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        kets = np.ones((len(features), 1))
        for half in (np.pi / 2 + features @ self.axes).T / 2:
            qubit = np.column_stack([np.cos(half), np.sin(half)])
            kets = (kets[:, :, None] * qubit[:, None, :]).reshape(len(features), -1)
        return kets


_ENCODINGS: dict[str, Any] = {"amplitude": AmplitudeEncoding, "angle": AngleEncoding}


def check_encoding(encoding: Any) -> Any:
    """Return an estimator's ``encoding`` parameter if it is a function or a known name."""
    names = [*_ENCODINGS, STATES]
    return (
        encoding
        if callable(encoding)
        else check_option("encoding, if not a function,", encoding, names)
    )


def fit_encoding(encoding: Any, data: Data, n_qubits: int) -> Encoding:
    """The encoding of a table that an estimator's checked ``encoding`` parameter asks for."""
    if callable(encoding):
        return encoding
    n_bytes = 2 * COMPLEX_BYTES * len(data.weights) * 2**n_qubits
    require_memory(n_bytes, f"{len(data.weights)} kets of {n_qubits} qubits")
    return _ENCODINGS[encoding].fitted(data, n_qubits)


def _axes(data: Data, at_most: int) -> np.ndarray:
    """Orthogonal directions in feature space, scaled so that the mean square along them is 1."""
    features, weights = data.inputs, data.weights
    varying = np.flatnonzero(np.ptp(features, axis=0))
    columns = varying if len(varying) else np.arange(features.shape[1])[:at_most]
    if len(columns) <= at_most:
        axes = (np.arange(features.shape[1])[:, None] == columns).astype(float)
    else:
        axes = _telling_directions(data, at_most)
    mean_square = np.average(np.square(features @ axes).mean(axis=1), weights=weights)
    return axes / (np.sqrt(mean_square) or 1.0)


def _telling_directions(data: Data, at_most: int) -> np.ndarray:
    """First the directions that a linear model would use, then those of the largest variance.

    The largest variance alone would lose a few telling features among many idle ones.
    """
    features, targets, weights, *_ = data
    shares = weights / weights.sum()
    ridge = RidgeCV(alphas=_RIDGES).fit(features, targets, sample_weight=data.size * shares)
    _, values, linear = np.linalg.svd(np.atleast_2d(ridge.coef_), full_matrices=False)
    weighted = np.sqrt(shares)[:, None] * (features - shares @ features)
    principal = randomized_svd(weighted, at_most, random_state=0)[2]
    directions = np.vstack([linear[values > _ROUNDING * values[0]], principal])
    return np.linalg.qr(directions.T)[0][:, :at_most]
