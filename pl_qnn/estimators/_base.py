"""What all estimators share: the training options, one routine behind every fit, and saving."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from math import ceil
from numbers import Integral
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from pl_qnn._checks import RandomState, check_random_state, warn
from pl_qnn._errors import BadRow, DeviceFailure
from pl_qnn.backends import Runner, portable
from pl_qnn.estimators import _options
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._migration import migrate
from pl_qnn.estimators._penalty import Penalty
from pl_qnn.estimators._stopping import Stopping, levelled_off, past_best
from pl_qnn.storage import Described, outline
from pl_qnn.training import (
    Adam,
    CheckpointFile,
    Objective,
    SlowingAdam,
    StopReason,
    TrainingResult,
    named_optimizer,
    one_run,
    optimise,
)

_MAX_ITER, _MAX_EPOCHS = 1000, 200
_PARTIAL_BATCH_SIZE = 32
# Tuning a fitted model on a device, where each step is paid for and the model is nearly right.
_TUNING_STEPS, _TUNING_BATCH_SIZE, _TUNING_RATE = 30, 16, 0.01
_SAMPLES_TO_COME = 300  # that a first partial_fit plans for, beyond its own

# All that a fit may leave on an estimator, and so all that a file may set on one.
_FITTED = {
    *("model_", "loss_curve_", "validation_losses_", "n_iter_", "stop_reason_"),
    *("n_features_in_", "feature_names_in_", "classes_", "n_outputs_", "gain_", "alpha_"),
    "_is_multilabel",
    *("_rng", "_n_samples", "_momentum", "_scaling", "_target_scaling", "_encoding", "_choices"),
    *("rank_", "p_value_", "_counts"),
}

_Choice = TypeVar("_Choice")


# scikit-learn reads an estimator's parameters from its __init__, which the dataclass writes.
@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(Described, BaseEstimator, ABC):
    """Trains as :func:`train` does. A subclass supplies the data, the model and the loss."""

    max_iter: int | None = None
    tol: float | None = 1e-3
    optimizer: Any = None
    batch_size: int | None = None
    early_stopping: bool = False
    validation_fraction: float = 0.1
    n_iter_no_change: int = 30
    warm_start: bool = False
    checkpoint: Any = None
    callback: Callable[[TrainingResult], Any] | None = None
    verbose: bool = False
    device: Any = None
    shots: int | None = None
    random_state: RandomState = None

    _pickled_beside = ("callback",)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train on ``X`` and ``y``. Ctrl-C keeps the best model so far.

        A sample of weight 2 counts as two. If the call fails, the estimator is left as it was.
        """
        is_tuning = self._is_tuning(first=not (self.__sklearn_is_fitted__() and self.warm_start))
        with self._unchanged_on_failure():
            result = self._fit(X, y, sample_weight, partial=False)
        return self._report(result, expected_to_converge=self.tol is not None and not is_tuning)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Make one pass over these samples, going on from the last call.

        The first call fixes the scaling and the encoding, so its samples should be typical.
        """
        with self._unchanged_on_failure():
            result = self._fit(X, y, sample_weight, partial=True)
        return self._report(result, expected_to_converge=False)

    @abstractmethod
    def _check_data(self, X: Any, y: Any, sample_weight: Any, first: bool) -> Data:
        """The user's samples as arrays. Unless ``first``, they must be like the earlier ones."""

    @abstractmethod
    def _new_model(self, data: Data, rng: np.random.Generator) -> Any:
        """The untrained network for this data, which :meth:`_for_model` has prepared."""

    @abstractmethod
    def _loss(self, data: Data, runner: Runner) -> Any:
        """The loss, as :func:`train` takes it."""

    def _for_model(self, data: Data, learn: bool) -> Data:
        """Checked samples as the model takes them. If ``learn``, first work out how."""
        return data

    def _merged(self, data: Data) -> Data:
        """The samples for an exact step on all of them, where equal ones may count as one."""
        return data

    def _penalty(self, data: Data) -> Penalty | None:
        """The penalty on ``model_``, for the samples that :meth:`_for_model` has prepared."""
        return None

    def _tune(self, data: Data, runner: Runner, rng: np.random.Generator) -> None:
        """Settle what must be found by trial fits, on the checked training samples."""

    def _unused(self) -> dict[str, str]:
        """The parameters that the others leave without effect, each with the reason."""
        return {}

    def _check_sizes(self) -> None:
        """Refuse a file whose fitted attributes do not fit one another."""

    def _explain(self, error: BadRow) -> None:
        """Add advice to an error about a row."""

    def _learning_rate(self) -> float:
        """The learning rate of the default Adam optimizer."""
        return 0.02

    def _strata(self, data: Data) -> np.ndarray:
        """Groups of samples that a validation set should hold in proportion."""
        return np.zeros(len(data.weights))

    def _hold_out(self, data: Data, rng: np.random.Generator) -> tuple[Data, Data]:
        """The samples for training, and those for early stopping."""
        return data.split(self.validation_fraction, self._strata(data), rng)

    def _shown(self, result: TrainingResult) -> TrainingResult:
        """A run as the callback gets it."""
        return result

    def _choose(self, name: str, default: Callable[[], _Choice]) -> _Choice:
        """What a default comes to for this data, or came to in the run that is being resumed."""
        if name not in self._choices:
            self._choices[name] = default()
        return self._choices[name]

    def _fit(self, X: Any, y: Any, sample_weight: Any, partial: bool) -> TrainingResult:
        _options.check_options(self, partial)
        first = not (self.__sklearn_is_fitted__() and (partial or self.warm_start))
        is_resumable = self.checkpoint is not None and not partial
        seed = self._seed()
        is_reseeded = first or "random_state" in _options.changed(self)
        rng = check_random_state(seed) if is_reseeded else copy.deepcopy(self._rng)
        runner = Runner(self.device, self.shots, None if seed is None else rng)
        data = self._check_data(X, y, sample_weight, first)
        checkpoint = CheckpointFile(self.checkpoint, seed) if is_resumable else None
        if checkpoint and checkpoint.has_digests:
            migrate(checkpoint, copy.copy(self), data, copy.deepcopy(rng), first)
        choices = checkpoint.choices if checkpoint else {}
        choices |= {} if first else self._choices
        self._choices: dict[str, Any] = choices
        if checkpoint:
            # A run that an earlier release saved goes on by that release's rules.
            choices.setdefault("slows_down", checkpoint.saved is None)
            if not choices.setdefault("splits_repeats", checkpoint.saved is None):
                data = data.without_repeats()
        _options.warn_of_ignored(self, first, partial)
        with one_run(runner, checkpoint):
            return self._train(data, runner, rng, first, partial, checkpoint)

    def _train(
        self,
        data: Data,
        runner: Runner,
        rng: np.random.Generator,
        first: bool = True,
        partial: bool = False,
        checkpoint: CheckpointFile | None = None,
    ) -> TrainingResult:
        """Prepare the checked samples, build the model if this call is the ``first``, and train."""
        held_out = None
        if self.early_stopping:
            data, held_out = self._hold_out(data, rng)
        others = 0 if not partial else _SAMPLES_TO_COME if first else self._n_samples
        self._n_samples: float = data.size + others  # what the defaults are sized for
        is_tuning = self._is_tuning(first)
        batch_size = self.batch_size or self._default_batch_size(data, partial, is_tuning)
        steps_per_epoch = ceil(len(data.rows) / batch_size)
        is_stochastic = partial or is_tuning or steps_per_epoch > 1 or runner.shots is not None
        as_given = data
        data = self._for_model(data if is_stochastic else self._merged(data), learn=first)
        if first:
            self._start(data, rng)
        if checkpoint:
            checkpoint.call = self._identity()
        self._tune(as_given, runner, rng)
        penalty = self._penalty(data)

        callback = self.callback
        stopping = Stopping(None if callback is None else lambda run: callback(self._shown(run)))
        max_iter = self.max_iter or self._default_steps(runner, steps_per_epoch, is_tuning)
        options: dict[str, Any] = {"max_iter": max_iter, "tol": self.tol}
        optimizer = named_optimizer(self.optimizer)
        if optimizer is None and is_stochastic:
            optimizer = self._default_adam(
                is_tuning, has_epochs=steps_per_epoch > 1 and not partial
            )
        if partial:
            state = self._momentum[1] if _options.same(optimizer, self._momentum[0]) else None
            options = {"max_iter": steps_per_epoch, "tol": None, "optimizer_state": state}
        elif held_out is not None:
            options["validation"] = self._objective(self._for_model(held_out, learn=False), runner)
            stopping.rule = past_best(self.n_iter_no_change)
        elif is_stochastic and self.tol is not None:
            stopping.rule = levelled_off(self.tol, steps_per_epoch)
        with self._numbering(data, held_out):
            result = optimise(
                self._objective(data, runner),
                rng,
                optimizer=optimizer,
                batch_size=batch_size,
                callback=stopping if stopping.rule or self.callback else None,
                progress=bool(self.verbose),
                penalty=penalty,
                checkpoint=checkpoint,
                **options,
            )
        if isinstance(result.error, BadRow):
            self._number(result.error, data, held_out)
        if isinstance(result.error, BadRow | DeviceFailure) and not result.n_iter:
            raise result.error
        self._rng: np.random.Generator = copy.deepcopy(rng)
        self._momentum: list[Any] = [optimizer, result._optimizer_state] if partial else [None, {}]
        self._keep(result, stopping.by_rule)
        return result

    def _start(self, data: Data, rng: np.random.Generator) -> None:
        self.model_ = self._new_model(data, rng)
        self.loss_curve_: list[float] = []
        self.validation_losses_: list[float] = []
        self._momentum = [None, {}]  # partial_fit's last optimizer, and its state
        self._built_with = _options.structure(self)

    def _objective(self, data: Data, runner: Runner) -> Objective:
        loss = self._loss(data, runner)
        weights = None if (data.weights == 1).all() else data.weights  # a BatchLoss takes none
        return Objective.checked(self.model_, data.inputs, data.targets, weights, loss, runner)

    def _is_tuning(self, first: bool) -> bool:
        """Whether this call adapts a fitted model to a device, with the simulator's slopes."""
        return not first and getattr(self.device, "gradient", None) == "simulator"

    def _default_batch_size(self, data: Data, partial: bool, is_tuning: bool) -> int:
        if is_tuning and not getattr(named_optimizer(self.optimizer), "_needs_exact_loss", False):
            return _TUNING_BATCH_SIZE
        return _PARTIAL_BATCH_SIZE if partial else len(data.rows)

    def _default_steps(self, runner: Runner, steps_per_epoch: int, is_tuning: bool) -> int:
        if is_tuning:
            return _TUNING_STEPS
        if runner.traits.pays_per_job:  # no default may let a bill grow with the table
            return _MAX_ITER
        return max(_MAX_ITER, _MAX_EPOCHS * steps_per_epoch)

    def _default_adam(self, is_tuning: bool, has_epochs: bool) -> Adam:
        rate = self._learning_rate()
        if is_tuning:
            return Adam(min(rate, _TUNING_RATE))
        slows_down = has_epochs and self._choices.get("slows_down", True)
        return SlowingAdam(rate) if slows_down else Adam(rate)

    def _seed(self) -> RandomState:
        """A run that is started again must build the same model and ask for the same circuits."""
        journal = getattr(self.device, "journal", None)
        is_resumable = self.checkpoint is not None or journal is not None
        return 0 if self.random_state is None and is_resumable else self.random_state

    def _identity(self) -> dict[str, Any]:
        """The parameters that shape the data or the model, so that a checkpoint can name one."""
        described = self._describe()["parameters"]
        names = [name for name in described if _options.shapes_a_run(name)]
        probes = self._probe()
        known = {name: probes.get(name) or outline(described[name]) for name in names}
        seed = self._seed()
        known["random_state"] = int(seed) if isinstance(seed, Integral) else None
        return {f"another {name}": value for name, value in known.items()}

    def _probe(self) -> dict[str, Any]:
        """What the user's functions among the parameters give on probes."""
        return {}

    @contextmanager
    def _numbering(self, data: Data, held_out: Data | None) -> Iterator[None]:
        try:
            yield
        except BadRow as error:
            self._number(error, data, held_out)
            raise

    def _number(self, error: BadRow, data: Data, held_out: Data | None) -> None:
        """Make an error name the row as the user counts it."""
        error.among((held_out if error.in_validation and held_out else data).rows)
        error.in_validation = False
        self._explain(error)

    def _keep(self, result: TrainingResult, by_own_rule: bool) -> None:
        self.model_ = result.best_model if self.early_stopping else result.model
        self.loss_curve_ = self.loss_curve_ + result.losses[1:].tolist()
        self.validation_losses_ = self.validation_losses_ + result.validation_losses[1:].tolist()
        self.n_iter_ = len(self.loss_curve_)
        self.stop_reason_ = str(StopReason.CONVERGED if by_own_rule else result.stop_reason)

    def _report(self, result: TrainingResult, expected_to_converge: bool) -> Self:
        match result.stop_reason:
            case StopReason.MAX_ITER if expected_to_converge:
                message = f"reached max_iter={result.n_iter} before it converged. Raise max_iter."
            case StopReason.INTERRUPTED | StopReason.NAN_LOSS | StopReason.SHOT_BUDGET:
                message = f"was cut short ({result.stop_reason}) and keeps its best model so far."
                message += f" {result.error}" if result.error else ""
            case StopReason.DEVICE_FAILURE:
                message = f"stopped with its best model. {result.error}"
            case _:
                return self
        warn(f"{type(self).__name__} {message}", ConvergenceWarning)
        return self

    @contextmanager
    def _unchanged_on_failure(self) -> Iterator[None]:
        before = dict(vars(self))  # a fit replaces attributes, and changes none in place
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _runner(self) -> Runner:
        """The device of one prediction, whose chunks share its shot budget."""
        check_is_fitted(self)
        return Runner(self.device, self.shots, self.random_state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_clone__(self) -> Self:
        # Clones share a device object: a copy would lose its tracker or its session.
        twin = copy.copy(self).set_params(device=None)
        return BaseEstimator.__sklearn_clone__(twin).set_params(device=self.device)

    def _describe(self) -> dict[str, Any]:
        parameters = {field.name: getattr(self, field.name) for field in fields(self)}
        fitted = {name: value for name, value in vars(self).items() if name in _FITTED}
        parameters |= {"device": portable(self.device), "callback": None}
        changed = _options.changed(self) if self.__sklearn_is_fitted__() else []
        return {"parameters": parameters, "fitted": fitted, "changed": changed}

    @classmethod
    def _restore(
        cls, parameters: dict[str, Any], fitted: dict[str, Any], changed: Any = ()
    ) -> Self:
        if unknown := set(fitted) - _FITTED:
            raise ValueError(f"{cls.__name__} has no attribute {min(unknown)}")
        estimator = cls(**parameters)
        estimator.__dict__.update(fitted)
        if estimator.__sklearn_is_fitted__():
            estimator._built_with = _options.structure(estimator) | dict.fromkeys(changed, ...)
            estimator._choices = fitted.get("_choices", {})
            estimator._check_sizes()
        return estimator
