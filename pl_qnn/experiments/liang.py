"""Liang et al., "A hybrid quantum-classical neural network with deep residual learning" (2021).

A network's name marks a layer that has a shortcut with ``*``, and puts one that the shortcut skips
in brackets. The paper's network with ``t`` shortcuts divides its cost by ``2**t`` but not its
update, so it is our even mixture trained at ``eta * 2**t``. At equal ``eta`` it therefore takes a
longer step than the plain network, and each comparison is also made at equal effective step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pl_qnn.experiments._claims import average, exceeds, judged, last, margin, reaches, spread
from pl_qnn.experiments._gates import Learner, dashed, learning_curves, rate, robustness_curves
from pl_qnn.experiments._result import Claim, Panel, Result, Verdict
from pl_qnn.experiments._settings import Settings

__all__ = [
    "figure_1",
    "figure_7",
    "figure_8",
    "figure_9",
    "figure_10",
    "figure_11",
    "figure_12",
    "figure_13",
]

_METHOD = (
    "A random gate, ε = 0.1. * marks a layer with a shortcut, and brackets a layer that it skips. "
    "With t shortcuts the paper's update is 2^t times the gradient of its cost, so at equal η the "
    "residual network takes the longer step. “Equal step” gives its rival that step too."
)
_SPEED = " Speed is the mean fidelity over all rounds."
_ROBUSTNESS = " Robustness is the mean fidelity over all numbers of corrupted pairs."


def figure_1(settings: Settings) -> Result:
    """Plain networks of three depths, on clean and on corrupted pairs."""
    learners = [_learner(name, 1 / 3) for name in ("2-3-2", "2-3-3-2", "2-3-3-3-2")]
    title = rate(1 / 3)
    clean = learning_curves(settings, title, learners, n_pairs=10, n_rounds=600, n_runs=10)
    noisy = robustness_curves(
        settings, title, learners, n_pairs=100, stride=10, n_rounds=300, n_runs=5
    )
    (shallow, _, deep), (shallow_noisy, _, deep_noisy) = clean.series, noisy.series
    claims = [
        exceeds("2-3-2 learns faster than 2-3-3-3-2.", average(shallow), average(deep)),
        judged(
            "At our η, 2-3-3-3-2 does not reach the maximum: its last fidelity is under 0.99.",
            spread(last(deep)),
            last(deep).mean() < 0.99,
        ),
        exceeds("2-3-2 is the more robust.", average(shallow_noisy), average(deep_noisy)),
    ]
    method = (
        "A random gate, ε = 0.1. The paper's text gives no networks, η or sizes for this figure, "
        f"so we chose them.{_SPEED}{_ROBUSTNESS}"
    )
    return Result("Fig. 1: depth without shortcuts", method, [clean, noisy], claims)


def figure_7(settings: Settings) -> Result:
    """One hidden layer, with a shortcut into it and one into the output."""
    sizes = {"n_pairs": 10, "n_rounds": 250, "n_runs": 10}
    hidden = [_race(settings, name, 1 / 1.8, **sizes) for name in ("1-2*-1", "2-3*-2")]
    output = [_race(settings, name, 1 / 2, **sizes) for name in ("1-2*-1*", "2-3*-2*")]
    claims = []
    for panel in hidden:
        residual = panel.series[0]
        claims.append(reaches(f"{residual.label} converges to 1.", last(residual), 0.99))
        claims += _wins(panel, "learns faster")
    for panel in output:
        residual = panel.series[0]
        statement = f"{residual.label} cannot reach the maximum: its last fidelity is under 0.99."
        claims.append(judged(statement, spread(last(residual)), last(residual).mean() < 0.99))
    return Result("Fig. 7: one hidden layer", _METHOD + _SPEED, hidden + output, claims)


def figure_8(settings: Settings) -> Result:
    """Every placement of shortcuts in 2-3-3-2."""
    panels, claims = _placements(settings, 3, eta=1 / 5, skipping_eta=1 / 3, n_rounds=600)
    return Result("Fig. 8: shortcuts in 2-3-3-2", _METHOD + _SPEED, panels, claims)


def figure_9(settings: Settings) -> Result:
    """Every placement of shortcuts in 2-3-4-2."""
    panels, claims = _placements(settings, 4, eta=1 / 9, skipping_eta=1 / 5, n_rounds=1000)
    return Result("Fig. 9: shortcuts in 2-3-4-2", _METHOD + _SPEED, panels, claims)


def figure_10(settings: Settings) -> Result:
    """Three hidden layers."""
    narrow = _race(settings, "2-3*-3*-3*-2", 1 / 15, n_pairs=5, n_rounds=1000, n_runs=10)
    wide = _race(settings, "2-3*-4*-5*-2", 1 / 35, n_pairs=5, n_rounds=2500, n_runs=3)
    residual = narrow.series[0]
    claims = [
        reaches(f"{residual.label} converges to 1.", last(residual), 0.99),
        *_wins(narrow, "learns faster"),
        *_wins(wide, "learns faster"),
    ]
    return Result("Fig. 10: three hidden layers", _METHOD + _SPEED, [narrow, wide], claims)


def figure_11(settings: Settings) -> Result:
    """Corrupted pairs, one hidden layer."""
    few = _trial(settings, "2-3*-2", 1 / 1.8, n_pairs=30, stride=3, n_rounds=50, n_runs=10)
    many = _trial(settings, "2-3*-2", 1 / 1.8, n_pairs=100, stride=5, n_rounds=200, n_runs=10)
    claims = [
        *_wins(few, "is more robust with 30 pairs"),
        _always_ahead(few),
        *_wins(many, "is more robust with 100 pairs"),
    ]
    panels = [few, _gains(few), many, _gains(many)]
    return Result("Fig. 11: corrupted pairs, 2-3-2", _METHOD + _ROBUSTNESS, panels, claims)


def figure_12(settings: Settings) -> Result:
    """Corrupted pairs, two hidden layers."""
    few = _trial(settings, "2-3*-4*-2", 1 / 9, n_pairs=30, stride=3, n_rounds=150, n_runs=5)
    many = _trial(settings, "2-3*-4*-2", 1 / 9, n_pairs=100, stride=5, n_rounds=600, n_runs=3)
    gains = _gains(many)
    at_equal_eta = gains.series[0].values
    claims = [
        *_wins(few, "is more robust with 30 pairs"),
        _always_ahead(few),
        *_wins(many, "is more robust with 100 pairs"),
        _always_ahead(many),
        reaches("With 100 pairs a run's largest gain passes 0.35.", at_equal_eta.max(axis=1), 0.35),
    ]
    panels = [few, _gains(few), many, gains]
    return Result("Fig. 12: corrupted pairs, 2-3-4-2", _METHOD + _ROBUSTNESS, panels, claims)


def figure_13(settings: Settings) -> Result:
    """A shortcut taken with probability ``p``."""
    panels, claims = [], []
    for widths in ((1, 2, 1), (2, 3, 2)):
        name = dashed(widths)
        learners = [Learner("Plain", widths, 1.0)]
        learners += [Learner(f"p = {p:g}", widths, 1.0, ((0, 1, p),)) for p in (0.3, 0.6, 0.9, 1.0)]
        panel = learning_curves(settings, name, learners, n_pairs=10, n_rounds=250, n_runs=10)
        plain, *partial, certain = map(average, panel.series)
        best = max(partial, key=np.mean)
        panels.append(panel)
        claims += [
            exceeds(f"{name} learns faster with p = 1 than plain.", certain, plain),
            exceeds(f"No other p helps {name}: plain against the best of them.", plain, best),
        ]
    method = (
        "A random gate, η = 1 and ε = 0.1. The update is the gradient of the cost here, so equal η "
        f"is already equal step. The text gives no sizes, so we use those of Fig. 7.{_SPEED}"
    )
    return Result("Fig. 13: a shortcut with probability p", method, panels, claims)


def _learner(name: str, eta: float) -> Learner:
    r"""The paper's network of this name, such as ``2-(3)-3*-2``, at the paper's ``eta``.

    With :math:`t` shortcuts that add two states, the paper's cost (section 4.2) is

    .. math:: C = \frac{1}{2^t N} \sum_x \langle\phi^\text{out}_x|\rho^\text{out}_x|
        \phi^\text{out}_x\rangle,

    and its update (Eqs. 2 to 12) lacks that :math:`2^{-t}`. So we train at :math:`2^t \eta`.
    """
    layers = name.split("-")
    shortcuts = tuple(
        (index - 1 - layers[index - 1].endswith(")"), index)
        for index, layer in enumerate(layers)
        if layer.endswith("*")
    )
    widths = tuple(int(layer.strip("*()")) for layer in layers)
    return Learner(name, widths, eta * 2 ** len(shortcuts), shortcuts)


def _rivals(name: str, eta: float) -> list[Learner]:
    """A residual network, and the plain one at its ``eta`` and at its effective step."""
    residual = _learner(name, eta)
    return [
        residual,
        Learner("Plain, equal η", residual.widths, eta),
        Learner("Plain, equal step", residual.widths, residual.eta),
    ]


def _race(settings: Settings, name: str, eta: float, **sizes: int) -> Panel:
    return learning_curves(settings, rate(eta), _rivals(name, eta), **sizes)


def _trial(settings: Settings, name: str, eta: float, **sizes: int) -> Panel:
    return robustness_curves(settings, rate(eta), _rivals(name, eta), **sizes)


def _wins(panel: Panel, feat: str) -> list[Claim]:
    """The paper's comparison of ``_rivals``, and ours."""
    statement = f"{panel.series[0].label} {feat} than the plain network"
    residual, equal_eta, equal_step = map(average, panel.series)
    return [
        exceeds(f"{statement} at equal η.", residual, equal_eta),
        exceeds(f"{statement} at equal step.", residual, equal_step, ours=True),
    ]


def _gains(panel: Panel) -> Panel:
    """The residual network's lead over each of its ``_rivals``."""
    residual, *rivals = panel.series
    series = [replace(rival, values=residual.values - rival.values) for rival in rivals]
    return replace(panel, y_label=f"Gain of {residual.label} over plain", series=series)


def _always_ahead(panel: Panel) -> Claim:
    """Holds if the mean gain is positive everywhere, and fails if it is clearly not somewhere."""
    gains = _gains(panel).series[0]
    means = gains.values.mean(axis=0)
    statement = f"At equal η it is ahead at every number of corrupted pairs of {gains.x[-1]}."
    measured = (
        f"ahead at {(means > 0).sum()} of {len(means)} points; "
        f"least gain {means.min():+.3f}, at {gains.x[means.argmin()]}"
    )
    if means.min() <= 0 <= (means + margin(gains.values)).min():
        return Claim(statement, measured, Verdict.UNDECIDED)
    return judged(statement, measured, means.min() > 0)


def _placements(
    settings: Settings, width: int, *, eta: float, skipping_eta: float, n_rounds: int
) -> tuple[list[Panel], list[Claim]]:
    """The curves and claims of 2-3-``width``-2 with each choice of shortcuts."""

    def curves(title: str, learners: Sequence[Learner]) -> Panel:
        return learning_curves(settings, title, learners, n_pairs=10, n_rounds=n_rounds, n_runs=5)

    patterns = ("2-3*-{}*-2", "2-(3)-{}*-2", "2-3-{}*-2", "2-3*-{}-2", "2-3-{}-2")
    names = [pattern.format(width) for pattern in patterns]
    learners = [_learner(name, eta) for name in names]
    equal_eta = curves(f"Equal {rate(eta)}", learners)
    equal_step = curves("Equal step", [replace(each, eta=learners[0].eta) for each in learners])
    skipping = curves(
        f"Equal {rate(skipping_eta)} and equal step",
        [_learner(name, skipping_eta) for name in names[1:3]],
    )
    statement = f"At equal η, {names[0]} learns faster than the plain network."
    claims = [exceeds(statement, average(equal_eta.series[0]), average(equal_eta.series[-1]))]
    for panel, terms in ((equal_eta, "η"), (equal_step, "step")):
        both, *others = panel.series
        rival = max(others, key=lambda series: series.values.mean())
        statement = f"At equal {terms}, {both.label} is the fastest: against {rival.label}."
        claims.append(exceeds(statement, average(both), average(rival), ours=panel is equal_step))
    statement = f"Skipping a layer helps: {names[1]} is faster than {names[2]}."
    claims.append(exceeds(statement, *map(average, skipping.series)))
    return [equal_eta, equal_step, skipping], claims
