"""Walking a circuit backwards from an observable, to find the gates that can change it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable
from functools import cache
from heapq import heappop, heappush
from typing import NamedTuple

import pennylane as qml

from pl_qnn.circuits import Circuit, Gate
from pl_qnn.simulators._light_cones._commuting import ALL, Symmetry, symmetry_of


class Reach(NamedTuple):
    """A light cone: the positions of its gates in the circuit, and all wires that it needs.

    Further gates of the circuit would do no harm, so the union of two cones serves both.
    """

    gates: frozenset[int]
    wires: frozenset[int]

    def union(self, other: "Reach") -> "Reach":
        """One cone for the observables of both."""
        return Reach(self.gates | other.gates, self.wires | other.wires)


class Walker:
    """Finds light cones in one circuit, each in a time that follows its own size."""

    def __init__(self, circuit: Circuit) -> None:
        self._gates = circuit.gates
        self._on_wire: dict[int, list[int]] = defaultdict(list)
        for index, gate in enumerate(circuit.gates):
            for wire in gate.op.wires:
                self._on_wire[wire].append(index)
        self._symmetries: dict[Hashable, Symmetry] = {}
        self.kind = cache(self._kind)

    def reach(self, masks: dict[int, int]) -> Reach:
        """The cone of an observable, given the Paulis that it commutes with on each of its wires.

        The observable is carried back through each gate. A gate is dropped if on every wire one of
        the two is the identity, or both commute with the same Pauli.
        """
        masks, kept, wires = dict(masks), set(), set(masks)
        waiting: list[
            int
        ] = []  # the next gate back on each wire, negated so that the last is first
        for wire in wires:
            self._step_back(waiting, wire, len(self._gates))
        previous = None
        while waiting:
            index = -heappop(waiting)
            if index == previous:
                continue
            previous, own = index, self._gates[index].op.wires.labels
            commutes, preserves = self._symmetries[self.kind(index)]
            before = [masks.get(wire, ALL) for wire in own]
            if not all(a & b or ALL in (a, b) for a, b in zip(before, commutes, strict=True)):
                kept.add(index)
                wires.update(own)
                masks.update({w: a & b for w, a, b in zip(own, before, preserves, strict=True)})
            for wire in own:
                if masks.get(wire, ALL) != ALL:
                    self._step_back(waiting, wire, index)
        return Reach(frozenset(kept), frozenset(wires))

    def _step_back(self, waiting: list[int], wire: int, index: int) -> None:
        if place := bisect_left(self._on_wire[wire], index):
            heappush(waiting, -self._on_wire[wire][place - 1])

    def _kind(self, index: int) -> Hashable:
        """Equal for gates that differ only in their wires."""
        gate = self._gates[index]
        gate = moved(gate, {wire: place for place, wire in enumerate(gate.op.wires)})
        if (key := gate.key) not in self._symmetries:
            self._symmetries[key] = symmetry_of(gate)
        return key


@qml.QueuingManager.stop_recording()
def moved(gate: Gate, places: dict[int, int]) -> Gate:
    """The gate on other wires."""
    return gate._replace(op=gate.op.map_wires(places))
