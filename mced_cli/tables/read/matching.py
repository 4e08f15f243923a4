"""Giving a table our sites in place of its own codes and names, with each cancer counted once."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from mced_cli.errors import InputError
from mced_cli.tables.labels import is_total, parse_sex
from mced_cli.tables.layout import TableLayout
from mced_cli.tables.our_sites import (
    OTHER,
    OUR_SITES,
    find_codes,
    is_unmodelled,
    list_codes,
    list_fits,
    match_site,
)
from mced_cli.tables.sites import list_seer_groups
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import PART, Table, Written, among, group_rows
from mced_cli.tables.totals import SLACK, tabulate
from mced_cli.text import list_names, name_key, quote, suggest

_THEIRS = f"{PART} site"
"""The column that keeps the file's own labels, by which the rows of one site are then added."""
_LEAST_OF_GROUP = 0.95
"""Parts may lack a little of their group, as they do when small counts are withheld."""
_ALIKE = 0.1
"""Two names for the same codes whose counts differ by less, cell by cell, are one cancer."""
_MOST_LISTED = 200


def accept_code_headers(layout: TableLayout, source: TableSource) -> TableLayout:
    """Let a column headed ICD-10 be the site, if no other is."""
    if "site" in dict(source.constants):
        return layout
    codes = ("icd10*", "icd", "icd code*", "site code", "cancer code", "code", "diagnosis")
    columns = (
        replace(column, aliases=(*column.aliases, *codes)) if column.name == "site" else column
        for column in layout.columns
    )
    return replace(layout, columns=tuple(columns))


def match_sites(table: Table) -> Table:
    """Return the table with our sites, less the rows that repeat others or are not modelled.

    Totals of all cancers stay, for each reader to check its sites against.
    """
    if "site" not in table or set(table.factorise("site")[1]) <= {"", *OUR_SITES}:
        return table
    if _THEIRS not in table:
        table = table.assign(_THEIRS, table["site"], Written(table.header("site")))
    spellings = {name_key(text): text for text in reversed(table.factorise(_THEIRS)[1])}
    theirs = table.map(_THEIRS, lambda text: spellings[name_key(text)])
    pairs = zip(table[_THEIRS], table["site"], theirs, strict=True)
    labelled = {name: label for text, label, name in pairs if label != text}
    names = [n for n in pd.unique(theirs) if n and not is_total(labelled.get(n, n))]
    table = table.assign(_THEIRS, theirs)

    unmodelled = [name for name in names if name not in labelled and is_unmodelled(name)]
    groups, parts = _find_repeats(table, names, labelled, unmodelled)
    for dropped, what in (
        (unmodelled, "non-melanoma skin cancer, and tumours that are not invasive"),
        (groups, "groups of several sites, whose parts are used"),
        (parts, "already counted in a wider row"),
    ):
        table = table.drop(among(table[_THEIRS], dropped), f"{what} ({_list_runs(dropped)})")
    names = [name for name in names if name not in (*unmodelled, *groups, *parts)]
    if not names:
        raise InputError(f"{table.name} has no rows for any one site. Give its cancers by site.")
    ours = {name: _match_name(table, name, labelled.get(name)) for name in names}
    _refuse_overlaps(table, [name for name in names if name not in labelled])
    sites = np.array([*map(ours.get, table[_THEIRS], table["site"])], object)
    if "sex" in table:  # peritoneal cancer is counted with the ovary only in women
        peritoneal = [n for n in names if n not in labelled and find_codes(n) <= list_codes("C48")]
        in_men = among(table[_THEIRS], peritoneal) & (table.map("sex", parse_sex) == "male")
        sites[in_men & (sites == "ovary")] = OTHER
    table.reading.facts["Matched"] = _describe(ours)
    return table.assign("site", sites)


def _match_name(table: Table, name: str, label: str | None) -> str:
    """Return our site for a file's `name`. A user's `label` for no site of ours stays as it is."""
    if label is not None:
        fits = list_fits(label)
        return fits[0] if len(fits) == 1 and fits != [OTHER] else label
    place = table.locate(int((table[_THEIRS] == name).argmax()))
    try:
        site = match_site(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    wider = (fits[0] for group in list_seer_groups(name) if len(fits := list_fits(group)) == 1)
    if site := site or next(wider, None):
        return site
    raise InputError(
        f"{place}: the site {quote(name)} is neither an ICD-10 code nor a name that mced knows. "
        f"Say which it is, as in `labels: {{site: {{{quote(name)}: other}}}}`, or pick the other "
        f"rows with `where`. {suggest(name, OUR_SITES)}"
    )


def _find_repeats(
    table: Table, names: Sequence[str], labelled: Collection[str], unmodelled: Collection[str]
) -> tuple[list[str], list[str]]:
    """Return the groups that give way to their parts, and the parts that give way to a group.

    A group is used if it fits one site or the user has labelled it, unless a part is labelled.
    """
    codes = {name: find_codes(name) for name in names}
    above = {name: set(map(name_key, list_seer_groups(name))) for name in names}

    def holds(group: str, part: str) -> bool:
        if name_key(part) in above[group]:
            return False
        return name_key(group) in above[part] or bool(codes[part] and codes[part] < codes[group])

    inside = {group: [part for part in names if holds(group, part)] for group in names}
    counts = _tabulate_counts(table)
    groups: list[str] = []
    parts: set[str] = set()
    for group in (name for name in names if inside[name] and name not in unmodelled):
        own = inside[group]
        fits = {site for name in (group, *own) for site in list_fits(name)}
        whole = len(fits) == 1 == len(list_fits(group)) and not any(p in labelled for p in own)
        if whole := whole or group in labelled:
            parts.update(part for part in own if part not in (*labelled, *unmodelled))
        else:
            groups.append(group)
        if counts is not None:
            widest = [part for part in own if not any(part in inside[other] for other in own)]
            _compare_parts(table, counts, group, widest, whole)
    if counts is not None:
        kept = [name for name in names if name not in (*groups, *parts, *unmodelled)]
        parts.update(_find_copies(counts, {name: codes[name] for name in kept}))
    return groups, [name for name in names if name in parts and name not in groups]


def _tabulate_counts(table: Table) -> pd.DataFrame | None:
    """Return the counts or rates (the file's sites, cells), if it has any that add over sites."""
    count = next((name for name in ("cases", "deaths", "rate") if name in table), None)
    if count is None:
        return None
    names = [c.name for c in table.layout.labels if c.name in table and c.name != "site"]
    cells = group_rows([table.keys(name) for name in names], len(table))[0]
    return tabulate(table[_THEIRS], cells, table.peek(count))


def _compare_parts(
    table: Table, counts: pd.DataFrame, group: str, parts: list[str], whole: bool
) -> None:
    """Refuse a group that is to be used `whole` but has less than its parts, or the reverse."""
    total, added = (counts.loc[names].to_numpy().sum() for names in ([group], parts))
    found = f"{table.name}: {quote(group)} has {total:,.0f}, but {list_names(parts)}"
    if whole and added > (1 + SLACK) * total:
        raise InputError(
            f"{found}, which it should include, {added:,.0f}. Pick the rows that count each "
            "cancer once with `where`, or name them by their ICD-10 codes."
        )
    if not whole and added < _LEAST_OF_GROUP * total:
        fits = list_fits(group)
        raise InputError(
            f"{found} only {added:,.0f}, so it cannot be split among mced's sites"
            f"{f' ({list_names(fits, 4)})' if fits else ''}. Add its other parts, leave it out "
            f"with `where`, or count it all as one site with `labels`."
        )


def _find_copies(counts: pd.DataFrame, codes: Mapping[str, frozenset[int]]) -> list[str]:
    """Return the names that repeat another's cancers and counts, as Female Breast does Breast's."""
    copies = []
    for first, second in combinations(codes, 2):
        if codes[first] and codes[first] == codes[second]:
            less, more = sorted((second, first), key=lambda name: counts.loc[name].to_numpy().sum())
            own, other = counts.loc[[less, more]].to_numpy()
            if own.any() and np.abs(own - other)[own > 0].sum() <= _ALIKE * own.sum():
                copies.append(less)
    return copies


def _refuse_overlaps(table: Table, names: Sequence[str]) -> None:
    """Refuse ranges that share some of their codes, and warn of a name that may hold another."""
    codes = {name: list_codes(name) for name in names}
    for first, second in combinations(names, 2):
        if codes[first] & codes[second] and codes[first] != codes[second]:
            raise InputError(
                f"{table.name}: {quote(first)} and {quote(second)} share codes, so some cancers "
                "would be counted twice. Keep one of them with `where`."
            )
    wide = [name for name in names if re.fullmatch("head(and)?neck(cancers?)?", name_key(name))]
    beside = [name for name in names if find_codes(name) & list_codes("C30-32")]
    if wide and beside:
        table.reading.warn(
            f"{list_names(beside)} is added to {quote(wide[0])}. If that includes it already, "
            "pick the other rows with `where`."
        )


def _describe(ours: Mapping[str, str]) -> str:
    """Return the map, as in "lung (C33-C34), ovary (C48, C56), stomach"."""
    by_site: dict[str, list[str]] = {}
    for name, site in ours.items():
        by_site.setdefault(site, []).append(name)
    lists = {site: _list_runs(names) for site, names in sorted(by_site.items())}
    return ", ".join(
        site if name_key(text) == name_key(site) else f"{site} ({text})"
        for site, text in lists.items()
    )


def _list_runs(names: Sequence[str]) -> str:
    """List names, with each run of codes as its first and last."""
    runs: list[list[str]] = []
    for name in names:
        if runs and re.fullmatch(r"C\d\d", name) and runs[-1][-1] == f"C{int(name[1:]) - 1:02}":
            runs[-1][1:] = [name]
        else:
            runs.append([name])
    return list_names(("-".join(run) for run in runs), _MOST_LISTED)
