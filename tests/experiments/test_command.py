"""A light check of the experiments' command and of what the experiments share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import gpumc
from experiments import cells
from experiments.command import main
from experiments.lab import Lab
from experiments.schedule import EXPERIMENTS


def invoke(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_every_experiment_is_in_the_help_and_the_docs():
    text = invoke("--help").output
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
    assert [name for name in EXPERIMENTS if name not in text or f"`{name}`" not in page] == []


def test_an_experiment_writes_its_table_and_figures(tmp_path):
    assert invoke("greedy", "--out", tmp_path).exit_code == 0
    risks = pd.read_csv(tmp_path / "thesis-risks-5.4.csv", index_col="allocation")["exact_risk"]
    assert risks["lower bound"] <= risks["certified optimum"] <= risks["greedy"]
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.parametrize("text", ["", "0.1\n1.5\n", "0.1\nnan\n", "p\n0.1\n"])
def test_bad_pvalues_are_refused(tmp_path, text):
    (tmp_path / "p.txt").write_text(text)
    result = invoke("quick-methods", "--pvalues", tmp_path / "p.txt", "--out", tmp_path)
    assert result.exit_code == 2 and "a line" in result.output


def test_bad_names_and_folders_are_refused(tmp_path):
    assert "quick-methods" in invoke("table-9").output
    result = invoke("merit-prostate", "--prostate", tmp_path, "--out", tmp_path)
    assert result.exit_code == 2 and "expression.csv" in result.output


def test_a_cell_matches_the_binomial_and_resumes(tmp_path, monkeypatch):
    pvalues = np.array([0.001, 0.02, 0.03, 0.5])
    arguments = (pvalues, gpumc.Naive(), "bonferroni", 0.1, 4 * 200, 400)
    found = cells.cell(Lab(tmp_path), *arguments)
    # (S + 1)/201 ≤ 0.025 up to S = 4. A right answer fails with a chance under 1e-4.
    chance = stats.binom.cdf(4, 200, pvalues)
    assert np.allclose(found.share, chance, atol=0.11)
    assert found.random == 2
    wrong = np.abs(found.share - (pvalues <= 0.025)).sum()
    assert found.errors()["misclassified"] == pytest.approx(wrong)
    assert found.errors("_by_estimates") == found.errors()
    assert len({block.tobytes() for block in found.counts["misclassified"].reshape(8, -1)}) == 8

    monkeypatch.setattr(gpumc, "simulate", None)
    assert cells.cell(Lab(tmp_path, resume=True), *arguments).errors() == found.errors()
    with pytest.raises(TypeError, match="not callable"):
        cells.cell(Lab(tmp_path), *arguments)
