"""`extends`: finding the scenarios that one is built on, and making one document of them all."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import Scenario
from mced_cli.scenarios.examples import find_base
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.loader import Document, load_document
from mced_cli.scenarios.merging import list_paths, merge
from mced_cli.scenarios.overrides import descend, split_key
from mced_cli.text import list_names

MAX_BASES = 20

_NOT_INHERITED = ("command", "title")


def load_bases(document: Document) -> list[Document]:
    """Return the scenario that `document` extends, the one that that extends, and so on."""
    chain = [document]
    while (given := chain[-1].data.get("extends")) is not None:
        try:
            path = find_base(given)
            if any(each.name and Path(each.name).resolve() == path.resolve() for each in chain):
                names = " extends ".join([*(each.name for each in chain if each.name), given])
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
    own = {
        key: value
        for key, value in document.data.items()
        if key != "extends" and not (value is None and key in foreign)
    }
    remarks = [*base.remarks]
    if unused := [key for key in foreign if key not in document.data]:
        remarks.append(f"This subcommand does not use {list_names(unused)} from {name}.")
    try:
        for axis in _list_fixed_axes(kept, own):
            kept["sweep"] = {key: values for key, values in kept["sweep"].items() if key != axis}
            remarks.append(f"{axis} has one value here, so it is not swept as in {name}.")
        data = merge(schema, kept, own)
    except InputError as error:
        raise document.locate(error) from None
    places = {path: at for path, at in base.places.items() if _get(own, path) is None}
    places = {p: at for p, at in places.items() if _get(data, p) is _get(base.data, p)}
    places |= document.places or dict.fromkeys(list_paths(own), "")
    files = {str(Path(base.name or "").resolve()): base.sha256 or "", **base.bases}
    layers = (*base.layers, replace(document.layers[-1], data=data))
    merged = replace(document, data=data, places=places, layers=layers)
    return replace(merged, bases=files, remarks=tuple(remarks))


def _list_fixed_axes(base: Mapping[str, Any], own: Mapping[str, Any]) -> list[str]:
    """Return the inherited axes whose key is given one value, which they would replace."""
    axes, own_axes = base.get("sweep"), own.get("sweep", {})
    if not isinstance(axes, dict) or not isinstance(own_axes, dict):
        return []
    fixed = []
    for axis in (axis for axis in axes if axis not in own_axes):
        sets = axes[axis].values() if isinstance(axes[axis], dict) else ()
        for key in (key for keys in sets if isinstance(keys, dict) for key in keys):
            if _get(own, split_key(own, key)) is not None:
                raise PredicateError(
                    f"is also set by the inherited sweep's axis {axis}, which would replace it. "
                    f"Give that axis again, or remove it with `sweep: {{{axis}: null}}`.",
                    key,
                )
        if not sets and _get(own, split_key(own, axis)) is not None:
            fixed.append(axis)
    return fixed


def _get(data: object, path: KeyPath) -> object:
    return reduce(descend, path, data)
