"""What the package knows of particular gates. Any other is known by its matrix or its parts."""

from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.states import reflections

PAULIS = dict(zip("IXYZ", reflections(2), strict=True))
MAX_MATRIX_WIRES = 6  # a wider fixed gate runs faster in parts


class GateFacts(NamedTuple):
    """A gate with an ``axis`` is the rotation ``exp(i phase t) exp(-i t P / 2)``.

    The Pauli word ``P`` has that letter on each wire. So the gate obeys the two-term shift rule.
    """

    axis: str = ""
    phase: float = 0.0
    has_settings: bool = False  # whether more than its wires and its angles tells two of them apart
    commutes: str = ""  # for a controlled rotation, the Pauli on each wire that it commutes with


_OWN_WORD = "given"
GATES: dict[type, GateFacts] = {
    **dict.fromkeys([qml.RX, qml.IsingXX], GateFacts("X")),
    **dict.fromkeys([qml.RY, qml.IsingYY], GateFacts("Y")),
    **dict.fromkeys([qml.RZ, qml.IsingZZ, qml.MultiRZ], GateFacts("Z")),
    **dict.fromkeys([qml.PhaseShift, qml.U1], GateFacts("Z", phase=0.5)),
    qml.GlobalPhase: GateFacts("I", phase=-1.0),
    qml.PauliRot: GateFacts(_OWN_WORD, has_settings=True),
    **dict.fromkeys([qml.Hadamard, qml.X, qml.Y, qml.Z, qml.S, qml.T, qml.SX], GateFacts()),
    **dict.fromkeys([qml.Identity, qml.CNOT, qml.CY, qml.CZ, qml.SWAP, qml.Toffoli], GateFacts()),
    **dict.fromkeys([qml.CRZ, qml.ControlledPhaseShift], GateFacts(commutes="ZZ")),
    qml.CRX: GateFacts(commutes="ZX"),
    qml.CRY: GateFacts(commutes="ZY"),
    qml.CRot: GateFacts(commutes="Z-"),
    qml.Rot: GateFacts(),
}
ROTATIONS = {kind.__name__: facts for kind, facts in GATES.items() if facts.axis}
WITHOUT_SETTINGS = {kind for kind, facts in GATES.items() if not facts.has_settings}
IDLE = {"Identity", "Snapshot", "WireCut", "Barrier"}
MATRICES = {"QubitUnitary", "QutritUnitary", "QuditUnitary", "Perceptron"}  # their one parameter
PREPARATIONS = (qml.StatePrep, qml.MottonenStatePreparation)


def pauli_word(rotation: Operator) -> dict[int, str]:
    """The letter of a rotation's Pauli word on each wire where that is not the identity."""
    axis = ROTATIONS[rotation.name].axis
    word = (
        rotation.hyperparameters["pauli_word"] if axis == _OWN_WORD else axis * len(rotation.wires)
    )
    return {wire: p for wire, p in zip(rotation.wires, word, strict=True) if p != "I"}


def is_own_template(op: Operator) -> bool:
    """Whether it is one of this package's templates that are rotations and fixed gates."""
    return vars(type(op)).get("_has_linear_angles", False)
