"""The one front end: from a file's grids to the tidy `Table` that a layout describes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.errors import InputError
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, UNSTAGED, is_total
from mced_cli.tables.layout import YEAR, TableLayout
from mced_cli.tables.origin import ORIGIN, ORIGIN_HEADERS, find_origin
from mced_cli.tables.read.adding import add_rows
from mced_cli.tables.read.files import CellGrid
from mced_cli.tables.read.matching import accept_code_headers, match_sites
from mced_cli.tables.read.meaning import (
    Dictionary,
    apply_labels,
    apply_where,
    check_codes,
    convert_values,
)
from mced_cli.tables.read.tidy import fill_down, tidy_table
from mced_cli.tables.source import Reading, TableSource
from mced_cli.tables.table import PLACE, Table, group_rows
from mced_cli.tables.units import read_unit
from mced_cli.text import list_names, name_key, quote, suggest

_IDENTIFIER = re.compile(r"(?<![a-z])(id|code|index|type|registry)$|^A$", re.IGNORECASE)
"""Headers over numbers that are no values. A is a blank first header, over row numbers."""


def read_table(
    grids: Sequence[CellGrid], dictionary: Dictionary, source: TableSource, layout: TableLayout
) -> Table:
    """Find the layout's table in `grids`, and apply the user's options to it."""
    _check_names(source, layout)
    reading = Reading(source, layout.kind)
    grids, layout = dictionary.keep_page(grids, reading), dictionary.extend(layout)
    if source.match_sites:
        layout = accept_code_headers(layout, source)
    table, across = tidy_table(grids, layout, reading, dictionary.headers)
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows of data.")
    table = apply_where(apply_labels(dictionary.decode(fill_down(table))))
    reading.facts["Rows"] = f"{len(group_rows(_locate(table), len(table))[1]):,}"
    names = [name for name in table.written if name_key(table.header(name)) in ORIGIN_HEADERS]
    if origin := find_origin(text for name in names for text in table.factorise(name)[1]):
        reading.facts[ORIGIN] = origin
    wide = [name for name in across if name != "sex"]
    table = check_codes(convert_values(table), list(dictionary.codes))
    if wide:
        _review_wide(table, wide[0])
    return add_rows(match_sites(table) if source.match_sites else table)


def _check_names(source: TableSource, layout: TableLayout) -> None:
    """Refuse options for columns that the layout lacks. `columns` may also name a stage's."""
    stages = (*FOUR_STAGES, *TWO_STAGES, UNSTAGED) if "stage" in layout.across else ()
    columns = tuple(pair for pair in source.columns if pair[0] not in stages)
    ours = [column.name for column in layout.columns]
    for key, pairs in (("columns", columns), ("constants", source.constants)):
        if unknown := [name for name, _ in pairs if name not in ours]:
            raise InputError(
                f"{source.path.name}: `{key}` names {quote(unknown[0])}, which is no column of "
                f"this kind of table. Our name comes before the colon. {suggest(unknown[0], ours)}"
            )
    if source.across and not layout.value:
        raise InputError(
            f"{source.path.name}: a table of {layout.kind} has no one column of values that "
            "headers could stand for. Remove `across`, and give a row for each label."
        )


def _locate(table: Table) -> list[NDArray[Any]]:
    """Return each row's row in the file, and its sheet if there are any."""
    return [table.rows] if table.sheets is None else [table.rows, table.sheets[table[PLACE]]]


def _review_wide(table: Table, label: str) -> None:
    """Check the columns of numbers beside those that the labels of one column head."""
    value = table.layout.column(table.layout.value)
    if value.name not in table:
        return
    written, numeric = table.written[value.name], []
    for name in table.unused:
        header = table.header(name)
        if name == label or table.written[name].headers is not None:
            continue
        if name_key(header) in table.source.picked or YEAR.rank(header) is not None:
            continue
        if value.rank(header) is not None and value.holds == "mean":
            table.reading.warn(
                f"the columns by {label} are used, and not {quote(header)}. To use that, write "
                f"`columns: {{{value.name}: {quote(header)}}}`."
            )
        elif value.rank(header) is not None:
            _check_row_totals(table, name, label)
        elif not (is_total(header) or _IDENTIFIER.search(header) or read_unit(header)):
            numeric += [header] if np.isfinite(table.peek(name)).any() else []
    if value.holds == "mean" or not written.bare:
        return
    if numeric:
        table.reading.warn(
            f"left out columns whose header is no {label}: {list_names(numeric)}. "
            f"If one holds {value.name}, say what it is, as in "
            f"`across: {{{label}: {{{quote(numeric[0])}: {label.upper()}}}}}`."
        )
    if value.holds == "count" and not written.unit and (np.nan_to_num(table[value.name]) % 1).any():
        table.reading.warn(
            f"the columns by {label} hold fractions. They are taken as {value.name}, not as rates."
        )


def _check_row_totals(table: Table, name: str, label: str) -> None:
    """Refuse a column such as "Cases", unless the columns beside it are its parts or shares."""
    value, parts = table.layout.value, table.take(~table.test(label, is_total))
    sums = pd.Series(parts[value]).groupby(_locate(parts)).transform("sum")
    if not table.written[value].unit and (np.abs(sums - parts.peek(name)) > 0.5).any():
        raise InputError(
            f"{table.name} has no column for {label}, and its columns "
            f"{list_names(parts.factorise(label)[1])} do not add up to "
            f"{quote(table.header(name))}. If they are percentages, put (%) in their headers; if "
            f"not, add the {value} that they lack."
        )
