"""The strategies of a sweep, gathered for each setting of the axes that are not choices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mced_cli.columns import Columns
from mced_cli.core.arrays import Floats
from mced_cli.errors import PredicateError
from mced_cli.result import AXIS_PREFIX
from mced_cli.running.command import Computed, Point
from mced_cli.running.sweep import Axis
from mced_cli.scenarios.economics import Economics
from mced_cli.text import quote, suggest

NO_SCREENING = "no screening"
AMOUNTS = ("cost_per_100k", "qalys_per_100k")

_SCHEDULE_KEYS = tuple(
    f"screening.{key}" for key in ("rounds", "interval", "ages", "start_age", "stop_age")
)
_CHOSEN_SECTIONS = frozenset({"screening", "test", "control_test"})
_ASSUMED_SECTIONS = frozenset({"model", "cohort", "mortality"})


@dataclass(frozen=True, eq=False)
class Strategy:
    """One arm at one point. `results` are its point results by column of the frontier, and `draws`
    (draws, 2) its cost and QALYs in each draw, against no screening."""

    labels: Mapping[str, Any]
    results: Mapping[str, float]
    draws: Floats | None


@dataclass(eq=False)
class Choice:
    """The `strategies` at one `setting` of the other axes, with no screening first.

    `inputs` has the values of each uncertain input's keys in every draw. Points nearly always
    share them, so they are held by their bytes.
    """

    setting: Mapping[str, Any]
    block: Economics
    strategies: list[Strategy]
    inputs: dict[str, dict[bytes, Floats]] = field(default_factory=dict)


def choose_strategy_axes(axes: Sequence[Axis], given: Sequence[str] | None) -> tuple[str, ...]:
    """Return the axes that are choices, as against assumptions about the world."""
    if given is None:
        return tuple(axis.name for axis in axes if _is_choice(axis))
    # An axis that has the name of a result column goes by another.
    names = {axis.name.removeprefix(AXIS_PREFIX): axis.name for axis in axes}
    known = names | {axis.name: axis.name for axis in axes}
    for name in given:
        if name not in known:
            raise PredicateError(
                f"has {quote(name)}, which is not an axis of the sweep. {suggest(name, names)}",
                key="economics.strategy_axes",
            )
    return tuple(axis.name for axis in axes if axis.name in map(known.get, given))


def _is_choice(axis: Axis) -> bool:
    keys = [".".join(path) for path in axis.list_paths()]
    if keys == [axis.name]:
        return axis.name == "screening" or axis.name.startswith(_SCHEDULE_KEYS)
    sections = {key.split(".")[0] for key in keys}
    return bool(sections & _CHOSEN_SECTIONS) and not sections & _ASSUMED_SECTIONS


def name_strategy(labels: Mapping[str, object], arm: str) -> str:
    """Name an arm at one point, given its label on each axis that is a choice of strategy."""
    parts = [
        each if isinstance(each, str) else f"{axis.removeprefix('screening.')} {each}"
        for axis, each in labels.items()
    ]
    return ", ".join([*parts, *["comparator"] * (arm == "control")]) or "screening"


def gather_choices(computed: Computed[Any], chosen: Sequence[str]) -> list[Choice]:
    """Sort the points that have economics by their labels on the axes that are not `chosen`."""
    choices: dict[tuple[object, ...], Choice] = {}
    for number, (task, point) in enumerate(zip(computed.tasks, computed.points, strict=True)):
        if (block := task.scenario.economics) is None:
            continue
        setting = {axis: label for axis, label in point.labels.items() if axis not in chosen}
        strategies = list(_list_strategies(point, chosen))
        fresh = Choice(setting, block, [_leave_unscreened(strategies[0])])
        choice = choices.setdefault(tuple(setting.values()), fresh)
        choice.strategies += strategies
        for name, keys in computed.drawn[number].items() if computed.drawn else ():
            columns = (np.asarray(point.findings.tables["draws"][key]) for key in keys)
            choice.inputs.setdefault(name, {}).update((each.tobytes(), each) for each in columns)
    return list(choices.values())


def pick_draws(draws: Columns, arm: str) -> Floats:
    """Return one arm's cost and QALYs (draws, 2) against no screening, which are 0 if untested."""
    suffix, none = ".control" * (arm == "control"), np.zeros(len(draws["draw"]))
    return np.column_stack([draws.get(name + suffix, none) for name in AMOUNTS])


def _list_strategies(point: Point, chosen: Sequence[str]) -> Iterator[Strategy]:
    tables, labels = point.findings.tables, {axis: point.labels[axis] for axis in chosen}
    for row, arm in enumerate(tables["economics"]["arm"]):
        results = {name: tables["economics"][name][row] for name in AMOUNTS}
        results["false_positives_per_100k"] = tables["tests"]["false_positives_per_100k"][row]
        if budget := tables.get("budget_by_arm"):
            own = np.asarray(budget["arm"]) == arm
            results["peak_yearly_cost"] = np.asarray(budget["cost"])[own].max()
        draws = pick_draws(tables["draws"], arm) if "draws" in tables else None
        named = {"strategy": name_strategy(labels, arm), "is_control": arm == "control"}
        yield Strategy(labels | named, results, draws)


def _leave_unscreened(like: Strategy) -> Strategy:
    draws = None if like.draws is None else np.zeros(like.draws.shape)
    labels = {"strategy": NO_SCREENING, "is_control": True}
    return Strategy(labels, dict.fromkeys(like.results, 0.0), draws)
