"""How deep networks learn from ``init="identity"``, within 150 evaluations of the loss."""

from functools import reduce
from itertools import product
from statistics import median

import numpy as np
import pennylane as qml
from _measure import print_table

import pl_qnn as qnn

SEEDS, EVALUATIONS, UNSEEN = range(5), 150, 200
# The width, the number of layers, the number of pairs, the perceptron and the damping.
TASKS = (
    (2, 101, 12, "dense", 0.0),
    (3, 51, 24, "dense", 0.0),
    (4, 21, 48, "dense", 0.0),
    (2, 21, 12, "shallow", 0.0),
    (2, 21, 40, "dense", 0.3),
)


def learn(
    seed: int, width: int, depth: int, n: int, perceptron: str, damping: float
) -> list[float]:
    """The fidelity on unseen states at the end, and the evaluations until that was 0.999."""
    rng = np.random.default_rng(seed)
    gate, X = qnn.random_unitary(width, rng), qnn.random_states(n + UNSEEN, width, False, rng)
    Y = X @ gate.T
    if damping:
        one_qubit = qml.AmplitudeDamping(damping, wires=0).kraus_matrices()
        operators = [reduce(np.kron, each) for each in product(one_qubit, repeat=width)]
        Y = qnn.DissipativeNetwork.from_kraus(operators)(Y)
    net = qnn.DissipativeNetwork(
        [width] * depth, perceptron=perceptron, init="identity", random_state=rng
    )
    reached = [np.inf]

    def score(model: qnn.DissipativeNetwork) -> float:
        return model.fidelity(X[n:], Y[n:]).mean()

    def note(result: qnn.TrainingResult) -> bool:
        nonlocal net
        if result.n_evaluations > EVALUATIONS:
            return True
        net = result.model
        if len(reached) == 1 and result.losses[-1] < 2e-3 and score(net) >= 0.999:
            reached.append(result.n_evaluations)
        return False

    qnn.train(net, X[:n], Y[:n], callback=note)
    return [score(net), min(reached)]


def row(task: tuple[int, int, int, str, float]) -> list[str]:
    fidelities, counts = zip(*(learn(seed, *task) for seed in SEEDS), strict=True)
    width, depth, n_pairs, perceptron, damping = task
    name = f"{width} x {depth}, {perceptron}" + f", damping {damping}" * bool(damping)
    fidelity = f"{median(fidelities):.6f} (least {min(fidelities):.6f})"
    return [name, str(n_pairs), fidelity, f"{median(counts)} ({min(counts)} to {max(counts)})"]


def main() -> None:
    header = ["Width x layers", "Pairs", "Fidelity on unseen states", "Evaluations to 0.999"]
    print_table("Learning a random gate, median of five seeds", header, map(row, TASKS))


if __name__ == "__main__":
    main()
