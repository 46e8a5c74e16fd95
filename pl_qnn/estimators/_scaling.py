"""Bringing the columns of a table to a common scale. Each scaling is plain arrays, for saving."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.preprocessing import StandardScaler

from pl_qnn._checks import check_option, warn
from pl_qnn.storage import Described, attempt, difference, probe_rows, register

_NORMAL_MEDIAN_DEVIATION = 0.6745  # in standard deviations
_KNEE = 3.0  # standard deviations, past which a tail is drawn in
_LEAST_UNIT = 0.5  # so that a column which is seldom anything but zero is not blown up


@register("Scaling")
@dataclass(frozen=True, eq=False)
class Scaling(Described):
    """``(table - centre) / unit``."""

    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def standard(cls, table: np.ndarray, weights: np.ndarray) -> "Scaling":
        """To mean 0 and variance 1."""
        scaler = StandardScaler().fit(table, sample_weight=weights)
        return cls(scaler.mean_, scaler.scale_)

    def apply(self, table: np.ndarray) -> np.ndarray:
        """The scaled table, in double precision."""
        return (table - self.centre) / self.unit

    def undo(self, table: np.ndarray) -> np.ndarray:
        """The table in its own units."""
        return table * self.unit + self.centre


@register("RobustScaling")
@dataclass(frozen=True, eq=False)
class RobustScaling(Described):
    """``arcsinh`` between two scalings: linear near the median, and logarithmic far from it.

    Angles wrap around, and one large entry of a ket drowns the others, so outliers do a circuit
    more harm than they do a classical network.
    """

    inner: Scaling
    outer: Scaling
    kept: np.ndarray | None = None  # whether each column is left as it is

    @classmethod
    def fitted(cls, table: np.ndarray, weights: np.ndarray) -> "RobustScaling":
        """The scaling for this table."""
        medians, deviations = np.transpose([_bulk(column, weights) for column in table.T])
        inner = Scaling(medians, _KNEE * deviations)
        bent = np.arcsinh(inner.apply(table))
        centre = np.average(bent, axis=0, weights=weights)
        spread = np.sqrt(np.average(np.square(bent - centre), axis=0, weights=weights))
        return cls(inner, Scaling(centre, np.maximum(spread, _LEAST_UNIT / _KNEE)))

    def apply(self, table: np.ndarray) -> np.ndarray:
        """The scaled table, in double precision."""
        scaled = self.outer.apply(np.arcsinh(self.inner.apply(table)))
        return scaled if self.kept is None else np.where(self.kept, table, scaled)


def fit_scaling(method: Any, table: np.ndarray, weights: np.ndarray) -> Scaling | RobustScaling:
    """The scaling that an estimator's ``scaling`` parameter asks for."""
    match check_option("scaling", method, ("robust", "standard", "minmax", None)):
        case "robust":
            return RobustScaling.fitted(table, weights)
        case "standard":
            return Scaling.standard(table, weights)
        case "minmax":
            # No rounding may carry a training row past 1, where an arcsine ends.
            centre = (table.min(axis=0) + table.max(axis=0)) / 2
            unit = abs(table - centre).max(axis=0)
            return Scaling(centre, np.where(unit > 0, unit, 0.5))
    return Scaling(np.zeros(table.shape[1]), np.ones(table.shape[1]))


def fit_scaling_for(
    function: Callable[[np.ndarray], Any], method: Any, table: np.ndarray, weights: np.ndarray
) -> Scaling | RobustScaling:
    """The same for features that go straight to a user's encoder, whose effect is ``function``.

    The default scaling leaves bits as bits, and leaves amplitudes alone: centred, two rows on
    opposite sides of the mean would become one state.
    """
    scaling = fit_scaling(method, table, weights)
    if method is not None and _loses_the_sign(function, table.shape[1]):
        if method == "robust":
            return fit_scaling(None, table, weights)
        warn(
            f"scaling={method!r} centres the features, and the encoder makes one state of x and "
            "-x, so rows that differ become alike. Pass scaling=None."
        )
    if isinstance(scaling, RobustScaling):
        return replace(
            scaling, kept=np.array([np.isin(column, (0, 1)).all() for column in table.T])
        )
    return scaling


def _loses_the_sign(function: Callable[[np.ndarray], Any], n_features: int) -> bool:
    unit, small = probe_rows(n_features)[:2]
    of_row, of_opposite, of_other = (attempt(function, row) for row in (unit, -unit, small[::-1]))
    is_blind = of_row is not None and difference(of_row, of_opposite) is None
    return is_blind and difference(of_row, of_other) is not None


def _bulk(column: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The median, and a standard deviation that outliers do not move and that is never 0."""
    median = _median(column, weights)
    differs = column != median
    if not differs.any():
        return median, 1.0
    deviation = _median(np.abs(column[differs] - median), weights[differs])
    return median, deviation / _NORMAL_MEDIAN_DEVIATION


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
