"""The package's namespace, whose names are imported at their first use."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gpumc


def test_importing_the_package_loads_neither_jax_nor_numpy():
    program = """
import sys, gpumc
gpumc.__version__, gpumc.InputError, gpumc.errors.InputError, dir(gpumc)
print(sorted({"jax", "numpy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_type_checkers_see_the_names_that_a_program_gets():
    declared = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(Path(gpumc.__file__).read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gpumc")
        for alias in node.names
    }
    starred = {}
    exec("from gpumc import *", starred)
    assert set(declared) == set(starred) - {"__builtins__"} <= set(dir(gpumc))
    for name, module in declared.items():
        assert starred[name] is getattr(sys.modules[module], name)


@pytest.mark.parametrize("name", ["permutation", "__main__", "a.b", ""])
def test_an_unknown_name_is_an_attribute_error(name):
    assert not hasattr(gpumc, name)
