"""Bad and ambiguous files get a message that names the cause, and the flag that settles it."""

import bz2
import gzip
import sys

import click
import pytest
from click.testing import CliRunner

from gpumc.cli import flags
from gpumc.errors import InputError
from gpumc.files import ReadOptions, read_study
from tests.files.saved import (
    FORMATS,
    SHEET,
    TABLE,
    assert_clean,
    padded,
    parquet,
    read,
    save,
    text,
    turned,
    with_cell,
    with_column,
    workbook,
)

PAIR = "sample,group\na,x\nb,y\n"


@pytest.mark.parametrize("turn", [list, turned])
@pytest.mark.parametrize("form", ["csv", "decimal commas", "xlsx"])
@pytest.mark.parametrize("cell", ["high", "<0.5", "#DIV/0!", "1_000", "1.2.3", "5%"])
@pytest.mark.parametrize("row", [1, 4, 7])
def test_text_in_a_numeric_cell(tmp_path, turn, form, cell, row):
    with pytest.raises(InputError, match="not a number") as caught:
        read(tmp_path, FORMATS[form](turn(with_cell(TABLE, row, 1, cell))))
    for name in (cell, TABLE[row][0], "ctl_1"):
        assert f'"{name}"' in str(caught.value)


@pytest.mark.parametrize("turn", [list, turned])
@pytest.mark.parametrize("row", range(1, len(SHEET)))
def test_a_sample_missing_from_the_sheet(tmp_path, turn, row):
    with pytest.raises(InputError, match=f'lacks 1 sample.*"{SHEET[row][0]}".*--drop-unlisted'):
        read(tmp_path, turn(TABLE), SHEET[:row] + SHEET[row + 1 :])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"columns": ["arm"]}, 'no column "arm". Its columns are "sample", "group", "dose"'),
        ({"id_column": "probe"}, '--id-column "probe".*"gene"'),
        ({"sample_column": "name"}, 'no column "name"'),
        ({"sheet": None}, "needs a sample sheet.*--samples"),
        ({"sheet": PAIR, "columns": ["group"]}, 'no sample.*"a", "b".*"ctl_1"'),
        ({"sheet": with_cell(SHEET, 2, 0, "ctl2")}, '"ctl_2". It lists "ctl2"'),
        ({"sheet": [*SHEET, ["ctl_1", "other", 0.5]]}, '"ctl_1" more than once'),
        ({"sheet": with_column(SHEET, 3, "group", "abcdef")}, '2 columns "group"'),
        ({"sheet": with_cell(SHEET, 2, 2, "low")}, '"low" for the sample "ctl_2"'),
        ({"sheet": text(SHEET).replace("_2,sain", "_2,sain,old")}, "line 3 .* 4 cells"),
        ({"sheet": padded([["arm", "dose"], *SHEET[1:]]), "columns": ["dose"]}, "but no name"),
        ({"sheet": SHEET[:1]}, "lists no samples"),
        ({"table": [[*row, row[1]] for row in TABLE]}, 'more than one sample named "ctl_1"'),
        ({"table": text(TABLE).encode().replace(b"TP", b"\xb5")}, "line 2 it is not text in utf-8"),
        ({"table": text(TABLE).encode("mac-roman")}, "lacks 1 sample.*--encoding"),
        ({"table": TABLE[:1]}, "no rows below its header"),
        ({"table": turned(TABLE)[1:]}, "no header"),
        ({"table": TABLE[1:], "sheet": None, "columns": []}, "no header"),
        ({"table": [*TABLE, TABLE[1][:3]]}, "line 9 .* 3 cells.*complete"),
        ({"table": [*TABLE, [*TABLE[1], 1.0]]}, "line 9 .* 8 cells"),
        ({"table": text(TABLE).replace("007", '"007')}, "line 4 .* quote"),
        ({"table": with_cell(TABLE, 4, 2, "1,5")}, "--decimal"),
        ({"table": workbook(a=with_cell(TABLE, 4, 2, "=1+1"))}, "formula's result"),
        ({"table": workbook(a=TABLE), "worksheet": "b"}, 'no worksheet "b"'),
    ],
)
def test_the_cause_is_named(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **given)


@pytest.mark.parametrize("file", ["table", "sheet"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n ,\n", "empty"),
        (bytes(range(128)), "binary"),
        (gzip.compress(b"a,b\n" * 99)[:-9], "cut short"),
        (bz2.compress(b"a,b\n"), "bzip2"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (workbook(a=TABLE)[:-99], "as an Excel workbook"),
        (b"PAR1 and no more", "as Parquet"),
        (b"\x89HDF\r\n\x1a\n", "as AnnData|cannot be the sample sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_hold_no_table(tmp_path, file, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, **{file: content})
    assert str(tmp_path / file) in str(caught.value)


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "No such file"), (".", "directory")])
def test_paths_that_are_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / name, None, [])


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    content = parquet(TABLE)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"pyarrow.*\[parquet\]"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("table", "sheet", "option", "answers"),
    [
        ("id\ta\tb\ng\t1,234\t5\n", PAIR, "decimal", {",": [[1.234, 5]], ".": [[1234, 5]]}),
        ("id;a;b\ng;1.234;5\n", PAIR, "decimal", {".": [[1.234, 5]], ",": [[1234, 5]]}),
        (
            "id,a,b\na,1,2\nb,3,4\n",
            PAIR,
            "samples_in",
            {"columns": [[1, 2], [3, 4]], "rows": [[1, 3], [2, 4]]},
        ),
        ("id,a,b\ng,1,2\n", "old,new,group\na,b,x\nb,a,y\n", "sample_column", {"old": [[1, 2]]}),
        ("id,a,b\n、,1,2\n".encode("shift-jis"), PAIR, "encoding", {"shift-jis": [[1, 2]]}),
        ("id:a:b\ng:1:2\n", PAIR, "delimiter", {":": [[1, 2]]}),
    ],
)
def test_a_flag_settles_what_is_ambiguous(tmp_path, table, sheet, option, answers):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read(tmp_path, table, sheet, ["group"])
    for answer, values in answers.items():
        study = read(tmp_path, table, sheet, ["group"], **{option: answer})
        assert study.matrix.values.tolist() == values
        assert study.labels["group"].tolist() == ["x", "y"]


def test_worksheets_are_found_or_asked_for(tmp_path):
    path = save(tmp_path / "both", workbook(about=[["Read me"]], samples=SHEET, values=TABLE))
    assert_clean(read_study(path, path, ["group", "dose"], numeric=["dose"]))
    book = workbook(raw=TABLE[:3], values=TABLE, old=SHEET[:3], samples=SHEET)
    with pytest.raises(InputError, match='"old", "samples". Choose one with --samples-worksheet'):
        read(tmp_path, book, book)
    with pytest.raises(InputError, match="Choose one with --worksheet"):
        read(tmp_path, book)
    assert_clean(read(tmp_path, book, book, worksheet="Values", samples_worksheet="samples"))


def test_messages_hold_no_control_characters(tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, with_cell(TABLE, 3, 3, "\x1b[2J" + "long" * 999))
    assert str(caught.value).isprintable() and len(str(caught.value)) < 500


@pytest.mark.parametrize("option", ["encoding", "delimiter", "decimal", "samples_in"])
def test_bad_options(option):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        ReadOptions(**{option: "rot13"})


def test_flags_become_options():
    seen = []
    command = click.command()(flags.reading(lambda **given: seen.append(ReadOptions(**given))))
    for words in ("", "--delimiter tab --samples-in rows --drop-unlisted"):
        assert CliRunner().invoke(command, words).exit_code == 0
    assert seen == [
        ReadOptions(),
        ReadOptions(delimiter="\t", samples_in="rows", drop_unlisted=True),
    ]
