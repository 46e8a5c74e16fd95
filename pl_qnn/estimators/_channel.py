"""Learning a quantum channel from pairs of states, or from measurement counts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pl_qnn.backends import Runner
from pl_qnn.estimators._counts import CountsEstimator
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._dissipative_base import n_qubits_of
from pl_qnn.estimators._docstrings import documented
from pl_qnn.states import as_density, check_states
from pl_qnn.storage import probe_numbers, register
from pl_qnn.tomography import Counts
from pl_qnn.training import INFIDELITY, BatchLoss, Model, check_loss, probe_loss

_MAX_WIDTH_TO_DEEPEN = 3  # past it a wider hidden layer is slow to simulate
_MAX_PROBED_SIZE = 256


@register("ChannelLearner")
@documented()
@dataclass(kw_only=True, repr=False, eq=False)
class ChannelLearner(CountsEstimator):
    """Learns a channel as a dissipative network, from pairs of states or from :class:`Counts`.

    ``fit(X, y)`` learns the channel that takes the states ``X`` to the states ``y``. Either may be
    kets ``(n, d)`` or density matrices ``(n, d, d)``, and their sizes may differ. ``fit(counts)``
    finds the channel under which the counts are likeliest; :doc:`/counts` is the guide.

    Parameters
    ----------
    rank : int or "auto", optional
        For counts, the number of Kraus operators. ``"auto"`` chooses it on held-out shots. By
        default any channel can be fitted, up to four qubits. With ``hidden_widths``,
        ``perceptron`` or ``connections``, that network is fitted instead.
    hidden_widths : list of int, optional
        The qubits in each hidden layer. By default there is none for kets as targets. Density
        matrices of up to three qubits get one, a qubit wider than the data, to make noise with.
    {architecture}
    loss : str, function or BatchLoss, optional
        As in :func:`train`. By default the infidelity, or for density matrices as targets with
        shots the Hilbert-Schmidt loss, which can be measured.
    {options}
    rank_ : int
        After a fit to counts, the number of Kraus operators that were fitted.
    p_value_ : float
        After a fit to counts, the chance of so poor a fit if they came from any one channel.
        Below 0.01 there is a warning.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> states = qnn.random_states(30, 2, random_state=0)
    >>> images = states @ qnn.random_unitary(2, random_state=1).T
    >>> learner = qnn.ChannelLearner(random_state=2).fit(states[:10], images[:10])
    >>> round(learner.score(states[10:], images[10:]), 3)
    1.0
    """

    loss: Any = None
    tol: float | None = 1e-6

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Train on the states ``X`` and ``y``, or on :class:`Counts` alone.

        Ctrl-C keeps the best model so far. A pair of weight 2 counts as two. If the call fails,
        the estimator is left as it was.
        """
        return super().fit(X, y, sample_weight)

    def predict(self, X: Any) -> np.ndarray:
        """The output density matrices, of shape ``(n, d, d)``. Needs an exact simulator."""
        runner = self._runner()
        batch = check_states("X", X, self.model_.widths[0])
        return batch.shaped(self.model_._outputs(batch.states, runner, "states"))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean fidelity of the outputs with ``y``, or the log-likelihood of counts per shot."""
        if isinstance(X, Counts):
            return self._log_likelihood(X, y, sample_weight)
        runner = self._runner()
        data = self._check_data(X, y, sample_weight, first=False)
        fidelities = self.model_._fidelities(data.inputs, data.targets, runner)
        return float(np.average(fidelities, weights=data.weights))

    def _check_data(self, X: Any, y: Any, sample_weight: Any, first: bool) -> Data:
        if isinstance(X, Counts):
            return self._data_of(X, y, sample_weight, first)
        if y is None:
            raise TypeError(
                "y must hold the output states, unless X is a qnn.Counts; got y=None, and X of "
                f"type {type(X).__name__}."
            )
        widths = [None] if first else self.model_.widths
        inputs, targets = check_states("X", X, widths[0]), check_states("y", y, widths[-1])
        data = Data.weighted(inputs.states, targets.states, sample_weight)
        if first:
            self.n_features_in_ = data.inputs.shape[1]
        return data

    def _new_model(self, data: Data, rng: np.random.Generator) -> Model:
        if self._counts is not None:
            return self._model_for(self._counts, data, rng)
        n_inputs, n_outputs = n_qubits_of(data.inputs), n_qubits_of(data.targets)
        width = max(n_inputs, n_outputs)
        hidden = [width + 1] if data.targets.ndim == 3 and width <= _MAX_WIDTH_TO_DEEPEN else []
        return self._network(n_inputs, hidden, n_outputs, rng)

    def _loss(self, data: Data, runner: Runner) -> Any:
        is_unmeasurable = data.targets.ndim == 3 and runner.shots is not None
        return "hilbert_schmidt" if self.loss is None and is_unmeasurable else self.loss

    def _probe(self) -> dict[str, Any]:
        probes = super()._probe()
        if callable(self.loss) or isinstance(self.loss, BatchLoss):
            loss, is_fitted = check_loss(self.loss, INFIDELITY), self.__sklearn_is_fitted__()
            size = self.model_._output_size if is_fitted else 2
            kets = (probe_numbers(2, min(size, _MAX_PROBED_SIZE), 2) - 0.5) @ [1, 1j]
            kets /= np.linalg.norm(kets, axis=1, keepdims=True)
            probes["loss"] = [probe_loss(loss, y, kets.shape[1]) for y in (kets, as_density(kets))]
        return probes

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.target_tags.required = True
        return tags
