import numpy as np
import pytest
from scipy.linalg import expm
from support.models import (
    CASES,
    DENSE,
    KETS,
    LAYER,
    ROWS,
    STACK,
    inner,
    noise_like,
    outputs_of,
    slope,
    valid_direction,
)

import pl_qnn as qnn


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("device", [None, "default.qubit"])
def test_against_finite_differences(case, device, rng):
    model, X, output = CASES[case]
    X, device = X[:2], device and ("default.qutrit" if case == "qutrits" else device)
    outputs, pull_back = model.vjp(X, output=output, device=device)
    np.testing.assert_allclose(outputs, outputs_of(model, X, output), atol=1e-12)
    d_outputs = noise_like(outputs, rng)
    d_X, gradients = pull_back(d_outputs)

    direction = valid_direction(X, rng)
    expected = slope(lambda t: inner(d_outputs, outputs_of(model, X + t * direction, output)))
    assert inner(d_X, direction) == pytest.approx(expected, abs=1e-6)

    moves = [noise_like(array, rng) for array in model.parameters]
    moves = [move - move.conj().T if np.iscomplexobj(move) else move for move in moves]

    def moved(t):
        pairs = zip(model.parameters, moves, strict=True)
        arrays = [expm(t * m) @ p if np.iscomplexobj(p) else p + t * m for p, m in pairs]
        return inner(d_outputs, outputs_of(model.with_parameters(arrays), X, output))

    assert sum(map(inner, gradients, moves)) == pytest.approx(slope(moved, 1e-6), abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_chunks_and_repeated_calls_change_nothing(case, rng, monkeypatch):
    model, X, output = CASES[case]
    outputs, pull_back = model.vjp(X, output=output)
    d_outputs = noise_like(outputs, rng)
    d_X, gradients = pull_back(d_outputs)
    outputs[:] = 0
    monkeypatch.setattr("pl_qnn._memory.CHUNK_BYTES", 1)
    for again in (pull_back, model.vjp(X, output=output)[1]):
        again(2 * d_outputs)
        found_X, found = again(d_outputs)
        for one, other in zip([found_X, *found], [d_X, *gradients], strict=True):
            np.testing.assert_allclose(one, other, atol=1e-12)


def test_a_ket_has_the_gradient_of_a_quadratic_map():
    outputs, pull_back = DENSE.vjp(KETS)
    np.testing.assert_allclose(
        pull_back(np.broadcast_to(np.eye(2), outputs.shape))[0], 2 * KETS, atol=1e-12
    )


@pytest.mark.parametrize(
    ("model", "X"),
    [(STACK, ROWS[0]), (DENSE, KETS[0]), (DENSE, KETS[0, :, None]), (DENSE, KETS[:, :, None])],
)
def test_the_gradient_has_the_shape_of_the_inputs(model, X):
    outputs, pull_back = model.vjp(X)
    assert outputs.shape == model(X).shape
    assert pull_back(np.ones(outputs.shape))[0].shape == X.shape


def test_changing_the_inputs_afterwards_changes_no_gradient():
    X = ROWS.copy()
    _, pull_back = STACK.vjp(X)
    expected = pull_back(np.ones((4, 2)))[1]
    X[:] = 0
    np.testing.assert_array_equal(pull_back(np.ones((4, 2)))[1][0], expected[0])


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="output, for this model, must be one of None"):
        LAYER.vjp(ROWS, output="probabilities")
    with pytest.raises(ValueError, match="density matrix"):
        DENSE.vjp(KETS, shots=10)
    with pytest.raises(ValueError, match=r"outputs' shape, \(4, 4\); got \(4,\)"):
        LAYER.vjp(ROWS)[1](np.ones(4))
    with pytest.raises(ValueError, match="d_outputs must be real"):
        LAYER.vjp(ROWS)[1](np.full((4, 4), 1j))


def test_it_agrees_with_value_and_grad():
    outputs, pull_back = STACK.vjp(ROWS)
    expected = qnn.value_and_grad(STACK, ROWS, np.zeros((4, 2)))[1]
    for found, gradient in zip(pull_back(2 * outputs / 4)[1], expected, strict=True):
        np.testing.assert_allclose(found, gradient, atol=1e-14)
