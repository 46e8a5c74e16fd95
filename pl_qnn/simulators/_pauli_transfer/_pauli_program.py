"""A noisy circuit that is prepared once, then run and differentiated on whole batches."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from math import prod
from typing import Any, TypeAlias

import numpy as np

from pl_qnn._memory import CHUNK_BYTES, chunks, require_memory
from pl_qnn.simulators._executor import Cost
from pl_qnn.simulators._pauli_transfer._blocks import RunValues
from pl_qnn.simulators._pauli_transfer._schedule import Link, Schedule
from pl_qnn.simulators._pauli_transfer._steps import NoisyStep, Wires

# (the results' gradient, whether that by the samples' numbers is wanted, whether that by the
# first supplied matrices is) -> the gradients
PauliPullBack: TypeAlias = Callable[[np.ndarray, bool, bool], RunValues]

_REAL_BYTES = 8
_WORKING_COPIES = 4  # of a row while a block acts on it
_COPIES_TO_DIFFERENTIATE = 16  # those, the cotangent, and one state for each halving of the circuit
_KEPT_BYTES = 8 * CHUNK_BYTES  # states that a backward sweep keeps, and the largest folded matrix
_COST_OF_A_PASS = 40  # moving a number costs about as much as this many steps of a matrix product


def cost_of_states(size: int, work: float = 0.0) -> Cost:
    """The memory that states of ``size`` coefficients take."""
    return Cost(
        work,
        _REAL_BYTES * _WORKING_COPIES * size,
        _REAL_BYTES * _COPIES_TO_DIFFERENTIATE * size,
        f"Simulating {size.bit_length() // 2} qubits with noise",
        "Each qubit less needs a quarter of that.",
    )


class PauliProgram:
    """Steps, with their numbers left open.

    The result has one row per sample. A row runs over what the ``outputs`` stand for: a wire's four
    Pauli coefficients, or the results of a ``Read``. Likewise a row on the ``inputs`` goes in.
    """

    def __init__(self, steps: Sequence[NoisyStep], outputs: Wires, inputs: Wires = ()) -> None:
        schedule = Schedule(steps, inputs, outputs)
        self._links, self.supplied = schedule.links, schedule.supplied
        self.size = _widest(self._links)
        self._cost = cost_of_states(self.size)
        self._cost.require(gradients=False)
        self._shared_runs = []
        for by_row, run in groupby(enumerate(self._links), lambda pair: pair[1].block.by_row):
            indices = [index for index, _ in run]
            if not by_row:
                self._shared_runs.append(slice(indices[0], indices[-1] + 1))
        self._folds: dict[int, slice] = {}

    def matrix(self) -> np.ndarray:
        """The whole map from the inputs to the outputs, for steps that are all fixed."""
        return _Folded(self._links, RunValues(None, np.zeros(0))).matrix

    def vjp(
        self,
        by_row: np.ndarray,
        shared: np.ndarray,
        supplied: Sequence[Callable[[slice], np.ndarray]] = (),
    ) -> tuple[np.ndarray, PauliPullBack]:
        """The results for ``by_row`` ``(n, k)`` and ``shared`` ``(m,)``, and the way back.

        Each supplied step has a function in ``supplied``, which gives the matrices of some rows.
        """
        values, links, fold = (
            RunValues(by_row, shared),
            self._links,
            self._fold(len(by_row)),
        )
        folded = _Folded(links[fold], values) if links[fold] else None
        head, tail = links[: fold.start], links[fold.stop :]
        width = max(_widest(head), _widest(tail))
        parts = list(chunks(len(by_row), _REAL_BYTES * _WORKING_COPIES * width))

        def forward(rows: slice) -> tuple[_Sweep, np.ndarray, np.ndarray, _Sweep]:
            own = RunValues(by_row[rows], shared, [matrices(rows) for matrices in supplied])
            first, last = _Sweep(head, own), _Sweep(tail, own)
            before = first.forward(np.ones((len(own.by_row), 1)))
            return first, before, before @ folded.matrix if folded else before, last

        results = np.empty((len(by_row), links[-1].size_after))
        for rows in parts:
            kept = forward(rows)  # pull_back computes the other chunks' states again
            results[rows] = kept[3].forward(kept[2])

        def pull_back(cotangent: np.ndarray, with_rows: bool, by_supplied: bool) -> RunValues:
            self._cost.require(gradients=True)
            d_by_row = np.zeros(by_row.shape) if with_rows else None
            wanted = self.supplied[:1] if by_supplied else []
            shapes = [(len(by_row), 4 ** len(a), 4 ** len(b)) for a, b in wanted]
            require_memory(_REAL_BYTES * sum(map(prod, shapes)), "The gradient by noisy states")
            d_supplied = list(map(np.zeros, shapes))
            gradients = RunValues(d_by_row, np.zeros(shared.shape), d_supplied)
            d_matrix = np.zeros(folded.matrix.shape if folded else 0)
            for rows in parts:
                first, before, after, last = kept if rows is parts[-1] else forward(rows)
                own, back = gradients.take(rows), cotangent[rows]
                if folded:
                    back = last.differentiate(after, back, own)
                    d_matrix += before.T @ back
                if first.learns(own):
                    back = back @ folded.matrix.T if folded else back
                    first.differentiate(np.ones((len(back), 1)), back, own)
            if folded:
                folded.learn(d_matrix, gradients)
            return gradients

        return results, pull_back

    def _fold(self, n_samples: int) -> slice:
        """The shared links that gain most from being multiplied out once for all samples."""

        def gain(run: slice) -> int:
            links = self._links[run]
            n_in, n_out = links[0].size_before, links[-1].size_after
            work = sum(link.size_before * (link.n_out + _COST_OF_A_PASS) for link in links)
            fits = _REAL_BYTES * n_in * n_out <= _KEPT_BYTES
            return fits * ((n_samples - min(n_in, n_out)) * work - n_samples * n_in * n_out)

        if n_samples not in self._folds:
            best, end = max(self._shared_runs, key=gain), len(self._links)
            self._folds[n_samples] = best if gain(best) > 0 else slice(end, end)
        return self._folds[n_samples]


class _Sweep:
    """Links that act on every row."""

    def __init__(self, links: Sequence[Link], values: RunValues) -> None:
        self._links = [(link, link.block.bind(values)) for link in links]

    def learns(self, gradients: RunValues) -> bool:
        """Whether any of these gradients is found here."""
        return any(link.block.learns(gradients) for link, _ in self._links)

    def forward(self, states: np.ndarray, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The rows after the links."""
        n_rows = len(states)
        for link, block in self._links[start:stop]:
            states = block.forward(link.enter(states, n_rows))
        return states.reshape(n_rows, -1)

    def backward(self, cotangents: np.ndarray, kept: list[np.ndarray] | None = None) -> np.ndarray:
        """The transposed map, which carries observables back. It can keep each cotangent."""
        n_rows = len(cotangents)
        for link, block in reversed(self._links):
            after = cotangents.reshape(n_rows, -1, link.n_out)
            if kept is not None:
                kept.append(after)
            cotangents = link.leave(block.backward(after))
        return cotangents.reshape(n_rows, -1)

    def pair(self, states: np.ndarray, kept: list[np.ndarray], gradients: RunValues) -> None:
        """Add to the gradients, given the cotangents that :meth:`backward` has kept."""
        n_rows = len(states)
        for (link, block), after in zip(self._links, reversed(kept), strict=True):
            before = link.enter(states, n_rows)
            if link.block.learns(gradients):
                block.learn(before, after, gradients)
            states = block.forward(before)

    def differentiate(
        self,
        states: np.ndarray,
        cotangents: np.ndarray,
        gradients: RunValues,
        start: int = 0,
        stop: int | None = None,
    ) -> np.ndarray:
        """:meth:`backward`, which adds to the gradients on its way.

        A channel cannot be undone, so the state before each link is kept. If those are too many,
        the second half goes first, and the first half is computed again.
        """
        links, n_rows = self._links[start:stop], len(states)
        if not self.learns(gradients):
            return self.backward(cotangents)
        n_bytes = _REAL_BYTES * n_rows * sum(link.size_before for link, _ in links)
        if n_bytes > _KEPT_BYTES and len(links) > 2:
            middle = start + len(links) // 2
            later = self.forward(states, start, middle)
            cotangents = self.differentiate(later, cotangents, gradients, middle, stop)
            del later
            return self.differentiate(states, cotangents, gradients, start, middle)
        kept = []
        for link, block in links:
            kept.append(link.enter(states, n_rows))
            states = block.forward(kept[-1])
        for link, block in reversed(links):
            before, after = kept.pop(), cotangents.reshape(n_rows, -1, link.n_out)
            if link.block.learns(gradients):
                block.learn(before, after, gradients)
            cotangents = link.leave(block.backward(after))
        return cotangents.reshape(n_rows, -1)


class _Folded:
    """Links that all samples share, as one matrix, which is built from its narrower side.

    For a quantum layer that carries the observables back through the ansatz. For a dissipative
    network it is the transfer matrix of all its layers.
    """

    def __init__(self, links: Sequence[Link], values: RunValues) -> None:
        self._sweep = _Sweep(links, values)
        n_in, n_out = links[0].size_before, links[-1].size_after
        self._from_inputs, self._units = n_in <= n_out, np.eye(min(n_in, n_out))
        self._parts = list(chunks(len(self._units), _REAL_BYTES * _WORKING_COPIES * _widest(links)))
        n_bytes = _REAL_BYTES * n_out * sum(link.size_after for link in links)
        keeps = not self._from_inputs and len(self._parts) == 1 and n_bytes <= CHUNK_BYTES
        self._kept: list[np.ndarray] | None = [] if keeps else None
        back = partial(self._sweep.backward, kept=self._kept)
        carry: Any = self._sweep.forward if self._from_inputs else back
        images = np.concatenate([carry(self._units[rows]) for rows in self._parts])
        self.matrix = images if self._from_inputs else images.T

    def learn(self, d_matrix: np.ndarray, gradients: RunValues) -> None:
        """Add the gradients that follow from the matrix's own."""
        if self._kept:
            self._sweep.pair(d_matrix.T, self._kept, gradients)
            return
        sides = (self._units, d_matrix) if self._from_inputs else (d_matrix.T, self._units)
        for rows in self._parts:
            self._sweep.differentiate(sides[0][rows], sides[1][rows], gradients)


def _widest(links: Sequence[Link]) -> int:
    return max((max(link.size_before, link.size_after) for link in links), default=1)
