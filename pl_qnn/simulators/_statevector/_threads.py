"""Running a kernel on several threads.

Kernels release the GIL, so plain threads serve. Unlike Numba's own threading layers they are safe
under ``fork``, and several callers may use them at once. A step of a small network launches six
kernels of about a millisecond each, so the futures of ``concurrent.futures`` would cost it a tenth.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from queue import SimpleQueue
from threading import Thread, get_ident
from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._blocks import BASIC, Blocks
from pl_qnn.simulators._statevector._loader import call_kernel

_FLOPS_PER_THREAD = 1_000_000  # waking a thread takes about as long as this many operations
_PADDING = 5  # kets an exact multiple of 4 kB apart would contend for the same cache sets
_LEAST_WORK = 16  # the tables of a Z_WORDS step may outgrow a smaller ket
_REUSED_AMPLITUDES = 2**12  # a workspace up to this size (256 kB) is kept for the next call


def count_threads() -> int:
    """The cores that this process may use, capped by ``OMP_NUM_THREADS``, which joblib sets."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(limit), _count_cores()) if limit.isdecimal() and int(limit) else _count_cores()


def count_repaid(n_blocks: int, flops: int) -> int:
    """The number of threads that this much work repays, which is at least one."""
    repaid = min(n_blocks, flops // _FLOPS_PER_THREAD)
    return 1 if repaid < 2 else min(count_threads(), repaid)


def work_shape(number: int, length: int) -> tuple[int, int]:
    """The shape of a thread's workspace for this many kets of this length."""
    return number, max(length, _LEAST_WORK) + _PADDING


def launch(
    kernel: Callable[..., None],
    *arguments: Any,
    n_blocks: int,
    flops: int,
    work: tuple[int, int],
    row: int,
    blocks: Blocks = BASIC,
) -> None:
    """Call ``kernel(progress, work, row, *arguments)`` on as many threads as ``flops`` repay.

    Each gets ``work = (number, length)`` kets and a ``row`` of its own. The caller's thread starts
    at once, and helpers join in as they wake. One that comes too late finds nothing to do.
    """
    progress = np.zeros(2, dtype=np.int64)
    allocate = _reused_workspace if work[0] * work[1] + row <= _REUSED_AMPLITUDES else _workspace

    def task() -> None:
        kernel(progress, *allocate(blocks, get_ident(), work, row), *arguments)

    if not (n_helpers := count_repaid(n_blocks, flops) - 1):
        return task()
    returned: SimpleQueue[None] = SimpleQueue()
    offer = [task] * n_helpers
    for helper in range(n_helpers):
        _inbox(helper).put((offer, returned))
    task()
    offer.clear()  # or a helper that gets no core would keep the arrays of every launch alive
    while not call_kernel(BASIC, "_progress.all_done_soon", progress, n_blocks):
        returned.get()


def _workspace(
    blocks: Blocks, thread: int, work: tuple[int, int], row: int
) -> tuple[np.ndarray, np.ndarray]:
    return blocks.empty(*work_shape(*work)), blocks.empty(row)


_reused_workspace = lru_cache(maxsize=128)(_workspace)


@cache
def _count_cores() -> int:
    from joblib import cpu_count  # knows about affinity and containers' quotas

    return cpu_count()


@cache
def _inbox(helper: int) -> SimpleQueue[Any]:
    """The queue of a helper thread, which starts on first use."""
    inbox: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_serve, args=(inbox,), name=f"qnn.batch-{helper}", daemon=True).start()
    return inbox


def _serve(inbox: SimpleQueue[Any]) -> None:
    while True:
        offer, returned = inbox.get()
        # The offer may be withdrawn. A task can fail only before it claims a block; the caller
        # then does that work itself, and meets any lasting error there.
        with suppress(Exception):
            offer.pop()()
        returned.put(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inbox.cache_clear)  # a child inherits no threads
