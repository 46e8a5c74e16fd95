"""From a batch of tapes to the circuits that a device runs, and from their results back."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.backends._faults import as_failure
from pl_qnn.backends._final_measurements import FinalMeasurement, ReadoutPlan, SettingMeasurement
from pl_qnn.backends._mitigation import SCALES, extrapolate, readout_corrections
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers import Compiled, Provider
from pl_qnn.circuits import measurement_settings


class CompiledBatch:
    """One circuit per tape, final measurement and scale of the noise; then those of calibration.

    Each batch has a calibration of its own, so that it follows a chip's drift.
    """

    def __init__(
        self,
        plans: Sequence[ReadoutPlan],
        uncompiled: Sequence[UncompiledCircuit],
        provider: Provider,
        mitigation: Sequence[str],
        shots: int | None,
    ) -> None:
        self.plans, self._uncompiled, self._mitigation = plans, uncompiled, mitigation
        try:
            self._variants = provider.compile(uncompiled, SCALES if "zne" in mitigation else [1])
            self._qubits = self._measured_qubits() if "readout" in mitigation else {}
            self._checks = [d for item in self._qubits.items() for d in _calibration(*item, shots)]
            self.calibrations = list(map(provider.compile_on_qubits, self._checks))
        except Exception as error:
            raise as_failure(f"{provider.name} failed to compile a circuit", error) from error
        self.unfolded = [variants[0] for variants in self._variants]
        self.circuits = [circuit for variants in self._variants for circuit in variants]

    def finish(self, results: Sequence[Any]) -> Iterator[np.ndarray]:
        """Each tape's result, from those of ``circuits`` followed by those of ``calibrations``."""
        corrections = self._corrections(results[len(self.circuits) :])
        remaining = iter(results)

        def estimate(circuit: UncompiledCircuit, variants: list[Compiled]) -> np.ndarray:
            matrices = None
            if corrections:
                of_qubit = corrections[_kind_of_readout(circuit.measurement)]
                matrices = np.array([of_qubit[qubit] for qubit in variants[0].qubits])
            values = [circuit.measurement.estimate(next(remaining), matrices) for _ in variants]
            return extrapolate(values) if len(values) > 1 else values[0]

        estimates = map(estimate, self._uncompiled, self._variants)
        for plan in self.plans:
            result = plan.combine(list(islice(estimates, len(plan.final_measurements))))
            yield plan.nearest_possible(result) if self._mitigation else result

    def _measured_qubits(self) -> dict[FinalMeasurement | None, list[int]]:
        found: dict[FinalMeasurement | None, set[int]] = {}
        for circuit, variants in zip(self._uncompiled, self._variants, strict=True):
            found.setdefault(_kind_of_readout(circuit.measurement), set()).update(
                variants[0].qubits
            )
        return {kind: sorted(qubits) for kind, qubits in found.items()}

    def _corrections(
        self, results: Sequence[Any]
    ) -> dict[FinalMeasurement | None, dict[int, np.ndarray]]:
        means = (d.measurement.estimate(r) for d, r in zip(self._checks, results, strict=True))
        return {
            kind: dict(zip(qubits, readout_corrections(next(means), next(means)), strict=True))
            for kind, qubits in self._qubits.items()
        }


def _kind_of_readout(measurement: FinalMeasurement) -> FinalMeasurement | None:
    """A device reads a qubit alike in all circuits. A noise model can tell measurements apart."""
    return measurement if measurement.noise else None


@qml.QueuingManager.stop_recording()
def _calibration(
    like: FinalMeasurement | None, qubits: list[int], shots: int | None
) -> list[UncompiledCircuit]:
    """Two circuits, which should read 0 on all these qubits, and 1."""
    noise = []
    if like:  # its noise strikes before its change of basis
        back = [qml.adjoint(gate, lazy=False) for gate in reversed(like.rotations)]
        noise = [*back, *like.noise, *like.rotations]
    (setting,) = measurement_settings([qml.Z(qubit) for qubit in qubits])
    measurement = SettingMeasurement(setting, noise, shots)
    return [
        UncompiledCircuit([gate(qubit) for qubit in qubits], measurement, shots)
        for gate in (qml.I, qml.X)
    ]
