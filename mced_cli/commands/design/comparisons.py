"""Solve the arms, and count each endpoint under each design: by date, and by round."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mced_cli.commands.design.arms import TrialArms
from mced_cli.commands.design.schema import CONTROL, measure_of
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.arm_results import sums_of
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.exact import solve_arms
from mced_cli.core.trial.by_time import ArmByTime
from mced_cli.core.trial.calendar import TrialCourse, recut, sample_entries
from mced_cli.core.trial.looks import Looks, plan_looks
from mced_cli.core.trial.power import Events, count_death_events, count_stage_events
from mced_cli.core.trial.sequential import correlate_arms, find_dunnett_level


class Row(NamedTuple):
    """The labels of one comparison of a screened arm with the control arm."""

    trial_arm: str
    endpoint: str
    design: str


@dataclass(frozen=True)
class Closing:
    """The trial closes `year` years after its first entry, and nobody is `followed` for more years
    than that after their own."""

    year: float
    followed: float


@dataclass(frozen=True, eq=False)
class Analysed:
    """One comparison, as a trial of any size would make it. `by_round` (2, C, R) has the control
    and screened arms' final events per entrant, if those were needed."""

    course: TrialCourse
    looks: Looks
    by_round: Floats | None


def follow_arms(arms: TrialArms, years: float) -> dict[Row, TrialCourse]:
    """Return the course of every comparison, to `years` after entry."""
    # A screen just before the end already makes people positive, so it is followed to diagnosis.
    delay = max(study.screened.delay for study in arms.programmes.values())
    trial, end = arms.trial, math.ceil(4 * (years + delay) - 1e-9) / 4
    solved = {label: arms.follow(label, end).solve_by_time() for label in arms.programmes}
    edges = np.unique(np.concatenate([screened.tests.edges for _, screened in solved.values()]))
    edges = np.append(edges[edges < years - 1e-9], years)
    events: dict[tuple[str, str], Events] = {}
    for measure in trial.measures:
        dated = {
            label: Events(
                _date_events(arms, untested, measure, edges)[0],
                *_date_events(arms, screened, measure, edges),
            )
            for label, (untested, screened) in solved.items()
        }
        baseline = dated[arms.baseline].control
        events |= {(label, measure): each.rebase(baseline) for label, each in dated.items()}
    everyone = np.zeros((2, len(edges) - 1))
    everyone[0, 0] = 1.0
    courses = {}
    for row, counted in _count(arms, events, by_round=False):
        positive = recut(solved[row.trial_arm][1].first_positives, edges)
        analysed = everyone if row.design == "standard" else positive
        courses[row] = TrialCourse(
            edges, counted, analysed, trial.accrual_years, trial.allocation, len(trial.labels)
        )
    return courses


def analyse(
    arms: TrialArms, closing: Closing, courses: Mapping[Row, TrialCourse] | None = None
) -> dict[Row, Analysed]:
    """Return every comparison of a trial with this closing, from any `courses` that reach it.

    Deaths by date are found on a grid of quarters, to about 0.1%. If everyone is followed alike,
    the engine's finer sums by round give the final events, as in `mced project`, and the courses
    are scaled to those.
    """
    trial, rounds = arms.trial, {}
    courses = courses or follow_arms(arms, closing.followed)
    courses = {row: course.stop_following(closing.followed) for row, course in courses.items()}
    if not trial.accrual_years and not trial.events and arms.works_up_by(closing.year):
        rounds = count_by_round(arms, closing)
        courses = {r: c.match(closing.year, rounds[r].sum(axis=-1)) for r, c in courses.items()}
    looks = plan_analyses(arms, courses, closing.year)
    return {row: Analysed(courses[row], looks[row], rounds.get(row)) for row in courses}


def plan_analyses(
    arms: TrialArms, courses: Mapping[Row, TrialCourse], closing: float
) -> dict[Row, Looks]:
    """Return each comparison's looks, at the level that its share of alpha allows."""
    trial, count, looks = arms.trial, len(arms.studies), {}
    for row, course in courses.items():
        level = trial.alpha / 2 / (count if trial.multiplicity == "bonferroni" else 1)
        if trial.multiplicity == "dunnett" and count > 1:
            rivals = [courses[row._replace(trial_arm=label)] for label in arms.studies]
            # How far the people positive on one test are those positive on another is unknown.
            counted = [rival.by_site(closing)[0] * (row.design == "standard") for rival in rivals]
            level = find_dunnett_level(level, count, correlate_arms(trial.allocation, counted))
        looks[row] = plan_looks(course, closing, trial.interim, level, trial.spending)
    return looks


def count_by_round(arms: TrialArms, closing: Closing) -> dict[Row, Floats]:
    """Return the control and screened arms' final events (2, C, R), by round of diagnosis."""
    trial, solved, events = arms.trial, {}, {}
    spread = trial.accrual_years if closing.followed == closing.year else 0.0
    for label, study in arms.programmes.items():
        screens = np.array(study.schedule.screens)
        sums = np.zeros((len(trial.measures), 3, len(arms.model.sites), len(screens)))
        lengths = sample_entries(closing.followed, spread, screens + study.screened.delay)
        for years, weight in zip(*lengths, strict=True):
            for place, each in enumerate(_solve_rounds(arms, label, years)):
                found = np.array([each.control, each.screened, each.never_positive])
                sums[place, ..., : found.shape[-1]] += weight * found
        solved[label] = sums
    untested = {label: sums[:, :1].sum(axis=-1, keepdims=True) for label, sums in solved.items()}
    for label, sums in solved.items():
        rebased = sums * ratio(untested[arms.baseline], untested[label], 1.0)
        for measure, mean in zip(trial.measures, rebased, strict=True):
            events[label, measure] = Events(*mean)
    return dict(_count(arms, events, by_round=True))


def _solve_rounds(arms: TrialArms, label: str, years: float) -> Iterator[Events]:
    study = arms.follow(label, float(years))
    results = solve_arms(*study.set_up(), counterfactuals=False)
    for measure in arms.trial.measures:
        if measure == "cancer_death" and study.prognosis:
            outcomes = sums_of(results.control), sums_of(results.screened)
            yield count_death_events(*outcomes, study.survival)
        else:
            yield count_stage_events(results, _choose_stages(arms, measure))


def _date_events(arms: TrialArms, arm: ArmByTime, measure: str, edges: Floats) -> Sequence[Floats]:
    """Return all of an arm's events (C, 2, F), and those that no positive test came before."""
    if measure == "cancer_death":
        return [recut(each, edges) for each in (arm.deaths, arm.never_positive_deaths) if each]
    return [
        np.einsum("cs...,cs->c...", recut(each, edges), _choose_stages(arms, measure))
        for each in (arm.diagnoses, arm.never_positive_diagnoses)
    ]


def _choose_stages(arms: TrialArms, measure: str) -> Bools:
    advanced, last = arms.model.advanced, np.array(arms.model.stages) == "IV"
    return advanced if measure == "advanced" else np.broadcast_to(last, advanced.shape)


def _count(
    arms: TrialArms, events: Mapping[tuple[str, str], Events], by_round: bool
) -> Iterator[tuple[Row, Floats]]:
    """Yield each comparison's events (2, C, ...), given those of each programme and measure."""
    trial = arms.trial
    for label, endpoint in product(trial.labels, trial.endpoints):
        measure = measure_of(endpoint)
        own = events[label, measure]
        if (CONTROL, measure) in events:
            own = replace(own, control=events[CONTROL, measure].screened)
        tested = [events[each, measure].screened for each in sorted(trial.labels)]
        if by_round:  # arms may differ in their rounds, so each keeps its own division
            mean = np.mean([each.sum(axis=1) for each in tested], axis=0)
            outside = own.screened * ratio(mean, own.screened.sum(axis=1), 1.0)[:, None]
        else:
            outside = np.mean(tested, axis=0)
        whole = own.contaminate(trial.contamination, outside)
        for design in trial.designs:
            kept = whole if design == "standard" else whole.keep_ever_positive()
            counted = np.array([kept.control, kept.screened])
            counted[:, ~arms.count_sites(label, endpoint)] = 0.0
            yield Row(label, endpoint, design), counted
