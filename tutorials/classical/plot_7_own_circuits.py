"""
Fit a curve with your own circuits
==================================

We fit a curve of one variable with circuits that we write ourselves. A quantum layer is an encoder
of the inputs, a trainable ansatz and a list of observables. Each can be one of PennyLane's or your
own, and the layer still runs on the fast simulator.
"""

# %%
# The data
# --------
# Twenty points lie on a damped wave.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn

X = np.linspace(-0.95, 0.95, 20)[:, None]
Y = np.sin(4 * X) * np.exp(-X)


def plot_data():
    _, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
    ax.plot(X, Y, "o", color="black", label="Data")
    ax.set(xlabel="x", ylabel="y")
    return ax


plot_data()
plt.show()

# %%
# An encoder and an ansatz
# ------------------------
# The encoder gets one row of inputs. It may compute with them, and use a value in several gates.
# Since :math:`\cos(k \arccos x)` is the Chebyshev polynomial of degree :math:`k`, this one offers
# the circuit polynomials of :math:`x` up to degree 1 + 2 + 3.


def chebyshev(inputs, wires):
    for k, wire in enumerate(wires, start=1):
        qml.RY(k * np.arccos(inputs[0]), wire)


def ladder(weights, wires):
    for row in weights:
        for angle, wire in zip(row, wires, strict=True):
            qml.RY(angle, wire)
        for left in range(len(wires) - 1):
            qml.CZ([wires[left], wires[left + 1]])


# %%
# Observables are sums and products of Paulis, Hermitian matrices or projectors. Each gives one
# output.
hamiltonians = [
    qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(2),
    qml.Hermitian(np.array([[1.0, 0.5], [0.5, -1.0]]), wires=1),
    qml.Projector([1, 1], wires=[0, 2]),
]
layer = qnn.QuantumLayer(
    3,
    1,
    encoder=chebyshev,
    ansatz=ladder,
    weight_shape=(4, 3),
    observables=hamiltonians,
    random_state=0,
)
qnn.draw(layer, output="mpl")
plt.show()

# %%
# A classical layer weighs the three outputs. The trained model gives the same numbers on any other
# device.
hybrid = qnn.train(qnn.QDNN([layer, qnn.Dense(3, 1, random_state=1)]), X, Y)
print(hybrid)
difference = hybrid.model(X, device="lightning.qubit") - hybrid.model(X)
print(f"Largest difference on Lightning: {np.abs(difference).max():.0e}")

# %%
# One circuit of inputs and weights
# ---------------------------------
# With ``circuit=``, an angle can mix the two. This circuit writes the input into one qubit four
# times, each time with a trained scale, which is called data re-uploading. The factor in the
# observable lets the output reach the height of the data.


def reuploading(inputs, weights, wires):
    for bias, scale, turn in weights:
        qml.RY(bias + scale * inputs[0], wires[0])
        qml.RZ(turn, wires[0])


one_qubit = qnn.QuantumLayer(
    1, 1, circuit=reuploading, weight_shape=(4, 3), observables=[3 * qml.Z(0)], random_state=0
)
quantum = qnn.train(one_qubit, X, Y)
print(quantum)

# %%
# The two fits
# ------------
grid = np.linspace(-0.95, 0.95, 200)[:, None]
ax = plot_data()
ax.plot(grid, hybrid.model(grid), color="#0072B2", label="Chebyshev encoder")
ax.plot(grid, quantum.model(grid), "--", color="#E69F00", label="Re-uploading on one qubit")
ax.legend()
plt.show()

# sphinx_gallery_thumbnail_number = -1
