"""Sharing blocks out between threads. ``progress`` counts those claimed, and those finished."""

import numpy as np

from ._compile import helper, kernel
from ._integers import fetch_and_add

_CLAIMED, _FINISHED = 0, 1
_POLLS = 30_000  # about 0.1 ms


@helper
def claim(progress: np.ndarray) -> int:
    """The number of a block that no other thread has, or a number past the last."""
    return fetch_and_add(progress, _CLAIMED, 1)


@helper
def finish_and_claim(progress: np.ndarray) -> int:
    fetch_and_add(progress, _FINISHED, 1)
    return claim(progress)


@kernel
def all_done_soon(progress: np.ndarray, n_blocks: int) -> bool:
    """Poll for a moment: the last block usually ends sooner than a sleeping thread would wake."""
    polls = 0
    while fetch_and_add(progress, _FINISHED, 0) < n_blocks:
        polls += 1
        if polls == _POLLS:
            return False
    return True
