"""The stage shift over time, and against a swept input (Lange et al., Figure 3)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mced_cli.output.charts import (
    GREY,
    LINE_STYLES,
    PALETTE,
    Chart,
    add_legend,
    colour,
    few_points,
    fold,
    new_panels,
    safe,
    show_percent,
)
from mced_cli.output.names import capitalise, is_proportion, name_input, name_label
from mced_cli.output.summary import name_level
from mced_cli.result import Result

_MOST_LINES = 10
_BAND = "#B9D7EA"


def draw_over_time(result: Result) -> Chart:
    """Draw the shift in each round and up to its end: by site, or by point of a sweep."""
    table = result.tables["stage_shift_by_round"]
    total = table[table["site"] == "all"]
    if result.axes:
        series, note = few_points(total, result.axes, limit=8)
    elif 2 < table["site"].nunique() <= len(PALETTE) + 1:
        sites = table.dropna(subset="cumulative_stage_shift").groupby("site", sort=False)
        series, note = [(safe(name_label(site)), rows) for site, rows in sites], ""
    else:
        series, note = [("all", total)], ""
    figure, (within, cumulative) = new_panels(2, size=(3.7, 3.2), share_y=True)
    for index, (label, rows) in enumerate(series):
        shade = "black" if label == "all" else colour(index)
        edges = [*rows["start"], rows["end"].iloc[-1]]
        within.stairs(rows["stage_shift"], edges, baseline=None, color=shade, linewidth=1.4)
        named = label if len(series) > 1 else None
        cumulative.plot(rows["end"], rows["cumulative_stage_shift"], "o-", color=shade, label=named)
        if len(series) == 1 and "stage_shift_lower" in rows:
            _draw_limits(result, within, cumulative, rows)
    for panel, title in ((within, "Within each round"), (cumulative, "Since entry")):
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set(title=title, xlabel="Years since entry", xlim=(0, None))
        show_percent(panel)
    note = _shorten_tail([within, cumulative], total) + note
    within.set_ylabel("Stage shift")
    add_legend(figure, columns=5)
    caption = (
        "The relative fall in advanced diagnoses. It is low or negative after the first screen, "
        f"which finds advanced cancers that were already there.{note}"
    )
    return Chart("stage_shift_over_time", caption, figure)


def _draw_limits(result: Result, within: Axes, cumulative: Axes, rows: pd.DataFrame) -> None:
    lower, upper = rows["stage_shift_lower"], rows["stage_shift_upper"]
    lengths, label = rows["end"] - rows["start"], f"{name_level(result)} interval"
    within.bar(
        rows["start"],
        upper - lower,
        lengths,
        lower,
        align="edge",
        color=_BAND,
        label=label,
        zorder=0.8,
    )
    within.use_sticky_edges = False
    limits = rows["cumulative_stage_shift_lower"], rows["cumulative_stage_shift_upper"]
    cumulative.vlines(rows["end"], *limits, color=_BAND, linewidth=5, zorder=1)


def _shorten_tail(panels: Sequence[Axes], rows: pd.DataFrame) -> str:
    """Squeeze a follow-up that outlasts the screening, and return a sentence that says so."""
    last, end = rows["start"].max(), rows["end"].max()
    if not 0 < last < end / 2:
        return ""
    times, places = [-end, last, end, 2 * end], [-end, last, 1.5 * last, 1.5 * last + end]
    scale = partial(np.interp, xp=times, fp=places), partial(np.interp, xp=places, fp=times)
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, last)
    for panel in panels:
        panel.set_xscale("function", functions=scale)
        panel.axvline(last, color=GREY, linestyle=":", linewidth=1)
        shown = [*(tick for tick in ticks if 0 <= tick <= last), end]
        panel.set_xticks(shown, [f"{tick:.3g}" for tick in shown])
        panel.set_xlim(0, end + 0.05 * last)
    return " Time after the last screen, right of the dotted line, is compressed."


def draw_against_sweep(result: Result) -> Iterator[Chart]:
    """Draw the shift against the first numeric axis, with lines and panels for the others."""
    table = result.tables["stage_shift"]
    varied = [axis for axis in result.axes if table[axis].nunique() > 1]
    numeric = [axis for axis in varied if table[axis].dtype.kind in "if"]
    if not numeric:
        return
    across, total = numeric[0], table[table["site"] == "all"]
    position, times = total[across].to_numpy(), result.tables["sojourn_times"]
    label = capitalise(name_input(across, with_unit=True))
    if across == "model.omst" and len(times) == len(total):
        position, label = times["emst"].to_numpy(), "Early mean sojourn time (years)"
    total = total.assign(_position=position)
    others = sorted((a for a in varied if a != across), key=lambda a: -table[a].nunique())
    parts, note = few_points(total, others[1:], limit=6)
    figure, panels = new_panels(len(parts), size=(3.7, 3.2), share_y=True)
    for panel, (title, rows) in zip(panels, parts, strict=True):
        _draw_lines(panel, rows, others[:1])
        panel.set(title=fold(title), xlabel=safe(label))
        if is_proportion(across):
            show_percent(panel, "x")
        show_percent(panel)
    panels[0].set_ylabel("Stage shift")
    add_legend(figure, columns=5)
    if others and table[others[0]].nunique() > _MOST_LINES:
        note += f" Each panel shows {_MOST_LINES} values of {name_input(others[0])}."
    caption = f"The stage shift of all sites together, by {name_input(across)}.{note}"
    yield Chart("stage_shift_by_input", caption, figure)


def _draw_lines(panel: Axes, rows: pd.DataFrame, axes: Sequence[str]) -> None:
    for index, (label, line) in enumerate(few_points(rows, axes, _MOST_LINES)[0]):
        line = line.sort_values("_position")
        panel.errorbar(
            line["_position"],
            line["stage_shift"],
            1.96 * line["stage_shift_se"] if "stage_shift_se" in line else None,
            marker="o" if len(line) <= 15 else None,
            linestyle=LINE_STYLES[index // len(PALETTE)],
            color=colour(index),
            label=label or None,
        )
