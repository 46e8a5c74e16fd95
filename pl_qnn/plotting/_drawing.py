"""A network as a diagram."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.plotting._canvas import COLOURS, axes
from pl_qnn.qdnn import QDNN, Dense, FunctionLayer, QuantumLayer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUBIT: dict[str, Any] = {
    "marker": "o",
    "markersize": 17,
    "color": "black",
    "markerfacecolor": "white",
    "linestyle": "",
}
_PERCEPTRON: dict[str, Any] = {"marker": "s", "markersize": 9, "linestyle": ""}
_ROOMY = 9  # the most layers that are drawn at full size
_ACROSS = 0.68  # where perceptrons stand between two layers


def plot_network(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a dissipative network's qubits, perceptrons and shortcuts, or a QDNN's layers.

    Perceptrons that share a parameter have one colour. For the gates, use :func:`~pl_qnn.draw`.

    Parameters
    ----------
    model : DissipativeNetwork, QDNN or fitted estimator
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> ax = qnn.plotting.plot_network(qnn.DissipativeNetwork([2, 3, 2], shortcuts="hidden"))
    """
    model = getattr(model, "model_", model)
    if isinstance(model, DissipativeNetwork):
        height = 1.2 + 0.55 * max(model.widths) + 0.6 * bool(model.shortcuts)
        ax = axes(ax, (1.0 + 1.4 * min(len(model.widths), _ROOMY), height))
        _draw_dissipative(ax, model)
    elif isinstance(model, QDNN | QuantumLayer | Dense | FunctionLayer):
        layers = _flat(model)
        ax = axes(ax, (1.0 + 1.7 * len(layers), 1.5))
        _draw_layers(ax, layers)
    else:
        raise TypeError(
            "model must be a DissipativeNetwork, a QDNN or a fitted estimator; "
            f"got {type(model).__name__}."
        )
    ax.set(yticks=[], frame_on=False)
    ax.tick_params(length=0)
    return ax


def _draw_dissipative(ax: "Axes", net: DissipativeNetwork) -> None:
    heights = [_centred(width) for width in net.widths]
    scale = min(1.0, 2 * _ROOMY / len(heights))
    qubit, perceptron = _scaled(_QUBIT, scale), _scaled(_PERCEPTRON, scale)
    owners = net._architecture.by_layer(net._architecture.owners)  # the parameter that each reads
    for layer, perceptrons in enumerate(net.connections):
        x = layer + _ACROSS
        places = _centred(len(perceptrons)) * min(1, max(net.widths) / len(perceptrons))
        for (reads, writes), y, owner in zip(perceptrons, places, owners[layer], strict=True):
            colour = COLOURS[(owner if net.shared else owner - owners[layer][0]) % len(COLOURS)]
            ends = [(layer, heights[layer][i]) for i in reads]
            ends += [(layer + 1, heights[layer + 1][j]) for j in writes]
            for end_x, end_y in ends:
                ax.plot([x, end_x], [y, end_y], color=colour, linewidth=1.3 * scale, zorder=1)
            ax.plot(x, y, color=colour, **perceptron)
    for layer, column in enumerate(heights):
        ax.plot(np.full(len(column), layer), column, **qubit)
    top = max(column[0] for column in heights) + 0.45
    peaks = [
        _draw_shortcut(ax, *shortcut, top, len(heights) <= _ROOMY) for shortcut in net.shortcuts
    ]

    names = ["Input", *(f"Layer {layer}" for layer in range(1, len(heights) - 1)), "Output"]
    if len(heights) <= _ROOMY:
        ax.set_xticks(range(len(heights)), names)
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("Layer")
    ax.set(xlim=(-0.3, len(heights) - 0.7), ylim=(-top, max(peaks, default=top)))
    name = {2: "Qubit", 3: "Qutrit"}.get(net.levels, f"Qudit of {net.levels} levels")
    ax.plot([], [], label=name, **_QUBIT)[0].set_markersize(10)
    label = "Perceptron, one colour per parameter" if net.shared else "Perceptron"
    ax.plot([], [], label=label, color="0.4", **_PERCEPTRON)
    if net.shortcuts:
        ax.plot([], [], label="Shortcut", color="black", linestyle="--", linewidth=1.2)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_shortcut(
    ax: "Axes", source: int, target: int, p: float, top: float, labelled: bool
) -> float:
    """An arch above the network, the higher the longer it is. Returns the height it needs."""
    share = np.linspace(0.03, 0.97, 50)
    rise = 0.55 * (target - source)
    x, y = source + (target - source) * share, top + 4 * rise * share * (1 - share)
    ax.plot(x[:-2], y[:-2], color="black", linestyle="--", linewidth=1.2)
    ax.annotate(
        "",
        (x[-1], y[-1]),
        (x[-3], y[-3]),
        arrowprops={"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0},
    )
    if labelled:
        ax.text((source + target) / 2, top + rise - 0.14, f"p = {p:.3g}", ha="center", va="top")
    return top + rise + 0.1


def _draw_layers(ax: "Axes", layers: list[Any]) -> None:
    for x, layer in enumerate(layers):
        if isinstance(layer, QuantumLayer):
            text, colour = (
                f"Quantum\n{layer.n_qubits} qubit{'s' * (layer.n_qubits > 1)}",
                COLOURS[0],
            )
        elif isinstance(layer, FunctionLayer):
            text, colour = f"Function\n{layer._name}", COLOURS[1]
        else:
            text, colour = f"Dense\n{layer.activation or 'linear'}", COLOURS[1]
        box = {
            "boxstyle": "round,pad=0.6",
            "facecolor": "white",
            "edgecolor": colour,
            "linewidth": 2,
        }
        ax.text(x, 0, text, ha="center", va="center", bbox=box)
    for x, size in enumerate([layers[0].n_inputs, *(layer.n_outputs for layer in layers)]):
        ax.annotate(
            "", (x - 0.33, 0), (x - 0.67, 0), arrowprops={"arrowstyle": "-|>", "color": "black"}
        )
        ax.text(x - 0.5, 0.12, str(size), ha="center", va="bottom")
    ax.set(xlim=(-0.75, len(layers) - 0.25), ylim=(-1, 1), xticks=[])


def _scaled(style: dict[str, Any], scale: float) -> dict[str, Any]:
    return style | {"markersize": scale * style["markersize"]}


def _flat(model: Any) -> list[Any]:
    if isinstance(model, QDNN):
        return [layer for part in model.layers for layer in _flat(part)]
    return [model]


def _centred(count: int) -> np.ndarray:
    """Heights a unit apart, the first on top."""
    return (count - 1) / 2 - np.arange(count)
