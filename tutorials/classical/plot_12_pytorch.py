"""
Put a quantum layer in a PyTorch network
========================================

An image has more pixels than a small circuit has angles. A common answer is to let a convolutional
network shrink it first. Here we tell ten handwritten digits apart that way, and train both parts
together in an ordinary PyTorch loop. This needs the ``torch`` extra.
"""

# %%
# The data
# --------
# scikit-learn has 1,797 digits of 8 by 8 pixels. We hold out a quarter of them.
import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import pl_qnn as qnn

digits = load_digits()
images = torch.tensor(digits.images[:, None] / 16, dtype=torch.float32)
labels = torch.tensor(digits.target)
X_train, X_test, y_train, y_test = train_test_split(images, labels, random_state=0)

_, axes = plt.subplots(1, 10, figsize=(8, 1.2), layout="constrained")
for ax, image, label in zip(axes, images, labels, strict=False):
    ax.imshow(image[0], cmap="gray_r")
    ax.set(title=int(label), xticks=[], yticks=[])
plt.show()

# %%
# The network
# -----------
# The classical part turns an image into 12 angles. The quantum layer encodes them on four qubits,
# and measures X, Y and Z on each. :func:`~pl_qnn.to_torch` makes it a module like the others.
torch.manual_seed(0)
layer = qnn.QuantumLayer(4, 12, depth=2, observables="XYZ", random_state=0)
before = torch.nn.Sequential(
    torch.nn.Conv2d(1, 12, kernel_size=3),
    torch.nn.ReLU(),
    torch.nn.MaxPool2d(2),
    torch.nn.Flatten(),
    torch.nn.Linear(12 * 3 * 3, layer.n_inputs),
)
quantum = qnn.to_torch(layer)
after = torch.nn.Linear(layer.n_outputs, 10)
network = torch.nn.Sequential(before, quantum, after)

# %%
# Training
# --------
# The gradient passes through the circuit to the convolution. Nothing in the loop is special.
optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
accuracies = []
for _ in range(20):
    for rows in torch.randperm(len(X_train)).split(64):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network(X_train[rows]), y_train[rows]).backward()
        optimizer.step()
    with torch.no_grad():
        accuracies.append((network(X_test).argmax(dim=1) == y_test).double().mean().item())
print(f"Held-out accuracy: {accuracies[-1]:.3f}")

# %%
# The same circuit with shots
# ---------------------------
# ``to_model`` gives the trained layer back. Wrapped again, it can run with shots or on any device.
sampled = qnn.to_torch(quantum.to_model(), shots=100, random_state=0)
with torch.no_grad():
    predicted = after(sampled(before(X_test))).argmax(dim=1)
print(f"With 100 shots: {(predicted == y_test).double().mean():.3f}")

# %%
# The result
# ----------
# The right panel shows the circuit's 12 outputs for each held-out image, drawn along their two main
# directions. This shows how to combine the parts, and no quantum advantage: the classical layers
# hold most of the parameters.
with torch.no_grad():
    outputs = quantum(before(X_test))
    points = outputs @ torch.pca_lowrank(outputs)[2][:, :2]

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
left.plot(range(1, 21), accuracies)
left.set(xlabel="Epoch", ylabel="Held-out accuracy", xticks=[1, 5, 10, 15, 20])
dots = right.scatter(*points.T, c=y_test, cmap="tab10", s=10, vmin=-0.5, vmax=9.5)
right.set(title="The circuit's outputs", xticks=[], yticks=[])
plt.colorbar(dots, ticks=range(10), label="Digit")
plt.show()

# sphinx_gallery_thumbnail_number = -1
