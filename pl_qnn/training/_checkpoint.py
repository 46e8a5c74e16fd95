"""Writing a run to disk as it goes, and taking it up again."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NoReturn

import numpy as np

from pl_qnn._checks import RandomState, check_writable, warn
from pl_qnn.backends import Journal, Runner
from pl_qnn.storage import MAX_BYTES, Described, clear_leftovers, difference, load, register, save
from pl_qnn.training._identity import format_1_digests, identify
from pl_qnn.training._objective import Objective
from pl_qnn.training._optimizer import Optimizer, Problem
from pl_qnn.training._state import State

_WORK_PER_WRITE = 10  # train this many times as long as the last write took before the next
_ADVICE = "It was left as it is: choose another path, or delete it to start again."


@register("Checkpoint")
@dataclass(frozen=True)
class Checkpoint(Described):
    """A run between two steps, and what identifies the call that it belongs to."""

    call: dict[str, Any]  # keyed by how an error names a difference, such as "another loss"
    state: dict[str, Any]
    generator: dict[str, Any]
    n_evaluations: int
    choices: dict[str, Any] = field(default_factory=dict)  # what an estimator's defaults came to
    has_digests: bool = False  # as in format 1

    @classmethod
    def _restore(cls, **description: Any) -> "Checkpoint":
        if "start" in description:
            description["call"]["another model's starting parameters"] = description.pop("start")
            description["has_digests"] = True
        return cls(**description)


class CheckpointFile:
    """Reads one run's checkpoint, and keeps it up to date.

    An estimator adds its own parameters to ``call``, and notes its ``choices``, so that a run goes
    on with them even if the defaults have changed since.
    """

    def __init__(self, path: Any, random_state: RandomState) -> None:
        self.path = check_writable("checkpoint", path)
        self._seed = int(random_state) if isinstance(random_state, Integral) else None
        self.saved = self._read()
        self.call: dict[str, Any] = {}
        self.choices = dict(self.saved.choices) if self.saved else {}
        self.journal: Journal | None = None
        self._pending: Checkpoint | None = None
        self._next_write = 0.0
        self._has_warned = False

    def resume(
        self,
        problem: Problem,
        validation: Objective | None,
        optimizer: Optimizer,
        batch_size: int | None,
    ) -> State | None:
        """The saved state, with ``problem`` set back to it; ``None`` if there is no file yet."""
        run = problem, validation, optimizer, batch_size
        self.call |= identify(*run, self._seed)
        self.require_same(format_1_digests(*run) if self.has_digests else self.call)
        clear_leftovers(self.path)
        if self.saved is None:
            return None
        self.call = self.saved.call | self.call if not self.has_digests else self.call
        problem.rng.bit_generator.state = self.saved.generator
        problem.n_evaluations = self.saved.n_evaluations
        return State.from_snapshot(self.saved.state)

    @property
    def has_digests(self) -> bool:
        """Whether there is a saved run of format 1."""
        return self.saved is not None and self.saved.has_digests

    def require_same(self, call: dict[str, Any]) -> None:
        """Refuse a saved run that differs in anything that both it and ``call`` speak of."""
        for what, saved in self.saved.call.items() if self.saved else ():
            if (key := difference(saved, call.get(what, saved))) is not None:
                self.refuse(f"{what} (see its {key})" if key.isidentifier() else what)

    def refuse(self, what: str) -> NoReturn:
        """Raise the error for a checkpoint of another run."""
        raise ValueError(f"The checkpoint {self.path} is from a run with {what}. {_ADVICE}")

    def note(self, state: State, rng: np.random.Generator, n_evaluations: int) -> None:
        """Remember this moment, and write it if a write is due."""
        if self.journal:
            self.journal.begin_step(len(state.losses))
        generator = dict(rng.bit_generator.state)
        self._pending = Checkpoint(
            self.call, state.snapshot(), generator, n_evaluations, self.choices
        )
        if time.monotonic() >= self._next_write:
            self.flush()

    def flush(self) -> None:
        """Write the last moment noted, unless it is on disk. A failure does not end the run."""
        if self._pending is None:
            return
        began = time.monotonic()
        try:
            save(self._pending, self.path)
            if self.journal:
                self.journal.forget_steps_before(len(self._pending.state["losses"]))
            self._pending = None
        except (OSError, TypeError, ValueError) as error:
            if not self._has_warned:
                self._has_warned = True
                warn(
                    f"The checkpoint {self.path} could not be written: {error} Training goes on, "
                    "and will try again."
                )
        ended = time.monotonic()
        self._next_write = ended + _WORK_PER_WRITE * (ended - began)

    def _read(self) -> Checkpoint | None:
        if not self.path.exists():
            return None
        saved = load(self.path, max_bytes=max(MAX_BYTES, self.path.stat().st_size))
        if not isinstance(saved, Checkpoint):
            raise ValueError(
                f"{self.path} holds a {type(saved).__name__}, no checkpoint. {_ADVICE}"
            )
        return saved


@contextmanager
def one_run(runner: Runner, checkpoint: CheckpointFile | None) -> Iterator[None]:
    """A block that is one training run to the journal. Blocks nest, as trial fits do in a fit.

    With a checkpoint, a device that charges gets a journal beside it unless its backend names one.
    """
    path = checkpoint.path if checkpoint else None
    if path and runner.journal is None and runner.traits.pays_per_job:
        runner.journal = Journal(path.with_name(f"{path.name}.journal"))
    if checkpoint:
        checkpoint.journal = runner.journal
    with runner.one_call():
        if runner.journal:
            runner.journal.begin_training(path)
        yield
