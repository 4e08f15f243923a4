"""Back-solve inputs with which the exact engine gives SiMCED's printed Tables S1-S3.

    python scripts/backsolve_simced.py [--out FOLDER]

This is a calibration to published results (Chhatwal et al., Cancer 2025). It starts from the
substitute inputs of `configs/simced/tables_s1_s3.yaml`, and alternates two steps until both rest:

1. Rescale the model-generated incidence, by cancer and stage, so that the control arm gives the
   printed standard-of-care column. Stage IV is reported for three cancers; the others keep their
   ratio of stage IV to stages I-III.
2. Move each cancer's dwell times and sensitivities in stages I-III towards the least squares of
   the screened arm against the printed MCED column, plus a penalty for leaving the substitutes.

Six unknowns meet three figures, so the penalty picks the answer, and the answer is not SiMCED's.
Stage IV keeps its substitute dwell time and sensitivity, and its screened arm is never read.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting import DwellTimes
from mced_cli.core.screening.exact import solve_arms
from mced_cli.registry import plan_run
from mced_cli.reproduce.comparison import SIMCED_SITES
from mced_cli.study.model import CancerModel
from mced_cli.study.study import Study
from mced_cli.text import name_key

ROOT = Path(__file__).resolve().parents[1]
FITTED_STAGES = ("I", "II", "III")
PRINTED_SD = 0.5
"""How far a cell may be from print for one unit of misfit, per 100,000: its rounding."""
SHRINKAGE_SD = 1.0
"""How far a log dwell time or logit sensitivity may leave its substitute for the same unit."""

_STEP, _LONGEST_MOVE, _AT_REST, _MOST_ROUNDS = 1e-4, 0.5, 1e-4, 300


@dataclass(frozen=True)
class Problem:
    """The substitute study of C sites, and the printed columns that it is fitted to.

    `control` is (C, 4), with NaN where stage IV is not reported, and `screened` is (C, 3). The
    unknowns are `scales` (C, 4) on the incidence, and `moves` (C, 6) of the log dwell times and
    logit sensitivities of stages I-III from their substitutes.
    """

    task: Study
    control: Floats
    screened: Floats

    def revise(self, scales: Floats, moves: Floats) -> tuple[CancerModel, Floats]:
        """Return the incidence and dwell times to fit, and the sensitivities (C, 4)."""
        model = self.task.model
        dwell_times, sensitivity = list_dwell_times(model), self.task.screened.sensitivity
        dwell_times[:, :3] *= np.exp(moves[:, :3])
        early = expit(logit(sensitivity[:, :3]) + moves[:, 3:])
        incidences = tuple(
            tuple(
                replace(each, cases=each.cases * by) for each, by in zip(row, scales, strict=True)
            )
            for row in model.incidences
        )
        subtypes = tuple(
            (replace(subtype, times=DwellTimes(tuple(row))),)
            for (subtype,), row in zip(model.subtypes, dwell_times.tolist(), strict=True)
        )
        model = replace(model.with_incidences(incidences), subtypes=subtypes)
        return model, np.column_stack([early, sensitivity[:, 3]])

    def project(self, scales: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """Refit, and return diagnoses per 100,000: control (C, 4) and screened (C, 3)."""
        model, sensitivity = self.revise(scales, moves)
        programme = replace(self.task.screened, sensitivity=sensitivity)
        task = replace(self.task, model=model, screened=programme)
        results = solve_arms(*task.set_up(), counterfactuals=False)
        control, screened = (
            1e5 * (arm.clinical + arm.detected)[0].sum(axis=-1)
            for arm in (results.control, results.screened)
        )
        return control, screened[:, :3]


def list_dwell_times(model: CancerModel) -> Floats:
    """Return the dwell times of a model, (C, 4)."""
    return np.array([subtype.times.mean_years for (subtype,) in model.subtypes])


def pose_problem() -> Problem:
    """Read the substitute inputs and the printed columns."""
    task = plan_run(ROOT / "configs/simced/tables_s1_s3.yaml", overrides={"sweep": None}).tasks[0]
    printed = pd.read_csv(ROOT / "data/published/simced_reported_incidence.csv")
    sites = {name_key(cancer): site for cancer, site in SIMCED_SITES.items()}
    printed["site"] = printed["simced_cancer"].map(name_key).map(sites)
    table = printed.pivot(index="site", columns="stage").loc[list(task.model.sites)]
    control = table["soc_per_100k"][list(task.model.stages)].to_numpy(float)
    screened = table["soc_mced_per_100k"][list(FITTED_STAGES)].to_numpy(float)
    return Problem(task, control, screened)


def fill_targets(problem: Problem) -> Floats:
    """Return the control arm's targets, with the substitutes' ratio for an unreported stage IV."""
    sites = len(problem.control)
    control, _ = problem.project(np.ones((sites, 4)), np.zeros((sites, 6)))
    filled = control * (problem.control[:, :3].sum(axis=1) / control[:, :3].sum(axis=1))[:, None]
    return np.where(np.isnan(problem.control), filled, problem.control)


def find_step(problem: Problem, scales: Floats, moves: Floats, screened: Floats) -> Floats:
    """Return each cancer's Gauss-Newton step, (C, 6), which is zero at the solution.

    Once fitted, cancers barely affect each other, so one run moves an unknown of all of them.
    """
    nudged = [problem.project(scales, moves + nudge)[1] for nudge in _STEP * np.eye(6)]
    slopes = (np.stack(nudged, axis=-1) - screened[..., None]) / (_STEP * PRINTED_SD)
    misfit = (screened - problem.screened) / PRINTED_SD
    gradient = np.einsum("csk,cs->ck", slopes, misfit) + moves / SHRINKAGE_SD**2
    curvature = np.einsum("csk,csl->ckl", slopes, slopes) + np.eye(6) / SHRINKAGE_SD**2
    return -np.linalg.solve(curvature, gradient[..., None])[..., 0]


def solve(problem: Problem) -> tuple[Floats, Floats]:
    """Return the `scales` and `moves` at which both steps rest."""
    targets = fill_targets(problem)
    scales, moves = np.ones(targets.shape), np.zeros((len(targets), 6))
    for _ in range(_MOST_ROUNDS):
        shortfall = targets / problem.project(scales, moves)[0]
        scales = scales * shortfall
        step = find_step(problem, scales, moves, problem.project(scales, moves)[1])
        longest = np.abs(step).max(axis=1, keepdims=True)
        if max(longest.max(), np.abs(shortfall - 1).max()) < _AT_REST:
            return scales, moves
        # Full steps overshoot where print calls for a sensitivity near 0.
        moves = moves + 0.5 * step / np.maximum(1, longest / (2 * _LONGEST_MOVE))
    raise SystemExit(f"The back-solve did not come to rest in {_MOST_ROUNDS} rounds.")


def tabulate(problem: Problem, scales: Floats, moves: Floats) -> dict[str, pd.DataFrame]:
    """Return the three tables by name, with every row labelled."""
    model, sensitivity = problem.revise(scales, moves)
    sites, stages = model.sites, model.stages
    cells = pd.MultiIndex.from_product([sites, stages], names=["site", "stage"]).to_frame(False)
    labels = np.where(cells["stage"].isin(FITTED_STAGES), "back-solved", "substitute")
    rows = [
        (site, sex, int(start), int(end) - 1, stage, round(count, 2), round(person_years))
        for index, site in enumerate(sites)
        for (sex,), row in zip(model.strata, model.incidences, strict=True)
        for each in [row[index]]
        if each.cases.any()
        for start, end, person_years, counts in zip(
            each.edges[:-1], each.edges[1:], each.person_years, each.cases, strict=True
        )
        for stage, count in zip(stages, counts, strict=True)
    ]
    columns = ["site", "sex", "age_start", "age_end", "stage", "cases", "person_years"]
    years = list_dwell_times(model).ravel().round(4)
    return {
        "incidence": pd.DataFrame(rows, columns=columns).assign(
            source="back-solved model-generated"
        ),
        "dwell_times": cells.assign(mean_years=years, source=labels),
        "sensitivity": cells.assign(sensitivity=sensitivity.ravel().round(6), source=labels),
    }


def main() -> None:
    """Write the back-solved tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=ROOT / "data" / "simced")
    folder = parser.parse_args().out
    problem = pose_problem()
    tables = tabulate(problem, *solve(problem))
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}_back_solved.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
