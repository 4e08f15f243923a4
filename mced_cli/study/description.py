"""How every subcommand describes a study: its control arm, schedule and sojourn times."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mced_cli.columns import Columns, ResultTable
from mced_cli.core.arrays import Floats
from mced_cli.core.history.course import evaluate_onset
from mced_cli.core.history.implied import MeanSojourn, imply_model_times
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.notes import ENDS_EARLY
from mced_cli.result import Result
from mced_cli.study.model import CancerModel
from mced_cli.text import join_words, touches, write_years

SOJOURN_SPEC = ResultTable(
    "Overall, late and early mean sojourn times in years, at the rates of the ages of entry. "
    "Empty for a site at which the cohort has no risk. Those from time_to_diagnosis are within "
    "reach of one kind of assay, not the tumour's whole life.",
    ("site",),
    MeanSojourn._fields,
)


def name_comparator(result: Result) -> str:
    """Return what the control arm gets, in words that follow "against"."""
    if _is_optional(result, "control_test") or _is_optional(result, "usual_care"):
        return "each point's control arm"
    if result.scenario.get("control_test"):
        return "the comparator test"
    added = ", plus the scenario's other screening" if result.scenario.get("usual_care") else ""
    return f"usual care, as in the registry{added}"


def name_control_arm(result: Result) -> str:
    """Return a short label for the control arm, for a legend or a column."""
    if _is_optional(result, "control_test"):
        return "control arm"
    return "comparator test" if result.scenario.get("control_test") else "usual care"


def _is_optional(result: Result, block: str) -> bool:
    """Say whether the sweep adds a block, or may remove it."""
    swept = result.swept
    return block in swept or (touches(swept, block) and not result.scenario.get(block))


def describe_schedule(result: Result, test: str = "") -> str:
    """Return the schedule as a singular subject: "annual screening with Galleri for 3 rounds"."""
    block = result.scenario["screening"]
    keys = ("rounds", "interval", "ages", "start_age", "stop_age")
    fixed = {key: block.get(key) for key in keys if not touches(result.swept, f"screening.{key}")}
    rounds, interval, ages, start, stop = map(fixed.get, keys)
    stop = None if ENDS_EARLY in result.caveats else stop
    cohort = result.scenario["cohort"]
    if start and not touches(result.swept, "cohort.age", "cohort.age_range"):
        start = start if start > (cohort["age_range"] or [cohort["age"]])[0] else None
    using = f" with {test}" if test else ""
    text = f"screening{using}"
    if ages:
        listed = join_words(f"{age:g}" for age in ages)
        span = listed if len(ages) < 5 else f"{ages[0]:g} to {ages[-1]:g} ({len(ages)} rounds)"
        text += f" at age {span}"
    elif rounds == 1:
        text = f"a single screen{using}"
    else:
        if interval:
            text = f"annual {text}" if interval == 1 else f"{text} every {write_years(interval)}"
        text += f" for {rounds} rounds" if rounds else ""
    text += f" from age {start:g}" if start else ""
    if stop:  # with a number of screens, it limits who is tested, and need not be reached
        text += f" of people under {stop:g}" if rounds or ages else f" until age {stop:g}"
    return text


def tabulate_sojourn_times(models: Sequence[CancerModel], cohort: EntryCohort) -> Columns:
    """Return the table of a batch of models."""
    times = np.array([_average_times(model, cohort) for model in models]).transpose(2, 0, 1)
    sites = np.array(models[0].sites, dtype=object)
    return {"site": sites, **dict(zip(MeanSojourn._fields, times, strict=True))}


@lru_cache(maxsize=256)
def _average_times(model: CancerModel, cohort: EntryCohort) -> Floats:
    """Average each site's times over the entrants, weighted by their onsets in the first year."""
    stratum = cohort.history[cohort.stratum]
    density = evaluate_onset(model.disease, cohort.age + 0.5).density
    onsets = density[np.arange(len(stratum)), stratum] * cohort.share[:, None]
    if cohort.relative_risk.ndim == 2:
        onsets *= cohort.risk_by_column(model.disease)
    if cohort.risk_groups:
        onsets *= model.disease.spread(cohort.risk_groups.relative_risk, 1)[cohort.stratum]
    return imply_model_times(model.disease, model.advanced, cohort.age, stratum, onsets)
