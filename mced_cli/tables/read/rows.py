"""Finding the header and the rows of data in a grid, among its titles and notes."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Ints
from mced_cli.errors import InputError
from mced_cli.tables.labels import (
    ALL,
    SEXES,
    SITE_OF_ONE_SEX,
    is_sex_word,
    parse_stage,
    split_sex,
)
from mced_cli.tables.layout import MEASURE, YEAR, InputColumn, TableLayout, column_letter
from mced_cli.tables.notation import is_number
from mced_cli.tables.read.files import CellGrid
from mced_cli.tables.source import Reading
from mced_cli.tables.units import is_unit
from mced_cli.text import count_of, list_names, name_key, quote

MAX_TITLE_ROWS = 100
MAX_NOTE_ROWS = 500

_MOST_HEADING_ROWS = 20
_LETTER = re.compile(r"[A-Z]{1,2}")
_RULE = re.compile(r"[-=_]{3,}")
_LABEL = re.compile(r"\w[^\s.:;=]+( [^\s.:;=]+){0,3}")
_NOTE = re.compile(
    r"(data )?(sources?|(foot)?notes?|(suggested )?citation)\s*(:|$)|# ", re.IGNORECASE
)
_SEX_FIELD = re.compile(r"(sex|gender)\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Header:
    """The one or two `lines` of a grid's header, in rows `first` to `last`.

    Without a header row, `last` is before `first`. `place` names the file and sheet.
    """

    grid: CellGrid
    place: str
    first: int
    last: int
    lines: Sequence[Sequence[str]]

    @property
    def title(self) -> list[str]:
        """The text of each row above the header that has any."""
        return [self.grid.line(row) for row in range(self.first) if self.grid.sizes[row]]

    @property
    def body(self) -> Ints:
        """The rows below the header that have any text."""
        return np.flatnonzero(self.grid.sizes[self.last + 1 :]) + self.last + 1


def find_header(
    grid: CellGrid, layout: TableLayout, named: Mapping[str, str], place: str, given: Sequence[str]
) -> Header:
    """Find the first row that names most of the layout's columns, and any second line of it.

    `named` is the user's `columns`, and `given` are a dictionary's headers for a file without any.
    """
    filled = grid.sizes
    rows = np.flatnonzero(filled)[: MAX_TITLE_ROWS + 1].tolist()
    if not rows:
        raise InputError(f"{place} is empty. It needs a header row and rows of data.")
    wanted = [InputColumn(named[c.name]) if c.name in named else c for c in layout.columns]
    matches: dict[str, set[str]] = {}

    def recognise(row: int) -> set[str]:
        texts = set(grid.row(row))
        for text in texts - matches.keys():
            is_value = is_number(text) and text not in named.values()
            forms = set() if is_value else {text, split_sex(text)[0]}
            matches[text] = {c.name for c in wanted for form in forms if c.rank(form) is not None}
        is_wide = _heads_wide_table(texts, layout)
        return set().union(*(matches[text] for text in texts), ["across"] if is_wide else [])

    wide = [row for row in rows if filled[row] > 1] or rows
    first, known = wide[0], 0
    for row in wide:
        if known > 1 and row > first + _MOST_HEADING_ROWS:
            break  # these are rows of data
        if (count := len(recognise(row))) > known:
            first, known = row, count
    usual = np.bincount(filled[wide]).argmax()
    widest = next(row for row in wide if filled[row] >= usual - 1)
    is_header = known > 1 or (first <= widest and "across" in recognise(first))
    if given or (not is_header and _starts_with_data(grid, widest, named, layout)):
        width, first = grid.cells.shape[1], wide[0] if given else widest
        return Header(grid, place, first, first - 1, [[*given, *[""] * width][:width]])
    # Without two known names, a row far down is more likely data than a header.
    doubtful = layout.keep_others and known == 1 and first > widest
    below_title = filled[first] > filled[widest] and not any(map(is_number, grid.row(first)))
    if not known or (doubtful and not below_title):
        first = widest
        cells = grid.row(first)
        is_wide = _count_labels(cells, layout) > max(1, filled[first] / 2)
        if not layout.keep_others and any(map(is_number, cells)) and not is_wide:
            letters = ", ".join(f"{c.name}: LETTER" for c in layout.columns if c.required)
            raise InputError(
                f"{place} has no header row that names its columns: row {first + 1} holds "
                f"{list_names(filter(None, cells))}. {describe_needs(layout)} Add a header, "
                f"or give each column's letter, as in `columns: {{{letters or 'age: A'}}}`."
            )
    if first and _spans_labels(grid.row(first - 1), grid.row(first), layout):
        return Header(grid, place, first - 1, first, [grid.row(first - 1), grid.row(first)])
    lines = [grid.row(first)]
    if first + 1 in rows:
        below = grid.row(first + 1)
        # A second line, such as a life table's symbols, names the same columns or further ones.
        renames = recognise(first + 1) - {"across"} and not any(
            text[:1].isdigit() or (text[1:] and matches[above] and matches[above] != matches[text])
            for above, text in zip(lines[0], below, strict=True)
        )
        if renames or _qualifies(lines[0], below, layout):
            lines.append(below)
    if first and filled[first - 1] > 1 and "age" not in recognise(first):
        # ONS has "Age" above its "x", in a line of the header that names little else.
        for index, text in enumerate(grid.row(first - 1)):
            if not lines[0][index][1:] and name_key(text) == "age":
                lines[0][index] = text
    return Header(grid, place, first, first + len(lines) - 1, lines)


def describe_needs(layout: TableLayout) -> str:
    """Say which columns a kind of table needs."""
    required = list_names(column.name for column in layout.columns if column.required)
    return layout.advice or f"This table needs the columns {required}."


def _starts_with_data(
    grid: CellGrid, row: int, named: Mapping[str, str], layout: TableLayout
) -> bool:
    """Tell whether the user names columns by letter alone because `row` is no header."""
    cells = grid.row(row)
    letters = {column_letter(index): index for index in range(len(cells))}
    if not named or not all(_LETTER.fullmatch(name) and name in letters for name in named.values()):
        return False
    names = [text for text in cells if not parse_stage(text)]
    if any(column.rank(text) is not None for column in layout.labels for text in names):
        return False
    own = [letters[name] for name in named.values() if cells[letters[name]]]
    body = grid.cells[row + 1 :]
    body = body[(body != grid.cells[row]).any(axis=1)]  # a repeated header is no sign of data
    return any(cells[index] in body[:, index] or is_number(cells[index]) for index in own)


def _count_labels(cells: Sequence[str], layout: TableLayout) -> int:
    """Count the `cells` that are labels, such as ages or stages, of one column of a wide table."""
    columns = (layout.column(name) if name in layout else YEAR for name in layout.across)
    counts = (sum(bool(c.meaning and c.meaning(text)) for text in cells if text) for c in columns)
    return max(counts, default=0)


def _heads_wide_table(cells: Collection[str], layout: TableLayout) -> bool:
    """Tell whether a row has several labels, which cannot be the counts of a row of data."""
    numbers = sorted(text for text in cells if is_number(text))
    if (
        YEAR.name in layout.across
        and numbers[1:]
        and _count_labels(numbers, layout) == len(numbers)
    ):
        years = [int(text) for text in numbers if text.isdecimal() and len(text) == 4]
        if len(years) == len(numbers) and years[-1] - years[0] == len(years) - 1:
            return True
    return _count_labels([text for text in cells if text not in numbers], layout) > 1


def _spans_labels(upper: Sequence[str], lower: Sequence[str], layout: TableLayout) -> bool:
    """Tell whether labels each span several headers below them, as "Stage I" does "n" and "%"."""
    under = [own for top, own in zip(upper, lower, strict=True) if top and own]
    repeated = any(lower.count(own) > 1 for own in under if not is_number(own))
    return repeated and _count_labels(list(set(upper)), layout) > 1


def _qualifies(upper: Sequence[str], lower: Sequence[str], layout: TableLayout) -> bool:
    """Tell whether a row only gives the units or labels of the columns named above it."""
    cells = [text for text in lower if text]
    if all(is_unit(text) or MEASURE.fullmatch(text) for text in cells):
        return True
    if len(cells) < 2 or lower[0]:
        return False
    words = [text for text in cells if not is_number(text)]
    spanned = any(own and not top for top, own in zip(upper, lower, strict=True))
    if spanned and _count_labels(cells, layout) >= max(len(cells) - 2, len(cells) - len(words), 2):
        return True
    if "sex" in layout and any(split_sex(text)[1] in SEXES for text in upper):
        return len(cells) - len(words) <= _count_labels(cells, layout)
    is_sexes = "sex" in layout and all(map(is_sex_word, cells))
    return is_sexes or (words == cells and _spans_labels(upper, lower, layout))


@dataclass(frozen=True, eq=False)
class Block:
    """Some `rows` of data. `origin` says what named their `sex`, if anything did."""

    rows: Ints
    sex: str | None = None
    origin: str = ""


def find_rows(header: Header, width: int, by_sex: bool, reading: Reading) -> tuple[Ints, Ints]:
    """Return the rows of a table `width` columns wide, and the other rows with text below the
    header. With `by_sex`, a row that only names a sex is a title of the rows below it."""
    grid, filled = header.grid, header.grid.sizes
    data = filled > 0
    data[: header.last + 1] = False
    for row in range(header.first, header.last + 1):
        data[_find_copies(grid, row)] = False
    short = np.flatnonzero(data & (filled <= max(1, width // 2)))
    leading = grid.cells[short, 0]
    rules = short[np.array([bool(_RULE.fullmatch(text)) for text in leading], bool)]
    data[short[np.array([bool(_NOTE.match(text)) for text in leading], bool)]] = False
    if rules.size:
        below = short[short >= rules[0]]
        data[below[(filled[below] == 1) & (width > 1) | (below == rules[0])]] = False
    rows = np.flatnonzero(data & ~_find_headings(header, np.flatnonzero(data), by_sex))
    end = len(rows)
    while end > max(1, len(rows) - MAX_NOTE_ROWS) and _is_note(grid, rows[:end], width):
        end -= 1
    rows, skipped = rows[:end], np.setdiff1d(header.body, rows[:end], assume_unique=True)
    _refuse_long_rows(header, rows)
    return _review_rows(header, rows, skipped, reading), skipped


def _find_copies(grid: CellGrid, row: int) -> Ints:
    alike = np.flatnonzero(grid.cells[:, (at := grid.filled[row].argmax())] == grid.cells[row, at])
    return np.compress((grid.cells[alike] == grid.cells[row]).all(axis=1), alike)


def _find_headings(header: Header, rows: Ints, by_sex: bool) -> Bools:
    """Tell which of a grid's rows are no data: a title above a repeated header, or a sex alone."""
    grid = header.grid
    headings = np.zeros(len(grid.cells), bool)
    if header.last >= header.first:
        openings = {next(filter(None, cells), "") for cells in grid.cells[: header.first]}
        copies = _find_copies(grid, header.first)
        for repeat in copies[copies > header.last][:1000]:
            for row in range(repeat - 1, max(repeat - _MOST_HEADING_ROWS, header.last), -1):
                cells = [text for text in grid.row(row) if text]
                named = len(cells) == 1 and not cells[0][:1].isdigit()
                if cells and not (named or cells[0] in openings or _name_sex(grid, row)):
                    break
                headings[row] = True
    if by_sex:
        sparse = rows[grid.sizes[rows] <= 2]
        sparse = sparse[np.argsort(grid.sizes[sparse], kind="stable")][:1000]
        sexes = {int(row): sex for row in sparse if (sex := _name_sex(grid, row))}
        if set(sexes.values()) - {ALL}:
            headings[list(sexes)] = True
    return headings


def _name_sex(grid: CellGrid, row: int) -> str | None:
    """Return the sex of a row that says no more than "Females" or "Sex, Females"."""
    cells = [text for text in grid.row(row) if text]
    alone = len(cells) == 1 or (len(cells) == 2 and _SEX_FIELD.fullmatch(cells[0]))
    return split_sex(cells[-1])[1] if alone and not is_number(cells[-1]) else None


def _is_note(grid: CellGrid, rows: Ints, width: int) -> bool:
    """Tell whether the last of `rows` is a note, rather than data or data cut short."""
    cells = [text for text in grid.row(rows[-1]) if text]
    if _NOTE.match(cells[0]) or all(map(_RULE.fullmatch, cells)):
        return True
    column, recent = grid.filled[rows[-1]].argmax(), rows[-2000:]
    above = recent[:-1][grid.sizes[recent[:-1]] >= min(3, width)]
    if is_number(cells[0]) or cells[0] in grid.cells[above, column]:
        return False
    full = recent[grid.sizes[recent] > 1]
    adjoins = full.size and np.isin(range(full[-1], rows[-1]), recent).all()
    is_label = len(cells) == 1 and _LABEL.fullmatch(cells[0])
    if adjoins and is_label and column == grid.filled[rows[0]].argmax():
        return False
    words = [len(text.split()) for text in cells]
    if any(map(is_number, cells)):
        return words[0] >= 3 and 2 * len(cells) <= width and not adjoins
    if len(cells) >= width:
        return sum(words) >= 4 * width and cells[-1].endswith(".")
    return len(cells) == 1 or 2 * len(cells) <= width or max(words) >= 3


def _refuse_long_rows(header: Header, rows: Ints) -> None:
    grid = header.grid
    if grid.separator is None:
        return
    length = int(grid.lengths[header.first : max(header.first, header.last) + 1].max())
    if (long := grid.filled[rows, length:].any(axis=1)).any():
        row = int(rows[long.argmax()])
        line = grid.separator.join(grid.row(row)[: grid.lengths[row]])
        raise InputError(
            f"{header.place}, row {row + 1}: {quote(line, 100)} has {grid.lengths[row]} cells, but "
            f"the header has {length}. Put quotes round a cell that holds {grid.separator!r}."
        )


def _review_rows(header: Header, rows: Ints, skipped: Ints, reading: Reading) -> Ints:
    """Record what was skipped and what is hidden, and return the rows that are no subtotals."""
    grid = header.grid
    sheet = "" if grid.sheet is None else f" of sheet {quote(grid.sheet)}"
    for what, lines in (("Title", np.flatnonzero(grid.sizes[: header.first])), ("Notes", skipped)):
        if lines.size:
            more = f" and {count_of(len(lines) - 1, 'more row')}" if len(lines) > 1 else ""
            text = quote(grid.line(lines[0]))
            reading.leave_out(f"{what} in row {lines[0] + 1}{sheet} ({text}){more}.")
    # CDC WONDER marks its subtotals in a column of notes, and leaves their other labels blank.
    if "Notes" in header.lines[0]:
        totals = grid.cells[rows, header.lines[0].index("Notes")] == "Total"
        if totals.any():
            reading.leave_out(f"{count_of(int(totals.sum()), 'row')} marked 'Total' under 'Notes'.")
            rows = rows[~totals]
    if grid.hidden and (hidden := np.intersect1d(rows, grid.hidden) + 1).size:
        reading.warn(
            f"{'rows' if hidden[1:].size else 'row'} {list_names(hidden.astype(int))}{sheet}: "
            "hidden, but read like any other. To leave a row out, delete it or use `where`."
        )
    return rows


def split_blocks(header: Header, rows: Ints, skipped: Ints, several_sites: bool) -> list[Block]:
    """Give `rows` the sex of their title or sheet, or of a heading among the `skipped` rows."""
    grid, title = header.grid, header.title
    if several_sites:
        title = [line for line in title if not SITE_OF_ONE_SEX.search(line)]
    sex, origin = _read_sex(title), "the title"
    if sex is None and grid.sheet:
        sex, origin = split_sex(grid.sheet)[1], "the sheet's name"
    between = skipped[skipped < rows.max(initial=0)]
    starts = np.searchsorted(rows, between)
    repeats = [" ".join(filter(None, line)) for line in header.lines]
    changes = {0: (sex, origin)}
    for start in np.unique(starts).tolist():
        texts = map(grid.line, between[starts == start][-_MOST_HEADING_ROWS:])
        if named := _read_sex([text for text in texts if text not in repeats]):
            changes[start] = named, "the heading of each block"
    if not {sex for sex, _ in changes.values()} & set(SEXES):
        return [Block(rows)]
    pieces = np.split(rows, list(changes)[1:])
    return [Block(own, *named) for own, named in zip(pieces, changes.values(), strict=True)]


def _read_sex(lines: Sequence[str]) -> str | None:
    """Return the sex of the nearest line that says little else, or the one sex that all name."""
    for line in reversed(lines):
        rest, sex = split_sex(line)
        if sex and (not rest or _SEX_FIELD.fullmatch(rest)):
            return sex
    return split_sex(" ".join(lines))[1]
