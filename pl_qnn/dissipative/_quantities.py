"""What can be measured of a network, and how each follows from a circuit's results."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

# The probabilities or the state of the output; its overlap tr(output target), by "undo" or
# "swap-test"; or its purity tr(output output), from "two copies".
Kind: TypeAlias = Literal["probabilities", "state", "undo", "swap-test", "two copies"]


class Quantity(NamedTuple):
    """What to measure for each input."""

    kind: Kind
    inputs: np.ndarray
    targets: np.ndarray | None = None

    @property
    def states(self) -> list[np.ndarray]:
        """The batches of states that a circuit needs gates for."""
        if self.kind == "two copies":
            return [self.inputs, self.inputs]
        return [self.inputs] if self.targets is None else [self.inputs, self.targets]

    def values(self, results: np.ndarray) -> np.ndarray:
        r"""From the probabilities of a circuit's outcomes, or from the real numbers of a state.

        The ancilla of a swap test (Beer et al., Appendix G) reads 0 with probability

        .. math:: p_0 = \tfrac12 + \tfrac12 \operatorname{tr}(\rho \sigma).
        """
        if self.kind == "state":
            size = round((results.shape[1] // 2) ** 0.5)
            return results.view(complex).reshape(-1, size, size)
        if self.kind == "probabilities":
            return results.clip(0, 1)
        return results[:, 0].clip(0, 1) if self.kind == "undo" else 2 * results[:, 0].clip(0, 1) - 1

    def results_gradient(self, slopes: np.ndarray, results: np.ndarray) -> np.ndarray:
        """The gradient by the results, given that by :meth:`values`."""
        if self.kind == "state":
            return as_real_rows(slopes)
        if self.kind == "probabilities":
            return slopes
        gradient = np.zeros(results.shape)
        gradient[:, 0] = slopes if self.kind == "undo" else 2 * slopes
        return gradient


def as_real_rows(arrays: np.ndarray) -> np.ndarray:
    """Each of some complex arrays as a row of real numbers."""
    return np.ascontiguousarray(arrays, dtype=complex).reshape(len(arrays), -1).view(float)
