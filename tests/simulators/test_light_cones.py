"""Light cones against the simulators of whole states, and against PennyLane."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.noise import meas_eq, op_eq, partial_wires
from scipy.stats import unitary_group

import pl_qnn as qnn
from pl_qnn.circuits import Circuit, Gate, Parameter
from pl_qnn.simulators import simulators
from pl_qnn.simulators._light_cones import _light_cones, _plan
from pl_qnn.templates import DataReuploading

GATES = [
    *(qml.RX, qml.RY, qml.RZ, qml.RZ, qml.Rot, qml.PhaseShift, qml.H, qml.S, qml.X, qml.SX),
    *(qml.CZ, qml.CZ, qml.CNOT, qml.CNOT, qml.CY, qml.SWAP, qml.Toffoli, qml.CCZ),
    *(qml.IsingXX, qml.IsingZZ, qml.IsingXY, qml.CRX, qml.CRY, qml.CRZ, qml.CRot, qml.CPhase),
]
CHANNELS = [qml.AmplitudeDamping, qml.DepolarizingChannel, qml.BitFlip, qml.PhaseDamping]
ROLES = [None, Parameter((), False, True, False), Parameter((), False, False, True)]
DAMPING = partial_wires(qml.AmplitudeDamping, 0.1)
NOISE = qml.NoiseModel({op_eq(qml.CZ): DAMPING}, meas_map={meas_eq(qml.expval): DAMPING})


def random_circuit(rng, n_wires, n_gates, kinds):
    ket = qnn.random_states(1, 2, random_state=rng)[0]
    gates = [Gate.fixed(qml.StatePrep(ket, [1, 0]))][: rng.integers(2)]
    gates += [Gate(qml.Rot(0.0, 0.0, 0.0, w), (ROLES[1],) * 3) for w in range(n_wires)]
    for kind in rng.choice(kinds, n_gates):
        wires = rng.permutation((rng.integers(n_wires) + np.arange(kind.num_wires)) % n_wires)
        op = kind(*rng.uniform(0.1, 0.9, kind.num_params), wires=wires.tolist())
        gates.append(Gate(op, tuple(ROLES[rng.integers(3)] for _ in op.data)))
    a, b, c = rng.permutation(n_wires)[:3].tolist()
    matrix = unitary_group.rvs(4, random_state=rng)
    observables = [
        *(qml.Z(a), qml.X(b), qml.Y(c) @ qml.Z(a), qml.H(c), qml.Projector([1, 0], [b, c])),
        qml.Hermitian(matrix + matrix.conj().T, [c, a]),
        0.5 * qml.Z(a) - qml.X(b) @ qml.X(c) + 2 * qml.I(0),
    ]
    return Circuit(gates, n_wires, [qml.expval(each) for each in observables])


@pytest.mark.parametrize("noisy", [False, True])
@given(seed=st.integers(0, 2**32), n_gates=st.integers(0, 24), apart=st.booleans())
def test_cones_equal_the_whole_state(noisy, seed, n_gates, apart):
    rng, (whole, cones) = np.random.default_rng(seed), simulators()[noisy::2]
    circuit = random_circuit(rng, 6 if noisy else 9, n_gates, GATES + 2 * CHANNELS * noisy)
    numbers = circuit.numbers(
        [rng.uniform(0.1, 0.9, 2 if p.by_row else ()) for g in circuit.gates for p in g.open], 2
    )
    cotangent = rng.normal(size=(2, len(circuit.readout)))
    with pytest.MonkeyPatch.context() as patch:
        if apart:  # joined cones could hide a gate that one of them lacks
            patch.setattr(_plan, "_WORK_PER_CALL", -(10**12))
            patch.setattr(_light_cones, "_KEPT_BYTES", 0)
        outcomes = [each.simulate(circuit, numbers) for each in (cones, whole)]
    found, expected = (
        np.concatenate([results, *back(cotangent, True)], axis=None) for results, back in outcomes
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def ring(n_qubits, observables="Z", depth=2):
    options = {"observables": observables, "depth": depth, "bias": False, "random_state": 0}
    return qnn.QuantumLayer(n_qubits, 3, circuit=DataReuploading, **options)


def first_output(inputs, weights, noisy=False):
    """Z on wire 0 of a ring of depth 2, from the three wires that can reach it, by PennyLane."""
    n_qubits = weights.shape[2]
    gates = DataReuploading.compute_decomposition(inputs, weights, range(n_qubits))
    near = [0, 1, n_qubits - 1]
    operations = []
    for op in gates:
        operations += [op] if set(op.wires) <= set(near) else []
        if noisy and op.name == "CZ":
            operations += [qml.AmplitudeDamping(0.1, w) for w in op.wires if w in near]
    operations += [qml.AmplitudeDamping(0.1, 0)] * noisy
    tape = qml.tape.QuantumScript(operations, [qml.expval(qml.Z(0))])
    return qml.execute([tape], qml.device("default.mixed", wires=near), "backprop")[0]


@pytest.mark.parametrize("noisy", [False, True])
def test_a_wide_layer_has_the_right_outputs_and_gradients(noisy, rng):
    layer, row = ring(40), rng.normal(size=3)
    device = qnn.Backend(None, noise_model=NOISE if noisy else None)
    outputs, pull_back = layer.vjp(row[None], device=device)
    d_inputs, (d_weights,) = pull_back(np.eye(1, 40))
    assert outputs[0, 0] == pytest.approx(first_output(row, layer.parameters[0], noisy), abs=1e-10)
    along = [1e-5 * rng.normal(size=each.shape) for each in (row, d_weights)]
    ahead, behind = (
        first_output(row + sign * along[0], layer.parameters[0] + sign * along[1], noisy)
        for sign in (1, -1)
    )
    change = np.vdot(d_inputs, along[0]) + np.vdot(d_weights, along[1])
    assert change == pytest.approx((ahead - behind) / 2, abs=1e-12)


def test_shots_on_a_wide_layer_give_each_observable_its_own_scatter(rng):
    layer, row = ring(40, "ZX"), rng.normal(size=3)
    exact, drawn = layer(row), layer(np.tile(row, (2000, 1)), shots=100, random_state=0)
    errors = np.sqrt((1 - exact**2) / 100)
    assert (abs(drawn.mean(axis=0) - exact) < 5 * errors / np.sqrt(2000)).all()
    np.testing.assert_allclose(drawn.std(axis=0), errors, rtol=0.2)
    (_, (slopes,)), (_, (estimates,)) = (
        qnn.value_and_grad(layer, [row], np.ones((1, 80)), shots=shots, random_state=0)
        for shots in (None, 10**6)
    )
    assert 0 < abs(estimates - slopes).max() < 0.1 < abs(slopes).max()


def test_shots_keep_their_correlations_where_the_whole_state_fits():
    def bell_pair(weights, wires):
        qml.H(0)
        qml.CNOT([0, 13])

    layer = qnn.QuantumLayer(14, 1, encoder=qml.AngleEmbedding, ansatz=bell_pair, weight_shape=0)
    drawn = layer(np.zeros((20, 1)), shots=10, random_state=0)
    np.testing.assert_allclose(drawn[:, 0], drawn[:, 13], atol=1e-12)
    assert drawn[:, 0].std() > 0


@pytest.mark.parametrize("kind", [qml.CRZ, qml.CPhase, qml.IsingZZ, qml.IsingXX])
def test_a_ring_of_commuting_rotations_has_narrow_cones(kind):
    def ansatz(weights, wires):
        for wire in wires:
            kind(weights[0], [wire, (wire + 1) % len(wires)])
        for wire in wires:
            qml.RY(weights[1], wire)

    options = {"encoder": qml.AngleEmbedding, "ansatz": ansatz, "weight_shape": 2}
    wide, narrow = (qnn.QuantumLayer(n, n, random_state=0, **options) for n in (40, 4))
    np.testing.assert_allclose(wide(np.ones(40)), narrow(np.ones(4))[0], atol=1e-12)
    _, (slopes, _) = qnn.value_and_grad(wide, [np.ones(40)], np.zeros((1, 40)))
    _, (drawn, _) = qnn.value_and_grad(
        wide, [np.ones(40)], np.zeros((1, 40)), shots=10**8, random_state=0
    )
    np.testing.assert_allclose(drawn, slopes, atol=0.02)


def test_a_wide_cone_is_refused_with_its_width():
    with pytest.raises(ValueError, match=r"spans 39 of the 60 qubits.*fewer layers.*ring of CZ"):
        ring(60, depth=20)([0.1, 0.2, 0.3])
    with pytest.raises(ValueError, match=r"spans \d+ of the 1030 qubits"):  # 2**1030 is no float
        qnn.QuantumLayer(1030, 1, depth=0, observables=[qml.Z(0)])([0.1])


def chain(angles, measure):
    for wire, angle in enumerate(angles):
        qml.RY(angle, f"q{wire}")
    for wire in range(len(angles) - 1):
        qml.CZ([f"q{wire}", f"q{wire + 1}"])
    for wire, angle in enumerate(angles):
        qml.RX(angle, f"q{wire}")
    return measure()


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qml.expval(qml.Z("q0") + qml.X("q2") @ qml.Y("q1")),
        lambda: (qml.probs(["q2", "q0"]), qml.expval(qml.Y("q1")), qml.var(qml.X("q1"))),
        lambda: qml.purity(["q1"]),
    ],
)
def test_a_wide_qnode_on_the_batch_device(measure, rng):
    angles = qml.numpy.array(rng.normal(size=40))

    def results(name, angles):
        found = qml.QNode(chain, qml.device(name))(angles, measure)
        return qml.math.hstack(found if isinstance(found, tuple) else [found])

    def loss(name, angles):
        return (results(name, angles) ** 3).sum()

    wide, narrow = ("qnn.batch", angles), ("default.qubit", angles[:4])
    np.testing.assert_allclose(results(*wide), results(*narrow), atol=1e-10)
    expected = np.pad(qml.grad(loss, 1)(*narrow), (0, 36))
    np.testing.assert_allclose(qml.grad(loss, 1)(*wide), expected, atol=1e-10)


def test_shots_of_a_wide_qnode(rng):
    angles, qnode = rng.normal(size=40), qml.QNode(chain, qml.device("qnn.batch", seed=0))
    for measure in (
        lambda: [qml.expval(qml.Z(f"q{wire}")) for wire in range(40)],
        lambda: qml.probs(["q30", "q3"]),
    ):
        errors = np.subtract(
            qml.set_shots(qnode, [10**5] * 2)(angles, measure), qnode(angles, measure)
        )
        assert 0 < abs(errors).max() < 0.02


def test_a_wide_layers_own_qnode_uses_cones(rng):
    layer, row = ring(40), rng.normal(size=3)
    np.testing.assert_allclose(layer.qnode()(row, layer.parameters[0]), layer(row), atol=1e-12)


def test_a_wide_estimator_keeps_its_cones_cheap(rng):
    X = rng.normal(size=(120, 2))
    options = {"architecture": "quantum", "n_qubits": 30, "max_iter": 15, "tol": None}
    classifier = qnn.QDNNClassifier(random_state=0, **options).fit(X, X[:, 0] > 0)
    assert len(classifier.model_.parameters[0]) <= 3
    assert classifier.score(X, X[:, 0] > 0) > 0.9
    cost = qnn.resources(classifier.model_, 2, shots=10, optimizer=qnn.SPSA())
    assert (cost.wires, cost.circuits) == (30, 6)


def test_the_budget_counts_the_shots_of_a_device():
    layer, rows = ring(40, "ZX"), np.ones((3, 3))
    layer(rows, device=qnn.Backend(None, shot_budget=600), shots=100)
    with pytest.raises(qnn.ShotBudgetExceeded):
        layer(rows, device=qnn.Backend(None, shot_budget=599), shots=100)
