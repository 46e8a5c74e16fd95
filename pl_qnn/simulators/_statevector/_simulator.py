"""Exact simulation of one chunk of a batch: the Python side of the two sweeps."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator

from pl_qnn._memory import CHUNK_BYTES, COMPLEX_BYTES, require_memory
from pl_qnn.circuits import Role, Term
from pl_qnn.simulators._statevector._blocks import BASIC, blocks_for
from pl_qnn.simulators._statevector._gate_tables import GateTables, is_unitary, lower_observables
from pl_qnn.simulators._statevector._limits import bytes_per_thread, fit_threads, refusal_words
from pl_qnn.simulators._statevector._loader import call_kernel
from pl_qnn.simulators._statevector._table_steps import positions
from pl_qnn.simulators._statevector._tables import DIAGONAL, MATRIX, SUPPLIED, Needed, Tables
from pl_qnn.simulators._statevector._threads import count_threads, launch

_MATRIX_KINDS = MATRIX, DIAGONAL, SUPPLIED
_FLOPS_PER_VISIT = 10  # of an amplitude by a step, roughly
_FLOPS_PER_TURN = 150  # reading an angle, its sine and its cosine take about as long as this


class BatchInputs(NamedTuple):
    """What a circuit is run on."""

    row_angles: np.ndarray  # (n, k)
    shared_angles: np.ndarray  # (m,)
    initial: np.ndarray | None = None  # (n, d), or (1, d) for all alike

    def take(self, rows: slice) -> "BatchInputs":
        initial = self.initial
        if initial is not None and len(initial) > 1:
            initial = initial[rows]
        return BatchInputs(self.row_angles[rows], self.shared_angles, initial)


class Evolved(NamedTuple):
    """A chunk after the forward sweep, in the kernels' layout."""

    row_turns: np.ndarray
    common_turns: np.ndarray
    initial: np.ndarray
    kets: np.ndarray
    expectations: np.ndarray
    inputs: BatchInputs


class Gradient:
    """Collects each chunk's derivatives ``(n, k + m)``, and sums the shared ones over samples."""

    def __init__(self, n_samples: int, simulator: "BatchSimulator", with_rows: bool) -> None:
        self.d_by_row = np.empty((n_samples, simulator.gates.n_by_row)) if with_rows else None
        self.d_shared = np.zeros(simulator.gates.n_shared)

    def add(self, rows: slice, gradients: np.ndarray) -> None:
        if self.d_by_row is not None and self.d_by_row.shape == gradients.shape:
            self.d_by_row = gradients  # the only chunk, and no angle is shared
        elif self.d_by_row is not None:
            self.d_by_row[rows] = gradients[:, : self.d_by_row.shape[1]]
        if len(self.d_shared):
            call_kernel(BASIC, "sweeps.add_rows", gradients, self.d_shared)


def kernel_array(array: np.ndarray) -> np.ndarray:
    """The one array type that kernels are compiled for; any other would compile them again."""
    array = np.asarray(array, dtype=float)
    return array if array.flags.carray else array.copy()  # contiguous, aligned and writeable


def need_matrices(*tables: Tables) -> Needed:
    """Whether the kernels need their code for matrices to run these tables."""
    return (
        True if any(np.isin(each.steps["kind"], _MATRIX_KINDS).any() for each in tables) else None
    )


class BatchSimulator:
    """The tables of one circuit and its observables, and the sweeps over them."""

    def __init__(
        self,
        operations: Sequence[Operator],
        roles: Sequence[Role],
        terms: Sequence[Term],
        n_observables: int,
        n_wires: int,
        ket_places: np.ndarray | None = None,
        single: bool = False,
    ) -> None:
        self.single, self.blocks = single, blocks_for(n_wires, single)
        self._no_kets = self.blocks.empty(0, 0)
        require_memory(bytes_per_thread(n_wires), *refusal_words(n_wires))
        self.n_wires, self.size, self.n_observables = n_wires, 2**n_wires, n_observables
        self.gates = gates = GateTables(operations, roles, n_wires)
        self.observables = lower_observables(terms, n_wires)
        self.matrices = need_matrices(gates.tables, self.observables)
        self.n_angles = gates.n_by_row + gates.n_shared
        self.row_size = max(self.n_angles + len(gates.fixed_turns), n_observables)
        shared_steps = gates.shifts[gates.shifts[:, 1] >= gates.n_by_row, 0]
        self.first_shared_step = int(shared_steps.min(initial=len(gates.tables.steps)))
        self.n_parallel = {step: gates.count_parallel(step) for step in (0, self.first_shared_step)}
        self._ket_places = slice(None) if ket_places is None else ket_places
        self.ket_size = self.size if ket_places is None else len(ket_places)
        steps = np.concatenate([gates.tables.steps, self.observables.steps])
        entries = (steps["stop"] - steps["start"]) * steps["n_visits"]
        visits = np.where(np.isin(steps["kind"], _MATRIX_KINDS), entries, self.size)
        self.forward_flops = _FLOPS_PER_VISIT * int(visits.sum())  # it decides how many threads run

    def chunks(
        self, n_samples: int, extra_bytes: int = 0, extra_kets: int = 0, *, threaded: bool = True
    ) -> Iterator[slice]:
        """Whole blocks of about ``CHUNK_BYTES`` in all; if ``threaded``, one per thread or more."""
        per_sample = COMPLEX_BYTES * (self.size * (1 + extra_kets) + self.row_size) + extra_bytes
        n_blocks = CHUNK_BYTES // (self.blocks.lanes * per_sample)
        if n_blocks < self.blocks.needed_for(n_samples):
            n_threads = min(count_threads(), self.blocks.needed_for(n_samples)) if threaded else 1
            n_blocks = max(n_blocks, fit_threads(n_threads, self.n_wires, extra_kets))
        step = self.blocks.lanes * max(n_blocks, 1)
        return (slice(start, min(start + step, n_samples)) for start in range(0, n_samples, step))

    def forward(self, batch: BatchInputs) -> Evolved:
        n_samples = len(batch.row_angles)
        n_blocks = self.blocks.needed_for(n_samples)
        shared, is_angle = batch.shared_angles, self.gates.is_angle
        turns = np.exp(0.5j * shared)
        if self.gates.supplied:
            turns = np.where(is_angle[self.gates.n_by_row :], turns, shared)
        evolved = Evolved(
            row_turns=self.blocks.empty(n_blocks, self.gates.n_by_row),
            common_turns=np.concatenate([turns, self.gates.fixed_turns]),
            initial=self._place(batch.initial, n_samples),
            kets=self.blocks.empty(n_blocks, self.size),
            expectations=np.empty((n_samples, self.n_observables)),
            inputs=batch,
        )
        launch(
            partial(call_kernel, self.blocks, "sweeps.forward"),
            self.matrices,
            self.gates.tables,
            self.observables,
            self.n_parallel[0] if batch.initial is None else 0,
            kernel_array(batch.row_angles),
            is_angle,
            *evolved[:-1],
            n_blocks=n_blocks,
            flops=n_samples * (self.forward_flops + _FLOPS_PER_TURN * self.gates.n_by_row),
            work=(1, self.size),
            row=self.row_size,
            blocks=self.blocks,
        )
        return evolved

    def backward(
        self,
        evolved: Evolved,
        cotangent: np.ndarray,
        first_step: int = 0,
        bras: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each sample's derivatives ``(n, k + m)`` by the angles from ``first_step`` on.

        ``bras``, if given, adds ``2 Re <bra|ket>`` to the loss, and is carried back in place.
        """
        gradients = np.empty((len(cotangent), self.n_angles))
        launch(
            partial(call_kernel, self.blocks, "sweeps.backward"),
            self.matrices,
            self.gates.tables,
            self.observables,
            first_step,
            self.n_parallel[first_step] if bras is None else 0,
            self.n_parallel[0] if bras is None and evolved.inputs.initial is None else 0,
            not self._can_undo(evolved.inputs),
            evolved.row_turns,
            evolved.common_turns,
            evolved.initial,
            evolved.kets,
            kernel_array(cotangent),
            self._no_kets if bras is None else bras,
            gradients,
            n_blocks=len(evolved.kets),
            flops=2 * len(cotangent) * self.forward_flops,
            work=(3, self.size),
            row=self.row_size,
            blocks=self.blocks,
        )
        return gradients

    def phase_factors(self, batch: BatchInputs) -> np.ndarray:
        """The global phase ``(n, 1)`` that the kernels leave out."""
        by_row, shared = np.split(self.gates.phases, [self.gates.n_by_row])
        common = self.gates.fixed_phase + (batch.shared_angles * shared).sum()
        return np.exp(1j * (common + (batch.row_angles * by_row).sum(axis=1, keepdims=True)))

    def initial_cotangent(self, bras: np.ndarray, n_samples: int) -> np.ndarray:
        """``dL/dRe + i dL/dIm`` of the initial kets, from what the adjoint sweep left."""
        return 2 * self.blocks.unpack(bras, n_samples)[:, self.initial_positions]

    def _can_undo(self, batch: BatchInputs) -> bool:
        """Whether every matrix is unitary."""
        k = self.gates.n_by_row
        for column, size in self.gates.supplied:
            numbers = (
                batch.row_angles[:, column:] if column < k else batch.shared_angles[column - k :]
            )
            entries = np.ascontiguousarray(numbers[..., : 2 * size**2], dtype=float).view(complex)
            if not is_unitary(entries.reshape(-1, size, size)):
                return False
        return self.gates.unitary

    def _place(self, initial: np.ndarray | None, n_samples: int) -> np.ndarray:
        if initial is None:
            return self._no_kets
        placed = np.zeros((len(initial), self.size), complex)
        placed[:, self.initial_positions] = initial
        return self.blocks.pack(np.broadcast_to(placed, (n_samples, self.size)))

    @cached_property
    def initial_positions(self) -> np.ndarray:
        """Where the kernels keep each amplitude of an initial ket."""
        return positions(self.gates.initial_flips)[self._ket_places]
