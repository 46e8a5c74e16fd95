"""The pickles in tests/storage/samples/pickles.

With a release first on ``PYTHONPATH``, ``python -m support.pickles FOLDER`` writes that release's.
Never write an old folder again.
"""

import pickle
import sys
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pennylane as qml
from support import samples
from support.samples import KETS, LABELS, ROWS, TABLE

import pl_qnn as qnn

OPTIONS = {"max_iter": 3, "tol": None, "random_state": 0}


def by_position(row, qubits):
    qml.RY(row[0] + row[2], qubits[0])


def go_on(run):
    return False


def of_every_release():
    rng = np.random.default_rng(0)
    observables = [qml.Z(0) @ qml.X(1) + 0.5 * qml.Y(0), qml.Projector([1], 0)]
    own = {"encoder": samples.encode, "ansatz": qml.StronglyEntanglingLayers}
    layer = qnn.QuantumLayer(2, 3, observables=observables, random_state=rng, **own)
    turned = partial(qml.BasicEntanglerLayers, rotation=qml.RY)
    stack = qnn.QDNN([layer, qnn.Dense(2, 3, "tanh", random_state=rng)])
    backend = qnn.Backend(qml.device("qnn.batch", wires=4, seed=0), retries=1)
    labelled = qnn.QDNNClassifier(optimizer=qnn.LBFGS(history=5), **OPTIONS)
    labelled.comment = "the user's own attribute"
    return {
        "dense": qnn.DissipativeNetwork([2, 2, 2], shortcuts=[(0, 1, 0.25)], random_state=rng),
        "shallow": qnn.DissipativeNetwork([2, 1, 2], perceptron="shallow", random_state=rng),
        "layer": qnn.QuantumLayer(2, 3, depth=1, observables="XZ", bias=False, random_state=rng),
        "by_position": qnn.QuantumLayer(2, 3, encoder=by_position, ansatz=turned, random_state=rng),
        "qdnn": stack,
        "qdnn_classifier": labelled.fit(TABLE, LABELS),
        "streamed_classifier": qnn.QDNNClassifier(random_state=0).partial_fit(
            TABLE, LABELS, classes=LABELS
        ),
        "given_classifier": qnn.QDNNClassifier(model=stack, optimizer=qnn.SPSA(), **OPTIONS).fit(
            TABLE, LABELS
        ),
        "qdnn_regressor": qnn.QDNNRegressor(n_qubits=2, observables=observables, **own, **OPTIONS)
        .fit(TABLE, ROWS[:, :2] ** 2)
        .set_params(device=backend),
        "dissipative_classifier": qnn.DissipativeClassifier(**OPTIONS).fit(TABLE, LABELS),
        "dissipative_regressor": qnn.DissipativeRegressor(
            encoding="angle", scaling="standard", optimizer=qnn.SteepestDescent(), **OPTIONS
        ).fit(TABLE, ROWS.sum(axis=1)),
        "channel_learner": qnn.ChannelLearner(**OPTIONS).fit(KETS, KETS[::-1]),
    }


def write(folder):
    folder.mkdir(parents=True)
    made = of_every_release()
    if hasattr(qnn, "FunctionLayer"):  # all but the first release
        made = samples.objects() | made
        made["qdnn_classifier"].set_params(callback=go_on)
    np.savez(folder / "expected.npz", **{name: samples.outputs(x) for name, x in made.items()})
    (folder / "objects.pickle").write_bytes(pickle.dumps(made))
    joblib.dump(made["qdnn_classifier"], folder / "qdnn_classifier.joblib")
    others = {
        "unfitted": qnn.QDNNRegressor(n_qubits=3, device="default.qubit"),
        "result": qnn.train(made["dense"], KETS, KETS[::-1], max_iter=2),
        "paths": made["dense"].paths() + made["shallow"].paths(),
    }
    if hasattr(qnn, "to_autograd"):
        others["function"] = qnn.to_autograd(made["qdnn"])
        others["qnode"] = made["layer"].qnode()
    (folder / "others.pickle").write_bytes(pickle.dumps(others))


if __name__ == "__main__":
    from support import pickles  # so that the pickles name this module, and not __main__

    pickles.write(Path(sys.argv[1]))
