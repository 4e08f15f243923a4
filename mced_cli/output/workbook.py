"""results.xlsx: every table on a sheet of its own, with text that a spreadsheet never runs."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from mced_cli.output.inputs import describe_origins
from mced_cli.result import Result
from mced_cli.text import printable

MAX_ROWS = 1_048_575
"""Rows of a sheet below its header. This and the next two are Excel's limits."""
MAX_NAME = 31
MAX_TEXT = 32_767

_BLOCK_ROWS = 50_000
_NOT_IN_NAMES = re.compile(r"[^\w .-]")
_NOT_IN_XML = re.compile("[\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def encode_workbook(result: Result) -> Iterator[bytes]:
    """Yield the workbook: contents, notes, then the tables. A long table takes several sheets,
    and a streamed one is only listed, with its CSV file in place of a sheet."""
    taken = {"contents", "notes", "history"}  # Excel keeps the last for itself
    parts = [
        (_name_sheet(name, taken), name, table.iloc[start : start + MAX_ROWS])
        for name, table in result.tables.items()
        if name not in result.streams
        for start in range(0, max(len(table), 1), MAX_ROWS)
    ]
    book = Workbook(write_only=True)
    book.properties.creator = "mced"
    contents = [(s, name, len(rows), result.descriptions.get(name)) for s, name, rows in parts]
    contents += [
        (f"in {name}.csv", name, stream.rows, result.descriptions.get(name))
        for name, stream in result.streams.items()
    ]
    _add_sheet(book, "contents", ("sheet", "table", "rows", "description"), contents, width=28)
    _add_sheet(book, "notes", ("kind", "text"), _list_notes(result))
    for sheet, _, table in parts:
        _add_sheet(book, sheet, map(str, table.columns), _list_rows(table))
    buffer = io.BytesIO()
    book.save(buffer)
    yield buffer.getvalue()


def _name_sheet(table: str, taken: set[str]) -> str:
    stem = _NOT_IN_NAMES.sub("_", table) or "table"
    endings = chain([""], (f" ({number})" for number in count(2)))
    names = (stem[: MAX_NAME - len(ending)] + ending for ending in endings)
    name = next(name for name in names if name.lower() not in taken)
    taken.add(name.lower())
    return name


def _list_notes(result: Result) -> list[tuple[str, object]]:
    notes = [
        ("title", result.title),
        ("failure", result.failure),
        ("notes", result.scenario.get("notes")),
        ("inputs", describe_origins(result)),
        *(("warning", text) for text in result.warnings),
        *(("caveat", text) for text in result.caveats.values()),
        *(("assumption", text) for text in result.assumptions),
    ]
    return [(kind, text) for kind, text in notes if text]


def _list_rows(table: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for start in range(0, len(table), _BLOCK_ROWS):
        block = table.iloc[start : start + _BLOCK_ROWS]
        yield from zip(*(column.tolist() for _, column in block.items()), strict=True)


def _add_sheet(
    book: Workbook,
    name: str,
    headers: Iterable[str],
    rows: Iterable[Iterable[object]],
    width: int = 12,
) -> None:
    sheet, headers = book.create_sheet(name), list(headers)
    sheet.freeze_panes = "A2"
    for number, header in enumerate(headers, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(width, len(header[:60]) + 2)
    for row in chain([headers], rows):
        sheet.append([_make_cell(sheet, value) for value in row])


def _make_cell(sheet: Any, value: object) -> object:
    """Keep finite numbers and flags, leave a missing value empty, and mark the rest as text."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    text = _LIKE_AN_ESCAPE.sub("_x005F_", _NOT_IN_XML.sub(" ", printable(value)))
    cell = WriteOnlyCell(sheet, text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 1] + "…")
    cell.data_type = "s"
    return cell
