"""Measurement settings, and estimates from shots against real sampling."""

import numpy as np
import pennylane as qml
import pytest

from pl_qnn.circuits._measurement_settings import measurement_settings
from pl_qnn.simulators._statevector import _simulator
from pl_qnn.simulators._statevector._program import Program
from pl_qnn.simulators._statevector._sampler import MANY_SHOTS

MATRIX = np.array([[1, 2j, 0, 1], [-2j, 0, 1, 0], [0, 1, -1, 1j], [1, 0, -1j, 2]])
OBSERVABLES = [
    qml.Z(0),
    qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(1) + 2 * qml.I(0),
    qml.Projector([1], 0),
    qml.Hermitian(MATRIX, [1, 0]),
]
# The same, as (observable, matrix) for each setting.
SETTINGS = [
    [(0, qml.Z(0)), (1, qml.Z(0) @ qml.Z(1) + 2 * qml.I(0)), (2, OBSERVABLES[2])],
    [(1, 0.5 * qml.X(1))],
    [(3, OBSERVABLES[3])],
]
ANGLES = np.array([0.9, -0.4, 1.3, 0.6])  # one by sample, then three shared
COTANGENT = np.array([1.0, 0.7, -1.5, 0.4])
REPEATS = 4000


def gates(angles):
    return [
        qml.RY(angles[0], 0),
        qml.RX(angles[1], 0),
        qml.CNOT([0, 1]),
        qml.IsingXX(angles[2], [0, 1]),
        qml.CH([1, 0]),
        qml.RY(angles[3], 1),
    ]


@pytest.fixture(scope="module")
def program():
    roles = ["by_row", "shared", "fixed", "shared", "fixed", "shared"]
    return Program(gates(ANGLES), roles, OBSERVABLES, 2)


def really_sampled(angles, shots, rng):
    """``REPEATS`` estimates of ``COTANGENT . observables``, by Born's rule on dense matrices."""
    ket = qml.matrix(qml.tape.QuantumScript(gates(angles)), wire_order=[0, 1])[:, 0]
    estimates = np.zeros(REPEATS)
    for setting in SETTINGS:
        matrix = sum(COTANGENT[j] * qml.matrix(part, wire_order=[0, 1]) for j, part in setting)
        scores, vectors = np.linalg.eigh(matrix)
        estimates += (
            rng.multinomial(shots, abs(ket @ vectors.conj()) ** 2, REPEATS) @ scores / shots
        )
    return estimates


def assert_same_distribution(ours, real):
    """Means and variances within five standard errors."""
    assert abs(ours.mean() - real.mean()) < 5 * real.std() * (2 / REPEATS) ** 0.5
    squares = (real - real.mean()) ** 2
    assert abs(ours.var() - real.var()) < 5 * squares.std() * (2 / REPEATS) ** 0.5


@pytest.mark.parametrize("shots", [1, 1000])
def test_expectations_are_distributed_like_real_ones(program, rng, shots):
    sample = np.full((REPEATS, 1), ANGLES[0])
    ours = program.sampled_expectations(sample, ANGLES[1:], shots=shots, rng=rng)
    assert_same_distribution(ours @ COTANGENT, really_sampled(ANGLES, shots, rng))


@pytest.mark.parametrize("shots", [1, MANY_SHOTS - 1, MANY_SHOTS, 1000])
def test_gradients_are_distributed_like_real_parameter_shifts(rng, shots):
    roles = ["by_row", "by_row", "fixed", "by_row", "fixed", "by_row"]
    ours, _ = Program(gates(ANGLES), roles, OBSERVABLES, 2).sampled_pull_back(
        np.tile(ANGLES, (REPEATS, 1)),
        np.empty(0),
        cotangent=np.tile(COTANGENT, (REPEATS, 1)),
        shots=shots,
        rng=rng,
    )
    for column, shift in enumerate(np.pi / 2 * np.eye(4)):
        plus, minus = (really_sampled(ANGLES + side, shots, rng) for side in (shift, -shift))
        assert_same_distribution(ours[:, column], (plus - minus) / 2)
    # Each shifted circuit has its own noise.
    assert abs(np.corrcoef(ours.T) - np.eye(4)).max() < 5 / REPEATS**0.5


def test_few_shots_give_only_values_that_shots_can(rng):
    program = Program([qml.RY(0, 0)], ["by_row"], [qml.Z(0)], 1)
    sample = np.full((200, 1), 0.3)
    gradients, _ = program.sampled_pull_back(
        sample, np.empty(0), cotangent=np.ones((200, 1)), shots=2, rng=rng
    )
    assert set(gradients.ravel()) == {-1, -0.5, 0, 0.5, 1}


@pytest.mark.parametrize("sample", [True, False])
def test_endless_shots_give_the_exact_gradient(program, rng, sample):
    kets = np.linalg.qr(rng.normal(size=(7, 4, 4)) + 1j * rng.normal(size=(7, 4, 4)))[0][:, 0]
    inputs, cotangent = (rng.normal(size=(7, 1)), ANGLES[1:], kets), rng.normal(size=(7, 4))
    exact = program.run(*inputs).pull_back(cotangent)
    d_by_row, d_shared = program.sampled_pull_back(
        *inputs, cotangent=cotangent, shots=10**16, rng=rng, with_rows=sample
    )
    np.testing.assert_allclose(d_shared, exact[1], atol=1e-6)
    assert np.allclose(d_by_row, exact[0], atol=1e-6) if sample else d_by_row is None


@pytest.mark.parametrize("shots", [3, 1000])
def test_a_seed_gives_the_same_shots_whatever_the_chunks(program, rng, monkeypatch, shots):
    inputs, cotangent = (rng.normal(size=(21, 1)), ANGLES[1:]), rng.normal(size=(21, 4))

    def draw():
        options = {"shots": shots, "rng": np.random.default_rng(5)}
        values = program.sampled_expectations(*inputs, **options)
        return values, *program.sampled_pull_back(*inputs, cotangent=cotangent, **options)

    whole = draw()
    monkeypatch.setattr(_simulator, "CHUNK_BYTES", 1)
    np.testing.assert_equal(draw(), whole)


def test_paulis_on_forty_wires_take_three_settings():
    wires = range(40)
    observables = [pauli(wire) for pauli in (qml.X, qml.Y, qml.Z) for wire in wires]
    observables += [qml.prod(*map(qml.Z, wires)), qml.Projector([1] * 40, wires)]
    settings = measurement_settings(observables)
    assert [len(setting.gates) for setting in settings] == [40, 40, 0]
    values = settings[2].values(np.ones((1, 40), dtype=int))
    np.testing.assert_array_equal(values, [[0] * 80 + [-1] * 40 + [1, 1]])


def test_settings_add_up_to_their_observables():
    observables = [*OBSERVABLES, qml.Y(0) @ qml.H(1), qml.Hermitian(MATRIX, [0, 1])]
    total = np.zeros((len(observables), 4, 4), dtype=complex)
    for setting in measurement_settings(observables):
        rotation = qml.matrix(qml.prod(qml.I(0), *setting.gates), wire_order=[0, 1])
        values = setting.values(np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, setting.wires])
        total += np.einsum("xa,xj,xb->jab", rotation.conj(), values, rotation)
    expected = [qml.matrix(observable, wire_order=[0, 1]) for observable in observables]
    np.testing.assert_allclose(total, expected, atol=1e-12)
