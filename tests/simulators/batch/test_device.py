"""The ``qnn.batch`` device, held to ``default.qubit``."""

import copy
import gc
import os
import pickle
import re
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError, QuantumFunctionError
from scipy.sparse import csr_matrix
from scipy.stats import unitary_group
from support.qnodes import HERMITIAN, MEASUREMENTS, PIECES, UNITARY, WIRES

from pl_qnn._memory import TooLargeError
from pl_qnn.simulators import BatchDevice
from pl_qnn.simulators._statevector import _simulator

# Autograd warns inside PennyLane when it differentiates a real function of complex kets.
pytestmark = pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")


def assert_like_default_qubit(circuit, *arguments, wires=WIRES):
    """Equal results, and equal gradients of a random function of them."""
    found = []
    for name in ("qnn.batch", "default.qubit"):
        qnode = qml.QNode(circuit, qml.device(name, wires=wires))

        def loss(*arguments, qnode=qnode):
            rng, total = np.random.default_rng(0), 0.0
            for result in qnode(*arguments):
                weights = rng.normal(size=(2, *np.shape(result)))
                total += pnp.sum(weights[0] * pnp.real(result) + weights[1] * pnp.imag(result))
            return total + 0 * sum(pnp.sum(pnp.real(argument)) for argument in arguments)

        gradients = qml.grad(loss, argnums=list(range(len(arguments))))(*arguments)
        # Given plain arrays, default.qubit drops a batch axis of one from a sum's expectation.
        plain = arguments if name == "qnn.batch" else map(pnp.array, arguments)
        found.append([*qnode(*plain), *gradients])
    for ours, expected in zip(*found, strict=True):
        assert np.shape(ours) == np.shape(expected)
        np.testing.assert_allclose(ours, expected, atol=1e-10, rtol=0)


@given(
    pieces=st.lists(st.sampled_from(PIECES), max_size=6),
    measurements=st.lists(st.sampled_from(MEASUREMENTS), min_size=1, max_size=3),
    batch=st.sampled_from([(), (1,), (3,), (9,)]),
)
def test_random_qnodes(pieces, measurements, batch):
    def circuit(inputs, weights):
        for piece in [PIECES[0], *pieces]:
            piece(inputs, weights)
        return [measurement() for measurement in measurements]

    rng = np.random.default_rng(len(pieces))
    assert_like_default_qubit(circuit, rng.normal(size=(*batch, 3)), rng.normal(size=(2, 3, 3)))


def test_every_piece_and_measurement_in_several_chunks(rng, monkeypatch):
    def circuit(inputs, weights):
        for piece in PIECES:
            piece(inputs, weights)
        return [measurement() for measurement in MEASUREMENTS]

    monkeypatch.setattr(_simulator, "CHUNK_BYTES", 1)
    assert_like_default_qubit(circuit, rng.normal(size=(13, 3)), rng.normal(size=(2, 3, 3)))


@pytest.mark.parametrize("shape", [(4,), (5, 4)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_gradients_reach_embedded_amplitudes(rng, shape, unit):
    def circuit(amplitudes, angles):
        qml.StatePrep(
            amplitudes / pnp.sqrt(pnp.sum(abs(amplitudes) ** 2, -1))[..., None], ["a", "b"]
        )
        qml.CNOT(["a", 0])
        qml.RY(angles, "b")
        return qml.expval(qml.X("b") @ qml.Z(0)), qml.state()

    amplitudes = rng.normal(size=shape) + unit * rng.normal(size=shape)
    assert_like_default_qubit(circuit, amplitudes, rng.normal(size=5))


@pytest.mark.parametrize(
    "prepare",
    [
        lambda x: qml.AmplitudeEmbedding(x, [0, "a"], pad_with=0.0, normalize=True),
        lambda x: qml.BasisState(pnp.array([1, 0]), ["a", 0]),
        lambda x: (qml.H("b"), qml.StatePrep([0.6, 0.8j], 0)),
        lambda x: qml.QubitUnitary(np.stack([UNITARY, UNITARY.T]), [0, "a"]),
        lambda x: qml.StronglyEntanglingLayers(x[:, None, None] * np.ones((2, 3, 1)), WIRES),
    ],
)
def test_ways_to_start(rng, prepare):
    def circuit(inputs):
        prepare(inputs)
        qml.RX(inputs[:, 0], 0)
        qml.CNOT([0, "a"])
        return qml.expval(qml.Z("a")), qml.probs()

    assert_like_default_qubit(circuit, rng.normal(size=(2, 3)))


@pytest.mark.parametrize("batch", [(), (5,)])
@pytest.mark.parametrize(
    "gate",
    [
        qml.CRX,
        qml.CRZ,
        qml.CRot,
        qml.ControlledPhaseShift,
        qml.U2,
        qml.U3,
        qml.IsingXY,
        qml.PSWAP,
        qml.DoubleExcitation,
    ],
)
def test_gates_that_are_decomposed_once_take_any_angles(rng, gate, batch):
    wires, start = [3, 1, 0, 2][: gate.num_wires], unitary_group.rvs(16, random_state=0)[0]

    def circuit(angles):
        qml.StatePrep(start, range(4))
        gate(*angles, wires=wires)
        qml.RX(angles[0], 1)
        return [qml.state()]

    assert_like_default_qubit(circuit, 5 * rng.normal(size=(gate.num_params, *batch)), wires=4)


@pytest.mark.parametrize("labels", [(1, 0, 2), (2, 0, 1), ("b", 7, "a"), (5, 3, 0)])
def test_wires_are_ordered_as_on_default_qubit(labels):
    def circuit(angles):
        qml.StatePrep(np.array([0.6, 0.8]), labels[0])
        qml.CRY(angles, labels[:2])
        return qml.state(), qml.probs(), qml.expval(qml.Z(labels[2]) @ qml.X(labels[1]))

    assert_like_default_qubit(circuit, np.array([0.3, 0.9]), wires=None)


def test_the_caches_keep_none_of_a_user_s_data():
    def circuit(inputs):
        qml.AngleEmbedding(inputs, ["never", "seen"])
        return qml.expval(qml.Z("seen"))

    inputs = np.ones((3, 2))
    qml.QNode(circuit, BatchDevice())(inputs)
    watcher = weakref.ref(inputs)
    del inputs
    gc.collect()
    assert watcher() is None


def test_circuits_that_differ_only_in_a_matrix_are_not_confused():
    def circuit(matrix, observable):
        qml.QubitUnitary(matrix, [0, 1])
        return qml.expval(qml.Hermitian(observable, [0, 1]))

    qnode = qml.QNode(circuit, BatchDevice())
    for matrix in (UNITARY, UNITARY.T):
        for observable in (HERMITIAN, 2 * HERMITIAN):
            expected = matrix[:, 0].conj() @ observable @ matrix[:, 0]
            assert qnode(matrix, observable) == pytest.approx(expected, abs=1e-12)


def test_a_matrix_that_the_user_changes_is_not_remembered():
    def circuit(matrix, observable):
        qml.QubitUnitary(matrix, ["changed", "later"])
        return qml.expval(qml.Hermitian(observable, ["changed", "later"]))

    qnode, matrix = qml.QNode(circuit, BatchDevice()), UNITARY.copy()
    first = qnode(matrix, HERMITIAN)
    matrix[:] = np.eye(4)
    assert qnode(UNITARY, 2 * HERMITIAN) == pytest.approx(2 * first)


def test_mid_circuit_measurements_are_deferred():
    def circuit(angle):
        qml.RY(angle, 0)
        qml.cond(qml.measure(0, reset=True), qml.RX)(2 * angle, 1)
        return qml.expval(qml.Z(1)), qml.probs([0, 1])

    assert_like_default_qubit(circuit, np.array(0.7), wires=None)


def rotate(angle):
    qml.RX(angle, 0)
    return qml.expval(qml.Z(0))


def test_a_batch_takes_one_execution_and_one_sweep():
    device = qml.device("qnn.batch")
    with qml.Tracker(device) as tracker:
        qml.grad(lambda x: qml.QNode(rotate, device)(x).sum())(pnp.ones(50))
    assert (tracker.totals["simulations"], tracker.totals["vjps"]) == (1, 1)


def test_jacobians_and_second_derivatives():
    angles = pnp.array([0.3, 0.8])
    jacobian = qml.jacobian(qml.QNode(rotate, BatchDevice()))(angles)
    np.testing.assert_allclose(jacobian, np.diag(-np.sin(angles)), atol=1e-12)
    twice = qml.grad(qml.grad(qml.QNode(rotate, BatchDevice(), max_diff=2)))
    assert twice(angles[0]) == pytest.approx(-np.cos(0.3))


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_trainable_and_sparse_observables(method):
    def weighted(angle, coefficient):
        qml.RX(angle, 0)
        return qml.expval(qml.Hamiltonian([coefficient], [qml.Z(0)]))

    def sparse(angle):
        qml.RX(angle, 0)
        return qml.expval(qml.SparseHamiltonian(csr_matrix(np.diag([1.0, -1.0])), 0))

    arguments = pnp.array(0.3), pnp.array(2.0)
    gradients = qml.grad(qml.QNode(weighted, BatchDevice(), diff_method=method))(*arguments)
    np.testing.assert_allclose(gradients, [-2 * np.sin(0.3), np.cos(0.3)])
    assert qml.grad(qml.QNode(sparse, BatchDevice()))(arguments[0]) == pytest.approx(-np.sin(0.3))


def test_a_later_tape_with_shots_is_refused_with_advice_that_works():
    def loss(angle, method):
        gates, measurements = [qml.RX(angle, 0)], [qml.expval(qml.Z(0))]
        tapes = [qml.tape.QuantumScript(gates, measurements, shots) for shots in (None, 10_000)]
        return sum(qml.execute(tapes, BatchDevice(seed=0), diff_method=method))

    with pytest.raises(DeviceError, match='Use diff_method="parameter-shift"'):
        qml.grad(loss)(pnp.array(0.3), "adjoint")
    found = qml.grad(loss)(pnp.array(0.3), "parameter-shift")
    assert found == pytest.approx(-2 * np.sin(0.3), abs=5 / 20_000**0.5)


@pytest.mark.plugins
def test_pytorch_gets_the_adjoint_gradients(rng):
    import torch

    def circuit(kets, inputs, weights):
        qml.StatePrep(kets, [0, 1])
        qml.AngleEmbedding(inputs, [0, 1])
        qml.BasicEntanglerLayers(weights, [0, 1])
        return qml.expval(qml.Y(0)), qml.probs([1])

    found, values = [], (UNITARY[:3], rng.normal(size=(3, 2)), rng.normal(size=(2, 2)))
    for name in ("qnn.batch", "default.qubit"):
        arguments = [torch.tensor(value, requires_grad=True) for value in values]
        expectation, probabilities = qml.QNode(circuit, qml.device(name))(*arguments)
        (expectation * probabilities[:, 0]).sum().backward()
        found.append([argument.grad.numpy() for argument in arguments])
    for ours, expected in zip(*found, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-10)


@pytest.mark.parametrize("chunk_bytes", [1, 2**20])
def test_shots_follow_the_seed_and_born_s_rule(monkeypatch, chunk_bytes):
    def circuit(angles):
        qml.RX(angles, 0)
        return qml.expval(qml.Z(0)), qml.sample(wires=0), qml.counts(wires=0), qml.probs(0)

    def run(seed):
        return qml.QNode(circuit, qml.device("qnn.batch", seed=seed), shots=[2000, 5])(angles)

    monkeypatch.setattr(_simulator, "CHUNK_BYTES", chunk_bytes)
    angles = np.linspace(0.5, 2.5, 9)
    (means, samples, counts, frequencies), (_, few, *_) = first = run(1)
    np.testing.assert_allclose(means, np.cos(angles), atol=5 / 2000**0.5)
    np.testing.assert_allclose(frequencies @ [1, -1], np.cos(angles), atol=5 / 2000**0.5)
    assert (samples.shape, few.shape) == ((9, 2000, 1), (9, 5, 1))
    assert [sum(row.values()) for row in counts] == [2000] * 9
    np.testing.assert_equal(run(1), first)
    assert not np.array_equal(run(2)[0][1], samples)


def test_gradients_with_shots_are_parameter_shifts():
    gradient = qml.grad(qml.QNode(rotate, BatchDevice(seed=0), shots=4000))(pnp.array(0.6))
    assert 0 < abs(gradient + np.sin(0.6)) < 5 / 8000**0.5


def test_a_used_device_can_be_copied_and_pickled():
    device = BatchDevice(seed=0)
    qml.QNode(rotate, device, shots=100)(1.0)
    devices = copy.deepcopy(device), pickle.loads(pickle.dumps(device)), device
    assert len({float(qml.QNode(rotate, each, shots=10_000)(1.0)) for each in devices}) == 1


@pytest.mark.parametrize(
    ("fault", "options", "error", "message"),
    [
        (lambda: qml.BitFlip(0.1, 0), {}, DeviceError, "BitFlip.* not supported with qnn.batch"),
        (lambda: qml.measure(0, postselect=1), {}, ValueError, "Postselection"),
        (lambda: qml.measure(0), {"mcm_method": "tree-traversal"}, DeviceError, "tree-traversal"),
        (lambda: qml.X(0), {"diff_method": "adjoint", "shots": 5}, QuantumFunctionError, "adjoint"),
        (lambda: qml.RX(1j, 0), {}, ValueError, "angles of RX must be real"),
        (lambda: qml.RX(None, 0), {}, ValueError, "angles of RX must be real numbers; got None"),
        (lambda: qml.RX(np.empty(0), 0), {}, ValueError, r"one size, of at least 1; got \[0\]"),
        (lambda: [qml.RX(np.ones(n), 0) for n in (2, 3)], {}, ValueError, r"got \[2, 3\]"),
        (lambda: qml.RX(np.ones((2, 3)), 0), {}, ValueError, r"RX takes .* shape \(\), or a batch"),
        (
            lambda: [qml.CRX(1, [w, w - 1]) for w in range(39, 0, -1)],
            {},
            TooLargeError,
            "40 qubits",
        ),
    ],
)
def test_refusals_name_the_cause(fault, options, error, message):
    def circuit():
        fault()
        return qml.expval(qml.Z(0))

    with pytest.raises(error, match=message):
        qml.QNode(circuit, BatchDevice(), **options)()


def test_a_wire_that_the_device_lacks_is_named():
    with pytest.raises(
        qml.exceptions.WireError, match=r"qnn.batch .* not found on the device: \{0"
    ):
        qml.QNode(rotate, BatchDevice(["a"]))(0.3)


def test_results_too_large_for_memory_are_refused():
    def circuit(angles):
        qml.RX(angles, 0)
        return qml.probs()

    with pytest.raises(TooLargeError, match=r"Results of .* would need 16.8 TB"):
        qml.QNode(circuit, BatchDevice(20))(np.zeros(10**6))


def test_second_derivatives_need_no_max_diff():
    twice = qml.grad(qml.grad(qml.QNode(lambda x: rotate(x**2), BatchDevice())))
    assert twice(pnp.array(0.5)) == pytest.approx(-2 * np.sin(0.25) - np.cos(0.25))


def test_gradients_by_batched_amplitudes_after_a_gate(rng):
    def circuit(amplitudes):
        qml.RY(0.3, 0)
        qml.AmplitudeEmbedding(amplitudes, [1, 2], normalize=True)
        qml.CNOT([0, 1])
        return qml.expval(qml.Z(1))

    X, theirs = (
        pnp.array(rng.uniform(0.1, 1, (3, 4))),
        qml.QNode(circuit, qml.device("default.qubit")),
    )
    found = qml.grad(lambda X: qml.QNode(circuit, BatchDevice())(X).sum())(X)
    np.testing.assert_allclose(found, [qml.grad(theirs)(row) for row in X], atol=1e-10)


@pytest.mark.parametrize("batch", [(), (1,), (3,)])
@pytest.mark.parametrize("shots", [None, 4000])
def test_tapes_of_one_structure_run_as_one_batch(rng, monkeypatch, batch, shots):
    def tape(x, w, observable):
        gates = [qml.RY(x, "a"), qml.CRX(w, ["a", 0])]
        return qml.tape.QuantumScript(gates, [qml.expval(observable), qml.probs(["a"])], shots)

    tapes = [tape(rng.normal(size=batch), rng.normal(), p(0)) for p in [qml.Z, qml.Y] * 3]
    sweeps, forward = [], _simulator.BatchSimulator.forward
    monkeypatch.setattr(
        _simulator.BatchSimulator, "forward", lambda *given: sweeps.append(1) or forward(*given)
    )
    found = qml.execute(tapes, BatchDevice(seed=0))
    assert len(sweeps) == 2
    expected = qml.execute([each.copy(shots=None) for each in tapes], qml.device("default.qubit"))
    for (mean, probabilities), exact in zip(found, expected, strict=True):
        assert (np.shape(mean), np.shape(probabilities)) == (batch, (*batch, 2))
        for ours, theirs in zip((mean, probabilities), exact, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=5 / shots**0.5 if shots else 1e-12)


def test_a_batch_of_one_keeps_its_axis_with_shots():
    def circuit(angles):
        qml.RX(angles, 0)
        return qml.probs([0]), qml.expval(qml.Z(0)), qml.sample(wires=0), qml.counts(wires=0)

    results = qml.QNode(circuit, BatchDevice(), shots=10)(np.ones(1))
    assert [np.shape(result) for result in results] == [(1, 2), (1,), (1, 10, 1), (1,)]


def test_the_vector_jacobian_product_of_a_tape():
    gates = [qml.RX(np.array([0.1, 0.2]), 0), qml.RX(0.4, 0)]
    tape = qml.tape.QuantumScript(gates, [qml.expval(qml.Z(0)), qml.probs([0])])
    by_inputs, by_weight = BatchDevice().compute_vjp(tape, (np.array([1.0, 2]), np.ones((2, 2))))
    np.testing.assert_allclose(by_inputs, -np.sin([0.5, 0.6]) * [1, 2])
    assert by_weight == pytest.approx(by_inputs.sum())


def test_the_global_seed_comes_from_numpy_s_global_generator(monkeypatch):
    monkeypatch.setattr(np.random, "randint", lambda _: 7)
    found = [qml.QNode(rotate, BatchDevice(seed=seed), shots=1000)(1.0) for seed in ("global", 7)]
    assert found[0] == found[1]


def test_a_bad_seed_is_named():
    with pytest.raises(TypeError, match="seed must be None, an int"):
        qml.device("qnn.batch", seed="local")


@pytest.mark.conformance
def test_pennylane_s_device_suite(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["pl-device-test", "--device", "qnn.batch", "--shots", "None", "--skip-ops"]
    done = subprocess.run(
        [*command, "-q", "-p", "no:cacheprovider"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    summary = done.stdout.strip().splitlines()[-1]
    assert done.returncode == 0, done.stdout[-5000:]
    assert not re.search(r"\d (failed|error)", summary)
    assert int(re.search(r"(\d+) passed", summary)[1]) >= 300


@pytest.mark.parametrize("options", [{"diff_method": "parameter-shift"}, {"shots": 10}])
def test_what_parameter_shift_misses_is_warned_of_and_the_advice_works(options):
    def gradient(gate, observable, **options):
        def circuit(s):
            gate(s[1])
            return qml.expval(observable(s[0]))

        qnode = qml.QNode(circuit, qml.device("qnn.batch", seed=0), **options)
        return qml.grad(qnode)(qml.numpy.array([2.0, 0.7]))

    gates = (lambda t: qml.exp(qml.Y(0), -0.5j * t)), (lambda t: qml.evolve(qml.Y(0), t / 2))
    observables = (
        lambda c: qml.Hermitian(c * np.diag([1.0, -1]), 0),
        lambda c: qml.Hamiltonian([c], [qml.Z(0)]),
    )
    with pytest.warns(UserWarning, match="numbers in Exp"):
        gradient(gates[0], observables[1], **options)
    with pytest.warns(UserWarning, match="numbers in Hermitian"):
        gradient(gates[1], observables[0], **options)
    expected = [np.cos(0.7), -2 * np.sin(0.7)]
    np.testing.assert_allclose(gradient(gates[0], observables[0]), expected)
    shifted = gradient(gates[1], observables[1], diff_method="parameter-shift")
    np.testing.assert_allclose(shifted, expected)
