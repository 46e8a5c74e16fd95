"""
Denoise states with a quantum autoencoder
=========================================

A source should give one entangled state, but its qubits flip at random. An autoencoder squeezes
each state through a single qubit, where there is no room for the noise, and then widens it again.
`Bondarenko and Feldmann <https://arxiv.org/abs/1910.09169>`__ showed that it can learn this without
ever seeing a clean state. Here it does, and then it learns to correct errors in a quantum code.
"""

# %%
# The noisy states
# ----------------
# The Greenberger-Horne-Zeilinger (GHZ) state is :math:`|000\rangle + |111\rangle`, normalised. Each
# of its qubits flips with probability 0.2. ``from_kraus`` turns that noise into a network, whose
# output is the average over all flips.
from functools import reduce
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn

rng = np.random.default_rng(0)
code = np.eye(8)[[0, 7]]  # |000> and |111>
ghz = code.sum(axis=0) / np.sqrt(2)


def flips(p):
    one_qubit = qml.BitFlip(p, wires=0).kraus_matrices()
    operators = [reduce(np.kron, three) for three in product(one_qubit, repeat=3)]
    return qnn.DissipativeNetwork.from_kraus(operators)


noise = flips(0.2)
qnn.plotting.plot_matrix(noise(ghz), ghz, labels=["With noise", "Clean"])
plt.show()

# %%
# Learning from noise alone
# -------------------------
# Each of 200 training pairs holds two copies of the state, with different random flips. The best
# guess at one copy, given the other, is the clean state. ``then`` joins two networks.


def noisy_copies(n):
    flipped_bits = (rng.random((n, 3)) < 0.2) @ [4, 2, 1]
    return ghz[np.arange(8) ^ flipped_bits[:, None]]


start = qnn.DissipativeNetwork([3, 1, 3], random_state=rng)
denoiser = qnn.train(start, noisy_copies(200), noisy_copies(200)).model
print(f"With no network:  {noise.fidelity(ghz, ghz):.4f}")
print(f"With the network: {noise.then(denoiser).fidelity(ghz, ghz):.4f}")

# %%
# That is less impressive than it looks. There is only one clean state, so a channel that ignores
# its input and always gives the GHZ state scores as well.
constant = qnn.DissipativeNetwork.from_kraus([np.outer(ghz, bra) for bra in np.eye(8)])
print(f"With a constant channel: {noise.then(constant).fidelity(ghz, ghz):.4f}")

# %%
# Correcting a code
# -----------------
# The repetition code stores any qubit :math:`a|0\rangle + b|1\rangle` as
# :math:`a|000\rangle + b|111\rangle`, so now the network has to keep its input. It trains on noisy
# code words with the clean ones as targets. About one random start in ten stalls at fidelity 0.5,
# so we keep the best of three by the training loss.
words, unseen = (qnn.random_states(n, 1, random_state=rng) @ code for n in (200, 1000))
starts = [qnn.DissipativeNetwork([3, 1, 3], random_state=rng) for _ in range(3)]
runs = [qnn.train(net, noise(words), words) for net in starts]
corrector = min(runs, key=lambda run: run.losses[-1]).model

# %%
# ``part`` cuts out the first half, which decodes. Its one qubit is the same with a flip as without.
decoder = corrector.part(0, 1)
agreement = qnn.fidelity(decoder(unseen), decoder(unseen[:, np.arange(8) ^ 1]))
print(f"Fidelity between the two, at worst: {agreement.min():.4f}")

# %%
# The result
# ----------
# A majority vote fails when two or three qubits flip. That limits the mean fidelity to
# :math:`1 - \frac23 (3p^2 - 2p^3)`. The network was trained at :math:`p = 0.2` only, and it follows
# that limit at every :math:`p`.
p = np.linspace(0, 0.5, 11)
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(p, 1 - 2 / 3 * (3 * p**2 - 2 * p**3), "k:", label="The code's optimum")
for label, after, style in (
    ("3-1-3 network", corrector, "o"),
    ("Constant channel", constant, "s-"),
):
    scores = [flips(each).then(after).fidelity(unseen, unseen).mean() for each in p]
    ax.plot(p, scores, style, label=label)
ax.plot(p, [flips(each).fidelity(unseen, unseen).mean() for each in p], "^-", label="No correction")
ax.set(xlabel="Probability of a flip per qubit", ylabel="Fidelity on unseen code words")
ax.legend()
plt.show()

# sphinx_gallery_thumbnail_number = -1
