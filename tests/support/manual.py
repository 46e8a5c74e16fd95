"""Examples of the manual that need an extra, and so are no doctests."""

import re
from pathlib import Path
from textwrap import dedent

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page, **names):
    """Run the page's blocks of Python in turn, and return the names that they leave."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for block in re.findall(r"^\.\. code-block:: python\n((?:\n|   .*\n)+)", text, re.MULTILINE):
        exec(dedent(block), names)
    return names
