"""How the kernels hold numbers: in blocks of samples, in double or in single precision."""

from ctypes import addressof, c_char
from dataclasses import dataclass
from math import prod

import numpy as np

NUMBER_BYTES = 64  # of one complex number for all samples of a block, which is a cache line


@dataclass(frozen=True, eq=False)
class Blocks:
    """A layout. A block has as many samples, or *lanes*, as fill a 256-bit register."""

    real: type[np.floating]
    lanes: int
    kernels: str  # the package of the kernels that are compiled for this layout

    def empty(self, *shape: int) -> np.ndarray:
        """An array ``(*shape, 2, lanes)`` of real and imaginary parts, aligned to cache lines."""
        padded = np.empty(NUMBER_BYTES * (prod(shape) + 1), np.uint8)
        address = addressof(c_char.from_buffer(padded.data))  # much faster than padded.ctypes
        return np.ndarray((*shape, 2, self.lanes), self.real, padded, -address % NUMBER_BYTES)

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


DOUBLE = Blocks(np.float64, 4, "pl_qnn.simulators._statevector.kernels")
SINGLE = Blocks(np.float32, 8, "pl_qnn.simulators._statevector.single_kernels")
