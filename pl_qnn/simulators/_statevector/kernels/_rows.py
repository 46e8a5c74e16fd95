"""Moving real numbers between a batch's rows, which are doubles, and the lanes of a block."""

import numpy as np

from ._compile import helper
from ._lanes import LANES, load, read_lane, splat, store, with_lane


@helper
def row_of(rows: np.ndarray, block: int, lane: int) -> np.uint64:
    """Idle lanes share the last row. An unsigned index spares Numba its test for a negative one."""
    return np.uint64(min(block * LANES + lane, len(rows) - 1))


@helper
def read_rows(rows: np.ndarray, block: int, out: np.ndarray) -> None:
    """A block's rows of real ``(n, k)`` into the lanes of ``out[:k]``."""
    for column in range(rows.shape[1]):
        value = splat(0.0)
        for lane in range(LANES):
            value = with_lane(value, lane, rows[row_of(rows, block, lane), np.uint64(column)])
        store(out, column, value)


@helper
def write_rows(values: np.ndarray, block: int, rows: np.ndarray) -> None:
    """The inverse of :func:`read_rows`."""
    for column in range(rows.shape[1]):
        value = load(values, column)
        for lane in range(LANES - 1, -1, -1):  # so that the last row's own lane is written last
            rows[row_of(rows, block, lane), np.uint64(column)] = read_lane(value, lane)
