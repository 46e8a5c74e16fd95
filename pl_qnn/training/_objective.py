"""A loss on fixed samples, as a function of a model's parameters."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pl_qnn._errors import NotFinite, on_rows, require_finite
from pl_qnn.backends import Runner
from pl_qnn.training._losses import Loss, check_loss
from pl_qnn.training._model import Model
from pl_qnn.training._samples import Arrays, Evaluate, Evaluation, Rows, Samples


class Objective:
    """A loss on fixed samples: the model's ``_vjp`` followed by the loss, a chunk at a time.

    Where a model knows a cheaper way to some loss, that is taken instead.
    """

    def __init__(self, model: Model, samples: Samples, loss: Loss, runner: Runner) -> None:
        self.model, self.samples, self.loss, self.runner = model, samples, loss, runner
        self.exact = runner.shots is None  # so that two evaluations agree
        self._evaluate: Evaluate = self._as_one_batch
        if not loss.takes_batch:
            self._evaluate = model._cheaper_evaluation(samples, loss, runner) or self._in_chunks

    @classmethod
    def checked(cls, model: Model, X: Any, Y: Any, weights: Any, loss: Any, runner: Runner) -> Self:
        """From the user's data and loss. Objectives that share a runner share its budget."""
        loss = check_loss(loss, model._default_loss, runner.shots)
        if loss.takes_batch and weights is not None:
            raise ValueError(
                "sample_weight cannot be used with a BatchLoss, which gives no loss per sample. "
                "Weight the samples inside its function."
            )
        inputs, single = model._check_inputs(X)
        samples = Samples.weighted(inputs, model._check_targets(Y, loss, single), weights)
        model._require_room(inputs, runner, gradients=True)
        return cls(model, samples, loss, runner)

    def evaluate(self, parameters: Arrays, rows: Rows, with_gradient: bool = True) -> Evaluation:
        """The loss on some rows. ``with_gradient`` says whether its gradients may be asked for."""
        if rows is None:
            return self._evaluate(parameters, self.samples, with_gradient)
        rows = np.sort(rows) if self.loss.takes_batch else rows
        return _among(rows, self._evaluate, parameters, self.samples.select(rows), with_gradient)

    def _in_chunks(self, parameters: Arrays, samples: Samples, with_gradient: bool) -> Evaluation:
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
            if self.model._sweeps(self.runner):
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

    def _as_one_batch(
        self, parameters: Arrays, samples: Samples, with_gradient: bool
    ) -> Evaluation:
        """For a loss that takes all samples of a step together."""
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
