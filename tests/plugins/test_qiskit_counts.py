"""Counts from qiskit-experiments and from IBM's Sampler, and channels to and from Qiskit."""

from unittest import mock

import numpy as np
import pennylane as qml
import pytest
from support.manual import run_examples

import pl_qnn as qnn

library = pytest.importorskip("qiskit_experiments.library")
pytestmark = [pytest.mark.plugins, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

from qiskit import QuantumCircuit  # noqa: E402
from qiskit.quantum_info import Operator, process_fidelity  # noqa: E402
from qiskit_aer import AerSimulator  # noqa: E402
from qiskit_aer.noise import NoiseModel, ReadoutError  # noqa: E402
from qiskit_experiments.library.tomography import basis  # noqa: E402
from qiskit_ibm_runtime import SamplerV2  # noqa: E402
from qiskit_ibm_runtime.fake_provider import FakeManilaV2  # noqa: E402


def gates(wires=(0, 1)):
    qml.RX(0.7, wires[0])
    qml.CNOT(wires)


CIRCUIT = QuantumCircuit(2)
CIRCUIT.rx(0.7, 0)
CIRCUIT.cx(0, 1)
GATE = qml.matrix(gates, wire_order=[0, 1])()


def run(experiment, noise_model=None):
    backend = AerSimulator(seed_simulator=0, noise_model=noise_model)
    return qnn.Counts.from_qiskit(experiment.run(backend, analysis=None, shots=2000))


def fidelity(counts, target):
    return qnn.ChannelLearner(random_state=0).fit(counts).model_.process_fidelity(target)


def test_qiskits_qubit_i_is_wire_i():
    counts = run(library.ProcessTomography(CIRCUIT))
    assert (len(counts), counts.readout) == (144, None)
    assert fidelity(counts, GATE) > 0.99
    assert qnn.DissipativeNetwork.from_kraus(CIRCUIT).process_fidelity(GATE) == pytest.approx(1)


def turn(*angles):
    circuit = QuantumCircuit(1)
    circuit.u(*angles, 0)
    return circuit


TURNS = [turn(0.1, 0, 0), turn(2, 0, 0), turn(2, 2, 2), turn(2, 4, 4)]


@pytest.mark.parametrize(
    "bases",
    [
        {"preparation_basis": basis.Pauli6PreparationBasis()},
        {"preparation_basis": basis.LocalPreparationBasis("own", TURNS)},
        {"measurement_basis": basis.LocalMeasurementBasis("own", TURNS)},
    ],
)
def test_the_experiments_own_bases(bases):
    counts = run(library.ProcessTomography(turn(0.3, 0.8, 1.9), **bases))
    assert fidelity(counts, qml.U3(0.3, 0.8, 1.9, 0)) > 0.99


def test_some_of_the_qubits():
    experiment = library.ProcessTomography(
        CIRCUIT, preparation_indices=[0], measurement_indices=[1]
    )
    kraus = GATE[:, ::2].reshape(2, 2, 2)  # wire 1 starts in |0>, and wire 0 is discarded
    assert fidelity(run(experiment), kraus) > 0.99


def test_a_mitigated_experiment_brings_its_readout():
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[0.95, 0.05], [0.15, 0.85]]), [1])
    counts = run(library.MitigatedProcessTomography(CIRCUIT), model)
    np.testing.assert_allclose(counts.readout, [np.eye(2), [[0.95, 0.15], [0.05, 0.85]]], atol=0.03)
    assert fidelity(counts, GATE) > 0.97


def test_another_experiment_is_refused():
    with pytest.raises(ValueError, match="those of a StateTomography"):
        run(library.StateTomography(CIRCUIT))
    with pytest.raises(TypeError, match=r"run\(backend\) returns"):
        qnn.Counts.from_qiskit(library.ProcessTomography(CIRCUIT))


def test_the_manuals_way_to_qiskit_and_back():
    names = run_examples("counts.rst", qnn=qnn)
    net, channel = names["net"], names["channel"]
    assert names["fidelity"] > 0.99
    assert process_fidelity(channel, Operator(names["circuit"])) == pytest.approx(names["fidelity"])
    assert np.trace(channel.data) == pytest.approx(4)
    np.testing.assert_allclose(names["again"].choi(), net.choi(), atol=1e-9)


def test_a_chip_is_measured_in_one_job_with_its_readout():
    options = {"backend": FakeManilaV2(), "simulator": {"seed_simulator": 1}}
    device = qnn.Backend(qml.device("qiskit.remote", wires=2, **options), mitigation="readout")
    with mock.patch.object(SamplerV2, "run", autospec=True, side_effect=SamplerV2.run) as spy:
        counts = qnn.Counts.measure(gates, 2, device=device, shots=500)
    assert spy.call_count == 1
    uncorrected = qnn.Counts(counts.preparations, counts.bases, counts.outcomes)
    assert fidelity(counts, GATE) > 0.96 > fidelity(uncorrected, GATE)


def test_a_circuit_that_needs_swaps_stays_on_its_qubits():
    def ring(wires):
        for wire in wires:
            qml.CNOT([wire, (wire + 1) % 3])

    options = {"backend": FakeManilaV2(), "simulator": {"seed_simulator": 1}}
    device = qml.device("qiskit.remote", wires=3, **options)
    counts = qnn.Counts.measure(ring, 3, device=device, shots=100, n_settings=40, random_state=0)
    ideal = qnn.Counts.measure(ring, 3, shots=100, n_settings=40, random_state=0)
    assert counts.outcomes[ideal.outcomes == 0].sum() < 0.15 * counts.outcomes.sum()
