"""Exact programs, held to ``default.qubit``."""

import pickle
import tracemalloc

import numpy as np
import pennylane as qml
import pytest
from _flops import count_flops
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import unitary_group

from pl_qnn._memory import TooLargeError
from pl_qnn.simulators._statevector import _simulator
from pl_qnn.simulators._statevector._gate_tables import is_native
from pl_qnn.simulators._statevector._program import Program

ROTATIONS = [qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.IsingXX, qml.IsingYY, qml.IsingZZ]
CONSTANTS = [qml.H, qml.X, qml.Y, qml.S, qml.T, qml.CNOT, qml.CNOT, qml.CZ, qml.SWAP, qml.Toffoli]


def some_wires(rng, n_wires, at_most):
    return rng.permutation(n_wires)[: rng.integers(1, at_most + 1)].tolist()


def random_gate(rng, n_wires):
    """An operation and its role."""
    wires, angle = some_wires(rng, n_wires, 4), rng.normal()
    role = str(rng.choice(["fixed", "by_row", "shared"]))
    kind = rng.integers(10)
    if kind == 0:
        return qml.QubitUnitary(
            unitary_group.rvs(2 ** len(wires), random_state=rng), wires
        ), "fixed"
    if kind == 1:
        return qml.PauliRot(angle, "".join(rng.choice(list("IXYZ"), len(wires))), wires), role
    if kind == 2:
        return [qml.MultiRZ, qml.GlobalPhase][rng.integers(2)](angle, wires), role
    gates = [gate for gate in (ROTATIONS if kind < 7 else CONSTANTS) if gate.num_wires <= n_wires]
    gate = gates[rng.integers(len(gates))]
    wires = rng.permutation(n_wires)[: gate.num_wires].tolist()
    return (gate(angle, wires), role) if kind < 7 else (gate(wires), "fixed")


def random_observable(rng, n_wires):
    wires = some_wires(rng, n_wires, 3)
    size = 2 ** len(wires)
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    word = qml.prod(*([qml.I, qml.X, qml.Y, qml.Z][rng.integers(4)](wire) for wire in wires))
    hermitian = qml.Hermitian(matrix + matrix.conj().T, wires)
    others = [qml.Y(wire) for wire in range(n_wires) if wire not in wires]
    return [
        word,
        0.3 * word - 1.2 * qml.Y(wires[0]) + 0.5 * qml.I(0),
        hermitian,
        qml.prod(hermitian, *others[:1]) + 2 * qml.H(0),
        qml.Projector(rng.integers(2, size=len(wires)), wires),
        qml.Projector(matrix[0] / np.linalg.norm(matrix[0]), wires),
    ][rng.integers(6)]


def plain_expectations(operations, roles, observables, n_wires, sample, shared, kets):
    """By PennyLane's own kernels and dense matrices."""
    angles = {"by_row": iter(sample.T), "shared": iter(shared)}
    state = kets.reshape(-1, *[2] * n_wires)
    for op, role in zip(operations, roles, strict=True):
        if role != "fixed":
            op = qml.ops.functions.bind_new_parameters(op, [next(angles[role])])
        state = qml.devices.qubit.apply_operation(op, state, is_state_batched=True)
    state = state.reshape(kets.shape)
    matrices = np.array([qml.matrix(o, wire_order=range(n_wires)) for o in observables])
    return np.einsum("na,jab,nb->nj", state.conj(), matrices, state).real


@given(
    seed=st.integers(0, 2**32),
    n_wires=st.integers(1, 5),
    n_samples=st.integers(1, 11),
    n_gates=st.integers(0, 25),
    prepared=st.booleans(),
)
@example(seed=1, n_wires=1, n_samples=1, n_gates=12, prepared=False)
@example(seed=2, n_wires=5, n_samples=3, n_gates=40, prepared=True)
@example(seed=3, n_wires=4, n_samples=9, n_gates=40, prepared=False)
def test_values_and_gradients_match_pennylane(seed, n_wires, n_samples, n_gates, prepared):
    rng = np.random.default_rng(seed)
    gates = [random_gate(rng, n_wires) for _ in range(n_gates)]
    operations, roles = [op for op, _ in gates], [role for _, role in gates]
    observables = [random_observable(rng, n_wires) for _ in range(4)]
    sample = rng.uniform(-4, 4, (n_samples, roles.count("by_row")))
    shared = rng.uniform(-4, 4, roles.count("shared"))
    shape = n_samples, 2**n_wires
    kets = np.eye(1, shape[1], dtype=complex).repeat(n_samples, axis=0)
    if prepared:
        kets = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / shape[1] ** 0.5
    cotangent = rng.normal(size=(n_samples, 4))

    def plain(sample=sample, shared=shared, kets=kets):
        return plain_expectations(operations, roles, observables, n_wires, sample, shared, kets)

    def half_difference(name, value, step):
        difference = plain(**{name: value + step}) - plain(**{name: value - step})
        return (cotangent * difference).sum(axis=1) / 2

    program = Program(operations, roles, observables, n_wires)
    run = program.run(sample, shared, kets if prepared else None)
    d_by_row, d_shared, d_kets = run.pull_back(cotangent, initial=True)

    close = {"atol": 1e-10, "rtol": 0}
    np.testing.assert_allclose(run.expectations, plain(), **close)
    for column, step in enumerate(np.pi / 2 * np.eye(sample.shape[1])):
        expected = half_difference("sample", sample, step)
        np.testing.assert_allclose(d_by_row[:, column], expected, **close)
    for column, step in enumerate(np.pi / 2 * np.eye(len(shared))):
        expected = half_difference("shared", shared, step).sum()
        np.testing.assert_allclose(d_shared[column], expected, **close)
    # Expectations are quadratic in the ket, so a central difference is exact.
    step = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    along = (d_kets.conj() * step).real.sum(axis=1)
    np.testing.assert_allclose(along, half_difference("kets", kets, step), **close)

    nothing, early, no_kets = run.pull_back(cotangent, with_rows=False)
    assert nothing is None
    assert no_kets is None
    np.testing.assert_allclose(early, d_shared, **close)
    np.testing.assert_allclose(run.pull_back(cotangent)[0], d_by_row, **close)


def layered(n_wires):
    wires = range(n_wires)
    ring = [qml.CNOT([wire, (wire + 1) % n_wires]) for wire in wires]
    operations = [*(qml.RY(0, w) for w in wires), *ring, *(qml.RX(0, w) for w in wires)]
    roles = ["by_row"] * n_wires + ["fixed"] * n_wires + ["shared"] * n_wires
    return Program(operations, roles, [qml.Z(0), qml.Y(1) @ qml.X(2)], n_wires)


def results(program, sample, shared, cotangent, initial=None):
    run = program.run(sample, shared, initial)
    return run.expectations, *run.pull_back(cotangent, initial=True)


@pytest.mark.parametrize("n_kets", [1, 69])
def test_chunks_change_no_bit(rng, monkeypatch, n_kets):
    arguments = rng.normal(size=(69, 4)), rng.normal(size=4), rng.normal(size=(69, 2))
    initial = rng.normal(size=(n_kets, 16))
    whole = results(layered(4), *arguments, initial)
    monkeypatch.setattr(_simulator, "CHUNK_BYTES", 4000)
    assert len(list(layered(4).simulator.chunks(69))) > 3
    np.testing.assert_equal(results(layered(4), *arguments, initial), whole)


def test_memory_does_not_grow_with_the_batch(rng, monkeypatch):
    monkeypatch.setattr(_simulator, "CHUNK_BYTES", 2**20)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # a late helper may hold one more chunk
    program, peaks = layered(10), []
    for n_samples in (4, 200, 2000):  # the first only warms up
        sample, cotangent = rng.normal(size=(n_samples, 10)), np.ones((n_samples, 2))
        tracemalloc.start()
        program.run(sample, np.ones(10)).pull_back(cotangent)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_pickled_program_gives_the_same(rng):
    program, arguments = layered(3), (rng.normal(size=(5, 3)), np.ones(3), np.ones((5, 2)))
    expected = results(program, *arguments)
    np.testing.assert_equal(results(pickle.loads(pickle.dumps(program)), *arguments), expected)


def test_an_empty_batch_has_a_zero_gradient():
    values, d_by_row, d_shared, _ = results(
        layered(3), np.ones((0, 3)), np.ones(3), np.ones((0, 2))
    )
    assert values.shape == (0, 2)
    assert d_by_row.shape == (0, 3)
    np.testing.assert_array_equal(d_shared, np.zeros(3))


@pytest.mark.parametrize("n_wires", [40, 100])
def test_a_wide_program_is_built_but_refuses_to_run(n_wires):
    program = layered(n_wires)
    with pytest.raises(TooLargeError, match=f"Simulating {n_wires} qubits would need"):
        program.run(np.zeros((1, n_wires)), np.zeros(n_wires))


def test_wrong_shapes_never_reach_the_kernels():
    program, sample, shared = layered(3), np.zeros((2, 3)), np.zeros(3)
    with pytest.raises(ValueError, match=r"row_angles must have shape \(2, 3\)"):
        program.run(np.zeros((2, 4)), shared)
    with pytest.raises(ValueError, match="shared_angles"):
        program.run(sample, np.zeros(2))
    with pytest.raises(ValueError, match="initial"):
        program.run(sample, shared, np.zeros((2, 4)))
    with pytest.raises(ValueError, match="cotangent"):
        program.run(sample, shared).pull_back(np.zeros((2, 3)))


def test_what_is_not_native_is_refused():
    assert is_native(qml.CRX(0.1, [0, 1]), "fixed")
    assert not is_native(qml.StatePrep([1, 0], 0), "fixed")
    with pytest.raises(ValueError, match="CRX cannot be a shared gate"):
        Program([qml.CRX(0.1, [0, 1])], ["shared"], [qml.Z(0)], 2)
    with pytest.raises(ValueError, match="wires 0 to 1"):
        Program([], [], [qml.Z(2)], 2)
    with pytest.raises(ValueError, match="Observable 1 must be Hermitian"):
        Program([], [], [qml.Z(0), qml.X(0) @ qml.Z(0)], 1)


def test_a_fixed_matrix_need_not_be_unitary():
    operations = [qml.RX(0, 0), qml.QubitUnitary(np.diag([1, 2]), 0)]
    run = Program(operations, ["shared", "fixed"], [qml.Z(0)], 1).run(np.ones((1, 0)), np.ones(1))
    # <Z> = cos(t / 2)**2 - 4 sin(t / 2)**2
    np.testing.assert_allclose(run.pull_back(np.ones((1, 1)))[1], [-2.5 * np.sin(1)])


@pytest.mark.parametrize("kind", ["unitary", "general", "singular"])
@pytest.mark.parametrize("n_samples", [1, 6, 41])
def test_supplied_matrices_have_the_gradient_of_the_plain_map(rng, kind, n_samples):
    def matrices(n, size):
        drawn = np.array([unitary_group.rvs(size, random_state=rng) for _ in range(n)])
        weights = {"unitary": 1, "general": rng.normal(size=size), "singular": np.arange(size) % 2}
        return (drawn * weights[kind]).reshape(n, -1).view(float)

    def gates(x, w):
        return [
            qml.RY(x[0], 1),
            qml.QubitUnitary(x[1:9].copy().view(complex).reshape(2, 2), 2),
            qml.CNOT([1, 0]),
            qml.QubitUnitary(w[:32].view(complex).reshape(4, 4), [2, 0]),
            qml.CNOT([2, 1]),
            qml.RX(w[32], 0),
        ]

    def plain(sample, shared):
        kets = [
            qml.matrix(qml.tape.QuantumScript(gates(x, shared)), range(3))[:, 0] for x in sample
        ]
        return np.einsum("na,ab,nb->n", np.conj(kets), observable.matrix(range(3)), kets).real

    observable = qml.X(0) @ qml.Z(2) + qml.Y(1)
    sample = np.hstack([rng.normal(size=(n_samples, 1)), matrices(n_samples, 2)])
    shared, cotangent = np.append(matrices(1, 4), 0.7), rng.normal(size=n_samples)
    roles = ["by_row", "by_row", "fixed", "shared", "fixed", "shared"]
    program = Program(gates(np.zeros(9), np.zeros(33)), roles, [observable], 3)
    run = program.run(sample, shared)
    d_by_row, d_shared, _ = run.pull_back(cotangent[:, None])

    np.testing.assert_allclose(run.expectations[:, 0], plain(sample, shared), atol=1e-12)
    x, w = 1e-6 * rng.normal(size=sample.shape), 1e-6 * rng.normal(size=33)
    change = cotangent * (plain(sample + x, shared) - plain(sample - x, shared)) / 2
    np.testing.assert_allclose((d_by_row * x).sum(axis=1), change, atol=1e-13)
    change = cotangent @ (plain(sample, shared + w) - plain(sample, shared - w)) / 2
    np.testing.assert_allclose(d_shared @ w, change, atol=1e-13)
    early = run.pull_back(cotangent[:, None], with_rows=False)[1]
    np.testing.assert_allclose(early, d_shared, atol=1e-12)
    with pytest.raises(ValueError, match="no shift rule"):
        program.sampled_pull_back(sample, shared, cotangent=cotangent[:, None], shots=9, rng=rng)


def test_flops_leave_out_the_work_that_is_skipped():
    # A product state grows and shrinks in 7 pairs, of 12 and 52. For each of 8 amplitudes, two
    # steps take 8 forward and 24 back, measuring takes 8 + 10, and seeding 12 + 10.
    common = 7 * 12 + 8 * (2 * (8 + 24) + 18 + 22)
    assert count_flops(layered(3), 5) == 5 * (common + 7 * 52)
    assert count_flops(layered(3), 5, with_rows=False) == 5 * common
