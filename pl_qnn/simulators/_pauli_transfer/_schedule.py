"""From steps to blocks: drop what no result depends on, fuse the rest, and lay out the state."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np

from pl_qnn.simulators._pauli_transfer._basis import TRACE, ZERO
from pl_qnn.simulators._pauli_transfer._blocks import (
    ChannelBlock,
    FixedBlock,
    MatrixPerRowBlock,
    PauliBlock,
    ProductBlock,
    UnitaryBlock,
)
from pl_qnn.simulators._pauli_transfer._steps import (
    Discard,
    MatrixPerRow,
    NoisyStep,
    OpenChannel,
    Read,
    Transfer,
    Wires,
)

Qubit: TypeAlias = tuple[Any, int]  # a wire, and how often it was discarded before
_KEEP = np.eye(4)


class Link:
    """A block in its place. The state has one axis for its rows, and one per qubit in use.

    ``shape`` is that of a row before the block, and ``order`` brings the block's own axes to the
    end. Those have the size ``n_in`` before it, and ``n_out`` after it.
    """

    def __init__(
        self, block: PauliBlock, shape: Sequence[int], order: Sequence[int], n_in: int, n_out: int
    ) -> None:
        self.block, self.n_in, self.n_out = block, n_in, n_out
        self.size_before = prod(shape)
        self.size_after = self.size_before // n_in * n_out
        self._shape, self._order = (-1, *shape), (0, *order)
        self._moved = [self._shape[axis] for axis in self._order]
        self._back = sorted(range(len(self._order)), key=self._order.__getitem__)

    def enter(self, states: np.ndarray, n_rows: int) -> np.ndarray:
        """States as the block takes them."""
        return states.reshape(self._shape).transpose(self._order).reshape(n_rows, -1, self.n_in)

    def leave(self, cotangents: np.ndarray) -> np.ndarray:
        """Undo :meth:`enter`."""
        return cotangents.reshape(self._moved).transpose(self._back)


class Schedule:
    """The ``links`` of a circuit, and for each supplied step the wires that it takes and gives."""

    def __init__(self, steps: Sequence[NoisyStep], inputs: Wires, outputs: Wires) -> None:
        self.links: list[Link] = []
        self.supplied: list[tuple[Wires, Wires]] = []
        self._axes: dict[Qubit, int] = {(wire, 0): 4 for wire in inputs}
        renamed, results = _on_qubits(steps, outputs)
        groups = _fuse(_light_cone(renamed, results))
        last_use = {qubit: index for index, (qubits, _) in enumerate(groups) for qubit in qubits}
        last_use |= dict.fromkeys(results, len(groups))
        self._trace_out([qubit for qubit in self._axes if qubit not in last_use])
        for index, (qubits, members) in enumerate(groups):
            self._add_group(qubits, members, [q for q in qubits if last_use[q] > index])
        self._bring_in(results)
        self._add(FixedBlock(None), results, {qubit: self._axes[qubit] for qubit in results})

    def _add_group(self, qubits: Wires, steps: list[Any], kept: list[Qubit]) -> None:
        step, present = steps[0], [qubit for qubit in qubits if qubit in self._axes]
        if isinstance(step, Transfer):
            block = _product(steps, qubits, present, kept)
            self._add(block, present, dict.fromkeys(kept, 4))
        elif isinstance(step, MatrixPerRow):
            given = {qubits[0]: step.n_results} if step.n_results else dict.fromkeys(kept, 4)
            self._add(MatrixPerRowBlock(len(self.supplied)), present, given)
            self.supplied.append((tuple(w for w, _ in present), tuple(w for w, _ in kept)))
        elif isinstance(step, Read):
            self._bring_in(qubits)
            self._add(FixedBlock(step.matrix), qubits, {qubits[0]: step.matrix.shape[1]})
        else:
            self._bring_in(qubits)
            block = ChannelBlock(step) if isinstance(step, OpenChannel) else UnitaryBlock(step)
            self._add(block, qubits, dict.fromkeys(qubits, 4))
            self._trace_out([qubit for qubit in qubits if qubit not in kept])

    def _bring_in(self, qubits: Sequence[Qubit]) -> None:
        for qubit in qubits:
            if qubit not in self._axes:
                self._add(FixedBlock(ZERO), [], {qubit: 4})

    def _trace_out(self, qubits: Sequence[Qubit]) -> None:
        for qubit in qubits:
            self._add(FixedBlock(TRACE), [qubit], {})

    def _add(self, block: PauliBlock, taken: Sequence[Qubit], given: dict[Qubit, int]) -> None:
        places = {qubit: axis for axis, qubit in enumerate(self._axes, start=1)}
        shape, n_in = [*self._axes.values()], prod(self._axes.pop(q) for q in taken)
        order = [places[qubit] for qubit in (*self._axes, *taken)]
        self.links.append(Link(block, shape, order, n_in, prod(given.values())))
        self._axes |= given


def _on_qubits(steps: Sequence[NoisyStep], outputs: Wires) -> tuple[list[Any], list[Qubit]]:
    """The steps and the outputs, with a new name for a wire after each discard."""
    discards: Counter[Any] = Counter()
    renamed = []
    for step in steps:
        if isinstance(step, Discard):
            discards.update(step.wires)
        else:
            renamed.append(step._replace(wires=tuple((w, discards[w]) for w in step.wires)))
    return renamed, [(wire, discards[wire]) for wire in outputs]


def _light_cone(steps: list[Any], results: list[Qubit]) -> list[Any]:
    """The steps that can change a result. The others keep the trace, which is all that is read."""
    reached, kept = set(results), []
    for step in reversed(steps):
        if isinstance(step, MatrixPerRow) or not reached.isdisjoint(step.wires):
            reached.update(step.wires)
            kept.append(step)
    return kept[::-1]


def _fuse(steps: list[Any]) -> list[tuple[Wires, list[Any]]]:
    """Groups of steps that act as one matrix, so that the state is passed over less often.

    One matrix per sample is cheap on one qubit only. And what trains after the last step that
    differs between samples stays apart from it, since it can then be run once for all of them.
    """
    by_row = [bool(getattr(step, "columns", None) and step.columns.by_row) for step in steps]
    last_by_row = max((index for index, each in enumerate(by_row) if each), default=-1)
    groups: dict[int, tuple[Wires, list[Any]]] = {}
    latest: dict[Qubit, int] = {}
    differs: dict[int, bool] = {}  # for the groups that others may join
    for index, step in enumerate(steps):
        earlier = {latest.get(qubit, -1) for qubit in step.wires}
        is_fusable, members = isinstance(step, Transfer), []
        if is_fusable and len(earlier) == 1 and (only := min(earlier)) in differs:
            if by_row[index]:
                joins = len(groups[only][0]) == len(step.wires)
                joins &= differs[only] or len(step.wires) == 1
            else:
                joins = not differs[only] or step.columns is None or index < last_by_row
            if joins:
                groups[only][1].append(step)
                differs[only] |= by_row[index]
                continue
        if is_fusable and not by_row[index]:
            for each in sorted(earlier):
                if differs.get(each) is False and len(groups[each][0]) == 1:
                    members += groups.pop(each)[1]
        groups[index] = step.wires, [*members, step]
        latest |= dict.fromkeys(step.wires, index)
        if is_fusable and len(step.wires) <= 2:
            differs[index] = by_row[index]
    return list(groups.values())


def _product(
    steps: list[Transfer], qubits: Wires, present: list[Qubit], kept: list[Qubit]
) -> PauliBlock:
    """The block of a group, which brings in its new qubits and traces out its finished ones."""
    factors: list[Transfer] = []
    first = _joined([_KEEP if qubit in present else ZERO for qubit in qubits])
    for step in steps:
        terms = _widen(step, qubits)
        if step.columns is not None:
            factors.append(step._replace(terms=terms))
        elif factors:
            factors[-1] = factors[-1]._replace(terms=factors[-1].terms @ terms[0])
        else:
            first = first @ terms[0]
    last = _joined([_KEEP if qubit in kept else TRACE for qubit in qubits])
    return ProductBlock(first, factors, last) if factors else FixedBlock(first @ last)


def _joined(matrices: list[np.ndarray]) -> np.ndarray:
    """The Kronecker product over the last two axes."""

    def join(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        both = a[..., :, None, :, None] * b[..., None, :, None, :]
        return both.reshape(*both.shape[:-4], a.shape[-2] * b.shape[-2], -1)

    return reduce(join, matrices)


def _widen(step: Transfer, qubits: Wires) -> np.ndarray:
    """The step's terms on all the qubits of its group, in their order."""
    if step.wires == qubits:
        return step.terms
    others = [qubit for qubit in qubits if qubit not in step.wires]
    terms = _joined([step.terms, np.eye(4 ** len(others))])
    axes = [1 + [*step.wires, *others].index(qubit) for qubit in qubits]
    split = terms.reshape(-1, *[4] * (2 * len(qubits)))
    return split.transpose(0, *axes, *(axis + len(qubits) for axis in axes)).reshape(terms.shape)
