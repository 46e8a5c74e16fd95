"""
Train a deep network
====================

Each random layer blurs its input, so a deep network starts with tiny gradients and may never learn.
`Liang et al. <https://arxiv.org/abs/2012.07772>`__ add shortcuts, which mix an earlier layer's
state into a later one. Another remedy is to start from a network that passes its input through.
This tutorial tries both.
"""

# %%
# The task and a residual network
# -------------------------------
# The data are twelve random states of two qubits, and what a random gate makes of them.
# ``shortcuts="hidden"`` leads a shortcut into each hidden layer, which makes the network
# *residual*. With the same seed, both networks start from the same perceptrons.
import warnings

import matplotlib.pyplot as plt
import numpy as np

import pl_qnn as qnn

inputs = qnn.random_states(12, 2, random_state=0)
targets = inputs @ qnn.random_unitary(2, random_state=1).T
print("The first input: ", inputs[0].round(2))
print("The first target:", targets[0].round(2))

widths = [2, 3, 3, 3, 2]
plain = qnn.DissipativeNetwork(widths, random_state=2)
residual = qnn.DissipativeNetwork(widths, shortcuts="hidden", random_state=2)
qnn.plotting.plot_network(residual)
plt.show()

# %%
# A fair comparison
# -----------------
# The paper's update leaves out a factor of 1/2 per shortcut. At the same learning rate ``eta``, its
# residual network with three shortcuts thus takes steps eight times as long as the plain one. So we
# give the plain network that step as well.


def descend(net, eta):
    return qnn.train(net, inputs, targets, optimizer=qnn.SteepestDescent(eta), max_iter=1000)


eta = 1 / 15  # the paper's, for this network
runs = {
    "Plain": descend(plain, eta),
    "Residual, as in the paper": descend(residual, 8 * eta),
    "Plain, with the same step": descend(plain, 8 * eta),
    "Plain, L-BFGS": qnn.train(plain, inputs, targets),
}
for name, run in runs.items():
    print(f"{name:26} fidelity {1 - run.losses[-1]:.4f} after {run.n_iter} steps")

qnn.plotting.plot_losses(runs)
plt.show()

# %%
# The residual network's lead comes from its longer step. This is one seed, and :doc:`/papers` has
# averages.
#
# Shortcuts on a device
# ---------------------
# A shortcut is a coin toss between two circuits, so the network is a mixture of plain ones. On a
# device they share the shots. Here one shortcut skips a layer, and is taken three times in ten.
net = qnn.DissipativeNetwork([2, 3, 3, 2], shortcuts=[(0, 2, 0.3)], random_state=2)
net = qnn.train(net, inputs, targets).model
print(net.paths())
measured = net.fidelity(inputs, targets, device="lightning.qubit", shots=1000, random_state=0)
print(f"Exact {net.fidelity(inputs, targets).mean():.3f}, measured {measured.mean():.3f}")

# %%
# A hundred layers
# ----------------
# With or without shortcuts, the first gradient shrinks exponentially with depth. With
# ``init="identity"`` it does not: each perceptron starts near a swap of one input with its output,
# so the input reaches the last layer. ``train`` warns about the two networks that stall.
starts = {
    "Random start": {},
    "Random start with shortcuts": {"shortcuts": "hidden"},
    "Identity start": {"init": "identity"},
}
runs = {}
for name, start in starts.items():
    net = qnn.DissipativeNetwork([2] * 101, random_state=2, **start)
    _, gradients = qnn.value_and_grad(net, inputs, targets)
    with warnings.catch_warnings(record=True) as caught:
        runs[name] = qnn.train(net, inputs, targets, max_iter=80)
    print(f"{name}: the first perceptron's gradient has norm {np.linalg.norm(gradients[0]):.0e}")
    for warning in caught:
        print("   ", warning.message)

qnn.plotting.plot_losses(runs).set_title("101 layers of two qubits")
plt.show()

# sphinx_gallery_thumbnail_number = -1
