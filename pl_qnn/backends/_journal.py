"""One call's part of a journal: the jobs that it has sent, kept until it has used their results.

A call that is started again finds its records by its name, which is that of its checkpoint or else
that of its first job. A job's name is the digest of its device and circuits, and a count of the
equal jobs before it. So no two requests of a call share a record, and a lock keeps two calls that
run at once apart.
"""

import io
import os
import time
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import BaseFileLock

from pl_qnn._checks import check_writable, warn
from pl_qnn.backends._digest import digest
from pl_qnn.backends._journal_file import JournalFile, Place, Record

_KEPT_SECONDS = 90 * 24 * 3600  # enough to wait for another month of a free plan
_BEFORE_STEPS = -1  # the step of all jobs but those of the steps of a run with a checkpoint


class Journal:
    """A call is a ``with`` block. Blocks nest, and the outermost one is the call.

    When it ends without an error the call's records go, unless ``is_unfinished`` was set.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = JournalFile(check_writable("journal", path))
        self.path = self._file.path
        self._depth = 0
        self._has_warned = False
        self._reset()

    def _reset(self) -> None:
        self.is_unfinished = False
        self._kind, self._call, self._step = "measuring", "", _BEFORE_STEPS
        self._claim: BaseFileLock | None = None
        self._counts: Counter[str] = Counter()
        self._used: set[str] = set()

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._depth -= 1
        if self._depth:
            return
        try:
            if self._call and kind is None and not self.is_unfinished:
                self.forget(self._used)
        finally:
            if self._claim:
                with self._surviving():
                    self._file.release(self._claim)
            self._reset()

    def begin_training(self, checkpoint: Path | None) -> None:
        """Mark the call as a training run, whose results no prediction may take."""
        if checkpoint and checkpoint.resolve() == self.path:
            raise ValueError(f"checkpoint and journal must be two files; both are {self.path}.")
        self._kind = "training"
        if checkpoint and not self._call:
            self._open(os.path.relpath(checkpoint.resolve(), self.path.parent))

    def begin_step(self, step: int) -> None:
        """Start a step of a run with a checkpoint."""
        steps = [place.step for place in self._file.records if place.call == self._call]
        if min(steps, default=step) > step:  # those of a run whose checkpoint was deleted
            self._remove(lambda place: place.call == self._call)
        self._step, self._counts, self._used = step, Counter(), set()

    def forget_steps_before(self, step: int) -> None:
        """Remove the steps that the run's checkpoint now holds."""
        self._remove(lambda place: place.call == self._call and place.step < step)

    def name(self, job: Any) -> str:
        """The name of the next job. ``job`` is all that decides what it measures."""
        stem = digest(job)
        if not self._call:
            self._open(stem)
        self._counts[stem] += 1
        return f"{stem}-{self._counts[stem]}"

    def recall(self, name: str) -> tuple[str | None, dict[int, np.ndarray] | None]:
        """A job's id, and its results by their places in it. Each is ``None`` if not known."""
        self._used.add(name)
        record = self._file.records.get(Place(self._call, self._step, name))
        if record is None:
            return None, None
        return record.id, None if record.results is None else _unpack(record.results)

    def note(self, name: str, job_id: str | None, results: Mapping[int, Any] | None = None) -> None:
        """Write down that a job was sent, or the results of those of its circuits that ran."""
        record = Record(time.time(), job_id, None if results is None else _pack(results))
        with self._surviving():
            self._file.append(Place(self._call, self._step, name), record)

    def forget(self, names: set[str]) -> None:
        """Remove these jobs of the present step."""
        self._remove(lambda p: (p.call, p.step) == (self._call, self._step) and p.job in names)

    def _open(self, name: str) -> None:
        for twins in count():  # equal calls that are running now
            self._call = digest([self._kind, name, twins])[:16]
            if claim := self._file.claim(self._call):
                self._claim = claim
                return

    def _remove(self, is_done: Callable[[Place], bool]) -> None:
        """Remove these records, and those that other calls left long ago."""
        oldest = time.time() - _KEPT_SECONDS
        with self._surviving():
            self._file.remove(
                lambda place, r: is_done(place) or (place.call != self._call and r.time < oldest)
            )

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """A full disk must not cost the jobs that are under way."""
        try:
            yield
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(
                    f"The journal {self.path} could not be written: {error}. The call goes on, but "
                    "delete the journal before the next, since it may hold results that were used."
                )


def _pack(results: Mapping[int, Any]) -> str:
    arrays: dict[str, Any] = {str(place): np.asarray(each) for place, each in results.items()}
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return b64encode(buffer.getvalue()).decode()


def _unpack(text: str) -> dict[int, np.ndarray]:
    with np.load(io.BytesIO(b64decode(text)), allow_pickle=False) as arrays:
        return {int(place): arrays[place] for place in arrays}
