"""Giving each thread its own queues, in which PennyLane records the gates that are being made.

PennyLane keeps one list of queues for the whole process. A gate that one thread makes then lands
in the circuit that another is recording, and ``stop_recording`` in one thread makes another hang.
PennyLane does both inside every call of a QNode, so no lock of ours could prevent it. A program
with one thread sees no change.
"""

from collections.abc import Iterator
from inspect import unwrap
from threading import local
from typing import Any

from pennylane.queuing import AnnotatedQueue, QueuingManager


class _QueuesOfThisThread:
    """Takes the place of the class attribute that lists the active queues."""

    def __init__(self, active: list[AnnotatedQueue]) -> None:
        self._threads = local()
        self._threads.queues = active

    def __get__(self, instance: object, owner: type) -> list[AnnotatedQueue]:
        try:
            return self._threads.queues
        except AttributeError:
            self._threads.queues = []
            return self._threads.queues


def _stop_recording(cls: Any) -> Iterator[None]:
    """Like PennyLane's own function, but it empties the list where that replaces it."""
    queues = cls._active_contexts
    set_aside, queues[:] = queues[:], []
    try:
        yield
    finally:
        queues[:] = set_aside


def separate_queues_by_thread() -> None:
    """Make the change. It is made once, when the package is imported."""
    QueuingManager._active_contexts = _QueuesOfThisThread(QueuingManager._active_contexts)
    # PennyLane has already decorated its own functions with this one, so only its code can change.
    unwrap(QueuingManager.stop_recording).__code__ = _stop_recording.__code__
