"""Figures of `mced fit`: Lange's Figure 2, cumulative incidence, and SiMCED's Figure S7."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mced_cli.commands.fit.summary import name_histories, name_target
from mced_cli.output.charts import (
    GREY,
    LINE_STYLES,
    Chart,
    add_legend,
    as_written,
    colour,
    few_points,
    new_panels,
    safe,
)
from mced_cli.output.names import capitalise, name_label, name_stage
from mced_cli.result import Result

_PANELS_PER_PAGE = 20
_PAGES = 4
_SITES_IN_TOTALS = 40

_Points = list[tuple[str, pd.DataFrame]]


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures of a fit."""
    target = name_target(result)
    scaled = result.scenario.get("model", {}).get("risk_multiplier") not in (None, 1)
    yield from _draw_pages(
        result,
        "incidence",
        lambda panel, points: _plot_incidence(panel, points, _list_stages(result)),
        "Diagnoses per 100,000 person-years",
        f"Incidence by age and stage: {target} (points) and fitted (lines)."
        + (" The counts are multiplied by the scenario's factor on incidence." if scaled else ""),
    )
    yield from _draw_pages(
        result,
        "cumulative",
        _plot_cumulative,
        "Per 100,000 born",
        "Cumulative preclinical onset and clinical diagnosis, without screening or death, "
        f"fitted to {target} incidence.",
    )
    yield _draw_totals(result)


def _list_stages(result: Result) -> list[str]:
    return list(result.tables["totals"]["stage"].unique())


def _draw_pages(
    result: Result, table: str, plot: Callable[[Axes, _Points], None], unit: str, caption: str
) -> Iterator[Chart]:
    """Draw a panel for each site and stratum with cases, overlaying a few points of a sweep."""
    points, note = few_points(result.tables[table], result.axes, limit=len(LINE_STYLES))
    points = [(label, rows.assign(history=name_histories(rows))) for label, rows in points]
    models = result.tables["models"]
    at_risk = set(name_histories(models[models["cases"] > 0]))
    shown = dict.fromkeys(name for _, rows in points for name in rows["history"].unique())
    names = [name for name in shown if name in at_risk]
    if len(names) > _PANELS_PER_PAGE * _PAGES:
        note += f" Shown: the first {_PANELS_PER_PAGE * _PAGES} of {len(names):,} fits."
    pages = min(_PAGES, -(-len(names) // _PANELS_PER_PAGE))
    for page, part in enumerate(np.array_split(names[: _PANELS_PER_PAGE * _PAGES], pages), start=1):
        figure, panels = new_panels(len(part), columns=3 if len(part) <= 9 else 4)
        for panel, name in zip(panels, part, strict=True):
            plot(panel, [(label, rows[rows["history"] == name]) for label, rows in points])
            panel.set(title=safe(name, 36), xlabel="Age", ylim=(0, None))
        if len(part) <= 3:  # one row, from which a sweep's long legend would take the room
            figure.set_figheight(figure.get_figheight() + 0.3 * (len(points) - 1))
            panels[0].set_ylabel(unit)
        else:
            figure.supylabel(unit, fontsize="medium")
        _finish(figure, result)
        yield Chart(table if page == 1 else f"{table}_{page}", caption + note, figure)


def _plot_incidence(panel: Axes, points: _Points, stages: list[str]) -> None:
    for style, (label, rows) in zip(LINE_STYLES, points, strict=False):
        for stage, cells in rows[rows["person_years"] > 0].groupby("stage", sort=False):
            age = (cells["age_start"] + cells["age_end"] + 1) / 2
            scale = 1e5 / cells["person_years"]
            shade = colour(stages.index(str(stage)))
            size = 4 if len(age) < 25 else 2
            name = safe(name_stage(stage))
            observed = cells["observed"] * scale
            panel.plot(age, observed, "o", ms=size, color=shade, label=name, clip_on=False)
            marker = "_" if len(age) == 1 else ""
            panel.plot(age, cells["expected"] * scale, ls=style, lw=1.2, color=shade, marker=marker)
        panel.plot([], [], ls=style, color=GREY, label=label or "fitted")


def _plot_cumulative(panel: Axes, points: _Points) -> None:
    for index, (label, rows) in enumerate(points):
        # Later lines are thinner, because hypotheses often coincide.
        shade, width = colour(index), 1.2 + 1.1 * (len(points) - 1 - index)
        for column, style in (
            ("onset_per_100k", (0, (5 / width, 4 / width))),
            ("diagnosis_per_100k", "-"),
        ):
            panel.plot(rows["age"], rows[column], ls=style, lw=width, marker=".", color=shade)
        if label:
            panel.plot([], [], "s", color=shade, label=label)
    key = GREY if len(points) > 1 else colour(0)
    panel.plot([], [], "--", color=key, label="preclinical onset")
    panel.plot([], [], "-", color=key, label="clinical diagnosis")


def _draw_totals(result: Result) -> Chart:
    ((label, rows),), _ = few_points(result.tables["totals"], result.axes, limit=1)
    sums = rows.groupby(["stage", "site"], sort=False)[["person_years", "observed", "expected"]]
    rates = sums.sum().pipe(lambda cells: 1e5 * cells.div(cells["person_years"], axis=0))
    stages, every_site = list(rows["stage"].unique()), list(rows["site"].unique())
    sites = every_site[:_SITES_IN_TOTALS]
    size = (2.9 if len(stages) < 4 else 2.1, max(2.0, 0.25 * len(sites)))
    figure, panels = new_panels(len(stages), columns=5, size=size, share_y=True)
    target, places = name_target(result), np.arange(len(sites))
    for panel, stage in zip(panels, stages, strict=True):
        cells = rates.xs(stage).reindex(sites)
        panel.barh(places - 0.2, cells["observed"], 0.4, color=GREY, label=f"target ({target})")
        panel.barh(places + 0.2, cells["expected"], 0.4, color=colour(0), label="fitted model")
        panel.set(title=safe(capitalise(name_stage(stage))), xlabel="Per 100,000 a year")
        panel.tick_params(labelleft=panel is panels[0])
        panel.grid(axis="y", visible=False)
    panels[0].set_yticks(places, [safe(name_label(site), 30) for site in sites])
    panels[0].set_ylim(len(sites) - 0.3, -0.7)
    _finish(figure, result)
    caption = f"Modelled against {target} incidence by site and stage, over all ages and strata."
    if label:
        caption += f" Shown: the sweep's first point ({as_written(label)})."
    if len(sites) < len(every_site):
        caption += f" Shown: the first {len(sites)} of {len(every_site):,} sites."
    return Chart("totals", caption, figure)


def _finish(figure: Figure, result: Result) -> None:
    add_legend(figure, columns=6)
    if (target := name_target(result)) != "observed":
        figure.suptitle(f"Fitted to {target} incidence, not registry counts", color=GREY)
