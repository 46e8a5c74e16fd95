"""Threads, forks and the cache of compiled kernels."""

import multiprocessing
import os
import pty
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from queue import SimpleQueue

import joblib
import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn
from pl_qnn.simulators._statevector import _blocks, _limits, _loader, _threads
from pl_qnn.simulators._statevector._blocks import BASIC
from pl_qnn.simulators._statevector._program import Program


def step(seed=0):
    """Exact and sampled results, from enough work to be shared between threads."""
    rng, wires = np.random.default_rng(seed), range(8)
    operations = [op for w in wires for op in (qml.RX(0, w), qml.RY(0, w), qml.CNOT([w, w ^ 1]))]
    program = Program(operations, ["by_row", "shared", "fixed"] * 8, [qml.Z(0), qml.X(3)], 8)
    angles, cotangent = (rng.normal(size=(150, 8)), rng.normal(size=8)), rng.normal(size=(150, 2))
    run = program.run(*angles)
    sampled = program.sampled_pull_back(*angles, cotangent=cotangent, shots=5, rng=rng)
    return run.expectations, *run.pull_back(cotangent), *sampled


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(_threads, "_count_cores", lambda: 4)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.usefixtures("four_cores")
def test_the_number_of_threads_changes_no_bit(monkeypatch):
    on_four = step()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_equal(step(), on_four)


@pytest.mark.usefixtures("four_cores")
@pytest.mark.parametrize(
    ("limit", "expected"), [("1", 1), ("2,1", 2), ("64", 4), ("", 4), ("0", 4)]
)
def test_omp_num_threads_caps_the_threads(monkeypatch, limit, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    barrier = threading.Barrier(expected, timeout=30)  # breaks unless just so many come
    threads = set()

    def kernel(progress, work, row):
        threads.add(threading.get_ident())
        barrier.wait()
        progress[1] = 99

    _threads.launch(kernel, n_blocks=99, flops=10**12, work=(1, 1), row=1)
    assert len(threads) == _threads.count_threads() == expected


@pytest.mark.usefixtures("four_cores")
def test_the_caller_waits_for_a_slow_helper():
    caller, claimed, finished = threading.get_ident(), threading.Event(), []

    def kernel(progress, work, row):
        if threading.get_ident() == caller:
            claimed.wait(30)
        else:
            claimed.set()
            time.sleep(0.05)
            finished.append(True)
            progress[1] = 2

    _threads.launch(kernel, n_blocks=2, flops=10**12, work=(1, 1), row=1)
    assert finished


@pytest.mark.usefixtures("four_cores")
def test_a_helper_that_never_wakes_keeps_no_array_alive(monkeypatch):
    inbox, array = SimpleQueue(), np.ones(3)
    monkeypatch.setattr(_threads, "_inbox", lambda helper: inbox)
    alive = weakref.ref(array)
    _threads.launch(
        lambda progress, *_: progress.fill(2), array, n_blocks=2, flops=10**12, work=(1, 1), row=1
    )
    del array
    assert not inbox.empty()
    assert alive() is None


@pytest.mark.usefixtures("four_cores")
@pytest.mark.parametrize(("gigabytes", "n_threads"), [(0.4, 1), (1, 2), (64, 4)])
def test_wide_circuits_get_as_many_threads_as_fit_in_memory(monkeypatch, gigabytes, n_threads):
    monkeypatch.setattr(_limits, "memory_limit", lambda: int(gigabytes * 1e9))
    simulator = Program([], [], [qml.Z(0)], 20).simulator  # 0.34 GB a thread
    assert next(simulator.chunks(100)) == slice(0, n_threads * BASIC.lanes)


def test_joblib_s_workers_keep_to_their_share(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)([joblib.delayed(_threads.count_threads)()]) == [1]


@pytest.mark.usefixtures("four_cores")
def test_several_threads_may_call_at_once():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(step, range(4)))
    np.testing.assert_equal(together, [step(seed) for seed in range(4)])


@pytest.mark.usefixtures("four_cores")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_starts_threads_of_its_own():
    def child():
        np.testing.assert_equal(step(), expected)
        assert threading.active_count() > 1

    expected = step()
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


NEW_PROCESS = """
import sys
import numpy as np, pennylane as qml
from pl_qnn.simulators._statevector._program import Program
assert "numba" not in sys.modules
from numba.core import event

with event.install_recorder("numba:compile") as compilations:
    program = Program([qml.IsingXX(0, [0, 1])] * 2, ["by_row"] * 2, [qml.Z(0), qml.H(1)], 2)
    read_only = np.broadcast_to(np.ones(2), (1, 2))
    for array in (read_only, np.ones((5, 2), "f4"), np.ones((2, 3)).T, np.ones((1, 2), int)):
        program.run(array, np.empty(0), np.eye(1, 4)).pull_back(array, initial=True)
        program.sampled_pull_back(array, np.empty(0), cotangent=array, shots=99,
                                  rng=np.random.default_rng())
print(len(compilations.buffer))
"""


def test_a_new_process_and_a_new_circuit_compile_nothing():
    step()
    output = subprocess.run([sys.executable, "-c", NEW_PROCESS], capture_output=True, text=True)
    assert output.stdout == "0\n", output.stderr


BITS = """
import numpy as np, pl_qnn as qnn
model = qnn.QDNN([qnn.QuantumLayer(3, 3, observables="XYZ", random_state=0)])
X, Y = np.split(np.random.default_rng(0).normal(size=(20, 12)), [3], axis=1)
for shots in (None, 100):
    value, gradients = qnn.value_and_grad(model, X, Y, shots=shots, random_state=0)
    print(value, gradients[0].tolist())
"""


@pytest.mark.conformance
def test_the_process_that_compiles_gets_the_same_bits_as_later_ones(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", BITS], env=environment) for _ in range(2)
    )
    assert first == later


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_work_where_their_folder_cannot_be_written(tmp_path, monkeypatch, home_is_writable):
    from numba import config

    from pl_qnn.simulators._statevector.kernels._compile import kernel

    # A file in a folder's place stops even the superuser from writing there.
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    source = tmp_path / "installed.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    namespace = {"__name__": "builtins"}
    exec(compile(source.read_text(), str(source), "exec"), namespace)

    assert kernel(namespace["double"])(21) == 42
    assert any(tmp_path.rglob("*.nbi")) == home_is_writable


WITHOUT_PRIVATE_OPTIONS = """
import numba.core.cpu, numba.core.registry, numpy as np, pennylane as qml
from pl_qnn.simulators._statevector._program import Program

del numba.core.cpu.CPUTargetOptions  # where the options are declared
from pl_qnn.simulators._statevector.kernels._compile import _OPTIONS
assert "_nrt" not in _OPTIONS
run = Program([qml.RX(0, 0)], ["by_row"], [qml.Z(0)], 1).run(np.ones((1, 1)), np.empty(0))
print(run.expectations.item(), run.pull_back(np.ones((1, 1)))[0].item())
"""


def test_only_the_options_that_numba_has_are_used():
    from pl_qnn.simulators._statevector.kernels._compile import _known

    assert _known(_nrt=False, _withdrawn=True) == {"_nrt": False}


@pytest.mark.conformance
def test_kernels_work_without_numba_s_private_options(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_PRIVATE_OPTIONS]
    output = subprocess.check_output(command, env=environment)
    np.testing.assert_allclose(np.array(output.split(), float), [np.cos(1), -np.sin(1)])


@pytest.mark.parametrize("missing", ["numba.extending", "llvmlite"])
def test_a_numba_that_cannot_build_the_kernels_is_named(monkeypatch, missing):
    import_module("numba")  # or it would be left half imported, for later tests
    monkeypatch.setattr(_loader, "_find", _loader._find.__wrapped__)
    for name in [name for name in sys.modules if name.startswith(_loader.kernels.__name__)]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, missing, None)
    layer = qnn.QuantumLayer(1, 1, random_state=0)
    with pytest.raises(ImportError, match=r'pip install "numba.*lightning\.qubit'):
        layer([[0.5]])
    on_lightning = layer([[0.5]], device="lightning.qubit")
    np.testing.assert_allclose(on_lightning, layer([[0.5]], device="default.qubit"))


FIRST_CALL = """
import sys, types
if sys.argv[1] == "notebook":
    sys.modules["ipykernel"] = types.ModuleType("ipykernel")
from pl_qnn.simulators._statevector.kernels import _progress, sweeps
import numpy as np
sweeps.add_rows(np.ones((1, 1)), np.ones(1))
_progress.all_done_soon(np.zeros(2, np.int64), 0)
"""


@pytest.mark.conformance
def test_compiling_is_announced_once_and_only_to_a_person(tmp_path):
    def notices(place, cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        reader, writer = pty.openpty() if place == "terminal" else os.pipe()
        subprocess.run(
            [sys.executable, "-c", FIRST_CALL, place], env=environment, stderr=writer, check=True
        )
        os.write(writer, b"end")
        text = b""
        while not text.endswith(b"end"):
            text += os.read(reader, 4096)
        os.close(reader), os.close(writer)
        return text.count(b"compiling its simulator")

    assert notices("terminal", "first") == notices("notebook", "second") == 1
    assert notices("terminal", "first") == notices("log", "third") == 0


def test_only_a_circuit_with_matrices_needs_their_code():
    plain, dense = ([qml.RX(0, 0), gate] for gate in (qml.CNOT([0, 1]), qml.ISWAP([0, 1])))
    for gates, needed in (plain, None), (dense, True):
        assert Program(gates, ["shared", "fixed"], [qml.Z(1)], 2).simulator.matrices is needed


@pytest.mark.conformance
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_width_of_the_registers_changes_no_bit(monkeypatch, precision, rng):
    X, Y, found = rng.normal(size=(19, 3)), rng.normal(size=(19, 3)), []
    for has_512_bits in (False, True):
        monkeypatch.setattr(_blocks, "_HAS_512_BITS", has_512_bits)
        gates = [
            qml.RY(0, 0),
            qml.RX(0, 1),
            qml.CNOT([0, 1]),
            qml.RX(0, 0),
            qml.RX(0, 1),
            qml.IsingZZ(0, [1, 2]),
        ]
        roles = ["by_row", "by_row", "fixed", "shared", "shared", "by_row"]
        program = Program(
            gates, roles, [qml.Z(0), qml.Y(1), qml.X(2)], 3, single=precision == "single"
        )
        run, shots = program.run(X, X[0, :2]), {"shots": 7, "rng": np.random.default_rng(0)}
        sampled = program.sampled_pull_back(X, X[0, :2], cotangent=Y, **shots)
        found.append(
            [program.simulator.blocks.lanes, run.expectations, *run.pull_back(Y)[:2], *sampled]
        )
    assert found[1][0] == 2 * found[0][0]
    np.testing.assert_equal(found[0][1:], found[1][1:])
