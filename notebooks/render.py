"""Run notebooks at full size, and write each with its outputs as a page in docs/notebooks.

Run `python notebooks/render.py` for all of them, or give their numbers.
"""

import base64
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
PAGES = FOLDER.parent / "docs" / "notebooks"


def paragraphs(path: Path, cells: list) -> Iterator[str]:
    """Yield the page's parts, and save its pictures. The cell that installs gpumc is left out."""
    pictures, first = 0, next(cell for cell in cells if cell.cell_type == "code")
    for cell in cells:
        if cell is first:
            yield f"[Download this notebook](../../notebooks/{path.name}) to run it."
            continue
        code = cell.source.removesuffix(";")  # which only hides the cell's value
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{code}\n```"
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                pictures += 1
                name = f"{path.stem}-{pictures}.png"
                (PAGES / name).write_bytes(base64.b64decode(data["image/png"]))
                yield f"![The picture that the code above draws]({name})"
                continue
            text = output.text if output.get("name") == "stdout" else data.get("text/plain", "")
            if text.strip() and not text.startswith("<"):
                yield "\n".join(["```text", *map(str.rstrip, text.splitlines()), "```"])


def render(path: Path) -> None:
    """Run one notebook in an empty folder, and replace its page."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=None, resources=resources, coalesce_streams=True).execute()
    PAGES.mkdir(exist_ok=True)
    for old in PAGES.glob(f"{path.stem}-*.png"):
        old.unlink()
    mark = f"<!-- Written by notebooks/render.py. Edit {path.name}, not this page. -->"
    page = "\n\n".join([mark, *paragraphs(path, notebook.cells)])
    (PAGES / f"{path.stem}.md").write_text(page + "\n", encoding="utf-8")


if __name__ == "__main__":
    for number in sys.argv[1:] or ["*"]:
        for found in sorted(FOLDER.glob(f"{number}_*.ipynb")):
            render(found)
