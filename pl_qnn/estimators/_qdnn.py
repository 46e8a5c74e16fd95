"""QDNNs on tables: a linear map to angles, quantum layers, and a linear map to the scores."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, log10, prod, sqrt
from typing import Any, ClassVar, Self

import numpy as np

from pl_qnn._checks import check_integer, check_number, check_optional_integer
from pl_qnn.backends._runner import Runner
from pl_qnn.circuits._effect import effect
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._docstrings import documented
from pl_qnn.estimators._penalty import Penalty, Shrinkage
from pl_qnn.estimators._tabular import Classifier, Regressor, Tabular
from pl_qnn.qdnn import QDNN, Dense, QuantumLayer, _functions, _observables
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.storage._codec import register
from pl_qnn.templates import QDNNEncoder
from pl_qnn.training._losses import Loss

_KNEE = 0.3  # of the length of an angle's weights, if all features have an equal share
_FEW_SAMPLES = 20  # below this the penalty grows no further, or it would leave nothing fitted

_PARAMETERS = """n_qubits : int, optional
        By default 4 for up to 100 samples, 5 for up to 1,000 and 6 beyond, or up to 8 if there are
        many classes or targets. With an ``encoder``, one a feature and at most 10.
    n_layers : int, default 1
        The number of quantum layers.
    depth : int, default 1
        Of each layer's ansatz.
    encoder : function or template, optional
        The first quantum layer's, as in :class:`QuantumLayer`. It gets the scaled features
        themselves: no classical layer comes before it.
    ansatz, weight_shape
        As in :class:`QuantumLayer`.
    observables : str or list, default "XYZ"
        As in :class:`QuantumLayer`.
    model : QDNN, optional
        A network to start from, in place of one built from the parameters above. It takes the
        scaled features, and has an output for each class or target.
    alpha : float, default 1.0
        A factor on the penalty on the weights of the classical layers. More gives a smoother model,
        and with 0 the loss is the plain one."""


@dataclass(kw_only=True, repr=False, eq=False)
class _QDNN(Tabular):
    """Builds the network, and sizes its penalty to the data."""

    n_qubits: int | None = None
    n_layers: int = 1
    depth: int = 1
    encoder: Callable[..., Any] | None = None
    ansatz: Callable[..., Any] | None = None
    weight_shape: int | Sequence[int] | None = None
    observables: Any = "XYZ"
    model: Any = None
    alpha: float = 1.0

    _later_strength: ClassVar[float]  # of the penalty on classical layers after the first
    _noise_floor: ClassVar[float]  # the loss below which data counts as clean

    @abstractmethod
    def _first_strength(self) -> float:
        """Of the penalty on the first layer, whose weights are the model's frequencies."""

    def _new_model(self, data: Data, rng: np.random.Generator) -> QDNN:
        n_features, n_scores = data.inputs.shape[1], data.targets.shape[1]
        if self.model is not None:
            return _check_model(self.model, n_features, n_scores)
        n_layers = check_integer("n_layers", self.n_layers)
        n_qubits = check_optional_integer("n_qubits", self.n_qubits)
        n_qubits = n_qubits or self._choose("n_qubits", lambda: self._default_width(data))
        # The encoder's first two columns reach every point of each qubit's sphere.
        layers: list[Any] = (
            [_to_angles(n_features, 2 * n_qubits, rng)] if self.encoder is None else []
        )
        for index in range(n_layers):
            layer = QuantumLayer(
                n_qubits,
                layers[-1].n_outputs if layers else n_features,
                depth=self.depth,
                observables=self.observables,
                bias=index < n_layers - 1,  # the last layer's would repeat the next one's
                encoder=None if index else self.encoder,
                ansatz=self.ansatz,
                weight_shape=self.weight_shape,
                random_state=rng,
            )
            layers.append(layer)
        return QDNN([*layers, Dense(layers[-1].n_outputs, n_scores, random_state=rng)])

    def _default_width(self, data: Data) -> int:
        if self.encoder is not None:
            return min(data.inputs.shape[1], 10)
        for_samples = min(ceil(log10(self._n_samples)) + 2, 6)
        for_scores = min((data.targets.shape[1] - 1).bit_length() + 2, 8)
        return max(4, for_samples, for_scores)

    def _penalty(self) -> Penalty | None:
        alpha = check_number("alpha", self.alpha, minimum=0)
        n_samples = max(self._n_samples, _FEW_SAMPLES)
        penalties, position = [], 0
        for layer in self.model_.layers if alpha else []:
            if isinstance(layer, Dense) and position == 0:
                slope = alpha * self._first_strength() * _shortage(n_samples, layer.n_inputs)
                knee = _KNEE / sqrt(layer.n_inputs)
                penalties.append(Shrinkage(position, slope / knee, knee))
            elif isinstance(layer, Dense):
                penalties.append(Shrinkage(position, alpha * self._later_strength / n_samples))
            position += len(layer.parameters)
        return Penalty(tuple(penalties), self._noise_floor) if penalties else None

    def _own_encoder(self) -> Callable[[np.ndarray], Any] | None:
        encoder, n_wires = self.encoder, self.n_qubits or min(self.n_features_in_, 10)
        if self.model is not None:
            first = self.model.layers[0] if isinstance(self.model, QDNN) else self.model
            is_own = isinstance(first, QuantumLayer) and first._encoder is not QDNNEncoder
            encoder, n_wires = (first._encoder, first.n_qubits) if is_own else (None, 0)
        if encoder is None:
            return None
        return partial(
            effect, _functions.check_function("encoder", encoder, "inputs"), n_wires, True
        )

    def _unused(self) -> dict[str, str]:
        if self.model is None:
            return {"depth": "weight_shape is given"} if self.weight_shape is not None else {}
        names = (
            "n_qubits",
            "n_layers",
            "depth",
            "encoder",
            "ansatz",
            "weight_shape",
            "observables",
        )
        unused = dict.fromkeys(names, "model is given")
        layers = self.model.layers if isinstance(self.model, QDNN) else [self.model]
        if self.alpha and not any(isinstance(layer, Dense) for layer in layers):
            unused["alpha"] = "the model has no classical weights to penalise"
        return unused

    def _probe(self) -> dict[str, Any]:
        probes = super()._probe()
        if not self.__sklearn_is_fitted__():  # or else the model's layers probe them
            shape = () if self.weight_shape is None else tuple(np.atleast_1d(self.weight_shape))
            for role, function in (("encoder", self.encoder), ("ansatz", self.ansatz)):
                if _functions.needs_probe(function) and prod(shape) < 10**4:
                    probes[role] = [
                        _functions.probe(role, function, (n,) if role == "encoder" else shape, n)
                        for n in (2, 3, 4)
                    ]
        return probes

    def _learning_rate(self) -> float:
        # Each step turns an angle through all of its weights at once.
        return min(super()._learning_rate(), 0.4 / self.n_features_in_)

    def _loss(self, data: Data, runner: Runner) -> Loss:
        return self._score_loss

    def _scores(self, inputs: np.ndarray, runner: Runner) -> np.ndarray:
        return self.model_._outputs(inputs, runner, "vectors")

    def _describe(self) -> dict[str, Any]:
        description = super()._describe()
        description["parameters"] = _with_circuits(
            description["parameters"], _functions.describe, _observables.describe
        )
        return description

    @classmethod
    def _restore(
        cls, parameters: dict[str, Any], fitted: dict[str, Any], changed: Any = ()
    ) -> Self:
        parameters = _with_circuits(parameters, _functions.restore, _observables.restore)
        return super()._restore(parameters, fitted, changed)


@register("QDNNClassifier")
@documented(parameters=_PARAMETERS)
@dataclass(kw_only=True, repr=False, eq=False)
class QDNNClassifier(Classifier, _QDNN):
    """Classifies the rows of a table with a quantum deep neural network.

    A linear layer turns the scaled features into angles, a quantum layer turns those into
    expectations, and a linear layer turns these into logits. The circuit is the only part that is
    not linear. The loss is the cross-entropy.

    Parameters
    ----------
    {parameters}
    {scaling}
    {class_weight}
    {options}
    {classes}
    {columns}

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> classifier = qnn.QDNNClassifier(random_state=0).fit(X[::2], y[::2])
    >>> classifier.model_
    QDNN([
        Dense(4, 8),
        QuantumLayer(4, 8, depth=1, observables='XYZ', bias=False),
        Dense(12, 3),
    ])
    >>> classifier.score(X[1::2], y[1::2]) > 0.9
    True
    """

    _later_strength: ClassVar[float] = 0.15
    _noise_floor: ClassVar[float] = 0.3

    def _first_strength(self) -> float:
        return 10 / sqrt(len(self.classes_) - 1)  # each further class needs weights of its own


@register("QDNNRegressor")
@documented(parameters=_PARAMETERS)
@dataclass(kw_only=True, repr=False, eq=False)
class QDNNRegressor(Regressor, _QDNN):
    """Predicts one or more numbers for each row of a table with a quantum deep neural network.

    The network is that of :class:`QDNNClassifier`. Its outputs are the targets, scaled to variance
    1, and the loss is the squared error.

    Parameters
    ----------
    {parameters}
    {scaling}
    {options}
    {outputs}
    {columns}

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> from sklearn.datasets import make_friedman1
    >>> X, y = make_friedman1(400, random_state=0)
    >>> regressor = qnn.QDNNRegressor(random_state=0).fit(X[::2], y[::2])
    >>> regressor.score(X[1::2], y[1::2]) > 0.9
    True
    """

    _later_strength: ClassVar[float] = 1.0
    _noise_floor: ClassVar[float] = 0.03

    def _first_strength(self) -> float:
        return 25.0


def _shortage(n_samples: float, n_features: int) -> float:
    """How short of samples the first layer is, as a factor on its penalty."""
    # Few features leave little room to overfit, and past a few dozen more add little.
    room = n_features / (n_features + 45)
    # With more features than samples the full penalty would leave only a constant model.
    affordable = n_samples / (n_samples + n_features)
    return room * affordable / n_samples**0.75


def _to_angles(n_features: int, n_angles: int, rng: np.random.Generator) -> Dense:
    """It starts almost linear on many features, and with several turns on one or two."""
    weights = rng.normal(scale=2.5 / n_features, size=(n_features, n_angles))
    bias = rng.uniform(-np.pi, np.pi, n_angles)
    return Dense(n_features, n_angles, random_state=0).with_parameters([weights, bias])


def _check_model(model: Any, n_features: int, n_scores: int) -> QDNN:
    if not isinstance(model, Feedforward):
        raise TypeError(f"model must be a QDNN; got {type(model).__name__}.")
    if (model.n_inputs, model.n_outputs) != (n_features, n_scores):
        raise ValueError(
            f"model must have {n_features} inputs and {n_scores} outputs for this data; "
            f"got {model.n_inputs} and {model.n_outputs}."
        )
    return model if isinstance(model, QDNN) else QDNN([model])


def _with_circuits(
    parameters: dict[str, Any], function: Callable[..., Any], observable: Callable[..., Any]
) -> dict[str, Any]:
    """The parameters, with those that hold PennyLane objects converted to or from plain data."""
    converted = {role: function(parameters[role]) for role in ("encoder", "ansatz")}
    if not isinstance(parameters["observables"], str):
        converted["observables"] = [observable(each) for each in parameters["observables"]]
    return parameters | converted
