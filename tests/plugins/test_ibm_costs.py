"""What a run on a paying device says that it will send, against what a mock queue then gets."""

import re
import warnings

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import pl_qnn as qnn

pytestmark = [pytest.mark.plugins, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

X = np.random.default_rng(0).normal(size=(6, 2))
KETS, LABELS = qnn.random_states(6, 1, random_state=0), np.arange(6) % 2
LAYERS = qnn.QDNN([qnn.QuantumLayer(2, 2, depth=0, random_state=seed) for seed in range(2)])
NET = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
SHORT = {"max_iter": 2, "batch_size": 2, "shots": 20, "random_state": 0}
RUNS = {
    "layers": lambda d: qnn.train(LAYERS, X, X, device=d, validation=(X[:1], X[:1]), **SHORT),
    "spsa": lambda d: qnn.train(NET, KETS, KETS, optimizer=qnn.SPSA(), device=d, **SHORT),
    "labels": lambda d: qnn.train(NET, KETS, LABELS, loss="cross_entropy", device=d, **SHORT),
    "qdnn": lambda d: qnn.QDNNClassifier(n_qubits=2, depth=1, device=d, **SHORT).fit(X, LABELS),
    "dissipative": lambda d: qnn.DissipativeClassifier(
        perceptron="shallow", hidden_widths=[], device=d, **SHORT
    ).fit(X[:, :1], LABELS),
}


def remote():
    return qml.device("qiskit.remote", wires=6, backend=AerSimulator(seed_simulator=1))


def bills(run, **options):
    with warnings.catch_warnings(record=True) as caught, qml.Tracker(device := remote()) as tracker:
        warnings.simplefilter("always")
        run(qnn.Backend(device, **options))
    return [str(each.message) for each in caught if "charges" in str(each.message)], tracker.totals


@pytest.mark.parametrize("options", [{}, {"gradient": "simulator", "mitigation": "readout"}])
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_one_warning_gives_what_the_whole_run_sends(run, options):
    (message,), sent = bills(run, **options)
    numbers = re.search(r"steps sends (\S+) circuits with (\S+) shots\.", message).groups()
    assert numbers == (f"{sent['executions']:,}", f"{sent['shots']:,}")


def test_the_default_bill_does_not_grow_with_the_epochs_of_a_table():
    options = {"n_qubits": 1, "batch_size": 1, "shots": 20, "callback": lambda run: True}
    (message,), _ = bills(lambda d: qnn.QDNNClassifier(device=d, **options).fit(X, LABELS))
    assert "up to 1,000 steps" in message  # 200 epochs would be 1,200


def test_a_budget_turns_the_warning_off():
    assert not bills(RUNS["spsa"], shot_budget=10_000)[0]


@pytest.mark.filterwarnings("ignore:random_state does not fix")
@pytest.mark.parametrize(("model", "data"), [(LAYERS, X), (NET, KETS)], ids=["qdnn", "network"])
def test_a_chips_noise_model_serves_the_slopes_alone(model, data, tmp_path):
    def train(rate, **options):
        damp = qml.noise.partial_wires(qml.DepolarizingChannel, rate)
        noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): damp}) if rate else None
        device = qnn.Backend(remote(), gradient="simulator", noise_model=noise, shot_budget=999)
        optimizer = qnn.SteepestDescent(0.1)
        options |= SHORT | {"optimizer": optimizer, "max_iter": 1}
        return qnn.train(model, data, data, device=device, **options)

    clean, noisy = train(0), train(0.3, checkpoint=tmp_path / "run")
    assert clean.losses[0] == noisy.losses[0]
    assert not np.allclose(clean.model.parameters[0], noisy.model.parameters[0], atol=1e-5)
    with pytest.raises(ValueError, match="another noise_model"):
        train(0.1, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(("version", "reader"), [(2, qasm2), (3, qasm3)])
def test_qiskit_reads_a_layers_openqasm(version, reader):
    layer = qnn.QuantumLayer(5, 2, observables="Y", random_state=0)
    circuit = reader.loads(layer.to_openqasm(X[0], basis="YYYYY", version=version))
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    found = [state.probabilities([qubit]) @ [1, -1] for qubit in range(5)]
    np.testing.assert_allclose(found, layer(X[0]), atol=1e-10)
