"""Ordinary QNodes on ``qnn.batch`` under the transforms of JAX and PyTorch."""

import numpy as np
import pennylane as qml
import pytest
from scipy.sparse import csr_matrix

import pl_qnn as qnn

jax, torch = pytest.importorskip("jax"), pytest.importorskip("torch")
pytestmark = [
    pytest.mark.frameworks,
    pytest.mark.usefixtures("double_precision"),
    pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning"),
]


def templates(x, w):
    qml.AngleEmbedding(x, range(2))
    qml.StronglyEntanglingLayers(qml.math.reshape(w, (1, 2, 3)), range(2))
    return qml.expval(qml.Z(0) @ qml.X(1))


def labels_and_probabilities(x, w):
    qml.Rot(x[0], w[0], 0.3, "b")
    qml.CRY(x[1] * w[1], ["b", "a"])
    qml.ctrl(qml.RX, ["a", "b"], [0, 1])(w[2], 7)
    return qml.probs([7, "b"])


def amplitudes(x, w):
    qml.RY(w[0], 0)
    qml.StatePrep(x / qml.math.sqrt(qml.math.sum(x**2)), 1)
    qml.IsingXY(w[1], [0, 1])
    return qml.var(qml.X(1))


def matrices(x, w):
    qml.RY(x[0], 0)
    qml.QubitUnitary(qml.IsingXX.compute_matrix(w[0] * x[1]), [0, 1])
    qml.RX(w[1], 1)
    return qml.expval(qml.s_prod(w[2], qml.Z(0)) + qml.s_prod(x[0], qml.Y(1)))


CIRCUITS = [templates, labels_and_probabilities, amplitudes, matrices]


def losses(circuit):
    """A loss on ``qnn.batch``, and the same on ``default.qubit``."""
    qnodes = (qml.QNode(circuit, qml.device(name)) for name in ("qnn.batch", "default.qubit"))
    return [lambda x, w, f=f: qml.math.sum(f(x, w) ** 3) for f in qnodes]


def on_rows(function, X, W):
    """``function`` of each row, with a loop in place of ``vmap``."""
    rows = [function(x, w) for x, w in zip(X, W, strict=True)]
    return [np.array([np.asarray(part) for part in parts]) for parts in zip(*rows, strict=True)]


def assert_all_close(found, expected):
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9, rtol=0)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_jax_gradients_under_jit_and_nested_vmap(circuit, rng):
    ours, theirs = losses(circuit)
    X, W = jax.numpy.array(rng.normal(size=(2, 2))), jax.numpy.array(rng.normal(size=(2, 6)))
    expected = on_rows(jax.grad(theirs, (0, 1)), X, W)
    assert_all_close(jax.vmap(jax.grad(ours, (0, 1)))(X, W), expected)
    table = jax.vmap(jax.vmap(ours, (0, None)), (None, 0))
    assert_all_close(jax.jit(jax.grad(lambda X, W: table(X, W).trace(), (0, 1)))(X, W), expected)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_torch_gradients_under_vmap(circuit, rng):
    ours, theirs = losses(circuit)
    X, W = torch.tensor(rng.normal(size=(2, 2))), torch.tensor(rng.normal(size=(2, 6)))
    expected = on_rows(lambda *row: torch.autograd.functional.jacobian(theirs, row), X, W)
    assert_all_close(torch.vmap(torch.func.grad(ours, (0, 1)))(X, W), expected)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_second_derivatives_in_all_three_frameworks(circuit, rng):
    ours, theirs = losses(circuit)
    x, w = rng.normal(size=2), rng.normal(size=6)
    tensors = torch.tensor(x), torch.tensor(w)
    expected = torch.autograd.functional.hessian(theirs, tensors)[1][0].numpy()
    assert_all_close(torch.autograd.functional.hessian(ours, tensors)[1][0].numpy(), expected)
    arrays = jax.numpy.array(x), jax.numpy.array(w)
    assert_all_close(jax.jit(jax.jacfwd(jax.grad(ours, 1), 0))(*arrays), expected)
    found = qml.jacobian(qml.grad(ours, argnums=1), argnums=0)(*map(qml.numpy.array, (x, w)))
    assert_all_close(found, expected)


def test_a_loss_that_holds_the_derivative_of_a_batch():
    @qml.qnode(qml.device("qnn.batch"))
    def cosine(x, w):
        qml.RX(x, 0)
        qml.RX(w, 0)
        return qml.expval(qml.SparseHamiltonian(csr_matrix(np.diag([1.0, -1.0])), 0))

    x, w = (torch.tensor(value, requires_grad=True) for value in (np.arange(3.0), np.array(0.4)))
    (slopes,) = torch.autograd.grad(cosine(x, w).sum(), x, create_graph=True)
    slopes.sum().backward()
    np.testing.assert_allclose(w.grad, -np.cos(np.arange(3) + 0.4).sum())


def test_vmap_of_a_broadcast_circuit_is_one_sweep(rng):
    device, X, W = qml.device("qnn.batch"), rng.normal(size=(5, 2)), rng.normal(size=(3, 6))
    qnode = qml.QNode(templates, device, diff_method="adjoint", device_vjp=True)
    with qml.Tracker(device) as tracker:
        found = jax.grad(lambda W: jax.vmap(qnode, (None, 0))(X, W).sum())(W)
    assert tracker.totals["vjps"] == 1
    theirs = qml.QNode(templates, qml.device("default.qubit"))
    assert_all_close(found, np.array([jax.grad(lambda w: theirs(X, w).sum())(w) for w in W]))


def test_tapes_of_tensors_run_as_one_batch(rng):
    def gradient(device):
        angles = torch.tensor([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]], requires_grad=True)
        gates = [[qml.RY(a, 0), qml.RX(b, 0), qml.RY(0.2, 0)] for a, b in angles.double().T]
        tapes = [qml.tape.QuantumScript(each, [qml.expval(qml.Z(0))]) for each in gates]
        torch.stack(qml.execute(tapes, device, diff_method="best")).prod().backward()
        return angles.grad

    device = qml.device("qnn.batch")
    with qml.Tracker(device) as tracker:
        np.testing.assert_allclose(gradient(device), gradient(qml.device("default.qubit")), 1e-6)
    assert tracker.totals["vjps"] == 1


def test_complex_gradients_by_a_matrix_and_by_the_state():
    def circuit(unitary):
        qml.Hadamard(0)
        qnn.templates.Perceptron(unitary, [0, 1])
        return qml.state()

    def gradients(name):
        qnode, start = qml.QNode(circuit, qml.device(name)), qnn.random_unitary(2, random_state=0)
        tensor = torch.tensor(start, requires_grad=True)
        (qnode(tensor) ** 2).imag.sum().backward()
        by_jax = jax.grad(lambda u: (qnode(u) ** 2).imag.sum())(jax.numpy.array(start))
        return tensor.grad.resolve_conj().numpy(), by_jax

    assert_all_close(gradients("qnn.batch"), gradients("default.qubit"))


def test_an_observable_may_be_all_that_is_trained():
    def circuit(matrix):
        qml.RY(0.7, 0)
        return qml.expval(qml.Hermitian(matrix, 0))

    matrix = torch.eye(2, dtype=torch.complex128, requires_grad=True)
    qml.QNode(circuit, qml.device("qnn.batch"))(matrix).backward()
    ket = [np.cos(0.35), np.sin(0.35)]
    np.testing.assert_allclose(matrix.grad.resolve_conj(), np.outer(ket, ket), atol=1e-12)


def test_jit_of_a_dissipative_network():
    net = qnn.DissipativeNetwork([2, 3, 2], random_state=0)
    kets = qnn.random_states(8, 2, random_state=0)
    found = jax.jit(net.qnode("qnn.batch"))(jax.numpy.array(kets))
    np.testing.assert_allclose(found, net.probabilities(kets), atol=1e-10)


def test_single_precision_and_shots_under_jit():
    x, w = np.array([0.3, 0.8]), np.linspace(0, 1, 6)
    expected = jax.grad(qml.QNode(templates, qml.device("default.qubit")), 1)(x, w)
    jax.config.update("jax_enable_x64", False)
    found = jax.jit(jax.grad(qml.QNode(templates, qml.device("qnn.batch")), 1))(x, w)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-6)
    sampled = qml.QNode(templates, qml.device("qnn.batch", seed=0), shots=10_000)
    np.testing.assert_allclose(jax.jit(jax.grad(sampled, 1))(x, w), expected, atol=5 / 20_000**0.5)
