"""Pickles name only public things, and those of earlier releases open, whole."""

import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pennylane as qml
import pytest
from sklearn.base import clone
from support import pickles, samples
from support.samples import KETS, LABELS, ROWS, TABLE

import pl_qnn as qnn

FOLDERS = sorted((Path(__file__).parent / "samples" / "pickles").iterdir())
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=[each.name for each in FOLDERS])
FUNCTIONS = samples.FUNCTIONS | {"by_position": pickles.by_position}


def opened(path):
    return pickle.loads(path.read_bytes())


def names_of_ours(content):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(content)).load()
    return {name for name in names if name.startswith("pl_qnn")}


@each_release
def test_an_old_pickle_computes_what_it_did_and_can_be_stored_again(folder, tmp_path):
    expected = np.load(folder / "expected.npz")
    objects = opened(folder / "objects.pickle")
    assert objects.keys() == expected.keys()
    for name, old in objects.items():
        qnn.save(old, tmp_path / "saved.qnn")
        saved = qnn.load(tmp_path / "saved.qnn", device="qnn.batch", functions=FUNCTIONS)
        for twin in (old, saved, pickle.loads(pickle.dumps(old))):
            np.testing.assert_allclose(samples.outputs(twin), expected[name], atol=1e-10)
            assert not any(p.flags.writeable for p in getattr(twin, "model_", twin).parameters)


@pytest.mark.filterwarnings("ignore:.*cannot obey max_iter")
@each_release
def test_an_old_estimator_keeps_its_settings_and_goes_on_learning(folder):
    classifier = joblib.load(folder / "qdnn_classifier.joblib")
    assert classifier.comment == "the user's own attribute"
    assert classifier.optimizer == qnn.LBFGS(history=5)
    assert list(classifier.feature_names_in_) == ["a", "b", "c"]
    assert classifier.set_params(warm_start=True).fit(TABLE, LABELS).n_iter_ == 6
    assert clone(classifier).fit(TABLE, LABELS).n_iter_ == 3
    objects = opened(folder / "objects.pickle")
    assert objects["streamed_classifier"].partial_fit(TABLE, LABELS).n_iter_ == 2
    assert objects["qdnn_regressor"].device.retries == 1


@each_release
def test_old_results_paths_and_functions_open(folder):
    others, objects = opened(folder / "others.pickle"), opened(folder / "objects.pickle")
    assert others["unfitted"].get_params()["n_qubits"] == 3
    result = pickle.loads(pickle.dumps(others["result"]))
    assert (result.n_iter, result.stop_reason) == (2, qnn.StopReason.MAX_ITER)
    mixture = sum(weight * path.qnode()(KETS[2]) for weight, path in others["paths"][:2])
    np.testing.assert_allclose(mixture, objects["dense"].probabilities(KETS[2]), atol=1e-12)
    found = others["paths"][2][1].qnode()(KETS[2])
    np.testing.assert_allclose(found, objects["shallow"].probabilities(KETS[2]), atol=1e-12)
    if "function" in others:
        function, layer = others["function"], objects["layer"]
        np.testing.assert_allclose(function(function.parameters, ROWS), objects["qdnn"](ROWS))
        np.testing.assert_allclose(others["qnode"](ROWS[1], layer.parameters[0]), layer(ROWS[1]))


def test_an_old_pickle_opens_before_the_package_is_imported():
    program = f"import pickle; pickle.load(open({str(FOLDERS[0] / 'objects.pickle')!r}, 'rb'))"
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[1], check=True)


def test_a_new_pickle_names_only_the_public_load():
    objects = opened(FOLDERS[-1] / "objects.pickle")
    objects["qdnn_regressor"].set_params(device=qnn.Backend("default.qubit", retries=1))
    others = opened(FOLDERS[-1] / "others.pickle")
    everything = [objects, others["unfitted"], others["result"], others["paths"]]
    assert names_of_ours(pickle.dumps(everything)) == {"pl_qnn.load"}


class Tagged(qnn.QDNNClassifier):
    def __init__(self, tag="mine"):
        super().__init__(max_iter=2, tol=None)
        self.tag = tag


class Doubled(qnn.QuantumLayer):
    def __init__(self):
        super().__init__(2, 3, random_state=0)
        self._factor = 2


def test_a_users_subclass_keeps_its_class_and_its_attributes():
    classifier, layer = Tagged("ours").fit(TABLE, LABELS), Doubled()
    content = pickle.dumps([classifier, layer])
    assert names_of_ours(content) == {"pl_qnn.load"}
    twin, other = pickle.loads(content)
    assert (type(twin), twin.tag, type(other), other._factor) == (Tagged, "ours", Doubled, 2)
    np.testing.assert_array_equal(twin.predict_proba(TABLE), classifier.predict_proba(TABLE))


class Owner:
    def __init__(self):
        self.estimator = qnn.QDNNRegressor(encoder=self.encode, callback=self.note)

    def encode(self, inputs, wires):
        qml.RX(inputs[0], wires[0])

    def note(self, run):
        return False


def test_what_a_file_leaves_out_is_in_a_pickle():
    twin = pickle.loads(pickle.dumps(Owner().estimator))
    assert twin.callback.__self__ is twin.encoder.__self__
    assert twin.callback.__self__.estimator is twin
    assert copy.deepcopy(twin).callback is not None


@pytest.mark.parametrize("observables", [3, [3], "Q"])
def test_bad_parameters_survive_a_pickle_for_fit_to_refuse(observables):
    twin = pickle.loads(pickle.dumps(qnn.QDNNClassifier(observables=observables)))
    with pytest.raises((TypeError, ValueError), match="observables"):
        twin.fit(TABLE, LABELS)


def test_a_pickle_of_a_newer_format_says_so():
    function, (content,), _ = qnn.Dense(1, 1).__reduce__()
    with pytest.raises(ValueError, match="newer pl_qnn"):
        function(content | {"format": 99})


@pytest.mark.parametrize("device", [None, "default.qubit", "default.mixed"])
def test_a_networks_qnode_can_be_pickled(device):
    net = qnn.DissipativeNetwork([2, 1, 2], random_state=0)
    qnode = pickle.loads(pickle.dumps(net.qnode(device)))
    np.testing.assert_allclose(qnode(KETS[2]), net.probabilities(KETS[2]), atol=1e-12)
