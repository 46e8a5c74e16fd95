"""Files that earlier releases wrote must open, whole, in this one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import samples
from support.networks import assert_same_arrays

import pl_qnn as qnn
from pl_qnn.storage._archive import FORMAT

FOLDER = Path(__file__).parent / "samples"


def each(pattern):
    paths = sorted(FOLDER.glob(pattern))
    return pytest.mark.parametrize(
        "path", paths, ids=[p.relative_to(FOLDER).as_posix() for p in paths]
    )


def expected(folder, name):
    with np.load(folder / "expected.npz") as arrays:
        return arrays[name]


def test_every_format_has_its_samples():
    for version in range(1, FORMAT + 1):
        assert len(list(FOLDER.glob(f"format-{version}/**/*.qnn"))) >= 12


@each("*/*.qnn")
def test_a_saved_object_computes_what_it_did(path):
    loaded = qnn.load(path, functions=samples.FUNCTIONS)
    np.testing.assert_allclose(
        samples.outputs(loaded), expected(path.parent, path.stem), atol=1e-10
    )


@pytest.mark.filterwarnings("ignore:.*cannot obey max_iter")
@each("*/*_classifier.qnn")
def test_a_classifier_keeps_its_names_and_goes_on_learning(path):
    classifier = qnn.load(path)
    assert list(classifier.classes_) == ["high", "low", "middle"]
    assert list(classifier.feature_names_in_) == ["a", "b", "c"]
    n_steps = classifier.n_iter_
    assert classifier.partial_fit(samples.TABLE, samples.LABELS).n_iter_ == n_steps + 1 > 1


@each("*/checkpoints/*.qnn")
def test_a_checkpoint_goes_on_as_it_would_have(path, tmp_path):
    folder = path.parents[1]
    copy = Path(shutil.copy(path, tmp_path))
    assert samples.run(qnn.load(folder / "shallow.qnn"), copy, max_iter=1).n_iter == 3
    result = samples.run(qnn.load(folder / "shallow.qnn"), copy, max_iter=6)
    np.testing.assert_allclose(result.losses, expected(folder, path.stem), atol=1e-10)


@each("*/fits/*.qnn")
def test_an_unfinished_fit_goes_on_from_its_parameters_and_its_curve(path, tmp_path):
    saved, seen = qnn.load(path).state, []
    copy = Path(shutil.copy(path, tmp_path))
    estimator, X, y = samples.fit(copy, max_iter=7, callback=lambda run: seen.append(run.model))
    estimator.fit(X, y)
    assert estimator.loss_curve_[:3] == saved["losses"][1:].tolist()
    assert estimator.n_iter_ == 7
    assert_same_arrays(seen[0].parameters, saved["parameters"])
    curve = estimator.loss_curve_
    assert curve[-1] < curve[3] or estimator.batch_size
    assert estimator.set_params(max_iter=9).fit(X, y).loss_curve_[:7] == curve


@each("*/fits/*.qnn")
def test_an_unfinished_fit_is_refused_for_other_data(path, tmp_path):
    estimator, X, y = samples.fit(Path(shutil.copy(path, tmp_path)), max_iter=7)
    with pytest.raises(ValueError, match="other data"):
        estimator.fit(X, np.roll(y, 1, axis=0))
    assert estimator.checkpoint.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", ["qdnn_classifier", "qdnn_regressor", "qdnn_early_stopping"])
def test_a_fit_of_format_1_goes_on_where_rounding_differs(name, tmp_path):
    copy = Path(shutil.copy(FOLDER / "format-1" / "fits" / f"{name}.qnn", tmp_path))
    estimator, X, y = samples.fit(copy, max_iter=5)
    assert estimator.fit(X, y, np.random.default_rng(0).normal(1, 1e-13, len(X))).n_iter_ == 5


def test_a_learner_of_counts_keeps_its_counts_and_its_answers():
    learner = qnn.load(FOLDER / "counts_learner.qnn")
    assert (learner.rank_, learner.p_value_) == (2, pytest.approx(0.23191491624752897))
    interval = learner.interval(lambda net: net.probabilities([1, 0])[0], n_resamples=5)
    assert interval == pytest.approx((0.8975, 0.9528), abs=2e-3)
