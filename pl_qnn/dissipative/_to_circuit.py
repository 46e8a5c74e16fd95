"""A network as circuits, which measure its probabilities, overlaps, purity or output state.

Each is a chain, whose inputs are the real numbers of its kets and whose weights are those of all
parameters.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np
import pennylane as qml

from pl_qnn.circuits import Circuit, Gate, KetGates, Parameter
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._gate_sets import GATE_SETS
from pl_qnn.dissipative._layout import Hops, KetSlot, PlacedPerceptron, WireLayout, list_paths
from pl_qnn.dissipative._perceptrons import Form, Perceptrons
from pl_qnn.dissipative._quantities import Kind
from pl_qnn.noise import without_readout_noise
from pl_qnn.tracing import Chain, Group, Grouping, Piece, as_grouping, fixed_piece


class Setup(NamedTuple):
    """All that decides a network's circuits."""

    kind: Kind
    purified: tuple[bool, ...]  # for each ket: whether it is a purification, on twice the wires
    reset: str
    form: Form


class NetworkCircuits:
    """``chains`` has a weighted circuit for each path, or for each pair with "two copies"."""

    def __init__(self, architecture: Architecture, perceptrons: Perceptrons, setup: Setup) -> None:
        self._architecture, self._perceptrons, self._setup = architecture, perceptrons, setup
        self._gate_set = GATE_SETS[architecture.levels]
        copies = product(list_paths(architecture), repeat=2 if setup.kind == "two copies" else 1)
        with qml.QueuingManager.stop_recording():
            self.chains = [
                (prod(weight for weight, _ in paths), self._chain([hops for _, hops in paths]))
                for paths in copies
            ]
        self.n_wires = max(chain.readout.n_wires for _, chain in self.chains)
        self.widest = Circuit([], self.n_wires)  # has no gates, and keeps what its wires cost
        self.n_bytes = sum(chain.n_bytes + perceptrons.n_bytes() for _, chain in self.chains)

    def _chain(self, paths: Sequence[Hops]) -> Chain:
        kind, widths, gate_set = self._setup.kind, self._architecture.widths, self._gate_set
        layout = WireLayout(
            self._architecture, self._perceptrons, self._setup.reset, self._setup.form.noisy
        )
        outputs = layout.follow(paths[0], self._open_slot(layout, 0, widths[0]))
        n_first_steps, ending, readout = len(layout.steps), [], [qml.probs(wires=outputs)]
        if kind == "state":  # every exact device gives the expectations of all Pauli words
            readout = [without_readout_noise(qml.expval(w)) for w in gate_set.observables(outputs)]
        elif kind == "undo":
            layout.steps.append(KetSlot(1, tuple(outputs), undoes=True))
        elif kind != "probabilities":
            others = self._open_slot(layout, 1, widths[0 if paths[1:] else -1])
            others = layout.follow(paths[1], others) if paths[1:] else others
            (ancilla,) = layout.take(1)
            swaps = [
                gate_set.controlled_swap([ancilla, *pair])
                for pair in zip(outputs, others, strict=True)
            ]
            ending = [gate_set.hadamard(ancilla), *swaps, gate_set.hadamard(ancilla)]
            readout = [qml.probs(wires=[ancilla])]
        n_wires = layout.n_wires
        start = [layout.own(qml.Identity(wire)) for wire in layout.late_wires([])]
        pieces = [*self._pieces(layout, n_first_steps), fixed_piece(ending, n_wires)]
        return Chain([fixed_piece(start, n_wires), *pieces], n_wires, readout)

    def _open_slot(self, layout: WireLayout, role: int, width: int) -> list[int]:
        """Wires for a ket. The second half of a purification is discarded at once."""
        wires = layout.take(2 * width if self._setup.purified[role] else width)
        layout.steps.append(KetSlot(role, tuple(wires)))
        layout.discard(wires[width:])
        return wires[:width]

    def _pieces(self, layout: WireLayout, n_first_steps: int) -> Iterator[Piece]:
        form, column = self._setup.form, 0
        spans = self._architecture.spread(parameter_spans(self._perceptrons))
        for index, step in enumerate(layout.steps):
            if isinstance(step, PlacedPerceptron):
                site = self._architecture.sites[step.number]
                groups = self._perceptrons.grouping(site, step.wires, form)
                # The two copies behind a purity change alike, unless noise sets them apart.
                is_still = index >= n_first_steps and not form.noisy
                yield Piece(
                    partial(_untrained, groups) if is_still else groups, None, spans[step.number]
                )
            elif isinstance(step, KetSlot):
                rule = partial(
                    self._gate_set.undo if step.undoes else self._gate_set.prepare, wires=step.wires
                )
                ket = Parameter(
                    (layout.levels ** len(step.wires),), True, by_row=True, trained=False
                )
                circuit = Circuit(
                    [Gate(KetGates(rule, step.wires, step.undoes), (ket,))], layout.n_wires
                )
                yield Piece(as_grouping(circuit), slice(column, column := column + ket.size))
            else:
                yield fixed_piece([layout.reset(step)], layout.n_wires)


def parameter_spans(perceptrons: Perceptrons) -> list[slice]:
    """Where each parameter's real numbers lie among those of all."""
    sizes = [
        prod(perceptrons.shape(site)) * (2 if perceptrons.is_dense else 1)
        for site in perceptrons.architecture.leaders
    ]
    return [slice(*span) for span in pairwise(accumulate(sizes, initial=0))]


def _untrained(groups: Grouping, inputs: np.ndarray, weights: np.ndarray) -> list[Group]:
    def held_still(circuit: Circuit) -> Circuit:
        gates = (
            Gate(op, tuple(p and p._replace(trained=False) for p in own))
            for op, own in circuit.gates
        )
        return Circuit(gates, circuit.n_wires)

    return [
        g._replace(circuit=g.circuit.derived("untrained", held_still))
        for g in groups(inputs, weights)
    ]
