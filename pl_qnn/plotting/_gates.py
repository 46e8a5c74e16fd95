"""A model's gates, as PennyLane draws them."""

from typing import Any

import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.tape import QuantumScript

from pl_qnn._checks import check_option
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.qdnn import Feedforward, circuits_to_draw


def draw(
    model: Any, row: ArrayLike | None = None, *, layer: int | None = None, output: str = "text"
) -> Any:
    """Draw the gates of a layer, a network or a fitted estimator. No circuit is sent anywhere.

    Parameters
    ----------
    model : QuantumLayer, QDNN, DissipativeNetwork or fitted estimator
        A dissipative network shows a box per perceptron, and a circuit per path if it has
        shortcuts.
    row : array, optional
        One sample, as the model takes it. With it, the drawing has the angles. Without it, a
        function that branches shows the gates of a made-up row.
    layer : int, optional
        An index into a QDNN's ``layers``. By default every quantum layer is drawn.
    output : {"text", "mpl"}, default "text"

    Returns
    -------
    str or matplotlib.figure.Figure
        For several circuits, ``"mpl"`` gives a list with a figure for each.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> print(qnn.draw(qnn.QuantumLayer(2, 2, depth=0)))
    0: ──RX─╭●─╭X──RZ──RX─┤  <Z>
    1: ──RX─╰X─╰●──RZ──RX─┤  <Z>
    """
    check_option("output", output, ("text", "mpl"))
    if hasattr(model, "fit"):
        if not hasattr(model, "model_"):
            raise ValueError(f"This {type(model).__name__} has no circuit yet. Call fit first.")
        if row is not None and hasattr(model, "encode"):
            row = model.encode(row if qml.math.ndim(row) == 2 else [row])
        model = model.model_
    if isinstance(model, DissipativeNetwork):
        if layer is not None:
            raise ValueError("layer is for a QDNN. A dissipative network is drawn whole.")
        circuits = _paths(model, row)
    elif isinstance(model, Feedforward):
        circuits = circuits_to_draw(model, row, layer)
    else:
        raise TypeError(
            "model must be a QuantumLayer, a QDNN, a DissipativeNetwork or a fitted estimator; "
            f"got {type(model).__name__}."
        )
    decimals = None if row is None else 2
    return _text(circuits, decimals) if output == "text" else _figures(circuits, decimals)


def _paths(network: DissipativeNetwork, row: ArrayLike | None) -> dict[str, QuantumScript]:
    """Each path's circuit by its title."""
    if row is not None:
        raise ValueError("row is for a QDNN. A dissipative network's gates do not depend on it.")
    return {
        f"Path {index}, with weight {weight:.3g}": path._circuit_to_draw()
        for index, (weight, path) in enumerate(network.paths())
    }


def _options(circuit: QuantumScript, decimals: int | None) -> dict[str, Any]:
    wires = range(1 + max(circuit.wires))
    return {"wire_order": wires, "show_all_wires": True, "decimals": decimals}


def _text(circuits: dict[str, QuantumScript], decimals: int | None) -> str:
    parts = []
    for title, circuit in circuits.items():
        text = qml.drawer.tape_text(circuit, show_matrices=False, **_options(circuit, decimals))
        parts.append(f"{title}\n{text}" if len(circuits) > 1 else text)
    return "\n\n".join(parts)


def _figures(circuits: dict[str, QuantumScript], decimals: int | None) -> Any:
    figures = []
    for title, circuit in circuits.items():
        figures.append(qml.drawer.tape_mpl(circuit, **_options(circuit, decimals))[0])
        if len(circuits) > 1:
            figures[-1].suptitle(title)
    return figures if len(figures) > 1 else figures[0]
