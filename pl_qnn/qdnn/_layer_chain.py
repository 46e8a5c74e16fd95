"""A layer's functions as one chain, and what its circuits take."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from math import prod

from pennylane.measurements import MeasurementProcess

from pl_qnn.circuits import Circuit
from pl_qnn.storage import probe_numbers, probe_rows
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

    @cached_property
    def typical_circuit(self) -> Circuit | None:
        """A circuit by which to judge the layer's cost before any real row has reached it.

        It is ``None`` if the functions take no made-up numbers. Of a narrow layer only the width
        counts.
        """
        if self.readout.n_wires <= _NARROW:
            return self.readout
        n_inputs, shape = self.functions[0].n_inputs, self.functions[-1].weight_shape
        arguments = Numbers(probe_rows(n_inputs or 0)[:1], probe_numbers(prod(shape or ())))
        with suppress(*OUTSIDE_DOMAIN):
            return self.groups(arguments)[0].circuit
        return None
