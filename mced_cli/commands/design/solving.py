"""Settle what a scenario leaves open: the closing date, the number of rounds or the size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms
from mced_cli.commands.design.comparisons import (
    Analysed,
    Closing,
    Row,
    analyse,
    follow_arms,
    plan_analyses,
)
from mced_cli.commands.design.schema import CONTROL, Trial
from mced_cli.core.arrays import Floats
from mced_cli.core.trial.calendar import Looks, TrialCourse
from mced_cli.core.trial.power import estimate_rate
from mced_cli.core.trial.sequential import find_futility_bounds
from mced_cli.errors import InputError, PredicateError

MOST_ROUNDS = 20

_HORIZONS = (12, LONGEST_TRIAL)  # most trials close within the first, which is quicker to solve
_NEAR = 0.005  # of power, by which the search's coarser deaths could differ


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
    """A trial with nothing left open. Its `arms` have only the screens that come in time."""

    arms: TrialArms
    choices: Choices
    rows: Mapping[Row, Analysed]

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


def update(arms: TrialArms, settled: Settled) -> tuple[Settled, float]:
    """Return a trial under way, closing when its own events will close it, and the multiple of
    the model's rate at which they come. The rows still have the model's events."""
    size = settled.choices.size
    if arms.trial.events:
        closing = find_closing(arms, size, under_way=True)
        settled = _compare(arms, replace(settled.choices, closing=closing))
    courses = {row: each.course for row, each in settled.rows.items()}
    return settled, _find_rate(arms.trial, courses, size)


def expect_so_far(trial: Trial, courses: Mapping[Row, TrialCourse], size: int) -> float:
    """Return the events of all arms together that the model expects at `trial.so_far`."""
    date = np.array([trial.so_far.year if trial.so_far else 0.0])
    rows = (Row(label, trial.endpoint_so_far, "standard") for label in trial.labels)
    found = [courses[row].contrast(date) for row in rows]
    control = np.mean([each.shares[0] * each.control[0] for each in found])
    return float(size * (control + sum(each.shares[1] * each.screened[0] for each in found)))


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


def _assess(settled: Settled) -> float:
    looks = {row: each.looks for row, each in settled.rows.items()}
    return _find_least_power(settled.arms.trial, looks, settled.choices.size)


def _solve_size(settled: Settled) -> int:
    trial = settled.arms.trial
    sizes = {row: settled.rows[row].looks.find_size(trial.power) for row in _list_primary(trial)}
    worst = max(sizes, key=sizes.__getitem__)
    if math.isinf(sizes[worst]):
        raise PredicateError(
            f"is size, but no size gives power: the arm {worst.trial_arm} has no fewer events of "
            f"{worst.endpoint} than the control arm. Close later, or give trial.size to see why.",
            key="trial.solve_for",
        )
    return int(sizes[worst])


def _solve_duration(arms: TrialArms, size: int) -> Settled:
    """Power can fall as well as rise with time, so every quarter is tried in turn."""
    trial, powers = arms.trial, {}
    for year, power in _scan_closings(arms, size):
        powers[f"{year:g} years"] = power
        if power > trial.power - _NEAR:
            settled = _compare(arms, Choices(size, Closing(year, year)))
            if _assess(settled) >= trial.power:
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
        powers[f"{rounds} round{'s' * (rounds > 1)}"] = power = _assess(settled)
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
    threshold, bounds = settled.arms.trial.futility or 0.0, {}
    for row, each in settled.rows.items() if threshold else ():
        looks = each.looks
        both = [
            find_futility_bounds(looks.information, looks.boundaries[-1], threshold, means)
            for means in (looks.find_means(settled.choices.size), None)
        ]
        bounds[row] = np.minimum(both, looks.boundaries)
    return bounds
