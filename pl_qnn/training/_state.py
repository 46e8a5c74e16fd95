"""All that changes during a run, apart from its random generator."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from pl_qnn.training._optimizer import Memory
from pl_qnn.training._samples import Arrays, Rows


class Curve:
    """A growing list of losses that hands out its start as an array in constant time."""

    def __init__(self, values: Any = ()) -> None:
        self._length = len(values)
        self._buffer = np.concatenate([values, np.empty(256)])

    def __len__(self) -> int:
        return self._length

    def append(self, value: float) -> None:
        """Add one loss."""
        if self._length == len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.empty(self._length)])
        self._buffer[self._length] = value
        self._length += 1

    def values(self) -> np.ndarray:
        """The losses so far. Later ones do not change this array."""
        view = self._buffer[: self._length]
        view.flags.writeable = False
        return view


@dataclass
class State:
    """A run just before it finds the loss of ``parameters``. Fields are replaced, not changed."""

    parameters: Arrays
    best_parameters: Arrays
    memory: Memory
    best_loss: float = inf
    losses: Curve = field(default_factory=Curve)
    validation_losses: Curve = field(default_factory=Curve)
    unseen: np.ndarray = field(default_factory=lambda: np.arange(0))  # the rest of this epoch

    def next_batch(self, n_samples: int, batch_size: int | None, rng: np.random.Generator) -> Rows:
        """The next rows. Each epoch takes every sample once, in a new random order.

        A batch may span two epochs, so that all batches have one size and one cost.
        """
        if batch_size is None:
            return None
        if len(self.unseen) < batch_size:
            self.unseen = np.concatenate([self.unseen, rng.permutation(n_samples)])
        rows, self.unseen = self.unseen[:batch_size], self.unseen[batch_size:]
        return rows

    def record(self, loss: float, validation_loss: float | None) -> None:
        """Note the loss of ``parameters``, and keep them if they are the best so far."""
        score = loss if validation_loss is None else validation_loss
        if score < self.best_loss:
            self.best_parameters, self.best_loss = self.parameters, score
        if validation_loss is not None:
            self.validation_losses.append(validation_loss)
        self.losses.append(loss)

    def snapshot(self) -> dict[str, Any]:
        """The state as plain data, which the rest of the run leaves alone."""
        curves = {name: getattr(self, name).values() for name in _CURVES}
        return vars(self) | curves

    @classmethod
    def from_snapshot(cls, snapshot: dict[str, Any]) -> "State":
        """Undo :meth:`snapshot`."""
        curves: dict[str, Any] = {name: Curve(snapshot[name]) for name in _CURVES}
        return cls(**snapshot | curves)


_CURVES = ("losses", "validation_losses")
