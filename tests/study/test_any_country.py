"""A scenario that brings its own tables to calibrated/any_country."""

from itertools import product
from pathlib import Path

import pandas as pd
import pytest

import mced_cli
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.scenarios.examples import copy_example, find_example

AGES = ("0-39", "40-54", "55-64", "65-74", "75+")
FOUR = {"I": 0.1, "II": 0.2, "III": 0.3, "IV": 0.4}


def make_cases(stages=None, sites=("C34", "Bowel", "C71")):
    """Return 1,000 cases a million person-years at every site, sex and age."""
    shares = stages or {"": 1}
    rows = [
        (*cell, stage, 1000 * shares[stage], 1e6)
        for *cell, stage in product(sites, ("male", "female"), AGES, shares)
    ]
    table = pd.DataFrame(rows, columns=["site", "sex", "age", "stage", "cases", "person_years"])
    return table if stages else table.drop(columns="stage")


def run(cases, command="project", shares=None, **more):
    scenario = {
        "extends": "calibrated/any_country",
        "uncertainty": None,
        "model": {"incidence": cases} | ({} if shares is None else {"stage_shares": shares}),
    }
    if command == "project":
        scenario |= {"cohort": {"age": 60, "life_table": "none"}}
    return mced_cli.run(scenario | {"command": command} | more)


def find_mix(result, site):
    cases = result.tables["totals"].query("site == @site").groupby("stage")["observed"].sum()
    return (cases / 8000).to_dict()


def test_the_base_names_all_that_it_still_needs(tmp_path):
    base = copy_example(find_example("calibrated/any_country"), tmp_path)[0]
    with pytest.raises(InputError, match=r"(?s)model\.incidence.*cohort\.population.*life_table"):
        plan_run(base)
    with pytest.raises(InputError, match=r"there:\n  cohort\.life_table: [^\n]*qx[^\n]*$"):
        run(make_cases(), cohort={"age": 60})


def test_some_sites_at_all_ages_run_and_say_what_is_borrowed():
    result = run(make_cases())
    assert not result.warnings
    assert set(result.tables["detection"]["site"]) == {"lung", "colon_rectum", "brain", "all"}
    assert "lacks 24 of the 27 sites" in result.caveats["absent_sites"]
    for part in ("stage mix of 2 sites (England's)", "survival (the US's)", "factors on deaths"):
        assert part in result.caveats["borrowed"]


def test_own_stages_are_kept():
    assert find_mix(run(make_cases(FOUR), "fit"), "lung") == pytest.approx(FOUR)
    result = run(make_cases(FOUR))
    assert not result.warnings
    assert "stage mix" not in result.caveats["borrowed"]
    mix = find_mix(run(make_cases({"early": 0.3, "late": 0.7}), "fit"), "lung")
    assert (mix["I"] + mix["II"], mix["III"] + mix["IV"]) == pytest.approx((0.3, 0.7))
    with pytest.raises(InputError, match=r"summary stages.*add_over: \[stage\]"):
        run(make_cases({"localized": 0.3, "regional": 0.3, "distant": 0.4}))


def test_own_stage_shares_replace_englands_site_by_site():
    shares = pd.DataFrame({"site": "Lung", "stage": list(FOUR), "share": list(FOUR.values())})
    own, englands = run(make_cases(), "fit", shares), run(make_cases(), "fit")
    assert find_mix(own, "lung") == pytest.approx(FOUR)
    assert find_mix(own, "colon_rectum") == find_mix(englands, "colon_rectum")


def test_own_survival_replaces_seers_site_by_site():
    cured = pd.DataFrame({"site": "C33-C34", "stage": list(FOUR), "years": 5, "survival": 1.0})
    results = [run(make_cases(), mortality={"survival": cured}), run(make_cases())]
    own, seers = (
        r.tables["mortality"].set_index("site")["control_deaths_per_100k"] for r in results
    )
    assert own["lung"] == pytest.approx(0)
    assert own["colon_rectum"] == pytest.approx(seers["colon_rectum"], rel=1e-3)
    assert "some sites' survival" in results[0].caveats["borrowed"]
    assert "their factors on deaths" in results[0].caveats["borrowed"]
    assert "Deaths from lung follow your own" in results[0].caveats["unmatched_deaths"]


def test_a_saved_model_keeps_the_caveat_on_its_sites():
    result = run(None, model=run(make_cases(), "fit"))
    assert any("lacks 24" in text for text in result.caveats.values())


def test_the_base_has_englands_calibration(root):
    def list_marked(name):
        lines = Path(root, f"configs/calibrated/{name}.yaml").read_text("utf-8").splitlines()
        return [line for line in lines if line.endswith("# central draw")]

    assert list_marked("any_country") == list_marked("england") != []
