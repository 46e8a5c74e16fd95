"""Reasons to end a fit that the loop does not have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pl_qnn.training import TrainingResult

StoppingRule: TypeAlias = Callable[[TrainingResult], bool]

_MIN_WINDOW, _EPOCHS_PER_WINDOW = 100, 5


@dataclass
class Stopping:
    """The user's callback, and then a rule. It notes which of them ended the run."""

    callback: Callable[[TrainingResult], Any] | None
    rule: StoppingRule | None = None
    by_rule: bool = False

    def __call__(self, run: TrainingResult) -> bool:
        if self.callback and self.callback(run):
            return True
        self.by_rule = bool(self.rule and self.rule(run))
        return self.by_rule


def past_best(patience: int) -> StoppingRule:
    """Stop this many steps after the lowest validation loss."""
    return lambda run: run.n_iter - int(np.nanargmin(run.validation_losses)) >= patience


def levelled_off(tol: float, steps_per_epoch: int) -> StoppingRule:
    """Stop when a noisy loss, averaged over a window of steps, no longer falls by ``tol``."""
    window = max(_MIN_WINDOW, _EPOCHS_PER_WINDOW * steps_per_epoch)

    def rule(run: TrainingResult) -> bool:
        if run.n_iter % window or run.n_iter < 2 * window:
            return False
        earlier, later = run.losses[-2 * window :].reshape(2, window).mean(axis=1)
        return bool(earlier - later < tol)

    return rule
