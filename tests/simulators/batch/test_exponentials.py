"""Gates that hold an exponential, under autograd, where PennyLane's own matrix is wrong."""

import pennylane as qml
import pytest
from scipy.linalg import expm

GENERATOR = 0.3 * qml.X(1) + 0.4 * qml.Y(1) + 0.2 * qml.Z(1) @ qml.X(2)
WRAPPERS = {
    "plain": lambda op: op,
    "controlled": lambda op: qml.ctrl(op, 0),
    "inverse": qml.adjoint,
    "both": lambda op: qml.ctrl(qml.adjoint(op), 0, control_values=0),
    "squared": lambda op: qml.pow(op, 2),
    "product": lambda op: qml.prod(op, qml.S(1)),
}
EXPONENTIALS = {
    "evolve": lambda t: qml.evolve(GENERATOR, t),
    "exp": lambda t: qml.exp(GENERATOR, -1j * t),
}


def circuit(t, exponential, wrap):
    for wire in range(3):
        qml.Rot(0.3, 0.9 + wire, 0.5, wire)
    wrap(exponential(t))
    return qml.expval(qml.X(0) @ qml.X(1) + qml.Y(1))


@pytest.mark.parametrize("exponential", EXPONENTIALS.values(), ids=EXPONENTIALS)
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_values_and_two_derivatives_match_scipys_exponential(exponential, wrap):
    def by_scipy(t):
        return qml.QubitUnitary(expm(-1j * t * qml.matrix(GENERATOR, [1, 2])), [1, 2])

    plain, step = qml.QNode(circuit, qml.device("default.qubit")), 1e-4
    below, centre, above = (plain(0.9 + each, by_scipy, wrap) for each in (-step, 0, step))
    qnode, t = qml.QNode(circuit, qml.device("qnn.batch")), qml.numpy.array(0.9)

    def ours(t):
        return qnode(t, exponential, wrap)

    assert float(ours(t)) == pytest.approx(centre, abs=1e-12)
    assert qml.grad(ours)(t) == pytest.approx((above - below) / (2 * step), abs=1e-7)
    second = (above - 2 * centre + below) / step**2
    assert qml.grad(qml.grad(ours))(t) == pytest.approx(second, abs=1e-6)
