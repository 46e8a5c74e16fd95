"""The training loop. It knows no model family."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from pl_qnn._checks import check_integer, check_number, check_option, check_optional_integer, warn
from pl_qnn._errors import DeviceFailure, NotFinite, ShotBudgetExceeded
from pl_qnn.tracing import Tracer
from pl_qnn.training._adam import Adam
from pl_qnn.training._checkpoint import CheckpointFile, one_run
from pl_qnn.training._lbfgs import LBFGS
from pl_qnn.training._objective import Objective
from pl_qnn.training._optimizer import Memory, Optimizer, Point, Problem, Regulariser
from pl_qnn.training._result import StopReason, TrainingResult
from pl_qnn.training._spsa import SPSA
from pl_qnn.training._state import State
from pl_qnn.training._step_cost import warn_of_cost

PATIENCE = 10
_NAMED = {"adam": Adam, "lbfgs": LBFGS, "spsa": SPSA}
_TO_BE_REPEATED = (StopReason.INTERRUPTED, StopReason.DEVICE_FAILURE)


def optimise(
    objective: Objective,
    rng: np.random.Generator,
    *,
    optimizer: Any,
    max_iter: Any,
    batch_size: Any,
    tol: Any,
    target_loss: Any = None,
    callback: Any = None,
    progress: bool = False,
    validation: Objective | None = None,
    penalty: Regulariser | None = None,
    optimizer_state: Memory | None = None,
    checkpoint: CheckpointFile | None = None,
) -> TrainingResult:
    """The routine behind ``train`` and every ``fit``. The options are those of ``train``."""
    max_iter = check_integer("max_iter", max_iter, minimum=0)
    batch_size = check_optional_integer("batch_size", batch_size)
    target_loss = None if target_loss is None else check_number("target_loss", target_loss)
    tol = None if tol is None else check_number("tol", tol, minimum=0)
    check_callback(callback)
    parameters = objective.model.parameters
    if not parameters:
        raise ValueError("model has no parameters to train.")
    if batch_size is not None and batch_size >= len(objective.samples.weights):
        batch_size = None
    optimizer = check_optimizer(optimizer, objective.exact and batch_size is None)

    Tracer.doubt_all_traces()
    problem = Problem(objective, penalty, rng)
    state = checkpoint.resume(problem, validation, optimizer, batch_size) if checkpoint else None
    if objective.runner.journal and not checkpoint:
        _warn_if_unrepeatable(objective, is_random=bool(batch_size or optimizer._losses_per_step))
    steps_left = max_iter - (len(state.losses) if state else 0)
    loop = _Loop(
        problem=problem,
        optimizer=optimizer,
        state=state or State(parameters, parameters, optimizer_state or {}),
        batch_size=batch_size,
        validation=validation,
        max_iter=max_iter,
        target_loss=target_loss,
        tol=tol,
        callback=callback,
        checkpoint=checkpoint,
    )
    with one_run(objective.runner, checkpoint):
        warn_of_cost(objective, validation, optimizer, batch_size, steps_left)
        result = loop.run(progress)
        if journal := objective.runner.journal:
            # A run that goes on from a checkpoint starts with the last loss that was measured.
            journal.is_unfinished = bool(checkpoint) or result.stop_reason in _TO_BE_REPEATED
    is_spent = result.stop_reason is StopReason.MAX_ITER and result.n_iter > 1
    ran_its_course = is_spent or result.stop_reason is StopReason.CONVERGED
    if ran_its_course and (advice := objective.model._stall_advice(result)):
        warn(advice)
    return result


def _warn_if_unrepeatable(objective: Objective, is_random: bool) -> None:
    if objective.model._unseeded or (is_random and not objective.runner._seeded):
        warn(
            "This run would ask for other circuits if it were started again, so its journal cannot "
            "save it. Give it a checkpoint, or give both the model and the run a random_state."
        )


def check_callback(callback: Any) -> None:
    """Refuse what is neither ``None`` nor a function."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far; got {callback!r}.")


def named_optimizer(optimizer: Any) -> Any:
    """The optimizer of this name, with its default settings. What is no name stays as it is."""
    if not isinstance(optimizer, str):
        return optimizer
    return _NAMED[check_option("optimizer, if it is a name,", optimizer, _NAMED)]()


def check_optimizer(optimizer: Any, deterministic: bool) -> Optimizer:
    """The optimizer to use on a loss that is, or is not, exact and full-batch."""
    optimizer = named_optimizer(optimizer)
    if optimizer is None:
        return LBFGS() if deterministic else Adam()
    if not isinstance(optimizer, Optimizer):
        raise TypeError(
            "optimizer must be a name such as 'adam', an object such as qnn.Adam(), an instance "
            f"of your own subclass of qnn.Optimizer, or None; got {optimizer!r}."
        )
    if type(optimizer)._step is Optimizer._step and type(optimizer).update is Optimizer.update:
        raise TypeError(f"{type(optimizer).__name__} must define update(self, gradient, state).")
    if optimizer._needs_exact_loss and not deterministic:
        raise ValueError(
            f"{type(optimizer).__name__} needs an exact loss on the full batch. With shots or "
            "batch_size, use qnn.Adam() or qnn.SPSA()."
        )
    return optimizer


@dataclass
class _Loop:
    """One run: evaluate, record, decide whether to stop, step."""

    problem: Problem
    optimizer: Optimizer
    state: State
    batch_size: int | None
    validation: Objective | None
    max_iter: int
    target_loss: float | None
    tol: float | None
    callback: Callable[[TrainingResult], Any] | None
    checkpoint: CheckpointFile | None

    def run(self, progress: bool) -> TrainingResult:
        """Train until there is a reason to stop. What cuts the run short loses no model."""
        done = max(0, len(self.state.losses) - 1)
        bar = tqdm(total=self.max_iter, initial=done, unit="step") if progress else None
        try:
            with nullcontext() if bar is None else closing(bar):
                return self._result(self._iterate(bar))
        except KeyboardInterrupt:
            return self._result(StopReason.INTERRUPTED, cut_short=True)
        except NotFinite as error:
            return self._result(StopReason.NAN_LOSS, cut_short=True, error=error)
        except ShotBudgetExceeded as error:
            return self._result(StopReason.SHOT_BUDGET, cut_short=True, error=error)
        except DeviceFailure as error:
            if not error.passing and not len(self.state.losses):
                raise  # such as a bad token: there is no work to save
            return self._result(StopReason.DEVICE_FAILURE, cut_short=True, error=error)
        finally:
            if self.checkpoint:
                self.checkpoint.flush()

    def _iterate(self, bar: Any) -> StopReason:
        state, problem = self.state, self.problem
        n_samples = len(problem.objective.samples.weights)
        point: Point | None = None
        stuck = False  # with tol=None the remaining steps count, and stay where they are
        while True:
            if self.checkpoint:  # a resumed run evaluates again what a line search handed over
                self.checkpoint.note(state, problem.rng, problem.n_evaluations - bool(point))
            step = len(state.losses)
            if point is None:
                rows = state.next_batch(n_samples, self.batch_size, problem.rng)
                with_gradient = not self.optimizer._losses_per_step and step < self.max_iter
                point = problem.point(state.parameters, rows, with_gradient)
            state.record(point.value, self._validation_loss(step))
            if bar is not None and step:
                bar.set_postfix_str(f"loss={point.value:.4g}", refresh=False)
                bar.update()
            if reason := self._reason_to_stop(step, point.value):
                return reason
            taken = None if stuck else self.optimizer._step(problem, point, state.memory)
            if taken is not None:
                state.parameters, state.memory, point = taken
            elif self.tol is not None:
                return StopReason.CONVERGED
            stuck = taken is None

    def _validation_loss(self, step: int) -> float | None:
        if self.validation is None:
            return None
        try:
            return self.validation.evaluate(self.state.parameters, None, with_gradient=False)[0]
        except NotFinite as error:
            if step:  # this model is not the best, but a later one may be
                return nan
            error.in_validation = True
            raise

    def _reason_to_stop(self, step: int, loss: float) -> StopReason | None:
        if self.callback and step and self.callback(self._result(None)):
            return StopReason.CALLBACK
        if self.target_loss is not None and loss <= self.target_loss:
            return StopReason.TARGET_LOSS
        if self.tol is not None and step >= PATIENCE:
            recent = self.state.losses.values()[-PATIENCE - 1 :].tolist()
            if max(recent) - min(recent) <= self.tol:
                return StopReason.CONVERGED
        return StopReason.MAX_ITER if step >= self.max_iter else None

    def _result(
        self, reason: StopReason | None, cut_short: bool = False, error: Exception | None = None
    ) -> TrainingResult:
        state, model = self.state, self.problem.objective.model
        best = model._with_parameters(state.best_parameters)
        is_best = cut_short or state.parameters is state.best_parameters
        return TrainingResult(
            model=best if is_best else model._with_parameters(state.parameters),
            best_model=best,
            losses=state.losses.values(),
            validation_losses=state.validation_losses.values(),
            n_evaluations=self.problem.n_evaluations,
            stop_reason=reason,
            error=error,
            _optimizer_state=state.memory,
        )
