"""What a table's cells mean: a dictionary's codes, the user's labels and rows, and units."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mced_cli.core.arrays import Bools
from mced_cli.errors import InputError
from mced_cli.tables.ages import parse_age
from mced_cli.tables.layout import MEASURE_COLUMN, InputColumn, TableLayout, label_key
from mced_cli.tables.notation import Notation, is_number, parse_numbers
from mced_cli.tables.origin import ORIGIN_HEADERS
from mced_cli.tables.read.files import CellGrid
from mced_cli.tables.sites import find_groups
from mced_cli.tables.source import Reading
from mced_cli.tables.table import PART, PLACE, Table, Written, among
from mced_cli.tables.units import (
    AGE_CODE,
    BY_USER,
    PERCENT,
    Unit,
    count_in,
    is_standardised,
    name_unit,
    read_title_units,
    read_unit,
)
from mced_cli.text import count_of, list_names, name_key, quote, suggest

_VARIABLE = re.compile(r"var(\d{1,9})(name|base)")
_COUNTED = re.compile(
    r"\b(counts?|numbers?|n|no|(cases|population) and|and cases)\b", re.IGNORECASE
)
_UNITS = (
    "percent, proportion, per 1,000 or the like, count, thousands, millions, years, months, "
    "weeks, days, five-year groups"
)
_AGE_GROUPS = {str(n): f"{5 * n - 5}-{5 * n - 1}" for n in range(1, 18)}
_AGE_GROUPS |= {"18": "85+", "19": "unknown"}
_OPEN_CODE = "Y_OPEN"


# SEER*Stat's dictionary


@dataclass(frozen=True, eq=False)
class Dictionary:
    """A .dic `file` beside an export: any `headers` that it lacks, and the `codes` of each header.

    A variable that the user defined has one of SEER's among the `bases`. Survival may be in
    `percents`, and on several `pages`, of which the first row's is read. Rates have a `rate_unit`.
    """

    file: str = ""
    headers: tuple[str, ...] = ()
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    bases: Mapping[str, str] = field(default_factory=dict)
    percents: bool = False
    pages: int = 1
    rate_unit: Unit | None = None

    def extend(self, layout: TableLayout) -> TableLayout:
        """Let a column also go by the name of any variable that is based on it."""

        def add_names(column: InputColumn) -> InputColumn:
            own = [name for name, base in self.bases.items() if column.rank(base) is not None]
            return replace(column, aliases=(*column.aliases, *own))

        return (
            replace(layout, columns=tuple(map(add_names, layout.columns))) if self.bases else layout
        )

    def keep_page(self, grids: Sequence[CellGrid], reading: Reading) -> Sequence[CellGrid]:
        """Blank the rows of other pages than the first row's, which have other columns."""
        if self.pages < 2 or not self.headers:
            return grids
        (grid,) = grids
        own = grid.cells[:, :1] == grid.cells[0, 0]
        if not own.all():
            reading.leave_out(f"{count_of(int((~own).sum()), 'row')} of the export's other pages.")
        return [replace(grid, cells=np.where(own, grid.cells, ""))]

    def decode(self, table: Table) -> Table:
        """Put labels in place of the codes of each column, and give rates their unit."""
        if self.headers:
            table.reading.facts["Headers"] = f"from {self.file}"
        if self.percents and "survival" in table and (table.parse_whole("survival") > 1.5).any():
            table = table.with_unit("survival", replace(PERCENT, origin=self.file))
        for column in table.layout.values if self.rate_unit else ():
            own = table.written[column.name].unit if column.name in table else PERCENT
            if (own.measure == "rate") if own else column.use == "rate":
                table = table.with_unit(column.name, self.rate_unit)
        for name, written in table.written.items():
            labels = self.codes.get(name_key(written.header))
            if labels and all(text.isdecimal() for text in table.factorise(name)[1] if text):
                table = self._decode_column(table, name, labels)
        return table

    def _decode_column(self, table: Table, name: str, labels: Mapping[str, str]) -> Table:
        keys = table.map(name, lambda text: text.lstrip("0") or text[:1])
        table.refuse(
            ~among(keys, ["", *labels]),
            name,
            f"is a code that {self.file} does not have. Use the dictionary of this export.",
        )
        pairs = list_names(f"{key} as {labels[key]}" for key in dict.fromkeys(keys) if key)
        table.reading.facts[f"Codes of {quote(table.header(name))}"] = f"{pairs}, by {self.file}"
        return table.assign(name, np.array([labels.get(key, "") for key in keys], object))


def parse_dictionary(text: str, file: str, first_row: list[str]) -> Dictionary:
    """Read the sections of a dictionary. `first_row` is the export's, which may be its header."""
    pages: dict[str, dict[int, str]] = {}
    bases: dict[str, str] = {}
    options: dict[str, str] = {}
    codes: dict[str, dict[str, str]] = {}
    section = ""
    for line in map(str.strip, text.splitlines()):
        key, equals, value = (part.strip() for part in line.partition("="))
        if line.startswith("[") and line.endswith("]"):
            section = line[1:-1]
        elif equals and section.casefold().startswith("format="):
            codes.setdefault(name_key(section[7:]), {})[key] = value.strip('"').strip()
        elif found := _VARIABLE.fullmatch(name_key(key)):
            names = pages.setdefault(name_key(section).removesuffix("variables"), {})
            if found[2] == "name":
                names[int(found[1])] = value
            elif int(found[1]) in names:
                bases[names[int(found[1])]] = value.partition("~")[0]
        else:
            options[name_key(key)] = name_key(value)
    page = name_key(codes.get("pagetype", {}).get(first_row[0], first_row[0]))
    names = pages.get(page) or next(iter(pages.values()), {})
    has_header = not set(map(name_key, first_row)).isdisjoint(map(name_key, names.values()))
    has_header |= options.get("variablenamesincluded") == "true"
    unit = read_unit(f"per {options.get('ratesascasesper')}")
    return Dictionary(
        file,
        () if has_header else tuple(names[number] for number in sorted(names)),
        {} if "label" in options.get("variableformat", "") else codes,
        bases,
        options.get("ratesdisplayedas") == "percents",
        len(pages),
        unit and replace(unit, origin=file),
    )


# The user's labels and rows


def apply_labels(table: Table) -> Table:
    """Relabel each column that `labels` names. The file's own labels stay, as a `PART` of sums."""
    for name, pairs in table.source.labels:
        if name == table.layout.counts_for and name not in table:
            table = _relabel_headers(table, name, dict(pairs))
            continue
        column = table.find(name, "labels")
        theirs = table.factorise(column)[1]
        ours = _match_labels(table, name, table.header(column), theirs, dict(pairs))
        if column in table.layout:
            table = table.assign(f"{PART} {column}", table[column], Written(table.header(column)))
        is_value = any(column == value.name for value in table.layout.values)
        written = table.written[column]
        if is_value and written.texts is not None:  # numbers are read from the texts as written
            written = replace(written, texts=np.array([ours[t] for t in written.texts], object))
        relabelled = table.assign(column, table.map(column, ours.__getitem__), written)
        if column == "site":
            twice = _find_overlaps(table, ours)
            what = f"sites that overlap a labelled one ({list_names(twice)})"
            relabelled = relabelled.drop(among(table[column], twice), what)
        table = relabelled
    return table


def _match_labels(
    table: Table, name: str, header: str, texts: Collection[str], given: Mapping[str, str]
) -> dict[str, str]:
    """Return our label for each of a column's `texts`, and record those that change."""
    ours = {label_key(theirs): label.strip() for theirs, label in given.items()}
    keys = {text: label_key(text) for text in texts}
    # While some cells have no label, one that no cell has may be their misspelling.
    rest = [text for text in texts if keys[text] not in ours]
    absent = [theirs for theirs in given if label_key(theirs) not in keys.values()]
    if rest and absent:
        raise InputError(
            f"{table.name}: `labels` has {quote(absent[0])} for {name}, but no row has that in "
            f"column {quote(header)}. The file's label comes before the colon. "
            f"{suggest(absent[0], rest)}"
        )
    labels = {text: ours.get(keys[text], text) for text in texts}
    changes = (f"{old} as {new}" for old, new in labels.items() if old != new)
    table.reading.facts[f"Labels of {name}"] = list_names(changes, 40) or "as in the file"
    return labels


def _relabel_headers(table: Table, name: str, given: Mapping[str, str]) -> Table:
    """Relabel the further columns, which are counts for each `name`, and add those of one label."""
    parts = defaultdict(list)
    for header, label in _match_labels(table, name, "the header", table.others, given).items():
        parts[label].append(header)
    relabelled = table.without(*table.others)
    for label, (first, *rest) in parts.items():
        if rest:
            sums = np.sum([table.counts(header) for header in (first, *rest)], axis=0)
            relabelled = relabelled.assign(label, sums)
        else:
            relabelled = relabelled.assign(label, table[first], table.written[first])
    return replace(relabelled, others=tuple(parts))


def _find_overlaps(table: Table, ours: Mapping[str, str]) -> list[str]:
    """Return the unlabelled codes that overlap labelled ones, such as C18 beside C18-C20."""
    labelled = [theirs for theirs, label in ours.items() if label != theirs]
    for group, part in find_groups(labelled).items():
        if name_key(ours[group]) == name_key(ours[part]):
            raise InputError(
                f"{table.name}: `labels` gives {quote(ours[group])} to {quote(group)} and to "
                f"{quote(part)}, which is a part of it, so cases would be counted twice. "
                f"Remove {quote(part)} from `labels`."
            )
    codes = [theirs for theirs in ours if theirs not in labelled and theirs[-1:].isdigit()]
    return [code for code in codes if any(find_groups([code, own]) for own in labelled)]


def apply_where(table: Table) -> Table:
    """Keep the rows that `where` picks."""
    picked = np.ones(len(table), bool)
    for name, values in table.source.where:
        picked &= _match_rows(table, name, values, picked)
    if not picked.all():
        table.reading.leave_out(
            f"{count_of(int((~picked).sum()), 'row')} that `where` does not pick."
        )
    return table.take(picked)


def _match_rows(table: Table, name: str, values: Sequence[str], picked: Bools) -> Bools:
    """Tell which rows hold one of `values` in the column `name`. Each must be among `picked`."""
    column = table.find(name, "where")
    if not values:
        raise InputError(f"{table.name}: `where` lists no value for {quote(name)}. Give one.")
    meaning = table.layout.column(column).meaning if column in table.layout else None

    def identify(text: str) -> str:
        return (meaning and meaning(text)) or name_key(text)

    texts, keys = table[column], table.map(column, identify)
    numbers = table.peek(column, "as written")
    wanted = np.zeros(len(table), bool)
    for value in values:
        number = parse_numbers(np.array([value], object), Notation("."))[0]
        alike = (keys == identify(value)) & (np.isnan(numbers) | np.isnan(number))
        hits = (texts == value) | alike | (numbers == number)
        if not hits.any() and f"{PART} {column}" in table:
            hits = table.map(f"{PART} {column}", label_key) == label_key(value)
        if not (hits & picked).any():
            rest = " among the rows that its other conditions pick" if hits.any() else ""
            raise InputError(
                f"{table.name}: `where` asks for {quote(value)} in column "
                f"{quote(table.header(column))}, but no row has that{rest}. "
                f"{suggest(value, dict.fromkeys(texts[picked]))}"
            )
        wanted |= hits
    return wanted


# Units


def convert_values(table: Table) -> Table:
    """Settle the unit of each column of values, and put its numbers in the frame.

    `units` outranks a column that states the unit, that a header, and that the title.
    """
    for name, text in table.source.units:
        if (unit := name_unit(text)) is None:
            raise InputError(
                f"{table.name}: `units` has {quote(text)} for {name}. Choose from: {_UNITS}."
            )
        table = table.with_unit(table.find(name, "units"), unit)
    named = dict(table.source.columns).keys() - dict(table.source.units).keys()
    for name in [column.name for column in table.layout.values if column.name in named]:
        header = table.header(name)
        _heed_words(table, name, header, f"`columns` takes {name} from {quote(header)}")
    for name in table.unused:
        table = _heed_column(table, name)
    table = _use_stand_in(_heed_title(table))
    for column in table.layout.describe_columns(table.others, table.written):
        name = column.name
        if column.holds != "label" and name in table and table[name].dtype == object:
            numbers = table.parse_whole(name, column.use, table.unit(name, column.use))
            if numbers.size:
                table = table.assign(name, numbers[table[PLACE]], table.written[name])
    return table


def _heed_words(table: Table, name: str, text: str, where: str) -> None:
    """Remark on a column that the file's `text` says is something else.

    Counts of another kind may be meant, such as deaths for cases. A wrong proportion is refused.
    """
    column = table.layout.column(name)
    if word := column.contradict(text):
        problem = (
            f"{where}, but {quote(word)} says that it holds something else. Use a column of "
            f"{column.what or name}; if this is one, rename it."
        )
        if column.holds == "mean":
            raise InputError(f"{table.name}: {problem}")
        table.reading.warn(problem)


def _describes(table: Table, measure: str, value: InputColumn) -> bool:
    """Tell whether the unused column `measure` says what the numbers of a `value` are."""
    written, header = table.written[value.name], table.header(measure)
    if written.unit and written.unit.origin == BY_USER:
        return False
    if MEASURE_COLUMN.search(header):
        # Beside both counts and rates, a unit is the rates'.
        rates = [column for column in table.layout.values if column.stands_for == value.name]
        headers = [table.header(name) for name in table.unused if name != measure]
        return all(column.rank(other) is None for column in rates for other in headers)
    # Beside a header that says nothing, such as VALUE, any column of one text may name a rate.
    if value.rank(written.header) is not None or name_key(header) in ORIGIN_HEADERS:
        return False
    texts = table.factorise(measure)[1]
    unit = read_unit(texts[0]) if len(texts) == 1 and not is_number(texts[0]) else None
    return unit is not None and unit.measure in ("ratio", "rate")


def _heed_column(table: Table, measure: str) -> Table:
    """Give the values the unit that a column beside them states, as open data often does."""
    values = [column for column in table.layout.values if column.name in table]
    values.sort(key=lambda column: (column.name != table.layout.value, column.holds == "people"))
    if not values or not _describes(table, measure, values[0]):
        return table
    name, header, texts = values[0].name, table.header(measure), table.factorise(measure)[1]
    own, use = table.written[name].unit, values[0].use
    units = [read_unit(text) or _read_multiplier(table, header, values[0], text) for text in texts]
    if len({(unit.per, unit.divisor(use) is None) if unit else (1, False) for unit in units}) > 1:
        raise InputError(
            f"{table.name}: the rows differ in their units, {list_names(texts)}. Give them "
            f"one, or pick rows with `where: {{{quote(header)}: VALUE}}`."
        )
    if len(texts) == 1:
        _heed_words(table, name, texts[0], f"{quote(header)} is {quote(texts[0])}")
    unit = units[0]
    if use != "proportion" and all(map(is_standardised, texts)):
        table.refuse_standardised(texts[0], f"its column {quote(header)}")
    if unit and unit.suits("years") and "years" in table:
        name = "years"
    per_person = unit and unit.suits(use) and use == "rate" and not (own and own.suits(use))
    if unit is None or (unit.per == 1 and not per_person and (own or unit.divisor(use))):
        return table
    unit = replace(unit, origin=f"the column {quote(header)}")
    if unit.measure == "multiple" and use == "count" and len(table.addable) > 1:
        return _multiply_counts(table, unit)
    return table.with_unit(name, unit)


def _read_multiplier(table: Table, header: str, value: InputColumn, text: str) -> Unit | None:
    """Return the unit that a number under a header such as Multiplier gives to a `value`.

    It is what rates are per, or what people are counted in. SDMX gives a power of ten instead.
    """
    key, own, text = name_key(header), table.written[value.name].unit, text.removesuffix(".0")
    is_ratio = value.use in ("rate", "proportion") or bool(own and own.divisor("count") is None)
    base = Unit("per person", "ratio") if text == "1" else read_unit(f"per {text}")
    if key in ("unitmult", "unitmultiplier", "powercodecode") and re.fullmatch("[1-9]", text):
        if not is_ratio:
            return count_in(10 ** int(text))
    elif not (base and re.fullmatch(r"(unit|rate)?(mult(iplier)?|per|base)|unit", key)):
        return None
    elif is_ratio or key.endswith(("per", "base")):
        return base
    elif base.per == 1 or value.holds == "people":
        return count_in(base.per)
    raise InputError(
        f"{table.name}: {quote(header)} is {text}, which could multiply "
        f"{quote(table.header(value.name))} or be what it is per. Say which, as in "
        f"`units: {{{value.name}: per 1000}}`, or `thousands` there for counts."
    )


def _multiply_counts(table: Table, unit: Unit) -> Table:
    """Give a `unit` such as thousands to the one column of counts, unless any has its own."""
    counts = table.addable
    stated = (table.written[name].unit for name in counts)
    if not counts or any(own.measure in ("multiple", "plain") for own in stated if own):
        return table
    if len(counts) > 1:
        raise InputError(
            f"{table.name}: {unit.origin} says {unit.name}, but not of which columns. Name each "
            f"that is in {unit.name}, as in `units: {{{counts[-1]}: {unit.name}}}`, or "
            f"write `count` there if none is."
        )
    return table.with_unit(counts[0], unit)


def _heed_title(table: Table) -> Table:
    """Give counts the unit of the title, and the times of a wide table the unit above them."""
    value, units = table.layout.value, read_title_units(table.title)
    if value in table and "years" in table and table.written[value].bare:
        unit = table.written[value].unit
        if unit and unit.suits("years") and not table.written["years"].unit:
            table = table.with_unit("years", unit).with_unit(value, None)
    for unit in units:
        if unit.measure == "multiple":
            table = _multiply_counts(table, unit)
    # Counts that are headed only by labels have just the title to say that they are no counts.
    own = table.written[value] if value in table.addable else None
    if own and own.bare and not own.unit and not _COUNTED.search(table.title):
        units = [unit for unit in units if unit.measure == "ratio"]
        named = read_unit(f"{table.title} {'' if table.sheets is None else table.sheets[0]}")
        if named and named.name == "rates" and table.layout.column(value).holds == "count":
            units.append(replace(named, origin="the title"))
        if units:
            table = table.with_unit(value, units[0])
    return table


def _use_stand_in(table: Table) -> Table:
    """Take "counts" that prove to be shares or rates as those, if the layout can use them."""
    for column in table.layout.columns:
        counts = column.stands_for
        if counts is None or counts not in table:
            continue
        unit = table.written[counts].unit
        if unit is None and table.test(counts, lambda text: text[-1:] in ("%", "")).all():
            unit = PERCENT
        if unit and unit.measure in ("ratio", "rate"):
            held = unit.name if unit.measure == "rate" or unit.per == PERCENT.per else "rate"
            if column.rank(held) is not None:
                return table.with_unit(counts, unit).rename(counts, column.name)
    return table


# Codes


def check_codes(table: Table, explained: Sequence[str]) -> Table:
    """Refuse columns of labels that hold codes, or warn where they may be values after all.

    A dictionary has `explained` the codes of some headers.
    """
    for name in [name for name in ("site", "sex", "race", "stage", "age") if name in table]:
        written, texts = table.written[name], table.factorise(name)[1]
        if name == "age" and written.unit and written.unit.measure == AGE_CODE.measure:
            table = _decode_ages(table)
        elif name == "age" and _OPEN_CODE in texts:
            table = _open_last_group(table)
        elif name_key(written.header) in explained or f"{PART} {name}" in table:
            continue
        elif all(text.removesuffix(".0").isdecimal() for text in texts if text):
            _review_codes(table, name)
    return table


def _review_codes(table: Table, name: str) -> None:
    numbers = table.parse_whole(name)
    codes, header = np.unique(numbers[numbers < 1e9]).astype(int).tolist(), table.header(name)
    decode = f"`labels: {{{name}: {{CODE: LABEL}}}}`"
    # SEER*Stat's numeric export counts each variable's groups from 0.
    recode = "recode" in header.casefold() and "single" not in header.casefold()
    if codes[:1] == [0] and (recode or (name == "stage" and not table.layout.keep_others)):
        problem = (
            f"is a SEER*Stat code, or may be one. Put the export's .dic file beside the table, "
            f"under the same name; or say what each code means, as in {decode}."
        )
        if name == "stage":
            problem += " If they are stages, write `labels: {stage: {0: in situ}}`."
        zero = table.test(name, lambda text: text[:1] == "0")
        table.refuse(np.arange(len(table)) == zero.argmax(), name, problem)
    holds = f"{quote(header)} holds the numbers {list_names(codes, 5)}, taken as"
    if name == "age" and len(codes) > 4 and codes[-1] <= 21:
        table.reading.warn(
            f"{holds} years of age. If they number age groups from 1 for 0-4 to 18 for 85+, "
            f"write `units: {{age: five-year groups}}`; for other codes, {decode}."
        )
    elif name == "stage" and codes and (codes[0] == 0 or 4 not in codes):
        table.reading.warn(f"{holds} stage numbers. If they are codes, write {decode}.")
    elif name == "site" and codes:
        table.reading.warn(f"{holds} names of sites. To name them, write {decode}.")


def _open_last_group(table: Table) -> Table:
    """Start Eurostat's open age group where the table's other ages end."""
    ends = [span[1] for span in map(parse_age, table.factorise("age")[1]) if span]
    group = f"{max(filter(math.isfinite, ends), default=0):g}+"
    table.reading.facts["Open age group"] = f"{_OPEN_CODE} as {group}, above the other ages"
    return table.assign("age", table.map("age", lambda text: text.replace(_OPEN_CODE, group)))


def _decode_ages(table: Table) -> Table:
    """Replace IARC's numbers for age groups by the groups."""

    def decode(text: str) -> str:
        number = re.fullmatch(r"\D?0*(\d+)(?:\.0)?", text)
        return _AGE_GROUPS.get(number[1], number[1]) if number else text

    table.refuse(
        table.test("age", lambda text: decode(text).isdecimal()),
        "age",
        "is not the number of a five-year group, from 1 to 18, or 19 for unknown. "
        "Say what each code means, as in `labels: {age: {CODE: AGES}}`, in place of `units`.",
    )
    table.reading.facts["Unit of age"] = "five-year groups, from 1 for 0-4 to 18 for 85+"
    return table.assign("age", table.map("age", decode)).with_unit("age", None)
