"""Missing values keep a table on NumPy's reader, and change nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpumc.files import body, delimited
from tests.files.saved import read, text


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize("mark", ["NA", "", "#N/A", "Filtered"])
def test_few_rows_are_read_cell_by_cell(tmp_path, monkeypatch, delimiter, mark):
    rng = np.random.default_rng(3)
    values = np.where(rng.random((600, 4)) < 0.3, np.nan, rng.normal(size=(600, 4)))
    values[100] = np.nan
    ids = rng.choice(["NA", "nan", "x,NA,,y", "x\tNA\t\ty", "NAT1", "Filtered"], 600).tolist()
    rows = [["gene", "s1", "s2", "s3", "s4"]]
    rows += [[name, *row] for name, row in zip(ids, values.tolist(), strict=True)]
    rows[300:300], footnote = [[""] * 5, []], [[""] * 5, ["Source: us", *[""] * 4]]
    slow, parse_row = [], body.parse_row
    monkeypatch.setattr(body, "parse_row", lambda *given: slow.append(1) or parse_row(*given))
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 500)
    matrix = read(tmp_path, text(rows + footnote, delimiter, missing=mark), None, []).matrix
    assert matrix.ids == ids and len(slow) < 150
    assert_array_equal(matrix.values, values)
