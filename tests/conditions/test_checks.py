"""Null data that break a condition get a warning, whose remedy works. Sound data get none."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import gpumc


def warnings(*arguments, **options):
    return gpumc.PermutationSampler(*arguments, **options).description.warnings


def claimed_share(warning):
    return float(re.search(r"estimate, ([\d.]+)%", warning)[1]) / 100


def with_gaps(data, rng):
    return np.where(rng.random(data.shape) < 0.1, np.nan, data)


def community(rng, samples, reads, features=200):
    """Counts of a few common and many rare features, with that many reads in each sample."""
    shares = rng.lognormal(0, 2, features) * rng.gamma(1, 1, (samples, features))
    return rng.multinomial(reads, shares / shares.sum(axis=1, keepdims=True))


def rarefied(counts, rng):
    least = counts.sum(axis=1).min()
    return np.array([rng.multivariate_hypergeometric(row, least) for row in counts])


@pytest.mark.parametrize("statistic", ["t", "wilcoxon"])
@pytest.mark.parametrize(("normalize", "form"), [("clr", np.asarray), ("cp10k", sparse.csr_array)])
def test_depth_survives_normalising(normalize, form, statistic):
    rng, groups = np.random.default_rng(0), np.repeat(["deep", "shallow"], 100)
    counts = community(rng, 200, np.where(groups == "deep", 4000, 1000))
    options = {"normalize": normalize, "statistic": statistic}
    (warning,) = warnings(form(counts), groups, **options)
    assert f"{normalize} does not undo" in warning and '4 times as many in "deep"' in warning
    assert "thin every sample" in warning and not warnings(rarefied(counts, rng), groups, **options)


def test_the_harm_of_depth_is_about_as_large_as_it_is_said_to_be():
    rng, groups = np.random.default_rng(1), np.arange(160) < 80
    counts = community(rng, 160, np.where(groups, 4000, 2000), 500)
    logs = np.log1p(counts[:, counts.any(axis=0)])
    logs -= logs.mean(axis=1, keepdims=True)
    share = np.mean(stats.ttest_ind(logs[groups], logs[~groups]).pvalue < 0.001)
    (warning,) = warnings(counts, groups, normalize="clr")
    assert share > 0.1 and share / 1.5 < claimed_share(warning) < 1.5 * share


def test_depth_in_sparse_raw_counts():
    rng, groups = np.random.default_rng(2), np.arange(60) < 14
    counts = community(rng, 60, np.where(groups, 200, 60), 400)
    assert np.mean(counts == 0) > 0.85
    for form in (np.asarray, sparse.csr_array, lambda x: with_gaps(x, rng)):
        (warning,) = warnings(form(counts), groups)
        assert "raw counts of unequal depth" in warning and "clr" not in warning


def test_depth_in_every_design():
    rng, side = np.random.default_rng(3), np.arange(90) % 2
    counts, age = community(rng, 90, np.where(side, 3000, 500)), rng.normal(size=90)
    for groups, options in [
        (side, {"pairs": np.arange(90) // 2}),
        (side, {"blocks": np.arange(90) // 30, "covariates": age}),
        (side, {"subjects": np.arange(90) % 46}),
        (side * (1 + np.arange(90) // 45), {}),
        (side * (1 + np.arange(90) // 45), {"compare": "rest"}),
        (side + 0.3 * age, {"statistic": "spearman"}),
    ]:
        assert "unequal depth" in warnings(counts, groups, normalize="clr", **options)[0]
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert "shares of counts" in warnings(shares, side, statistic="wilcoxon")[0]


def test_a_real_effect_that_changes_the_totals_is_not_taken_for_depth():
    rng, groups = np.random.default_rng(4), np.arange(40) < 20
    means = np.full((40, 200), 50.0)
    means[groups, :10] = 2000
    assert not warnings(rng.poisson(means), groups)


def test_spread_that_follows_a_covariate():
    rng, site = np.random.default_rng(5), np.repeat(list("abc"), [30, 60, 60])
    groups = np.r_[np.arange(30) < 15, np.arange(60) < 6, np.arange(60) >= 6]
    data = rng.normal(size=(150, 300)) * np.where(site == "a", 3, 1)[:, None]
    for values in (data, with_gaps(data, rng)):
        (warning,) = warnings(values, groups, covariates={"site": site})
        assert "differ in spread" in warning and 'scheme="flip"' in warning
    assert not warnings(data, groups, covariates={"site": site}, scheme="flip")
    assert not warnings(data, groups, blocks=site)


def test_spread_that_follows_the_predictor():
    rng = np.random.default_rng(6)
    dose, noise = rng.gamma(2, size=200), rng.normal(size=(200, 2000))
    data = (0.5 + dose)[:, None] * noise
    share = np.mean(stats.pearsonr(data, dose[:, None], axis=0).pvalue < 0.001)
    (warning,) = warnings(data, dose, statistic="pearson")
    assert share / 1.5 < claimed_share(warning) < 1.5 * share and 'scheme="flip"' in warning
    assert not warnings(noise, dose, statistic="pearson")


@pytest.mark.slow
def test_spread_of_whole_subjects():
    subject = np.arange(540) // 3
    sheet = pd.DataFrame({"arm": subject < 60, "time": np.tile(list("abc"), 180)})
    rng, model = np.random.default_rng(15), {"formula": "~ arm * time", "term": "arm:time"}
    noise, own = rng.normal(size=(540, 200)), 3 * rng.normal(size=(180, 200))[subject]
    data = own + noise * np.where(sheet["arm"], 2, 1)[:, None]
    (warning,) = warnings(data, sheet, subjects=subject, **model)
    assert "differ in spread" in warning and 'scheme="flip"' in warning
    assert not warnings(data, sheet, subjects=subject, scheme="flip", **model)
    assert not warnings(own + noise, sheet, subjects=subject, **model)


def test_one_noisy_group_among_equal_ones():
    groups = np.arange(120) % 4
    noise = np.random.default_rng(7).normal(size=(120, 200))
    (warning,) = warnings(noise * np.where(groups == 2, 3, 1)[:, None], groups)
    assert 'those of "2" (30)' in warning


def test_a_quiet_small_group_loses_power():
    groups = np.arange(100) < 20
    noise = np.random.default_rng(8).normal(size=(100, 200))
    (warning,) = warnings(noise * np.where(groups, 1, 3)[:, None], groups)
    assert "loses power" in warning and "welch" in warning


@pytest.mark.parametrize("statistic", ["t", "wilcoxon"])
def test_a_covariate_that_acts_in_a_curve(statistic):
    rng = np.random.default_rng(9)
    age, other = rng.uniform(20, 80, 150), rng.normal(size=150)
    bend = ((age - age.mean()) / 30) ** 2
    groups, noise = rng.random(150) < 0.15 + 0.7 * bend, rng.normal(size=(150, 200))
    data, model = noise + 3 * bend[:, None], {"other": other, "age": age}
    for values in (data, with_gaps(data, rng)):
        (warning,) = warnings(values, groups, covariates=model, statistic=statistic)
        assert '"age" acts in a curve' in warning and "square" in warning
    sheet = pd.DataFrame(model | {"group": groups})
    spline = {"formula": re.search('"(~.*)"', warning)[1], "term": "group", "statistic": statistic}
    assert not warnings(data, sheet, **spline)
    assert "in a curve" in warnings(data, sheet, **spline | {"formula": "~ age + group"})[0]
    assert not warnings(data, groups, covariates=model | {"square": bend}, statistic=statistic)
    # A curve does no harm unless both the features and the groups follow it.
    assert not warnings(noise, groups, covariates=model, statistic=statistic)
    assert not warnings(data, np.arange(150) % 2, covariates=model, statistic=statistic)


def test_a_curve_through_few_values_is_sent_to_categories():
    rng, visit = np.random.default_rng(16), np.arange(90) % 3
    groups = rng.random(90) < np.where(visit == 1, 0.85, 0.15)
    data = rng.normal(size=(90, 100)) + 2 * (visit == 1)[:, None]
    warning = warnings(data, groups, covariates={"visit": 1.5 * visit})[-1]
    assert "only 3 values" in warning and "spline" not in warning
    assert not warnings(data, groups, covariates={"visit": visit.astype(str)})


def test_skew_misleads_the_approximate_tests():
    groups = np.arange(100) < 20
    logs = np.random.default_rng(10).normal(size=(100, 300))
    data = np.exp(logs) - np.exp(0.5)
    (warning,) = warnings(data, groups, scheme="flip")
    assert "skewed" in warning and "the default scheme" in warning
    (warning,) = warnings(data * np.where(groups, 3, 1)[:, None], groups, statistic="welch")
    assert "skewed" in warning and "logarithms" in warning
    for sides in (1, np.resize([1, -1], 300)):
        (warning,) = warnings(data[:40] * sides)
        assert "skewed" in warning
    assert not warnings(data, groups) + warnings(data, groups, statistic="welch")
    assert not warnings(logs, groups, scheme="flip") + warnings(logs[:40])


def test_flips_with_few_noisy_samples():
    groups = np.arange(24) < 4
    data = np.random.default_rng(11).normal(size=(24, 300)) * np.where(groups, 3, 1)[:, None]
    (warning,) = warnings(data, groups, scheme="flip")
    assert "too few samples for random signs" in warning


@pytest.mark.parametrize("options", [{}, {"pairs": [0, 1, 2] * 2}, {"statistic": "pearson"}])
def test_present_in_one_group_only(options):
    rng, groups = np.random.default_rng(12), np.repeat([0, 1], 3)
    data = with_gaps(rng.normal(size=(6, 1000)), rng)
    assert not warnings(data, groups, **options)
    data[:3, :40] = np.nan
    (warning,) = warnings(data, groups, **options)
    assert re.search(r"missing depends on the \w+, in 4\d features", warning)


def test_accidents_of_the_labels_seldom_warn():
    """Samples of unequal depth and spread, with random labels. A rate of 3% fails 1 time in 300."""
    rng, warned = np.random.default_rng(13), 0
    for _ in range(60):
        counts = community(rng, 24, rng.lognormal(7, 1, 24).astype(int) + 50, 64)
        age = rng.normal(size=24)
        warned += bool(warnings(counts, np.arange(24) < 8, normalize="clr", covariates=age))
    assert warned <= 6


def test_pickrell_by_sex_and_atlas_with_its_covariates_set_off_none(shared_data):
    counts = pd.read_csv(shared_data / "pickrell" / "counts.csv.gz", index_col=0)
    sex = pd.read_csv(shared_data / "pickrell" / "samples.csv", index_col=0)["group"]
    assert not warnings(counts, sex, axis=1, normalize="tmm")
    data, samples = gpumc.datasets.atlas()
    first = samples.query("time == 0")
    model = {"covariates": first[["age", "sex", "DNA_extraction_method"]], "normalize": "clr"}
    for compare in (None, ("lean", "obese")):
        assert not warnings(data.loc[first.index], first["bmi_group"], compare=compare, **model)


@pytest.mark.slow
def test_odd_studies_get_plain_words_and_no_traceback():
    rng, accepted = np.random.default_rng(14), 0
    for _ in range(200):
        n, m = rng.choice([3, 4, 6, 12, 30]), rng.choice([1, 3, 40])
        groups = np.arange(n) % rng.choice([2, 2, 3]) * (rng.random(n) < rng.choice([0.4, 1]))
        data = rng.poisson(rng.choice([0.1, 3, 1e4]) * rng.gamma(1, 1, (n, m)))
        data = data * (1 + rng.choice([0, 9]) * groups)[:, None] * rng.choice([1, 1, 1e-100, 1e100])
        data[rng.random((n, m)) < rng.choice([0, 0, 0.4])] = np.nan
        options = {
            "statistic": rng.choice([None, None, "wilcoxon", "welch", "spearman", "mean"]),
            "scheme": rng.choice(["permutation"] * 3 + ["flip", "rotation", "bootstrap"]),
            "normalize": rng.choice([None, None, None, "clr", "tmm", "cp10k"]),
        }
        extra = {
            "covariates": groups + rng.integers(3, size=n) * 1.0,
            "blocks": np.arange(n) // 5,
            "pairs": np.arange(n) // 2,
        }
        options |= {name: value for name, value in extra.items() if rng.random() < 0.2}
        try:
            found = warnings(data, None if rng.random() < 0.1 else groups, **options)
        except gpumc.InputError:
            continue
        accepted += 1
        assert not re.search(r"\b(nan|inf)\b", " ".join(found))
    assert accepted > 40  # most of these studies are refused


def test_rotation_on_three_against_three_warns_of_counts_and_not_of_normal_noise():
    def of(draw):
        tables = (draw(np.random.default_rng(seed), (6, 1000)) for seed in range(20))
        return [text for x in tables for text in warnings(x, list("aaabbb"), scheme="rotation")]

    found = of(lambda rng, shape: rng.poisson(1, shape) + 0.5)
    assert len(of(lambda rng, shape: rng.normal(size=shape))) <= 4 and len(found) >= 14
    # The other schemes would keep the level only by finding nothing.
    assert all("too few samples for any other scheme" in text for text in found)
