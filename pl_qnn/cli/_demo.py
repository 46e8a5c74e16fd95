"""``pl-qnn demo``: a short tour that needs no network."""

import argparse
import sys
import time
from typing import Any

import numpy as np
import pennylane as qml
from sklearn.datasets import load_digits, load_wine
from sklearn.model_selection import train_test_split

from pl_qnn._checks import check_integer
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.estimators import ChannelLearner, DissipativeClassifier, QDNNClassifier
from pl_qnn.states import random_states, random_unitary
from pl_qnn.tomography import Counts
from pl_qnn.training import StopReason, train

_CNOT_ERROR = 0.04


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="fixes the data and the models")


def run(arguments: argparse.Namespace) -> int:
    seed = check_integer("--seed", arguments.seed, minimum=0)
    _learn_a_gate(np.random.default_rng(seed))
    print("\n2. A dissipative network classifies scikit-learn's wine data")
    _classify(DissipativeClassifier(random_state=seed), load_wine(), seed)
    print("\n3. A QDNN with no classical layer classifies scikit-learn's handwritten digits")
    print("   (its first run on a machine also compiles the simulator)", flush=True)
    _classify(QDNNClassifier(architecture="quantum", random_state=seed), load_digits(), seed)
    _characterise_a_cnot(seed)
    return 0


def _learn_a_gate(rng: np.random.Generator) -> None:
    print("1. A 2-3-2 dissipative network learns an unknown two-qubit gate from ten pairs")
    gate = random_unitary(2, rng)
    inputs, unseen = (random_states(n, 2, random_state=rng) for n in (10, 100))
    began = time.perf_counter()
    result = train(DissipativeNetwork([2, 3, 2], random_state=rng), inputs, inputs @ gate.T)
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    net = result.model
    print(f"   trained in {result.n_iter} steps, {time.perf_counter() - began:.2f} s")
    print(f"   fidelity on 100 unseen states: {net.fidelity(unseen, unseen @ gate.T).mean():.6f}")

    qnode = net.qnode("lightning.qubit")
    difference = np.abs(qnode(unseen[:10]) - net.probabilities(unseen[:10])).max()
    print(f"   on lightning.qubit, the probabilities differ by at most {difference:.1e}\n")
    drawing = qml.draw(qnode, show_matrices=False, max_length=200)(unseen[0])
    encoding = sys.stdout.encoding or "utf-8"  # a pipe on Windows has no box characters
    print(drawing.encode(encoding, errors="replace").decode(encoding))


def _noisy_cnot(wires: list[int]) -> None:
    qml.CNOT(wires)
    qml.DepolarizingChannel(_CNOT_ERROR, wires[1])


def _characterise_a_cnot(seed: int) -> None:
    print("\n4. A noisy CNOT is characterised from its measurement counts alone")
    counts = Counts.measure(_noisy_cnot, 2, shots=4000, random_state=seed)
    began = time.perf_counter()
    learner, cnot = ChannelLearner(random_state=seed).fit(counts), qml.CNOT([0, 1])
    seconds = time.perf_counter() - began
    print(f"   fitted {counts.outcomes.sum():,} shots of {len(counts)} settings in {seconds:.2f} s")
    low, high = learner.interval(lambda net: net.process_fidelity(cnot), n_resamples=20)
    print(
        f"   process fidelity: {learner.model_.process_fidelity(cnot):.3f}, with a 95% interval "
        f"from {low:.3f} to {high:.3f}; the truth is {1 - _CNOT_ERROR:.3f}"
    )


def _classify(classifier: Any, table: Any, seed: int) -> None:
    X_train, X_test, y_train, y_test = train_test_split(
        table.data, table.target, test_size=0.3, stratify=table.target, random_state=seed
    )
    began = time.perf_counter()
    classifier.fit(X_train, y_train)
    seconds = time.perf_counter() - began
    print(f"   fitted {len(X_train)} rows of {X_train.shape[1]} features in {seconds:.2f} s")
    print(f"   held-out accuracy on {len(X_test)} rows: {classifier.score(X_test, y_test):.3f}")
