"""A circuit as small circuits, one for each light cone of its readout."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple, cast

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess, StateMP
from scipy import sparse

from pl_qnn.circuits import PAULIS, Circuit, Factor, expand, lower
from pl_qnn.simulators._light_cones._commuting import commuting_masks, is_controlled_rotation
from pl_qnn.simulators._light_cones._walk import Reach, Walker, moved
from pl_qnn.symbolic import Numbers

# In updates of an amplitude, as measured on the state-vector simulator.
_WORK_PER_CALL = 700_000
_WORK_PER_ANGLE = 60
_TYPICAL_ROWS = 256  # for which cones are joined, so that one plan serves every batch
_HOPELESS = 33  # wires; no memory holds such a cone, so the others are not looked for
_PAULIS = {"X": qml.X, "Y": qml.Y, "Z": qml.Z}


class Cone(NamedTuple):
    """A small circuit, which of the wide circuit's numbers it reads, and which results it gives."""

    circuit: Circuit
    wires: list[int]  # of the wide circuit, in the order of its own
    columns: np.ndarray
    entries: np.ndarray
    results: slice

    def numbers(self, whole: Numbers) -> Numbers:
        """Its share of the numbers."""
        return Numbers(whole.by_row.take(self.columns, axis=1), whole.shared[self.entries])

    def add_to(self, total: Numbers, gradient: Numbers) -> None:
        """Add a gradient by its own numbers to one by all."""
        total.shared[self.entries] += gradient.shared
        if gradient.by_row is not None:
            total.by_row[:, self.columns] += gradient.by_row


class Plan:
    """The cones of a circuit, for a simulator whose state grows by the factor ``base`` per wire.

    Sums are split into products first, since the joint cone of a sum may be the whole circuit. A
    state on some wires, or their probabilities, get a cone of their own, which comes last.
    """

    def __init__(self, circuit: Circuit, base: int) -> None:
        self.lowering, self._base = lower(circuit, keep=is_controlled_rotation), base
        self._whole, self._walker = self.lowering.circuit, Walker(self.lowering.circuit)
        self._terms = expand(circuit.observables)
        self._products = {_key(term.factors): term.factors for term in self._terms if term.factors}
        self._groups: list[tuple[Reach, list[Hashable]]] = []
        self.widest = 0
        self._join_neighbours()
        masks = {w: 0 for m in circuit.readout if type(m) is StateMP for w in m.wires}
        masks |= dict.fromkeys(circuit.probability_wires, *commuting_masks(PAULIS["Z"]))
        if masks:
            self._groups.append((self._walker.reach(masks), []))
            self.widest = max(self.widest, len(self._groups[-1][0].wires))

    def work(self, n_rows: int) -> float:
        """The work of all cones, divided by the number of gates in the whole circuit."""
        total = sum(self._work(reach, n_rows) for reach, _ in self._groups)
        return total / (1 + len(self._whole.gates))

    @cached_property
    def cones(self) -> list[Cone]:
        """Cones of the same shape share one circuit, which is compiled once."""
        circuits: dict[Hashable, Circuit] = {}
        cones, start = [], 0
        for reach, keys in self._groups:
            indices = sorted(reach.gates)
            gates = [self._whole.gates[index] for index in indices]
            wires = list(dict.fromkeys(chain(*(g.op.wires for g in gates), sorted(reach.wires))))
            places = {wire: place for place, wire in enumerate(wires)}
            products = [[_moved(f, places) for f in self._products[key]] for key in keys]
            shape = (
                *map(self._walker.kind, indices),
                tuple(places[wire] for gate in gates for wire in gate.op.wires),
                tuple(map(_key, products)),
                len(wires),
            )
            if shape not in circuits:
                own = [moved(gate, places) for gate in gates]
                read = [places[wire] for wire in self._whole.probability_wires]
                circuits[shape] = Circuit(own, len(wires), _readout(products, read))
            stop = start + len(keys) if keys else None
            columns, entries = (np.fromiter(self._read(indices, k), int) for k in (True, False))
            cones.append(Cone(circuits[shape], wires, columns, entries, slice(start, stop)))
            start += len(keys)
        return cones

    @cached_property
    def sums(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The observables are this matrix times the cones' expectations, plus these constants."""
        places = {key: i for i, key in enumerate(chain(*(keys for _, keys in self._groups)))}
        constants = np.zeros(len(self._whole.observables))
        matrix = sparse.dok_array((len(constants), len(places)))
        for observable, coefficient, factors in self._terms:
            if factors:
                matrix[observable, places[_key(factors)]] += coefficient
            else:
                constants[observable] += coefficient
        return matrix.tocsr(), constants

    def _join_neighbours(self) -> None:
        """Find each product's cone, and join it to the one before if that saves work."""
        by_wires = sorted(self._products.items(), key=lambda item: [f.wires for f in item[1]])
        for key, factors in by_wires:
            reach = self._walker.reach(_masks(factors))
            self.widest = max(self.widest, len(reach.wires))
            if self.widest >= min(_HOPELESS, self._whole.n_wires):
                gates, wires = range(len(self._whole.gates)), range(self._whole.n_wires)
                self._groups = [(Reach(frozenset(gates), frozenset(wires)), list(self._products))]
                return
            if self._groups:
                last, keys = self._groups[-1]
                both = last.union(reach)
                is_small = len(both.wires) <= self.widest or self._base ** len(both.wires) < 2**16
                if is_small and self._work(both) < self._work(last) + self._work(reach):
                    self._groups[-1] = both, [*keys, key]
                    continue
            self._groups.append((reach, [key]))

    def _work(self, reach: Reach, n_rows: int = _TYPICAL_ROWS) -> int:
        size = self._base ** min(len(reach.wires), _HOPELESS)
        return _WORK_PER_CALL + n_rows * (size + _WORK_PER_ANGLE) * (1 + len(reach.gates))

    def _read(self, indices: Sequence[int], by_row: bool) -> Iterator[int]:
        """The numbers of one kind that some gates read."""
        for index in indices:
            for parameter, slot in self._whole.slots[index]:
                if parameter.by_row == by_row:
                    yield from range(slot.start, slot.stop)


def _key(factors: Sequence[Factor]) -> Hashable:
    return tuple((f.wires, f.letter or f.matrix.tobytes()) for f in factors)


def _moved(factor: Factor, places: Mapping[Hashable, int]) -> Factor:
    return factor._replace(wires=tuple(places[wire] for wire in factor.wires))


def _masks(factors: Sequence[Factor]) -> dict[int, int]:
    return {
        cast(int, wire): mask
        for factor in factors
        for wire, mask in zip(factor.wires, commuting_masks(factor.matrix), strict=True)
    }


@qml.QueuingManager.stop_recording()
def _readout(
    products: Sequence[Sequence[Factor]], probability_wires: Sequence[int]
) -> list[MeasurementProcess]:
    """The expectation of each product, or some wires' probabilities, or else the state."""
    if probability_wires:
        return [qml.probs(wires=probability_wires)]
    readout = []
    for factors in products:
        parts = [
            _PAULIS[f.letter](f.wires) if f.letter else qml.Hermitian(f.matrix, f.wires)
            for f in factors
        ]
        readout.append(qml.expval(qml.prod(*parts) if len(parts) > 1 else parts[0]))
    return readout or [StateMP()]
