"""Reads a screening scenario for either engine, and solves it exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from mced_cli.commands.screening.batches import batch_studies
from mced_cli.commands.screening.economics import decisions
from mced_cli.commands.screening.economics.decisions import choose_strategy_axes
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.commands.screening.tables import TABLES, ScreeningStudy, report_batch
from mced_cli.commands.screening.twins import refuse_twins
from mced_cli.core.economics.appraisal import WorkUp
from mced_cli.core.screening.exact import solve_batch
from mced_cli.core.screening.setup import Programme
from mced_cli.errors import PredicateError
from mced_cli.notes import warning
from mced_cli.running.command import Analysis, BatchedAnalysis, Computed, Conclusion, Findings
from mced_cli.running.memory import check_study
from mced_cli.running.sweep import Axis
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.model import resolve_labels
from mced_cli.study.prices import resolve_tariff
from mced_cli.study.readouts import resolve_readouts
from mced_cli.study.study import resolve_rollout, resolve_study
from mced_cli.text import name_key, quote, suggest

if TYPE_CHECKING:
    from mced_cli.running.command import DrawnTables

_NO_EXPORT = warning(
    "no_export", "The exact engine has no individuals to export. Run mced simulate for those."
)


class ScreeningAnalysis(Analysis[ScreeningScenario, ScreeningStudy]):
    """What `project` and `simulate` share, which is all but the engine."""

    schema = ScreeningScenario
    tables = TABLES
    fewest_subsamples = 1
    """The subsamples whose sums the engine holds at once, at the least."""

    def resolve(self, scenario: ScreeningScenario, memo: Memo) -> ScreeningStudy:
        study = self._read(scenario, memo)
        check_study(study, subsamples=self.fewest_subsamples)
        if study.rollout:
            remedy = "Lower budget_impact.years, or use fewer of any of these."
            budget = replace(study.rollout.longest, tariff=study.tariff)
            check_study(budget, by_date=True, subject="budget_impact, with", remedy=remedy)
        return study

    def _read(self, scenario: ScreeningScenario, memo: Memo) -> ScreeningStudy:
        scenario = fill_defaults(scenario, memo)
        scenario.check_specificity()
        study, money, matrix = resolve_study(scenario, memo), scenario.economics, scenario.readouts
        if not (money or matrix or scenario.site_groups):
            return study
        labels = resolve_labels(study.model, memo)
        readouts = memo.cached(resolve_readouts, matrix, labels.sites) if matrix else None
        work_up, tariff = readouts.work_up if readouts else None, None
        if work_up is not None:
            screened = memo.cached(_add_work_up, study.screened, work_up)
            control = study.control and memo.cached(_add_work_up, study.control, work_up)
            study = replace(study, screened=screened, control=control)
        if money is not None:
            comparator = study.control is not None
            tariff = memo.cached(resolve_tariff, money, labels, study.entrants, comparator, work_up)
        budget = scenario.budget_impact
        return replace(
            study,
            tariff=tariff,
            rollout=resolve_rollout(budget, study, memo) if budget else None,
            readouts=readouts,
            groups=memo.cached(_index_groups, tuple(scenario.site_groups.items()), labels.sites),
        )

    def check_axes(self, tasks: Sequence[ScreeningStudy], axes: Sequence[Axis]) -> None:
        refuse_twins(tasks, axes, _choose_strategy_axes(tasks, axes))
        for task in tasks:  # not a check of the schema, since the draws leave budget_impact out
            limits = task.scenario.economics and task.scenario.economics.limits
            if limits and limits.peak_yearly_cost is not None and task.rollout is None:
                raise PredicateError(
                    "is a whole population's cash, so it needs budget_impact. For one cohort's "
                    "lifetime cost, give cost_per_100k.",
                    key="economics.limits.peak_yearly_cost",
                )

    def review_draws(self, task: ScreeningStudy, point: Findings, drawn: DrawnTables) -> Findings:
        block = task.scenario.uncertainty
        return decisions.limit_ratios(point, drawn, block.confidence) if block else point

    def conclude(self, computed: Computed[ScreeningStudy]) -> Conclusion:
        if "economics" not in computed.tables:
            return Conclusion()
        return decisions.decide(computed, _choose_strategy_axes(computed.tasks, computed.axes))


class Project(ScreeningAnalysis, BatchedAnalysis[ScreeningScenario, ScreeningStudy]):
    """The exact engine."""

    def form_batches(self, tasks: Sequence[ScreeningStudy]) -> list[list[int]]:
        return batch_studies(tasks)

    def compute_batch(self, tasks: Sequence[ScreeningStudy]) -> list[Findings]:
        setups, (_, timeline, values) = [task.setup for task in tasks], tasks[0].set_up()
        sums = solve_batch(setups, timeline, values)
        if comparator := tasks[0].value_comparator():
            sums = replace(sums, control=solve_batch(setups, timeline, comparator).control)
        notes = [_NO_EXPORT] if tasks[0].scenario.export else []
        return [replace(found, notes=[*found.notes, *notes]) for found in report_batch(tasks, sums)]


def _choose_strategy_axes(studies: Sequence[ScreeningStudy], axes: Sequence[Axis]) -> Sequence[str]:
    money = next(filter(None, (study.scenario.economics for study in studies)), None)
    return choose_strategy_axes(axes, money.strategy_axes if money else None)


def _add_work_up(memo: Memo, programme: Programme, work_up: WorkUp) -> Programme:
    return replace(programme, confirmation=work_up.confirmation)


def _index_groups(
    memo: Memo, groups: Sequence[tuple[str, Sequence[str]]], sites: Sequence[str]
) -> tuple[tuple[str, tuple[int, ...]], ...]:
    index = {name_key(site): position for position, site in enumerate(sites)}
    for group, members in groups:
        for member in members:
            if name_key(member) not in index:
                raise PredicateError(
                    f"has {quote(member)}, which is not modelled. {suggest(member, sites)}",
                    key=f"site_groups.{group}",
                )
    return tuple(
        (group, tuple(sorted({index[name_key(m)] for m in members}))) for group, members in groups
    )


ANALYSIS = Project()
