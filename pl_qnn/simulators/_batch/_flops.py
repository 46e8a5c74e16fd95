"""The floating-point operations on one sample's amplitudes, counted from the kernels' loops."""

import numpy as np

from pl_qnn.simulators._batch._lowering import Gates
from pl_qnn.simulators._batch._tables import DIAGONAL, MATRIX, ONE_WIRE, PAULI, SUPPLIED, Tables

# For each amplitude of a ONE_WIRE or PAULI step; for each use of an entry of the other kinds.
_APPLY = {ONE_WIRE: 14, PAULI: 12, MATRIX: 8, DIAGONAL: 6, SUPPLIED: 8}
_UNDO = {ONE_WIRE: 40, PAULI: 34, MATRIX: 16, DIAGONAL: 12, SUPPLIED: 24}
_MEASURE = {ONE_WIRE: 8, PAULI: 10, MATRIX: 8}
_SEED = {ONE_WIRE: 12, PAULI: 10, MATRIX: 8}
_ONLY_LOOK = 12


def count_forward(gates: Gates, observables: Tables, size: int) -> int:
    """Of the forward sweep from ``|0>``."""
    n_parallel = gates.count_parallel(0)
    product = 12 * (2**n_parallel - 1)
    applying = _by_step(gates.tables, size, _APPLY)[n_parallel:].sum()
    return int(product + applying + _by_step(observables, size, _MEASURE).sum())


def count_backward(gates: Gates, observables: Tables, size: int, first_step: int) -> int:
    """Of the adjoint sweep, back to ``first_step``."""
    n_parallel = gates.count_parallel(first_step)
    undoing = _by_step(gates.tables, size, _UNDO)[first_step + n_parallel :].sum()
    return int(_by_step(observables, size, _SEED).sum() + undoing + _ONLY_LOOK * n_parallel * size)


def _by_step(tables: Tables, size: int, costs: dict[int, int]) -> np.ndarray:
    steps = tables.steps
    entries = (steps["stop"] - steps["start"]) * steps["n_bases"]
    uses = np.where(np.isin(steps["kind"], (ONE_WIRE, PAULI)), size, entries)
    return uses * np.array([costs[kind] for kind in steps["kind"].tolist()], dtype=int)
