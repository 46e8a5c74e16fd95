"""The one cache. It keeps recent circuits, and with each all that was derived from it."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import count
from threading import Lock
from typing import Any, Protocol, TypeVar

MAX_CACHED_BYTES = 128 * 2**20
_ALWAYS_KEPT = 2  # the newest entries, which one call may need together, however large they are


class _Sized(Protocol):
    @property
    def n_bytes(self) -> int: ...


_Value = TypeVar("_Value", bound=_Sized)


@dataclass
class _Entry:
    value: Any
    n_bytes: int
    last_use: int


class Cache:
    """Forgets the entries that were used longest ago, once all together pass ``MAX_CACHED_BYTES``.

    A key can hold thousands of gates, so a look-up hashes it only once, and takes no lock.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._clock, self._n_bytes = count(), 0
        self._renew_lock()
        if hasattr(os, "register_at_fork"):  # another thread may hold it at that moment
            os.register_at_fork(after_in_child=self._renew_lock)

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """What ``make`` gave for an equal key, if that is still kept, or else what it gives now."""
        entry = self._entries.get(key)
        if entry is None:
            value = make()
            with self._lock:
                entry = self._entries.setdefault(
                    key, _Entry(value, value.n_bytes, next(self._clock))
                )
                self._n_bytes += entry.n_bytes if entry.value is value else 0
                if self._n_bytes > MAX_CACHED_BYTES:
                    self._shrink()
        entry.last_use = next(self._clock)
        return entry.value

    def _shrink(self) -> None:
        """Free a quarter of the room, so that sorting is rare."""
        oldest_first = sorted(self._entries.items(), key=lambda item: item[1].last_use)
        for key, entry in oldest_first[:-_ALWAYS_KEPT]:
            if self._n_bytes > MAX_CACHED_BYTES * 3 // 4:
                self._n_bytes -= entry.n_bytes
                del self._entries[key]

    def _renew_lock(self) -> None:
        self._lock = Lock()
