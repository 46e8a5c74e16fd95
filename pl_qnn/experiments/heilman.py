"""Heilman, "Quantum neural networks, with a 2x3x2 simulated example in QuTiP" (2022).

He trains 2-3-2 on mixed states by carrying the target back, as for pure states. That raises the
overlap ``tr(output target)``, which is not the fidelity. His formula for the cost is the fidelity,
but his code averages QuTiP's, which is its square root. Figs. 2 to 5 follow the code.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qml

from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.experiments._claims import average, exceeds, judged, last, reaches, spread
from pl_qnn.experiments._result import Panel, Result, Series
from pl_qnn.experiments._settings import Settings
from pl_qnn.experiments._sweep import Case, Figures, sweep, train_to_end
from pl_qnn.states import fidelity, random_states, random_unitary
from pl_qnn.training import LBFGS, SteepestDescent

__all__ = ["figure_2", "figure_3", "figure_4", "figure_5", "noisy_channel"]

_N_RUNS = 10
_ROOT = "Root fidelity"
_METHOD = (
    "2-3-2 learns a random gate by his rule, which carries the target back, with η = 1. The cost "
    "is the square root of the fidelity, as in his code. Our states come from the Hilbert-Schmidt "
    "measure, and his from QuTiP's own generator."
)


def figure_2(settings: Settings) -> Result:
    """Training and test cost on mixed states."""
    (outcome,) = _sweep(settings, [{"n_pairs": 250, "n_test_pairs": 10}], n_rounds=150)
    training = _curve("250 training pairs", outcome["training"])
    test = _curve("10 test pairs", outcome["test"])
    gap = np.abs((training.values - test.values).mean(axis=0)).max()
    claims = [
        exceeds("The network learns: last test cost against first.", last(test), test.values[:, 0]),
        judged(
            "Training and test cost stay close: within 0.02 in every round.",
            f"largest gap {gap:.3f}",
            gap <= 0.02,
        ),
        judged(
            "The cost levels off near 0.96, short of 1: it ends within 0.02 of that.",
            spread(last(training)),
            abs(last(training).mean() - 0.96) <= 0.02,
        ),
        reaches("It starts far higher than the 0.5 of pure states.", training.values[:, 0], 0.75),
    ]
    panel = Panel("ε = 0.5", "Round", _ROOT, [training, test])
    return Result("Fig. 2: mixed states", _METHOD, [panel], claims)


def figure_3(settings: Settings) -> Result:
    """Few training pairs."""
    counts = (5, 10, 25, 50)
    outcomes = _sweep(settings, [{"n_pairs": n, "n_test_pairs": 50} for n in counts], n_rounds=60)
    series = [_curve(f"{n} pairs", o["test"]) for n, o in zip(counts, outcomes, strict=True)]
    statement = "50 training pairs end at a higher test cost than 5."
    claim = exceeds(statement, last(series[-1]), last(series[0]), ours=True)
    panel = Panel("ε = 0.5", "Round", f"{_ROOT} on 50 test pairs", series)
    return Result("Fig. 3: few pairs", _METHOD, [panel], [claim])


def figure_4(settings: Settings) -> Result:
    """Four step sizes."""
    steps = (1.0, 0.5, 0.25, 0.1)
    cases = [{"n_pairs": 50, "n_test_pairs": 1, "epsilon": epsilon} for epsilon in steps]
    series = [
        _curve(f"ε = {epsilon:g}", outcome["training"])
        for epsilon, outcome in zip(steps, _sweep(settings, cases, n_rounds=150), strict=True)
    ]
    statement = "Mixed states need a long step: ε = 0.5 is faster than 0.1 (mean over rounds)."
    claims = [
        exceeds(statement, average(series[1]), average(series[3])),
        reaches("ε = 1 converges too: last cost.", last(series[0]), 0.95, ours=True),
    ]
    panel = Panel("50 pairs", "Round", f"{_ROOT} on the training pairs", series)
    return Result("Fig. 4: step sizes", _METHOD, [panel], claims)


def figure_5(settings: Settings) -> Result:
    """Clean pairs diluted with noise."""
    counts = (0, 50, 150, 200)
    cases = [{"n_pairs": 200, "n_test_pairs": 30, "n_noisy": n, "stop_at": 0.95} for n in counts]
    series = [
        _curve(f"{n} noisy pairs", outcome["test"])
        for n, outcome in zip(counts, _sweep(settings, cases, n_rounds=100), strict=True)
    ]
    clean, diluted = series[0], series[-1]
    stops = np.arange(len(clean.values)), clean.values.argmax(axis=1)  # (run, its first best round)
    claims = [
        exceeds(
            "Noise slows learning: 0 against 200 noisy pairs, in the round where the first stops.",
            clean.values[stops],
            diluted.values[stops],
        ),
        reaches("With half the pairs noise, the last test cost is still good.", last(diluted), 0.9),
    ]
    method = (
        f"{_METHOD} Each noisy pair has a random gate of its own. A run stops when its training "
        "cost reaches 0.95, and its curve is then held level. Noise puts that stop off, so noisy "
        "runs can end higher."
    )
    panel = Panel("200 clean pairs, ε = 0.5", "Round", f"{_ROOT} on 30 test pairs", series)
    return Result("Fig. 5: noisy pairs", method, [panel], claims)


def noisy_channel(settings: Settings) -> Result:
    """A noisy channel, his future work: by his rule, and by the gradient of the fidelity."""
    rules = {"overlap": "His rule", "gradient": "Fidelity gradient", "lbfgs": "The same, by L-BFGS"}
    cases = [{"n_pairs": 50, "n_test_pairs": 50, "damping": 0.3, "rule": rule} for rule in rules]
    outcomes = dict(zip(rules.values(), _sweep(settings, cases, n_rounds=150), strict=True))
    errors = [_curve(label, 1 - o["fidelity"]) for label, o in outcomes.items()]
    purities = [_curve(label, o["purity"]) for label, o in outcomes.items()]
    his, gradient, lbfgs = (1 - last(series) for series in errors)
    wanted = outcomes["His rule"]["target_purity"]
    level = Series("The targets", purities[0].x[[0, -1]], np.full((1, 2), wanted.mean()), True)
    claims = [
        reaches("His rule learns the channel: last test fidelity.", his, 0.99, ours=True),
        exceeds("It makes outputs purer than the targets.", last(purities[0]), wanted, ours=True),
        reaches("The fidelity gradient learns it, at the same step.", gradient, 0.99, ours=True),
        reaches("So does L-BFGS, the default of train.", lbfgs, 0.99, ours=True),
    ]
    panels = [
        Panel("50 test pairs", "Round", "1 - fidelity", errors, log_y=True),
        Panel("50 test pairs", "Round", "Purity of the outputs", [*purities, level]),
    ]
    method = (
        "2-3-2 learns a random gate followed by amplitude damping of 0.3 on each qubit, from 50 "
        "pairs of mixed states. His rule and the fidelity gradient both take η = 1 and ε = 0.5."
    )
    return Result("A noisy channel", method, panels, claims)


def _sweep(settings: Settings, cases: list[Case], *, n_rounds: int) -> list[Figures]:
    sized = [{**case, "n_rounds": settings._rounds(n_rounds)} for case in cases]
    return sweep(settings, _learn_channel, sized, _N_RUNS)


def _curve(label: str, values: np.ndarray) -> Series:
    return Series(label, np.arange(values.shape[1]), values)


def _lost_overlap(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    r"""His rule (section 1.4) as a loss, whose gradient is minus the target :math:`\tau`.

    .. math:: L = 1 - \operatorname{tr}(\rho^\text{out} \tau)
    """
    return 1 - anp.real(anp.sum(outputs * targets.conj(), axis=(1, 2)))


def _channel(states: np.ndarray, gate: np.ndarray, damping: float) -> np.ndarray:
    """The gate, and then amplitude damping on each qubit."""
    one_qubit = qml.AmplitudeDamping.compute_kraus_matrices(damping)
    operators = [np.kron(first, second) @ gate for first in one_qubit for second in one_qubit]
    return np.sum([operator @ states @ operator.conj().T for operator in operators], axis=0)


def _purity(states: np.ndarray) -> float:
    return float(np.einsum("nij,nji->n", states, states).real.mean())


def _learn_channel(
    rng: np.random.Generator,
    *,
    n_pairs: int,
    n_test_pairs: int,
    n_rounds: int,
    epsilon: float = 0.5,
    rule: str = "overlap",
    damping: float = 0.0,
    n_noisy: int = 0,
    stop_at: float = np.inf,
) -> dict[str, Any]:
    """One run: by round, his two costs, the test fidelity and the purity of the test outputs."""
    net, gate = DissipativeNetwork([2, 3, 2], random_state=rng), random_unitary(2, rng)
    X_test, X = (random_states(n, 2, True, rng) for n in (n_test_pairs, n_pairs + n_noisy))
    Y_test, Y = (_channel(states, gate, damping) for states in (X_test, X))
    for row in range(n_pairs, len(X)):
        Y[row] = _channel(X[row], random_unitary(2, rng), damping)
    rounds = []

    def record(model: DissipativeNetwork) -> bool:
        cost, outputs = np.sqrt(model.fidelity(X, Y)).mean(), model(X_test)
        fidelities = fidelity(outputs, Y_test)
        rounds.append((cost, np.sqrt(fidelities).mean(), fidelities.mean(), _purity(outputs)))
        return bool(cost >= stop_at)

    record(net)
    train_to_end(
        net,
        X,
        Y,
        loss=_lost_overlap if rule == "overlap" else "infidelity",
        optimizer=LBFGS() if rule == "lbfgs" else SteepestDescent(1.0, epsilon),
        max_iter=n_rounds,
        tol=None,
        callback=lambda result: record(result.model),
    )
    rounds += rounds[-1:] * (n_rounds + 1 - len(rounds))
    curves = zip(("training", "test", "fidelity", "purity"), np.transpose(rounds), strict=True)
    return {**dict(curves), "target_purity": _purity(Y_test)}
