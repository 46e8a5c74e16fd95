"""A circuit that is prepared once, then run and differentiated on whole batches."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pl_qnn.circuits import expand
from pl_qnn.simulators._statevector._flops import count_backward
from pl_qnn.simulators._statevector._gate_tables import Role, is_native
from pl_qnn.simulators._statevector._sampler import Sampler
from pl_qnn.simulators._statevector._simulator import BatchInputs, BatchSimulator, Gradient


class Program:
    """Gates and observables on the wires ``0 .. n_wires - 1``, with the angles left open.

    Parameters
    ----------
    operations : sequence of PennyLane operations
        Each must pass :func:`is_native` in its role, or be a ``QubitUnitary``.
    roles : sequence of {"fixed", "by_row", "shared"}
        The "by_row" gates read the columns of ``row_angles`` ``(n, k)`` in turn, and the
        "shared" gates the entries of ``shared_angles`` ``(m,)``. A rotation reads one number.
        A ``QubitUnitary`` reads its whole matrix, as ``matrix.ravel().view(float)``, and the
        matrix need not be unitary.
    observables : sequence of PennyLane observables
    n_wires : int

    Notes
    -----
    ``initial`` is always ``None`` for ``|0>``, kets ``(n, d)``, or one ket ``(1, d)`` for all.
    A program may be pickled, and shared between threads. One that is too wide to simulate can be
    built, and refuses to run.
    """

    def __init__(
        self,
        operations: Sequence[Any],
        roles: Sequence[Role],
        observables: Sequence[Any],
        n_wires: int,
    ) -> None:
        self._operations, self._roles = list(operations), list(roles)
        self._observables, self._n_wires = list(observables), n_wires
        for op, role in zip(operations, roles, strict=True):
            if not (is_native(op, role) or op.name == "QubitUnitary"):
                raise ValueError(f"{op.name} cannot be a {role} gate; decompose it first.")
        for op in (*operations, *observables):
            if not all(wire in range(n_wires) for wire in op.wires):
                raise ValueError(f"{op} must act on wires 0 to {n_wires - 1}.")
        self._terms = expand(observables)

    @cached_property
    def simulator(self) -> BatchSimulator:
        """The program's tables and sweeps, for one chunk at a time."""
        n_observables = len(self._observables)
        return BatchSimulator(
            self._operations, self._roles, self._terms, n_observables, self._n_wires
        )

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.simulator, self._observables)

    def run(
        self,
        row_angles: np.ndarray,
        shared_angles: np.ndarray,
        initial: np.ndarray | None = None,
    ) -> "ProgramRun":
        """Exact expectation values, and the means to differentiate them."""
        return ProgramRun(self.simulator, self._batch(row_angles, shared_angles, initial))

    def sampled_expectations(
        self,
        row_angles: np.ndarray,
        shared_angles: np.ndarray,
        initial: np.ndarray | None = None,
        *,
        shots: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Estimates ``(n, n_observables)`` from ``shots`` for each sample in each setting."""
        simulator, sampler = self.simulator, self._sampler
        batch = self._batch(row_angles, shared_angles, initial)
        estimates = np.empty((len(row_angles), simulator.n_observables))
        for rows in simulator.chunks(len(estimates), extra_kets=4 + 2 * sampler.n_settings):
            estimates[rows] = sampler.expectations(simulator.forward(batch.take(rows)), shots, rng)
        return estimates

    def sampled_pull_back(
        self,
        row_angles: np.ndarray,
        shared_angles: np.ndarray,
        initial: np.ndarray | None = None,
        *,
        cotangent: np.ndarray,
        shots: int,
        rng: np.random.Generator,
        with_rows: bool = True,
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Like :meth:`ProgramRun.pull_back`, by parameter shifts, each with its own shot noise."""
        simulator, sampler = self.simulator, self._sampler
        batch = self._batch(row_angles, shared_angles, initial)
        _check_shape("cotangent", cotangent, (len(row_angles), simulator.n_observables))
        total = Gradient(len(cotangent), simulator, with_rows)
        first_column = 0 if with_rows else simulator.gates.n_by_row
        if not simulator.gates.is_angle[first_column:].all():
            raise ValueError(
                "A gate that is given by its matrix has no shift rule, so its gradient cannot be "
                "estimated from shots. Use rotation gates, or no shots."
            )
        extra = sampler.bytes_of_draws(shots), 2 + 3 * sampler.n_settings
        for rows in simulator.chunks(len(cotangent), *extra):
            evolved = simulator.forward(batch.take(rows))
            total.add(rows, sampler.gradients(evolved, cotangent[rows], first_column, shots, rng))
        return total.d_by_row, total.d_shared

    def flops(self, n_samples: int, *, with_rows: bool = True) -> int:
        """The floating-point operations on amplitudes in :meth:`run` and one ``pull_back``."""
        simulator = self.simulator
        first_step = 0 if with_rows else simulator.first_shared_step
        backward = count_backward(
            simulator.gates, simulator.observables, simulator.size, first_step
        )
        return n_samples * (simulator.forward_flops + backward)

    def _batch(
        self, row_angles: np.ndarray, shared_angles: np.ndarray, initial: np.ndarray | None
    ) -> BatchInputs:
        # The kernels check no bounds, so a wrong shape must not reach them.
        gates, n_samples = self.simulator.gates, len(row_angles)
        _check_shape("row_angles", row_angles, (n_samples, gates.n_by_row))
        _check_shape("shared_angles", shared_angles, (gates.n_shared,))
        if initial is not None:
            n_kets = 1 if len(initial) == 1 else n_samples
            _check_shape("initial", initial, (n_kets, self.simulator.size))
        return BatchInputs(row_angles, np.asarray(shared_angles, dtype=float), initial)


class ProgramRun:
    """The ``expectations`` ``(n, n_observables)`` of a batch, ready to be differentiated."""

    def __init__(self, simulator: BatchSimulator, batch: BatchInputs) -> None:
        self._simulator, self._batch = simulator, batch
        n_samples = len(batch.row_angles)
        self._chunks = list(simulator.chunks(n_samples))
        self.expectations = np.empty((n_samples, simulator.n_observables))
        for rows in self._chunks:
            # Only the last chunk's kets are kept; pull_back computes any others again.
            self._last = simulator.forward(batch.take(rows))
            self.expectations[rows] = self._last.expectations

    def pull_back(
        self, cotangent: np.ndarray, *, with_rows: bool = True, initial: bool = False
    ) -> tuple[np.ndarray | None, np.ndarray, np.ndarray | None]:
        """The gradient of ``(cotangent * expectations).sum()``, by one adjoint sweep.

        Returns
        -------
        d_by_row : (n, k) array, or None unless ``with_rows``
        d_shared : (m,) array
        d_initial : (n, d) array ``dL/dRe + i dL/dIm``, or None unless ``initial``
        """
        simulator, batch = self._simulator, self._batch
        _check_shape("cotangent", cotangent, self.expectations.shape)
        total = Gradient(len(cotangent), simulator, with_rows)
        d_initial = np.empty((len(cotangent), simulator.size), complex) if initial else None
        first_step = 0 if with_rows or initial else simulator.first_shared_step
        for rows in self._chunks:
            kept = rows is self._chunks[-1]
            evolved = self._last if kept else simulator.forward(batch.take(rows))
            bras = np.zeros_like(evolved.kets) if initial else None
            total.add(rows, simulator.backward(evolved, cotangent[rows], first_step, bras))
            if d_initial is not None and bras is not None:
                d_initial[rows] = simulator.initial_cotangent(bras, rows.stop - rows.start)
            del evolved, bras  # before the next chunk's are made
        return total.d_by_row, total.d_shared, d_initial


def _check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
