"""A file's own totals and subtotals: found by their numbers, and checked against their parts."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import age_column, find_age_totals, list_spans, name_ages, parse_age
from mced_cli.tables.labels import ALL, FOUR_STAGES, IN_SITU, SEXES, UNKNOWN, is_total, is_unknown
from mced_cli.tables.notation import Texts
from mced_cli.tables.table import PART, Table, among, group_rows, list_groups
from mced_cli.text import count_of, list_names, name_key, quote

SLACK = 0.01
"""How far parts may be from their total, as rounding and withheld cells put them."""

_FEWEST = 100
"""Below this many cases in all, a sum in only a few cells is too often a coincidence."""
_NEAR = 0.05
_MAJORITY = re.compile(r"(?i)white|black|asian|hispanic|europe|african|chinese|malay|^no[nt]\b")
"""Races that often outnumber all the others without being their total."""
_CELLS_FOR_PROOF = 8
_MOST_FOR_TRIPLES = 60
_SPANS = {
    "early": ("I", "II", "I or II"),
    "advanced": ("III", "IV", "III or IV"),
    "localized or regional": ("localized", "regional"),
}
_AGES = ("age", "age_start", "age_end")

_Candidates = Iterator[tuple[str, list[str], int]]
"""Labels that may be subtotals, each with its parts and the fewest of those that make it one."""


def ends_in_total(text: str) -> bool:
    """Tell whether a label is a total, or a pivot table's subtotal such as "Lung Total"."""
    return is_total(text) or text.endswith(" Total")


def drop_bare_totals(table: Table, names: Sequence[str] = ()) -> Table:
    """Leave out rows that say Total under one label and leave another blank.

    The labels are the columns `names`, or else all that tell the table's rows apart.
    """
    names = names or ("site", "sex", "race", "stage", "group")
    total, blank = find_age_totals(table), np.zeros(len(table), bool)
    for name in (*names, age_column(table)):
        if name and name in table:
            total |= table.test(name, ends_in_total)
            blank |= table.test(name, lambda text: not text)
    return table.drop(total & blank, "totals")


def prepare_counts(table: Table) -> Table:
    """Leave out the bare totals and the subtotals of a table of counts, and refuse a blank site."""
    table = drop_bare_totals(table)
    if "site" in table:
        table.text("site")
    present = [column for column in table.layout.values if column.name in table]
    if counts := [column.name for column in present if column.holds == "count"]:
        return drop_subtotals(table, counts[:1])
    # Rates and shares add up over stages, and their person-years over the ages and sexes.
    rates = [column.name for column in present if column.holds == "rate"]
    people = [column.name for column in present if column.holds == "people"]
    return drop_subtotals(drop_subtotals(table, rates[:1], ["stage"]), people, ["age", "sex"])


def _identify(table: Table, name: str) -> Texts:
    """Return one spelling for each label of a column. Ages may come from two columns."""
    if name != "age":
        return table.map(name, table.layout.column(name).identify)
    groups, spans = pd.factorize(list_spans(table), use_na_sentinel=False)
    names = np.array([name_ages(*s) if isinstance(s, tuple) else "" for s in spans], object)[groups]
    return np.where(names == "", table[age_column(table) or name], names)


def _group_by_others(table: Table, name: str) -> Ints:
    """Number the rows that agree in every label but `name`."""
    skipped = {name, "source", *(_AGES if name == "age" else ())}
    names = [c.name for c in table.layout.labels if c.name in table and c.name not in skipped]
    keys = [table.map(name, table.layout.column(name).identify) for name in names]
    return group_rows(keys, len(table))[0]


def _name_subjects(table: Table, but: str = "") -> Texts:
    """Return each row's site or disease, or a blank if the table has none `but` that column."""
    name = next((name for name in ("site", "disease") if name in table and name != but), None)
    return table[name] if name else np.full(len(table), "", object)


def drop_subtotals(
    table: Table, counts: Sequence[str], names: Sequence[str] = ("stage", "age", "sex")
) -> Table:
    """Leave out stages, ages and sexes whose `counts` are the sum of finer ones beside them.

    Examples are III beside IIIA and IIIB, 65+ beside five-year groups, and a total in a language
    that we do not know. They must add up in every row of a site.
    """
    searches: dict[str, Callable[[Collection[str]], _Candidates]] = {
        "stage": _list_stage_candidates,
        "age": _list_age_candidates,
        "sex": _list_sex_candidates,
    }
    for name in names:
        if not counts or not (age_column(table) if name == "age" else name in table):
            continue
        own = _identify(table, name) if name == "age" else table[name]
        dropped = np.zeros(len(table), bool)
        for label, parts, fewest in searches[name](list(pd.unique(own))):
            kept = ~dropped
            masks = (own == label) & kept, among(own, parts) & kept
            dropped |= _match_sums(table, name, counts, *masks, fewest)
        table = table.drop(dropped, f"subtotals of {name} ({list_names(pd.unique(own[dropped]))})")
    return table


def _list_stage_candidates(texts: Collection[str]) -> _Candidates:
    split = {text: labels.split_stage(text) for text in texts if text}

    def of(*stages: str) -> list[str]:
        return [text for text, (stage, _) in split.items() if stage in stages]

    for text, (stage, part) in sorted(split.items(), key=lambda item: -len(item[1][1])):
        finer = [
            t for t, (s, p) in split.items() if s == stage and p != part and p.startswith(part)
        ]
        if stage and stage != UNKNOWN and finer:
            yield text, finer, 1
    staged = of(*FOUR_STAGES, *labels.TWO_STAGES, *labels.SUMMARY_STAGES, *labels.EITHER_STAGE)
    for text, (stage, _) in split.items():
        spanned = _SPANS.get(stage or "") or labels.list_spanned(text)
        if stage != ALL and of(*spanned):
            yield text, of(*spanned), 2
    for text in [text for text, (stage, _) in split.items() if stage is None]:
        for rest in ([], of(UNKNOWN), of(UNKNOWN, IN_SITU)):
            yield text, staged + rest, 2


def _list_age_candidates(texts: Collection[str]) -> _Candidates:
    spans = {text: span for text in texts if (span := parse_age(text))}
    start, end = np.array(list(spans.values())).reshape(-1, 2).T
    inside = (start[:, None] <= start) & (end <= end[:, None]) & ~np.eye(len(spans), dtype=bool)
    names, finest = np.array(list(spans), object), ~inside.any(axis=1)
    for index in np.flatnonzero(~finest):
        yield names[index], list(names[inside[index] & finest]), 2
    strange = [t for t in texts if t and t not in spans and not (is_total(t) or is_unknown(t))]
    for text in strange[:5]:
        yield text, [*names[finest], *filter(is_unknown, texts)], 2


def _list_sex_candidates(texts: Collection[str]) -> _Candidates:
    parts = [text for text in texts if labels.parse_sex(text) in (*SEXES, UNKNOWN)]
    for text in [text for text in texts if text and labels.parse_sex(text) is None][:5]:
        yield text, parts, 2


def _match_sums(
    table: Table, name: str, counts: Sequence[str], totals: Bools, parts: Bools, fewest: int
) -> Bools:
    """Tell which of the `totals` are at a site where each equals the sum of its `parts`."""
    groups, subjects = _group_by_others(table, name), _name_subjects(table)
    values = pd.DataFrame({count: table.peek(count) for count in counts})
    by_group = values[parts].groupby(groups[parts])
    sums, sizes = by_group.sum().reindex(groups[totals]), by_group.size().reindex(groups[totals])
    legible = by_group.count().reindex(groups[totals]).eq(sizes.to_numpy(), axis=0).to_numpy()
    stated = values[totals].to_numpy()
    slack = np.where(np.nan_to_num(stated) % 1, SLACK, SLACK / 10) * stated
    gap = np.abs(stated - sums.to_numpy())
    evidence = pd.DataFrame(
        {
            "agrees": ((gap <= slack) & legible).all(axis=1) & (sizes.to_numpy() >= fewest),
            "differs": ((gap > slack) & legible).any(axis=1),
            "alone": sizes.isna().to_numpy(),
            "cases": np.nansum(stated, axis=1),
            "gap": np.nansum(gap, axis=1),
        }
    )
    site = evidence.groupby(subjects[totals]).transform("sum")
    equal = (site["agrees"] > 0) & (site["differs"] + site["alone"] == 0)
    if name == "stage" and totals.any():
        # Unlike an age or a sex, stage III may have cases of its own beside IIIA and IIIB.
        fewest_cases = 0 if (stated % 1 > 0).any() else _FEWEST  # fractions never agree by chance
        equal &= (site["cases"] >= fewest_cases) | (not evidence["differs"].any())
        near = (site["differs"] > 0) & (site["alone"] == 0) & (site["gap"] < _NEAR * site["cases"])
        label, finer = quote(table[name][totals][0]), list_names(pd.unique(table[name][parts]))
        if 0 < evidence["cases"][equal].sum() < fewest_cases and sum(equal) < _CELLS_FOR_PROOF:
            table.reading.warn(
                f"stage {label} equals the sum of {finer}, so it is left out as their subtotal. "
                "With so few cases that may be chance: if so, `labels` can rename it, as `III NOS`."
            )
        elif near.any():
            table.reading.warn(
                f"stage {label} nearly equals the sum of {finer}. If it is their subtotal, they "
                "are counted twice: leave it out with `where`."
            )
    matched = totals.copy()
    matched[totals] = equal
    return matched


def drop_totals(
    table: Table,
    name: str,
    count: str = "",
    totals: Bools | None = None,
    optional: Bools | None = None,
) -> Table:
    """Leave out the `totals` over a column, with a warning if their parts' `count` exceeds them.

    They are by default the rows that say so. Stages must not fall short of their total either,
    whereas a table often has only some ages or sites. A total may leave out the `optional` rows.
    """
    optional = np.zeros(len(table), bool) if optional is None else optional
    if name == "stage":
        stages = table.map(name, labels.parse_stage)
        optional = among(stages, (UNKNOWN, IN_SITU))
        totals = stages == ALL if totals is None else totals
    elif totals is None:
        totals = find_age_totals(table) if name == "age" else table.test(name, is_total)
    if totals.any() and count in table:
        _compare_totals(table, name, count, totals, optional)
    return table.drop(totals, f"totals over {_name_plural(name)}")


def _name_plural(name: str) -> str:
    return {"stratum": "strata", "histology": "histologies"}.get(name, f"{name}s")


def _compare_totals(table: Table, name: str, count: str, totals: Bools, optional: Bools) -> None:
    """Warn of the sites whose parts do not fit their totals, which may lack `optional` parts."""
    subjects, plural = _name_subjects(table, name), _name_plural(name)
    groups, values = _group_by_others(table, name), table.peek(count)
    compared = np.isin(groups, groups[totals & (values >= 0)]) & np.isin(groups, groups[~totals])
    sums = pd.DataFrame(
        {"total": values * totals, "most": values * ~totals, "least": values * ~(totals | optional)}
    )
    sums = sums[compared].groupby(subjects[compared], sort=False).sum()
    excess = sums["least"] > (1 + SLACK) * sums["total"]
    short = (sums["total"] > (1 + SLACK) * sums["most"]) & (name == "stage")
    if len(faulty := sums[excess | short]):
        site, (total, parts, _) = faulty.index[0], faulty.iloc[0]
        fault = "is counted twice" if parts > total else "is missing"
        more = f" The same goes for {list_names(faulty.index[1:])}." if len(faulty) > 1 else ""
        whose = f" of {site}" if site else ""
        table.reading.warn(
            f"the {plural}{whose} add up to {_count(parts, count)}, but its totals over {plural} "
            f"to {total:,.0f}. The {plural} are used: check that none {fault}.{more}"
        )


def _count(number: float, column: str) -> str:
    return count_of(number, column[:-1]) if column in ("cases", "deaths") else f"{number:,.0f}"


def keep_level(table: Table, count: str, by_sex: bool, by_race: bool) -> Table:
    """Keep the rows that count everyone once, and compare them with those of both sexes or of all
    races. Rows of unknown sex are then left out."""
    chosen = labels.choose_level(table, by_sex, by_race)
    review_races(table, chosen, count)
    if chosen.all():
        return labels.drop_unknown_sex(table, count)
    sexes, races = labels.read_sexes(table), labels.read_races(table)
    subjects, values = _name_subjects(table), table.peek(count)
    for rows in list_groups(group_rows([subjects], len(table))[0]):
        site = subjects[rows[0]]
        top = rows[(sexes[rows] == ALL) | (ALL not in set(sexes[rows]))]
        top, used = top[labels.choose_races(races[top], split=False)], rows[chosen[rows]]
        total, parts, own = values[top].sum(), values[used].sum(), set(sexes[used]) - {UNKNOWN}
        if not (total and abs(total - parts) > max(0.5, SLACK * total)):
            continue
        of_site = f" of {quote(site)}" if site else ""
        if count == "cases" and total > parts and len(own) == 1 and ALL in set(sexes[top]) - own:
            raise InputError(
                f"{table.name} has {_count(total, count)}{of_site} in both sexes, but rows for "
                f"{own.pop()}s only, with {parts:,.0f}. Add the other sex's rows."
            )
        remedy = "Check that no sex or race is missing or counted twice."
        if ALL in set(races[top]) - set(races[used]):
            remedy = "The races are used; for the totals, set `where: {race: all}`."
        table.reading.warn(
            f"the rows used{of_site} hold {_count(parts, count)}, but its rows of totals hold "
            f"{total:,.0f}. {remedy}"
        )
    table = table.drop(~chosen, "another level of sex or race, which repeats the same people")
    return labels.drop_unknown_sex(table, count)


def review_races(table: Table, used: Bools, count: str) -> None:
    """Refuse races that may overlap among the rows `used`."""
    races = labels.read_races(table)
    if len(parts := pd.unique(races[used & (races != ALL)])) > 1:
        sums = tabulate(races, _group_by_others(table, "race"), table.peek(count))
        refuse_overlaps(table, "race", sums.loc[parts], sums.filter([ALL], axis=0))


def refuse_overlaps(
    table: Table, name: str, parts: pd.DataFrame, totals: pd.DataFrame, lead_of_two: float = 3
) -> None:
    """Refuse `parts` (labels, cells) that may overlap, unless `totals` or `where` confirm them."""
    total, keys = totals.max().fillna(0), set(map(name_key, parts.index))
    header = table.header(name if name in table else f"{PART} over {name}")
    listed = {name_key(key) for key, _ in table.source.where} & {name_key(name), name_key(header)}
    if listed or abs(parts.sum()[total > 0].sum() - total.sum()) < SLACK * total.sum():
        return
    is_race = name == "race" or labels.RACE.rank(header) is not None
    remedy = f"List those that do not overlap, as in `where: {{{quote(name)}: [VALUES]}}`."
    if is_race and (pair := labels.find_nested_races(parts.index)):
        raise InputError(f"{table.name}: {' and '.join(map(quote, pair))} share people. {remedy}")
    largest = find_largest(parts, lead_of_two)
    if largest and not (is_race and _MAJORITY.search(largest)):
        others = list_names(map(quote, parts.index.drop(largest)), len(parts))
        raise InputError(
            f"{table.name}: {quote(largest)} holds as much as all other rows of {quote(header)}, "
            "so it may include them, as a nation does its regions. Keep the others with "
            f"`where: {{{quote(name)}: [{others}]}}`, or it alone; if none overlap, list them all."
        )
    if is_race and keys & {"white", "black"} and any(key.startswith("hispanic") for key in keys):
        table.reading.warn(f"its White or Black may include Hispanic people. {remedy}")


def find_largest(counts: pd.DataFrame, lead_of_two: float = 3) -> str | None:
    """Return a label that may be a total, as its `counts` (labels, cells) reach the others' sum.

    Of only two, it must be `lead_of_two` times the other.
    """
    largest = str(counts.sum(axis=1).idxmax())
    own, rest = counts.filter([largest], axis=0).sum(), counts.drop(index=largest).sum()
    covers = rest.any() and (rest - own).clip(lower=0).sum() <= SLACK * own.sum()
    return (
        largest if covers and (len(counts) > 2 or own.sum() >= lead_of_two * rest.sum()) else None
    )


@dataclass(frozen=True)
class Subtotal:
    """A `name` whose counts are exactly the sum of those of its `parts`.

    It is `proven` if it holds in too many cells for chance, and its parts are not just multiples
    of each other, as made-up figures often are.
    """

    name: str
    parts: tuple[str, ...]
    proven: bool

    def describe(self, dropped: bool, how: str = "") -> str:
        """Say what was found. `how` is the way to leave out one that was not `dropped`."""
        found = f"{quote(self.name)} has exactly the cases of {list_names(self.parts, 5)} together"
        if dropped:
            return f"{found}, so it is left out as their subtotal."
        return f"{found}. If it is their subtotal, they are counted twice: leave it out{how}."


def tabulate(names: NDArray[Any], cells: Ints, counts: Floats) -> pd.DataFrame:
    """Return the `counts` with a row for each of `names`, in order, and a column for each cell."""
    codes, distinct = pd.factorize(names)
    table = np.zeros((len(distinct), cells.max(initial=0) + 1))
    np.add.at(table, (codes, cells), np.fmax(counts, 0))
    return pd.DataFrame(table, distinct)


def find_subtotals(names: Sequence[str], counts: Floats) -> list[Subtotal]:
    """Return the names whose `counts` (names, cells) are a sum of other names'."""
    found = dict(_find_few(counts)) | dict(_find_neighbours(counts)) | dict(_find_sums(counts))
    subtotals = []
    for total, parts in sorted(found.items()):
        cells = np.count_nonzero(counts[total])
        if counts[total].sum() >= _FEWEST or cells >= _CELLS_FOR_PROOF / 2:
            varied = np.linalg.matrix_rank(counts[parts]) > 1
            proven = bool(varied and cells >= _CELLS_FOR_PROOF)
            subtotals.append(Subtotal(names[total], tuple(names[part] for part in parts), proven))
    return subtotals


def _find_few(counts: Floats) -> Iterator[tuple[int, list[int]]]:
    """Find rows that are the sum of any two or three, in a table with too few cells for algebra."""
    if not 3 <= counts.shape[1] < len(counts) <= _MOST_FOR_TRIPLES:
        return
    marks = counts @ np.sqrt(np.arange(2, counts.shape[1] + 2) + np.pi)
    for size in (3, 2):
        parts = np.array(list(combinations(np.flatnonzero(marks), size)), int).reshape(-1, size)
        sums = marks[parts].sum(axis=1)
        for total, found in np.argwhere(np.abs(marks[:, None] - sums) < 1e-6):
            if np.allclose(counts[parts[found]].sum(axis=0), counts[total]):
                yield int(total), parts[found].tolist()


def _find_neighbours(counts: Floats) -> Iterator[tuple[int, list[int]]]:
    """Find rows that are the sum of a run of rows just above or below them."""
    totals = counts.sum(axis=1)
    for total in range(len(counts)):
        for run in (np.arange(total + 1, len(counts)), np.arange(total)[::-1]):
            run = run[totals[run] > 0]
            for last in np.flatnonzero(np.abs(np.cumsum(totals[run]) - totals[total]) < 1e-6)[:1]:
                if last and np.allclose(counts[run[: last + 1]].sum(axis=0), counts[total]):
                    yield total, sorted(run[: last + 1].tolist())


def _find_sums(counts: Floats) -> Iterator[tuple[int, list[int]]]:
    """Find rows that are the sum of any smaller rows, while there are cells enough to tell."""
    kept: list[int] = []
    basis = np.empty((0, counts.shape[1]))
    for total in np.argsort(counts.sum(axis=1), kind="stable").tolist():
        rest = counts[total] - basis @ counts[total] @ basis
        if len(kept) == counts.shape[1]:
            return
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(counts[total]):
            kept.append(total)
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        elif len(kept) > 1:
            parts = np.array(kept)[np.linalg.lstsq(counts[kept].T, counts[total], None)[0] > 0.5]
            if len(parts) > 1 and np.allclose(counts[parts].sum(axis=0), counts[total]):
                yield total, sorted(parts.tolist())
