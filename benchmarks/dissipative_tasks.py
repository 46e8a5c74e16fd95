"""The tasks of the tutorials on autoencoders, graph data and recurrent cells, over ten seeds."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
import pennylane as qml
from _measure import print_table
from autograd.misc import flatten
from scipy.optimize import minimize

import pl_qnn as qnn

P = 0.2  # of a flip on each qubit
CODE = np.eye(8)[[0, 7]]  # |000> and |111>
FLIPS = [reduce(np.kron, k) for k in product(qml.BitFlip(P, wires=0).kraus_matrices(), repeat=3)]
NOISE = qnn.DissipativeNetwork.from_kraus(FLIPS)


def flipped(kets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    masks = (rng.random((len(kets), 3)) < P) @ [4, 2, 1]
    return np.take_along_axis(kets, np.arange(8) ^ masks[:, None], axis=1)


def denoising(rng: np.random.Generator) -> dict[str, float]:
    ghz = CODE.sum(axis=0) / np.sqrt(2)
    copies = np.tile(ghz, (200, 1))
    net = qnn.DissipativeNetwork([3, 1, 3], random_state=rng)
    net = qnn.train(net, flipped(copies, rng), flipped(copies, rng)).model
    return {"3-1-3": NOISE.then(net).fidelity(ghz, ghz), "No network": NOISE.fidelity(ghz, ghz)}


def correcting(rng: np.random.Generator) -> dict[str, float]:
    words = qnn.random_states(200, 1, random_state=rng) @ CODE
    net = qnn.DissipativeNetwork([3, 1, 3], random_state=rng)
    net = qnn.train(net, NOISE(words), words).model
    # The six states of the three axes give the same mean fidelity as all states of a qubit.
    axes = np.array([[1, 0], [0, 1], *([1, z] / np.sqrt(2) for z in (1, -1, 1j, -1j))]) @ CODE
    return {
        "3-1-3": NOISE.then(net).fidelity(axes, axes).mean(),
        "No network": NOISE.fidelity(axes, axes).mean(),
        "The optimum": 1 - 2 / 3 * (3 * P**2 - 2 * P**3),
    }


def graph(rng: np.random.Generator, edge_weight: float = 0.25) -> dict[str, float]:
    inputs = qnn.random_states(10, 3, random_state=rng)
    targets = np.array([[9 - i, i] for i in range(10)], dtype=float)
    targets /= np.linalg.norm(targets, axis=1, keepdims=True)
    labelled = np.isin(range(10), rng.choice(10, 3, replace=False))
    labels = targets * labelled[:, None]

    def loss(outputs: Any, labels: np.ndarray) -> Any:
        fidelities = anp.real(anp.einsum("ni,nij,nj->n", labels.conj(), outputs, labels))
        steps = outputs[1:] - outputs[:-1]
        roughness = anp.real(anp.sum(steps * anp.conj(steps)))
        return 1 - anp.sum(fidelities) / 3 + edge_weight * roughness

    net = qnn.DissipativeNetwork([3, 1], random_state=rng)
    models = {
        "3-1, with the graph": qnn.train(net, inputs, labels, loss=qnn.BatchLoss(loss)).model,
        "3-1, labels only": qnn.train(net, inputs[labelled], targets[labelled]).model,
    }
    return {name: m.fidelity(inputs, targets)[~labelled].mean() for name, m in models.items()}


def recurrent(rng: np.random.Generator) -> dict[str, float]:
    sequence, unseen = (qnn.random_states(20, 1, random_state=rng) for _ in range(2))
    cell = qnn.to_autograd(qnn.DissipativeNetwork([2, 2], random_state=rng))
    start, unflatten = flatten(cell.parameters)

    def infidelity(numbers: Any, kets: np.ndarray) -> Any:
        parameters, memory, total = unflatten(numbers), np.diag([1.0 + 0j, 0.0]), 0.0
        for step, ket in enumerate(kets):
            state = anp.einsum("i,k,jl->ijkl", ket, ket.conj(), memory).reshape(1, 4, 4)
            output = cell(parameters, state).reshape(2, 2, 2, 2)
            memory = output[0, :, 0] + output[1, :, 1]
            if step:
                answer, wanted = output[:, 0, :, 0] + output[:, 1, :, 1], kets[step - 1]
                total = total + anp.real(wanted.conj() @ answer @ wanted)
        return 1 - total / (len(kets) - 1)

    found = minimize(autograd.value_and_grad(infidelity), start, (sequence,), "L-BFGS-B", jac=True)
    forgetful = qnn.DissipativeNetwork([1, 1], random_state=rng)
    forgetful = qnn.train(forgetful, sequence[1:], sequence[:-1]).model
    return {
        "2-2 cell": 1 - infidelity(found.x, unseen),
        "No memory": forgetful.fidelity(unseen[1:], unseen[:-1]).mean(),
    }


TASKS = (
    ("Denoising GHZ states", denoising, 10),
    ("Correcting the repetition code", correcting, 10),
    ("Unlabelled vertices of a graph", graph, 10),
    ("The same over 100 seeds", graph, 100),  # which vertices are labelled matters a great deal
    ("The previous qubit of a new sequence", recurrent, 10),
)


def rows() -> Iterator[list[str]]:
    for title, task, n_seeds in TASKS:
        runs = [task(np.random.default_rng(seed)) for seed in range(n_seeds)]
        for name in runs[0]:
            values = [run[name] for run in runs]
            yield [title, name, *(f"{f(values):.6f}" for f in (np.median, np.mean, min, max))]


def main() -> None:
    header = ["Task", "Model", "Median", "Mean", "Least", "Greatest"]
    print_table("Fidelity over ten seeds", header, rows())


if __name__ == "__main__":
    main()
