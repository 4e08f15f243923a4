"""From a scenario's `cohort` block to groups of entrants, matched to the model's strata."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.ages import tilt_ages
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort, RiskGroups, close_life_table
from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.screening import Cohort
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.study.risk_groups import GroupInputs, match_groups, resolve_groups
from mced_cli.tables.kinds.by_age import POPULATION, POPULATION_BY_GROUP, select_population
from mced_cli.tables.kinds.life_table import LIFE_TABLE, MissingAgesError, death_probabilities
from mced_cli.tables.source import TableSource
from mced_cli.text import list_names, name_key

Strata = tuple[tuple[str, ...], ...]

_YEARLY_RISE = 1.1  # of the hazard of death past a life table's end, as in US tables from 85


@dataclass(frozen=True, eq=False)
class Entrants:
    """A cohort, whose demographic `strata` each have a label for every name in `by`."""

    cohort: EntryCohort
    by: tuple[str, ...]
    strata: Strata
    notes: tuple[Note, ...]

    def labels(self, name: str) -> tuple[str | None, ...]:
        """Return each stratum's group, sex or race, or None where the strata pool it."""
        return _label(self.by, self.strata, name)

    @property
    def risk_groups(self) -> tuple[str, ...]:
        """The names of those of `cohort.groups` that have entrants."""
        return tuple(dict.fromkeys(filter(None, self.labels("group"))))


@dataclass(frozen=True)
class _Request:
    """All that a cohort depends on, so that equal ones are one object, and share their course."""

    age: float | None
    population: TableSource | None
    age_range: tuple[int, int] | None
    mean_age: float | None
    female_share: float | None
    life_table: TableSource | None
    mortality_multiplier: float
    model_by: tuple[str, ...]
    model_strata: Strata
    relative_risk: tuple[float | tuple[float, ...], ...]
    prevalence_ratio: tuple[float, ...]
    groups: tuple[GroupInputs, ...]
    years: float = 0.0


@dataclass(frozen=True, eq=False)
class _People:
    """`counts` (strata, ages) of those who enter."""

    by: tuple[str, ...]
    strata: Strata
    ages: Floats
    counts: Floats


def resolve_cohort(
    memo: Memo, block: Cohort, model: ModelLabels, by_stage: bool, years: float
) -> Entrants:
    """Return the entrants of a study that lasts `years`. Their risk may differ `by_stage` if the
    model has a subtype for each stage at diagnosis."""
    risk = model.read_by_stage(block.relative_risk, "cohort.relative_risk", memo, default=1.0)
    varying = [site for site, row in zip(model.sites, risk, strict=True) if np.ptp(row) > 0]
    if varying and not by_stage:
        raise InputError(
            f"differs by stage for {list_names(varying)}, but in this model a cancer's stage at "
            "diagnosis is not settled at its onset. Give one value for each site, or use "
            "model.time_to_diagnosis and model.time_to_progression.",
            key="cohort.relative_risk",
        )
    prevalence = model.read_by_stage(
        block.healthy_volunteer, "cohort.healthy_volunteer", memo, default=1.0
    )
    by, strata = model.by, model.strata
    if model.only_sex and "sex" not in by:  # its rates must not be given to the other sex
        by, strata = ("sex", *by), tuple((model.only_sex, *labels) for labels in strata)
    request = _Request(
        age=block.age,
        population=block.population.source() if block.population else None,
        age_range=block.age_range,
        mean_age=block.mean_age,
        female_share=block.female_share,
        life_table=block.other_deaths.source() if block.other_deaths else None,
        mortality_multiplier=block.mortality_multiplier,
        model_by=by,
        model_strata=strata,
        relative_risk=tuple(map(tuple, risk.tolist()) if varying else risk[:, 0].tolist()),
        prevalence_ratio=tuple(prevalence.ravel().tolist()),
        groups=resolve_groups(block, model.sites, memo),
    )
    if block.other_deaths:  # the years change nothing, but refuse a life table that is too short
        memo.cached(_enrol, replace(request, years=years))
    return memo.cached(_enrol, request)


def _enrol(memo: Memo, request: _Request) -> Entrants:
    notes: list[Note] = []
    people = _split_sexes(_count_people(memo, request, notes), request, notes)
    people = _split_groups(people, request.groups, notes)
    present = people.counts.sum(axis=1) > 0
    strata = tuple(labels for labels, kept in zip(people.strata, present, strict=True) if kept)
    counts = people.counts[present]
    stratum, age = np.nonzero(counts)
    people = _People(people.by, strata, people.ages, counts)
    named = {group.name: group for group in request.groups}
    groups = [named[name] for name in _label(people.by, strata, "group") if name]
    cohort = EntryCohort(
        age=people.ages[age],
        share=counts[stratum, age] / counts.sum(),
        stratum=stratum,
        history=_match_strata(people, request),
        mortality=_gather_mortality(memo, people, request, groups, notes),
        relative_risk=np.array(request.relative_risk, dtype=float),
        prevalence_ratio=np.reshape(request.prevalence_ratio, (len(request.relative_risk), -1)),
        risk_groups=_tabulate_groups(groups) if groups else None,
    )
    return Entrants(cohort, people.by, strata, tuple(dict.fromkeys(notes)))


def _tabulate_groups(by_stratum: list[GroupInputs]) -> RiskGroups:
    present = list(dict.fromkeys(by_stratum))
    return RiskGroups(
        np.array([present.index(group) for group in by_stratum]),
        np.array([group.relative_risk for group in by_stratum], dtype=float),
        np.array([group.mortality_multiplier for group in by_stratum]),
    )


def _label(by: tuple[str, ...], strata: Strata, name: str) -> tuple[str | None, ...]:
    return tuple(labels[by.index(name)] if name in by else None for labels in strata)


def _count_people(memo: Memo, request: _Request, notes: list[Note]) -> _People:
    if request.population is None or request.age_range is None:
        return _People((), ((),), np.array([request.age], dtype=float), np.ones((1, 1)))
    by_group = any(group.share is None for group in request.groups)
    with blame("cohort.population"):
        table = memo.table(request.population, POPULATION_BY_GROUP if by_group else POPULATION)
        population = memo.read(select_population, table, *request.age_range)
    notes += [assumption("population_table", text) for text in population.assumptions]
    ages, counts = population.ages.astype(float), population.counts
    tilted = counts if request.mean_age is None else tilt_ages(ages, counts, request.mean_age)
    if tilted is None:
        raise PredicateError(
            f"must lie within the ages of those who enter, {ages[0]:g} to {ages[-1]:g}.",
            key="cohort.mean_age",
        )
    return _People(population.by, population.strata, ages, tilted)


def _split_sexes(people: _People, request: _Request, notes: list[Note]) -> _People:
    """Tell the sexes apart if the population does not, but the model or the scenario does."""
    share = request.female_share
    if "sex" in people.by and share is not None:
        raise PredicateError(
            "is not needed, as the population table gives the sexes. Remove it, or pick one sex "
            "with `where`.",
            key="cohort.female_share",
        )
    if "sex" in people.by or (share is None and "sex" not in request.model_by):
        return people
    if share is None:
        sexes = set(_label(request.model_by, request.model_strata, "sex"))
        share = ("female" in sexes) / len(sexes)
        notes.append(
            assumption(
                "sexes",
                "Half the entrants are women; cohort.female_share changes that."
                if len(sexes) > 1
                else f"All entrants are {sexes.pop()}, as is the incidence behind the model.",
            )
        )
    strata = tuple((sex, *labels) for sex in ("female", "male") for labels in people.strata)
    counts = np.concatenate([share * people.counts, (1 - share) * people.counts])
    return _People(("sex", *people.by), strata, people.ages, counts)


def _split_groups(people: _People, groups: tuple[GroupInputs, ...], notes: list[Note]) -> _People:
    """Make the risk group the first label of each stratum, with the groups in their given order."""
    if not groups:
        return people
    if "group" in people.by:
        at = people.by.index("group")
        places = match_groups([labels[at] for labels in people.strata], groups)
        others = [labels[:at] + labels[at + 1 :] for labels in people.strata]
        rows = list(zip(places, others, people.counts, strict=True))
    else:
        rows = [
            (place, labels, counts * (group.share or 0.0))
            for place, group in enumerate(groups)
            for labels, counts in zip(people.strata, people.counts, strict=True)
        ]
    rows.sort(key=lambda row: row[:2])
    filled = {place for place, _, counts in rows if counts.any()}
    if empty := [group.name for place, group in enumerate(groups) if place not in filled]:
        text = f"No entrant is in {list_names(empty)}, of cohort.groups, so it has no results."
        notes.append(warning("empty_group", text))
    return _People(
        ("group", *(name for name in people.by if name != "group")),
        tuple((groups[place].name, *labels) for place, labels, _ in rows),
        people.ages,
        np.array([counts for _, _, counts in rows]),
    )


def _match_strata(people: _People, request: _Request) -> Ints:
    """Return the model's stratum for each of the cohort's."""
    if lacking := [name for name in request.model_by if name not in people.by]:
        raise InputError(
            f"the model differs by {lacking[0]}, but the cohort does not say who is of which. "
            f"Give cohort.population a table with a {lacking[0]} column.",
            key="cohort",
        )
    known = {tuple(map(name_key, labels)): n for n, labels in enumerate(request.model_strata)}
    matches = []
    for labels in people.strata:
        wanted = [labels[people.by.index(name)] for name in request.model_by]
        if (key := tuple(map(name_key, wanted))) not in known:
            modelled = list_names(" ".join(stratum) for stratum in request.model_strata)
            raise InputError(
                f"the cohort includes the stratum '{' '.join(wanted)}', but the model has only "
                f"{modelled}. Add its incidence and set model.by, or leave it out of the cohort, "
                "as with `where` in cohort.population.",
                key="cohort",
            )
        matches.append(known[key])
    return np.array(matches)


def _gather_mortality(
    memo: Memo,
    people: _People,
    request: _Request,
    groups: list[GroupInputs],
    notes: list[Note],
) -> Floats:
    """Return the hazards of death in each stratum, given each stratum's group if there are any."""
    parts = []
    for group in dict.fromkeys(groups):
        strata = tuple(s for s, its in zip(people.strata, groups, strict=True) if its is group)
        own = replace(
            request,
            life_table=group.life_table or request.life_table,
            mortality_multiplier=group.mortality_multiplier * request.mortality_multiplier,
        )
        key = f"cohort.groups.{group.name}" if group.life_table else "cohort"
        parts.append(_tabulate_mortality(memo, replace(people, strata=strata), own, notes, key))
    return np.concatenate(parts or [_tabulate_mortality(memo, people, request, notes, "cohort")])


def _tabulate_mortality(
    memo: Memo, people: _People, request: _Request, notes: list[Note], block: str
) -> Floats:
    if request.life_table is None:
        notes.append(
            assumption(
                "no_life_table",
                "There is no life table, so nobody dies of other causes, and overdiagnosis and "
                "lifetime results are unknown. cohort.life_table gives one.",
            )
        )
        return np.zeros((len(people.strata), 1))
    first = int(people.ages.min())
    if first >= OLDEST_AGE:
        raise PredicateError(
            f"must have entrants under {OLDEST_AGE}, at which a life table ends every life.",
            "cohort",
        )
    sexes, races = (_label(people.by, people.strata, name) for name in ("sex", "race"))
    last = OLDEST_AGE - 1
    with blame(f"{block}.life_table"):
        life = memo.table(request.life_table, LIFE_TABLE)
        wanted = life, tuple(zip(sexes, races, strict=True)), first
        try:
            table = memo.read(death_probabilities, *wanted, last)
        except MissingAgesError as gap:
            # A gap within follow-up is refused by this second call.
            reached = min(math.ceil(people.ages.max() + request.years - 1e-9) - 1, last)
            last = max(reached, gap.first_missing - 1)
            table = memo.read(death_probabilities, *wanted, last)
            notes.append(
                warning(
                    "short_life_table",
                    f"The life table stops at age {last}, so its hazard is taken to rise by "
                    f"{_YEARLY_RISE - 1:.0%} a year from there. Only overdiagnosis, lead time and "
                    "lifetime results depend on that.",
                )
            )
    hazard = np.zeros((len(people.strata), OLDEST_AGE))
    with np.errstate(divide="ignore"):
        hazard[:, first : last + 1] = -np.log1p(-table.qx)
    hazard[:, last + 1 :] = hazard[:, last, None] * _YEARLY_RISE ** np.arange(1, OLDEST_AGE - last)
    notes += [assumption("life_table", text) for text in table.assumptions]
    return close_life_table(hazard * request.mortality_multiplier)
