"""``Settings``: how large the experiments are, and where they run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pl_qnn._checks import check_integer

QUICK_RUNS = 2
QUICK_ROUNDS = 150
QUICK_POINTS = 3


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to run the experiments. Only ``quick``, ``seed`` and ``mnist`` change their results.

    Parameters
    ----------
    quick : bool, default False
        Two runs of at most 150 rounds on a coarse grid, and scikit-learn's bundled digits unless
        ``mnist`` is given. That shows the machinery, and is too small to judge a paper by.
    seed : int, default 0
        Fixes the data, the initial networks and the shots of every run.
    mnist : path, optional
        A folder of MNIST's IDX files. Without it a full run downloads the data once.
    n_jobs : int, default 1
        Worker processes; -1 is one per core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs in place of ``n_jobs``.
        If they have only one thread in all, joblib does the runs in this process.
    cache : path, optional
        A folder that keeps each finished run, so that none is done twice.
    progress : bool, default False
        Show progress bars.

    Examples
    --------
    >>> from pl_qnn.experiments import Settings
    >>> Settings(quick=True, n_jobs=2).seed
    0
    """

    quick: bool = False
    seed: int = 0
    mnist: str | os.PathLike[str] | None = None
    n_jobs: int = 1
    scheduler: str | None = None
    cache: str | os.PathLike[str] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_integer("seed", self.seed, minimum=0))
        if check_integer("n_jobs", self.n_jobs, minimum=-1) == 0:
            raise ValueError("n_jobs must be at least 1, or -1 for one per core; got 0.")
        if not isinstance(self.quick, bool):
            raise TypeError(f"quick must be True or False; got {self.quick!r}.")
        for name in ("mnist", "cache"):
            if not isinstance(path := getattr(self, name), str | os.PathLike | None):
                raise TypeError(f"{name} must be the path of a folder; got {path!r}.")
        if not isinstance(self.scheduler, str | None):
            raise TypeError(f"scheduler must be an address, as text; got {self.scheduler!r}.")

    def _runs(self, full: int) -> int:
        return min(full, QUICK_RUNS) if self.quick else full

    def _rounds(self, full: int) -> int:
        return min(full, QUICK_ROUNDS) if self.quick else full

    def _grid(self, full: Sequence[int]) -> list[int]:
        """The points of a sweep; when quick, its ends and its middle."""
        n_points = min(len(full), QUICK_POINTS) if self.quick else len(full)
        return [full[round(index)] for index in np.linspace(0, len(full) - 1, n_points)]
