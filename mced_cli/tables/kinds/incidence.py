"""Registry incidence by site, stratum, age group and stage, ready to be fitted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.incidence import Incidence
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
from mced_cli.tables import labels
from mced_cli.tables.ages import AGE_COLUMNS, close_open_group, describe_ages, name_ages
from mced_cli.tables.kinds.incidence_rows import SiteRows, choose_rows, complete_sexes, read_sites
from mced_cli.tables.kinds.incidence_sites import compare_sites, incidence_sites
from mced_cli.tables.labels import ALL, EITHER_STAGE, FOUR_STAGES, SEXES, TWO_STAGES, UNKNOWN
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.sites import list_sites
from mced_cli.tables.table import Table
from mced_cli.tables.totals import prepare_counts
from mced_cli.text import count_of, list_names, quote

ONE_SEX_SHARE = 0.95
MANY_UNKNOWN_SHARE = 0.5

Strata = tuple[tuple[str, ...], ...]
UnknownStage = Literal["redistribute", "drop"]

INCIDENCE = TableLayout(
    "incidence",
    (
        labels.SITE,
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        labels.STAGE,
        labels.CASES,
        labels.EXPOSURE,
        InputColumn("source", required=False),
    ),
    sheet_column="site",
    advice="An incidence table needs site, age, stage, the count of cases and the person-years "
    "(or population); rates alone, or survival, will not do. In model.incidence, crude rates may "
    "replace the cases, and model.person_years and model.stage_shares can supply the others.",
    across=("stage", "age", "year"),
    value="cases",
    prepare=prepare_counts,
)


@dataclass(frozen=True, eq=False)
class SiteCounts:
    """One site in the table's own `stages`, of which the last is "unknown".

    `edges` is (A + 1,), `person_years` (strata, A) and `cases` (strata, A, stages).
    """

    site: str
    stages: tuple[str, ...]
    edges: Floats
    person_years: Floats
    cases: Floats


@dataclass(frozen=True, eq=False)
class StageCounts:
    """The counts of some sites as the table has them. A stratum has a label for each of `by`."""

    strata: Strata
    sites: tuple[SiteCounts, ...]


@dataclass(frozen=True, eq=False)
class IncidenceSelection:
    """What a fit needs, as `incidences[stratum][site]`, in `stages` or, if unstaged, in one.

    Of the table's `total_cases` in the staged sites, `unknown_cases` had no stage, and were
    shared out or dropped. `model_generated` says that the table's `source` column labels it so.
    `only_sex` is the sex of every row, if they share one.
    """

    sites: tuple[str, ...]
    stages: tuple[str, ...]
    by: tuple[str, ...]
    strata: Strata
    incidences: tuple[tuple[Incidence, ...], ...]
    unknown_cases: float
    total_cases: float
    notes: tuple[Note, ...]
    model_generated: bool
    only_sex: str | None


def count_by_stage(table: Table, site: str, by: tuple[str, ...] = ()) -> dict[str, float]:
    """Add up a site's legible counts in each stage, in situ and unknown too, whatever the ages."""
    rows = choose_rows(table.afresh(), [site], by)
    stages, cases = labels.read_stages(rows), np.fmax(rows.peek("cases"), 0)
    return {stage: float(cases[stages == stage].sum()) for stage in dict.fromkeys(stages)}


def stage_counts(table: Table, sites: tuple[str, ...], by: tuple[str, ...] = ()) -> StageCounts:
    """Return the counts of `sites` in the table's own stages, with unknown stage kept apart."""
    strata, read = _arrange_sites(table, sites, by)
    counts = []
    for site, rows in zip(sites, read, strict=True):
        cells = [_label_stratum(cell, by) for cell in rows.cells]
        person_years, cases = (
            _pool_cells(x, cells, strata) for x in (rows.person_years, rows.cases)
        )
        counts.append(SiteCounts(site, rows.stages, _close(rows.edges), person_years, cases))
    return StageCounts(strata, tuple(counts))


def select_incidence(
    table: Table,
    sites: tuple[str, ...] | None,
    by: tuple[str, ...] = (),
    advanced_from: tuple[str, ...] | None = None,
    unknown_stage: UnknownStage = "redistribute",
    unstaged: tuple[str, ...] = (),
) -> IncidenceSelection:
    """Return the incidence of `sites`, or of all, in strata `by` sex or race.

    `advanced_from` has the first advanced stage of each site, and gives two stages; None gives
    four. Unknown stages are shared out within site, sex and age group before sexes are pooled. A
    group without any staged case uses the site's mix over all ages. Those of the sites that are
    `unstaged` have all their cases in one stage.
    """
    sites = incidence_sites(table, sites)
    strata, read = _arrange_sites(table, sites, by)
    notes: list[Note] = []
    by_site = []
    for index, (site, rows) in enumerate(zip(sites, read, strict=True)):
        _require_cases(table, site, rows, site in unstaged)
        cells = [_label_stratum(cell, by) for cell in rows.cells]
        if site in unstaged:
            cases = _pool_cells(rows.cases.sum(axis=-1, keepdims=True), cells, strata)
        else:
            first = advanced_from[index] if advanced_from else None
            grouping = _match_stages(table, site, rows, first)
            _review_shared(table, site, rows, grouping)
            cases = _settle_unknown(site, rows, by, strata, unknown_stage, notes) @ grouping
        person_years = _pool_cells(rows.person_years, cells, strata)
        _require_exposure(table, site, rows, strata, person_years)
        edges = _close(rows.edges)
        by_site.append([Incidence(edges, *pair) for pair in zip(person_years, cases, strict=True)])
        notes += _review_site(site, rows, by, site in unstaged)
    staged = [rows.cases for site, rows in zip(sites, read, strict=True) if site not in unstaged]
    total = sum(float(cases.sum()) for cases in staged)
    unknown = sum(float(cases[..., -1].sum()) for cases in staged)
    _describe_sites(table, sites, read)
    compare_sites(table, sites, read)
    sexes = {sex for rows in read for sex, _ in rows.cells}
    return IncidenceSelection(
        sites,
        FOUR_STAGES if advanced_from is None else TWO_STAGES,
        by,
        strata,
        tuple(zip(*by_site, strict=True)),
        unknown,
        total,
        (
            *notes,
            *table.assumptions,
            *_state_assumptions(read, total, unknown, unknown_stage, bool(unstaged)),
        ),
        "source" in table and any("modelgenerated" in key for key in set(table.keys("source"))),
        next((sex for sex in SEXES if sexes == {sex}), None),
    )


def _arrange_sites(
    table: Table, sites: tuple[str, ...], by: tuple[str, ...]
) -> tuple[Strata, list[SiteRows]]:
    """Return the table's strata, and the rows of each site in all of them."""
    read = read_sites(table, sites, by)
    for site, rows in zip(sites, read, strict=True):
        for name in by:
            if any(cell[name == "race"] == ALL for cell in rows.cells):
                lack = f"has no rows by {name} for {quote(site)}"
                raise InputError(
                    f"{table.name} {lack if name in table else f'has no column for {name}'}, "
                    f"so it cannot be fitted by {name}. Remove {name} from `by`."
                )
    read = complete_sexes(table, sites, read, "race" in by)
    return tuple(sorted({_label_stratum(cell, by) for rows in read for cell in rows.cells})), read


def _label_stratum(cell: tuple[str, str], by: Sequence[str]) -> tuple[str, ...]:
    """Return the stratum of a cell of sex and race."""
    return tuple(cell[name == "race"] for name in by)


def _pool_cells(values: Floats, cells: Sequence[tuple[str, ...]], strata: Strata) -> Floats:
    """Add `values` (cells, ...) into the strata that `cells` name."""
    pooled = np.zeros((len(strata), *values.shape[1:]))
    np.add.at(pooled, [strata.index(cell) for cell in cells], values)
    return pooled


def _close(edges: Floats) -> Floats:
    return np.where(np.isinf(edges), close_open_group(edges[-2]), edges)


def _require_cases(table: Table, site: str, rows: SiteRows, unstaged: bool) -> None:
    if not rows.cases.any():
        raise InputError(
            f"{table.name} has no cases for {quote(site)}, so there is nothing to fit. "
            "Leave the site out, or check `where`."
        )
    if not (unstaged or rows.cases[..., :-1].any()):
        raise InputError(
            f"{table.name} has no cases of known stage for {quote(site)}. Move it from `sites` to "
            "model.unstaged, leave it out, or check `where`."
        )


def _require_exposure(
    table: Table, site: str, rows: SiteRows, strata: Strata, person_years: Floats
) -> None:
    if not person_years.all():
        stratum, group = np.argwhere(person_years == 0)[0]
        raise InputError(
            f"{table.name} has no person-years for {quote(', '.join([site, *strata[stratum]]))} at "
            f"ages {name_ages(*rows.edges[group : group + 2])}. Leave those rows out with `where`."
        )


def _match_stages(table: Table, site: str, rows: SiteRows, advanced_from: str | None) -> Floats:
    """Return the matrix that adds the table's known stages into the model's."""
    stages = rows.stages[:-1]
    has = f"{table.name} has the stages {list_names(stages)} for {quote(site)}"
    if advanced_from is None:
        if stages != FOUR_STAGES:
            raise InputError(
                f"{has}, but the model's times need I to IV. Give `omst` and `lmst` instead, or "
                "times to diagnosis and to progression by early and advanced stage."
            )
        return np.eye(len(stages))
    first = labels.parse_stage(advanced_from)
    if stages == TWO_STAGES and first == "III":
        first = "advanced"
    if first not in stages[1:]:
        remedy = "Remove it" if stages == TWO_STAGES else f"Set it to {' or '.join(stages[1:])}"
        raise InputError(f"{has}, so `advanced_from` cannot be {quote(advanced_from)}. {remedy}.")
    advanced = np.arange(len(stages)) >= stages.index(first)
    return np.stack([~advanced, advanced], axis=1).astype(float)


def _review_shared(table: Table, site: str, rows: SiteRows, grouping: Floats) -> None:
    """Report cases such as "I or II" where the model sets their two stages apart."""
    for stage, (cases, own) in rows.shared.items():
        first, second = (rows.stages.index(one) for one in EITHER_STAGE[stage][:2])
        if (grouping[first] == grouping[second]).all():
            continue
        what = f"{count_of(cases, 'case')} of {quote(site)} in stage {stage}"
        if not own:
            first_advanced = "distant" if "localized" in rows.stages else "III"
            raise InputError(
                f"{table.name} has {what}, and none in either stage alone, so the model cannot "
                f"tell the two apart. Use two stages, with `advanced_from: {first_advanced}`."
            )
        table.reading.warn(f"{what} are shared between the two, in proportion to their own cases.")


def _settle_unknown(
    site: str,
    rows: SiteRows,
    by: tuple[str, ...],
    strata: Strata,
    policy: UnknownStage,
    notes: list[Note],
) -> Floats:
    """Return the cases (strata, ages, known stages) once the unknown are shared out or dropped."""
    cells = [(sex, *_label_stratum((sex, race), by)) for sex, race in rows.cells]
    groups = tuple(dict.fromkeys(cells))
    cases = _pool_cells(rows.cases, cells, groups)
    known, unknown = cases[..., :-1], cases[..., -1:]
    if policy == "redistribute":
        mix = known
        for wider in (known.sum(axis=1, keepdims=True), known.sum(axis=(0, 1), keepdims=True)):
            mix = np.where(mix.any(axis=2, keepdims=True), mix, wider)
        if stranded := float(unknown[~known.any(axis=2)].sum()):
            text = (
                f"{site}: {count_of(stranded, 'case')} of unknown stage in groups without a staged "
                "case took the site's mix of stages over all ages."
            )
            notes.append(warning("borrowed_stage_mix", text, site))
        known = known + unknown * (mix / mix.sum(axis=2, keepdims=True))
    return _pool_cells(known, [group[1:] for group in groups], strata)


def _review_site(site: str, rows: SiteRows, by: tuple[str, ...], unstaged: bool) -> Iterator[Note]:
    """Warn of a site that is mostly unstaged, or pooled although one sex has nearly all of it."""
    total = rows.cases.sum()
    if (share := rows.cases[..., -1].sum() / total) > MANY_UNKNOWN_SHARE and not unstaged:
        yield warning(
            "mostly_unstaged",
            f"{site}: {share:.0%} of cases have no stage, so its stage mix is doubtful. To model "
            "it without stages, list it in model.unstaged.",
            site,
        )
    sexes = np.array([sex for sex, _ in rows.cells])
    if "sex" not in by and set(sexes) >= set(SEXES):
        for sex in SEXES:
            if (share := rows.cases[sexes == sex].sum() / total) >= ONE_SEX_SHARE:
                yield warning(
                    "pooled_sexes",
                    f"{site}: one sex has nearly all the cases ({share:.0%} {sex}), but the sexes "
                    f"are pooled, so rates are per person of either sex. Use `by: [sex]`, or "
                    f"`where: {{sex: {sex}}}`.",
                    site,
                )


def _state_assumptions(
    read: Sequence[SiteRows], total: float, unknown: float, policy: UnknownStage, any_unstaged: bool
) -> Iterator[Note]:
    """Say what became of the cases of unknown stage, and where an open age group lies."""
    if unknown:
        fate = "shared among the known stages in proportion, within site, sex and age group"
        cases = count_of(total, "case") + (" at the staged sites" if any_unstaged else "")
        yield assumption(
            "unknown_stage",
            f"Of {cases}, {unknown:,.0f} ({unknown / total:.1%}) had no stage "
            f"and were {fate if policy == 'redistribute' else 'dropped, which lowers incidence'}.",
        )
    for start in sorted({rows.edges[-2] for rows in read if np.isinf(rows.edges[-1])}):
        midpoint = (start + close_open_group(start)) / 2
        yield assumption(
            "open_age_group", f"The open age group {start:g}+ has its midpoint at age {midpoint:g}."
        )


def _describe_sites(table: Table, sites: Sequence[str], read: Sequence[SiteRows]) -> None:
    """Record the sites, strata, ages, stages and totals that are used."""
    facts = table.reading.facts
    held = len(list_sites(table))
    facts["Sites"] = f"{list_names(sites)} ({len(sites)} of {held})"
    for index, heading in enumerate(("Sexes", "Races")):
        if found := sorted({cell[index] for rows in read for cell in rows.cells} - {ALL}):
            facts[heading] = list_names(found)
    by_cell = (pair for rows in read for pair in zip(rows.cells, rows.cases, strict=True))
    if raceless := sum(cases.sum() for (_, race), cases in by_cell if labels.is_unknown_race(race)):
        facts["Unknown race"] = f"{count_of(raceless, 'case')}, which count where races are pooled"
    spans = dict.fromkeys(describe_ages(rows.edges[:-1], rows.edges[1:]) for rows in read)
    facts["Ages"] = "; ".join(spans)
    cases: dict[str, float] = {}
    for rows in read:
        for stage, count in zip(rows.stages[:-1], rows.cases.sum(axis=(0, 1))[:-1], strict=True):
            cases[stage] = cases.get(stage, 0) + count
    cases[UNKNOWN] = sum(float(rows.cases[..., -1].sum()) for rows in read)
    total = sum(float(rows.cases.sum()) for rows in read)
    facts["Stages"] = "; ".join(f"{stage} {count:,.0f}" for stage, count in cases.items())
    person_years = max(rows.person_years.sum() for rows in read)
    facts["Totals"] = f"{count_of(total, 'case')} in {count_of(person_years, 'person-year')}"
