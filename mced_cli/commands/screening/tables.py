"""Every table and note of a batch of studies, from the sums of either engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress

import numpy as np

from mced_cli.columns import BatchTables, Column, Columns, ResultTable, dimension, per_100k
from mced_cli.commands.screening import fact_box, outcome_tables, published
from mced_cli.commands.screening.economics import decisions
from mced_cli.commands.screening.economics import tables as economic_tables
from mced_cli.commands.screening.economics.tables import BUDGET_TABLES, tabulate_budget
from mced_cli.commands.screening.outcome_tables import (
    CHANGE,
    Axes,
    Block,
    drop_absent_stages,
    lay_out,
)
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.economics.decisions import price_effect
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.estimates import (
    leave_subsamples_out,
    per_entrant,
    ratio,
    resample,
    split_results,
)
from mced_cli.core.screening.setup import Setup, locate_risk_groups, select_entrants
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Findings
from mced_cli.study.cohorts import Entrants
from mced_cli.study.deaths import DeathFactors, ObservedDeaths
from mced_cli.study.description import SOJOURN_SPEC, tabulate_sojourn_times
from mced_cli.study.risk_groups import ALL_GROUPS
from mced_cli.study.schedules import state_early_end
from mced_cli.study.study import Study
from mced_cli.text import list_names

ScreeningStudy = Study[ScreeningScenario]


# The columns of `groups` that are the last row of another table: all sites, in the screened arm.
_ADVANCED = {
    "control_per_100k": per_100k("control_advanced", "advanced, control"),
    "screened_per_100k": per_100k("screened_advanced", "advanced, screened"),
}
_COPIED = {
    "stage_shift": ("stage_shift",),
    "tests": ("tests_per_100k", "true_positives_per_100k", "false_positives_per_100k", "ppv"),
    "detection": ("screen_detected_per_100k", "overdiagnosed_per_100k"),
    "mortality": (
        "control_deaths_per_100k",
        "screened_deaths_per_100k",
        "deaths_averted_per_100k",
        "mortality_reduction",
        "lifetime_deaths_averted_per_100k",
        "lifetime_life_years_gained_per_100k",
    ),
}
_AMOUNTS = (
    per_100k("incremental_cost", "added cost"),
    per_100k("incremental_qalys", "QALYs gained"),
)
_SHARE = Column("cohort_share", "share of entrants", "proportion")

_GROUP_TABLES = {
    "groups": ResultTable(
        "Results for each of cohort.groups, per 100,000 of that group. Weighted by cohort_share, "
        "they add up to the row `all`. Costs and QALYs are differences from the control arm.",
        ["group"],
        [
            _SHARE,
            *_ADVANCED.values(),
            *(
                outcome_tables.TABLES[table].columns[name]
                for table in _COPIED
                for name in _COPIED[table]
            ),
            *_AMOUNTS,
            economic_tables.TABLES["economics"].columns["icer"],
        ],
    ),
    "group_stages": ResultTable(
        "Diagnoses within follow-up by stage, per 100,000 of each of cohort.groups.",
        ["group", "stage"],
        CHANGE,
    ),
    "group_risks": ResultTable(
        "The relative risk that each group was given, after any rescaling.",
        ["group", "sex", "race", "site"],
        [Column("relative_risk", estimate=False)],
    ),
}
_OBSERVED_DEATHS = ResultTable(
    "Deaths in the person-years of mortality.observed_deaths, and the model's without screening. "
    "The last two columns come with factors on deaths, and are a calibration, not a check.",
    ("site",),
    (
        Column("observed_deaths", "observed", estimate=False, decimals=0),
        Column("expected_deaths", "modelled", decimals=0),
        Column("ratio", "modelled / observed", decimals=2),
        Column("death_factor", "factor", decimals=2),
        Column("matched_deaths", "after calibration", decimals=0),
    ),
    drawn=False,
)

TABLES = {
    **outcome_tables.TABLES,
    **fact_box.TABLES,
    **economic_tables.TABLES,
    **decisions.TABLES,
    **BUDGET_TABLES,
    **published.TABLES,
    **_GROUP_TABLES,
    "observed_deaths": _OBSERVED_DEATHS,
    "sojourn_times": SOJOURN_SPEC,
}

_OTHER_CAUSES = assumption(
    "double_counting",
    "cohort.remove_cancer_deaths is off, so the life table is taken to be of other causes.",
)


def report_batch(studies: Sequence[ScreeningStudy], sums: ArmResults) -> list[Findings]:
    """Return the findings of a batch, given the exact sums of each study and risk group."""
    blocks = _tabulate(studies, sums, simulated=False)
    tables = {name: TABLES[name].build_batch(by, cells, len(studies)) for name, by, cells in blocks}
    tables = _complete(studies, tables)
    gaps = _explain_gaps(tables["stage_shift"], studies[0].model.unstaged)
    return [
        _gather(study, BatchTables(tables, row), gaps[row]) for row, study in enumerate(studies)
    ]


def report_simulated(study: ScreeningStudy, sums: ArmResults) -> Findings:
    """Return a study's findings, given the sums of each subsample and risk group."""
    blocks = _tabulate([study], sums, simulated=True)
    people = split_results(sums, len(study.entrants.risk_groups))[0].people
    tables = {name: TABLES[name].build(by, cells, people) for name, by, cells in blocks}
    tables = dict(BatchTables(_complete([study], tables), 0))
    gaps = _explain_gaps(tables["stage_shift"], study.model.unstaged)[0]
    return _gather(study, tables, gaps)


def _gather(study: ScreeningStudy, tables: Mapping[str, Columns], gaps: list[Note]) -> Findings:
    """Return the tables with the study's notes, and then those on `gaps` in its stage shift."""
    notes = [*study.list_notes(), *state_early_end(study.scenario, study.schedule)]
    if study.prognosis is not None:
        cohort = study.scenario.cohort
        if cohort.other_deaths and not cohort.remove_cancer_deaths:
            notes.append(_OTHER_CAUSES)
        notes += study.tariff.notes if study.tariff else ()
    notes += study.readouts.notes if study.readouts else ()
    notes += [study.rollout.note] if study.rollout else ()
    undrawn = () if study.rollout is None or study.scenario.draws_budget else tuple(BUDGET_TABLES)
    return Findings(tables, notes + gaps, undrawn=undrawn)


def _tabulate(studies: Sequence[ScreeningStudy], sums: ArmResults, simulated: bool) -> list[Block]:
    """Return the tables that are made of the sums."""
    study, setup, model = studies[0], studies[0].setup, studies[0].model
    axes = lay_out(model.sites, model.stages, study.schedule, study.control is not None)
    total, parts = split_results(sums, len(study.entrants.risk_groups))
    results = leave_subsamples_out(total) if simulated else total
    blocks = _list_blocks(studies, setup, results, axes)
    blocks.append(fact_box.tabulate_fact_box(blocks, model.stages, study.schedule.end))
    if parts:
        tabulate = partial(_list_blocks, studies, axes=axes)
        blocks += _tabulate_groups(parts, setup, tabulate, simulated, blocks, study.entrants, axes)
    if study.prognosis is not None and study.tariff is not None:
        setups = [member.setup for member in studies]
        blocks.append(economic_tables.tabulate_totals(blocks, setups, study.survival, study.tariff))
    return blocks


def _list_blocks(
    studies: Sequence[ScreeningStudy], setup: Setup, results: ArmResults, axes: Axes
) -> list[Block]:
    """Return the tables of the cohort in `setup`, given its sums per entrant."""
    study, programmes = studies[0], [member.screened for member in studies]
    model = study.model
    survival = (study.survival_with(study.control), study.survival) if study.prognosis else None
    tested = [results.screened] if study.control is None else [results.control, results.screened]
    blocks = [
        *outcome_tables.tabulate_diagnoses(
            results, axes, model.advanced, study.entrants, dict(study.groups)
        ),
        *outcome_tables.tabulate_testing(tested, setup, axes),
        outcome_tables.tabulate_needed(
            results, setup.cohort, programmes, survival, model.advanced, axes
        ),
    ]
    if survival is not None:
        blocks += outcome_tables.tabulate_mortality(results, setup, survival, model.advanced, axes)
        if study.tariff and (money := study.scenario.economics):
            blocks.append(
                economic_tables.tabulate_economics(
                    setup, tested, survival[-len(tested) :], study.tariff, money.threshold, axes
                )
            )
    if study.readouts is not None:
        blocks.append(outcome_tables.tabulate_readouts(results.screened, study.readouts))
        if (work_up := study.readouts.work_up) and work_up.procedures:
            blocks.append(economic_tables.tabulate_capacity(setup, tested, work_up))
    return blocks


def _complete(studies: Sequence[ScreeningStudy], tables: dict[str, Columns]) -> dict[str, Columns]:
    """Drop the rows that do not apply, and add the tables that need no engine's sums."""
    study, model, cohort = studies[0], studies[0].model, studies[0].setup.cohort
    if model.unstaged.any():
        tables = {name: drop_absent_stages(table, model) for name, table in tables.items()}
    if (deaths := study.death_factors) and deaths.observed:
        tables["observed_deaths"] = _tabulate_observed_deaths(deaths, deaths.observed, model.sites)
    if study.rollout is not None:
        tables |= tabulate_budget(study, study.rollout)
    tables["sojourn_times"] = tabulate_sojourn_times(
        [member.within_reach for member in studies], cohort
    )
    return tables


def _tabulate_groups(
    parts: Sequence[ArmResults],
    setup: Setup,
    tabulate: Callable[[Setup, ArmResults], list[Block]],
    simulated: bool,
    overall: list[Block],
    entrants: Entrants,
    axes: Axes,
) -> list[Block]:
    """Return each risk group's rows of the other tables, for all sites, given each group's sums.

    `tabulate` makes the other tables from sums per entrant, and `overall` are those of everyone.
    """
    cohort = setup.cohort
    people = np.array([resample(part.people) if simulated else part.people for part in parts])
    shares = [*(people / people.sum(axis=0)), np.ones(people.shape[1])]
    by_group = (
        tabulate(
            replace(setup, cohort=select_entrants(cohort, members)),
            leave_subsamples_out(part) if simulated else per_entrant(part),
        )
        for part, members in zip(parts, locate_risk_groups(cohort), strict=True)
    )
    groups = dimension("group", (*entrants.risk_groups, ALL_GROUPS))
    rows, stages = [], []
    for blocks, share in zip(chain(by_group, [overall]), shares, strict=True):
        tables = {name: values for name, _, values in blocks}
        rows.append({_SHARE.name: share, **_take_row(tables)})
        stages.append(
            {column.name: tables["stages"][column.name][:, -1].copy() for column in CHANGE}
        )
    risks = {"relative_risk": cohort.risk_groups.relative_risk} if cohort.risk_groups else {}
    return [
        ("groups", (groups,), _stack(rows)),
        ("group_stages", (groups, axes.stages), _stack(stages)),
        ("group_risks", ((entrants.by, entrants.strata), axes.own_sites), risks),
    ]


def _take_row(tables: Mapping[str, Mapping[str, Floats]]) -> dict[str, Floats]:
    """Return one group's row of `groups`, given its tables."""
    values = {column.name: tables["stage_shift"][name] for name, column in _ADVANCED.items()}
    for table, names in _COPIED.items():
        values |= {name: tables[table][name] for name in names if name in tables.get(table, {})}
    row = {name: cells.reshape(len(cells), -1)[:, -1].copy() for name, cells in values.items()}
    if "economics" in tables:
        row |= {column.name: tables["economics"][column.name][:, -1] for column in _AMOUNTS}
        cost, qalys = (row[column.name] for column in _AMOUNTS)
        row["icer"] = price_effect(cost, qalys)
    return row


def _stack(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    return {name: np.stack([part[name] for part in parts], axis=1) for name in parts[0]}


def _tabulate_observed_deaths(
    found: DeathFactors, register: ObservedDeaths, sites: Sequence[str]
) -> Columns:
    """Return a row for each site that the register or its total has, and one for them all."""
    observed, modelled, adjusted = found.compare(register)
    columns = {
        "site": np.array([*sites, "all"]),
        "observed_deaths": observed,
        "expected_deaths": modelled,
        "ratio": ratio(modelled, observed),
    }
    if found.matched or (found.factors != 1).any():
        columns |= {"death_factor": np.append(found.factors, np.nan), "matched_deaths": adjusted}
    kept = ~np.isnan(observed) | (modelled > 0)
    return {name: cells[kept] for name, cells in columns.items()}


def _explain_gaps(stage_shift: Columns, unstaged: Bools) -> list[list[Note]]:
    """Say for each member of a batch why a stage shift is negative, or missing at a site that is
    not `unstaged`."""
    shifts = np.atleast_2d(stage_shift["stage_shift"])
    remarks = [[_explain_rise(-shift)] if shift < 0 else [] for shift in shifts[:, -1].tolist()]
    missing = np.isnan(shifts) & ~np.append(unstaged, False)
    for member in np.flatnonzero(missing.any(axis=1)):
        empty = list_names(map(str, compress(stage_shift["site"], missing[member])))
        text = (
            f"The control arm has no advanced diagnoses of {empty}, so there is no stage shift to "
            "give. Ratios with nothing to divide by are left empty."
        )
        remarks[member].insert(0, warning("no_advanced_cases", text))
    return remarks


def _explain_rise(rise: float) -> Note:
    return assumption(
        "negative_shift",
        f"The screened arm has {100 * rise:.3g}% more advanced diagnoses than the control arm: "
        "screening brings forward more that would have surfaced after follow-up than it averts. "
        "Longer follow-up lets the control arm catch up.",
    )
