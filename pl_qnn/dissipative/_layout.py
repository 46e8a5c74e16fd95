"""Laying a network out on wires, and reusing the wires of discarded qubits."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._memory import require_memory
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._perceptrons import Perceptrons
from pl_qnn.noise import Noiseless
from pl_qnn.simulators import ways_into
from pl_qnn.training import Arrays

# The layers that a plain circuit visits after the input, each with whether a shortcut leads there.
Hops: TypeAlias = tuple[tuple[int, bool], ...]


def list_paths(architecture: Architecture) -> list[tuple[float, Hops]]:
    """The plain circuits whose mixture the network is, with their weights."""
    counts = [1]
    for layer in range(1, len(architecture.widths)):
        counts.append(
            sum(counts[before] for before, _, _ in ways_into(architecture.shortcut_into, layer))
        )
    require_memory(counts[-1] * 16 * len(counts), f"Listing {counts[-1]:,} paths")

    found: list[list[tuple[float, Hops]]] = [[(1.0, ())]]
    for layer in range(1, len(architecture.widths)):
        ways = ways_into(architecture.shortcut_into, layer)
        found.append([(w * p, (*r, (layer, cut))) for at, p, cut in ways for w, r in found[at]])
    return found[-1]


class PlacedPerceptron(NamedTuple):
    """A perceptron on wires."""

    number: int  # among the network's perceptrons
    wires: tuple[int, ...]


class KetSlot(NamedTuple):
    """Wires on which the gates for one of a circuit's kets go."""

    role: int  # 0 for the input, 1 for the target or the second copy's input
    wires: tuple[int, ...]
    undoes: bool = False


class WireLayout:
    """One circuit being laid out. Its ``steps`` are perceptrons, kets' gates, and wires to reset.

    A discarded qubit is reset only when its wire is taken again, since each reset doubles the work
    of an exact simulation. The circuit is ``noisy`` if a noise model is going to see it.
    """

    def __init__(
        self, architecture: Architecture, perceptrons: Perceptrons, reset: str, noisy: bool = False
    ) -> None:
        self._architecture, self._perceptrons, self._reset = architecture, perceptrons, reset
        self.noisy, self.levels = noisy, architecture.levels
        self.n_wires = 0
        self.steps: list[PlacedPerceptron | KetSlot | int] = []
        self._discarded: list[int] = []

    def take(self, count: int) -> list[int]:
        """Wires in ``|0>``: discarded ones after a reset, if the device can reset, or new ones."""
        n_reused = 0 if self._reset == "fresh" else min(count, len(self._discarded))
        reused, self._discarded = self._discarded[:n_reused], self._discarded[n_reused:]
        self.steps += reused
        self.n_wires += count - n_reused
        return reused + list(range(self.n_wires - count + n_reused, self.n_wires))

    def discard(self, wires: list[int]) -> None:
        """Give up wires, whose state is traced out."""
        self._discarded += wires

    def follow(self, hops: Hops, wires: list[int]) -> list[int]:
        """Add a plain circuit of the network on these input wires, and return its output wires."""
        for layer, by_shortcut in hops:
            width = self._architecture.widths[layer]
            if by_shortcut:
                self.discard(wires[width:])
                wires = wires[:width] + self.take(max(0, width - len(wires)))
                continue
            outputs = self.take(width)
            for number, site in enumerate(self._architecture.sites):
                if site.layer == layer:
                    on = [wires[q] for q in site.inputs] + [outputs[q] for q in site.outputs]
                    self.steps.append(PlacedPerceptron(number, tuple(on)))
            self.discard(wires)
            wires = outputs
        return wires

    def late_wires(self, prepared: list[int]) -> list[int]:
        """Wires that no gate is sure to touch before the first reset.

        They need an identity at the start: PennyLane's tree traversal sizes its state by what comes
        before the first reset, and some plugins measure only wires that have a gate.
        """
        touched = set(prepared)
        for step in self.steps:
            if isinstance(step, int):
                break
            if isinstance(step, KetSlot):
                touched.update(step.wires)
            else:
                site = self._architecture.sites[step.number]
                touched.update(step.wires[at] for at in self._perceptrons.sure_positions(site))
        return [wire for wire in range(self.n_wires) if wire not in touched]

    def operations(self, parameters: Arrays) -> Iterator[Operator]:
        """The perceptrons and the resets, made one by one so that a QNode queues them."""
        by_site = self._architecture.spread(parameters)
        for step in self.steps:
            if isinstance(step, PlacedPerceptron):
                site = self._architecture.sites[step.number]
                yield self._perceptrons.template(by_site[step.number], site, step.wires)
            elif isinstance(step, int):
                yield self.reset(step)

    def reset(self, wire: int) -> Operator:
        """The operation that brings a discarded wire back to ``|0>``."""
        if self._reset == "channel":
            return self.own(qml.ResetError(1.0, 0.0, wires=wire))
        return self.own(qml.measure(wire, reset=True).measurements[0])

    def own(self, op: Any) -> Any:
        """An operation that only keeps the wires in order, hidden from a noise model."""
        return Noiseless([op]) if self.noisy else op
