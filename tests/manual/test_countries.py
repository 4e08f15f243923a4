"""Whole scenarios on tables as they are published, and that of docs/countries.md as printed."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

import mced_cli

AGES = range(0, 90, 5)
SEER = """
command: fit
model:
  incidence: seer_export.txt
  sites: [Lung and Bronchus, Pancreas]
  age_range: [40, 84]
  by: [sex]
  advanced_from: distant   # for summary stages; leave it out for stages I-IV
  omst: 2
  lmst: 0.5
"""
ENGLAND = """
command: fit
model:
  incidence:
    file: cases.csv                # icd10, sex, age_group, cases
    columns: {site: icd10}
    labels:
      site: {C18-C20: bowel, C33-C34: lung}
  person_years: person_years.csv   # sex, age_start, age_end, person_years
  stage_shares: stages.csv         # site, stage, cases
  age_range: [40, 79]
  sites: [bowel, lung]
  by: [sex]
  dwell_times: {I: 2, II: 1, III: 0.5, IV: 0.5}
"""
IARC = """
command: project
model:
  incidence:
    file: iarc.csv                 # year, sex, cancer_code, age, cases, py
    columns: {site: cancer_code}
    labels:
      site: {11: lung, 9: pancreas}
    units: {age: five-year groups} # 1 is 0-4, and 18 is 85+
    add_over: [year]
  stage_shares: stage_shares.csv   # site, stage, share
  age_range: [40, 84]
  sites: [lung, pancreas]
  by: [sex]
  omst: 2
  lmst: 0.5
cohort:
  age: 60
  life_table:
    file: life_tables.txt
    where: {Year: 2019}
test:
  sensitivity: {early: 0.3, advanced: 0.8}
screening: {rounds: 3, interval: 1}
follow_up: 2
"""


@pytest.fixture
def run_recipe(tmp_path):
    def run(text, command=None, **overrides):
        path = tmp_path / "recipe.yaml"
        path.write_text(text)
        return mced_cli.run(path, command, overrides)

    return run


def add_up(result, column="observed"):
    return result.tables["totals"].groupby(["site", "stage"])[column].sum()


def test_seer(run_recipe, tmp_path):
    lines = [
        '"Site recode ICD-O-3/WHO 2008"\t"Sex"\t"Age recode with <1 year olds"\t'
        '"Combined Summary Stage (2004+)"\t"Crude Rate"\t"Count"\t"Population"'
    ]
    stages = {"Localized": 1, "Regional": 2, "Distant": 5}
    sites = ("Lung and Bronchus", "Pancreas", "Liver")
    for site, sex, age, stage in product(sites, ("Male", "Female"), AGES, stages):
        group = "85+ years" if age == 85 else f"{age:02}-{age + 4:02} years"
        cases = age * stages[stage]
        lines.append(f'"{site}"\t"{sex}"\t"{group}"\t"{stage}"\t{cases / 10}\t{cases}\t1000000')
    (tmp_path / "seer_export.txt").write_text("\n".join(lines))
    found, unit = add_up(run_recipe(SEER)), 2 * sum(range(40, 85, 5))
    assert found["Pancreas"].to_dict() == {"early": 3 * unit, "advanced": 5 * unit}


def test_england(run_recipe, tmp_path, reference):
    names = {
        "cases": "cases_2013_2018",
        "person_years": "person_years_2013_2018",
        "stages": "stages_2019",
    }
    for ours, theirs in names.items():
        (tmp_path / f"{ours}.csv").symlink_to(reference / f"data/england_{theirs}.csv")
    assert add_up(run_recipe(ENGLAND))["lung"].sum() == pytest.approx(168_763)


def test_iarc_counts_with_a_human_mortality_database_table(run_recipe, tmp_path):
    """Incidence is flat from birth, so the control arm's diagnoses have a closed form."""
    rates, hazards = {11: 2e-4, 9: 1e-4, 1: 9e-3}, {"Females": 0.01, "Males": 0.05}
    rows = [
        (year, sex, code, age, round(rate * 1e6) * (age < 19), 1_000_000 * (age < 19))
        for year, sex, (code, rate), age in product(
            (2016, 2017), (1, 2), rates.items(), range(1, 20)
        )
    ]
    columns = ["year", "sex", "cancer_code", "age", "cases", "py"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "iarc.csv", index=False)
    (tmp_path / "stage_shares.csv").write_text(
        "site,stage,share\nlung,early,0.3\nlung,late,0.7\npancreas,early,0.2\npancreas,late,0.8\n"
    )
    text = ""
    for sex, hazard in hazards.items():
        text += f"Exampleland, Life tables (period 1x1), {sex}\tLast modified: 01 Jan 2024\n\n"
        text += "  Year          Age         mx       qx    ax      lx      dx      Lx"
        text += "       Tx     ex\n"
        for year, age in product((2018, 2019), range(111)):
            mx = hazard * (1 if year == 2019 else 3)
            label, qx = ("110+", 1) if age == 110 else (age, -np.expm1(-mx))
            alive = 100_000 * np.exp(-mx * age)
            text += f"  {year} {label:>12} {mx:10.5f} {qx:8.5f}  0.50  {alive:6.0f}     100   99950"
            text += "  8000000  80.00\n"
    (tmp_path / "life_tables.txt").write_text(text)

    shift = run_recipe(IARC).tables["stage_shift"].set_index("site")
    years_alive = np.mean([-np.expm1(-4 * hazard) / hazard for hazard in hazards.values()])
    expected = 1e5 * years_alive * np.array([2e-4 * 0.7, 1e-4 * 0.8])
    control = shift.filter(like="control").iloc[:2, 0]
    np.testing.assert_allclose(control, expected, rtol=0.01)


def test_englands_own_tables_give_what_the_manual_says(run_recipe, root, tmp_path, reference):
    names = dict.fromkeys(("cases", "person_years", "deaths"), "2013_2018")
    for name, years in (names | {"population": "2020", "life_table": "2017_2019"}).items():
        (tmp_path / f"{name}.csv").symlink_to(reference / f"data/england_{name}_{years}.csv")
    page = (root / "docs/countries.md").read_text("utf-8")
    recipe = re.search(r"^```yaml\n(extends: calibrated/any_country.*?)^```", page, re.M | re.S)[1]
    figures = []
    for text in (recipe, "extends: calibrated/england"):
        tables = run_recipe(text, uncertainty=None).tables
        figures.append(tables["detection"]["screen_detected_per_100k"].iloc[-1])
        figures.append(tables["mortality"]["lifetime_deaths_averted_per_100k"].iloc[-1])
    assert figures[:2] == pytest.approx(figures[2:], rel=0.02)
    quoted = r"finds (\S+) cancers and averts (\d+) .*? gives (\S+) and (\d+)\."
    assert re.search(quoted, page, re.S).groups() == tuple(f"{each:,.0f}" for each in figures)
