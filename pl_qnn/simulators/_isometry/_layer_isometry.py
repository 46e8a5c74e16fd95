"""A layer's gates as one isometry, and gradients pulled back from the isometry to the gates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np


class _Shuffle(NamedTuple):
    """A reordering of the qubit axes of an array whose last axis is the input's basis."""

    shape: tuple[int, ...]
    order: tuple[int, ...]
    inverse: tuple[int, ...]

    @classmethod
    def between(cls, old: list[int], new: list[int], levels: int) -> "_Shuffle | None":
        if old == new:
            return None
        order = (*(old.index(qubit) for qubit in new), len(old))
        return cls((*(levels,) * len(old), -1), order, tuple(np.argsort(order).tolist()))

    def apply(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self.shape).transpose(self.order)

    def undo(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self.shape).transpose(self.inverse)


class _GateStage(NamedTuple):
    """How one gate meets the isometry so far."""

    shuffle: _Shuffle | None  # brings the gate's qubits to the front
    columns: slice | np.ndarray  # of the gate: those in which each new qubit is |0>


class LayerPlan:
    """The part of building a layer's isometry that does not depend on the gates' values.

    Inputs are the qubits ``0..n_inputs-1``, and outputs follow. An output joins the isometry only
    when a gate first acts on it. With the papers' connections no axis moves between two gates, so a
    perceptron costs one matrix product.
    """

    def __init__(
        self, n_inputs: int, n_outputs: int, gates: Sequence[Sequence[int]], levels: int
    ) -> None:
        self._size, self.n_gates = levels**n_inputs, len(gates)
        everything = list(range(n_inputs + n_outputs))
        touched = {qubit for qubits in gates for qubit in qubits}
        idle = [[qubit] for qubit in everything[n_inputs:] if qubit not in touched]
        self.idle_gates = [np.eye(levels, dtype=complex)] * len(idle)
        self.stages: list[_GateStage] = []
        axes = everything[:n_inputs]
        for qubits in [*gates, *idle]:
            present = [qubit for qubit in qubits if qubit in axes]
            rest = [qubit for qubit in axes if qubit not in qubits]
            shuffle = _Shuffle.between(axes, present + rest, levels)
            self.stages.append(_GateStage(shuffle, _acting_columns(qubits, present, levels)))
            axes = [*qubits, *rest]
        self.last_shuffle = _Shuffle.between(axes, everything, levels)

    @cached_property
    def identity(self) -> np.ndarray:
        """The isometry before any gate."""
        return np.eye(self._size, dtype=complex)


class Isometry:
    r"""A layer's perceptrons, multiplied out on outputs in :math:`|0\rangle`.

    .. math:: V = U^l_{m_l} \cdots U^l_1 \, (\mathbb{1}_{l-1} \otimes |0 \cdots 0\rangle_l)

    ``kraus[i]`` is :math:`(\langle i|_{l-1} \otimes \mathbb{1}_l) V`, the layer's Kraus operator
    for finding the discarded inputs in :math:`|i\rangle`.
    """

    def __init__(self, plan: LayerPlan, gates: list[np.ndarray]) -> None:
        self._plan = plan
        self._blocks, self._partials = [], []
        partial = plan.identity
        for (shuffle, columns), gate in zip(plan.stages, gates + plan.idle_gates, strict=True):
            block = gate[:, columns].copy()  # once, or each product would copy it
            if shuffle:
                partial = shuffle.apply(partial)
            if partial is plan.identity and block.shape[1] == len(partial):
                partial = block
            else:  # (the gate's qubits, the rest)
                partial = block.dot(partial.reshape(block.shape[1], -1))
            self._blocks.append(block)
            self._partials.append(partial)
        if plan.last_shuffle:
            partial = plan.last_shuffle.apply(partial)
        size = len(plan.identity)
        self.kraus = partial.reshape(size, -1, size)  # (discarded, output, input)

    def pull_back(self, half_cotangent: np.ndarray) -> list[np.ndarray]:
        r"""Each gate's anti-Hermitian gradient, from half the cotangent of ``kraus``.

        For the cost of Beer et al. (their Fig. 2, step 3) the gradient of the loss is

        .. math:: G^l_j = \frac{1}{N} \sum_x \operatorname{tr}_\text{rest} M^l_j(x), \qquad
            M^l_j = [A^l_j, B^l_j].

        :math:`A^l_j` is the state of both layers just after perceptron :math:`j`, and
        :math:`B^l_j` is the target, carried back to the same point. Neither is ever built.
        """
        plan, cotangent = self._plan, half_cotangent
        if plan.last_shuffle:
            cotangent = plan.last_shuffle.undo(cotangent)
        gradients = []
        for index in range(len(plan.stages) - 1, -1, -1):
            partial = self._partials[index]
            cotangent = cotangent.reshape(partial.shape)
            product = cotangent.dot(partial.T)
            gradients.append(product.conj() - product.T)
            if index:
                cotangent = self._blocks[index].T.dot(cotangent)
                if shuffle := plan.stages[index].shuffle:
                    cotangent = shuffle.undo(cotangent)
        return gradients[::-1][: plan.n_gates]


def _acting_columns(qubits: Sequence[int], present: list[int], levels: int) -> slice | np.ndarray:
    if list(qubits[: len(present)]) == present:
        return slice(None, None, levels ** (len(qubits) - len(present)))
    index = tuple(slice(None) if qubit in present else 0 for qubit in qubits)
    return np.arange(levels ** len(qubits)).reshape((levels,) * len(qubits))[index].ravel()
