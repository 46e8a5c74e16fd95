"""Time and peak memory at a usual size and at ten times it, and what is refused as too large."""

import resource
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pennylane as qml
from _measure import best_time, milliseconds, print_table

import pl_qnn as qnn

CAP = 8 * 10**9
warnings.filterwarnings("ignore", "Training stalled")  # only the cost of the steps matters here


def dissipative(samples: int = 1000, depth: int = 1, steps: int = 20, mixed: bool = False) -> Any:
    X = qnn.random_states(samples, 2, mixed, random_state=0)
    net = qnn.DissipativeNetwork([2, *[3] * depth, 2], random_state=1)
    return lambda: qnn.train(net, X, X, optimizer=qnn.Adam(), max_iter=steps, tol=None)


def qdnn(samples: int = 1000, features: int = 18, depth: int = 3, steps: int = 10) -> Any:
    rng = np.random.default_rng(0)
    X, Y = rng.random((samples, features)), rng.random((samples, 6))
    model = qnn.QDNN([qnn.QuantumLayer(6, features, depth=depth, random_state=rng)])
    return lambda: qnn.train(model, X, Y, optimizer=qnn.Adam(), max_iter=steps, tol=None)


def classifier(kind: type, samples: int = 1000, features: int = 20) -> Any:
    X = np.random.default_rng(0).normal(size=(samples, features))
    estimator = kind(optimizer=qnn.Adam(), max_iter=10, tol=None, random_state=0)
    return lambda: estimator.fit(X, X.sum(axis=1) > 0)


def cost(work: Callable[[], Any]) -> tuple[float, int]:
    """Seconds, and the peak of what the work allocates beyond its data."""
    seconds = best_time(work, seconds=0.3, at_least=2)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def growth(name: str, make: Callable[..., Any], what: str, usual: int, **fixed: Any) -> list[str]:
    (time_1, peak_1), (time_10, peak_10) = (
        cost(make(**fixed, **{what: n})) for n in (usual, 10 * usual)
    )
    return [
        name,
        f"{usual:,} to {10 * usual:,} {what}",
        f"{milliseconds(time_1)}, {time_10 / time_1:.1f}x",
        f"{peak_1 / 1e6:.2g} MB, {peak_10 / peak_1:.1f}x",
    ]


def growths() -> Iterator[list[str]]:
    yield growth("Dissipative, kets", dissipative, "samples", 10_000)
    yield growth("Dissipative, mixed", dissipative, "samples", 10_000, mixed=True, steps=2)
    yield growth("Dissipative", dissipative, "depth", 3)
    yield growth("Dissipative", dissipative, "steps", 100)
    for what, usual in (("samples", 1000), ("features", 18), ("depth", 3), ("steps", 10)):
        yield growth("QDNN", qdnn, what, usual)
    for kind in (qnn.QDNNClassifier, qnn.DissipativeClassifier):
        for what, usual in (("samples", 1000), ("features", 20)):
            yield growth(kind.__name__, classifier, what, usual, kind=kind)


def dense_gradient(width: int, n_layers: int) -> None:
    net = qnn.DissipativeNetwork([width] * n_layers, random_state=0)
    X = qnn.random_states(2, width, random_state=1)
    qnn.value_and_grad(net, X, X)


def layer_gradient(n_qubits: int) -> None:
    """Memory does not depend on the number of gates, so two will do."""
    circuit = {"ansatz": qml.AngleEmbedding, "weight_shape": 1, "observables": [qml.Z(0)]}
    qnn.value_and_grad(qnn.QDNN([qnn.QuantumLayer(n_qubits, 1, **circuit)]), [[0.5]], [[0.0]])


def under_the_cap(work: Callable[..., None], *arguments: int) -> list[str]:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    began = time.perf_counter()
    try:
        work(*arguments)
        outcome = (
            f"runs, peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.1f} GB"
        )
    except ValueError as refusal:
        outcome = f"refused: {refusal}"
    return [f"{time.perf_counter() - began:.3g} s", outcome]


def widest() -> Iterator[list[str]]:
    cases = [
        (f"Dense {'-'.join([str(w)] * n)}", dense_gradient, w, n)
        for w, n in ((8, 3), (9, 2), (20, 2))
    ]
    cases += [(f"A layer of {n} qubits", layer_gradient, n) for n in (25, 26, 40)]
    for name, *work in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            yield [name, *process.submit(under_the_cap, *work).result()]


def main() -> None:
    print_table("Ten times the size", ["Model", "Size", "Time", "Peak memory"], growths())
    print_table("A loss and its gradient in 8 GB", ["Model", "Time", "Outcome"], widest())


if __name__ == "__main__":
    main()
