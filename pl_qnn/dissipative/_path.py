"""One plain circuit of a network."""

from functools import partial
from typing import Any

import pennylane as qml

from pl_qnn._checks import RandomState
from pl_qnn.backends import Runner
from pl_qnn.circuits import prepare, to_openqasm
from pl_qnn.dissipative._gate_sets import GATE_SETS
from pl_qnn.dissipative._layout import Hops, WireLayout
from pl_qnn.dissipative._network_model import NetworkModel
from pl_qnn.states import check_states
from pl_qnn.storage import Described, register


@register("Path", in_files=False)
class Path(Described):
    """A way through a network that takes, or passes by, each shortcut: one plain circuit.

    Only :meth:`pl_qnn.DissipativeNetwork.paths` makes them. In the ``repr``, ``->`` is a layer of
    perceptrons and ``~>`` a shortcut.
    """

    def __init__(self, _network: NetworkModel, _hops: Hops) -> None:
        self._network, self._hops = _network, _hops

    def __repr__(self) -> str:
        hops = "".join(f" {'~>' if cut else '->'} {layer}" for layer, cut in self._hops)
        return f"Path(0{hops})"

    def qnode(
        self, device: Any = None, *, shots: int | None = None, random_state: RandomState = None
    ) -> Any:
        """The path as a QNode; see :meth:`DissipativeNetwork.qnode`."""
        runner, levels = Runner(device, shots, random_state), self._network._architecture.levels
        runner.require_levels(levels)
        reset, noisy = runner.qnode_reset, runner.noise is not None
        circuit = partial(self._apply, reset, noisy)
        circuit.__name__ = "circuit"  # type: ignore[attr-defined]
        return runner.qnode(circuit, self._lay_out(reset)[0].n_wires, **runner.options)

    def _apply(self, reset: str, noisy: bool, ket: Any) -> Any:
        """The quantum function of the QNode. As a method, it can be pickled."""
        layout, inputs, outputs = self._lay_out(reset, noisy)
        GATE_SETS[layout.levels].start(_checked(ket, len(inputs), layout.levels), inputs)
        for wire in layout.late_wires(inputs):
            layout.own(qml.Identity(wire))
        list(layout.operations(self._network._parameters))
        return qml.probs(wires=outputs)

    def to_openqasm(self, state: Any = None, *, version: int = 2) -> str:
        """The path as OpenQASM; see :meth:`DissipativeNetwork.to_openqasm`."""
        if (levels := self._network._architecture.levels) != 2:
            raise ValueError(
                f"OpenQASM describes qubits only, and this network has levels={levels}."
            )
        layout, inputs, outputs = self._lay_out("measure")
        with qml.QueuingManager.stop_recording():
            operations = list(layout.operations(self._network._parameters))
            if state is not None:
                kets = check_states("state", state, len(inputs)).states
                if kets.shape[:-1] != (1,):
                    raise ValueError(f"state must be one ket; got states of shape {kets.shape}.")
                operations = prepare(kets[0], inputs) + operations
            return to_openqasm(operations, layout.n_wires, outputs, version)

    @qml.QueuingManager.stop_recording()
    def _circuit_to_draw(self) -> qml.tape.QuantumScript:
        """The perceptrons on fresh wires, so that each wire is one qubit of the network."""
        layout, _, outputs = self._lay_out("fresh")
        operations = list(layout.operations(self._network._parameters))
        gates = [op for op in operations if op.name != "Identity"]
        return qml.tape.QuantumScript(gates, [qml.probs(wires=outputs)])

    def _lay_out(self, reset: str, noisy: bool = False) -> tuple[WireLayout, list[int], list[int]]:
        layout = WireLayout(self._network._architecture, self._network._perceptrons, reset, noisy)
        inputs = layout.take(self._network._architecture.widths[0])
        return layout, inputs, layout.follow(self._hops, inputs)


def _checked(ket: Any, n_qubits: int, levels: int) -> Any:
    """The ket by the package's input rules, unless a framework may be tracing it."""
    is_plain = qml.math.get_interface(ket) in ("numpy", "autograd")
    if not is_plain or qml.math.requires_grad(ket):
        if levels != 2:
            raise TypeError(
                "The QNode of a qutrit network takes a NumPy ket. For gradients by the input, "
                "use net.vjp, qnn.to_autograd, qnn.to_jax or qnn.to_torch."
            )
        return ket
    batch = check_states("ket", ket, n_qubits, levels)
    if batch.states.ndim == 3:
        raise ValueError("The QNode takes kets. For density matrices use net.probabilities.")
    return batch.shaped(batch.states)
