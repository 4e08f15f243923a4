"""Observed deaths, detectable cancers, the life table's own cancers, and usual care, as keys."""

import math

import pytest

import mced_cli
from mced_cli.errors import InputError

ONSET, HAZARD = {"lung": 0.002, "colon": 0.001}, {"early": 0.1, "advanced": 1.0}
HEADER = "site,sex,age,deaths,person_years\n"
FILES = {
    "life.csv": "age,qx\n" + "".join(f"{age},0.02\n" for age in range(50, 100)),
    "survival.csv": "site,stage,years,survival\n"
    + "".join(f"{s},{stage},1,{math.exp(-h)}\n" for s in ONSET for stage, h in HAZARD.items()),
    "deaths.csv": HEADER + "lung,female,60-69,900,500000\nlung,male,60-69,900,500000\n"
    "lung,male,85+,5,100\nlung,female,85+,5,100\nliver,both,60-69,^,1\n",
}
SCENARIO = {
    "model": {
        "rates": {
            site: {"onset": [rate], "progression": [0.5], "diagnosis": [0.2, 2]}
            for site, rate in ONSET.items()
        }
    },
    "cohort": {"age": 60, "life_table": "life.csv"},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.85}, "detection": "persistent"},
    "screening": {"rounds": 3, "interval": 1},
    "follow_up": 5,
    "mortality": {"survival": "survival.csv"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(command="project", **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return mced_cli.run(SCENARIO | {"command": command}, overrides=overrides)


def by_site(result, table="mortality"):
    return result.tables[table].set_index("site")


def test_deaths_that_are_only_compared_change_nothing():
    keys = {"mortality__observed_deaths": "deaths.csv", "mortality__match_observed_deaths": False}
    result = run(**keys, cohort__relative_risk=3)
    lung = by_site(result, "observed_deaths").loc["lung"]
    # Every cancer kills in time, so long after birth people die at the rate of onset.
    assert (lung["observed_deaths"], lung["expected_deaths"]) == pytest.approx((1800, 2000), 1e-3)
    assert by_site(result).equals(by_site(run(cohort__relative_risk=3)))
    assert any("open" in text for text in result.warnings)


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_observed_deaths_scale_all_that_follows_from_a_sites_deaths(command):
    money = {"costs": {"test": 1, "cancer_death": 1000}, "utilities": {"healthy": 0.8}}
    keys = {"economics": money, "cohort__remove_cancer_deaths": False, "cohort__size": 20_000}
    keys["model__sites"] = ["lung"]
    plain, result = (
        run(command, **keys),
        run(command, mortality__observed_deaths="deaths.csv", **keys),
    )
    lung = by_site(result, "observed_deaths").loc["lung"]
    assert (lung["matched_deaths"], lung["death_factor"]) == pytest.approx((1800, 0.9), 1e-3)
    before, after = (
        {**by_site(each).loc["lung"], **each.tables["economics"].iloc[0]}
        for each in (plain, result)
    )
    scaled = [name for name in by_site(plain) if name.endswith("_per_100k")]
    for name in (*scaled, "qalys_per_100k", "end_of_life_cost_per_100k"):
        assert after[name] == pytest.approx(lung["death_factor"] * before[name]), name
    for name in ("mortality_reduction", "owens_multiplier"):  # the second is read off the curves
        assert after[name] == pytest.approx(before[name])
    assert any("a fit, not a validation" in text for text in result.assumptions)


def test_a_trial_counts_the_scaled_deaths():
    keys = {"trial": {"size": 100_000, "endpoints": ["cancer_death"]}}
    keys["cohort__remove_cancer_deaths"] = False
    plain, halved = (
        run("design", mortality__death_factor=factor, **keys).tables["power"].iloc[0]
        for factor in (None, 0.5)
    )
    assert halved["control_events"] == pytest.approx(plain["control_events"] / 2)
    assert halved["required_size"] == pytest.approx(2 * plain["required_size"], rel=0.02)


def test_only_the_scaled_deaths_leave_the_life_table():
    column = "lifetime_life_years_gained_per_100k"
    kept = by_site(run(cohort__remove_cancer_deaths=False))[column]
    whole, half = (by_site(run(mortality__death_factor=f))[column] / kept / f - 1 for f in (1, 0.5))
    assert half["lung"] == pytest.approx(whole["lung"] / 2, rel=0.02)


def test_a_site_without_rows_is_left_alone_unless_it_can_close_a_total(folder):
    alone = run(mortality__observed_deaths="deaths.csv")
    assert by_site(alone).loc["colon"].equals(by_site(run()).loc["colon"])
    assert any("deaths from colon are not matched" in text for text in alone.warnings)
    rows = "lung,both,60-69,1800,1000000\nAll cancers,both,60-69,2500,1000000\n"
    (folder / "total.csv").write_text(HEADER + rows + "All causes,both,60-69,20000,1000000\n")
    closed = run(mortality__observed_deaths="total.csv")
    table = by_site(closed, "observed_deaths")
    assert list(table["matched_deaths"]) == pytest.approx([1800, 700, 2500])
    assert not closed.warnings
    some = run(mortality__observed_deaths="total.csv", model__sites=["lung"])
    assert list(by_site(some, "observed_deaths")["matched_deaths"]) == pytest.approx([1800, 1800])


@pytest.mark.parametrize("keys", [{"observed_deaths": "many.csv"}, {"death_factor": 50}])
def test_no_site_has_more_deaths_than_diagnoses(folder, keys):
    (folder / "many.csv").write_text(HEADER + "lung,both,60-69,9000,1000000\n")
    result = run(**{f"mortality__{key}": value for key, value in keys.items()}, follow_up=40)
    diagnoses = by_site(result, "stages").loc["lung", "control_per_100k"].sum()
    assert 0.85 < by_site(result).loc["lung", "control_deaths_per_100k"] / diagnoses < 1
    assert any("more deaths than diagnoses, which limits lung" in t for t in result.assumptions)
    assert any("too few diagnoses" in t for t in result.warnings) == ("observed_deaths" in keys)


def test_the_detectable_hazard_ratio_moves_the_gain_but_not_the_control_arm():
    plain, split = by_site(run()), by_site(run(mortality__detectable_hazard_ratio=3))
    assert split["control_deaths_per_100k"].equals(plain["control_deaths_per_100k"])
    assert (split["deaths_averted_per_100k"] < plain["deaths_averted_per_100k"]).all()
    independent = run(mortality__detectable_hazard_ratio=3, test__detection="independent")
    assert any("Set test.detection to persistent" in text for text in independent.warnings)


def test_removing_cancer_deaths_lengthens_a_life_saved_more_at_the_deadlier_site():
    plain, removed = run(cohort__remove_cancer_deaths=False), run()
    assert removed.tables["stages"].equals(plain.tables["stages"])
    column = "lifetime_life_years_gained_per_100k"
    longer = by_site(removed)[column] / by_site(plain)[column] - 1
    assert longer["lung"] == pytest.approx(2 * longer["colon"], rel=0.02)
    assert 0.01 < longer["lung"] < 0.04
    # The table holds the population's cancer deaths, not those of a cohort at higher risk.
    risky = [
        by_site(run(cohort__relative_risk=3, cohort__remove_cancer_deaths=flag))
        for flag in (True, False)
    ]
    assert (risky[0][column] / risky[1][column] - 1)["lung"] == pytest.approx(longer["lung"], 0.02)


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_usual_care_acts_in_both_arms_at_its_own_sites(command):
    care = {"sensitivity": {"lung": 0.8}, "start_age": 50, "stop_age": 80}
    plain, cared = (by_site(run(command, usual_care=each), "stage_shift") for each in (None, care))
    for arm in ("control_per_100k", "screened_per_100k"):
        assert cared.loc["lung", arm] < 0.6 * plain.loc["lung", arm]
        assert cared.loc["colon", arm] == pytest.approx(plain.loc["colon", arm], rel=0.08)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"mortality__match_observed_deaths": True}, "no observed_deaths"),
        ({"mortality__detectable_hazard_ratio": 0}, "0.1"),
        ({"usual_care": {"sensitivity": {"lnug": 0.5}}}, "lung"),
        ({"usual_care": {"sensitivity": 0.5, "start_age": 70, "stop_age": 60}}, "below its stop"),
    ],
)
def test_bad_keys_are_named(overrides, words):
    with pytest.raises(InputError, match=words):
        run(**overrides)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("lungs,both,60,1,100", "none of the modelled sites"),
        ("lung,female,60,1,100", "females only"),
        ("lung,both,60,1,100\nlung,both,60,2,100", "site, sex and age"),
        ("lung,both,60-69,1,100\nlung,both,65,2,100", "overlap"),
        ("lung,both,60,<10,100", "suppressed"),
        ("lung,both,60,200,100", "thousands"),
        ("lung,both,85+,1,100", "only open"),
    ],
)
def test_bad_tables_of_deaths_are_named(folder, rows, words):
    (folder / "bad.csv").write_text(HEADER + rows + "\n")
    with pytest.raises(InputError, match=words):
        run(mortality__observed_deaths="bad.csv")
