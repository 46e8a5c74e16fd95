"""What the package keeps between calls, and what it does near the limit of memory."""

import gc
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pennylane as qml
import pytest

from pl_qnn.circuits import _cache


@pytest.mark.parametrize("place", ["gate", "observable"])
def test_the_cache_is_bounded_by_bytes(place, monkeypatch, rng):
    monkeypatch.setattr(_cache, "MAX_CACHED_BYTES", 8 * 2**20)

    @qml.qnode(qml.device("qnn.batch"))
    def circuit(matrix):
        qml.QubitUnitary(matrix if place == "gate" else np.eye(128), range(7))
        return qml.expval(
            qml.Hermitian(matrix + matrix.T, range(7)) if place != "gate" else qml.Z(0)
        )

    circuit(np.eye(128, dtype=complex))
    tracemalloc.start()
    for _ in range(80):  # 21 MB of matrices
        circuit(np.eye(128, dtype=complex)[rng.permutation(128)])
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < _cache.MAX_CACHED_BYTES


NEAR_THE_LIMIT = """
import resource, numpy as np, pennylane as qml, pl_qnn as qnn

noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): qml.noise.partial_wires(qml.BitFlip, 0.1)})
kets, rows = qnn.random_states(4, 7, random_state=0), np.ones((4, 1))
noisy = qnn.Backend(None, noise_model=noise)
cases = [
    (qnn.DissipativeNetwork([7, 6], perceptron="shallow"), kets, np.eye(64)[:4], None),
    (qnn.QuantumLayer(20, 1, depth=0), rows, np.ones((4, 20)), None),
    (qnn.QuantumLayer(11, 1, depth=1), rows[:1], np.ones((1, 11)), noisy),
]
qnn.value_and_grad(qnn.QuantumLayer(1, 1), rows, rows)
ballast = np.empty(10**9, dtype=np.uint8)
for model, X, Y, device in cases:
    for room in (200, 300, 450, 600, 800, 1200, 2400):
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + room * 10**6, resource.RLIM_INFINITY))
        try:
            qnn.value_and_grad(model, X, Y, device=device)
            print("ran")
            break
        except MemoryError as error:
            print("refused" if "would need" in str(error) else f"died:{room}")
"""


@pytest.mark.conformance
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_near_the_limit_a_run_is_refused_or_ends():
    output = subprocess.check_output([sys.executable, "-c", NEAR_THE_LIMIT], text=True).split()
    assert set(output) == {"ran", "refused"}
    assert output.count("ran") == 3


SMALL_KERNEL = """
import numpy as np
from pl_qnn.simulators._statevector.kernels.sweeps import add_rows

total = np.zeros(2)
add_rows(np.ones((3, 2)), total)
print(total, len(add_rows.stats.cache_hits))
"""


@pytest.mark.conformance
def test_a_damaged_cache_of_kernels_is_rebuilt(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", SMALL_KERNEL], env=environment)

    assert run() == b"[3. 3.] 0\n"
    damages = [lambda old: old[:100], lambda old: old[:900] + bytes(50) + old[950:], lambda _: b""]
    for suffix, damage in zip(("nbc", "nbc", "nbi"), damages, strict=True):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert run() == b"[3. 3.] 0\n"
    assert run() == b"[3. 3.] 1\n"
