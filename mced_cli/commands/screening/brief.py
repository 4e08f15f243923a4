"""The brief of `project` and `simulate`: a result in words that a committee can read.

It uses no key, file name or jargon. Of a sweep it shows one point, and says which.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mced_cli.commands.screening.economics import report as economics
from mced_cli.commands.screening.fact_box import PEOPLE
from mced_cli.commands.screening.outcome_tables import ALL_SITES
from mced_cli.output.inputs import list_labelled
from mced_cli.output.names import label_axes, name_label
from mced_cli.output.summary import look_up, name_level, name_limits, write_span, write_value
from mced_cli.result import Brief, Display, EvidenceBase, Fact, Result
from mced_cli.study.description import describe_schedule
from mced_cli.text import count_of, list_names, touches, write_years

Row = Mapping[Any, Any]

_FACTS = {
    "cancer_deaths": ("Deaths from cancer", "if earlier diagnosis helps as much as assumed"),
    "late_diagnoses": ("Late diagnoses", "advanced when diagnosed, even if by the test"),
    "stage_iv_diagnoses": ("Diagnoses at stage IV", "the most advanced of those"),
    "cancers_diagnosed": ("All cancers diagnosed", "by the test or in any other way"),
    "cancers_found": ("Cancers found by the test", "some of them already advanced"),
    "cancers_missed": ("Cancers missed", "diagnosed after a negative test, before another is due"),
    "false_alarms": (
        "People with a false alarm",
        "at least one positive result when they had no cancer",
    ),
    "overdiagnosis": ("Overdiagnosis", "cancers found that would never have come to light"),
}
_OF_TESTS = ("cancers_found", "cancers_missed", "false_alarms", "overdiagnosis")
_PICTURED = ("cancer_deaths", "late_diagnoses", *_OF_TESTS[1:])
_AVERTED = "lifetime_deaths_averted_per_100k"
_PRICE = "economics.costs.test"
_PER_1000 = PEOPLE / 100_000
_MOST_SITES, _MOST_YEARS, _MOST_PROCEDURES = 6, 6, 4


def write_brief(result: Result) -> Brief:
    """Return what the brief says."""
    if (evidence := result.evidence) is None:
        text = (
            "An earlier version of mced stored this result, without the counts that a brief needs. "
            "Its findings are in the full report. Run the analysis again for a brief."
        )
        return Brief("", [text])
    point, option = _choose_point(result)
    facts = {row["outcome"]: row for row in point["fact_box"].to_dict("records")}
    compared = len(point["tests"]) > 1
    test, comparator = evidence.test or "the test", evidence.comparator or "the other test"
    comparator = "the other test" if comparator == test else comparator
    answer = [
        option,
        " ".join(_state_benefits(result, point, facts)),
        _state_harms(facts, compared),
    ]
    brief = Brief(
        question=_ask(result, evidence, comparator if compared else "usual care"),
        answer=answer,
        cautions=evidence.cautions,
        arms=(f"With {comparator}" if compared else "Without testing", f"With {test}"),
        facts=[_write_fact(row, compared) for row in facts.values()],
        note=" ".join(_explain_facts(result, point)),
        lists={
            "What the result rests on": evidence.rests_on,
            "What no trial has shown": evidence.untested,
            "Where the model is known to miss": evidence.misses,
        },
    )
    if len(point.get("economics", ())):
        row = point["economics"].to_dict("records")[-1]
        brief = replace(
            brief,
            answer=[*answer, _state_ratio(result, row)],
            costs=" ".join([*_state_costs(result, row), *economics.state_free_costs(result)]),
            budget=_display_budget(result, point),
        )
    return brief


def _choose_point(result: Result) -> tuple[Mapping[str, pd.DataFrame], str]:
    """Return the tables of the leading strategy, or else of the first point, and say which."""
    points = result.tables["fact_box"][list(result.axes)].drop_duplicates()
    if not result.axes or len(points) == 1:
        return result.tables, ""
    chosen, reason = {axis: points[axis].iloc[0] for axis in result.axes}, "the first"
    if (leader := economics.find_leader(result)) is not None:
        chosen = {axis: leader[axis] for axis in result.axes}
        reason = "the best value" if "net_benefit_per_100k" in leader else "the most effective"
        if not leader.get("within_limits", True):
            reason += ", though it is beyond the limits set"
        elif not leader["is_best"]:
            reason += " with this test, though doing without it is better"
        elif "within_limits" in leader:
            reason += " within the limits set"
    labels = label_axes(result)
    setting = ", ".join(labels[axis].name_setting(value) for axis, value in chosen.items())
    tables = {}
    for name, table in result.tables.items():
        for axis, value in chosen.items():
            if axis in table:
                table = table[table[axis].isna() if pd.isna(value) else table[axis] == value]
        tables[name] = table
    outcome = tables["fact_box"]["outcome"].iloc[0]
    changes = result.tables["fact_box"].groupby("outcome")["change_per_1000"].get_group(outcome)
    return tables, (
        f"The full report compares {len(points):,} variants, in which {_FACTS[outcome][0].lower()} "
        f"in the years counted range from {_write_range([changes.min(), changes.max()])} per "
        f"{PEOPLE:,} people. This brief shows only {reason}: {setting}. Its cautions and "
        "assumptions cover them all."
    )


def _ask(result: Result, evidence: EvidenceBase, control: str) -> str:
    cohort, people = result.scenario["cohort"], "these people"
    if not touches(result.swept, "cohort.age", "cohort.age_range"):
        ages = write_span(np.array(cohort["age_range"] or [cohort["age"]]), "g")
        people = f"people aged {ages} at the start"
    schedule = describe_schedule(result, evidence.test)
    return f"What would {schedule} do for {people}, compared with {control}?"


def _write_count(count: float) -> str:
    if count == 0 or count >= 0.995:
        return f"{count:,.1f}" if count else "0"
    return f"{count:.2f}" if count >= 0.005 else "under 0.01"


def _write_change(change: float) -> str:
    return f"{_write_count(abs(change))} {'fewer' if change < 0 else 'more'}" if change else "0"


def _find_limits(row: Row, column: str, scale: float = 1.0) -> list[float]:
    """Return a column's limits in rising order, unless it has none or the draws leave it alone."""
    limits = sorted(scale * row.get(name, np.nan) for name in name_limits(column))
    return limits if np.isfinite(limits).all() and not np.isclose(*limits) else []


def _write_range(limits: list[float]) -> str:
    """Write the limits of a change as "0.17 to 0.47 fewer", or "1.1 fewer to 0.50 more"."""
    if limits and limits[0] * limits[1] > 0:
        near, far = sorted(limits, key=abs)
        return f"{_write_count(abs(near))} to {_write_change(far)}"
    return " to ".join(map(_write_change, limits))


def _state_change(noun: str, period: str, row: Row, column: str, scale: float = 1.0) -> str:
    change, limits = scale * row[column], _find_limits(row, column, scale)
    text = f"{_write_change(change) if change else 'no change in'} {noun} {period}"
    if limits:
        unsure = ", so it could go either way" if limits[0] < 0 < limits[1] else ""
        text += f" (the plausible range is {_write_range(limits)}{unsure})"
    return text


def _find_lifetime(point: Mapping[str, pd.DataFrame]) -> Row | None:
    """Return the deaths of all sites, if they were followed for a lifetime."""
    rows = point["mortality"].to_dict("records") if "mortality" in point else []
    return rows[-1] if rows and pd.notna(rows[-1].get(_AVERTED)) else None


def _state_benefits(
    result: Result, point: Mapping[str, pd.DataFrame], facts: Mapping[str, Row]
) -> Iterator[str]:
    late = facts["late_diagnoses"]
    period = f"within {write_years(late['years_counted'])}"
    lead = f"For every {PEOPLE:,} people invited, the model expects"
    diagnoses = _state_change("late diagnoses", period, late, "change_per_1000")
    if "cancer_deaths" not in facts:
        yield f"{lead} {diagnoses}. It did not estimate deaths, so does not show any prevented."
        return
    if row := _find_lifetime(point):
        deaths = _state_change("deaths from cancer", "over a lifetime", row, _AVERTED, -_PER_1000)
        if 0 < (averted := _PER_1000 * row[_AVERTED]) < 1:
            deaths += f", or about one in {float(f'{PEOPLE / averted:.2g}'):,.0f} people"
    else:
        deaths = _state_change(
            "deaths from cancer", period, facts["cancer_deaths"], "change_per_1000"
        )
    yield f"{lead} {deaths}."
    yield "That rests on an assumed gain from earlier diagnosis, and is not a trial's finding."
    yield f"It expects {diagnoses}."


def _state_harms(facts: Mapping[str, Row], compared: bool) -> str:
    harms = {
        "false_alarms": "people would have at least one false alarm",
        "overdiagnosis": "cancers would be found that would never have come to light",
    }
    write = _write_change if compared else _write_count
    parts = [
        f"{write(change)} {words}"
        for name, words in harms.items()
        if pd.notna(change := facts[name]["change_per_1000"])
    ]
    unknown = [name_label(name) for name in harms if pd.isna(facts[name]["change_per_1000"])]
    years = write_years(facts["false_alarms"]["years_counted"])
    text = f"Among those {PEOPLE:,}, within {years}, {', and '.join(parts)}. " if parts else ""
    return text + (f"The model did not estimate {' or '.join(unknown)}." if unknown else "")


def _write_fact(row: Row, compared: bool) -> Fact:
    """Without a comparator, what only a test can bring has no count in the control arm."""
    name, counts = row["outcome"], [row["control_per_1000"], row["screened_per_1000"]]
    cells = ["not estimated" if math.isnan(count) else _write_count(count) for count in counts]
    change = "" if math.isnan(row["change_per_1000"]) else _write_change(row["change_per_1000"])
    spread = _write_range(_find_limits(row, "change_per_1000"))
    if name in _OF_TESTS and not compared:
        counts[0], cells[0] = np.nan, "no test"
        if name in _OF_TESTS[:2]:  # these cancers come with or without testing
            change, spread = "", ""
    pictured = [count if name in _PICTURED and pd.notna(count) else None for count in counts]
    return Fact(*_FACTS[name], write_years(row["years_counted"]), cells, change, spread, pictured)


def _explain_facts(result: Result, point: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    tests = _PER_1000 * point["tests"]["tests_per_100k"].iloc[-1]
    yield f"These people start with no diagnosed cancer, and take {tests:,.0f} tests in all."
    sites = [name_label(site) for site in point["stage_shift"]["site"] if site != ALL_SITES]
    if len(sites) <= _MOST_SITES:
        yield f"Only these cancers are counted: {list_names(sites)}."
    other = "Any other screening goes on in both groups, and its own harms are not counted."
    yield other if result.scenario.get("usual_care") else "Existing screening goes on as before."
    if _find_lifetime(point):
        yield "Over a lifetime the figure for deaths differs, partly as some are only put off."
    if result.command == "simulate":
        yield "The figures are from a simulated sample, so have some chance error."
    if "intervals" in result.tables:
        yield (
            f"A plausible range holds {name_level(result)} of the results when the model is run "
            "again with its uncertain inputs varied. It does not allow for the model being wrong."
        )
    else:
        yield "No ranges were calculated: the figures are less sure than they look."


def _write_money(result: Result, amount: float, figures: int = 3) -> str:
    return economics.write_money(result, float(f"{amount:.{figures}g}"))


def _find_amounts(row: Row) -> list[float]:
    """Return the added cost and QALYs per 100,000: as in the report, their means over any draws."""
    names = (f"incremental_{kind}_per_100k" for kind in ("cost", "qalys"))
    return [row.get(f"mean_{name}", row[name]) for name in names]


def _state_ratio(result: Result, row: Row) -> str:
    (cost, qalys), unit = _find_amounts(row), "quality-adjusted life-year (a year in full health)"
    if cost * qalys <= 0:
        money = "cost more" if cost > 0 else "save money" if cost else "cost the same"
        health = "gain" if qalys > 0 else "lose" if qalys else "gain no"
        return f"It would {money}, and {health} quality-adjusted life-years (years in full health)."
    ratio = _write_money(result, cost / qalys)
    if cost < 0:
        return f"It would save about {ratio} for each {unit} lost."
    text = f"It would cost about {ratio} for each {unit} gained"
    if (limits := _find_limits(row, "icer")) and limits[0] > 0:
        ends = " to ".join(_write_money(result, limit) for limit in limits)
        text += f" (the plausible range is {ends})"
    if (threshold := economics.find_threshold(result)) is not None:
        side = "above" if cost > threshold * qalys else "within"
        text += f", {side} the chosen limit of {economics.write_money(result, threshold)}"
    return f"{text}."


def _state_costs(result: Result, row: Row) -> Iterator[str]:
    cost, qalys = (_PER_1000 * amount for amount in _find_amounts(row))
    yield (
        f"Over the lifetimes of {PEOPLE:,} people invited, the programme "
        f"{'saves' if cost < 0 else 'adds'} {_write_money(result, abs(cost))} and "
        f"{'loses' if qalys < 0 else 'gains'} {write_value(abs(qalys))} quality-adjusted "
        "life-years."
    )
    if (threshold := economics.find_threshold(result)) is not None:
        text = f"At {economics.write_money(result, threshold)} for each, the programme is "
        if pd.notna(chance := row.get("probability_cost_effective")):
            share = f"{chance:.0%}" if chance else "none"
            text += f"worth its cost in {share} of the model's runs"
        else:
            text += "worth its cost" if threshold * qalys > cost else "not worth its cost"
        if (even := row.get("threshold_price", -1)) >= 0:
            text += f". It would break even at about {_write_money(result, even, 2)} a test"
        yield f"{text}."
    if _PRICE in result.tables.get("draws", ()):
        price = _write_money(result, result.tables["draws"][_PRICE].mean())
        yield f"A test costs {price} on average."
    elif not touches(result.swept, _PRICE):
        yield f"A test costs {economics.write_money(result, look_up(result, _PRICE))}."
    labelled = [
        origin
        for origin, keys in list_labelled(result).items()
        if touches(keys, "economics", "readouts.work_up")
    ]
    if labelled:
        yield f"Some of the costs or values of health are only {' or '.join(labelled)}."
    else:
        yield "The costs are those that the analyst entered."
    rate = look_up(result, "economics.discount_rate")
    if rate and not touches(result.swept, "economics.discount_rate"):
        rates = np.array([*rate.values()] if isinstance(rate, Mapping) else [rate])
        yield f"Later costs and health count for {write_span(rates, '.1%')} less each year."


def _display_budget(result: Result, point: Mapping[str, pd.DataFrame]) -> Display | None:
    """Show each year, or a few of many, beside the total of them all."""
    if not len(budget := point.get("budget_impact", pd.DataFrame())):
        return None
    rows = [("Tests", budget["tests"]), ("Follow-up investigations", budget["work_ups"])]
    if "capacity" in point:
        groups = point["capacity"].groupby("procedure", sort=False)["count"]
        procedures = [(f"Procedures: {name_label(name)}", counts) for name, counts in groups]
        if len(procedures) > _MOST_PROCEDURES:
            rest = [counts.to_numpy() for _, counts in procedures[_MOST_PROCEDURES - 1 :]]
            procedures[_MOST_PROCEDURES - 1 :] = [
                (f"Procedures: {len(rest)} other kinds", pd.Series(sum(rest)))
            ]
        rows += procedures
    labels, counts = zip(*rows, ("Spending", budget["cost"]), strict=True)
    shown = np.unique(np.linspace(0, len(budget) - 1, _MOST_YEARS).round().astype(int))
    amounts = np.column_stack(counts)
    columns = {f"year {n + 1}": amounts[n] for n in shown}
    columns[f"{count_of(len(budget), 'year')} together"] = amounts.sum(axis=0)
    frame = pd.DataFrame({"": labels})
    for header, cells in columns.items():
        frame[header] = [economics.abridge_amount(float(f"{cell:.3g}")) for cell in cells]
    currency = f", with spending in {name}" if (name := economics.name_currency(result)) else ""
    return Display(f"What it would add each year for the whole population{currency}", frame)
