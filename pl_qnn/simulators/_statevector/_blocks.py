"""How the kernels hold numbers: in blocks of samples, in double or in single precision."""

from ctypes import addressof, c_char
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

_CACHE_LINE = 64  # bytes
_FEATURES = np.show_config(mode="dicts").get("SIMD Extensions", {})
_HAS_512_BITS = not {"AVX512F", "X86_V4"}.isdisjoint(
    [*_FEATURES.get("baseline", ()), *_FEATURES.get("found", ())]
)
_MAX_WIRES_FOR_512_BITS = 12  # beyond this, the larger blocks no longer fit in the cache


@dataclass(frozen=True)
class Blocks:
    """A layout. A block has as many samples, or *lanes*, as fill a register of the processor."""

    real: type[np.floating]
    lanes: int

    @cached_property
    def number_bytes(self) -> int:
        """The size of one complex number for all samples of a block."""
        return 2 * self.lanes * self.real().nbytes

    @property
    def name(self) -> str:
        """Such as ``float64x4``. Each layout has kernels of its own."""
        return f"{self.real.__name__}x{self.lanes}"

    def empty(self, *shape: int) -> np.ndarray:
        """An array ``(*shape, 2, lanes)`` of real and imaginary parts, aligned to cache lines."""
        padded = np.empty(self.number_bytes * prod(shape) + _CACHE_LINE, np.uint8)
        address = addressof(c_char.from_buffer(padded.data))  # much faster than padded.ctypes
        return np.ndarray((*shape, 2, self.lanes), self.real, padded, -address % _CACHE_LINE)

    def needed_for(self, n_samples: int) -> int:
        """The number of blocks that hold ``n_samples``. The last may have idle lanes."""
        return -(-n_samples // self.lanes)

    def pack(self, rows: np.ndarray) -> np.ndarray:
        """Complex ``(n, d)`` as ``(n_blocks, d, 2, lanes)``. Idle lanes hold zeros."""
        blocks = self.empty(self.needed_for(len(rows)), rows.shape[1])
        blocks[-1] = 0
        for lane in range(self.lanes):
            part = rows[lane :: self.lanes]
            blocks[: len(part), :, 0, lane] = part.real
            blocks[: len(part), :, 1, lane] = part.imag
        return blocks

    def unpack(self, blocks: np.ndarray, n_samples: int) -> np.ndarray:
        """The inverse of :meth:`pack`, in double precision."""
        pairs = np.array(blocks.transpose(0, 3, 1, 2), float, order="C")  # block, lane, j, part
        return pairs.view(complex).reshape(-1, blocks.shape[1])[:n_samples]


BASIC = Blocks(np.float64, 4)  # for registers of 256 bits, and for wide circuits everywhere


def blocks_for(n_wires: int, single: bool = False) -> Blocks:
    """The fastest layout for a circuit on this processor. The lanes change no bit of a result."""
    lanes = BASIC.lanes * (2 if _HAS_512_BITS and n_wires <= _MAX_WIRES_FOR_512_BITS else 1)
    return Blocks(np.float32, 2 * lanes) if single else Blocks(np.float64, lanes)
