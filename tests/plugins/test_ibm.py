"""IBM's own Sampler and job classes, over local simulators and a scripted client."""

import warnings
from unittest import mock

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2, qasm3
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import RuntimeJobV2, SamplerV2, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, IBMRuntimeError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService
from scipy.linalg import expm
from sklearn.datasets import load_iris
from support.networks import assert_same_arrays, gate_task, pairs

import pl_qnn as qnn
from pl_qnn.backends.providers._ibm import _folded

pytestmark = [pytest.mark.plugins, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

NET = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
KETS = qnn.random_states(6, 1, random_state=0)
SWAP = qml.SWAP.compute_matrix()
WEAK = expm(1e-3j * qml.matrix(qml.X(0) @ qml.X(1) + qml.Y(0) @ qml.Y(1) + qml.Z(0) @ qml.Z(1)))
OUTAGE = RequestsApiError("too many 502 error responses")
SEED = {"simulator": {"seed_simulator": 1}}


def remote(wires=2, backend=None, **options):
    return qml.device(
        "qiskit.remote", wires=wires, backend=backend or AerSimulator(), **SEED, **options
    )


@pytest.fixture
def sent():
    """The circuits of each Sampler job."""
    jobs, run = [], SamplerV2.run

    def spy(sampler, pubs):
        jobs.append([circuit for circuit, _, _ in pubs])
        return run(sampler, pubs)

    with mock.patch.object(SamplerV2, "run", spy):
        yield jobs


class Cloud:
    """Submission ``k`` follows ``scripts[k]``, and those after the last script go well.

    A script is an error that the submission raises, or the answers to the job's polls.
    """

    def __init__(self, monkeypatch, *scripts):
        self.scripts, self.sizes, self.cancelled = list(scripts), [], []
        self.run_locally = QiskitRuntimeLocalService._run
        monkeypatch.setattr(QiskitRuntimeLocalService, "_run", self.submit_from())

    def submit_from(self):
        def submit(service, **request):
            self.sizes.append(len(request["inputs"]["pubs"]))
            script = self.scripts.pop(0) if self.scripts else ["Completed"]
            if isinstance(script, Exception):
                try:
                    raise script
                except RequestsApiError as error:
                    raise IBMRuntimeError(f"Failed to run program: {error}") from None
            client = mock.Mock(job_cancel=self.cancelled.append)
            client.job_get.side_effect = map(self.answer, script)
            client.job_results.return_value = "raw"
            decoder = mock.Mock(decode=lambda raw: self.run_locally(service, **request).result())
            name = f"job-{len(self.sizes)}"
            return RuntimeJobV2(None, client, name, "sampler", None, result_decoder=decoder)

        return submit

    @staticmethod
    def answer(step):
        if isinstance(step, str):
            step = {"status": step}
        return {"state": step} if isinstance(step, dict) else step


def failed(reason, code=None, status="Failed"):
    return {"status": status, "reason": reason, "reason_code": code}


def predict(**options):
    backend = qnn.Backend(remote(), retry_wait=0, **options)
    return NET.probabilities(KETS, device=backend, shots=2000)


def test_a_step_is_two_jobs_and_the_tracker_counts_its_circuits(sent):
    net = qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=0)
    X, Y = pairs(net, 10)
    device = remote(4)
    with qml.Tracker(device) as tracker:
        _, gradients = qnn.value_and_grad(net, X, Y, device=device, shots=100)
    assert list(map(len, sent)) == [10, 480]
    cost = qnn.resources(net, 10, device=device, shots=100)
    counted = [tracker.totals[name] for name in ("batches", "executions", "shots")]
    assert counted == [cost.jobs, cost.circuits, cost.shots] == [2, 490, 49_000]
    assert_same_arrays(gradients, qnn.value_and_grad(net, X, Y)[1], atol=0.05)


def test_a_job_stays_within_ten_million_shots():
    cost = qnn.resources(NET, 25, device=remote(), shots=1_000_000, optimizer=qnn.SPSA())
    assert cost.jobs == 3 * 3


def test_the_devices_session_and_options_are_used():
    chip = FakeManilaV2()
    session = Session(backend=chip)
    device = remote(2, chip, session=session, initial_layout=[4, 3], max_execution_time=77)
    with mock.patch.object(session, "_run", wraps=session._run) as run:
        NET.probabilities(KETS, device=device, shots=10)
    request = run.call_args.kwargs
    circuit = request["inputs"]["pubs"][0].circuit
    assert request["options"]["max_execution_time"] == 77
    assert {circuit.find_bit(q).index for step in circuit.data for q in step.qubits} == {3, 4}


@pytest.mark.parametrize("wires", [[2, 0, 1], ["a", "b", "c"], [5, -1, 9]])
def test_wire_labels_change_nothing(wires):
    net = qnn.DissipativeNetwork([1, 2], unitaries=[[SWAP, np.eye(4)]])
    np.testing.assert_allclose(net.probabilities([0, 1]), [0, 0, 1, 0])
    device = remote(wires)
    with qml.Tracker(device) as tracker:
        for found in (
            net.probabilities([0, 1], device=device, shots=20),
            net.qnode(device, shots=20)(np.array([0, 1])),
        ):
            np.testing.assert_allclose(np.ravel(found), [0, 0, 1, 0])
    assert tracker.totals["executions"] == 2


def test_a_deep_network_needs_only_its_widest_pair_of_layers(sent):
    net = qnn.DissipativeNetwork([1, 2, 1, 2, 1], random_state=0)
    found = net.probabilities(KETS[:2], device=remote(3), shots=2000)
    np.testing.assert_allclose(found, net.probabilities(KETS[:2]), atol=0.05)
    assert sent[0][0].count_ops()["reset"] == 4
    with pytest.raises(ValueError, match="need 7 wires"):  # the plugin knows no reset
        net.qnode(remote(3), shots=10)


def test_a_chip_without_a_reset_gets_fresh_wires():
    chip = GenericBackendV2(4, seed=0)
    del chip.target._gate_map["reset"]
    with mock.patch.object(type(chip), "operation_names", ["cx", "rz", "sx", "x", "measure"]):
        net = qnn.DissipativeNetwork([1, 1, 1, 1], perceptron="shallow")
        assert qnn.resources(net, 1, device=remote(4, chip), shots=10).wires == 4


def test_failed_polls_count_only_in_a_row(monkeypatch):
    cloud = Cloud(monkeypatch, [*["Queued", OUTAGE, OUTAGE] * 3, "Running", "Completed"])
    np.testing.assert_allclose(predict(retries=2), NET.probabilities(KETS), atol=0.05)
    assert cloud.sizes == [6]


def test_a_job_that_cannot_be_polled_is_named_and_left_alone(monkeypatch):
    cloud = Cloud(monkeypatch, ["Queued", OUTAGE, OUTAGE, OUTAGE, "Completed"], ["Queued"])
    with pytest.raises(qnn.DeviceFailure, match=r"job-1.*after 2 retries.*502"):
        predict(retries=2, max_circuits=3)
    assert (cloud.sizes, cloud.cancelled) == ([3, 3], ["job-2"])


def test_only_the_job_that_failed_is_sent_again(monkeypatch):
    cloud = Cloud(monkeypatch, ["Completed"], [failed("Temporary Internal Error", 9707)])
    np.testing.assert_allclose(predict(max_circuits=4), NET.probabilities(KETS), atol=0.05)
    assert cloud.sizes == [4, 2, 2]


def test_a_busy_server_is_asked_again(monkeypatch):
    cloud = Cloud(monkeypatch, RequestsApiError("slow down", 429), OUTAGE)
    np.testing.assert_allclose(predict(), NET.probabilities(KETS), atol=0.05)
    assert cloud.sizes == [6, 6, 6]


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (["Queued", "Cancelled"], "job-1 was cancelled"),
        ([failed("Session timed out", status="Cancelled")], "cancelled: Session timed out"),
        ([failed("RAN TOO LONG", 1305, "Cancelled")], "RAN TOO LONG"),
        ([failed("Circuits do not match the target", 1517)], "do not match the target"),
        ([failed("Internal error while compiling")], "while compiling"),
        (["Failed"], "job-1 ended in an error"),
        (RequestsApiError("the timeout is too long", 400), "timeout is too long"),
        (RequestsApiError("no time left in this plan", 403), "no time left"),
        (IBMNotAuthorizedError("expired"), "expired"),
        (RequestsApiError("Read timed out."), "may be queued all the same"),
    ],
)
def test_what_is_not_known_to_pass_is_not_sent_again(monkeypatch, script, reason):
    cloud = Cloud(monkeypatch, script)
    with pytest.raises(qnn.DeviceFailure, match=reason):
        predict()
    assert cloud.sizes == [6]


def test_ctrl_c_cancels_what_is_queued_and_sends_no_more(monkeypatch):
    cloud = Cloud(monkeypatch, ["Completed"], ["Queued", KeyboardInterrupt()], [], [])
    with pytest.raises(KeyboardInterrupt):
        predict(max_circuits=1)
    assert (len(cloud.sizes), cloud.cancelled) == (4, ["job-2", "job-3", "job-4"])


def test_a_compiler_error_sends_nothing(sent):
    device = remote(2, FakeManilaV2(), routing_method="sabr")
    with pytest.raises(qnn.DeviceFailure, match=r"failed to compile.*sabr"):
        qnn.train(NET, KETS, KETS, device=device, shots=10)
    assert not sent


def test_two_qubit_gates_are_those_that_are_sent(sent):
    net = qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=0)
    X, Y = pairs(net, 1)
    device = remote(4, FakeManilaV2())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        net.fidelity(X, Y, device=device, shots=10)
    routed, unrouted = (
        qnn.resources(net, 1, device=each, shots=10, like=(X, Y)).two_qubit_gates
        for each in (device, None)
    )
    assert routed == sent[0][0].count_ops()["cx"] > unrouted


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_circuit_that_will_drown_in_noise_is_warned_of_before_it_is_sent(sent):
    X, y = load_iris(return_X_y=True)
    dense, shallow = (
        qnn.DissipativeClassifier(perceptron=kind, max_iter=1, random_state=0).fit(X, y)
        for kind in ("dense", "shallow")
    )
    options = {"device": remote(7, FakeGuadalupeV2()), "shots": 10}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "random_state")
        with pytest.raises(UserWarning, match=r"two-qubit gates.*perceptron='shallow'"):
            dense.set_params(**options).predict(X[:1])
        assert not sent
        shallow.set_params(**options).predict(X[:1])  # the remedy works


@pytest.mark.parametrize("gates", [["cx"], ["ecr"], ["cz", "rx", "rzz"]])
def test_a_folded_circuit_does_the_same_in_the_chips_own_gates(gates):
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(2)
    circuit.sx(0), circuit.rz(0.3, 0), circuit.x(1), circuit.sx(1)
    for name in gates:
        getattr(circuit, name)(*[0.4] * name.startswith("r"), *([1] if name == "rx" else [1, 0]))
    folded = _folded(circuit, 5)
    assert Operator(folded).equiv(Operator(circuit))
    assert set(folded.count_ops()) == set(circuit.count_ops())
    assert all(folded.count_ops()[name] == 5 * circuit.count_ops()[name] for name in ["sx", *gates])
    assert all(step.params[0] > 0 for step in folded.data if step.name == "rzz")


@pytest.mark.parametrize("fidelity", [1.0, 0.5])
def test_mitigation_recovers_the_fidelity_on_a_chip(sent, fidelity):
    X, Y = gate_task(16, 2, seed=0)
    net = qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=1)
    net, X, Y = qnn.train(net, X[:10], Y[:10]).model, X[10:], Y[10:]
    orthogonal = Y.conj()[:, [1, 0, 3, 2]] * [1, -1, 1, -1]
    targets = np.sqrt(fidelity) * Y + np.sqrt(1 - fidelity) * orthogonal
    np.testing.assert_allclose(net.fidelity(X, targets), fidelity, atol=1e-3)
    chip = remote(4, FakeGuadalupeV2())
    raw, mitigated = (
        net.fidelity(X, targets, device=device, shots=4000).mean()
        for device in (chip, qnn.Backend(chip, mitigation=["readout", "zne"]))
    )
    assert raw < fidelity - 0.1 * (fidelity - 0.25)
    assert mitigated == pytest.approx(fidelity, abs=0.05)
    assert list(map(len, sent)) == [6, 3 * 6 + 2]


def test_the_readout_is_calibrated_on_the_qubits_that_are_measured():
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0.9, 0.1], [0.3, 0.7]]), [2])
    noise.add_readout_error(ReadoutError([[0.75, 0.25], [0.0, 1.0]]), [0])
    chip = AerSimulator(noise_model=noise, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]])
    device = remote(2, chip, initial_layout=[2, 0])
    layer = qnn.QuantumLayer(2, 2, depth=1, observables="XZ", random_state=0)
    raw, corrected = (
        abs(layer(KETS[:2].real, device=each, shots=20_000) - layer(KETS[:2].real)).max()
        for each in (device, qnn.Backend(device, mitigation="readout"))
    )
    assert corrected < 0.05 < 0.2 < raw


def test_aers_transpiler_does_not_cancel_the_folds():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cx")
    device = qml.device("qiskit.aer", wires=2, noise_model=noise)
    X, Y = gate_task(4, 1, seed=0)
    net = qnn.train(NET, X, Y).model
    backend = qnn.Backend(device, mitigation="zne")
    assert net.fidelity(X, Y, device=backend, shots=10_000, random_state=0).mean() > 0.98


@pytest.mark.parametrize(("version", "reader"), [(2, qasm2), (3, qasm3)])
@pytest.mark.parametrize(
    "net",
    [
        qnn.DissipativeNetwork([2, 3, 2], random_state=0),
        qnn.DissipativeNetwork([1, 2, 2, 1], perceptron="shallow", random_state=0),
        qnn.DissipativeNetwork([1, 1, 1], unitaries=[[WEAK], [SWAP]]),
        qnn.DissipativeNetwork([2, 1, 2], shortcuts=[(0, 1), (1, 2)], random_state=0),
    ],
    ids=repr,
)
def test_qiskit_runs_the_openqasm_to_the_same_probabilities(net, version, reader):
    ket, found = pairs(net, 1)[0][0], 0
    for weight, path in net.paths():
        circuit = reader.loads(path.to_openqasm(ket, version=version))
        assert circuit.num_qubits <= max(np.add(net.widths[1:], net.widths[:-1]))
        measured = [
            circuit.find_bit(s.qubits[0]).index for s in circuit.data if s.name == "measure"
        ]
        circuit.remove_final_measurements()
        found += weight * DensityMatrix(circuit).probabilities(measured[::-1])
    np.testing.assert_allclose(found, net.probabilities(ket), atol=1e-10)


def test_a_fit_whose_device_fails_before_its_first_step_raises(monkeypatch):
    Cloud(monkeypatch, *[[failed("Temporary Internal Error")]] * 2)
    backend = qnn.Backend(remote(), retries=1, retry_wait=0)
    with pytest.raises(qnn.DeviceFailure, match="after 1 retries"):
        qnn.ChannelLearner(device=backend, shots=10, perceptron="shallow").fit(KETS, KETS)
