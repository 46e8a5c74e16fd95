"""
Learn a noisy channel from mixed states
=======================================

A dissipative network discards qubits, so it can do what no gate can: make noise. Here it learns a
rotation followed by contact with a warm bath, from density matrices.
"""

# %%
# The channel
# -----------
# A channel sends a state :math:`\rho` to :math:`\sum_k K_k \rho K_k^\dagger`. PennyLane supplies
# the Kraus operators :math:`K_k`, and ``from_kraus`` makes a network of them, which will play the
# unknown channel. The picture shows one of the 20 training pairs.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn

rotation = qml.Rot(0.4, 1.1, -0.7, wires=0).matrix()
damping = qml.GeneralizedAmplitudeDamping(0.4, 0.3, wires=0)
channel = qnn.DissipativeNetwork.from_kraus([k @ rotation for k in damping.kraus_matrices()])

rng = np.random.default_rng(0)
inputs, unseen = (qnn.random_states(n, 1, mixed=True, random_state=rng) for n in (20, 200))

qnn.plotting.plot_matrix(inputs[0], channel(inputs)[0], labels=["Input", "Target"])
plt.show()

# %%
# Fit
# ---
# :class:`~pl_qnn.ChannelLearner` takes states and gives states. Its score is the mean fidelity.
learner = qnn.ChannelLearner(random_state=0).fit(inputs, channel(inputs))
print(learner.model_)
print(f"Fidelity on unseen states: {learner.score(unseen, channel(unseen)):.6f}")

# %%
# Why the loss matters
# --------------------
# Training followed the gradient of the true fidelity. Heilman's rule maximises the overlap
# :math:`\operatorname{tr}(\rho \tau)` of output and target instead. That serves for a gate, but the
# overlap with a mixed target is largest for a *pure* output. A loss of your own shows the effect on
# the purity :math:`\operatorname{tr}(\rho^2)`. It is written for autograd, and gives one value per
# sample.


def one_minus_overlap(outputs, targets):
    return 1 - qml.numpy.real(qml.numpy.einsum("nij,nji->n", outputs, targets))


def purity(states):
    return np.einsum("nij,nji->n", states, states).real.mean()


by_overlap = qnn.ChannelLearner(loss=one_minus_overlap, random_state=0).fit(inputs, channel(inputs))
print(f"The true channel: purity {purity(channel(unseen)):.3f}")
for name, model in (("By fidelity", learner), ("By overlap", by_overlap)):
    score = model.score(unseen, channel(unseen))
    print(f"{name + ':':17} purity {purity(model.predict(unseen)):.3f}, fidelity {score:.3f}")

# %%
# Compare the whole channel
# -------------------------
# The Choi matrix holds all that a channel does. That of the network trained by fidelity matches the
# true one.
qnn.plotting.plot_matrix(learner.model_.choi(), channel.choi(), labels=["Learned", "True channel"])
plt.show()

# sphinx_gallery_thumbnail_number = -1
