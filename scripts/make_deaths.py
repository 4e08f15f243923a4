"""Fit smooth rates to the cancer deaths of England and the US, and generate a table of each.

    python scripts/make_deaths.py REFERENCE [--out FOLDER]

Run make_england.py and make_us.py first: the deaths are generated in the bundled populations.
"""

from pathlib import Path

import pandas as pd
from registry_rates import (
    DATA,
    GROUP,
    GROUP_YEARS,
    add_up_population,
    generate_counts,
    list_counts,
    read_england_exposure,
    read_icd10,
    run_script,
)

YEARS_OF_POPULATION = 5
SUPPRESSED_DEATHS = 5  # CDC WONDER leaves out cells of under 10

# The other causes hold several of our sites.
SITE_OF_US_CAUSE = {
    "C00-C97": "all",
    "C00-C14": "head_and_neck",
    "C15": "esophagus",
    "C16": "stomach",
    "C18-C21": "colon_rectum",
    "C22": "liver_bile_duct",
    "C25": "pancreas",
    "C32": "head_and_neck",
    "C33-C34": "lung",
    "C43": "melanoma",
    "C50": "breast",
    "C53": "cervix",
    "C54-C55": "uterus",
    "C56": "ovary",
    "C61": "prostate",
    "C64-C65": "kidney",
    "C67": "bladder",
    "C70-C72": "brain",
    "C81": "lymphoma",
    "C82-C85": "lymphoma",
    "C88,C90": "plasma_cell_neoplasm",
}


def read_us_deaths(reference: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Return the deaths (groups, sites) and the person-years, by sex and five-year age group.

    Only 2018-2022 has every site, and rates have since fallen. So all sites are scaled to the mean
    of the all-cancer rates of that period and of 2023.
    """
    table = pd.read_csv(reference / "data/us_deaths_2018_2022.csv")
    table["cause"] = table["cause"].str.extract(r"\(([^()]*)\)$")
    table["age_start"] = table["age"] // GROUP_YEARS * GROUP_YEARS
    exposure = table[table["cause"] == "C00-C97"].groupby(GROUP)["person_years"].sum()
    deaths = table.pivot_table("deaths", [*GROUP, "age"], "cause")[list(SITE_OF_US_CAUSE)]
    at_risk = deaths.notna().groupby("sex").transform("any")
    deaths = deaths.fillna(SUPPRESSED_DEATHS * at_risk).groupby(GROUP).sum()
    deaths = deaths.T.groupby(SITE_OF_US_CAUSE).sum().T.rename_axis(columns="site")
    latest = pd.read_csv(reference / "data/us_uscs_2023_deaths_top_sites.csv", index_col=GROUP)
    latest = latest[latest["site"] == "All Cancer Sites Combined"].reindex(deaths.index)
    change = latest["deaths"] / latest["population"] / (deaths["all"] / exposure)
    return deaths.mul((1 + change) / 2, axis=0), exposure


def generate_deaths(deaths: pd.DataFrame, exposure: pd.Series, population: str) -> pd.DataFrame:
    """Return the smooth rates' deaths in some years of a bundled `population`."""
    people = pd.read_csv(DATA / population)
    person_years = add_up_population(people, exposure.index, YEARS_OF_POPULATION)
    return list_counts(generate_counts(deaths, exposure, person_years), "deaths", person_years)


def make_deaths(reference: Path) -> dict[str, pd.DataFrame]:
    """Return the two tables, by file name."""
    exposure = read_england_exposure(reference)
    england = read_icd10(reference / "data/england_deaths_2013_2018.csv", "deaths", exposure.index)
    return {
        "england_deaths_model_generated.csv": generate_deaths(
            england.assign(all=england.sum(axis=1)), exposure, "england_population_model_fitted.csv"
        ),
        "us_deaths_model_generated.csv": generate_deaths(
            *read_us_deaths(reference), "us_population_2023_model_fitted.csv"
        ),
    }


if __name__ == "__main__":
    run_script(__doc__, make_deaths)
