"""The experiments of the four papers, one module per paper, and one of our own.

Each is a function from :class:`Settings` to a :class:`Result`. ``pl-qnn reproduce`` runs them and
writes their pictures, their numbers and a report.

>>> from pl_qnn.experiments import Settings, beer
>>> result = beer.figure_3b(Settings(quick=True))
>>> result.panels[0].series[0].x  # corrupted pairs
array([  0,  50, 100])
"""

from pl_qnn.experiments import beer, heilman, liang, ours, zhao
from pl_qnn.experiments._catalogue import EXPERIMENTS, PAPERS, select
from pl_qnn.experiments._digits import load_digits
from pl_qnn.experiments._report import REPORT, save, tally
from pl_qnn.experiments._result import Claim, Panel, Result, Series, Verdict
from pl_qnn.experiments._settings import Settings

__all__ = [
    "Claim",
    "Panel",
    "Result",
    "Series",
    "Settings",
    "Verdict",
    "beer",
    "heilman",
    "liang",
    "ours",
    "zhao",
]
