"""Optimizers, batch losses and function layers that users write."""

from dataclasses import dataclass
from functools import partial

import autograd.numpy as anp
import numpy as np
import pytest
from support.models import DENSE, KETS, LAYER, ROWS, SHALLOW, STACK, slope, squash

import pl_qnn as qnn

TARGETS = np.linspace(-0.5, 0.5, 8).reshape(4, 2)
IMAGES = qnn.random_states(4, 1, random_state=1)


@dataclass
class Momentum(qnn.Optimizer):
    rate: float = 0.1

    def update(self, gradient, state):
        if state is not None:  # in place, which must harm nothing
            state["velocity"] *= 0.9
            gradient += state["velocity"]
        return -self.rate * gradient, {"velocity": gradient}


def returning(result):
    return type("Own", (qnn.Optimizer,), {"update": lambda _, gradient, state: result(gradient)})()


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def test_an_own_optimizer_takes_its_steps_in_the_order_of_the_parameters():
    model, velocity = STACK, 0
    for _ in range(3):
        velocity = 0.9 * velocity + flat(qnn.value_and_grad(model, ROWS, TARGETS)[1])
        ends = np.cumsum([array.size for array in model.parameters])[:-1]
        steps = zip(model.parameters, np.split(-0.1 * velocity, ends), strict=True)
        model = model.with_parameters([array + step.reshape(array.shape) for array, step in steps])
    found = qnn.train(STACK, ROWS, TARGETS, optimizer=Momentum(), max_iter=3).model
    np.testing.assert_allclose(flat(found.parameters), flat(model.parameters), atol=1e-14)

    twins = qnn.QDNN([qnn.Dense(3, 3, random_state=0), qnn.Dense(3, 3, random_state=1)])
    counting = returning(lambda gradient: (np.arange(24.0), None))
    moved = qnn.train(twins, ROWS, ROWS, optimizer=counting, max_iter=1).model
    np.testing.assert_allclose(flat(moved.parameters) - flat(twins.parameters), np.arange(24))


def test_any_step_keeps_a_perceptron_unitary(rng):
    wild = returning(lambda gradient: (rng.normal(size=gradient.shape) / 50, {}))
    for unitary in qnn.train(DENSE, KETS, IMAGES, optimizer=wild, max_iter=5).model.parameters:
        np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-12)


def test_the_update_of_a_subclass_of_ours_is_obeyed():
    class Still(qnn.LBFGS):
        def update(self, gradient, state):
            return 0 * gradient, None

    assert np.ptp(qnn.train(STACK, ROWS, TARGETS, optimizer=Still(), max_iter=3).losses) == 0


def test_an_own_optimizer_resumes_and_is_known_by_what_it_does(tmp_path):
    run = partial(qnn.train, DENSE, KETS, IMAGES, batch_size=2, random_state=0)
    run(optimizer=Momentum(), max_iter=3, checkpoint=tmp_path / "run")
    resumed = run(optimizer=Momentum(), max_iter=6, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.losses, run(optimizer=Momentum(), max_iter=6).losses)
    with pytest.raises(ValueError, match="another optimizer"):
        run(optimizer=Momentum(0.2), checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (qnn.Optimizer(), "must define update"),
        (Momentum, "instance of your own subclass"),
        (returning(lambda gradient: -gradient), r"pair \(step, state\)"),
        (returning(lambda gradient: (0.1, {})), "the gradient's shape"),
        (returning(lambda gradient: (1j * gradient, {})), "real step"),
        (returning(lambda gradient: (gradient, gradient)), "dict of arrays"),
    ],
)
def test_a_bad_optimizer_is_refused(optimizer, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qnn.train(STACK, ROWS, TARGETS, optimizer=optimizer)


def test_a_step_of_nan_stops_the_run_with_its_model():
    result = qnn.train(DENSE, KETS, IMAGES, optimizer=returning(lambda g: (g * np.nan, {})))
    assert result.stop_reason == "nan_loss"
    assert "Own.update" in str(result.error)


def roughness(outputs, targets, power=2):
    return anp.sum(anp.abs(outputs[1:] - outputs[:-1]) ** power)


@pytest.mark.parametrize(("model", "X"), [(LAYER, ROWS), (SHALLOW, KETS)])
@pytest.mark.parametrize("device", [None, "default.qubit"])
def test_a_batch_loss_gets_all_rows_across_chunks(model, X, device, rng, monkeypatch):
    monkeypatch.setattr("pl_qnn._memory.CHUNK_BYTES", 1)
    X, labels, loss = X[:3], np.arange(3), qnn.BatchLoss(roughness)
    value, gradients = qnn.value_and_grad(model, X, labels, loss, device=device)
    assert value == pytest.approx(roughness(model(X), None))
    moves = [rng.normal(size=array.shape) for array in model.parameters]

    def moved(t):
        pairs = zip(model.parameters, moves, strict=True)
        return roughness(model.with_parameters([p + t * m for p, m in pairs])(X), None)

    assert flat(gradients) @ flat(moves) == pytest.approx(slope(moved), abs=1e-7)


def test_a_batch_loss_gets_a_mini_batch_in_order():
    seen = []

    def loss(outputs, targets):
        seen.append(targets.tolist())
        return anp.sum(outputs**2)

    qnn.train(STACK, ROWS, np.arange(4), loss=qnn.BatchLoss(loss), batch_size=3, max_iter=8)
    assert all(len(rows) == 3 and rows == sorted(rows) for rows in seen)
    assert len({tuple(rows) for rows in seen}) > 1


def test_a_batch_loss_on_probabilities_trains_with_shots():
    loss = qnn.BatchLoss(lambda p, _: anp.max(p[:, 0]), output="probabilities")
    options = {"loss": loss, "optimizer": qnn.Adam(0.1), "shots": 1000}
    net = qnn.train(SHALLOW, KETS, np.zeros(4), max_iter=25, random_state=0, **options).model
    assert net.probabilities(KETS)[:, 0].max() < SHALLOW.probabilities(KETS)[:, 0].max() / 2


def test_resources_of_a_batch_loss_are_those_of_a_plain_one():
    count = partial(qnn.resources, LAYER, 5, shots=10)
    assert count(loss=qnn.BatchLoss(lambda outputs, targets: outputs[4, 0])) == count()


def test_a_batch_loss_in_checkpoints(tmp_path):
    run = partial(qnn.train, STACK, ROWS, TARGETS, checkpoint=tmp_path / "run")
    run(loss=qnn.BatchLoss(roughness), max_iter=2)
    assert len(run(loss=qnn.BatchLoss(roughness), max_iter=4).losses) == 5
    with pytest.raises(ValueError, match="another loss"):
        run(loss=qnn.BatchLoss(partial(roughness, power=4)))


def test_a_bad_batch_loss_is_refused():
    with pytest.raises(ValueError, match="one real number"):
        qnn.train(STACK, ROWS, TARGETS, loss=qnn.BatchLoss(lambda outputs, _: outputs[:, 0]))
    with pytest.raises(ValueError, match="sample_weight"):
        qnn.train(STACK, ROWS, TARGETS, loss=qnn.BatchLoss(roughness), sample_weight=np.ones(4))
    with pytest.raises(ValueError, match="dissipative"):
        qnn.train(STACK, ROWS, TARGETS, loss=qnn.BatchLoss(roughness, output="probabilities"))


def test_a_function_layer_is_saved_without_its_code(tmp_path):
    qnn.save(STACK, path := tmp_path / "stack")
    np.testing.assert_array_equal(qnn.load(path, functions={"squash": squash})(ROWS), STACK(ROWS))
    with pytest.raises(ValueError, match='"squash": squash'):
        qnn.load(path)
    with pytest.raises(ValueError, match="another function"):
        qnn.load(path, functions={"squash": lambda X, scale, shift: anp.sin(X * scale) + shift})


def test_a_function_layer_without_parameters():
    model = qnn.QDNN([qnn.FunctionLayer(np.cbrt, [], 3, 3), qnn.Dense(3, 3, random_state=0)])
    assert qnn.train(model, ROWS, 2 * np.cbrt(ROWS)).losses[-1] < 1e-6


def test_a_bad_function_layer_is_reported():
    with pytest.warns(UserWarning, match="depends on the other rows"):
        qnn.FunctionLayer(lambda X: X - X.mean(axis=0), [], 3, 3)
    with pytest.raises(ValueError, match=r"shape \(4, 2\); got float64 of shape \(4, 3\)"):
        qnn.FunctionLayer(anp.sin, [], 3, 2)(ROWS)
    with pytest.raises(TypeError, match=r"autograd\.numpy"):
        qnn.train(qnn.FunctionLayer(lambda X, w: np.cbrt(X * w), [1.0], 3, 3), ROWS, ROWS)
    with pytest.raises(TypeError, match=r"pass \[array\]"):
        qnn.FunctionLayer(squash, np.ones(3), 3, 3)
    with pytest.raises(ValueError, match="row 1"), np.errstate(invalid="ignore"):
        qnn.FunctionLayer(anp.log, [], 1, 1)([[1], [-1]])


@pytest.mark.filterwarnings("ignore:.*reached max_iter")
def test_an_estimator_keeps_its_own_optimizer_through_a_file(tmp_path):
    fitted = qnn.ChannelLearner(optimizer=Momentum(0.3), max_iter=2, random_state=0)
    qnn.save(fitted.fit(KETS, IMAGES), path := tmp_path / "fit")
    assert qnn.load(path, functions={"Momentum": Momentum(0.3)}).optimizer == Momentum(0.3)
    with pytest.raises(ValueError, match=r"Momentum \(optimizer\)"):
        qnn.load(path)
    with pytest.raises(ValueError, match="another optimizer"):
        qnn.load(path, functions={"Momentum": Momentum})
