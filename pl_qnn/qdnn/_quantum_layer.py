"""The quantum layer: an encoder, an ansatz, and one expectation for each observable."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ProbabilityMP
from pennylane.operation import Operator

from pl_qnn._checks import (
    RandomState,
    all_finite,
    check_integer,
    check_random_state,
    read_only,
)
from pl_qnn._errors import NotFinite, require_finite
from pl_qnn._memory import require_memory
from pl_qnn.backends import Backend, Runner
from pl_qnn.execution import (
    TracedTask,
    device_for_qnode,
    executor_for,
    require_room,
    run_traced,
)
from pl_qnn.qdnn._export import layer_to_openqasm
from pl_qnn.qdnn._from_qiskit import QiskitCircuit
from pl_qnn.qdnn._layer import Layer
from pl_qnn.qdnn._layer_chain import LayerChain
from pl_qnn.qdnn._layer_functions import (
    DEFAULT_DEPTH,
    DEFAULTS,
    ROLES,
    check_fit,
    check_weight_shape,
    choose_functions,
    count_repeats,
    describe_function,
    needs_probe,
    quantum_function,
    restore_function,
    template_of,
    with_fixed_seed,
)
from pl_qnn.qdnn._observables import (
    check_observables,
    count_terms,
    describe_observables,
    probability_wires,
    restore_observables,
)
from pl_qnn.qdnn._qnode import apply_in_qnode, check_tensor
from pl_qnn.storage import register
from pl_qnn.symbolic import Numbers
from pl_qnn.templates import QDNNAnsatz
from pl_qnn.tracing import function_name, probe_function
from pl_qnn.training import Arrays, PullBack, Reads

_WIDEST_KET = 17  # qubits that count towards a chunk, so that it has rows to fill a block
_BYTES_PER_GATE = 1000  # a PennyLane operation; each input and each weight makes about one


@register("QuantumLayer")
class QuantumLayer(Layer):
    r"""A layer whose outputs are the expectation values of a quantum circuit.

    .. math:: y_j = \langle 0 | U(x, w)^\dagger H_j U(x, w) | 0 \rangle + b_j

    Here :math:`x` is a row of inputs, :math:`w` are the weights, :math:`H_j` the observables and
    :math:`b_j` the biases. The circuit :math:`U` is an encoder of :math:`x` followed by an ansatz
    of :math:`w` (Zhao and Gao, `arXiv:1912.12660 <https://arxiv.org/abs/1912.12660>`_), or one
    function of both.

    Parameters
    ----------
    n_qubits : int
        The number of wires.
    n_inputs : int
        The length of an input row.
    depth : int, default 2
        The depth of the default ansatz, or of an ansatz or circuit that has a ``shape`` method.
    observables : str, list or ``qml.probs(wires)``, default "Z"
        Letters from ``"XYZ"`` mean that Pauli on every wire, letter by letter. Or a list of
        observables on wires 0 to ``n_qubits - 1``: sums and products of Paulis, ``Hadamard``,
        ``Hermitian`` and ``Projector``. With ``qml.probs(wires)`` the outputs are the probabilities
        of those wires' bit strings, and the first of the wires is the most significant bit.
    bias : bool, default True
        Whether a trained number, at first zero, is added to each output. Turn it off if outputs are
        to stay probabilities.
    encoder : function, template or Qiskit circuit, default QDNNEncoder
        Called as ``encoder(inputs, wires)`` on one row. It may compute with its inputs, branch on
        them, and use ``qml.measure`` and ``qml.cond``. It is traced and the trace is kept. If it
        reads a variable that you change, the layer sees the new value from the next ``train`` or
        ``fit`` on. A Qiskit circuit takes its numbers in the order of its ``parameters``.
    ansatz : function, template or Qiskit circuit, default QDNNAnsatz
        Called as ``ansatz(weights, wires)``, on the same terms.
    circuit : function or template, optional
        Called as ``circuit(inputs, weights, wires)``, on the same terms, in place of an encoder and
        an ansatz. Its angles may mix inputs and weights.
    weight_shape : tuple of int, optional
        The shape of the weights. By default it is ``shape(depth, n_qubits)`` of the ansatz or the
        circuit. A Qiskit circuit has one weight per parameter.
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
    >>> def circuit(inputs, weights, wires):
    ...     for bias, scale in weights:
    ...         qml.RY(bias + scale * inputs[0], wires[0])
    ...         qml.RZ(scale, wires[0])
    >>> qnn.QuantumLayer(1, 1, circuit=circuit, weight_shape=(3, 2))([[0.1], [0.2]]).shape
    (2, 1)
    """

    _probability_wires: Sequence[int] = ()  # which the pickles of earlier releases lack

    def __init__(
        self,
        n_qubits: int,
        n_inputs: int,
        *,
        depth: int = DEFAULT_DEPTH,
        observables: str | Sequence[Operator] | ProbabilityMP = "Z",
        bias: bool = True,
        encoder: Callable[..., Any] | QiskitCircuit | None = None,
        ansatz: Callable[..., Any] | QiskitCircuit | None = None,
        circuit: Callable[..., Any] | None = None,
        weight_shape: int | Sequence[int] | None = None,
        random_state: RandomState = None,
    ) -> None:
        self._n_qubits = check_integer("n_qubits", n_qubits)
        self._n_inputs = check_integer("n_inputs", n_inputs)
        depth = check_integer("depth", depth, minimum=0)
        if not isinstance(bias, bool | np.bool_):
            raise TypeError(f"bias must be True or False; got {bias!r}.")
        self._given = given = choose_functions(encoder, ansatz, circuit)
        trained = list(given)[-1]
        shape = check_weight_shape(weight_shape, trained, given[trained], depth, self._n_qubits)
        n_gates = prod(shape) + self._n_inputs + self._n_qubits
        require_memory(_BYTES_PER_GATE * n_gates, f"A layer of about {n_gates:,} gates")
        self._letters = observables if isinstance(observables, str) else None
        self._probability_wires = wires = probability_wires(observables, self._n_qubits)
        self._observables = () if wires else check_observables(observables, self._n_qubits)
        self._n_outputs = 2 ** len(wires) if wires else len(self._observables)
        rng = check_random_state(random_state)
        weights = rng.uniform(-np.pi, np.pi, shape)
        given[trained] = with_fixed_seed(given[trained], rng)
        self._parameters = [read_only(weights)]
        if bias:
            self._parameters.append(read_only(np.zeros(self._n_outputs)))
        self._unseeded = random_state is None
        functions = [
            quantum_function(role, function, self._n_qubits, self._n_inputs, shape)
            for role, function in given.items()
        ]
        for function in functions:
            check_fit(function, weights)
        with qml.QueuingManager.stop_recording():
            readout = self._measure()
            self._chain = LayerChain(functions, [readout] if wires else readout)

    @property
    def n_qubits(self) -> int:
        """The number of wires."""
        return self._n_qubits

    @property
    def observables(self) -> list[Operator]:
        """The observables, one per output. That of a probability is a projector."""
        if self._probability_wires:
            with qml.QueuingManager.stop_recording():
                return list(check_observables(self._measure(), self._n_qubits))
        return list(self._observables)

    def qnode(
        self,
        device: Any = None,
        *,
        shots: int | None = None,
        random_state: RandomState = None,
        **options: Any,
    ) -> Any:
        """The layer's circuit as a QNode, to differentiate or put in ``qml.qnn.TorchLayer``.

        Parameters
        ----------
        device, shots, random_state
            As for calling the layer.
        **options
            Passed to ``qml.QNode``, such as ``diff_method``.

        Returns
        -------
        QNode
            ``(inputs, weights)`` gives one expectation for each observable, or the probabilities,
            without the bias. ``inputs`` is one row or a batch, and ``weights`` is like
            ``parameters[0]``.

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
        if device is None:
            device = device_for_qnode(self._chain.typical_circuit)
        elif device == Backend(None, precision="single"):
            device = Backend("qnn.batch", precision="single")
        runner = Runner(device, shots, random_state)
        return runner.qnode(self._apply, self._chain.n_wires, **options)

    def to_openqasm(self, row: Any, *, basis: str | None = None, version: int = 2) -> str:
        """The layer's circuit for one row of inputs, as an OpenQASM program.

        Bit ``j`` reads qubit ``j``, and 0 stands for the eigenvalue +1. The layer's observables
        and bias are not part of the program.

        Parameters
        ----------
        row : array of shape (n_inputs,)
        basis : str, optional
            The Pauli operator that is measured on each qubit, such as ``"XYZZ"``. By default Z.
        version : {2, 3}, default 2
            The version of OpenQASM.
        """
        return layer_to_openqasm(self._chain, row, self._parameters[0], basis, version)

    def _apply(self, inputs: Any, weights: Any) -> Any:
        inputs = check_tensor("inputs", inputs, (self._n_inputs,))
        weights = check_tensor("weights", weights, self._parameters[0].shape)
        apply_in_qnode(self._chain, inputs, weights)
        return self._measure()

    def _measure(self) -> Any:
        """What a QNode of the layer returns."""
        if self._probability_wires:
            return qml.probs(wires=self._probability_wires)
        return [qml.expval(observable) for observable in self._observables]

    def __repr__(self) -> str:
        observables = repr(self._letters) if self._letters else f"<{self._n_outputs} given>"
        if self._probability_wires:
            observables = f"probs({self._probability_wires})"
        words = [str(self._n_qubits), str(self._n_inputs)]
        has_default_ansatz = self._given.get("ansatz") is QDNNAnsatz
        if has_default_ansatz:
            words.append(f"depth={len(self._parameters[0]) // (3 * self._n_qubits)}")
        words.append(f"observables={observables}")
        if len(self._parameters) == 1:
            words.append("bias=False")
        for role, function in self._given.items():
            if function is not DEFAULTS.get(role):
                words.append(f"{role}={function_name(function)}")
        if not has_default_ansatz:
            words.append(f"weight_shape={self._parameters[0].shape}")
        return f"QuantumLayer({', '.join(words)})"

    @property
    def _encoder(self) -> Any:
        return self._given.get("encoder")

    @property
    def _circuit(self) -> Any:
        return self._given.get("circuit")

    @cached_property
    def _bytes_per_sample(self) -> int:
        circuit, functions = self._chain.typical_circuit, self._chain.functions
        if circuit is None or not circuit.gates:  # an encoder may make a whole ket of each row
            may_be_ket = template_of(functions[0].function) in (None, qml.AmplitudeEmbedding)
            n_numbers = 2 * 2 ** min(self._n_qubits, _WIDEST_KET) if may_be_ket else 0
        else:
            n_numbers = min(circuit.n_by_row, 2 * 2**_WIDEST_KET)
        n_angles = self._parameters[0].size if "circuit" in self._given else 0
        return super()._bytes_per_sample + 8 * (n_numbers + n_angles)

    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        has_fixed_wires = not isinstance(runner.backend.device, str | None)
        runner.require_wires(self._chain.n_wires if has_fixed_wires else self._n_qubits)
        if (circuit := self._chain.typical_circuit) is not None and circuit.gates:
            require_room(executor_for(runner, unitary=True), circuit, len(inputs), gradients)

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        (weights, *bias), roles = parameters, list(self._given)
        task = TracedTask(self._chain, Numbers(inputs, weights.ravel()))
        (expectations,), back = run_traced([task], executor_for(runner, unitary=True))

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> tuple[Any, Arrays]:
            ((d_inputs, d_flat),) = back([cotangent], with_inputs)
            d_weights = d_flat.reshape(weights.shape)
            if with_inputs:
                require_finite(d_inputs, f"The gradient of the {roles[0]}")
            if not all_finite(d_weights):
                raise NotFinite(f"The gradient of the {roles[-1]} is NaN or infinite.")
            return d_inputs, [d_weights, cotangent.sum(axis=0)] if bias else [d_weights]

        return expectations + bias[0] if bias else expectations, pull_back

    def _in_jax(self, inputs: Any, parameters: Sequence[Any], runner: Runner) -> Any:
        (weights, *bias), (rows, made_up_weights) = parameters, self._chain.made_up
        example, arguments = Numbers(rows[:1], made_up_weights), Numbers(inputs, weights.ravel())
        outputs = executor_for(runner, unitary=True).in_jax(*self._chain.in_jax(example, arguments))
        return outputs + bias[0] if bias else outputs

    def _probe(self) -> dict[str, Any]:
        return {
            function.role: probe_function(function)
            for function in self._chain.functions
            if needs_probe(self._given[function.role])
        }

    @staticmethod
    def _count_parts(description: dict[str, Any]) -> int:
        n_qubits = abs(description["n_qubits"])
        terms = count_terms(description["observables"], n_qubits)
        repeats = [count_repeats(description.get(role)) for role in ROLES]
        pairs = (sum(repeats) - len(repeats)) * n_qubits**2 if max(repeats) > 1 else 0
        return 40 * n_qubits + abs(description["n_inputs"]) // 5 + terms + pairs

    @qml.QueuingManager.stop_recording()
    def _describe(self) -> dict[str, Any]:
        observables = self._letters or self._observables or self._measure()
        return {
            "n_qubits": self._n_qubits,
            "n_inputs": self._n_inputs,
            "observables": describe_observables(observables),
            **{role: describe_function(function) for role, function in self._given.items()},
            "parameters": self.parameters,
        }

    @classmethod
    def _restore(cls, parameters: Arrays, **arguments: Any) -> Any:
        arguments["observables"] = restore_observables(arguments["observables"])
        arguments |= {role: restore_function(arguments.get(role)) for role in ROLES}
        arguments |= {"bias": len(parameters) > 1, "weight_shape": np.shape(parameters[0])}
        return super()._restore(parameters, **arguments)
