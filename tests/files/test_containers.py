"""Data, labels and covariates mean the same in every container."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from anndata import AnnData, read_h5ad
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from gpumc.errors import InputError
from gpumc.files import align_covariates, align_labels, as_matrix, category_order

FRAME = pd.DataFrame({"x": [3.0, 5, np.nan, 8], "y": [1, 2, 3, 4]})
NAMED = FRAME.set_axis(pd.Index(list("pqrs"), dtype=object))
GROUPS = ["pre", "pre", "post", "post"]
ORDERED = pd.Categorical(GROUPS, ["pre", "post"], ordered=True)
ABOUT = pd.DataFrame(
    {"age": [30, None, 50, 41], "sex": ["f", "m", None, "f"], "ill": [True, False, True, True]}
)


def aligned(labels, data=FRAME):
    return align_labels(labels, data, as_matrix(data), "groups").tolist()


def covariates(given, data=FRAME):
    return align_covariates(given, data, as_matrix(data))


def annotated():
    obs = ABOUT.set_axis(NAMED.index).assign(time=ORDERED, site=pd.Categorical([1, 2, 1, 2]))
    data = AnnData(sparse.csr_matrix(np.arange(12.0).reshape(4, 3)), obs)
    data.raw = data.copy()
    data = data[:, :2].copy()
    data.layers["counts"] = data.X * 2
    return data


@pytest.mark.parametrize(
    "make",
    [pl.from_pandas, lambda f: pl.from_pandas(f).lazy(), pa.table, pa.RecordBatch.from_pandas],
)
def test_polars_and_arrow_tables_keep_their_names(make):
    matrix = as_matrix(make(FRAME))
    assert (matrix.ids, matrix.samples) == (["x", "y"], None)
    assert_array_equal(matrix.values, FRAME.T)
    genes = as_matrix(make(NAMED.reset_index()), axis=1)
    assert (genes.ids, genes.samples) == (list("pqrs"), ["x", "y"])
    for column in (GROUPS, pd.date_range("2020", periods=4)):
        with pytest.raises(InputError, match='column "extra", which is not a number'):
            as_matrix(make(FRAME.assign(extra=column)))


@pytest.mark.parametrize("frame", [NAMED, FRAME.iloc[[0, 1, 3]], FRAME.iloc[1:]])
def test_the_index_that_pandas_leaves_in_arrow_is_no_feature(frame):
    matrix = as_matrix(pa.table(frame))
    assert (matrix.ids, matrix.samples) == (["x", "y"], list(map(str, frame.index)))


@pytest.mark.parametrize("make", [pl.Series, pa.array, lambda cells: pa.chunked_array([cells])])
def test_polars_and_arrow_columns(make):
    assert_array_equal(as_matrix(make([1, None, 3])).values, [[1, np.nan, 3]])
    assert aligned(make(["a", None, "b", "b"])) == ["a", None, "b", "b"]


def test_masks_hold_in_lists_and_along_more_axes():
    cube = np.ma.masked_equal(np.arange(24).reshape(2, 3, 4), 5)
    expected = np.moveaxis(cube.astype(float).filled(np.nan), 1, -1).reshape(8, 3)
    for data in (cube, list(cube), [list(plane) for plane in cube], cube.tolist()):
        assert_array_equal(as_matrix(data, axis=1).values, expected)
    assert_array_equal(as_matrix([[1, np.ma.masked], [2, 3]]).values, [[1, 2], [np.nan, 3]])


def test_layers_and_raw_in_memory_and_backed(tmp_path):
    annotated().write_h5ad(tmp_path / "data.h5ad")
    backed, full = read_h5ad(tmp_path / "data.h5ad", backed="r"), np.arange(12).reshape(4, 3).T
    for data in (annotated(), backed):
        for layer, values in ((None, full[:2]), ("counts", 2 * full[:2]), ("raw", full)):
            matrix = as_matrix(data, layer=layer)
            assert_array_equal(matrix.values.toarray(), values)
            assert (len(matrix.ids), matrix.samples) == (len(values), list("pqrs"))
        assert_array_equal(as_matrix(data.X).values.toarray(), full[:2])
        assert_array_equal(as_matrix(data.raw).values.toarray(), full)
    backed.file.close()
    with pytest.raises(InputError, match='no layer "count". Give layer one of "counts", "raw"'):
        as_matrix(annotated(), layer="count")
    with pytest.raises(InputError, match="layer needs an AnnData"):
        as_matrix(FRAME, layer="counts")


def test_blank_labels_and_labels_in_one_column():
    for labels in (["", " ", "a", "NA"], np.array([np.nan, np.nan, "a", "NA"])):
        assert aligned(labels) == [None, None, "a", "NA"]
    for labels in (np.c_[GROUPS], pl.DataFrame({"g": GROUPS}), pa.table({"g": GROUPS})):
        assert aligned(labels) == GROUPS


def test_rows_that_were_filtered_or_shuffled_find_their_labels():
    labels = pd.Series(list("abcd"))
    for rows in ([0, 2, 3], [3, 1], [2, 0, 3, 1]):
        for given in (labels, labels.iloc[::-1]):
            assert aligned(given, FRAME.iloc[rows]) == labels[rows].tolist()
    assert aligned(labels, pd.concat([FRAME[:2], FRAME[:2]])) == list("abcd")


def test_the_order_of_categories():
    enum = pl.Series(GROUPS, dtype=pl.Enum(["pre", "post"]))
    for labels in (ORDERED, pd.DataFrame({"t": ORDERED}), enum, pa.array(ORDERED), "time"):
        assert category_order(labels, annotated()) == ["pre", "post"]
    for labels in (GROUPS, pd.Series(GROUPS), pl.Series(GROUPS), "age", None):
        assert category_order(labels, annotated()) is None


@pytest.mark.parametrize(
    "given",
    [ABOUT, ABOUT.set_axis(NAMED.index).iloc[::-1], pl.from_pandas(ABOUT), pa.table(ABOUT)]
    + [ABOUT.to_dict("list"), ABOUT.to_numpy(), ABOUT.to_numpy().tolist(), list(ABOUT)],
)
def test_covariates_from_every_container(given):
    age, sex, ill = covariates(given, annotated()).values()
    assert_array_equal(age, np.array([30, np.nan, 50, 41]), strict=True)
    assert (sex.tolist(), ill.tolist()) == (["f", "m", None, "f"], [True, False, True, True])
    assert sex.dtype == ill.dtype == object


def test_one_covariate():
    assert covariates("site", annotated())["site"].dtype == object
    assert covariates(ABOUT["age"], FRAME.iloc[[3, 0]])["age"].tolist() == [41, 30]
    assert covariates(GROUPS)["covariate"].tolist() == GROUPS
    assert covariates(np.arange(4))["covariate"].dtype == np.float64


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["age", "bmi"], '"bmi" is not a column of obs, which has "age", "sex"'),
        (np.zeros((2, 4)), "a row for each sample"),
        ({"age": [1, 2, "old", 4]}, '"old", and is neither'),
        ({"age": [1, 2, np.inf, 4]}, "infinite"),
        ({"age": [1, 2, 3]}, '"age" has 3 labels'),
    ],
)
def test_bad_covariates_are_named(given, message):
    with pytest.raises(InputError, match=message):
        covariates(given, annotated())


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@for_all(st.permutations(range(5)), st.lists(st.sampled_from([0, 2.5, -7, np.nan]), min_size=10))
def test_no_container_or_order_of_rows_changes_what_a_label_has(order, cells):
    frame = pd.DataFrame(np.reshape(cells[:10], (5, 2)), list("pqrst"), ["x", "y"], float)
    labels, mixed = pd.Series(list("abcde"), frame.index), frame.iloc[order]
    values, in_order = mixed.to_numpy(), labels.iloc[order].tolist()
    hidden = np.ma.array(np.nan_to_num(values, nan=-999), mask=np.isnan(values))
    named = (mixed, AnnData(mixed), pa.table(mixed), pl.from_pandas(mixed.reset_index()))
    plain = (values, hidden, list(hidden), sparse.csc_array(values))
    for data, groups in [*((d, labels) for d in named), *((d, in_order) for d in plain)]:
        found = as_matrix(data).values
        found = found.toarray() if sparse.issparse(found) else found
        assert_array_equal(found[:, np.argsort(aligned(groups, data))], frame.T)
