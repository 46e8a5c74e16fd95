"""Surviving a damaged cache of compiled kernels, as a full disk or a copy cut short leaves it."""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any


def guard(cache: Any) -> None:
    """Make Numba's cache of one kernel compile again where its files are damaged.

    Numba checks nothing, and machine code with one wrong byte can crash or give wrong numbers. So
    a checksum of the kernel's files is kept beside them.
    """
    load, save = cache.load_overload, cache.save_overload
    folder, stem = Path(cache.cache_path), cache._impl.filename_base
    record = folder / f"{stem}.crc"

    def files() -> list[Path]:
        return sorted(path for path in folder.glob(f"{stem}.*") if path.suffix in (".nbi", ".nbc"))

    def checksum() -> str:
        return f"{zlib.crc32(b''.join(path.read_bytes() for path in files())):08x}"

    def load_if_whole(*arguments: Any) -> Any:
        with suppress(Exception):
            if record.read_text() == checksum():
                return load(*arguments)
        for path in files():
            with suppress(OSError):
                path.unlink()
        return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):  # the kernel works in this process all the same
            save(*arguments)
            record.write_text(checksum())

    cache.load_overload, cache.save_overload = load_if_whole, save_if_possible
