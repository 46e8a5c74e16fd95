"""The quantum architecture: re-uploading circuits, whose expectations are the scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, islice, product
from math import ceil, sqrt
from operator import matmul
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from sklearn.utils.extmath import randomized_svd

from pl_qnn.estimators._data import Data
from pl_qnn.estimators._rule import Rule
from pl_qnn.qdnn import QuantumLayer, check_observables
from pl_qnn.storage import Described, register

_PER_BLOCK = 3  # rotations on each qubit
_REPEATS = 3  # of each feature, if there is room
_MAX_INPUTS = 300  # that get all their repeats
# On more qubits than this the whole state is slow. A light cone spans 2 * depth - 1 of them.
_MAX_WHOLE_STATE, _DEPTH_OF_CHEAP_CONES = 12, 3


def default_width(n_scores: int) -> int:
    """The number of qubits: enough for about two basis states per score."""
    return max(4, (n_scores - 1).bit_length() + 1)


def default_depth(n_qubits: int, data: Data, n_samples: float, rule: Rule) -> int:
    """The number of blocks: more for more samples and classes, and enough for every feature.

    A wide circuit stays shallow, so that its light cones are cheap to simulate.
    """
    n_features, n_scores = data.inputs.shape[1], data.targets.shape[1]
    for_features = _REPEATS * min(n_features, _MAX_INPUTS) / n_qubits
    depth = ceil(max(rule.size_for(n_samples, n_scores), for_features) / _PER_BLOCK)
    return depth if n_qubits <= _MAX_WHOLE_STATE else min(depth, _DEPTH_OF_CHEAP_CONES)


@register("Projection")
@dataclass(frozen=True, eq=False)
class Projection(Described):
    """The coordinates of a row along the principal axes of the training rows."""

    centre: np.ndarray
    axes: np.ndarray  # (feature, axis)

    @classmethod
    def for_circuit(cls, data: Data, n_qubits: int, depth: int) -> "Projection | None":
        """``None`` if the circuit has a rotation for each feature. It never reads the targets."""
        n_rotations = _PER_BLOCK * n_qubits * depth
        if data.inputs.shape[1] <= n_rotations:
            return None
        # Equal rows count as one, so that not even their order depends on the targets.
        features, _, weights, *_ = data._replace(targets=data.targets[:, :0]).merged()
        centre = np.average(features, axis=0, weights=weights)
        weighted = np.sqrt(weights)[:, None] * (features - centre)
        n_axes = min(n_rotations, _MAX_INPUTS, len(features))
        return cls(centre, randomized_svd(weighted, n_axes, random_state=0)[2].T)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return (features - self.centre) @ self.axes


def started(
    layer: QuantumLayer, data: Data | None, rule: Rule, rng: np.random.Generator
) -> QuantumLayer:
    """A re-uploading layer with its first scales. Without ``data`` it reads expectations."""
    weights, *bias = layer.parameters
    if data is not None:
        scales = rule.draw(layer, data, rng)
    else:
        scales = rng.normal(size=weights.shape[:-1])
        scales *= rule.length_of(layer) / np.linalg.norm(scales)
    return layer.with_parameters([np.stack([weights[..., 0], scales], axis=-1), *bias])


def default_observables(n_qubits: int, n_scores: int) -> list[Operator]:
    """Z on each qubit. If there are more scores than qubits, products of Z follow."""
    with qml.QueuingManager.stop_recording():
        return list(islice(_pauli_words(n_qubits), max(n_qubits, n_scores)))


def readout(
    observables: Any, n_qubits: int, n_scores: int, gain: float, scores_compete: bool
) -> list[Operator]:
    r"""One observable per score, :math:`g \sum_j O_j / \sqrt{m}` over its share of ``m``."""
    pool = check_observables(observables, n_qubits)
    if len(pool) == 1 and n_scores == 2 and scores_compete:  # only their difference counts
        with qml.QueuingManager.stop_recording():
            return [qml.s_prod(sign * gain, pool[0]) for sign in (1, -1)]
    if len(pool) < n_scores:
        raise ValueError(
            f"architecture='quantum' needs an observable for each of {n_scores} classes or "
            f"targets; got {len(pool)} on {n_qubits} qubits. Raise n_qubits, give more "
            "observables, or leave both as None."
        )
    with qml.QueuingManager.stop_recording():
        shares = [pool[score::n_scores] for score in range(n_scores)]
        terms = [[qml.s_prod(gain / sqrt(len(s)), each) for each in s] for s in shares]
        return [qml.sum(*parts) if len(parts) > 1 else parts[0] for parts in terms]


def _pauli_words(n_qubits: int) -> Iterator[Operator]:
    """Short words before long ones. Those of Z come first, since one setting measures them all."""
    supports = (s for size in range(n_qubits) for s in combinations(range(n_qubits), size + 1))
    seen = []
    for wires in supports:
        seen.append(wires)
        yield reduce(matmul, map(qml.Z, wires))
    for wires in seen:
        for paulis in product((qml.X, qml.Y, qml.Z), repeat=len(wires)):
            if set(paulis) != {qml.Z}:
                yield reduce(matmul, (pauli(w) for pauli, w in zip(paulis, wires, strict=True)))
