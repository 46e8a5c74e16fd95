"""The hybrid architecture: a linear map to angles, quantum layers, and a linear map to scores."""

from collections.abc import Callable
from math import ceil, log10
from typing import Any

import numpy as np

from pl_qnn.estimators._data import Data
from pl_qnn.estimators._rule import Rule
from pl_qnn.qdnn import Dense, QuantumLayer

DEPTH, OBSERVABLES = 1, "XYZ"
NUMBERS_PER_FEATURE = 2000  # about 100 weights, with their gradients and what the optimizer keeps
_REPEATS = 2  # angles per feature, if there is room


def default_width(n_samples: float, n_scores: int) -> int:
    """The number of qubits. The last layer reads three expectations per qubit."""
    for_samples = min(ceil(log10(n_samples)) + 2, 6)
    for_scores = min((n_scores - 1).bit_length() + 2, 8)
    return max(4, for_samples, for_scores)


def default_angles(n_qubits: int, data: Data, n_samples: float, rule: Rule) -> int:
    """The number of linear combinations of the features that the circuit reads."""
    for_features = _REPEATS * data.inputs.shape[1] / n_qubits
    per_qubit = max(rule.size_for(n_samples, data.targets.shape[1]), for_features)
    return n_qubits * ceil(min(per_qubit, 2 * rule.size))


def layers(
    data: Data,
    n_angles: int | None,
    n_layers: int,
    quantum_layer: Callable[..., QuantumLayer],
    rule: Rule,
    scores_compete: bool,
    rng: np.random.Generator,
) -> list[Any]:
    """``quantum_layer(index, n_inputs, bias=...)`` builds the middle of the network.

    If ``n_angles`` is ``None``, the first quantum layer reads the features themselves.
    """
    n_features, n_scores = data.inputs.shape[1], data.targets.shape[1]
    stack: list[Any] = []
    if n_angles:
        first = Dense(n_features, n_angles, random_state=0)
        start = [rule.draw(first, data, rng), rng.uniform(-np.pi, np.pi, n_angles)]
        stack.append(first.with_parameters(start))
    for index in range(n_layers):
        n_inputs = stack[-1].n_outputs if stack else n_features
        # The last quantum layer's bias would repeat that of the linear map.
        stack.append(quantum_layer(index, n_inputs, bias=index < n_layers - 1))
    return [*stack, _to_scores(stack[-1].n_outputs, n_scores, rule, scores_compete, rng)]


def _to_scores(
    n_inputs: int, n_scores: int, rule: Rule, scores_compete: bool, rng: np.random.Generator
) -> Dense:
    layer, weights = (
        Dense(n_inputs, n_scores, random_state=0),
        rng.normal(size=(n_inputs, n_scores)),
    )
    if scores_compete:  # what all logits have in common would only use up the length
        weights -= weights.mean(axis=1, keepdims=True)
    weights *= rule.length_of(layer) / np.linalg.norm(weights)
    return layer.with_parameters([weights, np.zeros(n_scores)])
