"""A model's sites and stages, and which of its stages count as advanced."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.errors import InputError, KeyedError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.model import MAX_SITES, Model
from mced_cli.study.memo import Memo
from mced_cli.study.per_site import resolve_by_site, resolve_by_stage
from mced_cli.tables.labels import TWO_STAGES, UNSTAGED, split_stage
from mced_cli.text import list_names, name_key, quote, suggest

T = TypeVar("T")
Stratum = tuple[str, ...]

_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_KEY = "model.advanced_from"


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelLabels:
    """A model without its rates, which is all that a study's other blocks are matched to.

    Each of the `strata` has a label for each name in `by`; a pooled model has one empty stratum.
    If any site is unstaged, the last of `stages` is `unstaged`. `advanced` (sites, stages) marks
    the stages that count as advanced. `registry_split` is, by site, the first of a registry's
    stages that does; it is III where the source does not say. `only_sex` is given if the incidence
    behind the model covered one sex.
    """

    sites: tuple[str, ...]
    stages: tuple[str, ...]
    by: tuple[str, ...]
    strata: tuple[Stratum, ...]
    advanced: Bools
    registry_split: tuple[str, ...]
    only_sex: str | None = None

    @cached_property
    def unstaged(self) -> Bools:
        """Whether each site has the one stage `unstaged`."""
        return np.asarray(~self.advanced.any(axis=1))

    @cached_property
    def has_stage(self) -> Bools:
        """Whether a site has a stage, (sites, stages). Results are zero in the other cells."""
        return np.asarray(self.unstaged[:, None] == (np.array(self.stages) == UNSTAGED))

    @cached_property
    def early(self) -> Bools:
        """Whether a stage counts as early, (sites, stages). An unstaged cancer does not."""
        return self.has_stage & ~self.advanced & ~self.unstaged[:, None]

    @cached_property
    def advanced_from(self) -> tuple[str, ...]:
        """The first advanced stage of each site, or `unstaged`."""
        first = np.where(self.unstaged, -1, self.advanced.argmax(axis=1))
        return tuple(self.stages[stage] for stage in first)

    def stages_of(self, site: int) -> tuple[str, ...]:
        """Return the stages that one site has."""
        return tuple(self.stages[stage] for stage in np.flatnonzero(self.has_stage[site]))

    def read_by_site(
        self, value: float | Mapping[str, Any] | TableRef, key: str, memo: Memo, default: float
    ) -> Floats:
        """Return the value at a scenario's `key` for each site."""
        return np.array(resolve_by_site(value, self.sites, memo, key, default), dtype=float)

    def read_by_stage(
        self,
        value: float | Mapping[str, Any] | TableRef,
        key: str,
        memo: Memo,
        default: float | None = None,
    ) -> Floats:
        """Return the value at a scenario's `key`, (sites, stages)."""
        cells = self.sites, self.stages, self.advanced
        return resolve_by_stage(value, *cells, memo, key, default=default)


@dataclass(frozen=True)
class SiteLookup:
    """Some modelled sites, for looking up the keys of `model`. A mapping may name any `known`."""

    names: tuple[str, ...]
    known: tuple[str, ...]
    memo: Memo

    def select(self, kept: Iterable[object]) -> SiteLookup:
        """Return the lookup for those sites that are `kept`."""
        return replace(self, names=tuple(compress(self.names, kept)))

    def by_site(
        self, value: T | Mapping[str, Any] | TableRef | None, name: str, default: T | None
    ) -> tuple[T, ...]:
        """Return each site's value of the model's key of that `name`."""
        given = default if value is None else value
        assert given is not None
        return resolve_by_site(given, self.names, self.memo, f"model.{name}", default, self.known)

    def by_stage(
        self,
        value: float | Mapping[str, Any] | TableRef,
        name: str,
        stages: Sequence[str],
        advanced: Bools,
        default: float | None = None,
    ) -> Floats:
        """Return the values (sites, stages) of the model's key of that `name`."""
        cells = self.names, stages, advanced, self.memo
        return resolve_by_stage(value, *cells, f"model.{name}", self.known, default)


def describe_competition(sites: Sequence[str], first_cancer_only: bool) -> Iterator[Note]:
    """Say whether one cancer prevents another."""
    if len(sites) > 1:
        yield assumption(
            "competition",
            "Under model.first_cancer_only, only the cancer with the earliest onset develops."
            if first_cancer_only
            else "Sites are independent, so one person can have several cancers. "
            "model.first_cancer_only changes that.",
        )


def choose_sites(
    wanted: Sequence[str] | None, available: Sequence[str], origin: str
) -> tuple[str, ...]:
    """Return the `wanted` sites, or else all, as `origin` spells them."""
    spellings = {name_key(site): site for site in available}
    for site in wanted or ():
        if name_key(site) not in spellings:
            raise KeyedError(
                f"model.sites has {quote(site)}, but {origin} has no such site. "
                f"{suggest(site, available)}",
                key="model.sites",
            )
    sites = tuple(spellings[name_key(site)] for site in wanted) if wanted else tuple(available)
    check_site_names(sites, "model.sites")
    return sites


def check_site_names(sites: Sequence[str], key: str) -> None:
    """Refuse sites that results and per-site values could not tell apart."""
    if len(sites) > MAX_SITES:
        raise InputError(f"a model has at most {MAX_SITES} sites. List some in model.sites.", key)
    seen: set[str] = set()
    for site in sites:
        if name_key(site) in ("all", "default", ""):
            raise InputError(f"a site cannot be named {quote(site)}. Rename it.", key)
        if name_key(site) in seen:
            raise KeyedError(f"{key} has the site {quote(site)} twice. List it once.", key)
        seen.add(name_key(site))


def name_stages(count: int) -> tuple[str, ...]:
    """Return the names of `count` stages."""
    return {1: ("preclinical",), 2: TWO_STAGES}.get(count, _NUMERALS[:count])


def find_first_advanced(
    block: Model,
    sites: Sequence[str],
    stages: Sequence[str],
    memo: Memo,
    saved: Sequence[str] = (),
    known: Sequence[str] = (),
) -> tuple[str, ...]:
    """Return the first of `stages` that counts as advanced at each site.

    A site that a mapping leaves out keeps its `saved` stage, if the model came with any. A mapping
    may also name the `known` sites.
    """
    if len(stages) <= 2:
        if block.advanced_from is not None:
            raise KeyedError(
                f"{_KEY} cannot change anything, since the only stages are {list_names(stages)}. "
                "Remove it, or use stages I to IV.",
                key=_KEY,
            )
        return (stages[-1],) * len(sites)
    given = "III" if block.advanced_from is None else block.advanced_from
    labels = resolve_by_site(given, sites, memo, _KEY, "" if saved else "III", known)
    return tuple(
        old if saved and old == UNSTAGED else _match_stage(label or old, stages[1:])
        for label, old in zip(labels, saved or labels, strict=True)
    )


def _match_stage(label: str, choices: Sequence[str]) -> str:
    stage, part = split_stage(label)
    name = stage if stage and not part else label.upper()
    if name not in choices:
        text = f"{_KEY} is {quote(label)}, but must be one of {list_names(choices)}."
        if label.lower() in ("regional", "distant"):
            text += (
                " Summary stages make a model of two stages, so they need times for early and "
                "advanced, or omst and lmst. Times for I to IV, as in the calibrated models, need "
                "a table with those stages."
            )
        raise KeyedError(text, key=_KEY)
    return name


def mark_advanced(stages: Sequence[str], advanced_from: Sequence[str]) -> Bools:
    """Mark (sites, stages) each site's stages from its first advanced one, if it has any."""
    first = np.array([stages.index(stage) for stage in advanced_from])
    marks: Bools = (np.arange(len(stages)) >= first[:, None]) & (np.array(stages) != UNSTAGED)
    return marks
