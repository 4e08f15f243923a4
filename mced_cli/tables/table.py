"""A tidy frame of a file's rows, with the checks that quote a faulty cell as the file has it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.errors import InputError
from mced_cli.notes import Note
from mced_cli.tables.layout import MEASURE_COLUMN, TableLayout
from mced_cli.tables.notation import (
    Notation,
    Texts,
    explain_unread,
    is_blank,
    is_suppressed,
    parse_numbers,
)
from mced_cli.tables.source import Reading, TableSource
from mced_cli.tables.units import BY_USER, PERCENT, Unit, Use, is_standardised, read_title_units
from mced_cli.text import count_of, list_names, name_key, quote, suggest

MAX_COUNT = 1e15
PLACE = "place in the file"
"""The frame's column that indexes each `Written` column's texts."""
PART = "part of a sum"

_NEEDS = {"count": "counts", "proportion": "proportions", "years": "times", "money": "costs"}


@dataclass(frozen=True, eq=False)
class Written:
    """A column as the file has it: its `header`, its `letter`, its `texts` and their `unit`.

    One that stacks several of the file's columns has each cell's own header in `headers`. The
    numbers of a `computed` column are no longer those of its texts. A `bare` one is headed only by
    labels, such as ages, so that nothing says what it holds.
    """

    header: str
    texts: Texts | None = None
    headers: Texts | None = None
    unit: Unit | None = None
    letter: str = ""
    computed: bool = False
    bare: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """The data of a file. The `frame` is indexed by the file's row, counted from 1.

    It has labels as text, and values as numbers in our units, NaN where a cell has none. Its
    columns go by our names, then by the file's headers for the `others` that a layout keeps, and
    then come the `unused`. Cells are checked only when asked for, so `take` the rows that you use
    first. `title` and `footnotes` are the text above and below the data. The ages from
    `pooled_from` were made one open group. `assumptions` come of joining other tables to this one.
    """

    frame: pd.DataFrame
    written: Mapping[str, Written]
    layout: TableLayout
    reading: Reading
    notation: Notation
    others: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    sheets: Texts | None = None
    title: str = ""
    footnotes: str = ""
    pooled_from: float | None = None
    assumptions: tuple[Note, ...] = ()
    _arrays: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame.index)

    def __contains__(self, name: str) -> bool:
        return name in self.written

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Return a column unchecked. It is kept, since pandas takes long to fetch a small one."""
        if name not in self._arrays:
            self._arrays[name] = self.frame[name].to_numpy()
        return self._arrays[name]  # type: ignore[no-any-return]

    @cached_property
    def rows(self) -> Ints:
        """The file's row numbers."""
        return self.frame.index.to_numpy()

    @property
    def source(self) -> TableSource:
        """The file, and the user's options for it."""
        return self.reading.source

    @property
    def name(self) -> str:
        """The file, as messages name it."""
        return self.source.path.name

    @property
    def addable(self) -> list[str]:
        """The columns of counts or people, without which `add_over` cannot add rows."""
        columns = self.layout.describe_columns(self.others, self.written)
        return [c.name for c in columns if c.holds in ("count", "people") and c.name in self]

    def header(self, name: str) -> str:
        """Return the file's header for a column."""
        return self.written[name].header

    def find(self, name: str, option: str) -> str:
        """Return the column that an `option` calls `name`: ours, a header or a letter."""
        key, columns = name_key(name), self.written.items()
        found = [ours for ours in self.written if name_key(ours) == key]
        found += [ours for ours, column in columns if column.header == name]
        found += [ours for ours, column in columns if name_key(column.header) == key]
        found += [ours for ours, column in columns if column.letter == name]
        if not found:
            known = [self.header(ours) if ours in self.unused else ours for ours in self.written]
            raise InputError(
                f"{self.name} has no column {quote(name)}, which `{option}` names. "
                f"{suggest(name, known)}"
            )
        return found[0]

    # Tables made from this one

    def afresh(self) -> Table:
        """Return the table with an empty reading of its own, for one reader to take notes in."""
        table = replace(self, reading=Reading(self.source, self.reading.kind))
        table._arrays.update(self._arrays)
        return table

    def take(self, which: Bools | Ints) -> Table:
        """Keep the rows that a mask or an array of positions picks."""
        if which.dtype == bool and which.all():
            return self
        positions = np.flatnonzero(which) if which.dtype == bool else which
        return replace(self, frame=self.frame.take(positions))

    def drop(self, which: Bools, what: str) -> Table:
        """Leave out some rows, and record them as `what`, such as "totals over ages"."""
        if which.any():
            self.reading.leave_out(f"{count_of(int(which.sum()), 'row')}: {what}.")
        return self.take(~which)

    def drop_unknown(self, unknown: Bools, what: str, count: str | None) -> Table:
        """Leave out rows of unknown `what`, with a warning if their `count` holds anything."""
        if count and count in self and (lost := np.nansum(self.peek(count)[unknown])) > 0:
            self.reading.warn(
                f"rows of unknown {what} are left out, with their {count} ({lost:,.0f})."
            )
        return self.drop(unknown, f"unknown {what}")

    def assign(self, name: str, values: NDArray[Any], like: Written | None = None) -> Table:
        """Return the table with labels, or numbers in our units, as its column `name`."""
        frame = self.frame.copy(deep=False)
        frame[name] = pd.Series(values, frame.index, values.dtype)
        written = like or self.written.get(name, Written(name))
        if values.dtype == float and like is None:
            written = replace(written, computed=True)
        return replace(self, frame=frame, written={**self.written, name: written})

    def with_unit(self, name: str, unit: Unit | None) -> Table:
        """Return the table with the `unit` in which a column's texts are to be read."""
        return replace(self, written={**self.written, name: replace(self.written[name], unit=unit)})

    def without(self, *names: str) -> Table:
        """Return the table without some columns."""
        return replace(
            self,
            frame=self.frame.drop(columns=list(names)),
            written={name: column for name, column in self.written.items() if name not in names},
            others=tuple(name for name in self.others if name not in names),
            unused=tuple(name for name in self.unused if name not in names),
        )

    def rename(self, old: str, new: str) -> Table:
        """Return the table with its column `old` as `new`."""
        return self.assign(new, self[old], self.written[old]).without(old)

    # Errors

    def cell(self, index: int, name: str) -> str:
        """Return the text of one cell."""
        value = self[name][index]
        if self.written[name].computed and value >= 0:
            return f"{value:.12g}"
        return str(self.take(np.array([index])).text(name, blank_ok=True)[0])

    def locate(self, *indices: int) -> str:
        """Name the file and some of its rows, such as "cases.csv, rows 4 and 9"."""
        sheet = ""
        if self.sheets is not None:
            sheet = f", sheet {quote(self.sheets[self[PLACE][indices[0]]])}"
        *rest, last = dict.fromkeys(str(self.rows[index]) for index in indices)
        rows = f"rows {list_names(rest)} and {last}" if rest else f"row {last}"
        return f"{self.name}{sheet}, {rows}"

    def header_above(self, index: int, name: str) -> str:
        """Return the header that the file has above one cell."""
        column = self.written[name]
        return column.header if column.headers is None else column.headers[self[PLACE][index]]

    def refuse(self, faulty: Bools, name: str, problem: str) -> None:
        """Refuse the first faulty cell. `problem` follows the cell: "is negative. Mend it."."""
        if not faulty.any():
            return
        index, more = int(faulty.argmax()), len(set(self[PLACE][faulty])) - 1
        text, column = self.cell(index, name), quote(self.header_above(index, name))
        cell = quote(text) if text else "the blank cell ''"
        rest = f" The same goes for {count_of(more, 'more row')}." if more else ""
        raise InputError(f"{self.locate(index)}, column {column}: {cell} {problem}{rest}")

    def refuse_labels(self, faulty: Bools, name: str, problem: str) -> None:
        """Refuse a label that is not understood, and show how `labels` would explain it."""
        if faulty.any():
            theirs = quote(self.cell(int(faulty.argmax()), name))
            relabel = f"`labels: {{{name}: {{{theirs}: {name.upper()}}}}}`"
            self.refuse(faulty, name, f"{problem}; or say which it is, as in {relabel}.")

    def refuse_repeats(self, keys: Iterable[NDArray[Any]], what: str) -> None:
        """Refuse two rows that agree in all `keys`. `what` names these: "site and stage"."""
        groups, firsts = group_rows(keys, len(self))
        if len(firsts) == len(self):
            return
        second = int((firsts[groups] != np.arange(len(self))).argmax())
        first, remedy = int(firsts[groups[second]]), "Remove one, or pick rows with `where`."
        texts = {name: self.text(name, blank_ok=True) for name in self.unused}
        if differing := [name for name, own in texts.items() if own[first] != own[second]]:
            remedy = self._advise_on(min(differing, key=lambda name: len(set(texts[name]))))
        raise InputError(f"{self.locate(first, second)}: the same {what} is repeated. {remedy}")

    def refuse_standardised(self, text: str, origin: str) -> None:
        """Refuse rates that a `text` of the file, such as "its title", calls standardised."""
        if is_standardised(text):
            raise InputError(
                f"{self.name} holds age-standardised rates, as {origin} says, which belong to no "
                "real population. Give counts, or rates by age group under the header `crude rate`."
            )

    def _advise_on(self, name: str) -> str:
        """Say what to do with an unused column that tells rows apart."""
        header, labels = quote(self.header(name)), self.factorise(name)[1]
        lacking = {c.name: c for c in self.layout.labels if c.name not in self}
        for column in lacking.values():
            if column.meaning and column.name != "race" and all(map(column.meaning, labels)):
                return f"They differ in {header}. Write `columns: {{{column.name}: {header}}}`."
        advice = "They differ in another column: "
        if "site" in lacking:
            advice += f"if it holds sites, write `columns: {{site: {header}}}`; if not, "
        if self.addable and not MEASURE_COLUMN.search(header):
            advice += f"add them with `add_over: [{header}]`, or else "
        return f"{advice}pick rows with `where: {{{header}: VALUE}}`, from {list_names(labels)}."

    # Labels

    def text(self, name: str, blank_ok: bool = False) -> Texts:
        """Return a column's trimmed text. `None` and `NA` are labels like any other."""
        texts, written = self[name], self.written[name].texts
        if texts.dtype != object:
            texts = np.full(len(self), "", object) if written is None else written[self[PLACE]]
        if not blank_ok:
            self.refuse(texts == "", name, "needs a value. Fill it in.")
        return texts

    def factorise(self, name: str) -> tuple[Ints, Texts]:
        """Return a code for each row, and the distinct texts in order of first appearance."""
        key = f"{PLACE} of each {name}"
        if key not in self._arrays:
            self._arrays[key] = pd.factorize(self.text(name, blank_ok=True))
        return self._arrays[key]  # type: ignore[no-any-return]

    def map(self, name: str, function: Callable[[str], object]) -> Texts:
        """Return `function` of each cell, calling it once for each distinct text."""
        codes, texts = self.factorise(name)
        return np.fromiter(map(function, texts), object, len(texts))[codes]

    def test(self, name: str, function: Callable[[str], object]) -> Bools:
        """Tell for which cells `function` is true."""
        codes, texts = self.factorise(name)
        return np.array([bool(function(text)) for text in texts], bool)[codes]

    def keys(self, name: str) -> Texts:
        """Return each cell's `name_key`, which is the same for every spelling of a name."""
        return self.map(name, name_key)

    def code(self, name: str, key: Callable[[str], str] = name_key) -> tuple[Ints, list[str]]:
        """Return each row's position among a column's labels, and those as they are first spelt.

        Spellings with one `key` are one label. An absent column has no labels, and all codes 0.
        """
        if name not in self:
            return np.zeros(len(self), np.intp), []
        texts = self.text(name)
        codes, firsts = group_rows([self.map(name, key)], len(self))
        return codes, list(texts[firsts])

    # Numbers

    def unit(self, name: str, use: Use) -> Unit | None:
        """Return a column's own unit, or else one in the title that suits the use."""
        own = self.written[name].unit
        if own and (own.measure == "plain" or own.suits(use) or own.divisor(use) is None):
            return own
        if not self.title or use not in ("proportion", "rate", "years", "money"):
            return own
        unit = next((unit for unit in read_title_units(self.title) if unit.suits(use)), None)
        # A title's "(%)" or "per 100,000" may be about other columns.
        if unit and use == "proportion" and not (self.parse_whole(name) > 1.5).any():
            return own
        return unit or own

    def parse_whole(self, name: str, use: Use = "as written", unit: Unit | None = None) -> Floats:
        """Return the numbers of a column in all the file's rows, by `PLACE`."""
        texts = self.written[name].texts
        return np.empty(0) if texts is None else parse_numbers(texts, self.notation, use, unit)

    def peek(self, name: str, use: Use = "count") -> Floats:
        """Return a column's numbers, NaN where there is none, refusing nothing.

        Values are in our units already. Text, such as a column of times, is read for its `use`.
        """
        if self[name].dtype != object:
            return self[name].copy()
        return parse_numbers(self[name], self.notation, use, self.unit(name, use))

    def numbers(
        self,
        name: str,
        minimum: float | None = None,
        maximum: float | None = None,
        blank_ok: bool = False,
        use: Use = "number",
    ) -> Floats:
        """Return finite numbers within the limits. With `blank_ok`, a blank or `NA` is NaN.

        They are converted for their `use`: as "years", 18 under "Months" or "18 mo" is 1.5. Further
        columns, of which the layout knows nothing, stay as written.
        """
        values = self._read(name, "as written" if name in self.others else use, blank_ok)
        unit, remedy = "", ""
        if use == "years":
            unit, remedy = " years", " Is it in months or days?"
            if self.written[name].unit is None:
                remedy = f" If the column is in months, write `units: {{{name}: months}}`."
        if minimum is not None:
            self.refuse(values < minimum, name, f"is below {minimum:g}{unit}, the least it can be.")
        if maximum is not None:
            problem = f"is above {maximum:g}{unit}, the most it can be.{remedy}"
            self.refuse(values > maximum, name, problem)
        return values

    def proportions(self, name: str, blank_ok: bool = False, most: float = 1) -> Floats:
        """Return numbers from 0 to `most`. `35%` is 0.35, as is 35 under a header with "(%)"."""
        values, unit = self._read(name, "proportion", blank_ok), self.unit(name, "proportion")
        if unit and unit.name == PERCENT.name:
            plain = self._list_unsigned(name)
            if plain.any() and plain.max() <= 1:
                self.reading.warn(
                    f"{quote(self.header(name))} is in percent, as {unit.origin} says, but no "
                    f"value is above 1. If they are proportions, write "
                    f"`units: {{{name}: proportion}}`."
                )
        outside = (values < 0) | (values > most)
        if outside.any():
            value, remedy = values[outside][0], ""
            signed = "%" in self.cell(int(outside.argmax()), name)
            if 1 < value <= 100 and not signed and not (unit and unit.per > 1):
                remedy = f" For {value:g}%, write {value / 100:g}."
                if (plain := self._list_unsigned(name)).size and np.median(plain) > 1.5:
                    remedy += f" For a column in percent, write `units: {{{name}: percent}}`."
            self.refuse(outside, name, f"is outside 0 to 1.{remedy}")
        return values

    def _list_unsigned(self, name: str) -> Floats:
        """Return the numbers that a column has without a percent sign, as written."""
        texts = self.written[name].texts
        unsigned = [] if texts is None else [text for text in pd.unique(texts) if "%" not in text]
        values = parse_numbers(np.array(unsigned, object), self.notation, "proportion")
        return values[~np.isnan(values)]

    def rates(self, name: str, per: float = 1, blank_ok: bool = False) -> Floats:
        """Return rates per person-year. Where no unit is stated, they are `per` so many."""
        self.refuse_standardised(self.header(name), f"its column {quote(self.header(name))}")
        values, unit = self._read(name, "rate", blank_ok), self.unit(name, "rate")
        self.refuse(values < 0, name, "is negative.")
        if unit and unit.measure in ("ratio", "plain"):
            return values
        if per != 1:
            self.reading.facts[f"Unit of {name}"] = f"per {per:,.0f}, as is usual; none is stated"
        return values / per

    def counts(self, name: str, whole: bool = False, blank_ok: bool = False) -> Floats:
        """Return counts of 0 or more. A suppressed count is refused unless the source has a policy.

        With `blank_ok`, a blank or `NA` is NaN: unobserved, and not suppressed.
        """
        self._settle_unit(name, "count")
        values = self.fill_withheld(name, blank_ok)
        self._refuse_unread(name, values, "count", blank_ok)
        self.refuse(values > MAX_COUNT, name, "is too large to be a count.")
        if whole:
            self.refuse(np.nan_to_num(values) % 1 != 0, name, "is not a whole number.")
        return values

    def fill_withheld(self, name: str, blank_ok: bool = False) -> Floats:
        """Return a column's counts, with those that are withheld as `suppressed` says."""
        values, policy = self.peek(name), self.source.suppressed
        withheld = values < 0
        if (unread := np.isnan(values)).any():
            withheld |= unread & self.test(name, is_suppressed)
            if blank_ok:
                withheld &= ~self.test(name, is_blank)
        if policy is None:
            self.refuse(
                withheld,
                name,
                "is not a count: it is suppressed, missing or negative, and is never taken for 0. "
                "Fill it in, or give the table `suppressed: N`, the count to use for such cells.",
            )
        elif withheld.any():
            self.reading.warn(
                f"{count_of(int(withheld.sum()), 'suppressed or missing cell')} of "
                f"{quote(self.header(name))} taken as {policy:g}, as `suppressed` says."
            )
            values[withheld] = policy
        return values

    def amounts(self, name: str, blank_ok: bool = False) -> Floats:
        """Return populations or person-years: like counts, but no policy fills one in."""
        values = self._read(name, "count", blank_ok)
        self.refuse(values < 0, name, "is negative.")
        self.refuse(values > MAX_COUNT, name, "is too large to be a number of people.")
        return values

    def _read(self, name: str, use: Use, blank_ok: bool) -> Floats:
        self._settle_unit(name, use)
        values = self.peek(name, use)
        self._refuse_unread(name, values, use, blank_ok)
        return values

    def _refuse_unread(self, name: str, values: Floats, use: Use, blank_ok: bool) -> None:
        unread = np.isnan(values)
        if blank_ok and unread.any():
            unread &= ~self.test(name, is_blank)
        if unread.any():
            self.refuse(unread, name, explain_unread(self.cell(int(unread.argmax()), name), use))

    def _settle_unit(self, name: str, use: Use) -> None:
        """Record the unit that a column is converted from, or refuse one that does not fit."""
        unit = self.unit(name, use)
        if unit and unit.divisor(use) is None:
            header = quote(self.header_above(0, name) if len(self) else self.header(name))
            what = unit.name if unit.measure == "rate" else f"values in {unit.name}"
            remedy = f"For {name}, use a column or a table that does."
            if use == "count" and unit.origin != "the header":
                remedy += f" If that is about other columns, write `units: {{{name}: count}}`."
            if use == "proportion":
                remedy = (
                    f"If they were multiplied, write `units: {{{name}: per {1 / unit.per:.0f}}}`."
                )
            raise InputError(
                f"{self.name}, column {header} has {what.replace('in per ', 'per ')}, as "
                f"{unit.origin} says, so it holds no {_NEEDS[use]}. {remedy}"
            )
        if unit and (unit.divisor(use) != 1 or unit.origin == BY_USER):
            self.reading.facts[f"Unit of {name}"] = f"{unit.name}, as {unit.origin} says"
        if unit is None and self.footnotes and use in ("count", "years", "money"):
            for noted in read_title_units(self.footnotes):
                if noted.divisor(use) not in (1, None):
                    self.reading.warn(
                        f"a note below the data says {noted.name}, but {quote(self.header(name))} "
                        f"is read as written. If that is its unit, write "
                        f"`units: {{{name}: {noted.name}}}`."
                    )


def group_rows(keys: Iterable[NDArray[Any]], size: int) -> tuple[Ints, Ints]:
    """Number the distinct combinations of `keys` in order of appearance.

    Returns each row's group (size,), and each group's first row. `groupby(...).ngroup()` gives
    the same, but takes twenty times as long on the small tables that every run reads.
    """
    groups = np.zeros(size, np.intp)
    for index, key in enumerate(keys):
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0] if index else codes
    return groups, np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def list_groups(groups: Ints) -> Sequence[Ints]:
    """Return the positions of the rows of each of `group_rows`' groups."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.cumsum(np.bincount(groups))[:-1]) if len(groups) else []


def among(values: Texts, wanted: Iterable[object]) -> Bools:
    """Tell which of `values` are `wanted`. Unlike `np.isin`, it takes linear time for text."""
    members = set(wanted)
    return np.fromiter((value in members for value in values), bool, len(values))
