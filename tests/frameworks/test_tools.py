"""The wrappers and the device under torch.compile, Opacus, vectorised Jacobians and shard_map."""

import os
import subprocess
import sys

import numpy as np
import opacus
import pennylane as qml
import pytest
import torch

import pl_qnn as qnn

pytestmark = pytest.mark.frameworks

X = torch.tensor([[0.1], [0.5], [1.2]], dtype=torch.double)


def turn(x, weights, wires):
    qml.RY(x[0] + weights[0], wires[0])


def cosine_layer(circuit=turn):
    layer = qnn.QuantumLayer(1, 1, circuit=circuit, weight_shape=1, bias=False)
    return layer.with_parameters([[0.2]])


@qml.qnode(qml.device("qnn.batch"))
def cosine_qnode(x):
    qml.RY(x[:, 0] + 0.2, 0)
    return qml.expval(qml.Z(0))


@pytest.mark.filterwarnings("error:.*cannot be traced")
@pytest.mark.parametrize("backend", ["eager", "aot_eager"])
def test_a_compiled_module_is_right_and_stays_traced(backend):
    calls = []

    def counted(x, weights, wires):
        calls.append(None)
        turn(x, weights, wires)

    torch.compiler.reset()
    module = qnn.to_torch(cosine_layer(counted))
    compiled = torch.compile(torch.nn.Sequential(torch.nn.Identity(), module), backend=backend)
    compiled(X).sum().backward()
    np.testing.assert_allclose(module.arrays[0].grad, [-np.sin(X.numpy() + 0.2).sum()])
    calls.clear()
    module(X)
    assert not calls


def test_a_compiled_qnode_is_right():
    torch.compiler.reset()
    x = X.clone().requires_grad_()
    torch.compile(lambda x: cosine_qnode(x).sum(), backend="eager")(x).backward()
    np.testing.assert_allclose(x.grad, -np.sin(X.numpy() + 0.2))


@pytest.mark.parametrize("n_rows", [3, 1, 0])
def test_opacus_finds_a_gradient_per_sample(n_rows):
    module, rows = qnn.to_torch(cosine_layer()), X[:n_rows]
    opacus.GradSampleModule(module, loss_reduction="sum")(rows).sum().backward()
    np.testing.assert_allclose(module.arrays[0].grad_sample.detach(), -np.sin(rows.numpy() + 0.2))


def test_the_keys_of_a_state_dict():
    module = qnn.to_torch(qnn.QuantumLayer(2, 2))
    assert list(module.state_dict()) == ["arrays.0", "arrays.1"]
    assert list(module.arrays[1:]) == [module.arrays[1]]


def test_a_module_with_a_plain_list_of_parameters_can_be_unpickled():
    module = qnn.to_torch(cosine_layer())
    module.arrays = torch.nn.ParameterList(module.arrays)  # as the release bd3b3e7 had it
    twin = object.__new__(type(module))
    twin.__setstate__(vars(module))
    np.testing.assert_allclose(twin(X).detach(), np.cos(X.numpy() + 0.2))


@pytest.mark.parametrize("route", ["layer", "device", "network"])
def test_a_vectorised_jacobian_equals_the_plain_one(route):
    net = qnn.to_torch(qnn.DissipativeNetwork([1, 1], random_state=0))
    function = {
        "layer": qnn.to_torch(cosine_layer()),
        "device": cosine_qnode,
        "network": lambda x: net(torch.cat([torch.cos(x), 1j * torch.sin(x)], dim=1)).imag,
    }[route]
    expected = torch.autograd.functional.jacobian(function, X)
    assert expected.abs().max() > 0.01
    found = torch.autograd.functional.jacobian(function, X, vectorize=True)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_vectorised_hessian_on_the_device():
    found = torch.autograd.functional.hessian(lambda x: cosine_qnode(x).sum(), X, vectorize=True)
    np.testing.assert_allclose(found.reshape(3, 3), np.diag(-np.cos(X.numpy()[:, 0] + 0.2)))


ON_TWO_DEVICES = """
import jax, numpy as np, pennylane as qml, pl_qnn as qnn
from jax.sharding import Mesh, PartitionSpec
jax.config.update("jax_enable_x64", True)

@qml.qnode(qml.device("qnn.batch"))
def qnode(weights, x):
    qml.RY(x[..., 0], 0)
    qml.RY(weights[0], 0)
    return qml.expval(qml.Z(0))

turn = lambda x, w, wires: qml.RY(x[0] + w[0], 0)
wrapped = qnn.to_jax(qnn.QuantumLayer(1, 1, circuit=turn, weight_shape=1, bias=False))
mesh, rows = Mesh(np.array(jax.devices()), ("rows",)), PartitionSpec("rows")
X, weights = np.array([[0.1], [0.4], [0.9], [1.3]]), np.array([0.2])
for model in (qnode, jax.vmap(qnode, (None, 0)), lambda w, x: wrapped([w], x)[:, 0]):
    for check in (True, False):
        spread = jax.shard_map(
            model, mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=rows, check_vma=check
        )
        step = jax.value_and_grad(lambda w, x: spread(w, x).sum(), (0, 1))
        assert "callback" not in jax.jit(step).lower(weights, X).as_text()
        for run in (step, jax.jit(step)):
            value, (d_weights, d_X) = run(weights, X)
            np.testing.assert_allclose(value, np.cos(X + 0.2).sum())
            np.testing.assert_allclose(d_weights, [-np.sin(X + 0.2).sum()])
            np.testing.assert_allclose(d_X, -np.sin(X + 0.2))

    def inside(w, x):  # the usual way to train on several devices
        return jax.grad(lambda w: jax.lax.psum(model(w, x).sum(), "rows"))(w)

    whole = PartitionSpec()
    spread = jax.shard_map(inside, mesh=mesh, in_specs=(whole, rows), out_specs=whole)
    np.testing.assert_allclose(jax.jit(spread)(weights, X), [-np.sin(X + 0.2).sum()])

    sharded = jax.device_put(X, jax.sharding.NamedSharding(mesh, rows))  # without shard_map
    gradient = jax.jit(jax.grad(lambda w, x: model(w, x).sum()))(weights, sharded)
    np.testing.assert_allclose(gradient, [-np.sin(X + 0.2).sum()])
"""


def test_a_gradient_through_shard_map_counts_every_device():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], env=environment, check=True)
