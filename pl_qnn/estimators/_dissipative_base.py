"""What the estimators with a dissipative network share: its architecture."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pl_qnn._checks import check_integer, check_option
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.estimators._base import Estimator

_DEEP = 3  # hidden layers, from which a random start trains slowly or not at all


@dataclass(kw_only=True, repr=False, eq=False)
class DissipativeEstimator(Estimator):
    """The data sets the first and the last layer, and these parameters the rest."""

    hidden_widths: Sequence[int] | None = None
    perceptron: str | Callable[..., Any] = "dense"
    weight_shape: Any = None
    connections: Any = None
    shared: bool | Sequence[bool] = False
    shortcuts: Any = None
    init: str = "auto"

    def _network(
        self,
        n_inputs: int,
        default_hidden: list[int],
        n_outputs: int,
        rng: np.random.Generator,
        default_connections: str | None = None,
    ) -> DissipativeNetwork:
        hidden = default_hidden if self.hidden_widths is None else self.hidden_widths
        if not isinstance(hidden, Iterable):
            raise TypeError(f"hidden_widths must be a list, such as [3, 3]; got {hidden!r}.")
        widths = [check_integer("Each of hidden_widths", width) for width in hidden]
        init = check_option("init", self.init, ("auto", "random", "identity"))
        if init == "auto":
            is_deep = len(widths) >= _DEEP and not callable(self.perceptron)
            init = self._choose("init", lambda: "identity" if is_deep else "random")
        return DissipativeNetwork(
            [n_inputs, *widths, n_outputs],
            perceptron=self.perceptron,
            weight_shape=self.weight_shape,
            connections=default_connections if self.connections is None else self.connections,
            shared=self.shared,
            shortcuts=self.shortcuts,
            init=init,
            random_state=rng,
        )

    def _probe(self) -> dict[str, Any]:
        probes = super()._probe()
        if callable(self.perceptron) and not self.__sklearn_is_fitted__():  # or else model_ does
            probes["perceptron"] = [self._probe_perceptron(n_inputs) for n_inputs in (1, 2, 3, 4)]
        return probes

    def _probe_perceptron(self, n_inputs: int) -> Any:
        options: dict[str, Any] = {"perceptron": self.perceptron, "weight_shape": self.weight_shape}
        try:
            return DissipativeNetwork([n_inputs, 1], **options, random_state=0)._probe()
        except (TypeError, ValueError, IndexError):  # it is written for another width
            return None


def n_qubits_of(states: np.ndarray) -> int:
    """The width of a batch of kets or density matrices."""
    return states.shape[1].bit_length() - 1
