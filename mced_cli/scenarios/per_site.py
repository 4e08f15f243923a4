"""Values that may differ by site, or by site and stage: their types, and what their tables hold.

Such a value is a number, a table, or a mapping whose keys are sites, stages and `default`, and
whose entries are again such values. A site's entry wins over a stage's, and that over the default.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BeforeValidator, GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.history import KeyPath
from mced_cli.tables.kinds.site_values import DWELL_TIME, SENSITIVITY, SiteQuantity
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, UNSTAGED, split_stage
from mced_cli.text import name_key, quote, suggest

T = TypeVar("T")

_COMMON_STAGES = (*TWO_STAGES, *FOUR_STAGES)
STAGE_KEYS = (*_COMMON_STAGES, "V", "VI", "VII", "VIII", "IX", "X", UNSTAGED)
_PATH = re.compile(r"\.[A-Za-z]\w{1,4}$|[/\\][^\d\s]")
_TABLE_KEYS = frozenset({"file", "sheet", "columns", "where"})
_Level = Literal["whole", "default", "site", "stage"]

_MULTIPLIER, _TIME, _SHARE = ("multiplier",), ("mean_years", "years"), ("share",)
_COST = SiteQuantity("cost", "money", ("treatment",))

_QUANTITIES = {
    "dwell_times": DWELL_TIME,
    "race_risks": SiteQuantity("relative_risk", "number"),
    "diseases": SiteQuantity("disease", "text"),
    "treatment": _COST,
    "care_by_year": _COST,
    "cancer": SiteQuantity("utility", "proportion"),
    **{
        quantity.name: quantity
        for quantity in (
            SiteQuantity("omst", "years"),
            SiteQuantity("lmst", "years"),
            SiteQuantity("time_to_diagnosis", "years", _TIME),
            SiteQuantity("time_to_progression", "years", _TIME),
            SiteQuantity("dwell_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("site_speed", "positive", ("speed",)),
            SiteQuantity("fast_dwell_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("fast_share", "proportion", _SHARE),
            SiteQuantity("indolent_share", "proportion", _SHARE),
            SiteQuantity("onset", "text"),
            SiteQuantity("phases", "whole"),
            SiteQuantity("advanced_from", "text"),
            SiteQuantity("risk_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("relative_risk", "number"),
            SiteQuantity("healthy_volunteer", "number"),
            SENSITIVITY,
            SiteQuantity("sensitivity_multiplier", "number", _MULTIPLIER),
            SiteQuantity("window", "positive"),
            SiteQuantity("non_shedding", "proportion"),
            SiteQuantity("interval", "years"),
            SiteQuantity("start_age", "number"),
            SiteQuantity("stop_age", "number"),
            SiteQuantity("uptake", "proportion"),
            SiteQuantity("real_share", "proportion"),
            SiteQuantity("death_factor", "number", ("factor",)),
            SiteQuantity("cancer_multiplier", "proportion", _MULTIPLIER),
        )
    },
}


def _name_stage(key: object) -> str | None:
    stage, part = (str(key), "") if key in STAGE_KEYS else split_stage(str(key))
    return stage if stage in STAGE_KEYS and not part else None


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


def keep_written(value: object, written: Collection[KeyPath], *path: str) -> object:
    """Return the value at `path` with only its entries that were `written`, and none inherited."""
    within = {at[len(path)] for at in written if at[: len(path)] == path and at[len(path) :]}
    if not within or not isinstance(value, Mapping) or is_table(value):
        return value
    names = {name_key(_name_stage(name) or name): name for name in within}
    kept = {key: names.get(name_key(_name_stage(key) or key)) for key in value}
    own = {key: keep_written(value[key], written, *path, n) for key, n in kept.items() if n}
    # An entry for a stage may have been set beneath the default that it was laid over.
    return own or keep_written(value.get("default"), written, *path)


def _outranks(entries: Mapping[str, object], stage: str | None) -> bool:
    """Say whether some entry would win over one for `stage`: a site's, or a narrower stage's."""
    peers = TWO_STAGES if stage in TWO_STAGES else STAGE_KEYS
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
            inner: _Level = "stage" if by_stage and name in STAGE_KEYS else "site"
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


def find_quantity(key: str) -> SiteQuantity:
    """Return what a table at a dotted key holds. The key may end with an entry, such as a year."""
    return next(_QUANTITIES[name] for name in reversed(key.split(".")) if name in _QUANTITIES)
