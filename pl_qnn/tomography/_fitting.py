"""The fits behind the one that a user watches: its start, its rank, and refits for statistics."""

from dataclasses import dataclass
from math import ceil
from typing import Any, TypeVar

import numpy as np

from pl_qnn._checks import check_integer
from pl_qnn._memory import fits_in_memory, require_memory
from pl_qnn.dissipative import dilation_bytes, perceptron_size
from pl_qnn.tomography._counts import Counts
from pl_qnn.tomography._design import Design
from pl_qnn.tomography._kraus_model import KrausModel
from pl_qnn.tomography._likelihood import Likelihood, log_probabilities
from pl_qnn.training import Model, StopReason, optimise

_MAX_STEPS = 1000
_TOLERANCE = 1e-5
_HELD_OUT = 0.2
_PATIENCE = 2  # ranks that may do no better than the best before the search ends
_NO_EVIDENCE = 1.0  # a gain of log-likelihood that a trial fit can owe to stopping later
_LARGEST_BY_DEFAULT = 2**12  # the dimension of the perceptron: four qubits at full rank

_Model = TypeVar("_Model", bound=Model)


def check_rank(rank: Any, counts: Counts) -> int | None:
    """A number of Kraus operators, or ``None`` if it is left open. Refuses what cannot be held."""
    d, size = 2**counts._n_inputs, 2**counts._n_outputs
    what = f"A channel from {counts._n_inputs} qubits to {counts._n_outputs}"
    require_memory(dilation_bytes(d * size), what, "Characterise fewer qubits at a time.")
    if isinstance(rank, str) and rank != "auto":
        raise ValueError(f"rank must be None, 'auto' or a number of Kraus operators; got {rank!r}.")
    if rank is None or isinstance(rank, str):
        return None
    if not ceil(d / size) <= check_integer("rank", rank) <= d * size:
        raise ValueError(
            f"{what} has from {ceil(d / size)} to {d * size} Kraus operators; got rank={rank}."
        )
    n_bytes = dilation_bytes(perceptron_size(rank, size, d))
    require_memory(n_bytes, f"{what} of rank {rank}", "Choose a lower rank.")
    return int(rank)


def maximise(model: _Model, design: Design, table: np.ndarray, progress: bool = False) -> _Model:
    """The likeliest model that training reaches from this one."""
    result = optimise(
        Likelihood(model, design, table),
        np.random.default_rng(0),  # L-BFGS draws nothing
        optimizer=None,
        max_iter=_MAX_STEPS,
        batch_size=None,
        tol=_TOLERANCE,
        progress=progress,
    )
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    return result.model


def most_operators(design: Design) -> int:
    """The rank that any channel can have, or else the highest whose network is practical."""
    d, size = design.input_size, design.output_size
    rank = d * size
    while rank > d and not (
        rank * size <= _LARGEST_BY_DEFAULT and fits_in_memory(dilation_bytes(rank * size))
    ):
        rank //= 2
    return rank


def hold_out(
    table: np.ndarray, fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The counts for training, and the others. Each shot is held out with this probability."""
    held_out = rng.binomial(table.astype(np.int64), fraction)
    if not 0 < held_out.sum() < table.sum():
        raise ValueError(
            f"Holding out {fraction} of {table.sum():.0f} shots must leave some for both training "
            "and validation. Give a rank, and set early_stopping=False."
        )
    return table - held_out, held_out


@dataclass
class Starts:
    """Finds channels to start a fit of this table from."""

    design: Design
    table: np.ndarray
    rng: np.random.Generator
    progress: bool = False

    def random(self, rank: int) -> KrausModel:
        """Any channel of this rank."""
        return KrausModel.random(rank, self.design.output_size, self.design.input_size, self.rng)

    def of_rank(self, rank: int) -> KrausModel:
        """A fit of low rank has local minima, so it starts from the largest part of a wider one."""
        if rank >= self._wide_rank:
            return self.random(rank)
        wide = maximise(self.random(self._wide_rank), self.design, self.table, self.progress)
        return KrausModel.near(wide.kraus(), rank, self.rng)

    def of_best_rank(self) -> KrausModel:
        """Fits of rising rank to most shots compete in predicting the others.

        The lowest rank wins that is within one standard error of the best.
        """
        design, most = self.design, most_operators(self.design)
        training, held_out = hold_out(self.table, _HELD_OUT, self.rng)
        model = wide = maximise(self.random(self._wide_rank), design, training, self.progress)
        rank, best = ceil(design.input_size / design.output_size), 0
        models: list[KrausModel] = []
        logarithms = []
        while len(models) <= best + _PATIENCE:
            start = wide if rank <= wide.rank else model
            start = KrausModel.near(start.kraus(), rank, self.rng)
            models.append(model := maximise(start, design, training, self.progress))
            logarithms.append(log_probabilities(model, design))
            best = int(np.argmax([np.vdot(held_out, each) for each in logarithms]))
            if rank == most:
                break
            rank = min(most, rank + max(1, rank // 3))

        def is_as_good(index: int) -> bool:
            lost_per_shot = logarithms[best] - logarithms[index]
            error = np.sqrt(np.vdot(held_out, lost_per_shot**2))
            return bool(np.vdot(held_out, lost_per_shot) <= max(error, _NO_EVIDENCE))

        return models[next(filter(is_as_good, range(best + 1)))]

    @property
    def _wide_rank(self) -> int:
        return min(max(self.design.input_size, 4), most_operators(self.design))
