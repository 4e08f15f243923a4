"""Peak memory of large runs, beside the bound by which `mced check` refuses larger ones."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

from harness import ROOT, measure_process, report

from mced_cli.registry import plan_run
from mced_cli.running import memory

LIFE = {"file": str(ROOT / "data/published/us_life_table_2019.csv"), "where": {"race": "all"}}
POPULATION = str(ROOT / "data/england_population_model_fitted.csv")
ECONOMICS = {"costs": {"test": 500, "treatment": 50_000}}


def invent(sites: int, stages: int, rounds: int, last_age: int = 0) -> dict[str, Any]:
    """Return a scenario of invented sites, for one age or for both sexes from 50 to `last_age`."""
    site = {"onset": [1e-4], "progression": [1] * (stages - 1)}
    rates = {f"site {n}": site | {"diagnosis": [0.5 + n / 500] * stages} for n in range(sites)}
    cohort = {"population": POPULATION, "age_range": [50, last_age]} if last_age else {"age": 50}
    return {
        "model": {"rates": rates},
        "cohort": cohort | {"life_table": LIFE, "size": 100_000},
        "test": {"sensitivity": 0.5, "specificity": 0.99},
        "screening": {"rounds": rounds, "interval": min(1, 20 / rounds)},
        "follow_up": 1,
    }


def england(groups: int, rounds: int) -> dict[str, Any]:
    """Return every cancer in England, with survival and risk groups."""
    shares = {f"group {n}": {"share": 1 / groups, "relative_risk": 1 + n} for n in range(groups)}
    return {
        "extends": "calibrated/england",
        "uncertainty": None,
        "cohort": {"groups": shares if groups > 1 else {}},
        "screening": {"rounds": rounds, "interval": 1},
        "follow_up": 1,
    }


TRIAL = {"trial": {"size": 100_000, "endpoints": ["advanced", "cancer_death"]}}
CASES = {
    "200 sites, 10 stages, 200 rounds": ("project", invent(200, 10, 200)),
    "50 sites, 10 stages, 200 rounds, simulated": ("simulate", invent(50, 10, 200)),
    "40 sites, 10 stages, 100 rounds, 20 kinds of entrant": ("project", invent(40, 10, 100, 59)),
    "100 sites, 4 stages, 20 rounds, 60 kinds of entrant": ("project", invent(100, 4, 20, 79)),
    "The same, simulated": ("simulate", invent(100, 4, 20, 79)),
    "England, 20 rounds, costs": ("project", england(1, 20) | {"economics": ECONOMICS}),
    "England, 10 rounds, 5 groups": ("project", england(5, 10)),
    "England, 10 rounds, 5 groups, simulated": ("simulate", england(5, 10)),
    "England, 3 rounds, 3 groups, a trial": ("design", england(3, 3) | TRIAL),
    "England, 20 rounds, a trial": ("design", england(1, 20) | {"trial": {"size": 100_000}}),
}


def measure(command: str, scenario: dict[str, Any]) -> tuple[float, float]:
    """Return the peak and the bound in MB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        path.write_text(json.dumps(scenario))
        with patch.object(memory, "check_memory") as check:
            plan_run(path, command)
        flags = "--no-report", "--quiet", "--out", Path(folder, "out")
        peak = measure_process(["-m", "mced_cli", command, path, *flags])[1]
    return peak, max(call.args[0] for call in check.call_args_list) / 1e6


def main(word: str = "") -> None:
    """Measure the cases whose label holds `word`."""
    print("Memory: the bound as a share of the peak, which includes start-up")
    for label, case in CASES.items():
        if word in label:
            peak, bound = measure(*case)
            report(f"{label}: {peak:,.0f} MB", bound / peak, at_most=1)
    if word in "export":
        scenario = invent(1, 2, 200) | {"export": ["histories", "screening_histories"]}
        scenario["cohort"]["size"] = 1_000_000
        peak = measure("simulate", scenario)[0]
        report("Both exports of a million people over 200 rounds", peak, "MB", at_most=1000)


if __name__ == "__main__":
    main(*sys.argv[1:])
