"""Parameters: the dotted keys that take a number, which draws and calibration set."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations

from pydantic.fields import FieldInfo

from mced_cli.errors import InputError
from mced_cli.scenarios.base import NamedEntries, Scenario, Section
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.overrides import expects_key, find_cell, find_mark, list_types, split_key
from mced_cli.scenarios.per_site import SiteForms
from mced_cli.scenarios.validation import ScenarioT, revise
from mced_cli.text import name_key, quote, suggest

_SETTINGS = ("command", "title", "notes", "sources", "caveat", "seed", "sweep", "uncertainty")


@dataclass(frozen=True)
class Parameter:
    """A number in a scenario, which is `whole` if it counts something.

    If `path` leads to a value `by_site`, which may be `by_stage` too, `site` and `stage` pick part
    of it; None picks all.
    """

    path: KeyPath
    whole: bool = False
    by_site: bool = False
    site: str | None = None
    stage: str | None = None
    by_stage: bool = False

    def __str__(self) -> str:
        return ".".join(self.full_path)

    @property
    def full_path(self) -> KeyPath:
        """The `path`, and then any site and stage."""
        return tuple(filter(None, (*self.path, self.site, self.stage)))

    def overlaps(self, other: Parameter) -> bool:
        """Say whether some value is set by both."""
        shared = min(len(self.path), len(other.path))
        if self.path[:shared] != other.path[:shared]:
            return False
        if any(
            a.site and b.path[shared:][:1] == ("default",) for a, b in permutations((self, other))
        ):
            return False
        pairs = (self.site, other.site), (self.stage, other.stage)
        return all(not (a and b) or name_key(a) == name_key(b) for a, b in pairs)


def find_parameter(scenario: Scenario, key: str) -> Parameter:
    """Return the number that a dotted key means, whether or not the scenario writes it."""
    schema = type(scenario)
    path = split_key(scenario.origin.data, key, schema)
    if path[0] in _SETTINGS:
        raise InputError(f"{key} is a setting of the run, not an input.")
    cell, (mark, _, marked) = find_cell(schema, path), find_mark(schema, path)
    value: object = scenario
    annotation: object = None
    of_arm = expects_key(schema, path[:-1])  # an arm's own value of a dotted key
    walked = path[:marked] if cell or isinstance(mark, NamedEntries) else path[: len(path) - of_arm]
    for depth, name in enumerate(walked):
        if not isinstance(value, Section):
            value = _look_inside(value, path[:depth], name)
            continue
        annotation, value = _find_field(value, path[:depth], name).annotation, getattr(value, name)
    if of_arm:
        return Parameter(path, find_parameter(scenario, path[-1]).whole)
    whole = _is_whole(annotation, key)
    if cell is None or cell.site == "default":
        return Parameter(path, whole)
    by_stage = isinstance(mark, SiteForms) and mark.by_stage
    return Parameter(cell.path, whole, True, cell.site, cell.stage, by_stage)


def set_parameters(scenario: ScenarioT, numbers: Iterable[tuple[Parameter, float]]) -> ScenarioT:
    """Return the scenario with these numbers, validated afresh.

    Untouched blocks keep their identity, so what was made from them is not made again.
    """
    return revise(scenario, {key.full_path: round(n) if key.whole else n for key, n in numbers})


def _find_field(section: Section, above: KeyPath, name: str) -> FieldInfo:
    fields = type(section).model_fields
    if name not in fields:
        known = [key for key in fields if above or key not in _SETTINGS]
        key = quote(".".join((*above, name)))
        raise InputError(f"{key} is not a key of this scenario. {suggest(name, known)}")
    return fields[name]


def _look_inside(value: object, above: KeyPath, name: str) -> object:
    parent = ".".join(above)
    if value is None:
        raise InputError(f"the scenario has no {parent}. Add that first.")
    if isinstance(value, dict) and name in value:
        return value[name]
    if isinstance(value, tuple) and name in map(str, range(len(value))):
        return value[int(name)]
    known: Sequence[object] = list(value) if isinstance(value, dict) else ()
    if isinstance(value, tuple):
        known = range(len(value))
    advice = suggest(name, map(str, known)) if known else "It has no parts."
    raise InputError(f"{parent} has no {quote(name)}. {advice}")


def _is_whole(annotation: object, key: str) -> bool:
    parts = list(list_types(annotation))
    if not any(part is float or part is int for part in parts):
        raise InputError(f"{key} does not take a number, so it cannot be drawn. Sweep it instead.")
    return not any(part is float for part in parts)
