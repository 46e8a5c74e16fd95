"""A circuit that meets its inputs again and again, each time with weights of its own."""

from math import ceil
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from pl_qnn.templates._qdnn_encoder import check_angles

_ROTATIONS = (qml.RY, qml.RZ, qml.RY)


class DataReuploading(Operation):
    r"""Data re-uploading, after `Pérez-Salinas et al. <https://arxiv.org/abs/1907.02085>`_.

    A block applies ``RY``, ``RZ`` and ``RY`` to each wire, and a ring of ``CZ`` gates separates the
    blocks. Each rotation :math:`k` has a bias :math:`b_k` and a scale :math:`s_k`, and reads one
    input:

    .. math:: \theta_k = b_k + s_k \, x_{j(k)}.

    The inputs are dealt out to the rotations in rounds. The first round takes them in order, and
    each later one in another fixed order, so that an input meets new neighbours on new wires.
    :meth:`input_indices` gives :math:`j(k)`.

    Parameters
    ----------
    inputs : array of shape (n_inputs,) or (n, n_inputs)
        There must be at least as many rotations as inputs.
    weights : array of shape ``DataReuploading.shape(depth, len(wires))``, or a batch of such
        The axes are the block, the rotation within it, the wire, and the pair of bias and scale.
    wires : wires

    Examples
    --------
    >>> import numpy as np
    >>> import pennylane as qml
    >>> import pl_qnn as qnn
    >>> weights = np.zeros(qnn.templates.DataReuploading.shape(depth=2, n_wires=2))
    >>> weights[..., 1] = 1  # with bias 0 and scale 1, each angle is its input
    >>> circuit = qnn.templates.DataReuploading([1, 2, 3], weights, wires=[0, 1])
    >>> print(qml.draw(circuit.decomposition, decimals=0)())  # doctest: +NORMALIZE_WHITESPACE
    0: ──RY(1)──RZ(3)──RY(2)─╭●──RY(3)──RZ(2)──RY(3)─┤
    1: ──RY(2)──RZ(3)──RY(1)─╰Z──RY(1)──RZ(1)──RY(2)─┤
    """

    num_params = 2
    ndim_params = (1, 4)
    grad_method = None
    _has_linear_angles = True  # so qnn.batch need not decompose it on every call

    def __init__(self, inputs: Any, weights: Any, wires: Any) -> None:
        inputs = check_angles("inputs", inputs)
        weights = qml.math.asarray(weights) if isinstance(weights, list | tuple) else weights
        shape, n_wires = tuple(qml.math.shape(weights)), len(qml.wires.Wires(wires))
        if len(shape) not in (4, 5) or shape[-3:] != self.shape(1, n_wires)[1:]:
            raise ValueError(
                f"weights must have shape (depth, 3, {n_wires}, 2) on these wires; got {shape}."
            )
        n_inputs, per_block = qml.math.shape(inputs)[-1], len(_ROTATIONS) * n_wires
        if not n_inputs:
            raise ValueError("inputs must hold at least one number; got none.")
        if n_inputs > shape[-4] * per_block:
            raise ValueError(
                f"{n_inputs} inputs on {n_wires} wires need a depth of at least "
                f"{ceil(n_inputs / per_block)}, or some would be left out; got {shape[-4]}."
            )
        super().__init__(inputs, weights, wires=wires)

    @staticmethod
    def compute_decomposition(inputs: Any, weights: Any, wires: Any) -> list[Operation]:
        """The gates of the circuit."""
        depth, n_wires = qml.math.shape(weights)[-4], len(wires)
        indices = DataReuploading.input_indices(depth, n_wires, qml.math.shape(inputs)[-1])
        n_links = n_wires if n_wires > 2 else n_wires - 1  # two CZ gates on one pair would cancel
        gates = []
        for (block, rotation, wire), index in np.ndenumerate(indices):
            if block and rotation == wire == 0:
                gates += [qml.CZ([wires[i], wires[(i + 1) % n_wires]]) for i in range(n_links)]
            bias, scale = (weights[..., block, rotation, wire, part] for part in (0, 1))
            angle = bias + scale * inputs[..., int(index)]
            gates.append(_ROTATIONS[rotation](angle, wires=[wires[wire]]))
        return gates

    @staticmethod
    def shape(depth: int, n_wires: int) -> tuple[int, int, int, int]:
        """The shape of the weights for ``depth`` blocks."""
        return (depth, len(_ROTATIONS), n_wires, 2)

    @staticmethod
    def input_indices(depth: int, n_wires: int, n_inputs: int) -> np.ndarray:
        """The input that each rotation reads, of shape ``(depth, 3, n_wires)``."""
        n_angles = depth * len(_ROTATIONS) * n_wires
        # Saved models depend on this order. NumPy promises never to change what RandomState draws.
        shuffler = np.random.RandomState(0)
        rounds = [shuffler.permutation(n_inputs) for _ in range(n_angles // n_inputs)]
        dealt = np.concatenate([np.arange(n_inputs), *rounds])
        return dealt[:n_angles].reshape(depth, len(_ROTATIONS), n_wires)
