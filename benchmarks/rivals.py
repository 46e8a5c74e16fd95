"""A quantum layer's loss and gradient, against TensorCircuit-NG and MindQuantum.

The circuit is RX(x) on each wire, then six times RX and RZ on each wire and a chain of CNOTs. It
measures Z on the last wire. The loss is the mean squared error of a batch of 256.
"""

import argparse
import json
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
from _measure import interleaved, print_table, ratio_range, time_range
from _race import BATCH_SIZE, problem

import pl_qnn as qnn

FOLDER = Path(__file__).parent
Step = Callable[[], tuple[Any, Any]]  # gives the loss and its gradient


def ansatz(weights: Any, wires: Any) -> None:
    for layer in weights:
        for wire in wires:
            qml.RX(layer[wire, 0], wire)
            qml.RZ(layer[wire, 1], wire)
        for wire in wires[:-1]:
            qml.CNOT([wire, wire + 1])


def our_step(n_qubits: int, precision: str = "double") -> Step:
    weights, inputs, targets = problem(n_qubits)
    layer = qnn.QuantumLayer(
        n_qubits,
        n_qubits,
        encoder=qml.AngleEmbedding,
        ansatz=ansatz,
        weight_shape=weights.shape,
        observables=[qml.Z(n_qubits - 1)],
        bias=False,
    ).with_parameters([weights])
    device = qnn.Backend(None, precision=precision)
    return lambda: qnn.value_and_grad(layer, inputs, targets[:, None], device=device)


def tensorcircuit_step(n_qubits: int, *, scan: bool, single: bool = False) -> Step:
    """On its JAX backend, under ``jit`` and ``vmap``, with the layers scanned or unrolled."""
    import jax
    import tensorcircuit as tc

    tc.set_backend("jax")
    tc.set_dtype("complex64" if single else "complex128")

    def add_layer(circuit: Any, weights: Any) -> Any:
        for wire in range(n_qubits):
            circuit.rx(wire, theta=weights[wire, 0])
            circuit.rz(wire, theta=weights[wire, 1])
        for wire in range(n_qubits - 1):
            circuit.cnot(wire, wire + 1)
        return circuit

    def evolve(state: Any, weights: Any) -> tuple[Any, None]:
        return add_layer(tc.Circuit(n_qubits, inputs=state), weights).state(), None

    def output(weights: Any, row: Any) -> Any:
        circuit = tc.Circuit(n_qubits)
        for wire in range(n_qubits):
            circuit.rx(wire, theta=row[wire])
        if scan:
            circuit = tc.Circuit(n_qubits, inputs=jax.lax.scan(evolve, circuit.state(), weights)[0])
        else:
            for layer in weights:
                add_layer(circuit, layer)
        return circuit.expectation_ps(z=[n_qubits - 1]).real

    def loss(weights: Any, inputs: Any, targets: Any) -> Any:
        return ((jax.vmap(output, (None, 0))(weights, inputs) - targets) ** 2).mean()

    compiled = jax.jit(jax.value_and_grad(loss))
    arguments = jax.device_put(
        [a.astype(np.float32 if single else float) for a in problem(n_qubits)]
    )
    return lambda: jax.block_until_ready(compiled(*arguments))


@contextmanager
def mindquantum_step(python: str, n_qubits: int) -> Iterator[Step]:
    """A step in another process. The round trip adds well under a hundredth to its time."""
    command = [python, str(FOLDER / "_mindquantum.py"), str(n_qubits)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def step() -> tuple[Any, Any]:
            process.stdin.write(b"\n")
            process.stdin.flush()
            return json.loads(process.stdout.readline())

        yield step


def race(n_qubits: int, python: str) -> Iterator[list[Any]]:
    """A row for each simulator. A rival counts only if it computes what we do."""
    ours = our_step(n_qubits)
    loss, [gradient] = ours()
    with mindquantum_step(python, n_qubits) as mindquantum:
        rivals = {
            "TensorCircuit-NG, unrolled": tensorcircuit_step(n_qubits, scan=False),
            "TensorCircuit-NG, scanned": tensorcircuit_step(n_qubits, scan=True),
            "MindQuantum": mindquantum,
        }
        first_calls = []
        for step in rivals.values():
            began = time.perf_counter()
            their_loss, theirs = step()
            first_calls.append(time.perf_counter() - began)
            np.testing.assert_allclose(their_loss, loss, rtol=0, atol=1e-10)
            np.testing.assert_allclose(np.ravel(theirs), gradient.ravel(), rtol=0, atol=1e-10)
        own, *others = interleaved([ours, *rivals.values()], seconds=0.3).T
    yield [n_qubits, "pl_qnn", time_range(own), "", ""]
    for name, times, first in zip(rivals, others, first_calls, strict=True):
        yield [n_qubits, name, time_range(times), ratio_range(times / own), f"{first:.0f} s"]


def race_in_single_precision(n_qubits: int) -> list[Any]:
    """Our single precision against our double, and against the rival's faster form in single."""
    steps = [our_step(n_qubits, "single"), our_step(n_qubits)]
    steps += [tensorcircuit_step(n_qubits, scan=scan, single=True) for scan in (False, True)]
    single, double, *rivals = (np.ravel(step()[1]) for step in steps)
    np.testing.assert_allclose([single, *rivals], [double] * 3, rtol=0, atol=1e-4)
    own, in_double, *others = interleaved(steps, seconds=0.3).T
    ratios = in_double / own, np.min(others, axis=0) / own
    error = abs(single - double).max() / abs(double).max()
    return [n_qubits, time_range(own), *map(ratio_range, ratios), f"{error:.0e}"]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, nargs="+", default=[4, 8, 12])
    parser.add_argument(
        "--mindquantum",
        default=str(FOLDER.parent / ".venvs/mindquantum/bin/python"),
        help="a Python that has MindQuantum",
    )
    arguments = parser.parse_args()
    print_table(
        f"Loss and gradient of six layers, batch {BATCH_SIZE}",
        ["Qubits", "Simulator", "A step", "Against pl_qnn", "Its first call"],
        (row for n_qubits in arguments.qubits for row in race(n_qubits, arguments.mindquantum)),
    )
    print_table(
        "The same in single precision",
        ["Qubits", "A step", "Against double", "Against TensorCircuit-NG", "Relative error"],
        map(race_in_single_precision, arguments.qubits),
    )


if __name__ == "__main__":
    main()
