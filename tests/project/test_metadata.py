"""The citation and the changelog name the package's version."""

import re
from pathlib import Path

import pytest

import gpumc

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    "name, pattern", [("CITATION.cff", "^version: (.*)"), ("docs/changelog.md", "^## (.*)")]
)
def test_names_the_version(name, pattern):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert re.search(pattern, text, re.M)[1] == gpumc.__version__
