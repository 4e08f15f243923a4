"""A model to be fitted to a table of incidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

from mced_cli.core.history.fitting.onsets import HALVING_YEARS
from mced_cli.core.history.hypoexponential import MAX_PHASES
from mced_cli.core.history.incidence import Incidence
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption, caveat, warning
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model.cancer_model import CancerModel
from mced_cli.study.model.fitting import OnsetName
from mced_cli.study.model.race import review_races
from mced_cli.study.model.stages import (
    SiteLookup,
    check_site_names,
    describe_competition,
    find_first_advanced,
    mark_advanced,
)
from mced_cli.study.model.times import (
    choose_stages,
    describe_kinds,
    describe_stages,
    list_subtypes,
    read_indolent_shares,
)
from mced_cli.tables.kinds import incidence_parts as joining
from mced_cli.tables.kinds.incidence import IncidenceSelection, count_by_stage, select_incidence
from mced_cli.tables.kinds.incidence_parts import IncidenceParts
from mced_cli.tables.kinds.incidence_sites import incidence_sites
from mced_cli.tables.labels import FOUR_STAGES, SUMMARY_STAGES, TWO_STAGES, UNSTAGED, parse_stage
from mced_cli.tables.our_sites import OUR_SITES
from mced_cli.tables.sites import list_sites, require_sites
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Table
from mced_cli.text import list_names, name_key, quote

_ENGLAND = "data/england_incidence_model_generated.csv"
"""Under model.match_sites, the stage mix of any site that model.stage_shares lacks."""


def load_incidence(memo: Memo, parts: IncidenceParts) -> Table:
    """Return a table of cases or rates, joined with the tables that complete it."""
    with blame("model.incidence"):
        table = memo.table(parts.cases, parts.layout)
    with blame("model.sites"):
        require_sites(table, parts.sites or ())
    if parts.person_years:
        with blame("model.person_years"):
            people = memo.table(parts.person_years, joining.PERSON_YEARS)
            needed = parts.modelled, parts.age_range
            table = memo.read(joining.add_person_years, table, people, *needed)
    if parts.age_range:
        with blame("model.age_range"):
            table = memo.read(joining.keep_ages, table, parts.age_range)
    elif parts.cases.match_sites:
        table = memo.read(joining.drop_young, table)
    if "cases" not in table:
        with blame("model.incidence"):
            table = memo.read(joining.multiply_rates, table, "cases", parts.modelled)
    if parts.stage_shares:
        sources = [parts.stage_shares]
        if parts.cases.match_sites:
            sources.append(TableSource(find_bundle() / _ENGLAND, match_sites=True))
        for source in dict.fromkeys(sources):
            with blame("model.stage_shares"):
                shares = memo.table(source, joining.STAGE_MIX)
                wanted = parts.sites, parts.unstaged, source == sources[-1]
                table = memo.read(joining.split_stages, table, shares, *wanted)
    return table


def model_from_incidence(block: Model, memo: Memo) -> CancerModel:
    """Return the counts to fit, and what is assumed about each site."""
    parts = block.incidence_source()
    table = load_incidence(memo, parts)
    sites, unstaged = _choose_sites(block, table, memo)
    counts, advanced_from, split = _select_counts(block, table, sites, unstaged)
    stages = (*counts.stages, UNSTAGED) if unstaged else counts.stages
    advanced = mark_advanced(stages, advanced_from)
    factors = sites.by_site(block.risk_multiplier, "risk_multiplier", 1.0)
    onsets, phases = _choose_onsets(block, sites)
    subtypes = zip(list_subtypes(block, sites, stages, advanced), onsets, phases, strict=True)
    indolent_shares, indolent_notes = read_indolent_shares(block, sites)
    notes = (
        *_describe_counts(counts, parts.cases, factors),
        *describe_stages(block, unstaged),
        *_describe_onsets(counts, onsets),
        *describe_competition(sites.names, bool(block.first_cancer_only)),
        *describe_kinds(block),
        *indolent_notes,
        *_review_settings(block, counts, onsets),
    )
    if block.match_sites and not block.sites and (absent := _list_absent(table)):
        text = (
            f"{table.name} lacks {len(absent)} of the {len(OUR_SITES)} sites "
            f"({list_names(absent, 8)}). The results cover only the cancers that it has."
        )
        notes += (caveat("absent_sites", text),)
    return CancerModel(
        sites=sites.names,
        stages=stages,
        by=counts.by,
        strata=counts.strata,
        advanced=advanced,
        registry_split=split,
        model_generated=counts.model_generated,
        only_sex=counts.only_sex,
        input_notes=notes,
        incidences=_multiply_counts(counts, factors),
        risks=factors,
        subtypes=tuple(
            tuple(replace(subtype, onset=onset, phases=count) for subtype in of_site)
            for of_site, onset, count in subtypes
        ),
        first_cancer_only=bool(block.first_cancer_only),
        indolent_shares=indolent_shares,
    )


def _list_absent(table: Table) -> list[str]:
    held = list_sites(table)
    return [site for site in OUR_SITES if name_key(site) not in held]


def _choose_sites(block: Model, table: Table, memo: Memo) -> tuple[SiteLookup, tuple[str, ...]]:
    """Return all the modelled sites, and those of them that are unstaged."""
    unstaged = block.unstaged or ()
    if block.match_sites and not block.sites:
        absent = _list_absent(table)
        unstaged = tuple(site for site in unstaged if site not in absent)
    if unstaged:
        check_site_names(unstaged, "model.unstaged")
        try:
            require_sites(table, unstaged)
        except InputError as error:
            advice = "List in model.unstaged only sites that the table has, or set it to null."
            raise KeyedError(f"model.unstaged: {error}\n{advice}", "model.unstaged") from None
    with blame("model.sites" if block.sites else "model.incidence"):
        names = memo.read(incidence_sites, table, block.sites, unstaged)
    check_site_names(names, "model.sites")
    return SiteLookup(names, tuple(list_sites(table)), memo), unstaged


def _select_counts(
    block: Model, table: Table, sites: SiteLookup, unstaged: Sequence[str]
) -> tuple[IncidenceSelection, tuple[str, ...], tuple[str, ...]]:
    """Return the counts, and each site's first advanced stage in the model and in the registry."""
    memo, keys = sites.memo, set(map(name_key, unstaged))
    staged = sites.select([name_key(site) not in keys for site in sites.names])
    by = tuple(name for name in ("sex", "race") if name in (block.by or ()))
    with blame("model.incidence"):
        held = memo.read(count_by_stage, table, (staged.names or sites.names)[0], by)
    stages = choose_stages(block, memo, list(held))
    if block.match_sites and stages == FOUR_STAGES and {*held} & {*SUMMARY_STAGES}:
        raise InputError(
            f"{table.name} has summary stages, but the model's times are for stages I to IV. "
            "Give those; or borrow England's, by giving the table `add_over: [stage]`.",
            key="model.incidence",
        )
    if stages == TWO_STAGES:
        split = staged.by_site(block.advanced_from, "advanced_from", "III")
        labels = (parse_stage(label) or label for label in split)
        registry = tuple("III" if stage == "advanced" else stage for stage in labels)
        first = ("advanced",) * len(split)
    else:
        first = find_first_advanced(block, staged.names, stages, memo, known=staged.known)
        split = registry = first

    def for_all_sites(of_staged: Sequence[str]) -> tuple[str, ...]:
        by_site = dict(zip(staged.names, of_staged, strict=True))
        return tuple(by_site.get(site, UNSTAGED) for site in sites.names)

    with blame("model.incidence"):
        counts = memo.read(
            select_incidence,
            table,
            sites.names,
            by,
            for_all_sites(split) if stages == TWO_STAGES else None,
            block.unknown_stage or "redistribute",
            tuple(site for site in sites.names if site not in staged.names),
        )
    return counts, for_all_sites(first), for_all_sites(registry)


def _multiply_counts(
    counts: IncidenceSelection, factors: Sequence[float]
) -> tuple[tuple[Incidence, ...], ...]:
    """Multiply the cases, and not the person-years, as Lange et al. do (section 2.4)."""

    def multiply(incidence: Incidence, factor: float, site: str) -> Incidence:
        if factor == 1:
            return incidence
        cases = incidence.cases * factor
        if (cases.sum(axis=1) > incidence.person_years).any():
            raise PredicateError(
                f"is {factor:g} for {quote(site)}, which gives more cases than person-years. "
                "Lower it.",
                key="model.risk_multiplier",
            )
        return replace(incidence, cases=cases)

    return tuple(tuple(map(multiply, row, factors, counts.sites)) for row in counts.incidences)


def _choose_onsets(
    block: Model, sites: SiteLookup
) -> tuple[tuple[OnsetName, ...], tuple[int | None, ...]]:
    """Return each site's form of onset, and its number of phases where that is fixed."""
    default: OnsetName = "piecewise" if block.phases is None else "hypoexponential"
    onsets: tuple[OnsetName, ...] = sites.by_site(block.onset, "onset", default)
    if others := set(onsets) - set(get_args(OnsetName)):
        raise PredicateError(
            f"must be piecewise or hypoexponential, not {quote(min(others))}.", key="model.onset"
        )
    if block.first_cancer_only and len(set(onsets)) > 1:
        raise PredicateError(
            "must be the same for every site, since first_cancer_only fits them together.",
            key="model.onset",
        )
    given: tuple[int | str, ...] = sites.by_site(block.phases, "phases", "auto")
    phases = tuple(
        count if isinstance(count, int) and onset == "hypoexponential" else None
        for count, onset in zip(given, onsets, strict=True)
    )
    if any(count and count > MAX_PHASES for count in phases):
        raise PredicateError(f"must be at most {MAX_PHASES} for every site.", key="model.phases")
    return onsets, phases


def _describe_counts(
    counts: IncidenceSelection, source: TableSource, factors: Sequence[float]
) -> Iterator[Note]:
    if counts.model_generated:
        yield assumption(
            "model_generated",
            f"The incidence in {source.path.name} is model-generated, not registry counts. "
            "To use your own, add --set model.incidence=FILE.",
        )
    yield from counts.notes
    if raised := [site for site, factor in zip(counts.sites, factors, strict=True) if factor != 1]:
        yield assumption(
            "risk_multiplier",
            f"The cases of {list_names(raised)} are multiplied by model.risk_multiplier before "
            "fitting, and are reported so.",
        )


def _describe_onsets(counts: IncidenceSelection, onsets: Sequence[OnsetName]) -> Iterator[Note]:
    """Say how onset extends beyond the ages of the counts."""
    edges = [incidence.edges for row in counts.incidences for incidence in row]
    first, last = min(ages[0] for ages in edges), max(ages[-1] for ages in edges)
    if "piecewise" in onsets:
        below = f", and halves for every {HALVING_YEARS:g} years below {first:g}" if first else ""
        yield assumption(
            "piecewise_onset",
            f"Piecewise onset is fitted from age {first:g} to {last:g}. Its hazard is constant "
            f"above {last:g}{below}.",
        )
    if "hypoexponential" in onsets:
        yield assumption(
            "hypoexponential_onset",
            f"Hypoexponential onset is fitted from age {first:g} to {last:g} and extrapolated "
            "beyond. Its hazard cannot fall with age.",
        )


def _review_settings(
    block: Model, counts: IncidenceSelection, onsets: Sequence[OnsetName]
) -> Iterator[Note]:
    if block.phases is not None and "hypoexponential" not in onsets:
        yield warning("unused_phases", "model.phases has no effect on a piecewise onset.")
    by_race = "race" in counts.by
    if any(len(incidence.person_years) == 1 for incidence in counts.incidences[0]):
        remedy = " Fit a table by age, and give this one as model.race_risks." if by_race else ""
        yield warning(
            "one_age_group",
            "The incidence has one age group, so it says nothing of how risk changes with age."
            + remedy,
        )
    if by_race:
        races = [stratum[-1] for stratum in counts.strata]
        yield from review_races(races, "Check its rates before using them.")
