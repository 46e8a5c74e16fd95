"""Two computations that each wait for results, served by the same jobs."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

import numpy as np
from pennylane.tape import QuantumScript


class SharedJobs:
    """Holds back the first stream of tapes, calls ``other``, and sends them ahead of its tapes."""

    def __init__(
        self,
        send: Callable[[Iterable[QuantumScript]], Iterator[np.ndarray]],
        other: Callable[[], None],
    ) -> None:
        self._send, self._other, self.has_called = send, other, False
        self.waiting: list[QuantumScript] = []
        self._answers: list[np.ndarray] = []

    def stream(self, tapes: Iterable[QuantumScript]) -> Iterator[np.ndarray]:
        """The result of each tape."""
        if not self.has_called:
            self.has_called, self.waiting = True, list(tapes)
            self._other()
            unsent, self.waiting = self.waiting, []
            yield from self._answers or self._send(unsent)
        else:
            held, self.waiting = self.waiting, []
            results = self._send(chain(held, tapes))
            self._answers += islice(results, len(held))
            yield from results
