"""A density or Choi matrix beside its target, and a Pauli transfer matrix."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from pl_qnn._checks import check_array
from pl_qnn.plotting._canvas import axes
from pl_qnn.states import count_qudits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PITCH = 1.08  # from one square to the next, in sides
_MAX_TICKS = 16


def plot_matrix(
    matrix: Any,
    target: Any = None,
    *,
    labels: Sequence[str] = ("Network", "Target"),
    ax: "Axes | None" = None,
) -> "Axes":
    """Show the real and imaginary parts of a matrix beside those of its target, on one scale.

    Parameters
    ----------
    matrix : array of shape (d, d)
        A density matrix or a Choi matrix. A ket ``(d,)`` is shown as its density matrix.
    target : array of shape (d, d) or (d,), optional
    labels : pair of str
        The headings of the two columns.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([1, 1], random_state=0)
    >>> ax = qnn.plotting.plot_matrix(net([1, 0]), [0, 1])
    """
    matrices = [_square("matrix", matrix)] + ([] if target is None else [_square("target", target)])
    if matrices[-1].shape != matrices[0].shape:
        raise ValueError(
            f"target must have the shape of matrix, {matrices[0].shape}; got {matrices[-1].shape}."
        )
    if isinstance(labels, str) or len(labels) < len(matrices):
        raise ValueError(f"labels must be a list with a heading for each matrix; got {labels!r}.")
    ax = axes(ax, (1.4 + 2.1 * len(matrices), 4.4))
    limit = np.abs(matrices).max() or 1.0
    for column, each in enumerate(matrices):
        for row, part in enumerate((each.real, each.imag)):
            left, top = _PITCH * column, _PITCH * row
            image = ax.imshow(
                part,
                cmap="RdBu_r",
                vmin=-limit,
                vmax=limit,
                extent=(left, left + 1, top + 1, top),
                interpolation="nearest",
            )
            ax.fill(
                left + np.array([0, 1, 1, 0]),
                top + np.array([0, 0, 1, 1]),
                fill=False,
                color="0.4",
                linewidth=0.8,
                clip_on=False,
            )
    ax.set_xticks(0.5 + _PITCH * np.arange(len(matrices)), labels[: len(matrices)])
    ax.set_yticks([0.5, 0.5 + _PITCH], ["Real part", "Imaginary part"], rotation=90, va="center")
    ax.set(xlim=(0, 1 + _PITCH * (len(matrices) - 1)), ylim=(1 + _PITCH, 0), frame_on=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.figure.colorbar(image, ax=ax, label="Matrix entry")
    return ax


def plot_transfer_matrix(matrix: Any, target: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Show a Pauli transfer matrix, or its difference from a target's.

    Parameters
    ----------
    matrix : array of shape (4**n_outputs, 4**n_inputs), or DissipativeNetwork
        What :meth:`~pl_qnn.DissipativeNetwork.pauli_transfer_matrix` returns, or the network.
    target : array of the same shape, or DissipativeNetwork, optional
        It is subtracted, and the colours are scaled to what is left, so that small errors show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pennylane as qml
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork.from_kraus(qml.CNOT([0, 1]))
    >>> ax = qnn.plotting.plot_transfer_matrix(net.pauli_transfer_matrix())
    """
    shown, limit, meaning = _transfer_matrix("matrix", matrix), 1.0, "Matrix entry"
    if target is not None:
        ideal = _transfer_matrix("target", target)
        if ideal.shape != shown.shape:
            raise ValueError(
                f"target must have the shape of matrix, {shown.shape}; got {ideal.shape}."
            )
        shown, limit, meaning = shown - ideal, 1e-6, "Difference from the target"
    limit = max(limit, np.abs(shown).max())
    ax = axes(ax, (6.2, 4.6))
    image = ax.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    for axis, size in zip((ax.yaxis, ax.xaxis), shown.shape, strict=True):
        words = ["".join(word) for word in product("IXYZ", repeat=size.bit_length() // 2)]
        step = max(1, size // _MAX_TICKS)
        axis.set_ticks(range(0, size, step), words[::step], family="monospace")
    ax.tick_params(axis="x", labelrotation=90 if shown.shape[1] > 4 else 0)
    ax.set(xlabel="Pauli word of the input", ylabel="Pauli word of the output")
    ax.figure.colorbar(image, ax=ax, label=meaning)
    return ax


def _transfer_matrix(name: str, value: Any) -> np.ndarray:
    is_network = hasattr(value, "pauli_transfer_matrix")
    array = check_array(name, value.pauli_transfer_matrix() if is_network else value, real=True)
    if array.ndim != 2 or not all(count_qudits(size, 4) for size in array.shape):
        raise ValueError(
            f"{name} must be a Pauli transfer matrix, whose sides are powers of 4; got shape "
            f"{array.shape}."
        )
    return array


def _square(name: str, value: Any) -> np.ndarray:
    array = check_array(name, value)
    if array.ndim == 1 or array.shape[1:] == (1,):
        array = np.outer(array, array.conj())
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise ValueError(f"{name} must be one matrix (d, d) or one ket (d,); got {array.shape}.")
    return array
