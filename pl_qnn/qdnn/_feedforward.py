"""What layers and stacks of layers share: a map of real rows that can be called and trained."""

from abc import abstractmethod
from math import prod
from typing import Any

import numpy as np
from autograd.tracer import isbox

from pl_qnn._checks import RandomState, check_array
from pl_qnn._memory import chunks
from pl_qnn.backends import Runner
from pl_qnn.training import CROSS_ENTROPY, SQUARED_ERROR, Loss, Model, one_hot


class Feedforward(Model):
    """A layer, or a stack of them."""

    _default_loss = SQUARED_ERROR

    @property
    @abstractmethod
    def n_inputs(self) -> int:
        """The length of an input row."""

    @property
    @abstractmethod
    def n_outputs(self) -> int:
        """The length of an output row."""

    def __call__(
        self,
        X: Any,
        *,
        device: Any = None,
        shots: int | None = None,
        random_state: RandomState = None,
    ) -> np.ndarray:
        """The outputs for a batch of inputs.

        Parameters
        ----------
        X : array of shape (n, n_inputs)
            Or one row of shape (n_inputs,), and then the result has no sample axis.
        device : str, device or Backend, optional
            Where circuits run. By default on the fastest exact simulator.
        shots : int, optional
            Measurements of one sample in one setting. By default results are exact.
        random_state : int, Generator or RandomState, optional
            Fixes the shots.

        Returns
        -------
        ndarray of shape (n, n_outputs)
        """
        if isbox(X):
            raise TypeError(
                "Autograd cannot differentiate a call of a model. Use qnn.to_autograd(model), or "
                "qnn.value_and_grad."
            )
        inputs, single = self._check_inputs(X)
        outputs = self._outputs(inputs, Runner(device, shots, random_state), "vectors")
        return outputs[0] if single else outputs

    @property
    def _output_size(self) -> int:
        return self.n_outputs

    @property
    def _bytes_per_sample(self) -> int:
        """About what a sample holds on to between the two passes."""
        return 32 * (self.n_inputs + self.n_outputs)

    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        """A classical layer needs no more room than its parameters have."""

    def _chunks(self, inputs: np.ndarray) -> list[slice]:
        return list(chunks(len(inputs), self._bytes_per_sample))

    def _stand_in_data(self, loss: Any) -> tuple[np.ndarray, np.ndarray]:
        return np.eye(1, self.n_inputs), np.eye(1, self.n_outputs)

    def _check_inputs(self, X: Any, name: str = "X") -> tuple[np.ndarray, bool]:
        array = check_array(name, X, real=True)
        if array.ndim not in (1, 2) or array.shape[-1] != self.n_inputs:
            hint = " For one feature, pass X[:, None]." if array.ndim == self.n_inputs == 1 else ""
            if array.ndim > 2 and prod(array.shape[1:]) == self.n_inputs:
                hint = " Pass X.reshape(len(X), -1)."
            raise ValueError(f"X must have shape (n, {self.n_inputs}); got {array.shape}.{hint}")
        if len(array) == 0:
            raise ValueError(f"X must hold at least one sample; got shape {array.shape}.")
        return array.reshape(-1, self.n_inputs), array.ndim == 1

    def _check_targets(self, Y: Any, loss: Loss, single: bool) -> np.ndarray:
        is_built_in = loss is SQUARED_ERROR or loss is CROSS_ENTROPY
        targets = check_array("Y", Y, real=True, labels=not is_built_in)
        if single and targets.shape != (1,):
            targets = targets[None]
        if is_built_in:
            return self._like_outputs(targets, loss)
        if targets.ndim == 0:
            raise ValueError(f"Y must hold one target for each sample; got the number {targets}.")
        # Against outputs (n, 1), a vector would broadcast to (n, n).
        return targets[:, None] if targets.ndim == self.n_outputs == 1 else targets

    def _like_outputs(self, targets: np.ndarray, loss: Loss) -> np.ndarray:
        if loss is CROSS_ENTROPY and self.n_outputs == 1:
            raise ValueError('loss="cross_entropy" needs an output for each class; there is one.')
        if targets.ndim == 1 and loss is CROSS_ENTROPY:
            targets = one_hot(targets, self.n_outputs)
        elif targets.ndim == 1 and self.n_outputs == 1:
            targets = targets[:, None]
        if targets.shape[1:] != (self.n_outputs,):
            hint = ' For class labels, pass loss="cross_entropy".' if targets.ndim == 1 else ""
            raise ValueError(
                f"Y must have shape (n, {self.n_outputs}), like the outputs; "
                f"got {targets.shape}.{hint}"
            )
        if loss is CROSS_ENTROPY and (targets < 0).any():
            row = np.argwhere(targets < 0)[0, 0]
            raise ValueError(f"Y must hold probabilities for cross_entropy; row {row} is negative.")
        return targets
