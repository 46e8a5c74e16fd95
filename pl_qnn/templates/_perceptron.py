"""The dense perceptron."""

from typing import Any

import pennylane as qml
from pennylane.operation import Operation


class Perceptron(Operation):
    """A perceptron of `Beer et al. <https://arxiv.org/abs/1902.10445>`__, which is any unitary.

    Parameters
    ----------
    unitary : array of shape (d, d)
        With ``d = 2**len(wires)`` for qubits, or ``d = 3**len(wires)`` for qutrits. A leading
        batch axis broadcasts.
    wires : sequence
        The input wires, then the output wires.

    Examples
    --------
    >>> import pennylane as qml
    >>> import pl_qnn as qnn
    >>> def circuit(unitary):
    ...     qnn.templates.Perceptron(unitary, wires=[0, 1, 2])
    ...     return qml.probs(wires=2)
    >>> print(qml.draw(circuit, show_matrices=False)(qnn.random_unitary(3)))  # doctest: +ELLIPSIS
    0: ─╭Perceptron─┤...
    1: ─├Perceptron─┤...
    2: ─╰Perceptron─┤  Probs
    """

    num_params = 1
    ndim_params = (2,)
    grad_method = None

    def __init__(self, unitary: Any, wires: Any) -> None:
        wires = qml.wires.Wires(wires)
        check_unitary_shape("unitary", unitary, len(wires))
        super().__init__(unitary, wires=wires)

    @staticmethod
    def shape(n_wires: int, *, levels: int = 2) -> tuple[int, int]:
        """The shape of the unitary on this many wires."""
        return levels**n_wires, levels**n_wires

    @staticmethod
    def compute_decomposition(unitary: Any, wires: Any) -> list[Any]:
        """One ``QubitUnitary``, or one ``QutritUnitary``."""
        on_qubits = qml.math.shape(unitary)[-1] == 2 ** len(wires)
        return [(qml.QubitUnitary if on_qubits else qml.QutritUnitary)(unitary, wires=wires)]

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        """The name alone: a drawing has no use for the matrix."""
        return base_label or self.name


def check_unitary_shape(name: str, unitary: Any, n_wires: int) -> None:
    """Refuse a matrix of the wrong size. Its values may be traced, so they are not looked at."""
    shape = qml.math.shape(unitary)
    qubits, qutrits = (Perceptron.shape(n_wires, levels=levels) for levels in (2, 3))
    if len(shape) not in (2, 3) or tuple(shape[-2:]) not in (qubits, qutrits):
        raise ValueError(
            f"{name} must have shape {qubits} on {n_wires} wires, or {qutrits} if they are "
            f"qutrits; got {shape}."
        )
