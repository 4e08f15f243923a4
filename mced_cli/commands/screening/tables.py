"""Every table and note of a batch of studies, from the sums of either engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from mced_cli.columns import BatchTables, Columns
from mced_cli.commands.screening import (
    diagnosis_tables,
    group_tables,
    mortality_tables,
    testing_tables,
)
from mced_cli.commands.screening.economics import decisions
from mced_cli.commands.screening.economics import tables as economic_tables
from mced_cli.commands.screening.economics.budget import (
    BUDGET_BY_ARM,
    BUDGET_IMPACT,
    tabulate_budget,
)
from mced_cli.commands.screening.layout import Axes, Block, drop_absent_stages, lay_out
from mced_cli.commands.screening.observed_table import OBSERVED_DEATHS, tabulate_observed_deaths
from mced_cli.commands.screening.remarks import explain_gaps, state_double_counting
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.estimates import leave_batches_out
from mced_cli.core.screening.risk_groups import split_results
from mced_cli.core.screening.setup import Setup
from mced_cli.notes import Note
from mced_cli.running.command import Findings
from mced_cli.study.schedules import state_early_end
from mced_cli.study.sojourn_times import SOJOURN_SPEC, tabulate_sojourn_times
from mced_cli.study.study import Study

ScreeningStudy = Study[ScreeningScenario]

_BUDGET_TABLES = "budget_impact", "budget_by_arm"

TABLES = {
    **diagnosis_tables.TABLES,
    **testing_tables.TABLES,
    **mortality_tables.TABLES,
    **economic_tables.TABLES,
    **decisions.TABLES,
    "budget_impact": BUDGET_IMPACT,
    "budget_by_arm": BUDGET_BY_ARM,
    **group_tables.TABLES,
    "observed_deaths": OBSERVED_DEATHS,
    "sojourn_times": SOJOURN_SPEC,
}


def report_batch(studies: Sequence[ScreeningStudy], sums: ArmResults) -> list[Findings]:
    """Return the findings of a batch, given the exact sums of each study and risk group."""
    blocks = _tabulate(studies, sums, simulated=False)
    tables = {name: TABLES[name].build_batch(by, cells, len(studies)) for name, by, cells in blocks}
    tables = _complete(studies, tables)
    gaps = explain_gaps(tables["stage_shift"], studies[0].model.unstaged)
    return [
        _gather(study, BatchTables(tables, row), [*_list_notes(study), *gaps[row]])
        for row, study in enumerate(studies)
    ]


def report_simulated(study: ScreeningStudy, sums: ArmResults) -> Findings:
    """Return a study's findings, given the sums of each batch of people and risk group."""
    blocks = _tabulate([study], sums, simulated=True)
    people = split_results(sums, len(study.entrants.risk_groups))[0].people
    tables = {name: TABLES[name].build(by, cells, people) for name, by, cells in blocks}
    tables = dict(BatchTables(_complete([study], tables), 0))
    gaps = explain_gaps(tables["stage_shift"], study.model.unstaged)[0]
    return _gather(study, tables, [*_list_notes(study), *gaps])


def _gather(study: ScreeningStudy, tables: Mapping[str, Columns], notes: list[Note]) -> Findings:
    undrawn = () if study.rollout is None or study.scenario.draws_budget else _BUDGET_TABLES
    return Findings(tables, notes, undrawn=undrawn)


def _tabulate(studies: Sequence[ScreeningStudy], sums: ArmResults, simulated: bool) -> list[Block]:
    """Return the tables that are made of the sums."""
    study, setup, model = studies[0], studies[0].setup, studies[0].model
    axes = lay_out(model.sites, model.stages, study.schedule, study.control is not None)
    total, parts = split_results(sums, len(study.entrants.risk_groups))
    results = leave_batches_out(total) if simulated else total
    blocks = _list_blocks(studies, setup, results, axes)
    if parts:
        tabulate = partial(_list_blocks, studies, axes=axes)
        blocks += group_tables.tabulate_groups(
            parts, setup, tabulate, simulated, blocks, study.entrants, axes
        )
    if study.prognosis is not None and study.tariff is not None:
        setups = [each.setup for each in studies]
        blocks.append(economic_tables.tabulate_totals(blocks, setups, study.survival, study.tariff))
    return blocks


def _list_blocks(
    studies: Sequence[ScreeningStudy], setup: Setup, results: ArmResults, axes: Axes
) -> list[Block]:
    """Return the tables of the cohort in `setup`, given its sums per entrant."""
    study, programmes = studies[0], [each.screened for each in studies]
    model, prognosis = study.model, study.prognosis
    tested = [results.screened] if study.control is None else [results.control, results.screened]
    blocks = [
        *diagnosis_tables.tabulate_diagnoses(
            results, axes, model.advanced, study.entrants, dict(study.groups)
        ),
        *testing_tables.tabulate_testing(tested, setup, axes),
        mortality_tables.tabulate_needed(
            results, setup.cohort, programmes, prognosis, model.advanced, axes
        ),
    ]
    if prognosis is not None:
        blocks += mortality_tables.tabulate_mortality(
            results, setup, prognosis.real_share, study.survival, model.advanced, axes
        )
        if study.tariff and (money := study.scenario.economics):
            blocks.append(
                economic_tables.tabulate_economics(
                    setup, tested, prognosis.real_share, study.tariff, money.threshold, axes
                )
            )
    if study.readouts is not None:
        blocks.append(testing_tables.tabulate_readouts(results.screened, study.readouts))
    return blocks


def _complete(studies: Sequence[ScreeningStudy], tables: dict[str, Columns]) -> dict[str, Columns]:
    """Drop the rows that do not apply, and add the tables that need no engine's sums."""
    study, model, cohort = studies[0], studies[0].model, studies[0].setup.cohort
    if model.unstaged.any():
        tables = {name: drop_absent_stages(table, model) for name, table in tables.items()}
    if study.prognosis and (deaths := study.prognosis.compare(model.disease, cohort)):
        tables["observed_deaths"] = tabulate_observed_deaths(deaths, model.sites)
    if study.rollout is not None:
        tables |= tabulate_budget(study, study.rollout)
    tables["sojourn_times"] = tabulate_sojourn_times([each.model for each in studies], cohort)
    return tables


def _list_notes(study: ScreeningStudy) -> list[Note]:
    notes = [*study.list_notes(), *state_early_end(study.scenario, study.schedule)]
    if study.prognosis is not None:
        notes.append(state_double_counting(study.scenario.cohort))
        notes += study.tariff.notes if study.tariff else ()
    notes += study.readouts.notes if study.readouts else ()
    return [*notes, study.rollout.note] if study.rollout else notes
