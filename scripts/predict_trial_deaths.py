"""Predict the fall in cancer deaths in each of Feng et al.'s trials from its stages alone.

    python scripts/predict_trial_deaths.py REFERENCE

This tests the step from stage shift to mortality, with no natural history. A trial's observed fall
in late-stage cancers is multiplied by Owens et al.'s factor, for its own follow-up, incidence and
control stage mix. Survival is the bundled model of SEER's, at ages 55-69. Cancers that screening
adds in an early stage thus cost no deaths, and lead time saves none.

The slope is that of observed on predicted falls, through 0, weighted by the deaths' precision.
It ignores the errors of the stage counts, and that a few comparisons share a control arm.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from mced_cli.core.screening.survival import owens_multiplier

DATA = Path(__file__).resolve().parents[1] / "data"
SITES = {
    "Breast cancer": "breast",
    "Colorectal cancer": "colon_rectum",
    "Liver cancer": "liver_bile_duct",
    "Lung cancer": "lung",
    "Nasopharyngeal carcinoma": "head_and_neck",
    "Oral cancer": "head_and_neck",
    "Ovarian cancer": "ovary",
    "Prostate cancer": "prostate",
}
AGES = "55 <= age_start < 70"


def tabulate_survival() -> pd.Series:
    """Return survival by site, whether the stage is III or IV, and years since diagnosis."""
    cases = pd.read_csv(DATA / "seer_incidence_model_generated.csv").query(AGES)
    cases = cases.groupby(["site", "sex", "stage"], as_index=False)["cases"].sum()
    curves = pd.read_csv(DATA / "seer_survival_model_fitted.csv").query(
        "age_start <= 62 <= age_end"
    )
    curves = curves.merge(cases).query("stage != 'unknown'")
    curves = curves.assign(
        late=curves["stage"].isin(["III", "IV"]), alive=curves["survival"] * curves["cases"]
    )
    sums = curves.groupby(["site", "late", "years"])[["alive", "cases"]].sum()
    return sums["alive"] / sums["cases"]


def predict_falls(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the predicted and observed fall in deaths, and the error of the log of their ratio."""
    survival, rows = tabulate_survival(), []
    for trial in trials.itertuples():
        site, years = SITES[trial.cancer], trial.follow_up_years
        # The constant hazard that gives the survival at the mean time since diagnosis.
        curves = -np.log(survival[site].unstack("late"))
        early, late = (np.interp([years / 2], curves.index, curves[c]) * 2 / years for c in curves)
        cases, allocation = (
            trial.early_control + trial.late_control,
            trial.n_screen / trial.n_control,
        )
        incidence, share = np.array(
            [[cases / trial.n_control / years], [trial.late_control / cases]]
        )
        shift = 1 - trial.late_screen / allocation / trial.late_control
        deaths = trial.cancer_deaths_screen, trial.cancer_deaths_control
        rows.append(
            {
                "site": site,
                "predicted": shift * owens_multiplier(years, incidence, share, early, late).item(),
                "observed": 1 - deaths[0] / allocation / deaths[1],
                "error": np.sqrt(1 / deaths[0] + 1 / deaths[1]),
            }
        )
    return pd.DataFrame(rows)


def summarise(falls: pd.DataFrame) -> dict[str, float]:
    """Count the predictions inside the observed 95% limits, and give the slope with its error."""
    predicted, observed, error = falls[["predicted", "observed", "error"]].to_numpy().T
    weights = 1 / ((1 - predicted) * error) ** 2
    information = weights @ predicted**2
    return {
        "comparisons": len(falls),
        "inside": int((np.abs(np.log((1 - predicted) / (1 - observed))) < 1.96 * error).sum()),
        "inside with no effect": int((np.abs(np.log(1 - observed)) < 1.96 * error).sum()),
        "slope": weights @ (predicted * observed) / information,
        "error": information**-0.5,
    }


def read_trials(reference: Path) -> pd.DataFrame:
    """Return the primary comparisons, less one whose stages and deaths are of different periods."""
    trials = pd.read_csv(reference / "data/screening_trials_feng2024.csv")
    mismatched = trials["cancer_deaths_control"] > trials["early_control"] + trials["late_control"]
    return trials[(trials["primary_analysis"] == "yes") & ~mismatched]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    falls = predict_falls(read_trials(parser.parse_args().reference))
    groups = {**dict(list(falls.groupby("site"))), "all": falls}
    print(
        pd.DataFrame({name: summarise(rows) for name, rows in groups.items()})
        .T.round(2)
        .to_string()
    )


if __name__ == "__main__":
    main()
