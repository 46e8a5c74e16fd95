"""The rule by which the QDNN estimators start and penalise a network.

``benchmarks/estimator_tuning.py`` varies each of its constants.
"""

from math import ceil, inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from pl_qnn.estimators._data import Data
from pl_qnn.estimators._penalty import (
    OnScales,
    Penalty,
    PenaltyTerm,
    Shrinkage,
    Tether,
    total_variance,
)
from pl_qnn.qdnn import QDNN, Dense, QuantumLayer
from pl_qnn.templates import DataReuploading

_FEW_SAMPLES = 20  # below this the penalty grows no further, or it would leave nothing fitted


class Rule(NamedTuple):
    """The constants for one architecture and one kind of target."""

    gain: float  # from expectations to a score
    size: int  # the number of rotations per qubit that read the features
    rows: float = 5000  # beyond this many samples, that number grows as their square root
    strength: float = 0.2  # of the penalty on the weights that read the features
    hold: float = 10.0  # of the penalty on later weights
    margin: float = 0.1  # no data counts as wholly clean, or as nothing but noise
    start: float = 0.75  # the root of the summed variances of the angles, before training
    knee: float = inf  # where the penalty on a feature's weights turns from quadratic to linear
    noise_floor: float | None = None
    growth: float = 0.0  # the gain grows as this power of the number of classes
    focus: float = 0.0  # the share of an angle's allowance that goes to a feature of its own
    later_length: float = 4.0  # of the scales of a re-uploading layer that reads expectations

    def gain_for(self, n_scores: int) -> float:
        """Each further class needs a larger margin, to stand out from all the others."""
        return self.gain * max(n_scores / 2, 1) ** self.growth

    def size_for(self, n_samples: float, n_scores: int) -> float:
        """Few samples need only half the rotations. Many, or many classes, need up to fourfold."""
        demand = max(n_scores / 2, n_samples / self.rows, 1)
        return self.size * (0.5 if n_samples <= 100 else 1) * sqrt(min(demand, 16))

    def draw(self, layer: Any, data: Data, rng: np.random.Generator) -> np.ndarray:
        """The first layer's weights on the features. They are small, so it starts almost linear."""
        weights = layer.parameters[0]
        shape = weights.shape if isinstance(layer, Dense) else weights.shape[:-1]
        variances = self.start**2 / _reach(layer, data) * self._allowance(layer)
        return rng.normal(scale=np.sqrt(variances), size=shape)

    def penalty(
        self, model: QDNN, data: Data, alpha: float, roughness: float, n_samples: float
    ) -> Penalty | None:
        """It grows with the ratio of noise to signal, and falls with the number of samples."""
        noise_to_signal = (roughness + self.margin) / (1 - roughness + self.margin)
        factor = alpha * noise_to_signal / max(n_samples, _FEW_SAMPLES)
        terms: list[PenaltyTerm] = []
        position = 0
        for index, layer in enumerate(model.layers):
            if is_penalised(layer):
                term: Shrinkage | Tether
                if index == 0:
                    strength = factor * self.strength * _reach(layer, data)
                    variance = total_variance(data.inputs, data.weights)
                    knee = self.knee / sqrt(variance)
                    term = Shrinkage(position, strength, knee, self._allowance(layer))
                else:
                    term = Tether(position, factor * self.hold, self.length_of(layer))
                terms.append(term if isinstance(layer, Dense) else OnScales(term))
            position += len(layer.parameters)
        return Penalty(tuple(terms), self.noise_floor) if alpha and terms else None

    def length_of(self, layer: Any) -> float:
        """The norm near which the weights of a later layer are held."""
        if isinstance(layer, Dense):
            return self.gain_for(layer.n_outputs) * sqrt(layer.n_outputs)
        return self.later_length

    def _allowance(self, layer: Any) -> np.ndarray | float:
        """How large each squared weight of the first layer may be, with a mean of 1.

        The columns of a table mean more than their mixtures do. So the features are dealt out to
        the angles as in re-uploading, and an angle pays less for its own than for the others.
        """
        if not isinstance(layer, Dense):
            return 1.0
        n_pairs = max(layer.n_inputs, layer.n_outputs)
        features = DataReuploading.input_indices(ceil(n_pairs / 3), 1, layer.n_inputs).ravel()
        is_own = np.zeros((layer.n_inputs, layer.n_outputs))
        is_own[features[:n_pairs], np.arange(n_pairs) % layer.n_outputs] = 1
        return 1 - self.focus + self.focus * is_own / is_own.mean()


def is_penalised(layer: Any) -> bool:
    """Whether a layer has weights that multiply its inputs. Plain angles carry no penalty."""
    circuit = layer._circuit if isinstance(layer, QuantumLayer) else None
    reuploads = isinstance(circuit, type) and issubclass(circuit, DataReuploading)
    return reuploads or isinstance(layer, Dense)


def _reach(layer: Any, data: Data) -> float:
    """The sum, over the first layer's weights, of the variance of the feature that each reads."""
    weights, variance = layer.parameters[0], total_variance(data.inputs, data.weights)
    n_weights = weights.size if isinstance(layer, Dense) else weights[..., 1].size
    return n_weights * variance / layer.n_inputs
