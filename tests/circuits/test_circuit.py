import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm

from pl_qnn.circuits import Circuit, Gate, Parameter, ShiftRule, lower
from pl_qnn.circuits._gate_table import GATES, pauli_word

BY_ROW, SHARED = Parameter((), False, True, False), Parameter((), False, False, True)
OPEN = Circuit(
    [
        Gate(qml.Rot(0.0, 0.4, 0.0, 0), (BY_ROW, None, SHARED)),
        Gate(qml.CRX(0.0, [0, 1]), (SHARED,)),
        Gate(qml.IsingXY(0.0, [1, 0]), (BY_ROW,)),
    ],
    2,
)
NUMBERS = OPEN.numbers([0.3, -1.1, 0.7, 2.0])


def matrix(circuit, numbers):
    gates = circuit.bind(numbers.by_row[0], numbers.shared)
    return qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1])


@pytest.mark.parametrize("kind", [kind for kind, facts in GATES.items() if facts.axis])
def test_a_rotation_is_what_the_table_says(kind):
    settings = ["XY"] if kind is qml.PauliRot else []
    op = kind(0.7, *settings, wires=range(kind.num_wires or 2))
    word = qml.pauli.PauliWord(pauli_word(op)).to_mat(wire_order=op.wires)
    expected = expm(
        0.7j * (GATES[kind].phase * np.eye(len(word)) - word / 2 * bool(pauli_word(op)))
    )
    np.testing.assert_allclose(qml.matrix(op, wire_order=op.wires), expected, atol=1e-12)


def test_open_parameters_read_their_numbers_in_order():
    gates = [qml.Rot(0.3, 0.4, -1.1, 0), qml.CRX(0.7, [0, 1]), qml.IsingXY(2.0, [1, 0])]
    assert OPEN.bind(NUMBERS.by_row[0], NUMBERS.shared) == gates


def test_a_lowering_does_the_same_and_is_kept():
    lowering = lower(OPEN, phases=True)
    assert lowering is lower(OPEN, phases=True)
    lowered = matrix(lowering.circuit, lowering.angles(NUMBERS))
    np.testing.assert_allclose(lowered, matrix(OPEN, NUMBERS), atol=1e-12)


@pytest.mark.parametrize(("forward", "tolerance"), [(False, 1e-8), (True, 1e-5)])
def test_shifts_give_the_gradient(forward, tolerance):
    def chance(numbers):
        return abs(matrix(OPEN, numbers)[1:2, 0]) ** 2

    gradient = NUMBERS.zeros()
    for shift in ShiftRule(True, 1e-7, forward).shifts(OPEN, NUMBERS):
        shift.add_to(gradient, chance(shift.applied_to(NUMBERS)), chance(NUMBERS))
    for name in ("by_row", "shared"):
        for step, slope in zip(1e-5 * np.eye(2), getattr(gradient, name).ravel(), strict=True):
            moved = (NUMBERS._replace(**{name: getattr(NUMBERS, name) + s}) for s in (step, -step))
            assert np.subtract(*map(chance, moved))[0] / 2e-5 == pytest.approx(slope, abs=tolerance)
