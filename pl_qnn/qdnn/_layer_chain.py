"""A layer's functions as one chain, and what its circuits take."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from math import prod

import numpy as np
from pennylane.measurements import MeasurementProcess

from pl_qnn.circuits import Circuit, defer, recent_circuits, structure_key
from pl_qnn.storage import attempt, probe_numbers, probe_rows
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import NOTHING, OUTSIDE_DOMAIN, Chain, Piece, QuantumFunction, Tracer

_NARROW = 8  # qubits; up to here every way of simulating fits in memory, whatever the gates are


class LayerChain(Chain):
    """Keeps a layer's traces. Layers that differ only in their parameters share one.

    ``functions`` are a circuit of inputs and weights, or an encoder and an ansatz.
    """

    def __init__(
        self, functions: Sequence[QuantumFunction], readout: Sequence[MeasurementProcess]
    ) -> None:
        self.functions, every = functions, slice(None)
        pieces = [
            Piece(
                Tracer(function).groups,
                None if function.n_inputs is None else every,
                NOTHING if function.weight_shape is None else every,
            )
            for function in functions
        ]
        super().__init__(pieces, functions[0].n_wires, readout)
        # With one object for equal readouts, equal layers share their circuits and tables.
        own = self.readout
        self.readout = recent_circuits.get((own.n_wires, structure_key(list(readout))), lambda: own)

    @cached_property
    def n_wires(self) -> int:
        """The layer's qubits, and the spare wires that its measurements take on made-up numbers."""
        n_qubits = self.readout.n_wires
        if all(function.is_template for function in self.functions):
            return n_qubits

        def count(row: np.ndarray) -> int:
            operations = [op for each in self.functions for op in each.operations(row, weights)]
            return defer(operations, n_qubits, self.readout.readout).n_wires

        rows, weights = self.made_up
        counts = [attempt(count, row) for row in rows[::3]]
        return max((int(each.real) for each in counts if each is not None), default=n_qubits)

    @property
    def made_up(self) -> Numbers:
        """A few rows of inputs, and weights, that are nothing special."""
        n_inputs, shape = self.functions[0].n_inputs, self.functions[-1].weight_shape
        return Numbers(probe_rows(n_inputs or 0), probe_numbers(prod(shape or ())))

    @cached_property
    def typical_circuit(self) -> Circuit | None:
        """A circuit by which to judge the layer's cost before any real row has reached it.

        It is ``None`` if the functions take no made-up numbers. Of a narrow layer only the width
        counts.
        """
        if self.readout.n_wires <= _NARROW:
            return self.readout
        rows, weights = self.made_up
        with suppress(*OUTSIDE_DOMAIN):
            return self.groups(Numbers(rows[:1], weights))[0].circuit
        return None
