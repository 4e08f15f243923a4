"""A study's counts, with a row for each arm, round or year, site, stage and route."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from mced_cli.errors import InputError
from mced_cli.tables.labels import (
    CASES,
    SITE,
    STAGE,
    TWO_STAGES,
    is_stage_total,
    is_total,
    list_spanned,
    parse_stage,
)
from mced_cli.tables.layout import InputColumn, TableLayout, label_key
from mced_cli.tables.table import Table, among
from mced_cli.tables.totals import drop_bare_totals
from mced_cli.text import list_names, name_key

LABELS = ("arm", "round", "year", "site", "stage", "route")
MAX_ROWS = 20_000
MAX_NUMBER = 1000
"""The highest round or year: above it lie calendar years."""

_WORDS = {
    "arm": {
        "screened": r"(screened|screening|screen|intervention)(arm|group)?",
        "control": r"(controls?|usualcare|unscreened)(arm|group)?",
    },
    "route": {
        "screen": r"screen(ing)?(detected)?",
        "clinical": r"clinical(ly)?(detected|diagnosed)?",
        "interval": r"interval(cancers?)?",
        "other": "other",
    },
}


def _parse_word(name: str, text: str) -> str | None:
    spelt = (word for word, usual in _WORDS[name].items() if re.fullmatch(usual, name_key(text)))
    return next(spelt, None)


_LABELS = (
    InputColumn(
        "arm",
        ("group", "trial arm", "study arm", "study group"),
        meaning=partial(_parse_word, "arm"),
    ),
    InputColumn("round", ("screening round",)),
    InputColumn("year", ("study year", "year of follow up", "year since randomi*")),
    SITE,
    STAGE,
    InputColumn("route", ("mode of detection", "*route*"), meaning=partial(_parse_word, "route")),
)


@cache
def counts_layout(of_deaths: bool) -> TableLayout:
    """Return the layout of a table of diagnoses or of deaths. A file may have both columns."""
    usual = ("count", "observed", "n", "number")
    counts = replace(CASES, aliases=("cancers", "*of cancers", *usual, *CASES.aliases))
    if of_deaths:
        aliases = ("deaths", "cancer deaths", "*of deaths", "cases", *usual)
        counts = replace(CASES, aliases=aliases, unlike="cumulative")
    labels = (replace(column, required=False) for column in _LABELS)
    return TableLayout("study counts", (*labels, counts), across=("arm", "stage"), value="cases")


@dataclass(frozen=True)
class StudyCount:
    """One row: its `labels` by column, of which a total has none, and its `place` in the file."""

    labels: dict[str, str | int]
    cases: float
    place: str


def read_study_counts(table: Table) -> list[StudyCount]:
    """Return every row. A label such as `all` stands for all the values of its column."""
    names = [name for name in LABELS if name in table]
    table = drop_bare_totals(table, names)
    if not 0 < len(table) <= MAX_ROWS:
        raise InputError(f"{table.name} has {len(table):,} rows. It needs 1 to {MAX_ROWS:,}.")
    columns, cases = [_read_labels(table, name) for name in names], table.counts("cases")
    keys = [np.array([label_key(str(cell)) for cell in column]) for column in columns]
    table.refuse_repeats(keys, list_names(names) or "row")
    table.reading.facts.update({"Rows by": list_names(names), "Total": f"{cases.sum():,.0f}"})
    return [
        StudyCount(
            {name: cell for name, cell in zip(names, row, strict=True) if cell is not None},
            count,
            table.locate(index),
        )
        for index, (count, *row) in enumerate(zip(cases.tolist(), *columns, strict=True))
    ]


def _read_labels(table: Table, name: str) -> list[str | int | None]:
    cells = table.text(name)
    total = table.test(name, is_stage_total if name == "stage" else is_total)
    if name in _WORDS:
        cells = table.map(name, partial(_parse_word, name))
        problem = f"is not one of {list_names(_WORDS[name])}. Write one of those"
        table.refuse_labels(~cells.astype(bool) & ~total, name, problem)
    elif name == "stage":
        # III-IV stays as written, since the model may draw the line of advanced stages elsewhere.
        words = among(table.map(name, parse_stage), TWO_STAGES)
        words &= ~table.test(name, list_spanned)
        cells = np.where(words, table.map(name, parse_stage), cells)
    elif name in ("round", "year"):
        bare = table.map(name, lambda text: re.sub(rf"(?i)^{name} ?", "", text))
        rows = table.assign(name, bare).take(~total)
        numbers = rows.peek(name, "years" if name == "year" else "as written")
        faulty = ~((numbers >= 1) & (numbers <= MAX_NUMBER) & (numbers % 1 == 0))
        problem = (
            f"is not a whole number from 1. Renumber every {name}, since rows that get one label "
            "are added"
        )
        table.take(~total).refuse_labels(faulty, name, problem)
        cells = cells.astype(object)
        cells[~total] = numbers.astype(int).tolist()
    return [None if whole else cell for cell, whole in zip(cells, total, strict=True)]
