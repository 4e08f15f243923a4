"""Dotted keys, and the one way to set them: for --set, sweeps, draws and free inputs alike."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import DottedKeys, NamedEntries, Section, TableRef
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.parser import MAX_DEPTH, YamlError, parse_yaml
from mced_cli.scenarios.per_site import SiteForms, is_table, set_cell, split_cell
from mced_cli.tables.labels import TWO_STAGES
from mced_cli.text import suggest

_SUFFIX = re.compile(r"\.[A-Za-z]+$")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read the KEY=VALUE arguments of --set. Values are YAML; paths are relative to here."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(
                f"--set {assignment}: write KEY=VALUE, as in --set cohort.age=60, "
                "or KEY=null to remove a key."
            )
        if key in overrides:
            raise InputError(f"--set {key} is given twice. To run several values, use a sweep.")
        try:
            overrides[key] = parse_yaml(text, str(Path.cwd())).value
        except YamlError as error:
            raise InputError(f"--set {key}: {error}") from None
    return overrides


def split_key(data: object, key: str, schema: type[Section] = Section) -> KeyPath:
    """Split a dotted key, keeping whole any name in `data` that itself has dots, and any
    for which `schema` expects a dotted key."""
    parts = key.split(".")
    if len(parts) > MAX_DEPTH or not all(parts):
        return (key,)
    path: list[str] = []
    while parts:
        names = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
        name = next((n for n in names if isinstance(data, dict) and n in data), None)
        if _holds_settings(schema, tuple(path)):
            name = ".".join(parts)
        elif name is None:
            # Whatever the schema, swept keys and the headers of a table may have dots in them.
            whole = path[-1:] == ["where"] or (path[:1] == ["sweep"] and len(path) in (1, 3))
            whole = whole or expects_key(schema, tuple(path))
            name = ".".join(parts) if whole else parts[0]
        path.append(name)
        data = descend(data, name)
        del parts[: name.count(".") + 1]
    return tuple(path)


def descend(data: object, *path: str) -> object:
    """Return what nested mappings and lists hold at `path`, or None."""
    for name in path:
        if isinstance(data, list) and _is_index(data, name):
            data = data[int(name)]
        else:
            data = data.get(name) if isinstance(data, dict) else None
    return data


class SiteCell(NamedTuple):
    """The `site` and `stage` that a key picks from the per-site value at `path`; None picks all."""

    path: KeyPath
    field: FieldInfo
    site: str | None
    stage: str | None


@lru_cache(maxsize=4096)
def find_mark(schema: type[Section], path: KeyPath) -> tuple[object, FieldInfo | None, int]:
    """Return the mark of the first field on `path` that has one, that field, and its depth."""
    section: type[Section] | None = schema
    depth = 0
    while section and depth < len(path) and (field := section.model_fields.get(path[depth])):
        depth += 1
        parts = [*field.metadata, *list_types(field.annotation)]
        for kind in (NamedEntries, DottedKeys, SiteForms):
            if mark := next((part for part in parts if isinstance(part, kind)), None):
                return mark, field, depth
        depth += any(get_origin(part) is dict for part in parts)  # skips the name of an entry
        section = next((p for p in parts if isinstance(p, type) and issubclass(p, Section)), None)
    return None, None, 0


def expects_key(schema: type[Section], path: KeyPath) -> bool:
    """Say whether the names in the mapping at `path` are dotted keys of the scenario."""
    mark, _, depth = find_mark(schema, path)
    return isinstance(mark, DottedKeys) and len(path) == depth + mark.depth


def _holds_settings(schema: type[Section], path: KeyPath) -> bool:
    """Say whether the mapping at `path` gives values to dotted keys, as a trial's arm does. A key
    for part of such a value is then one more entry."""
    return expects_key(schema, path) and find_mark(schema, path)[2] < len(path)


@lru_cache(maxsize=4096)
def find_cell(schema: type[Section], path: KeyPath) -> SiteCell | None:
    """Return the part of a per-site value that `path` leads to, if it leads to one."""
    mark, field, depth = find_mark(schema, path)
    rest = path[depth:]
    if not field or not isinstance(mark, SiteForms) or TableRef.model_fields.keys() & rest[:2]:
        return None  # a table's options are followed as they are written
    return SiteCell(path[:depth], field, *split_cell(rest, mark.by_stage))


@lru_cache(maxsize=4096)
def find_named_entry(schema: type[Section], path: KeyPath) -> tuple[KeyPath, bool] | None:
    """Return the named entry on `path` that is a per-site value, as a year of care is, and whether
    it may be by stage."""
    mark, field, depth = find_mark(schema, path)
    if not field or not isinstance(mark, NamedEntries) or len(path) == depth:
        return None
    forms = (part for part in list_types(field.annotation) if isinstance(part, SiteForms))
    return next(((path[: depth + 1], form.by_stage) for form in forms), None)


def list_types(annotation: object) -> Iterator[object]:
    """Yield a type, and all the types and metadata within it."""
    yield annotation
    if get_origin(annotation) is Annotated:
        inner, *metadata = get_args(annotation)
        yield from (*metadata, *list_types(inner))
    elif get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from list_types(argument)


def rank_key(schema: type[Section], path: KeyPath) -> tuple[bool, bool, int]:
    """Order keys so that the narrower is set later: a block, a table's option, a site, a stage."""
    if (cell := find_cell(schema, path)) is None or cell.path == path:
        return False, False, len(path)
    return True, cell.stage not in (None, *TWO_STAGES), len(path)


def assign(
    schema: type[Section], data: Mapping[str, Any], path: KeyPath, value: object
) -> dict[str, Any]:
    """Return a scenario's `data` with `value` at `path`. Only the mappings on the way are copied.

    None removes a key. A key that ends with a site or stage changes that part alone, whether the
    rest is a number, a mapping or a table.
    """
    if value is not None and (named := find_named_entry(schema, path)):
        table, rest = descend(data, *named[0]), path[len(named[0]) :]
        if rest and rest[0] not in TableRef.model_fields and is_table(table):
            data = _assign(data, named[0], {"default": table})
    if value is None or (cell := find_cell(schema, path)) is None:
        return _assign(data, path, value)
    old = descend(data, *cell.path)
    if old is None and not cell.field.is_required():
        old = cell.field.default
    return _assign(data, cell.path, set_cell(old, cell.site, cell.stage, value))


def _assign(data: Mapping[str, Any], path: KeyPath, value: object) -> dict[str, Any]:
    """A single value in the way becomes the `file` of a table, or the `default` of a mapping."""
    changed = dict(data)
    name, rest = path[0], path[1:]
    if not rest and value is None and name in changed:
        del changed[name]
        return changed
    try:
        changed[name] = _assign_within(changed.get(name), rest, value)
    except InputError as error:
        raise error.move(f"{name}.{error.key}" if error.key else name) from None
    return changed


def _assign_within(old: object, path: KeyPath, value: object) -> object:
    if not path:
        return value
    if isinstance(old, list):
        if not _is_index(old, path[0]):
            raise PredicateError(
                f"is a list of {len(old)}, so it has no {path[0]}. Set the whole list, "
                "or one item by its place, counting from 0."
            )
        index = int(path[0])
        return [*old[:index], _assign_within(old[index], path[1:], value), *old[index + 1 :]]
    if isinstance(old, dict):
        if path[0] in TableRef.model_fields and "default" in old and "file" not in old:
            path = ("default", *path)  # an option of the table beneath some sites' own values
        return _assign(old, path, value)
    if old is None:
        return _assign({}, path, value)
    names_table = isinstance(old, str) and (path[0] in TableRef.model_fields or _SUFFIX.search(old))
    return _assign({"file" if names_table else "default": old}, path, value)


def _is_index(items: list[Any], name: str) -> bool:
    return name.isdecimal() and len(name) < 10 and int(name) < len(items)


def settle_changes(
    schema: type[Section], data: dict[str, Any], changed: Collection[KeyPath]
) -> dict[str, Any]:
    """Return `data` once an extending scenario, --set or a sweep has set the keys at `changed`."""
    for path in changed:
        _refuse_needless_null(schema, data, path)
    for name in dict.fromkeys(path[0] for path in changed):
        if (section := find_section(schema, (name,))) and isinstance(data.get(name), dict):
            within = {path[1:] for path in changed if path[0] == name and path[1:]}
            data = data | {name: section.settle(data[name], within)}
    return schema.settle(data, changed)


def _refuse_needless_null(schema: type[Section], data: object, path: KeyPath) -> None:
    """Refuse a null for a site, stage, axis or named entry that was not there to remove."""
    above, holder = path[:-1], descend(data, *path[:-1])
    if not isinstance(holder, dict) or holder.get(path[-1], True) is not None:
        return
    if by_site := find_cell(schema, above) and not is_table(holder):
        remedy = "Give it a value, or delete it. To leave a site out, use model.sites."
    else:
        others = [str(key) for key, value in holder.items() if value is not None]
        remedy = f"Delete it. {suggest(path[-1], others) if others else ''}".strip()
    named = find_section(schema, path) and not find_section(schema, above)
    if by_site or named or above == ("sweep",):
        raise PredicateError(
            f"is null, but {'.'.join(above)} has no entry of that name to remove. {remedy}",
            ".".join(path),
        )


@lru_cache(maxsize=4096)
def find_section(schema: type[Section], path: KeyPath) -> type[Section] | None:
    """Return the schema of the mapping at `path`, if it has one."""
    section: type[Section] | None = schema
    depth = 0
    while section and depth < len(path):
        if (field := section.model_fields.get(path[depth])) is None:
            return None
        parts = list(list_types(field.annotation))
        section = next((p for p in parts if isinstance(p, type) and issubclass(p, Section)), None)
        named = section is not TableRef and any(get_origin(part) is dict for part in parts)
        depth += 1 + named
    return section if depth == len(path) else None
