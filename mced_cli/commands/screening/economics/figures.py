"""The efficient frontier, the uncertainty of the choice, and the budget by year."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from mced_cli.commands.screening.economics.decisions import AMOUNTS
from mced_cli.commands.screening.economics.summary import (
    find_threshold,
    list_settings,
    name_currency,
    name_uncertain,
    qualify_best,
    qualify_information,
)
from mced_cli.commands.screening.economics.tables import KINDS
from mced_cli.output.charts import (
    GREY,
    LINE_STYLES,
    Chart,
    add_legend,
    colour,
    few_points,
    fold,
    new_panels,
    safe,
    show_percent,
)
from mced_cli.output.inputs import name_comparator
from mced_cli.output.names import name_label
from mced_cli.result import Result

_MOST_NAMES = 26
_MOST_SERIES = 8
_MOST_DOTS = 1000


def draw(result: Result) -> Iterator[Chart]:
    """Yield every economic figure that the result has the tables for."""
    if "frontier" in result.tables:
        yield _draw_frontier(result)
    if "acceptability" in result.tables:
        if "draws" in result.tables:
            yield _draw_plane(result)
        yield _draw_acceptability(result)
    if "value_of_information" in result.tables:
        yield _draw_information(result)
    if "budget_impact" in result.tables:
        yield _draw_budget(result)


def _label_money(result: Result, panel: Axes, axis: str, words: str) -> None:
    own, currency = getattr(panel, f"{axis}axis"), safe(name_currency(result))
    own.set_label_text(f"{words}, {currency}" if currency else words)
    own.set_major_formatter(lambda value, _: EngFormatter(sep="")(value).replace("G", "bn"))


def _in_words(name: str, limit: int = 44) -> str:
    return safe(name_label(name), limit)


def _draw_frontier(result: Result) -> Chart:
    parts, note = few_points(result.tables["frontier"], list_settings(result), 4)
    height = max(3.2, 0.9 + 0.16 * max(len(_choose_named(rows)) for _, rows in parts))
    figure, panels = new_panels(len(parts), columns=1, size=(8.0, height))
    for panel, (title, rows) in zip(panels, parts, strict=True):
        points, efficient = rows[list(AMOUNTS[::-1])].to_numpy(), rows["status"] == "efficient"
        panel.plot(*points[efficient].T, "o-", color=colour(0), label="efficient")
        marks = [
            (~efficient, "dominated", "x", GREY, 4),
            (~_flag(rows, "within_limits", True), "beyond the limits", "s", colour(4), 7),
            (_flag(rows, "is_best", False), "best", "o", colour(1), 11),
        ]
        for chosen, label, mark, shade, size in marks:
            if chosen.any():
                panel.plot(*points[chosen].T, mark, color=shade, ms=size, mfc="none", label=label)
        _name_points(panel, _choose_named(rows))
        panel.set(title=title, xlabel="QALYs gained per 100,000")
        _label_money(result, panel, "y", "Added cost per 100,000")
    add_legend(figure)
    if any(len(rows) > _MOST_NAMES for _, rows in parts):
        note += " Only the best and efficient strategies are named."
    caption = f"Discounted lifetime costs and QALYs against no screening, and their frontier.{note}"
    return Chart("frontier", f"{caption} {qualify_best(result)}".strip(), figure)


def _flag(rows: pd.DataFrame, column: str, otherwise: bool) -> pd.Series[bool]:
    flags = rows[column] if column in rows else pd.Series(otherwise, rows.index)
    return flags.where(flags.notna(), otherwise).astype(bool)


def _choose_named(rows: pd.DataFrame) -> pd.DataFrame:
    if len(rows) <= _MOST_NAMES:
        return rows
    efficient = rows.index[rows["status"] == "efficient"]
    spread = np.linspace(0, len(efficient) - 1, _MOST_NAMES - 1).round().astype(int)
    return rows[rows.index.isin(efficient[spread]) | _flag(rows, "is_best", False)]


def _name_points(panel: Axes, rows: pd.DataFrame) -> None:
    """Write the names in a column beside the panel, in order of cost, so that none overlap."""
    heights = (np.arange(len(rows)) + 0.5) / len(rows)
    for row, height in zip(rows.to_dict("records"), heights, strict=True):
        panel.annotate(
            _in_words(row["strategy"], 56),
            (row["qalys_per_100k"], row["cost_per_100k"]),
            (1.04, height),
            textcoords="axes fraction",
            size=8,
            va="center",
            color="black" if row["status"] == "efficient" else GREY,
            weight="bold" if row.get("is_best") is True else "normal",
            arrowprops={"arrowstyle": "-", "color": "#C8C8C8", "lw": 0.5, "relpos": (0, 0.5)},
            zorder=1,
        )


def _draw_plane(result: Result) -> Chart:
    draws, threshold = result.tables["draws"], find_threshold(result)
    parts, note = few_points(draws.dropna(subset=AMOUNTS[0]), result.axes, _MOST_SERIES)
    figure, (panel,) = new_panels(1, size=(6.5, 4.0))
    for place, (label, rows) in enumerate(parts):
        control = rows.reindex(columns=[f"{name}.control" for name in AMOUNTS]).fillna(0.0)
        cost, qalys = (rows[list(AMOUNTS)].to_numpy() - control.to_numpy()).T
        name = fold(label, 44) or "one draw"
        panel.plot(
            qalys[:_MOST_DOTS], cost[:_MOST_DOTS], ".", alpha=0.4, c=colour(place), label=name
        )
        panel.plot(qalys.mean(), cost.mean(), "D", color=colour(place), mec="black", zorder=3)
    panel.plot([], [], "D", color="white", mec="black", label="mean")
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.axvline(0, color=GREY, linewidth=0.8)
    if threshold is not None:
        panel.axline((0, 0), slope=threshold, color="black", ls="--", lw=1, label="threshold")
        note = f" Draws below the dashed line are cost-effective.{note}"
    panel.set_xlabel("QALYs gained per 100,000")
    _label_money(result, panel, "y", "Added cost per 100,000")
    add_legend(figure)
    caption = f"The cost-effectiveness plane, against {name_comparator(result)}.{note}"
    return Chart("cost_effectiveness_plane", caption, figure)


def _draw_curves(
    result: Result, table: pd.DataFrame, series: str, value: str
) -> tuple[list[tuple[Axes, pd.DataFrame]], str]:
    """Draw `value` against the willingness to pay, for the highest of the `series`."""
    peaks = table.groupby(series, sort=False)[value].max()
    shown = [name for name in peaks.index if name in peaks.nlargest(_MOST_SERIES)]
    parts, note = few_points(table, list_settings(result), 4)
    _, panels = new_panels(len(parts), columns=2, size=(4.2, 3.2), share_y=True)
    for panel, (title, rows) in zip(panels, parts, strict=True):
        for place, name in enumerate(shown):
            own, style = rows[rows[series] == name], f".{LINE_STYLES[place % 4]}"
            label = _in_words(name_uncertain(name) if series == "input" else name)
            panel.plot(own["willingness_to_pay"], own[value], style, c=colour(place), label=label)
        if (threshold := find_threshold(result)) is not None:
            panel.axvline(threshold, color="black", linewidth=0.8, label="threshold")
        panel.set_title(title)
        _label_money(result, panel, "x", "Willingness to pay for one QALY")
    if len(peaks) > len(shown):
        note += f" Shown: the {len(shown)} highest of {len(peaks):,} curves."
    return [(panel, rows) for panel, (_, rows) in zip(panels, parts, strict=True)], note


def _draw_acceptability(result: Result) -> Chart:
    table = result.tables["acceptability"]
    panels, note = _draw_curves(result, table, "strategy", "probability_best")
    for panel, rows in panels:
        best = rows[_flag(rows, "on_frontier", False)]
        curve = best["willingness_to_pay"], best["probability_best"]
        panel.plot(*curve, "o", color="black", mfc="none", ms=7, mew=0.7, label="frontier")
        panel.set_ylim(-0.03, 1.03)
        show_percent(panel)
    panels[0][0].set_ylabel("Chance of being best")
    caption = (
        "The share of draws in which each strategy has the greatest net benefit. The frontier "
        "marks the one to choose, whose mean net benefit is greatest."
    )
    return _finish(panels[0][0], "acceptability", caption + note)


def _draw_information(result: Result) -> Chart:
    table = result.tables["value_of_information"]
    panels, note = _draw_curves(result, table, "input", "value_per_100k")
    _label_money(result, panels[0][0], "y", "Value per 100,000")
    if not table["value_per_100k"].any():
        panels[0][0].set_yticks([0])
        note += " It is worth nothing here, since one strategy is best in every draw."
    else:
        note += f" {qualify_information(result)}".rstrip()
    caption = "What it would be worth to know all inputs (EVPI), or one (EVPPI), before choosing."
    return _finish(panels[0][0], "value_of_information", caption + note)


def _finish(panel: Axes, name: str, caption: str) -> Chart:
    figure = panel.get_figure(root=True)
    assert figure is not None
    add_legend(figure)
    return Chart(name, caption, figure)


def _draw_budget(result: Result) -> Chart:
    table = result.tables["budget_impact"]
    parts, note = few_points(table, result.axes, 3)
    _, panels = new_panels(2 * len(parts), columns=2, size=(3.8, 2.7))
    for (title, rows), cash, work in zip(parts, panels[::2], panels[1::2], strict=True):
        ends = np.zeros((2, len(rows)))  # of the bars so far, above zero and below
        for place, kind in enumerate(KINDS):
            if (amounts := rows[kind].to_numpy()).any():
                side = (amounts < 0).astype(int), np.arange(len(rows))
                label = _in_words(kind.removesuffix("_cost"))
                cash.bar(rows["year"], amounts, 0.7, ends[side], color=colour(place), label=label)
                ends[side] += amounts
        cash.plot(rows["year"], rows["cost"], "o", color="black", label="net cost")
        _label_money(result, cash, "y", "Added cost")
        work.bar(rows["year"], rows["work_ups"], 0.7, color=GREY)
        work.set_ylabel("Added work-ups")
        work.yaxis.set_major_formatter(EngFormatter(sep=""))
        for panel in cash, work:
            panel.set(xlabel="Year", title=textwrap.fill(title, 40))
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            panel.grid(axis="x", visible=False)
    caption = (
        f"The whole population's cash and work-ups by year, against {name_comparator(result)}."
    )
    return _finish(panels[0], "budget_impact", caption + note)
