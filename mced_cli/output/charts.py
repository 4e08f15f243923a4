"""Four kinds of figure, drawn from a tidy frame: lines, bars, a forest plot and a heat map.

Each kind is told which columns pick a mark's `colour`, its `panel` and so on. A sweep's axes are
columns like any other. A column's limits or standard error, if the frame has them, are drawn with
it. What does not fit is left out, and the caption says so.

Importing this module does not load matplotlib: the first figure does.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mced_cli.output.names import KeyLabel, label_axes
from mced_cli.output.summary import name_limits
from mced_cli.result import Chart, Result
from mced_cli.text import capitalise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#666666")
"""Colours that stay distinct under the common kinds of colour blindness."""

GREY = "#666666"

_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP<>"
_MOST_ROWS = 60
_MOST_POINTS = 24
_MOST_MARKED = 12
_MOST_ANNOTATED = 30


@dataclass(frozen=True)
class Scale:
    """A column of numbers along an axis, with thin lines across it at its `rules`."""

    column: str
    label: str = ""
    percent: bool = False
    log: bool = False
    rules: Sequence[float] = ()
    limits: tuple[float | None, float | None] | None = None

    def apply(self, panel: Axes, side: Literal["x", "y"]) -> None:
        """Label one side of a panel, once its marks are drawn."""
        axis = panel.xaxis if side == "x" else panel.yaxis
        inches = _measure_panel(panel)[side == "y"]
        for value in self.rules:
            rule = panel.axvline if side == "x" else panel.axhline
            rule(value, color=GREY, linewidth=0.8, zorder=1)
        if self.log:
            panel.set(**{f"{side}scale": "log"})
            low, high = sorted(axis.get_view_interval())
            steps = (1, 2, 5) if high < 50 * low else (1, 3) if high < 400 * low else (1,)
            panel.locator_params(side, subs=steps)
            axis.minorticks_off()
        else:
            panel.locator_params(
                side, nbins=min(8, max(3, round(inches * (1.4 if side == "x" else 2))))
            )
        if self.limits:
            panel.set(**{f"{side}lim": self.limits})
        axis.set_label_text(fold(safe(capitalise(self.label), 100), int(11 * inches)))
        axis.set_major_formatter(lambda value, _: self._write(value, axis.get_view_interval()))

    def _write(self, value: float, view: Any) -> str:
        if self.percent:
            return f"{100 * value:z.6g}%"
        reach = abs(value) if self.log else np.abs(view).max() / 2
        for size, least, suffix in ((1e9, 1e9, "bn"), (1e6, 1e6, "M"), (1e3, 1e4, "k")):
            if value and reach >= least:
                return f"{value / size:,.6g}{suffix}"
        return f"{value:z,.6g}"


@dataclass(frozen=True)
class Plot:
    """A figure to which more may be added. Each of its `panels` comes with the rows it shows."""

    figure: Figure
    panels: Sequence[tuple[Axes, pd.DataFrame]] = ()
    note: str = ""

    def finish(self, name: str, caption: str) -> Chart:
        """Add the legend, and end the caption with what was left out."""
        add_legend(self.figure)
        return Chart(name, caption + self.note, self.figure)


def lines(
    result: Result,
    frame: pd.DataFrame,
    x: Scale,
    *ys: Scale,
    colour: Sequence[str] = (),
    dash: Sequence[str] = (),
    panel: Sequence[str] = (),
    dots: Scale | None = None,
    share: bool = True,
    most: int = 6,
) -> Plot:
    """Draw each of `ys` against `x`, with a band between any limits, in at `most` so many panels.

    `dots` are a further column, drawn as points on each line. Panels may `share` a vertical scale.
    """
    marks = _Marks(result, frame)
    marks.encode("panel", panel, most)
    colours = marks.encode("colour", colour, len(PALETTE))
    dashes = marks.encode("dash", dash, len(_DASHES))
    plot, scales = marks.lay_out(ys, (3.3, 2.8), share and len(ys) == 1)
    for (axes, rows), y in zip(plot.panels, scales, strict=True):
        for _, line in rows.sort_values(x.column, kind="stable").groupby(["_colour", "_dash"]):
            hue, style = line["_colour"].iloc[0], line["_dash"].iloc[0]
            shade = PALETTE[hue if len(colours) > 1 else style]
            marker = "o" if len(line) <= (1 if dots else _MOST_MARKED) else ""
            across = line[x.column]
            axes.plot(across, line[y.column], color=shade, ls=_DASHES[style], marker=marker)
            if limits := _find_limits(line, y.column):
                axes.fill_between(across, *limits, color=shade, alpha=0.15, linewidth=0)
            if dots:
                dotted = line.dropna(subset=dots.column)
                axes.plot(dotted[x.column], dotted[dots.column], "o", color=shade)
        if not x.log and (rows[x.column] % 1 == 0).all():
            axes.locator_params("x", integer=True)
    for (axes, _), y in zip(plot.panels, scales, strict=True):  # shared limits need every line
        x.apply(axes, "x")
        y.apply(axes, "y")
        if len(ys) == 1 and not _is_leftmost(axes):
            axes.set_ylabel("")
    key = plot.panels[0][0]
    for shade, label in zip(PALETTE, colours, strict=False):
        key.plot([], [], color=shade, label=label)
    for style, label in enumerate(dashes):
        shade = GREY if len(colours) > 1 else PALETTE[style]
        key.plot([], [], color=shade, ls=_DASHES[style], label=label)
    if dots:
        key.plot([], [], "o", color=GREY, label=dots.label)
    return plot


def bars(
    result: Result,
    frame: pd.DataFrame,
    by: Sequence[str],
    *values: Scale,
    colour: Sequence[str] = (),
    panel: Sequence[str] = (),
    upright: bool = False,
    base: str = "",
    shades: Sequence[str] = PALETTE,
    most: int = 6,
) -> Plot:
    """Draw a bar of each of `values` for each setting of the columns `by`, and each colour.

    Colours stand side by side, unless a column gives each bar its `base`: they then share a place.
    """
    marks = _Marks(result, frame)
    marks.encode("panel", panel, most)
    names = marks.encode("row", by, _MOST_ROWS)
    colours = marks.encode("colour", colour, len(shades))
    abreast = 1 if base else len(colours)
    if upright:
        plot, scales = marks.lay_out(values, (3.3, 3.0))
    else:
        plot, scales = marks.lay_out_rows(values, names, 0.3 if base else 0.1 + 0.08 * abreast)
    for (axes, rows), value in zip(plot.panels, scales, strict=True):
        places = _place_rows(axes, rows, names, "x" if upright else "y", len(values) > 1)
        width = 0.75 / abreast
        if not base:
            places = places + width * (rows["_colour"].to_numpy() - (abreast - 1) / 2)
        starts = rows[base].to_numpy(float) if base else np.zeros(len(rows))
        lengths = rows[value.column].to_numpy(float) - starts
        order = np.flatnonzero(np.isfinite(lengths))
        if base:  # of bars that overlap, the shorter goes on top
            order = order[np.argsort(-np.abs(lengths[order]))]
        inks = [shades[hue] for hue in rows["_colour"].iloc[order]]
        draw, whisker = (axes.bar, axes.vlines) if upright else (axes.barh, axes.hlines)
        draw(places[order], lengths[order], width, starts[order], color=inks)
        if limits := _find_limits(rows, value.column):
            whisker(places, *limits, color="black", linewidth=0.8)
        axes.use_sticky_edges = not base
        value.apply(axes, "y" if upright else "x")
        if len(values) > 1:
            axes.xaxis.set_label_position("top")
    for shade, label in zip(shades, colours, strict=False):
        plot.panels[0][0].plot([], [], "s", color=shade, markersize=8, label=label)
    return plot


def forest(
    result: Result,
    frame: pd.DataFrame,
    by: Sequence[str],
    *values: Scale,
    colour: Sequence[str] = (),
    panel: Sequence[str] = (),
    shades: Mapping[str, str] | None = None,
    across: int = 3,
) -> Plot:
    """Draw each of `values` as a point within its limits, on a row for each setting of `by`.

    An arrow marks an infinite limit. `shades` fixes the colours by their labels, and `across` is
    the number of panels in a row.
    """
    marks = _Marks(result, frame)
    marks.encode("panel", panel, 6)
    names = marks.encode("row", by, _MOST_ROWS)
    colours = marks.encode("colour", colour, len(PALETTE))
    abreast = marks.frame.groupby(["_panel", "_row"]).size().max()
    plot, scales = marks.lay_out_rows(values, names, 0.14 + 0.08 * abreast, across)
    for (axes, rows), value in zip(plot.panels, scales, strict=True):
        places = _place_rows(axes, rows, names, "y", len(values) > 1)
        shared = rows.groupby("_row")["_colour"]
        places = places + 0.7 / abreast * (shared.rank() - (shared.transform("size") + 1) / 2)
        points = rows[value.column].to_numpy(float)
        lower, upper = _find_limits(rows, value.column) or (points, points)
        ends = np.concatenate([points, lower, upper])
        edge = 1.1 * np.max(ends, initial=0, where=np.isfinite(ends))
        for hue in rows["_colour"].unique():
            drawn, label = (rows["_colour"] == hue).to_numpy(), colours[hue]
            shade, at = (shades or {}).get(label, PALETTE[hue]), places.to_numpy()[drawn]
            axes.hlines(
                at, lower[drawn], np.minimum(upper[drawn], edge), color=shade, linewidth=1.2
            )
            axes.plot(points[drawn], at, _MARKERS[hue], color=shade, label=label)
            axes.plot(np.where(upper[drawn] == np.inf, edge, np.nan), at, ">", color=shade)
        value.apply(axes, "x")
    return plot


def heat_map(
    result: Result, frame: pd.DataFrame, y: Scale, x: Scale, shade: Scale, text: str, outlined: str
) -> Plot:
    """Shade a cell for each row of `frame` by a proportion, and write the count `text` in it.

    The column `outlined` flags the cells to mark.
    """
    marks = _Marks(result, frame)
    down, across = (marks.encode(role, [s.column], 200) for role, s in (("y", y), ("x", x)))
    rows, grid = marks.frame, np.zeros((len(down), len(across)))
    grid[rows["_y"], rows["_x"]] = rows[shade.column]
    step = min(0.45, 14 / max(grid.shape))
    figure, (axes,) = new_panels(1, size=(3 + step * len(across), 1.2 + step * len(down)))
    image = axes.imshow(grid, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    figure.colorbar(image, label=shade.label, format="{x:.0%}", shrink=0.8)
    marked = rows[rows[outlined].astype(bool)]
    axes.bar(marked["_x"], 1, 1, marked["_y"] - 0.5, fill=False, edgecolor=PALETTE[1], lw=1.4)
    if max(grid.shape) <= _MOST_ANNOTATED:
        for row in rows[rows[text] > 0].to_dict("records"):
            ink, count = "white" if row[shade.column] > 0.55 else "black", f"{row[text]:,.0f}"
            axes.text(row["_x"], row["_y"], count, ha="center", va="center", color=ink, size=8)
    axes.set_xticks(range(len(across)), across, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(down)), down)
    axes.set(xlabel=x.label, xlim=(-0.5, len(across) - 0.5))
    axes.set(ylabel=y.label, ylim=(len(down) - 0.5, -0.5))
    axes.grid(False)
    return Plot(figure, [(axes, rows)], marks.note)


def stack_columns(frame: pd.DataFrame, words: Mapping[str, str]) -> pd.DataFrame:
    """Make several columns one `value`, with any limits, and name each in `series` by its words."""
    parts = []
    for column, series in words.items():
        part = frame.assign(series=series, value=frame[column])
        if limits := _find_limits(frame, column):
            part = part.assign(value_lower=limits[0], value_upper=limits[1])
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def trace_histogram(values: Any, span: tuple[float, float] | None = None) -> pd.DataFrame:
    """Return the outline of a histogram, as a `value` and a `density` to draw as a line."""
    heights, edges = np.histogram(values, 24, span, density=True)
    return pd.DataFrame({"value": edges.repeat(2), "density": np.pad(heights.repeat(2), 1)})


def split(
    result: Result, frame: pd.DataFrame, columns: Sequence[str], most: int
) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """Return each setting of `columns` in safe words, with its rows, and a note of any left out."""
    marks = _Marks(result, frame)
    labels = marks.encode("panel", columns, most)
    return list(
        zip(labels, (rows for _, rows in marks.frame.groupby("_panel")), strict=True)
    ), marks.note


def first_point(result: Result, frame: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the rows of a sweep's first point, and a sentence for the caption that names it."""
    ((label, rows),), note = split(result, frame, result.axes, 1)
    written = label.replace(r"\$", "$").strip()
    return rows, f" Shown: the sweep's first point ({written})." if note else ""


class _Marks:
    """The rows that a figure shows. Each role, such as colour, numbers them in a column `_role`."""

    def __init__(self, result: Result, frame: pd.DataFrame) -> None:
        self.frame, self.axes = frame.reset_index(drop=True), label_axes(result)
        self.titles, self.note = [""], ""

    def encode(self, role: str, columns: Sequence[str], most: int) -> list[str]:
        """Number the settings of `columns`, keep at `most` so many, and return their labels.

        Of a sweep, those kept are evenly spread; otherwise they are the first. A column with only
        one value is left out of a legend.
        """
        frame = self.frame
        columns = [name for name in dict.fromkeys(columns) if name in frame]
        if role in ("colour", "dash"):
            columns = [name for name in columns if frame[name].nunique(dropna=False) > 1]
        if not columns or frame.empty:
            self.frame = frame.assign(**{f"_{role}": 0})
            return [""]
        codes = frame.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()
        count, swept = int(codes.max()) + 1, [name in self.axes for name in columns]
        most = min(most, _MOST_POINTS) if all(swept) else most
        kept = np.arange(min(most, count))
        if count > most and any(swept):
            kept = np.linspace(0, count - 1, most).round().astype(int)
        if count > most:
            noun = {"colour": "series", "dash": "series", "panel": "panels"}.get(role, "rows")
            whole = f"the sweep's {count:,} settings" if all(swept) else f"{count:,} {noun}"
            self.note += f" Shown: {most} of {whole}."
        numbers = pd.Index(kept).get_indexer(pd.Index(codes))
        self.frame = frame.assign(**{f"_{role}": numbers})[numbers >= 0]
        firsts = self.frame.drop_duplicates(f"_{role}").sort_values(f"_{role}")[columns]
        labels = [self._name(setting) for setting in firsts.to_dict("records")]
        self.titles = labels if role == "panel" else self.titles
        return labels

    def _name(self, setting: Mapping[Any, Any]) -> str:
        words = (
            self.axes[name].name_setting(cell) if name in self.axes else KeyLabel().write(cell)
            for name, cell in setting.items()
            if not pd.isna(cell) and cell != ""
        )
        return safe(", ".join(words), 100)

    def lay_out(
        self, scales: Sequence[Scale], size: tuple[float, float], share: bool = False
    ) -> tuple[Plot, list[Scale]]:
        """Make a panel for each scale under each title. Return them, and the scale of each."""
        count = len(self.titles) * len(scales)
        across = len(scales) if len(scales) > 1 else 2 if count in (2, 4) else 3
        if count > 9:
            across, size = max(4, across), (2.6, 2.1)
        return self._fill(*new_panels(count, across, size, share), scales)

    def lay_out_rows(
        self, scales: Sequence[Scale], names: Sequence[str], inches: float, across: int = 1
    ) -> tuple[Plot, list[Scale]]:
        """As `lay_out`, for rows that have these `names` and are so many `inches` high."""
        counts = self.frame.groupby("_panel")["_row"].nunique().repeat(len(scales)).tolist()
        across = len(scales) if len(scales) > 1 else min(across, len(counts))
        heights = [max(counts[at : at + across]) + 0.5 for at in range(0, len(counts), across)]
        width = (7 if across < 3 else 9) + 0.06 * max(0, max(map(len, names)) - 30)
        size = width / across, min(24, inches * sum(heights)) / len(heights) + 0.7
        return self._fill(*new_panels(len(counts), across, size, heights=heights), scales)

    def _fill(
        self, figure: Figure, panels: Sequence[Axes], scales: Sequence[Scale]
    ) -> tuple[Plot, list[Scale]]:
        parts = [self.frame[self.frame["_panel"] == place] for place in range(len(self.titles))]
        filled = []
        for place, axes in enumerate(panels):
            title = self.titles[place // len(scales)]
            axes.set_title(fold(title, int(11 * _measure_panel(axes)[0])))
            filled.append((axes, parts[place // len(scales)]))
        return Plot(figure, filled, self.note), list(scales) * len(parts)


def _place_rows(
    axes: Axes, rows: pd.DataFrame, names: Sequence[str], side: Literal["x", "y"], repeats: bool
) -> Any:
    """Label one side of a panel with its rows' names, and return each row's place along it.

    Where each panel `repeats` the rows of its neighbour, only the leftmost is labelled.
    """
    places, present = pd.factorize(rows["_row"])
    labels = [names[code] for code in present]
    if side == "x":
        step = math.ceil(len(labels) / _MOST_MARKED)
        axes.set_xticks(range(0, len(labels), step), labels[::step])
    else:
        if repeats and not _is_leftmost(axes):
            axes.set_yticks([])
        else:
            axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(False, axis=side)
    return places


def _measure_panel(axes: Axes) -> tuple[float, float]:
    """Return the inches, across and down, of a panel's share of its figure."""
    spec, figure = axes.get_subplotspec(), axes.figure
    width, height = (pixels / figure.dpi for pixels in figure.bbox.size)
    down, across = spec.get_geometry()[:2] if spec else (1, 1)
    return (width - 1) / across, height / down


def _is_leftmost(axes: Axes) -> bool:
    spec = axes.get_subplotspec()
    return spec is None or spec.is_first_col()


def _find_limits(rows: pd.DataFrame, column: str) -> tuple[Any, Any] | None:
    """Return a column's limits over the draws, or else its 95% Monte Carlo limits."""
    (lower, upper), error = name_limits(column), f"{column.removesuffix('_per_100k')}_se"
    if lower in rows and upper in rows:
        return rows[lower].to_numpy(float), rows[upper].to_numpy(float)
    if error in rows:
        middle, reach = rows[column].to_numpy(float), 1.96 * rows[error].to_numpy(float)
        return middle - reach, middle + reach
    return None


def new_panels(
    count: int,
    across: int = 3,
    size: tuple[float, float] = (3.0, 2.4),
    share_y: bool = False,
    heights: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, each of about `size` inches, filled row by row."""
    from matplotlib.figure import Figure

    across = max(1, min(across, count))
    down = math.ceil(count / across)
    inches = max(6.5, size[0] * across), size[1] * down + 0.6
    figure = Figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(down, across, height_ratios=heights)
    panels: list[Axes] = []
    for index in range(count):
        shared = panels[0] if share_y and panels else None
        panels.append(figure.add_subplot(grid[index], sharey=shared))
    return figure, panels


def add_legend(figure: Figure, most: int = 5) -> None:
    """Put one legend below the panels, with each label once, in at `most` so many columns."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        fitting = int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries))))
        columns = max(1, min(most, fitting))
        figure.set_figheight(figure.get_figheight() + 0.19 * ((len(entries) - 1) // columns))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def safe(text: object, limit: int = 60) -> str:
    """Return a user's text so that matplotlib shows it as written, shortened if it is long."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    if len(line) > limit:
        line = line[: limit - 1] + "…"
    line = line.replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return f" {line}" if line.startswith("_") else line


def fold(text: str, width: int) -> str:
    """Break a long label into lines, between its words."""
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
