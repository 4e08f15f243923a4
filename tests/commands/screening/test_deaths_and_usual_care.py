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


def test_modelled_deaths_stand_beside_the_observed_and_change_nothing():
    result = run(mortality__observed_deaths="deaths.csv", cohort__relative_risk=3)
    lung = by_site(result, "observed_deaths").loc["lung"]
    # Every cancer kills in time, so long after birth people die at the rate of onset.
    assert (lung["observed_deaths"], lung["expected_deaths"]) == pytest.approx((1800, 2000), 1e-3)
    assert by_site(result).equals(by_site(run(cohort__relative_risk=3)))
    assert any("no check of survival, for colon" in text for text in result.warnings)
    assert any("open" in text for text in result.warnings)


def test_matching_is_a_labelled_calibration_of_the_sites_compared():
    plain = run()
    result = run(mortality__observed_deaths="deaths.csv", mortality__match_observed_deaths=True)
    lung = by_site(result, "observed_deaths").loc["lung"]
    assert lung["matched_deaths"] == pytest.approx(1800, rel=1e-5)
    assert lung["hazard_multiplier"] < 1
    deaths = by_site(result)["control_deaths_per_100k"] / by_site(plain)["control_deaths_per_100k"]
    assert deaths["lung"] < deaths["colon"] == 1
    assert any("a fit, not a validation" in text for text in result.assumptions)


def test_more_deaths_than_cases_cannot_be_matched(folder):
    (folder / "many.csv").write_text(HEADER + "lung,both,60-69,9000,1000000\n")
    result = run(mortality__observed_deaths="many.csv", mortality__match_observed_deaths=True)
    assert any("No multiple" in text and "lung (0.22)" in text for text in result.warnings)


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
