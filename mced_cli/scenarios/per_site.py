"""Values that may differ by site, or by site and stage: their schema types and resolvers.

Such a value is a number, a table, or a mapping whose keys are sites, stages and `default`, and
whose entries are again such values. A site's entry wins over a stage's, and that over the default.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial, reduce
from itertools import chain, compress, starmap
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import numpy as np
from pydantic import BeforeValidator, GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from mced_cli.core.arrays import Bools, Floats
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.quantities import find_quantity
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, UNSTAGED, split_stage
from mced_cli.tables.site_values import SiteQuantity, read_site_values
from mced_cli.tables.source import TableSource
from mced_cli.tables.store import TableStore, blame
from mced_cli.text import list_names, name_key, quote, suggest

T = TypeVar("T")

_COMMON_STAGES = (*TWO_STAGES, *FOUR_STAGES)
_STAGES = (*_COMMON_STAGES, "V", "VI", "VII", "VIII", "IX", "X", UNSTAGED)
_PATH = re.compile(r"\.[A-Za-z]\w{1,4}$|[/\\][^\d\s]")
_TABLE_KEYS = frozenset({"file", "sheet", "columns", "where"})
_Level = Literal["whole", "default", "site", "stage"]
_Cell = tuple[str, tuple[str, ...]]  # a site, and the names that one of its stages may go by
_Lookup = Callable[[str, tuple[str, ...]], object]


def _name_stage(key: object) -> str | None:
    stage, part = (str(key), "") if key in _STAGES else split_stage(str(key))
    return stage if stage in _STAGES and not part else None


def _name_entries(given: Mapping[object, object], by_stage: bool, sites: bool) -> dict[str, object]:
    """Give the stages among a mapping's keys our spelling. Other keys are `sites`, if allowed."""
    named: dict[str, object] = {}
    for key, value in given.items():
        stage = _name_stage(key) if by_stage else None
        if stage is None and not sites and key != "default":
            raise PredicateError(
                f"is not a stage. {suggest(str(key), _COMMON_STAGES)}", key=str(key)
            )
        if stage in named:
            raise PredicateError(f"has two values for stage {stage}. Remove one.")
        named[stage or str(key)] = value
    return named


def _refuse_twins(given: Mapping[object, object]) -> None:
    seen: dict[str, object] = {}
    for site in given:
        if (first := seen.setdefault(name_key(str(site)), site)) is not site:
            raise PredicateError(
                f"has both {quote(str(first))} and {quote(str(site))}. Remove one."
            )


def is_table(given: object) -> bool:
    """Say whether a value, as written, names a table."""
    if isinstance(given, Mapping):
        return not _TABLE_KEYS.isdisjoint(given)
    return isinstance(given, TableRef | Path) or (
        isinstance(given, str) and _PATH.search(given) is not None
    )


def split_cell(parts: Sequence[str], by_stage: bool) -> tuple[str | None, str | None]:
    """Return the site and the stage that the end of a dotted key names, each None for all."""
    stage = _name_stage(parts[-1]) if by_stage and parts else None
    return ".".join(parts[:-1] if stage else parts) or None, stage


def set_cell(old: object, site: str | None, stage: str | None, value: object) -> object:
    """Return a value as written, with a new one for a site, a stage or both. The rest stands."""
    if site is None and stage is None:
        return value
    entries: dict[str, object] = {} if old is None else {"default": old}
    if isinstance(old, Mapping) and not is_table(old) and (site or not _outranks(old, stage)):
        entries = dict(old)
    if site:
        name = next((key for key in entries if name_key(key) == name_key(site)), site)
        return entries | {name: set_cell(entries.get(name), None, stage, value)}
    name = next((key for key in entries if _name_stage(key) == stage), str(stage))
    return entries | {name: value}


def _outranks(entries: Mapping[str, object], stage: str | None) -> bool:
    """Say whether some entry would win over one for `stage`: a site's, or a narrower stage's."""
    peers = TWO_STAGES if stage in TWO_STAGES else _STAGES
    return any(key != "default" and _name_stage(key) not in peers for key in entries)


@dataclass(frozen=True)
class SiteForms:
    """Checks a value as the one form that it has, so that an error names no other form."""

    by_stage: bool

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        item = reduce(or_, get_args(source)[: -3 if self.by_stage else -2])  # the T of the alias
        read = _build_reader(item, self.by_stage)
        return core_schema.no_info_wrap_validator_function(
            lambda given, _: read(given), handler(source)
        )


def _build_reader(item: Any, by_stage: bool) -> Callable[[object], object]:
    @cache
    def adapter(level: _Level | None) -> TypeAdapter[Any]:
        """Check one item, or else a mapping's entries, so that an error has the entry's name."""
        if level is None:
            return TypeAdapter(item)
        return TypeAdapter(dict[str, Annotated[Any, BeforeValidator(partial(read, level))]])

    def read(level: _Level, given: object) -> object:
        if level in ("whole", "default") and is_table(given):
            return TableRef.model_validate(given)
        if isinstance(given, bool):
            raise PredicateError(f"must be a value, not {str(given).lower()}.")
        if level == "whole" and isinstance(given, list | tuple):
            example = "{early: ..., advanced: ...}" if by_stage else "{default: ..., lung: ...}"
            raise PredicateError(
                f"is a list, but values match by name, not position: write {example}."
            )
        if not isinstance(given, Mapping) or level == "stage" or not (by_stage or level == "whole"):
            return adapter(None).validate_python(given)
        if not given:
            raise PredicateError("is empty. Give one value, a value for each site, or a table.")
        _refuse_twins(given)
        entries: dict[str, object] = {}
        for name, entry in _name_entries(given, by_stage, level != "site").items():
            inner: _Level = "stage" if by_stage and name in _STAGES else "site"
            if name == "default" and level != "site":
                inner = "default"
            entries |= adapter(inner).validate_python({name: entry})
        return entries

    return lambda given: read("whole", given)


PerSite = Annotated[T | dict[str, T | TableRef] | TableRef, SiteForms(by_stage=False)]
"""One value for all sites, a mapping by site with an optional `default`, or a table."""

PerSiteStage = Annotated[
    T | dict[str, T] | dict[str, T | dict[str, T] | TableRef] | TableRef, SiteForms(by_stage=True)
]
"""One value, a table, or a mapping by stage or site, whose `default` may be any of these."""


def resolve_by_site(
    value: T | Mapping[str, Any] | TableRef,
    sites: Sequence[str],
    store: TableStore,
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
            return store.cached(_look_up_sites, value.source(), find_quantity(key), tuple(sites))
    if not isinstance(value, Mapping):
        return (value,) * len(sites)
    given: dict[str, Any] = _index_sites(value, sites, key, known)
    rest = [site for site in sites if name_key(site) not in given]
    fallback: Any = given.get("default", default)
    if rest and fallback is None:
        raise _no_value(key, rest)
    others = iter([fallback] * len(rest))
    if isinstance(fallback, TableRef):
        others = iter(resolve_by_site(fallback, rest, store, key))
    return tuple(next(others) if site in rest else given[name_key(site)] for site in sites)


def resolve_by_stage(
    value: float | Mapping[str, Any] | TableRef,
    sites: Sequence[str],
    stages: Sequence[str],
    advanced: Bools,
    store: TableStore,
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
            read = iter(store.cached(_read_cells, table.source(), find_quantity(key), left))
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


def list_entries(
    value: object, sites: Sequence[str], stages: Sequence[str], advanced: Bools, key: str
) -> list[tuple[_Cell, object]]:
    """Return each stage of each site in turn, with the number or table that serves it, or None.

    Sites that are not modelled are passed over.
    """
    cells, named = _list_cells(sites, stages, advanced), [*_list_names(value)]
    return list(zip(cells, _pick_entries(value, cells, sites, stages, key, named), strict=True))


def _list_names(value: object) -> Iterator[str]:
    for name, entry in value.items() if isinstance(value, Mapping) else ():
        yield from (name, *_list_names(entry))


def _pick_entries(
    value: object,
    cells: Sequence[_Cell],
    sites: Sequence[str],
    stages: Sequence[str],
    key: str,
    known: Sequence[str],
) -> list[object]:
    def open_entry(entry: object) -> _Lookup:
        if not isinstance(entry, Mapping):
            return lambda site, names: entry
        by_stage = {name: number for name, number in entry.items() if name in _STAGES}
        _refuse_other_stages(by_stage, stages, key)
        named = {name: part for name, part in entry.items() if name not in by_stage}
        indexed = _index_sites(named, sites, key, known, (*stages, *TWO_STAGES))
        return partial(_pick, {name: open_entry(part) for name, part in indexed.items()}, by_stage)

    return list(starmap(open_entry(value), cells))


def _list_cells(sites: Sequence[str], stages: Sequence[str], advanced: Bools) -> tuple[_Cell, ...]:
    """Return each stage of each site in turn."""
    rows = zip(sites, advanced.tolist(), strict=True)
    return tuple(chain(*[_name_cells(site, tuple(stages), tuple(row)) for site, row in rows]))


@lru_cache(maxsize=1024)
def _name_cells(site: str, stages: tuple[str, ...], advanced: tuple[bool, ...]) -> list[_Cell]:
    """Return a site's cells, each with the names that its value may go by, best first.

    A stage that the site lacks repeats one that it has, and so needs no value of its own.
    """
    names: list[tuple[str, ...]] = [
        (stage, TWO_STAGES[late]) for stage, late in zip(stages, advanced, strict=True)
    ]
    if stages[-1] == UNSTAGED:
        names = [*names[:-1], names[-2]] if any(advanced) else [(UNSTAGED,)] * len(stages)
    return [(site, each) for each in names]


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
    if (own := parts.get(name_key(site))) and (found := own(site, names)) is not None:
        return found
    for name in names:
        if name in by_stage:
            return by_stage[name]
    return parts["default"](site, names) if "default" in parts else None


def _look_up_sites(
    store: TableStore, source: TableSource, quantity: SiteQuantity, sites: tuple[str, ...]
) -> tuple[Any, ...]:
    values = read_site_values(store, source, quantity, by_stage=False)
    return tuple(values.value(site) for site in sites)


def _read_cells(
    store: TableStore, source: TableSource, quantity: SiteQuantity, cells: tuple[_Cell, ...]
) -> list[float]:
    read = partial(read_site_values, store, source, quantity, by_stage=True)
    return [float(read().value(site, names)) for site, names in cells]
