"""Small made-up tables of every kind, and the ways in which people save them."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import product

import openpyxl

from mced_cli.tables.incidence import select_incidence
from mced_cli.tables.life_table import death_probabilities
from mced_cli.tables.population import select_population
from mced_cli.tables.site_values import SENSITIVITY, read_site_values
from mced_cli.tables.source import TableSource
from mced_cli.tables.store import TableStore
from mced_cli.tables.survival import select_survival

SITES = ("lung", "côlon")
SEXES = ("female", "male")


def to_text(rows, separator=",", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, **{"lineterminator": "\n", **options}).writerows(rows)
    return buffer.getvalue()


def to_workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def save(folder, content, **options):
    """Write rows, text or bytes to a file, and return its source."""
    if isinstance(content, list):
        content = to_text(content)
    if isinstance(content, str):
        content = re.sub(r"(?m)^ {8,}", "", content.lstrip("\n")).encode()
    path = folder / "table.csv"
    path.write_bytes(content)
    return TableSource.of(path, **options)


def _read_incidence(store, source):
    found = select_incidence(store, source, SITES, ("sex",), ("III", "III"))
    return [
        (one.edges.tolist(), one.person_years.tolist(), one.cases.tolist())
        for stratum in found.incidences
        for one in stratum
    ]


def _read_population(store, source):
    return select_population(store, source, 50, 59).counts.tolist()


def _read_life_table(store, source):
    return death_probabilities(
        store, source, (("female", None), ("male", None)), 50, 52
    ).qx.tolist()


def _read_survival(store, source):
    return [select_survival(store, source, s, ("I", "IV"), None).survival.tolist() for s in SITES]


def _read_sensitivity(store, source):
    values = read_site_values(store, source, SENSITIVITY, by_stage=True)
    return [values.value(site, (stage,)) for site in SITES for stage in ("I", "IV")]


@dataclass(frozen=True)
class Sample:
    """A clean table, header first, whose last column holds numbers; and how to read its kind."""

    rows: list
    reader: object

    def read(self, source, store=None):
        return self.reader(store or TableStore(), source)


def _number(*axes):
    return enumerate(product(*axes))


SAMPLES = {
    "incidence": Sample(
        [("site", "sex", "age", "stage", "person_years", "cases")]
        + [
            (*cell, 1_250_000, 1200 + 7 * i)
            for i, cell in _number(SITES, SEXES, ("50-54", "55-59"), ("I", "IV"))
        ],
        _read_incidence,
    ),
    "population": Sample(
        [("sex", "age", "population")]
        + [(*cell, 1_000_500 + 1000 * i) for i, cell in _number(SEXES, ("50-54", "55-59"))],
        _read_population,
    ),
    "life_table": Sample(
        [("sex", "age", "qx")]
        + [(*cell, (i + 1) / 800) for i, cell in _number(SEXES, (50, 51, 52))],
        _read_life_table,
    ),
    "survival": Sample(
        [("site", "stage", "years", "n", "survival")]
        + [(*cell, 2500, (15 - i) / 16) for i, cell in _number(SITES, ("I", "IV"), (1, 5))],
        _read_survival,
    ),
    "sensitivity": Sample(
        [("site", "stage", "sensitivity")]
        + [(*cell, (i + 1) / 8) for i, cell in _number(SITES, ("I", "IV"))],
        _read_sensitivity,
    ),
}
