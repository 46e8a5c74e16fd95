"""An experiment's settings as arrays, and the probabilities of their outcomes."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.states import dagger
from pl_qnn.tomography._counts import Counts
from pl_qnn.tomography._labels import ket_of, rotation_of
from pl_qnn.tomography._validation import Entries


class Design:
    """The distinct settings that got any shots, in an order that the user's order does not change.

    ``runs`` has a row of counts for each time that a setting was measured, ``setting_of_run`` says
    which setting that was, and ``table`` has their sum for each setting.
    """

    def __init__(self, counts: Counts) -> None:
        measured = np.flatnonzero(counts.outcomes.any(axis=1))
        _, self.states, state_of_run = _distinct(counts.preparations, measured, ket_of)
        self.basis_labels, self.rotations, basis_of_run = _distinct(
            counts.bases, measured, rotation_of
        )
        n_bases = len(self.rotations)
        pairs, settings = np.unique(state_of_run * n_bases + basis_of_run, return_inverse=True)
        self.state_of, self.basis_of = np.divmod(pairs, n_bases)
        runs = counts.outcomes[measured]
        order = np.lexsort([*runs.T, settings])
        self.runs, self.setting_of_run = runs[order], settings[order]
        self.table = self.by_setting(self.runs)
        self.readout = None if counts.readout is None else reduce(np.kron, counts.readout)
        self.input_size, self.output_size = self.states.shape[1], runs.shape[1]

    def by_setting(self, runs: np.ndarray) -> np.ndarray:
        """Rows like those of ``runs``, added up for each setting."""
        table = np.zeros((len(self.state_of), runs.shape[1]))
        np.add.at(table, self.setting_of_run, runs)
        return table

    def probabilities(self, outputs: np.ndarray, settings: np.ndarray) -> np.ndarray:
        r"""Of each outcome in these settings, given the output :math:`\rho` for each of ``states``.

        .. math:: p = A \operatorname{diag}(U \rho U^\dagger)
        """
        found = np.empty((len(settings), self.output_size))
        for chunk in self._chunks(settings):
            rotations = self.rotations[self.basis_of[settings[chunk]]]
            turned = rotations @ outputs[self.state_of[settings[chunk]]]
            found[chunk] = np.einsum("sij,sij->si", turned.view(float), rotations.view(float))
        return found if self.readout is None else found @ self.readout.T

    def pull_back(self, slopes: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """The gradient by the outputs, given that by :meth:`probabilities` of sorted settings."""
        slopes = slopes if self.readout is None else slopes @ self.readout
        gradient = np.zeros((len(self.states), self.output_size, self.output_size), complex)
        for chunk in self._chunks(settings):
            rotations = self.rotations[self.basis_of[settings[chunk]]]
            terms = dagger(rotations) @ (slopes[chunk, :, None] * rotations)
            states, starts = np.unique(self.state_of[settings[chunk]], return_index=True)
            gradient[states] += np.add.reduceat(terms, starts)
        return gradient

    def _chunks(self, settings: np.ndarray) -> list[slice]:
        # Far smaller than memory asks for, so that a chunk stays in the processor's cache.
        return list(chunks(len(settings), 128 * COMPLEX_BYTES * self.output_size**2))


def _distinct(
    entries: Entries, rows: np.ndarray, array_of: Callable[[str], np.ndarray]
) -> tuple[list[str] | None, np.ndarray, np.ndarray]:
    """Among these rows: the distinct labels if any, their arrays, and which one each row has."""
    distinct, places = np.unique(np.asarray(entries)[rows], axis=0, return_inverse=True)
    if not isinstance(entries, tuple):
        return None, np.ascontiguousarray(distinct), places.ravel()
    labels = distinct.tolist()
    return labels, np.array([array_of(label) for label in labels]), places.ravel()
