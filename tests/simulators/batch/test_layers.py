"""The steps that layers of rotations become, each held to the plain product of its gates."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pl_qnn.simulators._statevector._program import Program
from pl_qnn.simulators._statevector._tables import DIAGONAL, ONE_WIRE, PAIR, Z_WORDS

GATES = {"X": qml.RX, "Y": qml.RY, "Z": qml.RZ}
EXACT = {"atol": 1e-12, "rtol": 0}


def layers(n_wires, letters, entangler, depth):
    """Rotations on every wire, then a ring of two-wire gates, ``depth`` times."""
    rotations = [GATES[letter](0.0, wire) for wire in range(n_wires) for letter in letters]
    ring = [entangler([wire, (wire + 1) % n_wires]) for wire in range(n_wires)]
    return (rotations + ring) * depth


def ising(wires):
    return qml.IsingZZ(0.0, wires)


def plain(operations, angles, observables, kets):
    """Expectations by dense matrices, where ``angles`` has a column for each rotation."""
    wires, columns = range(kets.shape[1].bit_length() - 1), iter(angles.T)
    for op in operations:
        if op.data:
            word = qml.matrix(-2 * op.generator(), wire_order=wires)
            half = next(columns)[:, None] / 2
            kets = np.cos(half) * kets - 1j * np.sin(half) * kets @ word.T
        else:
            kets = kets @ op.matrix(wire_order=wires).T
    matrices = np.array([qml.matrix(each, wire_order=wires) for each in observables])
    return np.einsum("na,jab,nb->nj", kets.conj(), matrices, kets).real


def check(operations, observables, n_wires, angles, rng, initial=None):
    """Values and all derivatives, with half of the gates shared. Returns the kinds of step."""
    n_samples, n_angles = angles.shape
    is_shared = rng.random(n_angles) < 0.5
    angles = np.where(is_shared, angles[0], angles)
    variable = iter(np.where(is_shared, "shared", "by_row").tolist())
    roles = [next(variable) if op.data else "fixed" for op in operations]
    program = Program(operations, roles, observables, n_wires)
    run = program.run(angles[:, ~is_shared], angles[0, is_shared], initial)
    cotangent = rng.normal(size=run.expectations.shape)

    shifts = np.pi / 2 * np.vstack([np.zeros(n_angles), np.eye(n_angles), -np.eye(n_angles)])
    kets = np.eye(1, 2**n_wires) if initial is None else initial
    values = plain(operations, (shifts[:, None] + angles).reshape(-1, n_angles), observables, kets)
    values = values.reshape(len(shifts), n_samples, -1)
    up, down = np.split(values[1:], 2)
    expected = np.einsum("knj,nj->nk", up - down, cotangent) / 2

    np.testing.assert_allclose(run.expectations, values[0], **EXACT)
    d_by_row, d_shared, _ = run.pull_back(cotangent)
    np.testing.assert_allclose(d_by_row, expected[:, ~is_shared], **EXACT)
    np.testing.assert_allclose(d_shared, expected[:, is_shared].sum(axis=0), **EXACT)
    np.testing.assert_allclose(run.pull_back(cotangent, with_rows=False)[1], d_shared, **EXACT)
    return set(program.simulator.gates.tables.steps["kind"].tolist())


@given(
    seed=st.integers(0, 2**32),
    n_wires=st.integers(2, 5),
    letters=st.text("XYZ", min_size=1, max_size=3),
    entangler=st.sampled_from([qml.CNOT, qml.CZ, qml.CY, ising]),
    prepared=st.booleans(),
)
def test_layers_match_the_plain_product(seed, n_wires, letters, entangler, prepared):
    rng = np.random.default_rng(seed)
    operations = [op for op in layers(n_wires, letters, entangler, 3) if rng.random() < 0.9]
    operations.append(qml.RX(0.0, 0))
    observables = [*map(qml.Z, range(n_wires)), 0.5 * qml.Z(0) @ qml.Z(1) - 2 * qml.I(0), qml.Y(1)]
    angles = rng.uniform(-7, 7, (5, sum(bool(op.data) for op in operations)))
    initial = np.exp(1j * rng.normal(size=(1, 2**n_wires))) / 2 ** (n_wires / 2)
    check(operations, observables, n_wires, angles, rng, initial if prepared else None)


@pytest.mark.parametrize(
    ("letters", "entangler", "kinds"),
    [
        ("XZ", qml.CNOT, {ONE_WIRE, PAIR, Z_WORDS}),
        ("YZY", qml.CZ, {ONE_WIRE, PAIR, Z_WORDS, DIAGONAL}),
        ("XYXYXYZ", qml.CNOT, {ONE_WIRE}),  # a long run is cheaper fused
    ],
)
def test_common_layers_become_the_cheap_steps(rng, letters, entangler, kinds):
    angles = rng.normal(size=(1, 2 * 7 * len(letters)))
    assert check(layers(7, letters, entangler, 2), [qml.Z(6)], 7, angles, rng) == kinds


@pytest.mark.parametrize("letters", ["X", "Y", "YZ"])
def test_half_turns_overflow_nothing(rng, letters):
    # The tangent of each is 1e16, and many follow one another.
    angles = rng.choice([np.pi, -np.pi, 3 * np.pi, np.pi - 1e-9, 0.4], (5, 48 * len(letters)))
    observables = [qml.Z(0), qml.X(1), qml.Y(2)]
    assert PAIR in check(layers(4, letters, qml.CNOT, 12), observables, 4, angles, rng)


def test_a_sample_s_bits_do_not_depend_on_its_neighbours(rng):
    operations = layers(4, "Y", qml.CNOT, 8)
    roles = ["by_row" if op.data else "fixed" for op in operations]
    program, angles = Program(operations, roles, [qml.Z(0)], 4), rng.normal(size=(4, 32))
    angles[1:] = [[np.pi], [1e9], [np.nan]]
    together, alone = program.run(angles, np.empty(0)), program.run(angles[:1], np.empty(0))
    assert np.isnan(together.expectations[3, 0])
    assert together.expectations[0] == alone.expectations[0]
    gradient = together.pull_back(np.ones((4, 1)))[0]
    np.testing.assert_array_equal(gradient[:1], alone.pull_back(np.ones((1, 1)))[0])


def test_shifted_rotations_of_zero_have_a_tangent():
    # The shift rule turns each by a further half turn, where the cosine is exactly zero.
    operations = layers(4, "X", qml.CNOT, 3)
    roles = ["shared" if op.data else "fixed" for op in operations]
    program, rng = Program(operations, roles, [qml.Y(3)], 4), np.random.default_rng(0)
    angles, cotangent = (np.empty((1, 0)), np.zeros(12)), np.ones((1, 1))
    exact = program.run(*angles).pull_back(cotangent)[1]
    _, estimate = program.sampled_pull_back(*angles, cotangent=cotangent, shots=10**12, rng=rng)
    assert exact.any()
    np.testing.assert_allclose(estimate, exact, atol=1e-5)


def test_sines_and_cosines_are_as_accurate_as_numpy_s(rng):
    sizes = 10 ** rng.uniform(-12, 12, 4000) * rng.choice([-1, 1], 4000)
    right_angles = np.pi / 2 * rng.integers(-(2**19), 2**19, 4000)
    angles = np.concatenate([sizes, right_angles, rng.uniform(-20, 20, 4000), [0, 2**20, 1e300]])
    program = Program([qml.RY(0.0, 0)], ["by_row"], [], 1)
    evolved = program.simulator.forward(program._batch(angles[:, None], np.empty(0), None))
    cosine, sine = evolved.kets[:, :, 0].transpose(1, 0, 2).reshape(2, -1)[:, : len(angles)]
    np.testing.assert_allclose(cosine, np.cos(angles / 2), rtol=5e-16, atol=1e-30)
    np.testing.assert_allclose(sine, np.sin(angles / 2), rtol=5e-16, atol=1e-30)
