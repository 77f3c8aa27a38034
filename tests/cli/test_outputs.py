"""An output that fails after the run costs no other, and the table is not lost."""

import re
import shutil
from pathlib import Path

import pytest

import gpumc


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        (["--out", "gone/r.csv", "--report", "r.html"], "r.html"),
        (["--out", "r.csv", "--report", "gone/r.html"], "r.csv"),
        (["--report", "gone/r.html"], None),
    ],
)
def test_a_folder_that_goes_during_the_run(command, tmp_path, monkeypatch, flags, written):
    monkeypatch.chdir(tmp_path)
    Path("gone").mkdir()
    Path("t.csv").write_text("id,a,b,c,d\nx,5,6,8,11\n")
    run = gpumc.run
    monkeypatch.setattr(gpumc, "run", lambda *a, **k: (run(*a, **k), shutil.rmtree("gone"))[0])
    ran = command("test", "t.csv", "--alpha", 0.5, *flags)
    assert ran.code == 2 and "cannot write gone" in ran.err and "1 rejected" in ran.out
    assert written is None or Path(written).stat().st_size
    rescued = re.findall(r"saved as (\S+)", ran.err)
    assert len(rescued) == (written != "r.csv")
    assert ",0.125," in Path(rescued[0] if rescued else written).read_text()
