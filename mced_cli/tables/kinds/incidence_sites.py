"""Which of an incidence table's sites are modelled: never a total or a group beside its parts."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import find_age_totals, list_spans
from mced_cli.tables.kinds.incidence_rows import SiteRows
from mced_cli.tables.labels import ALL, IN_SITU, UNKNOWN
from mced_cli.tables.sites import find_groups, list_sites, names_one_site, require_sites
from mced_cli.tables.table import Table, among, group_rows
from mced_cli.tables.totals import SLACK, find_largest, find_subtotals, tabulate
from mced_cli.text import count_of, list_names, name_key, quote

_PARTIAL = re.compile(r"excl|except|\bbut\b|without|\dx|^\D*\d\d? ", re.IGNORECASE)
"""A total that leaves some sites out, such as "All but skin" or "All 12 cancers"."""
_LIST_THEM = "List the sites to model in `sites`."


def incidence_sites(
    table: Table, sites: tuple[str, ...] | None = None, unstaged: tuple[str, ...] = ()
) -> tuple[str, ...]:
    """Check `sites` against the table; or list its sites, less groups and those never staged.

    The `unstaged` sites come last.
    """
    require_sites(table, (*(sites or ()), *unstaged))
    chosen = (_list_staged(table, unstaged) if sites is None else sites) + unstaged
    if len(set(map(name_key, chosen))) < len(chosen):
        raise InputError(f"A site is listed twice among {list_names(chosen)}. Remove one.")
    if sites is not None and find_groups(chosen):
        for group, part in _confirm_groups(chosen, _tabulate_cases(table)).items():
            raise InputError(
                f"The site {quote(group)} includes {quote(part)}, so their cases would be counted "
                "twice. Choose one of them."
            )
    return chosen


def _tabulate_cases(table: Table, in_situ: bool = False) -> pd.DataFrame:
    """Return each site's legible cases, by its key, in each cell of sex, race, age and stage.

    A site's totals count only where it has no finer rows. Nothing is refused but a strange sex.
    """
    keys, stages = table.keys("site"), table.map("stage", labels.parse_stage)
    kept = labels.choose_level(table, by_sex=False, by_race=False) & ((stages != IN_SITU) | in_situ)
    for totals in (find_age_totals(table), stages == ALL):
        kept &= ~(totals & among(keys, keys[kept & ~totals]))
    places = [labels.read_sexes(table), labels.read_races(table), list_spans(table), stages]
    cases = tabulate(keys, group_rows(places, len(table))[0], table.peek("cases") * kept)
    return cases.loc[:, cases.any()]


def _confirm_groups(sites: Sequence[str], cases: pd.DataFrame) -> dict[str, str]:
    """Return the totals and standard groups among `sites`, each with one of its parts.

    ALL is a leukaemia, and no total, if another site has more cases.
    """
    groups, totals = find_groups(sites), cases.sum(axis=1)
    if "ALL" in groups and any(
        totals[name_key(s)] > totals["all"] for s in sites if s not in groups
    ):
        del groups["ALL"]
    return groups


def _list_staged(table: Table, unstaged: Sequence[str]) -> tuple[str, ...]:
    names, cases = list(list_sites(table).values()), _tabulate_cases(table)
    if groups := _confirm_groups(names, cases):
        table.reading.leave_out(f"Groups of other sites: {list_names(groups)}.")
    if nested := [group for group in groups if not labels.is_total(group) or group == "ALL"]:
        table.reading.warn(
            f"site groups are left out in favour of their parts: {list_names(nested)}. "
            "To model a group, name it in `sites`."
        )
    parts = [site for site in names if site not in groups]
    if not parts:
        raise InputError(f"{table.name} has only rows of totals. It needs rows by site and stage.")
    stages = table.map("stage", labels.parse_stage)
    staged = ~among(stages, (UNKNOWN, IN_SITU, ALL)) & (table.peek("cases") != 0)
    with_cases, listed = set(table.keys("site")[staged]), set(map(name_key, unstaged))
    others = [site for site in parts if name_key(site) not in listed]
    kept = [site for site in others if name_key(site) in with_cases]
    if not (kept or unstaged):
        return tuple(parts)
    if left_out := [site for site in others if site not in kept]:
        table.reading.warn(
            f"sites without any staged case are left out: {list_names(left_out)}. To model them, "
            "list them in model.unstaged."
        )
        total = (
            _tabulate_cases(table, in_situ=True).loc[list(map(name_key, parts))].to_numpy().sum()
        )
        table.reading.facts["Cases in all sites"] = f"{total:,.0f}"
    totals = [g for g in groups if labels.is_total(g) and not _PARTIAL.search(g)]
    return _drop_subtotals(table, kept, totals, cases)


def _drop_subtotals(
    table: Table, sites: Sequence[str], totals: Sequence[str], cases: pd.DataFrame
) -> tuple[str, ...]:
    """Leave out sums of other `sites`, and refuse sites that exceed the file's own `totals`."""
    places = list(zip(labels.read_sexes(table), list_spans(table), strict=True))
    keys = table.keys("site")

    def count(names: Sequence[str]) -> float:
        return float(cases.loc[list(map(name_key, names))].to_numpy().sum())

    def covers(total: str) -> bool:
        own = {place for place, key in zip(places, keys, strict=True) if key == name_key(total)}
        return all(span is None or {(sex, span), (ALL, span)} & own for sex, span in set(places))

    whole = max(filter(covers, totals), key=lambda total: count([total]), default=None)
    most = (1 + SLACK) * count([whole]) if whole and count([whole]) else np.inf
    kept = list(sites)
    for subtotal in find_subtotals(sites, cases.loc[list(map(name_key, sites))].to_numpy()):
        if subtotal.proven or count(sites) > most:
            table.reading.warn(
                f"{subtotal.describe(dropped=True)} To model it, name it in `sites`."
            )
            kept.remove(subtotal.name)
    if whole and count(kept) > most:
        raise InputError(
            f"{table.name}: its sites add up to {count_of(count(kept), 'case')}, but "
            f"{quote(whole)} has only {count([whole]):,.0f}, so some are groups of others. "
            f"{_LIST_THEM}"
        )
    if not totals and len(kept) > 1:
        largest = find_largest(cases.loc[list(map(name_key, kept))].set_axis(kept))
        if largest and not names_one_site(largest):
            raise InputError(
                f"{table.name}: {quote(largest)} has as many cases as all other sites together, "
                f"at every age and stage, so it may be their total. {_LIST_THEM}"
            )
    return tuple(kept)


def compare_sites(table: Table, sites: Sequence[str], read: Sequence[SiteRows]) -> None:
    """Warn of a site that is the sum of others, or that has fewer person-years than another."""
    sexes = {site: {sex for sex, _ in rows.cells} for site, rows in zip(sites, read, strict=True)}
    if {ALL} in sexes.values() and (lone := [s for s in sites if len(sexes[s] - {ALL}) == 1]):
        table.reading.warn(
            f"{list_names(lone)} has rows for one sex only, so that sex's rate is given to "
            "everyone. Give every site rows by sex."
        )
    alike = defaultdict(list)
    for index, rows in enumerate(read):
        alike[frozenset(rows.cells), rows.edges.tobytes(), rows.stages].append(index)
    for indices in alike.values():
        names, own = [sites[i] for i in indices], [read[i] for i in indices]
        orders = [sorted(range(len(rows.cells)), key=rows.cells.__getitem__) for rows in own]
        cases = np.array([rows.cases[at].ravel() for rows, at in zip(own, orders, strict=True)])
        for subtotal in find_subtotals(names, cases)[:5]:
            table.reading.warn(subtotal.describe(False, ", by listing the others in `sites`"))
        totals = np.array([rows.person_years.sum() for rows in own])
        if fewer := [
            name for name, py in zip(names, totals, strict=True) if py < 0.98 * max(totals)
        ]:
            table.reading.warn(
                f"the person-years of {list_names(fewer)} are as little as "
                f"{totals.min() / totals.max():.0%} of those of {names[totals.argmax()]}, at the "
                "same ages. If they are one sex's, its rate is being given to everyone: add a "
                "column for sex."
            )
