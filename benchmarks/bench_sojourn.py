"""`mced sojourn`: the likelihood against R's msm, its growth with size, the EM and MCMC.

The times of mced are for `run`: reading the file, checking it, every start and every profile.
The time of msm is for its one fit and Hessian, from a table in memory, so it is compared both
with that and with mced's time from a table in memory. `--no-msm` leaves it out.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, best_time, measure_process, report

from mced_cli import run
from mced_cli.commands.sojourn.run import ANALYSIS
from mced_cli.commands.sojourn.schema import SojournScenario
from mced_cli.core.sojourn.histories import list_events, simulate_histories
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.sojourn import SCREENING_DATA

TRUTH = {"onset_rate": 0.003, "mean_sojourn": 2.5, "sensitivity": 0.85}
# msm cannot tie prevalence at entry to the rates. If all enter free of disease, both programs
# maximise the same likelihood.
YEARS_AT_RISK = 1e-9


def write_histories(folder: Path, people: int, jitter: float = 0.0) -> dict[str, object]:
    """Simulate four rounds, with `jitter` years of scatter in everyone's times."""
    rng = np.random.default_rng(1)
    times = np.arange(2.0, 11, 2) + jitter * rng.uniform(-1, 1, (people, 5))
    histories = simulate_histories(
        times[:, :4], times[:, 4], rng, reattendance=0.9, years_at_risk=YEARS_AT_RISK, **TRUTH
    )
    person, time, event = list_events(histories)
    path = folder / f"histories_{people}_{jitter}.csv"
    table = pd.DataFrame({"id": person, "time": time, "event": event})
    table.to_csv(path, index=False, float_format="%.9g")
    return {"method": "likelihood", "data": str(path), "years_at_risk": YEARS_AT_RISK}


def time_run(scenario: object, repeats: int = 1) -> float:
    """Return the processor seconds of one run."""
    return best_time(lambda: run(scenario, "sojourn"), repeats)


def time_from_memory(given: dict[str, object]) -> float:
    """Return the processor seconds to check, group and fit a table that has been read."""
    scenario, stores = SojournScenario.model_validate(given), [Memo(), Memo()]
    for memo in stores:
        memo.table(scenario.data.source(), SCREENING_DATA)
    return best_time(
        lambda: ANALYSIS.compute(ANALYSIS.resolve(scenario, stores.pop()), Workers.serial()), 2
    )


def compare_with_msm(scenario: dict[str, object], seconds: float, from_memory: float) -> None:
    """Fit the same file once with msm, if it is installed, and check that the two agree."""
    rscript = shutil.which("Rscript")
    if (
        not rscript
        or subprocess.run([rscript, "-e", "library(msm)"], capture_output=True).returncode
    ):
        print("  skipped: R's msm is not installed (Debian: r-cran-msm)")
        return
    command = [rscript, str(Path(__file__).with_name("msm_fit.R")), str(scenario["data"])]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    msm_seconds, *theirs, their_height = map(float, output.split())
    tables = run(scenario, "sojourn").tables
    ours = tables["estimates"].set_index("parameter")["estimate"]
    ours = ours[["mean_sojourn", "onset_rate", "sensitivity"]].to_numpy()
    height = tables["statistics"].set_index("statistic")["value"]["log_likelihood"]
    difference = 100 * np.abs(ours / theirs - 1).max()
    report("the same file by R's msm", msm_seconds, "s")
    report("speed against msm, both from memory", msm_seconds / from_memory, "x", at_least=100)
    report("speed against msm, with mced also reading the file", msm_seconds / seconds, "x")
    report("largest difference from msm's estimates", difference, "%", at_most=0.2)
    report("difference from msm's log likelihood", abs(height - their_height), at_most=0.001)
    if difference > 0.2:
        sys.exit(f"mced estimates {ours}, but msm estimates {theirs}")


def main(folder: Path) -> None:
    """Print every measurement."""
    small = write_histories(folder, 50_000)
    seconds = time_run(small, repeats=2)
    report("likelihood, 50,000 histories of four rounds", seconds, "s")
    from_memory = time_from_memory(small)
    report("the same, from a table in memory", from_memory, "s")
    if "--no-msm" not in sys.argv:
        compare_with_msm(small, seconds, from_memory)
    report("likelihood, 150,000 histories", time_run(write_histories(folder, 150_000)), "s")
    large = write_histories(folder, 500_000)
    longer = time_run(large)
    report("likelihood, 500,000 histories", longer, "s")
    report("time for ten times the histories", longer / seconds, "x", at_most=13)
    code = f"import mced_cli; mced_cli.run({large!r}, 'sojourn')"
    report("memory for 500,000 histories", measure_process(["-c", code])[1], "MB")

    few, many = (time_run(write_histories(folder, n, jitter=0.4)) for n in (20_000, 200_000))
    report("likelihood, 20,000 histories, no two with the same times", few, "s")
    report("likelihood, 200,000 histories, no two with the same times", many, "s")
    report("time for ten times the histories", many / few, "x", at_most=13)

    for name, label in (
        ("simulated_em", "EM example: profile and 200 bootstrap refits"),
        ("simulated_bayes", "MCMC example: 8 chains of 3,000 iterations"),
    ):
        report(label, time_run(ROOT / "configs" / "sojourn" / f"{name}.yaml"), "s", at_most=10)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
