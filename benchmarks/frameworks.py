"""What the PyTorch, JAX and autograd wrappers cost, and how well they train a network."""

import autograd
import jax
import numpy as np
import torch
from _measure import interleaved, milliseconds, print_table, ratio_range
from _paper_qdnn import paper_network, random_batch

import pl_qnn as qnn

jax.config.update("jax_enable_x64", True)


def steps():
    """The loss and gradient of the paper's QDNN, by each wrapper against ``value_and_grad``."""
    model, (X, Y) = paper_network(0), random_batch()
    module, tensors = qnn.to_torch(model), (torch.tensor(X), torch.tensor(Y))
    in_jax, in_autograd = qnn.to_jax(model), qnn.to_autograd(model)

    def by_torch():
        module.zero_grad()
        ((module(tensors[0]) - tensors[1]) ** 2).sum(1).mean().backward()
        return [array.grad for array in module.parameters()]

    def loss(f):
        return lambda parameters, X, Y: ((f(parameters, X) - Y) ** 2).sum(1).mean()

    jitted = jax.jit(jax.value_and_grad(loss(in_jax)))
    arrays = in_jax.parameters, jax.numpy.array(X), jax.numpy.array(Y)
    traced, start = autograd.value_and_grad(loss(in_autograd)), in_autograd.parameters
    sides = {
        "value_and_grad": lambda: qnn.value_and_grad(model, X, Y)[1],
        "to_torch": by_torch,
        "to_jax under jit": lambda: jax.block_until_ready(jitted(*arrays))[1],
        "to_autograd": lambda: traced(start, X, Y)[1],
    }
    for step in sides.values():
        for found, expected in zip(step(), sides["value_and_grad"](), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-12)
    times = interleaved(list(sides.values()))
    for name, column in zip(sides, times.T, strict=True):
        yield name, milliseconds(np.median(column)), ratio_range(column / times[:, 0])


def fidelity_by_torch(seed):
    """On unseen states, after 200 steps of PyTorch's Adam on ten pairs of a random gate."""
    rng = np.random.default_rng(seed)
    kets = qnn.random_states(110, 2, random_state=rng)
    images = kets @ qnn.random_unitary(2, random_state=rng).T
    module = qnn.to_torch(qnn.DissipativeNetwork([2, 3, 2], random_state=rng))
    adam, targets = torch.optim.Adam(module.parameters(), lr=0.05), torch.tensor(images[:10])
    for _ in range(200):
        adam.zero_grad()
        (-torch.einsum("ni,nij,nj->", targets.conj(), module(kets[:10]), targets).real).backward()
        adam.step()
    return module.to_model().fidelity(kets[10:], images[10:]).mean()


if __name__ == "__main__":
    print_table("A step of the paper's QDNN", ["Through", "Time", "Ratio"], steps())
    low, median, high = np.quantile([fidelity_by_torch(seed) for seed in range(5)], [0, 0.5, 1])
    row = [f"{median:.5f}", f"{low:.5f} to {high:.5f}"]
    print_table("Dense 2-3-2 by torch.optim.Adam", ["Median of five seeds", "Range"], [row])
