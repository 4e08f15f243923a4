"""Speed against the last release: whole commands on one core, in processor time.

The release is taken from this repository's history, and runs on the same Python and libraries.
Name any of demo_draw, sweep, grid and person to run only those.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, reference, report, run_chosen, run_scenario

RELEASE = "c7567c8"
TURNS = 3
FOLDER = tempfile.TemporaryDirectory()
OLD = Path(FOLDER.name, RELEASE)


def unpack_release():
    try:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        print(f"  skipped: this is not a git checkout that has the release, {RELEASE}")
        sys.exit(0)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(OLD, filter="data")


def compare(label, measure, unit, at_least=0.8):
    """Report what `measure` gives for the release's tree and for this one, and their ratio.

    A shared machine's speed drifts, so the trees take turns, and each has its median.
    """
    then, now = np.median([(measure(OLD), measure(ROOT)) for _ in range(TURNS)], axis=0)
    print(label)
    report(f"release {RELEASE}", then, unit)
    report("now", now, unit)
    report("speed against the release", then / now, "times", at_least=at_least)


def bench_demo_draw():
    def measure(tree):
        command = "project", tree / "configs/demo.yaml", "--no-report"
        few, many = (
            run_scenario(*command, f"--set=uncertainty.draws={draws}", tree=tree).processor
            for draws in (40, 200)
        )
        return (many - few) / 160 * 1000

    label = "One more draw of each tree's own demo, which in the release draws only the times"
    compare(label, measure, "ms", at_least=1 / 2.5)


def bench_sweep():
    scenario = {
        "model": {"file": str(OLD / "data/models/us_models.json"), "sites": ["lung"]},
        "cohort": {"age": 60},
        "test": {"sensitivity": {"early": 0.3, "advanced": 0.9}},
        "screening": {"rounds": 3, "interval": 1},
        "follow_up": 1,
        "sweep": {
            "test.sensitivity.early": np.linspace(0.01, 1, 100).tolist(),
            "screening.interval": [0.5, 1, 1.5, 2, 3],
            "cohort.age": list(range(55, 75)),
        },
    }
    label = "A sweep of 10,000 projections of one fitted site, with the report"
    compare(label, lambda tree: run_scenario("project", scenario, tree=tree).processor, "s")
    report("peak memory", run_scenario("project", scenario).megabytes, "MB", at_most=500)


def bench_grid():
    command = "fit", reference() / "scenarios/fit_grid.yaml", "--no-report"
    compare(
        "A grid fit of 17 sites and 128 hypotheses",
        lambda tree: run_scenario(*command, tree=tree).processor,
        "s",
    )


def bench_person():
    command = "simulate", reference() / "scenarios/simulate_us.yaml", "--no-report"

    def measure(tree):
        few, many = (
            run_scenario(*command, f"--set=cohort.size={size}", tree=tree).processor
            for size in (5_000_000, 105_000_000)
        )
        return (many - few) / 100_000_000 * 1e9

    compare("One more simulated person, on 14 sites", measure, "ns")


if __name__ == "__main__":
    with FOLDER:
        unpack_release()
        run_chosen(bench_demo_draw, bench_sweep, bench_grid, bench_person)
