"""The rules that turn runs into verdicts. Each ``values`` holds one number per run."""

import numpy as np
from scipy.special import stdtrit

from pl_qnn.experiments._result import Claim, Series, Verdict


def judged(statement: str, measured: str, holds: bool | np.bool_, *, ours: bool = False) -> Claim:
    """A claim that the caller has decided. ``ours`` marks one that the paper does not make."""
    return Claim(statement, measured, Verdict.HOLDS if holds else Verdict.FAILS, not ours)


def reaches(statement: str, values: np.ndarray, least: float, *, ours: bool = False) -> Claim:
    """Holds if the mean is at least ``least``."""
    measured = f"{spread(values)}; the bar is {least:g}"
    return judged(statement, measured, values.mean() >= least, ours=ours)


def exceeds(statement: str, values: np.ndarray, others: np.ndarray, *, ours: bool = False) -> Claim:
    """Decided only if the 95% interval of the paired difference leaves out zero."""
    difference = values - others
    mean, half_width = difference.mean(), margin(difference)
    measured = (
        f"{values.mean():.3f} against {others.mean():.3f}; "
        f"difference {mean:+.2g} ± {half_width:.2g}"
    )
    if abs(mean) <= half_width:
        return Claim(statement, measured, Verdict.UNDECIDED, not ours)
    return judged(statement, measured, mean > 0, ours=ours)


def margin(values: np.ndarray) -> np.ndarray:
    """Half the width of Student's 95% interval for the mean over the first axis."""
    n_runs = len(values)
    return stdtrit(n_runs - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(n_runs)


def spread(values: np.ndarray, form: str = ".3f") -> str:
    """The mean, and the range of the runs."""
    return f"{values.mean():{form}} (runs {values.min():{form}} to {values.max():{form}})"


def last(series: Series) -> np.ndarray:
    """Each run's value at the end of the curve."""
    return series.values[:, -1]


def average(series: Series) -> np.ndarray:
    """Each run's mean over the curve. On a learning curve, higher means faster."""
    return series.values.mean(axis=1)


def at(series: Series, x: float) -> np.ndarray:
    """Each run's value at one point."""
    return series.values[:, series.x.tolist().index(x)]
