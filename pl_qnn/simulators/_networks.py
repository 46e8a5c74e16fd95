"""What it means to simulate a dissipative network: the one interface of its simulators.

Gradients travel backwards as *cotangents*: ``C`` is the cotangent of an array ``X`` if the loss
changes by ``Re sum(C * dX)``. For a state that is the complex conjugate of the papers' ``B``, and
keeping it so spares a conjugation at every product.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pl_qnn.simulators._executor import Cost

# The work of a simulator is counted in the multiplications of a large product of complex matrices,
# for a batch of one fixed size. So the choice of a simulator never depends on the batch.
USUAL_BATCH = 32
WORK_PER_ENTRY = 32  # of an array that is written and then reordered
WORK_PER_PRODUCT = 30_000  # NumPy's own time, however small the matrices are


class Shortcut(NamedTuple):
    """Layer ``target`` becomes ``(1 - p) * its own state + p * the resized state of source``."""

    source: int
    target: int
    p: float


def ways_into(shortcuts: Mapping[int, Shortcut], layer: int) -> list[tuple[int, float, bool]]:
    """The layers that feed this one, each with its weight and whether a shortcut leads from it."""
    source, _, p = shortcuts.get(layer, (0, layer, 0.0))
    return [way for way in ((layer - 1, 1 - p, False), (source, p, True)) if way[1] > 0]


class Wiring(NamedTuple):
    """All of a network but the matrices of its gates.

    ``gates[l][j]`` holds the qubits of each gate of perceptron ``j`` of layer ``l + 1``. The
    layer's inputs count from 0, and its outputs follow. ``shortcuts`` are keyed by their targets.
    """

    widths: Sequence[int]
    gates: Sequence[Sequence[Sequence[Sequence[int]]]]
    shortcuts: Mapping[int, Shortcut]
    levels: int

    def cost(self, work: int, n_bytes: int) -> Cost:
        """The cost of simulating it, with the words for a refusal."""
        what = f"Simulating a {'-'.join(map(str, self.widths))} network"
        return Cost(work, n_bytes, n_bytes, what, "It can still be exported, or run on a device.")


class Pass(NamedTuple):
    """A chunk of a batch after its way through a network."""

    states: list[np.ndarray]  # of the layers that were computed: inputs first, and outputs last
    kept: Any = None  # whatever else the simulator needs for the way back


class Channel(Protocol):
    """A network at fixed gates. It takes a batch a chunk at a time, and sums the gradients."""

    diagonal: bool  # whether its outputs are probabilities, and not density matrices

    def forward(self, inputs: np.ndarray) -> Pass:
        """Run it on kets or on matrices, whichever it was planned for."""

    def backward(self, done: Pass, cotangent: np.ndarray, to_inputs: bool = False) -> Any:
        """Take in the outputs' cotangent. If asked ``to_inputs``, return that of ``states[0]``.

        The gradients are right if the sum over the batch of ``input (x) cotangent`` is Hermitian.
        """

    def reset(self) -> None:
        """Forget the earlier calls of :meth:`backward`."""

    def gradients(self) -> list[np.ndarray]:
        """The anti-Hermitian gradient of each gate, after all calls of :meth:`backward`."""


class NetworkPlan(Protocol):
    """One simulator's way through networks of one wiring, for kets or for density matrices."""

    cost: Cost  # the memory is that for a chunk of one sample
    bytes_per_sample: int

    def channel(
        self, gates: list[np.ndarray], n_samples: int, units: bool = False, diagonal: bool = False
    ) -> Channel:
        """The network with these gates, for a batch of ``n_samples`` in all.

        Two hints may save work. ``units`` says that the batch is the matrix units, in order and in
        one chunk. ``diagonal`` says that the outputs' probabilities would do.
        """
