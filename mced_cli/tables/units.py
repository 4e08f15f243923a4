"""The unit that a header or title states, and what it means for each use of a column."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

Use = Literal["count", "proportion", "rate", "years", "number", "money", "as written"]
"""What a layout takes a column for. People and person-years are counts."""


@dataclass(frozen=True)
class Unit:
    """A unit, of which `per` make one of ours: 12 months, 100 percent or 0.001 thousands.

    `origin` says who stated it. A "rate" is one whose denominator is not stated.
    """

    name: str
    measure: Literal["plain", "ratio", "rate", "multiple", "time", "person-time", "age code"]
    per: float = 1
    origin: str = "the header"

    def divisor(self, use: Use) -> float | None:
        """Return what to divide by for a use, or None if the unit contradicts it."""
        if self.measure in _CONTRADICTS.get(use, ()):
            return None
        return self.per if self.suits(use) else 1

    def suits(self, use: Use) -> bool:
        """Tell whether this is a unit of what a use measures."""
        return self.measure in _CONVERTS.get(use, ())


_CONVERTS = {
    "count": ("multiple", "person-time"),
    "proportion": ("ratio",),
    "rate": ("ratio",),
    "years": ("time",),
    "number": ("ratio", "multiple"),
    "money": ("multiple",),
}
_CONTRADICTS = {
    "count": ("ratio", "rate"),
    "proportion": ("multiple",),
    "years": ("ratio", "multiple"),
    "money": ("ratio",),
}
_TIMES = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
_TIME_NAMES = {"y": "years", "m": "months", "w": "weeks", "d": "days"}
_WORDS = {"hundred": 100, "thousand": 1e3, "mille": 1e3, "million": 1e6}

BY_USER = "`units`"
"""The `origin` of a unit that the scenario gives."""
PERCENT = Unit("percent", "ratio", 100)
AGE_CODE = Unit("five-year groups", "age code")

_TIME = r"years?|yrs?|months?|mos?|mths?|weeks?|wks?|days?"
# In "95% CI", "5-year survival", "cost per month" and "4.4 million", the word is no unit.
_NO_UNIT = re.compile(
    rf"(?<![\d.])\d{{1,3}}(?:[.,]\d+)?(?:\s*(?:%|per ?cent)|[ -]*(?:{_TIME}|million|thousand)\b)"
    rf"|(?:\bper|\ba|\bfirst|\blast|/) ?(?:{_TIME})\b|\brate (?:numer|denomin)ator"
    r"|(?:nearest|rounded to(?: the)?(?: nearest)?) [\w,]+"
)
_PERCENT = re.compile(r"%|\bper ?cent(?:ages?|s)?\b|\bpct")
_PER = re.compile(
    r"(?:\bper|/) ?(?:(1(?:0{1,3}|[ ,.']000)(?:[ ,.']?000)*)(?!\d)|(?:a )?"
    r"(hundred thousand|hundred|thousand|mille|million))"
    r"|^(1[ ,]?000) ?\*? ?[qm] ?\(?x"
)
_MULTIPLE = re.compile(
    # The Million Women Study counts in ones.
    r"\b(thousand|million)(?:s\b|\b(?! (?!person|people|py|inhab|pop|of)[a-z]))"
    r"|(?<![\d,.])['\u2019($£€](000)'?s?\b|(?<![\d,.])(?<!\d )(000)'?s\b"
    r"|(?:\bx|\u00d7|\bin|[(\[,]) ?(10{1,2}(?:[ ,.]?000)+|1[ ,.]?000(?:[ ,.]?000)?)"
    r"|\b(10{0,2}(?:[ ,.]?000)+)s\b|(?<=[a-z] )1000$|\bhundreds\b(?! of)"
)
_SPELLINGS = (
    (r"(?:(?<!\d)10\^|\b1[eE]\+?0?)(\d)\b", lambda found: "1" + "0" * int(found[1])),
    (r"(?i)\b(10{0,2}) ?(?:k|thousand)\b", r"\g<1>000"),
    (r"(?i)\b(10{0,2}) ?million\b", r"\g<1>000000"),
    (r"(?i:\b(?:thous|thsd?|tsd|ths)\b)|(?<=[(\[$£€])k(?=[)\]])", "thousands"),
    (r"\b(?:mn|(?i:mio)|mln)\b|(?<=[$£€])m\b", "millions"),
    (r"(?i)(?:^|(?<=population)|(?<=unit))\W*1[ ,]?000 (?:persons|people)", " (thousands)"),
    (r"\(d\)", "(days)"),
    (r"\(m\)", "(months)"),
)
_POWERS = str.maketrans({sign: f"^{power}" for power, sign in enumerate("²³⁴⁵⁶", start=2)})
_TIME_WORD = re.compile(rf"(person[ -]?)?(?<![a-z])({_TIME})\b|(person)(months|days|weeks)")
_STANDARDISED = re.compile(r"standardi[sz]ed|age.?adjusted|\b(?:[ew]?asr|aar|dsr)\b|rate \(world\)")
_IN_TITLE = re.compile(
    rf"(?:^|\bin |\bby |[(\[,:;] ?)(?:{_TIME}|(?:hundred|thousand|million)(?:s| persons| people))"
    r"\b|[(\[][^)\]]{1,20}|"
    r"\bper [\w,. ]{1,20}|\bpercent\w*|(?<![\d ]) ?%|'000|\b1?,?000s\b"
)
_UNIT_START = re.compile(
    r"[(\[,/%]|[ _](?:in|per|percent|pct|months|days|weeks|thousands|x)(?![a-z])", re.IGNORECASE
)
_NAMES_NO_UNIT = re.compile(r"[(\[](y|n|no\.?|count|number)[)\]]", re.IGNORECASE)
_FILLER = re.compile(
    rf"\b(?:in|per|x|pct|per ?cent\w*|{_TIME}|persons?|people|py|ci|hundreds?|thousands?"
    r"|millions?|mille)\b|(?<=\d)[ks]\b|(?<=\d )population|[\W\d]"
)
_DURATION = re.compile(rf"(\d{{1,5}}(?:\.\d+)?)[ -]*({_TIME}|y)\.?", re.IGNORECASE | re.ASCII)


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    """Return a header in lower case, with spaces between its words and units spelt one way."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{3})(?=\d)", " ", text[:400])
    words = " ".join(words.translate(_POWERS).replace("_", " ").split())
    for pattern, usual in _SPELLINGS:
        words = re.sub(pattern, usual, words)
    return words.casefold()


@lru_cache(maxsize=4096)
def read_unit(header: str) -> Unit | None:
    """Return the unit that a header states, if it states one."""
    return _read_plain(_NO_UNIT.sub(" ", _plain(header)))


def _read_plain(text: str) -> Unit | None:
    if _PERCENT.search(text):
        return PERCENT
    if "\u2030" in text:
        return Unit("per 1,000", "ratio", 1e3)
    if found := _PER.search(text):
        digits = found[1] or found[3]
        per = float(re.sub(r"\D", "", digits)) if digits else _WORDS.get(found[2], 1e5)
        return Unit(f"per {per:,.0f}", "ratio", per)
    if found := _MULTIPLE.search(text):
        size = _WORDS.get(found[0].removesuffix("s")) or float(re.sub(r"\D", "", found[0])) or 1e3
        return count_in(size)
    if re.search(r"\b(?:rates?|asr|aar)\b", text) or _STANDARDISED.search(text):
        return Unit("rates", "rate")
    if re.search(r"\b(?:proportion|share|fraction)\b", text):
        return Unit("shares", "rate")
    # In "Years of follow-up (months)", the last word is the unit.
    for person, word, joined, rest in _TIME_WORD.findall(text)[-1:]:
        letter = (word or rest)[0]
        if person or joined:
            return Unit(f"person-{_TIME_NAMES[letter]}", "person-time", _TIMES[letter])
        return Unit(_TIME_NAMES[letter], "time", _TIMES[letter])
    return None


def count_in(size: float) -> Unit:
    """Return the unit of counts that are in thousands, or in another `size`."""
    name = {1e3: "thousands", 1e6: "millions"}.get(size, f"{size:,.0f}s")
    return Unit(name, "multiple", 1 / size)


def read_title_units(title: str) -> list[Unit]:
    """Return the units that a title sets apart, as in "in months", "(%)" or "per 1,000"."""
    phrases = _IN_TITLE.findall(_NO_UNIT.sub(" ", _plain(title)))
    return [replace(unit, origin="the title") for unit in map(_read_plain, phrases) if unit]


def name_unit(text: str) -> Unit | None:
    """Return the unit that a user gives under `units`."""
    word = _plain(text)
    if word in ("count", "counts", "people", "proportion", "ones", "per person"):
        return Unit(word, "plain", 1, BY_USER)
    unit = AGE_CODE if re.fullmatch(r"(five|5).year groups", word) else read_unit(text)
    return replace(unit, origin=BY_USER) if unit and unit.measure != "rate" else None


def remove_unit(header: str) -> str:
    """Return a header without the unit that ends it, as "Time" for "Time in months"."""
    for found in _UNIT_START.finditer(header):
        rest = header[found.start() :]
        if found.start() and len(rest) < 40 and (is_unit(rest) or _NAMES_NO_UNIT.fullmatch(rest)):
            return header[: found.start()]
    return header


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit and nothing more, such as "(per 100,000 person-years)"."""
    return read_unit(text) is not None and not _FILLER.sub("", _plain(text))


def is_standardised(header: str) -> bool:
    """Tell whether a header says that its rates are standardised for age."""
    return _STANDARDISED.search(_plain(header)) is not None


def parse_duration(text: str) -> float | None:
    """Return the years of a cell that has its own unit, such as "12 mo"."""
    found = _DURATION.fullmatch(text)
    return found and float(found[1]) / _TIMES[found[2][0].casefold()]
