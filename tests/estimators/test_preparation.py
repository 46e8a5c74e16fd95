"""Scaling, encoding, splitting and the penalty, each against its plain formula."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from support.networks import assert_gradients_match_differences

import pl_qnn as qnn
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._encoding import fit_encoding
from pl_qnn.estimators._penalty import Penalty, Shrinkage
from pl_qnn.estimators._scaling import fit_scaling

TABLES = arrays(
    float,
    st.tuples(st.integers(1, 12), st.integers(1, 9)),
    elements=st.floats(-(2.0**100), 2.0**100, width=32),
)


def unweighted(X):
    return Data.weighted(X, X[:, :1], None)


@pytest.mark.parametrize(
    ("method", "peer"), [("standard", StandardScaler()), ("minmax", MinMaxScaler((-1, 1)))]
)
def test_scaling_is_scikit_learns(method, peer, rng):
    X = rng.lognormal(size=(30, 3))
    scaled = fit_scaling(method, X, np.ones(30)).apply(X)
    np.testing.assert_allclose(scaled, peer.fit_transform(X), atol=1e-12)


def test_robust_scaling_is_near_standard_and_survives_an_outlier(rng):
    X = rng.normal(5, 100, size=(2000, 1))
    standard = StandardScaler().fit_transform(X)
    assert np.abs(fit_scaling("robust", X, np.ones(2000)).apply(X) - standard).mean() < 0.05
    X[0] = 1e9
    assert fit_scaling("robust", X, np.ones(2000)).apply(X)[1:].std() > 0.6


@given(TABLES, st.sampled_from(["amplitude", "angle"]), st.integers(1, 4))
def test_any_table_becomes_kets(X, name, n_qubits):
    scaled = fit_scaling("robust", X, np.ones(len(X))).apply(X)
    kets = fit_encoding(name, unweighted(scaled), n_qubits)(scaled)
    assert kets.shape == (len(X), 2**n_qubits)
    np.testing.assert_allclose(np.linalg.norm(kets, axis=1), 1)


@pytest.mark.parametrize(("n_features", "n_copies"), [(1, 15), (2, 4), (4, 2), (5, 1)])
def test_packed_copies_overlap_as_their_tensor_product(rng, n_features, n_copies):
    X = rng.normal(size=(6, n_features))
    encoding = fit_encoding("amplitude", unweighted(X), 4)
    one = np.column_stack([np.ones(6), X @ encoding.axes])
    one /= np.linalg.norm(one, axis=1, keepdims=True)
    np.testing.assert_allclose(encoding(X) @ encoding(X).T, (one @ one.T) ** n_copies, atol=1e-12)


def test_angle_encoding_is_pennylanes(rng):
    X = rng.normal(size=(5, 2))
    encoding = fit_encoding("angle", unweighted(X), 3)

    @qml.qnode(qml.device("default.qubit", seed=0))
    def circuit(angles):
        qml.AngleEmbedding(angles, range(3), rotation="Y")
        return qml.state()

    np.testing.assert_allclose(encoding(X), circuit(np.pi / 2 + X @ encoding.axes), atol=1e-12)


def test_a_split_keeps_the_shares_of_the_classes(rng):
    labels = np.repeat([0, 1, 2], [60, 30, 10])
    data = Data.weighted(np.arange(100)[:, None], labels, None)
    kept, held_out = data.split(0.2, labels, rng)
    assert np.bincount(held_out.targets).tolist() == [12, 6, 2]
    assert sorted([*kept.inputs[:, 0], *held_out.inputs[:, 0]]) == list(range(100))


def test_the_penalised_loss_and_its_gradient(rng):
    net = qnn.QDNN([qnn.Dense(3, 2, "tanh", random_state=0), qnn.Dense(2, 1, random_state=1)])
    penalty = Penalty((Shrinkage(0, 0.3, knee=0.5), Shrinkage(2, 0.2)), noise_floor=0.1)
    X, y = rng.normal(size=(9, 3)), rng.normal(size=(9, 1))

    def plain_formula(model):
        first, _, second, _ = model.parameters
        huber = 0.5**2 * (np.hypot(1, np.linalg.norm(first, axis=1) / 0.5) - 1)
        error = np.mean((model(X) - y) ** 2)
        return np.log(1 + error / 0.1) / 2 + 0.3 * huber.sum() + 0.1 * np.sum(second**2)

    loss, gradients = qnn.value_and_grad(net, X, y)
    value, penalise = penalty(loss, net.parameters)
    assert value == pytest.approx(plain_formula(net))
    assert_gradients_match_differences(net, penalise(gradients), plain_formula, rng)
