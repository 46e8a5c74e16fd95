"""The classifiers with one part frozen or taken out. Their scaling, penalty and optimizer stay."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pl_qnn as qnn


class Frozen(qnn.QDNNClassifier):
    """The scales, or the hybrid's circuit weights, get no gradient and stay at their start."""

    def _penalty(self, data: Any) -> Any:
        penalty = super()._penalty(data)
        mask = [np.ones_like(array) for array in self.model_.parameters]
        if self.architecture == "quantum":
            mask[0][..., 1] = 0
        else:
            mask[2][:] = 0

        def masked(loss: float, parameters: Any) -> Any:
            value, penalise = penalty(loss, parameters)
            return value, lambda plain: [m * g for m, g in zip(mask, penalise(plain), strict=True)]

        return masked


class FrozenLarger(Frozen):
    """The start is small because training makes it grow. Frozen scales need a larger one."""

    _rules: ClassVar[Any] = {"quantum": Frozen._rules["quantum"]._replace(start=2.5)}


class WithoutCZ(qnn.templates.DataReuploading):
    @staticmethod
    def compute_decomposition(inputs: Any, weights: Any, wires: Any) -> Any:
        with qml.QueuingManager.stop_recording():
            gates = qnn.templates.DataReuploading.compute_decomposition(inputs, weights, wires)
        kept = [gate for gate in gates if gate.name != "CZ"]
        return [qml.apply(gate) for gate in kept] if qml.QueuingManager.recording() else kept


class Separable(qnn.QDNNClassifier):
    """The quantum architecture with no entangling gate."""

    def _new_model(self, *arguments: Any) -> qnn.QDNN:
        (layer,) = super()._new_model(*arguments).layers
        options = {"observables": layer.observables, "weight_shape": layer.parameters[0].shape}
        twin = qnn.QuantumLayer(layer.n_qubits, layer.n_inputs, circuit=WithoutCZ, **options)
        return qnn.QDNN([twin.with_parameters(layer.parameters)])


class Linear(qnn.QDNNClassifier):
    """The hybrid's two linear maps, joined directly."""

    def _new_model(self, *arguments: Any) -> qnn.QDNN:
        first, _, last = super()._new_model(*arguments).layers
        return qnn.QDNN([first, qnn.Dense(first.n_outputs, last.n_outputs, random_state=0)])


def on_amplitudes(random_state: int) -> Any:
    """Logistic regression on the kets that a dissipative classifier would get."""

    class Encoder(qnn.DissipativeClassifier):
        def transform(self, X: Any) -> np.ndarray:
            return self.encode(X).real

    encoder = Encoder(max_iter=1, tol=None, random_state=random_state)
    return make_pipeline(encoder, StandardScaler(), LogisticRegression(max_iter=1000))


MODELS: dict[str, Callable[..., Any]] = {
    "Quantum": partial(qnn.QDNNClassifier, architecture="quantum"),
    "Quantum, scales frozen at their start": partial(Frozen, architecture="quantum"),
    "Quantum, scales frozen at a larger start": partial(FrozenLarger, architecture="quantum"),
    "Quantum, no entangling gates": partial(Separable, architecture="quantum"),
    "Quantum, two layers": partial(qnn.QDNNClassifier, architecture="quantum", n_layers=2),
    "Hybrid": qnn.QDNNClassifier,
    "Hybrid, circuit frozen": Frozen,
    "Hybrid, circuit taken out": Linear,
    "Dissipative": qnn.DissipativeClassifier,
    "Logistic regression on its kets": on_amplitudes,
}
