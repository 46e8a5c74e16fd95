import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn

pytestmark = pytest.mark.plugins


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "qnn.batch"])
def test_a_quantum_layer_trains_inside_torch(device):
    import torch

    layer = qnn.QuantumLayer(2, 2, depth=1, bias=False, random_state=0)
    (weights,) = qnn.QDNN([layer]).parameters
    module = qml.qnn.TorchLayer(layer.qnode(device), {"weights": weights.shape}).double()
    module.weights.data = torch.tensor(weights)
    X = np.random.default_rng(0).uniform(-1, 1, (4, 2))
    optimizer, losses = torch.optim.SGD(module.parameters(), lr=0.1), []
    for _ in range(5):
        optimizer.zero_grad()
        loss = ((module(torch.tensor(X)) - 0.5) ** 2).sum(dim=1).mean()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    ours = qnn.train(
        qnn.QDNN([layer]), X, np.full((4, 2), 0.5), optimizer=qnn.SteepestDescent(), max_iter=4
    )
    np.testing.assert_allclose(losses, ours.losses, atol=1e-8)
    assert losses[-1] < losses[0]
