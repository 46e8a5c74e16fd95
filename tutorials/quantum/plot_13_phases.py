"""
Tell phases of matter apart
===========================

A chain of spins can settle into quite different kinds of order, its *phases*, as the fields on it
change. Given only the state of the chain, which phase is it in? Here the data are quantum states,
so nothing has to be encoded. After `Cong, Choi and Lukin <https://arxiv.org/abs/1810.03787>`__, we
train a convolutional network on 40 states of twelve qubits, and let it draw the phase diagram.
"""

# %%
# The data
# --------
# Each sample is the ground state, the state of lowest energy, of
#
# .. math:: H = -\sum_i Z_i X_{i+1} Z_{i+2} - h_1 \sum_i X_i - h_2 \sum_i X_i X_{i+1}.
#
# With weak fields :math:`h_1` and :math:`h_2` the first sum wins, and the chain is in the entangled
# *cluster* phase. With strong ones its spins line up along X.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from scipy.sparse.linalg import eigsh

import pl_qnn as qnn

n, rng = 12, np.random.default_rng(0)
sums = (
    [qml.Z(i) @ qml.X(i + 1) @ qml.Z(i + 2) for i in range(n - 2)],
    [qml.X(i) for i in range(n)],
    [qml.X(i) @ qml.X(i + 1) for i in range(n - 1)],
)
zxz, x, xx = (qml.sum(*terms).sparse_matrix(range(n)).real for terms in sums)


def ground_state(h1, h2):
    _, vectors = eigsh(-zxz - h1 * x - h2 * xx, k=1, which="SA", tol=1e-8, v0=rng.normal(size=2**n))
    return vectors[:, 0]


# %%
# We label a state by :math:`h_1 + h_2 < 1`. That line only approximates the true boundary, so we
# leave out the points near it.
fields = rng.uniform([0.05, -0.3], [1.6, 0.6], size=(200, 2))
fields = fields[abs(fields.sum(axis=1) - 1) > 0.1][:80]
states = np.array([ground_state(*point) for point in fields])
phases = np.where(fields.sum(axis=1) < 1, "cluster", "aligned")


def show_training_points(ax):
    for phase, marker, colour in [("cluster", "o", "#0072B2"), ("aligned", "s", "#D55E00")]:
        points = fields[:40][phases[:40] == phase]
        ax.scatter(*points.T, marker=marker, color=colour, edgecolor="white", label=phase)
    ax.plot([0.4, 1.3], [0.6, -0.3], "k--", label="$h_1 + h_2 = 1$")
    ax.set(xlabel="$h_1$", ylabel="$h_2$", xlim=(0.05, 1.6), ylim=(-0.3, 0.6))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
show_training_points(ax)
plt.show()

# %%
# Training
# --------
# Each perceptron reads two neighbouring qubits and writes one, so each layer halves the chain. The
# perceptrons of a layer share one unitary, as a convolution shares its filter. The network sees the
# states alone, and never the fields.
classifier = qnn.DissipativeClassifier(
    encoding="states", hidden_widths=[6, 3, 2], connections="local", shared=True, random_state=0
)
classifier.fit(states[:40], phases[:40])
print(f"Accuracy on 40 other states: {classifier.score(states[40:], phases[40:]):.3f}")
qnn.plotting.plot_network(classifier)
plt.show()

# %%
# The phase diagram
# -----------------
# Now we ask the network about a whole grid of ground states, also those in the gap that it never
# saw. This is no quantum advantage: the fit above was a simulation, and took seconds.
h1, h2 = np.meshgrid(np.linspace(0.05, 1.6, 14), np.linspace(-0.3, 0.6, 6))
grid = np.array([ground_state(*point) for point in zip(h1.ravel(), h2.ravel(), strict=True)])
is_cluster = classifier.predict_proba(grid)[:, list(classifier.classes_).index("cluster")]

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
shades = ax.contourf(h1, h2, is_cluster.reshape(h1.shape), np.linspace(0, 1, 11), cmap="RdBu")
figure.colorbar(shades, label="Probability of the cluster phase")
show_training_points(ax)
plt.show()

# sphinx_gallery_thumbnail_number = -1
