"""What a run returns."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, Self

import numpy as np

from pl_qnn.storage import Described, register


class StopReason(StrEnum):
    """Why a run ended. Each member equals its own name in lower case, such as ``"max_iter"``."""

    MAX_ITER = "max_iter"
    """It took ``max_iter`` steps."""
    TARGET_LOSS = "target_loss"
    """The loss reached ``target_loss``."""
    CONVERGED = "converged"
    """The loss stalled within ``tol``, or no step could lower it."""
    CALLBACK = "callback"
    """The callback returned ``True``."""
    INTERRUPTED = "interrupted"
    """Cut short by Ctrl-C."""
    NAN_LOSS = "nan_loss"
    """Cut short because the loss or its gradient turned NaN or infinite."""
    SHOT_BUDGET = "shot_budget"
    """Cut short because the next circuits would have passed the backend's ``shot_budget``."""
    DEVICE_FAILURE = "device_failure"
    """Cut short because the device failed, and retries did not help."""


@register("TrainingResult", in_files=False)
@dataclass(frozen=True, eq=False)
class TrainingResult(Described):
    """The outcome of :func:`train`, or the run so far inside a callback.

    Attributes
    ----------
    model : model
        The last model, or the best one if the run was cut short.
    best_model : model
        The one with the lowest validation loss, or without validation the lowest loss.
    losses : ndarray of shape (n_iter + 1,)
        The starting loss, then the loss after each step. With mini-batches each is an estimate,
        from the batch that the next step uses.
    validation_losses : ndarray of shape (n_iter + 1,)
        The same on the validation data; empty without any.
    n_evaluations : int
        How often the training loss was computed, with or without its gradient.
    stop_reason : StopReason
        ``None`` while the run goes on.
    error : Exception or None
        What the device or the shot budget said, if one of them ended the run, or in which row and
        layer a NaN arose.
    """

    model: Any
    best_model: Any
    losses: np.ndarray
    validation_losses: np.ndarray
    n_evaluations: int
    stop_reason: StopReason | None
    error: Exception | None = None
    _optimizer_state: dict[str, Any] = field(default_factory=dict)

    @property
    def n_iter(self) -> int:
        """The number of steps taken."""
        return max(0, len(self.losses) - 1)

    def __repr__(self) -> str:
        loss = f"{self.losses[-1]:.6g}" if len(self.losses) else None
        reason = self.stop_reason and self.stop_reason.value
        return f"TrainingResult(loss={loss}, n_iter={self.n_iter}, stop_reason={reason!r})"

    def _describe(self) -> dict[str, Any]:
        described = {each.name: getattr(self, each.name) for each in fields(self)}
        return described | {"stop_reason": self.stop_reason and self.stop_reason.value}

    @classmethod
    def _restore(cls, stop_reason: str | None, **others: Any) -> Self:
        return cls(stop_reason=StopReason(stop_reason) if stop_reason else None, **others)
