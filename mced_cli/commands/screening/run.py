"""Reads a screening scenario for either engine, and solves it exactly, in batches."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache

from mced_cli.commands import find_sites
from mced_cli.commands.screening.economics import decisions
from mced_cli.commands.screening.economics.decisions import choose_strategy_axes, refuse_twins
from mced_cli.commands.screening.evidence import weigh_evidence
from mced_cli.commands.screening.published import check_published, tabulate_published
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.commands.screening.tables import TABLES, ScreeningStudy, report_batch
from mced_cli.core.economics.appraisal import WorkUp
from mced_cli.core.screening.exact import solve_batch
from mced_cli.core.screening.setup import Programme
from mced_cli.errors import PredicateError
from mced_cli.notes import warning
from mced_cli.running.command import Analysis, BatchedAnalysis, Computed, Conclusion, Findings
from mced_cli.running.memory import check_study
from mced_cli.running.sweep import Axis
from mced_cli.scenarios.base import Section, freeze
from mced_cli.scenarios.history import History
from mced_cli.scenarios.outcomes import Readouts
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.validation import revise
from mced_cli.study.assays import resolve_assay
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.model import CancerModel, ModelLabels, resolve_labels
from mced_cli.study.prices import resolve_tariff
from mced_cli.study.readouts import ReadoutShares, resolve_readouts, take_readouts
from mced_cli.study.study import resolve_rollout, resolve_study
from mced_cli.text import list_names

_NO_EXPORT = warning(
    "no_export", "The exact engine has no individuals to export. Run mced simulate for those."
)
MAY_DIFFER: dict[str, set[str] | None] = {
    "model": None,
    "test": {"sensitivity", "sensitivity_multiplier", "specificity", "non_shedding"},
    "control_test": {"sensitivity", "sensitivity_multiplier", "specificity", "non_shedding"},
    "screening": {"uptake", "adherence"},
}
"""The keys of each block in which the studies of a batch may differ, or None for all. Every other
key must agree, so a new one is at worst slow."""

_MOST_CELLS = 150_000  # periods x groups x columns x stages, past which a batch gains nothing
_MOST_MEMBERS = 250  # which leaves enough batches to share between workers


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
        scenario = _note_lapsed_work_up(fill_defaults(scenario, memo))
        scenario.check_specificity()
        study, money = resolve_study(scenario, memo), scenario.economics
        if not (money or scenario.readouts or scenario.test.assay or scenario.site_groups):
            return study
        labels = resolve_labels(study.model, memo)
        readouts = _find_readouts(scenario, labels, memo)
        work_up, tariff = readouts.work_up if readouts else None, None
        if work_up is not None:
            screened = memo.cached(_add_work_up, study.screened, work_up)
            control = study.control and memo.cached(_add_work_up, study.control, work_up)
            study = replace(study, screened=screened, control=control)
        if money is not None:
            arms = study.control is not None, work_up, _is_work_up_later(scenario.history)
            tariff = memo.cached(resolve_tariff, money, labels, study.entrants, *arms)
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
        check_published(tasks[0].scenario.published, axes)
        for task in tasks:  # not a check of the schema, since the draws leave budget_impact out
            limits = task.scenario.economics and task.scenario.economics.limits
            if limits and limits.peak_yearly_cost is not None and task.rollout is None:
                raise PredicateError(
                    "is a whole population's cash, so it needs budget_impact. For one cohort's "
                    "lifetime cost, give cost_per_100k.",
                    key="economics.limits.peak_yearly_cost",
                )

    def conclude(self, computed: Computed[ScreeningStudy]) -> Conclusion:
        found = Conclusion()
        if "economics" in computed.tables:
            found = decisions.decide(computed, _choose_strategy_axes(computed.tasks, computed.axes))
        if published := computed.tasks[0].scenario.published:
            table = tabulate_published(published, computed.tables, [a.name for a in computed.axes])
            found = replace(found, tables={**found.tables, "published": table})
        return replace(found, evidence=weigh_evidence(computed))


class Project(ScreeningAnalysis, BatchedAnalysis[ScreeningScenario, ScreeningStudy]):
    """The exact engine."""

    def preview(self, task: ScreeningStudy) -> Findings:
        return self.compute_batch([task])[0]

    def form_batches(self, tasks: Sequence[ScreeningStudy]) -> list[list[int]]:
        return batch_studies(tasks)

    def compute_batch(self, tasks: Sequence[ScreeningStudy]) -> list[Findings]:
        setups, (_, timeline, values) = [task.setup for task in tasks], tasks[0].set_up()
        sums = solve_batch(setups, timeline, values)
        if comparator := tasks[0].comparator:
            setups = [(task.comparator or task).setup for task in tasks]
            sums = replace(sums, control=solve_batch(setups, *comparator.set_up()[1:]).control)
        notes = [_NO_EXPORT] if tasks[0].scenario.export else []
        return [replace(found, notes=[*found.notes, *notes]) for found in report_batch(tasks, sums)]


def _choose_strategy_axes(studies: Sequence[ScreeningStudy], axes: Sequence[Axis]) -> Sequence[str]:
    money = next(filter(None, (study.scenario.economics for study in studies)), None)
    return choose_strategy_axes(axes, money.strategy_axes if money else None)


def _note_lapsed_work_up(scenario: ScreeningScenario) -> ScreeningScenario:
    """Warn of a work-up's values for the readouts that a new assay has dropped."""
    if not (scenario.test.assay and scenario.readouts):
        return scenario
    data, history = scenario.origin.data, scenario.history
    lapsed = {
        path[-1]: None
        for path, layer in history.list_written()
        if path[:2] == ("readouts", "work_up")
        and descend(history.layers[layer].data, *path) is not None
        and descend(data, *path) is None
        and descend(data, *path[:-1], "default") is not None
    }
    text = (
        f"The work-up has values of its own for {list_names(lapsed)}, which are readouts of the "
        "earlier test. This test has the default values throughout, which may leave out some "
        "procedures or costs. Give it a work-up of its own."
    )
    return revise(scenario, {}, warning("work_up_lapsed", text)) if lapsed else scenario


def _is_work_up_later(history: History) -> bool:
    cost = history.find_layer("economics", "costs", "false_positive")
    loss = history.find_layer("economics", "utilities", "false_positive_loss")
    return history.find_layer("readouts", "work_up") > max(cost, loss)


def _find_readouts(
    scenario: ScreeningScenario, model: ModelLabels, memo: Memo
) -> ReadoutShares | None:
    """Return the readouts of the scenario's own matrix, or else those of the test's assay."""
    block, given = scenario.readouts, scenario.test.assay
    if given is not None and not (block and block.counts):
        assay = resolve_assay(memo, given, "test", model)
        if assay.study and assay.study.readouts:
            return memo.cached(take_readouts, block or Readouts(), assay, assay.study, model)
    return memo.cached(resolve_readouts, block, model.sites) if block else None


def _add_work_up(memo: Memo, programme: Programme, work_up: WorkUp) -> Programme:
    return replace(programme, confirmation=work_up.confirmation)


def _index_groups(
    memo: Memo, groups: Sequence[tuple[str, Sequence[str]]], sites: Sequence[str]
) -> tuple[tuple[str, tuple[int, ...]], ...]:
    return tuple(
        (group, tuple(find_sites(members, sites, f"site_groups.{group}")))
        for group, members in groups
    )


def batch_studies(studies: Sequence[ScreeningStudy]) -> list[list[int]]:
    """Return the places of the studies in batches that the exact engine can solve as one."""
    describe_model, describe_block = cache(_describe_model), cache(_describe_block)
    alike: dict[Hashable, list[int]] = {}
    for place, study in enumerate(studies):
        fixed = tuple(
            (name, describe_block(name, value) if name in MAY_DIFFER else freeze(value))
            for name, value in vars(study.scenario).items()
            if value is not None
        )
        # What may differ can still change the cohort, the periods or the value of a diagnosis.
        derived = study.setup.cohort, study.timeline, study.valued_by, study.rollout
        alike.setdefault((fixed, describe_model(study.model), derived), []).append(place)
    batches = [
        batch
        for places in alike.values()
        for batch in _cut(places, _count_members(studies[places[0]]))
    ]
    # Strategies with the same model follow one another, and so reuse its course and its values.
    order = {model: n for n, model in enumerate(dict.fromkeys(study.model for study in studies))}
    return sorted(batches, key=lambda batch: (order[studies[batch[0]].model], batch))


def _describe_block(name: str, block: Section) -> Hashable:
    """Return a block's values. Of a key that may differ, return only whether it is set."""
    if (free := MAY_DIFFER[name]) is None:
        return None
    return freeze([value is None if key in free else value for key, value in vars(block).items()])


def _describe_model(model: CancerModel) -> Hashable:
    """Return all of a model but its rates."""
    disease = model.disease
    flags = (flag.tobytes() for flag in (model.advanced, disease.onset_stages, disease.indolent))
    shape = model.sites, model.stages, disease.subtypes, disease.shape, disease.first_cancer_only
    return *shape, *flags, model.strata


def _count_members(study: ScreeningStudy) -> int:
    _, columns, stages = study.model.disease.shape
    cells = len(study.timeline.edges) * len(study.setup.cohort.age) * columns * stages
    return min(max(_MOST_CELLS // cells, 1), _MOST_MEMBERS)


def _cut(places: list[int], most: int) -> list[list[int]]:
    """Cut a list into as few pieces of about equal length as have at `most` so many places."""
    size = math.ceil(len(places) / math.ceil(len(places) / most))
    return [places[start : start + size] for start in range(0, len(places), size)]


ANALYSIS = Project()
