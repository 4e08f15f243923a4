"""The scenarios of docs/countries.md, as printed, on tables in the layouts that they name."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

import mced_cli

AGES = range(0, 90, 5)


@pytest.fixture
def run_recipe(root, tmp_path):
    def run(index, command=None, **overrides):
        page = (root / "docs/countries.md").read_text("utf-8")
        path = tmp_path / "recipe.yaml"
        path.write_text(re.findall(r"^```yaml\n(.*?)^```", page, re.M | re.S)[index])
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
    found, unit = add_up(run_recipe(0)), 2 * sum(range(40, 85, 5))
    assert found["Pancreas"].to_dict() == {"early": 3 * unit, "advanced": 5 * unit}


def test_england(run_recipe, tmp_path, reference):
    names = {
        "cases": "cases_2013_2018",
        "person_years": "person_years_2013_2018",
        "stages": "stages_2019",
    }
    for ours, theirs in names.items():
        (tmp_path / f"{ours}.csv").symlink_to(reference / f"data/england_{theirs}.csv")
    assert add_up(run_recipe(1))["lung"].sum() == pytest.approx(168_763)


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

    shift = run_recipe(2).tables["stage_shift"].set_index("site")
    years_alive = np.mean([-np.expm1(-4 * hazard) / hazard for hazard in hazards.values()])
    expected = 1e5 * years_alive * np.array([2e-4 * 0.7, 1e-4 * 0.8])
    control = shift.filter(like="control").iloc[:2, 0]
    np.testing.assert_allclose(control, expected, rtol=0.01)
