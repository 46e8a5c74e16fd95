"""The quantum layer: an encoder, an ansatz, and one expectation for each observable."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._checks import RandomState, check_integer, check_random_state, read_only
from pl_qnn._errors import NotFinite, require_finite
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.backends._runner import Runner
from pl_qnn.qdnn import _functions, _observables
from pl_qnn.qdnn._engine import Engine
from pl_qnn.qdnn._layer import Layer
from pl_qnn.simulators._batch import beats_lightning
from pl_qnn.storage._codec import register
from pl_qnn.templates import QDNNAnsatz, QDNNEncoder
from pl_qnn.training._losses import Reads
from pl_qnn.training._model import PullBack
from pl_qnn.training._objective import Arrays

_BYTES_A_GATE = 1000  # a PennyLane operation; each input and each weight makes about one


@register("QuantumLayer")
class QuantumLayer(Layer):
    """Gives ``<H_j> + bias_j`` in the state ``ansatz(weights) encoder(inputs) |0>``.

    Parameters
    ----------
    n_qubits, n_inputs : int
    depth : int, default 2
        Of the default ansatz, or of one that has a ``shape`` method.
    observables : str or list, default "Z"
        Letters from ``"XYZ"`` mean that Pauli on every wire, letter by letter. Or a list of
        observables on wires 0 to ``n_qubits - 1``: sums and products of Paulis, ``Hadamard``,
        ``Hermitian`` and ``Projector``.
    bias : bool, default True
        Whether a trained number, at first zero, is added to each output.
    encoder : function or template, default QDNNEncoder
        Called as ``encoder(inputs, wires)`` on one row. It may compute with its inputs, and branch
        on them. It is traced and the trace is kept, so it must depend on nothing else that changes.
    ansatz : function or template, default QDNNAnsatz
        Called as ``ansatz(weights, wires)``, on the same terms.
    weight_shape : tuple of int, optional
        By default ``ansatz.shape(depth, n_qubits)``.
    random_state : int, Generator or RandomState, optional
        Fixes the weights, which start uniform in (-pi, pi).

    Examples
    --------
    >>> import pennylane as qml
    >>> import pl_qnn as qnn
    >>> qnn.QuantumLayer(8, 64, depth=5, observables="XYZ").n_outputs
    24
    >>> layer = qnn.QuantumLayer(
    ...     2, 2, encoder=qml.AngleEmbedding, ansatz=qml.StronglyEntanglingLayers,
    ...     observables=[qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0)],
    ... )
    >>> layer([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]]).shape
    (3, 1)
    """

    def __init__(
        self,
        n_qubits: int,
        n_inputs: int,
        *,
        depth: int = 2,
        observables: str | Sequence[Operator] = "Z",
        bias: bool = True,
        encoder: Callable[..., Any] | None = None,
        ansatz: Callable[..., Any] | None = None,
        weight_shape: int | Sequence[int] | None = None,
        random_state: RandomState = None,
    ) -> None:
        self._n_qubits = check_integer("n_qubits", n_qubits)
        self._n_inputs = check_integer("n_inputs", n_inputs)
        depth = check_integer("depth", depth, minimum=0)
        if not isinstance(bias, bool | np.bool_):
            raise TypeError(f"bias must be True or False; got {bias!r}.")
        self._encoder = QDNNEncoder if encoder is None else encoder
        self._ansatz = QDNNAnsatz if ansatz is None else ansatz
        _functions.check_function("encoder", self._encoder, "inputs")
        _functions.check_function("ansatz", self._ansatz, "weights")
        shape = _check_weight_shape(weight_shape, self._ansatz, depth, self._n_qubits)
        n_gates = prod(shape) + self._n_inputs + self._n_qubits
        require_memory(_BYTES_A_GATE * n_gates, f"A layer of about {n_gates:,} gates")
        self._letters = observables if isinstance(observables, str) else None
        self._observables = _observables.check_observables(observables, self._n_qubits)
        self._n_outputs = len(self._observables)
        rng = check_random_state(random_state)
        weights = rng.uniform(-np.pi, np.pi, shape)
        self._ansatz = _functions.with_fixed_seed(self._ansatz, rng)
        self._encode = _functions.check_function("encoder", self._encoder, "inputs")
        self._transform = _functions.check_function("ansatz", self._ansatz, "weights")
        self._parameters = [read_only(weights)] + bool(bias) * [
            read_only(np.zeros(self._n_outputs))
        ]
        self._unseeded = random_state is None
        _functions.check_fit("encoder", self._encoder, np.eye(1, n_inputs)[0], self._n_qubits)
        _functions.check_fit("ansatz", self._ansatz, weights, self._n_qubits)
        self._engine = Engine(
            self._encode, self._n_inputs, self._transform, shape, self._observables, self._n_qubits
        )

    @property
    def n_qubits(self) -> int:
        """The number of wires."""
        return self._n_qubits

    @property
    def observables(self) -> list[Operator]:
        """One for each output."""
        return list(self._observables)

    def qnode(
        self,
        device: Any = None,
        *,
        shots: int | None = None,
        random_state: RandomState = None,
        **options: Any,
    ) -> Any:
        """The layer's circuit as a QNode, to draw, differentiate or put in ``qml.qnn.TorchLayer``.

        Parameters
        ----------
        device, shots, random_state
            As for calling the layer.
        **options
            Passed to ``qml.QNode``, such as ``diff_method``.

        Returns
        -------
        QNode
            ``(inputs, weights)`` gives one expectation for each observable, without the bias.
            ``inputs`` is one row or a batch, and ``weights`` is like ``parameters[0]``.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> layer = qnn.QuantumLayer(2, 2, depth=0)
        >>> draw = qml.draw(layer.qnode("default.qubit"), level="device", decimals=None)
        >>> print(draw([0.1, 0.2], layer.parameters[0]))
        0: ──RX─╭●─╭X──RZ──RX─┤  <Z>
        1: ──RX─╰X─╰●──RZ──RX─┤  <Z>
        """
        wires = qml.wires.Wires(range(self._n_qubits))

        def circuit(inputs: Any, weights: Any) -> list[Any]:
            inputs = _functions.check_tensor("inputs", inputs, (self._n_inputs,))
            weights = _functions.check_tensor("weights", weights, self._parameters[0].shape)
            _functions.apply_encoder(self._encode, inputs, wires)
            self._transform(weights, wires=wires)
            return [qml.expval(observable) for observable in self._observables]

        if device is None and beats_lightning(self._n_qubits, n_samples=1):
            device = "qnn.batch"
        return Runner(device, shots, random_state).qnode(circuit, self._n_qubits, **options)

    def __repr__(self) -> str:
        observables = repr(self._letters) if self._letters else f"<{self._n_outputs} given>"
        words = [str(self._n_qubits), str(self._n_inputs)]
        if self._ansatz is QDNNAnsatz:
            words.append(f"depth={len(self._parameters[0]) // (3 * self._n_qubits)}")
        words.append(f"observables={observables}")
        if len(self._parameters) == 1:
            words.append("bias=False")
        if self._encoder is not QDNNEncoder:
            words.append(f"encoder={_functions.name_of(self._encoder)}")
        if self._ansatz is not QDNNAnsatz:
            words.append(f"ansatz={_functions.name_of(self._ansatz)}")
            words.append(f"weight_shape={self._parameters[0].shape}")
        return f"QuantumLayer({', '.join(words)})"

    @cached_property
    def _bytes_per_sample(self) -> int:
        # An encoder that prepares a ket makes a whole state of each row, and a user's may. The cap
        # leaves a chunk enough samples to fill the simulator's blocks.
        is_ket = _functions.template_of(self._encoder) in (None, qml.AmplitudeEmbedding)
        return super()._bytes_per_sample + is_ket * COMPLEX_BYTES * 2 ** min(self._n_qubits, 17)

    @property
    def _n_wires(self) -> int:
        return self._n_qubits

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        weights, *bias = parameters
        expectations, back = self._engine.run(inputs, weights, runner)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            d_inputs, d_weights = back(cotangent, with_inputs)
            if with_inputs:
                require_finite(d_inputs, "The gradient of the encoder")
            if not np.isfinite(d_weights).all():
                raise NotFinite("The gradient of the ansatz is NaN or infinite.")
            return d_inputs, [d_weights, cotangent.sum(axis=0)] if bias else [d_weights]

        return expectations + bias[0] if bias else expectations, pull_back

    def _probe(self) -> dict[str, Any]:
        shape, n_wires = self._parameters[0].shape, self._n_qubits
        roles = {"encoder": (self._encoder, (self._n_inputs,)), "ansatz": (self._ansatz, shape)}
        return {
            role: _functions.probe(role, function, shape, n_wires)
            for role, (function, shape) in roles.items()
            if _functions.needs_probe(function)
        }

    @staticmethod
    def _count_parts(description: dict[str, Any]) -> int:
        n_qubits, observables = abs(description["n_qubits"]), description["observables"]
        is_letters = isinstance(observables, str)
        terms = len(observables) * n_qubits if is_letters else _observables.count_terms(observables)
        repeats = [_functions.count_repeats(description[role]) for role in ("encoder", "ansatz")]
        pairs = (sum(repeats) - 2) * n_qubits**2 if max(repeats) > 1 else 0
        return 40 * n_qubits + abs(description["n_inputs"]) // 5 + terms + pairs

    def _describe(self) -> dict[str, Any]:
        return {
            "n_qubits": self._n_qubits,
            "n_inputs": self._n_inputs,
            "observables": self._letters or [_observables.describe(o) for o in self._observables],
            "encoder": _functions.describe(self._encoder),
            "ansatz": _functions.describe(self._ansatz),
            "parameters": self.parameters,
        }

    @classmethod
    def _restore(cls, parameters: Arrays, **arguments: Any) -> Any:
        if not isinstance(arguments["observables"], str):
            arguments["observables"] = [_observables.restore(o) for o in arguments["observables"]]
        arguments |= {role: _functions.restore(arguments[role]) for role in ("encoder", "ansatz")}
        arguments |= {"bias": len(parameters) > 1, "weight_shape": np.shape(parameters[0])}
        return super()._restore(parameters, **arguments)


def _check_weight_shape(shape: Any, ansatz: Any, depth: int, n_qubits: int) -> tuple[int, ...]:
    if shape is None:
        owner = getattr(ansatz, "func", ansatz)
        try:
            shape = owner.shape(depth, n_qubits)
        except (AttributeError, TypeError) as error:
            raise ValueError(
                f"weight_shape must be given, because the ansatz {_functions.name_of(ansatz)} has "
                "no method shape(depth, n_qubits)."
            ) from error
    sizes = shape if isinstance(shape, list | tuple) else [shape]
    return tuple(check_integer("Each size in weight_shape", size, minimum=0) for size in sizes)
