"""Which strategy is best, how sure that is, and what it would be worth to be surer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mced_cli.columns import Column, ResultTable, per_100k
from mced_cli.commands.screening.economics.strategies import (
    AMOUNTS,
    Choice,
    gather_choices,
    pick_draws,
)
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.economics.decisions import compare_strategies, find_frontier, price_effect
from mced_cli.core.economics.information import (
    value_partial_information,
    value_perfect_information,
)
from mced_cli.core.inference.limits import find_limits
from mced_cli.notes import Note, warning
from mced_cli.running.command import Computed, Conclusion, Findings
from mced_cli.running.sweep import describe_labels

ALL_INPUTS = "all"

# Each ratio's table and column, and how the columns of its cost and QALYs begin.
_RATIOS = (
    ("economics", "cost_per_qaly", ""),
    ("economics", "icer", "incremental_"),
    ("groups", "icer", "incremental_"),
)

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


def decide(computed: Computed[Any], chosen: Sequence[str]) -> Conclusion:
    """Compare the strategies of the `chosen` axes, at each setting of the others."""
    parts: dict[str, list[pd.DataFrame]] = {}
    notes: list[Note] = []
    block = computed.tasks[0].scenario.uncertainty
    for choice in gather_choices(computed, chosen):
        # Held as objects, whole numbers stay whole beside the empty labels of no screening.
        rows = pd.DataFrame([each.labels for each in choice.strategies], dtype=object)
        rows = rows.astype({"strategy": str, "is_control": bool})
        rows = rows.join(pd.DataFrame([each.results for each in choice.strategies]))
        allowed = _apply_limits(choice, rows, notes)
        draws = np.array([each.draws for each in choice.strategies])[allowed] if block else None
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
        tables[name] = table[[each for each in (*axes, *TABLES[name].columns) if each in table]]
    if block:
        tables["economics"] = _add_probabilistic(computed)
    return Conclusion(tables, notes=notes)


def limit_ratios(
    point: Findings, drawn: Mapping[str, Mapping[str, Floats]], confidence: float
) -> Findings:
    """Keep savings per QALY lost apart from costs per QALY gained, which rank the other way round.

    A draw that is not of the point result's kind counts as beyond both limits of the ratio.
    """
    tables = dict(point.tables)
    for name, column, prefix in _RATIOS:
        if column in drawn.get(name, {}):
            own, draws = (
                np.max([table[prefix + amount] for amount in AMOUNTS], axis=0) < 0
                for table in (tables[name], drawn[name])
            )
            ratios = np.where(draws == own, drawn[name][column], np.nan)
            lower, upper = find_limits(ratios, confidence)
            tables[name] = {**tables[name], f"{column}_lower": lower, f"{column}_upper": upper}
    return replace(point, tables=tables)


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
    """Return the economics table with what only all the draws together can give."""
    table, rows = computed.tables["economics"], []
    for tables in (point.findings.tables for point in computed.points):
        if "economics" in tables:
            draws = tables["draws"]
            cost, qalys = (pick_draws(draws, "screened") - pick_draws(draws, "control")).mean(
                axis=0
            )
            rows.append({"probabilistic_icer": float(price_effect(cost, qalys))})
            if "net_benefit_per_100k" in draws:
                gaining = np.asarray(draws["net_benefit_per_100k"]) > 0
                rows[-1]["probability_cost_effective"] = float(gaining.mean())
    return table.join(pd.DataFrame(rows, index=table.index[table["arm"] == "screened"]))
