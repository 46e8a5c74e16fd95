"""The floating-point operations on one sample's amplitudes, counted from the kernels' loops."""

import numpy as np

from pl_qnn.simulators._statevector._gate_tables import GateTables
from pl_qnn.simulators._statevector._program import Program
from pl_qnn.simulators._statevector._tables import (
    DIAGONAL,
    MATRIX,
    ONE_WIRE,
    PAIR,
    PAULI,
    SUPPLIED,
    Z_WORDS,
    Tables,
)

# For each use of an entry of a matrix; for each amplitude in the other kinds of step.
_APPLY = {ONE_WIRE: 14, PAULI: 12, Z_WORDS: 12, PAIR: 8, MATRIX: 8, DIAGONAL: 6, SUPPLIED: 8}
_UNDO = {ONE_WIRE: 40, PAULI: 34, Z_WORDS: 23, PAIR: 24, MATRIX: 16, DIAGONAL: 12, SUPPLIED: 24}
_MEASURE = {ONE_WIRE: 8, PAULI: 10, Z_WORDS: 5, MATRIX: 8}
_SEED = {ONE_WIRE: 12, PAULI: 10, Z_WORDS: 5, MATRIX: 8}
_ONLY_LOOK = 12
# For each pair of amplitudes of a product state, as it grows and as it shrinks.
_GROW, _SHRINK = 12, 52


def count_flops(program: Program, n_samples: int, *, with_rows: bool = True) -> int:
    """Those of a program's run and one pull-back."""
    simulator = program.simulator
    tables = simulator.gates, simulator.observables, simulator.size
    first_step = 0 if with_rows else simulator.first_shared_step
    return n_samples * (count_forward(*tables) + count_backward(*tables, first_step))


def count_forward(gates: GateTables, observables: Tables, size: int) -> int:
    """Of the forward sweep from ``|0>``."""
    n_product = gates.count_parallel(0)
    applying = _by_step(gates.tables, size, _APPLY)[n_product:].sum()
    return int(_GROW * (2**n_product - 1) + applying + _by_step(observables, size, _MEASURE).sum())


def count_backward(gates: GateTables, observables: Tables, size: int, first_step: int) -> int:
    """Of the adjoint sweep, back to ``first_step``."""
    undoing, n_product = _by_step(gates.tables, size, _UNDO), gates.count_parallel(0)
    undoing[first_step : first_step + gates.count_parallel(first_step)] = _ONLY_LOOK * size
    undoing[:n_product] = _SHRINK * 2 ** np.arange(n_product)
    return int(_by_step(observables, size, _SEED).sum() + undoing[first_step:].sum())


def _by_step(tables: Tables, size: int, costs: dict[int, int]) -> np.ndarray:
    steps = tables.steps
    entries = (steps["stop"] - steps["start"]) * steps["n_visits"]
    uses = np.where(np.isin(steps["kind"], (MATRIX, DIAGONAL, SUPPLIED)), entries, size)
    return uses * np.array([costs[kind] for kind in steps["kind"].tolist()], dtype=int)
