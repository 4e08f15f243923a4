"""Solve a trial: count each comparison's events, and settle what the scenario leaves open.

That is the closing date, the number of rounds or the size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms, has_four_stages
from mced_cli.commands.design.schema import CONTROL, TARGET, Trial, measure_of
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.arm_results import sums_of
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.exact import solve_arms
from mced_cli.core.trial.by_time import ArmByTime
from mced_cli.core.trial.calendar import Looks, TrialCourse, plan_looks, recut, sample_entries
from mced_cli.core.trial.power import Events, count_death_events, count_stage_events, estimate_rate
from mced_cli.core.trial.sequential import correlate_arms, find_dunnett_level, find_futility_bounds
from mced_cli.errors import InputError, PredicateError
from mced_cli.text import count_of

MOST_ROUNDS = 20

_HORIZONS = (12, LONGEST_TRIAL)  # most trials close within the first, which is quicker to solve
_NEAR = 0.005  # of power, by which the search's coarser deaths could differ


class Row(NamedTuple):
    """The labels of one comparison of a screened arm with the control arm."""

    trial_arm: str
    endpoint: str
    design: str


@dataclass(frozen=True)
class Closing:
    """The closing `year`, since the first entry, and the most years that anyone is `followed`."""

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
        events |= {(label, measure): arm.rebase(baseline) for label, arm in dated.items()}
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
            correlation = correlate_arms(trial.allocation, counted)
            if trial.interim:  # rounded down, so that draws and dates share one slow search
                correlation = min(math.floor(100 * correlation) / 100, 0.9)
            shares = (*trial.interim, 1.0)
            level = find_dunnett_level(level, count, correlation, shares, trial.spending)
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
            for place, arm in enumerate(_count_rounds_to(arms, label, years)):
                found = np.array([arm.control, arm.screened, arm.never_positive])
                sums[place, ..., : found.shape[-1]] += weight * found
        solved[label] = sums
    untested = {label: sums[:, :1].sum(axis=-1, keepdims=True) for label, sums in solved.items()}
    for label, sums in solved.items():
        rebased = sums * ratio(untested[arms.baseline], untested[label], 1.0)
        for measure, mean in zip(trial.measures, rebased, strict=True):
            events[label, measure] = Events(*mean)
    return dict(_count(arms, events, by_round=True))


def _count_rounds_to(arms: TrialArms, label: str, years: float) -> Iterator[Events]:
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
        return [recut(timed, edges) for timed in (arm.deaths, arm.never_positive_deaths) if timed]
    return [
        np.einsum("cs...,cs->c...", recut(timed, edges), _choose_stages(arms, measure))
        for timed in (arm.diagnoses, arm.never_positive_diagnoses)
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
        compared = events[label, measure]
        if (CONTROL, measure) in events:
            compared = replace(compared, control=events[CONTROL, measure].screened)
        tested = [events[other, measure].screened for other in sorted(trial.labels)]
        if by_round:  # arms may differ in their rounds, so each keeps its own division
            mean = np.mean([other.sum(axis=1) for other in tested], axis=0)
            outside = compared.screened * ratio(mean, compared.screened.sum(axis=1), 1.0)[:, None]
        else:
            outside = np.mean(tested, axis=0)
        whole = compared.contaminate(trial.contamination, outside)
        for design in trial.designs:
            kept = whole if design == "standard" else whole.keep_ever_positive()
            counted = np.array([kept.control, kept.screened])
            counted[:, ~arms.count_sites(label, endpoint)] = 0.0
            yield Row(label, endpoint, design), counted


@dataclass(frozen=True, eq=False)
class Choices:
    """What a protocol fixes. Draws keep these, and vary only the truth.

    `futility` has each comparison's bounds (2, L): of the trial's rule, and of one that takes the
    effect to be constant.
    """

    size: int
    closing: Closing
    rounds: int | None = None
    futility: Mapping[Row, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Settled:
    """A trial whose size, rounds and closing are fixed. Its `arms` lack any screen after that."""

    arms: TrialArms
    choices: Choices
    rows: Mapping[Row, Analysed]

    @property
    def courses(self) -> dict[Row, TrialCourse]:
        """Each comparison's events by date."""
        return {row: analysed.course for row, analysed in self.rows.items()}

    @property
    def looks(self) -> dict[Row, Looks]:
        """Each comparison's analyses."""
        return {row: analysed.looks for row, analysed in self.rows.items()}

    @property
    def people(self) -> Floats:
        """The people in the control arm, and in each screened arm."""
        shares = next(iter(self.rows.values())).looks.expected.shares
        return np.array([self.choices.size * share for share in shares])


def settle(arms: TrialArms, held: Choices | None = None) -> Settled:
    """Return the trial as planned, or one draw of a trial whose choices are `held`."""
    trial = arms.trial
    if held:
        size = held.size if trial.solve_for else trial.size or 0
        arms = arms.with_rounds(held.rounds) if held.rounds else arms
        closing = held.closing if trial.solve_for == "duration" else find_closing(arms, size)
        return _compare(arms, replace(held, size=size, closing=closing))
    size = trial.size or 0
    if trial.solve_for == "duration":
        settled = _solve_duration(arms, size)
    elif trial.solve_for == "rounds":
        settled = _solve_rounds(arms, size)
    else:
        settled = _compare(arms, Choices(size, find_closing(arms, size, strict=True)))
    if trial.solve_for == "size":
        settled = replace(settled, choices=replace(settled.choices, size=_solve_size(settled)))
    return replace(settled, choices=replace(settled.choices, futility=_bound_futility(settled)))


def update_closing(arms: TrialArms, settled: Settled) -> tuple[Settled, float]:
    """Return a trial under way with its closing date updated, and its rate over the model's.

    The comparisons still hold the model's events, unscaled.
    """
    size = settled.choices.size
    if arms.trial.events:
        closing = find_closing(arms, size, under_way=True)
        settled = _compare(arms, replace(settled.choices, closing=closing))
    return settled, _find_rate(arms.trial, settled.courses, size)


def expect_so_far(trial: Trial, courses: Mapping[Row, TrialCourse], size: int) -> float:
    """Return the events of all arms together that the model expects at `trial.so_far`."""
    date = np.array([trial.so_far.year if trial.so_far else 0.0])
    rows = (Row(label, trial.endpoint_so_far, "standard") for label in trial.labels)
    found = [courses[row].contrast(date) for row in rows]
    control = np.mean([arm.shares[0] * arm.control[0] for arm in found])
    return float(size * (control + sum(arm.shares[1] * arm.screened[0] for arm in found)))


def _find_rate(trial: Trial, courses: Mapping[Row, TrialCourse], size: int) -> float:
    if trial.so_far is None or trial.so_far.event_rate == "model":
        return 1.0
    return estimate_rate(sum(trial.so_far.events.values()), expect_so_far(trial, courses, size))


def _compare(arms: TrialArms, choices: Choices) -> Settled:
    arms = arms.screen_until(choices.closing.followed)
    return Settled(arms, choices, analyse(arms, choices.closing))


def find_closing(
    arms: TrialArms, size: int, strict: bool = False, under_way: bool = False
) -> Closing:
    """Return the closing that the scenario gives, or that its events bring."""
    scenario, trial = arms.scenario, arms.trial
    if trial.duration:
        return Closing(trial.duration, trial.duration)
    if not trial.events:
        followed = scenario.horizon or arms.last_screen + (scenario.follow_up or 0.0)
        return Closing(followed + trial.accrual_years, followed)
    so_far = trial.so_far if under_way else None
    date, seen = 0.0, 0
    if so_far and trial.endpoint_so_far == trial.endpoints[0]:
        date, seen = so_far.year, so_far.events[CONTROL]
    for horizon in _HORIZONS:
        courses = follow_arms(arms, horizon)
        rate = _find_rate(trial, courses, size) if so_far else 1.0
        # Arms may count different sites, and the trial waits for the slowest comparison.
        year, reached = 0.0, math.inf
        for row in _list_primary(trial):
            expected = courses[row].contrast(np.array([date, horizon]))
            controls = rate * size * expected.shares[0]
            wanted = expected.control[:1] + (trial.events - seen) / controls
            year = max(year, float(courses[row].find_dates(wanted, horizon)[0]))
            reached = min(reached, seen + controls * np.diff(expected.control)[0])
        if reached >= trial.events and not (so_far and so_far.year > horizon):
            break
    if strict and reached < trial.events:
        raise PredicateError(
            f"is {trial.events:,}, which is never reached: the control arm expects "
            f"{reached:,.0f} in {horizon} years. Lower it, or raise trial.size.",
            key="trial.events",
        )
    if strict and year < trial.accrual_years:
        raise PredicateError(
            f"is {trial.accrual_years:g} years, longer than the trial, which reaches trial.events "
            f"after {year:.2f} years. Recruit faster, or wait for more events.",
            key="trial.accrual_years",
        )
    year = round(year + 1e-8, 8)  # so that the events of a screen on that date are in
    return Closing(year, year)


def _list_primary(trial: Trial) -> list[Row]:
    return [Row(label, trial.endpoints[0], trial.designs[0]) for label in trial.labels]


def _find_least_power(trial: Trial, looks: Mapping[Row, Looks], size: int) -> float:
    return min(float(looks[row].find_power(size)) for row in _list_primary(trial))


def _solve_size(settled: Settled) -> int:
    trial = settled.arms.trial
    sizes = {row: settled.rows[row].looks.find_size(trial.power) for row in _list_primary(trial)}
    worst = max(sizes, key=sizes.__getitem__)
    if math.isinf(sizes[worst]):
        others = size_other_endpoints(settled.arms, settled.choices.closing)
        raise PredicateError(
            f"is size, but no size gives power: the arm {worst.trial_arm} has no fewer events of "
            f"{worst.endpoint} than the control arm. Close later, or give trial.size to see why."
            + "".join(
                f" The endpoint {key} would need {n:,.0f} people." for key, n in others.items()
            ),
            key="trial.solve_for",
        )
    return int(sizes[worst])


def size_other_endpoints(arms: TrialArms, closing: Closing) -> dict[str, float]:
    """Return the size needed by each other kind of event that the model has, at the same sites, if
    it can show a benefit."""
    trial, primary = arms.trial, arms.trial.endpoints[0]
    possible = {
        "advanced": True,
        "stage_iv": has_four_stages(arms.model),
        "cancer_death": arms.scenario.mortality is not None,
    }
    prefix = TARGET if primary.startswith(TARGET) else ""
    endpoints = [prefix + measure for measure, can in possible.items() if can]
    endpoints.remove(primary)
    if not endpoints:
        return {}
    trial = trial.model_copy(update={"endpoints": tuple(endpoints), "designs": trial.designs[:1]})
    arms = replace(arms, scenario=arms.scenario.model_copy(update={"trial": trial}))
    sizes = dict.fromkeys(endpoints, 0.0)
    for row, found in analyse(arms, closing).items():
        sizes[row.endpoint] = max(sizes[row.endpoint], found.looks.find_size(trial.power))
    return {endpoint: size for endpoint, size in sizes.items() if math.isfinite(size)}


def _solve_duration(arms: TrialArms, size: int) -> Settled:
    """Power can fall as well as rise with time, so every quarter is tried in turn."""
    trial, powers = arms.trial, {}
    for year, power in _scan_closings(arms, size):
        powers[f"{year:g} years"] = power
        if power > trial.power - _NEAR:
            settled = _compare(arms, Choices(size, Closing(year, year)))
            if _find_least_power(trial, settled.looks, size) >= trial.power:
                return settled
    raise _explain_shortfall(trial, f"closing date within {LONGEST_TRIAL} years", powers)


def _scan_closings(arms: TrialArms, size: int) -> Iterator[tuple[float, float]]:
    trial, first = arms.trial, max(1, math.ceil(4 * arms.trial.accrual_years - 1e-9))
    for horizon in _HORIZONS:
        courses = follow_arms(arms, horizon)
        primary = {row: courses[row] for row in _list_primary(trial)}
        for year in (quarter / 4 for quarter in range(first, 4 * horizon + 1)):
            yield year, _find_least_power(trial, plan_analyses(arms, primary, year), size)
        first = max(first, 4 * horizon + 1)


def _solve_rounds(arms: TrialArms, size: int) -> Settled:
    trial, powers = arms.trial, {}
    for rounds in range(1, MOST_ROUNDS + 1):
        longer = arms.with_rounds(rounds)
        closing = find_closing(longer, size)
        offered = (longer.list_tests(label, closing.followed)[0] for label in arms.studies)
        if rounds > 1 and max(map(len, offered)) < rounds:
            break  # the closing date or stop_age leaves nobody for another round
        settled = _compare(longer, Choices(size, closing, rounds))
        powers[count_of(rounds, "round")] = power = _find_least_power(trial, settled.looks, size)
        if power >= trial.power:
            return settled
    raise _explain_shortfall(trial, f"number of rounds up to {len(powers)}", powers)


def _explain_shortfall(trial: Trial, tried: str, powers: Mapping[str, float]) -> InputError:
    best = max(powers, key=powers.__getitem__, default="")
    most = f" The most is {powers[best]:.1%}, with {best}." if best else ""
    whom = " every arm" if len(trial.labels) > 1 else ""
    return PredicateError(
        f"is {trial.solve_for}, but no {tried} gives{whom} {100 * trial.power:g}% power for "
        f"{trial.endpoints[0]}.{most} Raise trial.size, or lower trial.power.",
        key="trial.solve_for",
    )


def _bound_futility(settled: Settled) -> dict[Row, Floats]:
    threshold, bounds = settled.arms.trial.futility, {}
    if threshold is None:
        return {}
    for row, looks in settled.looks.items():
        both = [
            find_futility_bounds(looks.information, looks.boundaries[-1], threshold, means)
            for means in (looks.find_means(settled.choices.size), None)
        ]
        bounds[row] = np.minimum(both, looks.boundaries)
    return bounds
