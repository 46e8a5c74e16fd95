import numpy as np
import pennylane as qml
import pytest
from support.operations import assert_valid

import pl_qnn as qnn
from pl_qnn.templates import DissipativeLayer, Perceptron, ShallowPerceptron

NET = qnn.DissipativeNetwork([2, 2], connections=[[([1], [1, 0]), ([0, 1], [1])]], random_state=0)


@pytest.mark.parametrize(
    "op",
    [
        Perceptron(qnn.random_unitary(3, random_state=0), wires=[0, "a", 2]),
        ShallowPerceptron(np.linspace(0, 1, 15), wires=[0, 1, 2]),
        ShallowPerceptron(np.linspace(0, 1, 9), wires=[0, 1, 2], n_outputs=2, rotated=[2]),
        DissipativeLayer(NET.unitaries[0], [0, 1], [2, 3], NET.connections[0]),
        DissipativeLayer(qnn.DissipativeNetwork([1, 2], random_state=0).unitaries[0], [0], [1, 2]),
    ],
    ids=lambda op: op.name,
)
def test_templates_are_valid_operations(op):
    # PennyLane has no shift rule for the entries of a matrix; QubitUnitary fails that check too.
    assert_valid(op, skip_differentiation=op.name != "ShallowPerceptron")


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_a_layer_in_your_own_qnode(name):
    @qml.qnode(qml.device(name, wires=["a", "b", "c", "d"], seed=0))
    def circuit(ket):
        qml.StatePrep(ket, ["c", "a"])
        DissipativeLayer(NET.unitaries[0], ["c", "a"], ["d", "b"], NET.connections[0])
        return qml.density_matrix(["d", "b"])

    ket = qnn.random_states(1, 2, random_state=1)[0]
    np.testing.assert_allclose(circuit(ket), NET(ket), atol=1e-12)
    assert "DissipativeLayer" in qml.draw(circuit)(ket)


def test_shallow_weights_broadcast_and_differentiate():
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)

    @qml.qnode(qml.device("default.qubit", seed=0))
    def infidelity(weights):
        ShallowPerceptron(weights, wires=[0, 1])
        return qml.expval(qml.Projector([1], 1))

    value, (gradient,) = qnn.value_and_grad(net, [1, 0], [1, 0])
    weights = qml.numpy.array(net.parameters[0])
    np.testing.assert_allclose(qml.grad(infidelity)(weights), gradient, atol=1e-12)
    np.testing.assert_allclose(infidelity(np.stack([weights, 0 * weights])), [value, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Perceptron(np.eye(4), [0, 1, 2]), r"shape \(8, 8\)"),
        (lambda: ShallowPerceptron(np.zeros(3), [0, 1]), r"shape \(9,\)"),
        (lambda: DissipativeLayer([np.eye(4)], [0], [1, 2]), "2 matrices"),
        (lambda: DissipativeLayer([np.eye(4)], [0], [0]), "overlap"),
        (lambda: DissipativeLayer([np.eye(4)], [0], [1], [([1], [0])]), r"connections\[0\]"),
    ],
)
def test_wrong_shapes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
