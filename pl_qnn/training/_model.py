"""What a model family gives the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from threading import Lock
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from pl_qnn._checks import RandomState, check_array, check_option
from pl_qnn._errors import NeedsPython, on_rows
from pl_qnn.backends import Runner
from pl_qnn.execution import sweeps
from pl_qnn.storage import Described
from pl_qnn.training._losses import Loss, Reads
from pl_qnn.training._result import TrainingResult
from pl_qnn.training._samples import Arrays, Evaluate, Samples

# (the outputs' gradient, whether the inputs' is wanted) -> (the inputs' or None, the parameters')
PullBack: TypeAlias = Callable[[np.ndarray, bool], tuple[Any, Arrays]]


class Model(Described, ABC):
    """An immutable model. A complex parameter is a unitary; a real one is an array of numbers."""

    # True if the parameters were drawn without a seed. Such a start differs each time a script
    # runs, so a checkpoint cannot ask for it to match.
    _unseeded = False
    _pickled_beside = ("_unseeded",)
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
        checked = [
            self._check_parameter(f"arrays[{i}]", array, i) for i, array in enumerate(arrays)
        ]
        return self._with_parameters(checked)

    def vjp(
        self,
        X: Any,
        *,
        output: str | None = None,
        device: Any = None,
        shots: int | None = None,
        random_state: RandomState = None,
    ) -> tuple[np.ndarray, Callable[[Any], tuple[np.ndarray, Arrays]]]:
        """The outputs, and a function that pulls their gradient back through the model.

        This is the vector-Jacobian product, on which training and the framework wrappers stand.

        Parameters
        ----------
        X : array
            The inputs, as for calling the model.
        output : {None, "probabilities"}, default None
            ``"probabilities"`` makes a dissipative network give the probabilities of its output
            qubits in place of density matrices. That also works with shots and on hardware.
        device, shots, random_state
            As in :func:`train`.

        Returns
        -------
        outputs : ndarray
            What calling the model gives.
        pull_back : function
            ``d_X, gradients = pull_back(d_outputs)`` turns a loss's gradient by the outputs into
            its gradients by the inputs and the parameters. The latter are as in
            :func:`value_and_grad`. For a complex array, a gradient means ``dL/dRe + i dL/dIm``.
            ``d_X`` is that of the plain map, which is linear in a density matrix and quadratic in
            a ket. It does not pass through the repair of a nearly valid state.

        Examples
        --------
        >>> import pl_qnn as qnn
        >>> layer = qnn.Dense(2, 1).with_parameters([[[2], [3]], [0]])
        >>> outputs, pull_back = layer.vjp([[1, 10]])
        >>> pull_back([[1]])
        (array([[2., 3.]]), [array([[ 1.],
               [10.]]), array([1.])])
        """
        reads, runner = self._check_output(output), Runner(device, shots, random_state)
        inputs, single = self._check_inputs(X)
        self._require_room(inputs, runner, gradients=True)
        # The pull-back may read the inputs and outputs later, so the caller shares neither.
        with runner.one_call():
            outputs, back = self._vjp_in_chunks(inputs.copy(), self.parameters, runner, reads)
        shown = np.array(outputs[0] if single else outputs)
        # Kets may have come as columns, and their gradient goes back in the same shape.
        is_column = getattr(X, "ndim", 0) > inputs.ndim - single

        in_use = Lock()  # the way back adds up its sums in place

        def pull_back(d_outputs: Any) -> tuple[np.ndarray, Arrays]:
            array = check_array("d_outputs", d_outputs, real=reads == "vectors")
            if array.shape != shown.shape:
                raise ValueError(
                    f"d_outputs must have the outputs' shape, {shown.shape}; got {array.shape}."
                )
            with in_use, runner.one_call():
                d_inputs, gradients = back(array.astype(outputs.dtype).reshape(outputs.shape), True)
            d_inputs = d_inputs[0] if single else d_inputs
            return d_inputs[..., None] if is_column else d_inputs, gradients

        return shown, pull_back

    def _check_output(self, output: Any) -> Reads:
        """What the user's ``output`` argument asks for."""
        own = self._default_loss.reads
        options = (None, "probabilities") if own == "states" else (None,)
        return "vectors" if check_option("output, for this model,", output, options) else own

    def _check_parameter(self, name: str, value: Any, index: int) -> np.ndarray:
        """The user's value for one of the parameters."""
        own = self.parameters[index]
        array = check_array(name, value, real=True)
        if array.shape != own.shape:
            raise ValueError(f"{name} must have shape {own.shape}; got {array.shape}.")
        return array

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

    def _sweeps(self, runner: Runner) -> bool:
        """Whether our own simulators find its gradient exactly, which is cheap to repeat."""
        return sweeps(runner, unitary=self._default_loss.reads == "vectors")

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

    def _in_jax(self, inputs: Any, parameters: Sequence[Any], runner: Runner) -> Any:
        """The outputs for JAX's arrays, in a form that it can compile and differentiate."""
        raise NeedsPython

    def _vjp_in_chunks(
        self,
        inputs: np.ndarray,
        parameters: Arrays,
        runner: Runner,
        reads: Reads,
        keep: bool = True,
    ) -> tuple[np.ndarray, PullBack]:
        """:meth:`_vjp` for a batch of any size.

        A simulation of each chunk is repeated on the way back, so that memory does not grow with
        the batch. Measurements cost more than memory, so with ``keep`` their pull-backs are kept.
        """
        chunks = self._chunks(inputs)
        if len(chunks) == 1:
            return self._vjp(inputs, parameters, runner, reads)
        keep = keep and not self._sweeps(runner)

        def forward(chunk: slice, keep: bool) -> tuple[np.ndarray, Any]:
            outputs, back = on_rows(chunk, self._vjp, inputs[chunk], parameters, runner, reads)
            return outputs, back if keep else None

        outputs, kept = zip(*(forward(chunk, keep) for chunk in chunks), strict=True)

        def pull_back(d_outputs: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            d_inputs, total = [], [np.zeros_like(array) for array in parameters]
            for chunk, back in zip(chunks, kept, strict=True):
                d_part, gradients = on_rows(
                    chunk, back or forward(chunk, True)[1], d_outputs[chunk], with_inputs
                )
                d_inputs.append(d_part)
                total = [one + other for one, other in zip(total, gradients, strict=True)]
            return np.concatenate(d_inputs) if with_inputs else None, total

        return np.concatenate(outputs), pull_back

    def _outputs(self, inputs: np.ndarray, runner: Runner, reads: Reads) -> np.ndarray:
        """The outputs alone, for a checked batch of any size."""
        self._require_room(inputs, runner, gradients=False)
        with runner.one_call():
            return self._vjp_in_chunks(inputs, self.parameters, runner, reads, keep=False)[0]

    def _cheaper_evaluation(self, samples: Samples, loss: Loss, runner: Runner) -> Evaluate | None:
        """A way to a loss per sample that is cheaper than :meth:`_vjp`, if the family knows one."""
        return None

    @abstractmethod
    def _stand_in_data(self, loss: Any) -> tuple[np.ndarray, np.ndarray]:
        """One input and one target, whose circuits cost what any sample's do, for ``resources``."""

    def _step_scales(self) -> list[float]:
        """The factor that the papers' update rule puts on each parameter's gradient."""
        return [1.0] * len(self.parameters)

    def _stall_advice(self, result: TrainingResult) -> str | None:
        """What to warn of, if a run from this start ended by itself and got nowhere."""
        return None
