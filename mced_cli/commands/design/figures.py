"""A trial's boundaries and events by date, and its power against size and follow-up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from mced_cli.commands.design.tables import DESIGNS, ENDPOINTS
from mced_cli.output.charts import (
    GREY,
    LINE_STYLES,
    Chart,
    add_legend,
    colour,
    few_points,
    fold,
    new_panels,
    show_percent,
)
from mced_cli.output.summary import name_level
from mced_cli.result import Result


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures, most with a panel for each endpoint."""
    if "looks" in result.tables and result.tables["looks"]["look"].max() > 1:
        yield _draw_boundaries(result)
    if "events_by_year" in result.tables:
        yield _draw_years(result)
    if "assurance" in result.tables["power_by_size"]:
        yield _draw_assurance(result)
    yield _draw_sizes(result)
    if "power_by_follow_up" in result.tables:
        yield _draw_follow_up(result)
    if "surrogacy" in result.tables:
        yield _draw_surrogacy(result)


def _list_series(result: Result) -> list[str]:
    """Return the columns that colours tell apart: a sweep's axes, and any arms."""
    return [*result.axes, *["trial_arm"] * ("trial_arm" in result.tables["power"])]


def _split_series(
    result: Result, table: pd.DataFrame
) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    parts, note = few_points(table, _list_series(result))
    return parts, note if result.axes else note.replace("sweep's", "trial's").replace(
        "points", "arms"
    )


def _draw_by_analysis(
    result: Result, table: pd.DataFrame, draw_one: Callable[[Axes, pd.DataFrame, str, str], None]
) -> tuple[Figure, str]:
    """Call `draw_one` with the rows, colour and label of each series, by endpoint and design."""
    parts, note = _split_series(result, table)
    analyses = table[["endpoint", "design"]].drop_duplicates().to_numpy().tolist()
    columns = 2 if len(analyses) in (2, 4) or table["design"].nunique() > 1 else 3
    figure, panels = new_panels(len(analyses), columns, size=(3.4, 2.8))
    for panel, (endpoint, design) in zip(panels, analyses, strict=True):
        for place, (label, rows) in enumerate(parts):
            own = rows[(rows["endpoint"] == endpoint) & (rows["design"] == design)]
            draw_one(panel, own, colour(place), label)
        title = f"{ENDPOINTS[endpoint]}, {DESIGNS[design]}"
        panel.set(title=title[0].upper() + title[1:], xlabel="Years since the first entry")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    add_legend(figure)
    return figure, note


def _draw_boundaries(result: Result) -> Chart:
    def draw_one(panel: Axes, rows: pd.DataFrame, shade: str, label: str) -> None:
        year, mean = rows["year"], rows["expected_z"]
        panel.plot(year, rows["boundary"], "s-", color="black", label="boundary for benefit")
        panel.fill_between(year, mean - 1.96, mean + 1.96, color=shade, alpha=0.1, linewidth=0)
        panel.plot(year, mean, "o-", color=shade, label=_name("expected z", label))
        if "futility_boundary" in rows:
            name = _name("futility", label)
            panel.plot(year, rows["futility_boundary"], "v:", color=shade, label=name)
        panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)

    figure, note = _draw_by_analysis(result, result.tables["looks"], draw_one)
    figure.axes[0].set_ylabel("z (positive favours screening)")
    caption = (
        "The boundaries at each look, and the z that the model expects there. The shading holds "
        "the z of 95% of trials."
    )
    return Chart("boundaries", caption + note, figure)


def _draw_years(result: Result) -> Chart:
    names = {"rate_ratio": "so far", "rate_ratio_in_year": "within the year"}
    figure, note = _draw_by_year(result, "events_by_year", names)
    for panel in figure.axes:
        panel.axhline(1, color=GREY, linewidth=0.8, zorder=1)
    figure.axes[0].set_ylabel("Risk ratio, screened over control")
    caption = "The expected ratio of events by date. A death counts when it happens."
    if "intervals" in result.tables:
        caption += f" The shading is the {name_level(result)} interval over the draws."
    return Chart("events_by_year", caption + note, figure)


def _draw_surrogacy(result: Result) -> Chart:
    names = {"r_squared": "true ratio", "r_squared_observed": "as measured"}
    figure, note = _draw_by_year(result, "surrogacy", names)
    for panel in figure.axes:
        panel.set_ylim(-0.02, 1.02)
    figure.axes[0].set_ylabel("R² for the final ratio of deaths")
    caption = (
        "How much of the doubt about the final ratio of deaths a stage endpoint would settle at "
        "each date: if its true ratio were known, and as this trial would measure it."
    )
    return Chart("surrogacy", caption + note, figure)


def _draw_by_year(result: Result, table: str, names: Mapping[str, str]) -> tuple[Figure, str]:
    """Draw two columns of a table by year: the first with any interval, and the second dotted."""
    main = next(iter(names))

    def draw_one(panel: Axes, rows: pd.DataFrame, shade: str, label: str) -> None:
        year = rows["year"].clip(upper=rows["closing_year"])
        for (column, words), style in zip(names.items(), ("o-", ":"), strict=True):
            panel.plot(year, rows[column], style, color=shade, label=_name(words, label))
        if f"{main}_lower" in rows:
            limits = rows[f"{main}_lower"], rows[f"{main}_upper"]
            panel.fill_between(year, *limits, color=shade, alpha=0.15, linewidth=0)

    keys = [*_list_series(result), "endpoint", "design"]
    dated = result.tables[table].merge(result.tables["power"][[*keys, "closing_year"]], on=keys)
    return _draw_by_analysis(result, dated, draw_one)


def _name(what: str, series: str) -> str:
    return f"{series}: {what}" if series else what


def _draw_sizes(result: Result) -> Chart:
    table = result.tables["power_by_size"]
    table = table.assign(planned=table["size_multiplier"] == 1)
    figure, note = _draw_curves(result, table, "trial_size", "People randomised, all arms")
    for panel in figure.axes:
        panel.set_xscale("log")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(NullFormatter())
    return Chart("power_by_size", f"Power against size, on a log scale.{note}", figure)


def _draw_follow_up(result: Result) -> Chart:
    planned, curve = result.tables["power"], result.tables["power_by_follow_up"]
    table = pd.concat([planned.assign(planned=True), curve.assign(planned=False)])
    figure, note = _draw_curves(
        result, table, "years_after_screening", "Years after the last screen"
    )
    for panel in figure.axes:
        panel.set_xlim(left=min(0, planned["years_after_screening"].min()))
    caption = f"Power against follow-up, with the same size and screens.{note}"
    return Chart("power_by_follow_up", caption, figure)


def _draw_curves(result: Result, table: pd.DataFrame, x: str, label: str) -> tuple[Figure, str]:
    """Colours tell the arms and the points of a sweep apart, or without those the designs."""
    (parts, note), series = _split_series(result, table), _list_series(result)
    endpoints, designs = (list(table[key].unique()) for key in ("endpoint", "design"))
    figure, panels = new_panels(len(endpoints), size=(3.3, 3.2 + 0.1 * len(parts)), share_y=True)
    only_design = f", {DESIGNS[designs[0]]}" if series and len(designs) == 1 else ""
    for panel, endpoint in zip(panels, endpoints, strict=True):
        for place, (_, rows) in enumerate(parts):
            for style, design in enumerate(designs):
                own = rows[(rows["endpoint"] == endpoint) & (rows["design"] == design)]
                own = own.dropna(subset="power").sort_values(x)
                shade = colour(place if series else style)
                if len(own):
                    panel.plot(own[x], own["power"], LINE_STYLES[style], color=shade)
                    dots = own[own["planned"]]
                    panel.plot(dots[x], dots["power"], "o", color=shade, clip_on=False)
        _frame_panel(result, panel, fold(ENDPOINTS[endpoint] + only_design), label)
    panels[0].set_ylabel("Power")
    for place, (point, _) in enumerate(parts if series else ()):
        panels[0].plot([], [], color=colour(place), label=point)
    for style, design in enumerate(() if only_design else designs):
        shade = "black" if series else colour(style)
        panels[0].plot([], [], LINE_STYLES[style], color=shade, label=DESIGNS[design])
    panels[0].plot([], [], "o", color=GREY, label="as planned")
    panels[0].plot([], [], color=GREY, linewidth=0.8, label="target power")
    add_legend(figure)
    return figure, note


def _frame_panel(result: Result, panel: Axes, title: str, label: str) -> None:
    for target in result.tables["power"]["target_power"].unique()[:6]:
        panel.axhline(target, color=GREY, linewidth=0.8, zorder=1)
    panel.set(title=title[0].upper() + title[1:], xlabel=label, ylim=(-0.02, 1.02))
    show_percent(panel)


def _draw_assurance(result: Result) -> Chart:
    table = result.tables["power_by_size"]
    parts, note = few_points(table, [*_list_series(result), "endpoint", "design"], 6)
    figure, panels = new_panels(len(parts), columns=2, size=(3.6, 2.6), share_y=True)
    for panel, (_, rows) in zip(panels, parts, strict=True):
        size, label = rows["trial_size"], f"{name_level(result)} interval of power"
        limits = rows["power_lower"], rows["power_upper"]
        panel.fill_between(size, *limits, color=colour(0), alpha=0.15, linewidth=0, label=label)
        panel.plot(size, rows["power"], "--", color=colour(0), label="power at the point result")
        panel.plot(size, rows["assurance"], color=colour(1), label="assurance")
        planned = rows[rows["size_multiplier"] == 1]
        panel.plot(planned["trial_size"], planned["assurance"], "o", color=colour(1))
        name = f"{ENDPOINTS[rows['endpoint'].iloc[0]]}, {DESIGNS[rows['design'].iloc[0]]}"
        title = [few_points(rows, _list_series(result), 1)[0][0][0], name]
        panel.set(title="\n".join(filter(None, title)), xscale="log", ylim=(-0.02, 1.02))
        panel.set_xlabel("People randomised, all arms")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(NullFormatter())
        show_percent(panel)
    panels[0].set_ylabel("Chance of showing a benefit")
    add_legend(figure)
    caption = (
        "Assurance, which is power averaged over the draws, against size. The dot marks the trial "
        "as planned. No size helps in a draw without benefit, so assurance may level off."
    )
    note = note.replace("the sweep's ", "").replace("points", "comparisons")
    return Chart("assurance", caption + note, figure)
