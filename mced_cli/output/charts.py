"""The style and helpers that all figures share. Nothing here touches pyplot's global state."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import PercentFormatter
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from mced_cli.output.names import name_setting

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#666666")
"""Colours that stay distinct under the common kinds of colour blindness."""

GREY = "#666666"
LINE_STYLES = ("-", "--", ":", "-.")

_DPI = 150
_METADATA: dict[str, dict[str, str | None]] = {
    "svg": {"Creator": "mced", "Date": None},
    "pdf": {"Creator": "mced", "CreationDate": None},
}
_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler('color', {list(PALETTE)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or every tick is measured again, to see whether a title must move
    "font.size": 9,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "savefig.dpi": _DPI,
    "svg.hashsalt": "mced",
}


@dataclass(frozen=True)
class Chart:
    """A figure, its caption, and the stem of its file, which never comes from a user's text."""

    name: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the shared style. The writer draws and saves every chart inside this."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def add_footer(figure: Figure, footer: str) -> None:
    """Make a figure taller by a strip at its foot, and write `footer` there."""
    width, height = figure.get_size_inches()
    if not (lines := textwrap.wrap(footer, int(16 * width), break_on_hyphens=False)):
        return
    strip = 0.06 + 0.14 * len(lines)
    share = strip / (height + strip)
    figure.set_figheight(height + strip)
    if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine):
        engine.set(rect=(0, share, 1, 1 - share))
    for label in figure.texts:
        label.set_y(share + (1 - share) * label.get_position()[1])
    for legend in figure.legends:  # anchored elsewhere, one would lose its room in the layout
        legend.borderaxespad += strip * 72 / legend.prop.get_size_in_points()
    figure.text(0.5, share / 2, "\n".join(lines), ha="center", va="center", size=7.5, color=GREY)


def to_vector(figure: Figure, form: str) -> bytes:
    """Return the figure as an svg or pdf file. Neither has a date in it."""
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(buffer, format=form, metadata=_METADATA[form])
    return buffer.getvalue()


def to_png(figure: Figure) -> bytes:
    """Return the figure as a PNG file. This draws it once, where `savefig` draws it twice."""
    buffer, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    figure.set_dpi(_DPI)
    try:
        with house_style():
            (drawn := FigureCanvasAgg(figure)).draw()  # type: ignore[no-untyped-call]
    finally:
        figure.set_canvas(canvas)
        figure.set_dpi(dpi)
    opaque = Image.fromarray(np.asarray(drawn.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    (about := PngInfo()).add_text("Software", "mced")
    opaque.save(buffer, "png", compress_level=3, dpi=(_DPI, _DPI), pnginfo=about)
    return buffer.getvalue()


def pin_empty_labels(figure: Figure) -> None:
    """Spare a finished figure from measuring its ticks to place the labels that have no text."""
    for axis in (each for panel in figure.axes for each in (panel.xaxis, panel.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)


def lacks_glyphs(figure: Figure) -> bool:
    """Say whether a drawn figure has a character that its font does not."""
    return any(
        not get_font(findfont(text.get_fontproperties())).get_char_index(ord(character))
        for text in figure.findobj(Text)
        if text.get_visible()
        for character in text.get_text()
        if not character.isascii()
    )


def new_figure(width: float = 7.0, height: float = 4.0) -> tuple[Figure, Axes]:
    """Return a figure with one panel; sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot()


def new_panels(
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (3.0, 2.4),
    share_y: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, each of about `size` inches, filled row by row."""
    columns = max(1, min(columns, count))
    rows = max(1, math.ceil(count / columns))
    inches = (max(6.5, size[0] * columns), max(3.6, size[1] * rows + 0.6))
    figure = Figure(figsize=inches, layout="constrained")
    panels: list[Axes] = []
    for index in range(count):
        shared = panels[0] if share_y and panels else None
        panels.append(figure.add_subplot(rows, columns, index + 1, sharey=shared))
    return figure, panels


def colour(index: int) -> str:
    """Return the palette's colour for a series, starting again when it runs out."""
    return PALETTE[index % len(PALETTE)]


def safe(text: object, limit: int = 60) -> str:
    """Return a user's text so that matplotlib shows it as written, shortened if it is long."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    if len(line) > limit:
        line = line[: limit - 1] + "…"
    line = line.replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return f" {line}" if line.startswith("_") else line


def as_written(label: str) -> str:
    """Return a `safe` label for a caption, which matplotlib does not draw."""
    return label.replace(r"\$", "$").strip()


def fold(title: str, width: int = 36) -> str:
    """Break a long title into lines, between its parts where it can."""
    lines = [""]
    for part in title.split(", "):
        fits = len(lines[-1]) + len(part) + 2 <= width
        lines[-1] += ", " * bool(lines[-1])
        lines[-1:] = [lines[-1] + part] if fits or not lines[-1] else [lines[-1].rstrip(), part]
    return "\n".join(lines)


def show_percent(panel: Axes, axis: str = "y") -> None:
    """Label an axis of proportions with percentages."""
    (panel.yaxis if axis == "y" else panel.xaxis).set_major_formatter(PercentFormatter(1))


def add_legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend below the panels, with each label once."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        fitting = int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries))))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=max(1, min(columns, fitting)),
        )


def few_points(
    table: pd.DataFrame, axes: Sequence[str], limit: int = 6
) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """Split a table by sweep point, keeping at most `limit` points, evenly spread.

    Returns each point's safe label with its rows, and a sentence for the caption that is empty
    when no point was left out. Without a sweep there is one point, whose label is empty.
    """
    if not axes or table.empty:
        return [("", table)], ""
    point = table.groupby(list(axes), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    count = int(point.max()) + 1
    chosen = np.unique(np.linspace(0, count - 1, min(limit, count)).round())
    parts = [table[point == index] for index in chosen]
    labelled = [(_label_point(rows, axes), rows) for rows in parts]
    note = f" Shown: {len(chosen)} of the sweep's {count:,} points." if len(chosen) < count else ""
    return labelled, note


def _label_point(rows: pd.DataFrame, axes: Sequence[str]) -> str:
    values = rows[list(axes)].head(1).to_dict("records")[0]
    return safe(", ".join(name_setting(axis, values[axis]) for axis in axes), limit=100)
