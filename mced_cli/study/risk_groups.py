"""From `cohort.groups` to each group's share of the entrants, its risks and its attendance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.screening import Cohort, RiskGroup, Screening
from mced_cli.study.memo import Memo
from mced_cli.study.per_site import resolve_by_site
from mced_cli.tables.layout import label_key
from mced_cli.tables.source import TableSource
from mced_cli.text import list_names, quote, suggest

ALL_GROUPS = "all"

_KEY = "cohort.groups"
_ROUNDING = 0.0011  # lets three shares of 0.333 stand for thirds


@dataclass(frozen=True)
class GroupInputs:
    """One group's inputs, with a `relative_risk` for each site. Its `share` is None if the
    population table gives it, and its `life_table` if it has the cohort's."""

    name: str
    share: float | None
    relative_risk: tuple[float, ...]
    life_table: TableSource | None
    mortality_multiplier: float


def resolve_groups(block: Cohort, sites: Sequence[str], memo: Memo) -> tuple[GroupInputs, ...]:
    """Check the groups of a cohort, and read their relative risks."""
    _check_names(block.groups)
    return tuple(
        GroupInputs(
            name,
            share,
            resolve_by_site(group.relative_risk, sites, memo, f"{_KEY}.{name}.relative_risk", 1.0),
            group.life_table.source() if group.life_table else None,
            group.mortality_multiplier,
        )
        for (name, group), share in zip(block.groups.items(), _settle_shares(block), strict=True)
    )


def _check_names(groups: Mapping[str, RiskGroup]) -> None:
    seen: dict[str, str] = {}
    for name in groups:
        if _identify(name) in ("", ALL_GROUPS):
            raise PredicateError(
                f"has a group called {quote(name)}. Rename it: each needs a name, and "
                f"{quote(ALL_GROUPS)} is that of their total.",
                _KEY,
            )
        if (first := seen.setdefault(_identify(name), name)) != name:
            raise PredicateError(f"has both {quote(first)} and {quote(name)}. Rename one.", _KEY)


def _identify(name: str) -> str:
    """Return what two spellings of a group share. `<20` and `20+` are different groups."""
    return label_key(name) + "".join(mark for mark in name if mark in "<>+≤≥")


def _settle_shares(block: Cohort) -> list[float | None]:
    """Return shares that sum to 1, or all None if the population table is to give them."""
    given = {name: g.share for name, g in block.groups.items() if g.share is not None}
    lacking = [name for name in block.groups if name not in given]
    if block.shares_from_population or not block.groups:
        return [None] * len(lacking)
    if len(lacking) > 1:
        raise PredicateError(
            f"has no share for {list_names(lacking)}. Give every group a share, or all but one, "
            "which takes the rest. Or give none, and a column `group` in cohort.population.",
            _KEY,
        )
    total = sum(given.values())
    if total > 1 + _ROUNDING or (total < 1 - _ROUNDING and not lacking):
        listed = list_names(f"{name} {share:g}" for name, share in given.items())
        remedy = "leave out one group's share, so that it takes the rest"
        raise PredicateError(
            f"has shares that sum to {total:g}, not 1: {listed}. "
            + (
                f"Lower them, to leave some for {lacking[0]}."
                if lacking
                else f"Correct them, or {remedy}."
            ),
            _KEY,
        )
    shares = [given.get(name, max(round(1 - total, 12), 0.0)) for name in block.groups]
    return [share / sum(shares) for share in shares]


def match_groups(labels: Sequence[str], groups: Sequence[GroupInputs]) -> list[int]:
    """Return the place among `groups` of each of a population table's `labels`."""
    places = {_identify(group.name): place for place, group in enumerate(groups)}
    for label in labels:
        if _identify(label) not in places:
            raise InputError(
                f"lacks {quote(label)}, a group of cohort.population. "
                f"{suggest(label, [group.name for group in groups])} Add it, as `{label}: {{}}` if "
                "it has nothing of its own, or leave its rows out with `where`.",
                _KEY,
            )
    found = [places[_identify(label)] for label in labels]
    if absent := [group.name for place, group in enumerate(groups) if place not in found]:
        raise PredicateError(
            f"has {list_names(absent)}, for which cohort.population has no rows. Its groups are "
            f"{list_names(dict.fromkeys(labels))}.",
            _KEY,
        )
    return found


def describe_groups(block: Cohort, screening: Screening) -> Iterator[Note]:
    """Say what the groups take for granted, and what of `screening` they leave unused."""
    if not block.groups:
        return
    for key in ("uptake", "adherence"):
        own = (getattr(group, key) is not None for group in block.groups.values())
        if getattr(screening, key) != 1 and all(own):
            text = f"screening.{key} has no effect, as each of cohort.groups has its own."
            yield warning("unused_attendance", text)
    if any(group.relative_risk != 1 for group in block.groups.values()):
        yield assumption(
            "group_risks",
            "The groups' relative risks are divided by their mean, so that together they start "
            "with the model's incidence, over all ages of entry. If the cohort is not a "
            "cross-section of the registry's population, set cohort.rescale_group_risks to false."
            if block.rescale_group_risks
            else "The groups' relative risks multiply the model's onset hazard as given, so the "
            "groups together have the model's incidence only if those risks average 1.",
        )
    if any(group.mortality_multiplier != 1 for group in block.groups.values()):
        yield assumption(
            "group_mortality",
            "Each group's mortality_multiplier is used as given, so the groups together have the "
            "life table's mortality only if those average 1.",
        )
