"""A layer of dense perceptrons."""

from typing import Any

import pennylane as qml
from pennylane.operation import Operation

from pl_qnn.templates._perceptron import Perceptron, check_unitary_shape


class DissipativeLayer(Operation):
    """The perceptrons of one layer of `Beer et al. <https://arxiv.org/abs/1902.10445>`__, in order.

    The output wires should be in ``|0>``. To discard the inputs afterwards, leave them alone or
    reset them with ``qml.measure(wire, reset=True)``.

    Parameters
    ----------
    unitaries : sequence of arrays
        One matrix per perceptron, such as ``net.unitaries[l]``.
    input_wires, output_wires : sequence
    connections : sequence of (inputs, outputs), optional
        For each perceptron, its positions in ``input_wires`` and in ``output_wires``. By default
        perceptron ``j`` acts on all inputs and on output ``j``.

    Examples
    --------
    >>> import pennylane as qml
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([1, 2])
    >>> layer = qnn.templates.DissipativeLayer(net.unitaries[0], ["in"], ["a", "b"])
    >>> circuit = qml.tape.QuantumScript(layer.decomposition())
    >>> print(circuit.draw())  # doctest: +NORMALIZE_WHITESPACE
    in: ─╭Perceptron─╭Perceptron─┤
     a: ─╰Perceptron─│───────────┤
     b: ─────────────╰Perceptron─┤
    """

    grad_method = None

    def __init__(
        self, unitaries: Any, input_wires: Any, output_wires: Any, connections: Any = None
    ) -> None:
        inputs, outputs = qml.wires.Wires(input_wires), qml.wires.Wires(output_wires)
        if qml.wires.Wires.shared_wires([inputs, outputs]):
            raise ValueError(f"input_wires {inputs} and output_wires {outputs} must not overlap.")
        if connections is None:
            connections = [(range(len(inputs)), [output]) for output in range(len(outputs))]
        connections = tuple((tuple(reads), tuple(writes)) for reads, writes in connections)
        if len(unitaries) != len(connections):
            raise ValueError(
                f"unitaries must hold {len(connections)} matrices, one per perceptron; "
                f"got {len(unitaries)}."
            )
        for index, (reads, writes) in enumerate(connections):
            if not set(reads) <= set(range(len(inputs))) or not set(writes) <= set(
                range(len(outputs))
            ):
                raise ValueError(
                    f"connections[{index}] must hold positions among {len(inputs)} inputs and "
                    f"{len(outputs)} outputs; got {(reads, writes)}."
                )
            check_unitary_shape(f"unitaries[{index}]", unitaries[index], len(reads) + len(writes))
        self._hyperparameters = {"n_inputs": len(inputs), "connections": connections}
        super().__init__(*unitaries, wires=inputs + outputs)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """Each parameter is a matrix."""
        return (2,) * len(self.data)

    @staticmethod
    def shape(n_inputs: int, n_outputs: int, *, levels: int = 2) -> tuple[int, int, int]:
        """The shape of the stacked unitaries, with the default connections."""
        return n_outputs, *Perceptron.shape(n_inputs + 1, levels=levels)

    @staticmethod
    def compute_decomposition(
        *unitaries: Any, wires: Any, n_inputs: int, connections: Any
    ) -> list[Any]:
        """One :class:`Perceptron` after another."""
        return [
            Perceptron(unitary, [wires[i] for i in reads] + [wires[n_inputs + j] for j in writes])
            for unitary, (reads, writes) in zip(unitaries, connections, strict=True)
        ]

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        """The name alone: a drawing has no use for the matrices."""
        return base_label or self.name

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "DissipativeLayer":
        wires, settings = metadata[0], dict(metadata[1])
        n_inputs = settings["n_inputs"]
        return cls(data, wires[:n_inputs], wires[n_inputs:], settings["connections"])

    @classmethod
    def _primitive_bind_call(
        cls, unitaries: Any, input_wires: Any, output_wires: Any, connections: Any = None
    ) -> Any:
        """PennyLane's program capture takes arrays one by one, and all else by keyword."""
        wires = {"input_wires": tuple(input_wires), "output_wires": tuple(output_wires)}
        return cls._primitive.bind(*unitaries, **wires, connections=connections)


if DissipativeLayer._primitive is not None:  # JAX is installed

    @DissipativeLayer._primitive.def_impl
    def _from_capture(*unitaries: Any, **settings: Any) -> DissipativeLayer:
        return type.__call__(DissipativeLayer, unitaries, **settings)
