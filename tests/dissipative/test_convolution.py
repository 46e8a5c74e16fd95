"""Local connections and shared perceptrons, and the cross-entropy that trains a classifier."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from support import models, noise
from support.networks import (
    assert_gradients_match_differences,
    assert_same_arrays,
    networks,
    pairs,
    run_openqasm,
    seeds,
)

import pl_qnn as qnn

PERCEPTRONS = {
    "dense": {},
    "shallow": {"perceptron": "shallow"},
    "own": {"perceptron": models.coupling, "weight_shape": 2},
}


def convolutional(widths, **options):
    return qnn.DissipativeNetwork(
        widths, connections="local", shared=True, random_state=0, **options
    )


@pytest.mark.parametrize(
    ("widths", "reads"),
    [
        ([4, 2], [(0, 1), (2, 3)]),
        ([5, 3], [(0, 1), (1, 2, 3), (3, 4)]),
        ([3, 3], [(0, 1), (1, 2), (2,)]),
        ([2, 3], [(0,), (0, 1), (1,)]),
    ],
)
def test_local_connections_pool_or_convolve(widths, reads):
    (connections,) = convolutional(widths).connections
    assert list(connections) == [(inputs, (j,)) for j, inputs in enumerate(reads)]


def test_like_perceptrons_of_a_layer_share_a_parameter():
    net = convolutional([5, 3, 3])
    assert [len(matrix) for matrix in net.parameters] == [8, 16, 8, 4]
    first, second, third, fourth = net.parameters
    assert_same_arrays(net.unitaries[0], [first, second, first])
    assert_same_arrays(net.unitaries[1], [third, third, fourth])
    assert repr(net) == "DissipativeNetwork([5, 3, 3], connections='local', shared=True)"


def test_given_unitaries_must_be_equal_where_they_are_shared():
    apart = qnn.DissipativeNetwork([4, 2], connections="local", random_state=0)
    with pytest.raises(ValueError, match=r"unitaries\[0\]\[1\] must equal unitaries\[0\]\[0\]"):
        convolutional([4, 2], unitaries=apart.unitaries)
    with pytest.raises(TypeError, match="shared must be True or False"):
        qnn.DissipativeNetwork([4, 2], shared="yes")


def test_parts_go_on_sharing():
    net, end = convolutional([4, 4, 2]), qnn.DissipativeNetwork([2, 2], perceptron="shallow")
    joined, X = net.part(0, 1).then(net.part(1, 2)).then(end), pairs(net, 2)[0]
    assert joined.shared == (True, True, False)
    np.testing.assert_allclose(joined(X), end(net(X)), atol=1e-12)


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
@pytest.mark.parametrize("shared", [False, True])
def test_the_identity_start_passes_a_state_through_convolutions(perceptron, shared):
    options = {"perceptron": perceptron, "connections": "local", "shared": shared}
    net = qnn.DissipativeNetwork([3] * 8, init="identity", random_state=0, **options)
    X = pairs(net, 10)[0]
    assert net.fidelity(X, X).mean() > 0.4  # chance is 1/8


def test_the_identity_start_of_a_tree_passes_one_qubit_on():
    net = convolutional([8, 4, 2, 1], init="identity")
    assert net.probabilities(np.eye(256)[[0, -1]]).diagonal().min() > 0.8


@pytest.mark.parametrize(
    ("perceptron", "backend"),
    [
        ("dense", qnn.Backend("lightning.qubit")),
        ("shallow", qnn.Backend("lightning.qubit")),
        ("own", qnn.Backend("default.mixed")),
        ("dense", qnn.Backend(None, gradient="parameter-shift")),
        ("own", qnn.Backend(None, gradient="finite-diff")),
        ("shallow", qnn.Backend("lightning.qubit", gradient="simulator")),
    ],
)
def test_a_shared_parameter_gets_the_slopes_of_all_its_perceptrons(perceptron, backend):
    apart = [[([0], [0]), ([1], [1])]]
    net = qnn.DissipativeNetwork(
        [2, 2], connections=apart, shared=True, random_state=0, **PERCEPTRONS[perceptron]
    )
    X = pairs(net, 1)[0]
    value, gradients = qnn.value_and_grad(net, X, [2], "cross_entropy", device=backend)
    expected, exact = qnn.value_and_grad(net, X, [2], "cross_entropy")
    assert value == pytest.approx(expected, abs=1e-10)
    assert_same_arrays(gradients, exact, 1e-5 if backend.gradient == "finite-diff" else 1e-10)


@pytest.mark.parametrize("perceptron", PERCEPTRONS)
def test_shared_perceptrons_under_noise(perceptron, rng):
    net = convolutional([3, 3, 1], **PERCEPTRONS[perceptron])
    X, Y = pairs(net, 2)
    gates = qml.noise.op_in([qml.CRY, qml.IsingXX, qnn.templates.Perceptron])
    backend = qnn.Backend(None, noise_model=qml.NoiseModel({gates: noise.damping}))
    _, gradients = qnn.value_and_grad(net, X, Y, device=backend)
    assert_gradients_match_differences(
        net, gradients, lambda model: 1 - model.fidelity(X, Y, device=backend).mean(), rng
    )


def test_a_convolutional_network_as_openqasm():
    net = convolutional([3, 3, 1], perceptron="shallow")
    ket = pairs(net, 1)[0][0]
    found = run_openqasm(net.to_openqasm(ket), n_wires=6)
    np.testing.assert_allclose(found, net.probabilities(ket), atol=1e-9)


@given(networks(), seeds)
def test_the_cross_entropy_of_the_output_probabilities(net, seed):
    rng, X = np.random.default_rng(seed), pairs(net, 3, seed)[0]
    labels = net.probabilities(X).argmax(axis=1)  # another outcome may be impossible

    def loss_of(model):
        return -np.log(model.probabilities(X)[range(3), labels]).mean()

    value, gradients = qnn.value_and_grad(net, X, labels, "cross_entropy")
    assert value == pytest.approx(loss_of(net), abs=1e-12)
    assert_gradients_match_differences(net, gradients, loss_of, rng)
    rows = np.eye(2 ** net.widths[-1])[labels]
    assert qnn.value_and_grad(net, X, rows, "cross_entropy")[0] == value


def test_an_outcome_that_no_shot_shows_has_a_bounded_loss():
    net = qnn.DissipativeNetwork([1, 1], unitaries=[[np.eye(4)]])  # it always gives 0
    value, _ = qnn.value_and_grad(net, [1, 0], 1, "cross_entropy", shots=100, random_state=0)
    assert value == pytest.approx(np.log(100) + 1)
    assert np.isfinite(qnn.value_and_grad(net, [1, 0], 1, "cross_entropy")[0])


@pytest.mark.parametrize("shots", [None, 200])
def test_the_cross_entropy_trains_a_classifier(shots, tmp_path):
    X, labels = np.eye(4), np.array([0, 1, 1, 0])
    net = qnn.DissipativeNetwork([2, 1], random_state=0)
    options = {"shots": shots, "max_iter": 30, "random_state": 0, "checkpoint": tmp_path / "run"}
    result = qnn.train(net, X, labels, loss="cross_entropy", **options)
    assert (result.model.probabilities(X).argmax(axis=1) == labels).all()
    again = qnn.train(net, X, labels, loss="cross_entropy", **options)
    np.testing.assert_array_equal(again.losses, result.losses)
    assert qnn.resources(net, 4, loss="cross_entropy", shots=200).circuits > 4


@pytest.mark.parametrize(
    ("Y", "message"),
    [
        ([0, 2], "labels from 0 to 1, or one-hot rows; row 1 is 2"),
        ([0, 0.5], "row 1 is 0.5"),
        (np.eye(3)[:2], r"shape \(n, 2\)"),
        ([[1, 0], [0.7071, 0.7071]], "sum to 1; row 1 .* loss='infidelity'"),
        ([[1, 0], [0, 1j]], "is complex.*loss='infidelity'"),
    ],
)
def test_bad_classes_are_refused(Y, message):
    with pytest.raises(ValueError, match=message):
        qnn.train(qnn.DissipativeNetwork([1, 1]), np.eye(2), Y, loss="cross_entropy")
