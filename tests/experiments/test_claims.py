import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from pl_qnn.experiments import Panel, Series, Verdict, beer, liang
from pl_qnn.experiments._claims import exceeds, reaches


@given(st.integers(0, 1000), st.integers(2, 10), st.floats(-3, 3))
def test_a_comparison_is_decided_as_by_a_paired_t_test(seed, n_runs, shift):
    values, others = np.random.default_rng(seed).normal([[shift], [0]], size=(2, n_runs))
    test = ttest_rel(values, others)
    decided = Verdict.HOLDS if test.statistic > 0 else Verdict.FAILS
    expected = decided if test.pvalue < 0.05 else Verdict.UNDECIDED
    assert exceeds("", values, others).verdict is expected


def test_a_bar_is_judged_by_the_mean_and_shown_with_the_range():
    claim = reaches("", np.array([0.9, 1.0]), 0.97, ours=True)
    assert (claim.verdict, claim.from_paper) == (Verdict.FAILS, False)
    assert claim.measured == "0.950 (runs 0.900 to 1.000); the bar is 0.97"
    assert reaches("", np.array([0.9, 1.0]), 0.94).verdict is Verdict.HOLDS


@pytest.mark.parametrize(
    ("second_point", "verdict"),
    [
        ([0.1, 0.2, 0.3], Verdict.HOLDS),
        ([-0.2, 0.1, 0.0], Verdict.UNDECIDED),
        ([-0.2, -0.21, -0.19], Verdict.FAILS),
    ],
)
def test_always_ahead_needs_every_point(second_point, verdict):
    x, gains = np.arange(2), np.transpose([[0.5, 0.5, 0.6], second_point])
    panel = Panel("", "", "", [Series("", x, gains), Series("", x, 0 * gains)])
    assert liang._always_ahead(panel).verdict is verdict


@pytest.mark.parametrize(("factor", "verdict"), [(0.5, Verdict.FAILS), (0.95, Verdict.HOLDS)])
def test_exponential_decay_is_recognised(factor, verdict):
    x = np.arange(1, 6)
    claim = beer._no_decay("K", "layer", Series("", x, np.outer([1, 3], factor**x)))
    assert claim.verdict is verdict
    assert f"{factor:.2f} per layer" in claim.measured
