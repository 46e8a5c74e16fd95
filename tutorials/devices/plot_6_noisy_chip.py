"""
Tuning a model for a noisy chip
===============================

A chip's gates make errors, so a model that was trained in simulation does worse there. Training on
the chip from scratch would take far more shots than a free account has. This tutorial trains in
simulation, counts what the chip would cost, and then tunes the model within a budget. No real chip
is used: a noisy simulator stands in for one.
"""

# %%
# Train in simulation
# -------------------
# The task is to learn a curve from 64 noisy samples. Simulation is exact and costs nothing, so
# nearly all of the training happens here.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from sklearn.metrics import r2_score

import pl_qnn as qnn

rng = np.random.default_rng(0)
X = rng.uniform(-2, 2, size=(64, 1))
y = np.sin(2 * X[:, 0]) + rng.normal(0, 0.05, size=64)
X_new = np.linspace(-2, 2, 30)[:, None]
y_new = np.sin(2 * X_new[:, 0])

model = qnn.QDNNRegressor(architecture="quantum", n_qubits=2, depth=3, random_state=0).fit(X, y)

_, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.plot(X, y, ".", color="grey", label="Samples")
ax.plot(X_new, model.predict(X_new), color="black", label="The model in simulation")
ax.set(xlabel="x", ylabel="y")
ax.legend(frameon=False)
plt.show()

# %%
# Try it on the chip
# ------------------
# With an account at IBM, the device would be ``qml.device("qiskit.remote", wires=2, backend=...)``,
# and :doc:`/hardware` has those lines. Our stand-in is a simulator whose two-qubit gates turn their
# qubits too far and let them decay. The model knows nothing of those errors.


def errors(operation, **_):
    for wire in operation.wires:
        qml.RX(0.25, wire)
        qml.AmplitudeDamping(0.03, wire)


noise = qml.NoiseModel({qml.noise.op_in([qml.CNOT, qml.CZ]): errors})
chip = qml.add_noise(qml.device("default.mixed", wires=2, seed=0), noise, level="device")

untuned = model.set_params(device=chip, shots=1000).predict(X_new)

# %%
# Count before you send
# ---------------------
# :func:`~pl_qnn.resources` counts one training step, and sends nothing. The shift rule measures the
# whole gradient, with two circuits per angle and row. With ``gradient="simulator"`` the chip gives
# only the outputs, and the simulator gives their slopes. That gradient is approximate, but it
# points the right way while the chip resembles the simulator.
for gradient in ("parameter-shift", "simulator"):
    cost = qnn.resources(model.model_, 16, device=qnn.Backend(chip, gradient=gradient), shots=1000)
    print(f"{gradient}: {cost.circuits} circuits and {cost.shots:,} shots per step on 16 rows")

# %%
# Tune within a budget
# --------------------
# Under ``warm_start`` the model goes on from where it is, in 30 small steps. The ``shot_budget``
# caps the bill. The journal keeps every job on disk, and the checkpoint every step. So if the
# process dies while a job waits in a queue, the same script goes on where it stopped.
with tempfile.TemporaryDirectory() as folder:
    journal, checkpoint = Path(folder, "jobs.journal"), Path(folder, "tuning.qnn")
    backend = qnn.Backend(chip, gradient="simulator", shot_budget=500_000, journal=journal)
    model.set_params(device=backend, warm_start=True, checkpoint=checkpoint).fit(X, y)
    tuned = model.predict(X_new)

# %%
# The result
# ----------
# The tuned weights make up for most of the chip's errors, and a prediction costs no more than
# before. The other remedy is :ref:`mitigation <mitigation>`, which leaves the weights alone and
# spends more circuits on every prediction.

# sphinx_gallery_thumbnail_number = -1
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(X_new, y_new, "--", color="grey", label="The true curve")
for name, found, colour in (("Untuned", untuned, "#E69F00"), ("Tuned", tuned, "#0072B2")):
    ax.plot(X_new, found, "o", color=colour, label=f"{name}: R² = {r2_score(y_new, found):.2f}")
ax.set(xlabel="x", ylabel="Prediction on the chip")
ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
plt.show()
