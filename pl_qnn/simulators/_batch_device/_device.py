"""The ``qnn.batch`` device."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from autograd import builtins, make_vjp
from numpy.typing import DTypeLike
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.exceptions import DeviceError
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from pl_qnn._checks import RandomState, check_random_state
from pl_qnn.simulators._batch_device._execution import Options, execute
from pl_qnn.simulators._batch_device._preprocess import (
    NAME,
    prepare_tape,
    warn_of_unshiftable,
    without_boxes,
)

_OWN_METHODS = ("best", "adjoint", "backprop", "device")


@simulator_tracking
@single_tape_support
class BatchDevice(Device):
    """A state-vector simulator for small circuits on large batches: ``qml.device("qnn.batch")``.

    It runs a broadcast circuit on all its samples at once, and differentiates it by one adjoint
    sweep, under autograd, PyTorch and JAX and under their transforms. With shots,
    ``diff_method="best"`` means the parameter-shift rule.

    Parameters
    ----------
    wires : int or sequence of labels, optional
        By default, whichever wires a circuit uses.
    shots : int or sequence of int, optional
        PennyLane prefers that you give these to the QNode.
    seed : int, Generator, RandomState or "global", optional
        Fixes the shots. Only ``"global"`` draws a seed from NumPy's global generator.
    c_dtype : {numpy.complex128, numpy.complex64}, default numpy.complex128
        The precision of the state vectors; see :ref:`precision`. Results are doubles either way.

    Examples
    --------
    >>> import pennylane as qml
    >>> from pennylane import numpy as np
    >>> @qml.qnode(qml.device("qnn.batch"))
    ... def circuit(inputs, weight):
    ...     qml.RX(inputs, wires=0)
    ...     qml.RX(weight, wires=0)
    ...     return qml.expval(qml.Z(0))
    >>> inputs = np.array([0.0, 0.5, 1.0], requires_grad=False)
    >>> print(circuit(inputs, 0.5).round(3))
    [0.878 0.54  0.071]
    >>> print(qml.grad(lambda weight: circuit(inputs, weight).sum())(np.array(0.5)).round(3))
    -2.318
    """

    _single = False  # for a device that an earlier release pickled

    def __init__(
        self,
        wires: Any = None,
        *,
        shots: Any = None,
        seed: RandomState | str = None,
        c_dtype: DTypeLike = np.complex128,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        self._single = np.dtype(np.complex64) == c_dtype
        if not (self._single or np.dtype(np.complex128) == c_dtype):
            raise TypeError(f"c_dtype must be np.complex128 or np.complex64; got {c_dtype!r}.")
        if isinstance(seed, str) and seed == "global":
            seed = int(np.random.randint(2**31))  # noqa: NPY002
        if not isinstance(seed, RandomState | np.integer):
            raise TypeError(
                f'seed must be None, an int, a Generator, a RandomState or "global"; got {seed!r}.'
            )
        self._rng = check_random_state(seed)

    @property
    def name(self) -> str:
        """The name that ``qml.device`` knows."""
        return NAME

    @property
    def c_dtype(self) -> type[np.complexfloating]:
        """The type of an amplitude."""
        return np.complex64 if self._single else np.complex128

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device differentiates the circuit itself, which it does without shots."""
        if execution_config is None:
            return True
        is_exact = circuit is None or not circuit.shots
        return is_exact and execution_config.gradient_method in _OWN_METHODS

    def supports_vjp(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """The same as :meth:`supports_derivatives`."""
        return self.supports_derivatives(execution_config, circuit)

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """Choose the adjoint method where it applies, and defer mid-circuit measurements."""
        config = config or ExecutionConfig()
        if (method := config.mcm_config.mcm_method) not in (None, "deferred"):
            raise DeviceError(f'mcm_method "{method}" is not supported on {NAME}; use "deferred".')
        changes = {"mcm_config": replace(config.mcm_config, mcm_method="deferred")}
        is_exact = circuit is not None and not circuit.shots
        if self.supports_derivatives(config, circuit) or (is_exact and not config.gradient_method):
            # Only under this name does PennyLane hand over the framework's tensors, and keep out
            # its callbacks, which allow neither vmap nor second derivatives.
            changes |= {"gradient_method": "backprop", "use_device_gradient": True}
            changes |= {"use_device_jacobian_product": False, "grad_on_execution": False}
        elif config.interface == Interface.AUTOGRAD:
            changes["convert_to_numpy"] = False  # execute does that in less time
        if circuit is not None and config.gradient_method is qml.gradients.param_shift:
            warn_of_unshiftable(circuit)
        return replace(config, **changes)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """Decompose the gates that the device does not know, and refuse what cannot be run."""
        traced = execution_config is not None and execution_config.gradient_method == "backprop"
        transforms = qml.CompilePipeline()
        transforms.add_transform(prepare_tape, self.wires, traced)
        return transforms

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        """Run preprocessed tapes. Those that differ only in their parameters run as one batch."""
        config = execution_config or ExecutionConfig()
        if not config.convert_to_numpy and config.gradient_method != "backprop":
            circuits = without_boxes(circuits)
        options = Options(self._single, self._count_sweep, self.tracker.active)
        return execute(circuits, self.wires, self._rng, options)

    def compute_vjp(
        self, circuits: Sequence[Any], cotangents: Sequence[Any], execution_config: Any = None
    ) -> tuple[Any, ...]:
        """For each preprocessed tape, a gradient for each of its trainable parameters."""

        def product(tape: QuantumScript, cotangent: Any) -> tuple[np.ndarray, ...]:
            def results(parameters: Any) -> Any:
                bound = tape.bind_new_parameters(list(parameters), tape.trainable_params)
                (found,) = execute([bound], self.wires, self._rng, Options(self._single))
                return builtins.tuple(found) if isinstance(found, tuple) else found

            start = tuple(1.0 * np.asarray(each) for each in tape.get_parameters())
            return make_vjp(results)(start)[0](cotangent)

        return tuple(map(product, circuits, cotangents))

    def _count_sweep(self) -> None:
        if self.tracker.active:
            self.tracker.update(vjp_batches=1, vjps=1)
            self.tracker.record()
