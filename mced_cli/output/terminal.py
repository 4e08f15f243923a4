"""The headline of a result, and how its tables were read, as text for a terminal or a log."""

from __future__ import annotations

import io
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mced_cli.output.formatting import Grid, abridge, format_display
from mced_cli.output.names import label_axes
from mced_cli.output.presentation import Presentation
from mced_cli.result import Result
from mced_cli.text import printable

MAX_ROWS = 30
MAX_WARNINGS = 10

_RULED_HEAD = Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_GAP = 2


def format_headline(result: Result, presentation: Presentation) -> str:
    """Return the title, finding, any caution and first table. No number is ever cut short."""
    summary = presentation.summary
    parts = [_wrap(result.title), _wrap(summary.sentence), _wrap(presentation.caution)]
    for display in summary.tables[:1]:
        grid = format_display(display, label_axes(result), MAX_ROWS)
        parts += [f"{_wrap(grid.title)}\n{format_grid(grid)}", _wrap(grid.note)]
    return "\n\n".join(filter(None, parts))


def format_grid(grid: Grid) -> str:
    """Lay a table out in columns. If it is too wide, its headers fold, but never its cells."""
    columns = list(zip(grid.headers, *grid.rows, strict=True))
    whole = sum(max(map(cell_len, column)) + _GAP for column in columns)
    table = Table(box=_RULED_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for (header, *cells), numeric in zip(columns, grid.numeric, strict=True):
        narrowest = max(8, *map(cell_len, [header[:1], *header.split(), *cells]))
        table.add_column(
            Text(header),
            justify="right" if numeric else "left",
            max_width=narrowest if whole > _measure_width() else None,
        )
    for row in grid.rows:
        table.add_row(*map(Text, row))  # as Text, a user's "[bold]" is no markup
    page = io.StringIO()
    Console(file=page, width=whole, height=1, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def format_warnings(warnings: Sequence[str]) -> list[str]:
    """Return a line for each of the first few kinds of warning."""
    shown, others = abridge(warnings, MAX_WARNINGS)
    more = [f"{others:,} more warnings are not shown here; result.json has them all."]
    return [f"warning: {warning}" for warning in shown] + (more if others else [])


def format_reading(reading: Mapping[str, Any]) -> str:
    """Return how one table was understood."""
    lines = [*reading["facts"].items(), *(("Left out", text) for text in reading["left_out"])]
    width = max((len(heading) for heading, _ in lines), default=0) + 1
    return "\n".join(
        [
            f"  {reading['file']} ({reading['kind']})",
            *(_wrap(text, f"    {heading + ':':<{width}} ") for heading, text in lines),
        ]
    )


def _measure_width() -> int:
    return max(40, shutil.get_terminal_size((100, 24)).columns)


def _wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        printable(text),
        min(100, _measure_width()),
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
