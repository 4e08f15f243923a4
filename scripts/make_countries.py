"""Fit every country that public tables allow by one recipe, and write its calibrated scenario.

    python scripts/make_countries.py REFERENCE

Run make_calibrated.py first. Incidence is a smooth fit to Cancer Incidence in Five Continents XII
(CI5), and the population and life table are smooth fits to the UN's. Stage mix and survival are
those of calibrated/any_country. Deaths are matched to GLOBOCAN's ratio of deaths to cases.

It prints the recipe's error in England and the US, and each country's totals against GLOBOCAN's.
"""

import argparse
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from registry_rates import (
    DATA,
    GROUP,
    GROUP_YEARS,
    add_up_population,
    fit_rates,
    list_counts,
    read_icd10,
    smooth_population,
)
from scipy.interpolate import make_smoothing_spline

import mced_cli
from mced_cli.registry import plan_run
from mced_cli.scenarios.countries import FOLDER, NOT_SHIPPED, key_country
from mced_cli.text import join_words

CONFIGS = DATA.parent / "configs/calibrated"
BASE = "calibrated/any_country"

FEWEST_CASES = 20_000
# The deaths that borrowed survival gives, over those estimated. Japan is the highest, at 1.45.
DEATHS_WITHIN = (0.8, 1.5)
FAR = 2.0  # the same ratio at one site, either way, that a result must speak of
CASES_WITHIN = 0.15  # of GLOBOCAN's, beyond which a result gives the ratio

FITTED = pd.MultiIndex.from_product([["female", "male"], range(40, 80, GROUP_YEARS)], names=GROUP)
AGES = np.arange(20, 101)
OLDEST_GROUP = 85
# From one age group to the next. A smooth fit overshoots where screening starts at a set age.
STEEPEST_RISE = 6.0
PERIOD = "2015-2020"  # of the UN's death rates: the last before COVID-19
YEARS_TO_POPULATION = 7  # from the middle of CI5's years to the UN's population of 2022
LIFE_TABLE_SMOOTHING = 30.0
POPULATION_SMOOTHING = 2.0  # which keeps the small cohorts born in wars
# Deaths for each invasive bladder cancer. A judgement from the registers that count no others.
BLADDER_FATALITY = 0.45

UNITED_KINGDOM = ["England", "Northern Ireland", "Scotland", "Wales"]
GLOBOCAN_CODES = {160: 156}  # China
# CI5 gives this territory the code of France.
UN_CODES = {"New Caledonia": 540}
SHORT_NAMES = {
    "Czech Republic": "Czechia",
    "Republic of Korea": "South Korea",
    "Russian Federation": "Russia",
    "The Netherlands": "the Netherlands",
    "Philippines": "the Philippines",
}
OWN_TABLES = {"England": "england", "USA": "us"}
OTHER_NAMES = {
    "USA": ["United States", "America"],
    "Republic of Korea": ["Korea"],
    "The Netherlands": ["Holland"],
    "Türkiye": ["Turkey"],
    "Viet Nam": ["Vietnam"],
    "Iran (Islamic Republic of)": ["Iran"],
    "Brunei Darussalam": ["Brunei"],
    "China, Hong Kong SAR": ["Hong Kong"],
    "China, Macao SAR": ["Macao", "Macau"],
    "China, Taiwan Province of China": ["Taiwan"],
    "Côte d'Ivoire": ["Ivory Coast"],
    "Dem. People's Rep. of Korea": ["North Korea"],
    "Dem. Rep. of the Congo": ["DR Congo", "DRC"],
    "Kosovo (under UNSC res. 1244)": ["Kosovo"],
    "Lao People's Dem. Republic": ["Laos"],
    "State of Palestine": ["Palestine"],
    "Syrian Arab Republic": ["Syria"],
    "United Arab Emirates": ["UAE"],
    "United Republic of Tanzania": ["Tanzania"],
}

# The other sites are not set apart as we define them, and close the total.
SITE_OF_GLOBOCAN = {
    **dict.fromkeys(["C00-06", "C07-08", "C09-10", "C11", "C12-13", "C32"], "head_and_neck"),
    "C15": "esophagus",
    "C16": "stomach",
    "C18": "colon_rectum",
    "C19-20": "colon_rectum",
    "C21": "anus",
    "C22": "liver_bile_duct",
    "C25": "pancreas",
    "C33-34": "lung",
    "C43": "melanoma",
    "C50": "breast",
    "C53": "cervix",
    "C54": "uterus",
    "C56": "ovary",
    "C61": "prostate",
    "C64": "kidney",
    "C67": "bladder",
    "C70-72": "brain",
    "C73": "thyroid",
    "C81": "lymphoma",
    "C82-86+C88": "lymphoma",
    "C90": "plasma_cell_neoplasm",
    "C00-97/C44": "all",
}
REST = "rest"
NO_REGISTRY = "Cancer Incidence in Five Continents XII, as we have it, has no registry there"


@dataclass(frozen=True)
class Sources:
    """The reference tables. `usual_rates` (groups, sites) are those of all registries together,
    and `fatality` (groups, sites) is England's ratio of deaths to cases."""

    ci5: pd.DataFrame
    registries: pd.DataFrame
    globocan: pd.DataFrame
    people: pd.DataFrame
    death_rates: pd.DataFrame
    usual_rates: pd.DataFrame
    fatality: pd.DataFrame


@dataclass(frozen=True)
class Country:
    """A country's `tables` by file name, and its deaths compared with the model's, by site."""

    tables: dict[str, pd.DataFrame]
    deaths: pd.DataFrame
    coverage: str
    against_globocan: dict[str, float]

    @property
    def factors(self) -> pd.DataFrame:
        """The table of `mortality.death_factor`."""
        factors = self.deaths["factor"].rename("death_factor").drop("all").sort_index().round(4)
        return factors.reset_index().assign(source="model-fitted")


def read_sources(reference: Path) -> Sources:
    """Read the tables, and give a country the same code in all of them."""
    folder = reference / "data"
    ci5 = pd.read_csv(folder / "ci5_xii_incidence_by_country.csv")
    ci5["country_code"] = ci5["country"].map(UN_CODES).fillna(ci5["country_code"])
    globocan = pd.read_csv(folder / "globocan2022_by_country_site.csv")
    globocan["country_code"] = globocan["country_code"].replace(GLOBOCAN_CODES)
    whole = ci5[ci5.groupby("country")["age_start"].transform("max") == OLDEST_GROUP]
    sums = whole.groupby([*GROUP, "site"])[["cases", "person_years"]].sum()
    usual_rates = (sums["cases"] / sums["person_years"]).unstack()
    return Sources(
        ci5,
        pd.read_csv(folder / "ci5_registries_used.csv"),
        globocan,
        pd.read_csv(folder / "wpp2024_population_deaths_2022.csv"),
        pd.read_csv(folder / "wpp2024_death_rates.csv").query("period == @PERIOD"),
        usual_rates,
        read_fatality(folder, usual_rates.index),
    )


def read_fatality(folder: Path, groups: pd.Index) -> pd.DataFrame:
    """Return England's deaths for each case (groups, sites), with the sexes together.

    Cancers are rare under 40, so those ages share one ratio.
    """
    adult = pd.MultiIndex.from_product([groups.levels[0], range(20, 95, GROUP_YEARS)], names=GROUP)
    youngest = FITTED.levels[1][0] - GROUP_YEARS
    bands = np.clip(adult.get_level_values("age_start"), youngest, OLDEST_GROUP)
    deaths, cases = (
        read_icd10(folder / f"england_{count}_2013_2018.csv", count, adult).groupby(bands).sum()
        for count in ("deaths", "cases")
    )
    ages = np.maximum(groups.get_level_values("age_start"), youngest)
    return (deaths / cases).loc[ages].set_axis(groups)


def make_life_table(death_rates: pd.DataFrame) -> pd.DataFrame:
    """Smooth the log death rates of five-year groups, and close the table at 100."""
    parts = []
    for sex, rows in death_rates.query("@AGES.min() <= age_start < @AGES.max()").groupby("sex"):
        middles = rows["age_start"] + GROUP_YEARS / 2
        curve = make_smoothing_spline(middles, np.log(rows["mx"]), lam=LIFE_TABLE_SMOOTHING)
        qx = np.append(-np.expm1(-np.exp(curve(AGES[:-1] + 0.5))).round(6), 1)
        parts.append(pd.DataFrame({"sex": sex, "age": AGES, "qx": qx}))
    return pd.concat(parts).assign(source="model-fitted")


def fit_incidence(rows: pd.DataFrame, people: pd.Series, usual: pd.DataFrame) -> pd.DataFrame:
    """Return a registry's rates (groups, sites) at all ages, as multiples of the `usual` ones.

    At 40-79 the multiple is smooth in age, and nearly level where cases are few. A last group that
    opens early is compared with the usual rates in the country's `people` of those ages.
    """
    cases = rows.pivot_table("cases", GROUP, "site")
    exposure = rows.groupby(GROUP)["person_years"].max()
    ages = np.minimum(usual.index.get_level_values("age_start"), rows["age_start"].max())
    within = pd.MultiIndex.from_arrays([usual.index.get_level_values("sex"), ages], names=GROUP)
    sums = usual.mul(people, axis=0).set_axis(within).groupby(GROUP).sum()
    expected = sums.mul(exposure / people.set_axis(within).groupby(GROUP).sum(), axis=0)
    multiples = (cases / expected).fillna(0)
    for site in cases:
        for sex in FITTED.levels[0]:
            groups = [group for group in FITTED if group[0] == sex]
            counts = cases.loc[groups, site].to_numpy()
            multiples.loc[groups, site] = fit_rates(counts, expected.loc[groups, site].to_numpy())
    rates = usual * multiples.loc[within].to_numpy()
    least = rates.groupby("sex").shift(-1) / STEEPEST_RISE
    rates.loc[FITTED] = np.maximum(rates.loc[FITTED], least.loc[FITTED])
    return rates


def estimate_deaths(
    cases: pd.DataFrame, globocan: pd.DataFrame, fatality: pd.DataFrame
) -> pd.DataFrame:
    """Return the deaths (groups, sites) that go with `cases` at GLOBOCAN's ratio for all ages.

    The ratio rises with age as England's `fatality` does. Sites that GLOBOCAN lacks share one.
    """
    kinds = cases.columns.where(cases.columns.isin(globocan.index), REST)
    shaped, cases = (each.T.groupby(kinds).sum().T for each in (cases * fatality, cases))
    return shaped * (globocan["deaths"] / globocan["cases"] * cases.sum() / shaped.sum())


def read_globocan(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the cases and deaths of the sites that GLOBOCAN sets apart, and of the rest."""
    sums = rows.groupby(rows["icd10"].map(SITE_OF_GLOBOCAN))[["cases", "deaths"]].sum()
    sites = sums.drop("all").astype(float)
    sites.loc[REST] = sums.loc["all"] - sites.sum()
    return sites


def keep_invasive(cases: pd.DataFrame, globocan: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """Return the share of the bladder `cases` that are invasive, and `globocan` with only those.

    Many registries count non-invasive tumours, which the borrowed stages and survival leave out.
    Deaths are free of that choice, so they bound the invasive cases in both sources.
    """
    most = globocan.loc["bladder", "deaths"] / BLADDER_FATALITY
    level = cases.drop(columns="bladder").sum().sum() / globocan["cases"].drop("bladder").sum()
    registered = cases["bladder"].sum() / level
    invasive = globocan.copy()
    invasive.loc["bladder", "cases"] = min(most, registered)
    return min(most / registered, 1.0), invasive


def count_covered(registries: pd.DataFrame) -> float:
    """Return the people whom some registries cover in a year."""
    first, last = (registries["period"].str.split("-").str[end].astype(int) for end in (0, 1))
    return (registries["person_years"] / (last - first + 1)).sum()


def describe_coverage(
    rows: pd.DataFrame, registries: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> str:
    """Say how much of the nation the registries cover.

    That is judged at 50-69, when few people migrate, by taking the population back to their years.
    """
    if registries["coverage"].str.startswith("national").all():
        return "its national registry"
    people = rows.groupby(GROUP)["person_years"].max()
    covered = count_covered(registries) * people.loc[:, 50:65].sum() / people.sum()
    later, qx = (
        tables[name].pivot_table(column, "age", "sex")
        for name, column in (("population", "population"), ("life_table", "qx"))
    )
    surviving = (1 - qx).rolling(YEARS_TO_POPULATION).apply(np.prod).shift()
    share = covered / (later / surviving).shift(-YEARS_TO_POPULATION).loc[50:69].sum().sum()
    cover = "a regional registry that covers"
    if len(registries) > 1:
        cover = "regional registries that cover"
    if share > 0.95:
        return f"{cover} all or nearly all of its people"
    return f"{cover} about {share:.0%} of its people and may not be typical"


def write_scenario(tables: dict[str, pd.DataFrame], **model: Path) -> dict[str, Any]:
    """Return the keys that put a country's tables into the base."""
    return {
        "extends": BASE,
        "model": {"incidence": tables["incidence"], **model},
        "cohort": {name: tables[name] for name in ("population", "life_table")},
    }


def match_deaths(scenario: dict[str, Any], deaths: pd.DataFrame) -> pd.DataFrame:
    """Return each site's `ratio` of modelled to estimated `deaths`, and its `factor`, and those of
    all cancers. A site that helps to close the total has no ratio."""
    keys = {"mortality": {"observed_deaths": deaths}, "uncertainty": None}
    (study,) = plan_run(scenario | keys, "project").tasks
    found = study.death_factors
    _, modelled = found.observed.expect(found.population.rates)
    estimated = np.where(found.observed.listed, found.observed.deaths, np.nan)
    columns = {
        "ratio": np.append(modelled, modelled.sum()) / estimated,
        "factor": np.append(found.factors, np.average(found.factors, weights=modelled)),
    }
    return pd.DataFrame(columns, pd.Index([*study.model.sites, "all"], name="site"))


def make_country(sources: Sources, name: str, **model: Path) -> Country:
    """Follow the recipe for one of CI5's countries. Keys of `model` replace the base's."""
    rows, registries = (t[t["country"] == name] for t in (sources.ci5, sources.registries))
    estimates, people, death_rates = (
        table[table["country_code"] == rows["country_code"].iloc[0]]
        for table in (sources.globocan, sources.people, sources.death_rates)
    )
    part = 1.0
    if name in UNITED_KINGDOM:
        nations = sources.registries[sources.registries["country"].isin(UNITED_KINGDOM)]
        part = count_covered(registries) / count_covered(nations)
    groups = part * people.set_index(GROUP)["population"].sort_index()
    population = smooth_population(groups, POPULATION_SMOOTHING)
    people = people.assign(age_start=people["age_start"].clip(upper=OLDEST_GROUP))
    people = people.groupby(GROUP)["population"].sum()

    rates = fit_incidence(rows, people, sources.usual_rates)
    globocan = read_globocan(estimates)
    share, invasive = keep_invasive(rates.mul(people, axis=0), globocan)
    rates["bladder"] *= share
    cases = rates.mul(people, axis=0)
    deaths = estimate_deaths(cases, invasive, sources.fatality)
    deaths = deaths.assign(all=deaths.sum(axis=1)).drop(columns=REST).rename_axis(columns="site")

    # As many person-years as the registries have, so that resampled cases vary as theirs would.
    person_years = add_up_population(population, FITTED, 1)
    registered = rows.groupby(GROUP)["person_years"].max()[FITTED].sum()
    person_years = (person_years * registered / person_years.sum()).round().astype(int)

    def generate(rates: pd.DataFrame, count: str) -> pd.DataFrame:
        return list_counts(rates.loc[FITTED].mul(person_years, axis=0), count, person_years, 1)

    tables = {
        "incidence": generate(rates, "cases"),
        "population": population[population["age"].isin(AGES)].round().convert_dtypes(),
        "life_table": make_life_table(death_rates),
    }
    matched = match_deaths(
        write_scenario(tables, **model), generate(deaths.div(people, axis=0), "deaths")
    )
    total = matched.loc["all"]
    against = {
        "invasive share of bladder": share,
        "deaths before matching": total["ratio"],
        "after": total["ratio"] * total["factor"],
        "all cases": cases.sum().sum() / invasive["cases"].sum(),
        "all deaths": total["factor"]
        * total["ratio"]
        * deaths["all"].sum()
        / globocan["deaths"].sum(),
    }
    return Country(tables, matched, describe_coverage(rows, registries, tables), against)


def measure_error(sources: Sources) -> pd.DataFrame:
    """Compare the recipe with the own tables of England and the US, over ten annual rounds.

    Each borrows the other's stage mix.
    """

    def run(scenario: dict[str, Any]) -> pd.Series:
        tables = mced_cli.project(**scenario, screening={"rounds": 10}, uncertainty=None).tables
        found, deaths = (
            tables[name].set_index("site").loc["all"] for name in ("detection", "mortality")
        )
        return pd.Series(
            {
                "cancers found": found["screen_detected_per_100k"],
                "deaths without screening": deaths["control_deaths_per_100k"],
                "lifetime deaths averted": deaths["lifetime_deaths_averted_per_100k"],
            }
        )

    rows = {}
    for (name, own), other in zip(OWN_TABLES.items(), reversed(OWN_TABLES.values()), strict=True):
        stages = DATA / f"{other}_incidence_model_generated.csv"
        country = make_country(sources, name, stage_shares=stages)
        scenario = write_scenario(country.tables, stage_shares=stages)
        recipe = run(scenario | {"mortality": {"death_factor": country.factors}})
        rows[name] = pd.DataFrame({"own": run({"extends": f"calibrated/{own}"}), "recipe": recipe})
    errors = pd.concat(rows)
    return errors.assign(error=errors["recipe"] / errors["own"] - 1)


def write_caveat(name: str, country: Country, errors: pd.DataFrame) -> str:
    """Return what a reader must know beside any result for the country."""
    title = SHORT_NAMES.get(name, name)
    text = (
        f"The model of {title} borrows England's stages at diagnosis and US survival, and has "
        f"incidence from {country.coverage}"
    )
    if abs((cases := country.against_globocan["all cases"]) - 1) > CASES_WITHIN:
        text += f", with {cases:.2f} times the cases that GLOBOCAN estimates"
    if name in UNITED_KINGDOM:
        text += "; its ages, life table and ratio of deaths to cases are the UK's"
    ratios = country.deaths["ratio"].drop("all").dropna()
    far = ratios[(ratios > FAR) | (ratios < 1 / FAR)].sort_values(ascending=False)
    if len(far):
        sites = join_words(
            f"{site.replace('_', ' ')} ({ratio:.1f} times)" for site, ratio in far.items()
        )
        text += (
            f". What is borrowed gives far more or fewer deaths than are estimated for {sites}, so "
            "the benefit there is doubtful"
        )
    worst = errors["error"].abs().groupby(level=1, sort=False).max()
    missed = join_words(f"{error:.0%} in {outcome}" for outcome, error in worst.items())
    tried = f"Tried on England and the US, this method was out by up to {missed}"
    return f"{text}. {tried}; expect more here."


def write_country(name: str, country: Country, errors: pd.DataFrame) -> None:
    """Write a country's tables and its scenario."""
    title = SHORT_NAMES.get(name, name)
    key, caveat = key_country(title), write_caveat(name, country, errors)
    (DATA / FOLDER / key).mkdir(parents=True)
    paths = {}
    for kind, table in (country.tables | {"death_factors": country.factors}).items():
        table.to_csv(DATA / FOLDER / key / f"{kind}.csv", index=False, lineterminator="\n")
        paths[kind] = f"../../data/{FOLDER}/{key}/{kind}.csv"
    notes = (
        "The times are fitted to NHS-Galleri, PATHFINDER 2 and CPS-3, and are times within reach "
        "of that assay. No trial's deaths were fitted. The incidence is model-generated, from fits "
        "to Cancer Incidence in Five Continents XII (about 2013-2017). The population (2022) and "
        f"life table ({PERIOD}) are smooth fits to the UN's. Deaths without screening are matched "
        f"to GLOBOCAN 2022's ratio of deaths to cases. {caveat}"
    )

    def fold(text: str) -> str:
        return ">-\n" + textwrap.indent(textwrap.fill(text, 98, break_on_hyphens=False), "  ")

    scenario = f"""\
        # A base for `extends`, written by scripts/make_countries.py.
        command: project
        extends: {BASE}
        title: Every cancer in {title}, calibrated to three studies of Galleri
        model:
          incidence: {paths["incidence"]}
        cohort:
          population: {paths["population"]}
          life_table: {paths["life_table"]}
        mortality:
          death_factor: {paths["death_factors"]}
        """
    text = f"{textwrap.dedent(scenario)}caveat: {fold(caveat)}\nnotes: {fold(notes)}\n"
    (CONFIGS / f"{key}.yaml").write_text(text, "utf-8")


def list_refusals(sources: Sources, reasons: dict[str, str], shipped: list[str]) -> pd.DataFrame:
    """Return the `reason` for which each name has no scenario, or the ones to `use` in its place.

    `reasons` are those of CI5's countries, and `shipped` are the rest of them.
    """
    keys = {name: key_country(SHORT_NAMES.get(name, name)) for name in shipped} | OWN_TABLES
    codes = sources.ci5.groupby("country_code")["country"].first()
    spellings = pd.concat([sources.ci5, sources.people, sources.globocan, sources.death_rates])
    spellings = spellings[~spellings["country"].isin(UNITED_KINGDOM)]
    rows = {}
    for code, names in spellings.groupby("country_code")["country"].unique().items():
        registry = codes.get(code)
        others = [other for name in names for other in OTHER_NAMES.get(name, ())]
        answer = {"reason": NO_REGISTRY}
        if registry in UNITED_KINGDOM:
            others += ["UK", "Britain", "Great Britain"]
            answer = {"use": " ".join(keys[name] for name in UNITED_KINGDOM if name in keys)}
        elif registry:
            answer = {"use": keys[registry]} if registry in keys else {"reason": reasons[registry]}
        rows |= {key_country(name): answer for name in [*names, *others]}
    rows |= {key_country(name): {"reason": reason} for name, reason in reasons.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").drop(keys.values(), errors="ignore")
    return table.sort_index().rename_axis("name").reset_index()[["name", "use", "reason"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    reference = parser.parse_args().reference
    if not (reference / "data").is_dir():
        parser.error(f"{reference} has no data/; set MCED_REFERENCE to its folder")
    sources = read_sources(reference)
    errors = measure_error(sources)
    print("Ten annual rounds, per 100,000:", errors.round(3).to_string(), sep="\n")

    counts = sources.ci5.query("40 <= age_start < 80").groupby("country")["cases"].sum()
    counts = counts.drop(list(OWN_TABLES))
    few = f"its registries have under {FEWEST_CASES:,} cases at ages 40-79, too few to fit"
    reasons = dict.fromkeys(counts.index[counts < FEWEST_CASES], few)
    countries = {name: make_country(sources, name) for name in counts.index.drop(list(reasons))}
    totals = pd.DataFrame({name: each.against_globocan for name, each in countries.items()}).T
    print(
        "Against GLOBOCAN (the last two are for all ages, in 2022):",
        totals.round(2).to_string(),
        sep="\n",
    )
    low, high = DEATHS_WITHIN
    before = totals["deaths before matching"]
    for name, ratio in before[~before.between(low, high) | (totals["after"] < 0.99)].items():
        del countries[name]
        reasons[name] = (
            f"the stages and survival that we could borrow give {ratio:.2f} times its estimated "
            "cancer deaths, which is too far off to correct"
        )

    for folder in (DATA / FOLDER).glob("*/"):
        (CONFIGS / f"{folder.name}.yaml").unlink(missing_ok=True)
        shutil.rmtree(folder)
    for name, country in countries.items():
        write_country(name, country, errors)
    refusals = list_refusals(sources, reasons, list(countries))
    refusals.to_csv(DATA / FOLDER / NOT_SHIPPED, index=False, lineterminator="\n")
    print(f"Wrote {len(countries)} countries to {DATA / FOLDER} and {CONFIGS}")


if __name__ == "__main__":
    main()
