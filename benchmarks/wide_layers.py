"""Wide quantum layers, simulated by light cones: speed, growth, accuracy, and the cost on a chip.

The layer is ``DataReuploading`` of depth 3 with Z on each qubit, and a step is its squared error
and gradient on a batch of 256.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pennylane as qml
from _measure import interleaved, print_table, ratio_range, time_range
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import pl_qnn as qnn
from pl_qnn.templates import DataReuploading

DEPTH, BATCH_SIZE = 3, 256
Step = Callable[[], tuple[Any, Any]]


def problem(n_qubits: int) -> tuple[qnn.QuantumLayer, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    layer = qnn.QuantumLayer(
        n_qubits, n_qubits, circuit=DataReuploading, depth=DEPTH, bias=False, random_state=rng
    )
    return layer, *rng.uniform(-1, 1, (2, BATCH_SIZE, n_qubits))


def our_step(n_qubits: int) -> Step:
    arguments = problem(n_qubits)
    return lambda: qnn.value_and_grad(*arguments)


def tensorcircuit_step(n_qubits: int) -> Step:
    """Its cones know nothing of commuting gates, so the ring comes as two rows of CZ.

    The three rotations on a qubit come as one matrix, which shortens its compiling.
    """
    import jax
    import jax.numpy as jnp
    import tensorcircuit as tc

    tc.set_backend("jax")
    tc.set_dtype("complex128")
    layer, inputs, targets = problem(n_qubits)
    indices = DataReuploading.input_indices(DEPTH, n_qubits, n_qubits)
    paulis = np.array([qml.matrix(pauli(0)) for pauli in (qml.Y, qml.Z, qml.Y)])[:, None]

    def outputs(weights: Any, row: Any) -> Any:
        halves = (weights[..., 0] + weights[..., 1] * row[indices])[..., None, None] / 2
        turns = jnp.cos(halves) * np.eye(2) - 1j * jnp.sin(halves) * paulis
        circuit = tc.Circuit(n_qubits)
        for block, matrices in enumerate(turns[:, 2] @ turns[:, 1] @ turns[:, 0]):
            for wire in [*range(0, n_qubits, 2), *range(1, n_qubits, 2)] if block else ():
                circuit.cz(wire, (wire + 1) % n_qubits)
            for wire, matrix in enumerate(matrices):
                circuit.any(wire, unitary=matrix)
        found = [circuit.expectation_ps(z=[w], enable_lightcone=True) for w in range(n_qubits)]
        return jnp.stack(found).real

    def loss(weights: Any, inputs: Any, targets: Any) -> Any:
        return ((jax.vmap(outputs, (None, 0))(weights, inputs) - targets) ** 2).sum(axis=1).mean()

    compiled = jax.jit(jax.value_and_grad(loss))
    arguments = jax.device_put((layer.parameters[0], inputs, targets))
    return lambda: jax.block_until_ready(compiled(*arguments))


def race(n_qubits: int) -> list[Any]:
    steps, results, firsts = [our_step(n_qubits), tensorcircuit_step(n_qubits)], [], []
    for step in steps:
        began = time.process_time()
        loss, gradient = step()
        results.append(np.append(loss, gradient))
        firsts.append(f"{time.process_time() - began:.1f} s")
    np.testing.assert_allclose(*results, rtol=0, atol=1e-10)
    own, peer = interleaved(steps).T
    return [n_qubits, time_range(own), time_range(peer), ratio_range(peer / own), *firsts]


def growth() -> Iterator[list[Any]]:
    steps, peaks = [our_step(n_qubits) for n_qubits in (40, 400)], []
    times = interleaved(steps)
    for step in steps:
        tracemalloc.start()
        step()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield ["Time", *map(time_range, times.T), ratio_range(times[:, 1] / times[:, 0])]
    yield ["Memory", *(f"{peak / 1e6:.0f} MB" for peak in peaks), f"{peaks[1] / peaks[0]:.1f}x"]


def digits() -> Iterator[list[Any]]:
    """Each seed has its own split. The last model is also compiled for a simulated chip."""
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    X, y = load_digits(return_X_y=True)
    for seed in range(5):
        X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=seed)
        classifier = qnn.QDNNClassifier(
            architecture="quantum", n_qubits=100, depth=DEPTH, random_state=seed
        ).fit(X_train, y_train)
        chip = qml.device("qiskit.remote", wires=100, backend=FakeTorino(), seed_transpiler=seed)
        cost = qnn.resources(classifier.model_, 1, device=chip, shots=1000, optimizer=qnn.SPSA())
        accuracy = classifier.score(X_test, y_test)
        yield [seed, f"{accuracy:.4f}", classifier.n_iter_, cost.two_qubit_gates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=100, help="the width of the race")
    header = ["Qubits", "Ours", "The peer", "Ratio", "Our first call", "Its first call"]
    print_table("A step against TensorCircuit-NG", header, [race(parser.parse_args().qubits)])
    print_table("A step on more qubits", ["", "40 qubits", "400 qubits", "Ratio"], growth())
    header = ["Seed", "Test accuracy", "Steps", "Two-qubit gates on FakeTorino"]
    print_table("Digits on 100 qubits", header, digits())


if __name__ == "__main__":
    main()
