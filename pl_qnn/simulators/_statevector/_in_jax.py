"""The two sweeps as operations that XLA calls by itself, with no Python in between.

All that the kernels read goes in as operands, so the tables become constants of the compiled
function. All that they write, even their workspace, is a result. So calls share no memory.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values
from pennylane.measurements import StateMP

from pl_qnn._errors import NeedsPython
from pl_qnn.simulators._statevector._simulator import BatchSimulator
from pl_qnn.simulators._statevector._threads import count_repaid, work_shape
from pl_qnn.simulators._statevector._xla_targets import target_for
from pl_qnn.symbolic import Numbers


def run_in_jax(simulator: BatchSimulator, angles: Numbers, kets: Any, state: StateMP | None) -> Any:
    """A row of results per sample, as a circuit's readout describes it. ``kets`` may be None."""
    n_rows, lanes = len(angles.by_row), simulator.blocks.lanes
    # Only Python works through a batch in chunks, and finds out whether a matrix can be undone.
    if simulator.gates.supplied or len(list(simulator.chunks(n_rows))) > 1:
        raise NeedsPython
    if kets is not None:
        kets = jnp.broadcast_to(kets, (n_rows, kets.shape[1]))
    # XLA runs calls that do not depend on each other on several threads.
    n_blocks = simulator.blocks.needed_for(n_rows)
    n_calls = count_repaid(n_blocks, n_rows * simulator.forward_flops)
    step = lanes * -(-n_blocks // n_calls)
    parts = []
    for start in range(0, n_rows, step):
        rows = slice(start, start + step)
        own = Numbers(angles.by_row[rows], angles.shared)
        parts.append(_run(simulator, own, None if kets is None else kets[rows], state))
    return jnp.concatenate(parts)


def _run(simulator: BatchSimulator, angles: Numbers, kets: Any, state: StateMP | None) -> Any:
    sweeps = _Sweeps(simulator, len(angles.by_row))
    sweep = jax.custom_vjp(lambda *arguments: sweeps.forward(*arguments)[0])
    sweep.defvjp(sweeps.forward_for_gradients, sweeps.backward, symbolic_zeros=True)
    expectations, final = sweep(*angles, sweeps.pack(kets))
    if state is None:
        return expectations
    parts = sweeps.unpack(final)
    if not state.wires:  # otherwise any global phase will do
        gates = simulator.gates
        by_row, shared = np.split(gates.phases, [gates.n_by_row])
        phases = gates.fixed_phase + angles.by_row @ by_row + angles.shared @ shared
        turned = jax.lax.complex(parts[..., 0], parts[..., 1]) * jnp.exp(1j * phases)[:, None]
        parts = jnp.stack([turned.real, turned.imag], axis=-1)
    return jnp.hstack([expectations, parts.reshape(len(parts), -1)])


class _Sweeps:
    """The operands and results of both kernels, in the order that ``kernels/xla.py`` expects."""

    def __init__(self, simulator: BatchSimulator, n_rows: int) -> None:
        self._simulator, self._n_rows = simulator, n_rows
        self._n_blocks = simulator.blocks.needed_for(n_rows)
        self._wanted = (True, True, True)  # the gradients: by row, shared, and by the first kets

    def pack(self, kets: Any) -> Any:
        """First kets in the kernels' layout. There are no blocks if all start in ``|0>``."""
        simulator, lanes = self._simulator, self._simulator.blocks.lanes
        if kets is None:
            return jnp.empty((0, 0, 2, lanes), simulator.blocks.real)
        whole = jnp.zeros((self._n_blocks * lanes, simulator.size), complex)
        whole = whole.at[: self._n_rows, simulator.initial_positions].set(kets, unique_indices=True)
        parts = jnp.stack([whole.real, whole.imag], axis=-1).astype(simulator.blocks.real)
        return parts.reshape(self._n_blocks, lanes, -1, 2).transpose(0, 2, 3, 1)

    def unpack(self, blocks: Any) -> Any:
        """Final kets ``(n_rows, size, 2)``, as real and imaginary parts."""
        parts = blocks.transpose(0, 3, 1, 2).reshape(-1, self._simulator.size, 2).astype(float)
        return parts[: self._n_rows]

    def forward(self, row_angles: Any, shared: Any, initial: Any) -> Any:
        """The expectations and the final kets, and then what the way back needs."""
        simulator, gates = self._simulator, self._simulator.gates
        turns = jax.lax.complex(jnp.cos(shared / 2), jnp.sin(shared / 2))
        common_turns = jnp.concatenate([turns, gates.fixed_turns])
        row_turns, kets, expectations = self._call(
            "forward",
            settings=[0 if len(initial) else simulator.n_parallel[0]],
            operands=[row_angles, gates.is_angle, common_turns, initial],
            results=[
                self._blocks(self._n_blocks, gates.n_by_row),
                self._blocks(self._n_blocks, simulator.size),
                jax.ShapeDtypeStruct((self._n_rows, simulator.n_observables), float),
            ],
            n_working_kets=1,
        )
        return (expectations, kets), (row_turns, common_turns, initial, kets)

    def forward_for_gradients(self, by_row: Any, shared: Any, initial: Any) -> Any:
        """:meth:`forward`, for arguments that say whether their gradient is wanted."""
        self._wanted = by_row.perturbed, shared.perturbed, initial.perturbed
        return self.forward(*custom_vjp_primal_tree_values((by_row, shared, initial)))

    def backward(self, kept: Any, cotangents: Any) -> Any:
        """The gradients by the arguments of :meth:`forward`."""
        simulator, (d_expectations, d_kets) = self._simulator, cotangents
        (_, _, initial, kets), (with_rows, _, with_initial) = kept, self._wanted
        if isinstance(d_expectations, SymbolicZero):
            d_expectations = jnp.zeros(d_expectations.shape)
        if isinstance(d_kets, SymbolicZero):
            d_kets = jnp.zeros_like(kets) if with_initial else self.pack(None)
        first_step = 0 if with_rows or with_initial else simulator.first_shared_step
        gradients, bras = self._call(
            "backward",
            settings=[
                first_step,
                0 if len(d_kets) else simulator.n_parallel[first_step],
                0 if len(d_kets) or len(initial) else simulator.n_parallel[0],
                not simulator.gates.unitary,
            ],
            operands=[*kept, d_expectations, d_kets / 2],
            results=[jax.ShapeDtypeStruct((self._n_rows, simulator.n_angles), float), d_kets],
            n_working_kets=3,
        )
        d_by_row, d_shared = jnp.split(gradients, [simulator.gates.n_by_row], axis=1)
        return d_by_row, d_shared.sum(axis=0), 2 * bras if with_initial else None

    def _blocks(self, *shape: int) -> Any:
        blocks = self._simulator.blocks
        return jax.ShapeDtypeStruct((*shape, 2, blocks.lanes), blocks.real)

    def _call(
        self,
        sweep: str,
        settings: list[int],
        operands: list[Any],
        results: list[Any],
        n_working_kets: int,
    ) -> Any:
        simulator = self._simulator
        workspace = [
            jax.ShapeDtypeStruct((2,), np.int64),
            self._blocks(*work_shape(n_working_kets, simulator.size)),
            self._blocks(simulator.row_size),
        ]
        tables = map(_as_bytes, (*simulator.gates.tables, *simulator.observables))
        target = target_for(simulator.blocks, sweep, simulator.matrices)
        call = jax.ffi.ffi_call(target, [*workspace, *results])
        return call(*tables, np.array(settings, np.int64), *operands)[len(workspace) :]


def _as_bytes(table: np.ndarray) -> np.ndarray:
    """A row of bytes for each of a table's rows, since XLA has no records."""
    return np.frombuffer(table.tobytes(), np.uint8).reshape(len(table), table.itemsize)
