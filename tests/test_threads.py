"""Calls from several threads. A barrier or a tiny time slice forces the threads to switch."""

import sys
import threading
import time
import warnings
from concurrent.futures import Future

import numpy as np
import pennylane as qml
import pytest
from pennylane.noise import op_eq, partial_wires

import pl_qnn as qnn
from pl_qnn.simulators._statevector import _simulator

N_THREADS = 4
X = np.random.default_rng(0).uniform(size=(12, 2))
KETS = qnn.random_states(4, 2, random_state=0)
NOISE = qml.NoiseModel({op_eq(qml.CNOT): partial_wires(qml.DepolarizingChannel, 0.05)})


@pytest.fixture(autouse=True)
def _switch_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def in_threads(work, n_threads=N_THREADS):
    """``work(index)`` from threads that start together. A hang fails the test."""
    start, futures = threading.Barrier(n_threads), [Future() for _ in range(n_threads)]

    def run(index):
        try:
            start.wait()
            futures[index].set_result(work(index))
        except BaseException as error:
            futures[index].set_exception(error)

    for index in range(n_threads):
        threading.Thread(target=run, args=(index,), daemon=True).start()
    return [future.result(timeout=120) for future in futures]


def test_a_gate_lands_only_in_its_own_threads_circuit():
    turn = threading.Barrier(2, timeout=60)

    def work(index):
        if index:
            turn.wait()
            qml.X(0)
            with qml.QueuingManager.stop_recording():
                turn.wait()
                turn.wait()
            return None
        with qml.queuing.AnnotatedQueue() as queue:
            turn.wait()
            turn.wait()
            qml.Z(0)
        turn.wait()
        return queue.queue

    assert in_threads(work, 2)[0] == [qml.Z(0)]


def test_first_calls_of_one_layer():
    def encoder(x, wires):
        time.sleep(0.005)
        qml.RY(x[0], 0)

    layer = qnn.QuantumLayer(1, 1, encoder=encoder, ansatz=lambda w, wires: None, weight_shape=0)
    np.testing.assert_allclose(np.ravel(in_threads(lambda i: layer([i]))), np.cos(range(N_THREADS)))


def test_qnodes_on_the_batch_device():
    def circuit(x):
        for _ in range(10):
            qml.RY(x / 10, 0)
        return qml.expval(qml.Z(0))

    def work(index):
        qnode = qml.QNode(circuit, qml.device("qnn.batch"))
        return [qml.grad(qnode)(qml.numpy.array(float(index))) for _ in range(10)]

    found = in_threads(work)
    np.testing.assert_allclose(np.transpose(found), [-np.sin(range(N_THREADS))] * 10, atol=1e-12)


@pytest.mark.parametrize("kind", [qnn.QDNNRegressor, qnn.DissipativeRegressor])
def test_fits_give_what_they_give_alone(kind):
    def work(seed):
        return kind(max_iter=3, tol=None, random_state=seed).fit(X, X.sum(axis=1)).predict(X)

    filters = list(warnings.filters)
    np.testing.assert_array_equal(in_threads(work), [work(seed) for seed in range(N_THREADS)])
    assert not [each for each in warnings.filters if each not in filters and each[2] is Warning]


@pytest.mark.parametrize("family", ["layer", "network"])
@pytest.mark.parametrize(
    ("device", "shots"),
    [
        (qml.device("lightning.qubit", wires=4), None),
        (qml.device("default.qubit", wires=4, seed=0), 50),
        (qnn.Backend(None, noise_model=NOISE), None),
        (qnn.Backend("default.mixed", noise_model=NOISE), None),
    ],
    ids=["lightning", "seeded", "noisy", "mixed"],
)
def test_one_model_and_one_device_serve_all_threads(family, device, shots):
    layer = qnn.QuantumLayer(2, 2, depth=0, random_state=0)
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
    model, *data = (layer, X[:1], X[:1]) if family == "layer" else (net, [[0.6, 0.8]], [[0, 1]])

    def work(index):
        own = model.with_parameters([array + index for array in model.parameters])
        value, gradients = qnn.value_and_grad(
            own, *data, device=device, shots=shots, random_state=1
        )
        return np.hstack([value, *gradients])

    np.testing.assert_allclose(in_threads(work), [*map(work, range(N_THREADS))], atol=1e-12)


def test_one_pull_back_serves_all_threads():
    outputs, pull_back = qnn.DissipativeNetwork([2, 3, 2], random_state=0).vjp(KETS)

    def work(index):
        return [pull_back((1 + index) * outputs)[1][0] for _ in range(20)]

    np.testing.assert_allclose(in_threads(work), [*map(work, range(N_THREADS))], atol=1e-12)


@pytest.mark.parametrize("route", ["layer", "device"])
def test_no_lock_is_held_while_the_kernels_run(route, monkeypatch):
    layer = qnn.QuantumLayer(2, 2, random_state=0)
    call = layer if route == "layer" else lambda x: layer.qnode()(x, layer.parameters[0])
    expected, forward, meeting = call(X), _simulator.call_kernel, threading.Barrier(2, timeout=60)

    def once_both_are_here(*arguments):
        meeting.wait()
        return forward(*arguments)

    monkeypatch.setattr(_simulator, "call_kernel", once_both_are_here)
    np.testing.assert_array_equal(in_threads(lambda _: call(X), 2), [expected] * 2)
