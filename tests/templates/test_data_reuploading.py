import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.operations import assert_valid

from pl_qnn.templates import DataReuploading


def test_it_is_a_valid_operation(rng):
    weights = rng.normal(size=DataReuploading.shape(2, 3))
    assert_valid(
        DataReuploading(rng.normal(size=4), weights, wires=range(3)), skip_differentiation=True
    )


@pytest.mark.parametrize(
    ("wires", "links"), [("a", []), ("ab", ["ab"]), ("abc", ["ab", "bc", "ca"])]
)
def test_a_batch_gives_the_states_of_the_plain_circuit(rng, wires, links):
    X, weights = rng.normal(size=(3, 2)), rng.normal(size=DataReuploading.shape(2, len(wires)))
    indices = DataReuploading.input_indices(2, len(wires), 2)
    device = qml.device("default.qubit", wires=list(wires), seed=0)

    @qml.qnode(device)
    def plain(x):
        angles = weights[..., 0] + weights[..., 1] * x[indices]
        for block in range(2):
            for link in links * block:
                qml.CZ(list(link))
            for wire, (first, second, third) in zip(wires, angles[block].T, strict=True):
                qml.RY(first, wire)
                qml.RZ(second, wire)
                qml.RY(third, wire)
        return qml.state()

    @qml.qnode(device)
    def batched():
        DataReuploading(X, weights, list(wires))
        return qml.state()

    np.testing.assert_allclose(batched(), [plain(x) for x in X], atol=1e-12)


@given(st.integers(1, 9), st.integers(1, 6), st.integers(1, 40))
def test_the_inputs_get_equal_shares(depth, n_wires, n_inputs):
    indices = DataReuploading.input_indices(depth, n_wires, n_inputs)
    assert np.ptp(np.bincount(indices.ravel(), minlength=n_inputs)) <= 1


def test_the_order_that_saved_models_depend_on_stays():
    assert DataReuploading.input_indices(2, 2, 4).ravel().tolist() == [
        0,
        1,
        2,
        3,
        2,
        3,
        1,
        0,
        0,
        2,
        1,
        3,
    ]


@pytest.mark.parametrize(
    ("n_inputs", "shape", "message"),
    [
        (7, (1, 3, 2, 2), "depth of at least 2"),
        (2, (1, 2, 3, 2), "shape"),
        (0, (1, 3, 2, 2), "none"),
    ],
)
def test_sizes_that_do_not_fit_are_refused(n_inputs, shape, message):
    with pytest.raises(ValueError, match=message):
        DataReuploading(np.ones(n_inputs), np.ones(shape), wires=[0, 1])


def test_the_batch_device_gives_both_gradients(rng):
    X = qml.numpy.array(rng.normal(size=(3, 4)))
    weights = qml.numpy.array(rng.normal(size=DataReuploading.shape(2, 2)))

    def gradients(name):
        @qml.qnode(qml.device(name, seed=0))
        def circuit(X, weights):
            DataReuploading(X, weights, wires=[0, 1])
            return qml.expval(qml.Z(0) @ qml.X(1))

        return qml.grad(lambda *arguments: qml.math.sum(circuit(*arguments) ** 2))(X, weights)

    for ours, plain in zip(gradients("qnn.batch"), gradients("default.qubit"), strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-10)
