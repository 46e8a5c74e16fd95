"""Refusing work that cannot fit in memory, and cutting batches into chunks that do."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

COMPLEX_BYTES = 16
CHUNK_BYTES = 32 * 2**20

_ALWAYS_FITS = 64 * 2**20  # below this, asking the system would cost more than the work
_FOR_LIBRARIES = 256 * 2**20  # addresses that BLAS and the kernels' threads reserve on first use
_ASSUMED_MEMORY = 16 * 2**30  # where the system does not tell
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError, MemoryError):
    """The request would not fit in memory. It is both bad input and a memory error."""


def require_memory(n_bytes: int, what: str, advice: str = "") -> None:
    """Refuse ``what`` (such as "Simulating 40 qubits") if it needs more memory than is left."""
    if not fits_in_memory(n_bytes):
        raise TooLargeError(
            f"{what} would need {format_bytes(n_bytes)} of memory, and this process may use "
            f"{format_bytes(memory_limit())} more than it holds. {advice}".strip()
        )


def fits_in_memory(n_bytes: int) -> bool:
    """Whether the process can take this much memory, beside what it holds."""
    return n_bytes <= _ALWAYS_FITS or n_bytes <= memory_limit()


def memory_limit() -> int:
    """The bytes that are left under the limits of the machine, the container and the process."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    addressed = resident = data = 0  # only Linux tells
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        addressed, resident, data = (page * int(pages[column]) for column in (0, 1, 5))
    limits_and_uses = [
        (page * os.sysconf("SC_PHYS_PAGES"), resident),
        (resource.getrlimit(resource.RLIMIT_AS)[0], addressed + _FOR_LIBRARIES),
        (resource.getrlimit(resource.RLIMIT_DATA)[0], data + _FOR_LIBRARIES),
    ]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits_and_uses.append((int(Path(path).read_text()), resident))
    return max(0, min(limit - used for limit, used in limits_and_uses if limit > 0))


def format_bytes(n_bytes: int) -> str:
    """Such as ``17.6 TB``. Decimal, because wide networks overflow a float."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = min((Decimal(n_bytes).adjusted()) // 3, len(units) - 1)
    return f"{Decimal(n_bytes) / 1000**power:.3g} {units[power]}"


def chunks(n_samples: int, bytes_per_sample: int) -> Iterator[slice]:
    """Slices of a batch whose working memory is about ``CHUNK_BYTES``, or one sample's."""
    size = max(1, CHUNK_BYTES // max(1, bytes_per_sample))
    return (slice(start, min(start + size, n_samples)) for start in range(0, n_samples, size))
