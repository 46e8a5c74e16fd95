"""The circuits that measure a network: its probabilities, overlaps, purity or output state."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn.dissipative._bases import from_traces, reflections
from pl_qnn.dissipative._gate_sets import GATE_SETS
from pl_qnn.dissipative._layout import Hops, PlacedPerceptron, WireLayout
from pl_qnn.noise import without_readout_noise
from pl_qnn.training import Arrays

Readout: TypeAlias = Literal["probabilities", "state", "undo", "swap-test", "two copies"]


class KetSlot(NamedTuple):
    """Wires on which gates for one of the circuit's kets go."""

    role: int  # 0 for the input, 1 for the target or the second copy's input
    wires: list[int]
    gates: Callable[[np.ndarray, Sequence[int]], list[Any]]


class ReadoutCircuit:
    """A circuit whose kets and parameters are still open.

    A ket on twice the qubits that it is meant for is a purification: its second half is discarded.
    With "two copies", the second copy of the network follows the second path.
    """

    def __init__(
        self,
        layout: WireLayout,
        paths: Sequence[Hops],
        readout: Readout,
        widths: Sequence[int],
        purified: Sequence[bool],
    ) -> None:
        self._layout, self._purified, self.steps = layout, purified, layout.steps
        self._gate_set = GATE_SETS[layout.levels]
        self._made: dict[int, tuple[Any, list[Any]]] = {}
        outputs = layout.follow(paths[0], self._open_slot(0, widths[0]))
        self.first_copy_ends = len(layout.steps)
        self.ending: list[Any] = []
        self.measurements, self.outputs = [qml.probs(wires=outputs)], tuple(outputs)
        self.read: Callable[[Any], Any] = np.asarray
        if readout == "state":
            self._measure_state(outputs)
        elif readout == "undo":
            layout.steps.append(KetSlot(1, outputs, self._gate_set.undo))
            self.read = lambda probabilities: probabilities[0]
        elif readout == "swap-test":
            self._swap_test(outputs, self._open_slot(1, widths[-1]))
        elif readout == "two copies":
            self._swap_test(outputs, layout.follow(paths[1], self._open_slot(1, widths[0])))
        self.n_wires = layout.n_wires
        self._start = [layout.own(qml.Identity(wire)) for wire in layout.late_wires([])]

    def bind(self, kets: Sequence[np.ndarray]) -> dict[int, list[Any]]:
        """The gates for the kets, to be used with any number of parameter sets."""
        slots = (
            (i, step) for i, step in enumerate(self._layout.steps) if isinstance(step, KetSlot)
        )
        return {index: slot.gates(kets[slot.role], slot.wires) for index, slot in slots}

    def tape(
        self, bound: dict[int, list[Any]], parameters: Arrays, second: Arrays, shots: int | None
    ) -> Any:
        """The circuit. ``second`` are the parameters of the second copy, if there is one."""
        operations = list(self._start)
        for index, step in enumerate(self._layout.steps):
            own = parameters if index < self.first_copy_ends else second
            operations += bound[index] if index in bound else self._gates(index, step, own)
        return qml.tape.QuantumScript(operations + self.ending, self.measurements, shots=shots)

    def _gates(self, index: int, step: PlacedPerceptron | int, parameters: Arrays) -> list[Any]:
        """A step's gates. From one circuit to the next, most perceptrons have not changed."""
        parameter = parameters[step.number] if isinstance(step, PlacedPerceptron) else None
        made = self._made.get(index)
        if made is None or made[0] is not parameter:
            made = self._made[index] = parameter, self._layout.gates(step, parameters)
        return made[1]

    def _open_slot(self, role: int, width: int) -> list[int]:
        wires = self._layout.take(2 * width if self._purified[role] else width)
        self._layout.steps.append(KetSlot(role, wires, self._gate_set.prepare))
        self._layout.discard(wires[width:])
        return wires[:width]

    def _swap_test(self, first: list[int], second: list[int]) -> None:
        r"""The swap test of Beer et al., Appendix G. Its ancilla reads 0 with probability

        .. math:: p_0 = \tfrac12 + \tfrac12 \operatorname{tr}(\rho \sigma).
        """
        (ancilla,) = self._layout.take(1)
        hadamard, swap = self._gate_set.hadamard, self._gate_set.controlled_swap
        swaps = [swap([ancilla, *pair]) for pair in zip(first, second, strict=True)]
        self.ending = [hadamard(ancilla), *swaps, hadamard(ancilla)]
        self.measurements = [qml.probs(wires=[ancilla])]
        self.read = lambda probabilities: 2 * probabilities[0] - 1

    def _measure_state(self, outputs: list[int]) -> None:
        """From the expectations of all Pauli words, which every exact device gives."""
        words, basis = self._gate_set.observables(outputs), reflections(self._layout.levels)
        self.measurements = [without_readout_noise(qml.expval(word)) for word in words]
        self.read = lambda values: from_traces(np.array([1.0, *values]), basis)
