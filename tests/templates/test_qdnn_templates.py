import numpy as np
import pennylane as qml
import pytest
from support.operations import assert_valid

import pl_qnn as qnn


def outline(template):
    return [(gate.name, *gate.wires) for gate in template.decomposition()]


@pytest.mark.parametrize("wires", [[0], ["a", 3, "c"]])
def test_templates_are_valid_operations(wires, rng):
    weights = rng.normal(size=qnn.templates.QDNNAnsatz.shape(0, len(wires)))
    assert_valid(qnn.templates.QDNNEncoder(rng.normal(size=7), wires))
    assert_valid(qnn.templates.QDNNAnsatz(weights, wires))


def test_the_ring_belongs_to_the_column_after_it():
    two_columns = [("RX", 0), ("RX", 1), ("RZ", 0), ("RZ", 1)]
    assert outline(qnn.templates.QDNNEncoder(np.ones(4), [0, 1])) == two_columns
    ring = [("CNOT", 0, 1), ("CNOT", 1, 0)]
    assert outline(qnn.templates.QDNNEncoder(np.ones(5), [0, 1])) == [
        *two_columns,
        *ring,
        ("RZ", 0),
    ]


def test_one_qubit_has_no_ring():
    names = [name for name, _ in outline(qnn.templates.QDNNAnsatz(np.ones(5), [0]))]
    assert names == ["RZ", "RX", "RZ", "RZ", "RX"]


def test_shapes_are_those_of_the_paper():
    assert qnn.templates.QDNNAnsatz.shape(5, 8) == (136,)
    assert qnn.templates.QDNNEncoder.shape(8, 8) == (64,)


def test_a_batch_is_its_rows(rng):
    @qml.qnode(qml.device("default.qubit", seed=0))
    def circuit(inputs, weights):
        qnn.templates.QDNNEncoder(inputs, range(2))
        qnn.templates.QDNNAnsatz(weights, range(2))
        return qml.state()

    inputs, weights = rng.normal(size=(3, 5)), rng.normal(size=(3, 10))
    rows = [circuit(list(x), list(w)) for x, w in zip(inputs, weights, strict=True)]
    np.testing.assert_allclose(circuit(inputs, weights), rows, atol=1e-12)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(3 \* depth \+ 2\) \* 2 angles.*got 6"):
        qnn.templates.QDNNAnsatz(np.ones(6), [0, 1])
    with pytest.raises(ValueError, match=r"inputs must be a vector.*\(2, 2, 2\)"):
        qnn.templates.QDNNEncoder(np.ones((2, 2, 2)), [0, 1])
