"""For the tests and the doctests alike: pictures need no screen, and none outlives its test."""

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")

# Modules with no examples, which cannot be imported without an extra or outside Sphinx.
collect_ignore_glob = [
    "docs/conf.py",
    "pl_qnn/*/_torch*.py",
    "pl_qnn/*/_ibm*.py",
    "pl_qnn/*/_braket*.py",
]


def pytest_itemcollected(item):
    if item.path.name == "frameworks.rst":
        item.add_marker("frameworks")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
