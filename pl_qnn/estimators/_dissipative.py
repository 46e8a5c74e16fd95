"""Dissipative networks on tables, whose rows become kets, or on states. The output is measured."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from pl_qnn._checks import check_array, check_optional_integer, check_positive
from pl_qnn._errors import BadRow
from pl_qnn.backends import Runner
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._dissipative_base import DissipativeEstimator, n_qubits_of
from pl_qnn.estimators._docstrings import documented
from pl_qnn.estimators._encoding import STATES, check_encoding, fit_encoding
from pl_qnn.estimators._scaling import RobustScaling, Scaling
from pl_qnn.estimators._tabular import Classifier, Regressor, Tabular
from pl_qnn.states import check_same_length, check_states
from pl_qnn.storage import attempt, probe_numbers, probe_rows, register
from pl_qnn.training import Loss

_PARAMETERS = """n_qubits : int, optional
        The width of the input layer. By default 2 to 5, by the size of the data.
    encoding : {"amplitude", "angle", "states"} or function, default "amplitude"
        ``"amplitude"`` writes up to ``2**n_qubits - 1`` features into amplitudes, and fills spare
        room with their products. ``"angle"`` turns each qubit by one feature. More features than
        fit are first projected. A function maps scaled rows ``(n, n_features)`` to states. With
        ``"states"``, ``X`` holds kets ``(n, d)`` or density matrices ``(n, d, d)``, which are never
        scaled, and whose size sets the width.
    gain : float, optional
        The factor from output probabilities to scores. It bounds them, so a lower gain gives a
        smoother model, which also needs fewer shots. By default it grows with the data.
    hidden_widths : list of int, optional
        The qubits in each hidden layer. By default there is none. But states of more than six
        qubits get a tree with ``connections="local"``, in which each layer is half as wide as the
        one before."""

_GAIN = """gain_ : float
        The gain in use."""

_MAX_WIDTH_IN_ONE_LAYER = 6  # past it, a dense perceptron on all of a state's qubits trains slowly


@dataclass(kw_only=True, repr=False, eq=False)
class _Dissipative(Tabular, DissipativeEstimator):
    """Only the network is trained. The encoding and the readout are fixed before it starts."""

    n_qubits: int | None = None
    encoding: Any = "amplitude"
    gain: float | None = None

    @abstractmethod
    def _readout(self) -> np.ndarray:
        """The scores of each output basis state, at gain 1."""

    @abstractmethod
    def _gain_per_score(self) -> float:
        """The default gain for one score and one sample."""

    def _takes_states(self, first: bool = False) -> bool:
        """Whether ``X`` holds states. Only a ``first`` fit obeys a changed ``encoding``."""
        return (check_encoding(self.encoding) if first else self._encoding) == STATES

    def _checked_rows(self, X: Any) -> tuple[Any, bool]:
        if self._takes_states():
            return check_states("X", X, self.model_.widths[0])
        with _naming_states(X):
            return super()._checked_rows(X)

    def _checked_pairs(
        self, X: Any, y: Any, first: bool, **of_y: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self._takes_states(first):
            with _naming_states(X):
                pairs = super()._checked_pairs(X, y, first, **of_y)
        else:
            states, _ = check_states("X", X, None if first else self.model_.widths[0])
            pairs = states, validate_data(self, y=y, reset=first, **of_y)
            check_same_length("X", len(states), "y", len(pairs[1]))
            self.n_features_in_ = states.shape[1]
        if first:
            self._encoding = self.encoding  # a table's is fitted later
        return pairs

    def _merged(self, data: Data) -> Data:
        return data if self._takes_states() else super()._merged(data)

    def _fit_scaling(self, data: Data) -> Scaling | RobustScaling | None:
        return None if self._takes_states() else super()._fit_scaling(data)

    def _own_encoder(self) -> Callable[[np.ndarray], Any] | None:
        if not callable(self.encoding):
            return None

        def effect(row: np.ndarray) -> np.ndarray:
            states = np.asarray(self.encoding(row[None]))
            probe = probe_numbers(states.shape[1], 4)
            if states.ndim == 2:
                return abs(states @ probe) ** 2
            return (probe.T @ states @ probe).diagonal(axis1=1, axis2=2)

        return effect

    def _probe(self) -> dict[str, Any]:
        probes = super()._probe()
        if effect := self._own_encoder():
            widths = [self.n_features_in_] if self.__sklearn_is_fitted__() else [2, 3, 4]
            probes["encoding"] = [attempt(effect, row) for n in widths for row in probe_rows(n)]
        return probes

    def _unused(self) -> dict[str, str]:
        if callable(self.encoding):
            return {"n_qubits": "the encoding's states set the width"}
        if self._takes_states() and self.encoding == STATES:
            unused = {"scaling": "states are never scaled"} if self.scaling is not None else {}
            if self.n_qubits != self.n_features_in_.bit_length() - 1:
                unused["n_qubits"] = "the states set the width"
            return unused
        return {}

    def _check_sizes(self) -> None:
        super()._check_sizes()
        if getattr(self._encoding, "n_qubits", self.model_.widths[0]) != self.model_.widths[0]:
            raise ValueError("the estimator's encoding does not fit its model")

    @classmethod
    def _restore(cls, parameters: dict[str, Any], fitted: dict[str, Any], **rest: Any) -> Self:  # type: ignore[override]
        if "gain_" in fitted and parameters["gain"] is None:  # format 1 kept no choices
            fitted.setdefault("_choices", {"gain": fitted["gain_"]})
        return super()._restore(parameters, fitted, **rest)

    def _for_model(self, data: Data, learn: bool) -> Data:
        prepared = super()._for_model(data, learn)
        if self.gain is not None:
            self.gain_ = check_positive("gain", self.gain)
            self._choices.pop("gain", None)
        elif learn or "gain" not in self._choices:
            # The scores share one unit of probability, and more samples can pin down steeper ones.
            gain = self._gain_per_score() * self._n_scores() * self._n_samples ** (1 / 3)
            self.gain_ = self._choose("gain", lambda: gain)
        return prepared

    def _fit_encoding(self, data: Data) -> None:
        if self._takes_states():
            return
        n_qubits = check_optional_integer("n_qubits", self.n_qubits)
        if n_qubits is not None and not callable(self.encoding):
            # Wide kets are slow to make, so a network that cannot be built is refused first.
            self._network_on(n_qubits, np.random.default_rng(0))
        n_qubits = n_qubits or self._choose("n_qubits", lambda: self._default_width(data))
        self._encoding = fit_encoding(self.encoding, data, n_qubits)

    def _default_width(self, data: Data) -> int:
        # A score is a quadratic form in the amplitudes: 10, 36, 136 or 528 numbers on 2-5 qubits.
        # The fifth is slow, so it is taken only where it saves projecting the features.
        fifth = self._n_samples > 1000 and 16 <= data.inputs.shape[1] < 32
        for_samples = 2 + sum(map(int, [self._n_samples > 32, self._n_samples > 64, fifth]))
        return max(for_samples, min((data.targets.shape[1] - 1).bit_length(), 5))

    def _encoded(self, features: np.ndarray) -> np.ndarray:
        if self._takes_states():
            return features
        try:
            states = check_states("encoding(X)", self._encoding(features)).states
        except ValueError as error:
            fault = BadRow(str(error))
            self._explain(fault)
            raise fault from error
        check_same_length("X", len(features), "encoding(X)", len(states))
        return states

    def _new_model(self, data: Data, rng: np.random.Generator) -> DissipativeNetwork:
        return self._network_on(n_qubits_of(data.inputs), rng)

    def _network_on(self, n_inputs: int, rng: np.random.Generator) -> DissipativeNetwork:
        n_outputs, hidden = len(self._readout()).bit_length() - 1, []
        is_open = self.hidden_widths is None and isinstance(self.connections, str | None)
        if not (is_open and self._takes_states() and n_inputs > _MAX_WIDTH_IN_ONE_LAYER):
            return self._network(n_inputs, [], n_outputs, rng)
        width = n_inputs
        while (width := (width + 1) // 2) > n_outputs:
            hidden.append(width)
        return self._network(n_inputs, hidden, n_outputs, rng, "local")

    def _learning_rate(self) -> float:
        return min(super()._learning_rate(), 0.2 / self.gain_)  # the gain magnifies each step

    def _loss(self, data: Data, runner: Runner) -> Loss:
        readout, loss = self.gain_ * self._readout(), self._score_loss

        def evaluate(probabilities: np.ndarray, targets: np.ndarray) -> Any:
            values, gradients = loss.evaluate(probabilities @ readout, targets)
            return values, gradients @ readout.T

        return Loss(f"{loss.name} at gain {self.gain_}", "vectors", evaluate)

    def _scores(self, inputs: np.ndarray, runner: Runner) -> np.ndarray:
        return self.gain_ * self.model_._outputs(inputs, runner, "vectors") @ self._readout()


@register("DissipativeClassifier")
@documented(parameters=_PARAMETERS, gain=_GAIN)
@dataclass(kw_only=True, repr=False, eq=False)
class DissipativeClassifier(Classifier, _Dissipative):
    """Classifies quantum states, or the rows of a table, with a dissipative network.

    A row becomes a ket. Class ``c`` has the output basis state ``|c>``, whose probability times
    the gain is its logit. The loss is the cross-entropy.

    Parameters
    ----------
    {parameters}
    {architecture}
    {scaling}
    {class_weight}
    {options}
    {gain}
    {classes}
    {columns}

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> classifier = qnn.DissipativeClassifier(random_state=0).fit(X[::2], y[::2])
    >>> classifier.model_
    DissipativeNetwork([4, 2])
    >>> classifier.score(X[1::2], y[1::2]) > 0.9
    True
    """

    def _readout(self) -> np.ndarray:
        return _one_state_each(len(self.classes_))

    def _gain_per_score(self) -> float:
        return 1.5


@register("DissipativeRegressor")
@documented(parameters=_PARAMETERS, gain=_GAIN)
@dataclass(kw_only=True, repr=False, eq=False)
class DissipativeRegressor(Regressor, _Dissipative):
    """Predicts numbers for quantum states, or for the rows of a table, with a dissipative network.

    A row becomes a ket. Target ``t``, scaled to variance 1, is the gain times the probability of
    the output basis state ``|2 t>`` less that of ``|2 t + 1>``. For one target that is ``<Z>``.

    Parameters
    ----------
    {parameters}
    {architecture}
    {scaling}
    {options}
    {gain}
    {outputs}
    {columns}

    Examples
    --------
    >>> import numpy as np
    >>> import pl_qnn as qnn
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> y = np.sin(X[:, 0])
    >>> regressor = qnn.DissipativeRegressor(random_state=0).fit(X[::2], y[::2])
    >>> regressor.score(X[1::2], y[1::2]) > 0.99
    True
    """

    def _readout(self) -> np.ndarray:
        return np.kron(_one_state_each(self.n_outputs_), [[1], [-1]])

    def _gain_per_score(self) -> float:
        # The amplitudes shrink with the number of features, and a target's range must not.
        return 0.5 + 0.15 * min(self.n_features_in_, 15)


@contextmanager
def _naming_states(X: Any) -> Iterator[None]:
    """If ``X`` is refused as a table and may hold states, say how to have it read so."""
    try:
        yield
    except (TypeError, ValueError) as error:
        fault = None
        with suppress(TypeError, ValueError):
            array = check_array("X", X)
            if array.dtype == complex or array.ndim == 3:
                fault = "Complex data" if array.dtype == complex else "Data with three axes"
        if fault is None:
            raise
        raise ValueError(
            f"{fault} not supported in a table. If X holds kets or density matrices, fit the "
            'estimator with encoding="states".'
        ) from error


def _one_state_each(n_scores: int) -> np.ndarray:
    return np.eye(2 ** (n_scores - 1).bit_length(), n_scores)
