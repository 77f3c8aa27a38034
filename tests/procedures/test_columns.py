"""P-values that come as a column, in any container, are one family."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

from gpumc import PoundsCheng, adjust, estimate_pi0, reject, simes

GIVEN = [0.002, 0.7, None, 0.02, 0.035, 0.045]
VALUES = np.array(GIVEN, float)
KNOWN = ~np.isnan(VALUES)
EXPECTED = np.full(6, np.nan)
EXPECTED[KNOWN] = false_discovery_control(VALUES[KNOWN])
MASKED = np.ma.array(np.nan_to_num(VALUES), mask=~KNOWN)[:, None]

COLUMNS = {
    "array": VALUES[:, None],
    "three axes": VALUES[:, None, None],
    "lists": [[value] for value in GIVEN],
    "masked": MASKED,
    "masked rows": list(MASKED),
    "pandas": pd.DataFrame({"p": VALUES}),
    "pandas nullable": pd.DataFrame({"p": GIVEN}, dtype="Float64"),
    "polars": pl.DataFrame({"p": GIVEN}),
    "polars series": pl.Series(GIVEN),
    "arrow": pa.table({"p": GIVEN}),
    "arrow column": pa.chunked_array([GIVEN]),
    "one row": pd.DataFrame([VALUES]),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_a_column_is_one_family(column):
    expected, share = EXPECTED.reshape(np.asarray(column).shape), 2 * np.nanmean(VALUES)
    assert_allclose(adjust(column), expected, strict=True)
    assert_array_equal(reject(column, alpha=0.051), expected <= 0.051, strict=True)
    assert_array_equal(reject(column, alpha=PoundsCheng(0.017)), expected <= 0.017 / share)
    assert simes(column).item() == pytest.approx(0.01)
    assert estimate_pi0(column).item() == pytest.approx(share)


def test_columns_under_jit_and_in_a_stack():
    stack = np.stack([VALUES, VALUES[::-1]])[..., None]
    expected = np.stack([EXPECTED, EXPECTED[::-1]])[..., None]
    assert_allclose(adjust(stack), expected)
    assert_allclose(jax.jit(jax.vmap(adjust))(stack), expected, rtol=1e-5)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_of_several_columns_says_that_its_rows_are_the_families(table):
    with pytest.warns(UserWarning, match="Each row of this table") as caught:
        adjusted = adjust(table({"a": [0.01, 0.2, 0.3], "b": [0.5, 0.01, 0.3]}))
    assert_allclose(adjusted, [[0.02, 0.5], [0.2, 0.02], [0.3, 0.3]])
    assert [warning.filename for warning in caught] == [__file__]
