"""What a kind of table holds, and which of a file's columns that is."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

from mced_cli.tables.units import Use, read_unit, remove_unit
from mced_cli.text import name_key

_DIGITS = re.compile(r"\d+(?:\.\d+)?")
_BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")
MEASURE = re.compile(r"-|n|no\.?|number|count|%|percent|rate", re.IGNORECASE)
MEASURE_COLUMN = re.compile(
    r"measure|data ?type|(?<![a-z])(time ?)?unit|indic|statistic|metric|variable|uom|scalar.?factor"
    r"|(survival|estimate|value|rate).?type|multiplier|power.?code|^scale$|magnitude"
    r"|^(per|rate.?(per|base))$",
    re.IGNORECASE,
)
"""A column under such a header says what the values are, so its rows must never be added."""
_USES: dict[str, Use] = {"count": "count", "people": "count", "rate": "rate", "mean": "proportion"}
_ERROR = re.compile(
    r"\b(s[ed]|[lu]c[il]|ci|lower|upper|std err\w*|standard (error|deviation))\b", re.IGNORECASE
)
_ASIDE = re.compile(
    r"\s*[(\[](x|s[ed]|(9\d ?% ?)?ci|(\d{4} ?)?([$£€]|usd|gbp|eur)?( ?\d{4})?)[)\]]", re.IGNORECASE
)
"""Brackets that change nothing in what a column holds, as in "Age (x)" or "Cost (2021 USD)"."""


def label_key(text: str) -> str:
    """Return what two spellings of a label share. 01 and 1.0 are 1, but 1-4 is not 14."""
    return name_key(_DIGITS.sub(lambda number: f"@{float(number[0]):.15g}", text))


@dataclass(frozen=True)
class InputColumn:
    """A column by our `name`, and the other headers that it goes by, best first.

    Headers match whatever their case, spacing and punctuation; `*` in an alias is any text.
    `position` is the column, from 0, to take when no header matches. `meaning` gives one spelling
    to cells that mean the same, for `where`. A header that `is_label`, such as `Early stage`, is
    one of the column's values and not its name.

    What a column `holds` says how rows are added. A "label" tells rows apart. A "count" always
    adds, and "people" (or person-years) add unless the rows are cancers of the same people. A
    "rate" adds only then; otherwise it is averaged by the column `weight`, as a "mean" always is.
    A column that `stands_for` a required one is sought only where that is missing.
    The pattern `unlike` finds words by which a header says that it holds something else than
    `what` the column is for. Two headers that fit equally are refused, unless it `takes_first`.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    position: int | None = None
    meaning: Callable[[str], str | None] | None = None
    is_label: Callable[[str], object] | None = None
    holds: Literal["label", "count", "people", "rate", "mean"] = "label"
    weight: str | None = None
    identity: Callable[[str], str] | None = None
    stands_for: str | None = None
    unlike: str = ""
    what: str = ""
    takes_first: bool = False
    measured_as: Use | None = None

    @property
    def use(self) -> Use:
        """What the numbers are: as `measured_as` says, or else as is usual for what they hold."""
        return self.measured_as or _USES[self.holds]

    def identify(self, text: str) -> str:
        """Return what all spellings of a label share: its `identity`, or else its `meaning`."""
        spell = self.identity or self.meaning
        return (spell and spell(text)) or label_key(text)

    def rank(self, header: str) -> int | None:
        """Return how well `header` names this column: 0 is best, and None is not at all."""
        if not header or len(header) > 200 or (self.is_label and self.is_label(header)):
            return None
        # A column whose own name is among its aliases ranks that name there.
        pattern = _compile((self.name,) * (self.name not in self.aliases) + self.aliases)
        bare = _ASIDE.sub("", header)
        found = (pattern.fullmatch(name_key(t)) for t in {header, bare, remove_unit(bare)})
        ranks = [match.lastindex - 1 for match in found if match and match.lastindex]
        if not ranks or self.contradict(header) or (self.holds != "label" and _is_error(header)):
            return None
        # "Cases (%)" gives way to "Count", and alone is found, so as to be refused for its unit.
        unit = read_unit(header) if self.holds in ("count", "people") else None
        return min(ranks) + 50 * (bare != header) + 100 * bool(unit and not unit.divisor("count"))

    def contradict(self, header: str) -> str | None:
        """Return the word by which `header` says that it holds something else, if any."""
        found = self.unlike and re.search(self.unlike, header.replace("_", " "), re.IGNORECASE)
        return found[0].strip() if found else None


def _parse_year(text: str) -> str | None:
    return text if re.fullmatch(r"(19|20)\d\d(\W+(19|20)?\d\d)?", text) else None


YEAR = InputColumn(
    "year",
    ("years", "period", "calendar year", "year of diagnosis"),
    required=False,
    meaning=_parse_year,
)
"""The calendar years that may head a wide table's columns, for `where` or `add_over` to name."""


def _is_error(header: str) -> bool:
    """Tell whether a header is of errors or limits. "Survival, 95% CI" may be the estimates'."""
    outside = _BRACKETS.sub("", header.replace("_", " "))
    return "," not in outside and _ERROR.search(outside) is not None


@lru_cache(maxsize=256)
def _compile(names: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern with one group for each name."""
    parts = ([re.escape(name_key(part)) for part in name.split("*", 3)] for name in names)
    return re.compile("|".join(f"({'.*'.join(name)})" for name in parts))


@dataclass(frozen=True)
class TableLayout:
    """A kind of table, such as "incidence", with its columns.

    With `keep_others`, further columns are kept under their own headers, and are counts unless
    the table has the column `counts_for`. `sheet_column` is the column that sheet names fill when
    a workbook has, say, one sheet for each site. `advice` ends the message about a missing column.

    A wide file has its sexes, or the labels of a column named in `across`, as headers. Under a
    header that says no more than such a label stands the column `value`.

    A layout that `keeps_parts` combines rows itself: in place of sums it gets the column `PART`,
    which tells apart the rows that have one label. `prepare`, from `Table` to `Table`, is the
    last step of reading.
    """

    kind: str
    columns: tuple[InputColumn, ...]
    keep_others: bool = False
    sheet_column: str | None = None
    advice: str = ""
    across: tuple[str, ...] = ()
    value: str = ""
    counts_for: str | None = None
    keeps_parts: bool = False
    prepare: Callable[[Any], Any] | None = None

    def __contains__(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def __hash__(self) -> int:
        return hash(self.kind)  # a layout is a key of every look-up, and hashing it whole is slow

    def column(self, name: str) -> InputColumn:
        """Return one of the columns."""
        return next(column for column in self.columns if column.name == name)

    @cached_property
    def labels(self) -> list[InputColumn]:
        """The columns that tell rows apart."""
        return [column for column in self.columns if column.holds == "label"]

    @cached_property
    def values(self) -> list[InputColumn]:
        """The columns of counts, rates and the like."""
        return [column for column in self.columns if column.holds != "label"]

    def describe_columns(
        self, others: Collection[str], present: Collection[str]
    ) -> list[InputColumn]:
        """Return the layout's columns, and those of a table's `others` that are counts."""
        if self.counts_for is None or self.counts_for in present:
            return list(self.columns)
        ours = [column for column in self.columns if column.name not in others]
        return [*ours, *(InputColumn(name, holds="count") for name in others)]


def column_letter(index: int) -> str:
    """Return a spreadsheet's name for the column at `index`, from 0."""
    return (column_letter(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)
