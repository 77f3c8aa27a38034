"""Formulas, strata and predictors from the command."""

import numpy as np
import pandas as pd
import pytest

import gpumc

pytestmark = pytest.mark.filterwarnings("ignore::gpumc.ResolutionWarning")
RNG = np.random.default_rng(0)
NAMES = pd.Index([f"s{at}" for at in range(24)], name="sample")
SHEET = pd.DataFrame({"mouse": np.arange(24) // 3, "day": np.arange(24) % 3 + 1}, NAMES)
SHEET["arm"] = np.where(SHEET["mouse"] < 4, "control", "drug")
DATA = pd.DataFrame(RNG.poisson(np.geomspace(1, 200, 6), (24, 6)), NAMES, list("uvwxyz"))
SECOND = pd.DataFrame(RNG.normal(size=(24, 3)).round(3), NAMES, ["urea", "=bile", "salt"])


@pytest.fixture
def test(command, tmp_path):
    DATA.T.rename_axis("gene").to_csv(tmp_path / "data.csv")
    SHEET.to_csv(tmp_path / "sheet.csv")
    given = ["test", tmp_path / "data.csv", "--out", tmp_path / "out.csv", "--seed", 0]
    return lambda *flags: command(*given, *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        (
            "--formula ~arm*day --factor day --term arm:day --subject mouse --normalize tmm",
            {"formula": "~arm*C(day)", "term": "arm:day", "subjects": "mouse", "normalize": "tmm"},
        ),
        (
            "--formula ~arm+C(day) --contrast day[3]-day[1] --min-count 10",
            {"formula": "~arm+C(day)", "contrast": "day[3]-day[1]", "min_count": 10},
        ),
        (
            "--group arm --compare drug control --by day --normalize log2",
            {"formula": "~arm", "by": "day", "normalize": "log2"},
        ),
    ],
)
def test_the_flags_are_the_librarys_arguments(test, tmp_path, flags, arguments):
    ran = test("--samples", tmp_path / "sheet.csv", *flags.split(), "--max-samples", 1e4)
    expected = gpumc.PermutationSampler(DATA, SHEET, **arguments).description.statistic
    assert ran.code == 0, ran.err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["statistic"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("turned", [False, True])
def test_predictors_are_matched_by_sample_names(test, tmp_path, turned):
    second = SECOND[::-1].rename(index={"s3": "another"})
    (second.T if turned else second).to_csv(tmp_path / "second.csv")
    ran = test("--predictors", tmp_path / "second.csv", "--max-samples", 1e4)
    found = pd.read_csv(tmp_path / "out.csv")
    expected = [DATA.drop("s3").corrwith(column) for _, column in SECOND.items()]
    np.testing.assert_allclose(found["statistic"], np.concatenate(expected))
    assert '"s3"' in ran.out and '"another"' in ran.out
    assert found["comparison"].tolist()[::12] == ["urea", "salt"]


def test_a_checkpoint_goes_on_under_its_own_model_alone(test, tmp_path):
    given = ["--samples", tmp_path / "sheet.csv", "--formula", "~ arm + C(day)"]
    given += ["--checkpoint", tmp_path / "run"]
    totals = []
    for limit in (60, 10**5):
        assert test(*given, "--contrast", "day[3] - day[1]", "--max-samples", limit).code == 0
        totals.append(pd.read_csv(tmp_path / "out.csv")["samples"].sum())
    assert totals[0] <= 60 < totals[1]
    ran = test(*given, "--contrast", "day[3] - day[2]")
    assert ran.code == 2 and "checkpoint" in ran.err


@pytest.mark.parametrize("family", ["by", "predictors"])
def test_a_family_goes_on_from_its_checkpoint(test, tmp_path, family):
    SECOND.to_csv(tmp_path / "second.csv")
    given = {
        "by": ["--samples", tmp_path / "sheet.csv", "--group", "arm", "--by", "day"],
        "predictors": ["--predictors", tmp_path / "second.csv"],
    }[family]
    tables = []
    for limit in (100, 10**5):
        assert test(*given, "--checkpoint", tmp_path / "run", "--max-samples", limit).code == 0
        tables.append(pd.read_csv(tmp_path / "out.csv"))
    assert tables[0]["samples"].sum() <= 100 < tables[1]["samples"].sum()
    assert (tables[1]["verdict"] != "undecided").all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--formula", "~ arn"], 'has no column "arn"'),
        (["--formula", "~ arm", "--term", "day"], "not a term of the formula"),
        (["--formula", "~ C(mouse) * C(day)", "--term", "mouse:day"], "no degrees of freedom"),
        (["--formula", "~ I(print(day))"], "may not use"),
        (["--formula", "~ arm", "--group", "arm"], "not both"),
        (["--term", "arm"], "need a --formula"),
    ],
)
def test_a_wrong_model_is_refused(test, tmp_path, flags, message):
    ran = test("--samples", tmp_path / "sheet.csv", *flags)
    assert ran.code == 2 and message in ran.err and not (tmp_path / "out.csv").exists()
