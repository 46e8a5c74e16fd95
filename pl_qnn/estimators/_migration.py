"""Going on from an estimator's checkpoint of format 1, which holds digests and no settings.

The defaults have changed since. So the run keeps its parameters and its loss curve, and the sizes
that those were made for, and its optimizer starts afresh.
"""

from dataclasses import replace
from math import inf, isclose, sqrt
from typing import Any

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._own_encoder import MAX_WIDTH
from pl_qnn.estimators._penalty import Penalty, Shrinkage
from pl_qnn.qdnn import Dense
from pl_qnn.storage import fingerprint
from pl_qnn.training import CheckpointFile, as_in_format_1


def migrate(
    checkpoint: CheckpointFile, twin: Any, data: Data, rng: np.random.Generator, first: bool
) -> None:
    """Check the saved run against ``twin``, a copy of the estimator, and bring it to format 2."""
    saved = checkpoint.saved
    assert saved is not None
    state, shapes = saved.state, [array.shape for array in saved.state["parameters"]]
    twin._choices = {"suits_encoder": False, "ansatz_depth": 1, "init": "random"}
    if getattr(twin, "architecture", "hybrid") != "hybrid":
        checkpoint.refuse("another architecture")
    if getattr(twin, "encoder", 0) is None and len(shapes[0]) == 2:
        twin._choices |= {"n_qubits": max(1, shapes[0][1] // 2), "n_angles": shapes[0][1]}
    if getattr(twin, "encoder", None) is not None:  # also one that makes amplitudes
        twin._choices["n_qubits"] = min(data.inputs.shape[1], MAX_WIDTH)
    data = twin._merged(data)  # format 1 merged rows before it held any out
    parts = [data]
    if twin.early_stopping:
        parts = list(data.split(twin.validation_fraction, twin._strata(data), rng))
    twin._n_samples = parts[0].size
    parts = [twin._for_model(part, learn=first and not i) for i, part in enumerate(parts)]
    twin.model_ = twin._new_model(parts[0], rng) if first else twin.model_
    if shapes != [array.shape for array in twin.model_.parameters]:
        checkpoint.refuse("another model")

    runner = Runner(None, None, 0)
    objectives = [twin._objective(part, runner) for part in parts]
    if (
        fingerprint([as_in_format_1(each.samples) for each in objectives])
        != saved.call["other data"]
    ):
        # Another machine rounds the scaled data differently, but finds the same loss.
        loss, _ = objectives[-1].evaluate(state["best_parameters"], None, with_gradient=False)
        if not twin.early_stopping and (penalty := _penalty(twin)):
            loss, _ = penalty(loss, state["best_parameters"])
        if not isclose(loss, state["best_loss"], rel_tol=1e-6):
            checkpoint.refuse("other data")

    state = state | {"memory": {}, "unseen": np.arange(0)}
    state |= {} if twin.early_stopping else {"best_loss": inf}
    checkpoint.saved = replace(saved, call={}, state=state, has_digests=False)
    checkpoint.choices = twin._choices


def _penalty(estimator: Any) -> Penalty | None:
    """The penalty of the QDNN estimators in format 1."""
    alpha, n = getattr(estimator, "alpha", 0), max(estimator._n_samples, 20)
    classes = getattr(estimator, "classes_", None)
    first, later, floor = (
        (25, 1, 0.03) if classes is None else (10 / sqrt(len(classes) - 1), 0.15, 0.3)
    )
    terms, position = [], 0
    for layer in estimator.model_.layers if alpha and not isinstance(alpha, str) else []:
        if isinstance(layer, Dense) and position == 0:
            d, knee = layer.n_inputs, 0.3 / sqrt(layer.n_inputs)
            slope = alpha * first * d / (d + 45) * n / (n + d) / n**0.75
            terms.append(Shrinkage(0, slope / knee, knee))
        elif isinstance(layer, Dense):
            terms.append(Shrinkage(position, alpha * later / n))
        position += len(layer.parameters)
    return Penalty(tuple(terms), floor) if terms else None
