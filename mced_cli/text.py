"""Matching names as people spell them, and showing users' text safely."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_PUNCTUATION = re.compile(r"(?<!\d)\.|\.(?!\d)|[^\w.+<>=$@]|_")
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Return text without the control characters that could move or recolour what follows."""
    return _CONTROL.sub(" ", str(text))


@lru_cache(maxsize=8192)
def name_key(name: str) -> str:
    """Return what two spellings of a name share: no case, spacing or punctuation.

    Signs that carry meaning stay, so that HR+ is not HR- and 1.5 is not 15.
    """
    folded = unicodedata.normalize("NFKC", name).casefold().replace("&", "and")
    return _PUNCTUATION.sub("", folded) or folded.strip()


def quote(text: str, limit: int = 60) -> str:
    """Quote a user's text on one line, shortened and without control characters."""
    shown = "".join(c if c.isprintable() else " " for c in text[: limit + 1])
    return f"'{shown[: limit - 3]}...'" if len(shown) > limit else f"'{shown}'"


def list_names(names: Iterable[object], limit: int = 12) -> str:
    """Join the first few of `names`, and count the rest."""
    shown = [quote(str(name))[1:-1] for name in names]
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def join_words(parts: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def touches(keys: Iterable[str], *others: str) -> bool:
    """Say whether one of the dotted `keys` is one of the `others`, lies in it or holds it."""
    pairs = ((f"{key}.", f"{other}.") for key in keys for other in others)
    return any(a.startswith(b) or b.startswith(a) for a, b in pairs)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest of `known`, if one is near, and then the choices."""
    choices = {name_key(choice): choice for choice in list(known)[:2000] if choice}
    key = name_key(name)
    near = [other for other in choices if len(key) > 2 and other.startswith(key)]
    near = near or difflib.get_close_matches(key[:100], choices, n=1, cutoff=0.65)
    nearest = f"Did you mean {quote(choices[near[0]])}? " if near else ""
    return f"{nearest}Choose from: {list_names(choices.values(), 30) or 'nothing'}."


def count_of(number: float, noun: str) -> str:
    """Return, for example, "1 row" or "1,200 rows"."""
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def write_years(years: float) -> str:
    """Return, for example, "1 year" or "4.5 years"."""
    return f"{years:.4g} year{'' if years == 1 else 's'}"


def capitalise(text: str) -> str:
    """Return text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
