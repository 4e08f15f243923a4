"""From a text file, a workbook or a DataFrame to grids of cells."""

from __future__ import annotations

import codecs
import csv
import hashlib
import io
import re
import stat
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from mced_cli.core.arrays import Bools, Ints
from mced_cli.errors import InputError, release_frames
from mced_cli.tables.notation import Texts, is_number
from mced_cli.text import quote

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 2_000
MAX_SHEETS = 500
MAX_LINE_BYTES = 1_000_000
MAX_MERGED_CELLS = 2_000_000

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "vertical bars"}
_ENCODINGS = {"utf_8": "UTF-8", "cp1252": "Windows-1252", "utf_32": "UTF-32"}
_ENCODINGS |= dict.fromkeys(("utf_16", "utf_16_le", "utf_16_be"), "UTF-16")
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
_SAVE_AS = "Save the table as CSV or as an .xlsx workbook."
_CHUNK_ROWS = 20_000
_SHEET_ROWS = 1_048_576

_ALIGNED_CELLS = (re.compile(r'"[^"]*"|\S+(?: \S+)*'), re.compile(r'"[^"]*"|\S+'))
"""Cells end at two spaces, so that a name may hold one; or else at any."""
_ANY_SEPARATOR = re.compile(r"[;|\t]|(?<!\d),|,(?!\d{3}(?!\d))")
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.|_.')


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The trimmed text (R, C) of a sheet, a text file or a DataFrame, which `form` describes.

    `lengths` (R,) counts the cells that each row had, blank or not. A text file has a `separator`.
    A `sheet` may have `hidden` rows, and formulas that are `unsaved`, by row and column.
    """

    cells: Texts
    lengths: Ints
    form: str
    sheet: str | None = None
    separator: str | None = None
    hidden: tuple[int, ...] = ()
    unsaved: Mapping[tuple[int, int], str] = field(default_factory=dict)

    @cached_property
    def filled(self) -> Bools:
        """Which cells have text, (R, C)."""
        return self.cells.astype(bool)

    @cached_property
    def sizes(self) -> Ints:
        """The number of cells with text in each row, (R,)."""
        return np.asarray(np.count_nonzero(self.filled, axis=1))

    def row(self, index: int) -> list[str]:
        """Return the cells of one row."""
        return list(self.cells[index])

    def line(self, index: int) -> str:
        """Return the text of one row."""
        return " ".join(filter(None, self.cells[index]))

    def digest(self) -> str:
        """Return the SHA-256 of the cells."""
        return hashlib.sha256("\n".join(map("\t".join, self.cells.tolist())).encode()).hexdigest()


def read_bytes(path: Path, key: str | None = None) -> bytes:
    """Read a file within the size limit. `key` is the scenario's key that names it."""
    limit = f"the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. Keep only what you need."
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES:
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError(
            f"There is no file {path}. A path in a scenario is relative to the scenario file, "
            "and one after --set to the working directory.",
            key,
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}.", key) from None
    if stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} has {status.st_size / 1e6:,.0f} MB, over {limit}", key)
    raise InputError(f"{path} is a folder or a device. Give the path of a file.", key)


def parse_grids(data: bytes, name: str) -> tuple[CellGrid, ...]:
    """Return the sheets of a workbook, or the one grid of a text file, whatever its suffix."""
    if data.startswith(b"PK\x03\x04"):
        return _parse_workbook(data, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls workbook, or has a password. {_SAVE_AS}")
    return (_parse_text(data, name),)


def _pack(rows: Iterable[Sequence[str]], name: str, room: int = MAX_CELLS) -> tuple[Texts, Ints]:
    """Return trimmed rows as a rectangle of at most `room` cells."""
    remaining, chunks, width = iter(rows), [np.empty(0, object)], 1
    lengths: list[int] = []
    while True:
        texts: list[str] = []
        height = len(lengths)
        for row in islice(remaining, _CHUNK_ROWS):
            if len(row) > MAX_COLUMNS:
                raise _too_large(name)
            texts += row
            lengths.append(len(row))
        if len(lengths) == height:
            break
        width = max(width, *lengths[height:])
        if len(lengths) * width > room:
            raise _too_large(name)
        shared = map(dict[str, str]().setdefault, texts, texts)  # one object for equal texts
        chunks.append(np.fromiter(map(str.strip, shared), object, len(texts)))
    sizes, cells = np.array(lengths, np.intp), np.full((len(lengths), width), "", object)
    cells[np.arange(width) < sizes[:, None]] = np.concatenate(chunks)
    return cells, sizes


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. "
        "Blank cells count too. Keep only the rows and columns that you need."
    )


# Text


def decode_text(data: bytes, name: str) -> tuple[str, str]:
    """Return a file's text, and the name of its encoding."""
    # A table is mostly signs and digits, which the library's own ranking takes for noise.
    choices = [codec for codec in _ENCODINGS if (codec in ("utf_8", "cp1252")) != (b"\0" in data)]
    found = from_bytes(data, threshold=10, cp_isolation=choices, enable_fallback=False)
    best = min(found, key=lambda match: match.encoding != "utf_8", default=None)
    if best is None or "\0" in str(best) or data.startswith(_COMPRESSED):
        raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. {_SAVE_AS}")
    mark = " with a byte-order mark" if data.startswith(codecs.BOM_UTF8) else ""
    return str(best).rstrip("\x1a").replace("\ufeff", ""), _ENCODINGS[best.encoding] + mark


def _choose_separator(lines: Sequence[str]) -> str:
    sample = "\n".join(lines)
    if declared := re.match(r'"?sep=([,;\t|])', sample):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "x", sample)
    present = [separator for separator in _SEPARATORS if separator in unquoted]
    if len(present) < 2:  # no choice to make, so no library to import
        return (*present, ",")[0]
    from clevercsv import Sniffer

    dialect = Sniffer().sniff(unquoted, delimiters=present)
    return (dialect and dialect.delimiter) or ","


def _parse_text(data: bytes, name: str) -> CellGrid:
    start = 0
    while (stop := start + MAX_LINE_BYTES + 1) <= len(data):
        start = 1 + max(data.rfind(b"\n", start, stop), data.rfind(b"\r", start, stop))
        if not start:
            raise InputError(
                f"{name} has a line of over {MAX_LINE_BYTES / 1e6:g} MB, so is no table. {_SAVE_AS}"
            )
    text, encoding = decode_text(data, name)
    head = text[:100_000].splitlines()[:200]
    separator = _choose_separator(head)
    if max(text.count("\n"), text.count("\r")) + text.count(separator) > MAX_CELLS:
        raise _too_large(name)
    if width := _count_aligned(head, separator):
        cells, lengths = _pack(_split_aligned(text, width, name), name)
        return CellGrid(cells, lengths, f"{encoding}, aligned with spaces", separator=" ")
    form, encoded, fault = f"{encoding}, separated by {_SEPARATORS[separator]}", text.encode(), ""
    del text
    # The strict pass notices a quote that never closes, which would swallow the rows below it.
    for strict in (True, False):
        lines = io.TextIOWrapper(io.BytesIO(encoded), "utf-8", newline="")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            cells, lengths = _pack(reader, name)
        except csv.Error:
            fault = fault or f"line {reader.line_num}"
            continue
        broken = (n for n, row in enumerate(cells, start=1) if re.search("[\r\n]", "".join(row)))
        if strict or (row := next(broken, None)) is None:
            return CellGrid(cells, lengths, form, separator=separator)
        fault = f"row {row}"
    raise InputError(
        f"{name}, {fault}: a quotation mark is not closed, or a cell is too long. Mend that row."
    )


def _count_aligned(lines: Sequence[str], separator: str) -> int | None:
    """Return the number of columns if `lines` are aligned with spaces, and not separated."""
    rows = [line for line in lines if line.strip()]
    found = []
    # Commas may group the thousands of columns that are clearly aligned.
    marks = (_ANY_SEPARATOR, re.compile(re.escape(separator)))
    for pattern, mark in zip(_ALIGNED_CELLS, marks, strict=True):
        widths = Counter(len(pattern.findall(row)) for row in rows if not mark.search(row))
        found += [pair for pair in widths.most_common(2) if pair[0] > 1][:1]
    width, count = max(found, key=lambda pair: pair[1], default=(0, 0))
    separated = sum(bool(_ANY_SEPARATOR.search(row)) for row in rows)
    return width if count > max(1, separated) else None


def _split_aligned(text: str, width: int, name: str) -> Iterator[list[str]]:
    """Yield the cells of each line. A title or note, which has another width, is one cell."""
    started, padded = False, "  " in text[len(text) // 2 :][:1000].strip()
    for number, line in enumerate(text.splitlines(), start=1):
        splits = [pattern.findall(line.replace("\t", "  ")) for pattern in _ALIGNED_CELLS]
        prose = padded and len(splits[0]) == 1 and not started
        cells = next((cells for cells in splits if len(cells) == width and not prose), None)
        numbers = any(map(is_number, splits[0]))
        if cells is None and started and numbers and len(splits[0]) > 1:
            raise InputError(
                f"{name}, row {number}: {quote(line.strip(), 100)} does not have the {width} "
                "columns of the other rows. Fill in its blank cells, or save the table as CSV."
            )
        started |= cells is not None and numbers
        yield [line] if cells is None else [cell.strip('"') for cell in cells]


# Workbooks and DataFrames, whose cells are typed


def _spell(value: object) -> str:
    """Return a typed cell as text that has every digit, and that no decimal mark can change."""
    text = str(value).removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text.removesuffix(".0")
    return text.encode(errors="replace").decode().strip()


def grid_from_frame(frame: pd.DataFrame, name: str) -> CellGrid:
    """Return a DataFrame's cells, with its index unless that only numbers the rows."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has several levels of column labels. Give it one.")
    names = frame.index.names
    repeated = all(label is not None and label in frame.columns for label in names)
    columns: list[tuple[object, Any]] = list(frame.items())
    if not (repeated or (names == [None] and frame.index.dtype.kind in "iu")):
        levels = map(frame.index.get_level_values, range(len(names)))
        columns = [*zip(names, levels, strict=True), *columns]
    if len(columns) > MAX_COLUMNS or len(columns) * len(frame) > MAX_CELLS:
        raise _too_large(name)
    cells = np.full((len(frame) + 1, max(len(columns), 1)), "", object)
    for index, (header, column) in enumerate(columns):
        cells[0, index] = "" if header is None else _spell(header)
        given = ~np.asarray(column.isna())
        cells[1:, index][given] = [sys.intern(_spell(cell)) for cell in column[given].to_numpy()]
    return CellGrid(cells, np.full(len(cells), len(columns)), "DataFrame")


def _parse_workbook(data: bytes, name: str) -> tuple[CellGrid, ...]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to {unpacked / 1e6:,.0f} MB, over the limit of "
                    f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save the sheet that you need as CSV."
                )
            content = b"".join(map(archive.read, archive.namelist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            return _read_sheets(data, content, name)
    except InputError:
        raise
    except MemoryError as error:
        release_frames(error)  # now, or Python may lose the error on its way up
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{name} is damaged, or is not an .xlsx workbook. {_SAVE_AS}") from error


def _read_sheets(data: bytes, content: bytes, name: str) -> tuple[CellGrid, ...]:
    """Stream the values. Then, only if the unpacked `content` has any, load the slower marks."""
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.worksheet.cell_range import CellRange

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if len(book.worksheets) > MAX_SHEETS:
        raise InputError(f"{name} has over {MAX_SHEETS} sheets. Save those you need on their own.")
    # A program that writes formulas without computing them saves no value, or else a 0.
    placeholders = (None, 0) if b'fullCalcOnLoad="1"' in content else (None,)
    suspects: dict[str, list[tuple[int, int]]] = {sheet.title: [] for sheet in book.worksheets}
    room = MAX_CELLS

    def spell_rows(sheet: Any) -> Iterator[list[str]]:
        nonlocal room
        sheet.reset_dimensions()  # a stated size is often wrong
        for number, row in enumerate(sheet.iter_rows()):
            room -= max(len(row), 1)
            if room < 0 or number >= _SHEET_ROWS:
                raise _too_large(name)
            texts = [""] * len(row)
            for index, cell in enumerate(row):
                if cell is EMPTY_CELL:
                    continue
                texts[index] = _spell_cell(cell)
                if cell.value in placeholders and cell.data_type == "n":
                    suspects[sheet.title].append((number, index))
            while texts and not texts[-1]:
                texts.pop()
            yield texts

    grids: list[CellGrid] = []
    for sheet in book.worksheets:
        held = sum(grid.cells.size for grid in grids)
        grids.append(
            CellGrid(*_pack(spell_rows(sheet), name, MAX_CELLS - held), "workbook", sheet.title)
        )
    merged = [CellRange(cells.decode()) for cells in re.findall(rb'mergeCell ref="(.+?)"', content)]
    if sum(cells.size["rows"] * cells.size["columns"] for cells in merged) > MAX_MERGED_CELLS:
        raise InputError(f"{name} has over {MAX_MERGED_CELLS:,} merged cells. Unmerge them.")
    formulas = any(suspects.values()) and re.search(rb"[<:]f[ >/]", content)
    if formulas or b"hidden=" in content or any(cells.size["rows"] > 1 for cells in merged):
        whole = load_workbook(io.BytesIO(data))
        grids = [
            _mark(grid, whole[title], suspects[title])
            for grid, title in zip(grids, suspects, strict=True)
        ]
    return tuple(grids)


def _spell_cell(cell: Any) -> str:
    """Return a workbook's cell as text, with a percentage as it is shown."""
    if cell.value is None:
        return ""
    shown = cell.number_format or ""
    if "%" in shown and cell.data_type == "n":
        scale = 100 if "%" in _FORMAT_LITERAL.sub("", shown) else 1
        return _spell(float(f"{cell.value * scale:.15g}")) + "%"
    return _spell(cell.value)


def _mark(grid: CellGrid, sheet: Any, suspects: Sequence[tuple[int, int]]) -> CellGrid:
    """Show which `suspects` are formulas, and fill a merged label down its rows."""
    unsaved = {}
    for row, column in suspects:
        cell = sheet.cell(row + 1, column + 1)
        if cell.data_type == "f":
            unsaved[row, column] = str(getattr(cell.value, "text", cell.value))
    shape = np.max([grid.cells.shape, *(np.add(place, 1) for place in unsaved)], axis=0)
    if shape.prod() > MAX_CELLS:
        raise _too_large(f"Sheet {quote(sheet.title)}")
    cells = np.full(shape, "", object)
    cells[: len(grid.cells), : grid.cells.shape[1]] = grid.cells
    for place, formula in unsaved.items():
        cells[place] = formula
    for span in sheet.merged_cells.ranges:
        labels = cells[span.min_row - 1 : span.max_row, span.min_col - 1 : span.max_col]
        if span.min_col == span.max_col and labels.size and not is_number(labels[0, 0]):
            labels[:] = labels[0, 0]
    hidden = tuple(number - 1 for number, row in sheet.row_dimensions.items() if row.hidden)
    return replace(grid, cells=cells, hidden=hidden, unsaved=unsaved)
