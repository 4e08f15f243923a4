"""The report of a trial under way, for its monitoring board.

A result stored by an earlier release has only conditional and predictive power.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mced_cli.commands.design.protocol import show_chance
from mced_cli.commands.design.tables import ENDPOINTS, TABLES
from mced_cli.output.charts import Scale, lines, stack_columns
from mced_cli.output.names import name_label
from mced_cli.output.summary import (
    count_points,
    count_span,
    describe_limits,
    display_table,
    estimate,
    look_up,
    put_in_words,
    write_span,
)
from mced_cli.result import Chart, Display, Result
from mced_cli.text import capitalise, join_words

QUESTION = "Should this trial stop, and what are its chances if it goes on?"

_POWERS = {
    "conditional_power": "with the model's effect",
    "conditional_power_trend": "if the trend so far goes on",
    "conditional_power_no_effect": "with no further effect",
}
_STANDING = ("control_so_far", "screened_so_far", "z_so_far", "boundary_crossed", "harm")
_BOUNDARIES = ("information", "z_so_far", "boundary")
_MARKS = (("boundary_so_far", "kx", "boundary now"), ("z_so_far", "kD", "so far"))
_RATES = ("control_expected", "screened_expected", "event_rate_ratio", "event_rate_used")


def name_points(result: Result, rows: pd.DataFrame) -> str:
    """Begin a sentence with the part of any sweep that these rows cover."""
    points, every = (count_points(result, table) for table in (rows, result.tables["power"]))
    if not result.axes:
        return ""
    return "over the sweep, " if points == every else f"at {points:,} of {every:,} points, "


def _list_counted(result: Result) -> pd.DataFrame:
    return result.tables["conditional_power"].dropna(subset="control_so_far")


def state_evidence(result: Result) -> Iterator[str]:
    """Yield each arm's standing and chances, or their ranges over a sweep."""
    counted = _list_counted(result)
    if "harm" in counted:  # any arm that may do harm comes first
        counted = counted.sort_values("harm", key=lambda harm: harm != "suggested", kind="stable")
    for (label, endpoint), rows in counted.groupby(["trial_arm", "endpoint"], sort=False):
        name = ENDPOINTS[str(endpoint)]
        if "trial_arm" in result.tables["power"]:
            name += f" in the arm {name_label(label)}"
        if "harm" in rows and not result.axes:
            yield from _state_standing(name, rows.iloc[0].to_dict())
        chances = [
            f"{estimate(rows, column, show=show_chance)} {words}"
            for column, words in _POWERS.items()
            if column in rows and rows[column].notna().all()
        ]
        of = f" for {name}" if result.axes else ""
        lead = name_points(result, rows)
        yield capitalise(f"{lead}conditional power{of} is {join_words(chances)}.")
        if "predictive_power" in rows and rows["predictive_power"].notna().any():
            yield f"Predictive power is {estimate(rows, 'predictive_power', show=show_chance)}."
    if "look_dates" in result.tables:
        yield from _state_rate(result, counted)


def _state_standing(name: str, row: Mapping[Any, Any]) -> Iterator[str]:
    yield (
        f"For {name}, there have been {row['screened_so_far']:,.0f} events against "
        f"{row['control_so_far']:,.0f} in the control arm (z = {row['z_so_far']:z.2f}), at "
        f"{row['information']:.0%} of the information."
    )
    if row["harm"] != "no":
        excess = f"one-sided p = {row['harm_p']:.2g}, not adjusted for looks"
        if row["harm"] == "suggested":
            yield f"The counts suggest harm: the excess with screening is beyond chance ({excess})."
        else:
            yield (
                f"The excess with screening is beyond chance ({excess}), but is in line with the "
                "model, in which screening brings diagnoses forward."
            )
    if row["boundary_crossed"] == "benefit":
        yield f"The boundary for benefit (z = {row['boundary']:.2f}) has been crossed."
    elif row["boundary_crossed"] == "futility":
        yield "The boundary for futility has been crossed."
    elif row["boundary_crossed"] == "none":
        yield "No boundary has been crossed."
    else:
        yield "No interim look was planned, so there is no boundary to cross."


def _state_rate(result: Result, counted: pd.DataFrame) -> Iterator[str]:
    """Yield the rate of events against the plan's, and what it does to the dates."""
    if counted["event_rate_ratio"].notna().any():
        seen, used = (write_span(counted[f"event_rate_{key}"], ".2f") for key in ("ratio", "used"))
        further = "that rate" if used == seen else f"{used} times it"
        yield (
            f"Events so far have come at {seen} times the planned rate, and are taken to go on at "
            f"{further}."
        )
    dates = result.tables["look_dates"].dropna(subset="year")
    looks, close = dates[dates["information"] < 1], dates[dates["information"] == 1]
    if len(looks) and not result.axes:
        yield _state_date("the next look is due", looks[looks["look"] == looks["look"].min()])
    yield _state_date("the trial closes", close)
    now, planned = (write_span(close[f"{key}_events"], ",.0f") for key in ("control", "planned"))
    if now != planned:
        yield f"The control arm will then have about {now} events, against {planned} planned."


def _state_date(event: str, rows: pd.DataFrame) -> str:
    now, planned = (rows[key].round(1) for key in ("year", "planned_year"))
    against = "as planned" if now.equals(planned) else f"against {write_span(planned, 'g')} planned"
    return capitalise(f"{event} {count_span(now, 'year')} after the first entry, {against}.")


def list_tables(result: Result) -> Iterator[Display]:
    """Yield the standing and chances, the boundaries, and the rate and dates."""
    table, counted = result.tables["conditional_power"], _list_counted(result)
    keys = ["trial_arm"] if "trial_arm" in result.tables["power"] else []
    names = join_words(ENDPOINTS[endpoint] for endpoint in counted["endpoint"].unique())
    keys += ["endpoint"] if counted["endpoint"].nunique() > 1 else []

    def show(title: str, columns: tuple[str, ...], rows: pd.DataFrame, note: str = "") -> Display:
        rows, shown = rows.dropna(axis="columns", how="all"), [*dict.fromkeys([*keys, *columns])]
        return display_table(result, "conditional_power", title, shown, rows=rows, note=note)

    note = (
        "A positive z favours screening. Conditional power is the chance of showing a benefit at "
        "a look to come, under each assumption about the further events."
    )
    if futility := look_up(result, "trial.futility"):
        note += f" The boundary for futility is {futility:.0%}, with the model's effect."
    columns = (*_STANDING, *_POWERS, "predictive_power")
    yield show(f"Events and conditional power: {names}", columns, counted, note)
    if "boundary" in counted and counted["boundary"].notna().any():
        note = "This is the boundary of a formal look, held at this information."
        yield show("The boundary for benefit now", _BOUNDARIES, counted, note)
    yield show("Events expected by now", _RATES, counted)
    if len(others := table.drop(counted.index)):
        columns = ("endpoint", "conditional_power", "predictive_power")
        yield show("Power for the endpoints without counts, at the rate seen", columns, others)
    if "look_dates" in result.tables:
        shown = [*keys, "look", *TABLES["look_dates"].values]
        note = (
            "Years are since the first entry. A look with no new date has been reached, or this "
            "one stands for it. The boundaries allow for the alpha that this look spends."
        )
        yield display_table(result, "look_dates", "Dates of the analyses", shown, note=note)


def draw_standing(result: Result) -> Chart:
    """Draw the z so far among the boundaries, and the z that the plan expected."""
    keys = [*result.axes, "trial_arm", "endpoint"]
    now = _list_counted(result)[[*keys, *_BOUNDARIES]]
    looks = result.tables["looks"].query("design == 'standard'")
    looks = looks.merge(now, on=keys, suffixes=("", "_so_far"))
    series = {"expected_z": "expected by the plan", "boundary": "boundary for benefit"}
    if "futility_boundary" in looks:
        series["futility_boundary"] = "boundary for futility"
    frame = stack_columns(put_in_words(result, "looks", looks), series)
    x = Scale("information", "Information", True, limits=(0, 1.05))
    y = Scale("value", "Evidence of benefit (z)", rules=[0])
    panel = ["trial_arm"] if "trial_arm" in result.tables["power"] else ["endpoint"]
    plot = lines(result, frame, x, y, colour=result.axes, dash=["series"], panel=panel)
    for axes, rows in plot.panels:
        for column, style, name in _MARKS:
            if rows[column].notna().any():
                label = name if axes is plot.panels[0][0] else None
                axes.plot(rows["information_so_far"], rows[column], style, label=label)
    caption = (
        "The evidence so far, and the boundaries at the planned looks and rate of events. "
        f"Information is the share of the control arm's final events.{describe_limits(result)}"
    )
    return plot.finish("monitoring", caption)
