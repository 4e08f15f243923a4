"""The rows of an incidence table, checked and arranged by site, sex, race, age and stage."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from mced_cli.core.arrays import Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import Ages, list_spans, name_ages, read_ages
from mced_cli.tables.labels import ALL, EITHER_STAGE, IN_SITU, SEXES, UNKNOWN
from mced_cli.tables.notation import Texts
from mced_cli.tables.sites import require_sites, warn_of_strays
from mced_cli.tables.table import Table, among, group_rows
from mced_cli.tables.totals import drop_totals, keep_level
from mced_cli.text import count_of, list_names, name_key, quote

MAX_RACES = 50
SCHEMES = (labels.FOUR_STAGES, labels.TWO_STAGES, labels.SUMMARY_STAGES)

_Exposure = dict[tuple[str, str], dict[tuple[float, float], float]]


@dataclass(frozen=True, eq=False)
class SiteRows:
    """One site's counts in K `cells` of sex and race, A age groups and the table's own stages.

    `stages` ends with "unknown". `cases` is (K, A, stages) and `person_years` (K, A). The last of
    the `edges` (A + 1,) is infinite for an open group. A pooled sex or race is `ALL`.
    For each label such as "I or II", `shared` has its cases, which were shared between two stages,
    and the cases that those stages had of their own.
    """

    cells: tuple[tuple[str, str], ...]
    stages: tuple[str, ...]
    edges: Floats
    person_years: Floats
    cases: Floats
    shared: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def choose_rows(table: Table, sites: Sequence[str], by: Sequence[str]) -> Table:
    """Return the rows of `sites` that count each case once, split `by` sex or race if possible."""
    require_sites(table, sites)
    table = table.take(among(table.keys("site"), map(name_key, sites)))
    table = drop_totals(drop_totals(table, "age", "cases"), "stage", "cases")
    table = keep_level(table, "cases", "sex" in by, "race" in by)
    held = set(table.keys("site"))
    if empty := [site for site in sites if name_key(site) not in held]:
        raise InputError(
            f"{table.name} has only totals for {quote(empty[0])}: no rows by age and stage."
        )
    return table


def read_sites(table: Table, sites: Sequence[str], by: Sequence[str] = ()) -> list[SiteRows]:
    """Check the rows of `sites`, and arrange each site's by sex, race, age group and stage."""
    warn_of_strays(table, sites)
    table = choose_rows(table, sites, by)
    keys, in_situ = table.keys("site"), labels.read_stages(table) == IN_SITU
    cases = pd.Series(np.fmax(table.peek("cases"), 0))
    totals, lost = cases.groupby(keys).sum(), cases[in_situ].groupby(keys[in_situ]).sum()
    listed = (f"{site} {totals[name_key(site)]:,.0f}" for site in sites)
    table.reading.facts["Cases in the file"] = list_names(listed, 30)
    for site in [site for site in sites if name_key(site) in lost]:
        if in_situ[keys == name_key(site)].all():
            raise InputError(f"{table.name} has only in situ rows for {quote(site)}. Leave it out.")
        count = count_of(lost[name_key(site)], "case")
        table.reading.leave_out(f"{site}: {count} in situ, which the models do not cover.")
        table.reading.warn("in situ cases are left out, because the models are of invasive cancer.")
    ages = read_ages(table.take(~in_situ), "cases")
    rows = pd.Series(ages.start).groupby(ages.table.keys("site")).indices
    if ageless := [site for site in sites if name_key(site) not in rows]:
        raise InputError(f"{table.name} has only unknown ages for {quote(ageless[0])}. Add others.")
    return [_arrange(ages.take(np.asarray(rows[name_key(site)])), site) for site in sites]


def _arrange(ages: Ages, site: str) -> SiteRows:
    """Arrange one site's rows. A table of stage shares has no person-years, and gets none."""
    start, end = ages.groups()
    table, group = ages.table, np.searchsorted(start, ages.start)
    sexes, races = labels.read_sexes(table), labels.read_races(table)
    named = labels.read_stages(table)
    cell, firsts = group_rows([sexes, races], len(table))
    substages = table.map("stage", labels.stage_key)
    table.refuse_repeats([cell, group, substages], "site, sex, age and stage")
    cells = tuple(zip(sexes[firsts], races[firsts], strict=True))
    if len(set(races[firsts])) > MAX_RACES:
        raise InputError(f"{table.name} has over {MAX_RACES} races. Pick some with `where`.")
    either = [stage for stage in EITHER_STAGE if stage in set(named)]
    stages = (*_find_scheme(table, named, site), *either, UNKNOWN)
    stage = table.map("stage", lambda text: stages.index(labels.parse_stage(text))).astype(np.intp)
    cases = np.zeros((len(cells), len(start), len(stages)))
    np.add.at(cases, (cell, group, stage), table.counts("cases"))
    rows = SiteRows(cells, stages, np.append(start, end[-1]), np.zeros(cases.shape[:2]), cases)
    if "person_years" in table:
        rows.person_years[:] = _read_person_years(table, cell, group, (len(cells), len(start)))
        ages.review_top(rows.person_years[cell, group])
    _fill_absent_rows(rows, table, cell, group, stage, site)
    if "person_years" in table:
        _check_exposure(rows, table, cell, group)
    return _share_either(rows, table, site) if either else rows


def _share_either(rows: SiteRows, table: Table, site: str) -> SiteRows:
    """Share cases such as "I or II" between their stages, like the other cases of their group."""
    cases, shared = rows.cases.copy(), {}
    for stage in [stage for stage in rows.stages if stage in EITHER_STAGE]:
        among_them = [i for i, one in enumerate(rows.stages) if one in EITHER_STAGE[stage]]
        vague = cases[..., [rows.stages.index(stage)]]
        if not among_them:
            raise InputError(
                f"{table.name} has cases of {quote(site)} in stage {stage}, beside stages of "
                "another system. Keep one system with `where`."
            )
        mix = cases[..., among_them]
        if vague.any() and len(among_them) > 1:
            shared[stage] = float(vague.sum()), float(mix.sum())
        for wider in (mix.sum(axis=(0, 1), keepdims=True), np.ones(len(among_them))):
            mix = np.where(mix.any(axis=2, keepdims=True), mix, wider)
        cases[..., among_them] += vague * mix / mix.sum(axis=2, keepdims=True)
    kept = [i for i, stage in enumerate(rows.stages) if stage not in EITHER_STAGE]
    stages = tuple(rows.stages[i] for i in kept)
    return replace(rows, stages=stages, cases=cases[..., kept], shared=shared)


def _find_scheme(table: Table, stages: Texts, site: str) -> tuple[str, ...]:
    present = set(stages)
    used = [scheme for scheme in SCHEMES if not present.isdisjoint(scheme)]
    if len(used) > 1:
        first, second = (int(among(stages, scheme).argmax()) for scheme in used[:2])
        raise InputError(
            f"{table.locate(first, second)}: {quote(table.cell(first, 'stage'))} and "
            f"{quote(table.cell(second, 'stage'))} are of different staging systems, so cases of "
            f"{quote(site)} may be counted twice. Keep one system with `where`."
        )
    summary = "localized or regional" in present
    return next(iter(used), labels.SUMMARY_STAGES if summary else labels.FOUR_STAGES)


def _read_person_years(table: Table, cell: Ints, group: Ints, shape: tuple[int, int]) -> Floats:
    """Take the person-years of each sex, race and age group once; 0 where none are given."""
    values = table.amounts("person_years", blank_ok=True)
    given = np.flatnonzero(~np.isnan(values))
    first = np.full(shape, -1)
    first[cell[given[::-1]], group[given[::-1]]] = given[::-1]
    origin = first[cell, group]
    table.refuse(origin < 0, "person_years", "needs the person-years of its sex and age group.")
    differing = given[~np.isclose(values[given], values[origin[given]], rtol=1e-6, atol=0)]
    if differing.size:
        rows = int(origin[differing[0]]), int(differing[0])
        cells = " and ".join(quote(table.cell(row, "person_years")) for row in rows)
        raise InputError(
            f"{table.locate(*rows)}, column {quote(table.header('person_years'))}: {cells} "
            "differ, but the person-years of a sex and age group are the same for every stage."
        )
    return np.where(first >= 0, values[first], 0.0)


def _fill_absent_rows(
    rows: SiteRows, table: Table, cell: Ints, group: Ints, stage: Ints, site: str
) -> None:
    """Refuse a row that is absent from some age groups only, unless `suppressed` fills it."""
    policy = table.source.suppressed
    present = np.zeros(rows.cases.shape, bool)
    present[cell, group, stage] = True
    no_group = ~present.any(axis=2)
    absent = ~present & present.any(axis=1, keepdims=True)
    absent[..., -1] = False
    if no_group.any() or (absent.any() and policy is None):
        k, a, *s = np.argwhere(no_group if no_group.any() else absent)[0]
        who = [site, *(label for label in rows.cells[k] if label != ALL)]
        what = f"{quote(', '.join(who))} at ages {name_ages(*rows.edges[a : a + 2])}"
        near = int(np.argmax((group == a) & ((cell == k) | no_group.any())))
        if not s:
            raise InputError(f"{table.locate(near)}: there is no row like it for {what}. Add them.")
        raise InputError(
            f"{table.locate(near)}: {what} has no row for stage {rows.stages[s[0]]}, as other ages "
            "have, and a missing count is never taken for 0. Add the row; or, if the export hides "
            "rows without cases, give the table `suppressed: 0`."
        )
    if absent.any():
        rows.cases[absent] = policy
        table.reading.warn(
            f"{count_of(int(absent.sum()), 'absent row')} of {site} taken as {policy:g}, "
            "as `suppressed` says."
        )


def _check_exposure(rows: SiteRows, table: Table, cell: Ints, group: Ints) -> None:
    """Refuse more cases than person-years. Cases of unknown race have none of their own."""
    sexes = np.array([sex for sex, _ in rows.cells], object)
    cases = rows.cases.sum(axis=2)
    excess = cases > rows.person_years
    for k, (sex, race) in enumerate(rows.cells):
        if labels.is_unknown_race(race):
            excess[k] = cases[k] > rows.person_years[sexes == sex].sum(axis=0)
    table.refuse(
        excess[cell, group],
        "person_years",
        "is less than the cases of its age group. If they are in thousands, write "
        "`units: {person_years: thousands}`.",
    )


def complete_sexes(
    table: Table, sites: Sequence[str], read: Sequence[SiteRows], by_race: bool
) -> list[SiteRows]:
    """Give each site, without cases, each sex that the table has and the site lacks."""
    exposure = _index_exposure(table)
    spellings = {name_key(race): race for rows in reversed(read) for _, race in rows.cells}
    known = sorted((sex, spellings[r]) for sex, r in exposure if sex in SEXES and r in spellings)
    completed = []
    for site, rows in zip(sites, read, strict=True):
        cells = [(sex, spellings[name_key(race)]) for sex, race in rows.cells]
        races = {race for _, race in cells}
        absent = [cell for cell in known if cell not in cells and (cell[1] in races or by_race)]
        if any(sex == ALL for sex, _ in cells):
            absent = []
        spans = list(pairwise(rows.edges.tolist()))
        borrowed = np.array(
            [
                [exposure.get((sex, name_key(race)), {}).get(span, 0.0) for span in spans]
                for sex, race in (*cells, *absent)
            ]
        )
        person_years = np.pad(rows.person_years, ((0, len(absent)), (0, 0)))
        cases = np.pad(rows.cases, ((0, len(absent)), (0, 0), (0, 0)))
        idle = (person_years == 0) & (cases.sum(axis=2) == 0)
        person_years[idle] = borrowed[idle]
        for k, (sex, race) in enumerate(absent, start=len(cells)):
            if race not in races or not person_years[k].all():
                who = sex if race == ALL else f"{sex}, {race}"
                raise InputError(
                    f"{table.name} has no rows of {quote(site)} for {quote(who)}. Add them, "
                    "with their person-years and 0 cases if there are none, or leave those out "
                    "with `where`."
                )
        completed.append(
            replace(rows, cells=(*cells, *absent), person_years=person_years, cases=cases)
        )
    return completed


def _index_exposure(table: Table) -> _Exposure:
    """Return the person-years that the table as a whole gives each sex, race and age group.

    Where sites differ, this is their median. A sex without rows has what the other leaves of the
    rows of both. Rows that cannot be read are passed over.
    """
    everyone = np.full(len(table), ALL, object)
    sexes = table.map("sex", labels.parse_sex) if "sex" in table else everyone
    races = table.map("race", labels.parse_race) if "race" in table else everyone
    spans, values = list_spans(table), table.peek("person_years")
    groups, firsts = group_rows([sexes, races, spans], len(table))
    by_group = pd.Series(np.where(values > 0, values, np.nan)).groupby(groups)
    exposure: _Exposure = defaultdict(dict)
    for row, median in zip(firsts, by_group.quantile(0.5, interpolation="lower"), strict=True):
        if spans[row] and median > 0:
            exposure[sexes[row], races[row]][spans[row]] = median
    for race in [race for sex, race in exposure if sex == ALL]:
        for given, absent in (labels.SEXES, labels.SEXES[::-1]):
            if (given, race) in exposure and (absent, race) not in exposure:
                both, one = exposure[ALL, race], exposure[given, race]
                if rest := {s: both[s] - one[s] for s in one if both.get(s, 0) > 1.2 * one[s]}:
                    exposure[absent, race] = rest
    return dict(exposure)
