"""The likelihood of counts, as an objective for the training loop."""

import numpy as np
from scipy.special import xlogy

from pl_qnn.backends import Runner
from pl_qnn.tomography._design import Design
from pl_qnn.training import Arrays, Evaluation, Loss, Model, Objective, Samples

# The least probability of an outcome. Rounding could otherwise make one zero or negative.
_FLOOR = 1e-14


def _divergence(
    probabilities: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Kullback and Leibler's: the loss of log-likelihood per shot, against a perfect fit."""
    ratios = frequencies / np.maximum(probabilities, _FLOOR)
    return xlogy(frequencies, ratios).sum(axis=1), -ratios


_DIVERGENCE = Loss("likelihood", "vectors", _divergence)


def deviance(table: np.ndarray, probabilities: np.ndarray) -> float:
    """Twice the log-likelihood that these probabilities lose against the counts' frequencies."""
    expected = table.sum(axis=1, keepdims=True) * np.maximum(probabilities, _FLOOR)
    return 2 * float(xlogy(table, table / np.maximum(expected, _FLOOR)).sum())


def probabilities_of(model: Model, design: Design) -> np.ndarray:
    """The probability of each outcome in each setting."""
    outputs = model._outputs(design.states, Runner(None, None, None), "states")
    found = design.probabilities(outputs, np.arange(len(design.table))).clip(min=0)
    return found / found.sum(axis=1, keepdims=True)


def log_probabilities(model: Model, design: Design) -> np.ndarray:
    """The logarithms of :func:`probabilities_of`, which stay finite."""
    return np.log(np.maximum(probabilities_of(model, design), _FLOOR))


def log_likelihood(model: Model, design: Design) -> float:
    """The mean over all shots of the logarithm of their outcome's probability."""
    return float(np.vdot(design.table, log_probabilities(model, design)) / design.table.sum())


class Likelihood(Objective):
    """The deviance of a table of counts, per free frequency. A sample is a setting.

    That is about 1 or less where the model fits, whatever the number of shots, so that one ``tol``
    serves all experiments. The model runs once for each distinct preparation.
    """

    def __init__(self, model: Model, design: Design, table: np.ndarray) -> None:
        settings = np.flatnonzero(table.any(axis=1))
        shots = table[settings].sum(axis=1)
        weights = 2 * shots / (len(settings) * (design.output_size - 1))
        samples = Samples(settings, table[settings] / shots[:, None], weights)
        self.model, self.samples, self.loss, self._design = model, samples, _DIVERGENCE, design
        self.runner, self.exact, self._evaluate = Runner(None, None, None), True, self._on_settings
        model._require_room(design.states, self.runner, gradients=True)

    def _on_settings(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        design, order = self._design, np.argsort(samples.inputs)
        settings, frequencies, weights = (array[order] for array in samples)
        outputs, back = self.model._vjp_in_chunks(design.states, parameters, self.runner, "states")
        values, slopes = self.loss.evaluate(design.probabilities(outputs, settings), frequencies)

        def gradients() -> Arrays:
            return back(design.pull_back(weights[:, None] * slopes, settings), False)[1]

        return float(weights @ values), gradients
