"""The rule by which the QDNN estimators start and penalise a network.

``benchmarks/estimator_tuning.py`` varies each of its constants.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from pl_qnn.estimators._data import Data
from pl_qnn.estimators._penalty import OnScales, Penalty, Shrinkage, Term, Tether, total_variance
from pl_qnn.qdnn import QDNN, Dense, QuantumLayer
from pl_qnn.templates import DataReuploading

_FEW_SAMPLES = 20  # below this the penalty grows no further, or it would leave nothing fitted


class Rule(NamedTuple):
    """The constants for one architecture and one kind of target."""

    gain: float  # from expectations to a score
    size: int  # the number of rotations per qubit that read the features
    strength: float = 0.7  # of the penalty on the weights that read the features
    hold: float = 30.0  # of the penalty on later weights
    least_roughness: float = 0.1  # so that clean data keeps some penalty
    start: float = 0.75  # the root of the summed variances of the angles, before training
    knee: float = inf  # the root of the summed variances at which the penalty turns linear
    noise_floor: float | None = None
    growth: float = 0.0  # the gain grows as this power of the number of classes
    later_length: float = 4.0  # of the scales of a re-uploading layer that reads expectations

    def gain_for(self, n_scores: int) -> float:
        """Each further class needs a larger margin, to stand out from all the others."""
        return self.gain * max(n_scores / 2, 1) ** self.growth

    def draw(self, layer: Any, data: Data, rng: np.random.Generator) -> np.ndarray:
        """The first layer's weights on the features. They are small, so it starts almost linear."""
        weights = layer.parameters[0]
        shape = weights.shape if isinstance(layer, Dense) else weights.shape[:-1]
        return rng.normal(scale=self.start / sqrt(_reach(layer, data)), size=shape)

    def penalty(
        self, model: QDNN, data: Data, alpha: float, roughness: float, n_samples: float
    ) -> Penalty | None:
        r"""With :math:`\lambda = \alpha (r + r_0)^2 / n`; see the theory page of the QDNN."""
        factor = alpha * (roughness + self.least_roughness) ** 2 / max(n_samples, _FEW_SAMPLES)
        terms: list[Term] = []
        position = 0
        for index, layer in enumerate(model.layers):
            if is_penalised(layer):
                term: Shrinkage | Tether
                if index == 0:
                    strength = factor * self.strength * _reach(layer, data)
                    variance = total_variance(data.inputs, data.weights)
                    term = Shrinkage(position, strength, self.knee / sqrt(variance))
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


def is_penalised(layer: Any) -> bool:
    """Whether a layer has weights that multiply its inputs. Plain angles carry no penalty."""
    return isinstance(layer, Dense) or (
        isinstance(layer, QuantumLayer) and layer._circuit is DataReuploading
    )


def _reach(layer: Any, data: Data) -> float:
    """The sum, over the first layer's weights, of the variance of the feature that each reads."""
    weights, variance = layer.parameters[0], total_variance(data.inputs, data.weights)
    n_weights = weights.size if isinstance(layer, Dense) else weights[..., 1].size
    return n_weights * variance / layer.n_inputs
