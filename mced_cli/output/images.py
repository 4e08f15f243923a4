"""From a figure to its file, in the shared style. Nothing here touches pyplot's global state."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from mced_cli.output.charts import GREY, PALETTE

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
    """Fix the place of each empty axis label, so that matplotlib need not measure ticks for it."""
    for axis in (side for panel in figure.axes for side in (panel.xaxis, panel.yaxis)):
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
