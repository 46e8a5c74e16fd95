"""
Remember a qubit with a recurrent cell
======================================

Qubits arrive one after another, and at each step we have to give back the one before. No channel
on a single qubit can do that: it needs a memory. A recurrent network (`Bondarenko, Salzmann and
Schmiesing <https://arxiv.org/abs/2301.08167>`__) uses one cell at every step, and feeds a part of
the cell's output back into it.
"""

# %%
# The sequence
# ------------
# We train on 20 random qubits, and test on 20 others. The plot shows each by its expectation of
# Pauli Z.
import autograd
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from autograd.misc import flatten
from scipy.optimize import minimize

import pl_qnn as qnn

rng = np.random.default_rng(0)
sequence, unseen = (qnn.random_states(20, 1, random_state=rng) for _ in range(2))


def new_axes():
    _, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.set(xlabel="Step", ylabel="Expectation of Z", xticks=range(0, 20, 2), ylim=(-1.1, 1.5))
    return ax


ax = new_axes()
ax.plot(abs(sequence) ** 2 @ [1, -1], "o-", label="Input")
ax.plot(range(1, 20), abs(sequence[:-1]) ** 2 @ [1, -1], "kx:", label="Target")
ax.legend(ncols=2, loc="upper center")
plt.show()

# %%
# The cell
# --------
# A 2-2 network takes the new qubit and the memory qubit. Of its output, the first qubit is the
# answer and the second is the next memory. :func:`~pl_qnn.to_autograd` makes the network a function
# that autograd differentiates by its parameters and by its input, so the gradient flows back
# through all steps.
cell = qnn.to_autograd(qnn.DissipativeNetwork([2, 2], random_state=rng))
start, unflatten = flatten(cell.parameters)


def answers(numbers, kets):
    parameters, memory, found = unflatten(numbers), np.diag([1.0 + 0j, 0.0]), []
    for ket in kets:
        state = anp.einsum("i,k,jl->ijkl", ket, ket.conj(), memory)  # |ket><ket| ⊗ memory
        output = cell(parameters, state.reshape(1, 4, 4)).reshape(2, 2, 2, 2)
        found.append(output[:, 0, :, 0] + output[:, 1, :, 1])  # the second qubit traced out
        memory = output[0, :, 0] + output[1, :, 1]  # the first qubit traced out
    return anp.stack(found[1:])  # the first step has nothing to give back


def infidelity(numbers, kets):
    fidelities = anp.einsum("ni,nij,nj->n", kets[:-1].conj(), answers(numbers, kets), kets[:-1])
    return 1 - anp.mean(anp.real(fidelities))


# %%
# Training
# --------
# The function's parameters are plain real numbers, so any optimizer can move them. The baseline is
# a 1-1 network, which has no memory.
best = minimize(autograd.value_and_grad(infidelity), start, (sequence,), "L-BFGS-B", jac=True).x
forgetful = qnn.DissipativeNetwork([1, 1], random_state=rng)
forgetful = qnn.train(forgetful, sequence[1:], sequence[:-1]).model

outputs = {"Recurrent cell": answers(best, unseen), "No memory": forgetful(unseen[1:])}
for name, states in outputs.items():
    print(f"{name}: fidelity {qnn.fidelity(states, unseen[:-1]).mean():.6f} on a new sequence")

# %%
# The result
# ----------
# The cell gives back each qubit one step later. Without a memory, the best answer is a guess.
ax = new_axes()
for (name, states), style in zip(outputs.items(), ("o-", "s--"), strict=True):
    ax.plot(range(1, 20), (states[:, 0, 0] - states[:, 1, 1]).real, style, label=name)
ax.plot(range(1, 20), abs(unseen[:-1]) ** 2 @ [1, -1], "kx", markersize=9, label="Target")
ax.legend(ncols=3, loc="upper center")
plt.show()

# sphinx_gallery_thumbnail_number = -1
