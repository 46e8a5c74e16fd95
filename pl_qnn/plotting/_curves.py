"""Loss curves."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pl_qnn._checks import check_array
from pl_qnn.plotting._canvas import COLOURS, axes
from pl_qnn.training import TrainingResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v"  # so that colour is never the only difference


def plot_losses(runs: Any, *, log: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Plot the loss against the step. A validation loss is dashed.

    Parameters
    ----------
    runs : TrainingResult, fitted estimator or array of losses, or a dict of them by label
    log : bool, default True
        Use a logarithmic axis, unless a loss is negative or all are zero.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([1, 1], random_state=0)
    >>> result = qnn.train(net, [[1, 0]], [[0, 1]], max_iter=5)
    >>> qnn.plotting.plot_losses({"1-1": result}).get_xlabel()
    'Step'
    """
    named = runs if isinstance(runs, Mapping) else {"training": runs}
    if not named:
        raise ValueError("runs must hold at least one run; got an empty dict.")
    curves = {str(label): _curves(run) for label, run in named.items()}
    ax = axes(ax, (6.0, 3.8))
    styles = zip(cycle(COLOURS), cycle(_MARKERS))
    for (label, (start, losses, held_out)), (colour, marker) in zip(
        curves.items(), styles, strict=False
    ):
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markevery": 0.1,
            "markersize": 4,
        }
        ax.plot(start + np.arange(len(losses)), losses, label=label, **style)
        if len(held_out):
            label = f"{label}, validation" if named is runs else "validation"
            ax.plot(
                start + np.arange(len(held_out)),
                held_out,
                label=label,
                linestyle="--",
                fillstyle="none",
                **style,
            )
    values = np.concatenate([curve for _, *pair in curves.values() for curve in pair])
    if log and (values > 0).any() and not (values < -1e-12).any():  # rounding can undercut zero
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="Step", ylabel="Loss")
    ax.locator_params(axis="x", integer=True)
    if named is runs or len(ax.lines) > 1:
        ax.legend()
    return ax


def _curves(run: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """The first step, the losses and the validation losses."""
    if isinstance(run, TrainingResult):
        return 0, run.losses, run.validation_losses
    if hasattr(run, "loss_curve_"):
        return 1, np.array(run.loss_curve_), np.array(getattr(run, "validation_losses_", []))
    if hasattr(run, "fit"):
        raise ValueError(f"This {type(run).__name__} has no loss_curve_. Call fit first.")
    losses = check_array("runs", run, real=True)
    if losses.ndim != 1:
        raise ValueError(f"An array of losses must have shape (n_steps,); got {losses.shape}.")
    return 0, losses, np.empty(0)
