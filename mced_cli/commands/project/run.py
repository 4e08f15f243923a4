"""Reads a screening scenario, solves it exactly, and tabulates the results of either engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, ClassVar

from mced_cli.commands.project import (
    diagnosis_tables,
    group_tables,
    mortality_tables,
    testing_tables,
)
from mced_cli.commands.project.economics import decisions
from mced_cli.commands.project.economics import tables as economic_tables
from mced_cli.commands.project.economics.budget import BUDGET_IMPACT, tabulate_budget
from mced_cli.commands.project.economics.strategies import choose_strategy_axes
from mced_cli.commands.project.layout import Axes, Block, count_cells, drop_absent_stages, lay_out
from mced_cli.commands.project.observed_table import OBSERVED_DEATHS, tabulate_observed_deaths
from mced_cli.commands.project.remarks import explain_gaps, size_double_counting
from mced_cli.commands.project.schema import ScreeningScenario
from mced_cli.commands.project.sojourn_table import SOJOURN_SPEC, tabulate_sojourn_times
from mced_cli.core.economics.work_up import WorkUp
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.estimates import leave_batches_out
from mced_cli.core.screening.exact import solve_risk_groups
from mced_cli.core.screening.footprint import StudySize
from mced_cli.core.screening.risk_groups import split_results
from mced_cli.core.screening.setup import Programme, Setup
from mced_cli.errors import PredicateError
from mced_cli.notes import warning
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings
from mced_cli.running.memory import Footprint
from mced_cli.running.sweep import Axis
from mced_cli.running.workers import Workers
from mced_cli.study.model import resolve_labels
from mced_cli.study.prices import resolve_tariff
from mced_cli.study.readouts import resolve_readouts
from mced_cli.study.rollout import resolve_rollout
from mced_cli.study.sizing import describe_size, size_study
from mced_cli.study.study import Study, fit_models, resolve_study
from mced_cli.tables.store import TableStore
from mced_cli.text import name_key, quote, suggest

ScreeningStudy = Study[ScreeningScenario]

TABLES = {
    **diagnosis_tables.TABLES,
    **testing_tables.TABLES,
    **mortality_tables.TABLES,
    **economic_tables.TABLES,
    **decisions.TABLES,
    "budget_impact": BUDGET_IMPACT,
    **group_tables.TABLES,
    "observed_deaths": OBSERVED_DEATHS,
    "sojourn_times": SOJOURN_SPEC,
}

_NO_EXPORT = warning(
    "no_export", "The exact engine has no individuals to export. Run mced simulate for those."
)


class Project(Analysis[ScreeningScenario, ScreeningStudy]):
    """The exact engine. `simulate` differs only in `compute`."""

    schema = ScreeningScenario
    tables = TABLES
    lean: ClassVar[Mapping[str, Any]] = {"export": [], "budget_impact": None}

    def resolve(self, scenario: ScreeningScenario, store: TableStore) -> ScreeningStudy:
        study, money, matrix = resolve_study(scenario, store), scenario.economics, scenario.readouts
        labels, screened = resolve_labels(study.model, store), study.screened
        readouts = store.cached(resolve_readouts, matrix, labels.sites) if matrix else None
        work_up, tariff = readouts.work_up if readouts else None, None
        if work_up is not None:
            study = replace(study, screened=store.cached(_add_work_up, screened, work_up))
        if money is not None:
            comparator = study.control is not None
            tariff = store.cached(
                resolve_tariff, money, labels, study.entrants, comparator, work_up
            )
        budget = scenario.budget_impact
        return replace(
            study,
            tariff=tariff,
            rollout=resolve_rollout(budget, study, store) if budget else None,
            readouts=readouts,
            groups=store.cached(_index_groups, tuple(scenario.site_groups.items()), labels.sites),
        )

    def measure(self, task: ScreeningStudy) -> Footprint:
        return _measure(size_study(task))

    def check_axes(self, tasks: Sequence[ScreeningStudy], axes: Sequence[Axis]) -> None:
        _choose_strategy_axes(tasks, axes)
        for task in tasks:  # not a check of the schema, since the draws leave budget_impact out
            limits = task.scenario.economics and task.scenario.economics.limits
            if limits and limits.peak_yearly_cost is not None and task.rollout is None:
                raise PredicateError(
                    "is a whole population's cash, so it needs budget_impact. For one cohort's "
                    "lifetime cost, give cost_per_100k.",
                    key="economics.limits.peak_yearly_cost",
                )

    def prepare(self, tasks: Sequence[ScreeningStudy], workers: Workers) -> list[ScreeningStudy]:
        return fit_models(tasks, workers.map)

    def compute(self, task: ScreeningStudy, workers: Workers) -> Findings:
        setup, timeline, values = task.set_up()
        findings = report_arms(task, setup, solve_risk_groups(setup, timeline, values))
        if task.scenario.export:
            return replace(findings, notes=[*findings.notes, _NO_EXPORT])
        return findings

    def compute_draw(self, task: ScreeningStudy, workers: Workers, held: None) -> Findings:
        if task.prognosis and task.prognosis.observed and not task.prognosis.observed.match:
            # Deaths that are only compared get no intervals, and change no other result.
            task = replace(task, prognosis=replace(task.prognosis, observed=None))
        return self.compute(task, workers)

    def conclude(self, computed: Computed[ScreeningStudy]) -> Conclusion:
        if "economics" not in computed.tables:
            return Conclusion()
        return decisions.decide(computed, _choose_strategy_axes(computed.tasks, computed.axes))


def report_arms(
    study: ScreeningStudy, setup: Setup, sums: ArmResults, simulated: bool = False
) -> Findings:
    """Return every table of one point, given either engine's sums by batch and risk group."""
    model, prognosis, notes = study.model, study.prognosis, study.list_notes()
    axes = lay_out(model.sites, model.stages, study.schedule, study.control is not None)
    total, parts = split_results(sums, len(study.entrants.risk_groups))
    results = leave_batches_out(total) if simulated else total
    blocks, batches = _list_blocks(study, setup, results, axes), total.people if simulated else None
    if parts:
        tabulate = partial(_list_blocks, study, axes=axes)
        blocks += group_tables.tabulate_groups(
            parts, setup, tabulate, simulated, blocks, study.entrants, axes
        )
    if prognosis is not None:
        notes.append(size_double_counting(results, setup, study.scenario.cohort))
        if study.tariff is not None:
            blocks.append(
                economic_tables.tabulate_totals(blocks, setup, study.survival, study.tariff)
            )
            notes += study.tariff.notes
    if study.readouts is not None:
        notes += study.readouts.notes
    tables = {name: TABLES[name].build(by, values, batches) for name, by, values in blocks}
    if model.unstaged.any():
        tables = {name: drop_absent_stages(table, model) for name, table in tables.items()}
    if prognosis and (deaths := prognosis.compare(model.disease, setup.cohort)):
        tables["observed_deaths"] = tabulate_observed_deaths(deaths, model.sites)
    if study.rollout is not None:
        tables["budget_impact"] = tabulate_budget(study, study.rollout)
        notes.append(study.rollout.note)
    tables["sojourn_times"] = tabulate_sojourn_times(model, setup.cohort)
    return Findings(tables, [*notes, *explain_gaps(tables["stage_shift"], model.unstaged)])


def _list_blocks(
    study: ScreeningStudy, setup: Setup, results: ArmResults, axes: Axes
) -> list[Block]:
    """Return the tables of the cohort in `setup`, given its sums per entrant."""
    model, prognosis = study.model, study.prognosis
    tested = [results.screened] if study.control is None else [results.control, results.screened]
    blocks = [
        *diagnosis_tables.tabulate_diagnoses(
            results, axes, model.advanced, study.entrants, study.groups
        ),
        *testing_tables.tabulate_testing(tested, axes),
        mortality_tables.tabulate_needed(results, setup, prognosis, model.advanced, axes),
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


def _choose_strategy_axes(studies: Sequence[ScreeningStudy], axes: Sequence[Axis]) -> Sequence[str]:
    money = next(filter(None, (study.scenario.economics for study in studies)), None)
    return choose_strategy_axes(axes, money.strategy_axes) if money else ()


@lru_cache(maxsize=1024)
def _measure(size: StudySize) -> Footprint:
    return Footprint(size.estimate_exact(), describe_size(size), *count_cells(size))


def _add_work_up(store: TableStore, programme: Programme, work_up: WorkUp) -> Programme:
    return replace(programme, confirmation=work_up.confirmation)


def _index_groups(
    store: TableStore, groups: Sequence[tuple[str, Sequence[str]]], sites: Sequence[str]
) -> dict[str, list[int]]:
    index = {name_key(site): position for position, site in enumerate(sites)}
    for group, members in groups:
        for member in members:
            if name_key(member) not in index:
                raise PredicateError(
                    f"has {quote(member)}, which is not modelled. {suggest(member, sites)}",
                    key=f"site_groups.{group}",
                )
    return {
        group: sorted({index[name_key(member)] for member in members}) for group, members in groups
    }


ANALYSIS = Project()
