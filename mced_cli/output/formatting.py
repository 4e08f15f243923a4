"""A result as text: tables rounded for reading, and what a terminal or a log shows."""

from __future__ import annotations

import io
import math
import shutil
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mced_cli.output.names import KeyLabel, label_axes, name_label
from mced_cli.output.presentation import Presentation
from mced_cli.result import Display, Result
from mced_cli.text import printable

MISSING = "-"

_MAX_DECIMALS = 6
HEADLINE_ROWS = 30
HEADLINE_WARNINGS = 10

_RULED_HEAD = Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_GAP = 2


@dataclass(frozen=True)
class Grid:
    """A table of text. `numeric` says which columns align to the right."""

    title: str
    headers: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    note: str


def format_display(display: Display, axes: Mapping[str, KeyLabel], limit: int) -> Grid:
    """Round a table for reading, and cut it to `limit` rows. `axes` are those of any sweep."""
    headers, numeric, columns = [], [], []
    for key, column in display.frame.head(limit).items():
        name = str(key)
        default = axes[name].name if name in axes else name_label(name).replace("100k", "100,000")
        headers.append(printable(display.headers.get(name, default)))
        numeric.append(column.dtype.kind in "iuf")
        if name in axes:
            columns.append([_format_label(cell, axes[name].write) for cell in column])
        elif not numeric[-1]:
            columns.append([_format_label(cell, str) for cell in column])
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            columns.append(
                _format_numbers(values, name in display.percent, display.decimals.get(name))
            )
    note = display.note
    if len(display.frame) > limit:
        note += f" The first {limit:,} of {len(display.frame):,} rows; the CSV files have them all."
    rows = list(zip(*columns, strict=True))
    return Grid(printable(display.title), headers, numeric, rows, printable(note).strip())


def _format_label(cell: object, write: Callable[[object], str]) -> str:
    if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return MISSING
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    return printable(write(cell)).replace("\n", " ")


def _format_numbers(values: np.ndarray, percent: bool, decimals: int | None) -> list[str]:
    values = values * 100 if percent else values
    chosen = (
        _choose_decimals(values[np.isfinite(values)], percent) if decimals is None else decimals
    )
    return [_format_number(value, chosen, percent, decimals is None) for value in values.tolist()]


def _choose_decimals(values: np.ndarray, percent: bool) -> int:
    """Give a typical value three figures, or fewer if they show every value exactly."""
    sizes = np.abs(values[values != 0])
    if percent:
        return 2 if sizes.size and np.median(np.minimum(sizes, np.abs(100 - sizes))) < 1 else 1
    if not sizes.size:
        return 0
    decimals = min(_MAX_DECIMALS, max(0, 2 - math.floor(math.log10(np.median(sizes)))))
    decimals = max(decimals, int(sizes.min() < 100))
    exact = (d for d in range(decimals) if np.allclose(sizes, sizes.round(d), rtol=1e-9, atol=0))
    return next(exact, decimals)


def _format_number(value: float, decimals: int, percent: bool, adapt: bool) -> str:
    if math.isnan(value):
        return MISSING
    unit = "%" if percent else ""
    if math.isinf(value) or abs(value) >= 1e15:
        return f"{value:.3g}{unit}"
    # Rounding must not turn something into nothing, or nearly all into all.
    ends = (0, 100) if percent else (0,)
    while adapt and round(value, decimals) in ends and min(abs(value - e) for e in ends) > 1e-12:
        if decimals >= _MAX_DECIMALS:
            return f"{value:.1e}{unit}" if abs(value) < 1 else f"{value:.{decimals}f}{unit}"
        decimals += 1
    return f"{value:z,.{decimals}f}{unit}"


def abridge(sentences: Sequence[str], limit: int) -> tuple[list[str], int]:
    """Return the first `limit` sentences, and how many are left out."""
    return list(map(printable, sentences[:limit])), max(0, len(sentences) - limit)


def format_headline(result: Result, presentation: Presentation) -> str:
    """Return the title, finding, any caution and first table. No number is ever cut short."""
    summary = presentation.summary
    parts = [_wrap(result.title), _wrap(summary.sentence), _wrap(presentation.caution)]
    for display in summary.tables[:1]:
        grid = format_display(display, label_axes(result), HEADLINE_ROWS)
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
    shown, others = abridge(warnings, HEADLINE_WARNINGS)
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
