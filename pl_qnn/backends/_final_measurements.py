"""How the measurements of a tape are asked of a device, and how its answers become estimates."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.backends._mitigation import apply_per_qubit, nearest_distribution
from pl_qnn.circuits import measurement_settings

_MAX_TABLE_WIRES = 10  # up to here a setting asks for probabilities; past it, for the shots


class FinalMeasurement:
    """The end of one circuit: readout noise, a change of basis, and what the device measures."""

    def __init__(
        self, measurements: Sequence[Any], noise: Sequence[Any], rotations: Sequence[Any] = ()
    ) -> None:
        self.measurements, self.noise, self.rotations = measurements, noise, rotations
        self.wires = tuple(dict.fromkeys(wire for each in measurements for wire in each.wires))

    def estimate(self, result: Any, corrections: np.ndarray | None = None) -> np.ndarray:
        """The probabilities. ``corrections`` undo the readout errors, with one matrix per wire."""
        if corrections is None:
            return np.asarray(result)
        return apply_per_qubit(corrections, np.asarray(result))


class SettingMeasurement(FinalMeasurement):
    """Terms of observables that are diagonal in one basis, so that one circuit measures them."""

    def __init__(self, setting: Any, noise: Sequence[Any], shots: int | None) -> None:
        self._setting = setting
        is_small = shots is None or len(setting.wires) <= _MAX_TABLE_WIRES
        self._table = setting.table() if is_small else None
        measure = qml.sample if self._table is None else qml.probs
        super().__init__([measure(wires=setting.wires)], noise, setting.gates)

    def estimate(self, result: Any, corrections: np.ndarray | None = None) -> np.ndarray:
        """This setting's share of each observable."""
        if self._table is not None:
            return super().estimate(result, corrections) @ self._table
        setting = self._setting if corrections is None else self._corrected(corrections)
        return setting.values(np.reshape(result, (-1, len(self.wires))).astype(int)).mean(axis=0)

    def bounds(self) -> np.ndarray:
        """A lowest and a highest value, ``(2, n_observables)``, between which each share lies."""
        if self._table is not None:
            return np.stack([self._table.min(axis=0), self._table.max(axis=0)])
        reach = np.zeros(self._setting.n_observables)
        for term in self._setting.terms:
            largest = prod(np.abs(factor.eigenvalues).max() for factor in term.factors)
            reach[term.observable] += abs(term.coefficient) * largest
        return np.stack([-reach, reach])

    def _corrected(self, corrections: np.ndarray) -> Any:
        """Too many outcomes to correct their probabilities, so their values are corrected."""
        transposed = dict(zip(self.wires, corrections.swapaxes(1, 2), strict=True))

        def corrected(factor: Any) -> Any:
            matrices = [transposed[wire] for wire in factor.wires]
            return factor._replace(eigenvalues=apply_per_qubit(matrices, factor.eigenvalues))

        terms = [t._replace(factors=tuple(map(corrected, t.factors))) for t in self._setting.terms]
        return self._setting._replace(terms=terms)


class ReadoutPlan:
    """The final measurements, one circuit each, behind one ``probs`` or behind several ``expval``.

    ``groups`` pairs positions among the measurements with the readout noise that they share. With
    ``whole``, expectations of Pauli words are left to the device, which needs only one circuit.
    """

    @qml.QueuingManager.stop_recording()
    def __init__(
        self,
        measurements: Sequence[Any],
        groups: Sequence[tuple[Sequence[int], Sequence[Any]]],
        shots: int | None,
        whole: bool,
    ) -> None:
        self.measurements = measurements
        self._of_observables = isinstance(measurements[0], qml.measurements.ExpectationMP)
        whole = not self._of_observables or (whole and all(_is_word(m.obs) for m in measurements))
        self.final_measurements: list[FinalMeasurement] = []
        self._positions: list[list[int]] = []
        for positions, noise in groups:
            chosen = [measurements[position] for position in positions]
            if whole:
                final_measurements = [FinalMeasurement(chosen, noise)]
            else:
                settings = measurement_settings([each.obs for each in chosen])
                final_measurements = [
                    SettingMeasurement(setting, noise, shots) for setting in settings
                ]
            self.final_measurements += final_measurements
            self._positions += [list(positions)] * len(final_measurements)

    def combine(self, estimates: Sequence[np.ndarray]) -> np.ndarray:
        """The tape's result, from one estimate per measurement."""
        if not self._of_observables:
            return estimates[0]
        total = np.zeros(len(self.measurements))
        for positions, estimate in zip(self._positions, estimates, strict=True):
            total[positions] += estimate
        return total

    def nearest_possible(self, result: np.ndarray) -> np.ndarray:
        """Mitigation can overshoot, and a loss or a later layer may not take such a value."""
        if not self._of_observables:
            return nearest_distribution(result)
        bounds = [
            each.bounds()
            for each in self.final_measurements
            if isinstance(each, SettingMeasurement)
        ]
        return result.clip(*(self.combine(side) for side in zip(*bounds, strict=True)))

    def blank(self, shots: int | None) -> np.ndarray:
        """Zeros in the shape of a result."""
        if self._of_observables:
            return np.zeros(len(self.measurements))
        return np.zeros(self.measurements[0].shape(shots, len(self.final_measurements[0].wires)))


def _is_word(observable: Any) -> bool:
    """Whether every exact device takes it: a Pauli word, or a matrix on qutrits."""
    words = observable.pauli_rep
    return observable.name == "THermitian" or (words is not None and len(words) == 1)
