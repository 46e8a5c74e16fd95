"""The probabilities of some wires, from the kets of all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pennylane.measurements import StateMP
from pennylane.wires import Wires

from pl_qnn._errors import on_rows
from pl_qnn.circuits import Circuit
from pl_qnn.simulators._executor import Outcome, Simulator
from pl_qnn.symbolic import Numbers


def probabilities_from_kets(simulator: Simulator, circuit: Circuit, numbers: Numbers) -> Outcome:
    """Only the last chunk's kets are kept. The way back computes any others again."""
    of_kets, wires = circuit.derived("of kets", _ending_in_its_ket), circuit.probability_wires
    parts = list(simulator.chunks(of_kets, len(numbers.by_row), sampled=False))

    def kets(rows: slice) -> Outcome:
        own = Numbers(numbers.by_row[rows], numbers.shared)
        return on_rows(rows, simulator.simulate, of_kets, own)

    results = np.empty((len(numbers.by_row), 2 ** len(wires)))
    for rows in parts:
        last = kets(rows)
        results[rows] = _marginal(last.results, wires, circuit.n_wires)

    def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
        total = numbers.zeros()
        for rows in parts:
            outcome = last if rows is parts[-1] else kets(rows)
            seed = _by_kets(cotangent[rows], outcome.results, wires, circuit.n_wires)
            gradient = outcome.pull_back(seed, with_inputs)
            total.shared[:] += gradient.shared
            if gradient.by_row is not None:
                total.by_row[rows] = gradient.by_row
        return total

    return Outcome(results, pull_back)


def probabilities_in_jax(simulator: Simulator, circuit: Circuit, numbers: Numbers) -> Any:
    """The same results for JAX's arrays."""
    kets = simulator.in_jax(circuit.derived("of kets", _ending_in_its_ket), numbers)
    return _marginal(kets, circuit.probability_wires, circuit.n_wires)


def _ending_in_its_ket(circuit: Circuit) -> Circuit:
    return Circuit(circuit.gates, circuit.n_wires, [StateMP(Wires(circuit.probability_wires))])


def _marginal(kets: np.ndarray, wires: Sequence[int], n_wires: int) -> np.ndarray:
    """The probabilities ``(n, 2**len(wires))``. Each amplitude comes as two real numbers."""
    chances = (kets[:, 0::2] ** 2 + kets[:, 1::2] ** 2).reshape(-1, *[2] * n_wires)
    others = [wire for wire in range(n_wires) if wire not in wires]
    read_first = chances.transpose(0, *(1 + wire for wire in (*wires, *others)))
    return read_first.reshape(len(kets), 2 ** len(wires), -1).sum(axis=2)


def _by_kets(
    cotangent: np.ndarray, kets: np.ndarray, wires: Sequence[int], n_wires: int
) -> np.ndarray:
    """The gradient by the kets, given that by their :func:`_marginal`."""
    read_first = cotangent.reshape(-1, *[2] * len(wires), *[1] * (n_wires - len(wires)))
    in_place = np.moveaxis(read_first, range(1, 1 + len(wires)), np.add(wires, 1))
    return (2 * in_place[..., None] * kets.reshape(-1, *[2] * n_wires, 2)).reshape(kets.shape)
