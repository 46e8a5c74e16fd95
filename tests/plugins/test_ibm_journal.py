"""Calls that are cut short and started again, through IBM's own client over a mock queue."""

from contextlib import suppress

import numpy as np
import pennylane as qml
import pytest
from _mock_queue import MockQueue
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.devices import Killed
from support.networks import assert_same_arrays

import pl_qnn as qnn

pytestmark = [
    pytest.mark.plugins,
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:random_state does not fix"),
]

LAYERS = qnn.QDNN([qnn.QuantumLayer(2, 2, depth=0, random_state=seed) for seed in range(2)])
X = np.random.default_rng(0).normal(size=(4, 2))
NO_NETWORK = RequestsApiError("url: /identity/token (Temporary failure in name resolution)", -1)


@pytest.fixture
def slept(monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    return waits


@pytest.fixture
def queue(tmp_path, slept):
    with MockQueue(tmp_path / "queue") as queue:
        yield queue


def cut(queue, error, at, what="poll"):
    """Raise at the first such request about the job with this number."""

    def on_request(kind, job_id):
        if (kind, job_id) == (what, f"job{at}"):
            queue.on_request = lambda *_: None
            raise error

    queue.on_request = on_request


def backend(queue, seed=1, **options):
    device = queue.device(simulator={"seed_simulator": seed})
    return qnn.Backend(device, **{"max_circuits": 1} | options)


def predict(queue, **options):
    journal = queue.folder.parent / "jobs"
    return LAYERS(X, device=backend(queue, **{"journal": journal} | options), shots=50)


@pytest.mark.parametrize("error", [Killed, KeyboardInterrupt])
@pytest.mark.parametrize("at", [0, 2, 5])
def test_a_prediction_goes_on_where_it_was_cut_short(queue, error, at):
    cut(queue, error, at)
    with pytest.warns(UserWarning, match=f"left with qiskit.remote: job{at}"), pytest.raises(error):
        predict(queue)
    found = predict(queue)
    assert (len(queue.paid()), queue.cancelled) == (8, [])
    assert len([event for event in queue.events() if event[0] == "fetch"]) == 8
    np.testing.assert_array_equal(found, predict(queue, journal=None))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kept_in", ["checkpoint", "journal", "both"])
@pytest.mark.parametrize("error", [Killed, KeyboardInterrupt])
def test_a_run_ends_as_if_it_had_never_been_cut_short(queue, tmp_path, kept_in, error):
    def train(checkpoint=None, journal=None):
        device = backend(queue, journal=journal, max_circuits=4)
        options = {"max_iter": 2, "batch_size": 1, "checkpoint": checkpoint, "random_state": 0}
        return qnn.train(qnn.QDNN(LAYERS.layers[:1]), X, X, device=device, shots=20, **options)

    whole, n_jobs = train(), len(queue.paid())
    files = {
        name: tmp_path / name for name in ("checkpoint", "journal") if kept_in in (name, "both")
    }
    for at in (1, 4, n_jobs - 1):
        cut(queue, error, n_jobs + at)
        with suppress(Killed):
            assert train(**files).stop_reason == "interrupted"
    resumed = train(**files)
    assert queue.paid()[n_jobs:] == queue.paid()[:n_jobs]
    assert_same_arrays(resumed.model.parameters, whole.model.parameters, atol=0)
    np.testing.assert_array_equal(resumed.losses, whole.losses)
    assert (tmp_path / "checkpoint.journal").exists() == (kept_in == "checkpoint")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_estimator_with_a_checkpoint_pays_for_no_job_twice(queue, tmp_path):
    options = {"model": qnn.QDNN([LAYERS.layers[0], qnn.Dense(2, 1, random_state=0)])}
    options |= {"max_iter": 2, "shots": 20, "optimizer": qnn.SPSA(), "checkpoint": tmp_path / "fit"}
    regressor = qnn.QDNNRegressor(device=backend(queue, max_circuits=2), **options)
    cut(queue, Killed, at=9)
    with pytest.raises(Killed):
        regressor.fit(X, X[:, 0])
    assert regressor.fit(X, X[:, 0]).n_iter_ == 2
    assert len(queue.paid()) == len(set(queue.paid())) == 2 * (2 * 3 + 1)


@pytest.mark.filterwarnings("ignore:These jobs")
@pytest.mark.parametrize("change", ["seed", "layout", "noise", "chip", "mitigation"])
def test_a_journal_does_not_answer_for_another_device(queue, tmp_path, change):
    def measure(device, **options):
        device = qnn.Backend(device, journal=tmp_path / "jobs", max_circuits=1, **options)
        LAYERS.layers[0](X[:2], device=device, shots=50)

    cut(queue, Killed, at=1)
    with pytest.raises(Killed):
        measure(queue.device())
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    other = {
        "seed": lambda: queue.device(simulator={"seed_simulator": 2}),
        "layout": lambda: queue.device(initial_layout=[1, 0]),
        "noise": lambda: queue.device(noise_model=noise),
        "chip": lambda: qml.device("qiskit.remote", wires=2, backend=FakeManilaV2()),
    }.get(change, queue.device)
    measure(other(), mitigation="readout" if change == "mitigation" else None)
    n_paid = len(queue.paid())
    assert n_paid == 4 + 2 * (change == "mitigation")
    measure(queue.device(max_execution_time=99))  # the first call's jobs are still there
    assert len(queue.paid()) == n_paid


@pytest.mark.filterwarnings("ignore:These jobs")
def test_resets_and_noise_models_are_known_again_though_their_ids_are_random(queue, tmp_path):
    def measure():
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
        device = qnn.Backend(queue.device(noise_model=noise), journal=tmp_path / "jobs")
        net = qnn.DissipativeNetwork([1, 1, 1], random_state=0)
        net.probabilities([1, 0], device=device, shots=10)

    cut(queue, Killed, at=0)
    with pytest.raises(Killed):
        measure()
    measure()
    assert len(queue.paid()) == 1


@pytest.mark.filterwarnings("ignore:These jobs")
def test_jobs_that_were_cancelled_or_deleted_meanwhile_are_sent_again(queue):
    cut(queue, Killed, at=0)
    with pytest.raises(Killed):
        predict(queue, shot_budget=400)
    queue.cancelled.append("job0")
    (queue.folder / "job1").unlink()
    with pytest.warns(UserWarning, match="no longer has the journal's job job1"):
        found = predict(queue, shot_budget=400)
    assert len(queue.paid()) == 8 + 2
    np.testing.assert_array_equal(found, predict(queue, journal=None))


@pytest.mark.parametrize("what", ["submit", "poll", "fetch"])
def test_by_default_a_call_outlasts_fifty_minutes_without_a_network(queue, slept, what):
    def on_request(kind, job_id):
        if (kind, job_id) == (what, "job1") and sum(slept) < 3000:
            raise NO_NETWORK

    queue.on_request = on_request
    predict(queue, journal=None, shot_budget=400)
    assert len(queue.paid()) == 8
    assert 3000 <= sum(slept) < 3060


@pytest.mark.parametrize("journal", [{}, {"journal": None}])
@pytest.mark.parametrize(
    ("options", "seconds"), [({}, 3601), ({"retries": 4}, 15), ({"retry_wait": 1.0}, 15)]
)
def test_a_call_that_gives_up_lists_every_job_that_is_left(queue, slept, journal, options, seconds):
    def on_request(kind, job_id):
        if kind != "submit":
            raise NO_NETWORK

    queue.on_request = on_request
    with pytest.raises(qnn.DeviceFailure, match=r"left with qiskit.remote: job0, job1.*job2"):
        predict(queue, **options, **journal)
    assert sum(slept) == seconds


def test_a_bad_token_is_not_waited_for(queue, slept):
    def on_request(kind, job_id):
        if kind == "poll":
            raise RequestsApiError("Unauthorized", 401)

    queue.on_request = on_request
    with pytest.raises(qnn.DeviceFailure, match="Unauthorized"):
        predict(queue)
    assert sum(slept) == 15


@pytest.mark.filterwarnings("ignore:These jobs")
def test_a_journal_holds_ids_and_no_settings(queue, tmp_path):
    device = queue.device(environment={"job_tags": ["secret"]})
    device.backend.name = "secret"
    cut(queue, Killed, at=0)
    with pytest.raises(Killed):
        LAYERS(X, device=qnn.Backend(device, journal=tmp_path / "jobs"), shots=10)
    text = (tmp_path / "jobs").read_text()
    assert '"job0"' in text
    assert "secret" not in text
