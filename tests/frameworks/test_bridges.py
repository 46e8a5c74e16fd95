"""The bridges on a function that each framework can also differentiate by itself."""

import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

from pl_qnn.autodiff._call import OutputRow, RowFunction, apply

pytestmark = pytest.mark.frameworks
jax.config.update("jax_enable_x64", True)

X, W = np.random.default_rng(0).normal(size=(4, 3)), np.array([0.3, -0.7, 1.1])


def plain(xp, x, w):
    return xp.sin(x * w), xp.exp(1j * x * w).sum(-1)


def bridged(framework, xp, may_be_by_row, calls=None):
    def evaluate(arguments, by_row):
        x, w = arguments
        if calls is not None:
            calls.append(len(x))

        def pull_back(d_outputs, wanted):
            d_sine, d_sum = d_outputs
            d = d_sine * np.cos(x * w) + (d_sum.conj()[:, None] * 1j * np.exp(1j * x * w)).real
            return d * w, d * x if by_row[1] else (d * x).sum(0)

        return plain(np, x, w), pull_back

    function = RowFunction(
        evaluate,
        [OutputRow((3,)), OutputRow((), True)],
        (True, may_be_by_row),
        lambda arguments, by_row: plain(xp, *arguments),
    )
    return lambda x, w: apply(framework, function, [x, w], [True, False])


def loss_of(function, xp):
    def loss(x, w):
        sines, sums = function(x, w)
        return (sines**2).sum() + (xp.real(sums) * xp.imag(sums)).sum()

    return loss


def transforms(lib):
    """Each takes a loss of rows and weights, and gives a function of the same."""

    def one(loss):
        return lambda x, w: loss(x[None], w)

    def rows(f):
        return lib.vmap(f, (0, None))

    return {
        "grad": lambda f: lib.grad(f, 1),
        "grad by rows": lambda f: lib.grad(f, 0),
        "grad of vmap": lambda f: lib.grad(lambda x, w: rows(one(f))(x, w).sum(), 1),
        "vmap of grad": lambda f: rows(lib.grad(one(f), 1)),
        "vmap by weights": lambda f: lambda x, w: lib.vmap(lib.grad(f, 1), (None, 0))(x, x * w),
        "vmap of two axes": lambda f: lambda x, w: lib.vmap(rows(one(f)), (None, 1))(x, (x * w).T),
        "jacfwd": lambda f: lib.jacfwd(f, 1),
        "hessian": lambda f: lib.hessian(f, 1),
        "reverse twice": lambda f: lib.jacrev(lib.grad(f, 0), 1),
        "three times": lambda f: lib.jacrev(lib.jacrev(lib.grad(f, 1), 1), 1),
        "reverse of forward": lambda f: lib.jacrev(lib.jacfwd(f, 1), 1),
        "forward twice": lambda f: lib.jacfwd(lib.jacfwd(f, 1), 1),
    }


@pytest.mark.parametrize("may_be_by_row", [False, True])
@pytest.mark.parametrize("name", transforms(jax))
def test_jax(name, may_be_by_row):
    transform = transforms(jax)[name]
    expected = jax.jit(transform(loss_of(lambda x, w: plain(jnp, x, w), jnp)))(X, W)
    found = transform(loss_of(bridged("jax", jnp, may_be_by_row), jnp))
    np.testing.assert_allclose(jax.jit(found)(X, W), expected, atol=1e-12)
    if may_be_by_row:
        np.testing.assert_allclose(found(X, W), expected, atol=1e-12)


@pytest.mark.parametrize("may_be_by_row", [False, True])
@pytest.mark.parametrize("name", transforms(torch.func))
def test_torch(name, may_be_by_row):
    transform, arguments = transforms(torch.func)[name], (torch.tensor(X), torch.tensor(W))
    expected = transform(loss_of(lambda x, w: plain(torch, x, w), torch))(*arguments)
    found = transform(loss_of(bridged("torch", torch, may_be_by_row), torch))(*arguments)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_torch_without_func():
    arguments = torch.tensor(X, requires_grad=True), torch.tensor(W, requires_grad=True)
    function = bridged("torch", torch, False)
    assert torch.autograd.gradcheck(lambda *a: tuple(function(*a)), arguments)
    assert torch.autograd.gradgradcheck(lambda *a: tuple(function(*a)), arguments)


@pytest.mark.parametrize("order", [(0,), (1,), (1, 1), (0, 1), (1, 0), (1, 1, 1)])
def test_autograd(order):
    found = loss_of(bridged("autograd", anp, False), anp)
    expected = loss_of(lambda x, w: plain(anp, x, w), anp)
    for position in order:
        found, expected = autograd.jacobian(found, position), autograd.jacobian(expected, position)
    np.testing.assert_allclose(found(X, W), expected(X, W), atol=1e-12)


def test_a_mapped_step_runs_one_forward_pass_on_all_rows():
    for framework, xp, lib, compile_ in (
        ("jax", jnp, jax, jax.jit),
        ("torch", torch, torch.func, lambda f: f),
    ):
        calls = []
        loss = loss_of(bridged(framework, xp, False, calls), xp)
        compile_(transforms(lib)["grad of vmap"](loss))(xp.asarray(X), xp.asarray(W)).sum().item()
        assert calls == [4]
