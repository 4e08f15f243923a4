"""From a scenario to the trial's arms: a study for each, with one model and one cohort."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mced_cli.commands import find_sites
from mced_cli.commands.design.schema import (
    CONTROL,
    OWN_BLOCKS,
    TARGET,
    DesignScenario,
    Trial,
    measure_of,
)
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.ages import coarsen_ages
from mced_cli.core.screening.setup import Schedule
from mced_cli.core.trial.power import add_loss
from mced_cli.errors import InputError, PredicateError
from mced_cli.study.assays import fill_assays
from mced_cli.study.cohorts import Entrants
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.model import CancerModel
from mced_cli.study.schedules import resolve_schedule
from mced_cli.study.study import Modelled, Study, resolve_study
from mced_cli.tables.labels import FOUR_STAGES, UNSTAGED
from mced_cli.text import list_names, quote

LONGEST_TRIAL = 30
"""The years over which a closing date is sought."""

_INSTANT = 1e-3  # years


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialArms(Modelled[DesignScenario]):
    """The study of each screened arm, and the sites (C,) that its test `targets`, by label.

    The entrants' hazard of leaving includes a randomised trial's loss to follow-up. A schedule
    holds every screen that could be offered, some of which may fall after the closing date;
    `follow` gives it its end.
    `ages` are those of all entrants, even if `entry_ages` leaves the studies fewer.
    """

    studies: Mapping[str, Study[DesignScenario]]
    targets: Mapping[str, Bools]
    ages: Floats

    def coarsen(self, ages: int | None) -> Self:
        """The arms share their entrants, so an age limit in any of them needs all the ages."""
        screenings = [study.scenario.screening for study in self.studies.values()]
        if (
            not ages
            or self.scenario.usual_care
            or any(s.start_age or s.stop_age for s in screenings)
        ):
            return self
        entrants = next(iter(self.studies.values())).entrants
        if (cohort := coarsen_ages(entrants.cohort, ages)) is entrants.cohort:
            return self
        entrants = replace(entrants, cohort=cohort)
        studies = {label: replace(each, entrants=entrants) for label, each in self.studies.items()}
        return replace(self, studies=studies)

    def as_draw(self, point_model: CancerModel, held: object) -> Self:
        studies = {label: each.as_draw(point_model, None) for label, each in self.studies.items()}
        return replace(self, studies=studies, held=held)

    @property
    def trial(self) -> Trial:
        """The scenario's `trial` block."""
        return self.scenario.trial

    @property
    def programmes(self) -> dict[str, Study[DesignScenario]]:
        """The study of each arm that has a test, set against no test. A `control_test` is one
        more of them, so that every test is solved in the same way."""
        studies = {label: replace(study, control=None) for label, study in self.studies.items()}
        shared = self.studies[self.trial.labels[0]]  # with a control_test, all have one schedule
        if shared.control:
            studies[CONTROL] = replace(shared, screened=shared.control, control=None)
        return studies

    @property
    def baseline(self) -> str:
        """The programme from which every comparison takes its unscreened events. Programmes have
        different grids of time, whose small errors would otherwise give them different controls."""
        return CONTROL if self.scenario.control_test else min(self.studies)

    @property
    def last_screen(self) -> float:
        """The years from entry to the last screen of any arm."""
        return max(study.schedule.screens[-1] for study in self.studies.values())

    def list_tests(self, arm: str, years: float = np.inf) -> tuple[Floats, Floats]:
        """Return the times of the screens that an arm offers anyone within `years` of entry, and
        every age at one of those tests."""
        schedule = self.studies[arm].schedule
        times = np.array(schedule.screens)
        offered = schedule.offer(self.ages) & (times[:, None] < years - 1e-9)
        return times[offered.any(axis=1)], np.add.outer(times, self.ages)[offered].round(9)

    def count_sites(self, arm: str, endpoint: str) -> Bools:
        """Return the sites (C,) at which an endpoint counts events."""
        counted = ~self.model.unstaged | (measure_of(endpoint) == "cancer_death")
        return counted & self.targets[arm] if endpoint.startswith(TARGET) else counted

    def works_up_by(self, years: float) -> bool:
        """Tell whether every screen's diagnoses are made within `years` of entry."""
        ends = (s.schedule.screens[-1] + s.screened.delay for s in self.programmes.values())
        return years > max(ends) + 1e-9

    def with_rounds(self, rounds: int) -> TrialArms:
        """Return the arms with this many screens, each at its own interval."""
        studies = {}
        for label, study in self.studies.items():
            before = study.schedule.screens[: study.schedule.lead_in + 1]
            later = before[-1] + np.arange(1, rounds) * (study.scenario.screening.interval or 0.0)
            studies[label] = _reschedule(study, (*before, *later.round(11).tolist()))
        return replace(self, studies=studies)

    def screen_until(self, years: float) -> TrialArms:
        """Return the arms with only the screens before `years` after entry, and at least one."""
        studies = {}
        for label, study in self.studies.items():
            schedule = study.schedule
            kept = max(sum(time < years - 1e-9 for time in schedule.screens), schedule.lead_in + 1)
            studies[label] = _reschedule(study, schedule.screens[:kept])
        return replace(self, studies=studies)

    def follow(self, label: str, years: float) -> Study[DesignScenario]:
        """Return one of the `programmes` as the engine needs it, to `years` after entry, without
        the screens whose diagnoses would come later."""
        study = self.programmes[label]
        schedule, delay = study.schedule, study.screened.delay
        screens = tuple(time for time in schedule.screens if time + delay < years - 1e-9)
        schedule = replace(schedule, screens=screens, end=years)
        if len(screens) <= schedule.lead_in:  # one round, in which nobody is old enough for a test
            schedule = Schedule((0.0,), max(years, delay + _INSTANT), start_age=np.inf)
        prognosis = study.prognosis if "cancer_death" in self.trial.measures else None
        return replace(study, schedule=schedule, prognosis=prognosis)


def resolve_arms(scenario: DesignScenario, memo: Memo) -> TrialArms:
    """Read and check the scenario as each arm changes it."""
    scenario = fill_defaults(scenario, memo)
    trial, studies, targets = scenario.trial, {}, {}
    for label in trial.labels:
        settings = (trial.arms or {}).get(label) or {}
        _check_settings(scenario, label, settings)
        with _blame_arm(label, settings):
            as_arm = fill_assays(scenario.as_arm(settings), memo) if settings else scenario
            if "intended_effect" in trial.designs:
                as_arm.need_specificity("the intended_effect design counts false positives")
            if trial.single_arm:
                as_arm.need_specificity("a single-arm study measures it, and the PPV")
            studies[label] = resolve_study(_give_horizon(as_arm, memo), memo)
            _check_first_screen(trial, studies[label].schedule)
            targets[label] = _find_targets(as_arm, studies[label].model.sites, label)
    longest = max(studies.values(), key=lambda study: study.schedule.end)
    if "stage_iv" in trial.measures and not has_four_stages(longest.model):
        raise PredicateError(
            f"has stage_iv, which needs a model of stages I to IV, but this one's are "
            f"{list_names(longest.model.stages)}. Give model.dwell_times, or use the endpoint "
            "advanced with model.advanced_from: IV.",
            key="trial.endpoints",
        )
    differ = len({sites.tobytes() for sites in targets.values()}) > 1
    if trial.so_far and trial.endpoint_so_far.startswith(TARGET) and differ:
        raise PredicateError(
            f"has one count of {trial.endpoint_so_far} for the control arm, but the arms' "
            "target_sites differ. Count an endpoint of all cancers, or run each arm apart.",
            key="trial.so_far",
        )
    # A single-arm study applies its own loss, to whole episodes.
    loss = 0.0 if trial.single_arm else trial.loss_to_follow_up
    entrants = memo.cached(_enrol, longest.entrants, loss)
    studies = {k: replace(s, model=longest.model, entrants=entrants) for k, s in studies.items()}
    every_age = longest.entrants.cohort.age
    arms = TrialArms(scenario, longest.model, studies=studies, targets=targets, ages=every_age)
    return arms.coarsen(scenario.entry_ages)


def has_four_stages(model: CancerModel) -> bool:
    """Say whether a model's stages are I to IV."""
    return {*model.stages} - {UNSTAGED} == {*FOUR_STAGES}


def _check_settings(scenario: DesignScenario, label: str, settings: Mapping[str, Any]) -> None:
    for key in settings:
        block, _, inner = key.partition(".")
        sets_rounds = block == "screening" and inner.partition(".")[0] in ("", "rounds", "ages")
        if block not in OWN_BLOCKS:
            fault = (
                f"changes {quote(block)}, but an arm may set only keys of test and screening: all "
                "arms are randomised from one cohort, with one model. Set it for the whole "
                "scenario, or compare trials with a sweep."
            )
        elif block == "screening" and scenario.control_test:
            fault = (
                "changes the screening, which control_test follows too, so the arms would have "
                "different controls. Give the controls' test as usual_care, or as an arm."
            )
        elif scenario.trial.solve_for == "rounds" and sets_rounds:
            fault = "sets the rounds that trial.solve_for would choose. Keep one of the two."
        else:
            continue
        raise PredicateError(fault, key=f"trial.arms.{label}.{key}")


@contextmanager
def _blame_arm(label: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Place an error at the arm's own key, if the arm set the value at fault."""
    try:
        yield
    except InputError as error:
        key = error.key or ""
        if any(f"{key}.".startswith(f"{setting}.") for setting in settings):
            key = f"trial.arms.{label}.{key}"
        elif not settings or key.partition(".")[0] not in OWN_BLOCKS:
            raise
        raise error.move(key, f"\nThis is in the arm {quote(label)}.") from None


def _give_horizon(scenario: DesignScenario, memo: Memo) -> DesignScenario:
    """Give a trial that closes on a date a `horizon`, so that its screens can be listed."""
    trial = scenario.trial
    if trial.solve_for == "rounds" and (scenario.screening.rounds or 0) < 2:
        # The search replaces these, but needs the interval to be checked against any delay.
        rounds = {"rounds": 2 if scenario.follow_up else None}
        screening = scenario.screening.model_copy(update=rounds)
        scenario = scenario.model_copy(update={"screening": screening})
    years = LONGEST_TRIAL if trial.open_ended else trial.duration
    if years is None:
        return scenario
    if scenario.screening.rounds or scenario.screening.ages:
        delay = max(t.diagnostic_delay for t in (scenario.test, scenario.control_test) if t)
        brief = scenario.model_copy(update={"follow_up": delay + _INSTANT, "horizon": None})
        years = max(years, resolve_schedule(brief, memo)[0].end)
    return scenario.model_copy(update={"follow_up": None, "horizon": years})


def _check_first_screen(trial: Trial, schedule: Schedule) -> None:
    first = schedule.screens[schedule.lead_in]
    if trial.duration and not trial.open_ended and first >= trial.duration:
        raise PredicateError(
            f"is {trial.duration:g} years, but the first screen is {first:g} years after entry. "
            "Close later, or screen sooner.",
            key="trial.duration",
        )


def _find_targets(scenario: DesignScenario, sites: tuple[str, ...], label: str) -> Bools:
    named = scenario.test.target_sites
    needing = [name for name in scenario.trial.endpoints if name.startswith(TARGET)]
    if named is None and needing:
        whose = f" of the arm {quote(label)}" if scenario.trial.arms else ""
        raise PredicateError(
            f"has {needing[0]}, but the test{whose} has no target cancers. Add test.target_sites.",
            key="trial.endpoints",
        )
    return np.isin(range(len(sites)), find_sites(named or sites, sites, "test.target_sites"))


def _enrol(memo: Memo, entrants: Entrants, yearly_loss: float) -> Entrants:
    return replace(entrants, cohort=add_loss(entrants.cohort, yearly_loss))


def _reschedule(study: Study[DesignScenario], screens: tuple[float, ...]) -> Study[DesignScenario]:
    return replace(study, schedule=replace(study.schedule, screens=screens))
