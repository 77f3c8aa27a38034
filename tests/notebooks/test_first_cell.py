"""What the notebooks' first cell asks of pip, in each place where a notebook may be opened."""

import importlib.metadata
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[2]
CELL = (ROOT / "notebooks" / "first_cell.py").read_text(encoding="utf-8")
WHEEL = "gpumc-1.0-py3-none-any.whl"


def run_cell(source=""):
    exec(CELL.replace("SOURCE = ", f"SOURCE = {source!r}  # ", 1), {})


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """An empty folder with no package installed, and a pip that only records its arguments."""
    import jax  # noqa: F401  The cell's import of it must not meet the stand-ins.

    machine = SimpleNamespace(versions={}, installs=[], failure="")

    def version(name):
        if name not in machine.versions:
            raise importlib.metadata.PackageNotFoundError(name)
        return machine.versions[name]

    def pip(command, **_):
        machine.installs.append(command[command.index("--quiet") + 1 :])
        return subprocess.CompletedProcess(command, bool(machine.failure), "", machine.failure)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(importlib.metadata, "version", version)
    monkeypatch.setattr(subprocess, "run", pip)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    return machine


@pytest.fixture
def colab(machine, monkeypatch):
    """A stand-in for Colab, whose user uploads the files named in `uploads`."""

    def upload():
        for name in machine.uploads:
            Path(name).touch()
        return dict.fromkeys(machine.uploads, b"")

    module = SimpleNamespace(files=SimpleNamespace(upload=upload))
    monkeypatch.setitem(sys.modules, "google.colab", module)
    monkeypatch.setattr(shutil, "which", lambda name: name)  # it has a GPU
    machine.versions = {"jax": "0.7.2", "numpy": "2.1.3", "pandas": "2.2.3"}
    return machine


def test_installs_nothing_where_gpumc_is_present(machine):
    machine.versions["gpumc"] = "1.0"
    run_cell()
    assert machine.installs == []


@pytest.mark.parametrize("folder", [ROOT, ROOT / "notebooks"], ids=["root", "notebooks"])
def test_installs_the_checkout_that_it_sits_in(machine, monkeypatch, folder):
    monkeypatch.chdir(folder)
    run_cell("elsewhere")
    assert machine.installs == [[str(ROOT)]]


def test_installs_the_source_or_a_wheel_beside_it(machine):
    with pytest.raises(RuntimeError, match="Put its wheel"):
        run_cell()
    Path(WHEEL).touch()
    run_cell("elsewhere")
    run_cell()
    assert machine.installs == [["elsewhere"], [str(Path(WHEEL).resolve())]]


@pytest.mark.parametrize(
    "uploaded, name",
    [(WHEEL, WHEEL), (WHEEL.replace(".whl", " (1).whl"), WHEEL), ("main.zip", "main.zip")],
)
def test_colab_asks_for_an_upload_and_keeps_its_versions(colab, uploaded, name):
    colab.uploads = ["table.csv", uploaded]
    run_cell()
    path = Path(name).resolve()
    assert colab.installs == [["jax==0.7.2", "numpy==2.1.3", "pandas==2.2.3", str(path)]]
    assert path.exists()


def test_a_cancelled_upload_says_what_to_do(colab):
    colab.uploads = []
    with pytest.raises(RuntimeError, match="run this cell again"):
        run_cell()


def test_shows_why_pip_failed(machine):
    machine.failure = "numpy is too old"
    with pytest.raises(RuntimeError, match="numpy is too old"):
        run_cell("elsewhere")
