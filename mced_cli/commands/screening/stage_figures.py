"""Diagnoses by stage: in total, by site, by round, and as a flow between the arms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mced_cli.output.charts import (
    Chart,
    add_legend,
    as_written,
    colour,
    few_points,
    fold,
    new_panels,
    safe,
)
from mced_cli.output.inputs import name_control_arm
from mced_cli.output.names import capitalise, name_label, name_stage
from mced_cli.output.summary import name_level
from mced_cli.result import Result

ARM_COLOURS = {"control": "#9A9A9A", "screened": colour(0)}
_UNIT = "Diagnoses per 100,000"
_MOST_SITES = 28
_LONG = 2.5  # times the longest interval between screens
_OFF_THE_RAMP = {"unstaged": colour(0), "after_follow_up": "#B5B5B5", "never": "#444444"}


def draw_totals(result: Result) -> Chart:
    """Draw diagnoses by stage and arm for all sites together (SiMCED, Figures S1-S4)."""
    table = result.tables["stages"]
    parts, note = few_points(table[table["site"] == "all"], result.axes)
    drawn = len(parts) == 1 and "relative_change_lower" in table
    columns = 2 if len(parts) == 4 else 3
    figure, panels = new_panels(len(parts), columns, size=(3.3, 3.0), share_y=len(parts) <= 3)
    for panel, (title, rows) in zip(panels, parts, strict=True):
        _draw_arms(result, panel, rows)
        style = "+z.0%" if rows["relative_change"].abs().max() >= 0.1 else "+z.1%"
        tops = rows[["control_per_100k", "screened_per_100k"]].max(axis=1)
        for place, (top, row) in enumerate(zip(tops, rows.to_dict("records"), strict=True)):
            if np.isfinite(row["relative_change"]):
                text = format(row["relative_change"], style)
                if drawn:
                    limits = row["relative_change_lower"], row["relative_change_upper"]
                    text += f"\n({' to '.join(format(limit, style) for limit in limits)})"
                panel.annotate(
                    text, (place, top), (0, 4), textcoords="offset points", ha="center", size=8.5
                )
        panel.set(title=fold(title), xlabel="Stage at diagnosis")
    figure.supylabel(_UNIT, fontsize="medium")
    add_legend(figure)
    caption = (
        f"Diagnoses within follow-up, all sites together, and the change with screening"
        f"{f' with its {name_level(result)} interval' if drawn else ''}.{note}"
    )
    return Chart("stages", caption + _describe_errors(table), figure)


def draw_by_site(result: Result) -> Iterator[Chart]:
    """Draw diagnoses by stage and arm for each site, at the first point of a sweep."""
    table = result.tables["stages"]
    rows, note = first_point(table[table["site"] != "all"], result.axes)
    sites = list(rows.groupby("site", sort=False))
    if len(sites) < 2:
        return
    if len(sites) > _MOST_SITES:
        sites, note = sites[:_MOST_SITES], f"{note} Shown: the first {_MOST_SITES} sites."
    figure, panels = new_panels(len(sites), columns=4, size=(2.2, 1.8))
    for panel, (site, own) in zip(panels, sites, strict=True):
        _draw_arms(result, panel, own)
        panel.set_title(safe(name_label(site), 26))
        if len(own) == 1:  # an unstaged site's bars are no wider than the others
            panel.set_xlim(-2, 2)
    figure.supylabel(_UNIT, fontsize="medium")
    add_legend(figure)
    caption = f"Diagnoses by stage for each site, on its own scale.{note}{_describe_errors(table)}"
    yield Chart("stages_by_site", caption, figure)


def draw_flow(result: Result) -> Chart:
    """Draw ribbons from the stage without screening to the stage with it."""
    table = result.tables["stage_flow"]
    parts, note = few_points(table[table["site"] == "all"], result.axes, limit=4)
    figure, panels = new_panels(len(parts), columns=2, size=(4.8, 3.8))
    for panel, (title, rows) in zip(panels, parts, strict=True):
        _draw_ribbons(panel, rows)
        panel.set_title(fold(title, 48))
    caption = (
        "The screened arm's diagnoses per 100,000, from the stage that they would have had to the "
        "stage that they have. Some would have come after follow-up, and some never, which is "
        f"overdiagnosis.{note}"
    )
    return Chart("stage_flow", caption, figure)


def draw_rounds(result: Result) -> Chart:
    """Draw each stage's diagnoses by round, arm and route, at the first point of a sweep.

    A long wait before the first screen, or a long follow-up, has a panel and a scale of its own.
    """
    rows, note = first_point(result.tables["rounds"], result.axes)
    spans = rows.groupby("round")[["start", "end"]].first()
    lengths, last = spans["end"] - spans["start"], spans.index[-1]
    usual = lengths.drop([0, last], errors="ignore").max()
    apart = lengths > _LONG * usual
    parts = [
        list(part.index)
        for _, part in lengths.groupby((apart | apart.shift(fill_value=False)).cumsum())
    ]
    stages = list(rows.groupby("stage", sort=False))
    figure = Figure(figsize=(7.0, 1.0 + 1.45 * len(stages)), layout="constrained")
    total = len(lengths)
    widths = [max(len(part), total / 7) for part in parts]
    grid = figure.subplots(
        len(stages), len(parts), sharex="col", squeeze=False, width_ratios=widths
    )
    for panels, (stage, own) in zip(grid, stages, strict=True):
        sums = own.pivot_table("per_100k", "round", ["arm", "route"], aggfunc="sum")
        for panel, part in zip(panels, parts, strict=True):
            _draw_routes(result, panel, sums.loc[part])
        panels[np.argmax(widths)].set_title(capitalise(name_stage(stage)), loc="left")
    for panel, part in zip(grid[-1], parts, strict=True):
        start, end = spans["start"][part[0]], spans["end"][part[-1]]
        panel.set_xlabel(f"Round,\nyears {start:.3g}-{end:.3g}")
    figure.supylabel(_UNIT, fontsize="medium")
    add_legend(figure, columns=3)
    if len(parts) > 1:
        note = f" A round much longer than the others is on a scale of its own.{note}"
    if (rows["round"] == 0).any():
        note = f" Round 0 is the time before the first screen.{note}"
    caption = (
        "Diagnoses of all sites in each round, which runs from its screen to the next, or to the "
        f"end of follow-up.{note}"
    )
    return Chart("rounds", caption, figure)


def _draw_routes(result: Result, panel: Axes, sums: pd.DataFrame) -> None:
    for offset, (arm, shade) in zip((-0.2, 0.2), ARM_COLOURS.items(), strict=True):
        places, clinical, name = sums.index + offset, sums[arm, "clinical"], _name_arm(result, arm)
        panel.bar(places, clinical, 0.4, color=shade, label=f"{name}, clinical")
        if (found := sums[arm, "screen"]).any():
            shade = colour(4) if arm == "screened" else colour(3)
            panel.bar(places, found, 0.4, clinical, color=shade, label=f"{name}, found by test")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set_xlim(sums.index[0] - 0.6, sums.index[-1] + 0.6)
    panel.grid(axis="x", visible=False)


def first_point(table: pd.DataFrame, axes: Sequence[str]) -> tuple[pd.DataFrame, str]:
    """Return the rows of a sweep's first point, and a sentence that says so."""
    ((label, rows),), note = few_points(table, axes, limit=1)
    return rows, f" Shown: the sweep's first point ({as_written(label)})." if note else ""


def _name_arm(result: Result, arm: str) -> str:
    return name_control_arm(result) if arm == "control" else arm


def _describe_errors(table: pd.DataFrame) -> str:
    return " Whiskers are 95% Monte Carlo limits." if "control_se" in table else ""


def _draw_arms(result: Result, panel: Axes, rows: pd.DataFrame) -> None:
    places = np.arange(len(rows))
    for offset, (arm, shade) in zip((-0.2, 0.2), ARM_COLOURS.items(), strict=True):
        errors = 1.96 * rows[f"{arm}_se"] if f"{arm}_se" in rows else None
        panel.bar(
            places + offset,
            rows[f"{arm}_per_100k"],
            0.4,
            color=shade,
            label=_name_arm(result, arm),
            yerr=errors,
        )
    panel.set_xticks(places, rows["stage"].tolist())
    panel.margins(y=0.16)
    panel.grid(axis="x", visible=False)


def _draw_ribbons(panel: Axes, rows: pd.DataFrame) -> None:
    stages = [stage for stage in rows["stage_with"].unique() if stage not in _OFF_THE_RAMP]
    ramp = colormaps["YlOrRd"](np.linspace(0.3, 0.9, len(stages)))
    shades = dict(zip(stages, map(to_hex, ramp), strict=True)) | _OFF_THE_RAMP
    gap = 0.07 * (rows["per_100k"].sum() or 1.0)
    tops: list[dict[str, float]] = []
    for side, column in enumerate(("stage_without", "stage_with")):
        totals = rows.groupby(column, sort=False)["per_100k"].sum()
        starts = (totals + gap).cumsum() - totals - gap
        tops.append({str(name): start for name, start in starts.items()})
        for name, total in totals.items():
            panel.bar(side, total, 0.04, tops[side][str(name)], color=shades[name], zorder=2)
            text = f"{name_label(name)}: {total:,.0f}"
            place = (-0.04, 1.04)[side], tops[side][str(name)] + total / 2
            panel.text(*place, text, ha=("right", "left")[side], va="center")
    along = np.linspace(0, 1, 50)
    for without, with_, amount in rows[["stage_without", "stage_with", "per_100k"]].to_numpy():
        top = tops[0][without] + (tops[1][with_] - tops[0][without]) * along**2 * (3 - 2 * along)
        alpha = 0.25 if without == with_ else 0.7
        panel.fill_between(along, top, top + amount, color=shades[without], alpha=alpha, lw=0)
        tops[0][without] += amount
        tops[1][with_] += amount
    panel.set_xticks([0, 1], ["Without the test", "With the test"])
    panel.set(xlim=(-0.6, 1.45), yticks=[])
    panel.invert_yaxis()
    panel.tick_params(length=0)
    panel.grid(visible=False)
    panel.spines[:].set_visible(False)
