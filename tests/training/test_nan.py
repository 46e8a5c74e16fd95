"""A NaN is stepped back from where that is possible, and otherwise traced to its row and layer."""

import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn
from pl_qnn import _memory

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def behind(weight, function):
    first = qnn.Dense(2, 2).with_parameters([weight * np.eye(2), np.zeros(2)])

    def encoder(x, wires):
        qml.AngleEmbedding(function(x), wires)

    return qnn.QDNN([first, qnn.QuantumLayer(2, 2, encoder=encoder, random_state=1)])


@pytest.mark.parametrize("seed", range(4))
def test_the_line_search_steps_back_from_an_encoders_edge(seed):
    X = np.random.default_rng(seed).uniform(size=(40, 2))
    result = qnn.train(behind(0.2, np.arcsin), X, X / 2)
    assert result.stop_reason != "nan_loss"
    assert result.losses[-1] < result.losses[0] / 5


def test_the_line_search_steps_back_from_a_losss_edge():
    def loss(outputs, targets):
        return 100 * outputs[:, 0] - anp.log(outputs[:, 0])

    start = qnn.Dense(1, 1).with_parameters([[[0.0]], [0.1]])
    assert qnn.train(start, [[0]], [0], loss=loss).model([0]) == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"batch_size": 7, "random_state": 0}])
@pytest.mark.parametrize(
    ("function", "value", "what"), [(np.arcsin, 3.0, "encoder must"), (np.sqrt, 0.0, "gradient")]
)
def test_the_error_names_the_row_and_the_layer(monkeypatch, options, function, value, what):
    monkeypatch.setattr(_memory, "CHUNK_BYTES", 1000)
    X = np.full((20, 2), 0.5)
    X[13, 1] = value
    result = qnn.train(behind(1, function), X, X, optimizer=qnn.Adam(1e-300), **options)
    assert result.stop_reason == "nan_loss"
    assert what in str(result.error)
    assert "row 13 and layer 1" in str(result.error)


def test_a_nan_in_the_loss_or_in_validation_names_its_row():
    net, kets = qnn.DissipativeNetwork([1, 1]), np.eye(2)[[0, 1, 0]]

    def loss(outputs, targets):
        return anp.real(outputs[:, 0, 0]) * np.log(targets)

    assert "loss is NaN or infinite. This happened in row 2" in str(
        qnn.train(net, kets, [1, 2, -1], loss=loss).error
    )
    result = qnn.train(net, kets, [1, 2, 3], loss=loss, validation=(kets, [1, 0, 1]))
    assert "validation row 1" in str(result.error)


@pytest.mark.parametrize("options", [{}, {"batch_size": 50}, {"early_stopping": True}])
@pytest.mark.parametrize("row", [3, 22])
def test_a_fit_that_cannot_start_raises_with_the_users_row(rng, options, row):
    X = rng.integers(0, 3, (30, 2)) / 4
    X[row, 0] = 2
    encoder = behind(1, np.arcsin).layers[1]._encoder
    regressor = qnn.QDNNRegressor(encoder=encoder, scaling=None, random_state=0, **options)
    with pytest.raises(ValueError, match=f"row {row} and layer 0"):
        regressor.fit(X, X[:, 1])
    assert not hasattr(regressor, "model_")
