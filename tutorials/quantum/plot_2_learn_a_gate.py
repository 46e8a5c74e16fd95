"""
Learn an unknown gate
=====================

Somebody hands you states, and the same states after a gate that they will not name. A dissipative
network learns the gate from these pairs, and can then apply it to states that it has never seen.
This is the task of `Beer et al. <https://arxiv.org/abs/1902.10445>`__
"""

# %%
# The pairs
# ---------
# We draw ten random states of two qubits for training, and 200 more for testing. Each row is a ket,
# so the gate acts from the right, transposed. The picture shows one pair as density matrices.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn

rng = np.random.default_rng(0)
gate = qnn.random_unitary(2, rng)
inputs, unseen = (qnn.random_states(n, 2, random_state=rng) for n in (10, 200))
targets, unseen_targets = inputs @ gate.T, unseen @ gate.T

qnn.plotting.plot_matrix(inputs[0], targets[0], labels=["Input", "Target"])
plt.show()

# %%
# The network
# -----------
# Two qubits go in, three are hidden and two come out. Each perceptron is a unitary on all qubits of
# one layer and one qubit of the next. Once a layer has been read, it is discarded.
net = qnn.DissipativeNetwork([2, 3, 2], random_state=rng)
qnn.plotting.plot_network(net)
plt.show()

# %%
# Training
# --------
# The fidelity of an output with its target is 1 if they are equal and 0 if they are orthogonal. The
# loss is one minus the mean fidelity. ``train`` returns a new model and leaves ``net`` alone, so
# both runs start from the same place. One follows the paper's rule, and the other uses the default
# optimizer, L-BFGS, which also learns the curvature of the loss.
paper = qnn.train(net, inputs, targets, optimizer=qnn.SteepestDescent(eta=1.0, epsilon=0.1))
result = qnn.train(net, inputs, targets)
print(result)
print(f"Fidelity on unseen states: {result.model.fidelity(unseen, unseen_targets).mean():.6f}")

qnn.plotting.plot_losses({"Steepest descent": paper, "L-BFGS": result})
plt.show()

# %%
# It is a circuit
# ---------------
# ``qnode`` gives the network as a PennyLane QNode. It resets the discarded qubits and uses them
# again, so seven qubits fit on five wires.
circuit = result.model.qnode("lightning.qubit")
print("On Lightning:  ", circuit(unseen[0]).round(4))
print("The true gate: ", (np.abs(unseen_targets[0]) ** 2).round(4))
print(qml.draw(circuit, show_matrices=False, max_length=90)(unseen[0]))

# %%
# How many pairs does it take?
# ----------------------------
# Pairs say nothing about states outside their span. Two qubits have four dimensions, so the
# fidelity on unseen states levels off at four pairs.
counts = range(1, 7)
models = [qnn.train(net, inputs[:n], targets[:n]).model for n in counts]
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(counts, [m.fidelity(unseen, unseen_targets).mean() for m in models], "o-", label="2-3-2")
ax.axhline(1 / 4, color="black", linestyle=":", label="Chance")
ax.set(xlabel="Training pairs", ylabel="Fidelity on unseen states", ylim=(0, 1.05))
ax.legend(loc="center right")
plt.show()

# sphinx_gallery_thumbnail_number = -1
