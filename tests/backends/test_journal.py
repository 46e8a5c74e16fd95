"""The journal's file and its rules, on a device without a queue. ``tests/plugins`` has queues."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.devices import FlakyDevice, Killed

import pl_qnn as qnn
from pl_qnn.backends._digest import digest
from pl_qnn.backends._journal_file import JournalFile, Place, Record

LAYER = qnn.QuantumLayer(1, 1, depth=0, observables="Y", random_state=0)
MODEL = qnn.QDNN([LAYER])
X = np.array([[0.3], [0.3], [0.3], [1.0]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "jobs"


def predict(device, path, rows=X, shots=100_000):
    return LAYER(rows, device=qnn.Backend(device, journal=path, max_circuits=1), shots=shots)


def cut_short(path, at=3):
    with pytest.raises(Killed):
        predict(device := FlakyDevice({at: Killed()}), path)
    return device


def train(device, path, **options):
    options = {"max_iter": 3, "optimizer": qnn.SPSA(), "random_state": 0} | options
    with pytest.warns(UserWarning, match="takes no seed"):
        return qnn.train(MODEL, X, X, device=qnn.Backend(device, journal=path), shots=9, **options)


def n_records(path):
    return len(JournalFile(path).records)


def test_equal_requests_get_results_of_their_own(path):
    device = cut_short(path)
    resumed, again = predict(device, path), predict(device, path)
    np.testing.assert_array_equal(resumed, predict(FlakyDevice(), None))
    assert len({*resumed.ravel(), *again.ravel()}) == 8
    assert (len(device.finished), n_records(path)) == (8, 0)
    assert {each.name for each in path.parent.iterdir()} <= {"jobs", ".jobs.all.lock"}


def test_equal_calls_that_run_at_once_share_no_result(path):
    cut_short(path)
    both = Barrier(2, timeout=30)

    class Meeting(FlakyDevice):
        def execute(self, circuits, execution_config=None):
            if not self.calls:
                both.wait()
            return super().execute(circuits)

    Meeting.__name__ = FlakyDevice.__name__
    devices = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda device: predict(device, path), devices))
    assert (sorted(device.calls for device in devices), n_records(path)) == ([1, 4], 0)


@pytest.mark.parametrize("other", [{"rows": X + 1e-12}, {"shots": 99}, {}])
def test_other_circuits_and_devices_are_measured_anew(path, other):
    cut_short(path)
    predict(device := FlakyDevice(wires=None if other else 2), path, **other)
    assert (device.calls, n_records(path)) == (4, 3)


def test_the_name_of_a_gate_holds_all_that_it_does():
    gates = [
        *(qml.RX(0.1, 0), qml.RX(0.1, 1), qml.RY(0.1, 0), qml.RX(0.1 + 2 * np.pi, 0)),
        *(qml.PauliRot(0.1, word, [0, 1]) for word in ("XY", "YX")),
        *(qml.ctrl(qml.S(0), [1, 2], control_values=[1, bit]) for bit in (0, 1)),
        *(qml.prod(qml.X(0), gate(1)) for gate in (qml.Y, qml.Z)),
        *(qml.pow(qml.X(0), power) for power in (0.2, 0.3)),
        *(qml.DiagonalQubitUnitary(1j ** np.eye(2048)[at], range(11)) for at in (900, 901)),
        *(qml.probs([0, 1]), qml.probs([1, 0]), qml.expval(qml.X(0)), qml.expval(qml.Y(0))),
    ]
    assert len(set(map(digest, gates))) == len(gates)


def test_a_record_that_a_kill_cut_short_is_dropped(path):
    cut_short(path)
    path.write_bytes(path.read_bytes()[:-20])
    cut_short(path, at=1)  # which appends where the broken record was
    predict(device := FlakyDevice(), path)
    assert device.calls == 1


@given(cut=st.integers(0, 300))
def test_a_file_that_ends_anywhere_keeps_its_whole_records(tmp_path_factory, cut):
    path = tmp_path_factory.mktemp("cut") / "jobs"
    for name in "ab":
        JournalFile(path).append(Place("call", 0, name), Record(0.0, name, None))
    path.write_bytes(left := path.read_bytes()[:cut])
    JournalFile(path).append(Place("call", 0, "c"), Record(0.0, "c", None))
    ids = [record.id for record in JournalFile(path).records.values()]
    assert ids == [*"ab"[: max(0, left.count(b"\n") - 1)], "c"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:60] + b"?" + content[61:], "damaged in line 2"),
        (lambda content: content[:-9] + b"?" + content[-8:], "damaged in line 4"),
        (lambda content: content.replace(b"journal 1", b"journal 2"), "not a journal"),
        (lambda content: b"notes", "not a journal"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_left_as_it_was(path, spoil, message):
    cut_short(path)
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        predict(device := FlakyDevice(), path)
    assert (device.calls, path.read_bytes()) == (0, content)


def test_records_that_nobody_came_back_for_go_after_ninety_days(path, monkeypatch):
    cut_short(path)
    now = time.time()
    for days, left in ((89, 3), (91, 0)):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * 24 * 3600)
        predict(FlakyDevice(), path, X[3:])
        assert n_records(path) == left


def test_a_checkpoint_takes_over_from_the_journal(path, tmp_path):
    checkpoint, device = tmp_path / "run", FlakyDevice()
    first = train(device, path, checkpoint=checkpoint)
    assert (device.calls, n_records(path)) == (10, 1)  # the last loss, which a resumed run needs
    assert train(device, path, checkpoint=checkpoint).losses[-1] == first.losses[-1]
    assert device.calls == 10
    first.model(X, device=qnn.Backend(device, journal=path), shots=9)  # the very same circuits
    assert device.calls == 11
    # The journal's path is no part of what identifies a run.
    assert train(device, tmp_path / "other", checkpoint=checkpoint, max_iter=4).n_iter == 4


def test_a_run_whose_checkpoint_was_deleted_measures_anew(path, tmp_path):
    for _ in range(2):
        train(device := FlakyDevice(), path, checkpoint=tmp_path / "run", max_iter=1)
        (tmp_path / "run").unlink()
        assert device.calls == 4


def test_a_callback_may_measure_with_the_same_journal(path):
    device = FlakyDevice({6: Killed()})
    with pytest.raises(Killed):
        train(device, path, callback=lambda _: predict(device, path, X[:1]) is None)
    assert n_records(path) == 5
    train(device, path)
    assert (len(device.finished), n_records(path)) == (10 + 1, 0)


def test_a_full_disk_does_not_end_the_call(path, monkeypatch):
    def fail(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.warns(UserWarning, match="could not be written: No space"):
        np.testing.assert_allclose(predict(FlakyDevice(), path), LAYER(X), atol=0.02)


def test_a_journal_that_cannot_work_is_named(path):
    with pytest.raises(TypeError, match="journal must be a path"):
        qnn.Backend("default.qubit", journal=True)
    with pytest.raises(ValueError, match="journal is in a folder that does not exist"):
        predict(FlakyDevice(), path / "jobs")
    with pytest.raises(ValueError, match="must be two files"):
        qnn.train(MODEL, X, X, device=qnn.Backend(FlakyDevice(), journal=path), checkpoint=path)
    with pytest.warns(UserWarning, match="journal is ignored"):
        qnn.Backend(None, journal=path)
    backend = qnn.Backend(FlakyDevice(), journal=path)
    with pytest.warns(UserWarning, match="its journal cannot save it"):
        qnn.train(MODEL, X, X, device=backend, batch_size=1, max_iter=0)


def test_a_backend_remembers_whether_its_retries_were_given(path):
    for options in ({}, {"retries": 4}, {"retry_wait": 1.0}):
        backend = qnn.Backend("default.qubit", journal=path, **options)
        for twin in (pickle.loads(pickle.dumps(backend)), replace(backend, shot_budget=None)):
            assert (twin, twin._is_patient) == (backend, not options)
            assert (twin.retries, twin.retry_wait) == (4, 1.0)
