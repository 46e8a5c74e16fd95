"""The one way from a circuit to a noisy circuit.

The noise is put in while the circuit is traced. An error that depends on an angle is then one more
number of the noisy circuit, and the chain rule gives it its share of the gradient.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits import (
    PREPARATIONS,
    Circuit,
    Gate,
    KetGates,
    Parameter,
    recent_circuits,
    reusable,
)
from pl_qnn.noise._dense_perceptron import DensePerceptronNoise
from pl_qnn.noise._placement import NoisePlacement
from pl_qnn.noise._use import NotedPlacement
from pl_qnn.states import random_states
from pl_qnn.templates import Perceptron
from pl_qnn.tracing import (
    NOTHING,
    Chain,
    Grouping,
    Piece,
    QuantumFunction,
    Tracer,
    as_grouping,
    fixed_piece,
)

# Chains, each with the columns of a circuit's results that it gives.
Chains: TypeAlias = list[tuple[list[int] | slice, Chain]]

_COPIES = 4  # a noisy circuit is about this many times as large as the plain one


def with_its_noise(circuit: Circuit, placement: NoisePlacement) -> "NoisyCircuit":
    """The same object for the same circuit, for as long as the noise model stays the same."""
    return recent_circuits.get((circuit, placement), partial(NoisyCircuit, circuit, placement))


class NoisyCircuit:
    """Functions of a circuit's numbers that apply its gates and their noise.

    Measurements with different readout noise need different circuits, so there may be several
    ``chains``. If the noise breaks up the preparation of a first
    ket, ``ket`` is that parameter with its slot, and ``ideal_chains`` prepare it without noise.
    """

    def __init__(self, circuit: Circuit, placement: NoisePlacement) -> None:
        self._circuit, self._noise = circuit, NotedPlacement(placement)
        self._traced: list[_TracedGates] = []
        self.n_bytes = _COPIES * circuit.n_bytes
        self.ket: tuple[Parameter, slice] | None = None
        self._starts_plainly = False  # with a ket that has no noise, and so needs no tracing
        with qml.QueuingManager.stop_recording():
            self._look_at_first_ket()
            pieces = list(self._pieces())
        self.chains = self.ideal_chains = self._chains(pieces)
        if self.ket:
            ideal = as_grouping(Circuit(circuit.gates[:1], circuit.n_wires))
            self.ideal_chains = self._chains([pieces[0]._replace(groups=ideal), *pieces[1:]])

    @property
    def matched(self) -> bool:
        """Whether the noise model has met any gate or measurement so far."""
        return self._noise.matched or any(each.noise.matched for each in self._traced)

    def _look_at_first_ket(self) -> None:
        gates = self._circuit.gates
        preparations = [gate for gate in gates if isinstance(gate.op, PREPARATIONS)]
        if len(preparations) == 1 and preparations[0] is gates[0] and gates[0].open:
            generic = gates[0].bind([random_states(1, len(gates[0].op.wires), random_state=0)[0]])
            first, *_ = self._noise.on_gates([generic])
            self.ket = None if first.gate is generic else self._circuit.slots[0][0]
            self._starts_plainly = not (
                self.ket or first.is_met or self._noise.placement.reads_numbers
            )

    def _chains(self, pieces: list[Piece]) -> Chains:
        circuit = self._circuit
        chains: Chains = []
        for positions, noise in self._noise.on_measurements(circuit.readout):
            readout = [circuit.readout[position] for position in positions]
            own = [*pieces, fixed_piece(noise, circuit.n_wires)] if noise else pieces
            columns = slice(None) if len(positions) == len(circuit.readout) else positions
            chains.append((columns, Chain(own, circuit.n_wires, readout, circuit.trained_columns)))
        return chains

    def _pieces(self) -> Iterator[Piece]:
        column = entry = 0
        for gates, grouping in self._segments():
            sizes = Circuit(gates, 0)
            columns = slice(column, column := column + sizes.n_by_row) if sizes.n_by_row else None
            entries = slice(entry, entry := entry + sizes.n_shared) if sizes.n_shared else NOTHING
            yield Piece(grouping, columns, entries)

    def _segments(self) -> Iterator[tuple[list[Gate], Grouping]]:
        """Runs of gates, each with the function that adds its noise.

        The gates from the first that differs by row to the last are traced as one, since only one
        piece of a chain may sort the rows. Outside them a template is traced by itself, so that
        little is repeated if it cannot be traced.
        """
        gates = self._circuit.gates
        if self.ket or self._starts_plainly:
            first = self._noisy_ket_gates(gates[0]) if self.ket else gates[0]
            yield gates[:1], as_grouping(Circuit([first], self._circuit.n_wires))
            gates = gates[1:]
        by_row = [
            index
            for index, gate in enumerate(gates)
            if type(gate.op) is not KetGates and any(each.by_row for each in gate.open)
        ]

        def segment_of(numbered: tuple[int, Gate]) -> int | str:
            index, gate = numbered
            if by_row and by_row[0] <= index <= by_row[-1]:
                return "by row"
            return "plain" if gate.op.has_matrix else index

        for _, run in groupby(enumerate(gates), segment_of):
            own = [gate for _, gate in run]
            yield own, self._grouping(own)

    def _grouping(self, gates: list[Gate]) -> Grouping:
        first, n_wires = gates[0], self._circuit.n_wires
        if not any(gate.open for gate in gates):
            return fixed_piece(self._noise.noisy(gate.op for gate in gates), n_wires).groups
        if type(first.op) is KetGates:
            return as_grouping(Circuit([self._noisy_ket_gates(first)], n_wires))
        if isinstance(first.op, Perceptron) and len(gates) == 1 and not first.open[0].by_row:
            return DensePerceptronNoise(first, n_wires, self._noise).groups
        own, placement = Circuit.of(gates, n_wires), self._noise.placement
        traced = recent_circuits.get(
            (own, placement, "traced"), partial(_TracedGates, own, placement)
        )
        self._traced.append(traced)
        return traced.tracer.groups

    def _noisy_ket_gates(self, gate: Gate) -> Gate:
        def rule(ket: np.ndarray) -> list[Operator]:
            return self._noise.noisy(gate.operations([ket]))

        # A device calls the rule only when it gets to the circuit, too late for the warning.
        rule(random_states(1, len(gate.op.wires), random_state=0)[0])
        undoes = type(gate.op) is KetGates and gate.op.undoes
        return Gate(KetGates(rule, gate.op.wires, undoes), gate.parameters)


class _TracedGates:
    """The tracer of some gates and their noise, as a function of those gates' numbers."""

    def __init__(self, circuit: Circuit, placement: NoisePlacement) -> None:
        self.circuit, self.noise = circuit, NotedPlacement(placement)
        self.n_bytes = _COPIES * circuit.n_bytes
        shape = (circuit.n_shared,) if circuit.n_shared else None
        sizes = circuit.n_wires, circuit.n_by_row or None, shape, circuit.trained_columns
        self.tracer = Tracer(_OfNumbers("circuit with its noise", self, *sizes))

    def __call__(self, row: np.ndarray, shared: np.ndarray) -> list[Operator]:
        return self.noise.noisy(self.circuit.bind(row, shared))


class _OfNumbers(QuantumFunction):
    """A function that returns its operations, in place of queuing them."""

    function: _TracedGates
    is_template = True  # a changed noise model gets a new placement, and so a new tracer

    @property
    def is_quick_to_call(self) -> bool:
        return any(isinstance(gate.op, qml.BasisState) for gate in self.function.circuit.gates)

    @qml.QueuingManager.stop_recording()
    def operations(self, row: np.ndarray, weights: np.ndarray) -> list[Operator]:
        with np.errstate(all="ignore"):
            return list(reusable(self.function(row.copy(), weights.copy())))
