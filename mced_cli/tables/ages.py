"""Ages and age groups as tables write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables.labels import is_total, is_unknown
from mced_cli.tables.layout import InputColumn
from mced_cli.tables.notation import Texts, is_blank
from mced_cli.tables.table import Table, group_rows
from mced_cli.text import count_of, list_names, quote

MAX_AGE = 130

_WORDS = re.compile(
    r"\b(aged?s?|of|old|from)(?![a-z])|(?<![a-z])(years?|yrs?|y|jahre|ans|años|år)\b\.?|\s"
    r"|^['=]|^\.+(?=\d\d? ?[a-z]|under)|\"|^\[(?=\d+-)|\]$(?<!,\d\d\])"
)
_EUROSTAT = re.compile(r"y(_lt|_ge)?(\d{1,3}(?:[-t]\d{1,3})?)", re.ASCII)
_SINGLE = re.compile(r"\d{1,3}(?:[.,]\d+)?(?:e\+?0?[0-2])?", re.ASCII)
_RANGE = re.compile(r"(\d{1,3})(?:[-\u2010-\u2015\u2212_~\uff5e\u301c]|to)(\d{1,3})", re.ASCII)
_INTERVAL = re.compile(
    r"\[(\d{1,3})[,;](\d{1,3}|inf)\)|(\d{1,3})(?:-|to)(?:<|under|lessthan)(\d{1,3})", re.ASCII
)
_BELOW = re.compile(r"(?:<|under|lessthan)(\d{1,3})", re.ASCII)
_OPEN = re.compile(
    r"(?:>=|\u2265|over)(\d{1,3})|(\d{1,3})(?:[-+~\uff5e\u301c]|plus|(?:and|or|&)(?:older|over|above|more|up))",
    re.ASCII,
)
_SUMMARY = re.compile(r"999(\.0)?|(median|mean|average) age", re.IGNORECASE)
_MONTH = "jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(
    rf"\d{{1,2}}\W*({_MONTH}).*|({_MONTH})\w*\W*\d+|\d+[-/.]\d+[-/.]\d+.*|\d+/\d+|[3-5]\d{{4}}",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[float, float] | None:
    """Return the whole years [start, end) that a label covers, or None. An open end is infinite."""
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:60]).casefold()
    if coded := _EUROSTAT.fullmatch(bare):
        bare = {"_lt": "<", "_ge": ">="}.get(coded[1], "") + coded[2].replace("t", "-")
    bare = _WORDS.sub("", re.sub(r"(?<!\d)_|_(?!\d)", " ", bare))
    if _SINGLE.fullmatch(bare):
        age = float(bare.replace(",", "."))
        return (age, age + 1) if age.is_integer() else None
    if found := _RANGE.fullmatch(bare):
        return float(found[1]), float(found[2]) + 1
    if found := _INTERVAL.fullmatch(bare):
        return float(found[1] or found[3]), float(found[2] or found[4])
    if found := _BELOW.fullmatch(bare):
        return 0.0, float(found[1])
    if found := _OPEN.fullmatch(bare):
        return float(found[1] or found[2]), math.inf
    return None


def name_ages(start: float, end: float) -> str:
    """Write [start, end) as a table would: "50", "50-54" or "85+"."""
    if math.isinf(end):
        return f"{start:g}+"
    return f"{start:g}" if end == start + 1 else f"{start:g}-{end - 1:g}"


def name_gap(missing: Ints) -> str:
    """Name the runs of whole ages in `missing`, as in "ages 40-44, 85"."""
    runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
    spans = list_names(name_ages(run[0], run[-1] + 1) for run in runs)
    return f"ages {spans}" if len(missing) > 1 else f"age {spans}"


def describe_ages(start: Floats, end: Floats) -> str:
    """Say which ages some groups cover, as in "40 to 85+, in 10 groups"."""
    last = end.argmax()
    top = f"{start[last]:g}+" if math.isinf(end[last]) else f"{end[last] - 1:g}"
    single = np.all((end - start == 1) | np.isinf(end))
    kind = "single years" if single else count_of(len(set(start.tolist())), "group")
    return f"{start.min():g} to {top}, in {kind}"


def _spell_age(text: str) -> str | None:
    span = parse_age(text)
    return span and f"ages {name_ages(*span)}"


AGE_COLUMNS = (
    InputColumn("age_start", ("age_from", "age_min", "start_age", "age_lower", "min_age"), False),
    InputColumn("age_end", ("age_to", "age_max", "end_age", "age_upper", "max_age"), False),
    InputColumn(
        "age",
        ("age recode*", "age group*", "*year age group*", "single year age*", "age at diagnosis",
         "ages", "age band", "age range", "age_years", "exact age", "agegrp", "age class",
         "age category", "age label"),
        required=False,
        meaning=_spell_age,
    ),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Ages:
    """The years [`start`, `end`) of each row of `table`; `column` is where they came from."""

    table: Table
    column: str
    start: Floats
    end: Floats

    def take(self, which: Bools | Ints) -> Ages:
        """Keep some rows."""
        return Ages(self.table.take(which), self.column, self.start[which], self.end[which])

    def cover(self, years: Ints) -> Bools:
        """Tell which of some whole `years` of age each row includes, as (rows, years)."""
        return (self.start[:, None] <= years) & (years < self.end[:, None])

    def spread(self, values: Floats, years: Ints) -> Floats:
        """Give each of some whole `years` of age the value of its row, or NaN if it has none."""
        rows = np.vstack([self.cover(years), np.ones(len(years), bool)]).argmax(axis=0)
        return np.asarray(np.append(values, np.nan)[rows])

    def groups(self, gaps_ok: bool = False) -> tuple[Floats, Floats]:
        """Return the starts and ends of the distinct groups in order; refuse an overlap or gap."""
        _, rows = group_rows([self.start, self.end], len(self.start))
        rows = rows[np.lexsort((self.end[rows], self.start[rows]))]
        start, end = self.start[rows], self.end[rows]
        faults = np.flatnonzero(end[:-1] > start[1:] if gaps_ok else end[:-1] != start[1:])
        if not faults.size:
            return start, end
        at = faults[0]
        pair = " and ".join(self._quote(row) for row in rows[at : at + 2])
        if end[at] > start[at + 1]:
            problem = (
                "overlap. A group includes its last age, so write 50-54 and then 55-59; "
                "leave subtotals out with `where`."
            )
        else:
            problem = (
                f"leave a gap at {name_ages(end[at], start[at + 1])}. Add the missing rows, "
                "or keep adjoining groups with `where`."
            )
        place, header = self.table.locate(*rows[at : at + 2]), self.table.header(self.column)
        raise InputError(f"{place}, column {quote(header)}: the ages {pair} {problem}")

    def review_top(self, people: Floats) -> None:
        """Warn if the oldest group is closed, but has so many `people` that it may be open."""
        starts = np.unique(self.start)[-2:]
        if len(starts) < 2 or starts[1] < 65 or np.isinf(self.end).any():
            return
        density = np.nan_to_num(people) / (self.end - self.start)
        below, top = (density[self.start == start].mean() for start in starts)
        if top > (1.05 if starts[1] >= 80 else 1.5) * below > 0:
            row = int(self.start.argmax())
            self.table.reading.warn(
                f"age {self._quote(row)} has {top / below:.1f} times as many people for each year "
                f"of age as the group below it. If it holds everyone older, write it as "
                f"{starts[1]:g}+."
            )

    def _quote(self, row: int) -> str:
        written = self.table.cell(row, self.column)
        return quote(written if self.column == "age" else name_ages(self.start[row], self.end[row]))


def age_column(table: Table) -> str | None:
    """Return the column that holds the ages, or their lower ends, if there is one."""
    if "age_start" in table and ("age_end" in table or "age" not in table):
        return "age_start"
    return "age" if "age" in table else None


def find_age_totals(table: Table) -> Bools:
    """Tell which rows are totals over ages, such as `All ages` or the Census Bureau's 999."""
    column = age_column(table)
    if column is None:
        return np.zeros(len(table), bool)
    return table.test(column, lambda text: is_total(text) or _SUMMARY.fullmatch(text))


def read_ages(table: Table, count: str | None = None) -> Ages:
    """Read the ages, leaving out totals and unknown ages. `count` is what the latter would add."""
    column = age_column(table)
    if column is None:
        raise _no_ages(table)
    unit = table.written[column].unit
    if unit and unit.suits("years") and unit.per != 1:
        problem = f"is in {unit.name}, but ages must be whole years."
        table.refuse(np.ones(len(table), bool), column, problem)
    table = table.drop(find_age_totals(table), "totals over ages")
    table = table.drop_unknown(table.test(column, is_unknown), "age", count)
    if not len(table):
        raise InputError(f"{table.name} has only totals or unknown ages. It needs rows by age.")
    start, end = _parse_column(table, column)
    if column == "age_start" and "age_end" in table:
        closed = ~table.test("age_end", _is_endless)
        end = np.full(len(table), np.inf)
        end[closed] = _parse_column(table.take(closed), "age_end")[1]
        table.refuse(end <= start, "age_end", "is below the start of its age group.")
    elif _is_chained(table, column):
        end = end - 1
    return Ages(table, column, start, end)


def list_spans(table: Table) -> Texts:
    """Return each row's [start, end), or None for a total, an unknown age or a faulty one."""
    column = age_column(table)
    if column is None:
        raise _no_ages(table)
    has_ends = column == "age_start" and "age_end" in table
    names = [column, "age_end"] if has_ends else [column]
    groups, firsts = group_rows([table.factorise(name)[0] for name in names], len(table))
    totals, chained = find_age_totals(table), not has_ends and _is_chained(table, column)
    spans = np.full(len(firsts), None, object)
    for index, row in enumerate(firsts):
        span = parse_age(table[column][row])
        if span is None or totals[row]:
            continue
        end = span[1] - chained
        if has_ends:
            text = table["age_end"][row]
            end = math.inf if _is_endless(text) else (parse_age(text) or (0, math.inf))[1]
        spans[index] = span[0], end
    return spans[groups]


def _no_ages(table: Table) -> InputError:
    return InputError(
        f"{table.name} has no column for age. It needs `age`, with years or ranges such as "
        "50-54, or `age_start` and `age_end`. Name another header with `columns: "
        "{age: HEADER}`; or, for a table of one age group, give its ages, as in `constants: "
        "{age: 50-79}`; or, if the headers are ages, write `across: age`."
    )


def _is_endless(text: str) -> bool:
    return is_blank(text) or text.casefold() in ("inf", "+", "999", "999.0")


def _is_chained(table: Table, column: str) -> bool:
    """Tell whether the ages are single years written as a life table does: 0-1, 1-2, 2-3."""
    texts, own = table.written[column].texts, map(parse_age, table.factorise(column)[1])
    if texts is None or any(span and span[1] - span[0] not in (2, math.inf) for span in own):
        return False
    spans = {span for text in set(texts) if (span := parse_age(text))}
    starts = sorted(start for start, end in spans if math.isfinite(end))
    return len(starts) > 1 and min(np.diff(starts)) == 1


def _parse_column(table: Table, column: str) -> tuple[Floats, Floats]:
    codes, texts = table.factorise(column)
    spans = np.array([parse_age(text) or (np.nan, np.nan) for text in texts]).reshape(-1, 2)
    start, end = spans[codes].T
    table.refuse(
        table.test(column, lambda text: _DATE.fullmatch(text[:60])),
        column,
        "is a date: a spreadsheet has turned an age group such as 5-9 or 10-14 into one. "
        "Export the table again, or format the column as text and retype the group.",
    )
    table.refuse_labels(
        ~((start < end) & (start <= MAX_AGE) & ((end <= MAX_AGE + 1) | np.isinf(end))),
        column,
        f"is not an age. Write whole years up to {MAX_AGE}, such as 50, 50-54 or 85+",
    )
    return start, end


def close_open_group(start: float) -> float:
    """Return the end that gives an open group its midpoint: a third of the way to 100.

    That is 90 for 85+ and 77 for 65+, and never under 2 years past the start.
    """
    return start + 2 * max(2, round((100 - start) / 3))
