"""The tensor network of one route through a dissipative network.

A few gates make a *block*, whose isometry ``V`` acts on the ket side of a state, and whose ``V*``
acts on the bra side. So each qubit has two legs. Giving both the same label traces the qubit out.
"""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from pl_qnn.simulators._contraction._order import BATCH, Legs
from pl_qnn.simulators._isometry import LayerPlan
from pl_qnn.simulators._networks import Wiring

_MAX_FUSED_QUBITS = 4  # the gates of a wider perceptron stay apart


class Block(NamedTuple):
    """Gates on qubits that are ``present`` already, and on ``fresh`` ones in ``|0>``."""

    present: tuple[int, ...]
    fresh: tuple[int, ...]
    gates: range  # their numbers in the whole network
    plan: LayerPlan


class Route(NamedTuple):
    """A way from the layer ``source`` to a later one, which takes or passes by each shortcut."""

    source: int
    weight: float
    hops: tuple[tuple[int, int, bool], ...]  # from a layer, to a layer, and whether by a shortcut


class Placed(NamedTuple):
    """A block's legs on either side: those of its qubits afterwards, and then before."""

    block: Block
    ket: Legs
    bra: Legs


def list_blocks(wiring: Wiring) -> list[list[Block]]:
    """The blocks of each layer after the input."""
    layers, start = [], 0
    for width, perceptrons in zip(wiring.widths, wiring.gates, strict=False):
        blocks, seen = [], set(range(width))
        for perceptron in perceptrons:
            is_small = len(set().union(*perceptron)) <= _MAX_FUSED_QUBITS
            for gates in [perceptron] if is_small else [[gate] for gate in perceptron]:
                qubits = dict.fromkeys(qubit for gate in gates for qubit in gate)
                present = tuple(qubit for qubit in qubits if qubit in seen)
                fresh = tuple(qubit for qubit in qubits if qubit not in seen)
                seen.update(fresh)
                blocks.append(_block(present, fresh, gates, start, wiring.levels))
                start += len(gates)
        layers.append(blocks)
    return layers


def _block(
    present: Legs, fresh: Legs, gates: Sequence[Sequence[int]], start: int, levels: int
) -> Block:
    positions = [[(present + fresh).index(qubit) for qubit in gate] for gate in gates]
    plan = LayerPlan(len(present), len(fresh), positions, levels)
    return Block(present, fresh, range(start, start + len(gates)), plan)


class Diagram:
    """The legs of a route's ``inputs`` (a ket and its bra, or a matrix), blocks and ``result``.

    It is drawn from the result backwards, which leaves out each block that cannot reach the result.
    """

    def __init__(
        self, wiring: Wiring, blocks: Sequence[Sequence[Block]], route: Route, kets: bool
    ) -> None:
        self._levels, self._labels = wiring.levels, count(BATCH + 1)
        self.placed: list[Placed] = []  # in the order of time
        widths = wiring.widths
        # The two legs of each qubit that something later reads.
        self._live = {qubit: self._new_legs() for qubit in range(widths[route.hops[-1][1]])}
        ket, bra = self._sides(list(self._live))
        self.result = (BATCH, *ket, *bra)
        for source, target, by_shortcut in reversed(route.hops):
            if not by_shortcut:
                self._live = {widths[source] + qubit: legs for qubit, legs in self._live.items()}
                for block in reversed(blocks[target - 1]):
                    if any(qubit in self._live for qubit in block.present + block.fresh):
                        self._place(block)
            for qubit in [qubit for qubit in self._live if qubit >= widths[source]]:
                self._place(_block((), (qubit,), [], 0, self._levels))  # it is still in |0>
        qubits = range(widths[route.source])
        if not kets:  # a matrix cannot share a leg with itself, so an idle block traces it out
            for qubit in [qubit for qubit in qubits if qubit not in self._live]:
                self._place(_block((qubit,), (), [], 0, self._levels))
        ket, bra = self._sides(qubits)
        self.inputs = [(BATCH, *ket), (BATCH, *bra)] if kets else [(BATCH, *ket, *bra)]

    def _place(self, block: Block) -> None:
        ket, bra = self._sides(block.present + block.fresh)
        for qubit in block.fresh:
            self._live.pop(qubit, None)
        self._live |= {qubit: self._new_legs() for qubit in block.present}
        ket_before, bra_before = self._sides(block.present)
        self.placed.insert(0, Placed(block, ket + ket_before, bra + bra_before))

    def _new_legs(self) -> tuple[int, int]:
        return next(self._labels), next(self._labels)

    def _sides(self, qubits: Sequence[int]) -> tuple[Legs, Legs]:
        """The legs on the ket side and on the bra side. A qubit that is not live is traced out."""
        pairs = [self._live.get(qubit) or (next(self._labels),) * 2 for qubit in qubits]
        return tuple(ket for ket, _ in pairs), tuple(bra for _, bra in pairs)
