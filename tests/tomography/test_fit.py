"""The fit of a channel to counts, and what it says of itself."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from _counts_experiments import KETS, ROTATIONS, experiment, infidelity
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from support.noise import differences

import pl_qnn as qnn
from pl_qnn.tomography import Design, KrausModel, Likelihood, count_determined

pytestmark = pytest.mark.filterwarnings("error")

ONE = experiment("decay", 1, seed=0)
COUNTS = qnn.Counts(*ONE.arguments)
READOUT = np.array([[[0.97, 0.08], [0.03, 0.92]], [[0.9, 0.01], [0.1, 0.99]]])


def fit(counts=COUNTS, **options):
    return qnn.ChannelLearner(**{"random_state": 0} | options).fit(counts)


def log_likelihood(kraus, data):
    total = 0.0
    for (preparation,), (basis,), row in zip(*data[2:], strict=True):
        amplitudes = kraus @ KETS[preparation] @ np.transpose(ROTATIONS[basis])
        total += row @ np.log((np.abs(amplitudes) ** 2).sum(axis=0))
    return total / data.table.sum()


def test_the_fit_is_the_maximum_that_scipy_finds(rng):
    def kraus_of(numbers):
        return np.linalg.qr(numbers.view(complex).reshape(8, 2))[0].reshape(4, 2, 2)

    best = minimize(lambda x: -100 * log_likelihood(kraus_of(x), ONE), rng.standard_normal(32))
    learner = fit()
    assert isinstance(learner.model_, qnn.DissipativeNetwork)
    assert learner.score(COUNTS) == pytest.approx(log_likelihood(learner.model_.kraus(), ONE))
    assert learner.score(COUNTS) == pytest.approx(-best.fun / 100, abs=1e-7)
    assert (learner.rank_, learner.stop_reason_) == (4, "converged")


@given(st.integers(0, 99), st.integers(1, 3), st.booleans())
def test_the_gradient_of_the_likelihood(seed, rank, is_mixed):
    rng = np.random.default_rng(seed)
    kets = qnn.random_states(3, 1, random_state=rng)
    states = [0.8 * np.outer(k, k.conj()) + 0.1 * np.eye(2) for k in kets] if is_mixed else kets
    bases = [qnn.random_unitary(2, rng) for _ in kets]
    design = Design(qnn.Counts(states, bases, rng.integers(50, size=(3, 4)), READOUT))
    model = KrausModel.random(rank, 4, 2, rng)
    objective, direction = Likelihood(model, design, design.table), rng.normal(size=(rank, 4, 2, 2))
    (gradient,) = objective.evaluate(model.parameters, None)[1]()
    expected = differences(
        lambda t: objective.evaluate([model.numbers + t * direction], None)[0], np.zeros(1), 1e-5
    )
    assert np.vdot(gradient, direction) == pytest.approx(expected[0], rel=1e-5)


def test_order_repeats_empty_settings_and_arrays_change_nothing():
    preparations, bases, table = ONE.arguments
    some = table // 3
    shuffled = qnn.Counts(
        [*preparations[::-1], *preparations, "X-"],
        [*bases[::-1], *bases, "Z"],
        [*some[::-1], *(table - some), {}],
    )
    np.testing.assert_array_equal(fit(shuffled).model_.choi(), fit().model_.choi())
    arrays = qnn.Counts([KETS[p] for p in preparations], [ROTATIONS[b] for b in bases], table)
    np.testing.assert_allclose(fit(arrays).model_.choi(), fit().model_.choi(), atol=1e-4)


@pytest.mark.parametrize("widths", [[2, 1], [1, 2]])
def test_inputs_and_outputs_may_differ(widths):
    net = qnn.DissipativeNetwork(widths, random_state=0)
    counts = qnn.Counts.measure(net, widths[0], shots=10**5, random_state=0)
    assert fit(counts).model_.process_fidelity(net) > 0.995


def test_known_readout_errors_are_not_blamed_on_the_gate(rng):
    data = experiment("gate", 2, seed=0, shots=10**9)
    chances = data.table / data.table.sum(axis=1, keepdims=True) @ np.kron(*READOUT).T
    arguments = *data.arguments[:2], rng.multinomial(10**5, chances)
    assert fit(qnn.Counts(*arguments, READOUT)).model_.process_fidelity(data.gate) > 0.995
    with pytest.warns(UserWarning, match="not those of readout="):
        fit(qnn.Counts(*arguments, [np.eye(2), [[0.7, 0.3], [0.3, 0.7]]]))


def test_a_low_rank_is_found_and_helps():
    data = experiment("rank 2", 2, seed=0)
    counts = qnn.Counts(*data.arguments)
    full, auto, gate = (fit(counts, rank=rank) for rank in (None, "auto", 1))
    assert (full.rank_, auto.rank_, len(auto.model_.kraus())) == (16, 2, 2)
    errors = [infidelity(each.model_.choi(), data.kraus) for each in (full, auto)]
    assert errors[1] < errors[0] / 3 < 0.01
    assert gate.p_value_ > 0.01  # a channel explains the counts, although no gate does
    assert gate.model_.process_fidelity(data.gate) > 0.99
    assert [op.name for op in gate.model_.as_operation([0, 1]).decomposition()].count("CNOT") == 3


def test_certain_outcomes_do_not_raise_the_rank():
    counts = qnn.Counts.measure(lambda wires: qml.AmplitudeDamping(1, 0), 1, random_state=0)
    assert fit(counts, rank="auto").rank_ == 2


@pytest.mark.parametrize(
    "options",
    [
        {"hidden_widths": [2]},
        {"early_stopping": True},
        {"batch_size": 6, "tol": 0.1},
        {"optimizer": qnn.LBFGS(history=5), "rank": 3},
    ],
)
def test_the_options_of_training(options):
    learner = fit(**options)
    assert learner.model_.widths[1] == 2
    assert infidelity(learner.model_.choi(), ONE.kraus) < 0.03


def test_the_callback_gets_networks_and_a_bar_is_shown(capsys):
    seen = []
    learner = fit(callback=lambda run: seen.append(run.model) or run.n_iter == 3, verbose=True)
    assert (learner.stop_reason_, learner.n_iter_) == ("callback", 3)
    np.testing.assert_array_equal(seen[-1].choi(), learner.model_.choi())
    assert "loss=" in capsys.readouterr().err


def test_ctrl_c_keeps_the_model():
    def interrupt(run):
        raise KeyboardInterrupt

    with pytest.warns(ConvergenceWarning, match="interrupted"):
        learner = fit(callback=interrupt)
    assert np.isnan(learner.p_value_)
    assert np.isfinite(learner.score(COUNTS))


@pytest.mark.parametrize("rank", [None, "auto"])
def test_a_checkpoint_resumes_only_its_own_run(tmp_path, rank):
    options = {"rank": rank, "checkpoint": tmp_path / "run.qnn"}
    fit(callback=lambda run: run.n_iter == 3, **options)
    steps = []
    resumed = fit(callback=lambda run: steps.append(run.n_iter), **options)
    assert steps[0] >= 3
    np.testing.assert_allclose(resumed.loss_curve_, fit(rank=rank).loss_curve_, rtol=1e-9)
    with pytest.raises(ValueError, match="another readout"):
        fit(qnn.Counts(*ONE.arguments, READOUT[:1]), **options)
    preparations, bases, table = ONE.arguments
    with pytest.raises(ValueError, match="other preparations"):
        fit(qnn.Counts([p.replace("X+", "X-") for p in preparations], bases, table), **options)


def test_a_saved_learner_answers_alike(tmp_path):
    learner = fit(rank="auto")
    qnn.save(learner, tmp_path / "learner.qnn")
    expected = learner.interval(qnn.DissipativeNetwork.pauli_transfer_matrix, n_resamples=3)
    for twin in (qnn.load(tmp_path / "learner.qnn"), pickle.loads(pickle.dumps(learner))):
        assert (twin.rank_, twin.p_value_) == (learner.rank_, learner.p_value_)
        found = twin.interval(qnn.DissipativeNetwork.pauli_transfer_matrix, n_resamples=3)
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert clone(learner).rank == "auto"


def test_a_warm_start_goes_on_and_states_end_the_statistics():
    learner = fit(rank=4, warm_start=True)
    first = learner.loss_curve_
    assert learner.fit(COUNTS).loss_curve_[len(first)] < first[0] / 100
    assert learner.rank_ == 4
    with pytest.warns(UserWarning, match="cannot obey rank"):
        learner.set_params(warm_start=False).fit(np.eye(2), np.eye(2))
    assert not hasattr(learner, "p_value_")
    with pytest.raises(ValueError, match="needs a fit to Counts"):
        learner.interval(np.trace)


@pytest.mark.parametrize("option", [{"shots": 10}, {"loss": "infidelity"}, {"init": "identity"}])
def test_a_setting_without_effect_is_named(option):
    with pytest.warns(UserWarning, match=f"cannot obey {min(option)}"):
        assert fit(**option).loss_curve_ == fit().loss_curve_


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(rank=5), "from 1 to 4 Kraus operators"),
        (lambda: fit(rank="low"), "None, 'auto' or a number"),
        (lambda: fit(rank=2, hidden_widths=[2]), "only one of them"),
        (lambda: fit(qnn.Counts(["Z+" * 10], ["Z" * 10], [{"0" * 10: 1}])), "would need"),
        (lambda: qnn.ChannelLearner().fit(COUNTS, ONE.table), "y must be None"),
        (lambda: qnn.ChannelLearner().fit(ONE.table), r"unless X is a qnn\.Counts"),
        (lambda: qnn.ChannelLearner().partial_fit(COUNTS, None), "warm_start"),
        (lambda: fit().score(qnn.Counts(["Z+"], ["ZZ"], [{"00": 1}])), "from 1 to 2"),
        (lambda: fit().interval(np.trace, level=95), "between 0 and 1"),
        (lambda: fit().interval(0.9), "function of a network"),
        (lambda: fit().interval(lambda net: net.choi()), "real numbers"),
    ],
)
def test_a_bad_call_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_drift_between_repeats_is_noticed():
    runs = [
        qnn.Counts.measure(lambda wires, a=angle: qml.RX(a, wires), 1, random_state=0)
        for angle in (1.0, 1.2)
    ]
    both = qnn.Counts(
        runs[0].preparations * 2, runs[0].bases * 2, np.vstack([run.outcomes for run in runs])
    )
    with pytest.warns(UserWarning, match="No channel explains.*drift"):
        assert fit(both).p_value_ < 1e-4


@pytest.mark.parametrize("as_arrays", [False, True])
def test_settings_that_leave_the_channel_open(as_arrays):
    preparations, bases, table = ONE.arguments
    bases = [ROTATIONS[basis] for basis in bases] if as_arrays else bases
    assert count_determined(Design(qnn.Counts(preparations, bases, table))) == (12, 12)
    with pytest.warns(UserWarning, match="do not determine.*11 of its 12"):
        learner = fit(qnn.Counts(preparations[1:], bases[1:], table[1:]))
    with pytest.warns(UserWarning, match="covers only what they fix"):
        learner.interval(lambda net: 0, n_resamples=2)


def test_an_interval_is_as_wide_as_the_binomial_law_says():
    """The chance of reading 0 after Z+ is measured by one setting, of 1,000 shots."""
    counts = qnn.Counts.measure(lambda wires: qml.DepolarizingChannel(0.6, 0), 1, random_state=0)
    low, high = fit(counts).interval(lambda net: net.probabilities([1, 0]), level=0.9)
    np.testing.assert_allclose(high - low, 2 * 1.645 * (0.6 * 0.4 / 1000) ** 0.5, rtol=0.25)
    np.testing.assert_allclose((low + high) / 2, counts.outcomes[0] / 1000, atol=0.005)


@pytest.mark.conformance
@pytest.mark.filterwarnings("ignore:No channel explains")
@pytest.mark.parametrize("channel", ["gate", "decay"])
def test_intervals_and_p_values_keep_their_promises(channel):
    n_held = n_alarms = 0
    for seed in range(40):
        data = experiment(channel, 1, seed)
        learner = fit(qnn.Counts(*data.arguments))
        low, high = learner.interval(
            lambda net, g=data.gate: net.process_fidelity(g), n_resamples=20
        )
        n_held += (
            low <= qnn.DissipativeNetwork.from_kraus(data.kraus).process_fidelity(data.gate) <= high
        )
        n_alarms += learner.p_value_ < 0.01
    assert n_held >= 35
    assert n_alarms <= 2
