"""Each experiment at a tiny size, and the logic behind it against something independent."""

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import block_diag, expm, null_space
from scipy.stats import unitary_group
from support.experiments import shrink, write_mnist

import pl_qnn as qnn
from pl_qnn.experiments import Settings, Verdict, _approximation, beer, heilman, liang, ours, zhao
from pl_qnn.experiments._catalogue import EXPERIMENTS
from pl_qnn.experiments._gates import gate_pairs, learn_gate

QUICK = Settings(quick=True)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.name)
def test_every_experiment_gives_finite_curves_and_claims(experiment, monkeypatch, cache):
    shrink(monkeypatch, n_rounds=2)
    result = experiment.run(Settings(quick=True, cache=cache))
    assert result.claims
    assert not any("nan" in claim.measured for claim in result.claims)
    for panel in result.panels:
        assert len({series.label for series in panel.series}) == len(panel.series)
        for series in panel.series:
            n_runs = 1 if series.reference or experiment.run is zhao.monomials else 2
            assert series.values.shape == (n_runs, len(series.x))
            assert np.isfinite(series.values).all()


@pytest.mark.parametrize("n_pairs", [1, 2, 3])
def test_eq_e1_is_the_mean_cost_of_a_gate_that_is_random_off_the_training_span(rng, n_pairs):
    costs = []
    for _ in range(500):  # the gate to learn is the identity
        kets = qnn.random_states(10, 2, random_state=rng)
        rest = null_space(kets[:n_pairs].conj())
        basis = np.hstack([null_space(rest.conj().T), rest])
        phase = np.exp(2j * np.pi * rng.random())  # older SciPy draws no unitary of size 1
        unknown = unitary_group.rvs(4 - n_pairs, random_state=rng) if n_pairs < 3 else phase
        guess = basis @ block_diag(np.eye(n_pairs), unknown) @ basis.conj().T
        costs.append(qnn.fidelity(kets @ guess.T, kets).mean())
    assert beer._optimal_cost(np.array(n_pairs), 10, 4) == pytest.approx(np.mean(costs), abs=0.015)


def test_a_run_is_scored_on_the_good_pairs_and_trained_on_the_corrupted():
    def run(**task):
        network = {"widths": (1, 1), "shortcuts": (), "eta": 2.0, "n_rounds": 100}
        return learn_gate(np.random.default_rng(0), n_pairs=40, **network, **task)

    clean, some, noise = (run(n_corrupted=n) for n in (0, 10, 40))
    assert clean["good"] == pytest.approx(clean["costs"][-1])
    assert some["good"] > 0.95 > some["costs"][-1]
    assert noise["good"] < 0.9


def test_the_update_matrix_is_the_one_that_a_round_applies():
    rng = np.random.default_rng(0)
    X, Y = gate_pairs(rng, 10, 2)
    net = qnn.DissipativeNetwork([2, 3, 2], random_state=rng)
    moved = qnn.train(net, X, Y, optimizer=qnn.SteepestDescent(1.0, 1e-6), max_iter=1).model
    sizes = [np.linalg.norm(moved.parameters[i] - net.parameters[i]) / 1e-6 for i in (0, -1)]
    found = beer._first_update(np.random.default_rng(0), widths=[2, 3, 2])["norms"]
    np.testing.assert_allclose(found, [*sizes, sizes[0] / 4], rtol=1e-5)


def test_heilmans_rule_is_his_commutator_with_the_target(rng):
    X, Y = (qnn.random_states(3, 1, True, rng) for _ in range(2))
    net = qnn.DissipativeNetwork([1, 1], random_state=rng)
    (U,) = net.parameters
    K = 0
    for state, target in zip(X, Y, strict=True):
        A, B = U @ np.kron(state, np.diag([1, 0])) @ U.conj().T, np.kron(np.eye(2), target)
        K += 2 / 3 * (A @ B - B @ A)
    rule = {"loss": heilman._lost_overlap, "optimizer": qnn.SteepestDescent(1.0, 0.5)}
    (moved,) = qnn.train(net, X, Y, max_iter=1, **rule).model.parameters
    np.testing.assert_allclose(moved, expm(-0.5 * K) @ U, atol=1e-12)


def test_the_noisy_channel_is_that_of_a_circuit(rng):
    (state,), gate = qnn.random_states(1, 2, True, rng), qnn.random_unitary(2, rng)

    @qml.qnode(qml.device("default.mixed", wires=2, seed=0))
    def circuit():
        qml.QubitDensityMatrix(state, [0, 1])
        qml.QubitUnitary(gate, [0, 1])
        qml.AmplitudeDamping(0.3, 0)
        qml.AmplitudeDamping(0.3, 1)
        return qml.density_matrix([0, 1])

    np.testing.assert_allclose(heilman._channel(state, gate, 0.3), circuit(), atol=1e-10)


def test_a_run_that_reaches_its_stop_is_held_level(rng):
    task = {"n_pairs": 10, "n_test_pairs": 1, "n_rounds": 40, "stop_at": 0.93}
    outcome = heilman._learn_channel(rng, **task)
    stop = np.argmax(outcome["training"] >= 0.93)
    assert 0 < stop < 40
    assert set(outcome["training"][stop:]) == {outcome["training"][stop]}
    assert len(outcome["test"]) == 41
    np.testing.assert_allclose(outcome["test"] ** 2, outcome["fidelity"])


@pytest.mark.parametrize(
    ("name", "shortcuts", "factor"),
    [
        ("2-3-2", (), 1),
        ("2-3*-3*-2", ((0, 1), (1, 2)), 4),
        ("2-(3)-3*-2", ((0, 2),), 2),
        ("2-3-3*-2", ((1, 2),), 2),
        ("2-3*-2*", ((0, 1), (1, 2)), 4),
    ],
)
def test_liangs_names_give_his_shortcuts_and_steps(name, shortcuts, factor):
    residual, equal_eta, equal_step = liang._rivals(name, 0.25)
    assert (residual.shortcuts, residual.eta) == (shortcuts, 0.25 * factor)
    assert (equal_eta.shortcuts, equal_eta.eta) == ((), 0.25)
    assert (equal_step.shortcuts, equal_step.eta) == ((), 0.25 * factor)


def test_a_residual_round_is_eq_4_of_liang_et_al(rng):
    """The last layer's update is the plain one on the hidden state, plus that on the input."""
    X, Y = gate_pairs(rng, 4, 1)
    learner = liang._learner("1-1*-1", 0.7)
    net = qnn.DissipativeNetwork(learner.widths, shortcuts=learner.shortcuts, random_state=rng)
    first, second = (qnn.DissipativeNetwork([1, 1], unitaries=[layer]) for layer in net.unitaries)
    M, N = (qnn.value_and_grad(second, states, Y)[1][0] for states in (first(X), X))
    moved = qnn.train(net, X, Y, optimizer=qnn.SteepestDescent(learner.eta), max_iter=1).model
    expected = expm(-0.1 * 0.7 * 2 * (M + N)) @ net.parameters[1]
    np.testing.assert_allclose(moved.parameters[1], expected, atol=1e-12)


def test_zhaos_network_is_that_of_table_1_with_random_biases(rng):
    parameters = zhao._network(rng).parameters
    assert [array.size for array in parameters] == [136, 24, 84, 12, 32]
    assert all(1 < np.abs(array).max() < np.pi for array in parameters)


def test_table_2_is_judged_on_mnist_only_and_counts_the_images(monkeypatch, tmp_path, cache):
    shrink(monkeypatch, n_rounds=2)
    bundled = zhao.table_2(Settings(quick=True, cache=cache))
    assert {claim.verdict for claim in bundled.claims} == {Verdict.UNDECIDED}
    assert "not MNIST" in bundled.method
    assert all("not MNIST" in panel.title for panel in bundled.panels)

    noise = zhao.table_2(Settings(quick=True, mnist=write_mnist(tmp_path, train=9, t10k=30)))
    assert {claim.verdict for claim in noise.claims} == {Verdict.FAILS}
    assert "(MNIST): 6 training and 20 test images" in noise.method


def test_the_monomials_hold_and_the_projector_of_eq_5_does_not():
    verdicts = [claim.verdict for claim in zhao.monomials(QUICK).claims]
    assert verdicts == [Verdict.HOLDS, Verdict.HOLDS, Verdict.FAILS, Verdict.HOLDS]


def test_the_monomial_fit_is_the_least_squares_polynomial():
    name, function = next(iter(_approximation.FUNCTIONS.items()))
    task = {"kind": "Monomials", "function": name, "n_qubits": 3, "n_steps": 200}
    found = _approximation.fit(np.random.default_rng(0), **task)["fit"]
    x = np.linspace(0, 1, 64)
    expected = np.polyval(np.polyfit(x, function(x), 3), _approximation.GRID)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_our_experiment_damps_the_targets_and_tells_the_starts_apart():
    def run(**task):
        return ours._learn_from_start(np.random.default_rng(0), n_steps=40, n_pairs=6, **task)

    random, identity = run(widths=[1] * 31), run(widths=[1] * 31, init="identity")
    assert random["gradient"] < 1e-4 * identity["gradient"]
    assert random["fidelity"] < 0.6 < 0.999 < identity["fidelity"]
    assert run(widths=[1] * 31, damping=100)["fidelity"] > 0.999  # a constant channel
