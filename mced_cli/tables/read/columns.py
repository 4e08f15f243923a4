"""Which of a file's columns is which of ours, in a long table or a wide one.

A header may carry labels: "Male deaths" is `deaths` where sex is male, and "50-54" is the
layout's `value` at those ages. The columns with the same labels make a `Panel`, and each panel
gives one row of the tidy table for each of the file's. A long table is a single panel.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from mced_cli.errors import InputError
from mced_cli.tables.ages import parse_age
from mced_cli.tables.labels import ALL, SEXES, UNKNOWN, is_total, is_unknown, split_sex
from mced_cli.tables.layout import MEASURE, YEAR, InputColumn, TableLayout, column_letter, label_key
from mced_cli.tables.notation import is_number
from mced_cli.tables.read.rows import Header, describe_needs
from mced_cli.tables.source import TableSource
from mced_cli.tables.units import Unit, is_unit, read_unit
from mced_cli.text import list_names, name_key, quote, suggest

_OF_CANCERS = ("stage", "site", "years")
"""The labels that do not split the people, so that one column of person-years serves them all."""
_SAME_AS = {"age": "age_start", "years": "months"}
_BREAK = re.compile(
    r"[\s_,:.]+(?!\d)|[\s_]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\S)(?=[(\[])"
)
_MOST_BREAKS = 8
_BARE = 20
"""The rank of a header that is only a label, which gives way to one that names its values."""


@dataclass(frozen=True, eq=False)
class Heading:
    """What the header says of the file's column `index`, which messages know as `shown`.

    `names` are its lines of text, less any `labels`, which are by our name for their column.
    """

    index: int
    shown: str
    names: tuple[str, ...]
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The header without its labels, or else the column's letter."""
        return next(filter(None, self.names), column_letter(self.index))

    @property
    def is_bare(self) -> bool:
        """Whether it has labels, and says no more besides than a unit."""
        return bool(self.labels) and all(map(_is_measure, self.names))


@dataclass(frozen=True, eq=False)
class Panel:
    """The columns that go with some `labels`: ours by name, and the `rest`."""

    labels: Mapping[str, str]
    ours: Mapping[str, Heading]
    rest: Sequence[Heading]


class Columns:
    """The columns under one header, read for one layout."""

    def __init__(self, header: Header, layout: TableLayout, source: TableSource) -> None:
        self.header, self.layout, self.source = header, layout, source
        self.named = {name: own for name, own in source.columns if name in layout}
        self.meanings = {
            name: {label_key(theirs): ours for theirs, ours in pairs}
            for name, pairs in source.labels
        }
        *upper, lower = header.lines
        spans = _fill_right(upper[0]) if upper else [""] * len(lower)
        self.headings = []
        for index in np.flatnonzero(header.grid.filled[header.first :].any(axis=0)).tolist():
            top = upper[0][index] if upper else ""
            names = tuple(dict.fromkeys(filter(None, (top, lower[index]))))
            self.headings.append(Heading(index, names[0] if names else "", names))
        self.spans = [span if own else "" for span, own in zip(spans, lower, strict=True)]
        self._splits: dict[tuple[str, str], tuple[str, str] | None] = {}
        self.value = _name_value(header, layout, source, self.headings)
        for stage, own in source.columns:
            if stage not in layout:  # as in `columns: {early: B}`
                self._name_stage(stage, own)
        self.headings = self._label_headings()

    # What each heading holds

    def _name_stage(self, stage: str, own: str) -> None:
        found = self._find_named(own, self.headings)
        if not found:
            raise self._refuse_named(stage, own)
        heading = replace(found[0], names=(), labels={"stage": stage})
        self.headings[self.headings.index(found[0])] = heading

    def _refuse_named(self, name: str, own: str) -> InputError:
        return InputError(
            f"{self.header.place} has no column {quote(own)}, which `columns` gives for {name}. "
            f"{suggest(own, [heading.shown for heading in self.headings])} A blank header is "
            "named by its letter."
        )

    def find(self, column: InputColumn, headings: Sequence[Heading]) -> dict[Heading, int]:
        """Return the `headings` that could be a column, each with its rank: 0 is best."""
        if column.name in self.named:
            return dict.fromkeys(self._find_named(self.named[column.name], headings), 0)
        ranks = {}
        for heading in headings:
            own = [rank for rank in map(column.rank, heading.names) if rank is not None]
            if own:
                ranks[heading] = min(own)
            elif heading.is_bare and column.name == self.value and not self._names_values(heading):
                unit = read_unit(" ".join(heading.names))
                ranks[heading] = _BARE + 100 * bool(unit and unit.divisor(column.use) is None)
        return ranks

    def _find_named(self, name: str, headings: Sequence[Heading]) -> list[Heading]:
        """Return the headings that a user's `name` means: by header, or else by capital letter."""
        key, lines = name_key(name), self.header.lines
        texts = {h: [h.shown, *h.names, *(line[h.index] for line in lines)] for h in headings}
        return (
            [h for h in headings if h.shown == name]
            or [h for h in headings if h.shown and name_key(h.shown) == key]
            or [h for h in headings if key in map(name_key, filter(None, texts[h]))]
            or [h for h in headings if column_letter(h.index) == name]
        )

    def _names_values(self, heading: Heading) -> bool:
        return any(map(self._is_value_name, heading.names))

    def _is_value_name(self, text: str) -> bool:
        named = (name_key(self.named[c.name]) for c in self.layout.values if c.name in self.named)
        return name_key(text) in named or any(c.rank(text) is not None for c in self.layout.values)

    def _list_values(self, headings: Sequence[Heading]) -> list[Heading]:
        """Return the headings that stand over values."""
        found = {h for column in self.layout.values for h in self.find(column, headings)}
        return [heading for heading in headings if heading in found]

    # Labels in the headings

    def _column(self, name: str) -> InputColumn:
        if name in self.layout:
            return self.layout.column(name)
        return YEAR if name == YEAR.name else InputColumn(name, required=False)

    def mean(self, name: str, label: str) -> str | None:
        """Return what a label means in the column `name`, once the user's labels are applied."""
        ours = self.meanings[name].get(label_key(label)) if name in self.meanings else None
        meaning, text = self._column(name).meaning, ours or label
        if meaning and (meant := meaning(text)):
            return meant
        return ALL if is_total(text) else UNKNOWN if is_unknown(text) else ours

    def _label_headings(self) -> list[Heading]:
        """Take from the headings the labels of each column that the file has none for."""
        names = dict.fromkeys([*self.layout.across, *self.source.across])
        open_names = [name for name in names if name != "sex" and self._is_absent(name)]
        tries = [self.headings]
        if "sex" in self.layout and self._is_absent("sex"):
            tries.insert(0, self._label_sexes())
        for headings in tries:
            # A number may be an age or a stage. It is of the column that explains most headers.
            counts = {name: len(self._list_labels(name, headings)) for name in open_names}
            for name in sorted(open_names, key=lambda name: -counts[name]):
                if counts[name] and self._is_wide_by(name, headings):
                    headings = self._label(name, headings)
            values = self._list_values(headings)
            sexes = {self.mean("sex", h.labels["sex"]) for h in values if "sex" in h.labels}
            if sexes >= set(SEXES):
                # Beside a column for each sex, one that names none is of both.
                both = {h: replace(h, labels={"sex": ALL, **h.labels}) for h in values}
                return [both.get(heading, heading) for heading in headings]
            if not sexes.isdisjoint(SEXES):
                break
        return headings

    def _is_absent(self, name: str) -> bool:
        """Tell whether the file has no column of the labels `name`."""
        if name in self.named or (name != "sex" and name in dict(self.source.constants)):
            return False
        columns = [self._column(one) for one in (name, _SAME_AS.get(name)) if one]
        found = [h for column in columns for h in self.find(column, self.headings)]
        # "Age group" may stand above the ages, and not beside them.
        return all(h.names[1:] and self.mean(name, h.names[1]) for h in found)

    def _label_sexes(self) -> list[Heading]:
        """Return the headings with the sex that is named in or above each."""
        header, lower = self.header, self.header.lines[-1]
        above = [""] * len(lower)
        for row in range(max(header.first - 3, 0), header.first):
            if len({self._split_sex(text)[1] for text in header.grid.row(row)} - {None}) > 1:
                above = _span_sexes(header.grid.row(row), header.lines[0])
        headings = []
        for heading in self.headings:
            names, over = self._stack(heading), above[heading.index] if heading.names else ""
            found = {text: self._split_sex(text) for text in (over, *names)}
            texts = [text for text in found if found[text][1]]
            named = [text for text in texts if self.mean("sex", found[text][1] or "") in SEXES]
            if texts:
                text = named[0] if named else texts[-1]
                rest, sex = found[text]
                own = tuple(rest if name == text else name for name in names)
                if text == over and is_unit(rest):
                    own += (rest,)
                shown = " ".join(dict.fromkeys([text, *names]))
                heading = Heading(heading.index, shown, own, {**heading.labels, "sex": str(sex)})
            headings.append(heading)
        return headings

    def _stack(self, heading: Heading) -> tuple[str, ...]:
        """Return a heading's names, with the cell that spans it in the upper of two lines."""
        span = self.spans[heading.index]
        if heading.labels or not span or span in heading.names:
            return heading.names
        return span, *heading.names

    def _split_sex(self, text: str) -> tuple[str, str | None]:
        for label, rest in _list_splits(text) if "sex" in self.meanings else ():
            if label_key(label) in self.meanings["sex"]:
                return rest, label
        return split_sex(text)

    def _split(self, name: str, text: str) -> tuple[str, str] | None:
        """Return the label of the column `name` that a header has, and the rest of the header."""
        for label, rest in _list_splits(text):
            if name in self.meanings and label_key(label) in self.meanings[name]:
                return label, rest
            if not (meant := self.mean(name, label)) or not self._says_what(rest):
                continue
            if (unit := read_unit(label)) and unit.measure != "time":
                continue
            if meant not in (ALL, UNKNOWN):
                return (meant if name == "years" else label), rest
            is_ours = any(column.rank(text) is not None for column in self.layout.columns)
            if name in ("stage", "age") and not is_ours:
                return label, rest
        return None

    def _says_what(self, rest: str) -> bool:
        """Tell whether the `rest` of a header is nothing, a unit or the name of some values."""
        return _is_measure(rest) or self._is_value_name(rest)

    def _split_any(self, name: str, heading: Heading, text: str) -> tuple[str, str] | None:
        """Take any header over numbers for a label, since `across` says that it is one."""
        cells = self.header.grid.cells[self.header.body[:200], heading.index]
        ours = [c for c in self.layout.columns if not c.stands_for and c.name not in self.named]
        is_taken = any(c.rank(text) is not None for c in (*ours, YEAR)) or _is_measure(text)
        if is_taken or name_key(text) in self.source.picked or not any(map(is_number, cells)):
            return None
        if any(heading in self._find_named(own, self.headings) for own in self.named.values()):
            return None
        splits = ((label, rest) for label, rest in _list_splits(text) if rest)
        label, rest = next((pair for pair in splits if self._says_what(pair[1])), (text, ""))
        numbers = re.findall(r"\d+", label)
        if name in ("age", "year", "years") and not numbers:
            return None
        if name == "age" and len(numbers) == 2 and not parse_age(label):
            return "-".join(numbers), rest
        return label, rest

    def _label(self, name: str, headings: Sequence[Heading]) -> list[Heading]:
        """Return the headings with their labels of the column `name`."""
        column, spellings = self._column(name), dict[str, str]()
        takes_any = name in self.source.across and name not in self.meanings
        labelled = []
        for heading in headings:
            names = self._stack(heading)
            for text in filter(None, reversed(names)):
                if (name, text) not in self._splits:
                    self._splits[name, text] = self._split(name, text)
                found = self._splits[name, text]
                if takes_any and not found:
                    found = self._split_any(name, heading, text)
                if found:
                    label = spellings.setdefault(column.identify(found[0]), found[0])
                    rest = (found[1] if own == text else own for own in names)
                    heading = Heading(
                        heading.index,
                        heading.shown if heading.labels else " ".join(names),
                        tuple(own for own in rest if column.rank(own) is None),
                        {**heading.labels, name: label},
                    )
                    break
            labelled.append(heading)
        return labelled

    def _list_labels(self, name: str, headings: Sequence[Heading]) -> dict[str, Heading]:
        """Return the labels of `name` that stand over values, but for totals and unknowns."""
        labelled = self._label(name, headings)
        values = self._list_values(labelled) if any(name in h.labels for h in labelled) else []
        found = {h.labels[name]: h for h in values if name in h.labels}
        return {
            label: h for label, h in found.items() if self.mean(name, label) not in (ALL, UNKNOWN)
        }

    def _is_wide_by(self, name: str, headings: Sequence[Heading]) -> bool:
        """Tell whether the labels of `name` in the headers are to be read as such."""
        labels = self._list_labels(name, headings)
        if name in self.source.across or name in self.meanings:
            return bool(labels)
        value = self.layout.column(self.value)
        found = self.find(value, self._label(name, headings))
        has_own = any(name not in h.labels and not (h.is_bare and name == "age") for h in found)
        if len(labels) < 2:
            return not has_own and any(name == YEAR.name or not is_number(text) for text in labels)
        return (
            not has_own
            or self._column(name).required
            or (name == "stage" and value.holds == "mean")
        )

    # Panels

    def list_panels(self) -> list[Panel]:
        """Return a panel for each set of labels, but for totals that lack the others' columns."""
        sets = [dict(h.labels) for h in self._list_values(self.headings)]
        most = max(map(len, sets), default=0)
        # The person-years of one sex, beside its cases by stage, make no panel of their own.
        widest = {
            frozenset(own.items()): own
            for own in sets
            if len(own) == most or not any(own.items() < other.items() for other in sets)
        }
        panels = [self._place(labels) for labels in widest.values() or [{}]]
        chosen = [panel for panel in panels if panel.ours.keys() >= self.named.keys()]
        if not chosen:
            name = min(self.named.keys() - panels[0].ours.keys())
            raise self._refuse_named(name, self.named[name])
        usual = max(chosen, key=lambda panel: (not self._is_total(panel), len(panel.ours)))
        return [
            panel
            for panel in chosen
            if not self._is_total(panel) or self._describe(panel) == self._describe(usual)
        ]

    def _is_total(self, panel: Panel) -> bool:
        return any(self.mean(name, label) == ALL for name, label in panel.labels.items())

    def _describe(self, panel: Panel) -> dict[str, float]:
        units = {name: self.read_unit(heading) for name, heading in panel.ours.items()}
        units |= dict.fromkeys(panel.labels)
        return {name: unit.per if unit else 1 for name, unit in units.items()}

    def _place(self, labels: Mapping[str, str]) -> Panel:
        """Find each of our columns among the headings that have no labels but these."""
        within = [h for h in self.headings if h.labels.items() <= labels.items()]
        # CDC WONDER follows each column X with a column "X Code".
        codes = {name_key(h.shown) + "code" for h in self.headings if h.shown}
        ours: dict[str, Heading] = {}
        for column in sorted(self.layout.columns, key=lambda c: c.name not in self.named):
            if column.name in labels or (
                column.stands_for in ours and column.name not in self.named
            ):
                continue
            if column.name in self.named:
                found = dict.fromkeys(self.find(column, self.headings), 0)
            else:
                pool = self.headings if column.holds == "label" else within
                free = (
                    h for h in pool if h not in ours.values() and name_key(h.shown) not in codes
                )
                found = self.find(column, list(free))
            ranks = {
                h: (h not in within, -len(h.labels), rank)
                for h, rank in found.items()
                if column.holds == "label" or (h in within and self._serves(column, h, labels))
            }
            if ranks:
                best = min(ranks.values())
                tied = [heading for heading in ranks if ranks[heading] == best]
                ours[column.name] = tied[0] if column.takes_first else self._only(tied, column.name)
        for column in self.layout.columns:
            if column.name not in ours and column.position is not None:
                spare = self.headings[column.position :][:1]
                ours.update((column.name, h) for h in spare if h not in ours.values())
        rest = [heading for heading in within if heading not in ours.values()]
        return Panel(labels, dict(sorted(ours.items(), key=lambda pair: pair[1].index)), rest)

    def _serves(self, column: InputColumn, heading: Heading, labels: Mapping[str, str]) -> bool:
        """Tell whether values hold for `labels`, of which their own heading may lack some."""
        for name in labels.keys() - heading.labels.keys():
            shared = name in _OF_CANCERS and column.holds == "people"
            shared |= name == "years" and column.holds == "count"
            if not shared and len({h.labels.get(name) for h in self.headings} - {None}) > 1:
                return False
        return True

    def _only(self, found: Sequence[Heading], name: str) -> Heading:
        """Return the one heading among `found`; copies of its column do not count."""
        body = self.header.grid.cells[self.header.last + 1 :]
        if any((body[:, h.index] != body[:, found[0].index]).any() for h in found[1:]):
            choices = list_names(f"{column_letter(h.index)} ({h.shown})" for h in found)
            raise InputError(
                f"{self.header.place}: columns {choices} could each be {name}. Choose one by its "
                f"letter, as in `columns: {{{name}: LETTER}}`."
            )
        return found[0]

    def read_unit(self, heading: Heading) -> Unit | None:
        """Return the unit that a header states, or else the cell just above it.

        Over headers that are only labels, that cell may span them, or be the table's corner.
        """
        if unit := read_unit(" ".join(heading.names)):
            return unit
        header = self.header
        above = ["", *header.grid.row(header.first - 1)[1:]] if header.first else []
        texts = (_fill_right(above) if heading.is_bare else above)[heading.index :][:1]
        units = [unit for unit in map(read_unit, texts) if unit]
        if not heading.is_bare:
            return next((unit for unit in units if unit.measure != "rate"), None)
        first = self.headings[0]
        corner = None if first.labels or self._names_values(first) else read_unit(first.shown)
        if corner and corner.measure in ("ratio", "multiple", "rate"):
            units.append(replace(corner, origin="the corner cell"))
        return next(iter(units), None)

    def refuse_missing(self, names: Sequence[str]) -> InputError:
        """Build the error for required columns that the header lacks."""
        found = [h.shown or f"{column_letter(h.index)} (blank)" for h in self.headings]
        blank = [column_letter(h.index) for h in self.headings if not h.shown]
        pairs = [f"{name}: {letter}" for name, letter in zip(names, blank, strict=False)]
        example = ", ".join(pairs) or f"{names[0]}: HEADER"
        advice = f"Name a column by its header or letter, as in `columns: {{{example}}}`."
        for name in {"site", "disease"}.intersection(names):
            advice += f" For a table of one {name}, write `constants: {{{name}: NAME}}`."
        wide = sorted({name for heading in self.headings for name in heading.labels})
        if wide and any(self.find(self.layout.column(name), self.headings) for name in names):
            advice = f"Its columns are by {' and '.join(wide)}, so one cannot serve them all."
        elif self.layout.value in names:
            ours = {h for column in self.layout.columns for h in self.find(column, self.headings)}
            spare = [quote(h.shown) for h in self.headings if h not in ours and h.shown][-2:]
            if len(spare) == 2 and all(re.search(r"\d\d", text) for text in spare):
                advice += " If the headers are ages, write `across: age`."
            elif len(spare) == 2:
                advice += (
                    f" If the headers are sexes, ages, stages, years or sites, say which, as in "
                    f"`across: {{sex: {{{spare[0]}: SEX, {spare[1]}: SEX}}}}` or `across: site`."
                )
        return InputError(
            f"{self.header.place} has no column for {' or '.join(names)}; row "
            f"{self.header.first + 1} has {list_names(found, 20)}. {describe_needs(self.layout)} "
            f"{advice}"
        )


def _is_measure(text: str) -> bool:
    """Tell whether a text is no more than a unit, or a word such as "n"."""
    bare = text.strip("()[] ")
    return not bare or is_unit(bare) or MEASURE.fullmatch(bare) is not None


def _name_value(
    header: Header, layout: TableLayout, source: TableSource, headings: Sequence[Heading]
) -> str:
    """Return the column under a header such as "Males", which `units` or the title may name."""
    names = [name for heading in headings for name in heading.names]
    absent = [c for c in layout.values if all(c.rank(name) is None for name in names)]
    found = [c for c in absent if c.name in dict(source.units) and c.holds != "people"]
    if layout.value and not layout.column(layout.value).required:
        phrases = [part for line in header.title for part in re.split(r"[,;:(]", line)]
        found += [c for c in absent if any(c.rank(phrase) is not None for phrase in phrases)]
    unnamed = [column.name for column in found if column.name not in dict(source.columns)]
    return unnamed[0] if unnamed and layout.value else layout.value


@lru_cache(maxsize=4096)
def _list_splits(text: str) -> list[tuple[str, str]]:
    """Return each run of a header's words, longest first, with the rest of the header."""
    cuts = [found.span() for found in _BREAK.finditer(text[:200])][:_MOST_BREAKS]
    starts, stops = [(0, 0), *cuts], [*cuts, (len(text), len(text))]
    splits = [
        (text[start:stop], f"{text[:before]} {text[after:]}".strip())
        for (before, start), (stop, after) in product(starts, stops)
        if start < stop
    ]
    return sorted(splits, key=lambda pair: -len(pair[0]))


def _fill_right(line: Sequence[str]) -> list[str]:
    """Let each cell of a header's upper line span the blank cells after it."""
    spans = list(line)
    for index in range(1, len(spans)):
        spans[index] = spans[index] or spans[index - 1]
    return spans


def _span_sexes(line: Sequence[str], headers: Sequence[str]) -> list[str]:
    """Let sexes span their columns: to the right, or the run of headers that each is centred on."""
    spans = _fill_right(line)
    repeated = [index for index, text in enumerate(headers) if text and headers.count(text) > 1]
    if repeated and not spans[repeated[0]]:
        starts = [index for index, text in enumerate(headers) if text == headers[repeated[0]]]
        for start, stop in pairwise([*starts, len(headers)]):
            spans[start:stop] = [" ".join(filter(None, line[start:stop]))] * (stop - start)
    return spans
