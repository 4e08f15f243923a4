"""From data to a validated scenario and its variants, with pydantic's errors as plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note
from mced_cli.scenarios.base import Scenario, Section, UnknownKeyError
from mced_cli.scenarios.history import History, KeyPath, Origin
from mced_cli.scenarios.overrides import assign, descend, rank_key, split_key
from mced_cli.text import count_of

ScenarioT = TypeVar("ScenarioT", bound=Scenario)

_EXPECTED = {
    "bool": "true or false",
    "dict": "a mapping",
    "float": "a number",
    "int": "a whole number",
    "list": "a list",
    "mapping": "a mapping",
    "model": "a mapping",
    "string": "text",
    "tuple": "a list",
}
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}


def validate(
    schema: type[ScenarioT],
    data: dict[str, Any],
    sections: Mapping[str, Section] | None = None,
    history: History | None = None,
    filled: tuple[Note, ...] = (),
) -> ScenarioT:
    """Return the scenario that `data` describes, or raise an InputError that has its key.

    `sections` are already validated from the same data. They are used as they are, which saves
    time and lets later steps recognise them. `history` and `filled` go to its `origin`.
    """
    origin = Origin(data, history or History(), filled)
    try:
        return schema.model_validate({**data, **(sections or {})}, context=origin)
    except ValidationError as error:
        raise explain(error, data) from None


def revise(
    scenario: ScenarioT, settings: Mapping[str, Any] | Mapping[KeyPath, Any], *notes: Note
) -> ScenarioT:
    """Return the scenario with dotted keys, or paths, set to plain values, validated afresh.

    Sections that no key touches keep their identity. This needs no disk, so it works on a worker.
    `notes` say what was assumed, if the settings fill in defaults.
    """
    data = scenario.origin.data
    if data is None:
        raise TypeError("Only a scenario made by validate() can be revised.")
    sections = {k: v for k, v in vars(scenario).items() if k in data and isinstance(v, Section)}
    schema = type(scenario)
    by_path = {
        split_key(data, key, schema) if isinstance(key, str) else key: value
        for key, value in settings.items()
    }
    for path in sorted(by_path, key=partial(rank_key, schema)):
        data = assign(schema, data, path, by_path[path])
        sections.pop(path[0], None)
    return validate(schema, data, sections, scenario.history, (*scenario.origin.filled, *notes))


@dataclass(frozen=True)
class _Problem:
    """A fault at `path`. `expected` is set when the value is of the wrong kind altogether."""

    path: KeyPath
    message: str = ""
    expected: tuple[str, ...] = ()
    value: object = None
    unknown_key: bool = False
    kind: type[InputError] = PredicateError


def lead_with_key(error: InputError) -> InputError:
    """Return an error with its key in front, unless its message names the key already."""
    if not error.key or isinstance(error, KeyedError):
        return error
    joint = " " if isinstance(error, PredicateError) else ": "
    return KeyedError(f"{error.key}{joint}{error}", error.key)


def explain(error: ValidationError, data: object) -> InputError:
    """Return the most telling of the faults that validation found in `data`."""
    problems = _gather(error.errors(include_url=False), data, (), 0)
    problem = next((problem for problem in problems if problem.unknown_key), problems[0])
    message, key = problem.message or _describe_mismatch(problem), ".".join(problem.path) or None
    if key is None and problem.kind is PredicateError:
        return InputError(f"the scenario {message}")
    return lead_with_key(problem.kind(message, key))


def _gather(
    errors: Sequence[ErrorDetails], data: object, path: KeyPath, depth: int
) -> list[_Problem]:
    """Follow the errors' locations through the data, keeping one branch of each union.

    A location mixes the user's keys with pydantic's names for the branches of unions. Only the
    former are in the data.
    """
    problems = []
    groups: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        rest = error["loc"][depth:]
        if not rest and groups and error["type"] == "too_short":
            continue  # pydantic counts only the valid items; the invalid ones are the fault
        if not rest:
            problems.append(_describe(error, path))
        elif len(rest) == 1 and error["type"] == "missing":
            problems.append(_describe_missing(path, rest[0]))
        else:
            groups.setdefault(str(rest[0]), []).append(error)
    branches = []
    for name, group in groups.items():
        if _holds(data, name):
            problems += _gather(group, descend(data, name), (*path, name), depth + 1)
        else:
            branches.append(_gather(group, data, path, depth + 1))
    return problems + (_choose_branch(branches, path) if branches else [])


def _holds(data: object, name: str) -> bool:
    if isinstance(data, list):
        return name.isdecimal() and int(name) < len(data)
    return isinstance(data, dict) and name in data


def _choose_branch(branches: list[list[_Problem]], path: KeyPath) -> list[_Problem]:
    """Keep the branch that the user most likely meant, or say what any of them would accept."""
    likely = [b for b in branches if not all(p.expected and p.path == path for p in b)]
    if likely:
        return min(likely, key=lambda b: (any(p.unknown_key for p in b), len(b)))
    expected = dict.fromkeys(kind for b in branches for problem in b for kind in problem.expected)
    return [_Problem(path, expected=tuple(expected), value=branches[0][0].value)]


def _describe_missing(path: KeyPath, name: str | int) -> _Problem:
    if isinstance(name, int):
        return _Problem(path, f"has too few items: it needs at least {name + 1}.")
    return _Problem((*path, name), "is missing, and has no default.")


def _describe(error: ErrorDetails, path: KeyPath) -> _Problem:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    cause = context.get("error")
    if isinstance(cause, InputError):
        unknown = isinstance(cause, UnknownKeyError)
        full = (*path, cause.key or "") if unknown else _extend(path, cause.key)
        error_type = next(
            (k for k in (PredicateError, KeyedError) if isinstance(cause, k)), InputError
        )
        return _Problem(full, str(cause), unknown_key=unknown, kind=error_type)
    if isinstance(cause, Exception):
        return _Problem(path, str(cause), kind=InputError)
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return _Problem(path, f"is {_show(value)}, but must be {words} {_show(context[name])}.")
    if kind in ("too_short", "too_long"):
        bound = "least" if kind == "too_short" else "most"
        limit = context["min_length" if kind == "too_short" else "max_length"]
        return _Problem(path, f"must have at {bound} {count_of(limit, 'item')}.")
    if kind == "int_parsing_size":
        return _Problem(path, "is too large.")
    if expected := _list_expected(error):
        return _Problem(path, expected=expected, value=value)
    return _Problem(path, f"is not valid: {error['msg'][:1].lower()}{error['msg'][1:]}.")


def _list_expected(error: ErrorDetails) -> tuple[str, ...]:
    kind, context = error["type"], error.get("ctx", {})
    if kind in ("literal_error", "enum"):
        choices = re.split(", | or ", context["expected"])
        return tuple(c.lower() if c in ("True", "False") else c.strip("'") for c in choices)
    if kind == "finite_number":
        return ("a finite number",)
    if context.get("class_name") == "TableRef":
        return ("a table",)
    first, _, rest = kind.partition("_")
    if first in _EXPECTED and rest.endswith(("type", "parsing", "from_float")):
        return (_EXPECTED[first],)
    return ()


def _extend(path: KeyPath, key: str | None) -> KeyPath:
    """Add a validator's key to its location, which may already hold the start of that key."""
    parts = tuple(key.split(".")) if key else ()
    for shared in range(min(len(path), len(parts)), 0, -1):
        if path[-shared:] == parts[:shared]:
            return path + parts[shared:]
    return path + parts


def _describe_mismatch(problem: _Problem) -> str:
    *others, last = problem.expected
    choices = f"{', '.join(others)} or {last}" if others else last
    value, hint = problem.value, ""
    if value is None:
        return f"has no value, but must be {choices}."
    if isinstance(value, str) and re.fullmatch(r"[0-9]+(,[0-9]+)+", value):
        hint = (
            " Write numbers with a decimal point and no thousands separator, and lists as [1, 2]."
        )
    elif problem.expected == ("a list",) and not isinstance(value, dict):
        hint = " Write a list in square brackets, as in [a, b]."
    return f"must be {choices}, not {_show(value)}.{hint}"


def _show(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.15g}" if abs(value) < 1e300 or isinstance(value, float) else "too large"
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:59] + "…")
    return "a list" if isinstance(value, list | tuple) else "a mapping"
