"""The defaults that follow the size of the table: the width, the depth and the length of a run."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from sklearn.datasets import make_classification

import pl_qnn as qnn

PADDED = partial(qml.AmplitudeEmbedding, pad_with=0.0)


def own_amplitudes(inputs, wires):
    qml.StatePrep(inputs, wires, normalize=True)


def angles_after_a_ket(inputs, wires):
    qml.StatePrep(np.ones(2 ** len(wires)), wires, normalize=True)
    for index, wire in enumerate(wires):
        qml.RY(inputs[..., index], wire)


def first_step(X, **options):
    classifier = qnn.QDNNClassifier(max_iter=1, tol=None, random_state=0, **options)
    return classifier.fit(X, np.arange(len(X)) % 2)


@pytest.mark.parametrize(
    ("encoder", "n_features", "n_qubits"),
    [
        (PADDED, 1, 1),
        (PADDED, 5, 3),
        (PADDED, 1025, 11),
        (partial(qml.AmplitudeEmbedding, normalize=True), 16, 4),
        (own_amplitudes, 8, 3),
        (angles_after_a_ket, 4, 4),
        (qml.AngleEmbedding, 4, 4),
    ],
)
def test_an_amplitude_encoder_gets_the_qubits_that_it_needs(encoder, n_features, n_qubits, rng):
    X = rng.uniform(1, 2, (4, n_features))
    classifier = first_step(X, encoder=encoder)
    assert classifier.model_.layers[0].n_qubits == n_qubits
    if n_qubits < n_features:  # and its amplitudes are not centred
        np.testing.assert_array_equal(classifier.encode(X), X)


def test_few_amplitudes_leave_room_for_a_score_per_class(rng):
    classifier = qnn.QDNNClassifier(architecture="quantum", encoder=PADDED, max_iter=1, tol=None)
    assert classifier.fit(rng.random((4, 2)), range(4)).model_.layers[0].n_qubits == 2


def test_amplitudes_that_do_not_fill_their_qubits_are_told_to_pad(rng):
    with pytest.raises(ValueError, match=r"(?s)3 qubits.*pad_with"):
        first_step(rng.random((4, 5)), encoder=partial(qml.AmplitudeEmbedding, normalize=True))


@pytest.mark.parametrize(
    ("n_rows", "n_qubits", "depth"),
    [(100, 4, 4), (5000, 4, 8), (20_000, 4, 16), (10**7, 4, 32), (10**7, 13, 3)],
)
def test_the_quantum_architecture_grows_with_the_rows(n_rows, n_qubits, depth, rng):
    classifier = qnn.QDNNClassifier(architecture="quantum", n_qubits=n_qubits, max_iter=1, tol=None)
    classifier.fit(rng.normal(size=(4, 2)), [0, 1, 0, 1], sample_weight=[n_rows / 4] * 4)
    assert len(classifier.model_.layers[0].parameters[0]) == depth


@pytest.mark.parametrize(
    ("name", "kind"), [("adam", qnn.Adam), ("lbfgs", qnn.LBFGS), ("spsa", qnn.SPSA)]
)
def test_a_name_stands_for_its_optimizer(name, kind, rng):
    X, layer, runs = rng.normal(size=(8, 2)), qnn.QuantumLayer(1, 2, random_state=0), []
    for optimizer in (name, kind()):
        options = {"optimizer": optimizer, "max_iter": 3, "random_state": 0}
        regressor = qnn.QDNNRegressor(tol=None, **options).fit(X, X[:, 0])
        losses = qnn.train(layer, X, X[:, : layer.n_outputs], **options).losses.tolist()
        runs.append((regressor.loss_curve_, losses, qnn.resources(layer, 2, optimizer=optimizer)))
    assert runs[0] == runs[1]


def test_a_run_on_batches_may_go_on_for_200_epochs(rng):
    X = rng.normal(size=(6, 1))
    regressor = qnn.DissipativeRegressor(n_qubits=1, batch_size=1, tol=None).fit(X, X[:, 0])
    assert regressor.n_iter_ == 1200


@pytest.mark.conformance
@pytest.mark.filterwarnings("error")
def test_batches_end_as_low_as_a_fit_on_all_rows():
    X, y = make_classification(10_000, 20, n_informative=10, n_clusters_per_class=3, random_state=0)
    whole, batched = (
        qnn.QDNNClassifier(batch_size=size, random_state=0).fit(X[:8000], y[:8000])
        for size in (None, 64)
    )
    assert batched.n_iter_ > 1000
    assert batched.score(X[8000:], y[8000:]) > whole.score(X[8000:], y[8000:]) - 0.01
