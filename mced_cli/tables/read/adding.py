"""Adding up rows: those that `labels` gave one label, and those that `add_over` pools.

Rows may split the cancers of the same people (by site, stage or histology), or split the people
(by sex, age, year or region). Counts add in both cases, and person-years only in the second.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables.ages import age_column, list_spans, parse_age
from mced_cli.tables.labels import is_total, parse_sex, parse_stage
from mced_cli.tables.layout import InputColumn, label_key
from mced_cli.tables.table import PART, Table, Written, among, group_rows
from mced_cli.tables.totals import SLACK, find_subtotals, refuse_overlaps, tabulate
from mced_cli.text import count_of, list_names, quote

_OF_CASES = re.compile(
    r"histolog|morpholog|subtype|grade|behavio|lateral|icd|stage|cause|receptor|route|readout"
    r"|^(cancer|tumou?r|disease|(primary )?site|(cancer|tumou?r).?(type|site|code))$",
    re.IGNORECASE,
)
_OF_PEOPLE = re.compile(
    r"year|period|month|quarter|region|registr|state|count[yr]|area|geo|province|district|sex"
    r"|gender|race|ethnic|origin|depriv|(?<![a-z])age|stratum",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"((?:19|20)\d\d)(?:\W+(\d{4}|\d\d))?")
_LEAST_OF_TOTAL = 0.95
"""Parts may lack a little of their total, such as the people whose region is not known."""
_EVERY = re.compile(r"(all|total) (?!other|remaining|else)", re.IGNORECASE)


def add_rows(table: Table) -> Table:
    """Add the rows that differ only in a column of `add_over`, or in what a label replaced."""
    relabelled = [name for name in table.written if name.startswith(PART)]
    splits = {}
    for name, _ in table.source.add_over:
        table = _set_aside(table, name)
    for name, kind in table.source.add_over:
        table = _drop_totals(table, name)
        splits[f"{PART} over {name}"] = kind
    splits |= {name: "people" if _OF_PEOPLE.search(name) else "cases" for name in relabelled}
    if "site" in table:
        table = pool_top_ages(table)
    if not splits:
        return table
    if table.layout.keeps_parts:
        parts = group_rows([table[name] for name in splits], len(table))[0]
        table = table.assign(PART, parts.astype(str).astype(object))
    elif any(column.holds != "mean" for column in _list_values(table)):
        kinds = {name: kind or _tell_split(table, name) for name, kind in splits.items()}
        for kind in ("cases", "people"):
            if over := [name for name in kinds if kinds[name] == kind]:
                table = _add(table, over, of_people=kind == "people")
    elif table.source.add_over:
        raise InputError(
            f"{table.name} has no column of counts, so its rows cannot be added. "
            "Remove `add_over`, and pick rows with `where`."
        )
    return table.without(*(name for name in splits if name in table))


def pool_top_ages(table: Table) -> Table:
    """Make one open group of the oldest ages, if the last of them have no person-years.

    Registries that count people only to 80+ put them all in the group 80-84, and 0 in 85+.
    """
    people = next((c.name for c in _list_values(table) if c.holds == "people"), None)
    column = age_column(table)
    if people is None or column is None or not (table[people] == 0).any():
        return table
    spans = list_spans(table)
    start, end = np.array([span or (np.nan, np.nan) for span in spans]).T
    # One site's or race's 0 says nothing of the others, so only a 0 in all of them counts.
    within = ["age", "age_start", "age_end", "site", "stage", "race"]
    keys = _list_keys(table, within + [f"{PART} {name}" for name in within])
    strata = group_rows(keys, len(table))[0]
    counted = pd.Series(np.where(table[people] > 0, start, np.nan)).groupby(strata).transform("max")
    beyond = (start > counted.to_numpy()) & (table[people] == 0) & np.isinf(end)
    if not beyond.any():
        return table
    first = counted[beyond].min()
    top = start >= first
    table.reading.warn(
        f"the oldest ages have no person-years of their own, so ages {first:g} and over are read "
        "as one group."
    )
    table.reading.facts["Open age group"] = f"{first:g}+, whose person-years are not split"
    part = f"{PART} top ages"
    table = table.assign(part, table[column], Written("the oldest ages"))
    label = f"{first:g}" if column == "age_start" and "age_end" in table else f"{first:g}+"
    for name, text in ((column, label), ("age_end", "")):
        if name in table:
            table = table.assign(name, np.where(top, text, table[name]))
    if column == "age_start" and "age" in table:
        table = table.without("age")
    return replace(_add(table, [part], of_people=True), pooled_from=first)


def _list_values(table: Table) -> list[InputColumn]:
    columns = table.layout.describe_columns(table.others, table.written)
    return [column for column in columns if column.holds != "label" and column.name in table]


def _list_keys(table: Table, skipped: Collection[str]) -> list[NDArray[Any]]:
    """Return the labels that tell rows apart, but for those `skipped`."""
    ignored = {*skipped, *table.unused, *(column.name for column in _list_values(table))}
    ignored |= {name for name in table.others if np.isnan(table.peek(name)).all()}
    return [
        table.map(name, table.layout.column(name).identify if name in table.layout else label_key)
        for name in table.written
        if name not in ignored
    ]


def _set_aside(table: Table, name: str) -> Table:
    """Make a column of `add_over` one that only tells parts apart."""
    found = table.find(name, "add_over")
    if found in table.layout and found not in table.others:
        column = table.layout.column(found)
        if column.required or column.holds != "label":
            raise InputError(f"{table.name}: its {found} is needed. Remove it from `add_over`.")
    texts = table.text(found, blank_ok=True)
    return table.assign(f"{PART} over {name}", texts, table.written[found]).without(found)


def _drop_totals(table: Table, name: str) -> Table:
    """Leave out the labels of a column of `add_over` that are totals of its other labels."""
    part = f"{PART} over {name}"
    texts = list(table.factorise(part)[1])
    periods = _find_periods(table, name, texts)
    totals = [text for text in texts if is_total(text) or _EVERY.match(text)]
    counts = [c.name for c in _list_values(table) if c.holds == "count"]
    counts = counts or [c.name for c in _list_values(table) if c.holds == "people"]
    if counts and len(periods) + len(totals) < len(texts):
        cells = group_rows(_list_keys(table, [part]), len(table))[0]
        sums = pd.concat([tabulate(table[part], cells, table[c]) for c in counts], axis=1)
        totals = _find_totals(table, name, sums.drop(index=periods))
    if len(periods) + len(totals) < len(texts):
        table = table.drop(
            among(table[part], periods + totals), f"totals over {table.header(part)}"
        )
    table.reading.facts[f"Added over {table.header(part)}"] = list_names(table.factorise(part)[1])
    return table


def _find_totals(table: Table, name: str, sums: pd.DataFrame) -> list[str]:
    """Return the labels whose `sums` (labels, cells) show them to be totals of the others'.

    Parts must fit a plain total, and a label such as "All regions" must equal its parts.
    """
    totals = [text for text in sums.index if is_total(text)]
    stated = sums.loc[totals].max().fillna(0)

    def list_parts(*but: str) -> list[str]:
        return [text for text in sums.index if text not in (*totals, *but)]

    def exceed() -> bool:
        return bool(sums.loc[list_parts()].sum()[stated > 0].sum() > (1 + SLACK) * stated.sum())

    for subtotal in find_subtotals(list_parts(), sums.loc[list_parts()].to_numpy()):
        if _EVERY.match(subtotal.name):
            totals.append(subtotal.name)
            continue
        dropped = subtotal.proven or exceed()
        others = list_names(map(quote, list_parts(subtotal.name)))
        table.reading.warn(
            subtotal.describe(dropped, f" with `where: {{{quote(name)}: [{others}]}}`")
        )
        totals += [subtotal.name] if dropped else []
    by_label = sums.loc[list_parts()].sum(axis=1)
    largest, rest = str(by_label.idxmax()), by_label.sum() - by_label.max()
    if _EVERY.match(largest) and abs(by_label.max() - rest) < SLACK / 5 * rest:
        totals.append(largest)
    added = sums.loc[list_parts()].sum()[stated > 0].sum()
    if exceed() or added < _LEAST_OF_TOTAL * stated.sum():
        fault = "more than {}, so some overlap" if exceed() else "less than {}, so some are missing"
        raise InputError(
            f"{table.name}: the rows of {quote(name)} ({list_names(list_parts())}) add up to "
            f"{fault.format(quote(totals[0]))}, or that is no total. Pick those to use, as in "
            f"`where: {{{quote(name)}: [VALUES]}}`."
        )
    known = (_PERIOD.fullmatch, parse_age, parse_sex, parse_stage)
    if not any(all(map(parse, list_parts())) for parse in known):
        kind = dict(table.source.add_over)[name] or _tell_split(table, f"{PART} over {name}")
        lead = 1 + SLACK if kind == "people" else 3
        # One histology often outnumbers the rest, and "Other" shows that they divide one whole.
        divides = kind == "cases" and any("other" in text.casefold() for text in list_parts())
        if not divides or _EVERY.match(largest) or by_label.max() * _LEAST_OF_TOTAL < rest:
            refuse_overlaps(table, name, sums.loc[list_parts()], sums.loc[totals], lead)
    return totals


def _find_periods(table: Table, name: str, labels: Collection[str]) -> list[str]:
    """Return the periods whose single years are all among `labels`, and refuse other overlaps.

    Periods may meet in a year, as the financial years 2015/16 and 2016/17 do.
    """
    periods, spans = [], []
    for found in filter(None, map(_PERIOD.fullmatch, labels)):
        first = int(found[1])
        last = int(found[1][: 4 - len(found[2])] + found[2]) if found[2] else first
        if last > first and all(str(year) in labels for year in range(first, last + 1)):
            periods.append(found[0])
        else:
            spans.append((first, max(last, first + 1), found[0]))
    for (_, end, earlier), (start, _, later) in pairwise(sorted(spans)):
        if start < end:
            raise InputError(
                f"{table.name}: {quote(earlier)} and {quote(later)} overlap, so they cannot be "
                f"added. Pick periods that do not, as in `where: {{{quote(name)}: [VALUES]}}`."
            )
    return periods


def _tell_split(table: Table, part: str) -> str:
    """Tell whether a column splits the "people" or their "cases", where that matters."""
    header, name = table.header(part), quote(part.removeprefix(f"{PART} over "))
    holds = {column.holds for column in _list_values(table)}
    if holds == {"people"} or holds.isdisjoint(("people", "rate")):
        return "people"
    of_cases, of_people = _OF_CASES.search(header), _OF_PEOPLE.search(header)
    if bool(of_cases) == bool(of_people):
        raise InputError(
            f"{table.name}: the header {quote(header)} does not say whether person-years add. If "
            f"its rows are different people, as years or regions are, write `add_over: "
            f"{{{name}: people}}`. If they are different cancers of the same people, as "
            f"histologies are, write `add_over: {{{name}: cases}}`."
        )
    return "cases" if of_cases else "people"


def _add(table: Table, over: Sequence[str], of_people: bool) -> Table:
    """Add the rows that agree in every label and differ in the columns `over`."""
    keys, values = _list_keys(table, over), _list_values(table)
    # A row that the file repeats is not added to itself: it stays, for its reader to refuse.
    copies = group_rows([*keys, *(table[name] for name in over)], len(table))[0]
    copy = pd.Series(copies).groupby(copies).cumcount().to_numpy()
    groups, firsts = group_rows([*keys, copy], len(table))
    if len(firsts) == len(table):
        return table.without(*over)
    sizes, headers = np.bincount(groups), list_names(map(table.header, over))
    shown, sums = firsts.copy(), {}
    for column in values:
        sums[column.name], faulty = _add_column(table, column, groups, of_people)
        if not faulty.all():  # a sum without a number quotes the cell that has none
            faulty &= np.isnan(sums[column.name])[groups]
            shown[groups[faulty]] = np.flatnonzero(faulty)
    added = table.take(shown).without(*over)
    for name, own in sums.items():
        added = added.assign(name, np.where(sizes > 1, own, added[name]))
    fact = f"{count_of(int(sizes[sizes > 1].sum()), 'row')} added into {(sizes > 1).sum():,}"
    if not of_people and (once := [c.name for c in values if c.holds == "people"]):
        fact += f"; {list_names(once)} counted once"
    table.reading.facts[f"Sums over {headers}"] = fact
    pooled = all(name.startswith(f"{PART} over ") for name in over)
    if of_people and pooled and sizes.min() < sizes.max():
        table.reading.warn(
            f"row {table.rows[firsts[sizes.argmin()]]} is added up from {sizes.min()} of "
            f"{sizes.max()} rows over {headers}. Check that none is missing."
        )
    return added


def _add_column(
    table: Table, column: InputColumn, groups: Ints, of_people: bool
) -> tuple[Floats, Bools]:
    """Return each group's sum, and the rows that have no number to add."""
    name, several, values = column.name, np.bincount(groups)[groups] > 1, table.peek(column.name)
    if column.holds == "count" and table.source.suppressed is not None:
        values[several] = table.take(several).fill_withheld(name)
    if column.holds == "people" and not of_people:
        most = np.asarray(pd.Series(values).groupby(groups).max(), np.float64)
        if (differs := (values > 0) & ~np.isclose(values, most[groups], 1e-6)).any():
            row = int(differs.argmax())
            other = int(((groups == groups[row]) & (values == most[groups])).argmax())
            raise InputError(
                f"{table.locate(*sorted([row, other]))}: the rows are added as cancers of the same "
                f"people, but differ in {quote(table.header(name))}. Mend that, or keep the rows "
                "apart."
            )
        return most, np.isnan(values)
    weights = np.ones(len(table))
    if column.holds == "mean" or (column.holds == "rate" and of_people):
        if column.weight is None or column.weight not in table:
            pair = np.flatnonzero(groups == groups[several.argmax()])[:2]
            raise InputError(
                f"{table.locate(*pair)}: the rows cannot be added, because there is no column "
                f"{column.weight or 'of people'} to weigh {quote(table.header(name))} by. "
                "Keep one of them with `where`, or give them labels of their own."
            )
        weights = table.peek(column.weight)
        weights /= np.maximum(np.bincount(groups, weights), np.finfo(float).tiny)[groups]
        values[weights == 0] = 0
    faulty = ~(values >= 0)
    return np.bincount(groups, np.where(faulty, np.nan, values * weights)).astype(float), faulty
