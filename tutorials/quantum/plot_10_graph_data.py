"""
Learn from a graph with few labels
==================================

Ten quantum sources stand in a row, and neighbours should get similar outputs. We know the right
output for only three of them. A loss that also compares neighbours fills in the rest, as in `Beer,
Khosla, Köhler and Osborne <https://arxiv.org/abs/2103.10837>`__.
"""

# %%
# The data
# --------
# Each vertex of the graph has a random state of three qubits as its input, so the inputs say
# nothing about who is whose neighbour. The target of vertex :math:`i` is the qubit
# :math:`(9 - i)|0\rangle + i|1\rangle`, normalised. Three vertices are labelled at random.
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np

import pl_qnn as qnn

rng = np.random.default_rng(0)
vertices = np.arange(10)
inputs = qnn.random_states(10, 3, random_state=rng)
targets = np.column_stack([9 - vertices, vertices]) / np.hypot(9 - vertices, vertices)[:, None]
labelled = np.isin(vertices, rng.choice(10, 3, replace=False))


def plot_targets():
    _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    ones = targets[:, 1] ** 2
    ax.plot(vertices, ones, "ko-", markerfacecolor="white", label="Target, hidden")
    ax.plot(vertices[labelled], ones[labelled], "ko", markersize=10, label="Target, labelled")
    ax.set(xlabel="Vertex", ylabel="Probability of measuring 1", xticks=vertices)
    return ax


plot_targets().legend()
plt.show()

# %%
# A loss on the whole graph
# -------------------------
# The loss is the mean infidelity on the labelled vertices, plus a penalty on each edge:
#
# .. math::
#
#    L = 1 - \frac13 \sum_{i \text{ labelled}} \langle\phi_i|\rho_i|\phi_i\rangle
#        + \frac14 \sum_i \operatorname{tr}\left[(\rho_{i+1} - \rho_i)^2\right].
#
# It relates samples to each other, so it is a :class:`~pl_qnn.BatchLoss`, which gets all outputs at
# once and in order. An unlabelled vertex has a row of zeros as its label.


def graph_loss(outputs, labels):
    fidelities = anp.real(anp.einsum("ni,nij,nj->n", labels.conj(), outputs, labels))
    steps = outputs[1:] - outputs[:-1]
    return 1 - anp.sum(fidelities) / 3 + 0.25 * anp.real(anp.sum(steps * anp.conj(steps)))


net = qnn.DissipativeNetwork([3, 1], random_state=rng)
labels = targets * labelled[:, None]
with_graph = qnn.train(net, inputs, labels, loss=qnn.BatchLoss(graph_loss)).model

# %%
# The baseline starts from the same network, and trains on the three labelled vertices alone.
labels_only = qnn.train(net, inputs[labelled], targets[labelled]).model

models = {"With the graph": with_graph, "Labels only": labels_only}
for name, model in models.items():
    score = model.fidelity(inputs, targets)[~labelled].mean()
    print(f"{name}: fidelity {score:.3f} on the unlabelled vertices")

# %%
# The result
# ----------
# With the graph, the outputs change smoothly between the labels. Beyond the outermost labels the
# loss can only keep them level, so the score depends much on which vertices are labelled.
# :doc:`/benchmarks/dissipative` has the mean over many draws.
ax = plot_targets()
for (name, model), style in zip(models.items(), ("s-", "^:"), strict=True):
    ax.plot(vertices, model.probabilities(inputs)[:, 1], style, label=name)
ax.legend()
plt.show()

# sphinx_gallery_thumbnail_number = -1
