import errno
import shutil
import subprocess
import sys
import time
from functools import partial

import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest
from support.networks import assert_same_arrays, gate_task

import pl_qnn as qnn

NET = qnn.DissipativeNetwork([1, 2, 1], random_state=0)
X, Y = gate_task(8, 1, seed=1)


def assert_same_run(first, second):
    assert_same_arrays(first.model.parameters, second.model.parameters)
    np.testing.assert_array_equal(first.losses, second.losses)
    np.testing.assert_array_equal(first.validation_losses, second.validation_losses)
    assert (first.n_evaluations, first.stop_reason) == (second.n_evaluations, second.stop_reason)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 3, "validation": (X, Y)},
        {"optimizer": qnn.SPSA(), "shots": 20},
        {"optimizer": qnn.SPSA(), "shots": 20, "device": "lightning.qubit", "batch_size": 1},
    ],
)
def test_a_resumed_run_is_the_same_bit_for_bit(tmp_path, options):
    options = {"max_iter": 12, "random_state": 5, **options}
    steps = []

    def crash(result):
        steps.append(result.n_iter)
        if len(steps) == 7:
            raise RuntimeError("crash")

    options_to_resume = {"checkpoint": tmp_path / "run", "callback": crash, **options}
    with pytest.raises(RuntimeError, match="crash"):
        qnn.train(NET, X, Y, **options_to_resume)
    whole = qnn.train(NET, X, Y, **options)
    assert_same_run(qnn.train(NET, X, Y, **options_to_resume), whole)
    assert steps == [*range(1, 8), *range(7, 13)]
    assert_same_run(qnn.train(NET, X, Y, **options_to_resume), whole)


SCRIPT = """
import sys, time
import pl_qnn as qnn

def run(**options):
    X = qnn.random_states(9, 1, random_state=0)
    net = qnn.DissipativeNetwork([1, 2, 1], random_state=1)
    return qnn.train(net, X, X.conj(), batch_size=2, max_iter=400, random_state=2, **options)

if __name__ == "__main__":
    run(checkpoint=sys.argv[1], callback=lambda result: time.sleep(0.05))
"""


def test_a_killed_process_resumes(tmp_path):
    path, namespace = tmp_path / "run", {"__name__": "script"}
    exec(SCRIPT, namespace)
    with subprocess.Popen([sys.executable, "-c", SCRIPT, path]) as process:
        while not path.exists() or len(qnn.load(path).state["losses"]) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    steps = []
    resumed = namespace["run"](checkpoint=path, callback=lambda result: steps.append(result.n_iter))
    assert 5 <= steps[0] < 400
    assert_same_run(resumed, namespace["run"]())


@pytest.mark.parametrize(
    ("model", "targets", "options", "message"),
    [
        (NET, X, {}, "other data"),
        (NET, Y, {"sample_weight": np.arange(8)}, "other data"),
        (qnn.DissipativeNetwork([1, 1], random_state=0), Y, {}, "another model"),
        (qnn.DissipativeNetwork([1, 2, 1], random_state=1), Y, {}, "another model"),
        (NET, Y, {"optimizer": qnn.Adam()}, "another optimizer"),
        (NET, Y, {"loss": "hilbert_schmidt"}, "another loss"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, model, targets, options, message):
    path = tmp_path / "run"
    qnn.train(NET, X, Y, max_iter=2, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        qnn.train(model, X, targets, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_saved_model_is_not_overwritten(tmp_path):
    qnn.save(NET, tmp_path / "net")
    with pytest.raises(ValueError, match="no checkpoint"):
        qnn.train(NET, X, Y, checkpoint=tmp_path / "net")
    assert_same_arrays(qnn.load(tmp_path / "net").parameters, NET.parameters)


def test_an_unseeded_script_resumes_and_can_be_extended(tmp_path):
    short, longer = (
        qnn.train(qnn.DissipativeNetwork([1, 2, 1]), X, Y, max_iter=n, checkpoint=tmp_path / "run")
        for n in (3, 6)
    )
    np.testing.assert_array_equal(longer.losses[:4], short.losses)
    assert longer.n_iter == 6


def population(level):
    return lambda outputs, targets: anp.real(outputs[:, level, level])


def noisy(p, gate=qml.CNOT):
    add = qml.noise.partial_wires(qml.DepolarizingChannel, p, 0)
    return qnn.Backend(None, noise_model=qml.NoiseModel({qml.noise.op_eq(gate): add}))


@pytest.mark.parametrize(
    ("name", "first", "second", "others"),
    [
        ("loss", population(0), population(1), {}),
        ("random_state", 0, 1, {"batch_size": 2}),
        ("random_state", None, 1, {"optimizer": qnn.SPSA()}),
        ("random_state", 0, 1, {"shots": 10}),
        ("device", noisy(0.1), noisy(0.11), {"optimizer": qnn.SPSA()}),
        ("device", noisy(0.1), None, {"optimizer": qnn.SPSA()}),
    ],
)
def test_what_changes_a_run_is_named(tmp_path, name, first, second, others):
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
    run = partial(qnn.train, net, X, Y, checkpoint=tmp_path / "run", **others)
    run(max_iter=1, **{name: first})
    with pytest.raises(ValueError, match=f"another {name.replace('device', 'noise_model')}"):
        run(max_iter=2, **{name: second})
    assert run(max_iter=2, **{name: first}).n_iter == 2


def test_another_encoder_is_named(tmp_path):
    def run(scale):
        layer = qnn.QuantumLayer(1, 1, encoder=lambda x, wires: qml.RX(scale * x[0], 0))
        qnn.train(layer, [[0.5]], [0], max_iter=1, checkpoint=tmp_path / "run")

    run(1)
    with pytest.raises(ValueError, match=r"another model \(see its encoder\)"):
        run(2)


def test_what_changes_nothing_is_no_other_run(tmp_path):
    def renamed(outputs, targets):
        return anp.real(outputs[:, 0, 0])

    run = partial(qnn.train, NET, checkpoint=tmp_path / "run")
    short = run(X, Y, loss=population(0), max_iter=2, random_state=0)
    longer = run(X * (1 + 2e-16), Y, loss=renamed, max_iter=4, random_state=1)
    np.testing.assert_allclose(longer.losses[:3], short.losses, rtol=1e-12)


def test_one_changed_label_among_many_is_other_data(tmp_path, rng):
    rows, labels = rng.normal(size=(100_000, 1)), rng.integers(2, size=100_000)
    run = partial(qnn.train, qnn.Dense(1, 1), rows, max_iter=0, checkpoint=tmp_path / "run")
    run(labels)
    labels[777] ^= 1
    with pytest.raises(ValueError, match="other data"):
        run(labels)


@pytest.mark.parametrize("fault", ["folder", "disk"])
def test_a_failed_write_warns_once_and_is_tried_again(tmp_path, monkeypatch, fault):
    (folder := tmp_path / "runs").mkdir()
    monkeypatch.setattr("pl_qnn.training._checkpoint._WORK_PER_WRITE", 0)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def interfere(result):
        if result.n_iter == 3:
            shutil.rmtree(folder) if fault == "folder" else monkeypatch.setattr("os.fsync", full)
        if result.n_iter == 8:
            folder.mkdir(exist_ok=True)
            monkeypatch.undo()

    options = {"optimizer": qnn.Adam(), "max_iter": 12}
    with pytest.warns(UserWarning, match="checkpoint .* could not be written") as caught:
        result = qnn.train(NET, X, Y, checkpoint=folder / "run", callback=interfere, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert_same_run(result, qnn.train(NET, X, Y, **options))
    assert len(qnn.load(folder / "run").state["losses"]) == 12


def test_only_a_killed_runs_own_temporary_files_are_cleared(tmp_path):
    kept = [".run[1].notes.tmp", ".run1.0123abcd.tmp"]
    for name in [*kept, ".run[1].0123abcd.tmp"]:
        (tmp_path / name).touch()
    qnn.train(NET, X, Y, max_iter=1, checkpoint=tmp_path / "run[1]")
    assert {path.name for path in tmp_path.iterdir()} == {*kept, "run[1]"}
