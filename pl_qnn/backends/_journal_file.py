"""A journal on disk: a heading, and then a line of JSON per record, behind its checksum.

A record is appended, so a kill can harm only the last one. To remove records, the file is replaced.
"""

import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, NoReturn

from filelock import BaseFileLock, FileLock, Timeout

from pl_qnn.storage import clear_leftovers, write_atomically

_HEADING = b"pl_qnn journal 1\n"


class Place(NamedTuple):
    """Which job a record is about: the call that asked for it, the step of that call, its name."""

    call: str
    step: int
    job: str


class Record(NamedTuple):
    """What is known of a job. A later record of the same place replaces it."""

    time: float  # in seconds since 1970
    id: str | None  # the provider's name for the job
    results: str | None  # packed, once they are fetched


class JournalFile:
    """The records of all calls that share one path, in any thread or process."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.records: dict[Place, Record] = {}
        self._lock = self._lock_file("all")
        self._n_bytes = 0  # up to the end of the last whole record
        self._version: tuple[int, ...] | None = None
        self._read()

    def append(self, place: Place, record: Record) -> None:
        """Add a record, and return when it is on the disk."""
        with self._lock:
            self._read()
            content = (b"" if self._n_bytes else _HEADING) + _line(place, record)
            with open(self.path, "ab") as file:
                file.truncate(self._n_bytes)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            self.records[place] = record
            self._n_bytes, self._version = self._n_bytes + len(content), self._version_on_disk()

    def remove(self, is_done: Callable[[Place, Record], bool]) -> None:
        """Take these records out of the file."""
        with self._lock:
            self._read()
            kept = {place: r for place, r in self.records.items() if not is_done(place, r)}
            if len(kept) < len(self.records):
                content = _HEADING + b"".join(_line(*item) for item in kept.items())
                clear_leftovers(self.path)
                write_atomically(self.path, content)
                self.records = kept
                self._n_bytes, self._version = len(content), self._version_on_disk()

    def claim(self, call: str) -> BaseFileLock | None:
        """A lock on a call's records, unless it is running elsewhere. A kill frees the lock."""
        with self._lock:
            self._read()
            claim = self._lock_file(call)
            try:
                claim.acquire(blocking=False)
            except Timeout:
                return None
            return claim

    def release(self, claim: BaseFileLock) -> None:
        """Undo :meth:`claim`."""
        with self._lock:  # so that nobody locks a file that is about to go
            claim.release()
            Path(claim.lock_file).unlink(missing_ok=True)

    def _lock_file(self, name: str) -> BaseFileLock:
        return FileLock(self.path.with_name(f".{self.path.name}.{name}.lock"), thread_local=False)

    def _version_on_disk(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _read(self) -> None:
        """Catch up with what others have written."""
        version = self._version_on_disk()
        if version == self._version:
            return
        records, n_bytes = {}, 0
        if version:
            with open(self.path, "rb") as file:
                heading = file.read(len(_HEADING))
                if not _HEADING.startswith(heading):
                    self._refuse("is not a journal that this release of pl_qnn can read")
                n_bytes = len(heading) if heading == _HEADING else 0
                for number, line in enumerate(file, start=2):
                    if line.endswith(b"\n"):  # otherwise a kill cut it short
                        place, record = self._parse(line, number)
                        records[place], n_bytes = record, n_bytes + len(line)
        self.records, self._n_bytes, self._version = records, n_bytes, version

    def _parse(self, line: bytes, number: int) -> tuple[Place, Record]:
        checksum, _, text = line[:-1].partition(b" ")
        if checksum != _checksum(text):
            self._refuse(f"is damaged in line {number}")
        place, record = json.loads(text)
        return Place(**place), Record(**record)

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(
            f"The journal {self.path} {what}. It was left as it is: choose another path, or move "
            "it away to send its jobs again."
        )


def _line(place: Place, record: Record) -> bytes:
    text = json.dumps([place._asdict(), record._asdict()]).encode()
    return _checksum(text) + b" " + text + b"\n"


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)
