"""Loss and gradient of Zhao and Gao's network, batch 240, against the same in plain PennyLane."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import autograd
import numpy as np
import pennylane as qml
from _flops import count_flops
from _measure import interleaved, print_table, ratio_range, run_python, time_range
from _paper_qdnn import BATCH_SIZE, paper_network, random_batch
from threadpoolctl import threadpool_limits

import pl_qnn as qnn
from pl_qnn.simulators._statevector._program import Program

PARTS = ["machine", "first-call", "backprop", "adjoint", "shift", "jax"]
SHOTS = 1000
MODEL = paper_network(0)
X, Y = random_batch()
step = partial(qnn.value_and_grad, MODEL, X, Y)


def peer_loss(device: str, shots: int | None = None, **options: Any) -> Callable[..., Any]:
    """The loss as a PennyLane user writes it: one QNode per layer, on a broadcast batch."""

    def qnode_for(layer: qnn.QuantumLayer) -> Any:
        wires = range(layer.n_qubits)

        @qml.qnode(qml.device(device, wires=wires, seed=0), shots=shots, **options)
        def circuit(inputs: Any, weights: Any) -> list[Any]:
            qnn.templates.QDNNEncoder.compute_decomposition(inputs, wires)
            qnn.templates.QDNNAnsatz.compute_decomposition(weights, wires)
            return [qml.expval(observable) for observable in layer.observables]

        return circuit

    qnodes = [qnode_for(layer) for layer in MODEL.layers]

    def loss(parameters: list[Any], inputs: Any, targets: Any) -> Any:
        for qnode, weights, bias in zip(
            qnodes, parameters[::2], [*parameters[1::2], 0], strict=True
        ):
            inputs = qml.math.stack(qnode(inputs, weights), axis=-1) + bias
        return ((inputs - targets) ** 2).sum(axis=-1).mean()

    return loss


def require_agreement(found: Any, n_samples: int) -> None:
    """A peer counts only if it computes what we do."""
    value, gradients = qnn.value_and_grad(MODEL, X[:n_samples], Y[:n_samples])
    for theirs, ours in zip([found[0], *found[1]], [value, *gradients], strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-10)


def autograd_step(loss: Callable[..., Any], n_samples: int) -> Callable[[], Any]:
    """An exact step on the first samples."""
    work = partial(autograd.value_and_grad(loss), MODEL.parameters, X[:n_samples], Y[:n_samples])
    require_agreement(work(), n_samples)
    return work


def jax_step() -> Callable[[], Any]:
    """A compiled step."""
    import jax

    jax.config.update("jax_enable_x64", True)
    compiled = jax.jit(jax.value_and_grad(peer_loss("default.qubit", diff_method="backprop")))
    arguments = jax.device_put((MODEL.parameters, X, Y))
    require_agreement(compiled(*arguments), BATCH_SIZE)
    return lambda: jax.block_until_ready(compiled(*arguments))


def compare(
    name: str, peers: list[Callable[[], Any]], n_samples: int, **options: Any
) -> tuple[str, ...]:
    """The fastest of a peer's settings, scaled from ``n_samples`` to the batch, against us."""
    times = interleaved([partial(step, **options), *peers], seconds=0.3)
    ours, theirs = times[:, 0], times[:, 1:].min(axis=1) * BATCH_SIZE / n_samples
    return name, time_range(theirs), time_range(ours), ratio_range(theirs / ours)


def peer_rows(peers: list[str]) -> Iterator[tuple[str, ...]]:
    """A row for each of these peers."""
    if "backprop" in peers:
        work = autograd_step(peer_loss("default.qubit", diff_method="backprop"), BATCH_SIZE)
        yield compare("`default.qubit`, backprop, broadcast", [work], BATCH_SIZE)
    if "adjoint" in peers:  # with and without Lightning's own vector-Jacobian product
        adjoint = partial(peer_loss, "lightning.qubit", diff_method="adjoint")
        works = [autograd_step(adjoint(device_vjp=own), 12) for own in (True, False)]
        yield compare("`lightning.qubit`, adjoint, scaled from 12 samples", works, 12)
    if "shift" in peers:  # PennyLane's shift rule takes no broadcast inputs
        loss = peer_loss("lightning.qubit", SHOTS, diff_method="parameter-shift")
        work = partial(autograd.grad(loss), MODEL.parameters, X[0], Y[0])
        name = f"`lightning.qubit`, parameter shift, {SHOTS:,} shots, scaled from one sample"
        yield compare(name, [work], 1, shots=SHOTS, random_state=0)
    if "jax" in peers:
        began = time.perf_counter()
        work = jax_step()
        name = f"`default.qubit` under `jax.jit`, after {time.perf_counter() - began:.0f} s"
        yield compare(f"{name} of compiling", [work], BATCH_SIZE)


def flops() -> int:
    """The simulator's own count for one step. The first layer needs no gradient of its inputs."""
    with mock.patch.object(Program, "run", autospec=True, side_effect=Program.run) as run:
        step()
    programs = [call.args[0] for call in run.call_args_list]
    return sum(
        count_flops(program, BATCH_SIZE, with_rows=i > 0) for i, program in enumerate(programs)
    )


def limited(work: Callable[[], Any], n_threads: int) -> Callable[[], Any]:
    """The work on so many of our threads."""

    def run() -> None:
        os.environ["OMP_NUM_THREADS"] = str(n_threads)
        work()

    return run


def limit_rows() -> Iterator[tuple[str, ...]]:
    """How near a step comes to the machine's limits."""
    count, size = flops(), 1500
    matrices = np.ones((2, size, size))

    def dgemm(n_threads: int) -> None:
        with threadpool_limits(n_threads):
            np.matmul(*matrices)

    one_sample = partial(qnn.value_and_grad, MODEL, X[:1], Y[:1])
    steps = [limited(step, 1), limited(step, 2), one_sample]
    with mock.patch.dict(os.environ):
        # OpenBLAS's threads spin for a while after their work, so one thread follows two.
        times = interleaved([*steps, partial(dgemm, 2), partial(dgemm, 1)], seconds=0.4).T
    ours, fixed, ideal = times[:2], times[2], times[:2:-1] * count / (2 * size**3)
    for name, (one, two) in (("A step", ours), (f"{count / 1e9:.2f} GFLOP in dgemm", ideal)):
        yield name, time_range(one), time_range(two), ratio_range(one / two)
    yield "Their ratio", *map(ratio_range, ours / ideal), ""
    yield "A step on one sample, which is mostly Python", time_range(fixed), "", ""


FIRST_CALLS = """
import time, pl_qnn as qnn, _paper_qdnn as paper
X, Y = paper.random_batch()
layer = qnn.QuantumLayer(2, 64)
for model, shots in (paper.paper_network(0), None), (layer, None), (layer, 100):
    began = time.perf_counter()
    qnn.value_and_grad(model, X, Y, shots=shots)
    print(time.perf_counter() - began)
"""


FIRST_FIT = """
import time, pl_qnn as qnn, sklearn.datasets
X, y = sklearn.datasets.load_iris(return_X_y=True)
began = time.perf_counter()
qnn.QDNNClassifier(random_state=0).fit(X, y)
print(time.perf_counter() - began)
"""


def first_call_rows() -> Iterator[tuple[str, str]]:
    """The first calls of two new processes that share a cache, which starts empty."""
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "cwd": Path(__file__).parent}
        ever, new_circuit, with_shots = map(float, run_python(FIRST_CALLS, **options).split())
        new_process, *_ = map(float, run_python(FIRST_CALLS, **options).split())
    with tempfile.TemporaryDirectory() as cache:
        first_fit = float(run_python(FIRST_FIT, env=os.environ | {"NUMBA_CACHE_DIR": cache}))
    yield "Ever, QDNNClassifier().fit on iris", f"{first_fit:.1f} s"
    yield "Ever, compiling the kernels", f"{ever:.1f} s"
    yield "With shots, compiling one more", f"{with_shots:.1f} s"
    yield "In a new process", f"{new_process:.2f} s"
    yield "Of a new circuit", f"{new_circuit:.2f} s"


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="jax compiles for minutes"
    )
    parts = parser.parse_args().only
    if "machine" in parts:
        header = ["What", "One thread", "Two threads", "Gain"]
        print_table("A QDNN step against the machine", header, limit_rows())
    if "first-call" in parts:
        print_table("First call of a QDNN step", ["Call", "Time"], first_call_rows())
    header = ["Peer", "Its time", "pl_qnn", "Ratio"]
    print_table("A QDNN step: the paper's network, batch 240", header, peer_rows(parts))


if __name__ == "__main__":
    main()
