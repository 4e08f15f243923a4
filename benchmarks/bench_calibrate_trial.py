"""The calibration of all cancers, from the command line to its report, on two cores."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, best_time, measure_process, report

from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers

CONFIG = ROOT / "configs/trials/mced_studies.yaml"
JOBS = 2


def main() -> None:
    print("mced calibrate: NHS-Galleri, PATHFINDER 2 and CPS-3")
    task = plan_run(CONFIG).tasks[0]
    scores = np.random.default_rng(1).standard_normal((20, len(task.learnt)))
    seconds = best_time(lambda: task.predict(Workers.serial(), scores)) / len(scores)
    report("one run of the studies, with their fits to incidence", 1000 * seconds, "ms")
    with tempfile.TemporaryDirectory() as folder:
        arguments = "-m", "mced_cli", "calibrate", CONFIG, "--jobs", JOBS, "--out", folder
        wall, largest = measure_process([*arguments, "--quiet"])
        diagnostics = pd.read_csv(Path(folder, "diagnostics.csv")).iloc[0]
        validation = pd.read_csv(Path(folder, "validation.csv"))
    inside = validation.query("role == 'fitted' and study == 'NHS-Galleri'")[
        "inside_observed"
    ].sum()
    report(f"the whole command, with --jobs {JOBS}", wall, "s", at_most=600)
    report("memory of the largest process", largest, "MB", at_most=1000)
    report("runs of the studies", diagnostics["evaluations"])
    report("effective draws", diagnostics["effective_size"], at_least=400)
    report("NHS-Galleri's figures fitted inside their limits", inside, at_least=18)


if __name__ == "__main__":
    main()
