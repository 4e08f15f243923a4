"""Lifetime costs and QALYs at one point of a sweep: what screening adds, and each arm's totals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mced_cli.columns import Column, ResultTable, dimension, per_100k
from mced_cli.commands.screening.layout import Axes, Block
from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import COSTS, appraise, total_unscreened
from mced_cli.core.economics.decisions import price_effect
from mced_cli.core.screening.arm_results import Arm
from mced_cli.core.screening.estimates import ratio, subtract
from mced_cli.core.screening.setup import Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.study.prices import Tariff
from mced_cli.study.study import ARMS

_TOTALS = per_100k("cost"), per_100k("life_years", "life-years"), per_100k("qalys", "QALYs")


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
            Column("cost_per_qaly", "cost per QALY"),
            _with_mean("incremental_cost", "added cost"),
            _with_mean("incremental_qalys", "QALYs gained"),
            Column("icer", "ICER"),
            _with_mean("net_benefit", "net benefit"),
            "threshold_price",
            Column("probabilistic_icer", "probabilistic ICER"),
            Column("probability_cost_effective", "chance cost-effective", "proportion"),
        ],
        headlines=["cost_per_100k", "qalys_per_100k", "net_benefit_per_100k"],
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
    real_share: Floats,
    tariff: Tariff,
    threshold: float | None,
    axes: Axes,
) -> Block:
    """Return what each of the `arms` that are tested adds, given their sums per entrant."""
    screens = np.array(setup.schedule.screens)
    delays = [programme.delay for programme in (setup.control, setup.screened) if programme]
    appraisals = [
        appraise(arm, real_share, tariff.prices, own, screens, delay)
        for arm, own, delay in zip(arms, tariff.programmes, delays, strict=True)
    ]
    sums = {
        part: np.stack([getattr(each, part) for each in appraisals], axis=-1)
        for part in (*COSTS, "cost", "life_years", "qalys", "tests")
    }
    tests = sums.pop("tests")
    cost, qalys = (
        subtract(each, _for_both_arms(each)[:, :1]) for each in (sums["cost"], sums["qalys"])
    )
    screened = np.append([np.nan] * (len(arms) - 1), 1.0)
    values = {f"{part}_per_100k": each for part, each in sums.items()} | {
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
