"""Sphinx settings. The build needs no network."""

import re
import sys
from pathlib import Path

from pl_qnn import __version__

sys.path.insert(0, str(Path(__file__).parent))  # for _order

project = "pl_qnn"
author = "The pl_qnn developers"
copyright = author
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",  # formulas are typeset without the network, too
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build"]

html_theme = "furo"
html_title = "pl_qnn"

autodoc_typehints = "none"  # the docstrings give types, with shapes
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # it would take the n_inputs of a shape for a link
napoleon_use_rtype = False
strip_signature_backslash = True  # keeps the last underscore of model_

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "subsection_order": [f"../tutorials/{group}" for group in ("classical", "quantum", "devices")],
    "within_subsection_order": "_order.by_number",
    "capture_repr": (),
    "remove_config_comments": True,
    "write_computation_times": False,
    "download_all_examples": False,
}


def unlink(app, what, name, obj, options, lines):
    """Methods inherited from scikit-learn link to pages of its own site; keep only their text."""
    if str(getattr(obj, "__module__", "")).startswith("sklearn"):
        lines[:] = [re.sub(r":ref:`(.*?)\s*<.*?>`", r"\1", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", unlink)
