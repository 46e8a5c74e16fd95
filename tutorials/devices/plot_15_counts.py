"""
Characterise a noisy CNOT from its counts
=========================================

How good is a chip's CNOT, and what is wrong with it? A chip gives only counts of outcomes. Here we
learn the gate's whole channel from them, with error bars, and find the fault that could be
calibrated away.
"""

# %%
# The chip
# --------
# Our simulated chip follows each CNOT with an unwanted ZZ rotation and some decay. It also reads 4%
# of its ones as zeros. For your own chip, pass its device in place of this one, or read its counts
# with :meth:`Counts.read_csv <pl_qnn.Counts.read_csv>`.
import textwrap
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_qnn as qnn


def faults(op, **metadata):
    qml.IsingZZ(0.2, op.wires)
    for wire in op.wires:
        qml.AmplitudeDamping(0.03, wire)


def misreading(measurement, **metadata):
    for wire in measurement.wires:
        qml.AmplitudeDamping(0.04, wire)


noise = qml.NoiseModel(
    {qml.noise.op_eq(qml.CNOT): faults}, meas_map={qml.noise.meas_eq(qml.probs): misreading}
)
chip = qnn.Backend(None, noise_model=noise, mitigation="readout")

# %%
# The counts
# ----------
# Each qubit is prepared in one of four states and measured along one of three axes, which makes 144
# settings. ``mitigation="readout"`` adds circuits that measure the readout errors. The picture
# shows the nine settings that start with the control in :math:`|+\rangle` and the target in
# :math:`|0\rangle`, from which a CNOT makes a Bell state.
counts = qnn.Counts.measure(qml.CNOT, 2, device=chip, shots=4000, random_state=0)
print(counts)

rows = np.flatnonzero(np.array(counts.preparations) == "X+Z+")
_, ax = plt.subplots(figsize=(7, 2.8), layout="constrained")
image = ax.imshow(counts.outcomes[rows].T, cmap="Blues", vmin=0)
ax.set_xticks(range(9), np.array(counts.bases)[rows])
ax.set_yticks(range(4), ["00", "01", "10", "11"])
ax.set(xlabel="Basis", ylabel="Outcome")
plt.colorbar(image, label="Count")
plt.show()

# %%
# The fit
# -------
# The process fidelity is 1 for a perfect gate. A p-value below 0.01 would say that no channel
# explains the counts. Since the chip is simulated, we can also compute the true fidelity.
cnot = qml.CNOT([0, 1])
learner = qnn.ChannelLearner(random_state=0).fit(counts)
low, high = learner.interval(lambda net: net.process_fidelity(cnot), n_resamples=30)
print(f"Process fidelity: {learner.model_.process_fidelity(cnot):.3f}")
print(f"95% interval:     {low:.3f} to {high:.3f}")
print(f"p-value:          {learner.p_value_:.2f}")

decay = qml.AmplitudeDamping(0.03, 0).kraus_matrices()
rotated = qml.IsingZZ(0.2, [0, 1]).matrix() @ cnot.matrix()
truth = qnn.DissipativeNetwork.from_kraus([np.kron(a, b) @ rotated for a in decay for b in decay])
print(f"The truth:        {truth.process_fidelity(cnot):.3f}")

# %%
# Without the readout errors, the fit blames the gate for them. Here it also notices that
# something is amiss, and warns.
bare = qnn.Counts(counts.preparations, counts.bases, counts.outcomes)
with warnings.catch_warnings(record=True) as caught:
    blamed = qnn.ChannelLearner(random_state=0).fit(bare).model_
print(f"Ignoring readout: {blamed.process_fidelity(cnot):.3f}")
print(textwrap.fill(str(caught[0].message), 80))

# %%
# What is wrong with the gate
# ---------------------------
# The largest Kraus operator is close to the unitary that the chip really applies. With the CNOT
# taken out of it, the fault is left, and its part along ZZ gives the angle.


def zz_angle(net):
    fault = net.kraus()[0] @ cnot.matrix()
    along_zz = np.trace(np.diag([1, -1, -1, 1]) @ fault) / np.trace(fault)
    return -2 * np.arctan(along_zz.imag)


low, high = learner.interval(zz_angle, n_resamples=30)
print(f"The ZZ rotation's angle is between {low:.3f} and {high:.3f}; the truth is 0.2.")

# %%
# The Pauli transfer matrix shows all faults at once. Here that of a perfect CNOT is subtracted. The
# strong pairs of red and blue are the rotation, and the faint entries are decay and shot noise.
qnn.plotting.plot_transfer_matrix(learner.model_, qnn.DissipativeNetwork.from_kraus(cnot))
plt.show()

# sphinx_gallery_thumbnail_number = -1
