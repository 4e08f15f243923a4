"""The economic finding in words, and its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from mced_cli.columns import ResultTable
from mced_cli.commands.screening.economics.decisions import ALL_INPUTS, AMOUNTS, NO_SCREENING
from mced_cli.commands.screening.economics.tables import KINDS
from mced_cli.core.economics.appraisal import COSTS
from mced_cli.output.inputs import name_comparator
from mced_cli.output.intervals import format_value
from mced_cli.output.names import name_input, name_label
from mced_cli.output.origin import list_swept
from mced_cli.output.summary import Display, display_table, name_level
from mced_cli.result import Result
from mced_cli.text import join_words, quote, touches

if TYPE_CHECKING:
    import pandas as pd

QUESTION = "What would this screening cost, what health would it gain, and is that worth it?"

_MAIN = (
    *("incremental_cost_per_100k", "incremental_qalys_per_100k", "icer", "net_benefit_per_100k"),
    *("threshold_price", "probabilistic_icer", "probability_cost_effective"),
)
_LEADING = (
    *("strategy", "cost_per_100k", "qalys_per_100k", "false_positives_per_100k"),
    *("net_benefit_per_100k", "within_limits", "probability_best"),
)
# What the headline calls each cost that a scenario may leave out, by its key and its column.
_ESSENTIAL = {
    ("false_positive", "false_positive_cost"): "false positives",
    ("treatment", "treatment_cost"): "treatment",
    ("cancer_death", "end_of_life_cost"): "cancer deaths",
}
_LEADERS = 10
_DRAWS_FOR_EVPPI = 1000


def name_currency(result: Result) -> str:
    """Return the currency of the costs, or nothing if the scenario does not name it."""
    return str((result.scenario.get("economics") or {}).get("currency") or "")


def find_threshold(result: Result) -> float | None:
    """Return the threshold, unless there is none or the sweep changes it."""
    if touches(list_swept(result), "economics.threshold"):
        return None
    threshold: float | None = (result.scenario.get("economics") or {}).get("threshold")
    return threshold


def name_uncertain(name: str) -> str:
    """Return an input of the value of information in words."""
    return "all inputs" if name == ALL_INPUTS else name_input(name)


def list_settings(result: Result) -> list[str]:
    """Return the sweep's axes that are not choices of strategy."""
    return [axis for axis in result.axes if result.tables["frontier"][axis].notna().all()]


def qualify_best(result: Result) -> str:
    """Return a sentence, if need be, on why the best strategy may not look it."""
    drawn = "probability_best" in result.tables["frontier"]
    return "These are point results, but the best is that of the means over the draws." * drawn


def qualify_information(result: Result) -> str:
    """Return a sentence, if need be, on how far the value of one input can be trusted."""
    draws: int = (result.scenario.get("uncertainty") or {}).get("draws", _DRAWS_FOR_EVPPI)
    return (
        f"With {draws:,} draws, the value of one input is rough, and one that hardly matters can "
        f"seem to. Use {_DRAWS_FOR_EVPPI:,} or more."
    ) * (draws < _DRAWS_FOR_EVPPI)


def explain_ratios(rows: pd.DataFrame) -> str:
    """Return a sentence for each kind of ICER in `rows` that is no cost per QALY gained."""
    if "icer" not in rows:
        return ""
    cheaper, worse = (rows[column] < 0 for column in _MAIN[:2])
    kinds = {
        "Where cost and QALYs both fall, the ICER is the saving per QALY lost, so higher is "
        "better.": cheaper & worse,
        "A negative ICER means that screening saves money and loses no QALYs.": rows["icer"] < 0,
        "An infinite ICER means that it neither saves nor gains.": rows["icer"] == math.inf,
    }
    return " ".join(text for text, found in kinds.items() if found.any())


def state_economics(result: Result) -> Iterator[str]:
    """Yield the sentences that give the finding, and then name the costs that it leaves out."""
    yield from _state_finding(result)
    given, table = (
        (result.scenario.get("economics") or {}).get("costs", {}),
        result.tables["economics"],
    )
    free = [
        words
        for (key, column), words in _ESSENTIAL.items()
        if not given.get(key) and not table[f"{column}_per_100k"].any()
    ]
    if "treatment" in free and given.get("care_by_year"):
        free.remove("treatment")
    if free:
        yield f"The cost of {join_words(free)} is left at zero."


def _state_finding(result: Result) -> Iterator[str]:
    """Yield the sentences that give cost, QALYs, ICER and net benefit, and the best strategy."""
    rows, frontier = (
        result.tables["economics"].query("arm == 'screened'"),
        result.tables["frontier"],
    )
    against, subject = f"Against {name_comparator(result)}, over a lifetime", "screening"
    if len(rows) > 1 and _has_one_best(frontier):
        yield _state_best(result, frontier)
        leader = _sort_by_merit(frontier[~frontier["is_control"]]).iloc[0]
        subject = "it" if leader["is_best"] else quote(name_label(leader["strategy"]), 100)
        subject += ", which is beyond the limits," * (not leader.get("within_limits", True))
        for axis in result.axes:
            rows = rows[rows[axis] == leader[axis]]
    if len(rows) > 1:
        yield _state_ranges(result, rows, against)
        return
    yield from _state_point(result, rows.iloc[0].dropna(), f"{against}, {subject}")
    if (budget := result.tables.get("budget_impact")) is not None and not result.axes:
        total = budget["cost"].sum()
        money = _write_money(result, abs(total))
        change = f"saves {money}" if total < 0 else f"adds {money} to spending"
        yield f"For the whole population, it {change} by year {len(budget)}."


def _state_best(result: Result, frontier: pd.DataFrame) -> str:
    best, threshold = frontier[frontier["is_best"]].iloc[0], find_threshold(result)
    within = (
        f", {frontier['within_limits'].sum():,} within the limits"
        if "within_limits" in best
        else ""
    )
    measure = "the most QALYs"
    if "net_benefit_per_100k" in best:
        measure = "the greatest net benefit"
        measure += "" if threshold is None else f" at {_write_money(result, threshold)} a QALY"
    chance = ""
    if "probability_best" in best:
        # A sweep can list one strategy, such as the comparator, many times. Those share its draws.
        same = (frontier[list(AMOUNTS)] == best[list(AMOUNTS)]).all(axis=1)
        chance = (
            f" on average, and is best in {frontier['probability_best'][same].sum():.0%} of draws"
        )
        chance += ", counting its exact ties" * bool(same.sum() > 1)
    name = quote(name_label(best["strategy"]), 100)
    return f"Of {len(frontier):,} strategies{within}, {name} gives {measure}{chance}."


def _has_one_best(frontier: pd.DataFrame) -> bool:
    """Say whether the scenario names a best strategy, and has only one setting to name it for."""
    return "is_best" in frontier and (frontier["strategy"] == NO_SCREENING).sum() == 1


def _sort_by_merit(frontier: pd.DataFrame) -> pd.DataFrame:
    order = ["is_best", "within_limits", "net_benefit_per_100k", "qalys_per_100k"]
    return frontier.sort_values([name for name in order if name in frontier], ascending=False)


def _state_ranges(result: Result, rows: pd.DataFrame, against: str) -> str:
    def span(column: str, money: bool = True, flip: bool = False) -> str:
        values = -rows[column] if flip else rows[column]
        return _write_span(result, values.min(), values.max(), money)

    saves, loses = (bool(rows[column].max() < 0) for column in _MAIN[:2])
    spends, gains = _choose_verbs(saves, loses)
    text = (
        f"{against}, screening {spends} {span(_MAIN[0], True, saves)} {gains} "
        f"{span(_MAIN[1], False, loses)} QALYs per 100,000 people across the sweep"
    )
    if (rows["incremental_qalys_per_100k"] > 0).all() and (rows["icer"] >= 0).all():
        text += f", at {span('icer')} per QALY gained"
    elif saves and loses:
        text += f", at {span('icer')} saved per QALY lost"
    if "net_benefit_per_100k" in rows:
        text += f", for a net benefit of {span('net_benefit_per_100k')}"
    return f"{text}{' (point results)' * ('probabilistic_icer' in rows)}."


def _state_point(result: Result, row: pd.Series[Any], lead: str) -> Iterator[str]:
    """Give the means over any draws first, since a decision rests on those, and then the point."""

    def estimate(column: str, money: bool = True, flip: bool = False) -> str:
        sign = -1 if flip else 1
        value = sign * row.get(f"mean_{column}", row[column])
        text = _write_money(result, value) if money else f"{format_value(value)} QALYs"
        if f"{column}_lower" not in row or f"{column}_upper" not in row:
            return text
        low, high = sorted(sign * row[f"{column}_{end}"] for end in ("lower", "upper"))
        return f"{text} ({name_level(result)} interval {_write_span(result, low, high, money)})"

    columns, drawn = _MAIN[:2], "probabilistic_icer" in row
    cost, qalys = (row.get(f"mean_{column}", row[column]) for column in columns)
    spends, gains = _choose_verbs(cost < 0, qalys < 0)
    spent, gained = estimate(columns[0], True, cost < 0), estimate(columns[1], False, qalys < 0)
    yield (
        f"{lead} {spends} {'on average ' * drawn}{spent} {gains} {gained} per 100,000 people: "
        f"{_judge(result, cost, qalys)}."
    )
    price = ""
    if "net_benefit_per_100k" in row:
        threshold, chance = find_threshold(result), row.get("probability_cost_effective")
        worth = (
            "the threshold" if threshold is None else f"{_write_money(result, threshold)} a QALY"
        )
        price = "not even a free test would be cost-effective"
        if row.get("threshold_price", -1) >= 0:
            price = f"the test breaks even at {_write_money(result, row['threshold_price'])}"
        ending = price if chance is None else f"is positive in {chance:.0%} of draws"
        yield f"At {worth}, its net benefit is {estimate('net_benefit_per_100k')}, and {ending}."
    if drawn:
        verdict = _judge(result, *row[list(columns)])
        yield f"In the point result, {verdict}{f', and {price}' * bool(price)}."


def _choose_verbs(saves: bool, loses: bool) -> tuple[str, str]:
    """Return the words before a cost and before QALYs, so that neither needs a minus sign."""
    return "saves" if saves else "adds", "and loses" if loses else "and gains" if saves else "and"


def _judge(result: Result, cost: float, qalys: float) -> str:
    """Give the ICER, or say why there is none: a negative ratio hides which side is the loss."""
    if cost * qalys > 0:
        ratio = _write_money(result, cost / qalys)
        return f"the ICER is {ratio} {'per QALY gained' if qalys > 0 else 'saved per QALY lost'}"
    if cost == qalys == 0:
        return "it makes no difference"
    return "it dominates the control arm" if qalys > cost else "the control arm dominates it"


def _write_span(result: Result, low: float, high: float, money: bool) -> str:
    span = " to ".join(dict.fromkeys(map(_abridge if money else format_value, (low, high))))
    return f"{name_currency(result) * money} {span}".strip()


def _write_money(result: Result, amount: float) -> str:
    return _write_span(result, amount, amount, money=True)


def _abridge(amount: float) -> str:
    size, word = (1e9, " billion") if abs(amount) >= 1e9 else (1e6, " million")
    return format_value(amount / size) + word if abs(amount) >= 1e6 else format_value(amount)


def display_economics(result: Result, specs: Mapping[str, ResultTable]) -> Iterator[Display]:
    """Yield the economic tables, the answer first."""
    tables, currency = result.tables, name_currency(result)
    unit, against = f", in {currency}" * bool(currency), f"against {name_comparator(result)}"
    rows = tables["economics"].query("arm == 'screened'")
    frontier, settings = tables["frontier"], list_settings(result)
    frontier = frontier.drop(columns=[axis for axis in result.axes if axis not in settings])
    frontier = frontier.assign(strategy=frontier["strategy"].map(name_label))
    basis = qualify_best(result)
    if len(rows) > _LEADERS and _has_one_best(frontier):
        title = f"The {_LEADERS} leading strategies per 100,000, against no screening{unit}"
        leaders = _sort_by_merit(frontier).head(_LEADERS)
        yield display_table(result, specs, "frontier", title, _LEADING, rows=leaders, note=basis)
    note = "The probabilistic ICER and the chance are over the draws; the rest is the point result."
    note = f"{note if 'probabilistic_icer' in rows else ''} {explain_ratios(rows)}".strip()
    title = f"Discounted lifetime results per 100,000, {against}{unit}"
    yield display_table(result, specs, "economics", title, _MAIN, rows=rows, note=note)

    title = f"Every strategy per 100,000, against no screening{unit}"
    shown = [name for name in specs["frontier"].columns if name != "is_control"]
    yield display_table(result, specs, "frontier", title, shown, rows=frontier, note=basis)
    kinds = [name for kind in COSTS if tables["economics"][name := f"{kind}_per_100k"].any()]
    title = f"Discounted lifetime costs per 100,000 by kind, against no screening{unit}"
    yield display_table(result, specs, "economics", title, ["arm", *kinds, "cost_per_100k"])
    title = f"Each arm's discounted lifetime totals per 100,000{unit}"
    yield display_table(result, specs, "economics_by_arm", title)

    if "value_of_information" in tables and (threshold := find_threshold(result)) is not None:
        rows = tables["value_of_information"]
        rows = rows[rows["willingness_to_pay"] == threshold]
        rows = rows.assign(input=rows["input"].map(name_uncertain))
        title = f"Value of perfect information per 100,000{unit}"
        note = qualify_information(result)
        yield display_table(result, specs, "value_of_information", title, rows=rows, note=note)
    if "budget_impact" in tables:
        rows = tables["budget_impact"]
        counts = ["year", "first_invited", "tests", "positives", "work_ups", "diagnoses"]
        title = f"The whole population's workload by year, {against}"
        yield display_table(result, specs, "budget_impact", title, counts)
        costs = ["year", *(kind for kind in KINDS if rows[kind].any()), "cost", "cumulative_cost"]
        title = f"The whole population's undiscounted costs by year, {against}{unit}"
        yield display_table(result, specs, "budget_impact", title, costs)
