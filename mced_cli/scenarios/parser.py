"""YAML in and out. No other module imports PyYAML.

Values are built straight from PyYAML's events, because its own constructor follows YAML 1.1
(`050` is 40, `no` is false, `1:1` is 61), keeps the last of two equal keys, and sets no limits.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, TypeGuard

import yaml

from mced_cli.errors import InputError
from mced_cli.scenarios.base import Text
from mced_cli.scenarios.history import KeyPath

MAX_DEPTH = 32
MAX_VALUES = 250_000
"""Values in one scenario, with aliases expanded."""

_CHARACTERS_PER_VALUE = 20
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_OTHER_BASE = re.compile(r"0o[0-7]{1,30}|0x[0-9a-fA-F]{1,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_LAYOUT_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_SURROGATE = re.compile("[\ud800-\udfff]")
_WORDS: dict[str, object] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **dict.fromkeys((".nan", ".NaN", ".NAN"), math.nan),
    **{
        sign + word: -math.inf if sign == "-" else math.inf
        for sign in ("", "+", "-")
        for word in (".inf", ".Inf", ".INF")
    },
}
_PATH_HINT = "Write a path with / in place of \\, or put it in single quotes."
_LONG_TEXT = 50_000


class YamlError(InputError):
    """A fault in YAML text, with its line."""

    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Parsed:
    """A YAML document's value, the line of each key, and where each string is in the text."""

    value: Any
    lines: dict[KeyPath, int]
    strings: list[tuple[str, int, int]]


def parse_yaml(text: str, folder: str) -> Parsed:
    """Read one YAML 1.2 document. Keys become strings; paths will be relative to `folder`."""
    # Text pasted from a web page or a word processor is laid out with no-break spaces.
    text = _LAYOUT_SPACES.sub(lambda found: " " * len(found[0]), text)
    return _Builder(text, folder).build()


def format_yaml(value: object) -> str:
    """Return plain data as YAML, for people to read."""
    return yaml.safe_dump(value, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _read_plain(text: str) -> object:
    """Resolve an unquoted scalar by the core schema (YAML 1.2.2, section 10.3.2)."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _OTHER_BASE.fullmatch(text):
        return int(text, 0)
    return float(text) if _FLOAT.fullmatch(text) else text


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


def _span(event: yaml.Event) -> tuple[int, int]:
    start, end = event.start_mark, event.end_mark
    return (start.index, end.index) if start and end else (0, 0)


def _is_number(event: yaml.Event | None) -> TypeGuard[yaml.ScalarEvent]:
    return (
        isinstance(event, yaml.ScalarEvent)
        and not event.style
        and _FLOAT.fullmatch(event.value) is not None
    )


def _touch(first: yaml.ScalarEvent, second: yaml.ScalarEvent) -> bool:
    """Say whether digits follow a number with nothing but a comma between them."""
    return second.value.isdigit() and _span(second)[0] - _span(first)[1] == 1


def _refuse_split_number(first: yaml.ScalarEvent, second: yaml.ScalarEvent) -> YamlError:
    return YamlError(
        f"{first.value},{second.value} would be read as two numbers. Write numbers with a decimal "
        "point and no thousands separator, and put a space after each comma between them.",
        _line(second),
    )


def _check_commas(items: list[yaml.Event]) -> None:
    """Refuse [100,000], [1,500, 2,500] and [0,5, 0,7], but allow [50,100]."""
    pairs = [(a, b) for a, b in pairwise(items) if _is_number(a) and _is_number(b)]
    spaced = any(_span(second)[0] - _span(first)[1] > 1 for first, second in pairs)
    for first, second in pairs:
        thousands = len(second.value) == 3 and (spaced or second.value[0] == "0")
        decimals = spaced and first.value == "0"
        if second.value == "000" or (_touch(first, second) and (thousands or decimals)):
            raise _refuse_split_number(first, second)


def _find_hint(error: yaml.MarkedYAMLError, text: str) -> str:
    """Suggest a remedy from the character at fault, and the one that opened what holds it."""
    found, opener = (
        text[mark.index : mark.index + 1] if mark else ""
        for mark in (error.problem_mark, error.context_mark)
    )
    if isinstance(error, yaml.parser.ParserError):
        unclosed = opener in ("[", "{")
        return "Check that every [ and { is closed." if unclosed else "Check the indentation."
    if opener == '"' and error.problem_mark and found:
        return _PATH_HINT if "\\" in text[: error.problem_mark.index][-2:] else ""
    return {
        "\t": "Indent with spaces, not tabs.",
        "`": "Remove the lines of backticks around the scenario.",
        ":": "Check the indentation, and put quotes around text that has a colon in it.",
    }.get(found, "")


class _Loader(yaml.BaseLoader):
    """Allows a tab wherever YAML does: anywhere between tokens, except as indentation."""

    def scan_to_next_token(self) -> None:
        scanner: Any = super()
        scanner.scan_to_next_token()
        while scanner.peek() == "\t":
            length = 1
            while scanner.peek(length) in " \t":
                length += 1
            indents = not self.flow_level and self.allow_simple_key
            if indents and scanner.peek(length) not in "#\r\n\0":
                return
            scanner.forward(length)
            scanner.scan_to_next_token()


def _list_events(text: str) -> Iterator[yaml.Event]:
    """Parse a long text with libyaml, which is many times as fast, as far as it can read it.

    It is a little stricter and says less about a fault, so our own loader has the last word.
    """
    done = 0
    if len(text) > _LONG_TEXT and yaml.__with_libyaml__:
        with suppress(yaml.scanner.ScannerError):
            for event in yaml.parse(text, Loader=yaml.CBaseLoader):
                done += 1
                yield event
            return
    yield from islice(yaml.parse(text, Loader=_Loader), done, None)


class _Builder:
    def __init__(self, text: str, folder: str) -> None:
        self._text = text
        self._events = _list_events(text)
        self._folder = folder
        self._lines: dict[KeyPath, int] = {}
        self._strings: list[tuple[str, int, int]] = []
        self._anchors: dict[str, tuple[object, int, int]] = {}
        self._count = 0
        self._deepest = 0
        self._last_line = 1

    def build(self) -> Parsed:
        value = None
        self._next()
        if isinstance(self._next(), yaml.DocumentStartEvent):
            value = self._read(self._next(), ())
            self._next()
            if isinstance(event := self._next(), yaml.DocumentStartEvent):
                raise YamlError("a second document starts here. Remove the ---.", _line(event))
        return Parsed(value, self._lines, self._strings)

    def _next(self) -> yaml.Event:
        try:
            event: yaml.Event = next(self._events)
        except yaml.MarkedYAMLError as error:
            problem = " ".join(filter(None, (error.context, error.problem)))
            hint = _find_hint(error, self._text)
            line = error.problem_mark.line + 1 if error.problem_mark else self._last_line
            raise YamlError(f"this is not valid YAML: {problem}. {hint}".strip(), line) from None
        except yaml.reader.ReaderError as error:
            line = self._text.count("\n", 0, error.position) + 1
            raise YamlError("this is not plain text: it has a control character.", line) from None
        except (ValueError, OverflowError):
            message = f"this is not valid YAML. {_PATH_HINT}"
            raise YamlError(message, self._last_line) from None
        self._last_line = _line(event)
        if isinstance(event, yaml.ScalarEvent) and _SURROGATE.search(event.value):
            raise YamlError("this text has a character that is not valid Unicode.", _line(event))
        return event

    def _charge(self, count: int, depth: int, event: yaml.Event) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise YamlError(f"values are nested more than {MAX_DEPTH} deep.", _line(event))
        if self._count > MAX_VALUES:
            raise YamlError(
                f"the scenario has more than {MAX_VALUES:,} values once its aliases are expanded. "
                "Put long lists of values in a table.",
                _line(event),
            )

    def _read(self, event: yaml.Event, path: KeyPath) -> object:
        if isinstance(event, yaml.AliasEvent):
            return self._read_alias(event, path)
        tag = getattr(event, "tag", None)
        if tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise YamlError(f"YAML tags such as {tag} are not allowed.", _line(event))
        count, deepest = self._count, self._deepest
        self._deepest = 0
        self._charge(1, len(path), event)
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = self._read_scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._read_list(path, bool(event.flow_style))
        else:
            value = self._read_mapping(path)
        if anchor := getattr(event, "anchor", None):
            self._anchors[anchor] = (value, self._count - count, self._deepest - len(path))
        self._deepest = max(self._deepest, deepest)
        return value

    def _read_alias(self, event: yaml.AliasEvent, path: KeyPath) -> object:
        if event.anchor not in self._anchors:
            message = f"*{event.anchor} refers to no complete &{event.anchor} above it."
            raise YamlError(message, _line(event))
        value, count, depth = self._anchors[event.anchor]
        self._charge(count, len(path) + depth, event)
        return value

    def _read_scalar(self, event: yaml.ScalarEvent) -> object:
        self._charge(len(event.value) // _CHARACTERS_PER_VALUE, 0, event)
        value = event.value if event.style or event.tag else _read_plain(event.value)
        if not isinstance(value, str):
            return value
        self._strings.append((value, *_span(event)))
        return Text.within(self._folder, value)

    def _read_list(self, path: KeyPath, bracketed: bool) -> list[object]:
        values: list[object] = []
        items = []
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            place = (*path, str(len(values)))
            self._lines[place] = _line(event)
            values.append(self._read(event, place))
            items.append(event)
        if bracketed:
            _check_commas(items)
        return values

    def _read_mapping(self, path: KeyPath) -> dict[str, object]:
        values: dict[str, object] = {}
        previous: yaml.Event | None = None
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise YamlError("a key must be plain text.", _line(event))
            self._charge(len(event.value) // _CHARACTERS_PER_VALUE, 0, event)
            place = (*path, event.value)
            if event.value in values:
                raise YamlError(
                    f"{'.'.join(place)} is given twice, here and on line {self._lines[place]}. "
                    "Keep one of them.",
                    _line(event),
                )
            self._lines[place] = _line(event)
            value = self._read(current := self._next(), place)
            if value is None and _is_number(previous) and _touch(previous, event):
                raise _refuse_split_number(previous, event)
            values[event.value], previous = value, current
        return self._merge(values, path) if "<<" in values else values

    def _merge(self, values: dict[str, object], path: KeyPath) -> dict[str, object]:
        merged = values.pop("<<")
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise YamlError("<< must refer to a mapping.", self._lines[(*path, "<<")])
            values = {**source, **values}
        return values
