"""The two-group study that the benchmarks run on."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

_folders: list[Path] = []


@contextmanager
def chosen(given: Path | None) -> Iterator[None]:
    """Use the given study, or else a simulated one with the prostate study's shape."""
    with tempfile.TemporaryDirectory() as scratch:
        _folders.append(given or _simulated(Path(scratch)))
        yield
        _folders.pop()


def folder() -> Path:
    """Return the folder with expression.csv and samples.csv."""
    return _folders[-1]


def beside(name: str) -> Path | None:
    """Return the folder of another real study, if there is one beside the chosen one."""
    return folder().parent / name if (folder().parent / name).is_dir() else None


def labelled(where: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return features by samples, and each sample's group."""
    table = pd.read_csv(where / "expression.csv", index_col=0)
    groups = pd.read_csv(where / "samples.csv", index_col=0)["group"][table.columns]
    return np.ascontiguousarray(table.to_numpy()), groups.to_numpy()


def load() -> tuple[np.ndarray, np.ndarray]:
    """Return features by samples, and which samples are in the first group."""
    values, groups = labelled(folder())
    return values, groups == groups.min()


def _simulated(folder: Path) -> Path:
    rng, first = np.random.default_rng(0), np.arange(102) < 52
    effects = rng.normal(0, 0.45, 6033) * (np.arange(6033) < 450)
    values = rng.normal(size=(6033, 102)) + np.outer(effects, first)
    names = pd.Index([f"s{number}" for number in range(102)], name="sample")
    table = pd.DataFrame(values.round(4), [f"g{number}" for number in range(6033)], names)
    table.to_csv(folder / "expression.csv", index_label="gene")
    pd.DataFrame({"group": np.where(first, "a", "b")}, names).to_csv(folder / "samples.csv")
    return folder
