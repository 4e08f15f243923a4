"""Fit the bundled US survival curves to the registry's cause-specific survival.

    python scripts/make_survival.py REFERENCE [--out FOLDER]

The registry's estimates may not be shipped, so `seer_survival_model_fitted.csv` holds a model's.
For each site and stage, the cumulative hazard of cancer death t years after diagnosis is

    H(t) = risk(age, sex) x [wave x (1 - exp(-(t / scale(age))^shape)) + late x t]

which is a bounded-hazard cure model with a constant hazard of late relapse. The log of the risk is
quadratic in age, and the log of the scale linear. Deaths between one tabulated year and the next
are taken as binomial. Priors draw each stage towards its neighbour, which steadies thin cells, and
a later stage may not do better than an earlier one unless the registry clearly shows that it does.
A site of `UNSTAGED` also gets a curve of the same form for its cases of unknown stage.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import rel_entr

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.tables.labels import FOUR_STAGES, UNKNOWN

DATA = Path(__file__).resolve().parents[1] / "data"
REGISTRY = "data/seer_survival_by_age_sex.csv"
WEIGHTS = DATA / "seer_incidence_model_generated.csv"
AGE_EDGES = np.array([40, 55, 65, 75, 85])
YEARS = np.array([1, 2, 3, 5, 7, 10])
CURVE = ["sex", "age_start", "stage"]
UNSTAGED = [
    "brain",
    "lymphoid_leukemia",
    "myeloid_neoplasm",
    "plasma_cell_neoplasm",
    "unknown_primary",
]

# The registry gives cases, not numbers at risk. This is the assumed share of a curve's survivors
# who are still followed in the interval that ends at each year.
FOLLOWED = {1: 1.0, 2: 0.95, 3: 0.9, 5: 0.8, 10: 0.4}
CLEAR_REVERSAL = 4.0  # standard errors
ORDER_SD = 0.003  # of the log hazard by which a later stage may fall short before it is held level

# Each parameter's prior mean, its SD, and the SD of its difference from the stage before.
PRIORS = np.array(
    [
        (-1.0, 5.0, 5.0),  # log wave
        (0.7, 1.0, 0.5),  # log scale
        (0.0, 0.5, 0.2),  # log shape
        (-4.0, 3.0, 1.5),  # log late
        (0.2, 0.5, 0.15),  # log risk for each decade of age
        (0.0, 0.2, 0.05),  # the same, squared
        (0.0, 0.5, 0.1),  # log risk of men against women
        (0.0, 0.3, 0.1),  # log scale for each decade of age
    ]
)


def cumulate_hazard(
    parameters: Floats, stage: Ints, age: Floats, male: Bools, years: Floats | Ints
) -> Floats:
    """Return H for `parameters` (8, stages), at arguments that broadcast together."""
    wave, scale, shape, late, slope, bend, men, delay = parameters[:, stage]
    decades = (age - 65) / 10
    spent = -np.expm1(-((years / np.exp(scale + delay * decades)) ** np.exp(shape)))
    risk = np.exp(slope * decades + bend * decades**2 + men * (male - 0.5))
    hazard: Floats = risk * (np.exp(wave) * spent + np.exp(late) * years)
    return hazard


def list_intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one site's intervals since diagnosis, with those `at_risk` and the share `dying`."""
    rows = rows.sort_values([*CURVE, "years"])
    curves = rows.groupby(CURVE)
    before = curves["survival"].shift(fill_value=1.0)
    rows = rows.assign(
        start=curves["years"].shift(fill_value=0),
        at_risk=rows["incident_cases"] * before * rows["years"].map(FOLLOWED),
        dying=(1 - rows["survival"] / before).clip(0, 1),
    )
    return rows[(rows["at_risk"] > 0) & (rows["carried_forward"] == 0)]


def find_reversals(rows: pd.DataFrame) -> Bools:
    """Return whether each stage after the first clearly outlives the one before it, at any of the
    tabulated years, among people of the same age and sex (Mantel-Haenszel)."""
    rows = rows[rows["carried_forward"] == 0]
    rows = rows.assign(size=rows["incident_cases"] * rows["years"].map(FOLLOWED))
    wide = rows.pivot_table(["survival", "size"], ["years", "sex", "age_start"], "stage")
    alive, size = (wide[name].fillna(0).to_numpy() for name in ("survival", "size"))
    both = np.maximum(size[:, 1:] + size[:, :-1], 1)
    weight = size[:, 1:] * size[:, :-1] / both
    pooled = ((size * alive)[:, 1:] + (size * alive)[:, :-1]) / both
    years = wide.index.get_level_values("years").to_numpy()
    by_year = years == np.unique(years)[:, None]
    excess, variance = (
        by_year @ (weight * np.diff(alive)),
        by_year @ (weight * pooled * (1 - pooled)),
    )
    clear: Bools = (excess > CLEAR_REVERSAL * np.sqrt(variance)).any(axis=0)
    return clear


def fit_site(
    intervals: pd.DataFrame, stages: list[str], tabulate: Callable[[Floats], Floats], ordered: Bools
) -> Floats:
    """Return the parameters (8, stages). `tabulate` gives the hazards (N, stages, years) that are
    to be written, of which the `ordered` pairs of stages must rise."""
    who = (
        intervals["stage"].map(stages.index).to_numpy(),
        (intervals["age_start"] + intervals["age_end"] + 1).to_numpy() / 2,
        (intervals["sex"] == "male").to_numpy(),
    )
    spans = intervals[["start", "years"]].to_numpy().T
    at_risk, dying = intervals["at_risk"].to_numpy(), intervals["dying"].to_numpy()
    mean, spread, step = PRIORS.T[..., None]

    def misfit(flat: Floats, strictness: float) -> Floats:
        parameters = flat.reshape(len(PRIORS), -1)
        start, end = cumulate_hazard(parameters, *who, spans)
        chance = np.clip(-np.expm1(start - end), 1e-12, 1 - 1e-12)
        deviance = 2 * at_risk * (rel_entr(dying, chance) + rel_entr(1 - dying, 1 - chance))
        rises = np.diff(np.log(tabulate(parameters)), axis=1)[:, ordered]
        parts = [
            np.sign(dying - chance) * np.sqrt(np.maximum(deviance, 0)),
            (parameters - mean) / spread,
            np.diff(parameters) / step,
            strictness * np.minimum(rises, 0),
        ]
        return np.concatenate([part.ravel() for part in parts])

    flat: Floats = mean.repeat(len(stages))
    for strictness in (0.0, 1 / ORDER_SD):
        best = least_squares(misfit, flat, args=(strictness,), ftol=1e-11, x_scale="jac")
        if not best.success:
            raise RuntimeError(f"The fit did not converge: {best.message}")
        flat = best.x
    return flat.reshape(len(PRIORS), -1)


def weigh_groups(cases: pd.DataFrame) -> pd.DataFrame:
    """Return a site's model-generated cases by stage, and their mean `age`, by sex and age."""
    group = AGE_EDGES[AGE_EDGES.searchsorted(cases["age_start"], side="right") - 1]
    middle = (cases["age_start"] + cases["age_end"] + 1) / 2
    cases = cases.assign(age_start=group, years=middle * cases["cases"])
    weights = cases.pivot_table("cases", ["sex", "age_start"], "stage", "sum", fill_value=0)
    age = cases.groupby(["sex", "age_start"])["years"].sum() / weights.sum(axis=1)
    return weights.assign(age=age).dropna()


def generate_site(site: str, rows: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """Fit one site and return its rows of the bundled table."""
    groups = weigh_groups(cases[cases["sex"].isin(rows["sex"])]).reset_index()
    age, male = groups["age"].to_numpy(), (groups["sex"] == "male").to_numpy()
    stages, ordered = sorted(set(rows["stage"])), ~find_reversals(rows)

    def tabulate(parameters: Floats) -> Floats:
        who = np.arange(len(stages))[:, None], age[:, None, None], male[:, None, None]
        return cumulate_hazard(parameters, *who, YEARS)

    hazard = tabulate(fit_site(list_intervals(rows), stages, tabulate, ordered))
    for pair in np.flatnonzero(ordered):
        hazard[:, pair + 1] = np.maximum(hazard[:, pair + 1], hazard[:, pair])
    for pair in np.flatnonzero(~ordered):
        print(f"{site}: stage {stages[pair + 1]} may outlive stage {stages[pair]}")
    group, stage, year = np.indices(hazard.shape).reshape(3, -1)
    start = groups["age_start"].to_numpy()[group]
    columns = {
        "site": site,
        "sex": groups["sex"].to_numpy()[group],
        "age_start": start,
        "age_end": AGE_EDGES[AGE_EDGES.searchsorted(start) + 1] - 1,
        "stage": np.array(stages)[stage],
        "years": YEARS[year],
        "survival": np.exp(-hazard).ravel().round(4),
        "n": groups[stages].to_numpy()[group, stage],
        "source": "model-fitted",
    }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    parser.add_argument("--out", type=Path, default=DATA, help="the folder to write to")
    arguments = parser.parse_args()
    if not (arguments.reference / REGISTRY).is_file():
        parser.error(f"there is no {REGISTRY} in {arguments.reference}")
    registry, cases = map(pd.read_csv, (arguments.reference / REGISTRY, WEIGHTS))
    tables = []
    for stages, sites in ((FOUR_STAGES, sorted(set(registry["site"]))), ((UNKNOWN,), UNSTAGED)):
        for site in sites:
            rows, own = (
                t[(t["site"] == site) & t["stage"].isin(stages)] for t in (registry, cases)
            )
            if rows["stage"].nunique() == len(stages):
                tables.append(generate_site(site, rows, own))
    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "seer_survival_model_fitted.csv"
    pd.concat(tables).to_csv(path, index=False, lineterminator="\n")
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
