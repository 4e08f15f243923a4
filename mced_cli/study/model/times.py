"""From the times of a `model` block to each site's subtypes, and what those assume."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.history.fitting import Assumption, DwellTimes, SojournTimes, SubtypeTimes
from mced_cli.core.history.model import PROGRESSIVE
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.model import (
    LONGEST_YEARS,
    MAX_INDOLENT_SHARE,
    SHORTEST_YEARS,
    TIME_KEYS,
    Model,
)
from mced_cli.scenarios.model_file import KINDS
from mced_cli.scenarios.per_site import find_quantity
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model.fitting import Subtype
from mced_cli.study.model.stages import SiteLookup
from mced_cli.tables.kinds.site_values import list_stages, values_layout
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, UNSTAGED
from mced_cli.tables.our_sites import OUR_SITES
from mced_cli.text import join_words, list_names, name_key, quote

_STAGE_NAMES = (*FOUR_STAGES, *TWO_STAGES, UNSTAGED)
# A subtype or a fast kind may pass through a stage almost at once.
_BRIEFEST = 1e-4


def choose_stages(block: Model, memo: Memo, held: Sequence[str]) -> tuple[str, ...]:
    """Return the stages that the times are for. Times that name none follow those `held`."""
    if block.dwell_times is not None:
        return FOUR_STAGES
    if block.omst is not None:
        return TWO_STAGES
    named: set[str | None] = set()
    for name in ("time_to_diagnosis", "time_to_progression"):
        with blame(f"model.{name}"):
            for _, entry in _list_entries(getattr(block, name)):
                if isinstance(entry, TableRef):
                    layout = values_layout(find_quantity(name), by_stage=True)
                    named.update(list_stages(memo.table(entry.source(), layout)))
                else:
                    named.add(entry)
    if named.isdisjoint((*FOUR_STAGES, *TWO_STAGES)):
        named = set(held)
    return TWO_STAGES if named.isdisjoint(FOUR_STAGES) else FOUR_STAGES


def list_subtypes(
    block: Model, sites: SiteLookup, stages: tuple[str, ...], advanced: Bools
) -> list[tuple[Subtype, ...]]:
    """Return the subtypes of each site. `advanced` is (sites, stages), and empty if unstaged."""
    is_staged = np.asarray(advanced.any(axis=1))
    staged, unstaged = sites.select(is_staged), sites.select(~is_staged)
    stages = tuple(stage for stage in stages if stage != UNSTAGED)
    _refuse_misplaced_times(block, staged.names, unstaged.names, stages)
    cells = staged, stages, advanced[is_staged, : len(stages)]
    list_staged = _list_by_stage if block.time_to_progression is not None else _list_kinds
    by_site = (
        dict(zip(staged.names, list_staged(block, *cells), strict=True)) if staged.names else {}
    )
    if unstaged.names:
        cells = unstaged, (*stages, UNSTAGED), advanced[~is_staged]
        years = _read_times(block, "time_to_diagnosis", *cells)
        years = _speed_up(_multiply(years, block, "dwell_multiplier", *cells), block, unstaged)
        for site, row in zip(unstaged.names, years[:, -1:].tolist(), strict=True):
            by_site[site] = (Subtype(UNSTAGED, SubtypeTimes(tuple(row))),)
    return [by_site[site] for site in sites.names]


def read_indolent_shares(block: Model, sites: SiteLookup) -> tuple[tuple[float, ...], list[Note]]:
    """Return each site's share of onsets that never surface, and what that assumes."""
    shares = sites.by_site(block.indolent_share, "indolent_share", 0.0)
    if max(shares) > MAX_INDOLENT_SHARE:
        raise PredicateError(
            f"must be at most {MAX_INDOLENT_SHARE:g} for every site.", key="model.indolent_share"
        )
    if not (named := [site for site, share in zip(sites.names, shares, strict=True) if share]):
        return shares, []
    text = (
        f"A share of the onsets of {list_names(named)} is indolent, as model.indolent_share says. "
        "Every one found is overdiagnosed. Incidence cannot estimate that share."
    )
    return shares, [assumption("indolent_share", text)]


def describe_stages(block: Model, unstaged: Sequence[str]) -> Iterator[Note]:
    """Say which times are assumed, and which sites have no stages."""
    given = [f"model.{key}" for key in TIME_KEYS if getattr(block, key) is not None]
    text = f"Incidence cannot estimate the times in {join_words(given)}, which are taken as given."
    if block.time_to_diagnosis is not None:
        text += " They are times within reach of one kind of assay, not the tumour's whole life."
    yield assumption("given_times", text)
    if unstaged:
        yield assumption(
            "unstaged_sites",
            f"All cases of {list_names(unstaged)} are in one stage, unstaged, which is neither "
            "early nor advanced. Finding them early saves no life.",
        )


def describe_kinds(block: Model) -> Iterator[Note]:
    """Say what slow and fast kinds assume."""
    if block.fast_share is not None:
        yield assumption(
            "fast_share",
            "Each site is a slow and a fast kind, as model.fast_share says. Incidence cannot "
            "estimate their shares or speeds.",
        )


def _list_by_stage(
    block: Model, sites: SiteLookup, stages: tuple[str, ...], advanced: Bools
) -> list[tuple[Subtype, ...]]:
    """Give each site a subtype for each stage at diagnosis."""
    last = _read_times(block, "time_to_diagnosis", sites, stages, advanced)
    passed = _read_times(block, "time_to_progression", sites, stages[:-1], advanced[:, :-1])
    if block.dwell_multiplier is not None:
        factors = sites.by_stage(block.dwell_multiplier, "dwell_multiplier", stages, advanced, 1.0)
        last, passed = last * factors, passed * factors[:, :-1]
        _check_range(np.hstack([last, passed]), sites.names, "model.dwell_multiplier", _BRIEFEST)
    last, passed = _speed_up(last, block, sites), _speed_up(passed, block, sites)
    return [
        tuple(Subtype(name, SubtypeTimes((*before[:k], final[k]))) for k, name in enumerate(stages))
        for final, before in zip(last.tolist(), passed.tolist(), strict=True)
    ]


def _list_kinds(
    block: Model, sites: SiteLookup, stages: tuple[str, ...], advanced: Bools
) -> list[tuple[Subtype, ...]]:
    """Make each site one chain with a way out of every stage, or a slow and a fast such chain."""

    def assume(row: list[float]) -> Assumption:
        return SojournTimes(*row) if block.dwell_times is None else DwellTimes(tuple(row))

    cells = sites, stages, advanced
    if block.dwell_times is not None:
        years = _read_times(block, "dwell_times", *cells)
    elif block.omst is not None:
        years = _read_sojourn_times(block, sites)
    else:
        raise PredicateError(
            f"has no time_to_progression for {list_names(sites.names)}. Add it, or list the "
            "sites without stages in model.unstaged.",
            key="model",
        )
    slow = _speed_up(_multiply(years, block, "dwell_multiplier", *cells), block, sites)
    if block.fast_share is None:
        return [(Subtype(PROGRESSIVE, assume(row)),) for row in slow.tolist()]
    shares = sites.by_stage(block.fast_share, "fast_share", stages, advanced, 0.0)
    fast = _multiply(slow, block, "fast_dwell_multiplier", *cells, _BRIEFEST)
    kinds = (
        [
            Subtype(name, assume(row), shares=tuple(share))
            for row, share in zip(times.tolist(), part.tolist(), strict=True)
        ]
        for name, times, part in zip(KINDS, (slow, fast), (1 - shares, shares), strict=True)
    )
    return list(zip(*kinds, strict=True))


def _read_times(
    block: Model, name: str, sites: SiteLookup, stages: Sequence[str], advanced: Bools
) -> Floats:
    years = sites.by_stage(getattr(block, name), name, stages, advanced)
    _check_range(years, sites.names, f"model.{name}")
    return years


def _read_sojourn_times(block: Model, sites: SiteLookup) -> Floats:
    """Return each site's OMST and LMST, (sites, 2)."""
    omst, lmst = (sites.by_site(block.omst, "omst", None), sites.by_site(block.lmst, "lmst", None))
    for site, overall, late in zip(sites.names, omst, lmst, strict=True):
        if late >= overall:
            where = f" for {quote(site)}" if len({*zip(omst, lmst, strict=True)}) > 1 else ""
            raise KeyedError(
                f"model.lmst is {_in_years(late)}{where}, but must be below model.omst "
                f"({_in_years(overall)}): the advanced stage is part of the overall sojourn.",
                key="model.lmst",
            )
    years = np.column_stack([omst, lmst])
    _check_range(years[:, :1], sites.names, "model.omst")
    _check_range(years[:, 1:], sites.names, "model.lmst")
    return years


def _multiply(
    years: Floats,
    block: Model,
    name: str,
    sites: SiteLookup,
    stages: tuple[str, ...],
    advanced: Bools,
    shortest: float = SHORTEST_YEARS,
) -> Floats:
    """Return `years` (sites, stages) times the multiplier of that `name`."""
    given, key = getattr(block, name), f"model.{name}"
    factors = sites.by_stage(1.0 if given is None else given, name, stages, advanced, 1.0)
    if block.omst is not None and (factors != factors[:, :1]).any():
        remedy = "set model.omst and model.lmst"
        if name == "fast_dwell_multiplier":
            remedy = "use four stages, from model.dwell_times"
        raise PredicateError(
            "must be the same for both stages of a site, since it multiplies omst and lmst "
            f"together. To change one stage, {remedy}.",
            key=key,
        )
    _check_range(years * factors, sites.names, key, shortest)
    return years * factors


def _speed_up(years: Floats, block: Model, sites: SiteLookup) -> Floats:
    """Return `years` (sites, stages) over each site's speed."""
    if block.site_speed is None:
        return years
    # A calibrated scenario names our own sites, and may be given an incidence that lacks some.
    lookup = replace(sites, known=(*sites.known, *OUR_SITES))
    speeds: Floats = np.array(lookup.by_site(block.site_speed, "site_speed", 1.0))
    years = years / speeds[:, None]
    _check_range(years, sites.names, "model.site_speed", _BRIEFEST)
    return years


def _list_entries(
    value: object, site: str | None = None
) -> Iterator[tuple[str | None, str | TableRef | None]]:
    """Yield the site and the stage or table of each entry of a value, with None for all."""
    if isinstance(value, Mapping):
        for name, entry in value.items():
            if name in _STAGE_NAMES:
                yield site, name
            else:
                yield from _list_entries(entry, site if name == "default" else name)
    elif value is not None:
        yield site, value if isinstance(value, TableRef) else None


def _refuse_misplaced_times(
    block: Model, staged: Sequence[str], unstaged: Sequence[str], stages: Sequence[str]
) -> None:
    """Refuse a time that would be passed over in silence."""
    with_stages, without = ({name_key(site) for site in sites} for sites in (staged, unstaged))
    for name in TIME_KEYS:
        key, to_diagnosis = f"model.{name}", name == "time_to_diagnosis"
        for site, stage in _list_entries(getattr(block, name)):
            of_site, for_unstaged = name_key(site or ""), to_diagnosis and stage == UNSTAGED
            for_stages = not to_diagnosis or stage in (*FOUR_STAGES, *TWO_STAGES)
            if (of_site in without and for_stages) or (of_site in with_stages and for_unstaged):
                raise InputError(
                    f"makes {quote(str(site))} both staged and unstaged. A site has times by "
                    "stage, or else is listed in model.unstaged and has one time_to_diagnosis.",
                    key=f"{key}.{site}",
                )
            if not to_diagnosis and stage == UNSTAGED:
                raise PredicateError(
                    "has a time for unstaged cancers, which do not progress. Give it as "
                    "model.time_to_diagnosis.unstaged.",
                    key=key,
                )
            if name == "time_to_progression" and stage == stages[-1]:
                raise PredicateError(
                    f"has a time for stage {stage}, the last, from which no cancer progresses. "
                    "Remove it.",
                    key=key,
                )
            by_stage = block.time_to_progression is not None
            if to_diagnosis and not by_stage and (for_stages or of_site in with_stages):
                raise PredicateError(
                    "has times for staged cancers, so it needs model.time_to_progression too, in "
                    "place of any omst, lmst or dwell_times.",
                    key=key,
                )


def _check_range(
    years: Floats, sites: Sequence[str], key: str, shortest: float = SHORTEST_YEARS
) -> None:
    """Refuse times (sites, stages) that a table or a multiplier has put beyond the limits."""
    if (beyond := (years < shortest) | (years > LONGEST_YEARS)).any():
        site, stage = np.argwhere(beyond)[0]
        raise KeyedError(
            f"{key} gives {quote(sites[site])} a mean time of {_in_years(years[site, stage])}, but "
            f"it must be from {shortest:g} to {LONGEST_YEARS:g} years.",
            key=key,
        )


def _in_years(time: float) -> str:
    return f"{time:g} year{'' if time == 1 else 's'}"
