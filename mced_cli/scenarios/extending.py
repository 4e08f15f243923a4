"""Opens a scenario: chooses its subcommand, and lays its keys over those of what it `extends`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any, get_args

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import Command, Scenario, Section, TableRef
from mced_cli.scenarios.examples import find_base
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.loader import Document, ScenarioSource, load_document
from mced_cli.scenarios.overrides import (
    assign,
    descend,
    find_cell,
    find_section,
    settle_changes,
    split_key,
)
from mced_cli.scenarios.per_site import is_table, set_cell, split_cell
from mced_cli.tables.labels import TWO_STAGES
from mced_cli.text import list_names, quote, suggest

COMMANDS: tuple[str, ...] = get_args(Command)

_INTERCHANGEABLE = {"project", "simulate"}

MAX_BASES = 20

_NOT_INHERITED = ("command", "title")


def open_scenario(
    source: ScenarioSource,
    command: str | None,
    settings: Mapping[str, Any],
    find_schema: Callable[[str], type[Scenario]],
) -> tuple[str, Document]:
    """Return the subcommand to run, and the scenario over what it extends, with `settings` set."""
    first = {key: value for key, value in settings.items() if key in ("command", "extends")}
    document = load_document(source).override(first)
    bases = load_bases(document)
    chain = [document] if command else [document, *bases]
    naming = next((each for each in chain if each.data.get("command") is not None), document)
    command = _choose_command(naming, command)
    schema = find_schema(command)

    def is_foreign(key: str) -> bool:
        others = map(find_schema, COMMANDS)
        return key not in schema.model_fields and any(key in each.model_fields for each in others)

    rest = {key: value for key, value in settings.items() if key not in first}
    return command, extend(document, bases, schema, is_foreign).override(rest, schema)


def _choose_command(document: Document, command: str | None) -> str:
    """Return the subcommand to run, given the one asked for and the one the scenario names."""
    named = document.data.get("command")
    if named is not None and named not in COMMANDS:
        raise document.locate(InputError(describe_unknown(named), "command"))
    if command is None and named is None:
        message = (
            "the scenario does not say which subcommand it is for. Add a line such as "
            f"`command: project`. Choose from: {', '.join(COMMANDS)}."
        )
        raise document.locate(InputError(message))
    if command is not None and command not in COMMANDS:
        raise InputError(describe_unknown(command))
    if command and named and command != named and {command, named} != _INTERCHANGEABLE:
        message = f"is {named}, so this scenario is for `mced {named}`, not `mced {command}`."
        raise document.locate(PredicateError(message, "command"))
    return str(command or named)


def describe_unknown(command: object) -> str:
    return f"There is no command {quote(str(command))}. {suggest(str(command), COMMANDS)}"


def load_bases(document: Document) -> list[Document]:
    """Return the scenario that `document` extends, the one that that extends, and so on."""
    chain = [document]
    while (given := chain[-1].data.get("extends")) is not None:
        try:
            path = find_base(given)
            if any(link.name and Path(link.name).resolve() == path.resolve() for link in chain):
                names = " extends ".join([*(link.name for link in chain if link.name), given])
                raise PredicateError(f"is circular: {names}. Remove one link.", "extends")
            if len(chain) > MAX_BASES:
                raise PredicateError(f"is more than {MAX_BASES} scenarios deep.", "extends")
        except InputError as error:
            raise chain[-1].locate(error) from None
        nearby = path.is_relative_to(Path.cwd())
        chain.append(load_document(os.path.relpath(path) if nearby else path))
    return chain[1:]


def extend(
    document: Document,
    bases: Sequence[Document],
    schema: type[Scenario],
    is_foreign: Callable[[str], bool],
) -> Document:
    """Return `document` merged over its `bases`, the nearest of which comes first.

    A base's block is left out if it `is_foreign`: one that only other subcommands have.
    """
    if not bases:
        return document
    base = extend(bases[0], bases[1:], schema, is_foreign)
    name = str(document.data["extends"])
    foreign = [key for key in base.data if is_foreign(key)]
    kept = {k: v for k, v in base.data.items() if k not in (*foreign, *_NOT_INHERITED)}
    if isinstance(notes := bases[0].data.get("notes"), str):
        kept["notes"] = f"From {name}: {notes}"
    changes = {
        key: value
        for key, value in document.data.items()
        if key != "extends" and not (value is None and key in foreign)
    }
    remarks = [*base.remarks]
    if unused := [key for key in foreign if key not in document.data]:
        remarks.append(f"This subcommand does not use {list_names(unused)} from {name}.")
    try:
        for axis in _list_fixed_axes(kept, changes):
            kept["sweep"] = {key: values for key, values in kept["sweep"].items() if key != axis}
            remarks.append(f"{axis} has one value here, so it is not swept as in {name}.")
        data = merge(schema, kept, changes)
    except InputError as error:
        raise document.locate(error) from None
    places = {path: at for path, at in base.places.items() if descend(changes, *path) is None}
    places = {p: at for p, at in places.items() if descend(data, *p) is descend(base.data, *p)}
    places |= document.places or dict.fromkeys(_list_paths(changes), "")
    files = {str(Path(base.name or "").resolve()): base.sha256 or "", **base.bases}
    layers = (*base.layers, replace(document.layers[-1], data=data))
    merged = replace(document, data=data, places=places, layers=layers)
    return replace(merged, bases=files, remarks=tuple(remarks))


def _list_fixed_axes(base: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """Return the inherited axes whose key is given one value, which they would replace."""
    axes, new_axes = base.get("sweep"), changes.get("sweep", {})
    if not isinstance(axes, dict) or not isinstance(new_axes, dict):
        return []
    fixed = []
    for axis in (axis for axis in axes if axis not in new_axes):
        sets = axes[axis].values() if isinstance(axes[axis], dict) else ()
        for key in (key for keys in sets if isinstance(keys, dict) for key in keys):
            if descend(changes, *split_key(changes, key)) is not None:
                raise PredicateError(
                    f"is also set by the inherited sweep's axis {axis}, which would replace it. "
                    f"Give that axis again, or remove it with `sweep: {{{axis}: null}}`.",
                    key,
                )
        if not sets and descend(changes, *split_key(changes, axis)) is not None:
            fixed.append(axis)
    return fixed


def merge(
    schema: type[Scenario], base: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the data of scenario `base` with `changes` laid over it. Neither is altered.

    Mappings merge key by key, and None removes a key. A site or stage changes that part alone, as
    with --set. These are replaced whole: a list, a table that names its file, a model from another
    source, a distribution's family, an axis of the sweep, and the end of follow-up.
    """
    merged = _merge_keys(schema, (), base, changes)
    if new_ends := _list_ends(schema, changes):
        for path in _list_ends(schema, merged) - new_ends:
            merged = assign(schema, merged, path, None)
    return settle_changes(schema, merged, list(_list_paths(changes)))


def _list_paths(data: Mapping[str, Any], path: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the path of every key, at any depth."""
    for key, value in data.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from _list_paths(value, (*path, key))


def _list_ends(schema: type[Scenario], data: object) -> set[KeyPath]:
    return {path for path in schema.ends if descend(data, *path) is not None}


def _merge_keys(
    schema: type[Section], path: KeyPath, old: Mapping[str, Any], new: Mapping[str, Any]
) -> dict[str, Any]:
    merged, section = dict(old), find_section(schema, path)
    known = section.model_fields if section else {}  # any other null stays, to be refused
    for key, value in new.items():
        if value is None and (key in merged or key in known):
            merged.pop(key, None)
        else:
            merged[key] = _merge_value(schema, (*path, key), merged.get(key), value)
    _refuse_alternatives(section or Section, path, merged, new)
    return merged


def _merge_value(schema: type[Section], path: KeyPath, old: object, new: object) -> object:
    if old is None or not isinstance(new, dict) or path[:-1] == ("sweep",):
        return new
    section, cell = find_section(schema, path), find_cell(schema, path)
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


def _refuse_alternatives(
    section: type[Section], path: KeyPath, merged: Mapping[str, Any], new: Mapping[str, Any]
) -> None:
    ways = [[k for k in way if merged.get(k) is not None] for way in section.alternatives]
    for way, other in permutations(ways, 2):
        given = [key for key in way if key in new]
        if given and other and not new.keys() & other:
            nulls = " and ".join(f"`{key}: null`" for key in other)
            raise PredicateError(
                f"is given, but the scenario that this extends has {'.'.join((*path, other[0]))} "
                f"in its place. Write {nulls} beside it.",
                ".".join((*path, given[0])),
            )
