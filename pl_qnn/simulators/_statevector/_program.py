"""A circuit that is prepared once, then run and differentiated on whole batches."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pennylane.operation import Operator

from pl_qnn.circuits import Role, expand
from pl_qnn.simulators._statevector._gate_tables import is_native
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
    ket_places : array of int, optional
        If initial kets lie on some wires only, the basis states that their amplitudes belong to.
    single : bool, default False
        Whether the kets have single precision. All arguments and results are doubles in any case.

    Notes
    -----
    ``initial`` is always ``None`` for ``|0>``, kets ``(n, d)``, or one ket ``(1, d)`` for all.
    A program may be pickled, and shared between threads. One that is too wide to simulate can be
    built, and refuses to run.
    """

    def __init__(
        self,
        operations: Sequence[Operator],
        roles: Sequence[Role],
        observables: Sequence[Operator],
        n_wires: int,
        ket_places: np.ndarray | None = None,
        single: bool = False,
    ) -> None:
        self._ket_places, self._single = ket_places, single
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
            self._operations,
            self._roles,
            self._terms,
            n_observables,
            self._n_wires,
            self._ket_places,
            self._single,
        )

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.simulator, self._observables)

    def run(
        self,
        row_angles: np.ndarray,
        shared_angles: np.ndarray,
        initial: np.ndarray | None = None,
        *,
        with_state: bool = False,
    ) -> "ProgramRun":
        """Exact expectation values, the final states if asked for, and the way back from both."""
        batch = self._batch(row_angles, shared_angles, initial)
        return ProgramRun(self.simulator, batch, with_state)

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

    def _batch(
        self, row_angles: np.ndarray, shared_angles: np.ndarray, initial: np.ndarray | None
    ) -> BatchInputs:
        # The kernels check no bounds, so a wrong shape must not reach them.
        gates, n_samples = self.simulator.gates, len(row_angles)
        _check_shape("row_angles", row_angles, (n_samples, gates.n_by_row))
        _check_shape("shared_angles", shared_angles, (gates.n_shared,))
        if initial is not None:
            n_kets = 1 if len(initial) == 1 else n_samples
            _check_shape("initial", initial, (n_kets, self.simulator.ket_size))
        return BatchInputs(row_angles, np.asarray(shared_angles, dtype=float), initial)


class ProgramRun:
    """The ``expectations`` ``(n, n_observables)`` of a batch, and perhaps its final ``states``."""

    def __init__(self, simulator: BatchSimulator, batch: BatchInputs, with_state: bool) -> None:
        self._simulator, self._batch = simulator, batch
        n_samples = len(batch.row_angles)
        self._chunks = list(simulator.chunks(n_samples))
        self.expectations = np.empty((n_samples, simulator.n_observables))
        self.states = np.empty((n_samples, simulator.size), complex) if with_state else None
        for rows in self._chunks:
            # Only the last chunk's kets are kept; pull_back computes any others again.
            self._last = last = simulator.forward(batch.take(rows))
            self.expectations[rows] = last.expectations
            if self.states is not None:
                kets = simulator.blocks.unpack(last.kets, len(last.expectations))
                self.states[rows] = kets * simulator.phase_factors(last.inputs)

    def pull_back(
        self,
        cotangent: np.ndarray,
        d_states: np.ndarray | None = None,
        *,
        with_rows: bool = True,
        initial: bool = False,
    ) -> tuple[np.ndarray | None, np.ndarray, np.ndarray | None]:
        """The gradients, given those by the expectations and the states, from one adjoint sweep.

        A gradient by complex numbers is ``dL/dRe + i dL/dIm``.

        Returns
        -------
        d_by_row : (n, k) array, or None unless ``with_rows``
        d_shared : (m,) array
        d_initial : complex array with a row per sample, or None unless ``initial``
        """
        simulator, batch = self._simulator, self._batch
        _check_shape("cotangent", cotangent, self.expectations.shape)
        total = Gradient(len(cotangent), simulator, with_rows)
        d_initial = np.empty((len(cotangent), simulator.ket_size), complex) if initial else None
        first_step = 0 if with_rows or initial else simulator.first_shared_step
        for rows in self._chunks:
            kept = rows is self._chunks[-1]
            evolved = self._last if kept else simulator.forward(batch.take(rows))
            bras = np.zeros_like(evolved.kets) if initial else None
            if d_states is not None:
                bras = simulator.blocks.pack(
                    d_states[rows] * simulator.phase_factors(evolved.inputs).conj() / 2
                )
            gradients = simulator.backward(evolved, cotangent[rows], first_step, bras)
            if d_states is not None and self.states is not None:  # the kernels leave out the phase
                d_phase = (d_states[rows] * self.states[rows].conj()).imag.sum(
                    axis=1, keepdims=True
                )
                gradients += d_phase * simulator.gates.phases
            total.add(rows, gradients)
            if d_initial is not None and bras is not None:
                d_initial[rows] = simulator.initial_cotangent(bras, rows.stop - rows.start)
            del evolved, bras  # before the next chunk's are made
        return total.d_by_row, total.d_shared, d_initial


def _check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
