"""`cohort.groups`, against closed forms, separate runs of each group, and the other engine."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mced_cli
from mced_cli.errors import InputError

ONSET, HAZARD = {"lung": 0.002, "colon": 0.001}, {"early": 0.1, "advanced": 1.0}
PEOPLE = {("Smokers", 60): 300, ("Smokers", 61): 100, ("others", 60): 700, ("others", 61): 900}
FILES = {
    "life.csv": "age,qx\n" + "".join(f"{age},0.02\n" for age in range(50, 100)),
    "short_lives.csv": "age,qx\n" + "".join(f"{age},0.06\n" for age in range(50, 100)),
    "survival.csv": "site,stage,years,survival\n"
    + "".join(f"{s},{stage},1,{math.exp(-h)}\n" for s in ONSET for stage, h in HAZARD.items()),
    "people.csv": "smoking,sex,age,population\n"
    + "".join(f"{g},female,{a},{n}\n{g},male,{a},500\n" for (g, a), n in PEOPLE.items()),
}
BASE = {
    "model": {
        "rates": {
            site: {"onset": [rate], "progression": [0.5], "diagnosis": [0.2, 2]}
            for site, rate in ONSET.items()
        }
    },
    "cohort": {"age": 60, "life_table": "life.csv"},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.85}, "specificity": 0.99},
    "screening": {"rounds": 3, "interval": 1, "uptake": 0.9},
    "follow_up": 2,
    "mortality": {"survival": "survival.csv"},
}
ECONOMICS = {"costs": {"test": 100, "treatment": {"early": 1e4, "advanced": 5e4}}}
GROUPS = {
    "smokers": {
        "share": 0.2,
        "relative_risk": {"lung": 6, "default": 2},
        "life_table": "short_lives.csv",
        "mortality_multiplier": 1.5,
        "uptake": 0.5,
        "adherence": [1, 0.8, 0.6],
    },
    "others": {},
}
AS_GIVEN = {"cohort.groups": GROUPS, "cohort.rescale_group_risks": False}
ALONE = {
    "cohort.relative_risk": {"lung": 6, "default": 2},
    "cohort.life_table": "short_lives.csv",
    "cohort.mortality_multiplier": 1.5,
    "screening.uptake": 0.5,
    "screening.adherence": [1, 0.8, 0.6],
}
FROM_TABLE = {
    "cohort.age": None,
    "cohort.population": {"file": "people.csv", "columns": {"group": "smoking"}},
    "cohort.age_range": [60, 61],
    "cohort.groups": {"smokers": {"relative_risk": 3, "uptake": 0.4}, "others": {}},
}


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("groups")
    for name, text in FILES.items():
        (path / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        yield path


def run(overrides, command="project"):
    return mced_cli.run(BASE | {"command": command}, overrides=overrides)


def counts(table):
    return table.filter(regex="_per_100k$|^per_100k$")


@pytest.mark.parametrize(
    "extra",
    [
        {"economics": ECONOMICS, "cohort.remove_cancer_deaths": True},
        {"model.first_cancer_only": True, "control_test": {"sensitivity": 0.2}},
        {"usual_care": {"sensitivity": {"lung": 0.5}}, "mortality.detectable_hazard_ratio": 2},
    ],
)
def test_a_cohort_of_groups_is_the_mixture_of_their_separate_runs(extra):
    both, smokers, others = (run(each | extra).tables for each in (AS_GIVEN, ALONE, {}))
    for name in smokers.keys() - {"frontier"}:
        mixed = 0.2 * counts(smokers[name]) + 0.8 * counts(others[name])
        np.testing.assert_allclose(counts(both[name]), mixed, rtol=1e-9, atol=1e-6, err_msg=name)
    row = both["groups"].set_index("group").loc["smokers"]
    for table, column in [
        ("stage_shift",) * 2,
        ("tests", "ppv"),
        ("mortality", "deaths_averted_per_100k"),
    ]:
        assert row[column] == pytest.approx(smokers[table][column].iloc[-1])
    if "economics" in extra:
        assert row["icer"] == pytest.approx(smokers["economics"]["icer"].iloc[0])
    np.testing.assert_allclose(
        counts(both["group_stages"].query("group == 'smokers'")),
        counts(smokers["stages"].query("site == 'all'")),
    )
    needed = both["needed_to_screen"].query("site == 'all'").iloc[0]["people"]
    found = both["detection"]["screen_detected_per_100k"].iloc[-1] / 1e5
    assert needed == pytest.approx((0.2 * 0.5 + 0.8 * 0.9) / found)


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_the_groups_add_up_to_the_totals(command):
    tables = run(FROM_TABLE | {"economics": ECONOMICS, "cohort.size": 20_000}, command).tables
    groups = tables["groups"].set_index("group")
    parts = counts(groups.drop("all")).T @ groups["cohort_share"].drop("all")
    np.testing.assert_allclose(parts, counts(groups).loc["all"])
    assert (
        groups["incremental_cost_per_100k"]["all"] == tables["economics"]["cost_per_100k"].iloc[0]
    )


def test_the_engines_agree_on_every_group():
    overrides = AS_GIVEN | {"economics": ECONOMICS, "cohort.size": 2_000_000}
    exact, drawn = (run(overrides, command).tables for command in ("project", "simulate"))
    for name in ("groups", "group_stages", "tests_by_round"):
        for column in counts(exact[name]):
            error = drawn[name][column.removesuffix("per_100k") + "se"]
            gap = (drawn[name][column] - exact[name][column]).abs()
            assert (gap <= 4 * error + 1e-9).all(), (name, column)


def test_groups_make_a_persons_cancers_correlate_as_the_closed_form_says():
    shares, risks, years = np.array([0.2, 0.8]), np.array([60.0, 1.0]), 4
    groups = {"high": {"share": 0.2, "relative_risk": 60}, "low": {}}
    # From birth nobody has a cancer, and each onset is exponential.
    cohort = {"age": 0, "size": 100_000, "groups": groups, "rescale_group_risks": False}
    result = run({"cohort": cohort, "mortality": None, "export": ["histories"]}, "simulate")
    people = result.tables["histories"]
    lung, colon = (1 - np.exp(-risks * rate * years) for rate in ONSET.values())
    expected = 1e5 * shares @ (lung * colon)
    both = (people.groupby("id")["site"].nunique() == 2).sum()
    assert both == pytest.approx(expected, abs=4 * math.sqrt(expected))
    assert expected > 4 * 1e5 * (shares @ lung) * (shares @ colon)
    assert people.drop_duplicates("id")["group"].eq("high").mean() == pytest.approx(0.2, abs=0.005)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(share=st.floats(0.01, 0.99), risk=st.just(0.0) | st.floats(0.01, 10))
def test_rescaled_groups_return_the_models_incidence(share, risk):
    groups = {"exposed": {"share": share, "relative_risk": risk}, "others": {}}
    short = {"screening.rounds": 1, "follow_up": 1, "mortality": None}
    short["model.rates"] = {"rare": {"onset": [1e-5], "progression": [1], "diagnosis": [1, 2]}}
    plain, tables = run(short).tables, run(short | {"cohort.groups": groups}).tables
    mean = share * risk + 1 - share
    assert list(tables["group_risks"]["relative_risk"]) == pytest.approx([risk / mean, 1 / mean])
    np.testing.assert_allclose(counts(tables["stages"]), counts(plain["stages"]), rtol=2e-3)


def test_shares_from_the_table_differ_by_age_and_sex():
    rising = {"model.rates.lung.onset": [1e-3] * 6}  # as the fifth power of age
    result = run(FROM_TABLE | rising)
    assert list(result.tables["groups"]["cohort_share"]) == pytest.approx([0.35, 0.65, 1])
    strata = result.tables["strata"].query("site == 'colon' and stage == 'early'")
    by_stratum = strata.set_index(["group", "sex"])["control_per_100k"]
    assert by_stratum["smokers", "female"] / by_stratum["smokers", "male"] == pytest.approx(
        0.4, 1e-3
    )
    # The mean risk is weighted by onsets, which are more at 61, where fewer smoke.
    weights = np.array([60.5, 61.5]) ** 5
    mean = weights @ [1 + 2 * 0.4, 1 + 2 * 0.3] / weights.sum()
    risks = result.tables["group_risks"].query("group == 'others' and site == 'lung'")
    assert list(risks["relative_risk"]) == pytest.approx([1 / mean] * 2, rel=1e-4)


def test_a_budget_adds_up_the_groups_of_its_own_population():
    def spend(overrides, **where):
        table = {"file": "people.csv", "columns": {"group": "smoking"}}
        table = {"file": "people.csv", "where": where} if where else table
        common = {"cohort.population": table, "cohort.rescale_group_risks": False}
        common |= {"budget_impact": {"population": table, "years": 1}, "economics": ECONOMICS}
        common |= {"screening.rounds": None, "screening.stop_age": 62}
        tables = run(FROM_TABLE | common | overrides).tables
        return tables["budget_impact"][["tests", "diagnoses", "cost"]]

    alone = {"cohort.groups": {}, "cohort.relative_risk": 3, "screening.uptake": 0.4}
    parts = spend(alone, smoking="Smokers") + spend({"cohort.groups": {}}, smoking="others")
    np.testing.assert_allclose(spend({}), parts)


def test_design_counts_the_events_of_the_mixture():
    trial = {"trial": {"size": 100_000, "endpoints": ["advanced", "cancer_death"]}}
    trial["trial"] |= {"loss_to_follow_up": 0.05}
    both, smokers, others = (
        run(each | trial, "design").tables["power"].filter(regex="^(control|screened)_events$")
        for each in (AS_GIVEN, ALONE, {})
    )
    assert both.size >= 4
    np.testing.assert_allclose(both, 0.2 * smokers + 0.8 * others)


def test_calibrate_recovers_a_groups_risk():
    cases = run(AS_GIVEN).tables["stages"].query("site == 'lung'")["control_per_100k"].sum()
    key = "cohort.groups.smokers.relative_risk.lung"
    target = {
        "measure": "count",
        "arm": "control",
        "sites": ["lung"],
        "observed": round(10 * cases),
    }
    target["use"] = "fit"
    trial = {"arm_sizes": {"control": 1_000_000, "screened": 1_000_000}, "targets": {"n": target}}
    trial |= {"free": {key: {"uniform": [2, 12]}}, "draws": 200, "mortality": None}
    posterior = run(AS_GIVEN | trial, "calibrate").tables["posterior"]
    assert posterior["estimate"].iloc[0] == pytest.approx(6, rel=0.03)


def test_keys_are_swept_and_drawn_and_the_last_group_takes_the_rest():
    inputs = {"cohort.groups.smokers.relative_risk.lung": {"uniform": [2, 10]}}
    inputs["cohort.groups.others.uptake"] = {"uniform": [0.5, 0.7]}
    sweep = {"cohort.groups.smokers.share": [0, 0.4]}
    blocks = {"sweep": sweep, "uncertainty": {"draws": 20, "inputs": inputs}}
    result = mced_cli.run(
        BASE | blocks | {"cohort": BASE["cohort"] | {"groups": GROUPS}}, "project"
    )
    groups = result.tables["groups"]
    assert list(groups["cohort_share"]) == pytest.approx([1, 1, 0.4, 0.6, 1])
    assert (groups["true_positives_per_100k_upper"] > groups["true_positives_per_100k_lower"]).all()
    assert any("No entrant is in smokers" in text for text in result.warnings)


def test_an_uptake_that_every_group_replaces_is_warned_of():
    assert not run(AS_GIVEN).warnings
    (text,) = run(AS_GIVEN | {"cohort.groups.others.uptake": 0.5}).warnings
    assert text.startswith("screening.uptake has no effect")


def test_a_group_that_simulate_happens_to_leave_empty_has_no_numbers(tmp_path):
    overrides = AS_GIVEN | {"cohort.groups.smokers.share": 1e-9, "cohort.size": 100}
    result = run(overrides, "simulate")
    assert pd.isna(result.tables["groups"]["tests_per_100k"].iloc[0])
    report = mced_cli.write_result(result, tmp_path).read_text()
    assert "By risk group" in report
    assert (tmp_path / "groups.png").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"cohort.groups.others.share": 0.7}, "sum to 0.9, not 1: smokers 0.2.*others 0.7"),
        ({"cohort.groups.x.share": 0.9}, "sum to 1.1.*leave some for others"),
        ({"cohort.groups.smokers.share": None}, "no share for smokers.*others"),
        ({"cohort.groups.All.share": 0.1}, "called 'All'"),
        ({"cohort.groups.Smokers.share": 0.1}, "both 'smokers' and 'Smokers'"),
        ({"cohort.groups.others.adherence": [1, 1]}, "others.adherence: lists 2 values"),
        ({"cohort.groups.others.relative_risk.lugn": 2}, "not modelled.*lung"),
        ({"cohort.life_table": "none"}, "smokers has a mortality of its own"),
        (FROM_TABLE | {"cohort.groups": {"smoker": {}, "others": {}}}, "lacks 'Smokers'"),
        (FROM_TABLE | {"cohort.groups.former": {}}, "former, for which .* has no rows"),
        (FROM_TABLE | {"cohort.population": "people.csv"}, "columns: {group: smoking}"),
    ],
)
def test_a_fault_in_the_groups_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        run(AS_GIVEN | overrides)
