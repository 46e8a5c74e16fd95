import numpy as np
import pennylane as qml
import pytest
from support.devices import FlakyDevice
from support.networks import pairs

import pl_qnn as qnn

DENSE = qnn.DissipativeNetwork([1, 1, 1], random_state=0)
RESIDUAL = qnn.DissipativeNetwork([2, 1], perceptron="shallow", shortcuts=[(0, 1)], random_state=0)
STACK = qnn.QDNN(
    [
        qnn.QuantumLayer(2, 3, depth=1, observables="XZ", random_state=0),
        qnn.QuantumLayer(2, 4, depth=1, random_state=1),
    ]
)


def tracked(model, X, Y, name, max_iter, **options):
    device = qml.device(name, wires=8, seed=0)
    with qml.Tracker(device) as tracker:
        qnn.train(model, X, Y, device=device, max_iter=max_iter, tol=None, **options)
    specs = tracker.history["resources"]
    counts = (
        sum(each.num_gates for each in specs),
        tracker.totals["executions"],
        tracker.totals["shots"],
    )
    return max(each.num_allocs for each in specs), np.array(counts)


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        (DENSE, "lightning.qubit", {}),
        (DENSE, "default.mixed", {"optimizer": qnn.SPSA()}),
        (RESIDUAL, "lightning.qubit", {}),
        (RESIDUAL, "default.qubit", {"loss": "hilbert_schmidt", "optimizer": qnn.SPSA()}),
        (STACK, "lightning.qubit", {}),
        (STACK, "default.qubit", {"optimizer": qnn.SPSA()}),
    ],
)
def test_a_step_costs_what_the_tracker_counts(model, name, options, rng):
    X, Y = (rng.normal(size=(2, 3)), rng.normal(size=(2, 2))) if model is STACK else pairs(model, 2)
    _, before = tracked(model, X, Y, name, 0, shots=50, **options)
    wires, after = tracked(model, X, Y, name, 1, shots=50, **options)
    expected = qnn.Resources(wires, *(after - before))
    assert qnn.resources(model, 2, device=name, shots=50, **options) == expected


def test_your_own_samples_count_for_mixed_states():
    X, Y = pairs(RESIDUAL, 2, mixed_inputs=True)
    backend = qnn.Backend("lightning.qubit", mixed_states="mixture")
    pure, mixed = (
        qnn.resources(RESIDUAL, 6, device=backend, shots=50, like=like) for like in (None, (X, Y))
    )
    assert (mixed.circuits, mixed.shots) == (4 * pure.circuits, pure.shots)


def test_counting_sends_nothing_and_is_quick_for_wide_perceptrons():
    device = FlakyDevice()
    cost = qnn.resources(qnn.DissipativeNetwork([6, 6]), 10, device=device, shots=100)
    assert cost.circuits == 10 * (1 + 2 * 6 * (4**7 - 1))
    assert device.calls == 0


@pytest.mark.parametrize("max_circuits", [None, 7])
@pytest.mark.parametrize(
    ("model", "optimizer"), [(RESIDUAL, None), (RESIDUAL, qnn.SPSA()), (STACK, None)]
)
def test_jobs_are_the_submissions_of_a_step(model, optimizer, max_circuits, rng):
    X, Y = (rng.normal(size=(2, 3)), rng.normal(size=(2, 2))) if model is STACK else pairs(model, 2)
    devices = [Blank(), Blank()]
    for max_iter, device in enumerate(devices):
        backend = qnn.Backend(device, max_circuits=max_circuits)
        options = {"device": backend, "shots": 10, "optimizer": optimizer}
        qnn.train(model, X, Y, max_iter=max_iter, **options)
    assert qnn.resources(model, 2, **options).jobs == devices[1].calls - devices[0].calls


class Blank(FlakyDevice):
    def execute(self, circuits, execution_config=None):
        self.calls += 1
        sizes = [2 ** len(tape.measurements[0].wires) for tape in circuits]
        return [np.full(size, 1 / size) for size in sizes]


@pytest.mark.parametrize(
    "net",
    [
        qnn.DissipativeNetwork([2, 3, 1], random_state=0),
        qnn.DissipativeNetwork([2, 2, 1], perceptron="shallow", random_state=0),
    ],
)
def test_two_qubit_gates_are_the_cnots_of_the_exported_circuit(net):
    X, Y = pairs(net, 1)  # undoing a target of one qubit takes none
    cost = qnn.resources(net, 1, shots=10, like=(X, Y))
    assert cost.two_qubit_gates == net.to_openqasm(X[0]).count("cx ")
