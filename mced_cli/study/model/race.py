"""Race as relative risks, for registries that report it pooled over age."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Bools
from mced_cli.core.history.incidence import standardise_ratios
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model.cancer_model import CancerModel, RaceRisks
from mced_cli.study.per_site import resolve_by_site
from mced_cli.tables.kinds.incidence import INCIDENCE, stage_counts
from mced_cli.tables.labels import SEXES, is_unknown, read_sexes
from mced_cli.tables.sites import list_sites
from mced_cli.tables.source import TableSource
from mced_cli.text import list_names, name_key, quote, suggest

_KEY = "model.race_risks"


def add_race_risks(model: CancerModel, block: Model, memo: Memo) -> CancerModel:
    """Split each stratum of `model` into races, which differ only in their risk of onset."""
    if "race" in model.by:
        raise PredicateError(
            "is given, but the model is already by race, so race would count twice. Keep one.", _KEY
        )
    if isinstance(block.race_risks, TableRef):
        with blame(_KEY):
            risks, notes = _derive_risks(model, block, block.race_risks.source(), memo)
    else:
        risks, notes = _list_risks(model, block.race_risks or {}, memo)
    return replace(
        model,
        by=(*model.by, "race"),
        strata=tuple((*stratum, race) for stratum in model.strata for race in risks.races),
        input_notes=(*model.input_notes, *notes),
        race_risks=risks,
    )


def review_races(races: Iterable[str], remedy: str) -> Iterator[Note]:
    """Warn of a race that is the registry's remainder."""
    for race in dict.fromkeys(races):
        if "other" in name_key(race) or is_unknown(race):
            yield warning(
                "residual_race",
                f"Registries often count cases of unknown race under {quote(race)}, against the "
                f"person-years of a smaller group, which inflates its risk. {remedy}",
            )


def _list_risks(
    model: CancerModel, given: Mapping[str, object], memo: Memo
) -> tuple[RaceRisks, list[Note]]:
    by_site = []
    entries: tuple[object, ...] = resolve_by_site(given, model.sites, memo, _KEY)
    for site, entry in zip(model.sites, entries, strict=True):
        assert isinstance(entry, Mapping)
        if len({name_key(race) for race in entry}) < len(entry):
            raise PredicateError(f"has a race twice for {quote(site)}. Remove one.", _KEY)
        by_site.append({race.lower(): risk for race, risk in entry.items()})
    races = tuple(sorted({race for risks in by_site for race in risks}))
    for site, risks in zip(model.sites, by_site, strict=True):
        if missing := [race for race in races if race not in risks]:
            raise PredicateError(
                f"has no relative risk of {quote(site)} for {list_names(missing)}. Add one.", _KEY
            )
    table = np.array([[risks[race] for risks in by_site] for race in races], float)
    note = assumption(
        "race_risks",
        "Race multiplies the onset hazard by the relative risks given, at every age. They are not "
        "rescaled: the races return the all-race incidence only if their risks average 1.",
    )
    return RaceRisks(races, np.tile(table, (len(model.strata), 1, 1))), [note]


def _derive_risks(
    model: CancerModel, block: Model, source: TableSource, memo: Memo
) -> tuple[RaceRisks, list[Note]]:
    table = memo.table(source, INCIDENCE)
    if "race" not in table:
        raise InputError(f"{table.name} has no column for race, so it gives no relative risks.")
    names = _translate_sites(model.sites, block.race_sites or {}, list_sites(table), table.name)
    by_sex = "sex" in model.by and bool(set(read_sexes(table.afresh())) & set(SEXES))
    distinct = tuple(dict.fromkeys(names))
    counts = memo.read(stage_counts, table, distinct, ("sex", "race") if by_sex else ("race",))
    exposed = counts.sites[0].person_years.sum(axis=1) > 0
    races = tuple(sorted({s[-1] for s, kept in zip(counts.strata, exposed, strict=True) if kept}))
    trusted = _mark_trusted(races, block.average_risk_races or ())

    risks = np.empty((len(model.strata), len(races), len(model.sites)))
    for index, stratum in enumerate(model.strata):
        cells = [(*stratum, race) if by_sex else (race,) for race in races]
        if missing := [", ".join(cell) for cell in cells if cell not in counts.strata]:
            raise InputError(f"{table.name} has no rows for {quote(missing[0])}. Add them.")
        rows = [counts.strata.index(cell) for cell in cells]
        for site, name in enumerate(names):
            found = counts.sites[distinct.index(name)]
            cases, person_years = found.cases[rows].sum(axis=2), found.person_years[rows]
            risks[index, :, site] = standardise_ratios(cases, person_years, trusted)

    crude = any(len(site.edges) == 2 for site in counts.sites)
    remedy = "List it in model.average_risk_races to give it a relative risk of 1."
    notes = [_describe_derivation(table.name, crude)]
    notes += review_races((race for race, kept in zip(races, trusted, strict=True) if kept), remedy)
    return RaceRisks(races, risks), notes


def _translate_sites(
    sites: Sequence[str], renamed: Mapping[str, str], held: Mapping[str, str], table: str
) -> list[str]:
    """Return the table's name for each site."""
    modelled = {name_key(site) for site in sites}
    for site in renamed:
        if name_key(site) not in modelled:
            raise KeyedError(
                f"model.race_sites names the site {quote(site)}, which is not modelled. "
                f"{suggest(site, sites)}",
                key=f"model.race_sites.{site}",
            )
    theirs = {name_key(site): name for site, name in renamed.items()}
    names = [theirs.get(name_key(site), site) for site in sites]
    for site, name in zip(sites, names, strict=True):
        if name_key(name) not in held:
            raise InputError(
                f"{table} has no rows for the site {quote(name)}. Give its name there with "
                f"model.race_sites: {{{site}: NAME}}. {suggest(name, held.values())}"
            )
    return [held[name_key(name)] for name in names]


def _mark_trusted(races: Sequence[str], doubted: Sequence[str]) -> Bools:
    keys = [name_key(race) for race in races]
    for race in doubted:
        if name_key(race) not in keys:
            raise PredicateError(
                f"has {quote(race)}, which is not a race of the table. {suggest(race, races)}",
                key="model.average_risk_races",
            )
    return ~np.isin(keys, [name_key(race) for race in doubted])


def _describe_derivation(table: str, crude: bool) -> Note:
    caveat = (
        "The table pools ages, so the ratios also reflect each race's age structure."
        if crude
        else "The ratios are standardised for age."
    )
    return assumption(
        "race_risks",
        f"Race multiplies the onset hazard at every age by its rate in {table} over that of all "
        f"races, and leaves the stage mix alone. {caveat}",
    )
