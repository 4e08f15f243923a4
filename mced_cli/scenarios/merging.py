"""Laying one scenario's keys over another's, as `extends` does."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache, reduce
from itertools import permutations
from typing import Any, get_origin

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import Scenario, Section, TableRef
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.overrides import assign, descend, find_cell, list_types
from mced_cli.scenarios.per_site import is_table, set_cell, split_cell
from mced_cli.tables.labels import TWO_STAGES
from mced_cli.text import suggest


def merge(
    schema: type[Scenario], base: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the data of scenario `base` with `changes` laid over it. Neither is altered.

    Mappings merge key by key, and None removes a key. A site or stage changes that part alone, as
    with --set. These are replaced whole: a list, a table that names its file, a model from another
    source, a distribution's family, an axis of the sweep, and the end of follow-up.
    """
    merged = _merge_keys(schema, (), base, changes)
    if own := _list_ends(schema, changes):
        for path in _list_ends(schema, merged) - own:
            merged = assign(schema, merged, path, None)
    return settle_changes(schema, merged, list(list_paths(changes)))


def settle_changes(
    schema: type[Section], data: dict[str, Any], changed: Collection[KeyPath]
) -> dict[str, Any]:
    """Return `data` once an extending scenario, --set or a sweep has set the keys at `changed`."""
    for path in changed:
        _refuse_idle_null(schema, data, path)
    for name in dict.fromkeys(path[0] for path in changed):
        if (section := _find_section(schema, (name,))) and isinstance(data.get(name), dict):
            keys = {path[1] for path in changed if len(path) == 2 and path[0] == name}
            data = data | {name: section.settle(data[name], keys)}
    return data


def list_paths(data: Mapping[str, Any], path: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the path of every key, at any depth."""
    for key, value in data.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from list_paths(value, (*path, key))


def _refuse_idle_null(schema: type[Section], data: object, path: KeyPath) -> None:
    """Refuse a null for a site, stage, axis or named entry that was not there to remove."""
    above, holder = path[:-1], reduce(descend, path[:-1], data)
    if not isinstance(holder, dict) or holder.get(path[-1], True) is not None:
        return
    if by_site := find_cell(schema, above) and not is_table(holder):
        remedy = "Give it a value, or delete it. To leave a site out, use model.sites."
    else:
        others = [str(key) for key, value in holder.items() if value is not None]
        remedy = f"Delete it. {suggest(path[-1], others) if others else ''}".strip()
    named = _find_section(schema, path) and not _find_section(schema, above)
    if by_site or named or above == ("sweep",):
        raise PredicateError(
            f"is null, but {'.'.join(above)} has no entry of that name to remove. {remedy}",
            ".".join(path),
        )


def _list_ends(schema: type[Scenario], data: object) -> set[KeyPath]:
    return {path for path in schema.ends if reduce(descend, path, data) is not None}


def _merge_keys(
    schema: type[Section], path: KeyPath, old: Mapping[str, Any], new: Mapping[str, Any]
) -> dict[str, Any]:
    merged, section = dict(old), _find_section(schema, path)
    known = section.model_fields if section else {}  # any other null stays, to be refused
    for key, value in new.items():
        if value is None and (key in merged or key in known):
            merged.pop(key, None)
        else:
            merged[key] = _merge_value(schema, (*path, key), merged.get(key), value)
    _refuse_both_ways(section or Section, path, merged, new)
    return merged


def _merge_value(schema: type[Section], path: KeyPath, old: object, new: object) -> object:
    if old is None or not isinstance(new, dict) or path[:-1] == ("sweep",):
        return new
    section, cell = _find_section(schema, path), find_cell(schema, path)
    by_site = cell is not None and cell.path == path
    if section is TableRef or by_site:
        if "file" in new:
            return new
        if is_table(old) and (not by_site or TableRef.model_fields.keys() & new):
            return _merge_keys(schema, path, old if isinstance(old, dict) else {"file": old}, new)
        if by_site:
            return _merge_cells(schema, path, old, new)
    if not isinstance(old, dict):
        return new
    if section:
        old = section.inherit(old, [key for key, value in new.items() if value is not None])
    return _merge_keys(schema, path, old, new)


def _merge_cells(schema: type[Section], path: KeyPath, old: object, new: dict[str, Any]) -> object:
    """Set each site and stage of `new`, so that a site wins over a stage, as in any mapping."""

    def rank(key: str) -> tuple[bool, bool, bool]:
        site, stage = split_cell([key], by_stage=True)
        return key != "default", site is not None, stage not in TWO_STAGES

    for key in sorted(new, key=rank):
        value, cell = new[key], find_cell(schema, (*path, key))
        entry = old.get(key) if isinstance(old, dict) else None
        if value is None and isinstance(old, dict) and key in old:
            old = {name: part for name, part in old.items() if name != key}
        elif cell is None:  # an option of a table, where there is none: validation refuses it
            return new
        elif cell.stage or not isinstance(value, dict) or "file" in value:
            old = set_cell(old, cell.site, cell.stage, value)
        else:
            if key == "default" and (not isinstance(old, dict) or is_table(old)):
                entry = old
            old = set_cell(old, cell.site, None, _merge_value(schema, path, entry, value))
    return old


@lru_cache(maxsize=4096)
def _find_section(schema: type[Section], path: KeyPath) -> type[Section] | None:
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


def _refuse_both_ways(
    section: type[Section], path: KeyPath, merged: Mapping[str, Any], new: Mapping[str, Any]
) -> None:
    ways = [[k for k in way if merged.get(k) is not None] for way in section.alternatives]
    for own, other in permutations(ways, 2):
        given = [key for key in own if key in new]
        if given and other and not new.keys() & other:
            nulls = " and ".join(f"`{key}: null`" for key in other)
            raise PredicateError(
                f"is given, but the scenario that this extends has {'.'.join((*path, other[0]))} "
                f"in its place. Write {nulls} beside it.",
                ".".join((*path, given[0])),
            )
