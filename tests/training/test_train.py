import signal
import warnings

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support.networks import assert_same_arrays, gate_task, seeds
from threadpoolctl import threadpool_info

import pl_qnn as qnn
from pl_qnn.training._exponential import rotate

NET = qnn.DissipativeNetwork([1, 2, 1], random_state=0)
X, Y = gate_task(8, 1, seed=1)


def infidelity(model, X=X, Y=Y):
    return 1 - model.fidelity(X, Y).mean()


@given(st.sampled_from([0, 1e-9, 1e-3, 0.02, 0.1, 0.2, 1, 100]), st.sampled_from([2, 16]), seeds)
def test_rotation_is_the_matrix_exponential(scale, size, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(3, size, size)) + 1j * rng.normal(size=(3, size, size))
    generators = scale * (noise - noise.conj().swapaxes(1, 2)) / np.sqrt(size)
    atol = 1e-14 * max(1, 10 * scale)
    np.testing.assert_allclose(
        rotate(generators, noise), expm(generators) @ noise, atol=atol, rtol=0
    )


@pytest.mark.parametrize("perceptron", ["dense", "shallow"])
@pytest.mark.parametrize(
    "optimizer", [qnn.SteepestDescent(3), qnn.LBFGS(), qnn.Adam(0.05), qnn.SPSA()], ids=repr
)
def test_each_optimizer_learns(optimizer, perceptron):
    net = qnn.DissipativeNetwork([1, 1], perceptron=perceptron, random_state=0)
    result = qnn.train(
        net, X, Y, optimizer=optimizer, max_iter=600, target_loss=0.01, random_state=0
    )
    assert result.stop_reason == "target_loss"
    assert infidelity(result.model) == pytest.approx(result.losses[-1])
    (matrix,) = result.model.unitaries[0]
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(4), atol=1e-12)


def test_adam_follows_its_published_rule():
    net = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=0)
    angles, mean, square = net.parameters[0], 0, 0
    for step in (1, 2, 3):
        (gradient,) = qnn.value_and_grad(net.with_parameters([angles]), X, Y)[1]
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        angles = angles - 0.1 * mean / (1 - 0.9**step) / (
            np.sqrt(square / (1 - 0.999**step)) + 1e-8
        )
    result = qnn.train(net, X, Y, optimizer=qnn.Adam(0.1), max_iter=3)
    assert_same_arrays(result.model.parameters, [angles], 1e-12)


def test_the_curves_belong_to_the_models_that_the_callback_sees():
    seen = []
    result = qnn.train(
        NET, X[:4], Y[:4], validation=(X[4:], Y[4:]), max_iter=5, callback=seen.append
    )
    models = [NET, *(each.model for each in seen)]
    assert [len(each.losses) for each in seen] == [2, 3, 4, 5, 6]
    assert_same_arrays(result.losses, [infidelity(m, X[:4], Y[:4]) for m in models], 1e-12)
    assert_same_arrays(
        result.validation_losses, [infidelity(m, X[4:], Y[4:]) for m in models], 1e-12
    )
    assert (result.stop_reason, result.n_iter) == ("max_iter", 5)
    assert result.n_evaluations >= 6


def test_reasons_to_stop():
    assert qnn.train(NET, X, Y, callback=lambda result: result.n_iter == 3).n_iter == 3
    assert qnn.train(NET, X, Y, callback=lambda result: True).stop_reason == "callback"
    assert qnn.train(NET, X, Y).stop_reason == "converged"
    assert qnn.train(NET, X, Y, tol=None, max_iter=200).n_iter == 200
    assert qnn.train(NET, X, Y, max_iter=0).losses == pytest.approx([infidelity(NET)])


def test_weights_count_as_repeats():
    counts = np.array([0, 1, 2, 3, 0, 1, 2, 3])
    weighted = qnn.train(NET, X, Y, sample_weight=counts, max_iter=5)
    repeated = qnn.train(NET, X.repeat(counts, 0), Y.repeat(counts, 0), max_iter=5)
    assert_same_arrays(weighted.losses, repeated.losses, 1e-10)


def test_mini_batches_take_each_sample_once_an_epoch():
    seen = []

    def loss(outputs, labels):
        seen.extend(labels)
        return anp.real(outputs[:, 0, 0])

    qnn.train(NET, X, np.arange(8), loss=loss, batch_size=3, max_iter=5, random_state=0)
    assert sorted(seen[:8]) == sorted(seen[8:16]) == list(range(8))
    assert seen[:8] != seen[8:16]


def test_mini_batches_learn_and_repeat():
    first, again = (qnn.train(NET, X, Y, batch_size=2, random_state=3) for _ in range(2))
    assert infidelity(first.model) < 0.01
    assert_same_arrays(first.model.parameters, again.model.parameters)


def test_ctrl_c_returns_the_best_model():
    def press_ctrl_c(result):
        if result.n_iter > 3 and result.losses[-1] > result.losses.min():
            signal.raise_signal(signal.SIGINT)

    own_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = qnn.train(NET, X, Y, optimizer=qnn.Adam(0.5), callback=press_ctrl_c)
    signal.signal(signal.SIGINT, own_handler)
    assert result.stop_reason == "interrupted"
    assert infidelity(result.model) == pytest.approx(result.losses.min())
    assert result.losses.min() < result.losses[-1]


@pytest.mark.parametrize("optimizer", [qnn.LBFGS(), qnn.Adam(), qnn.SPSA()], ids=repr)
def test_a_nan_loss_stops_the_run(optimizer):
    calls = []

    def loss(outputs, targets):
        calls.append(None)
        return anp.real(outputs[:, 0, 0]) * (np.nan if len(calls) > 4 else 1)

    result = qnn.train(NET, X, Y, loss=loss, optimizer=optimizer, random_state=0)
    assert result.stop_reason == "nan_loss"
    assert result.model.probabilities(X)[:, 0].mean() == pytest.approx(result.losses.min())


def test_progress_is_shown_only_on_request(capsys):
    qnn.train(NET, X, Y, max_iter=3)
    assert capsys.readouterr() == ("", "")
    qnn.train(NET, X, Y, max_iter=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_global_state_is_left_alone():
    def global_state():
        threads = [pool["num_threads"] for pool in threadpool_info()]
        return str(np.random.get_state()), list(warnings.filters), np.geterr(), threads  # noqa: NPY002

    NET.qnode("lightning.qubit")(X[0])  # loads the libraries, with their thread pools
    before = global_state()
    net = qnn.DissipativeNetwork([1, 1, 1])
    for device in (None, "lightning.qubit", "default.qubit", "default.mixed"):
        qnn.train(net, X, Y, device=device, shots=5, batch_size=1, max_iter=1, optimizer=qnn.SPSA())
    assert global_state() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "mse"}, "'infidelity', 'hilbert_schmidt'"),
        ({"loss": "cross_entropy"}, "labels.*loss='infidelity'"),
        ({"loss": lambda outputs, targets: anp.real(outputs).sum()}, "per sample.*BatchLoss"),
        ({"loss": lambda outputs, targets: np.linalg.eigvalsh(outputs)[:, 0]}, "autograd"),
        ({"optimizer": "sgd"}, "'adam', 'lbfgs', 'spsa'"),
        ({"optimizer": qnn.Adam}, r"qnn\.Adam\(\)"),
        ({"optimizer": "lbfgs", "batch_size": 2}, "full batch"),
        ({"optimizer": qnn.LBFGS(), "batch_size": 2}, "full batch"),
        ({"optimizer": qnn.LBFGS(), "shots": 2}, "exact loss"),
        ({"max_iter": -1}, "max_iter"),
        ({"batch_size": 0}, "batch_size"),
        ({"sample_weight": [1, 2]}, r"sample_weight must have shape \(8,\)"),
        ({"sample_weight": -np.ones(8)}, "negative; row 0"),
        ({"sample_weight": np.zeros(8)}, "all are zero"),
        ({"validation": X}, r"pair \(X, Y\)"),
        ({"validation": (X, Y[:3])}, "In validation, X and Y .* 8 and 3"),
        ({"callback": 1}, "callback"),
        ({"checkpoint": "no/such/folder/run.qnn"}, "does not exist"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.train(NET, X, Y, **options)


@pytest.mark.parametrize("dtype", [int, np.uint8, bool])
def test_integer_labels_reach_an_own_loss_as_integers(dtype):
    def miss(outputs, labels):
        assert labels.dtype == np.int64
        picked = outputs[np.arange(2), labels]
        return 1 - anp.real(picked if outputs.ndim == 2 else picked[np.arange(2), labels])

    labels = np.array([1, 0], dtype)
    for model in (NET, qnn.Dense(2, 2, "sigmoid", random_state=0)):
        assert qnn.train(model, np.eye(2), labels, loss=miss).losses[-1] < 1e-3
