"""Circuits from Qiskit as a layer's functions."""

import pickle
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from sklearn.base import clone
from support.models import slope

import pl_qnn as qnn

qiskit = pytest.importorskip("qiskit")
library = pytest.importorskip("qiskit.circuit.library")
quantum_info = pytest.importorskip("qiskit.quantum_info")
pytestmark = pytest.mark.plugins


def test_a_function_from_qiskit_prints_no_traceback(monkeypatch):
    ignored, ansatz = [], library.real_amplitudes(2, reps=1)
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    layer = qnn.QuantumLayer(
        2, 2, encoder=qml.AngleEmbedding, ansatz=qml.from_qiskit(ansatz), weight_shape=4
    )
    state = quantum_info.Statevector(ansatz.assign_parameters(layer.parameters[0]))
    expected = state.expectation_value(quantum_info.SparsePauliOp("IZ")).real
    with pytest.warns(UserWarning, match="without qml.from_qiskit"):
        assert layer(np.zeros(2))[0] == pytest.approx(expected)
    assert not ignored


QuantumCircuit, Parameter = qiskit.QuantumCircuit, qiskit.circuit.Parameter
STANDARD = library.get_standard_gate_name_mapping()
PAULIS = quantum_info.SparsePauliOp(["XYI", "IZZ", "ZIX"], [0.3, 1.0, -0.7])


def on_three(gate, qubits=(2, 0, 1)):
    circuit = QuantumCircuit(3)
    circuit.append(gate, qubits[: gate.num_qubits])
    return circuit


def formulas():
    a, b, circuit = Parameter("b"), Parameter("a"), QuantumCircuit(3)
    angles = [1 / (4 + a), 2**a - b**2, (1 - a).sin() / (4 - b), (a / 4).arccos() + b.abs()]
    angles += [
        (4 + a).log() * b.cos().exp(),
        3 - (a / 4).tan().arctan(),
        (b / 4).arcsin() * a.sign(),
    ]
    for index, angle in enumerate([*angles, a.conjugate(), (a - b).assign(b, 0.3)]):
        (circuit.rx, circuit.ry)[index % 2](angle, index % 3)
    return circuit


def named_like_a_standard_gate():
    inner = QuantumCircuit(1, name="rx", global_phase=0.7)
    inner.ry(Parameter("t"), 0)
    circuit = on_three(inner.to_gate())
    inner.name = "inner"
    circuit.append(inner.to_gate().control(2, ctrl_state="01", annotated=False), [1, 2, 0])
    return circuit


CIRCUITS = {
    "formulas": formulas,
    "own gates": named_like_a_standard_gate,
    "zz": lambda: library.zz_feature_map(3),
    "pauli": lambda: library.pauli_feature_map(3, paulis=["Y", "XZ"], insert_barriers=True),
    "more than ten": lambda: library.efficient_su2(3),
    "excitations": lambda: library.excitation_preserving(3, mode="fsim", reps=1),
    "qaoa": lambda: library.qaoa_ansatz(quantum_info.SparsePauliOp(["ZZI", "IZZ"]), reps=2),
    "blueprint": lambda: library.RealAmplitudes(3),
    "evolution": lambda: on_three(library.PauliEvolutionGate(PAULIS, Parameter("t"))).decompose(),
    "unitary": lambda: on_three(library.UnitaryGate(qnn.random_unitary(2, random_state=0))),
    "annotated": lambda: on_three(library.RYGate(Parameter("t")).control(2, annotated=True)),
    "clifford": lambda: on_three(quantum_info.random_clifford(2, seed=0)),
    "permutation": lambda: on_three(library.PermutationGate([2, 0, 1])),
    "fourier": lambda: on_three(library.QFTGate(3)),
    "preparation": lambda: on_three(library.StatePreparation([0.5, 0.5j, -0.5, 0.5])),
    **{
        name: lambda gate=gate: on_three(gate)
        for name, gate in STANDARD.items()
        if isinstance(gate, qiskit.circuit.Gate) and gate.num_qubits <= 3
    },
}


def sampler(encoder, ansatz, **options):
    """A layer with Qiskit's order of outcomes."""
    n_qubits = ansatz.num_qubits
    options |= {"observables": qml.probs(range(n_qubits)[::-1]), "bias": False, "random_state": 0}
    return qnn.QuantumLayer(
        n_qubits, encoder.num_parameters, encoder=encoder, ansatz=ansatz, **options
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error:.*cannot be traced")
@pytest.mark.parametrize("case", CIRCUITS)
def test_a_circuit_does_what_qiskit_says(case, rng):
    encoder, ansatz = library.efficient_su2(3, reps=1, parameter_prefix="x"), CIRCUITS[case]()
    ansatz = ansatz.compose(encoder.assign_parameters(rng.normal(size=12)))  # so that phases show
    layer, row, seed = sampler(encoder, ansatz), rng.normal(size=12), rng.normal(size=8)
    (weights,) = layer.parameters

    def expected(row, weights):
        bound = encoder.assign_parameters(row).compose(ansatz.assign_parameters(weights))
        return quantum_info.Statevector(bound).probabilities()

    outputs, pull_back = layer.vjp(row[None])
    np.testing.assert_allclose(outputs[0], expected(row, weights), atol=1e-10)
    np.testing.assert_allclose(layer.qnode()(row, weights), outputs[0], atol=1e-10)
    d_row, d_weights = rng.normal(size=12), rng.normal(size=weights.shape)
    by_row, (by_weights,) = pull_back(seed[None])
    along = slope(lambda t: seed @ expected(row + t * d_row, weights + t * d_weights))
    assert by_row[0] @ d_row + by_weights @ d_weights == pytest.approx(along, abs=1e-6)


def dynamic():
    circuit = QuantumCircuit(3, 2)
    circuit.cry(Parameter("a"), 0, 1)
    circuit.measure([0, 1], [1, 0])
    with circuit.if_test((circuit.cregs[0], 2)) as otherwise:
        circuit.ry(Parameter("b"), 2)
    with otherwise, circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(2)
    circuit.reset(0)
    circuit.cx(2, 0)
    return circuit


def test_measurements_and_conditions_do_what_aer_does():
    from qiskit_aer import AerSimulator

    encoder, row = library.real_amplitudes(3, reps=0), [1.0, 2.0, 0.5]
    layer = sampler(encoder, dynamic())
    whole = dynamic().assign_parameters(layer.parameters[0])
    whole.compose(encoder.assign_parameters(row), front=True, inplace=True)
    whole.measure_all()
    counts = AerSimulator(seed_simulator=1).run(whole, shots=40_000).result().get_counts()
    expected = np.bincount([int(key[:3], 2) for key in counts], list(counts.values()), 8) / 40_000
    np.testing.assert_allclose(layer(row), expected, atol=0.01)
    ibm = qml.device("qiskit.remote", wires=4, backend=AerSimulator(seed_simulator=1))
    np.testing.assert_allclose(layer(row, device=ibm, shots=40_000), layer(row), atol=0.01)


def test_a_layer_keeps_its_own_copy_and_final_measurements_cost_nothing():
    encoder, ansatz = library.zz_feature_map(2), library.real_amplitudes(2)
    layer = sampler(encoder, ansatz)
    ansatz.measure_all()
    measured = sampler(encoder, ansatz)
    ansatz.x(0)
    np.testing.assert_allclose(measured([0.1, 0.2]), layer([0.1, 0.2]), atol=1e-12)
    assert qnn.resources(measured, 1) == qnn.resources(layer, 1)


def test_files_and_pickles_open_without_qiskit(tmp_path):
    ansatz = dynamic().compose(CIRCUITS["unitary"]())
    layer = sampler(formulas(), ansatz)
    qnn.save(layer, tmp_path / "layer")
    (tmp_path / "pickle").write_bytes(pickle.dumps(layer))
    code = (
        "import sys; sys.modules['qiskit'] = None; import pickle, pl_qnn as qnn\n"
        "for layer in qnn.load('layer'), pickle.load(open('pickle', 'rb')):\n"
        "    print(*layer([0.1, 0.2]))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    np.testing.assert_allclose(np.loadtxt(output.splitlines()), [layer([0.1, 0.2])] * 2)


@pytest.mark.filterwarnings("error::UserWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("architecture", ["hybrid", "quantum"])
@pytest.mark.parametrize("encoder", [None, library.z_feature_map(2, reps=1)])
def test_an_estimator_takes_its_sizes_from_the_circuits(architecture, encoder, tmp_path, rng):
    X = rng.normal(size=(30, 2))
    options = {"encoder": encoder, "ansatz": library.efficient_su2(2), "random_state": 0}
    estimator = qnn.QDNNClassifier(architecture=architecture, max_iter=20, tol=None, **options)
    whole = clone(estimator).fit(X, X[:, 0] > 0)
    (layer,) = (each for each in whole.model_.layers if isinstance(each, qnn.QuantumLayer))
    assert (layer.n_qubits, layer.parameters[0].shape) == (2, (16,))
    estimator.set_params(checkpoint=tmp_path / "run")
    clone(estimator).set_params(max_iter=10).fit(X, X[:, 0] > 0)
    qnn.save(estimator.fit(X, X[:, 0] > 0), tmp_path / "fitted")
    loaded = qnn.load(tmp_path / "fitted")
    np.testing.assert_allclose(loaded.predict_proba(X), whole.predict_proba(X), atol=1e-9)
    assert clone(loaded).set_params(checkpoint=None).fit(X, X[:, 0] > 0).score(X, X[:, 0] > 0) > 0.8
    with pytest.raises(ValueError, match="another"):
        estimator.set_params(ansatz=library.efficient_su2(2, ["rx", "ry"])).fit(X, X[:, 0] > 0)


def with_a_loop():
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(2)):
        circuit.x(0)
    return circuit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoder": library.zz_feature_map(2)}, "on 2 qubits, and the layer has n_qubits=3"),
        ({"encoder": library.real_amplitudes(3)}, "12 parameters, and the layer has 3 inputs"),
        ({"ansatz": library.real_amplitudes(3), "weight_shape": 5}, r"weight_shape=\(5,\)"),
        ({"circuit": library.real_amplitudes(3)}, "as encoder and ansatz"),
        ({"encoder": library.zz_feature_map}, "only a QuantumCircuit; got zz_feature_map"),
        ({"encoder": library.XGate()}, "only a QuantumCircuit"),
        ({"observables": [PAULIS]}, "qml.from_qiskit_op"),
        ({"ansatz": with_a_loop()}, "holds .for_loop."),
        ({"ansatz": on_three(qiskit.circuit.Gate("opaque", 1, []))}, "holds .opaque."),
        ({"ansatz": on_three(library.RXGate(1j * Parameter("t")))}, "no real function"),
    ],
)
def test_a_circuit_that_does_not_fit_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.QuantumLayer(3, 3, **options)


def test_qiskits_observables_are_converted_as_the_message_says():
    encoder, row = library.real_amplitudes(3, reps=0), [1.0, 2.0, 0.5]
    observables = [qml.from_qiskit_op(PAULIS)]
    layer = qnn.QuantumLayer(
        3, 3, encoder=encoder, ansatz=QuantumCircuit(3), observables=observables
    )
    state = quantum_info.Statevector(encoder.assign_parameters(row))
    assert layer(row)[0] == pytest.approx(state.expectation_value(PAULIS).real)


def test_a_depth_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="depth=5 is ignored"):
        qnn.QuantumLayer(3, 3, ansatz=library.real_amplitudes(3), depth=5)
