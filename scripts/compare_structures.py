"""Compare structures of the model on the figures of NHS-Galleri, each at its mode.

    python scripts/compare_structures.py

This prints the table of docs/validation/trials.md. The log evidence is Laplace's approximation, up
to a constant, and so charges a structure for each input that it frees. All sites have one speed.

In an ordinary chain the stage at diagnosis is not settled at onset, so the trial cannot have a
level of incidence for each stage. So that this does not count against those structures, they get
England's cases multiplied by the levels that the shipped calibration found.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from posterior_mode import find_mode

from mced_cli.commands.calibrate.run import CalibrationTask
from mced_cli.commands.calibrate.studies import find_values
from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers

ROOT = Path(__file__).resolve().parents[1]
CONFIG = ROOT / "configs/trials/nhs_galleri.yaml"
STAGES = ("I", "II", "III", "IV")
TRIAL = "studies.NHS-Galleri"

COMMON = {f"free.Speed, {site}": None for site in ("pancreas", "lymphoma")}
NO_PROGRESSION = {f"free.Years to progression, {stage}": None for stage in STAGES[:-1]}


def write_trial_incidence(path: Path) -> str:
    """Write England's incidence with the trial's mix of stages in the prespecified cancers."""
    levels = pd.read_csv(ROOT / "data/calibrated/nhs_galleri_draws.csv").median()
    table = pd.read_csv(ROOT / "data/england_incidence_model_generated.csv")
    key = "cohort.relative_risk."
    groups = key + "default." + table["stage"].replace({"I": "early", "II": "early"})
    prespecified = ~(key + table["site"]).isin(levels.index)
    factors = groups.map(levels).where(prespecified)
    # Cases of unknown stage are shared out among the others, so they take the mean factor.
    cases = table["cases"].where(factors.notna())
    means = (cases * factors).groupby(table["site"]).sum() / cases.groupby(table["site"]).sum()
    table["cases"] *= factors.fillna(table["site"].map(means)).fillna(1)
    table.to_csv(path, index=False)
    return str(path)


def list_structures(folder: Path) -> dict[str, dict]:
    """Return each structure as overrides of the bundled config."""

    def free_times(*keys: str, stages: tuple[str, ...] = STAGES) -> dict:
        return {
            f"free.Years to diagnosis, {stage}.keys": [f"model.{key}.{stage}" for key in keys]
            for stage in stages
        }

    chain = NO_PROGRESSION | free_times("dwell_times")
    chain |= {
        "model.time_to_progression": None,
        "model.time_to_diagnosis": {"unstaged": 1},
        "model.dwell_times": 1,
        f"{TRIAL}.model.incidence": write_trial_incidence(folder / "incidence.csv"),
        f"{TRIAL}.free.Incidence, I-II.keys": "cohort.relative_risk.default",
        f"{TRIAL}.free.Incidence, III": None,
        f"{TRIAL}.free.Incidence, IV": None,
    }
    kinds = {
        "model.fast_share": 0.5,
        "free.fast, I-II": {"keys": "model.fast_share.early", "beta": [2, 2]},
        "free.fast, III-IV": {"keys": "model.fast_share.advanced", "beta": [2, 2]},
        "free.speed": {"keys": "model.fast_dwell_multiplier.early", "log_uniform": [0.02, 1]},
    }
    same = free_times("time_to_diagnosis", "time_to_progression", stages=STAGES[:-1])
    return {
        "The ordinary chain": chain,
        "One time for each stage": NO_PROGRESSION | same,
        "Slow and fast kinds": chain | kinds,
        "Times by stage at diagnosis": {},
    }


def assess(task: CalibrationTask) -> list[str]:
    """Return the cells of a structure's row."""
    inputs, workers = len(task.learnt), Workers.serial()
    mode = find_mode(task, 5e-3)
    values = find_values(task.learnt, mode.x[None])
    numbers = [study.list_numbers(task.learnt, values) for study in task.studies]
    targets = [target for study in task.studies for target in study.evidence.targets]
    predictions = task.run_studies(workers, task.studies, numbers)[0]
    inside = np.array(
        [
            target.find_limits()[0] <= target.from_log(value) <= target.find_limits()[1]
            for target, value in zip(targets, predictions, strict=True)
        ]
    )
    trial = task.fitted[0].evidence
    volume = np.linalg.slogdet(mode.jac.T @ mode.jac).logabsdet / 2
    return [
        f"{inputs}",
        f"{np.square(mode.fun[:-inputs]).sum():.1f}",
        f"{-mode.cost - volume:.1f}",
        f"{inside[trial.fitted].sum()}",
    ]


def main() -> None:
    print("| Structure | Inputs | Chi-square | Log evidence | Inside, of 18 |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, changes in list_structures(Path(folder)).items():
            task = plan_run(CONFIG, overrides=COMMON | changes).tasks[0]
            print(f"| {' | '.join([name, *assess(task)])} |", flush=True)


if __name__ == "__main__":
    main()
