"""Tables of costs and QALYs at one point of a sweep: over a lifetime, and as a budget by year."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mced_cli.columns import PER_100K, Column, Columns, Dimension, ResultTable, dimension, per_100k
from mced_cli.commands.screening.outcome_tables import Axes, Block
from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import (
    COSTS,
    ProgrammePrices,
    WorkUp,
    appraise,
    total_unscreened,
)
from mced_cli.core.economics.budget import count_by_year, invite, schedule_years
from mced_cli.core.economics.decisions import price_effect
from mced_cli.core.screening.arm_results import Arm
from mced_cli.core.screening.estimates import ratio, subtract
from mced_cli.core.screening.setup import Programme, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Prices
from mced_cli.study.prices import Tariff
from mced_cli.study.study import ARMS, Rollout, Study

_TOTALS = per_100k("cost"), per_100k("life_years", "life-years"), per_100k("qalys", "QALYs")

KINDS = tuple(kind for kind in COSTS if kind != "unrelated_cost")

BUDGET_TABLES = {
    "budget_impact": ResultTable(
        "The whole population's tests, work-ups, diagnoses by stage and undiscounted costs in "
        "each year, less those of the control arm.",
        ["year"],
        [
            Column("first_invited", decimals=0),
            *(Column(name, decimals=0) for name in ("tests", "positives", "false_positives")),
            Column("work_ups", "work-ups", decimals=0),
            *(
                Column(name, decimals=0)
                for name in ("diagnoses", *KINDS, "cost", "cumulative_cost")
            ),
        ],
        only_with="budget_impact",
    ),
    "budget_by_arm": ResultTable(
        "The undiscounted cost that each tested arm adds to no screening in each year, for the "
        "whole population.",
        ["arm", "year"],
        [Column("cost", decimals=0)],
        only_with="budget_impact",
    ),
    "capacity": ResultTable(
        "The procedures that work-ups need in each year, less those of the control arm: for the "
        "whole population if there is a budget_impact, and otherwise per 100,000 entrants.",
        ["year", "procedure"],
        [Column("count", decimals=0)],
        only_with="readouts",
    ),
}


def _with_mean(name: str, label: str) -> Column:
    return Column(f"{name}_per_100k", label, "per_100k", mean=f"mean_{name}_per_100k")


TABLES = {
    "economics": ResultTable(
        "Discounted lifetime costs, life-years and QALYs. Up to cost_per_qaly, each is a "
        "difference from no screening; from there on, from the control arm. Where cost and QALYs "
        "both fall, a ratio is the saving per QALY lost.",
        [Column("arm", words={"control": "comparator"})],
        [
            *map(per_100k, COSTS),
            *_TOTALS,
            Column("cost_per_qaly", "cost per QALY", ratio_of=("cost_per_100k", "qalys_per_100k")),
            _with_mean("incremental_cost", "added cost"),
            _with_mean("incremental_qalys", "QALYs gained"),
            Column(
                "icer", "ICER", ratio_of=("incremental_cost_per_100k", "incremental_qalys_per_100k")
            ),
            _with_mean("net_benefit", "net benefit"),
            "threshold_price",
            Column("probabilistic_icer", "probabilistic ICER"),
            Column("probability_cost_effective", "chance cost-effective", "proportion"),
        ],
        headlines=["cost_per_100k", "qalys_per_100k", "net_benefit_per_100k", "icer"],
        main_row=("screened",),
        decisive="net_benefit_per_100k",
    ),
    "economics_by_arm": ResultTable(
        "Each arm's discounted lifetime totals, from entry.", ["arm"], _TOTALS
    ),
}


def tabulate_economics(
    setup: Setup,
    arms: Sequence[Arm],
    survival: Sequence[SurvivalCurves],
    tariff: Tariff,
    threshold: float | None,
    axes: Axes,
) -> Block:
    """Return what each of the tested `arms` adds, given their sums per entrant and survival."""
    delays = [programme.delay for programme in (setup.control, setup.screened) if programme]
    appraisals = [
        appraise(arm, curves, tariff.prices, prices, setup, delay)
        for arm, curves, prices, delay in zip(
            arms, survival, tariff.programmes, delays, strict=True
        )
    ]
    sums = {
        part: np.stack([getattr(appraisal, part) for appraisal in appraisals], axis=-1)
        for part in (*COSTS, "cost", "life_years", "qalys", "tests")
    }
    tests = sums.pop("tests")
    cost, qalys = (
        subtract(total, _for_both_arms(total)[:, :1]) for total in (sums["cost"], sums["qalys"])
    )
    screened = np.append([np.nan] * (len(arms) - 1), 1.0)
    values = {f"{part}_per_100k": total for part, total in sums.items()} | {
        "cost_per_qaly": price_effect(sums["cost"], sums["qalys"]),
        "incremental_cost_per_100k": cost,
        "incremental_qalys_per_100k": qalys,
        "icer": screened * price_effect(cost, qalys),
    }
    if threshold is not None:
        benefit = values["net_benefit_per_100k"] = threshold * qalys - cost
        values["threshold_price"] = screened * (tariff.programmes[-1].test + ratio(benefit, tests))
    return "economics", (axes.tested_arms,), values


def tabulate_totals(
    blocks: Sequence[Block], setups: Sequence[Setup], survival: SurvivalCurves, tariff: Tariff
) -> Block:
    """Return each arm's totals: those of no screening, plus what the `blocks` say that it adds."""
    added = next(values for name, _, values in blocks if name == "economics")
    unscreened = zip(
        _TOTALS, total_unscreened(setups, survival, tariff.prices).T[..., None], strict=True
    )
    totals = {column.name: base + _for_both_arms(added[column.name]) for column, base in unscreened}
    return "economics_by_arm", (dimension("arm", ARMS),), totals


def _for_both_arms(added: Floats) -> Floats:
    """Turn (B, tested arms) into (B, 2). An untested control arm adds nothing to no screening."""
    return np.hstack([np.zeros((len(added), 2 - added.shape[1])), added])


def tabulate_capacity(setup: Setup, arms: Sequence[Arm], work_up: WorkUp) -> Block:
    """Return a cohort's procedures, each in the year since entry of the test that led to it."""
    by_arm = [
        work_up.count_procedures(arm.tests.false_positives, arm.detected.sum(axis=2).swapaxes(1, 2))
        for arm in arms
    ]
    added = by_arm[0] if len(arms) == 1 else subtract(by_arm[1], by_arm[0])
    years = (np.array(setup.schedule.screens) + 1e-9).astype(int)
    counts = np.eye(years[-1] + 1)[years].T @ added * PER_100K
    return "capacity", _by_procedure(years[-1] + 1, work_up), {"count": counts}


def _by_procedure(years: int, work_up: WorkUp) -> tuple[Dimension, Dimension]:
    return dimension("year", range(1, years + 1)), dimension("procedure", [*work_up.procedures])


def tabulate_budget(study: Study[Any], rollout: Rollout) -> dict[str, Columns]:
    """Return the tables by name. The prices are those of `study`."""
    if study.tariff is None:
        raise ValueError("A budget needs costs.")
    programmes = filter(None, (rollout.study.control, rollout.study.screened))
    arms = [
        _count_arm(study, rollout, programme, study.tariff.prices, prices)
        for programme, prices in zip(programmes, study.tariff.programmes, strict=True)
    ]
    if set_up := study.scenario.economics.costs.set_up:
        for column in "set_up_cost", "cost":
            arms[-1][column][0] += set_up.cost
    added = dict(arms[-1])
    if len(arms) > 1:
        added = {name: subtract(added[name], arms[0][name]) for name in added}
        added["first_invited"] = arms[-1]["first_invited"]
    years, found = np.arange(len(rollout.coverage)) + 1, added.pop("found")
    tables: dict[str, Columns] = {
        "budget_impact": {"year": years, **added, "cumulative_cost": added["cost"].cumsum()},
        "budget_by_arm": {
            "arm": np.repeat(np.array(ARMS[-len(arms) :], object), len(years)),
            "year": np.tile(years, len(arms)),
            "cost": np.concatenate([arm["cost"] for arm in arms]),
        },
    }
    if (work_up := study.readouts and study.readouts.work_up) and work_up.procedures:
        counts = {"count": work_up.count_procedures(added["false_positives"], found)}
        by = _by_procedure(len(years), work_up)
        tables["capacity"] = BUDGET_TABLES["capacity"].build(by, counts)
    return tables


def _count_arm(
    study: Study[Any],
    rollout: Rollout,
    programme: Programme,
    shared: Prices,
    prices: ProgrammePrices,
) -> dict[str, Floats]:
    """Add up the cohorts that are first invited in each year, against no screening."""
    whole, years = rollout.study, len(rollout.coverage)
    inputs = whole.survival_with(programme), shared, prices
    arm = replace(whole, screened=programme, control=None).setup
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    ages = rollout.start_age, rollout.stop_age
    for year, window, share, cohort in invite(arm.cohort, *ages, rollout.coverage, rollout.windows):
        schedule = schedule_years(rollout.interval, rollout.stop_age, years - year)
        setup, times = replace(arm, cohort=cohort, schedule=schedule), np.arange(years + 1.0) - year
        counts = count_by_year(setup, *inputs, times, window)
        for name, yearly in (counts | {"first_invited": np.eye(years)[year]}).items():
            sums[name] = sums[name] + rollout.people * share * yearly

    sums["set_up_cost"] = np.zeros(years)
    positives, further = sums["true_positives"] + sums["false_positives"], np.zeros(years)
    if work_up := study.readouts and study.readouts.work_up:
        positives += sums["found"] @ (1 / work_up.confirmation - 1)
        further = sums["false_positives"] + sums["found"] @ work_up.per_cancer_found[:, -1]
    by_stage = zip(study.model.stages, sums["diagnoses"].T, strict=True)
    return {
        "first_invited": sums["first_invited"],
        "found": sums["found"],
        "tests": sums["tests"],
        "positives": positives,
        "false_positives": sums["false_positives"],
        "work_ups": positives + further,
        "diagnoses": sums["diagnoses"].sum(axis=1),
        **{f"diagnoses_{stage}": counts for stage, counts in by_stage},
        **{kind: sums[kind] for kind in KINDS},
        "cost": np.sum([sums[kind] for kind in KINDS], axis=0),
    }
