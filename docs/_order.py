"""The order of the tutorials. Sphinx-Gallery takes it by name, so it cannot be in conf.py."""

from pathlib import Path


def by_number(path: str) -> int:
    """The number in a name such as ``plot_10_graph.py``."""
    return int(Path(path).name.split("_")[1])
