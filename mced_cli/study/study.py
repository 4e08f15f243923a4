"""The `Study`: all that a scenario says of the cancers, the people and their tests, as arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import add_care
from mced_cli.core.economics.budget import invite, schedule_years
from mced_cli.core.screening.ages import coarsen_ages
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.setup import OLDEST_AGE, Programme, Schedule, Setup, rescale_risks
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import Timeline, plan_timeline
from mced_cli.core.screening.usual_care import UsualCare, add_usual_care, defer_survival
from mced_cli.core.screening.valuation import tabulate_values
from mced_cli.core.trial.by_time import ArmByTime, solve_by_time
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.outcomes import BudgetImpact
from mced_cli.scenarios.screening import MAX_ROUNDS, ScreeningTest, StudyScenario, StudyScenarioT
from mced_cli.study.cohorts import Entrants, resolve_cohort
from mced_cli.study.deaths import DeathFactors, Registered
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import (
    CancerModel,
    fit_together,
    resolve_labels,
    resolve_model,
)
from mced_cli.study.model.fitting import Spread
from mced_cli.study.prices import Tariff
from mced_cli.study.prognosis import Prognosis, resolve_prognosis
from mced_cli.study.programmes import resolve_programme, resolve_usual_care
from mced_cli.study.readouts import ReadoutShares
from mced_cli.study.risk_groups import describe_groups
from mced_cli.study.schedules import resolve_schedule
from mced_cli.tables.kinds.by_age import (
    POPULATION,
    POPULATION_BY_GROUP,
    select_population,
)
from mced_cli.tables.labels import SEXES

ARMS = ("control", "screened")


ScenarioT = TypeVar("ScenarioT", bound=ModelScenario)


@dataclass(frozen=True, eq=False)
class Modelled(Generic[ScenarioT]):
    """A scenario and its model, which is all that `fit` needs.

    A draw keeps what its point result has `held`, such as the size that a trial was solved for,
    and knows that result's `point_model`.
    """

    scenario: ScenarioT
    model: CancerModel
    held: Any = None
    point_model: CancerModel | None = None

    def coarsen(self, ages: int | None) -> Self:
        """Return this with only so many `ages` at entry for each kind of entrant, if it can be."""
        return self

    def as_draw(self, point_model: CancerModel, held: object) -> Self:
        """Return this as a draw of a point result."""
        return replace(self, point_model=point_model, held=held)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Modelled[StudyScenarioT]):
    """A screened and a control arm, with every input read and checked. It needs no disk.

    `groups` has the name of each group of sites, and their indices. `notes` are those of all but
    the model, whose own are complete only once it is fitted.

    Its setup and values are those of the screened arm's test, with that test's window and outlook.
    They are the control arm's if it is `for_control`.
    """

    entrants: Entrants
    schedule: Schedule
    screened: Programme
    control: Programme | None
    prognosis: Prognosis | None
    notes: tuple[Note, ...]
    usual_care: UsualCare | None = None
    tariff: Tariff | None = None
    rollout: Rollout | None = None
    readouts: ReadoutShares | None = None
    groups: tuple[tuple[str, tuple[int, ...]], ...] = ()
    for_control: bool = False

    def coarsen(self, ages: int | None, cuts: tuple[int, ...] = ()) -> Self:
        """Usual care starts and stops at ages of its own, so it needs them all."""
        if ages is None or self.usual_care:
            return self
        cohort = coarsen_ages(self.entrants.cohort, ages, self.schedule, cuts)
        if cohort is self.entrants.cohort:
            return self
        return replace(self, entrants=replace(self.entrants, cohort=cohort))

    def list_notes(self) -> list[Note]:
        """Return the warnings and assumptions of the fitted model, and of all the rest."""
        model, deaths = self.within_reach, self.death_factors
        return [*model.notes, *self.notes, *(deaths.list_notes(model.sites) if deaths else ())]

    @property
    def _test(self) -> Programme:
        return self.control if self.control and self.for_control else self.screened

    @property
    def within_reach(self) -> CancerModel:
        """The model with the times for which the test can see a cancer."""
        return self.model.stretch(self._test.window)

    @cached_property
    def comparator(self) -> Self | None:
        """The study `for_control`, if that arm's test has another window or outlook than the
        screened arm's. The engine must then be run again for that arm."""
        if self.control is None:
            return None
        tests = self.control, self.screened
        alike = len({(test.window, self._describe_outlook(test)) for test in tests}) == 1
        return None if alike else replace(self, for_control=True)

    def _describe_outlook(self, test: Programme) -> Hashable:
        """Return what the values of the cancers that a test finds depend on. Care after an early
        diagnosis is the only one that depends on the real share."""
        if self.prognosis is None:
            return None
        ratio, real = self.prognosis.ratio_for(test), test.real_share
        return ratio != 1 and (ratio, test.detectable_share.tobytes()), real is None or (*real,)

    @cached_property
    def setup(self) -> Setup:
        """The two arms as the engines take them, with any usual care."""
        cohort, disease = self.entrants.cohort, self.within_reach.disease
        if cohort.risk_groups and self.scenario.cohort.rescale_group_risks:
            cohort = rescale_risks(self.model.disease, cohort)
        setup = Setup(disease, cohort, self.schedule, self.screened, self.control)
        if (care := self.usual_care) is None:
            return setup
        return add_usual_care(setup, replace(care, window=care.window / (self._test.window or 1.0)))

    @cached_property
    def survival(self) -> SurvivalCurves:
        """`survival_with` the test."""
        return self.survival_with(self._test)

    def survival_with(self, test: Programme | None) -> SurvivalCurves:
        """Return the survival of an arm that has this test or none, given a `prognosis`."""
        if self.prognosis is None or self._curves is None:
            raise ValueError("This study has no survival.")
        return self.prognosis.add_test(self._curves, test) if test else self._curves

    @cached_property
    def _population_model(self) -> CancerModel:
        """The model that gives the population's cancer deaths.

        Those follow from incidence and survival. So a draw that is fitted to its point's incidence
        takes the point's model, and need not value every diagnosis again.
        """
        point = self.point_model
        return point if point and self.model.has_counts_of(point) else self.model

    @cached_property
    def death_factors(self) -> DeathFactors | None:
        """The factors on the sites' deaths, if any are given or there is a register."""
        model, cohort = self._population_model.disease, self.entrants.cohort
        return self.prognosis.find_factors(model, cohort) if self.prognosis else None

    @cached_property
    def _curves(self) -> SurvivalCurves | None:
        model, cohort = self._population_model.disease, self.entrants.cohort
        return (
            self.prognosis.adjust(model, cohort, self.scenario.cohort) if self.prognosis else None
        )

    @cached_property
    def timeline(self) -> Timeline:
        """The periods in which the engines follow the cohort."""
        return plan_timeline(self.setup, fine=self.prognosis is not None)

    @property
    def valued_by(self) -> Hashable:
        """All that the values of `set_up` depend on, but for the cohort and the timeline."""
        if self.prognosis is None:
            return None
        prices, block = self.tariff and self.tariff.prices, self.scenario.cohort
        spared = block.mortality_multiplier if block.spares_patients else None
        cared_for = self.usual_care or (prices and len(prices.care))
        by_test = tuple(self._describe_outlook(arm) for arm in (self.screened, self.control) if arm)
        return (
            self.prognosis,
            prices,
            spared,
            self.usual_care,
            self.model if cared_for else None,
            self._population_model if self.death_factors or spared is not None else None,
            by_test,
        )

    def set_up(self) -> tuple[Setup, Timeline, Values | None]:
        """Return the arguments of either engine, with the values of the test's cancers."""
        values = self._value_diagnoses(self.survival) if self.prognosis else None
        return self.setup, self.timeline, values

    def _value_diagnoses(self, survival: SurvivalCurves) -> Values:
        setup, timeline = self.setup, self.timeline
        prices = self.tariff.prices if self.tariff else None
        values = tabulate_values(setup.cohort, timeline, survival, prices)
        values = defer_survival(setup, timeline, values)
        return add_care(setup, timeline, values, survival, prices) if prices else values

    def solve_by_time(self) -> tuple[ArmByTime, ArmByTime]:
        """Return the control and screened arms' events, by the time at which they happen."""
        return solve_by_time(self.setup, self.survival if self.prognosis else None)


@dataclass(frozen=True, eq=False)
class Rollout:
    """A programme at the ages from `start_age` to under `stop_age`, whose `coverage` (years,) is
    the share invited by each year. Each round of a year's invitees is spread over its `windows`
    (years,). The entrants of `study` are all the `people` who are of age in any of those years, as
    they are in the first."""

    study: Study[StudyScenario]
    people: float
    start_age: float
    stop_age: float
    interval: float
    coverage: Floats
    windows: Floats

    @property
    def longest(self) -> Study[StudyScenario]:
        """The `study` on the schedule of those who are invited in the first year."""
        schedule = schedule_years(self.interval, self.stop_age, len(self.coverage))
        return replace(self.study, schedule=schedule)

    @property
    def note(self) -> Note:
        """Whom the budget covers."""
        shares = ", ".join(f"{share:.0%}" for share in self.coverage[: self.coverage.argmax() + 1])
        return assumption(
            "budget_impact",
            f"The budget is for everyone from age {self.start_age:g} to under {self.stop_age:g}, "
            f"and others as they come of age. The share invited by each year is {shares}.",
        )


def fit_models(studies: Sequence[Modelled[Any]], spread: Spread | None = None) -> None:
    """Fit the models of the studies, equal ones once."""
    stretched = [study.within_reach for study in studies if isinstance(study, Study)]
    fit_together([*(study.model for study in studies), *stretched], spread)


def resolve_study(scenario: StudyScenarioT, memo: Memo) -> Study[StudyScenarioT]:
    """Read and check the model, cohort, tests, schedule and survival of a scenario, once
    `fill_defaults` has completed it.

    Each part is made in the memo from just what it depends on. So within a memo, studies that
    agree in that have the very same part, and a sweep or a draw repeats only what it changes.
    """
    model = resolve_model(scenario.model, memo)
    labels, cohort, screening = resolve_labels(model, memo), scenario.cohort, scenario.screening
    schedule, warnings = resolve_schedule(scenario, memo)
    entrants = memo.cached(
        resolve_cohort, cohort, labels, model.by_stage_at_diagnosis, schedule.end
    )
    notes = [*scenario.origin.filled, *entrants.notes, *warnings]
    notes += describe_groups(cohort, screening)
    groups = tuple(cohort.groups[name] for name in entrants.labels("group") if name)

    def resolve_arm(test: ScreeningTest, key: str) -> Programme:
        attendance = screening.uptake, screening.adherence, groups
        programme, of_test = memo.cached(resolve_programme, test, key, labels, *attendance)
        notes.extend(of_test)
        return programme

    screened = resolve_arm(scenario.test, "test")
    control = resolve_arm(scenario.control_test, "control_test") if scenario.control_test else None
    prognosis = None
    if scenario.mortality is not None:
        block = scenario.model
        registry = Registered(
            block.person_years,
            block.age_range,
            not block.sites,
            model.risks,
            bool(block.match_sites),
        )
        prognosis = memo.cached(resolve_prognosis, scenario.mortality, labels, entrants, registry)
        notes += prognosis.list_notes(screened)
    usual_care = None
    if scenario.usual_care is not None:
        usual_care, of_care = memo.cached(resolve_usual_care, scenario.usual_care, labels)
        notes += of_care
    for key, test in (("test", screened), ("control_test", control)):
        if test and test.window and model.given:
            raise PredicateError(
                "needs a model that can be fitted again, from model.incidence. With a file or "
                "rates, give the times of this test itself, and remove it.",
                key=f"{key}.window",
            )
    return Study(
        scenario,
        model,
        entrants=entrants,
        schedule=schedule,
        screened=screened,
        control=control,
        prognosis=prognosis,
        usual_care=usual_care,
        notes=memo.share(tuple(notes)),
    )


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
    start, stop = (
        max(screening.start_age or 0, cohort.youngest),
        min(screening.stop_age, OLDEST_AGE),
    )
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
        "mean_age": None,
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
    confirmation = cohort_study.screened.confirmation
    study = replace(
        study,
        screened=replace(study.screened, confirmation=confirmation),
        control=study.control and replace(study.control, confirmation=confirmation),
    )
    coverage, windows = _plan_invitations(block, screening.interval)
    if not any(invite(study.entrants.cohort, start, stop, coverage, windows)):
        raise PredicateError(
            f"has nobody from age {start:g} to under {stop:g} in a year in which invitations go "
            "out. Add those ages, or start roll_out sooner.",
            key="budget_impact.population",
        )
    people = float(population.counts.sum())
    return Rollout(study, people, start, stop, screening.interval, coverage, windows)


def _plan_invitations(block: BudgetImpact, interval: float) -> tuple[Floats, Floats]:
    """Return the `coverage` and `windows` of a `Rollout`.

    Invitations go out all through a year. Were they all sent as it opens, the year would be
    credited with twelve months of the diagnoses that its tests forestall, and look too cheap.
    """
    years = np.arange(block.years)
    coverage, windows = np.ones(block.years), np.full(block.years, min(interval, 1.0))
    if block.roll_out:
        coverage = np.array(block.roll_out).take(years, mode="clip")
    elif block.spread:
        coverage = np.minimum((years + 1) / interval, 1.0)
        windows[years == int(interval)] = interval % 1
    return coverage, windows if block.spread else np.zeros(block.years)
