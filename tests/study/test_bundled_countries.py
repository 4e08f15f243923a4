"""The tables of all cancers for England and the US, each against the real one that it models."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, binom

from mced_cli.tables.our_sites import OUR_SITES

GROUP = ["sex", "age_start"]
INCIDENCE = "england_incidence_model_generated.csv"
SENSITIVITY = "sensitivity_ccga3_model_fitted.csv"
US_INCIDENCE = "us_incidence_model_generated.csv"
US_SURVIVAL = "us_survival_model_fitted.csv"
UNSTAGED = {
    "brain",
    "lymphoid_leukemia",
    "myeloid_neoplasm",
    "plasma_cell_neoplasm",
    "unknown_primary",
}


@pytest.fixture(scope="module")
def shipped(root):
    return lambda name: pd.read_csv(root / "data" / name)


@pytest.fixture(scope="module")
def real(reference):
    return lambda name: pd.read_csv(reference / "data" / name)


def expect(table, count, exposure, keys=("site",)):
    """Return what a shipped table's rates give in the real person-years."""
    rates = (table[count] / table["person_years"]).groupby([table[k] for k in (*keys, *GROUP)])
    return rates.sum().mul(exposure).reorder_levels([*keys, *GROUP]).sort_index()


def assert_near(expected, observed, total, mean):
    """Hold the total, and the mean error over sexes and age groups, weighted by the counts."""
    assert len(observed) >= 8
    assert expected.sum() == pytest.approx(observed.sum(), rel=total)
    assert 0 < (expected - observed).abs().sum() / observed.sum() < mean


def by_code(table, count, pattern):
    table = table.assign(age_start=table["age_group"].str[:2].astype(int))
    rows = table[table["icd10"].str.fullmatch(pattern) & table["age_start"].between(40, 75)]
    return rows.groupby(GROUP)[count].sum()


@pytest.fixture(scope="module")
def exposure(real):
    return real("england_person_years_2013_2018.csv").set_index(GROUP)["person_years"]


def test_every_table_has_the_us_sites(shipped):
    sites = set(shipped("seer_incidence_model_generated.csv")["site"])
    survival = shipped("seer_survival_model_fitted.csv")
    assert sites == set(OUR_SITES)
    for name in (INCIDENCE, SENSITIVITY, US_INCIDENCE, US_SURVIVAL):
        assert set(shipped(name)["site"]) == sites
    assert set(shipped("england_deaths_model_generated.csv")["site"]) == sites | {"all"}
    assert set(shipped("us_deaths_model_generated.csv")["site"]) < sites | {"all"}
    assert set(survival["site"]) == sites
    assert set(survival.query("stage == 'unknown'")["site"]) == UNSTAGED
    assert set(shipped(SENSITIVITY).query("stage == 'unstaged'")["site"]) == UNSTAGED


def test_english_cases_are_counted_once(shipped, real, exposure):
    expected = expect(shipped(INCIDENCE), "cases", exposure)
    coded = real("england_cases_2013_2018.csv")
    everything = by_code(coded, "cases", r"(?!C44)C\d\d")
    assert_near(expected.groupby(GROUP).sum(), everything, 0.001, 0.02)
    assert_near(expected["brain"], by_code(coded, "cases", "C7[012]"), 0.002, 0.04)
    assert_near(expected["unknown_primary"], by_code(coded, "cases", "C7[6-9]|C80"), 0.002, 0.04)
    # The table of 24 sites is of all cancers already, so these two come out of its `other`.
    staged = real("england_incidence_early_late_2013_2018.csv").groupby(GROUP)["cases"].sum()
    np.testing.assert_allclose(staged, everything, rtol=0.03)


def test_english_early_and_late_cases(shipped, real, exposure):
    table = shipped(INCIDENCE)
    table["group"] = np.where(table["stage"].isin(["I", "II"]), "early", "late")
    expected = expect(table, "cases", exposure, ("site", "group"))
    observed = real("england_incidence_early_late_2013_2018.csv")
    observed = observed.query("site not in ['other', 'lymphoidleuk']")
    names = {
        "colorectal": "colon_rectum",
        "headneck": "head_and_neck",
        "liver": "liver_bile_duct",
        "plasmacell": "plasma_cell_neoplasm",
        "urothelial": "urothelial_tract",
    }
    for (site, group), rows in observed.groupby(["site", "stage_group"]):
        cases = rows.set_index(GROUP)["cases"]
        assert_near(expected[names.get(site, site), group], cases, 0.005, 0.08)


@pytest.mark.parametrize(
    ("site", "table", "theirs"),
    [
        ("lung", "england_stages_2019.csv", ["Lung"]),
        ("lymphoma", "england_stages_2019.csv", ["Hodgkin Lymphoma", "Non-Hodgkin Lymphoma"]),
        ("liver_bile_duct", "seer_incidence_2006_2015.csv", ["liver_bile_duct"]),
    ],
)
def test_english_stage_groups_are_split_by_the_right_table(shipped, real, site, table, theirs):
    ours = shipped(INCIDENCE).query("site == @site").groupby("stage")["cases"].sum().to_numpy()
    mix = real(table).query("site in @theirs").groupby("stage")["cases"].sum().to_numpy()[:4]
    np.testing.assert_allclose(ours[::2] / ours[1::2], mix[::2] / mix[1::2], rtol=0.005)


def test_english_deaths(shipped, real, exposure):
    expected = expect(shipped("england_deaths_model_generated.csv"), "deaths", exposure)
    coded = real("england_deaths_2013_2018.csv")
    everything = by_code(coded, "deaths", r"(?!C44)C\d\d")
    for total in (expected.drop("all").groupby(GROUP).sum(), expected["all"]):
        assert_near(total, everything, 0.001, 0.01)
    codes = {"lung": "C33-C34", "colon_rectum": "C18-C20", "uterus": "C54-C55", "breast": "C50"}
    for site, code in codes.items():
        assert_near(expected[site], by_code(coded, "deaths", code), 0.002, 0.04)


def test_us_deaths(shipped, real):
    observed = real("us_deaths_2018_2022.csv")
    observed["age_start"] = observed["age"] // 5 * 5

    def add_up(pattern, column="deaths"):
        return observed[observed["cause"].str.contains(pattern)].groupby(GROUP)[column].sum()

    table = shipped("us_deaths_model_generated.csv")
    expected = expect(table, "deaths", add_up("C00-C97", "person_years"))
    latest = real("us_uscs_2023_deaths_top_sites.csv").query("site == 'All Cancer Sites Combined'")
    rates = latest.set_index(GROUP).eval("deaths / population")
    level = (1 + rates * add_up("C00-C97", "person_years") / add_up("C00-C97")) / 2
    words = {"lung": "lung", "prostate": "prostate", "lymphoma": "Hodgkin", "brain": "brain"}
    for site, word in (words | {"head_and_neck": "pharynx|larynx", "breast": "breast"}).items():
        assert_near(expected[site], (level * add_up(word)).dropna(), 0.002, 0.04)
    assert not expected["prostate", "female"].any()


def test_recent_us_cases_are_those_of_2019_with_their_late_reports(shipped, real):
    observed = real("us_uscs_2019_cases_deaths.csv").query("40 <= age_start < 85")
    expected = expect(shipped(US_INCIDENCE), "cases", observed.groupby(GROUP)["population"].max())
    names = {"lung": "Lung", "prostate": "Prostate", "lymphoma": "Hodgkin", "pancreas": "Pancreas"}
    for site, word in (names | {"colon_rectum": "Colon", "ovary": "Ovary"}).items():
        cases = observed[observed["site"].str.contains(word)].groupby(GROUP)["cases"].sum()
        assert_near(expected[site] / 1.04, cases, 0.003, 0.05)


def test_recent_us_survival_is_no_worse_and_matches_distant_cancers(shipped, real):
    curves, older = shipped(US_SURVIVAL), shipped("seer_survival_model_fitted.csv")
    assert (curves["survival"] >= older["survival"]).all()
    staged = curves.query("stage != 'unknown'").groupby(["site", *GROUP, "years"])["survival"]
    assert (staged.diff().dropna() <= 0).all()
    recent = (
        real("us_survival_by_stage_2016_2022.csv").query("stage == 'distant'").set_index("site")
    )
    for site, name in {"lung": "lung and bronchus", "melanoma": "melanoma"}.items():
        rows = curves[curves["site"] == site].query("stage == 'IV' and years == 5")
        ours = np.average(rows["survival"], weights=rows["n"])
        assert ours == pytest.approx(recent.loc[name, "relative_survival_5y"], abs=0.002)


def test_us_population(shipped, real):
    observed = real("us_uscs_2023_deaths_top_sites.csv").query("age_start < 85")
    theirs, table = (
        observed.groupby(GROUP)["population"].max(),
        shipped("us_population_2023_model_fitted.csv"),
    )
    ours = table.assign(age_start=table["age"] // 5 * 5).groupby(GROUP)["population"].sum()
    np.testing.assert_allclose(ours[theirs.index], theirs, rtol=0.03)


def test_english_life_table(shipped, real):
    table = shipped("england_life_table_model_fitted.csv").query("40 <= age < 100")
    both = table.merge(real("england_life_table_2017_2019.csv"), on=["sex", "age"])
    assert len(both) == 120
    np.testing.assert_allclose(both["qx_x"], both["qx_y"], rtol=0.06)
    years = (1 - both[["qx_x", "qx_y"]]).groupby(both["sex"]).cumprod().groupby(both["sex"]).sum()
    np.testing.assert_allclose(years["qx_x"], years["qx_y"], atol=0.05)


def test_english_population(shipped, real):
    observed = real("england_population_2020.csv")
    observed["age"] = observed["age"].str.rstrip("+").astype(int)
    ours, theirs = (
        table.query("age >= 20").groupby(["sex", table["age"].clip(upper=90) // 5])["population"]
        for table in (shipped("england_population_model_fitted.csv"), observed)
    )
    np.testing.assert_allclose(ours.sum(), theirs.sum(), rtol=0.03)
    assert ours.sum().sum() == pytest.approx(theirs.sum().sum(), rel=0.002)


def test_sensitivities_rise_with_stage(shipped):
    table = shipped(SENSITIVITY)
    wide = table.query("stage != 'unstaged'").pivot(index="site", columns="stage")["sensitivity"]
    assert (np.diff(wide) > 0).all()
    np.testing.assert_allclose(table["detected"] / table["total"], table["sensitivity"], atol=0.003)


def test_sensitivities_fit_the_counts(shipped, real):
    table, counts = shipped(SENSITIVITY), real("ccga3_sensitivity.csv")
    counts = counts[["site", "stage", "detected", "total"]]
    pooled = counts[counts["site"].isin(UNSTAGED)].assign(stage="unstaged")
    counts = pd.concat([counts, pooled]).groupby(["site", "stage"], as_index=False).sum()
    both = counts.merge(table, on=["site", "stage"], suffixes=("", "_model"))
    assert len(both) == 93
    lower, upper = binom.interval(0.95, both["total"], both["sensitivity"])
    assert both["detected"].between(lower, upper).all()
    sums = both.assign(expected=both["total"] * both["sensitivity"]).groupby("stage").sum()
    assert (abs(sums["expected"] - sums["detected"]) < 0.01 * sums["total"]).all()


def test_a_large_cell_keeps_about_its_own_uncertainty(shipped):
    """Its posterior owes little to the prior, so it is near the Jeffreys posterior of 86 in 181."""
    cell = shipped(SENSITIVITY).set_index(["site", "stage"]).loc["breast", "II"]
    drawn = beta(cell["detected"] + 0.5, cell["total"] - cell["detected"] + 0.5)
    np.testing.assert_allclose(drawn.interval(0.95), beta(86.5, 95.5).interval(0.95), atol=0.01)


def test_us_costs_are_near_medicares_for_the_time_lived(shipped, real):
    """Nearly all in stage I live the year out, but under half with stage IV lung cancer."""
    ours = shipped("us_costs_model_fitted.csv").query("care_year == '1'")
    theirs = real("us_medicare_costs_by_stage.csv").query("year == 1")
    both = ours.merge(theirs, on=["site", "stage"]).set_index(["stage", "site"])
    ratio = both["cost"] / both["cost_usd_2016"]
    assert ratio["I"].median() == pytest.approx(0.97, abs=0.04)
    assert 0.55 < ratio["IV", "lung"] < 0.7


@pytest.mark.parametrize(
    ("script", "count"),
    [("england", 3), ("us", 3), ("deaths", 2), ("sensitivity", 1), ("costs", 1)],
)
def test_the_scripts_make_the_shipped_files(shipped, root, reference, tmp_path, script, count):
    """Up to a rounding, which the optimisers' tolerance may tip on another machine."""
    command = [sys.executable, root / f"scripts/make_{script}.py", reference, "--out", tmp_path]
    subprocess.run(command, check=True)
    assert len(list(tmp_path.iterdir())) == count
    for path in tmp_path.iterdir():
        made, kept = pd.read_csv(path), shipped(path.name)
        for name, column in made.items():
            slack = {
                "qx": 2e-6,
                "sensitivity": 2e-4,
                "detected": 0.2,
                "total": 0.2,
                "survival": 2e-4,
            }.get(name, 1)
            pd.testing.assert_series_equal(
                column, kept[name], check_exact=False, rtol=1e-5, atol=slack
            )
