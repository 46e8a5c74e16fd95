"""Models on devices: the package's overhead, and training from shots."""

from collections.abc import Iterator
from statistics import median
from timeit import timeit
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml
from _measure import milliseconds, print_table, ratio_range

import pl_qnn as qnn

SHOTS = 1000


def gate_task(n_qubits: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = qnn.random_states(100, n_qubits, random_state=rng)
    return X, X @ qnn.random_unitary(n_qubits, rng).T


def overhead(name: str, model: Any, X: np.ndarray, Y: np.ndarray) -> list[str]:
    """A step's loss and gradient, against ``qml.execute`` on the very circuits that it sent."""
    device = qml.device("lightning.qubit", seed=0)

    def step() -> None:
        qnn.value_and_grad(model, X, Y, device=device, shots=SHOTS)

    with mock.patch.object(qml, "execute", wraps=qml.execute) as spy:
        step()
    tapes = [tape for call in spy.call_args_list for tape in call.args[0]]
    options = spy.call_args.kwargs
    sides = (step, lambda: qml.execute(tapes, device, **options))
    own, peer = np.transpose(
        [[timeit(side, "gc.enable()", number=1) for side in sides] for _ in range(5)]
    )
    times = map(milliseconds, (own.min(), peer.min()))
    return [name, str(len(tapes)), *times, ratio_range(own / peer)]


def overheads() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for widths, perceptron in (([1, 2, 1], "dense"), ([2, 2], "dense"), ([2, 2], "shallow")):
        net = qnn.DissipativeNetwork(widths, perceptron=perceptron, random_state=rng)
        X, Y = gate_task(widths[0], rng)
        yield overhead(f"{'-'.join(map(str, widths))}, {perceptron}", net, X[:4], Y[:4])
    layers = [qnn.QuantumLayer(4, 4, depth=1, observables=o, random_state=rng) for o in ("Z", "XZ")]
    yield overhead(
        "QDNN, two layers of 4", qnn.QDNN(layers), rng.random((4, 4)), rng.random((4, 8))
    )


def from_shots(name: str, n_seeds: int, **options: Any) -> list[str]:
    fidelities = []
    for seed in range(n_seeds):
        rng = np.random.default_rng(seed)
        X, Y = gate_task(1, rng)
        net = qnn.DissipativeNetwork([1, 2, 1], random_state=rng)
        result = qnn.train(
            net, X[:6], Y[:6], device="lightning.qubit", shots=SHOTS, random_state=rng, **options
        )
        fidelities.append(result.model.fidelity(X[6:], Y[6:]).mean())
    cost = qnn.resources(
        net, options.get("batch_size", 6), shots=SHOTS, optimizer=options["optimizer"]
    )
    return [
        name,
        str(options["max_iter"]),
        f"{cost.circuits * options['max_iter']:,}",
        spread(fidelities),
    ]


def spread(values: list[float]) -> str:
    return f"{median(values):.3f} ({min(values):.3f} to {max(values):.3f})"


def main() -> None:
    header = ["Model", "Circuits", "A step", "qml.execute alone", "Ratio"]
    print_table("Overhead on lightning.qubit, 4 samples", header, overheads())
    header = ["Optimizer", "Steps", "Circuits", "True fidelity on unseen states"]
    runs = (
        (
            "Shift rule, Adam(0.05), 2 pairs per step",
            3,
            {"optimizer": qnn.Adam(0.05), "max_iter": 60, "batch_size": 2},
        ),
        ("SPSA()", 3, {"optimizer": qnn.SPSA(), "max_iter": 1000}),
    )
    rows = (from_shots(name, n_seeds, **options) for name, n_seeds, options in runs)
    print_table("1-2-1 from 1,000 shots on lightning.qubit, 6 pairs, three seeds", header, rows)


if __name__ == "__main__":
    main()
