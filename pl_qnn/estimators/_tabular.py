"""Estimators for tables: what the data of a classifier and of a regressor goes through."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets, unique_labels
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from pl_qnn._checks import check_array, check_number, check_option
from pl_qnn._errors import BadRow
from pl_qnn._memory import chunks
from pl_qnn.backends import Runner
from pl_qnn.estimators._base import Estimator
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._scaling import RobustScaling, Scaling, fit_scaling, fit_scaling_for
from pl_qnn.estimators._sparse import dense
from pl_qnn.training import CROSS_ENTROPY, SQUARED_ERROR, Loss

_FLOATS = (np.float64, np.float32)  # a table of either is not copied


@dataclass(kw_only=True, repr=False, eq=False)
class Tabular(Estimator):
    """Scales the features, encodes them, and reads a row of scores from the network."""

    scaling: str | None = "robust"

    def encode(self, X: Any) -> np.ndarray:
        """What ``model_`` takes for these samples: scaled features, or kets."""
        check_is_fitted(self)
        rows, single = self._checked_rows(X)
        inputs = self._encoded(self._scaled(dense("X", rows)))
        return inputs[0] if single else inputs

    def _checked_rows(self, X: Any) -> tuple[Any, bool]:
        """The samples to predict for, dense or sparse, and whether they had no sample axis."""
        return validate_data(self, X, accept_sparse="csr", dtype=_FLOATS, reset=False), False

    def _checked_pairs(
        self, X: Any, y: Any, first: bool, **of_y: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The user's samples to learn from. ``of_y`` are scikit-learn's options for ``y``."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, reset=first, **of_y)
        return dense("X", X, self._extra_rows(X.shape[0])), y

    def _extra_rows(self, n_rows: int) -> int:
        """How many numbers per column a fit holds, beyond those for preparing the table."""
        return 2 * n_rows if self.early_stopping else 0

    @property
    @abstractmethod
    def _score_loss(self) -> Loss:
        """The loss of the scores and the targets."""

    @property
    def _scores_compete(self) -> bool:
        """Whether only the differences between the scores count, as under a softmax."""
        return False

    @abstractmethod
    def _scores(self, inputs: np.ndarray, runner: Runner) -> np.ndarray:
        """The logits, or the scaled predictions, for the model's inputs."""

    @abstractmethod
    def _own_encoder(self) -> Callable[[np.ndarray], Any] | None:
        """If the user's own function gets the scaled features, its effect on one row."""

    def _merged(self, data: Data) -> Data:
        return data.merged()

    def _explain(self, error: BadRow) -> None:
        if self.scaling is not None and not error.layer and self._own_encoder():
            error.advice = (
                f"The encoder gets the features after scaling={self.scaling!r}. Pass scaling=None "
                "to give it them as they are, or scaling='minmax' for the range from -1 to 1."
            )

    def _check_sizes(self) -> None:
        scaling: Any = getattr(self._scaling, "inner", self._scaling)
        fits = scaling is None or scaling.unit.shape == (self.n_features_in_,)
        if not fits or self._n_scores() > self.model_._output_size:
            raise ValueError("the estimator's sizes do not fit its model")

    @abstractmethod
    def _n_scores(self) -> int:
        """The number of classes or targets."""

    def _expected_targets(self, scores: np.ndarray) -> np.ndarray:
        """The mean of the model's targets, given its scores."""
        return scores

    def _fit_encoding(self, data: Data) -> None:
        """Learn how to turn scaled features into the model's inputs."""

    def _encoded(self, features: np.ndarray) -> np.ndarray:
        return features

    def _fit_scaling(self, data: Data) -> Scaling | RobustScaling | None:
        effect, table = self._own_encoder(), (data.inputs, data.weights)
        if effect and self._choose("suits_encoder", lambda: True):
            return fit_scaling_for(effect, self.scaling, *table)
        return fit_scaling(self.scaling, *table)

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._scaling is None else self._scaling.apply(rows)

    def _for_model(self, data: Data, learn: bool) -> Data:
        if learn:
            self._scaling: Scaling | RobustScaling | None = self._fit_scaling(data)
        data = data._replace(inputs=self._scaled(data.inputs))
        if learn:
            self._fit_encoding(data)
        return data._replace(inputs=self._encoded(data.inputs))

    def _predict(self, X: Any, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """``read`` of the scores, a chunk of rows at a time."""
        runner = self._runner()
        rows, single = self._checked_rows(X)

        def encoded(chunk: slice) -> np.ndarray:
            return self._encoded(self._scaled(dense("X", rows[chunk])))

        row_bytes = 32 * rows.shape[1] + 4 * encoded(slice(1)).nbytes
        parts = []
        with runner.one_call():
            for chunk in chunks(rows.shape[0], row_bytes):
                try:
                    parts.append(read(self._scores(encoded(chunk), runner)))
                except BadRow as error:
                    self._explain(error.among(chunk))
                    raise
        return parts[0][0] if single else np.concatenate(parts)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class Classifier(ClassifierMixin, Tabular):
    """The scores are logits, one for each class."""

    class_weight: Any = None

    def partial_fit(  # type: ignore[override]
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Make one pass over these samples, going on from the last call.

        The first call needs all ``classes``. It fixes the scaling and the encoding, so its samples
        should be typical.
        """
        if isinstance(self.class_weight, str):
            raise ValueError(
                f"partial_fit cannot work out class_weight={self.class_weight!r} from a part of "
                "the data. Pass a dict, such as from sklearn.utils.compute_class_weight."
            )
        if classes is None and not self.__sklearn_is_fitted__():
            raise ValueError("classes must be passed on the first call to partial_fit.")
        with self._unchanged_on_failure():
            if not self.__sklearn_is_fitted__():
                self.classes_ = unique_labels(classes)
            elif classes is not None and not np.array_equal(unique_labels(classes), self.classes_):
                raise ValueError(f"classes must be {self.classes_}, as before; got {classes}.")
            result = self._fit(X, y, sample_weight, partial=True)
        return self._report(result, expected_to_converge=False)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each sample, of shape ``(n,)``."""
        indices = self._predict(X, lambda logits: logits.argmax(axis=1))
        return self.classes_[indices]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of ``classes_``, of shape ``(n, n_classes)``."""
        return self._predict(X, self._expected_targets)

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of :meth:`predict_proba`, which stays finite where that rounds to 0."""
        return self._predict(X, self._log_probabilities)

    @property
    def _score_loss(self) -> Loss:
        return CROSS_ENTROPY

    @property
    def _scores_compete(self) -> bool:
        return True

    def _n_scores(self) -> int:
        return len(self.classes_)

    def _expected_targets(self, scores: np.ndarray) -> np.ndarray:
        return softmax(scores, axis=1)

    def _log_probabilities(self, logits: np.ndarray) -> np.ndarray:
        return log_softmax(logits, axis=1)

    def _as_columns(self, targets: np.ndarray) -> np.ndarray:
        """Checked targets with a column of 0 and 1 for each class."""
        return (targets == np.arange(len(self.classes_))).astype(float)

    def _for_model(self, data: Data, learn: bool) -> Data:
        return super()._for_model(data._replace(targets=self._as_columns(data.targets)), learn)

    def _check_data(self, X: Any, y: Any, sample_weight: Any, first: bool) -> Data:
        X, y = self._checked_pairs(X, y, first, multi_output=True)
        if y.ndim == 2 and y.shape[1] > 1:
            return self._with_labels(X, y, sample_weight, first)
        return self._with_classes(X, column_or_1d(dense("y", y), warn=True), sample_weight, first)

    def _finds_classes(self, first: bool) -> bool:
        """Whether ``y`` sets ``classes_``. Any without a model were just given to partial_fit."""
        return first and (self.__sklearn_is_fitted__() or not hasattr(self, "classes_"))

    def _with_labels(self, X: np.ndarray, y: Any, sample_weight: Any, first: bool) -> Data:
        """The samples, if ``y`` has several columns."""
        raise ValueError(
            f"{type(self).__name__} takes one class per sample, and y has {y.shape[1]} columns. "
            "For multilabel targets, wrap it in sklearn.multiclass.OneVsRestClassifier."
        )

    def _with_classes(self, X: np.ndarray, y: np.ndarray, sample_weight: Any, first: bool) -> Data:
        """The samples, if ``y`` has one class for each."""
        check_classification_targets(y)
        labels, indices = np.unique(y, return_inverse=True)
        if self._finds_classes(first):
            self.classes_ = labels
        if len(self.classes_) < 2:
            raise ValueError(f"y must hold at least two classes; got one class, {self.classes_}.")
        if unknown := set(labels.tolist()) - set(self.classes_.tolist()):
            raise ValueError(f"y must hold only the classes {self.classes_}; got {unknown}.")
        indices = np.searchsorted(self.classes_, labels)[indices]
        data = Data.weighted(X, indices[:, None], sample_weight)
        indices = data.targets[:, 0]
        factors = self._class_factors(np.bincount(indices, data.weights, len(self.classes_)))
        weighted = Data.weighted(data.inputs, data.targets, data.weights * factors[indices])
        return data.take(weighted.rows)._replace(weights=weighted.weights)

    def _class_factors(self, totals: np.ndarray) -> np.ndarray:
        """The factor on each class, given the sum of its samples' weights."""
        if isinstance(self.class_weight, Mapping):
            for label, factor in self.class_weight.items():
                check_number(f"class_weight[{label!r}]", factor, minimum=0)
            return compute_class_weight(
                dict(self.class_weight), classes=self.classes_, y=self.classes_
            )
        if check_option("class_weight, if not a dict,", self.class_weight, ("balanced", None)):
            present = totals > 0
            return totals[present].mean() / np.where(present, totals, np.inf)
        return np.ones(len(totals))

    def _strata(self, data: Data) -> np.ndarray:
        return data.targets[:, 0]


class Regressor(RegressorMixin, Tabular):
    """The scores are the targets, each scaled to variance 1."""

    def predict(self, X: Any) -> np.ndarray:
        """The predictions, of shape ``(n,)`` for one target and ``(n, n_outputs_)`` for more."""
        predictions = self._predict(X, lambda scores: self._target_scaling.undo(scores))
        return predictions.T[0] if self.n_outputs_ == 1 else predictions

    def _check_data(self, X: Any, y: Any, sample_weight: Any, first: bool) -> Data:
        X, y = self._checked_pairs(X, y, first, multi_output=True, y_numeric=True)
        targets = check_array("y", y, real=True).reshape(len(X), -1)
        if first:
            self.n_outputs_ = targets.shape[1]
        if targets.shape[1] != self.n_outputs_:
            raise ValueError(f"y must have {self.n_outputs_} columns, as before; got {y.shape}.")
        return Data.weighted(X, targets, sample_weight)

    @property
    def _score_loss(self) -> Loss:
        return SQUARED_ERROR

    def _n_scores(self) -> int:
        return self.n_outputs_

    def _for_model(self, data: Data, learn: bool) -> Data:
        if learn:
            self._target_scaling = Scaling.standard(data.targets, data.weights)
        scaled = data._replace(targets=self._target_scaling.apply(data.targets))
        return super()._for_model(scaled, learn)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
