"""Tables and lists as people read them, in the terminal and the report alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mced_cli.display import Display
from mced_cli.output.names import KeyLabel, name_label
from mced_cli.text import printable

MISSING = "-"

_MAX_DECIMALS = 6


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
