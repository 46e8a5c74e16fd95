"""Whether the settings of an experiment tell every channel from every other."""

from itertools import product

import numpy as np
from scipy.linalg.lapack import dpstrf

from pl_qnn.states import as_density, dagger, reflections, to_traces
from pl_qnn.tomography._design import Design

_LARGEST_GRAM_MATRIX = 2**12
_FAINT = 1e-4  # a direction that is measured this weakly, beside the strongest, is not measured


def count_determined(design: Design) -> tuple[int, int]:
    """How many of a channel's real parameters the settings fix, and how many it has.

    The parameters are the entries of the Pauli transfer matrix, but for its first row. For more
    than three qubits in bases that are no labels, the first number is only an upper bound.
    """
    d, size = design.input_size, design.output_size
    n_all = d**2 * (size**2 - 1)
    states = to_traces(as_density(design.states), reflections(2)).real
    if design.basis_labels is not None:
        return _by_pauli_words(design, states, design.basis_labels), n_all

    # For each basis, the Pauli components of its outcomes, less the identity's.
    effects = [
        to_traces(as_density(dagger(rotation).T), reflections(2)).real[:, 1:]
        for rotation in design.rotations
    ]
    if n_all > _LARGEST_GRAM_MATRIX:
        spanned = _rank(states) * _rank(np.concatenate(effects))
        return min(spanned, len(design.table) * (size - 1)), n_all
    by_state = np.zeros((len(states), size**2 - 1, size**2 - 1))
    for state, basis in zip(design.state_of, design.basis_of, strict=True):
        by_state[state] += effects[basis].T @ effects[basis]
    gram = np.tensordot(states[:, :, None] * states[:, None], by_state, (0, 0))
    gram = gram.swapaxes(1, 2).reshape(n_all, n_all)
    return int(dpstrf(gram, tol=_FAINT**2 * gram.diagonal().max())[2]), n_all


def _by_pauli_words(design: Design, states: np.ndarray, labels: list[str]) -> int:
    """A word's row is known on the span of the states after which some basis measured the word."""
    letters, total, ranks = np.array([list(label) for label in labels]), 0, {}
    for word in list(product("IXYZ", repeat=letters.shape[1]))[1:]:
        measures_it = ((letters == word) | (np.array(word) == "I")).all(axis=1)
        prepared = np.unique(design.state_of[measures_it[design.basis_of]])
        if (key := prepared.tobytes()) not in ranks:
            ranks[key] = _rank(states[prepared])
        total += ranks[key]
    return total


def _rank(rows: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(rows, rtol=_FAINT)) if len(rows) else 0
