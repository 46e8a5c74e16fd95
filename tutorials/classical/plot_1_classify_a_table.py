"""
Classify a table
================

Two classes of points lie in interlocking half moons, and no straight line separates them. This
tutorial trains a quantum classifier on them in each of its two architectures, and draws the
boundaries that they learn. The estimators take raw data, and work wherever scikit-learn's own do.
"""

# %%
# The data
# --------
# Each row has two features. A quarter of the rows are held out, to score the models on.
import matplotlib.pyplot as plt
from sklearn.datasets import make_moons
from sklearn.inspection import DecisionBoundaryDisplay
from sklearn.model_selection import train_test_split

import pl_qnn as qnn

X, y = make_moons(400, noise=0.2, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)


def show_rows(axes):
    axes.scatter(*X_train.T, c=y_train, cmap="RdBu", vmin=-0.2, vmax=1.2, s=20, edgecolors="white")
    axes.set(xlabel="Feature 1", ylabel="Feature 2")


show_rows(plt.figure(figsize=(5, 3.5), layout="constrained").gca())
plt.show()

# %%
# A circuit that does the learning
# --------------------------------
# With ``architecture="quantum"`` the model is one circuit. Each of its rotations turns a qubit by a
# trained bias plus a trained scale times one feature, and the measured expectations are the scores
# of the classes. The estimator scales the columns and sizes the circuit to suit the data.
quantum = qnn.QDNNClassifier(architecture="quantum", random_state=0).fit(X_train, y_train)
print(quantum.model_)
print(f"Held-out accuracy: {quantum.score(X_test, y_test):.2f}")

# %%
# A circuit between two classical layers
# --------------------------------------
# The default architecture is ``"hybrid"``. A trained linear map makes the angles, and another reads
# the expectations. Its circuit is shorter, but the classical layers do most of the learning.
hybrid = qnn.QDNNClassifier(random_state=0).fit(X_train, y_train)
print(hybrid.model_)
print(f"Held-out accuracy: {hybrid.score(X_test, y_test):.2f}")

# %%
# Choose the smoothness
# ---------------------
# ``alpha`` scales a penalty that keeps the boundary smooth. With ``alpha="auto"`` the estimator
# chooses it by cross-validation on the training rows, which takes a dozen or so further fits.
tuned = qnn.QDNNClassifier(architecture="quantum", alpha="auto", random_state=0)
tuned.fit(X_train, y_train)
print(f"alpha_ = {tuned.alpha_:g}, held-out accuracy: {tuned.score(X_test, y_test):.2f}")

# %%
# Predict on another device
# -------------------------
# A fitted estimator moves to any PennyLane device without a new fit. With ``shots`` it measures as
# hardware would, so its probabilities carry sampling noise.
print("Exact:    ", tuned.predict_proba(X_test[:3])[:, 1].round(3))
tuned.set_params(device="lightning.qubit", shots=200)
print("200 shots:", tuned.predict_proba(X_test[:3])[:, 1].round(3))

# %%
# The decision boundaries
# -----------------------
# The colour is the predicted probability of the blue class, and the line is where it is one half.
# :doc:`/estimators` helps to choose between the architectures, and :doc:`/saving` shows how to keep
# a fitted estimator.
_, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, classifier in zip(panels, (quantum, hybrid), strict=True):
    options = {"response_method": "predict_proba", "eps": 0.3, "ax": axes}
    DecisionBoundaryDisplay.from_estimator(classifier, X, cmap="RdBu", alpha=0.5, **options)
    DecisionBoundaryDisplay.from_estimator(
        classifier, X, plot_method="contour", levels=[0.5], colors="black", **options
    )
    show_rows(axes)
    axes.set_title(f"{classifier.architecture}: accuracy {classifier.score(X_test, y_test):.2f}")
plt.show()

# sphinx_gallery_thumbnail_number = -1
