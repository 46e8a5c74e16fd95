"""QDNNs on tables, in a hybrid architecture or in one of quantum layers alone."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, ClassVar, Self

import numpy as np

from pl_qnn._checks import check_integer, check_number, check_option, check_optional_integer
from pl_qnn.backends import Runner
from pl_qnn.estimators import _hybrid, _own_encoder, _quantum
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._options import same
from pl_qnn.estimators._penalty import Penalty, roughness
from pl_qnn.estimators._rule import Rule, is_penalised
from pl_qnn.estimators._selection import choose_alpha
from pl_qnn.estimators._tabular import Tabular
from pl_qnn.qdnn import (
    QDNN,
    Feedforward,
    GateList,
    QiskitCircuit,
    QuantumLayer,
    as_function,
    describe_function,
    describe_observables,
    needs_probe,
    probe_role,
    restore_function,
    restore_observables,
)
from pl_qnn.templates import DataReuploading, QDNNEncoder
from pl_qnn.tracing import check_function, effect
from pl_qnn.training import Loss

_CIRCUIT = ("n_qubits", "n_layers", "depth", "encoder", "ansatz", "weight_shape", "observables")


@dataclass(kw_only=True, repr=False, eq=False)
class QDNNEstimator(Tabular):
    """Builds the network, and sizes its penalty to the data."""

    architecture: str = "hybrid"
    n_qubits: int | None = None
    n_layers: int = 1
    depth: int | None = None
    encoder: Callable[..., Any] | QiskitCircuit | None = None
    ansatz: Callable[..., Any] | QiskitCircuit | None = None
    weight_shape: int | Sequence[int] | None = None
    observables: Any = None
    model: Any = None
    alpha: float | str = 1.0

    _rules: ClassVar[dict[str, Rule]]  # by architecture

    @property
    def _rule(self) -> Rule:
        """That of the architecture which was built, even if the parameter has changed since."""
        rule = self._rules[self._choices.get("architecture", "hybrid")]
        return rule if self.model is None else rule._replace(focus=0.0)

    def _reuploads(self, index: int) -> bool:
        """Whether this quantum layer is the re-uploading circuit."""
        is_replaced = self.ansatz is not None or (self.encoder is not None and index == 0)
        return self.architecture == "quantum" and self.model is None and not is_replaced

    def _qiskit_circuit(self, role: str) -> GateList | None:
        """The encoder or the ansatz, if it is a Qiskit circuit. That has sizes of its own."""
        function = as_function(role, getattr(self, role))
        return function if isinstance(function, GateList) else None

    def _fit_encoding(self, data: Data) -> None:
        self._choices["architecture"] = check_option("architecture", self.architecture, self._rules)
        self._encoding = None
        if self._reuploads(0):
            self._encoding = _quantum.Projection.for_circuit(data, *self._block_shape(data))

    def _encoded(self, features: np.ndarray) -> np.ndarray:
        return features if self._encoding is None else self._encoding(features)

    def _extra_rows(self, n_rows: int) -> int:
        has_matrix = self.architecture == "hybrid" and self.encoder is None
        for_trials = 3 * n_rows if isinstance(self.alpha, str) else 0
        return super()._extra_rows(n_rows) + for_trials + has_matrix * _hybrid.NUMBERS_PER_FEATURE

    def _width(self, data: Data) -> int:
        n_qubits = check_optional_integer("n_qubits", self.n_qubits)
        return n_qubits or self._choose("n_qubits", lambda: self._default_width(data))

    def _default_width(self, data: Data) -> int:
        n_scores = data.targets.shape[1]
        if circuit := self._qiskit_circuit("encoder") or self._qiskit_circuit("ansatz"):
            return circuit.n_wires
        if self.encoder is not None:
            # The quantum architecture needs one of the 4**n - 1 Pauli words for each score.
            reads_words = self.architecture == "quantum" and self.observables is None
            for_scores = (n_scores.bit_length() + 1) // 2 if reads_words else 1
            return max(_own_encoder.default_width(self.encoder, data.inputs.shape[1]), for_scores)
        if self.architecture == "hybrid":
            return _hybrid.default_width(self._n_samples, n_scores)
        letters = len(self.observables) if isinstance(self.observables, str) else 0
        return max(_quantum.default_width(n_scores), -(-n_scores // letters) if letters else 0)

    def _block_shape(self, data: Data) -> tuple[int, int]:
        """The width and the depth of a re-uploading circuit."""
        n_qubits, depth = self._width(data), check_optional_integer("depth", self.depth)
        default = partial(_quantum.default_depth, n_qubits, data, self._n_samples, self._rule)
        return n_qubits, depth or self._choose("depth", default)

    def _new_model(self, data: Data, rng: np.random.Generator) -> QDNN:
        n_features, n_scores = data.inputs.shape[1], data.targets.shape[1]
        if self.model is not None:
            return _check_model(self.model, n_features, n_scores)
        n_layers, n_qubits = check_integer("n_layers", self.n_layers), self._width(data)
        if self.architecture == "quantum":
            return QDNN(self._quantum_layers(data, n_layers, rng))
        default = partial(_hybrid.default_angles, n_qubits, data, self._n_samples, self._rule)
        n_angles = self._choose("n_angles", default) if self.encoder is None else None
        observables = _hybrid.OBSERVABLES if self.observables is None else self.observables
        layer = partial(self._encoded_layer, data, observables=observables, random_state=rng)
        return QDNN(
            _hybrid.layers(data, n_angles, n_layers, layer, self._rule, self._scores_compete, rng)
        )

    def _encoded_layer(self, data: Data, index: int, n_inputs: int, **rest: Any) -> QuantumLayer:
        """A quantum layer that is an encoder followed by an ansatz."""
        if self.weight_shape is None and not self._qiskit_circuit("ansatz"):
            # At depth 1 no one-qubit expectation depends on the first bit of a basis state alone.
            is_basis = self.encoder is not None and np.isin(data.inputs, (0, 1)).all()
            default = 2 if is_basis and self.ansatz is None else _hybrid.DEPTH
            is_open = self.depth is None
            rest["depth"] = self._choose("ansatz_depth", lambda: default) if is_open else self.depth
        return QuantumLayer(
            self._width(data),
            n_inputs,
            encoder=None if index else self.encoder,
            ansatz=self.ansatz,
            weight_shape=self.weight_shape,
            **rest,
        )

    def _quantum_layers(self, data: Data, n_layers: int, rng: np.random.Generator) -> list[Any]:
        n_qubits, n_inputs, n_scores = self._width(data), *(a.shape[1] for a in data[:2])
        observables = self.observables
        if observables is None:
            observables = _quantum.default_observables(n_qubits, n_scores)
        gain = self._rule.gain_for(n_scores)
        scores = _quantum.readout(observables, n_qubits, n_scores, gain, self._scores_compete)
        layers = []
        for index in range(n_layers):
            options: dict[str, Any] = {"random_state": rng}
            options["observables"] = observables if index < n_layers - 1 else scores
            if self._reuploads(index):
                options |= {"circuit": DataReuploading, "depth": self._block_shape(data)[1]}
                layer = QuantumLayer(n_qubits, n_inputs, **options)
                layers.append(_quantum.started(layer, None if index else data, self._rule, rng))
            else:
                layers.append(self._encoded_layer(data, index, n_inputs, **options))
            n_inputs = layers[-1].n_outputs
        return layers

    def _tune(self, data: Data, runner: Runner, rng: np.random.Generator) -> None:
        if not isinstance(self.alpha, str):
            self.alpha_ = check_number("alpha", self.alpha, minimum=0)
            self._choices.pop("alpha", None)
            return
        check_option("alpha, if not a number,", self.alpha, ["auto"])
        self.alpha_ = 1.0
        if any(map(is_penalised, self.model_.layers)):
            search = partial(choose_alpha, self, data, runner, copy.deepcopy(rng))
            self.alpha_ = self._choose("alpha", search)

    def _penalty(self, data: Data) -> Penalty | None:
        if not self.alpha_ or not any(map(is_penalised, self.model_.layers)):
            return None
        estimate = self._choose("roughness", lambda: roughness(data))
        return self._rule.penalty(self.model_, data, self.alpha_, estimate, self._n_samples)

    def _own_encoder(self) -> Callable[[np.ndarray], Any] | None:
        encoder = as_function("encoder", self.encoder)
        n_wires = self.n_qubits or self._choices.get("n_qubits")
        if isinstance(encoder, GateList):
            n_wires = encoder.n_wires
        if self.model is not None:
            first = self.model.layers[0] if isinstance(self.model, QDNN) else self.model
            is_own = isinstance(first, QuantumLayer) and first._encoder not in (None, QDNNEncoder)
            encoder, n_wires = (first._encoder, first.n_qubits) if is_own else (None, 0)
        if encoder is None:
            return None
        n_wires = n_wires or _own_encoder.default_width(encoder, self.n_features_in_)
        return partial(effect, check_function("encoder", encoder), n_wires, True)

    def _unused(self) -> dict[str, str]:
        unused = {}
        if self.model is not None:
            layers = self.model.layers if isinstance(self.model, QDNN) else [self.model]
            usual = {"depth": _hybrid.DEPTH, "observables": _hybrid.OBSERVABLES}
            names = [n for n in _CIRCUIT if not same(getattr(self, n), usual.get(n))]
            names += ["architecture"] * any(not isinstance(x, QuantumLayer) for x in layers)
            unused = dict.fromkeys(names, "model is given")
            has_penalty = any(map(is_penalised, layers))
        else:
            last = self.n_layers != 1
            has_penalty = self.architecture != "quantum" or self._reuploads(last)
            if self.weight_shape is not None and self._reuploads(0):
                unused["weight_shape"] = "depth shapes the re-uploading circuit"
            elif self.weight_shape is not None and not self._reuploads(last):
                unused |= {} if same(self.depth, 1) else {"depth": "weight_shape is given"}
            elif self._qiskit_circuit("ansatz"):
                unused["depth"] = "the ansatz is a Qiskit circuit"
        if not has_penalty and self.alpha:
            unused["alpha"] = "the model has no weights on its inputs to penalise"
        return unused

    def _check_sizes(self) -> None:
        super()._check_sizes()
        sizes = (self.n_features_in_, self.model_.n_inputs)
        if self._encoding is not None and self._encoding.axes.shape != sizes:
            raise ValueError("the estimator's projection does not fit its model")

    def _probe(self) -> dict[str, Any]:
        probes = super()._probe()
        if not self.__sklearn_is_fitted__():  # or else the model's layers probe them
            shape = () if self.weight_shape is None else tuple(np.atleast_1d(self.weight_shape))
            for role, function in (("encoder", self.encoder), ("ansatz", self.ansatz)):
                if needs_probe(function) and prod(shape) < 10**4:
                    probes[role] = [
                        probe_role(role, function, (n,) if role == "encoder" else shape, n)
                        for n in (2, 3, 4)
                    ]
        return probes

    def _learning_rate(self) -> float:
        # Each step moves all the weights that read the features, and their effects add up.
        return min(super()._learning_rate(), 0.4 / self.n_features_in_)

    def _loss(self, data: Data, runner: Runner) -> Loss:
        return self._score_loss

    def _scores(self, inputs: np.ndarray, runner: Runner) -> np.ndarray:
        return self.model_._outputs(inputs, runner, "vectors")

    def _describe(self) -> dict[str, Any]:
        description = super()._describe()
        description["parameters"] = _with_circuits(
            description["parameters"], describe_function, describe_observables
        )
        return description

    @classmethod
    def _restore(
        cls, parameters: dict[str, Any], fitted: dict[str, Any], changed: Any = ()
    ) -> Self:
        parameters = _with_circuits(parameters, restore_function, restore_observables)
        if "model_" in fitted:  # format 1 had neither
            fitted = {"alpha_": parameters["alpha"], "_encoding": None} | fitted
        return super()._restore(parameters, fitted, changed)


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
    parameters: dict[str, Any], function: Callable[..., Any], observables: Callable[..., Any]
) -> dict[str, Any]:
    """The parameters, with those that hold PennyLane objects converted to or from plain data."""
    converted = {role: function(parameters[role]) for role in ("encoder", "ansatz")}
    with suppress(TypeError, ValueError):  # bad ones stay as they are, for fit to refuse
        converted["observables"] = observables(parameters["observables"])
    return parameters | converted
