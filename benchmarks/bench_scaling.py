"""Ten times the usual job takes no more than about ten times the time and memory."""

import tempfile
import tracemalloc
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from harness import ROOT, best_time, report

import mced_cli

Scenario = dict[str, Any]

LIMIT = 15  # linear growth, with room for noise
RATES = {"onset": 0.0005, "progression": 0.4, "diagnosis": [0.2, 0.9]}


def write_incidence(path: Path, sites: int, registries: int = 1) -> dict[str, object]:
    cells = product(range(registries), range(sites), range(40, 85, 5), ("I", "II", "III", "IV"))
    lines = (
        f"{registry},site {site},{age}-{age + 4},{stage},{(age - 30) ** 2 + 7 * site},2500000\n"
        for registry, site, age, stage in cells
    )
    path.write_text("registry,site,age,stage,cases,person_years\n" + "".join(lines))
    return {"file": str(path), "where": {"registry": 0}}


def fit(incidence: object, **model: object) -> Scenario:
    return {"command": "fit", "model": {"incidence": incidence, "omst": 2, "lmst": 0.5, **model}}


def project(sites: int = 8, rounds: int = 5, points: int = 1) -> Scenario:
    return {
        "command": "project",
        "model": {"rates": {f"site {n}": RATES for n in range(sites)}},
        "cohort": {"age": 50},
        "test": {"sensitivity": 0.5, "specificity": 0.99},
        "screening": {"rounds": rounds, "interval": 0.25},
        "follow_up": 1,
        "sweep": {"test.sensitivity": [(n + 1) / (points + 1) for n in range(points)]},
    }


def screen_population(rounds: int) -> Scenario:
    published = ROOT / "data" / "published"
    cohort = {
        "population": published / "us_population_2015_projected.csv",
        "age_range": [50, 74],
        "life_table": published / "us_life_table_2019.csv",
    }
    return project(rounds=rounds) | {"cohort": cohort}


def measure(scenario: Scenario) -> tuple[float, int]:
    """Return the processor seconds of a run, and the most bytes that it holds at once."""
    seconds = best_time(lambda: mced_cli.run(scenario), 2)
    tracemalloc.start()
    mced_cli.run(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def compare(label: str, usual: int, describe: Callable[[int], Scenario]) -> None:
    (short, small), (long, large) = (measure(describe(size)) for size in (usual, 10 * usual))
    report(f"{10 * usual:,} {label}, in {large / 1e6:.1f} MB", long, "s")
    report(f"  time, against {usual:,}", long / short, "times", at_most=LIMIT)
    report(f"  memory, against {usual:,}", large / small, "times", at_most=LIMIT)


def main(path: Path) -> None:
    compare("table rows", 18_000, lambda rows: fit(write_incidence(path, 2, rows // 72)))
    compare("sites fitted", 14, lambda sites: fit(write_incidence(path, sites)))
    compare("sites projected", 14, lambda sites: project(sites=sites))
    compare("rounds, for entrants aged 50-74", 10, screen_population)
    compare("sweep points", 20, lambda points: project(sites=2, points=points))
    table = write_incidence(path, 4)
    compare("phases", 3, lambda phases: fit(table, onset="hypoexponential", phases=phases))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary) / "incidence.csv")
