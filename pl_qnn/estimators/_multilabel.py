"""A classifier whose samples may each have any number of labels."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from pl_qnn.estimators._data import Data
from pl_qnn.estimators._sparse import dense
from pl_qnn.estimators._tabular import Classifier
from pl_qnn.training import BINARY_CROSS_ENTROPY, Loss


class MultilabelClassifier(Classifier):
    """If ``y`` is a table of 0 and 1, each column is a label, and has a logit of its own."""

    _is_multilabel = False

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each sample, or for multilabel targets a row of 0 and 1."""
        if not self._is_multilabel:
            return super().predict(X)
        return self._predict(X, lambda logits: (logits > 0).astype(np.int64))

    @property
    def _score_loss(self) -> Loss:
        return BINARY_CROSS_ENTROPY if self._is_multilabel else super()._score_loss

    @property
    def _scores_compete(self) -> bool:
        return not self._is_multilabel

    def _expected_targets(self, scores: np.ndarray) -> np.ndarray:
        return expit(scores) if self._is_multilabel else super()._expected_targets(scores)

    def _log_probabilities(self, logits: np.ndarray) -> np.ndarray:
        return log_expit(logits) if self._is_multilabel else super()._log_probabilities(logits)

    def _as_columns(self, targets: np.ndarray) -> np.ndarray:
        return targets if self._is_multilabel else super()._as_columns(targets)

    def _strata(self, data: Data) -> np.ndarray:
        if not self._is_multilabel:
            return super()._strata(data)
        return np.unique(data.targets, axis=0, return_inverse=True)[1].ravel()

    def _with_classes(self, X: np.ndarray, y: np.ndarray, sample_weight: Any, first: bool) -> Data:
        self._note_kind(is_multilabel=False, first=first)
        return super()._with_classes(X, y, sample_weight, first)

    def _with_labels(self, X: np.ndarray, y: Any, sample_weight: Any, first: bool) -> Data:
        self._note_kind(is_multilabel=True, first=first)
        y = dense("y", y)
        is_bad = ~np.isin(y, (0, 1)).all(axis=1)
        if is_bad.any():
            raise ValueError(
                f"y has {y.shape[1]} columns, so it must hold only 0 and 1, with a column per "
                f"label; row {is_bad.argmax()} does not. For several targets with classes of their "
                "own, use sklearn.multioutput.MultiOutputClassifier."
            )
        if self.class_weight is not None:
            raise ValueError(
                "class_weight needs one class per sample, and y is multilabel. Use sample_weight."
            )
        columns = np.arange(y.shape[1])
        if self._finds_classes(first):
            self.classes_ = columns
        if not np.array_equal(self.classes_, columns):
            raise ValueError(
                "A multilabel y must have a column for each of classes, which are numbered from "
                f"0; got {len(columns)} columns for the classes {self.classes_}."
            )
        return Data.weighted(X, y.astype(float), sample_weight)

    def _note_kind(self, is_multilabel: bool, first: bool) -> None:
        if not first and is_multilabel != self._is_multilabel:
            form = "a column per label" if self._is_multilabel else "one class per sample"
            raise ValueError(f"y must have {form}, as before.")
        self._is_multilabel = is_multilabel

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
