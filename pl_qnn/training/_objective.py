"""A loss on fixed samples, as a function of a model's parameters."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from pl_qnn._checks import check_array
from pl_qnn._errors import NotFinite, on_rows, require_finite
from pl_qnn.backends import Runner
from pl_qnn.states import check_same_length
from pl_qnn.training._losses import Loss

if TYPE_CHECKING:
    from pl_qnn.training._model import Model

Arrays: TypeAlias = list[np.ndarray]
Rows: TypeAlias = np.ndarray | None  # the samples of a mini-batch; None is all of them
# A loss, and a function that gives its gradients. Circuits that only the gradients need wait for
# that call, since on hardware they cost money.
Evaluation: TypeAlias = tuple[float, Callable[[], Arrays]]


class Samples(NamedTuple):
    """Checked data. The loss is the sum of ``weights`` times each sample's loss."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def weighted(cls, inputs: np.ndarray, targets: np.ndarray, sample_weight: Any) -> "Samples":
        """Pair checked inputs and targets with the user's weights, scaled to sum to 1."""
        check_same_length("X", len(inputs), "Y", len(targets))
        if sample_weight is None:
            return cls(inputs, targets, np.full(len(inputs), 1 / len(inputs)))
        weights = check_array("sample_weight", sample_weight, real=True)
        if weights.shape != (len(inputs),):
            raise ValueError(
                f"sample_weight must have shape ({len(inputs)},); got {weights.shape}."
            )
        if (weights < 0).any():
            row = int(np.argmax(weights < 0))
            raise ValueError(f"sample_weight must not be negative; row {row} is {weights[row]}.")
        if not weights.any():
            raise ValueError("sample_weight must have a weight above zero; all are zero.")
        return cls(inputs, targets, weights / weights.sum())

    def select(self, rows: Rows) -> "Samples":
        """A mini-batch, weighted so that its loss estimates the whole loss without bias."""
        if rows is None:
            return self
        scale = len(self.weights) / len(rows)
        return Samples(self.inputs[rows], self.targets[rows], self.weights[rows] * scale)

    def part(self, chunk: slice) -> "Samples":
        """A chunk, weighted so that the losses of all chunks add up to the whole loss."""
        return Samples(self.inputs[chunk], self.targets[chunk], self.weights[chunk])


class Objective:
    """The model's ``_vjp`` followed by the loss, a chunk of samples at a time.

    A family overrides :meth:`_evaluate` where it knows a cheaper way for some loss.
    """

    # If the gradient's circuits are those of the loss over again, how many times. It lets
    # ``resources`` count them without making them.
    probes_per_gradient: int | None = None

    def __init__(self, model: "Model", samples: Samples, loss: Loss, runner: Runner) -> None:
        self.model, self.samples, self.loss, self.runner = model, samples, loss, runner
        self.exact = runner.shots is None  # so that two evaluations agree

    def evaluate(self, parameters: Arrays, rows: Rows, with_gradient: bool = True) -> Evaluation:
        """The loss on some rows. ``with_gradient`` says whether its gradients may be asked for."""
        if rows is None:
            return self._evaluate(parameters, self.samples, with_gradient)
        return _among(rows, self._evaluate, parameters, self.samples.select(rows), with_gradient)

    def _evaluate(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        chunks = self.model._chunks(samples.inputs)
        if len(chunks) == 1:
            return self._evaluate_chunk(parameters, samples)
        total, gradients = 0.0, [np.zeros_like(array) for array in parameters]
        waiting: list[Callable[[], Arrays]] = []

        def finish() -> Arrays:
            while waiting:
                for gradient, part in zip(gradients, waiting.pop()(), strict=True):
                    gradient += part
            return gradients

        for chunk in chunks:
            value, part = _among(chunk, self._evaluate_chunk, parameters, samples.part(chunk))
            total += value
            waiting += [part] * with_gradient
            del part
            if self.model._method(self.runner).sweeps:
                finish()  # waiting would keep every chunk's states
        return total, finish

    def _evaluate_chunk(self, parameters: Arrays, samples: Samples) -> Evaluation:
        inputs, targets, weights = samples
        outputs, pull_back = self.model._vjp(inputs, parameters, self.runner, self.loss.reads)
        values, slopes = self.loss.evaluate(outputs, targets)
        require_finite(values, "The loss")

        def gradients() -> Arrays:
            require_finite(slopes, "The gradient of the loss")
            return pull_back((weights * slopes.T).T, False)[1]

        return float(weights @ values), gradients


class BatchObjective(Objective):
    """The same for a loss that takes all samples of a step together."""

    def evaluate(self, parameters: Arrays, rows: Rows, with_gradient: bool = True) -> Evaluation:
        return super().evaluate(parameters, None if rows is None else np.sort(rows), with_gradient)

    def _evaluate(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
        outputs, pull_back = self.model._vjp_in_chunks(
            samples.inputs, parameters, self.runner, self.loss.reads, keep=with_gradient
        )
        if self.runner.dry:  # the loss may not take the stand-in samples, and changes no circuit
            return 0.0, lambda: pull_back(np.ones_like(outputs), False)[1]
        value, slopes = self.loss.evaluate(outputs, samples.targets)
        if not np.isfinite(value):
            raise NotFinite("The loss is NaN or infinite.")

        def gradients() -> Arrays:
            require_finite(slopes, "The gradient of the loss")
            return pull_back(slopes, False)[1]

        return float(value), gradients


def _among(rows: Any, evaluate: Callable[..., Evaluation], *arguments: Any) -> Evaluation:
    """An evaluation on some rows, whose errors number a row among all."""
    value, gradients = on_rows(rows, evaluate, *arguments)
    return value, lambda: on_rows(rows, gradients)
