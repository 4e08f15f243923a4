"""Dotted keys, as --set and sweeps use them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mced_cli.errors import InputError
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.parser import MAX_DEPTH, KeyPath, YamlError, parse_yaml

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


def split_key(data: object, key: str) -> KeyPath:
    """Split a dotted key, keeping whole any name in `data` that itself has dots."""
    parts = key.split(".")
    if len(parts) > MAX_DEPTH or not all(parts):
        return (key,)
    path: list[str] = []
    while parts:
        names = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
        name = next((n for n in names if isinstance(data, dict) and n in data), None)
        if name is None:
            # Swept keys, drawn keys and the headers of a table may have dots in them.
            whole = path[-1:] == ["where"] or (path[:1] == ["sweep"] and len(path) in (1, 3))
            whole = whole or path == ["uncertainty", "inputs"]
            name = ".".join(parts) if whole else parts[0]
        path.append(name)
        data = descend(data, name)
        del parts[: name.count(".") + 1]
    return tuple(path)


def descend(data: object, name: str) -> object:
    """Return what a mapping or list holds under `name`, or None."""
    if isinstance(data, list) and _is_index(data, name):
        return data[int(name)]
    return data.get(name) if isinstance(data, dict) else None


def assign(data: Mapping[str, Any], path: KeyPath, value: object) -> dict[str, Any]:
    """Return `data` with `value` at `path`. Only the mappings on the way are copied.

    None removes a key. A single value in the way becomes the `file` of a table, or the `default`
    of a mapping by site.
    """
    changed = dict(data)
    name, rest = path[0], path[1:]
    if not rest and value is None and name in changed:
        del changed[name]
        return changed
    try:
        changed[name] = _assign_within(changed.get(name), rest, value)
    except InputError as error:
        raise InputError(str(error), f"{name}.{error.key}" if error.key else name) from None
    return changed


def _assign_within(old: object, path: KeyPath, value: object) -> object:
    if not path:
        return value
    if isinstance(old, list):
        if not _is_index(old, path[0]):
            raise InputError(
                f"is a list of {len(old)}, so it has no {path[0]}. Set the whole list, "
                "or one item by its place, counting from 0."
            )
        index = int(path[0])
        return [*old[:index], _assign_within(old[index], path[1:], value), *old[index + 1 :]]
    if isinstance(old, dict):
        return assign(old, path, value)
    if old is None:
        return assign({}, path, value)
    is_table = isinstance(old, str) and (path[0] in TableRef.model_fields or _SUFFIX.search(old))
    return assign({"file" if is_table else "default": old}, path, value)


def _is_index(items: list[Any], name: str) -> bool:
    return name.isdecimal() and len(name) < 10 and int(name) < len(items)
