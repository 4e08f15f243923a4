"""Tables as CSV: unrounded, the same bytes everywhere, and safe to open in a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Ints
from mced_cli.result import Stream

_BLOCK_ROWS = 25_000
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def encode_csv(table: pd.DataFrame, stream: Stream | None = None) -> Iterator[bytes]:
    """Yield a table's CSV file in blocks, with any `stream` as its rows. A missing value is an
    empty cell."""
    yield (",".join(_write_cell(str(name)) for name in table.columns) + "\n").encode()
    for part in map(pd.DataFrame, stream.make_blocks()) if stream else [table]:
        yield from _encode_rows(part)


def _encode_rows(table: pd.DataFrame) -> Iterator[bytes]:
    for start in range(0, len(table), _BLOCK_ROWS):
        parts: list[tuple[Ints, NDArray[Any]]] = []
        for _, column in table.iloc[start : start + _BLOCK_ROWS].items():
            write = _write_numbers if column.dtype.kind in "iuf" else partial(map, _write_cell)
            codes, texts = write_distinct(column, write, "")
            # Neighbouring columns of few values are joined once for each pair, not for each row.
            if parts and len(parts[-1][1]) * len(texts) < len(codes) / 8:
                before, openings = parts.pop()
                codes, texts = (
                    before * len(texts) + codes,
                    np.add.outer(openings + ",", texts).ravel(),
                )
            parts.append((codes, texts))
        cells = ([","] * (2 * len(parts) - 1) + ["\n"]) * len(codes)
        for place, (codes, texts) in enumerate(parts):
            cells[2 * place :: 2 * len(parts)] = texts[codes].tolist()
        yield "".join(cells).encode(errors="replace")


def restore_text(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_distinct(
    column: pd.Series, write: Callable[[NDArray[Any]], Iterable[str]], missing: str
) -> tuple[Ints, NDArray[Any]]:
    """Return each cell's place among the texts of a column's distinct values, and those texts.
    Most columns repeat a few values, so `write` gets each just once."""
    # pandas groups Python strings twice as fast in a plain array.
    is_text = isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "python"
    codes, distinct = pd.factorize(np.asarray(column) if is_text else column)
    gaps = int(codes.min(initial=0) < 0)
    return codes + gaps, np.array([*[missing] * gaps, *write(np.asarray(distinct))], dtype=object)


def encode_numbers(numbers: NDArray[Any]) -> bytes:
    """Return the shortest text that reads back as each number, with commas between, twenty times
    as fast as repr. One that is not finite is null."""
    plain = np.ascontiguousarray(numbers, float if numbers.dtype.kind == "f" else None)
    return orjson.dumps(plain, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]


def _write_numbers(numbers: NDArray[Any]) -> Iterable[str]:
    if len(numbers) and np.isfinite(numbers).all():
        return encode_numbers(numbers).decode().split(",")
    return map(repr, numbers.tolist())


def _write_cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"  # R reads True as text.
    text = str(value)
    if isinstance(value, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
