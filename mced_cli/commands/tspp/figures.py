"""Figures of `mced tspp`: the matrix, forest plots, cost and benefit, coverage and sample size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator, StrMethodFormatter

from mced_cli.output.charts import (
    GREY,
    Chart,
    add_legend,
    colour,
    few_points,
    new_figure,
    new_panels,
    safe,
    show_percent,
)
from mced_cli.output.names import name_label
from mced_cli.result import Result

Series = Sequence[tuple[str, pd.DataFrame]]

_TITLES = {
    "specificity": "Specificity",
    "accuracy": "Intrinsic accuracy",
    "false_negative": "False negatives",
    "crude_sensitivity": "Sensitivity",
    "pvp": "PVP",
    "pvn": "PVN",
    "marginal": "Share of readouts",
}
_MAX_SERIES = 8
_MAX_PANELS = 12
_MAX_ANNOTATED = 30


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures that the result's tables allow."""
    tables = result.tables
    if "metrics" in tables and not (tables["metrics"]["metric"] == "accuracy").any():
        yield _draw_detection(result)
        return
    if "metrics" in tables:
        yield _draw_matrix(result)
        points, note = few_points(tables["metrics"], result.axes, limit=4)
        caption = "Estimates and limits by disease (accuracy, false negatives) and readout (PVP)."
        yield _draw_forest("forest", caption + note, points, ("accuracy", "false_negative", "pvp"))
    if "cost_benefit" in tables:
        yield _draw_cost_benefit(result)
    for key, caption in (
        ("stage", "Accuracy within each stage, and each stage's part of the PVP, with limits."),
        ("stratum", "Accuracy and PVP within each stratum, with limits."),
    ):
        if f"by_{key}" in tables:
            [(_, rows)], note = few_points(tables[f"by_{key}"], result.axes, limit=1)
            groups = [(safe(label), part) for label, part in rows.groupby(key, sort=False)]
            note += f" Shown: the first {_MAX_SERIES}." if len(groups) > _MAX_SERIES else ""
            yield _draw_forest(
                f"by_{key}", caption + note, groups[:_MAX_SERIES], ("accuracy", "pvp")
            )
    if "coverage" in tables:
        yield _draw_coverage(result)
        if len(tables["coverage"].drop_duplicates(["n_controls", "n_cases"])) > 1:
            yield _draw_sample_size(result)


def _draw_detection(result: Result) -> Chart:
    """Draw the sensitivities of a table of cancers detected and tested."""
    staged = "by_stage" in result.tables
    table = result.tables["by_stage" if staged else "metrics"]
    series, note = few_points(table, result.axes, limit=1 if staged else 4)
    if staged:
        series = [(safe(label), part) for label, part in series[0][1].groupby("stage", sort=False)]
    caption = f"Sensitivity by site{' and stage' * staged}, with limits.{note}"
    return _draw_forest("sensitivity", caption, series, ("crude_sensitivity",))


def _draw_matrix(result: Result) -> Chart:
    [(_, cells)], note = few_points(result.tables["matrix"], result.axes, limit=1)
    rows, diseases = pd.factorize(cells["disease"])
    columns, readouts = pd.factorize(cells["readout"])
    shade = np.zeros((len(diseases), len(readouts)))
    shade[rows, columns] = cells["proportion"]
    step = min(0.45, 14 / max(shade.shape))
    figure, panel = new_figure(
        max(5, 3 + step * len(readouts)), max(3.4, 1.8 + step * len(diseases))
    )
    image = panel.imshow(shade, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    figure.colorbar(image, label="Share of the row", format="{x:.0%}", shrink=0.8)
    for row, column, count, right in zip(
        rows.tolist(), columns.tolist(), cells["count"], cells["correct"], strict=True
    ):
        if right:
            corner = (column - 0.5, row - 0.5)
            outline = Rectangle(corner, 1, 1, fill=False, edgecolor=colour(1), linewidth=1.4)
            panel.add_patch(outline).set(clip_on=False, zorder=3)
        if count and max(shade.shape) <= _MAX_ANNOTATED:
            ink = "white" if shade[row, column] > 0.55 else "black"
            panel.text(column, row, f"{count:,.0f}", ha="center", va="center", color=ink, size=8)
    names = [safe(name_label(readout), 24) for readout in readouts]
    panel.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    panel.set_yticks(range(len(diseases)), [safe(name_label(disease), 24) for disease in diseases])
    panel.set(xlabel="Readout", ylabel="True state")
    panel.grid(False)
    caption = "People by true state and readout. Outlined cells are correct; empty ones are 0."
    return Chart("matrix", caption + note, figure)


def _list_categories(series: Series, metric: str) -> list[str]:
    labels = (rows.loc[rows["metric"] == metric, "category"] for _, rows in series)
    return list(dict.fromkeys(label for each in labels for label in each))


def _draw_forest(name: str, caption: str, series: Series, metrics: Sequence[str]) -> Chart:
    longest = max(len(_list_categories(series, metric)) for metric in metrics)
    height = min(24.0, 0.8 + longest * (0.16 + 0.09 * len(series)))
    figure, panels = new_panels(len(metrics), size=(3.3, height))
    for panel, metric in zip(panels, metrics, strict=True):
        categories = _list_categories(series, metric)
        for index, (label, table) in enumerate(series):
            rows = table[table["metric"] == metric]
            place = pd.Index(categories).get_indexer(pd.Index(rows["category"]))
            y = place + _dodge(index, len(series))
            panel.hlines(y, rows["lower"], rows["upper"], color=colour(index), linewidth=1.2)
            panel.plot(rows["estimate"], y, "o", color=colour(index), label=label or None)
        _label_rows(panel, [safe(name_label(category), 24) for category in categories])
        panel.set(title=_TITLES[metric], xlim=(-0.03, 1.03))
        if metric != "pvp":  # the panels by disease have rows of one height, so that they line up
            panel.set_ylim(max(1, longest) - 0.5, -0.5)
        if (name, metric) == ("by_stage", "pvp"):
            panel.autoscale(axis="x")
            panel.set(title="Part of the PVP", xlim=(0, None))
    add_legend(figure)
    return Chart(name, caption, figure)


def _dodge(index: int, count: int) -> float:
    return 0.7 * (index - (count - 1) / 2) / count


def _label_rows(panel: Axes, labels: Sequence[str]) -> None:
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(max(1, len(labels)) - 0.5, -0.5)
    panel.grid(False, axis="y")
    show_percent(panel, "x")


def _draw_cost_benefit(result: Result) -> Chart:
    """Draw Figure 1 of the paper."""
    points, note = few_points(result.tables["cost_benefit"], result.axes, limit=4)
    figure, panels = new_panels(len(points), columns=2, size=(5.2, 4.4))
    for panel, (label, rows) in zip(panels, points, strict=True):
        least, most = rows["min_accuracy"].iloc[0], rows["max_cost"].iloc[0]
        region = Rectangle((least, 0), 1 - least, most, color=colour(2), alpha=0.15, linewidth=0)
        panel.add_patch(region).set_label("Target region")
        inks = [colour(2) if inside else colour(0) for inside in rows["in_target"]]
        panel.scatter(rows["benefit"], rows["cost"], c=inks, s=24, zorder=3, clip_on=False)
        _annotate(panel, rows.head(_MAX_ANNOTATED))
        panel.set(xlim=(0, 1), ylim=(0, 1), title=label)
        panel.set(xlabel="Benefit: intrinsic accuracy", ylabel="Cost: 1 - PVP")
        show_percent(panel, "x")
        show_percent(panel, "y")
    add_legend(figure)
    caption = "Benefit and cost of each readout: point estimates, whose limits may be wide."
    return Chart("cost_benefit", caption + note, figure)


def _annotate(panel: Axes, rows: pd.DataFrame) -> None:
    """Name each point on the first side where the name covers no point and no other name."""
    line, gap = 0.035, 0.014
    taken = [(x - 0.01, x + 0.01, y) for x, y in zip(rows["benefit"], rows["cost"], strict=True)]
    for x, y, disease in zip(rows["benefit"], rows["cost"], rows["disease"], strict=True):
        name = safe(name_label(disease), 24)
        width = 0.015 * len(name)
        spots = [
            (left, left + width, y + rise * line)
            for rise in sorted(range(-10, 11), key=abs)
            for left in (x + gap, x - gap - width)
            if left >= 0 and left + width <= 1 and 0 <= y + rise * line <= 1
        ]
        spot = min(
            spots,
            key=lambda s: sum(
                s[0] < t[1] and t[0] < s[1] and abs(s[2] - t[2]) < 0.9 * line for t in taken
            ),
        )
        taken.append(spot)
        right = spot[0] > x
        anchor = spot[0] if right else spot[1]
        if spot[2] != y:
            panel.plot([x, anchor], [y, spot[2]], color=GREY, linewidth=0.4)
        panel.text(anchor, spot[2], name, ha="left" if right else "right", va="center", size=8)


def _name_rows(rows: pd.DataFrame) -> list[str]:
    return [
        f"{_TITLES[metric]}: {safe(name_label(category), 24)}"
        for metric, category in zip(rows["metric"], rows["category"], strict=True)
    ]


def _draw_coverage(result: Result) -> Chart:
    table = result.tables["coverage"]
    shown = table[table["metric"].isin(["specificity", "accuracy", "pvp", "marginal"])]
    points, note = few_points(shown, result.axes)
    names = list(dict.fromkeys(name for _, rows in points for name in _name_rows(rows)))
    height = min(24.0, 0.8 + len(names) * (0.2 + 0.04 * len(points)))
    figure, panels = new_panels(3, size=(3.2, height), share_y=True)
    for panel, column in zip(panels, ("coverage", "bias", "width"), strict=True):
        for index, (label, rows) in enumerate(points):
            place = pd.Index(names).get_indexer(pd.Index(_name_rows(rows)))
            y = place + _dodge(index, len(points))
            panel.plot(rows[column], y, "o", color=colour(index), label=label or None)
        _label_rows(panel, names)
        panel.locator_params(axis="x", nbins=4)
        panel.tick_params(labelleft=panel is panels[0])
        panel.set_title("Mean width" if column == "width" else column.capitalize())
    levels = table["confidence"] if "confidence" in result.axes else [result.scenario["confidence"]]
    for level in set(levels):
        panels[0].axvline(level, color=GREY, linestyle="--", linewidth=1)
    panels[1].axvline(0, color=GREY, linestyle="--", linewidth=1)
    add_legend(figure)
    caption = "Coverage, bias and width over the simulated studies. Dashed lines are the ideal."
    return Chart("coverage", caption + note, figure)


def _draw_sample_size(result: Result) -> Chart:
    table = result.tables["coverage"]
    across, lines = _arrange_sizes(table, result.axes)
    shown = pd.concat([table[table["metric"] == metric] for metric in ("pvp", "accuracy")])
    groups = [rows for _, rows in shown.groupby(["metric", "category"], sort=False)]
    figure, panels = new_panels(max(1, min(len(groups), _MAX_PANELS)), size=(3.2, 2.7))
    sizes = result.tables.get("sample_size")
    targets = set() if sizes is None else set(sizes["target_width"])
    label_across = across.removeprefix("n_").capitalize()
    if across == "n_controls" and "n_cases" not in lines and table["n_cases"].nunique() > 1:
        label_across += " (cases vary too)"
    note = ""
    for panel, rows in zip(panels, groups, strict=False):
        series, note = few_points(rows, lines)
        for index, (label, part) in enumerate(series):
            part = part.sort_values(across)
            panel.plot(part[across], part["width"], "o-", color=colour(index), label=label or None)
        for target in targets:
            panel.axhline(target, color=GREY, linestyle="--", linewidth=1, label="Target")
        panel.set(xscale="log", title=_name_rows(rows)[0], ylabel="Mean width", ylim=(0, None))
        panel.set_xlabel(label_across)
        ticks = np.unique(rows[across])
        panel.set_xticks(ticks[:: max(1, round(len(ticks) / 4))])
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.xaxis.set_minor_locator(NullLocator())
        show_percent(panel)
    add_legend(figure, columns=6)
    note += f" Shown: the first {_MAX_PANELS} estimates." if len(groups) > _MAX_PANELS else ""
    return Chart("sample_size", "Mean width of each interval by size of study." + note, figure)


def _arrange_sizes(table: pd.DataFrame, axes: Sequence[str]) -> tuple[str, list[str]]:
    """Return the size to put across, and the columns that tell the lines apart."""
    across = "n_controls" if table["n_controls"].nunique() > 1 else "n_cases"
    lines = [axis for axis in axes if (table.groupby(axis)[across].nunique() > 1).any()]
    crossed = (table.groupby([across, *lines])["n_cases"].nunique() > 1).any()
    lines = ["n_cases" if axis == "study.cases" else axis for axis in lines]
    return across, [*lines, "n_cases"] if crossed else lines
