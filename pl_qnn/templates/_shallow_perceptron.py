"""The shallow perceptron."""

from itertools import product
from typing import Any

import pennylane as qml
from pennylane.operation import Operation


class ShallowPerceptron(Operation):
    """A perceptron of few gates, after `Beer, List et al. <https://arxiv.org/abs/2104.06081>`__.

    It applies a general rotation to some inputs, then XX, YY and ZZ rotations to each pair of an
    input and an output, then a general rotation to some outputs. Each takes three weights, in that
    order. In a network, a qubit is rotated before its first perceptron and, if it is an output of
    the network, after its last.

    Parameters
    ----------
    weights : array of shape (n_weights,)
        See :meth:`shape`. A leading batch axis broadcasts.
    wires : sequence
        The input wires, then the output wires.
    n_outputs : int, default 1
    rotated : sequence of int, optional
        The positions in ``wires`` that get a general rotation. By default all.

    Examples
    --------
    >>> import numpy as np
    >>> import pennylane as qml
    >>> from pl_qnn.templates import ShallowPerceptron
    >>> weights = np.zeros(ShallowPerceptron.shape(2))
    >>> gates = ShallowPerceptron(weights, wires=[0, 1]).decomposition()
    >>> print(qml.tape.QuantumScript(gates).draw())  # doctest: +NORMALIZE_WHITESPACE
    0: ──Rot─╭IsingXX─╭IsingYY─╭IsingZZ──────┤
    1: ──────╰IsingXX─╰IsingYY─╰IsingZZ──Rot─┤
    """

    num_params = 1
    ndim_params = (1,)
    grad_method = None
    _has_linear_angles = True

    def __init__(self, weights: Any, wires: Any, n_outputs: int = 1, rotated: Any = None) -> None:
        wires = qml.wires.Wires(wires)
        positions = range(len(wires))
        rotated = tuple(positions if rotated is None else sorted(rotated))
        if not 0 < n_outputs <= len(wires):
            raise ValueError(f"n_outputs must be between 1 and {len(wires)}; got {n_outputs}.")
        if not set(rotated) <= set(positions):
            raise ValueError(f"rotated must hold positions below {len(wires)}; got {rotated}.")
        shape, expected = qml.math.shape(weights), self.shape(len(wires), n_outputs, rotated)
        if len(shape) not in (1, 2) or tuple(shape[-1:]) != expected:
            raise ValueError(f"weights must have shape {expected}; got {shape}.")
        self._hyperparameters = {"n_outputs": n_outputs, "rotated": rotated}
        super().__init__(weights, wires=wires)

    @staticmethod
    def shape(n_wires: int, n_outputs: int = 1, rotated: Any = None) -> tuple[int]:
        """The shape of the weights."""
        rotated = range(n_wires) if rotated is None else rotated
        return (3 * len(gate_positions(n_wires, n_outputs, rotated)),)

    @staticmethod
    def compute_decomposition(weights: Any, wires: Any, n_outputs: int, rotated: Any) -> list[Any]:
        """The rotations, one by one."""
        gates = []
        for index, positions in enumerate(gate_positions(len(wires), n_outputs, rotated)):
            angles = [weights[..., 3 * index + offset] for offset in range(3)]
            on = [wires[position] for position in positions]
            if len(on) == 1:
                gates.append(qml.Rot(*angles, wires=on))
            else:
                kinds = (qml.IsingXX, qml.IsingYY, qml.IsingZZ)
                gates += [kind(angle, wires=on) for kind, angle in zip(kinds, angles, strict=True)]
        return gates

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        """The name alone: a drawing has no room for the weights."""
        return base_label or self.name


def gate_positions(n_wires: int, n_outputs: int, rotated: Any) -> list[tuple[int, ...]]:
    """Where each triple of weights acts: on one position, or on a pair."""
    n_inputs = n_wires - n_outputs
    return [
        *((position,) for position in rotated if position < n_inputs),
        *product(range(n_inputs), range(n_inputs, n_wires)),
        *((position,) for position in rotated if position >= n_inputs),
    ]
