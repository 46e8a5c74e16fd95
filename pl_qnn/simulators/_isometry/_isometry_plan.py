"""What it takes to simulate a network by one isometry per layer."""

from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.simulators._isometry._layer_isometry import Isometry, LayerPlan
from pl_qnn.simulators._isometry._maps import bytes_per_sample, choose_map, map_work
from pl_qnn.simulators._isometry._network_channel import NetworkChannel
from pl_qnn.simulators._networks import WORK_PER_ENTRY, WORK_PER_PRODUCT, Wiring, ways_into

_ISOMETRY_COPIES = 5  # reordered, stacked, conjugated, and two cotangents
_KRAUS_COPIES = 6  # while they are joined, and in a singular value decomposition


class IsometryPlan:
    """A ``NetworkPlan`` that computes the state of every layer."""

    def __init__(self, wiring: Wiring, kets: bool) -> None:
        self._wiring, self._kets = wiring, kets
        levels, work, entries, each = wiring.levels, 0, 0, 0
        self._sizes = sizes = [levels**width for width in wiring.widths]
        for index, (a, b) in enumerate(pairwise(sizes)):
            present = set(range(wiring.widths[index]))
            for qubits in chain(*wiring.gates[index]):
                present.update(qubits)
                partial, gate = levels ** len(present) * a, levels ** len(qubits)
                entries += partial + 2 * gate**2  # the isometry so far, and the gate's gradient
                work += partial * (gate + WORK_PER_ENTRY) + WORK_PER_PRODUCT
            entries += _ISOMETRY_COPIES * a * a * b
            takes_kets = kets and index == 0
            each = max(each, bytes_per_sample(choose_map(a, b, 1, takes_kets), a, b))
            work += map_work(a, b, takes_kets)
        self.bytes_per_sample = each + COMPLEX_BYTES * sum(size**2 for size in sizes[1:])
        self.cost = wiring.cost(work, COMPLEX_BYTES * entries + self.bytes_per_sample)

    def channel(
        self, gates: list[np.ndarray], n_samples: int, units: bool = False, diagonal: bool = False
    ) -> NetworkChannel:
        """The network with these gates."""
        shortcuts = self._wiring.shortcuts
        diagonal = diagonal and len(self._layers) not in shortcuts
        isometries = self._isometries(gates)
        return NetworkChannel(isometries, shortcuts, n_samples, self._kets, units, diagonal)

    def kraus(self, gates: list[np.ndarray]) -> np.ndarray:
        """Kraus operators of the whole network: all products of one operator per layer."""
        sizes = self._sizes
        found = [np.eye(sizes[0], dtype=complex)[None]]
        for layer, isometry in enumerate(self._isometries(gates), start=1):
            parts = []
            for source, p, by_shortcut in ways_into(self._wiring.shortcuts, layer):
                own = _resizing(sizes[source], sizes[layer]) if by_shortcut else isometry.kraus
                products = own[:, None] @ (np.sqrt(p) * found[source])
                parts.append(products.reshape(-1, sizes[layer], sizes[0]))
            found.append(np.concatenate(parts))
        return found[-1]

    def bytes_of_kraus(self) -> int:
        """The memory that :meth:`kraus` needs, with that for reducing them to the fewest."""
        sizes, counts = self._sizes, [1]
        for layer, size in enumerate(sizes[1:], start=1):
            counts.append(0)
            for source, _, by_shortcut in ways_into(self._wiring.shortcuts, layer):
                n_own = max(1, sizes[source] // size) if by_shortcut else sizes[source]
                counts[layer] += n_own * counts[source]
        entries = sizes[0] * sum(n * size for n, size in zip(counts, sizes, strict=True))
        return self.cost.n_bytes + _KRAUS_COPIES * COMPLEX_BYTES * entries

    def _isometries(self, gates: list[np.ndarray]) -> list[Isometry]:
        """Each layer's gates, multiplied out."""
        found, start = [], 0
        for layer in self._layers:
            found.append(Isometry(layer, gates[start : (start := start + layer.n_gates)]))
        return found

    @cached_property
    def _layers(self) -> list[LayerPlan]:
        widths, gates, _, levels = self._wiring
        layers = zip(pairwise(widths), gates, strict=True)
        return [LayerPlan(a, b, [*chain(*own)], levels) for (a, b), own in layers]


def _resizing(a: int, b: int) -> np.ndarray:
    """The Kraus operators that append qubits in ``|0>``, or trace out the last ones."""
    if a <= b:
        return np.eye(b)[None, :, :: b // a]
    return np.eye(a).reshape(b, a // b, a).swapaxes(0, 1)
