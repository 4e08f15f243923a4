"""YAML in and out. No other module imports PyYAML.

Values are built from PyYAML's nodes, because its own constructor follows YAML 1.1 (`050` is 40,
`no` is false, `1:1` is 61), keeps the last of two equal keys, and sets no limits.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import yaml
from yaml.composer import Composer

from mced_cli.errors import InputError
from mced_cli.scenarios.base import Text
from mced_cli.scenarios.history import KeyPath

MAX_DEPTH = 32
MAX_VALUES = 250_000
"""Values in one scenario, with aliases expanded."""

_CHARACTERS_PER_VALUE = 20
_PLAIN_TAGS = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map"))
_NUMBERS = ("an integer", "a decimal")
_SCALARS: dict[str, tuple[str, Callable[[str], object]]] = {
    "empty or null": ("|~|null|Null|NULL", lambda _: None),
    "true or false": ("true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    "an integer": ("[-+]?[0-9]{1,30}", int),
    "octal or hex": ("0o[0-7]{1,30}|0x[0-9a-fA-F]{1,30}", lambda text: int(text, 0)),
    "a decimal": (r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", float),
    "not finite": (r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)", lambda t: float(t.replace(".", ""))),
}
"""The core schema of YAML 1.2.2, section 10.3.2: each kind's pattern, and how to read it."""

# No-break spaces, as in text pasted from a web page, and tabs on a line that holds no value.
_LAYOUT = re.compile(r"^[ \t\xa0]+(?=#|\r?$)|(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)


class YamlError(InputError):
    """A fault in YAML text, with its line."""

    def __init__(self, message: str, line: int = 1) -> None:
        super().__init__(message)
        self.line = line


class _Loader(Composer, yaml.CBaseLoader):
    """Composes libyaml's events in Python, where deep nesting is an error and not a crash."""

    def __init__(self, text: str) -> None:
        yaml.CBaseLoader.__init__(self, text)
        Composer.__init__(self)

    def find_line(self) -> int:
        """Return the line that has been reached."""
        event = self.peek_event()
        return event.start_mark.line + 1 if event and event.start_mark else 1


for _kind, (_pattern, _) in _SCALARS.items():
    _Loader.add_implicit_resolver(_kind, re.compile(rf"(?:{_pattern})\Z"), None)


@dataclass
class Parsed:
    """A YAML document's value, the line of each key, and where each string is in the text."""

    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    strings: set[tuple[str, int, int]] = field(default_factory=set)


def parse_yaml(text: str, folder: str) -> Parsed:
    """Read one YAML 1.2 document. Keys become strings; paths will be relative to `folder`."""
    parsed = Parsed()

    def read(node: yaml.Node, path: KeyPath) -> object:
        if node.tag in _SCALARS:
            return _SCALARS[node.tag][1](node.value)
        if isinstance(node, yaml.ScalarNode):
            parsed.strings.add((node.value, node.start_mark.index, node.end_mark.index))
            return Text.within(folder, node.value)
        if isinstance(node, yaml.SequenceNode):
            _check_commas(node)
            places = {(*path, str(number)): item for number, item in enumerate(node.value)}
            parsed.lines |= {place: _line(item) for place, item in places.items()}
            return [read(item, place) for place, item in places.items()]
        _check_keys(node, path)
        parsed.lines |= {(*path, key.value): _line(key) for key, _ in node.value}
        values = {key.value: read(value, (*path, key.value)) for key, value in node.value}
        merged = values.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise YamlError("<< must refer to a mapping.", parsed.lines[(*path, "<<")])
            values = {**source, **values}
        return values

    if root := _compose(_LAYOUT.sub(lambda found: " " * len(found[0]), text)):
        _check_size(root, 0, {})
        parsed.value = read(root, ())
    return parsed


def format_yaml(value: object) -> str:
    """Return plain data as YAML, for people to read."""
    return yaml.safe_dump(value, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _compose(text: str) -> yaml.Node | None:
    try:
        loader = _Loader(text)
        root = loader.get_node() if loader.check_node() else None
        if loader.check_node():
            raise YamlError("a second document starts here. Remove the ---.", loader.find_line())
    except yaml.MarkedYAMLError as error:
        problem = " ".join(filter(None, (error.context, error.problem)))
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        message = f"this is not valid YAML: {problem}. {_find_hint(error, text)}"
        raise YamlError(message.strip(), line) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise YamlError("this is not plain text: it has a control character.", line) from None
    except UnicodeError:
        raise YamlError("this text has a character that is not valid Unicode.") from None
    except RecursionError:
        line = loader.find_line()
        raise YamlError(f"values are nested more than {MAX_DEPTH} deep.", line) from None
    return root


def _find_hint(error: yaml.MarkedYAMLError, text: str) -> str:
    """Suggest a remedy from the character at fault, and the one that opened what holds it."""
    found, opener = (
        text[mark.index : mark.index + 1] if mark else ""
        for mark in (error.problem_mark, error.context_mark)
    )
    if isinstance(error, yaml.parser.ParserError):
        unclosed = opener in ("[", "{")
        return "Check that every [ and { is closed." if unclosed else "Check the indentation."
    if opener == '"' and found:
        return "Write a path with / in place of \\, or put it in single quotes."
    return {
        "\t": "Indent with spaces, not tabs.",
        "`": "Remove the lines of backticks around the scenario.",
        ":": "Check the indentation, and put quotes around text that has a colon in it.",
    }.get(found, "")


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _check_size(
    node: yaml.Node, depth: int, known: dict[yaml.Node, tuple[int, int]]
) -> tuple[int, int]:
    """Return the values in a node and how deep they go, measuring an alias only once."""
    if node.tag not in (*_SCALARS, *_PLAIN_TAGS):
        raise YamlError(f"YAML tags such as {node.tag} are not allowed.", _line(node))
    if isinstance(node, yaml.ScalarNode):
        count, height = 1 + len(node.value) // _CHARACTERS_PER_VALUE, 0
    elif node in known or depth > MAX_DEPTH:
        count, height = known.get(node, (1, 0))
    else:
        parts = node.value if isinstance(node, yaml.SequenceNode) else chain(*node.value)
        sizes = [_check_size(part, depth + 1, known) for part in parts]
        keys = len(node.value) if isinstance(node, yaml.MappingNode) else 0
        count = 1 + sum(size for size, _ in sizes) - keys
        height = max((below + 1 for _, below in sizes), default=0)
        known[node] = count, height
    if depth + height > MAX_DEPTH:
        raise YamlError(f"values are nested more than {MAX_DEPTH} deep.", _line(node))
    if count > MAX_VALUES:
        raise YamlError(
            f"the scenario has more than {MAX_VALUES:,} values once its aliases are expanded. "
            "Put long lists of values in a table.",
            _line(node),
        )
    return count, height


def _check_keys(mapping: yaml.Node, path: KeyPath) -> None:
    """Refuse a key that is not text or is repeated, and the key 35 of {early: 0,35}."""
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise YamlError("a key must be plain text.", _line(key))
        if key.value in lines:
            raise YamlError(
                f"{'.'.join((*path, key.value))} is given twice, here and on line "
                f"{lines[key.value]}. Keep one of them.",
                _line(key),
            )
        lines[key.value] = _line(key)
    for (_, before), (key, value) in pairwise(mapping.value):
        if value.tag == "empty or null" and before.tag in _NUMBERS and _touch(before, key):
            raise _refuse_split_number(before, key)


def _check_commas(sequence: yaml.SequenceNode) -> None:
    """Refuse [100,000], [1,500, 2,500] and [0,5, 0,7], but allow [50,100]."""
    items = sequence.value if sequence.flow_style else []
    pairs = [(a, b) for a, b in pairwise(items) if a.tag in _NUMBERS and b.tag in _NUMBERS]
    spaced = any(second.start_mark.index - first.end_mark.index > 1 for first, second in pairs)
    for first, second in pairs:
        thousands = len(second.value) == 3 and (spaced or second.value[0] == "0")
        decimals = spaced and first.value == "0"
        if second.value == "000" or (_touch(first, second) and (thousands or decimals)):
            raise _refuse_split_number(first, second)


def _touch(first: yaml.Node, second: yaml.Node) -> bool:
    """Say whether digits follow a number with nothing but a comma between them."""
    return bool(second.value.isdigit() and second.start_mark.index - first.end_mark.index == 1)


def _refuse_split_number(first: yaml.Node, second: yaml.Node) -> YamlError:
    return YamlError(
        f"{first.value},{second.value} would be read as two numbers. Write numbers with a decimal "
        "point and no thousands separator, and put a space after each comma between them.",
        _line(second),
    )
