"""The tables of a whole population's workload and cash, by year."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from mced_cli.columns import Column, Columns, ResultTable
from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import COSTS, ProgrammePrices
from mced_cli.core.economics.budget import count_by_year, invite, schedule_years
from mced_cli.core.screening.estimates import subtract
from mced_cli.core.screening.setup import Programme
from mced_cli.study.study import ARMS, Rollout, Study

KINDS = tuple(kind for kind in COSTS if kind != "unrelated_cost")

BUDGET_IMPACT = ResultTable(
    "The whole population's tests, work-ups, diagnoses by stage and undiscounted costs in each "
    "year, less those of the control arm.",
    ["year"],
    [
        Column("first_invited", decimals=0),
        *(Column(name, decimals=0) for name in ("tests", "positives", "false_positives")),
        Column("work_ups", "work-ups", decimals=0),
        *(Column(name, decimals=0) for name in ("diagnoses", *KINDS, "cost", "cumulative_cost")),
    ],
    only_with="budget_impact",
)
BUDGET_BY_ARM = ResultTable(
    "The undiscounted cost that each tested arm adds to no screening in each year, for the whole "
    "population.",
    ["arm", "year"],
    [Column("cost", decimals=0)],
    only_with="budget_impact",
)


def tabulate_budget(study: Study[Any], rollout: Rollout) -> dict[str, Columns]:
    """Return both tables by name. The prices are those of `study`."""
    if study.tariff is None:
        raise ValueError("A budget needs costs.")
    programmes = filter(None, (rollout.study.control, rollout.study.screened))
    arms = [
        _count_arm(study, rollout, programme, prices)
        for programme, prices in zip(programmes, study.tariff.programmes, strict=True)
    ]
    added = arms[-1]
    if len(arms) > 1:
        added = {name: subtract(added[name], arms[0][name]) for name in added}
        added["first_invited"] = arms[-1]["first_invited"]
    years = np.arange(len(rollout.coverage)) + 1
    return {
        "budget_impact": {"year": years, **added, "cumulative_cost": added["cost"].cumsum()},
        "budget_by_arm": {
            "arm": np.repeat(np.array(ARMS[-len(arms) :], object), len(years)),
            "year": np.tile(years, len(arms)),
            "cost": np.concatenate([arm["cost"] for arm in arms]),
        },
    }


def _count_arm(
    study: Study[Any], rollout: Rollout, programme: Programme, prices: ProgrammePrices
) -> dict[str, Floats]:
    """Add up the cohorts that are first invited in each year, against no screening."""
    whole, years = rollout.study, len(rollout.coverage)
    if study.tariff is None or study.prognosis is None:
        raise ValueError("A budget needs costs and survival.")
    survival = replace(whole, valued_for=programme).survival
    inputs = survival, study.prognosis.real_share, study.tariff.prices, prices
    arm = replace(whole.setup, screened=programme, control=None)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    ages = rollout.start_age, rollout.stop_age
    for year, window, share, cohort in invite(arm.cohort, *ages, rollout.coverage, rollout.windows):
        schedule = schedule_years(rollout.interval, rollout.stop_age, years - year)
        setup, times = replace(arm, cohort=cohort, schedule=schedule), np.arange(years + 1.0) - year
        counts = count_by_year(setup, *inputs, times, window)
        for name, each in (counts | {"first_invited": np.eye(years)[year]}).items():
            sums[name] = sums[name] + rollout.people * share * each

    positives, further = sums["true_positives"] + sums["false_positives"], np.zeros(years)
    if work_up := study.readouts and study.readouts.work_up:
        positives += sums["found"] @ (1 / work_up.confirmation - 1)
        further = sums["false_positives"] + sums["found"] @ work_up.per_cancer_found[:, -1]
    by_stage = zip(study.model.stages, sums["diagnoses"].T, strict=True)
    return {
        "first_invited": sums["first_invited"],
        "tests": sums["tests"],
        "positives": positives,
        "false_positives": sums["false_positives"],
        "work_ups": positives + further,
        "diagnoses": sums["diagnoses"].sum(axis=1),
        **{f"diagnoses_{stage}": counts for stage, counts in by_stage},
        **{kind: sums[kind] for kind in KINDS},
        "cost": np.sum([sums[kind] for kind in KINDS], axis=0),
    }
