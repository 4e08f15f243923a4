"""From a scenario's `budget_impact` block to the whole population that its programme covers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.economics.budget import invite
from mced_cli.core.screening.setup import OLDEST_AGE, Programme
from mced_cli.errors import PredicateError
from mced_cli.scenarios.economics import BudgetImpact
from mced_cli.scenarios.programme import MAX_ROUNDS
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.study.memo import Memo, blame
from mced_cli.study.study import Rollout, Study, resolve_study
from mced_cli.tables.kinds.by_age import POPULATION, POPULATION_BY_GROUP, select_population
from mced_cli.tables.labels import SEXES


def resolve_rollout(block: BudgetImpact, cohort_study: Study[Any], memo: Memo) -> Rollout:
    """Read the population, and everything else that depends on who is in it. The programme is that
    of the scenario's `cohort_study`."""
    scenario: StudyScenario = cohort_study.scenario
    screening, cohort = scenario.screening, scenario.cohort
    if screening.interval is None or screening.stop_age is None or screening.rounds is not None:
        raise PredicateError(
            "is for a programme that goes by age. Give screening an interval and a stop_age, and "
            "neither rounds nor ages.",
            key="budget_impact",
        )
    if (screens := math.ceil(block.years / screening.interval - 1e-9)) > MAX_ROUNDS:
        raise PredicateError(
            f"is {block.years}, which holds {screens:,} rounds, over the limit of {MAX_ROUNDS}. "
            "Count fewer years, or lengthen screening.interval.",
            key="budget_impact.years",
        )
    youngest = cohort.age_range[0] if cohort.age_range else cohort.age or 0
    start, stop = max(screening.start_age or 0, youngest), min(screening.stop_age, OLDEST_AGE)
    ages = max(int(start) - block.years + 1, 0), math.ceil(stop - start % 1 - 1e-9) - 1
    with blame("budget_impact.population"):
        layout = POPULATION_BY_GROUP if cohort.shares_from_population else POPULATION
        table = memo.table(block.population.source(), layout)
        population = memo.read(select_population, table, *ages)
    by_sex = "sex" in population.by
    if by_sex and cohort.female_share in (0, 1) and set(SEXES) <= set().union(*population.strata):
        raise PredicateError(
            "has both sexes, but the cohort has one. Pick it with `where`.",
            key="budget_impact.population",
        )
    share = None if by_sex else cohort.female_share
    everyone = {
        "age": None,
        "population": block.population,
        "age_range": ages,
        "female_share": share,
    }
    # Each year's invitees get their own schedule. This one only carries the adherence by round.
    rounds = {
        "rounds": cohort_study.schedule.round_numbers[-1],
        "start_age": None,
        "stop_age": None,
    }
    whole = {
        "cohort": cohort.model_copy(update=everyone),
        "screening": screening.model_copy(update=rounds),
        "follow_up": screening.interval,
        "horizon": None,
    }
    study = resolve_study(scenario.model_copy(update=whole), memo)
    study = replace(study, screened=_confirm(study.screened, cohort_study))
    study = replace(study, control=study.control and _confirm(study.control, cohort_study))
    coverage, windows = _plan_invitations(block, screening.interval)
    if not any(invite(study.entrants.cohort, start, stop, coverage, windows)):
        raise PredicateError(
            f"has nobody from age {start:g} to under {stop:g} in a year in which invitations go "
            "out. Add those ages, or start roll_out sooner.",
            key="budget_impact.population",
        )
    people = float(population.counts.sum())
    return Rollout(study, people, start, stop, screening.interval, coverage, windows)


def _confirm(programme: Programme, cohort_study: Study[Any]) -> Programme:
    return replace(programme, confirmation=cohort_study.screened.confirmation)


def _plan_invitations(block: BudgetImpact, interval: float) -> tuple[Floats, Floats]:
    """Return the `coverage` and `windows` of a `Rollout`.

    With an interval of whole years, the load is even if each year's share is invited as it opens.
    Any other would bunch their later rounds, so each is shared between the years that it straddles.
    """
    years = np.arange(block.years)
    coverage, windows = np.ones(block.years), np.full(block.years, min(interval, 1.0))
    if block.roll_out:
        coverage = np.array(block.roll_out).take(years, mode="clip")
    elif block.spread:
        coverage = np.minimum((years + 1) / interval, 1.0)
        windows[years == int(interval)] = interval % 1
    return coverage, windows if block.spread and interval % 1 else np.zeros(block.years)
