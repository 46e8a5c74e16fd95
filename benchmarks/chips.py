"""Models on a simulated IBM chip: jobs, mitigation, and training under the chip's own noise."""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pennylane as qml
from _measure import print_table
from devices import gate_task, spread
from scipy.stats import sem
from sklearn.datasets import load_iris
from sklearn.metrics import r2_score
from sklearn.model_selection import train_test_split

import pl_qnn as qnn

SHOTS = 4000
N_QUBITS, DEPTH = 4, 4


def chip(seed: int, **options: Any) -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    seeds = {"seed_transpiler": seed, "simulator": {"seed_simulator": 1 + seed}}  # 0 means none
    return qml.device("qiskit.remote", wires=4, backend=FakeGuadalupeV2(), **seeds, **options)


def learned_gate(perceptron: str, seed: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """A 2-2 network that has learned a random gate, and eight unseen pairs."""
    rng = np.random.default_rng(seed)
    X, Y = gate_task(2, rng)
    starts = (
        qnn.DissipativeNetwork([2, 2], perceptron=perceptron, random_state=rng) for _ in "abc"
    )
    best = min((qnn.train(start, X[:10], Y[:10]) for start in starts), key=lambda r: r.losses[-1])
    return best.model, X[10:18], Y[10:18]


def costs() -> Iterator[list[Any]]:
    for perceptron, mitigation in (
        ("shallow", None),
        ("shallow", ["readout", "zne"]),
        ("dense", None),
    ):
        net = qnn.DissipativeNetwork([2, 2], perceptron=perceptron, random_state=0)
        cost = qnn.resources(
            net, 10, device=qnn.Backend(chip(0), mitigation=mitigation), shots=1000
        )
        yield [perceptron, mitigation, cost.circuits, cost.jobs, cost.two_qubit_gates]


def mitigated(perceptron: str, fidelity: float) -> list[Any]:
    """Each target is turned away from the network's ideal output, to the fidelity asked for."""
    methods = (None, "readout", "zne", ["readout", "zne"])
    found = []
    for seed in range(5):
        net, X, Y = learned_gate(perceptron, seed)
        orthogonal = Y.conj()[:, [1, 0, 3, 2]] * [1, -1, 1, -1]
        targets = np.sqrt(fidelity) * Y + np.sqrt(1 - fidelity) * orthogonal
        places = [
            {"device": qnn.Backend(chip(seed), mitigation=m), "shots": SHOTS} for m in methods
        ]
        found.append([net.fidelity(X, targets, **place).mean() for place in [{}, *places]])
    return [perceptron, *(spread(list(column)) for column in np.transpose(found))]


def chain(weights: Any, wires: Any) -> None:
    """CNOTs only between neighbours, so that the chip runs the circuit without routing."""
    for block, angles in enumerate(weights):
        for first in wires[:-1] if block else ():
            qml.CNOT([first, first + 1])
        for wire in wires:
            qml.RY(angles[wire, 0], wire)
            qml.RZ(angles[wire, 1], wire)


def stack(n_outputs: int, rng: np.random.Generator) -> Any:
    shape = (DEPTH + 1, N_QUBITS, 2)
    options = {"encoder": qml.AngleEmbedding, "ansatz": chain, "weight_shape": shape}
    layer = qnn.QuantumLayer(N_QUBITS, N_QUBITS, random_state=rng, **options)
    return qnn.QDNN([layer, qnn.Dense(N_QUBITS, n_outputs, random_state=rng)])


# A task gives a model, its training data, and a score of a model on a device.
Task = tuple[Any, tuple[np.ndarray, np.ndarray], Callable[..., float]]


def gate(rng: np.random.Generator) -> Task:
    X, Y = gate_task(2, rng)
    net = qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=rng)
    return net, (X[:10], Y[:10]), lambda m, **on: m.fidelity(X[10:30], Y[10:30], **on).mean()


def regression(rng: np.random.Generator) -> Task:
    X = rng.uniform(-1.5, 1.5, (160, N_QUBITS))
    y = np.sin(X[:, :1]) * np.cos(X[:, 1:2]) + 0.5 * np.sin(X[:, 2:3]) * np.sin(X[:, 3:])
    return stack(1, rng), (X[:120], y[:120]), lambda m, **on: r2_score(y[120:], m(X[120:], **on))


def iris(rng: np.random.Generator) -> Task:
    X, y = load_iris(return_X_y=True)
    X = (X - X.mean(axis=0)) / X.std(axis=0) / 2
    X, X_test, y, y_test = train_test_split(
        X, y, test_size=50, stratify=y, random_state=rng.integers(2**31)
    )

    def accuracy(model: Any, **on: Any) -> float:
        return np.mean(model(X_test, **on).argmax(axis=1) == y_test)

    return stack(3, rng), (X, np.eye(3)[y]), accuracy


def noise_aware(name: str, task: Callable[[np.random.Generator], Task], noisy: Any) -> list[str]:
    """Both models get 200 steps without noise. Then each gets 100 more, one of them with noise."""
    scores = []
    for seed in range(15):
        start, data, score = task(np.random.default_rng(seed))
        start = qnn.train(start, *data, max_iter=200).model
        clean, aware = (
            qnn.train(start, *data, max_iter=100, device=device).model for device in (None, noisy)
        )
        on_chip = {"device": chip(seed, initial_layout=[0, 1, 2, 3]), "shots": SHOTS}
        scores.append(
            [
                score(clean),
                score(clean, device=noisy),
                score(clean, **on_chip),
                score(aware, **on_chip),
            ]
        )
    columns = np.transpose(scores)
    gains = columns[3] - columns[2]
    gain = f"{gains.mean():+.3f} ± {sem(gains):.3f}"
    return [name, *(f"{column.mean():.3f}" for column in columns), gain]


def imported_noise() -> Any:
    from qiskit_aer.noise import NoiseModel

    model = qml.from_qiskit_noise(NoiseModel.from_backend(chip(0).backend, readout_error=False))
    return qnn.Backend(None, noise_model=model)


def main() -> None:
    if not find_spec("pennylane_qiskit"):
        print("This benchmark needs the qiskit extra.")
        return
    warnings.filterwarnings("ignore", "A circuit has .* two-qubit gates")
    header = ["Perceptron", "Mitigation", "Circuits", "Jobs", "Two-qubit gates"]
    print_table("One step of 2-2 on ten pairs, FakeGuadalupeV2", header, costs())
    header = ["Perceptron", "True fidelity", "Measured", "readout", "zne", "Both"]
    rows = (mitigated(*case) for case in (("shallow", 1.0), ("shallow", 0.5), ("dense", 1.0)))
    print_table("Mitigated fidelities of 2-2, 8 unseen states, five seeds", header, rows)
    header = [
        "Task",
        "Exact",
        "Under the imported noise",
        "On the chip",
        "Trained with noise",
        "Gain",
    ]
    tasks = {"Gate, fidelity": gate, "Regression, R²": regression, "Iris, accuracy": iris}
    noisy = imported_noise()
    rows = (noise_aware(name, task, noisy) for name, task in tasks.items())
    print_table("Training under the chip's imported noise, mean of 15 seeds", header, rows)


if __name__ == "__main__":
    main()
