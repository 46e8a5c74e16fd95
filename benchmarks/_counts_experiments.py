"""Simulated experiments on known channels, made without the package."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import unitary_group

H = 0.5**0.5
# Both in the order of Qiskit's indices.
KETS = {"Z+": [1, 0], "Z-": [0, 1], "X+": [H, H], "Y+": [H, 1j * H]}
ROTATIONS = {"Z": np.eye(2), "X": [[H, H], [H, -H]], "Y": [[H, -1j * H], [H, 1j * H]]}


class Experiment(NamedTuple):
    """A channel, the gate that it is meant to be, and its counts."""

    kraus: np.ndarray
    gate: np.ndarray
    preparations: list[tuple[str, ...]]
    bases: list[tuple[str, ...]]
    table: np.ndarray

    @property
    def arguments(self) -> tuple[list[str], list[str], np.ndarray]:
        """Those of ``Counts``."""
        return [*map("".join, self.preparations)], [*map("".join, self.bases)], self.table


def experiment(
    channel: str, n: int, seed: int, n_settings: int | None = None, shots: int = 1000
) -> Experiment:
    """``shots * 12**n`` shots, spread evenly over all settings or over a random choice of them."""
    rng = np.random.default_rng([seed, n])
    gate, other = unitary_group.rvs(2**n, size=2, random_state=rng)
    if channel == "gate":
        kraus = gate[None]
    elif channel == "rank 2":
        kraus = np.array([0.95**0.5 * gate, 0.05**0.5 * other])
    else:
        flips = [0.99**0.5 * np.eye(2), 0.1 * np.diag([1, -1])]
        damping = [np.diag([1, 0.98**0.5]), np.array([[0, 0.02**0.5], [0, 0]])]
        decay = [after @ flip for after in damping for flip in flips]
        kraus = np.array([reduce(np.kron, each) @ gate for each in product(decay, repeat=n)])
    settings = list(product(product(KETS, repeat=n), product(ROTATIONS, repeat=n)))
    chosen = [settings[i] for i in np.sort(rng.permutation(12**n)[:n_settings])]
    table = []
    for preparation, basis in chosen:
        ket = reduce(np.kron, [KETS[each] for each in preparation])
        rotation = reduce(np.kron, [ROTATIONS[each] for each in basis])
        chances = (np.abs(kraus @ ket @ np.transpose(rotation)) ** 2).sum(axis=0)
        table.append(rng.multinomial(shots * 12**n // len(chosen), chances / chances.sum()))
    return Experiment(kraus, gate, [p for p, _ in chosen], [b for _, b in chosen], np.array(table))


def choi(kraus: np.ndarray) -> np.ndarray:
    """With the input first, and trace 1."""
    columns = kraus.swapaxes(1, 2).reshape(len(kraus), -1).T
    return columns @ columns.conj().T / kraus.shape[2]


def infidelity(estimate: np.ndarray, kraus: np.ndarray) -> float:
    """Between an estimate of the Choi state and the true one."""
    columns = kraus.swapaxes(1, 2).reshape(len(kraus), -1).T / np.sqrt(kraus.shape[2])
    values = np.linalg.eigvalsh(columns.conj().T @ estimate @ columns)
    return 1 - np.sqrt(values.clip(min=0)).sum() ** 2


def peer(data: Experiment, **options: float) -> np.ndarray:
    """The Choi state by ``cvxpy_gaussian_lstsq``, made positive as Qiskit's analysis makes it.

    Its qubit 0 is given our last wire, so that the outcomes and the matrix need no reordering.
    """
    from qiskit_experiments.library.tomography import basis, fitters

    raw, metadata = fitters.cvxpy_gaussian_lstsq(
        data.table[None],
        data.table.sum(axis=1),
        np.array([[list(ROTATIONS).index(each) for each in row[::-1]] for row in data.bases]),
        np.array([[list(KETS).index(each) for each in row[::-1]] for row in data.preparations]),
        measurement_basis=basis.PauliMeasurementBasis(),
        preparation_basis=basis.PauliPreparationBasis(),
        **options,
    )
    (state,), _ = fitters.postprocess_fitter(raw, metadata, make_positive=True, trace="auto")
    return state.data / np.trace(state.data).real
