"""Real exports, read in place, give the totals that their publishers state."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.small_trial import STUDY
from support.tables import (
    count_by_stage,
    death_probabilities,
    incidence_sites,
    select_incidence,
    select_population,
    select_survival,
)
from typer.testing import CliRunner

from mced_cli.cli import app
from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.source import TableSource

SUMMARY = "raw/seerstat_incidence_summary_stage_2000_2009.csv"
WORKBOOK = "raw/seerstat_incidence_survival_2006_2015.xlsx"
POOLED = ((None, None),)


@pytest.fixture(scope="module")
def memo():
    return Memo()


@pytest.fixture
def source(reference):
    return lambda name, **options: TableSource.of(reference / "data" / name, **options)


def test_seerstat_text_export(memo, source):
    for site, total in [("All Sites", 433_191), ("Lung and Bronchus", 57_702)]:
        assert sum(count_by_stage(memo, source(SUMMARY), site).values()) == total
    with pytest.raises(InputError, match="leave a gap at 55-59"):
        select_incidence(memo, source(SUMMARY), ("Lung and Bronchus",), (), ("distant",))


def test_the_sites_of_a_nested_export_add_up_to_all_sites(memo, source):
    one_age = source(SUMMARY, where={"age": "60-64"})
    sites = incidence_sites(memo, one_age)
    parts = select_incidence(memo, one_age, sites, (), ("distant",) * len(sites), "drop")
    whole = select_incidence(memo, one_age, ("All Sites",), (), ("distant",), "drop")
    np.testing.assert_array_equal(
        sum(one.cases for one in parts.incidences[0]), whole.incidences[0][0].cases
    )


def test_seerstat_workbook_incidence(memo, source):
    table = source(WORKBOOK, columns={"site": "A", "stage": "B"}, constants={"age": "50-79"})
    staged = select_incidence(memo, table, None)
    facts = memo.readings[-1].facts
    assert (facts["Rows"], facts["Cases in all sites"]) == ("125", "2,814,069")
    assert staged.incidences[0][0].person_years.tolist() == [237_081_041]
    unstaged = count_by_stage(memo, table, "Myeloid Neoplasm")["unknown"]
    assert staged.total_cases + unstaged == 2_814_069


def test_seerstat_workbook_survival_matches_its_tidy_copy(memo, source):
    table = source(WORKBOOK, columns={"site": "A", "stage": "B", "years": "C"})
    raw = select_survival(memo, table, "colon_rectum", ("III", "IV"), None)
    tidy = select_survival(memo, source("seer_survival.csv"), "colon_rectum", ("III", "IV"), None)
    np.testing.assert_allclose(raw.survival[:, 3::4], tidy.survival)


def test_ons_life_tables_give_both_sexes_with_only_the_sheet(memo, reference):
    source = TableSource.of(reference / "data/raw/ons_life_tables_uk.xlsx", "2017-2019")
    found = death_probabilities(memo, source, (("male", None), ("female", None)), 60, 60)
    assert found.qx.tolist() == [[0.007595], [0.005054]]


def test_wonder_deaths(memo, source):
    table = source("raw/wonder_deaths_white_female_2011_2015.txt")
    assert death_probabilities(memo, table, (("female", None),), 0, 84).qx.shape == (1, 85)
    facts = memo.readings[-1].facts
    assert (facts["Rows"], facts["Totals"]) == (
        "102",
        "5,157,603 deaths in 493,271,643 person-years",
    )
    with pytest.raises(InputError, match="at ages 85-90"):
        death_probabilities(memo, table, POOLED, 80, 90)


def test_nchs_life_table_gives_its_life_expectancy(memo, source):
    table = source("raw/nchs_life_table_male_2021.xlsx")
    (qx,) = death_probabilities(memo, table, POOLED, 0, 100).qx
    assert np.cumprod(1 - qx).sum() + 0.5 == pytest.approx(73.55, abs=0.02)
    tidy = death_probabilities(memo, source("us_life_table_2021.csv"), (("male", None),), 0, 100)
    np.testing.assert_allclose(qx, tidy.qx[0], atol=1e-6)


def test_census_population(memo, source):
    table = source(
        "raw/census_nc_est2015_agesex_res.csv", columns={"population": "POPESTIMATE2015"}
    )
    found = select_population(memo, table, 0, 100)
    assert found.counts.sum() == 321_418_820
    tidy = select_population(memo, source("us_population_2015.csv"), 0, 100)
    np.testing.assert_array_equal(found.counts, tidy.counts)


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("seer_incidence_2006_2015.csv", ("sex",)),
        ("seer_incidence_by_race_2006_2015.csv", ("sex", "race")),
        ("seer_incidence_female_2011_2015.csv", ("sex",)),
    ],
)
def test_tidy_incidence_agrees_with_pandas(memo, source, name, by):
    found = select_incidence(memo, source(name), ("pancreas",), by, ("III",))
    frame = pd.read_csv(source(name).path).query("site == 'pancreas'")
    expected = frame.groupby(list(by))["cases"].sum()
    np.testing.assert_allclose([one.cases.sum() for (one,) in found.incidences], expected)


NCHS = {"file": "raw/nchs_life_table_male_2021.xlsx"}
FIT = {"command": "fit", "model": {"omst": 2, "lmst": 0.5}}
PROJECT = STUDY | {"command": "project"}
SCENARIOS = {
    "wonder": (
        PROJECT,
        {"cohort.life_table": {"file": "raw/wonder_deaths_white_female_2011_2015.txt"}},
        "5,157,603 deaths in 493,271,643 person-years",
    ),
    "nchs": (PROJECT, {"cohort.life_table": NCHS}, "the whole cohort has the life table of males"),
    "census": (
        PROJECT | {"cohort": {"age_range": [50, 84]}},
        {
            "cohort.population": {
                "file": "raw/census_nc_est2015_agesex_res.csv",
                "columns": {"population": "POPESTIMATE2015"},
            }
        },
        "104,685,827 people aged 50-84",
    ),
    "summary stages": (
        FIT
        | {"model": FIT["model"] | {"sites": ["Lung and Bronchus"], "advanced_from": "distant"}},
        {"model.incidence": {"file": SUMMARY, "where": {"age": "60-64"}}},
        "Stages: localized",
    ),
    "workbook incidence": (
        FIT,
        {
            "model.incidence": {
                "file": WORKBOOK,
                "columns": {"site": "A", "stage": "B"},
                "constants": {"age": "50-79"},
            }
        },
        "Cases in all sites: 2,814,069",
    ),
    "workbook survival": (
        PROJECT,
        {
            "cohort.life_table": NCHS,
            "mortality.survival": {
                "file": WORKBOOK,
                "columns": {"site": "A", "stage": "B", "years": "C"},
            },
        },
        "Life expectancy: about 73.5",
    ),
}


@pytest.mark.parametrize(("scenario", "tables", "shown"), SCENARIOS.values(), ids=SCENARIOS)
def test_an_export_is_checked_and_runs(reference, tmp_path, scenario, tables, shown):
    path = tmp_path / "scenario.yaml"
    path.write_text(yaml.safe_dump(scenario))
    arguments = [str(path)]
    for key, table in tables.items():
        located = table | {"file": str(reference / "data" / table["file"])}
        arguments += ["--set", f"{key}={yaml.safe_dump(located)}"]
    checked = CliRunner().invoke(app, ["check", *arguments])
    assert shown in " ".join(checked.output.split())
    flags = ["--out", str(tmp_path / "out"), "--no-report"]
    outcome = CliRunner().invoke(app, [scenario["command"], *arguments, *flags])
    assert outcome.exit_code == 0, outcome.output
