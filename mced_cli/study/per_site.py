"""Each site's and stage's value of a key, from its number, mapping or table.

A site's entry wins over a stage's, and that over the default.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import chain, compress, starmap
from typing import Any, TypeVar

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.errors import InputError, KeyedError
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.per_site import STAGE_KEYS, find_quantity
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.kinds.site_values import Cell, read_values, values_layout
from mced_cli.tables.labels import TWO_STAGES, UNSTAGED
from mced_cli.text import list_names, name_key, quote, suggest

T = TypeVar("T")
_Lookup = Callable[[str, tuple[str, ...]], object]


def resolve_by_site(
    value: T | Mapping[str, Any] | TableRef,
    sites: Sequence[str],
    memo: Memo,
    key: str,
    default: T | None = None,
    known: Sequence[str] = (),
) -> tuple[T, ...]:
    """Return the value of each site. `key` is the scenario's dotted key.

    `default` serves a site that a mapping leaves out. `known` lists further sites that a mapping
    may name although they are not modelled.
    """
    if isinstance(value, TableRef):
        with blame(key):
            return tuple(read_cells(memo, value, key, tuple((site, ()) for site in sites), False))
    if not isinstance(value, Mapping):
        return (value,) * len(sites)
    given: dict[str, Any] = _index_sites(value, sites, key, known)
    rest = [site for site in sites if name_key(site) not in given]
    fallback: Any = given.get("default", default)
    if rest and fallback is None:
        raise _no_value(key, rest)
    others = iter([fallback] * len(rest))
    if isinstance(fallback, TableRef):
        others = iter(resolve_by_site(fallback, rest, memo, key))
    return tuple(next(others) if site in rest else given[name_key(site)] for site in sites)


def resolve_by_stage(
    value: float | Mapping[str, Any] | TableRef,
    sites: Sequence[str],
    stages: Sequence[str],
    advanced: Bools,
    memo: Memo,
    key: str,
    known: Sequence[str] = (),
    default: float | None = None,
) -> Floats:
    """Return the value of each site and stage, (sites, stages).

    `advanced` (sites, stages) says whether a stage without a value of its own takes the early
    value or the advanced one. `default` fills what a mapping leaves out.
    """
    if not isinstance(value, Mapping | TableRef):
        return np.full((len(sites), len(stages)), float(value))
    cells = _list_cells(sites, stages, advanced)
    picked = _pick_entries(value, cells, sites, stages, key, known)
    tables = {id(entry): entry for entry in picked if isinstance(entry, TableRef)}
    for table in tables.values():  # it is read only for the cells that are left to it
        left = tuple([cell for cell, entry in zip(cells, picked, strict=True) if entry is table])
        with blame(key):
            read = iter(read_cells(memo, table, key, left, by_stage=True))
        picked = [next(read) if entry is table else entry for entry in picked]
    found = np.array(picked, float).reshape(len(sites), len(stages))
    missing = np.isnan(found)
    if default is not None or not missing.any():
        return np.where(missing, default or 0.0, found)
    empty = missing.all(axis=1)
    if unstaged := [s for s, names in compress(cells[:: len(stages)], empty) if UNSTAGED in names]:
        raise KeyedError(
            f"{key} has no value for {list_names(unstaged)}, of model.unstaged. "
            f"Add one under the key `{UNSTAGED}`.",
            key,
        )
    if unnamed := list(compress(sites, empty)):
        raise _no_value(key, unnamed)
    site, stage = np.argwhere(missing)[0]
    of_site = "" if missing[:, stage].all() and len(sites) > 1 else f" of {quote(sites[site])}"
    name = cells[missing.argmax()][1][0]
    raise KeyedError(f"{key} has no value for stage {name}{of_site}. Add one.", key)


def read_cells(
    memo: Memo, table: TableRef, key: str, cells: tuple[Cell, ...], by_stage: bool
) -> list[Any]:
    """Return the values that the table at a scenario's `key` has for some sites and stages."""
    quantity = find_quantity(key)
    read = memo.table(table.source(), values_layout(quantity, by_stage))
    return memo.read(read_values, read, quantity, cells)


def list_entries(
    value: object, sites: Sequence[str], stages: Sequence[str], advanced: Bools, key: str
) -> list[tuple[Cell, object]]:
    """Return each stage of each site in turn, with the number or table that serves it, or None.

    Sites that are not modelled are passed over.
    """
    cells, named = _list_cells(sites, stages, advanced), [*_list_names(value)]
    return list(zip(cells, _pick_entries(value, cells, sites, stages, key, named), strict=True))


def _list_names(value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from (name, *_list_names(entry))


def _pick_entries(
    value: object,
    cells: Sequence[Cell],
    sites: Sequence[str],
    stages: Sequence[str],
    key: str,
    known: Sequence[str],
) -> list[object]:
    def open_entry(entry: object) -> _Lookup:
        if not isinstance(entry, Mapping):
            return lambda site, names: entry
        by_stage = {name: number for name, number in entry.items() if name in STAGE_KEYS}
        _refuse_other_stages(by_stage, stages, key)
        named = {name: part for name, part in entry.items() if name not in by_stage}
        indexed = _index_sites(named, sites, key, known, (*stages, *TWO_STAGES))
        return partial(_pick, {name: open_entry(part) for name, part in indexed.items()}, by_stage)

    return list(starmap(open_entry(value), cells))


def _list_cells(sites: Sequence[str], stages: Sequence[str], advanced: Bools) -> tuple[Cell, ...]:
    """Return each stage of each site in turn."""
    rows = zip(sites, advanced.tolist(), strict=True)
    return tuple(chain(*[_name_cells(site, tuple(stages), tuple(row)) for site, row in rows]))


@lru_cache(maxsize=1024)
def _name_cells(site: str, stages: tuple[str, ...], advanced: tuple[bool, ...]) -> list[Cell]:
    """Return a site's cells, each with the names that its value may go by, best first.

    A stage that the site lacks repeats one that it has, and so needs no value of its own.
    """
    names: list[tuple[str, ...]] = [
        (stage, TWO_STAGES[late]) for stage, late in zip(stages, advanced, strict=True)
    ]
    if stages[-1] == UNSTAGED:
        names = [*names[:-1], names[-2]] if any(advanced) else [(UNSTAGED,)] * len(stages)
    return [(site, of_stage) for of_stage in names]


def _index_sites(
    value: Mapping[str, T],
    sites: Sequence[str],
    key: str,
    known: Sequence[str],
    stages: Sequence[str] = (),
) -> dict[str, T]:
    allowed = {"default", *map(name_key, sites), *map(name_key, known)}
    for site in value:
        if name_key(site) not in allowed:
            raise KeyedError(
                f"{key} names the site {quote(site)}, which is not modelled. "
                f"{suggest(site, [*sites, 'default', *stages])}",
                f"{key}.{site}",
            )
    return {name_key(site): entry for site, entry in value.items()}


def _no_value(key: str, sites: Sequence[str]) -> InputError:
    return KeyedError(f"{key} has no value for {list_names(sites)}. Add one, or a `default`.", key)


def _refuse_other_stages(entry: Mapping[str, float], stages: Sequence[str], key: str) -> None:
    if extra := [stage for stage in entry if stage not in (*stages, *TWO_STAGES, UNSTAGED)]:
        raise KeyedError(
            f"{key} gives stages {list_names(extra)}, but the model's stages are "
            f"{list_names(stages)}. Give a value for each of those.",
            key,
        )


def _pick(
    parts: Mapping[str, _Lookup], by_stage: Mapping[str, float], site: str, names: tuple[str, ...]
) -> object:
    """Return the first value that the site's entry, the stage's or the default has."""
    if (of_site := parts.get(name_key(site))) and (found := of_site(site, names)) is not None:
        return found
    for name in names:
        if name in by_stage:
            return by_stage[name]
    return parts["default"](site, names) if "default" in parts else None
