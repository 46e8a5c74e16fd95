"""
Slide a quantum filter over images
==================================

A convolution applies one small filter to every patch of an image. Here the filter is a trainable
circuit of four qubits, which is known as a *quanvolution*. All patches of all images go through it
as one batch, so it trains in seconds. This needs the ``torch`` extra.
"""

# %%
# The data
# --------
# We take scikit-learn's digits of 8 by 8 pixels, and hold out a quarter of them.
import time

import matplotlib.pyplot as plt
import pennylane as qml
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
# The filter
# ----------
# Each pixel of a 2 by 2 patch turns one qubit, and each qubit's Z expectation is one channel of the
# result. ``unfold`` cuts out the patches, and the layer keeps any leading axes of its input.


def encoder(pixels, wires):
    qml.AngleEmbedding(pixels, wires, rotation="Y")


class QuantumFilter(torch.nn.Module):
    def __init__(self):
        super().__init__()
        layer = qnn.QuantumLayer(
            4, 4, encoder=encoder, ansatz=qml.StronglyEntanglingLayers, depth=2, random_state=0
        )
        self.circuit = qnn.to_torch(layer)

    def forward(self, images):
        patches = torch.nn.functional.unfold(images, kernel_size=2, stride=2)
        channels = self.circuit(patches.mT)  # (image, patch, channel)
        return channels.mT.unflatten(2, (4, 4))


# %%
# Training
# --------
# A linear layer turns the 64 numbers into ten scores. We compare the trained filter with one that
# keeps its random start, and with no filter at all.


def accuracy_with(image_filter):
    torch.manual_seed(0)
    network = torch.nn.Sequential(image_filter, torch.nn.Flatten(), torch.nn.Linear(64, 10))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.03)
    for _ in range(20):
        for rows in torch.randperm(len(X_train)).split(64):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(X_train[rows]), y_train[rows]).backward()
            optimizer.step()
    with torch.no_grad():
        return (network(X_test).argmax(dim=1) == y_test).double().mean()


print(f"No filter:      {accuracy_with(torch.nn.Identity()):.3f}")
print(f"Random filter:  {accuracy_with(QuantumFilter().requires_grad_(False)):.3f}")
quantum, began = QuantumFilter(), time.perf_counter()
print(f"Trained filter: {accuracy_with(quantum):.3f}")
print(f"20 epochs of {16 * len(X_train):,} patches took {time.perf_counter() - began:.1f} s.")

# %%
# The result
# ----------
# Training helps the filter, but these small digits need none, so there is no quantum advantage
# here. The picture shows the four channels of the trained filter for three held-out digits.
with torch.no_grad():
    channels = quantum(X_test[:3])

_, axes = plt.subplots(3, 5, figsize=(7, 4.4), layout="constrained")
for row, image, maps in zip(axes, X_test, channels, strict=False):
    row[0].imshow(image[0], cmap="gray_r")
    for ax, channel in zip(row[1:], maps, strict=True):
        ax.imshow(channel, cmap="viridis")
for ax, title in zip(axes[0], ["Image", *(f"Qubit {i}" for i in range(4))], strict=True):
    ax.set_title(title)
plt.setp(axes, xticks=[], yticks=[])
plt.show()

# sphinx_gallery_thumbnail_number = -1
