import copy
import io
import pickle

import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml
import pytest
import torch
from support.models import (
    CASES,
    DENSE,
    KETS,
    LAYER,
    ROWS,
    SHALLOW,
    STACK,
    inner,
    noise_like,
    outputs_of,
    slope,
    valid_direction,
)

import pl_qnn as qnn

pytestmark = pytest.mark.frameworks
jax.config.update("jax_enable_x64", True)


def by_torch(model, X, weights, **options):
    module, X = qnn.to_torch(model, **options), torch.tensor(X, requires_grad=True)
    (module(X) * torch.tensor(weights).conj()).real.sum().backward()
    return X.grad.numpy(), [array.grad.numpy() for array in module.parameters()]


def by_function(wrap, grad, xp):
    def gradients(model, X, weights, **options):
        f = wrap(model, **options)
        loss = grad(lambda X, p: xp.sum(xp.real(f(p, X) * weights.conj())), (0, 1))
        d_X, d_parameters = loss(X, f.parameters)
        return np.conj(d_X), d_parameters

    return gradients


GRADIENTS = {
    "torch": by_torch,
    "jax": by_function(qnn.to_jax, jax.grad, jnp),
    "jax.jit": by_function(qnn.to_jax, lambda *arguments: jax.jit(jax.grad(*arguments)), jnp),
    "autograd": by_function(qnn.to_autograd, autograd.grad, anp),
}


@pytest.mark.parametrize("framework", GRADIENTS)
@pytest.mark.parametrize("case", CASES)
def test_gradients_against_finite_differences(framework, case, rng):
    model, X, output = CASES[case]
    weights = noise_like(outputs_of(model, X, output), rng)
    d_X, gradients = GRADIENTS[framework](model, X, weights, output=output)
    direction = valid_direction(X, rng)
    expected = slope(lambda t: inner(weights, outputs_of(model, X + t * direction, output)))
    assert inner(d_X, direction) == pytest.approx(expected, abs=1e-6)

    f = qnn.to_autograd(model)
    moves = [noise_like(array, rng) for array in f.parameters]

    def moved(t):
        arrays = [array + t * move for array, move in zip(f.parameters, moves, strict=True)]
        return inner(weights, outputs_of(f.to_model(arrays), X, output))

    assert sum(map(inner, gradients, moves)) == pytest.approx(slope(moved), abs=1e-6)


@pytest.mark.parametrize("framework", GRADIENTS)
@pytest.mark.parametrize("case", ["stack", "probabilities"])
def test_a_device_gives_the_same_gradients(framework, case, rng):
    model, X, output = CASES[case]
    arguments = model, X[:1], noise_like(outputs_of(model, X[:1], output), rng)
    d_X, gradients = GRADIENTS[framework](*arguments, output=output)
    found_X, found = GRADIENTS[framework](*arguments, output=output, device="lightning.qubit")
    for one, other in zip([found_X, *found], [d_X, *gradients], strict=True):
        np.testing.assert_allclose(one, other, atol=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_single_precision_stays_single(case):
    model, X, output = CASES[case]
    X, expected = X.astype("F" if np.iscomplexobj(X) else "f"), outputs_of(model, X, output)
    f, g = qnn.to_jax(model, output=output), qnn.to_autograd(model, output=output)
    module = qnn.to_torch(model, output=output)
    with torch.no_grad():
        results = [
            each(torch.tensor(X)).numpy() for each in (module, copy.deepcopy(module).float())
        ]
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(False):
        results.append(jax.jit(f)(f.parameters, X))
    for found in [*results, f(f.parameters, X), g(g.parameters, X)]:
        assert found.dtype == ("F" if np.iscomplexobj(expected) else "f")
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_leading_axes_and_nested_vmap():
    X, f, module = ROWS.reshape(2, 2, 3), qnn.to_jax(STACK), qnn.to_torch(STACK)
    rows = jax.vmap(jax.vmap(f, (None, 0)), (None, 1), 1)
    for found in (
        f(f.parameters, X),
        rows(f.parameters, X),
        jax.jit(rows)(f.parameters, X),
        module(torch.tensor(X)).detach(),
        torch.vmap(torch.vmap(module))(torch.tensor(X)).detach(),
    ):
        np.testing.assert_allclose(found, STACK(ROWS).reshape(2, 2, 2), atol=1e-14)


def test_states_inside_vmap():
    f, module, mixed = qnn.to_jax(DENSE), qnn.to_torch(DENSE), CASES["density matrices"][1]
    for X, pick in ((KETS, lambda ket: ket), (mixed, lambda rho: rho[None])):
        found = jax.vmap(lambda x, pick=pick: f(f.parameters, pick(x)))(X)
        np.testing.assert_allclose(found.reshape(4, 2, 2), DENSE(X), atol=1e-12)
        found = torch.vmap(lambda x, pick=pick: module(pick(x)))(torch.tensor(X)).detach()
        np.testing.assert_allclose(found.reshape(4, 2, 2), DENSE(X), atol=1e-12)


def test_gradients_per_sample_and_ensembles():
    f = qnn.to_jax(LAYER)
    gradient = jax.grad(lambda parameters, x: f(parameters, x)[0])
    found = jax.jit(jax.vmap(gradient, (None, 0)))(f.parameters, ROWS)[0]
    np.testing.assert_allclose(found, [gradient(f.parameters, x)[0] for x in ROWS], atol=1e-14)
    members = [jnp.stack([array, 2 * array]) for array in f.parameters]
    second = f.to_model([array[1] for array in members])
    np.testing.assert_allclose(jax.vmap(f, (0, None))(members, ROWS)[1], second(ROWS), atol=1e-14)


def test_scan_with_optax_and_a_gradient_through_scan():
    cell = qnn.QuantumLayer(2, 2, depth=1, random_state=0)
    f, adam = qnn.to_jax(cell), optax.adam(0.1)

    def loss(parameters):
        last, _ = jax.lax.scan(lambda h, x: (f(parameters, h + x), None), jnp.zeros(2), ROWS[:, :2])
        return jnp.sum((last - 0.3) ** 2)

    def unrolled(parameters):
        h = jnp.zeros(2)
        for x in ROWS[:, :2]:
            h = f(parameters, h + x)
        return jnp.sum((h - 0.3) ** 2)

    np.testing.assert_allclose(jax.grad(loss)(f.parameters)[0], jax.grad(unrolled)(f.parameters)[0])

    def step(carry, _):
        value, gradients = jax.value_and_grad(loss)(carry[0])
        updates, state = adam.update(gradients, carry[1])
        return (optax.apply_updates(carry[0], updates), state), value

    _, losses = jax.lax.scan(step, (f.parameters, adam.init(f.parameters)), length=100)
    assert losses[-1] < 1e-2 * losses[0]


@pytest.mark.parametrize(("model", "X", "output"), [CASES["layer"], CASES["probabilities"]])
def test_a_jax_key_fixes_the_shots(model, X, output):
    f = qnn.to_jax(model, output=output, shots=10_000)
    one, other = jax.random.split(jax.random.key(0))
    gradient = jax.grad(lambda parameters, key: f(parameters, X, key=key)[:, 0].sum())
    found = gradient(f.parameters, one)[0]
    np.testing.assert_array_equal(found, jax.jit(gradient)(f.parameters, one)[0])
    assert not np.array_equal(found, gradient(f.parameters, other)[0])
    exact = qnn.to_jax(model, output=output)
    expected = jax.grad(lambda parameters: exact(parameters, X)[:, 0].sum())(f.parameters)[0]
    np.testing.assert_allclose(found, expected, atol=0.1)
    keys = jax.random.split(jax.random.PRNGKey(1))
    both = jax.vmap(lambda key: f(f.parameters, X, key=key))(keys)
    np.testing.assert_array_equal(both[1], f(f.parameters, X, key=keys[1]))
    with pytest.raises(TypeError, match="JAX key"):
        f(f.parameters, X)


def test_random_state_fixes_a_sequence_of_shots():
    one, other = (qnn.to_torch(LAYER, shots=100, random_state=0) for _ in range(2))
    first, second = one(ROWS), one(ROWS)
    assert torch.equal(first, other(ROWS))
    assert not torch.equal(first, second)


def test_a_step_sends_the_circuits_of_value_and_grad_and_no_more():
    device = qml.device("default.qubit", wires=2, seed=0)
    with qml.Tracker(device) as expected:
        qnn.value_and_grad(LAYER, ROWS, np.zeros((4, 4)), device=device, shots=10)
    f = qnn.to_jax(LAYER, device=device, shots=10)
    with qml.Tracker(device) as tracker:
        qnn.to_torch(LAYER, device=device, shots=10)(ROWS).square().sum().backward()
        step = jax.jit(jax.grad(lambda p: (f(p, ROWS, key=jax.random.key(0)) ** 2).sum()))
        jax.block_until_ready(step(f.parameters))
    assert tracker.totals["executions"] == 2 * expected.totals["executions"]


def test_a_module_is_copied_pickled_and_restored():
    module = qnn.to_torch(DENSE, device=qml.device("lightning.qubit", wires=4, seed=0))
    expected = module(KETS).detach()
    torch.save(module.state_dict(), file := io.BytesIO())
    restored = qnn.to_torch(qnn.DissipativeNetwork([2, 1, 1], random_state=5))
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    twins = [copy.deepcopy(module), pickle.loads(pickle.dumps(module)), restored]
    torch.nn.init.zeros_(module.arrays[0])
    for twin in twins:
        np.testing.assert_allclose(twin(KETS).detach(), expected, atol=1e-12)
    np.testing.assert_allclose(restored.to_model().parameters[0], DENSE.parameters[0], atol=1e-12)


def test_adam_of_pytorch_learns_a_gate():
    kets = qnn.random_states(10, 2, random_state=0)
    images = torch.tensor(kets @ qnn.random_unitary(2, random_state=1).T)
    module = qnn.to_torch(qnn.DissipativeNetwork([2, 3, 2], random_state=2))
    adam = torch.optim.Adam(module.parameters(), lr=0.05)
    for _ in range(200):
        adam.zero_grad()
        (-torch.einsum("ni,nij,nj->", images.conj(), module(kets), images).real).backward()
        adam.step()
    assert module.to_model().fidelity(kets, images).mean() > 0.99


def test_second_derivatives_and_forward_mode_raise():
    f, g, module, x = qnn.to_jax(LAYER), qnn.to_autograd(LAYER), qnn.to_torch(LAYER), ROWS[0]

    def physics_informed():
        tensor = torch.tensor(x, requires_grad=True)
        value = module(tensor)[0]
        (value + torch.autograd.grad(value, tensor, create_graph=True)[0].sum()).backward()

    for second in (
        physics_informed,
        lambda: torch.func.hessian(module)(torch.tensor(x)),
        lambda: torch.autograd.functional.hessian(lambda x: module(x)[0], torch.tensor(x)),
        lambda: jax.jit(jax.hessian(f, 1))(f.parameters, x),
        lambda: jax.jacrev(jax.jacrev(f, 1), 0)(f.parameters, x),
        lambda: jax.jacfwd(f, 1)(f.parameters, x),
        lambda: autograd.hessian(lambda x: g(g.parameters, x)[0])(x),
    ):
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            second()


def test_the_advice_on_second_derivatives_works():
    def first(x):
        return LAYER.qnode()(x, LAYER.parameters[0])[0]

    expected = slope(lambda t: LAYER.vjp(ROWS[0] + [t, 0, 0])[1](np.eye(4)[0])[0])
    np.testing.assert_allclose(jax.hessian(first)(jnp.array(ROWS[0]))[0], expected, atol=1e-8)


def test_pennylanes_optimizers_move_the_parameters():
    f = qnn.to_autograd(SHALLOW, output="probabilities")

    def cost(*parameters):
        return f(parameters, KETS)[:, 0].mean()

    assert cost(*qml.AdamOptimizer(0.05).step(cost, *f.parameters)) < cost(*f.parameters)


def test_bad_arguments_are_refused_while_tracing():
    f = qnn.to_jax(STACK)
    with pytest.raises(ValueError, match=r"X must have shape \(n, 3\); got \(4, 2\)"):
        jax.jit(f)(f.parameters, ROWS[:, :2])
    with pytest.raises(ValueError, match="with the shapes"):
        jax.jit(f)(f.parameters[1:], ROWS)
    with pytest.raises(ValueError, match="output='probabilities'"):
        qnn.to_torch(DENSE, shots=10)
    with pytest.raises(ValueError, match="norm 1"):
        qnn.to_torch(DENSE)(2 * KETS)
    with pytest.raises(TypeError, match="model must be"):
        qnn.to_torch(qnn.QDNNClassifier())
