"""The noise of a dense perceptron, whose gates follow from its matrix by no smooth rule."""

from functools import partial

import numpy as np
import pennylane as qml

from pl_qnn._checks import warn
from pl_qnn.circuits import ROTATIONS, Circuit, Gate, Parameter
from pl_qnn.noise._use import NotedPlacement
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import ALL_ROWS, Group, as_grouping

_HELD_STILL = Parameter((), is_complex=False, by_row=False, trained=False)


class DensePerceptronNoise:
    """Puts the noise in anew for each matrix.

    If the noise model breaks the perceptron up, its gates and their noise are held still, and the
    gradient is that of a turn after them.
    """

    def __init__(self, gate: Gate, n_wires: int, noise: NotedPlacement) -> None:
        self._gate, self._n_wires, self._noise = gate, n_wires, noise
        self._identity = np.eye(gate.open[0].shape[0], dtype=complex)
        self._matrix = Gate(qml.QubitUnitary(self._identity, gate.op.wires), gate.parameters)
        self._latest: tuple[bytes, list[Group]] = b"", []
        self._has_warned = False

    def groups(self, inputs: np.ndarray, weights: np.ndarray) -> list[Group]:
        """The noisy gates for the matrix that has these numbers."""
        key, groups = self._latest
        if key != weights.tobytes():
            groups = [self._group(inputs, weights.copy())]
            self._latest = weights.tobytes(), groups
        return groups

    @qml.QueuingManager.stop_recording()
    def _group(self, inputs: np.ndarray, weights: np.ndarray) -> Group:
        unitary = self._gate.open[0].value(weights)
        operations = self._noise.noisy([self._gate.bind([unitary])])
        is_whole = [bool(op.data) and op.data[0] is unitary for op in operations]
        if any(is_whole):
            pairs = zip(operations, is_whole, strict=True)
            gates = [self._matrix if whole else Gate.fixed(op) for op, whole in pairs]
            return as_grouping(Circuit.of(gates, self._n_wires))(inputs, weights)[0]
        # With open angles, the next matrix will mostly find the same circuit.
        parts = (
            part for op in operations for part in (op.decomposition() if op.name == "Rot" else [op])
        )
        gates = [
            Gate(op, (_HELD_STILL,)) if op.name in ROTATIONS else Gate.fixed(op) for op in parts
        ]
        circuit = Circuit.of([*gates, self._matrix], self._n_wires)
        numbers = circuit.numbers([*(v for gate in gates for v in gate.values), self._identity])
        return Group(ALL_ROWS, circuit, numbers, partial(self._by_the_turn, unitary))

    def _by_the_turn(self, unitary: np.ndarray, gradient: Numbers, with_inputs: bool) -> Numbers:
        if not self._has_warned:
            self._has_warned = True
            warn(
                "The noise_model breaks dense perceptrons into gates that follow from their "
                "matrices by no smooth rule. So the gradient is off by about the strength of "
                "the noise, and slow. With perceptron='shallow' it is exact and fast."
            )
        parameter = self._gate.open[0]
        d_turn = parameter.value(gradient.shared[-parameter.size :])
        return Numbers(None, parameter.numbers(d_turn @ unitary)[0])
