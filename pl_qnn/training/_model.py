"""What a model family gives the rest of the package. All of it stands on ``_vjp``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from pl_qnn._checks import check_array
from pl_qnn._errors import BadRow
from pl_qnn.backends._method import Method
from pl_qnn.backends._runner import Runner
from pl_qnn.states._validation import check_unitary
from pl_qnn.training._losses import Loss, Reads, check_loss
from pl_qnn.training._objective import Arrays, Objective, Samples

# (the outputs' gradient, whether the inputs' is wanted) -> (the inputs' or None, the parameters')
PullBack: TypeAlias = Callable[[np.ndarray, bool], tuple[Any, Arrays]]


class Model(ABC):
    """An immutable model. A complex parameter is a unitary; a real one is an array of numbers."""

    # True if the parameters were drawn without a seed. Such a start differs each time a script
    # runs, so a checkpoint cannot ask for it to match.
    _unseeded = False
    _default_loss: ClassVar[Loss]

    @property
    @abstractmethod
    def parameters(self) -> Arrays:
        """The trainable arrays, which are read-only."""

    def with_parameters(self, arrays: Sequence[Any]) -> Self:
        """Return a model like this one with other parameters.

        Parameters
        ----------
        arrays : list of arrays
            With the shapes of :attr:`parameters`.
        """
        own = self.parameters
        if not hasattr(arrays, "__len__") or len(arrays) != len(own):
            found = len(arrays) if hasattr(arrays, "__len__") else type(arrays).__name__
            raise ValueError(f"arrays must be a list of {len(own)} arrays; got {found}.")
        pairs = enumerate(zip(arrays, own, strict=True))
        return self._with_parameters([_check_like(f"arrays[{i}]", *pair) for i, pair in pairs])

    @abstractmethod
    def _with_parameters(self, arrays: Arrays) -> Self:
        """The same for arrays that are known to fit. It keeps read-only copies, and is cheap."""

    @property
    @abstractmethod
    def _output_size(self) -> int:
        """The length of an output row, or the side of an output density matrix."""

    @abstractmethod
    def _check_inputs(self, X: Any, name: str = "X") -> tuple[np.ndarray, bool]:
        """The user's inputs as a batch, and whether they came without a sample axis."""

    @abstractmethod
    def _check_targets(self, Y: Any, loss: Loss, single: bool) -> np.ndarray:
        """The user's targets as this loss takes them."""

    @abstractmethod
    def _method(self, runner: Runner) -> Method:
        """How the model runs there, by :func:`choose_method`."""

    @abstractmethod
    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        """Refuse, before any work, what the device or the memory cannot hold."""

    @abstractmethod
    def _chunks(self, inputs: np.ndarray) -> list[slice]:
        """Slices of a batch that are small enough for one call of :meth:`_vjp`."""

    @abstractmethod
    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        """The outputs, and the way back. Nothing is spent on gradients until that is called."""

    def _outputs(self, inputs: np.ndarray, runner: Runner, reads: Reads) -> np.ndarray:
        """The outputs alone, for a checked batch of any size."""
        self._require_room(inputs, runner, gradients=False)
        parts = []
        for chunk in self._chunks(inputs):
            try:
                parts.append(self._vjp(inputs[chunk], self.parameters, runner, reads)[0])
            except BadRow as error:
                error.among(chunk)
                raise
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _objective(self, X: Any, Y: Any, weights: Any, loss: Any, runner: Runner) -> Objective:
        """Check the user's data and loss. Objectives that share a runner share its budget."""
        loss = check_loss(loss, self._default_loss)
        inputs, single = self._check_inputs(X)
        samples = Samples.weighted(inputs, self._check_targets(Y, loss, single), weights)
        self._require_room(inputs, runner, gradients=True)
        return self._objective_on(samples, loss, runner)

    def _objective_on(self, samples: Samples, loss: Loss, runner: Runner) -> Objective:
        return Objective(self, samples, loss, runner)

    @abstractmethod
    def _stand_in_data(self, loss: Any) -> tuple[np.ndarray, np.ndarray]:
        """One input and one target, whose circuits cost what any sample's do, for ``resources``."""

    def _step_scales(self) -> list[float]:
        """The factor that the papers' update rule puts on each parameter's gradient."""
        return [1.0] * len(self.parameters)


def _check_like(name: str, value: Any, own: np.ndarray) -> np.ndarray:
    if own.dtype == complex:
        return check_unitary(name, value, len(own).bit_length() - 1)
    array = check_array(name, value, real=True)
    if array.shape != own.shape:
        raise ValueError(f"{name} must have shape {own.shape}; got {array.shape}.")
    return array
