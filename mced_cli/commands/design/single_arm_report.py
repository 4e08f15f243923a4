"""The report of a single-arm study: what it would measure, and its chance of meeting each goal."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from mced_cli.commands.design.protocol import show_chance, show_measure
from mced_cli.commands.design.tables import MEASURES, TABLES
from mced_cli.output.charts import Scale, lines
from mced_cli.output.summary import (
    describe_limits,
    display_table,
    estimate,
    look_up,
    name_level,
    put_in_words,
    write_span,
)
from mced_cli.result import Chart, Display, Result
from mced_cli.text import join_words

QUESTION = "How large must a study be, in which everyone is tested, to show how the test performs?"


def state_study(result: Result) -> Iterator[str]:
    """Yield the study's size, what it expects, and its chance of meeting each goal."""
    table, level = result.tables["single_arm"], name_level(result)
    sizes = result.tables["single_arm_by_size"].query("size_multiplier == 1")["trial_size"]
    yield f"The study enrols {write_span(sizes, ',.0f')} people, with no control arm."
    expected = [
        f"{MEASURES[str(name)]} {estimate(rows, 'expected', level, show_measure)}"
        for name, rows in table.dropna(subset="expected").groupby("measure", sort=False)
    ]
    yield f"It expects {join_words(expected)}." if expected else "Nobody is tested."
    goals = table.dropna(subset="goal")
    for name, rows in goals.groupby("measure", sort=False):
        yield _state_goal(result, MEASURES[str(name)], rows)
    if len(goals) > 1 and not result.axes and (least := 1 - (1 - goals["power"]).sum()) > 0:
        yield f"The chance of meeting every goal is at least {min(least, 0.999):.1%}."


def _state_goal(result: Result, measure: str, rows: pd.DataFrame) -> str:
    claim = f"that {measure} is above {estimate(rows, 'goal', show=show_measure)}"
    if (rows["required_size"] == math.inf).all():
        return f"No size gives power to show {claim}: the study expects no more than that."
    said = f"Power to show {claim} is {estimate(rows, 'power', show=show_chance)}"
    if "assurance" in rows:
        said += f", and assurance (mean power) {estimate(rows, 'assurance', show=show_chance)}"
    return f"{said}."


def show_measures(result: Result) -> Display:
    """Show every measure, without the columns of goals or widths if there are none."""
    table = result.tables["single_arm"].dropna(axis="columns", how="all")
    table = table.drop(columns=["power_lower", "power_upper"], errors="ignore")
    note = "The width is that of the exact interval, at the expected counts."
    if "goal" in table:
        note += " A goal is met if the lower limit is above it."
    columns = [*TABLES["single_arm"].columns]
    title = "What the study would measure"
    return display_table(
        result, "single_arm", title, columns, rows=table, spread=["power"], note=note
    )


def draw_sizes(result: Result) -> Iterator[Chart]:
    """Draw the power for each goal, and the width of each interval, against the study's size."""
    table = put_in_words(result, "single_arm_by_size")
    x = Scale("trial_size", "People enrolled", log=True)
    dots, planned = Scale("dot", "as planned"), table["size_multiplier"] == 1
    if len(rows := table.assign(dot=table["power"].where(planned)).dropna(subset="power")):
        sought = [look_up(result, "trial.power")]
        y = Scale("power", "Chance of meeting the goal", True, rules=sought, limits=(-0.02, 1.02))
        plot = lines(result, rows, x, y, colour=result.axes, panel=["measure"], dots=dots)
        caption = "Power against size. The thin line is the power sought."
        yield plot.finish("power_by_size", caption + describe_limits(result))
    rows = table.assign(dot=table["width"].where(planned))
    y = Scale("width", "Width of the interval", True, limits=(0, None))
    plot = lines(result, rows, x, y, colour=result.axes, panel=["measure"], dots=dots, share=False)
    caption = "The width of each exact interval, at the expected counts."
    yield plot.finish("width_by_size", caption + describe_limits(result))
