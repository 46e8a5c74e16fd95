"""
Speed up your own QNode with qnn.batch
======================================

Training a small circuit on many samples spends most of its time in the simulator. This package's
simulator is also a PennyLane device, so any QNode can use it by changing one name.
"""

# %%
# The data
# --------
# Each sample has eight features, and its target depends on the first two.
import timeit

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

N_QUBITS = 8
rng = np.random.default_rng(0)
X = qml.numpy.array(rng.uniform(0, np.pi, (128, N_QUBITS)), requires_grad=False)
y = np.cos(X[:, 0]) * np.cos(X[:, 1]) / 2
weights = qml.numpy.array(rng.normal(0, 0.1, (3, N_QUBITS, 3)), requires_grad=True)

_, ax = plt.subplots(figsize=(4.5, 3.5), layout="constrained")
plt.colorbar(ax.scatter(X[:, 0], X[:, 1], c=y, cmap="coolwarm"), label="Target")
ax.set(xlabel="First feature", ylabel="Second feature")
plt.show()

# %%
# An ordinary QNode
# -----------------
# It is called on all samples at once: ``inputs`` has a batch axis, over which PennyLane broadcasts.


def circuit(inputs, weights):
    qml.AngleEmbedding(inputs, wires=range(N_QUBITS))
    qml.StronglyEntanglingLayers(weights, wires=range(N_QUBITS))
    return qml.expval(qml.Z(0))


def loss_on(name):
    qnode = qml.QNode(circuit, qml.device(name, wires=N_QUBITS))
    return lambda weights: qml.numpy.mean((qnode(X, weights) - y) ** 2)


# %%
# Change the device's name
# ------------------------
# The gradient is the same. The first use on a machine compiles the simulator's inner loops. They
# are kept on disk, and serve every circuit from then on.
names = ["default.qubit", "lightning.qubit", "qnn.batch"]
gradient_on = {name: qml.grad(loss_on(name)) for name in names}
gradients = {name: gradient(weights) for name, gradient in gradient_on.items()}
difference = np.abs(gradients["qnn.batch"] - gradients["default.qubit"]).max()
print(f"Largest difference from default.qubit: {difference:.0e}")

# %%
# Train with PennyLane's own optimizer
# ------------------------------------
# The same QNode also trains in PyTorch and JAX. :doc:`/batch_device` lists what the device
# supports.
optimizer, loss, losses = qml.AdamOptimizer(0.05), loss_on("qnn.batch"), []
for _ in range(100):
    weights, value = optimizer.step_and_cost(loss, weights)
    losses.append(value)

# %%
# With shots, the results are estimates from measurements, and a seed makes them repeatable.
sampled = qml.QNode(circuit, qml.device("qnn.batch", wires=N_QUBITS, seed=0), shots=1000)
print("Measured:", np.round(sampled(X[:4], weights), 3))
print("Targets: ", np.round(y[:4], 3))

# %%
# The loss, and the time per step
# -------------------------------
# These timings come from the machine that built this page, with each device at its defaults.
# :doc:`/benchmarks` has careful ones.
times = [
    min(timeit.repeat(lambda g=g: g(weights), number=1, repeat=2)) for g in gradient_on.values()
]
_, (top, bottom) = plt.subplots(2, figsize=(6, 4.2), height_ratios=[3, 2], layout="constrained")
top.semilogy(losses, color="#0072B2")
top.set(xlabel="Step", ylabel="Mean squared error")
bottom.bar_label(bottom.barh(names, 1000 * np.array(times), color="#0072B2"), fmt="%.0f", padding=3)
bottom.set(xlabel=f"Milliseconds per gradient, {N_QUBITS} qubits, batch {len(X)}")
bottom.margins(x=0.12)
plt.show()

# sphinx_gallery_thumbnail_number = -1
