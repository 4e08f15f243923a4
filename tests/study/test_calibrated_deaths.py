"""The calibrated scenarios' deaths against the real registers, and what their factors go with."""

import numpy as np
import pandas as pd
import pytest

import mced_cli
from mced_cli.core.screening.registers import count_deaths
from mced_cli.registry import plan_run
from mced_cli.tables.our_sites import OUR_SITES


def resolve(country="us", overrides=None, **blocks):
    """Return the study of one age and two sites, which is quick to fit."""
    scenario = {"extends": f"calibrated/{country}", "uncertainty": None}
    scenario |= {"model": {"sites": ["lung", "pancreas"], **blocks.pop("model", {})}, **blocks}
    return plan_run(scenario, "project", overrides).tasks[0]


def factors(study):
    return list(np.broadcast_to(study.survival.death_factor, 2))


def read_registers(reference, country):
    """Yield the deaths from all cancers, and the person-years, by sex and age group."""
    group = ["sex", "age_start"]
    if country == "us":
        table = pd.read_csv(reference / "data/us_deaths_2018_2022.csv")
        table = table[table["cause"].str.contains("C00-C97")].assign(
            age_start=table["age"] // 5 * 5
        )
        yield table.groupby(group)[["deaths", "person_years"]].sum()
        table = pd.read_csv(reference / "data/us_uscs_2023_deaths_top_sites.csv", index_col=group)
        table = table[table["site"] == "All Cancer Sites Combined"]
        yield table.rename(columns={"population": "person_years"})
        return
    table = pd.read_csv(reference / "data/england_deaths_2013_2018.csv")
    table = table[table["icd10"].str.fullmatch(r"C\d\d")]
    deaths = table.assign(age_start=table["age_group"].str[:2].astype(int)).groupby(group)["deaths"]
    people = pd.read_csv(reference / "data/england_person_years_2013_2018.csv").set_index(group)
    yield people.assign(deaths=deaths.sum())


@pytest.mark.parametrize("country", ["us", "england"])
def test_unscreened_deaths_are_the_registers_in_each_sex_and_decade(reference, country):
    study = plan_run({"extends": f"calibrated/{country}", "uncertainty": None}, "project").tasks[0]
    assert not [note for note in study.list_notes() if note.kind == "warning"]
    population = count_deaths(study.model.disease, study.entrants.cohort, study.prognosis.as_given)
    rates = np.einsum("dca,c->da", population.rates, study.survival.death_factor)
    sexes = study.entrants.labels("sex")
    for register in read_registers(reference, country):
        table = register.reset_index().query("50 <= age_start < 80")
        table["modelled"] = table["person_years"] * [
            rates[sexes.index(sex), start : start + 5].mean()
            for sex, start in zip(table["sex"], table["age_start"], strict=True)
        ]
        sums = table.groupby(["sex", table["age_start"] // 10])[["modelled", "deaths"]].sum()
        assert sums["modelled"].sum() == pytest.approx(sums["deaths"].sum(), rel=0.05)
        np.testing.assert_allclose(sums["modelled"], sums["deaths"], rtol=0.1)


@pytest.mark.parametrize("country", ["us", "england"])
def test_the_shipped_factors_are_those_of_a_fresh_match_and_kill_nobody_twice(root, country):
    keys = {"uncertainty": None, "mortality.death_factor": None, "horizon": 50}
    keys |= {"screening.rounds": 1, "cohort.age_range": [50, 50]}
    tables = mced_cli.run({"extends": f"calibrated/{country}"}, "project", keys).tables
    shipped = pd.read_csv(root / f"data/calibrated/{country}_death_factors.csv", index_col="site")
    matched = tables["observed_deaths"].set_index("site")["death_factor"]
    np.testing.assert_allclose(matched[shipped.index], shipped["death_factor"], rtol=2e-3)
    diagnoses = tables["stages"].groupby("site")["control_per_100k"].sum()
    deaths = tables["mortality"].set_index("site")["control_deaths_per_100k"]
    assert (deaths / diagnoses)[list(OUR_SITES)].max() < 1


@pytest.fixture(scope="module")
def shipped(root):
    table = pd.read_csv(root / "data/calibrated/us_death_factors.csv", index_col="site")
    return list(table.loc[["lung", "pancreas"], "death_factor"])


def test_the_factors_stay_with_a_higher_risk_or_another_incidence(root, shipped):
    assert factors(resolve()) == factors(resolve(model={"risk_multiplier": 2})) == shipped
    incidence = str(root / "data/england_incidence_model_generated.csv")
    for asked in ({}, {"mortality": {"match_observed_deaths": True}}):
        study = resolve(model={"incidence": incidence}, **asked)
        assert factors(study) == shipped
        assert study.prognosis.observed is None


def test_the_factors_lapse_with_their_survival_or_when_turned_off(root):
    survival = str(root / "data/seer_survival_model_fitted.csv")
    replaced = resolve(mortality={"survival": survival})
    assert any(note.code == "deaths_differ" for note in replaced.list_notes())
    for study in (
        replaced,
        resolve(overrides={"mortality.survival": survival}),
        resolve(mortality={"match_observed_deaths": False}),
    ):
        assert factors(study) == [1, 1]
    asked = resolve(
        mortality={"survival": survival}, overrides={"mortality.match_observed_deaths": True}
    )
    assert asked.death_factors.matched
    assert factors(asked)[0] < factors(resolve())[0]  # since the older survival is worse


def test_a_scenarios_own_deaths_replace_the_factors_but_not_its_higher_risk(root, shipped):
    deaths = pd.read_csv(root / "data/us_deaths_model_generated.csv").query("site != 'all'")
    halved = {"observed_deaths": deaths.assign(deaths=deaths["deaths"] // 2)}
    assert factors(resolve(mortality=halved)) == pytest.approx(np.array(shipped) / 2, rel=0.005)
    risky = resolve(mortality=halved, model={"risk_multiplier": 2})
    assert factors(risky) == pytest.approx(np.array(shipped) / 2, rel=0.03)
