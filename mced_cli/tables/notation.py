"""Numbers as people write them: decimal commas, grouped thousands and percentages."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats
from mced_cli.tables.units import Unit, Use, parse_duration

Texts = NDArray[np.object_]

_SPACES = " '\u00a0\u202f\u2009\u2019"
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-]")
_BLANK = frozenset({"", "na", "n/a", "#n/a", "nan", "null", ".", ":"})
_SUPPRESSED = re.compile(
    r"[\^~*#+\-\u2013\u2014x.:]*|suppressed|masked|unreliable|n/?a|(<=?|\u2264)\s*\d+|\d+\s*-\s*\d+",
    re.IGNORECASE,
)


_FLAGS = re.compile(
    r"(?<=[\d%])\s*(?:[*#\u2020\u2021]+|\[[a-z]\]| [bep]{1,2}|\u00b1[\d\s.,%]+|\(0?\.\d+\)"
    r"|[(\[][\d\s.,%]+(?:[-\u2013;,/]|to)[\d\s.,%]+[)\]])$"
)
"""A footnote's sign, an error or an interval after a proportion, as in 1.0000* or 35 (30-41)."""


_LARGEST = 2e15  # so that sums stay finite


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACES),
    ",": str.maketrans(",", ".", "." + _SPACES),
}


@dataclass(frozen=True)
class Notation:
    """What a file shows of its numbers: a decimal mark `stated` by the user, or `seen` in it."""

    stated: str | None = None
    seen: str | None = None
    separator: str | None = None

    def settle(self, sign: str, counts: bool) -> str | None:
        """Return the decimal mark of a column whose only clue is a cell like 1,234 or 1.234."""
        # A workbook's true numbers say nothing of how its cells of text were typed.
        if self.separator is None and counts and sign == "." and self.seen != ",":
            return None
        if self.seen:
            return self.seen
        if self.separator is None:
            return "." if counts or sign == "." else None
        if self.separator == ";":
            return "," if sign == "," and not counts else None
        return "." if counts == (sign == ",") else None


def is_blank(text: str) -> bool:
    """Tell whether a cell of a column of numbers says that nothing was observed."""
    return text.casefold() in _BLANK


def is_suppressed(text: str) -> bool:
    """Tell whether a cell is a registry's sign for a count that it withholds."""
    return _SUPPRESSED.fullmatch(text) is not None


def is_number(text: str) -> bool:
    """Tell whether `text` is a number under either decimal mark."""
    return bool(_marks(_bare(text)))


def find_decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that `texts` prove, unless they prove neither or both."""
    proofs = {marks for text in texts if len(marks := _marks(_bare(text))) == 1}
    return proofs.pop() if len(proofs) == 1 else None


def explain_unread(text: str, use: Use) -> str:
    """Say why `parse_numbers` found no number in a cell, as the end of a sentence about it."""
    if text.endswith("%") and is_number(text) and use in ("count", "years"):
        return "is a percentage, but this column needs plain numbers."
    if _AMBIGUOUS.fullmatch(_bare(text.strip("$£€ "))):
        return (
            "may have a decimal mark or a thousands separator. "
            "Give the table `decimal: '.'` or `decimal: ','`."
        )
    if is_number(text):
        return "is too large, or has another decimal mark than the rest."
    return "is not a number. Mend it."


def parse_numbers(
    cells: Texts, notation: Notation, use: Use = "as written", unit: Unit | None = None
) -> Floats:
    """Read one column in our units, NaN where unread. A cell's own unit outranks the `unit`."""
    codes, texts = pd.factorize(cells)
    if use == "money":
        texts = np.array([text.strip("$£€ ") for text in texts], object)
    values = _parse_distinct(texts, notation, use == "count")
    unread = np.flatnonzero(np.isnan(values))
    if use == "proportion" and any(_FLAGS.search(text[:200]) for text in texts[unread]):
        texts = np.array([_FLAGS.sub("", text[:200]) for text in texts], object)
        values = _parse_distinct(texts, notation, False)
    percent = np.array([text[-1:] == "%" for text in texts], bool)
    values[percent] = np.nan if use in ("count", "years") else _divide(values[percent], 100)
    if (divisor := (unit and unit.divisor(use)) or 1) != 1:
        values[~percent] = _divide(values[~percent], divisor)
    if use == "years":
        values[unread] = np.array([*map(parse_duration, texts[unread])], float)
    values[np.isinf(values)] = np.nan
    if use in ("count", "rate", "proportion"):
        values = values.clip(-_LARGEST, _LARGEST)
    return values[codes] + 0.0  # adding 0 turns -0 into 0


def _parse_distinct(texts: Texts, notation: Notation, counts: bool) -> Floats:
    """Read the distinct `texts` of one column, less any percent sign, under one decimal mark."""
    if (plain := _parse_plain(texts, notation)) is not None:
        return plain
    bare = [_bare(text) for text in texts]
    marks = [_marks(text) for text in bare]
    proofs = [mark for mark in marks if len(mark) == 1]
    mark = notation.stated or (max(".,", key=proofs.count) if proofs else None)
    doubts = [None if mark else _AMBIGUOUS.fullmatch(text) for text in bare]
    if signs := {doubt[1] for doubt in doubts if doubt}:
        mark = notation.settle(signs.pop(), counts) if len(signs) == 1 else notation.seen
    values = np.full(len(texts), np.nan)
    for index, (text, fits, doubt) in enumerate(zip(bare, marks, doubts, strict=True)):
        if (mark or ".") in fits and (mark or not doubt):
            values[index] = float(text.translate(_TO_PLAIN[mark or "."]))
    values[np.isinf(values)] = np.nan
    return values


def _divide(values: Floats, divisor: float) -> Floats:
    """Convert a unit, giving the very numbers that would have been written in ours."""
    return np.array([float(f"{value / divisor:.15g}") for value in values.tolist()])


def _parse_plain(texts: Texts, notation: Notation) -> Floats | None:
    """Read a column of ordinary numbers at once, or return None if it needs a closer look."""
    filled = texts != ""
    joined = "".join(texts)
    if _NOT_PLAIN.search(joined):
        return None
    if "." in joined and (notation.stated or find_decimal_mark(texts[:1000])) != ".":
        return None
    values = np.full(len(texts), np.nan)
    try:
        values[filled] = texts[filled].astype(float)
    except ValueError:
        return None
    values[np.isinf(values)] = np.nan
    return values


def _bare(text: str) -> str:
    return text.removesuffix("%").rstrip().replace("\u2212", "-")


@lru_cache(maxsize=8192)
def _marks(text: str) -> str:
    """Return the decimal marks under which `text` is a number."""
    if len(text) > 400:
        return ""
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text))
