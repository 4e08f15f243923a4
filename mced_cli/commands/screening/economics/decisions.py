"""Which of a sweep's strategies is best, how sure that is, and the value of knowing more.

Strategies are compared at each setting of the axes that are not choices.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mced_cli.columns import Column, Columns, ResultTable, per_100k
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.economics.decisions import (
    compare_strategies,
    find_frontier,
    price_effect,
    value_partial_information,
    value_perfect_information,
)
from mced_cli.core.screening.setup import EntryCohort, Schedule
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, warning
from mced_cli.output.summary import write_span
from mced_cli.result import AXIS_PREFIX
from mced_cli.running.command import Computed, Conclusion, Point
from mced_cli.running.sweep import Axis, describe_labels
from mced_cli.scenarios.base import freeze
from mced_cli.scenarios.outcomes import Economics
from mced_cli.study.study import Study
from mced_cli.text import count_of, quote, suggest

NO_SCREENING = "no screening"
AMOUNTS = ("cost_per_100k", "qalys_per_100k")

_SCHEDULE_KEYS = tuple(
    f"screening.{key}" for key in ("rounds", "interval", "ages", "start_age", "stop_age")
)
_CHOSEN_SECTIONS = frozenset({"screening", "test", "control_test"})
_ASSUMED_SECTIONS = frozenset({"model", "cohort", "mortality"})

ALL_INPUTS = "all"

TABLES = {
    "frontier": ResultTable(
        "The strategies in order of cost, against no screening. An efficient one has its cost per "
        "QALY gained over the previous efficient one.",
        ("strategy",),
        (
            per_100k("cost"),
            per_100k("qalys", "QALYs"),
            "status",
            Column("icer", "cost per QALY over previous"),
            "is_control",
            per_100k("false_positives"),
            "peak_yearly_cost",
            per_100k("net_benefit"),
            "within_limits",
            Column("is_best", "best"),
            Column("probability_best", "chance best", "proportion"),
        ),
    ),
    "acceptability": ResultTable(
        "The share of draws in which each strategy has the greatest net benefit: QALYs times the "
        "willingness to pay for one, less cost. That with the greatest mean is on the frontier.",
        ("strategy", "willingness_to_pay"),
        ("probability_best", "mean_net_benefit_per_100k", "on_frontier"),
    ),
    "value_of_information": ResultTable(
        "The net benefit to be expected from knowing one input (EVPPI), or all (EVPI), before "
        "choosing a strategy.",
        ("input", "willingness_to_pay"),
        (per_100k("value"),),
        only_with="uncertainty",
    ),
}
_TIMING = frozenset({"screening", "follow_up", "horizon"})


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
        label if isinstance(label, str) else f"{axis.removeprefix('screening.')} {label}"
        for axis, label in labels.items()
    ]
    if arm == "control":
        parts.append("comparator")
    return ", ".join(parts) or "screening"


def gather_choices(computed: Computed[Any], chosen: Sequence[str]) -> list[Choice]:
    """Sort the points that have economics by their labels on the axes that are not `chosen`."""
    choices: dict[tuple[object, ...], Choice] = {}
    for number, (task, point) in enumerate(zip(computed.tasks, computed.points, strict=True)):
        if (block := task.scenario.economics) is None:
            continue
        setting = {axis: label for axis, label in point.labels.items() if axis not in chosen}
        strategies = list(_list_strategies(point, chosen))
        fresh = Choice(setting, block, [_make_no_screening(strategies[0])])
        choice = choices.setdefault(tuple(setting.values()), fresh)
        choice.strategies += strategies
        for name, keys in computed.drawn[number].items() if computed.drawn else ():
            columns = (np.asarray(point.findings.tables["draws"][key]) for key in keys)
            for column in columns:
                choice.inputs.setdefault(name, {})[column.tobytes()] = column
    return list(choices.values())


def pick_draws(draws: Columns, arm: str) -> Floats:
    """Return one arm's cost and QALYs (draws, 2) against no screening, which are 0 if untested."""
    suffix, none = ".control" if arm == "control" else "", np.zeros(len(draws["draw"]))
    return np.column_stack([draws.get(name + suffix, none) for name in AMOUNTS])


def _list_strategies(point: Point, chosen: Sequence[str]) -> Iterator[Strategy]:
    tables, labels = point.findings.tables, {axis: point.labels[axis] for axis in chosen}
    for row, arm in enumerate(tables["economics"]["arm"]):
        results = {name: tables["economics"][name][row] for name in AMOUNTS}
        results["false_positives_per_100k"] = tables["tests"]["false_positives_per_100k"][row]
        if budget := tables.get("budget_by_arm"):
            of_arm = np.asarray(budget["arm"]) == arm
            results["peak_yearly_cost"] = np.asarray(budget["cost"])[of_arm].max()
        draws = pick_draws(tables["draws"], arm) if "draws" in tables else None
        named = {"strategy": name_strategy(labels, arm), "is_control": arm == "control"}
        yield Strategy(labels | named, results, draws)


def _make_no_screening(like: Strategy) -> Strategy:
    draws = None if like.draws is None else np.zeros(like.draws.shape)
    labels = {"strategy": NO_SCREENING, "is_control": True}
    return Strategy(labels, dict.fromkeys(like.results, 0.0), draws)


def decide(computed: Computed[Any], chosen: Sequence[str]) -> Conclusion:
    """Compare the strategies of the `chosen` axes, at each setting of the others."""
    parts: dict[str, list[pd.DataFrame]] = {}
    notes: list[Note] = []
    block = computed.tasks[0].scenario.uncertainty
    for choice in gather_choices(computed, chosen):
        # Held as objects, whole numbers stay whole beside the empty labels of no screening.
        rows = pd.DataFrame([strategy.labels for strategy in choice.strategies], dtype=object)
        rows = rows.astype({"strategy": str, "is_control": bool})
        rows = rows.join(pd.DataFrame([strategy.results for strategy in choice.strategies]))
        allowed = _apply_limits(choice, rows, notes)
        draws = None
        if block:
            draws = np.array([strategy.draws for strategy in choice.strategies])[allowed]
        tables = {"frontier": _rank(choice, rows, allowed, draws)}
        if draws is not None:
            threshold = [] if choice.block.threshold is None else [choice.block.threshold]
            prices = np.unique([*block.willingness_to_pay, *threshold])
            labels = rows.loc[allowed, [*chosen, "strategy"]]
            tables["acceptability"] = _tabulate_acceptability(labels, draws, prices)
            tables["value_of_information"] = pd.concat(_value_information(choice, draws, prices))
        for name, table in tables.items():
            parts.setdefault(name, []).append(table.assign(**choice.setting))
    axes, tables = [axis.name for axis in computed.axes], {}
    for name, frames in parts.items():
        table = pd.concat(frames, ignore_index=True)
        tables[name] = table[[key for key in (*axes, *TABLES[name].columns) if key in table]]
    if block:
        tables["economics"] = _add_probabilistic(computed)
    return Conclusion(tables, notes=notes)


def _apply_limits(choice: Choice, rows: pd.DataFrame, notes: list[Note]) -> Bools:
    """Return which strategies are within the limits, and warn if only no screening is."""
    limits = choice.block.limits.model_dump(exclude_none=True) if choice.block.limits else {}
    allowed, causes = np.ones(len(rows), dtype=bool), []
    for key, limit in limits.items():
        amounts = rows[key]  # each limit has the name of the column that it caps
        allowed &= (amounts <= limit).to_numpy()
        if (least := amounts[1:].min()) > limit:
            causes.append(
                f"economics.limits.{key} is {limit:,.0f}, and the lowest is {least:,.0f} "
                f"({rows['strategy'].iloc[1 + int(amounts[1:].argmin())]})"
            )
    if not allowed[1:].any():
        where = f" where {describe_labels(choice.setting)}" if choice.setting else ""
        cause = "; ".join(causes) or "each of economics.limits is met, but never all together"
        notes.append(
            warning(
                "no_strategy_within_limits",
                f"No screening strategy is within the limits{where}: {cause}. Raise a limit, or "
                "sweep strategies with fewer tests.",
            )
        )
    return allowed


def _rank(choice: Choice, rows: pd.DataFrame, allowed: Bools, draws: Floats | None) -> pd.DataFrame:
    """Add each strategy's place on the frontier and, if the scenario says how to judge, the best:
    by net benefit at the threshold or else by QALYs, on average over any `draws`."""
    amounts, threshold = rows[list(AMOUNTS)].to_numpy(), choice.block.threshold
    frontier = find_frontier(*amounts.T)
    status = np.select(
        [frontier.efficient, frontier.dominated], ["efficient", "dominated"], "extendedly dominated"
    )
    rows = rows.assign(status=status, icer=frontier.icer)
    if threshold is not None:
        rows["net_benefit_per_100k"] = amounts @ [-1, threshold]
    if choice.block.limits:
        rows["within_limits"] = allowed
    if threshold is not None or choice.block.limits:
        judged = amounts[allowed, None] if draws is None else draws
        weights = [0, 1] if threshold is None else [1, threshold]
        chance, mean = compare_strategies(judged * weights, np.ones(1))
        rows["is_best"] = rows.index == np.flatnonzero(allowed)[mean.argmax()]
        if draws is not None:
            rows.loc[allowed, "probability_best"] = chance[:, 0]
    return rows.sort_values("cost_per_100k", kind="stable")


def _tabulate_acceptability(labels: pd.DataFrame, draws: Floats, prices: Floats) -> pd.DataFrame:
    chance, mean = compare_strategies(draws, prices)
    return labels.loc[labels.index.repeat(len(prices))].assign(
        willingness_to_pay=np.tile(prices, len(labels)),
        probability_best=chance.ravel(),
        mean_net_benefit_per_100k=mean.ravel(),
        on_frontier=(mean == mean.max(axis=0)).ravel(),
    )


def _value_information(choice: Choice, draws: Floats, prices: Floats) -> Iterator[pd.DataFrame]:
    values = [(ALL_INPUTS, value_perfect_information(draws, prices))]
    for name, columns in choice.inputs.items():
        inputs = np.column_stack(list(columns.values()))
        values.append((name, value_partial_information(draws, prices, inputs)))
    for name, value in values:
        yield pd.DataFrame({"input": name, "willingness_to_pay": prices, "value_per_100k": value})


def _add_probabilistic(computed: Computed[Any]) -> pd.DataFrame:
    """Return the economics table with the ICER of the means, and the chance of a net benefit."""
    table, rows = computed.tables["economics"], []
    for tables in (point.findings.tables for point in computed.points):
        if "economics" in tables:
            draws = tables["draws"]
            added = pick_draws(draws, "screened") - pick_draws(draws, "control")
            cost, qalys = added.mean(axis=0)
            rows.append({"probabilistic_icer": float(price_effect(cost, qalys))})
            if "net_benefit_per_100k" in draws:
                gaining = np.asarray(draws["net_benefit_per_100k"]) > 0
                rows[-1]["probability_cost_effective"] = float(gaining.mean())
    return table.join(pd.DataFrame(rows, index=table.index[table["arm"] == "screened"]))


def refuse_twins(
    studies: Sequence[Study[Any]], axes: Sequence[Axis], chosen: Sequence[str]
) -> None:
    """Refuse two labels of a `chosen` axis that agree at every setting of the other axes.

    A grid may still have some combinations that happen to coincide.
    """
    points = np.arange(len(studies)).reshape([len(axis.labels) for axis in axes])
    for place, axis in enumerate(axes):
        if axis.name not in chosen or all(path[0] != "screening" for path in axis.list_paths()):
            continue
        seen: dict[Hashable, tuple[object, Study[Any]]] = {}
        for label, members in zip(axis.labels, np.moveaxis(points, place, 0), strict=True):
            group = [studies[point] for point in members.flat]
            twin, other = seen.setdefault(tuple(map(_describe_strategy, group)), (label, group[0]))
            if other.scenario.screening != group[0].scenario.screening:
                raise PredicateError(
                    f"has {twin} and {label}, which are one strategy: {_explain_twins(other)}. "
                    "Remove one of them, or change the cohort's age or the horizon so that they "
                    "differ.",
                    key=f"sweep.{axis.name.removeprefix(AXIS_PREFIX)}",
                )


def _describe_strategy(study: Study[Any]) -> Hashable:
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


def _explain_twins(study: Study[Any]) -> str:
    schedule, ages = study.schedule, study.entrants.cohort.age
    offered = schedule.offer(ages)
    rounds = count_of(offered.any(axis=1).sum(), "round")
    entry = write_span(ages, "g")
    tested = write_span(np.add.outer(schedule.screens, ages)[offered], "g")
    return (
        f"the cohort enters at {entry} and is followed for {schedule.end:g} years, and with "
        f"either it has {rounds}, at age {tested}"
    )
