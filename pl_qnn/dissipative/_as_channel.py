"""A network as one channel, whatever its layers are."""

from typing import Any, Self

import numpy as np

from pl_qnn.dissipative._kraus import dilate, kraus_of
from pl_qnn.dissipative._network_model import NetworkModel


class NetworkAsChannel(NetworkModel):
    """The methods of a network that concern only the channel from its input to its output."""

    @classmethod
    def from_kraus(cls, operators: Any, *, levels: int | None = None) -> Self:
        r"""A network that is exactly the channel :math:`\rho \to \sum_k K_k \rho K_k^\dagger`.

        It has one layer after the input, or two if the channel needs more Kraus operators than
        its input has dimensions.

        Parameters
        ----------
        operators : array of shape (k, d_out, d_in)
            Any number of Kraus operators, with :math:`\sum_k K_k^\dagger K_k = 1` within 1e-3.
        levels : int, optional
            By default the smallest number of which both dimensions are powers.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> damping = qml.AmplitudeDamping(0.3, wires=0).kraus_matrices()
        >>> qnn.DissipativeNetwork.from_kraus(damping).probabilities([0, 1]).round(6)
        array([0.3, 0.7])
        """
        return cls(**dilate(operators, levels))

    def choi(self) -> np.ndarray:
        """The Choi matrix of the whole network, as ``qml.math.choi_matrix`` has it.

        The input comes first, and the trace is 1.
        """
        return self._simulator.choi(self._parameters)

    def kraus(self) -> np.ndarray:
        """The fewest Kraus operators of the whole network, of shape ``(k, d_out, d_in)``.

        They come in order of weight, the largest first.
        """
        return kraus_of(self.choi(), self._architecture.size(0))
