"""
Preparing a network for a noisy chip
====================================

A chip's gates and measurements make errors, and each circuit costs time or money. This tutorial
takes a trained network through the steps that come before a run on hardware: counting what it will
cost, seeing what noise does to it, and mitigating that noise. No real chip is used.
"""

# %%
# Learn a gate on the simulator
# -----------------------------
# The data are pairs of states of two qubits: a random input, and what an unknown gate makes of it.
# The picture shows the probabilities of the four bit strings in each state.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn

rng = np.random.default_rng(0)
X = qnn.random_states(10, 2, random_state=rng)
Y = X @ qnn.random_unitary(2, rng).T

_, axes = plt.subplots(2, figsize=(6, 3.5), layout="constrained", sharex=True)
for ax, states, title in zip(axes, (X, Y), ("Input", "Target"), strict=True):
    image = ax.imshow(abs(states.T) ** 2, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    ax.set(ylabel=title, yticks=range(4), yticklabels=["00", "01", "10", "11"])
ax.set(xlabel="Pair", xticks=range(10))
plt.colorbar(image, ax=axes, label="Probability")
plt.show()

# %%
# A dense perceptron is any unitary, and a shallow one is a few rotations. Both kinds learn the gate
# from six pairs. The other four pairs are kept for testing.
nets = {}
for kind in ("dense", "shallow"):
    start = qnn.DissipativeNetwork([2, 2], perceptron=kind, random_state=rng)
    nets[kind] = qnn.train(start, X[:6], Y[:6]).model
    print(f"{kind}: fidelity {nets[kind].fidelity(X[6:], Y[6:]).mean():.3f} on unseen pairs")

# %%
# Count before you send
# ---------------------
# :func:`~pl_qnn.resources` counts one training step on a device, and sends nothing. Two-qubit gates
# cause most of a chip's errors, and the shallow network needs far fewer. A full gradient takes two
# circuits per angle and pair. The SPSA optimizer, which tries one random direction per step, takes
# three per pair: two for the slope, and one for the loss.
for kind, optimizer in (("dense", None), ("shallow", None), ("shallow", qnn.SPSA())):
    cost = qnn.resources(nets[kind], 6, shots=1000, optimizer=optimizer)
    print(
        f"{kind}, {'SPSA' if optimizer else 'full gradient'}: {cost.circuits} circuits "
        f"in {cost.jobs} jobs, with up to {cost.two_qubit_gates} two-qubit gates"
    )

# %%
# Train from measurements, on a budget
# ------------------------------------
# With ``shots``, training sees nothing but counts. This small network starts at random. It stops
# before its shots would pass the budget, and returns its best model.
inputs = qnn.random_states(3, 1, random_state=rng)
targets = inputs @ qnn.random_unitary(1, rng).T
start = qnn.DissipativeNetwork([1, 1], perceptron="shallow", random_state=rng)
budgeted = qnn.Backend("lightning.qubit", shot_budget=2_000_000)
result = qnn.train(
    start, inputs, targets, optimizer=qnn.Adam(0.15), device=budgeted, shots=1000, random_state=0
)
before, after = (model.fidelity(inputs, targets).mean() for model in (start, result.model))
print(
    f"Stopped by {result.stop_reason.value}. True fidelity: {before:.3f} before, {after:.3f} after"
)

# %%
# Add noise, and mitigate it
# --------------------------
# A noise model stands in for the chip. After a CNOT, each of its qubits suffers an error one time
# in 200, and a measured bit is misread three times in 100.


def depolarise(operation, **_):
    for wire in operation.wires:
        qml.DepolarizingChannel(0.005, wire)


def misread(measurement, **_):
    for wire in measurement.wires:
        qml.BitFlip(0.03, wire)


noise = qml.NoiseModel(
    {qml.noise.op_eq(qml.CNOT): depolarise}, meas_map={qml.noise.meas_eq(qml.probs): misread}
)

# %%
# Readout correction measures how often bits are misread, and undoes that. Zero-noise extrapolation
# (ZNE) also runs each circuit with three and five times the gates, and follows the trend back to no
# noise. For IBM or Braket, name that device in ``Backend`` and leave out the noise model;
# :doc:`/hardware` has the lines.
methods = {
    "No mitigation": None,
    "Readout\ncorrection": "readout",
    "Readout correction\nand ZNE": ["readout", "zne"],
}
chips = [qnn.Backend("default.mixed", noise_model=noise, mitigation=m) for m in methods.values()]
measured = {
    kind: [net.fidelity(X[6:], Y[6:], device=c, shots=4000, random_state=0).mean() for c in chips]
    for kind, net in nets.items()
}

# %%
# Mitigation recovers nearly all of the shallow network's fidelity. The dense network has more
# gates, so it loses more, and less comes back. A mitigated value estimates the noiseless result. It
# is not the fidelity that the chip reached.

# sphinx_gallery_thumbnail_number = -1
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for offset, colour, kind in zip((-0.2, 0.2), ("#E69F00", "#0072B2"), nets, strict=True):
    bars = ax.bar(np.arange(3) + offset, measured[kind], 0.4, color=colour, label=kind)
    ax.bar_label(bars, fmt="%.2f", label_type="center", color="white", weight="bold")
ax.axhline(1, color="grey", linestyle="--", label="without noise")
ax.set_xticks(range(3), methods)
ax.set(ylabel="Estimated fidelity on unseen pairs", ylim=(0, 1.18))
ax.legend(ncols=3, loc="upper center", frameon=False)
plt.show()
