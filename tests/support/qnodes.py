"""Parts of users' QNodes, to be put together at random."""

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

from pl_qnn.templates import QDNNAnsatz, QDNNEncoder

WIRES = ["b", 0, "a"]
UNITARY = unitary_group.rvs(4, random_state=0)
HERMITIAN = UNITARY + UNITARY.conj().T

# Each takes inputs (..., 3) and weights (2, 3, 3).
PIECES = [
    lambda x, w: qml.AngleEmbedding(x, WIRES, rotation="Y"),
    lambda x, w: qml.AngleEmbedding(x[..., :2] ** 2, WIRES),
    lambda x, w: qml.IQPEmbedding(x, WIRES),
    lambda x, w: qml.StronglyEntanglingLayers(w, WIRES),
    lambda x, w: qml.StronglyEntanglingLayers(w, WIRES, ranges=[2, 1], imprimitive=qml.CZ),
    lambda x, w: qml.BasicEntanglerLayers(w[0], WIRES, rotation=qml.RY),
    lambda x, w: qml.Rot(w[0, 0, 0], x[..., 1], 0.3, "a"),
    lambda x, w: qml.U3(x[..., 0], w[0, 1, 0], w[1, 0, 0], "b"),
    lambda x, w: qml.CRX(x[..., 2], ["a", 0]),
    lambda x, w: qml.ControlledPhaseShift(w[1, 1, 1], [0, "b"]),
    lambda x, w: qml.SingleExcitation(w[1, 2, 1], ["b", "a"]),
    lambda x, w: qml.adjoint(qml.IsingXY(w[1, 2, 2], [0, "a"])),
    lambda x, w: qml.PauliRot(x[..., 0] * w[0, 0, 1], "YIX", WIRES),
    lambda x, w: qml.GlobalPhase(w[0, 2, 2]),
    lambda x, w: qml.QubitUnitary(UNITARY, ["a", "b"]),
    lambda x, w: qml.QFT(WIRES),
    lambda x, w: (qml.CCZ(WIRES), qml.DiagonalQubitUnitary(np.exp([0, 1j, 2j, 0]), ["a", "b"])),
    lambda x, w: qml.CRot(w[0, 0, 0], x[..., 0], 0.2, ["a", "b"]),
    lambda x, w: (QDNNEncoder(x, WIRES[:2]), QDNNAnsatz(w[0, :2].reshape(6), WIRES)),
    lambda x, w: qml.MultiControlledX(WIRES, control_values=[0, 1]),
    lambda x, w: (qml.H(0), qml.SX("a"), qml.Barrier(), qml.SWAP([0, "b"])),
]
MEASUREMENTS = [
    lambda: qml.expval(qml.Y("a")),
    lambda: qml.expval(qml.Hamiltonian([0.3, -1], [qml.X(0) @ qml.Z("b"), qml.Y(0)])),
    lambda: qml.expval(qml.Hermitian(HERMITIAN, ["a", 0])),
    lambda: qml.var(qml.X("b")),
    lambda: qml.probs(["a", "b"]),
    lambda: qml.probs(op=qml.X(0)),
    lambda: qml.state(),
    lambda: qml.density_matrix([0]),
    lambda: qml.purity(["b"]),
]
