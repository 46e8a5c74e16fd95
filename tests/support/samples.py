"""The objects in tests/storage/samples. ``python tests/support/samples.py FOLDER`` writes them.

Do that once for each new format version, into a new folder. Never write an old one again.
Writing needs Qiskit.
"""

import sys
from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pennylane as qml

import pl_qnn as qnn

# All data is exact in binary, so that a checkpoint's digest of it is the same on any machine.
KETS = np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0.5, 0.5, -0.5, 0.5j], [0.5, -0.5, 0.5j, 0.5]])
ROWS = np.arange(36).reshape(12, 3) * [1, 3, 5] % 7 / 8
TABLE = pd.DataFrame(ROWS, columns=["a", "b", "c"])
LABELS = np.array(["low", "middle", "high"] * 4, dtype=object)


def encode(inputs, wires):
    qml.RX(inputs[0] * inputs[1], wires[0])
    qml.RY(inputs[2], wires[1])


def reupload(inputs, weights, wires):
    for wire, (scale, shift) in zip(wires, weights, strict=True):
        qml.RY(scale * inputs[wire] + shift, wire)
    qml.CZ(wires)


def squash(X, scale):
    return anp.tanh(scale * X)


def couple(weights, wires):
    qml.RX(weights[0], wires[0])
    qml.CRY(weights[1], wires[-2:])


def pool(weights, wires):
    qml.cond(qml.measure(wires[1]), qml.RY)(weights[0], wires[0])


def worst(outputs, targets):
    return anp.max(anp.real(outputs[:, 0, 0]))


class Momentum(qnn.Optimizer):
    def update(self, gradient, state):
        velocity = gradient if state is None else 0.5 * state["velocity"] + gradient
        return -0.25 * velocity, {"velocity": velocity}


FUNCTIONS = {own.__name__: own for own in (encode, reupload, squash, couple, pool, worst, Momentum)}


def outputs(saved):
    """What a saved object computes."""
    if isinstance(saved, qnn.DissipativeNetwork):
        return saved(KETS if saved.levels == 2 else np.eye(saved.levels))
    if isinstance(saved, qnn.ChannelLearner) or getattr(saved, "encoding", None) == "states":
        return saved.predict(KETS)
    if getattr(saved, "n_features_in_", None) == 6:
        return saved.predict(np.hstack([ROWS, ROWS**2]))
    if hasattr(saved, "predict"):
        return getattr(saved, "predict_proba", saved.predict)(TABLE)
    return saved(ROWS)


def run(net, checkpoint, max_iter):
    """The call that each checkpoint belongs to. Its file's name tells the optimizer."""
    options = {
        "lbfgs": {},
        "adam": {"optimizer": qnn.Adam(), "batch_size": 3},
        "spsa": {"optimizer": qnn.SPSA()},
        "own": {"optimizer": Momentum(), "loss": qnn.BatchLoss(worst)},
        "descent": {"optimizer": qnn.SteepestDescent(), "validation": (KETS[:1], KETS[:1])},
    }[checkpoint.stem]
    return qnn.train(
        net, KETS, KETS[::-1], max_iter=max_iter, checkpoint=checkpoint, random_state=0, **options
    )


# A table that is long enough for batches and a validation set. Its rows repeat.
SURVEY = np.arange(120).reshape(40, 3) * [1, 3, 5] % 13 / 8
ANSWERS = (SURVEY[:, 0] > SURVEY[:, 1]).astype(int)
_FITS = {
    "qdnn_classifier": (qnn.QDNNClassifier, {}, ANSWERS),
    "qdnn_batches": (qnn.QDNNClassifier, {"batch_size": 4, "scaling": None}, ANSWERS),
    "qdnn_early_stopping": (qnn.QDNNClassifier, {"early_stopping": True}, ANSWERS),
    "qdnn_encoder": (qnn.QDNNClassifier, {"encoder": encode, "n_qubits": 2}, ANSWERS),
    "qdnn_amplitudes": (
        qnn.QDNNClassifier,
        {"encoder": partial(qml.AmplitudeEmbedding, pad_with=0.0), "n_qubits": 2},
        ANSWERS,
    ),
    "quantum_classifier": (
        qnn.QDNNClassifier,
        {"architecture": "quantum", "alpha": "auto"},
        ANSWERS,
    ),
    "qdnn_regressor": (qnn.QDNNRegressor, {}, SURVEY[:, :2] ** 2),
    "dissipative_classifier": (qnn.DissipativeClassifier, {}, ANSWERS),
    "dissipative_regressor": (qnn.DissipativeRegressor, {"encoding": "angle"}, SURVEY.sum(axis=1)),
    "channel_learner": (qnn.ChannelLearner, {"hidden_widths": [2] * 6}, KETS[::-1]),
}


def fit(checkpoint, max_iter, **changes):
    """The estimator and data that each unfinished fit belongs to, as its file's name tells."""
    kind, options, y = _FITS[checkpoint.stem]
    options = {"max_iter": max_iter, "tol": None, "random_state": 0, **options, **changes}
    X = KETS if kind is qnn.ChannelLearner else SURVEY
    return kind(checkpoint=checkpoint, **options), X, y


def write_fits(folder):
    (folder / "fits").mkdir(parents=True)
    for name in _FITS:
        estimator, X, y = fit(folder / "fits" / f"{name}.qnn", max_iter=4)
        estimator.fit(X, y)


def objects():
    from qiskit.circuit.library import efficient_su2, zz_feature_map

    rng = np.random.default_rng(0)
    connections = [[([0], [0]), ([0, 1], [1])], [([0, 1], [0, 1])]]
    observables = [
        qml.Z(0) @ qml.X(1) + 0.5 * qml.Y(0),
        qml.Hermitian(np.array([[1, 2j], [-2j, 0]]), 1),
        qml.Projector([1], 0),
    ]
    own = {"encoder": encode, "ansatz": qml.StronglyEntanglingLayers, "observables": observables}
    layers = [
        qnn.QuantumLayer(2, 3, random_state=rng, **own),
        qnn.Dense(3, 2, "tanh", random_state=rng),
        qnn.QuantumLayer(1, 2, depth=1, observables="XZ", bias=False, random_state=rng),
    ]
    options = {"max_iter": 3, "tol": None, "random_state": 0}
    return {
        "dense": qnn.DissipativeNetwork(
            [2, 2, 2], connections=connections, shortcuts=[(0, 1, 0.25)], random_state=rng
        ),
        "shallow": qnn.DissipativeNetwork([2, 1, 2], perceptron="shallow", random_state=rng),
        "qdnn": qnn.QDNN(layers),
        "qdnn_classifier": qnn.QDNNClassifier(**options).partial_fit(TABLE, LABELS, classes=LABELS),
        "qdnn_regressor": qnn.QDNNRegressor(**options)
        .fit(TABLE, ROWS[:, :2] ** 2)
        .set_params(device="lightning.qubit"),
        "dissipative_classifier": qnn.DissipativeClassifier(**options).fit(TABLE, LABELS),
        "dissipative_regressor": qnn.DissipativeRegressor(
            encoding="angle", scaling="standard", **options
        ).fit(TABLE, ROWS.sum(axis=1)),
        "channel_learner": qnn.ChannelLearner(**options).fit(KETS, KETS[::-1]),
        "qutrits": qnn.DissipativeNetwork([1, 1], levels=3, init="identity", random_state=rng),
        "joined": qnn.DissipativeNetwork([2, 1], perceptron="shallow", random_state=rng).then(
            qnn.DissipativeNetwork([1, 2], perceptron="shallow", random_state=rng)
        ),
        "own_perceptron": qnn.DissipativeNetwork(
            [2, 1], perceptron=couple, weight_shape=2, random_state=rng
        ),
        "own_layers": qnn.QDNN(
            [
                qnn.FunctionLayer(squash, [[0.5, 1, 2]], 3, 3),
                qnn.QuantumLayer(2, 3, circuit=reupload, weight_shape=(2, 2), random_state=rng),
            ]
        ),
        "own_training": qnn.ChannelLearner(
            loss=qnn.BatchLoss(worst), optimizer=Momentum(), **options
        ).fit(KETS, KETS[::-1]),
        "quantum_classifier": qnn.QDNNClassifier(architecture="quantum", **options).fit(
            TABLE, LABELS
        ),
        "quantum_projection": qnn.QDNNRegressor(
            architecture="quantum", n_qubits=1, depth=1, **options
        ).fit(np.hstack([ROWS, ROWS**2]), ROWS[:, 0]),
        "convolution": qnn.DissipativeNetwork(
            [2, 2, 2], connections="local", shared=True, random_state=rng
        ),
        "of_states": qnn.DissipativeRegressor(encoding="states", **options).fit(KETS, [0, 1, 2, 3]),
        "of_counts": qnn.ChannelLearner(rank=1, random_state=0).fit(
            qnn.Counts.measure(qml.CNOT, 2, n_settings=60, random_state=0)
        ),
        "multilabel": qnn.QDNNClassifier(optimizer="adam", **options).fit(TABLE, ROWS > 0.3),
        "pooling": qnn.QuantumLayer(
            2,
            3,
            encoder=encode,
            ansatz=pool,
            weight_shape=1,
            observables=qml.probs([0]),
            random_state=rng,
        ),
        "from_qiskit": qnn.QuantumLayer(
            3, 3, encoder=zz_feature_map(3), ansatz=efficient_su2(3, reps=1), random_state=rng
        ),
    }


def write(folder):
    (folder / "checkpoints").mkdir(parents=True)
    expected, made = {}, objects()
    for name, saved in made.items():
        qnn.save(saved, folder / f"{name}.qnn")
        expected[name] = outputs(saved)
    for name in ("lbfgs", "adam", "spsa", "descent", "own"):
        checkpoint = folder / "checkpoints" / f"{name}.qnn"
        expected[name] = run(made["shallow"], checkpoint, max_iter=6).losses
        checkpoint.unlink()
        run(made["shallow"], checkpoint, max_iter=3)
    np.savez(folder / "expected.npz", **expected)
    write_fits(folder)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
