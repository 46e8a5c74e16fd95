import copy
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.devices import FlakyDevice
from support.networks import assert_same_arrays, gate_task

import pl_qnn as qnn
from pl_qnn.backends._faults import may_pass
from pl_qnn.backends._jobs import pack_jobs
from pl_qnn.backends.providers._provider import Compiled, Limits

NET = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
X, Y = gate_task(5, 1, seed=0)


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr("pl_qnn.backends._jobs.time.sleep", waited.append)
    return waited


def test_batches_are_small_enough_and_finished_ones_are_not_sent_again(waits):
    device = FlakyDevice({1: TimeoutError(), 2: ConnectionError(), 3: RuntimeError("job lost")})
    found = NET.probabilities(X, device=qnn.Backend(device, max_circuits=2))
    assert_same_arrays(found, NET.probabilities(X), 1e-12)
    assert device.finished == [2, 2, 1]
    assert waits == [1, 2, 4]


def test_a_bad_token_is_not_retried(waits):
    device = FlakyDevice({0: RuntimeError("401: invalid token")})
    with pytest.raises(qnn.DeviceFailure, match="invalid token"):
        qnn.train(NET, X, Y, device=device)
    assert (device.calls, waits) == (1, [])


@pytest.mark.parametrize("options", [{"fail_from": 7}, {"faults": {7: PermissionError("expired")}}])
def test_a_device_that_fails_for_good_leaves_the_best_model(waits, options):
    backend = qnn.Backend(FlakyDevice(**options), retries=2)
    with pytest.warns(UserWarning, match="flaky failed"):
        result = qnn.train(NET, X, Y, device=backend, optimizer=qnn.Adam(0.1))
    assert result.stop_reason == "device_failure"
    assert isinstance(result.error.__cause__, OSError)
    assert len(waits) == (2 if "fail_from" in options else 0)
    assert result.losses.min() < result.losses[0]
    assert 1 - result.model.fidelity(X, Y).mean() == pytest.approx(result.losses.min())


@pytest.mark.parametrize("budget", [0, 49, 50, 950, 2000])
def test_the_budget_is_never_exceeded_even_by_retries(waits, budget):
    device = FlakyDevice({2: TimeoutError()})
    backend = qnn.Backend(device, shot_budget=budget, max_circuits=30)
    result = qnn.train(NET, X, Y, device=backend, shots=10, validation=(X[:1], Y[:1]))
    assert result.stop_reason == "shot_budget"
    assert budget - 900 < device.shots_sent <= budget
    assert isinstance(result.model, qnn.DissipativeNetwork)


@pytest.mark.parametrize("device", [None, "default.qubit"])
def test_each_call_has_its_own_budget(device):
    backend = qnn.Backend(device, shot_budget=50)
    for _ in range(2):
        assert NET.probabilities(X, device=backend, shots=10).shape == (5, 2)
    with pytest.raises(qnn.ShotBudgetExceeded, match="need 55 shots, and 50"):
        NET.probabilities(X, device=backend, shots=11)


def test_too_few_wires_are_refused_before_any_job():
    device = FlakyDevice(wires=5)
    with pytest.raises(ValueError, match=r"need 6 wires.*has 5"):
        qnn.train(qnn.DissipativeNetwork([1, 2, 2, 1]), X, Y, device=device)
    assert device.calls == 0


class ProviderError(Exception):
    def __init__(self, message, **attributes):
        super().__init__(message)
        vars(self).update(attributes)


def amazon(code, status):
    return ProviderError(code, response={"ResponseMetadata": {"HTTPStatusCode": status}})


def caused_by(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "passing"),
    [
        (ProviderError("busy", status_code=503), True),
        (ProviderError("slow down", status_code=429), True),
        (ProviderError("no such thing", status_code=404), False),
        (type("IBMNotAuthorizedError", (Exception,), {})("no"), False),
        (caused_by(RuntimeError("failed to run"), ProviderError("", status_code=401)), False),
        (amazon("ThrottlingException", 400), True),
        (amazon("AccessDeniedException", 403), False),
        (amazon("ServiceQuotaExceededException", 402), False),
        (qml.exceptions.DeviceError("Operator not supported"), False),
        (qml.exceptions.DeviceError("the job timed out"), True),
        (ValueError("wrong shape"), False),
    ],
)
def test_which_faults_may_pass(error, passing):
    assert may_pass(error) is passing


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "default.mixed"])
def test_random_state_seeds_a_device_object_and_leaves_it_as_it_was(name):
    device, untouched = (qml.device(name, wires=2, seed=5) for _ in range(2))
    first, again = (NET.probabilities(X, device=device, shots=99, random_state=1) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert_same_arrays(*(NET.probabilities(X, device=d, shots=99) for d in (device, untouched)))


def test_a_backend_on_a_used_lightning_device_can_be_copied():
    backend = qnn.Backend(qml.device("lightning.qubit", wires=2, seed=0), retries=1)
    expected = NET.probabilities(X, device=backend)
    for twin in (copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))):
        assert_same_arrays(NET.probabilities(X, device=twin), expected)
        assert twin.retries == 1


def test_a_qnode_follows_the_labels_of_the_device():
    net = qnn.DissipativeNetwork([1, 1, 1], random_state=0)
    qnode = net.qnode(qml.device("lightning.qubit", wires=["x", "y"], seed=0))
    np.testing.assert_allclose(qnode(X[0]), net.probabilities(X[0]), atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qnn.Backend("lightening.qubit"), "Did you mean 'lightning.qubit'"),
        (lambda: qnn.Backend("braket.nothing"), "braket extra"),
        (lambda: qnn.Backend(3), "device must be"),
        (lambda: qnn.Backend(None, reset="yes"), "'measure', 'channel', 'fresh'"),
        (lambda: qnn.Backend(None, noise_model=0.1), "NoiseModel"),
        (lambda: NET.qnode(qnn.Backend("default.mixed", reset="measure")), "'channel', 'fresh'"),
        (lambda: NET.probabilities(X, shots=0), "shots must be at least 1"),
        (
            lambda: qnn.train(NET, X, Y, device=qnn.Backend("default.qubit", gradient="adjoint")),
            "adjoint",
        ),
    ],
)
def test_bad_backends_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "default.mixed", "qnn.batch"])
def test_random_state_seeds_a_qnode_on_a_device_object(name):
    device = qml.device(name, wires=2)
    first, again, other = (NET.qnode(device, shots=999, random_state=seed) for seed in (1, 1, 2))
    with qml.Tracker(device) as tracker:
        draws = [[qnode(ket).tolist() for ket in X[[0, 0, 1]]] for qnode in (first, again, other)]
    assert draws[0] == draws[1] != draws[2]
    assert draws[0][0] != draws[0][1]
    assert tracker.totals["shots"] == 9 * 999


def test_a_device_that_takes_no_seed_is_named():
    with pytest.warns(UserWarning, match="random_state does not fix the shots of flaky"):
        NET.probabilities(X, device=FlakyDevice(), shots=10, random_state=0)


@given(
    shots=st.lists(st.integers(1, 300), min_size=1, max_size=12),
    per_job=st.integers(1, 5),
    low=st.integers(1, 50),
    high=st.integers(50, 200),
    equal=st.booleans(),
)
def test_packed_jobs_keep_every_limit_and_every_shot(shots, per_job, low, high, equal):
    limits = Limits(per_job, shots_per_job=250, min_shots=low, max_shots=high, equal_shots=equal)
    given_shots = np.zeros(len(shots))
    for job in pack_jobs([Compiled(None, each, ()) for each in shots], limits):
        each = [circuit.shots for circuit in job.circuits]
        assert len(each) <= per_job
        assert sum(each) <= 250
        assert low <= min(each) <= max(each) <= high
        assert not equal or len(set(each)) == 1
        np.add.at(given_shots, job.numbers, each)
    assert (given_shots >= shots).all()


def test_importing_the_package_imports_no_provider():
    sources = Path(qnn.__file__).parent.rglob("*.py")
    importing = {
        path.name
        for path in sources
        if re.search(r"^\S+ (qiskit|braket|cirq)", path.read_text(), re.M)
    }
    assert importing == {"_ibm.py", "_braket.py"}
    assert not {f"pl_qnn.backends.providers.{name}" for name in ("_ibm", "_braket")} & {
        *sys.modules
    }


def test_a_backend_with_a_noise_model_is_shown_compared_and_hashed():
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): qml.noise.partial_wires(qml.BitFlip, 0.1)})
    noisy, twin, plain = (qnn.Backend(None, noise_model=m, retries=1) for m in (noise, noise, None))
    assert repr(plain) == "Backend(None, retries=1)"
    assert repr(noisy) == f"Backend(None, noise_model={noise!r}, retries=1)"
    assert noisy == twin != plain != noisy
    assert len({noisy, twin, plain}) == 2
