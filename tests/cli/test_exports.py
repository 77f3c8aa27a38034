"""From a tool's export to the exact p-value, which SciPy gives for the clean values."""

import csv

import pytest
from scipy import stats

A, B = [3.0, 5, 4, 8], [9.0, 12, 7, 11]


@pytest.mark.parametrize(
    ("groups", "flags", "kept", "kind"),
    [
        ("a a a a b b b b", [], (A, B), "independent"),
        ("1 1 1 -9 -9 2 2 2", [], (A[:3], B[1:]), "independent"),
        ("NA NA NA y x x x y", ["--compare", "NA", "x"], (A[:3], B[:3]), "independent"),
        ("Tt Tt Tt TT wt wt wt tt", ["--compare", "Tt", "wt"], (A[:3], B[:3]), "independent"),
        ("a a a a b b b b", ["--pair", "subject"], (A, B), "samples"),
    ],
)
def test_only_the_measurement_is_tested(command, tmp_path, groups, flags, kept, kind):
    table, sheet, out = (tmp_path / name for name in ("t.csv", "s.csv", "out.csv"))
    rows = [["Geneid", *(f"bam/m{at}.bam" for at in range(8))], ["Class", *"00001111"]]
    rows += [["Actb", *A, *B], ["__ambiguous", *range(8)]]
    table.write_text("\n".join(",".join(map(str, row)) for row in rows))
    lines = zip(range(8), groups.split(), ["Jo", "JO", "NA", "KL"] * 2, strict=True)
    sheet.write_text("sample,group,subject\n" + "".join(f"m{a},{b},{c}\n" for a, b, c in lines))
    command(
        "test", table, "--samples", sheet, "--group", "group", *flags, "--out", out, "--alpha=.5"
    )
    (row,) = csv.DictReader(out.read_text().splitlines())
    test = stats.ttest_rel if kind == "samples" else stats.ttest_ind
    exact = stats.permutation_test(
        kept, lambda a, b: abs(sum(a) - sum(b)), permutation_type=kind, alternative="greater"
    )
    assert float(row["statistic"]) == pytest.approx(test(*kept).statistic)
    assert (row["id"], float(row["pvalue"])) == ("Actb", pytest.approx(exact.pvalue))
