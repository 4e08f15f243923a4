"""What the scripts for countries and for deaths share: ICD-10 sites, and smooth rates by age."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, make_smoothing_spline
from scipy.optimize import minimize

from mced_cli.core.arrays import Floats
from mced_cli.tables.our_sites import match_site

DATA = Path(__file__).resolve().parents[1] / "data"
GROUP = ["sex", "age_start"]
GROUP_YEARS = 5

# The prior SD of each Legendre coefficient of a log rate. It keeps a rare cancer's curve simple.
PRIOR_SD = np.array([30.0, 2.0, 0.5, 0.15, 0.1])


def read_england_exposure(reference: Path) -> pd.Series:
    """Return England's person-years of 2013-2018, by sex and age group."""
    table = pd.read_csv(reference / "data/england_person_years_2013_2018.csv")
    return table.set_index(GROUP)["person_years"].sort_index()


def read_icd10(path: Path, count: str, groups: pd.Index) -> pd.DataFrame:
    """Return the counts (groups, sites) of an English table, less non-melanoma skin cancer."""
    table = pd.read_csv(path)
    table = table[~table["icd10"].str.contains("-") & (table["icd10"] != "C44")]
    table["site"] = table["icd10"].map({code: match_site(code) for code in set(table["icd10"])})
    table.loc[(table["icd10"] == "C48") & (table["sex"] == "male"), "site"] = "other"
    table["age_start"] = table["age_group"].str[:2].astype(int)
    return table.pivot_table(count, GROUP, "site", "sum", fill_value=0).reindex(groups)


def fit_rates(counts: Floats, person_years: Floats) -> Floats:
    """Return the rates (A,) of equally wide age groups: Poisson, with a log quartic in age."""
    if not counts.any():
        return np.zeros(len(counts))
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(counts)), len(PRIOR_SD) - 1)
    crude = counts.sum() / person_years.sum()

    def expect(weights: Floats) -> Floats:
        return crude * person_years * np.exp(basis @ weights)

    best = minimize(
        lambda w: expect(w).sum() - counts @ basis @ w + ((w / PRIOR_SD) ** 2).sum() / 2,
        np.zeros(len(PRIOR_SD)),
        jac=lambda w: basis.T @ (expect(w) - counts) + w / PRIOR_SD**2,
        hess=lambda w: (basis.T * expect(w)) @ basis + np.diag(PRIOR_SD**-2),
        method="trust-exact",
    )
    return expect(best.x) / person_years


def generate_counts(counts: pd.DataFrame, exposure: pd.Series, new: pd.Series) -> pd.DataFrame:
    """Smooth each column's rates in each sex, and return its counts in the `new` person-years."""
    rates = (
        counts.astype(float)
        .groupby("sex")
        .transform(lambda own: fit_rates(own.to_numpy(), exposure[own.index].to_numpy()))
    )
    return rates.mul(new, axis=0)


def smooth_population(groups: pd.Series, smoothing: float) -> pd.DataFrame:
    """Return people by sex and single age, from five-year `groups` of which the last is 100+."""
    ages, parts = np.arange(101), []
    for sex, counts in groups.groupby("sex"):
        *closed, oldest = counts.to_numpy()
        below = PchipInterpolator(ages[::GROUP_YEARS], np.cumsum([0, *closed]))(ages)
        logs = make_smoothing_spline(ages[:-1], np.log(np.diff(below)), lam=smoothing)(ages[:-1])
        people = np.append(np.exp(logs), oldest)
        parts.append(pd.DataFrame({"sex": sex, "age": ages, "population": people}))
    return pd.concat(parts).assign(source="model-fitted")


def add_up_population(population: pd.DataFrame, groups: pd.Index, years: int) -> pd.Series:
    """Return the person-years of `groups` in some `years` of a population by single ages."""
    starts = population["age"] // GROUP_YEARS * GROUP_YEARS
    people = population.assign(age_start=starts).groupby(GROUP)["population"].sum()
    return years * people.reindex(groups)


def list_counts(
    counts: pd.DataFrame, name: str, person_years: pd.Series, decimals: int = 0
) -> pd.DataFrame:
    """Turn counts (groups, site and any stage) into the rows of a model-generated table."""
    labels = list(counts.columns.names)
    rounded = counts.round(decimals) if decimals else counts.round().astype(int)
    rows = rounded.melt(value_name=name, ignore_index=False)
    rows = rows.join(person_years.rename("person_years")).reset_index()
    rows = rows.assign(age_end=rows["age_start"] + GROUP_YEARS - 1, source="model-generated")
    order = ["site", *GROUP, "age_end", *labels[1:]]
    return rows.sort_values(order)[[*order, name, "person_years", "source"]]


def run_script(summary: str, make: Callable[[Path], dict[str, pd.DataFrame]]) -> None:
    """Read the command line, and write the tables that `make` builds from the reference folder."""
    parser = argparse.ArgumentParser(description=summary.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    parser.add_argument("--out", type=Path, default=DATA, help="where to write (default: data/)")
    arguments = parser.parse_args()
    if not (arguments.reference / "data").is_dir():
        parser.error(f"{arguments.reference} has no data/; set MCED_REFERENCE to its folder")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, table in make(arguments.reference).items():
        table.to_csv(arguments.out / name, index=False, lineterminator="\n")
        print(f"Wrote {arguments.out / name}")
