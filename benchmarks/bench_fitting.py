"""The fit to registry incidence, which uncertainty analysis repeats thousands of times."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
from harness import ROOT, best_time, reference, report

from mced_cli.core.history.fitting import DwellTimes, SojournTimes, fit_incidence
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo
from mced_cli.study.model import resolve_model

sys.path.append(str(ROOT / "tests"))
from support import registry_counts as registry

DRAWS = 200
UNSTAGED = "brain lymphoid_leukemia myeloid_neoplasm plasma_cell_neoplasm unknown_primary"


def time_subtypes(table: Path) -> None:
    """Time what a posterior does at each point: read a block with new times, and fit it."""
    memo = Memo()
    block = {"incidence": table, "by": "sex", "unstaged": UNSTAGED.split()}

    def fit(scale: float) -> bool:
        times = {
            "time_to_diagnosis": {"I": 0.5, "II": 1.25, "III": 0.8, "IV": 0.95, "unstaged": 1},
            "time_to_progression": {"I": 0.15, "II": 0.1, "III": 0.25},
            "dwell_multiplier": scale,
        }
        return resolve_model(Model.model_validate(block | times), memo).converged

    scales = iter(np.linspace(1, 1.1, 30).tolist())
    each = best_time(lambda: fit(next(scales)), repeats=20) * 1e3
    report("22 sites x 4 subtypes and 5 unstaged, x 2 sexes", each, "ms", at_most=50)
    converged = np.mean([fit(scale) for scale in np.geomspace(0.1, 10, 20).tolist()])
    report("  converged, with times from 0.1 to 10 times those", 100 * converged, "%", at_least=100)


def main() -> None:
    """Time the fits of the SEER counts."""
    folder = reference()
    time_subtypes(folder / "data/seer_incidence_2006_2015.csv")
    counts = registry.read_counts(folder / "data/seer_incidence_2006_2015.csv")
    table = registry.arrange_by_sex(counts, registry.SIMCED_SITES)

    def time_four_stages(times, **options) -> float:
        return best_time(lambda: fit_incidence(table, times, **options), repeats=10) * 1e3

    fast = registry.read_dwell_times(folder, "old_3")
    label = "14 sites x 2 sexes x 4 stages"
    competing = time_four_stages(fast, first_cancer_only=True)
    report(f"{label}, first cancer only", competing, "ms", at_most=30)
    report(f"{label}, independent", time_four_stages(fast), "ms")
    slow = time_four_stages(registry.read_dwell_times(folder, "panel", 3), first_cancer_only=True)
    report(f"{label}, expert-panel dwell times x 3", slow, "ms")

    panel = np.array([times.mean_years for times in registry.read_dwell_times(folder, "panel")])
    draws = panel * np.random.default_rng(1).lognormal(0, 0.5, (DRAWS, *panel.shape))
    converged = []

    def fit_draws() -> None:
        for draw in draws.tolist():
            times = [DwellTimes(tuple(site)) for site in draw]
            fits = fit_incidence(table, times, first_cancer_only=True)
            converged.append(all(fit.converged for row in fits for fit in row))

    each = best_time(fit_draws, repeats=1) / DRAWS * 1e3
    report(f"{DRAWS} random draws of dwell times, each", each, "ms", at_most=30)
    report("  draws in which every fit converged", 100 * np.mean(converged), "%", at_least=100)

    sites = sorted({site for site, _ in counts})
    rows = [list(map(registry.merge_stages, row)) for row in registry.arrange_by_sex(counts, sites)]
    two = best_time(lambda: fit_incidence(rows, [SojournTimes(2.0, 0.5)] * len(sites)), repeats=5)
    report("27 sites x 2 sexes x 2 stages, independent", two * 1e3, "ms")
    phased = best_time(lambda: fit_incidence(table, fast, "hypoexponential", [12] * 14, True), 1)
    report(f"{label}, hypoexponential onset", phased, "s")

    tracemalloc.start()
    fit_incidence(table * 50, fast, first_cancer_only=True)
    report("peak memory of 14 sites x 100 strata", tracemalloc.get_traced_memory()[1] / 1e6, "MB")


if __name__ == "__main__":
    main()
