"""Setting by hand what the data would otherwise decide."""

import numpy as np
import pennylane as qml
import pytest
from scipy.special import softmax

import pl_qnn as qnn


def test_model_gives_the_probabilities_as_a_plain_qnode(task):
    classifier = qnn.DissipativeClassifier(hidden_widths=[2], random_state=0)
    X, y = task(classifier)
    net = classifier.fit(X, y).model_
    measured = [net.qnode("default.qubit")(ket) for ket in classifier.encode(X[:3])]
    expected = softmax(classifier.gain_ * np.array(measured), axis=1)
    assert net.widths == (2, 2, 1)
    np.testing.assert_allclose(classifier.predict_proba(X[:3]), expected, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "angle", "perceptron": "shallow"},
        {"n_qubits": 3, "hidden_widths": (3,), "shortcuts": "hidden", "gain": 30},
        {"connections": [[([0, 1], [0])]], "scaling": "minmax"},
    ],
)
def test_dissipative_options_reach_the_network(task, options):
    classifier = qnn.DissipativeClassifier(**options, random_state=0)
    X, y = task(classifier)
    assert classifier.fit(X, y).score(X, y) > 0.9
    assert classifier.model_.perceptron == options.get("perceptron", "dense")
    assert classifier.model_.widths[0] == options.get("n_qubits", 2)
    assert bool(classifier.model_.shortcuts) == ("shortcuts" in options)
    assert (classifier.gain_ == 30) == ("gain" in options)


def test_an_own_encoding_gets_the_scaled_rows():
    def on_a_circle(rows):
        return np.column_stack([np.cos(rows[:, 0]), np.sin(rows[:, 0])])

    X = np.linspace(0, 3, 20)[:, None]
    regressor = qnn.DissipativeRegressor(encoding=on_a_circle, scaling=None, random_state=0)
    assert regressor.fit(X, np.cos(2 * X[:, 0])).score(X, np.cos(2 * X[:, 0])) > 0.999
    np.testing.assert_allclose(regressor.encode(X), on_a_circle(X))


def test_an_own_encoder_gets_the_features_themselves(task):
    classifier = qnn.QDNNClassifier(
        encoder=qml.AngleEmbedding,
        ansatz=qml.StronglyEntanglingLayers,
        observables="Z",
        n_layers=2,
        depth=3,
        random_state=0,
    )
    X, y = task(classifier)
    first, second, _ = classifier.fit(X, y).model_.layers
    assert (first.n_inputs, first.n_qubits, second.parameters[0].shape) == (2, 2, (3, 2, 3))
    assert classifier.score(X, y) > 0.9


def test_an_own_model_is_the_start(task):
    regressor = qnn.QDNNRegressor(model=qnn.Dense(2, 1), scaling="standard", alpha=0)
    X, y = task(regressor)
    np.testing.assert_allclose(regressor.fit(X, y).predict(X), y, atol=1e-6)


def test_alpha_smooths(rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    loose, tight = (qnn.QDNNRegressor(alpha=a, random_state=0).fit(X, y) for a in (0.01, 10))
    assert tight.score(X, y) < 0.1 < 0.5 < loose.score(X, y)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (qnn.QDNNRegressor(scaling="robst"), "Did you mean 'robust'"),
        (qnn.QDNNRegressor(n_qubits=0), "n_qubits"),
        (qnn.QDNNRegressor(n_qubits=60), "memory"),
        (qnn.QDNNRegressor(n_layers=0), "n_layers"),
        (qnn.QDNNRegressor(alpha=-1), "alpha"),
        (qnn.QDNNRegressor(alpha="automatic"), "alpha, if not a number"),
        (qnn.QDNNRegressor(architecture="quantom"), "Did you mean 'quantum'"),
        (qnn.QDNNRegressor(architecture="quantum", depth=0), "depth"),
        (qnn.QDNNRegressor(architecture="quantum", n_qubits=60, depth=30), "memory"),
        (qnn.ChannelLearner(init="identiti"), "Did you mean 'identity'"),
        (qnn.QDNNRegressor(model=qnn.Dense(3, 1)), "2 inputs and 1 outputs"),
        (qnn.QDNNRegressor(model="deep"), "must be a QDNN"),
        (qnn.DissipativeRegressor(n_qubits=60), "perceptrons of a 60-1 network"),
        (qnn.DissipativeRegressor(n_qubits=60, perceptron="shallow"), "kets of 60 qubits"),
        (qnn.DissipativeRegressor(gain=0), "gain"),
        (qnn.DissipativeRegressor(encoding="angel"), "Did you mean 'angle'"),
        (qnn.DissipativeRegressor(encoding=np.exp), r"encoding\(X\) row 0"),
        (qnn.DissipativeRegressor(hidden_widths=3), "hidden_widths"),
        (qnn.ChannelLearner(hidden_widths=[0]), "hidden_widths"),
        (qnn.DissipativeClassifier(class_weight="even"), "class_weight"),
        (qnn.DissipativeClassifier(class_weight={"low": -1}), "class_weight"),
    ],
)
def test_a_bad_architecture_is_named(task, estimator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(*task(estimator))


def test_a_channel_may_change_the_width_and_scores_its_fidelity():
    states = qnn.random_states(20, 2, random_state=0)
    matrices = states.reshape(-1, 2, 2)
    reduced = matrices @ matrices.conj().swapaxes(1, 2)
    learner = qnn.ChannelLearner(max_iter=5, tol=None, random_state=1).fit(states, reduced)
    fidelities = qml.math.fidelity(learner.predict(states), reduced)
    weights = np.arange(20)
    assert learner.score(states, reduced, weights) == pytest.approx(
        np.average(fidelities, weights=weights)
    )
    assert learner.predict(states[0]).shape == (2, 2)
    with pytest.raises(ValueError, match="X must be kets"):
        learner.predict(reduced)


@pytest.mark.parametrize(("n_hidden", "chosen"), [(2, "random"), (3, "identity")])
def test_the_start_follows_the_depth(task, n_hidden, chosen):
    def curve(**init):
        learner = qnn.ChannelLearner(hidden_widths=[1] * n_hidden, random_state=0, **init)
        return learner.set_params(max_iter=2, tol=None).fit(*task(learner)).loss_curve_

    assert curve() == curve(init=chosen)
    assert curve(init="random") != curve(init="identity")


def test_a_deep_network_learns_by_default():
    states = qnn.random_states(30, 2, random_state=0)
    images = states @ qnn.random_unitary(2, random_state=1).T
    learner = qnn.ChannelLearner(hidden_widths=[2] * 19, random_state=0)
    assert learner.fit(states[:12], images[:12]).score(states[12:], images[12:]) > 0.99


def turn_and_copy(weights, wires):
    for wire, angle in zip(wires, weights, strict=True):
        qml.RY(angle, wire)
        if wire != wires[-1]:
            qml.CNOT([wire, wires[-1]])


def one_per_wire(n_wires):
    return (n_wires,)


class Momentum(qnn.Optimizer):
    def update(self, gradient, state):
        velocity = gradient if state is None else 0.9 * state["velocity"] + gradient
        return -0.01 * velocity, {"velocity": velocity}


def test_an_own_perceptron_trains_and_is_saved(task, tmp_path):
    own = {"perceptron": turn_and_copy, "weight_shape": one_per_wire}
    classifier = qnn.DissipativeClassifier(**own, random_state=0)
    X, y = task(classifier)
    qnn.save(classifier, tmp_path / "unfitted")
    qnn.save(classifier.fit(X, y), tmp_path / "fitted")
    functions = {function.__name__: function for function in own.values()}
    assert classifier.score(X, y) > 0.8
    for twin in (
        qnn.load(tmp_path / "fitted", functions=functions),
        qnn.load(tmp_path / "unfitted", functions=functions).fit(X, y),
    ):
        np.testing.assert_array_equal(twin.predict_proba(X), classifier.predict_proba(X))
    other = {"turn_and_copy": lambda weights, wires: qml.RX(weights[0], wires[-1])}
    with pytest.raises(ValueError, match="perceptron"):
        qnn.load(tmp_path / "unfitted", functions=functions | other)


def test_an_own_optimizer_keeps_its_state_through_a_file(regressor, task, tmp_path):
    X, y = task(regressor)
    qnn.save(regressor.set_params(optimizer=Momentum()).partial_fit(X, y), tmp_path / "file")
    twin = qnn.load(tmp_path / "file", functions={"Momentum": Momentum})
    assert twin.partial_fit(X, y).loss_curve_ == regressor.partial_fit(X, y).loss_curve_
    assert regressor.loss_curve_[1] < regressor.loss_curve_[0]


def test_a_batch_loss_gets_all_the_samples(task):
    loss = qnn.BatchLoss(lambda outputs, targets: qml.math.real(outputs[:, 1, 1]).max())
    learner = qnn.ChannelLearner(loss=loss, max_iter=5, tol=None, random_state=0)
    X, y = task(learner)
    worst = learner.fit(X, y).predict(X)[:, 1, 1].real.max()
    assert learner.loss_curve_[-1] == pytest.approx(worst)
