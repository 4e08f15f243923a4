"""Fit a smooth model to Medicare's yearly costs of cancer, by site, stage and year since diagnosis.

    python scripts/make_costs.py REFERENCE [--out FOLDER]

The log cost has a term for each stage in year 1, another for later years, and a trend in the log
year. Each site has its own quadratic in stage, in year 1 and later, drawn towards the rest by
a ridge penalty. A site that the source lacks therefore has the average. An unstaged cancer takes
the rate of stage III.

The source's costs are read as yearly rates while alive. mced pays for a year as it opens, so each
is multiplied by the share of that year that a patient lives, on the bundled US survival curves.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from registry_rates import DATA, run_script
from scipy.special import exprel

from mced_cli.core.arrays import Floats

STAGES = ["I", "II", "III", "IV"]
PERIODS = {1: "1", 2: "2", 3: "3-5", 4: "3-5", 5: "3-5"}
PENALTY = 0.3
HORMONE_POSITIVE = 0.8  # a judgement: the source has breast cancer in two parts
CELL = ["site", "stage", "year"]


def read_costs(reference: Path) -> pd.DataFrame:
    """Return the source's costs, with one row for breast cancer in each stage and year."""
    table = pd.read_csv(reference / "data/us_medicare_costs_by_stage.csv")
    shares = {
        "breast_hr_positive": HORMONE_POSITIVE,
        "breast_probably_hr_negative": 1 - HORMONE_POSITIVE,
    }
    table["cost"] = table["cost_usd_2016"] * table["site"].map(shares).fillna(1)
    table["site"] = table["site"].replace(dict.fromkeys(shares, "breast"))
    return table.groupby(CELL, as_index=False)["cost"].sum()


def list_terms(cells: pd.DataFrame, sites: np.ndarray) -> tuple[Floats, Floats]:
    """Return the terms that all sites share, and those of each of `sites`."""
    stage = cells["stage"].replace("unstaged", "III").map(STAGES.index).to_numpy(int)
    year = cells["year"].to_numpy()
    phases = np.column_stack([year == 1, year > 1])

    def cross(first: Floats, second: Floats) -> Floats:
        return (first[:, :, None] * second[:, None]).reshape(len(cells), -1)

    trend = np.log(np.maximum(year, 2) / 2)
    shared = np.column_stack([cross(np.eye(len(STAGES))[stage], phases), trend])
    curve = np.column_stack([np.ones(len(cells)), stage - 1.5, (stage - 1.5) ** 2 - 1.25])
    return shared, cross(cells["site"].to_numpy()[:, None] == sites, cross(curve, phases))


def fit_rates(costs: pd.DataFrame, cells: pd.DataFrame) -> Floats:
    """Return the yearly cost in each of `cells`, by least squares on the logarithm."""
    sites = np.unique(costs["site"])
    shared, own = list_terms(costs, sites)
    terms = np.hstack([shared, own])
    penalty = np.diag(np.repeat([0, PENALTY], [shared.shape[1], own.shape[1]]))
    weights = np.linalg.solve(terms.T @ terms + penalty, terms.T @ np.log(costs["cost"]))
    return np.exp(np.hstack(list_terms(cells, sites)) @ weights)


def share_lived() -> pd.DataFrame:
    """Return the share of each year `lived` by those alive as it opens, at all ages together."""
    table = pd.read_csv(DATA / "us_survival_model_fitted.csv").replace("unknown", "unstaged")
    table["alive"] = table["survival"] * table["n"]
    sums = table.groupby(["site", "stage", "years"])[["alive", "n"]].sum()
    rows = []
    for (site, stage), curve in (sums["alive"] / sums["n"]).unstack().iterrows():
        logs = np.interp(range(len(PERIODS) + 1), [0, *curve.index], [0, *np.log(curve)])
        rows += [(site, stage, *row) for row in zip(PERIODS, exprel(np.diff(logs)), strict=True)]
    return pd.DataFrame(rows, columns=[*CELL, "lived"])


def make_costs(reference: Path) -> dict[str, pd.DataFrame]:
    """Return the table, by file name."""
    cells = share_lived()
    cells["cost"] = fit_rates(read_costs(reference), cells) * cells["lived"]
    cells["care_year"] = cells["year"].map(PERIODS)
    costs = cells.groupby(["site", "stage", "care_year"])["cost"].mean().round(-2).astype(int)
    table = costs.reset_index().assign(source="model-fitted to second-hand figures")
    return {"us_costs_model_fitted.csv": table}


if __name__ == "__main__":
    run_script(__doc__, make_costs)
