"""A layer of Qiskit's circuits, against the same gates written by hand."""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np
import pennylane as qml
from _measure import interleaved, print_table, ratio_range, time_range

import pl_qnn as qnn

N_ROWS, REPETITIONS = 64, 3


def zz_by_hand(x: Any, wires: Any) -> None:
    for _ in range(2):
        for wire in wires:
            qml.Hadamard(wire)
            qml.PhaseShift(2 * x[wire], wire)
        for first, second in combinations(wires, 2):
            qml.CNOT([first, second])
            qml.PhaseShift(2 * (np.pi - x[first]) * (np.pi - x[second]), second)
            qml.CNOT([first, second])


def su2_by_hand(weights: Any, wires: Any) -> None:
    for index, (by_y, by_z) in enumerate(weights.reshape(-1, 2, len(wires))):
        for wire in reversed(wires[:-1]) if index else ():
            qml.CNOT([wire, wire + 1])
        for wire in wires:
            qml.RY(by_y[wire], wire)
            qml.RZ(by_z[wire], wire)


def rows() -> Iterator[list[Any]]:
    from qiskit.circuit.library import efficient_su2, zz_feature_map

    for n_qubits in (4, 8):
        encoder, ansatz = zz_feature_map(n_qubits), efficient_su2(n_qubits, reps=REPETITIONS)
        X, Y = np.random.default_rng(0).uniform(size=(2, N_ROWS, n_qubits))
        sizes = {"n_qubits": n_qubits, "n_inputs": n_qubits, "weight_shape": ansatz.num_parameters}
        layer = partial(qnn.QuantumLayer, **sizes, random_state=0)
        layers = [
            layer(encoder=zz_by_hand, ansatz=su2_by_hand),
            layer(encoder=encoder, ansatz=ansatz),
            layer(encoder=qml.from_qiskit(encoder), ansatz=qml.from_qiskit(ansatz)),
        ]
        for other in layers[1:]:
            np.testing.assert_allclose(other(X), layers[0](X), atol=1e-10)
        by_hand, *others = interleaved([partial(qnn.value_and_grad, a, X, Y) for a in layers]).T
        yield [n_qubits, time_range(by_hand), *(ratio_range(times / by_hand) for times in others)]


def main() -> None:
    if not find_spec("pennylane_qiskit"):
        print("This benchmark needs the qiskit extra.")
        return
    warnings.filterwarnings("ignore", ".*without qml.from_qiskit")
    header = ["Qubits", "By hand", "Qiskit's circuits", "Through qml.from_qiskit"]
    print_table(f"A loss and its gradient on {N_ROWS} rows", header, rows())


if __name__ == "__main__":
    main()
