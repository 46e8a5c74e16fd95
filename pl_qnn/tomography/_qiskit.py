"""The counts of a ``ProcessTomography`` of qiskit-experiments."""

from collections import Counter
from functools import cache, reduce
from typing import Any

import numpy as np

from pl_qnn._checks import warn
from pl_qnn.states import as_density, dagger
from pl_qnn.tomography._labels import KETS, ROTATIONS


def from_qiskit(data: Any) -> tuple[list[Any], list[Any], list[Counter[str]], np.ndarray | None]:
    """The arguments of ``Counts``."""
    if not hasattr(data, "block_for_results"):
        raise TypeError(
            "experiment_data must be what ProcessTomography(...).run(backend) returns; got "
            f"{type(data).__name__}."
        )
    data.block_for_results()
    experiment, metadata, results = data.experiment, data.metadata, data.data()
    calibration = []
    if data.experiment_type == "MitigatedProcessTomography":  # a batch of two experiments
        calibration, results = _component(results, 0), _component(results, 1)
        experiment = experiment and experiment.component_experiment(1)
        metadata = metadata["component_metadata"][1]
    if not results or not all({"p_idx", "m_idx"} <= set(r.get("metadata", ())) for r in results):
        found = f"those of a {data.experiment_type}" if results else "none; see its errors()"
        raise ValueError(
            f"experiment_data must hold the results of a ProcessTomography; it holds {found}. Of "
            "a batch of experiments, pass one of its child_data()."
        )

    indices = {key: [each["metadata"][key] for each in results] for key in ("p_idx", "m_idx")}
    prepared = metadata.get("p_qubits") or range(len(indices["p_idx"][0]))
    measured = metadata.get("m_qubits") or range(len(indices["m_idx"][0]))
    bases = _Bases(experiment, indices["p_idx"])
    readout = bases.readout(measured)
    if calibration:
        places = [list(metadata["physical_qubits"]).index(qubit) for qubit in measured]
        readout = np.array([_assignment(calibration, place) for place in places])
    return (
        [_joined(list(map(bases.state, row, prepared)), _STATES) for row in indices["p_idx"]],
        [_joined(list(map(bases.rotation, row, measured)), ROTATIONS) for row in indices["m_idx"]],
        [_marginal(each["counts"], each["metadata"]["clbits"]) for each in results],
        readout,
    )


_STATES = {label: as_density(ket[None])[0] for label, ket in KETS.items()}


class _Bases:
    """What an experiment's indices stand for on each qubit: a label if one fits, or a matrix."""

    def __init__(self, experiment: Any, preparations: list[list[int]]) -> None:
        from qiskit_experiments.library.tomography import basis

        if experiment is not None:
            self._prepared = experiment._prep_circ_basis
            self._measured = experiment._meas_circ_basis
        else:
            has_six = np.max(preparations) > 3
            self._prepared = (
                basis.Pauli6PreparationBasis if has_six else basis.PauliPreparationBasis
            )()
            self._measured = basis.PauliMeasurementBasis()
            warn(
                "experiment_data does not hold its experiment, so its bases are taken to be "
                f"{type(self._prepared).__name__} and PauliMeasurementBasis."
            )
        self.state, self.rotation = cache(self._state), cache(self._rotation)

    def _state(self, index: int, qubit: int) -> str | np.ndarray:
        state = np.asarray(self._prepared.matrix([index], [qubit]))
        return next((label for label, own in _STATES.items() if np.allclose(own, state)), state)

    def _rotation(self, index: int, qubit: int) -> str | np.ndarray:
        unitary = self._unitary(index, qubit)
        for axis, own in ROTATIONS.items():
            if np.allclose(np.abs(unitary @ dagger(own)), np.eye(2)):
                return axis
        return unitary

    def _unitary(self, index: int, qubit: int) -> np.ndarray:
        from qiskit.quantum_info import Operator

        circuit = self._measured.circuit([index], [qubit])
        return Operator(circuit.remove_final_measurements(inplace=False)).data

    def readout(self, qubits: Any) -> np.ndarray | None:
        """The errors that the measurement basis knows of, if any."""
        matrices = []
        for qubit in qubits:
            unitary = self._unitary(0, qubit)
            effects = np.array([self._measured.matrix([0], bit, [qubit]) for bit in (0, 1)])
            matrices.append(np.einsum("rii->ri", unitary @ effects @ dagger(unitary)).real)
        return None if np.allclose(matrices, np.eye(2)) else np.array(matrices)


def _joined(parts: list[Any], matrices: dict[str, np.ndarray]) -> str | np.ndarray:
    if all(isinstance(part, str) for part in parts):
        return "".join(parts)
    return reduce(np.kron, [matrices[part] if isinstance(part, str) else part for part in parts])


def _marginal(counts: dict[str, int], clbits: list[int]) -> Counter[str]:
    """These bits of each outcome. Qiskit prints bit 0 last."""
    found = Counter[str]()
    for key, count in counts.items():
        number = int(key, 16) if key.startswith("0x") else int(key.replace(" ", ""), 2)
        found["".join(str(number >> bit & 1) for bit in clbits)] += count
    return found


def _component(results: list[dict[str, Any]], index: int) -> list[dict[str, Any]]:
    own = (each for each in results if each["metadata"]["composite_index"] == [index])
    return [each | {"metadata": each["metadata"]["composite_metadata"][0]} for each in own]


def _assignment(calibration: list[dict[str, Any]], place: int) -> np.ndarray:
    """One qubit's ``P(read | prepared)``, from the circuits of a ``LocalReadoutError``."""
    table = np.zeros((2, 2))
    for each in calibration:
        prepared = int(each["metadata"]["state_label"][::-1][place])
        for bit, count in _marginal(each["counts"], [place]).items():
            table[int(bit), prepared] += count
    return table / table.sum(axis=0)
