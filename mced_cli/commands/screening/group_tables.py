"""Tables of each risk group: its rows of the other tables, for all sites together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from mced_cli.columns import Column, ResultTable, dimension, per_100k
from mced_cli.commands.screening.layout import Axes, Block
from mced_cli.core.arrays import Floats
from mced_cli.core.economics.decisions import price_effect
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.estimates import leave_batches_out, per_entrant, resample
from mced_cli.core.screening.risk_groups import locate_risk_groups, select_entrants
from mced_cli.core.screening.setup import Setup
from mced_cli.study.cohorts import Entrants
from mced_cli.study.risk_groups import ALL_GROUPS

# Each column, and the table and column whose last row it takes: all sites, in the screened arm.
_TAKEN: tuple[tuple[Column, str, str], ...] = (
    (per_100k("control_advanced", "advanced, control"), "stage_shift", "control_per_100k"),
    (per_100k("screened_advanced", "advanced, screened"), "stage_shift", "screened_per_100k"),
    (Column("stage_shift", unit="proportion"), "stage_shift", ""),
    (per_100k("tests"), "tests", ""),
    (per_100k("true_positives"), "tests", ""),
    (per_100k("false_positives"), "tests", ""),
    (Column("ppv", "PPV", "proportion"), "tests", ""),
    (per_100k("screen_detected", "screen-detected"), "detection", ""),
    (per_100k("overdiagnosed"), "detection", ""),
    (per_100k("control_deaths"), "mortality", ""),
    (per_100k("screened_deaths"), "mortality", ""),
    (per_100k("deaths_averted"), "mortality", ""),
    (Column("mortality_reduction", "fall in cancer deaths", "proportion"), "mortality", ""),
    (per_100k("lifetime_deaths_averted"), "mortality", ""),
    (per_100k("lifetime_life_years_gained", "lifetime years gained"), "mortality", ""),
)
_AMOUNTS = (
    per_100k("incremental_cost", "added cost"),
    per_100k("incremental_qalys", "QALYs gained"),
)
_SHARE = Column("cohort_share", "share of entrants", "proportion")
_BY_STAGE = (
    *map(per_100k, ("control", "screened", "change")),
    Column("relative_change", unit="proportion"),
)

TABLES = {
    "groups": ResultTable(
        "Results for each of cohort.groups, per 100,000 of that group. Weighted by cohort_share, "
        "they add up to the row `all`. Costs and QALYs are differences from the control arm.",
        ["group"],
        [_SHARE, *(column for column, _, _ in _TAKEN), *_AMOUNTS, Column("icer", "ICER")],
    ),
    "group_stages": ResultTable(
        "Diagnoses within follow-up by stage, per 100,000 of each of cohort.groups.",
        ["group", "stage"],
        _BY_STAGE,
    ),
    "group_risks": ResultTable(
        "The relative risk that each group was given, after any rescaling.",
        ["group", "sex", "race", "site"],
        [Column("relative_risk", estimate=False)],
    ),
}


def tabulate_groups(
    parts: Sequence[ArmResults],
    setup: Setup,
    tabulate: Callable[[Setup, ArmResults], list[Block]],
    simulated: bool,
    overall: list[Block],
    entrants: Entrants,
    axes: Axes,
) -> list[Block]:
    """Return the tables of `TABLES`, given each group's sums.

    `tabulate` makes the other tables from sums per entrant, and `overall` are those of everyone.
    """
    cohort = setup.cohort
    people = np.array([resample(each.people) if simulated else each.people for each in parts])
    shares = [*(people / people.sum(axis=0)), np.ones(people.shape[1])]
    by_group = (
        tabulate(
            replace(setup, cohort=select_entrants(cohort, members)),
            leave_batches_out(part) if simulated else per_entrant(part),
        )
        for part, members in zip(parts, locate_risk_groups(cohort), strict=True)
    )
    groups = dimension("group", (*entrants.risk_groups, ALL_GROUPS))
    rows, stages = [], []
    for blocks, share in zip(chain(by_group, [overall]), shares, strict=True):
        tables = {name: values for name, _, values in blocks}
        rows.append({_SHARE.name: share, **_take_row(tables)})
        stages.append({each.name: tables["stages"][each.name][:, -1].copy() for each in _BY_STAGE})
    risks = {"relative_risk": cohort.risk_groups.relative_risk} if cohort.risk_groups else {}
    return [
        ("groups", (groups,), _stack(rows)),
        ("group_stages", (groups, axes.stages), _stack(stages)),
        ("group_risks", ((entrants.by, entrants.strata), axes.own_sites), risks),
    ]


def _take_row(tables: Mapping[str, Mapping[str, Floats]]) -> dict[str, Floats]:
    row = {}
    for column, table, name in _TAKEN:
        if (values := tables.get(table, {}).get(name or column.name)) is not None:
            row[column.name] = values.reshape(len(values), -1)[:, -1].copy()
    if "economics" in tables:
        row |= {each.name: tables["economics"][each.name][:, -1] for each in _AMOUNTS}
        cost, qalys = (row[each.name] for each in _AMOUNTS)
        row["icer"] = price_effect(cost, qalys)
    return row


def _stack(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    return {name: np.stack([part[name] for part in parts], axis=1) for name in parts[0]}
