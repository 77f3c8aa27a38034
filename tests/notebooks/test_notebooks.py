"""The notebooks run from top to bottom, alone in an empty folder."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
PAGES = FOLDER.parent / "docs" / "notebooks"
FIRST_CELL = (FOLDER / "first_cell.py").read_text(encoding="utf-8").strip()
every_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@every_notebook
def test_is_in_sync_and_has_no_outputs(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert cells[0].source == FIRST_CELL, "run python notebooks/sync.py"
    assert not any(cell.outputs for cell in cells), "run python notebooks/sync.py"


@pytest.mark.parametrize("page", sorted(PAGES.glob("*.md")), ids=lambda page: page.stem)
def test_its_page_shows_todays_code_with_pictures(page):
    text = page.read_text(encoding="utf-8")
    for cell in code_cells(nbformat.read(FOLDER / f"{page.stem}.ipynb", as_version=4))[1:]:
        code = cell.source.removesuffix(";")
        assert code in text, f"run python notebooks/render.py {page.stem.split('_')[0]}"
    assert any(picture.name in text for picture in PAGES.glob(f"{page.stem}-*.png"))


@pytest.mark.slow
@every_notebook
def test_runs_and_plots_without_warnings(path, tmp_path, monkeypatch):
    monkeypatch.setenv("GPUMC_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning:" in output.get("text", "")]
