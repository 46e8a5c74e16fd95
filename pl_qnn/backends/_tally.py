"""Running circuits for their raw counts, as tomography needs them."""

from typing import Any

import numpy as np
from pennylane.tape import QuantumScript

from pl_qnn._checks import RandomState
from pl_qnn.backends._compiled_batch import CompiledBatch
from pl_qnn.backends._runner import Runner

# The likelihood takes readout errors as known, so they get more shots than one setting does.
_CIRCUITS_PER_CALIBRATION = 4
_MAX_CALIBRATIONS = 25


class TallyRunner(Runner):
    """Streams the frequencies of tapes that end in ``probs``, and corrects none.

    With ``mitigation="readout"`` it notes what the calibration found, in :attr:`readout`.
    """

    def __init__(self, device: Any, shots: int | None, random_state: RandomState) -> None:
        super().__init__(device, shots, random_state)
        if "zne" in self.backend._mitigation:
            raise ValueError(
                "mitigation='zne' extrapolates, and so gives no counts. Use 'readout' or None."
            )
        if self.traits.pays_per_job:
            self.provider.keep_places()
        self._places: set[tuple[int, ...]] = set()
        self._readouts: list[np.ndarray] = []

    @property
    def places_noise(self) -> bool:
        return self.noise is not None

    @property
    def readout(self) -> np.ndarray | None:
        """``P(read | prepared)`` for each measured wire, over all calibrations so far."""
        return np.mean(self._readouts, axis=0) if self._readouts else None

    def _compile(self, tapes: list[QuantumScript]) -> CompiledBatch:
        compiled = super()._compile(tapes)
        self._places |= {circuit.qubits for circuit in compiled.circuits}
        if self.traits.pays_per_job and len(self._places) > 1:
            one, other, *_ = map(list, sorted(self._places))
            raise ValueError(
                f"The compiler of {self.name} measures some settings on the qubits {one} and "
                f"others on {other}, so their counts would be of no one channel. Let f use only "
                "gates between qubits that the chip connects."
            )
        compiled.calibrations *= min(1 + len(tapes) // _CIRCUITS_PER_CALIBRATION, _MAX_CALIBRATIONS)
        return compiled

    def _finish(self, compiled: CompiledBatch, results: list[Any]) -> list[Any]:
        n_circuits, n_checks = len(compiled.circuits), len(compiled._checks)
        if n_checks:
            means = [np.mean(results[n_circuits + i :: n_checks], axis=0) for i in range(n_checks)]
            for of_qubit in compiled._corrections(means).values():
                self._readouts += [
                    np.linalg.inv([of_qubit[qubit] for qubit in qubits])
                    for qubits in self._places
                    if set(qubits) <= set(of_qubit)
                ]
        return results[:n_circuits]
