"""AnnData and Parquet files."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpumc.errors import InputError
from gpumc.files import ReadOptions, parquet, read_study
from tests.files.saved import noted, read, save
from tests.files.test_containers import annotated

FULL = np.arange(12).reshape(4, 3).T


@pytest.fixture
def path(tmp_path):
    annotated().write_h5ad(tmp_path / "data.h5ad")
    return tmp_path / "data.h5ad"


def test_layers_and_raw_also_in_gzip(path):
    for file in (path, save(path.with_suffix(".gz"), gzip.compress(path.read_bytes()))):
        for layer, values in (("counts", 2 * FULL[:2]), ("raw", FULL), (None, FULL[:2])):
            study = read_study(file, None, ["time"], ReadOptions(layer=layer), covariates=["site"])
            assert_array_equal(study.matrix.values.toarray(), values)
            assert len(study.matrix.ids) == len(values) and noted(study, layer or "--layer")
    assert study.covariates["site"].tolist() == list("1212")  # categories, though numbers


def test_a_layer_that_is_not_there(path, tmp_path):
    with pytest.raises(InputError, match="--layer is for an .h5ad"):
        read(tmp_path, layer="counts")
    with h5py.File(path, "r+") as file:
        del file["X"]
    for layer in (None, "count"):
        with pytest.raises(InputError, match='Give --layer one of "counts", "raw"'):
            read_study(path, None, [], ReadOptions(layer=layer))


def test_a_file_of_anndata_0_7(tmp_path):
    with h5py.File(tmp_path / "old", "w") as file:
        file["X"] = FULL.T.astype("f4")
        for side, names, columns in (("obs", "pqrs", ["arm"]), ("var", "xyz", [])):
            group = file.create_group(side)
            group.create_dataset("_index", data=list(names), dtype=h5py.string_dtype())
            group.attrs.update({"encoding-type": "dataframe", "encoding-version": "0.1.0"})
            group.attrs.update({"_index": "_index", "column-order": columns})
        file["obs/arm"] = np.int8([0, 0, 1, 1])
        kinds = file.create_dataset("obs/__categories/arm", (2,), h5py.string_dtype(), ["a", "b"])
        file["obs/arm"].attrs["categories"], kinds.attrs["ordered"] = kinds.ref, False
    study = read_study(tmp_path / "old", None, ["arm"])
    assert_array_equal(study.matrix.values, FULL)
    assert study.labels["arm"].tolist() == list("aabb")


@pytest.mark.parametrize(
    ("members", "message"),
    [(["X", "obs", "var"], "before 0.7.*write_h5ad"), (["matrix", "row_attrs"], "loom")]
    + [(["matrix"], "10x"), (["data"], "no obs or var")],
)
def test_other_hdf5_files_are_named(tmp_path, members, message):
    with h5py.File(tmp_path / "other", "w") as file:
        file.update(dict.fromkeys(members, np.zeros(2)))
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "other", None, [])


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(4609, 4809, name="gene"), pd.RangeIndex(600, 0, -3)]
)
def test_ids_that_parquet_stores_as_a_range(tmp_path, monkeypatch, index):
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 1)
    frame = pd.DataFrame(np.arange(400.0).reshape(200, 2), index, ["s1", "s2"])
    sheet = pd.DataFrame({"group": ["b", "a"]}, pd.RangeIndex(2, 0, -1, name="sample"))
    matrix = read(tmp_path, frame.to_parquet(), None, []).matrix
    assert matrix.ids == list(map(str, index))
    assert_array_equal(matrix.values, frame)
    table = [["gene", "1", "2"], ["x", 0.5, 1.5]]
    assert read(tmp_path, table, sheet.to_parquet(), ["group"]).labels["group"].tolist() == [*"ab"]
