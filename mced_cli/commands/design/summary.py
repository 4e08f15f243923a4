"""What the terminal and the report say about a trial design."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mced_cli.commands.design.protocol import show_chance
from mced_cli.commands.design.schema import measure_of
from mced_cli.commands.design.tables import DESIGNS, ENDPOINTS, TABLES
from mced_cli.output.citations import LANGE
from mced_cli.output.inputs import name_comparator
from mced_cli.output.intervals import write_interval
from mced_cli.output.origin import list_swept
from mced_cli.output.summary import Display, Summary, display_table, write_span
from mced_cli.result import Result
from mced_cli.text import join_words, touches

if TYPE_CHECKING:
    import pandas as pd

QUESTION = "How large must a randomised trial be, and how long, to show that this screening works?"
CITATIONS = (
    LANGE,
    "Katki HA, Prorok PC, Castle PE, Minasian LM, Pinsky PF. Increasing power in screening trials "
    "by testing control-arm specimens: application to multicancer detection screening. J Natl "
    "Cancer Inst, 2024. PMID 39267581.",
)

_EVENTS = ("control_events", "screened_events", "rate_ratio")
_POWER = (*_EVENTS, "power", "required_size")
_LOOKS = (
    *("look", "year", "information", *_EVENTS[:2], "boundary", "boundary_p", "cumulative_power"),
    *("futility_boundary", "cumulative_futility"),
)
_YEARS = ("year", *_EVENTS, "rate_ratio_in_year", "chance_of_fewer", "power_if_closed")
_FUTILITY = ("futility_stop", "futility_stop_if_useless", "constant_effect_stop")
_AS_PLANNED = "The table is of the trial as it was planned."
_NO_SIZE = "An infinite required size means no benefit to show: no size gives power."


def summarise(result: Result) -> Summary:
    """Return the power in a sentence, the part for a protocol, and the main tables."""
    table = result.tables["power"]
    said = [*_state_trial(result), *(_state_ranges if result.axes else _state_findings)(result)]
    targets = table["target_power"].unique()
    target = f"{100 * targets[0]:g}%" if len(targets) == 1 else "the target"
    note = f"The required size is of all arms together, for {target} power in that row."
    if result.scenario["trial"].get("events") or touches(list_swept(result), "trial.events"):
        note += " It holds the closing date, not the number of events."
    power = _show(result, "power", "Expected events and power", _POWER, note, fold=False)
    tables, opening = [power, *_list_details(result)], list(_list_opening(result))
    return Summary(" ".join(said), tables, opening, states_inputs="protocol" in result.tables)


def _state_trial(result: Result) -> Iterator[str]:
    """Yield the comparator, size, screens and horizon, as ranges if arms or a sweep vary them."""
    tables, power = result.tables, result.tables["power"]
    yield f"The trial tests screening against {name_comparator(result)}."
    sizes = tables["power_by_size"].query("size_multiplier == 1")["trial_size"]
    said = f"It randomises {write_span(sizes, ',.0f')} people"
    if "closing_year" in power:  # a result stored by an earlier release may lack these
        said += f", and closes {_count(power['closing_year'], 'year')} after the first entry"
    yield f"{said}."
    if "rounds_offered" in power and not power["rounds_offered"].any():
        yield "Nobody is tested by then."
    elif "rounds_offered" in power:
        rounds, age = _count(power["rounds_offered"], "round"), power["last_age_tested"]
        yield f"Screening runs for {rounds}, and the last age tested is {write_span(age, 'g')}."


def _count(values: pd.Series[float], noun: str) -> str:
    span = write_span(values.round(2), "g")
    return f"{span} {noun}" if span == "1" else f"{span} {noun}s"


def _state_findings(result: Result) -> Iterator[str]:
    trial, tables = result.scenario["trial"], result.tables
    if trial.get("so_far"):
        yield from _state_rate(result)
        yield from _state_so_far(result)
        yield _AS_PLANNED
        return
    for endpoint, rows in tables["power"].groupby("endpoint", sort=False):
        if (rows["required_size"] < math.inf).any():
            yield f"Power for {ENDPOINTS[str(endpoint)]} is {_list_chances(result, rows, 'power')}."
        else:
            yield _explain_no_benefit(result, str(endpoint))
        if "assurance" in rows:
            gloss = " (mean power)" * (endpoint == trial["endpoints"][0])
            yield f"Its assurance{gloss} is {_list_chances(result, rows, 'assurance')}."


def _state_rate(result: Result) -> Iterator[str]:
    """Yield the rate of events against the model's, and any closing date that it moves."""
    table = result.tables["conditional_power"]
    if "event_rate_ratio" not in table or table["event_rate_ratio"].isna().all():
        return  # a result stored by an earlier release, or a model that expects no events
    seen, used = (write_span(table[f"event_rate_{name}"], ".2f") for name in ("ratio", "used"))
    further = "that rate" if used == seen else f"{used} times it"
    yield (
        f"Events so far have come at {seen} times the model's rate, and are taken to go on at "
        f"{further}."
    )
    if not table["closing_year"].isin(result.tables["power"]["closing_year"]).all():
        yield f"It would then close after {_count(table['closing_year'], 'year')}."


def _state_so_far(result: Result) -> Iterator[str]:
    table = result.tables["conditional_power"]
    if not result.scenario["trial"]["arms"]:
        table = table.drop(columns="trial_arm")
    for endpoint, rows in table.groupby("endpoint", sort=False):
        if kinds := _list_kinds(rows):
            said = (
                f"{kind} power is {_list_chances(result, rows, f'{kind}_power')}" for kind in kinds
            )
            yield f"For {ENDPOINTS[str(endpoint)]}, given the events so far, {'; '.join(said)}."


def _list_kinds(rows: pd.DataFrame) -> list[str]:
    """Return the kinds of power that the events so far inform, for one endpoint."""
    kinds = [kind for kind in ("conditional", "predictive") if f"{kind}_power" in rows]
    return kinds[int(rows["control_so_far"].isna().all()) :]


def _list_chances(result: Result, rows: pd.DataFrame, column: str) -> str:
    """Give each row's chance, with its arm, its design unless the arm tells them apart, and any
    interval."""
    names = [rows["trial_arm"]] if "trial_arm" in rows else []
    if "design" in rows and (not names or rows["design"].nunique() > 1):
        names.append(rows["design"].map(DESIGNS))
    parts = []
    for (_, row), *words in zip(rows.iterrows(), *names, strict=True):
        interval = write_interval(result, row, column, show_chance).strip(" ()")
        aside = "; ".join(filter(None, [", ".join(words), interval]))
        parts.append(show_chance(row[column]) + f" ({aside})" * bool(aside))
    return join_words(parts)


def _state_ranges(result: Result) -> Iterator[str]:
    def span(chances: pd.Series[float]) -> str:
        low, high = show_chance(chances.min()), show_chance(chances.max())
        return f"is {low}" if low == high else f"runs from {low} to {high}"

    def scope(rows: pd.DataFrame) -> str:
        points, every = (len(t[list(result.axes)].drop_duplicates()) for t in (rows, power))
        return "Over the sweep" if points == every else f"At {points:,} of {every:,} points"

    power = result.tables["power"]
    if "conditional_power" in result.tables:
        table = result.tables["conditional_power"]
        yield from _state_rate(result)
        for endpoint, rows in table.groupby("endpoint", sort=False):
            for kind in _list_kinds(rows):
                needed = "control_so_far" if kind == "conditional" else "predictive_power"
                known = rows.dropna(subset=needed)
                yield (
                    f"{scope(known)}, given the events so far, {kind} power for "
                    f"{ENDPOINTS[str(endpoint)]} {span(known[f'{kind}_power'])}."
                )
        yield _AS_PLANNED
        if scope(table) == scope(power):
            return
    for endpoint, rows in power.groupby("endpoint", sort=False):
        futile = int((rows["required_size"] == math.inf).sum())
        remark = f"; in {futile:,} of its {len(rows):,} rows no size gives power" if futile else ""
        yield f"{scope(rows)}, power for {ENDPOINTS[str(endpoint)]} {span(rows['power'])}{remark}."
        if "assurance" in rows:
            yield f"Its assurance (mean power over the draws) {span(rows['assurance'])}."


def _explain_no_benefit(result: Result, endpoint: str) -> str:
    """Give the cause for each arm, with its own ratio under each design."""
    rounds = result.tables["events_by_round"]
    rounds = rounds[(rounds["endpoint"] == endpoint) & (rounds["round"] == 1)]
    causes: dict[str, list[str]] = {}
    for arm, rows in rounds.groupby(rounds.get("trial_arm", rounds["endpoint"]), sort=False):
        excess = rows[rows["rate_ratio"] > 1 + 1e-9]
        cause = "screening does not lower the risk"
        if measure_of(endpoint) != "cancer_death" and len(excess):
            ratios = write_span(excess["rate_ratio"], ".2f")
            by = ", by design" if " to " in ratios else ""
            cause = f"the first round's excess (rate ratio {ratios}{by}) cancels the benefit"
        causes.setdefault(cause, []).append(str(arm))
    named = [f"in {join_words(arms)}, {cause}" for cause, arms in causes.items()]
    said = "; ".join(named if len(causes) > 1 else causes)
    return f"For {ENDPOINTS[endpoint]}, no size gives power: {said}."


def _show(
    result: Result,
    name: str,
    title: str,
    columns: tuple[str, ...],
    note: str = "",
    rows: pd.DataFrame | None = None,
    spread: tuple[str, ...] = ("power",),
    fold: bool = True,
) -> Display:
    """Show a table. With `fold`, an endpoint or design that every row shares goes in the title."""
    rows = result.tables[name] if rows is None else rows
    if "required_size" in columns and (rows["required_size"] == math.inf).any():
        note = f"{note} {_NO_SIZE}".strip()
    keys, shared = ["trial_arm"] * ("trial_arm" in result.tables["power"]), []
    for key, words in (("endpoint", ENDPOINTS), ("design", DESIGNS)):
        if fold and key in rows and rows[key].nunique() == 1:
            shared.append(words[rows[key].iloc[0]] + " design" * (key == "design"))
        else:
            keys += [key] * (key in rows)
    title += f": {', '.join(shared)}" * bool(shared)
    columns = *keys, *columns
    return display_table(result, TABLES, name, title, columns, rows=rows, spread=spread, note=note)


def _list_opening(result: Result) -> Iterator[str | Display]:
    """Yield the part for a protocol. A sweep has no one trial to describe."""
    tables = result.tables
    if "conditional_power" in tables:
        title, columns = "The trial under way", TABLES["conditional_power"].values
        yield _show(result, "conditional_power", title, columns)
    if "protocol" in tables:
        yield tables["protocol"]["statement"].iloc[0]
        headers = {"protocol_item": "subject", "statement": "what is assumed"}
        yield Display("What the calculation assumes", tables["protocol"].iloc[1:], headers=headers)
    yield from _show_by_date(result, slice(1))


def _show_by_date(result: Result, chosen: slice) -> Iterator[Display]:
    """Yield the looks and the events by year of the `chosen` pairs of endpoint and design."""
    if "looks" not in result.tables:  # a result stored by an earlier release
        return
    keys = ["endpoint", "design"]
    groups = (result.tables[name].groupby(keys, sort=False) for name in ("looks", "events_by_year"))
    for (_, looks), (_, years) in list(zip(*groups, strict=True))[chosen]:
        if looks["look"].max() > 1:
            note = "Years are since the first entry. Power takes no account of any futility rule."
            yield _show(result, "looks", "Interim and final analyses", _LOOKS, note, looks)
        note = (
            "Events are cumulative, to the end of each year or the closing date, and a death "
            "counts in the year of death. The chance of fewer events is at the point result, "
            "significant or not. Power if closed is that of one analysis on that date."
        )
        title = "Expected events by year"
        yield _show(result, "events_by_year", title, _YEARS, note, years, ("power_if_closed",))


def _list_details(result: Result) -> Iterator[Display]:
    tables = result.tables
    if "expected_stopping_year" in tables["power"]:
        columns = "closing_year", "expected_stopping_year", "power_with_futility", *_FUTILITY
        note = "The expected stopping year allows for stopping at a look."
        if "futility_stop" in tables["power"]:
            note += (
                " The chances are of stopping for futility. A constant-effect rule has the same "
                "threshold, but takes the effect seen so far to go on unchanged."
            )
        yield _show(result, "power", "Stopping early", columns, note)
    yield _show(result, "power", "People analysed", ("control_analysed", "screened_analysed"))
    yield from _show_by_date(result, slice(1, None))
    # By round of diagnosis, deaths that screening merely dates earlier would read as harm.
    rounds = tables["events_by_round"]
    if len(rounds := rounds[rounds["endpoint"].map(measure_of) != "cancer_death"]):
        title = "Expected diagnoses by round"
        yield _show(result, "events_by_round", title, ("round", *_EVENTS), rows=rounds)
    if "surrogacy" in tables:
        title = "How well a stage endpoint foretells the final ratio of deaths"
        note = "R² is the share of the variance of the log ratio of deaths that is explained."
        yield _show(result, "surrogacy", title, ("year", *TABLES["surrogacy"].values), note)
    yield _show(result, "events_by_site", "Expected events by site", ("site", *_EVENTS))
    if "power_by_follow_up" in tables:
        columns = "years_after_screening", *_POWER
        yield _show(result, "power_by_follow_up", "Power by follow-up", columns)
