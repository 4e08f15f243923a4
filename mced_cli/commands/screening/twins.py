"""Refuses a sweep whose strategies are written differently but screen alike."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from mced_cli.commands.screening.tables import ScreeningStudy
from mced_cli.core.screening.setup import EntryCohort, Schedule
from mced_cli.errors import PredicateError
from mced_cli.result import AXIS_PREFIX
from mced_cli.running.sweep import Axis
from mced_cli.scenarios.base import freeze
from mced_cli.text import count_of

_TIMING = frozenset({"screening", "follow_up", "horizon"})


def refuse_twins(
    studies: Sequence[ScreeningStudy], axes: Sequence[Axis], chosen: Sequence[str]
) -> None:
    """Refuse two labels of a `chosen` axis that agree at every setting of the other axes.

    A grid may still have some combinations that happen to coincide.
    """
    points = np.arange(len(studies)).reshape([len(axis.labels) for axis in axes])
    for place, axis in enumerate(axes):
        if axis.name not in chosen or all(path[0] != "screening" for path in axis.list_paths()):
            continue
        seen: dict[Hashable, tuple[object, ScreeningStudy]] = {}
        for label, members in zip(axis.labels, np.moveaxis(points, place, 0), strict=True):
            group = [studies[point] for point in members.flat]
            twin, other = seen.setdefault(tuple(map(_describe, group)), (label, group[0]))
            if other.scenario.screening != group[0].scenario.screening:
                raise PredicateError(
                    f"has {twin} and {label}, which are one strategy: {_explain(other)}. Remove "
                    "one of them, or change the cohort's age or the horizon so that they differ.",
                    key=f"sweep.{axis.name.removeprefix(AXIS_PREFIX)}",
                )


def _describe(study: ScreeningStudy) -> Hashable:
    """Return who is offered which tests, and all the rest of the scenario as it is written."""
    scenario, cohort = study.scenario, study.entrants.cohort
    attendance = scenario.screening.uptake, scenario.screening.adherence
    rest = tuple(freeze(value) for key, value in vars(scenario).items() if key not in _TIMING)
    budget = None
    if rollout := study.rollout:
        # Ages past the horizon would add to the budget, but not to the results that are ranked.
        stop_age = min(rollout.stop_age, cohort.age.max() + (scenario.horizon or math.inf))
        budget = rollout.start_age, stop_age, rollout.interval
    return _list_offers(study.schedule, cohort), study.schedule.end, attendance, budget, rest


@lru_cache(maxsize=1024)
def _list_offers(schedule: Schedule, cohort: EntryCohort) -> tuple[tuple[float, bytes], ...]:
    rounds = zip(schedule.screens, schedule.offer(cohort.age), strict=True)
    return tuple((time, offered.tobytes()) for time, offered in rounds if offered.any())


def _explain(study: ScreeningStudy) -> str:
    schedule, ages = study.schedule, study.entrants.cohort.age
    offered = schedule.offer(ages)
    rounds = count_of(offered.any(axis=1).sum(), "round")
    entry, tested = (
        " to ".join(dict.fromkeys(f"{age:g}" for age in (each.min(), each.max())))
        for each in (ages, np.add.outer(schedule.screens, ages)[offered])
    )
    return (
        f"the cohort enters at {entry} and is followed for {schedule.end:g} years, and with "
        f"either it has {rounds}, at age {tested}"
    )
