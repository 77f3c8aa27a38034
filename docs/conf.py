"""The site's configuration, for `sphinx-build -W docs build/site`."""

import re
from pathlib import Path

from sphinx.application import Sphinx

import gpumc

project = "gpumc"
author = "the gpumc developers"
release = gpumc.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 3
smartquotes = False  # they would turn a flag's two hyphens into a dash
default_role = "literal"  # docstrings put code between single backticks
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {"members": True}
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"gpumc {release}"
html_show_copyright = False
html_copy_source = False


def open_with_readme(app: Sphinx, name: str, source: list[str]) -> None:
    """Put the README on the front page, with its links as seen from this folder."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{readme}\n{source[0]}"


def escape_bars(app: Sphinx, *described: object) -> None:
    """Keep an absolute value in a docstring from being read as a substitution."""
    lines = described[-1]
    lines[:] = [re.sub(r"\|(\w+)\|", r"\\|\1\\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Connect the two functions above."""
    app.connect("source-read", open_with_readme)
    app.connect("autodoc-process-docstring", escape_bars)
