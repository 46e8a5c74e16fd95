"""Our own experiment, which no paper has: how the start decides whether a deep network trains."""

import warnings
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.experiments._claims import at, exceeds, judged, last, reaches
from pl_qnn.experiments._gates import dashed, gate_pairs
from pl_qnn.experiments._result import Panel, Result, Series
from pl_qnn.experiments._settings import Settings
from pl_qnn.experiments._sweep import Case, sweep, train_to_end
from pl_qnn.states import as_density, dagger
from pl_qnn.training import value_and_grad

__all__ = ["depth"]

_STARTS: dict[str, dict[str, Any]] = {
    "Random start": {},
    "Random start with shortcuts": {"shortcuts": "hidden"},
    "Identity start": {"init": "identity"},
}
_DEPTHS = (2, 3, 5, 7, 9, 11, 15, 21, 31, 41)
_BOTTLENECKS = ((2, 1, 2), (3, 1, 3), (3, 2, 1, 2, 3), (4, 2, 1, 2, 4))
_DAMPINGS = (0, 30, 60, 80, 90, 100)  # percent
_N_RUNS, _N_STEPS, _N_UNSEEN = 10, 150, 200
_METHOD = (
    "No paper has this experiment. Each network learns a random gate by at most 150 steps of "
    "L-BFGS, and is scored on 200 unseen states. The shortcuts are those of Liang et al., one into "
    "each hidden layer. The identity start is init='identity'. The first two panels use layers of "
    "two qubits and 12 pairs, and the gradient is that of the first perceptron before training. "
    "The other two use 40 pairs, and show where the identity start does not help: through a "
    "bottleneck, and on a channel that itself forgets its input."
)


def depth(settings: Settings) -> Result:
    """Gradient size and final fidelity against depth, for three ways to start."""
    depths, dampings = settings._grid(_DEPTHS), settings._grid(_DAMPINGS)
    narrow = [_BOTTLENECKS[index] for index in settings._grid(range(len(_BOTTLENECKS)))]
    deep = _curves(settings, depths, [{"widths": [2] * n, "n_pairs": 12} for n in depths])
    pinched = _curves(settings, range(len(narrow)), [{"widths": widths} for widths in narrow])
    damped = _curves(settings, dampings, [{"widths": [2] * 21, "damping": p} for p in dampings])

    score, names = "Fidelity on unseen states", [dashed(widths) for widths in narrow]
    panels = [
        Panel("Gradient at the start", "Layers", "Frobenius norm", deep["gradient"], log_y=True),
        Panel("After training", "Layers", score, deep["fidelity"]),
        Panel("Through a bottleneck", "Network", score, pinched["fidelity"], x_names=names),
        Panel("21 layers, a noisy channel", "Amplitude damping (%)", score, damped["fidelity"]),
    ]
    random, shortcuts, identity = map(last, deep["fidelity"])
    pinched_random, _, pinched_identity = map(last, pinched["fidelity"])
    claims = [
        judged(
            f"{series.label}: from {depths[0]} to {depths[-1]} layers the gradient keeps at least "
            "a tenth of its size.",
            f"from {at(series, depths[0]).mean():.2g} to {last(series).mean():.2g}",
            last(series).mean() >= at(series, depths[0]).mean() / 10,
            ours=True,
        )
        for series in deep["gradient"]
    ]
    deepest = f"With {depths[-1]} layers the identity start"
    claims += [
        reaches(f"{deepest} learns the gate.", identity, 0.999, ours=True),
        exceeds(f"{deepest} beats the random one.", identity, random, ours=True),
        exceeds(f"{deepest} beats shortcuts.", identity, shortcuts, ours=True),
        exceeds(
            f"The identity start also beats the random one on {names[-1]}.",
            pinched_identity,
            pinched_random,
            ours=True,
        ),
    ]
    return Result("Depth and the start", _METHOD, panels, claims)


def _curves(settings: Settings, x: Sequence[int], tasks: list[Case]) -> dict[str, list[Series]]:
    """For the gradient and for the fidelity, one series per start, with one point per task."""
    n_steps = settings._rounds(_N_STEPS)
    curves: dict[str, list[Series]] = {"gradient": [], "fidelity": []}
    for label, start in _STARTS.items():
        cases = [{**task, **start, "n_steps": n_steps} for task in tasks]
        outcomes = sweep(settings, _learn_from_start, cases, _N_RUNS)
        for name, series in curves.items():
            series.append(Series(label, np.array(x), np.transpose([o[name] for o in outcomes])))
    return curves


def _learn_from_start(
    rng: np.random.Generator,
    *,
    widths: Sequence[int],
    n_steps: int,
    n_pairs: int = 40,
    damping: int = 0,
    **start: Any,
) -> dict[str, Any]:
    X, Y = gate_pairs(rng, n_pairs + _N_UNSEEN, widths[0])
    if damping:
        one_qubit = qml.AmplitudeDamping.compute_kraus_matrices(damping / 100)
        operators = [reduce(np.kron, each) for each in product(one_qubit, repeat=widths[0])]
        Y = np.sum([k @ as_density(Y) @ dagger(k) for k in operators], axis=0)
    net = DissipativeNetwork(widths, random_state=rng, **start)
    _, gradients = value_and_grad(net, X[:n_pairs], Y[:n_pairs])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Training stalled")  # which is what is being measured
        trained = train_to_end(net, X[:n_pairs], Y[:n_pairs], max_iter=n_steps, target_loss=1e-5)
    fidelity = trained.model.fidelity(X[n_pairs:], Y[n_pairs:]).mean()
    return {"gradient": np.linalg.norm(gradients[0]), "fidelity": fidelity}
