"""Braket's own device, task and result classes, over a session that simulates and fails on cue."""

import json
import warnings
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from botocore.exceptions import ClientError, EndpointConnectionError, ReadTimeoutError
from braket.default_simulator import StateVectorSimulator
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableFailure
from braket.tasks import GateModelQuantumTaskResult
from support.networks import pairs

import pl_qnn as qnn
from pl_qnn.circuits._openqasm import to_openqasm

pytestmark = pytest.mark.plugins

NET = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
KETS = qnn.random_states(20, 1, random_state=0)
ONE, SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
OUTAGE = EndpointConnectionError(endpoint_url="nowhere")


def client_error(code, status, message="no"):
    response = {"Error": {"Code": code, "Message": message}}
    return ClientError(response | {"ResponseMetadata": {"HTTPStatusCode": status}}, "Call")


class Amazon:
    """Stands in for an ``AwsSession``. Task ``k`` follows ``scripts[k]``; later tasks go well.

    A script is an error that the submission raises, or the answers to the task's polls, of which
    the last repeats. ``spoil`` makes circuits of the first program set fail.
    """

    region = "us-east-1"

    def __init__(self, *scripts, sets=None, shots_range=(1, 100_000), kind="QPU", spoil=None):
        self.scripts, self.kind, self.spoil = list(scripts), kind, spoil or {}
        self.requests, self.tasks, self.cancelled = [], {}, []
        self.capabilities = json.loads(StateVectorSimulator().properties.json())
        self.capabilities["service"]["shotsRange"] = shots_range
        actions = self.capabilities["action"]
        for key in ("supportedOperations", "supportedPragmas"):
            actions[ONE][key] = [name for name in actions[ONE][key] if "unitary" not in name]
        if sets is False:
            del actions[SET]
        else:
            actions[SET] |= {"maximumExecutables": 100, "maximumTotalShots": 200_000} | (sets or {})

    def device(self, wires=2, **options):
        return qml.device(
            "braket.aws.qubit",
            device_arn="arn:aws:braket:us-east-1::device/qpu/test/chip",
            wires=wires,
            s3_destination_folder=("bucket", "folder"),
            aws_session=self,
            **options,
        )

    def add_braket_user_agent(self, agent):
        pass

    def get_device(self, arn):
        return {"deviceType": self.kind, "deviceCapabilities": json.dumps(self.capabilities)}

    def create_quantum_task(self, action, shots, **request):
        program = BraketSchemaBase.parse_raw_schema(action)
        size = len(getattr(program, "programs", [program]))
        self.requests.append((size, shots // size))
        script = self.scripts.pop(0) if self.scripts else ["COMPLETED"]
        if isinstance(script, Exception):
            raise script
        low, high = self.capabilities["service"]["shotsRange"]
        if not low <= shots // size <= high:
            raise client_error("ValidationException", 400, "shots out of range")
        arn = f"task-{len(self.requests)}"
        self.tasks[arn] = SimpleNamespace(program=program, shots=shots, script=list(script))
        self.tags = request.get("tags")
        return arn

    def get_quantum_task(self, arn):
        task = self.tasks[arn]
        answer = task.script.pop(0) if len(task.script) > 1 else task.script[0]
        if isinstance(answer, BaseException):
            raise answer
        status, _, reason = answer.partition(": ")
        task.has_file = not reason
        return {
            "status": status,
            "failureReason": reason,
            "outputS3Bucket": "bucket",
            "outputS3Directory": arn,
            "actionMetadata": {"actionType": SET if hasattr(task.program, "programs") else ONE},
        }

    def retrieve_s3_object_body(self, bucket, key):
        task = self.tasks[key.partition("/")[0]]
        if not task.has_file:
            raise client_error("NoSuchKey", 404)
        result = StateVectorSimulator().run(task.program, shots=task.shots)
        while self.spoil:
            index, failure = self.spoil.popitem()
            entry = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=failure)
            result.programResults[index].executableResults = [entry]
        if task.shots and hasattr(result, "resultTypes"):  # Amazon works these out
            result.resultTypes = GateModelQuantumTaskResult.from_object(result).result_types
        if not task.shots:
            result.measurements = result.measuredQubits = None
        return result.json(encoder=lambda array: array.tolist())

    def cancel_quantum_task(self, arn):
        self.cancelled.append(arn)


def predict(amazon, n=3, shots=1000, **options):
    backend = qnn.Backend(amazon.device(), retry_wait=0, **options)
    found = NET.probabilities(KETS[:n], device=backend, shots=shots)
    np.testing.assert_allclose(found, NET.probabilities(KETS[:n]), atol=2.5 / np.sqrt(shots))


def test_twenty_rows_are_one_task():
    predict(amazon := Amazon(), 20, shots=400)
    assert amazon.requests == [(20, 400)]


@pytest.mark.parametrize("sets", [None, False])
@pytest.mark.parametrize("wires", [3, ["b", "a", "c"], [2, 1, 0]])
def test_a_quantum_layer_runs_on_any_labels(sets, wires):
    layer = qnn.QuantumLayer(2, 2, depth=1, observables="XZ", random_state=0)
    X = KETS[:2].real
    found = layer(X, device=Amazon(sets=sets).device(wires), shots=2000)
    np.testing.assert_allclose(found, layer(X), atol=0.12)


def test_a_step_costs_what_resources_and_the_tracker_say():
    amazon = Amazon(sets={"maximumExecutables": 8})
    device = amazon.device(tags={"project": "qnn"})
    layer = qnn.QDNN([qnn.QuantumLayer(2, 2, depth=0, random_state=0)])
    X = KETS[:3].real
    with qml.Tracker(device) as tracker:
        qnn.value_and_grad(layer, X, X, device=device, shots=10)
    cost = qnn.resources(layer, 3, device=device, shots=10)
    assert cost.jobs == len(amazon.requests) == len(tracker.history["braket_task_id"]) > 2
    assert cost.circuits == sum(size for size, _ in amazon.requests) == tracker.totals["executions"]
    assert (cost.shots, amazon.tags) == (tracker.totals["shots"], {"project": "qnn"})


@pytest.mark.parametrize(
    ("options", "shots", "requests"),
    [
        ({"sets": False}, 100, [(1, 100)] * 3),
        ({"sets": {"maximumExecutables": 2}}, 100, [(2, 100), (1, 100)]),
        ({"sets": {"maximumTotalShots": 250}}, 100, [(2, 100), (1, 100)]),
        ({"sets": {"minimumTotalShots": 600}}, 100, [(3, 200)]),
        ({"shots_range": (150, 500)}, 100, [(3, 150)]),
        ({"shots_range": (150, 500)}, 1200, [(9, 400)]),
    ],
)
def test_tasks_keep_to_the_devices_limits(options, shots, requests):
    predict(amazon := Amazon(**options), shots=shots)
    assert amazon.requests == requests


def test_shots_that_the_device_forces_on_us_count_against_the_budget():
    with pytest.raises(qnn.ShotBudgetExceeded, match="need 450 shots"):
        predict(amazon := Amazon(shots_range=(150, 500)), shots=100, shot_budget=400)
    assert not amazon.requests


def test_mixtures_are_grouped_by_their_shots():
    net = qnn.DissipativeNetwork([1, 1], shortcuts=[(0, 1, 0.05)], random_state=0)
    amazon = Amazon(shots_range=(100, 5000))
    found = net.probabilities(KETS[:4], device=amazon.device(), shots=1000)
    np.testing.assert_allclose(found, net.probabilities(KETS[:4]), atol=0.08)
    assert sorted(amazon.requests) == [(4, 100), (4, 949)]


def test_mixed_inputs_share_a_task():
    states = qnn.random_states(5, 1, True, random_state=0)
    found = NET.probabilities(states, device=(amazon := Amazon()).device(), shots=2000)
    np.testing.assert_allclose(found, NET.probabilities(states), atol=0.08)
    assert amazon.requests == [(10, 1000)]


def test_a_cloud_simulator_gives_exact_results():
    amazon = Amazon(kind="SIMULATOR", shots_range=(0, 1000))
    found = NET.probabilities(KETS[:2], device=amazon.device())
    np.testing.assert_allclose(found, NET.probabilities(KETS[:2]), atol=1e-10)


def test_shots_that_nobody_asked_for_are_warned_of():
    with pytest.warns(UserWarning, match="the 1,000 that braket.aws.qubit has by default"):
        NET.probabilities(KETS[0], device=Amazon().device())


def test_only_the_circuits_that_failed_are_sent_again():
    failure = {"failureReason": "lost", "retryable": True, "category": "DEVICE"}
    predict(amazon := Amazon(["FAILED"], spoil={1: failure}))
    assert amazon.requests == [(3, 1000), (1, 1000)]


def test_a_circuit_that_does_not_compile_is_not_sent_again():
    failure = {"failureReason": "too deep", "retryable": False, "category": "COMPILATION"}
    with pytest.raises(qnn.DeviceFailure, match=r"task-1.*too deep"):
        predict(amazon := Amazon(spoil={1: failure}))
    assert len(amazon.requests) == 1


@pytest.mark.parametrize(
    ("script", "n_requests"),
    [
        (["QUEUED", OUTAGE, OUTAGE, "RUNNING", OUTAGE, OUTAGE, "COMPLETED"], 1),
        (["FAILED: The device is temporarily unavailable"], 2),
        (client_error("ThrottlingException", 400), 2),
        (OUTAGE, 2),
    ],
)
def test_passing_faults_are_survived(script, n_requests):
    predict(amazon := Amazon(script), retries=2)
    assert len(amazon.requests) == n_requests


@pytest.mark.parametrize("sets", [None, False])
@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (["QUEUED", "CANCELLING", "CANCELLED"], "task-1 was cancelled"),
        (["FAILED: Two qubits are not coupled"], "not coupled"),
        (["QUEUED", OUTAGE], "job task-1.*nowhere"),
        (client_error("ValidationException", 400, "No such gate"), "No such gate"),
        (client_error("ServiceQuotaExceededException", 402, "Spent"), "Spent"),
        (ReadTimeoutError(endpoint_url="nowhere"), "may be queued all the same"),
    ],
)
def test_what_is_not_known_to_pass_is_not_sent_again(sets, script, reason):
    with pytest.raises(qnn.DeviceFailure, match=reason):
        predict(amazon := Amazon(script, sets=sets), n=1)
    assert (len(amazon.requests), amazon.cancelled) == (1, [])


def test_the_devices_time_limit_ends_the_wait():
    device = Amazon(["QUEUED"]).device(poll_timeout_seconds=0.02)
    with pytest.raises(qnn.DeviceFailure, match=r"task-1.*time limit"):
        NET.probabilities(KETS[0], device=device, shots=10)


def test_ctrl_c_cancels_what_is_queued():
    amazon = Amazon(["COMPLETED"], ["QUEUED", KeyboardInterrupt()], ["QUEUED"], sets=False)
    with pytest.raises(KeyboardInterrupt):
        predict(amazon)
    assert amazon.cancelled == ["task-2", "task-3"]


def gate(fidelity):
    return SimpleNamespace(twoQubitGateFidelity=[SimpleNamespace(fidelity=fidelity)])


@pytest.mark.parametrize(
    "calibration",
    [
        {"standardized": gate(0.98)},
        {"standardized": SimpleNamespace(twoQubitProperties={"0-1": gate(0.98)})},
        {"provider": SimpleNamespace(fidelity={"2Q": {"mean": 0.98}})},
    ],
)
def test_a_circuit_that_will_drown_in_noise_is_warned_of_before_it_is_sent(calibration):
    device = (amazon := Amazon()).device(4)
    vars(device._device.properties).update(calibration)
    dense, shallow = (qnn.DissipativeNetwork([2, 2], perceptron=p) for p in ("dense", "shallow"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="48 two-qubit gates"):
            dense.probabilities([1, 0, 0, 0], device=device, shots=10)
        assert not amazon.requests
        shallow.probabilities([1, 0, 0, 0], device=device, shots=10)


def test_mitigation_that_a_chips_compiler_would_spoil_is_named():
    with pytest.raises(ValueError, match="would cancel the folded gates"):
        predict(Amazon(), mitigation="zne")
    with pytest.warns(UserWarning, match="may move a circuit"):
        predict(amazon := Amazon(), mitigation="readout")
    assert amazon.requests == [(3 + 2, 1000)]


@pytest.mark.parametrize("widths", [[2, 2], [1, 2, 1], [3, 3]])
def test_brakets_simulator_runs_openqasm_3(widths):
    net = qnn.DissipativeNetwork(widths, perceptron="shallow", random_state=0)
    ket = pairs(net, 1)[0][0]
    program = Program(source=net.to_openqasm(ket, version=3))
    counts = LocalSimulator().run(program, shots=2000).result().measurement_counts
    found = [counts[f"{i:0{widths[-1]}b}"] / 2000 for i in range(2 ** widths[-1])]
    np.testing.assert_allclose(found, net.probabilities(ket), atol=0.06)


@pytest.mark.parametrize("n_wires", [6, 11])
def test_brakets_simulator_loses_no_cnot_wherever_it_acts(n_wires):
    wires = [0, 1, 2, 4, n_wires - 1]
    gates = [qml.RY(0.4 + wire, wire) for wire in range(n_wires)]
    gates += [
        gate for pair in permutations(wires, 2) for gate in (qml.CNOT(pair), qml.RX(1, pair[0]))
    ]
    source = to_openqasm(gates, n_wires, [], version=3).replace("bit[0] c;", "")
    result = LocalSimulator().run(Program(source=source + "#pragma braket result probability"))
    tape = qml.tape.QuantumScript(gates, [qml.probs(wires=range(n_wires))])
    (expected,) = qml.execute([tape], qml.device("default.qubit"))
    np.testing.assert_allclose(result.result().values[0], expected, atol=1e-12)
