"""From a scenario's rounds, intervals and ages to the times of its screens."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.setup import OLDEST_AGE, Schedule
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import ENDS_EARLY, Note, caveat, warning
from mced_cli.scenarios.screening import MAX_ROUNDS, MAX_YEARS, Cohort, Screening, StudyScenario
from mced_cli.study.memo import Memo
from mced_cli.text import count_of, list_names

_TOLERANCE = 1e-9
_SLIVER = 0.05


class _Timing(NamedTuple):
    """All of a scenario that its schedule depends on. `delays` are those of the two arms' tests."""

    screening: Screening
    cohort: Cohort
    follow_up: float | None
    horizon: float | None
    delays: tuple[float, float | None]


def resolve_schedule(scenario: StudyScenario, memo: Memo) -> tuple[Schedule, tuple[Note, ...]]:
    """Return the schedule, and any warnings about it."""
    control = scenario.control_test
    delays = scenario.test.diagnostic_delay, control.diagnostic_delay if control else None
    ends = scenario.follow_up, scenario.horizon
    return memo.cached(_plan, _Timing(scenario.screening, scenario.cohort, *ends, delays))


def find_last_screen(screening: Screening, cohort: Cohort) -> float | None:
    """Return the years from entry to a programme's last screen, if it has an end of its own."""
    if not (screening.rounds or screening.ages or screening.stop_age):
        return None
    stop_age = min(screening.stop_age or math.inf, OLDEST_AGE if cohort.other_deaths else math.inf)
    timing = _Timing(screening, cohort, None, None, (0.0, None))
    return _list_screens(timing, cohort.youngest, stop_age)[-1]


def state_early_end(scenario: StudyScenario, schedule: Schedule) -> list[Note]:
    """Give the last age really tested, if the horizon comes before the youngest reach stop_age."""
    screening, ages = scenario.screening, _list_entry_ages(scenario.cohort)
    if screening.rounds or screening.ages or not (screening.stop_age and screening.interval):
        return []
    last = ages[0] + schedule.screens[-1]
    stop_age = min(screening.stop_age, schedule.stop_age)
    if last + screening.interval >= stop_age - _TOLERANCE:
        return []
    text = f"The horizon ends testing early: the last test is at age {last:.4g}"
    if len(ages) > 1:
        oldest = np.add.outer(schedule.screens, ages)[schedule.offer(ages)].max()
        text = (
            f"The horizon ends testing early: the youngest entrants reach only age {last:.4g} by "
            f"the last round, and nobody is tested after age {oldest:.4g}"
        )
    return [caveat(ENDS_EARLY, f"{text}.")]


def _plan(memo: Memo, timing: _Timing) -> tuple[Schedule, tuple[Note, ...]]:
    screening, horizon = timing.screening, timing.horizon
    youngest = float(timing.cohort.youngest)
    stop_age = math.inf if screening.stop_age is None else screening.stop_age
    screens = _list_screens(timing, youngest, stop_age)
    if screening.start_age and horizon is not None and screens[0] >= horizon - _TOLERANCE:
        raise PredicateError(
            f"is {screening.start_age:g}, so the first screen is {screens[0]:g} years after entry, "
            f"but follow-up ends at the horizon of {horizon:g} years. Lower it, or raise horizon.",
            key="screening.start_age",
        )
    key = "screening.ages" if screening.ages else "screening.rounds"
    if screens[-1] >= stop_age - youngest - _TOLERANCE:
        raise KeyedError(
            f"screening.stop_age is {stop_age:g}, so nobody is young enough for the screen at age "
            f"{youngest + screens[-1]:g}. Raise it, or screen earlier.",
            key="screening.stop_age",
        )
    if horizon is not None and screens[-1] >= horizon - _TOLERANCE:
        raise KeyedError(
            f"{key} puts a screen {screens[-1]:g} years after entry (age "
            f"{youngest + screens[-1]:g}), but follow-up ends at the horizon of {horizon:g} years. "
            "Every screen must fall before the end: raise horizon, or remove the screen.",
            key=key,
        )
    end = horizon or screens[-1] + (timing.follow_up or 0.0)
    if end > MAX_YEARS:
        raise InputError(f"lasts {end:g} years, over the limit of {MAX_YEARS}.", key="screening")
    if timing.cohort.other_deaths:
        stop_age = min(stop_age, OLDEST_AGE)
    _check_delays(timing, min(b - a for a, b in pairwise([*screens, end])))
    groups = {f"cohort.groups.{name}": g.adherence for name, g in timing.cohort.groups.items()}
    for block, adherence in {"screening": screening.adherence, **groups}.items():
        if isinstance(adherence, tuple) and len(adherence) != len(screens):
            raise InputError(
                f"lists {count_of(len(adherence), 'value')}, but the schedule has "
                f"{count_of(len(screens), 'round')}. Give one for each round, or one number for "
                "all.",
                key=f"{block}.adherence",
            )
    lead_in = screens[0] > 0
    starts = (0.0, *screens) if lead_in else tuple(screens)
    schedule = Schedule(starts, end, stop_age, screening.start_age or 0.0, lead_in)
    if not schedule.offer(_list_entry_ages(timing.cohort)).any():
        raise InputError(
            f"offers nobody a test: at every screen, entrants are below {schedule.start_age:g} or "
            f"have reached {stop_age:g}. Widen those ages, or screen more often.",
            key="screening",
        )
    return memo.share(schedule), tuple(_review(timing, schedule))


def _review(timing: _Timing, schedule: Schedule) -> list[Note]:
    """Warn of entrants whom `start_age` leaves untested, and of a last screen that only a rounded
    interval, such as 0.333, lets in."""
    screening, left = timing.screening, schedule.end - schedule.screens[-1]
    ages, warnings = _list_entry_ages(timing.cohort), []
    missed = ages[(ages < schedule.start_age) & ~schedule.offer(ages).any(axis=0)]
    if len(missed):
        warnings.append(
            warning(
                "never_tested",
                f"Entrants aged {list_names(f'{age:g}' for age in missed)} are never offered a "
                "test, since no round finds them between screening.start_age and any stop_age. "
                "They still count in results per 100,000.",
            )
        )
    if not screening.rounds and timing.horizon and left < _SLIVER * (screening.interval or 0):
        warnings.append(
            warning(
                "sliver_round",
                f"The last screen falls only {365.25 * left:.2g} days before the horizon. If that "
                "is because screening.interval is rounded, set screening.rounds.",
            )
        )
    return warnings


def _list_screens(timing: _Timing, youngest: float, stop_age: float) -> list[float]:
    screening, entry_age = timing.screening, timing.cohort.age
    if screening.ages is not None:
        if entry_age is None:
            raise PredicateError(
                "is for a cohort of one age. With a population, give rounds and an interval.",
                key="screening.ages",
            )
        if screening.ages[0] < entry_age - _TOLERANCE:
            raise KeyedError(
                f"screening.ages starts at {screening.ages[0]:g}, but cohort.age is "
                f"{entry_age:g}. Nobody is tested before entry, so lower cohort.age.",
                key="screening.ages",
            )
        entry_age = min(entry_age, screening.ages[0])
        return [round(age - entry_age, 11) for age in screening.ages]

    interval, rounds = screening.interval or 0.0, screening.rounds
    wait = max((screening.start_age or 0.0) - float(_list_entry_ages(timing.cohort)[-1]), 0.0)
    if rounds is None:
        span = min(timing.horizon or math.inf, stop_age - youngest) - wait
        if math.isinf(span):
            raise PredicateError(
                "has no last screen. Give rounds or stop_age, or horizon in place of follow_up.",
                key="screening",
            )
        rounds = max(1, math.ceil((span - 2 * _TOLERANCE) / interval))
        if rounds > MAX_ROUNDS:
            raise KeyedError(
                f"screening.interval gives {rounds:,} rounds, over the limit of {MAX_ROUNDS}. "
                "The interval is in years.",
                key="screening.interval",
            )
    return [round(wait + index * interval, 11) for index in range(rounds)]


def _list_entry_ages(cohort: Cohort) -> Floats:
    if ages := cohort.age_range:
        return np.arange(ages[0], ages[1] + 1, dtype=float)
    return np.array([cohort.youngest])


def _check_delays(timing: _Timing, shortest_round: float) -> None:
    for key, delay in zip(("test", "control_test"), timing.delays, strict=True):
        if delay is not None and delay >= shortest_round - _TOLERANCE:
            raise PredicateError(
                f"is {delay:g} years, but must be less than the shortest round "
                f"({shortest_round:g} years), so that a work-up ends before the next test.",
                key=f"{key}.diagnostic_delay",
            )
