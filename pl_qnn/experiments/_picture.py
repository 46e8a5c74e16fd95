"""A result as a PNG."""

import io
from collections.abc import Sequence
from itertools import count
from math import ceil
from typing import Any

from pl_qnn.experiments._result import Panel, Series
from pl_qnn.plotting import COLOURS

# Dashes and marks differ too, so that no reader depends on the colours.
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKS = "os^Dv"
_MOST_MARKED_POINTS = 25
_PANEL_INCHES = (5.0, 3.5)
_DOTS_PER_INCH = 110


def draw(title: str, panels: Sequence[Panel]) -> Any:
    """A Matplotlib figure of the panels, two per row. Pyplot and its global state are not used."""
    from matplotlib.figure import Figure

    n_columns, n_rows = min(2, len(panels)), ceil(len(panels) / 2)
    width, height = _PANEL_INCHES
    size = (width * max(n_columns, 1.3), height * n_rows + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    styles = _styles(panels)
    for index, panel in enumerate(panels):
        _draw_panel(figure.add_subplot(n_rows, n_columns, index + 1), panel, styles)
    if counts := sorted({len(series.values) for panel in panels for series in panel.series} - {1}):
        note = f"Lines are means of {' or '.join(map(str, counts))} runs, and bands their range."
        figure.supxlabel(note, fontsize="small", color="0.3")
    return figure


def png(title: str, panels: Sequence[Panel]) -> bytes:
    """The content of a PNG file."""
    draw(title, panels).savefig(content := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    return content.getvalue()


def _styles(panels: Sequence[Panel]) -> dict[str, int]:
    """A style for each label: the first that is free in the panel where the label first stands."""
    styles: dict[str, int] = {}
    for panel in panels:
        for series in panel.series:
            taken = {styles.get(other.label) for other in panel.series}
            styles.setdefault(series.label, next(i for i in count() if i not in taken))
    return styles


def _draw_panel(ax: Any, panel: Panel, styles: dict[str, int]) -> None:
    for series in panel.series:
        _draw_series(ax, series, styles[series.label])
    ax.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    ax.set_title(panel.title, fontsize="medium")
    x = panel.series[0].x
    if panel.x_names:
        ax.set_xticks(x, panel.x_names)
    elif x.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.legend(loc="best", fontsize="small", handlelength=3)


def _draw_series(ax: Any, series: Series, index: int) -> None:
    x, values = series.x, series.values
    marked = 2 < len(x) <= _MOST_MARKED_POINTS
    if series.reference:
        style: dict[str, Any] = {"color": "black", "linestyle": ":", "marker": "x"}
    else:
        style = {"color": COLOURS[index], "linestyle": _DASHES[index], "marker": _MARKS[index]}
    ax.plot(x, values.mean(axis=0), label=series.label, markersize=4.5 * marked, **style)
    if len(values) > 1:
        low, high = values.min(axis=0), values.max(axis=0)
        ax.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
