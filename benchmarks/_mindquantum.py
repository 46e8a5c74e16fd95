"""MindQuantum's side of ``rivals``, run by the Python of an environment of its own.

It takes the number of qubits as its argument. For each line that it reads, it computes the loss
and its gradient, and prints them as a line of JSON.
"""

import json
import sys

import numpy as np
from _race import DEPTH, problem
from mindquantum import Circuit, Hamiltonian, QubitOperator, Simulator, complex128


def main() -> None:
    n_qubits = int(sys.argv[1])
    weights, inputs, targets = problem(n_qubits)
    encoder, ansatz = Circuit(), Circuit()
    for wire in range(n_qubits):
        encoder.rx(f"x{wire}", wire)
    for layer in range(DEPTH):
        for wire in range(n_qubits):
            ansatz.rx(f"a{layer}_{wire}", wire).rz(f"b{layer}_{wire}", wire)
        for wire in range(n_qubits - 1):
            ansatz.x(wire + 1, wire)
    differentiate = Simulator("mqvector", n_qubits, dtype=complex128).get_expectation_with_grad(
        Hamiltonian(QubitOperator(f"Z{n_qubits - 1}")),
        encoder.no_grad().as_encoder() + ansatz.as_ansatz(),
        parallel_worker=2,
    )
    for _ in sys.stdin:
        outputs, _, jacobian = differentiate(inputs, weights.ravel())
        errors = outputs[:, 0].real - targets
        loss, gradient = np.mean(errors**2), 2 * errors @ jacobian[:, 0].real / len(errors)
        print(json.dumps([loss, gradient.tolist()]), flush=True)


if __name__ == "__main__":
    main()
