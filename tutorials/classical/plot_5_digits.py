"""
QDNN on handwritten digits, with and without shots
==================================================

Can a network with no classical layer tell handwritten zeros from ones, even when its gradients
come from a few measurements? A quantum layer turns numbers into rotation angles, runs a trainable
circuit and measures. We stack three of them, as `Zhao and Gao <https://arxiv.org/abs/1912.12660>`_
do.
"""

# %%
# The data
# --------
# scikit-learn's digits are 8 by 8 pixels, the size to which the paper shrinks MNIST. For MNIST
# itself, use :func:`pl_qnn.datasets.load_mnist`.
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import pl_qnn as qnn

X, y = load_digits(n_class=2, return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y, stratify=y, random_state=0)
one_hot = np.eye(2)[y_train]


def show(images, titles):
    _, axes = plt.subplots(
        len(images) // 6, 6, figsize=(6, len(images) / 4.8), layout="constrained"
    )
    for ax, image, title in zip(axes.flat, images, titles, strict=True):
        ax.imshow(image.reshape(8, 8), cmap="gray_r")
        ax.set(title=title, xticks=[], yticks=[])
    plt.show()


show(X_train[:6], y_train[:6])

# %%
# The paper's network
# -------------------
# ``"XYZ"`` measures those three Paulis on each of 8 qubits, which gives the next layer 24 inputs.
# The last layer gives the probabilities of 0 and of 1 on its first qubit.
rng = np.random.default_rng(0)
projectors = [qml.Projector([bit], wires=0) for bit in (0, 1)]
model = qnn.QDNN(
    [
        qnn.QuantumLayer(8, 64, depth=5, observables="XYZ", random_state=rng),
        qnn.QuantumLayer(6, 24, depth=4, observables="YZ", random_state=rng),
        qnn.QuantumLayer(4, 12, depth=2, observables=projectors, bias=False, random_state=rng),
    ]
)
qnn.plotting.plot_network(model)
plt.show()

# %%
# Exact and sampled training
# --------------------------
# A shot is one run of a circuit with its measurement. Without shots, the gradients are exact. With
# shots they come from the parameter-shift rule, which runs the circuit with one angle shifted at a
# time. Every shifted circuit has its own sampling noise, as it would on hardware.
options = {"optimizer": qnn.Adam(0.03), "batch_size": 32, "max_iter": 80, "random_state": 0}
runs = {}
for shots in (None, 1000, 100):
    name = f"{shots} shots" if shots else "Exact"
    runs[name] = qnn.train(model, X_train, one_hot, shots=shots, **options)
    outputs = runs[name].model(X_test, shots=shots, random_state=0)
    print(f"{name:10} held-out accuracy {np.mean(outputs.argmax(axis=1) == y_test):.3f}")

qnn.plotting.plot_losses(runs, log=False)
plt.show()

# %%
# On hardware, one such step would take many circuits:
print(qnn.resources(model, 32, shots=1000))

# %%
# What it learned
# ---------------
# Above each held-out image stands the probability that the exact model gives to "one".
show(X_test[:18], [f"{output[1]:.2f}" for output in runs["Exact"].model(X_test[:18])])

# sphinx_gallery_thumbnail_number = -1
