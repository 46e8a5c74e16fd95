"""
A model of 100 qubits
=====================

Today's chips have over a hundred qubits, and no computer can store the state of so many. Can we
still train a model for such a chip on a laptop? We can if the circuit is shallow, because each
output then depends on only a few qubits, its *light cone*.

That also sets a limit on what to expect: whatever light cones can simulate has no quantum
advantage.
"""

# %%
# The data
# --------
# We classify scikit-learn's handwritten digits, which have 8 by 8 pixels. A few hundred of them
# keep this page quick.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import train_test_split

import pl_qnn as qnn

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(
    X, y, train_size=400, stratify=y, random_state=0
)
_, axes = plt.subplots(1, 8, figsize=(7, 1.3), layout="constrained")
for ax, image, label in zip(axes, X_train, y_train, strict=False):
    ax.imshow(image.reshape(8, 8), cmap="gray_r")
    ax.set(title=label, xticks=[], yticks=[])
plt.show()

# %%
# Training
# --------
# The circuit has three blocks of rotations that read the pixels, with a ring of CZ gates between
# them. Each digit's score is a sum of Z over ten of the qubits. Nothing here asks for light cones:
# the package takes them because they are the cheapest way.
classifier = qnn.QDNNClassifier(architecture="quantum", n_qubits=100, depth=3, random_state=0)
classifier.fit(X_train, y_train)
print(f"Held-out accuracy: {classifier.score(X_test, y_test):.3f}")

# %%
# The light cones
# ---------------
# The gradient shows what an output depends on. The score of the digit 0 reads the qubits 0, 10, 20
# and so on. Each ring of CZ gates lets it reach one more neighbour on each side, and the weights of
# all other qubits have a slope of exactly zero.
model = classifier.model_
_, pull_back = model.vjp(np.ones(model.n_inputs))
_, (slopes, _) = pull_back(np.eye(10)[0])
_, ax = plt.subplots(figsize=(8, 1.8), layout="constrained")
ax.imshow(abs(slopes).sum(axis=(1, 3)) > 1e-12, cmap="Blues", aspect="auto", origin="lower")
ax.set(xlabel="Qubit", ylabel="Block", yticks=range(3), title="What the score of 0 depends on")
plt.show()

# %%
# On a chip
# ---------
# One circuit measures all scores of an image. A step of training with the shift rule would need
# two more for each of the 900 angles, which is why we trained in simulation.
print(qnn.resources(model, 1, shots=1000))

# %%
# A chip would estimate each score from shots. With 1,000 simulated shots per image, these are the
# predictions for the held-out digits.
classifier.set_params(shots=1000)
print(f"Held-out accuracy from shots: {classifier.score(X_test, y_test):.3f}")
ConfusionMatrixDisplay.from_estimator(classifier, X_test, y_test, colorbar=False, cmap="Blues")
plt.show()

# sphinx_gallery_thumbnail_number = -1
