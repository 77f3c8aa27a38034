"""What tools write beside the measurements is left out and named, or the flag for it is."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpumc.errors import InputError
from gpumc.files import ReadOptions, read_study
from tests.files.saved import noted, save, text, turned, with_cell, with_column, workbook

NAMES = [f"m{at}" for at in range(1, 11)]
AGES = [61, 35, 48, 52, 29, 44, 70, 38, 57, 41]
SHEET = [["sample", "arm", "pH"]] + [
    [name, "ctl" if at < 5 else "trt", 6 + at / 4] for at, name in enumerate(NAMES)
]
ROWS = [["Actb", 12, 15, 11, 14, 13, 31, 28, 35, 30, 33], ["REV1", *range(20, 30)]]
TABLE = [["id", *NAMES], *ROWS]
CODES, NOISE = [0] * 5 + [1] * 5, list(range(300, 310))


@pytest.fixture
def read(tmp_path):
    def read(table, sheet=SHEET, **options):
        paths = save(tmp_path / "table", table), sheet and save(tmp_path / "sheet", sheet)
        return read_study(*paths, ["arm"] if sheet else [], ReadOptions(**options))

    return read


def assert_measurements(study, *named):
    assert study.matrix.ids == ["Actb", "REV1"] and not study.warnings
    assert study.matrix.values.tolist() == [row[1:] for row in ROWS]
    assert all(noted(study, name) for name in named)


@pytest.mark.parametrize("form", [list, turned, lambda rows: workbook(a=rows)])
def test_counters_decoys_and_contaminants(read, form):
    for name in (
        *("__alignment_not_unique", "no_feature", "N_multimapping", "Unassigned_NoFeatures", "*"),
        *("UNINTEGRATED|g__Blautia", "REV__Q9", "rev_sp|Q9|X", "DECOY_Q9", "CON__P02769;P1"),
    ):
        table = form([*TABLE[:2], [name, *NOISE], TABLE[2]])
        assert_measurements(read(table), name)
    assert name in read(table, keep=(name,)).matrix.ids


def test_genes_with_such_names_stay(read):
    names = ["REV3L", "REV_HV1H2", "CON_1", "N_acetylserine", "arm", "run", "BMI1", "AGER", "PAT"]
    study = read([TABLE[0], *([name, *NOISE] for name in names)])
    assert (study.matrix.ids, study.notes, study.warnings) == (names, [], [])


@pytest.mark.parametrize(
    "rows",
    [
        [["Class", *CODES]],
        [["Batch no.", *[1, 2] * 5]],
        [["arm", *CODES]],
        [["PH", *(row[2] for row in SHEET[1:])]],
        [["Age (years)", *AGES], ["Condition", *CODES], ["BMI", *NOISE]],
        [["dose", *[0.5] * 5, *[2.5] * 5], ["sex", *"fm" * 5]],
    ],
    ids=lambda rows: rows[0][0],
)
def test_metadata_among_the_features(read, rows):
    sheet = with_column(SHEET, 3, "group", CODES)
    for table in ([TABLE[0], *rows, *ROWS], [*TABLE, *rows]):
        for form in (table, turned(table)):
            assert_measurements(read(form, sheet), *(row[0] for row in rows))


def test_a_gene_whose_mutations_the_sheet_lists_is_tested(read):
    assert_measurements(read(TABLE, with_column(SHEET, 3, "Actb", CODES)))


def test_what_may_be_metadata_needs_a_flag(read):
    table = [TABLE[0], ["age", *AGES], *ROWS]
    with pytest.raises(InputError, match='"age".*--drop.*--keep'):
        read(table)
    assert_measurements(read(table, drop=("age",)), "age")
    assert read(table, keep=("age",)).matrix.ids[0] == "age"
    for form, name in ((turned(table), "age"), ([TABLE[0], ["y", *CODES], *ROWS], "y")):
        study = read(form)
        assert study.matrix.ids[0] == name and "--drop" in study.warnings[0]
    words = [*TABLE, ["site", *"AB" * 5]]
    with pytest.raises(InputError, match="--drop"):
        read(words)
    assert_measurements(read(words, drop=("site",)), "site")
    with pytest.raises(InputError, match='--drop names "agee"'):
        read(TABLE, drop=("agee",))


@pytest.mark.parametrize("sheet", [SHEET, None])
def test_gct_counts_its_metadata(read, sheet):
    table = with_column([TABLE[0], ["rin", *AGES], ["lab", *"xy" * 5], *ROWS], 1, "n1", "--78")
    study = read(text([["#1.3"], [2, 10, 1, 2], *table], "\t"), sheet)
    assert_measurements(study, "rin", "lab", "n1")
    with pytest.raises(InputError, match="declares 9 rows"):
        read(text([["#1.3"], [2, 10, 1, 9], *table], "\t"), sheet)


@pytest.mark.parametrize("sheet", [SHEET, None])
def test_perseus_types_its_columns(read, sheet):
    table = [
        [*NAMES, "Taxonomy", "Only identified by site", "m99", "Majority protein IDs"],
        ["#!{Type}E", *"E" * 9, *"CCNT"],
        ["#!{N:weight}20", *AGES[1:], "", "", "", ""],
        *([*row[1:], "mouse", "", 7, row[0]] for row in ROWS),
        [*NOISE, "mouse", "+", 7, "Q5"],
    ]
    assert_measurements(read(text(table, "\t"), sheet), "weight", "Q5", "m99")


@pytest.mark.parametrize(
    ("title", "marks"), [("Reverse", ["", "", "+"]), ("is_decoy", "001"), ("EG.IsDecoy", "--1")]
)
def test_a_column_that_marks_rows(read, title, marks):
    table = with_column([*TABLE, ["Q5", *NOISE]], 99, title, marks)
    assert_measurements(read(table), title, "Q5")
    assert read(table, keep=("Q5",)).matrix.ids[-1] == "Q5"


def test_the_first_columns_of_mothur_and_plink(read):
    mothur = with_column(
        with_column(turned(TABLE), 0, "label", [0.05] * 10), 2, "numASVs", "2" * 10
    )
    assert_measurements(read(text(mothur, "\t")), "label", "numASVs")
    first = [[title, *cells] for title, cells in (("PAT", "0" * 10), ("MAT", "0" * 10))]
    first += [["SEX", *"12" * 5], ["PHENOTYPE", *[-9] * 10]]
    plink = turned([["FID", *NOISE], ["IID", *NAMES], *first, *ROWS])
    assert_measurements(read(text(plink, " ")), "FID", "PHENOTYPE")


@pytest.mark.parametrize(
    "pattern",
    ["/data/{0}/{0}.sorted.bam", "{0}_S{1}_Aligned.out.bam", "[{1}] {0}.raw.PG.Quantity"]
    + ["LFQ intensity {0}", "D:\\runs\\{0}.mzML", "star/{0}/accepted_hits.bam"],
)
def test_names_inside_those_of_files(read, pattern):
    long = [pattern.format(name, at) for at, name in enumerate(NAMES)]
    table = [["id", *long], *ROWS]
    sheet = turned([["sample", *long], *turned(SHEET)[1:]])
    for pair in ((table, SHEET), (turned(table), SHEET), (TABLE, sheet)):
        study = read(pair[0], [pair[1][0], *pair[1][:0:-1]])
        assert_measurements(study, "Matched 10 names")
        assert study.labels["arm"].tolist() == ["ctl"] * 5 + ["trt"] * 5


def test_two_sets_of_such_names_are_not_chosen_between(read):
    header = [f"{kind} {name}" for kind in ("iBAQ", "Intensity") for name in NAMES]
    with pytest.raises(InputError, match="several sets.*--drop-unlisted"):
        read([["id", *header], ["P1", *NOISE, *NOISE]])


@pytest.mark.parametrize(
    ("mark", "flags"), [("Filtered", ()), ("n.d.", ("n.d.",)), (-1.0, ("-1",))]
)
def test_marks_of_a_missing_value(read, mark, flags):
    table = [*TABLE, ["rare", *[mark] * 9, 4], ["absent", *[mark] * 10]]
    for form in (table, turned(table)):
        values = read(form, missing=flags).matrix.values
        assert_array_equal(values[2:], [[np.nan] * 9 + [4], [np.nan] * 10])
    assert flags or noted(read(table), mark)


@pytest.mark.parametrize(
    ("others", "gap", "warns"),
    [(3e6, 0, True), (21.5, 0, True), (2, -999, True), (1, 0, False), (-3.5, -9, False)],
)
def test_a_number_that_may_mean_missing(read, others, gap, warns):
    table = with_cell([TABLE[0], ["P1", *(others + np.arange(10)).tolist()]], 1, 10, gap)
    study = read(table)
    assert study.matrix.values[0, 9] == gap
    assert [f"--missing {gap}" in warning for warning in study.warnings] == [True] * warns
    assert not read(table, keep=(str(gap),)).warnings + read(table, missing=(str(gap),)).warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2\n", "Matrix Market.*h5ad"),
        ("10 2 1\r\n# ctl trt\r\n0 0 0 0 0 1 1 1 1 1\r\n", "GSEA.*sample sheet"),
        ('{"id": null, "format": "1.0.0"}', "biom convert"),
        (b"X\n\0\0\0\3", "R data.*write.csv"),
    ],
)
def test_other_formats_are_named(read, content, message):
    packed = gzip.compress(content if isinstance(content, bytes) else content.encode())
    for files in ((content, SHEET), (TABLE, content), (packed, SHEET)):
        with pytest.raises(InputError, match=message):
            read(*files)


@pytest.mark.parametrize(("name", "summarise"), [("Total", np.sum), ("average:", np.mean)])
def test_a_feature_that_sums_up_the_others(read, name, summarise):
    row = [name, *summarise([row[1:] for row in ROWS], axis=0).tolist()]
    for table in ([TABLE[0], row, *ROWS], [*TABLE, row]):
        for form in (table, turned(table)):
            assert_measurements(read(form), name)
    assert name in read([*TABLE, [name, *NOISE]]).matrix.ids


def test_what_stands_above_metadata_is_in_doubt(read):
    table = [TABLE[0], ["purity", *AGES], ["Class", *"xy" * 5], *ROWS]
    with pytest.raises(InputError, match='"purity".*--drop'):
        read(table)
    assert_measurements(read(table, drop=("purity",)), "purity", "Class")
    assert_measurements(read([TABLE[0], ["", *CODES], *ROWS]), "metadata")
