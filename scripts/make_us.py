"""Bring the bundled US incidence, survival and population up to date, for calibrated/us.

    python scripts/make_us.py REFERENCE [--out FOLDER]

Run make_models.py and make_survival.py first. The recent tables have no AJCC stages, so they only
rescale those fits to SEER 2006-2015:

- Each site's rates by sex and age are smooth fits to U.S. Cancer Statistics of 2019, or else to
  the US figures of 2013-2017 in Cancer Incidence in Five Continents. The stage mix stays SEER's.
- Where some stages match a summary stage, their hazard of death is lowered until their five-year
  survival is that of 2016-2022.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from registry_rates import (
    DATA,
    GROUP,
    add_up_population,
    generate_counts,
    list_counts,
    run_script,
    smooth_population,
)
from scipy.optimize import brentq

YEARS_OF_POPULATION = 3
LATE_REPORTS = 1.04  # the cases of 2019 were 3-5% higher in the next release
SMOOTHING = 30.0  # which keeps the bulge of the baby boom

# Bladder is in neither list: both recent sources count tumours in situ, and SEER's table does not.
SITE_OF_2019 = {
    "Brain and Other Nervous System": "brain",
    "Cervix": "cervix",
    "Colon and Rectum": "colon_rectum",
    "Corpus and Uterus, NOS": "uterus",
    "Esophagus": "esophagus",
    "Female Breast": "breast",
    "Hodgkin Lymphoma": "lymphoma",
    "Kidney and Renal Pelvis": "kidney",
    "Larynx": "head_and_neck",
    "Liver and Intrahepatic Bile Duct": "liver_bile_duct",
    "Lung and Bronchus": "lung",
    "Melanomas of the Skin": "melanoma",
    "Myeloma": "plasma_cell_neoplasm",
    "Non-Hodgkin Lymphoma": "lymphoma",
    "Oral Cavity and Pharynx": "head_and_neck",
    "Ovary": "ovary",
    "Pancreas": "pancreas",
    "Prostate": "prostate",
    "Stomach": "stomach",
    "Thyroid": "thyroid",
}
FROM_CI5 = [
    *("anus", "gallbladder", "lymphoid_leukemia", "myeloid_neoplasm", "other", "sarcoma"),
    *("unknown_primary", "urothelial_tract"),
]
# SEER's table counts here cancers that AJCC 6 does not stage, such as myelodysplastic syndromes,
# and that the recent sources count at other sites. So these lose only cases of unknown stage.
NARROWED = ["other", "sarcoma"]

_DISTANT = {("IV",): ["distant"]}
_BOTH = {("I", "II", "III"): ["localized", "regional"], **_DISTANT}
# Relative survival is 100% in localised breast cancer and melanoma, and so says nothing of them.
SUMMARY_STAGES = {
    "anus": ("anus", _BOTH),
    "breast": ("breast (female)", _DISTANT),
    "cervix": ("cervix", _BOTH),
    "colon_rectum": ("colon and rectum", _BOTH),
    "esophagus": ("esophagus", _BOTH),
    "kidney": ("kidney and renal pelvis", _BOTH),
    "liver_bile_duct": ("liver and intrahepatic bile duct", _BOTH),
    "lung": ("lung and bronchus", _BOTH),
    "melanoma": ("melanoma", {("III",): ["regional"], **_DISTANT}),
    "pancreas": ("pancreas", _BOTH),
    "plasma_cell_neoplasm": ("myeloma", {("unknown",): ["all"]}),
    "sarcoma": ("soft tissue", _DISTANT),
    "stomach": ("stomach", _BOTH),
    "uterus": ("uterus", _BOTH),
}


def make_population(reference: Path) -> pd.DataFrame:
    """Smooth the population of 2023 at 25-84, and the UN's of 2022 at other ages."""
    world = pd.read_csv(reference / "data/wpp2024_population_deaths_2022.csv")
    census = pd.read_csv(reference / "data/us_uscs_2023_deaths_top_sites.csv")
    recent = census.dropna(subset="age_end").groupby(GROUP)["population"].max()
    groups = recent.combine_first(world.query("iso3 == 'USA'").set_index(GROUP)["population"])
    return (
        smooth_population(groups, SMOOTHING).round({"population": -2}).astype({"population": int})
    )


def generate_totals(reference: Path, person_years: pd.Series) -> pd.DataFrame:
    """Return the recent sources' cases (groups, sites) in `person_years`, of all stages."""
    uscs = pd.read_csv(reference / "data/us_uscs_2019_cases_deaths.csv")
    uscs = uscs.assign(site=uscs["site"].map(SITE_OF_2019), cases=LATE_REPORTS * uscs["cases"])
    ci5 = pd.read_csv(reference / "data/ci5_xii_incidence_by_country.csv")
    ci5 = ci5[(ci5["country"] == "USA") & ci5["site"].isin(FROM_CI5)]
    parts = []
    for table, people in ((uscs, "population"), (ci5, "person_years")):
        cases = table.pivot_table("cases", GROUP, "site", "sum", fill_value=0)
        exposure = table.groupby(GROUP)[people].max()
        parts.append(generate_counts(cases.reindex(person_years.index), exposure, person_years))
    return pd.concat(parts, axis=1)


def make_incidence(reference: Path, population: pd.DataFrame) -> pd.DataFrame:
    """Return the older table's cases in the new population, scaled to the recent totals."""
    older = pd.read_csv(DATA / "seer_incidence_model_generated.csv")
    older["rate"] = older["cases"] / older["person_years"]
    rates = older.pivot_table("rate", GROUP, ["site", "stage"])
    person_years = add_up_population(population, rates.index, YEARS_OF_POPULATION)
    cases = rates.mul(person_years, axis=0)
    for site, totals in generate_totals(reference, person_years).items():
        if site == "breast":  # the source has no men
            totals.loc["male"] = cases[site].sum(axis=1).loc[["male"]].to_numpy()
        own = cases[site].copy()
        if site in NARROWED:
            own["unknown"] = (totals - own.drop(columns="unknown").sum(axis=1)).clip(lower=0)
        cases[site] = own.mul(totals / own.sum(axis=1), axis=0).fillna(0)
    return list_counts(cases, "cases", person_years)


def find_multiplier(curves: pd.DataFrame, survival: float) -> float:
    """Return the multiple of the hazard that gives the `curves` this five-year survival.

    It is at most 1. Survival has not worsened, and the recent figures include older patients.
    """
    rows = curves[curves["years"] == 5]

    def miss(multiplier: float) -> float:
        return np.average(rows["survival"] ** multiplier, weights=rows["n"]) - survival

    return 1.0 if miss(1.0) >= 0 else brentq(miss, 0.1, 1.0)


def make_survival(reference: Path) -> pd.DataFrame:
    """Return the older curves, with the hazards of some stages lowered."""
    curves = pd.read_csv(DATA / "seer_survival_model_fitted.csv")
    recent = pd.read_csv(reference / "data/us_survival_by_stage_2016_2022.csv", index_col=[0, 1])
    for site, (name, matches) in SUMMARY_STAGES.items():
        for stages, summary in matches.items():
            rows = recent.loc[name].loc[summary]
            survival = np.average(rows["relative_survival_5y"], weights=rows["share_of_cases"])
            chosen = (curves["site"] == site) & curves["stage"].isin(stages)
            curves.loc[chosen, "survival"] **= find_multiplier(curves[chosen], survival)
    # As in the older table, no stage does worse than a later one. Rows are in order of stage.
    staged = curves[curves["stage"] != "unknown"][::-1]
    best = staged.groupby(["site", *GROUP, "years"])["survival"].cummax()
    return curves.assign(survival=best.combine_first(curves["survival"]).round(4))


def make_us(reference: Path) -> dict[str, pd.DataFrame]:
    """Return the three tables, by file name."""
    population = make_population(reference)
    return {
        "us_population_2023_model_fitted.csv": population,
        "us_incidence_model_generated.csv": make_incidence(reference, population),
        "us_survival_model_fitted.csv": make_survival(reference),
    }


if __name__ == "__main__":
    run_script(__doc__, make_us)
