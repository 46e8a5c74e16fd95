"""What quantum and classical layers share."""

from copy import copy
from typing import Any, Self

from pl_qnn._checks import read_only
from pl_qnn.qdnn._feedforward import Feedforward
from pl_qnn.training import Arrays


class Layer(Feedforward):
    """A map with its own parameters, described by the arguments that built it."""

    _parameters: Arrays
    _n_inputs: int
    _n_outputs: int

    @property
    def n_inputs(self) -> int:
        """The length of an input row."""
        return self._n_inputs

    @property
    def n_outputs(self) -> int:
        """The length of an output row."""
        return self._n_outputs

    @property
    def parameters(self) -> Arrays:
        """The weights, then the bias if there is one. The arrays are read-only."""
        return list(self._parameters)

    def _with_parameters(self, arrays: Arrays) -> Self:
        layer = copy(self)
        layer._parameters = [read_only(array) for array in arrays]
        return layer

    @classmethod
    def _restore(cls, parameters: Arrays, **arguments: Any) -> Self:
        return cls(**arguments | {"random_state": 0}).with_parameters(parameters)
