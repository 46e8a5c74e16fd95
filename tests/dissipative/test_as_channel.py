"""A network's figures as a channel, and channels from other libraries."""

from functools import reduce
from itertools import product

import numpy as np
import pennylane as qml
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import pl_qnn as qnn
from pl_qnn.states import check_unitary

Network = qnn.DissipativeNetwork
PAULIS = [qml.matrix(op(0)) for op in (qml.I, qml.X, qml.Y, qml.Z)]
WIDTHS = st.lists(st.integers(1, 2), min_size=2, max_size=3)


def words(n):
    return [reduce(np.kron, word) for word in product(PAULIS, repeat=n)]


@given(WIDTHS, st.integers(0, 99))
def test_the_figures_follow_their_definitions(widths, seed):
    net, other = (Network(widths, random_state=seed + i) for i in range(2))
    expected = qnn.fidelity([net.choi()], [other.choi()])[0]
    assert net.process_fidelity(other) == pytest.approx(expected, abs=1e-7)
    images = [sum(k @ word @ k.conj().T for k in net.kraus()) for word in words(widths[0])]
    matrix = [[np.trace(word @ image) for image in images] for word in words(widths[-1])]
    np.testing.assert_allclose(net.pauli_transfer_matrix() * 2 ** widths[0], matrix, atol=1e-12)


def test_the_average_gate_fidelity_is_the_mean_over_a_design():
    net, gate = Network([1, 2, 1], random_state=0), qnn.random_unitary(1, 1)
    kets = np.concatenate([np.linalg.eigh(pauli)[1].T for pauli in PAULIS[1:]])
    assert net.average_gate_fidelity(gate) == pytest.approx(
        net.fidelity(kets, kets @ gate.T).mean()
    )
    with pytest.raises(ValueError, match=r"unitary gate.*process_fidelity"):
        net.average_gate_fidelity(qml.BitFlip(0.1, 0))


@pytest.mark.parametrize(
    ("op", "kraus"),
    [
        (qml.CNOT([1, 0]), [np.eye(4)[[0, 3, 2, 1]]]),
        (qml.CNOT(["b", "a"]), [np.eye(4)[[0, 1, 3, 2]]]),
        (qml.CNOT([5, 7]), [np.eye(4)[[0, 1, 3, 2]]]),
        (qml.Y(1), [np.kron(np.eye(2), PAULIS[2])]),
        (qml.Identity(), [np.eye(4)]),
        (qml.BitFlip(0.36, 0), [0.8 * np.eye(4), 0.6 * np.kron(PAULIS[1], np.eye(2))]),
        ([0.8 * qml.I(0), 0.6 * qml.X(1)], [0.8 * np.eye(4), 0.6 * words(2)[1]]),
    ],
)
def test_an_operation_acts_on_the_wires_that_it_names(op, kraus):
    assert Network.from_kraus(kraus).process_fidelity(op) == pytest.approx(1)


@pytest.mark.parametrize("widths", [[2, 2], [2, 1], [1, 2]])
@pytest.mark.parametrize("form", [qutip.to_super, qutip.to_choi])
def test_qutips_superoperators(widths, form):
    net = Network(widths, random_state=0)
    operators = [qutip.Qobj(k, dims=[[2] * widths[1], [2] * widths[0]]) for k in net.kraus()]
    superoperator = form(sum(qutip.sprepost(k, k.dag()) for k in operators))
    for channel in (superoperator, operators, net):
        np.testing.assert_allclose(Network.from_kraus(channel).choi(), net.choi(), atol=1e-12)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.eye(4), "take dimension 2 to 2.*takes 4 to 4"),
        (qml.RX([0.1, 0.2], 0), "batch"),
        (qutip.Qobj(np.eye(4)[[0, 2, 1, 3]], dims=[[[2], [2]]] * 2), "completely positive"),
        ("X", "target must hold numbers"),
    ],
)
def test_a_bad_target_is_refused(target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Network([1, 1], random_state=0).process_fidelity(target)


def test_a_channel_as_an_operation_does_what_the_network_does():
    net, ket = Network([2, 3, 2], random_state=0), qnn.random_states(1, 2, random_state=1)[0]

    @qml.qnode(qml.device("default.mixed", wires=["a", "b"]))
    def circuit():
        qml.StatePrep(ket, ["b", "a"])
        net.as_operation(["b", "a"])
        return qml.density_matrix(["b", "a"])

    np.testing.assert_allclose(circuit(), net(ket), atol=1e-12)


def test_a_gate_as_an_operation_takes_three_cnots():
    net = Network.from_kraus(gate := qnn.random_unitary(2, 0))
    op = net.as_operation([0, 1])
    assert abs(np.trace(gate.conj().T @ op.matrix())) == pytest.approx(4)
    assert [each.name for each in op.decomposition()].count("CNOT") == 3
    assert Network([1, 1], levels=3, random_state=0).as_operation(0).name == "QutritChannel"
    with pytest.raises(ValueError, match="2 qubits; got 1"):
        net.as_operation([0])
    with pytest.raises(ValueError, match="as many outputs as inputs"):
        Network([2, 1]).as_operation([0, 1])


def test_the_picture_of_a_transfer_matrix():
    net, ideal = Network([2, 1], random_state=0), Network([2, 1], random_state=1)
    ax = qnn.plotting.plot_transfer_matrix(net, ideal.pauli_transfer_matrix())
    difference = net.pauli_transfer_matrix() - ideal.pauli_transfer_matrix()
    np.testing.assert_allclose(ax.images[0].get_array(), difference)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("IXYZ")
    assert ax.get_xticklabels()[1].get_text() == "IX"
    with pytest.raises(ValueError, match="powers of 4"):
        qnn.plotting.plot_transfer_matrix(np.eye(8))


def test_one_wrong_entry_of_a_large_unitary_is_found():
    matrix = np.eye(512, dtype=complex)
    assert check_unitary("U", matrix, 512) is matrix
    matrix[300, 7] = 0.01
    with pytest.raises(ValueError, match="must be unitary"):
        check_unitary("U", matrix, 512)
