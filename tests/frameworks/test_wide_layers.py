import numpy as np
import pytest

import pl_qnn as qnn

jax, torch = pytest.importorskip("jax"), pytest.importorskip("torch")
pytestmark = pytest.mark.frameworks


def test_light_cones_serve_the_wrappers_and_a_jitted_qnode(rng):
    layer = qnn.QuantumLayer(40, 3, circuit=qnn.templates.DataReuploading, random_state=0)
    X = rng.normal(size=(2, 3))
    expected, _ = layer.vjp(X)[1](np.ones((2, 40)))

    rows = torch.tensor(X, requires_grad=True)
    qnn.to_torch(layer)(rows).sum().backward()
    np.testing.assert_allclose(rows.grad, expected, atol=1e-10)

    qnode = layer.qnode()
    found = jax.jit(jax.grad(lambda rows: sum(qnode(rows, layer.parameters[0])).sum()))(X)
    np.testing.assert_allclose(found, expected, atol=1e-5)
