"""Small made-up tables of every kind, and the ways in which people save them."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import product

import openpyxl

from mced_cli.study.memo import Memo
from mced_cli.tables.kinds import by_age, incidence, life_table, site_values, survival
from mced_cli.tables.kinds import incidence_sites as listing
from mced_cli.tables.source import TableSource

SITES = ("lung", "côlon")
SEXES = ("female", "male")


def _from_file(reader, layout):
    """Return a kind's reader as a function of a memo and a file."""
    return lambda memo, source, *rest: memo.read(reader, memo.table(source, layout), *rest)


select_incidence = _from_file(incidence.select_incidence, incidence.INCIDENCE)
incidence_sites = _from_file(listing.incidence_sites, incidence.INCIDENCE)
stage_counts = _from_file(incidence.stage_counts, incidence.INCIDENCE)
count_by_stage = _from_file(incidence.count_by_stage, incidence.INCIDENCE)
select_population = _from_file(by_age.select_population, by_age.POPULATION)
select_utilities = _from_file(by_age.select_by_age, by_age.UTILITIES)
death_probabilities = _from_file(life_table.death_probabilities, life_table.LIFE_TABLE)
survival_curves = _from_file(survival.survival_curves, survival.SURVIVAL)


def select_survival(memo, source, site, stages, sex):
    table, curves = memo.table(source, survival.SURVIVAL), survival_curves(memo, source, site)
    return memo.read(survival.select_survival, table, curves, site, stages, sex)


def read_sensitivities(memo, source, sites, stages):
    table = memo.table(source, site_values.values_layout(site_values.SENSITIVITY, by_stage=True))
    cells = tuple((site, (stage,)) for site in sites for stage in stages)
    return memo.read(site_values.read_values, table, site_values.SENSITIVITY, cells)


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


def _read_incidence(memo, source):
    found = select_incidence(memo, source, SITES, ("sex",), ("III", "III"))
    return [
        (one.edges.tolist(), one.person_years.tolist(), one.cases.tolist())
        for stratum in found.incidences
        for one in stratum
    ]


def _read_population(memo, source):
    return select_population(memo, source, 50, 59).counts.tolist()


def _read_life_table(memo, source):
    return death_probabilities(memo, source, (("female", None), ("male", None)), 50, 52).qx.tolist()


def _read_survival(memo, source):
    return [select_survival(memo, source, s, ("I", "IV"), None).survival.tolist() for s in SITES]


def _read_sensitivity(memo, source):
    return read_sensitivities(memo, source, SITES, ("I", "IV"))


@dataclass(frozen=True)
class Sample:
    """A clean table, header first, whose last column holds numbers; and how to read its kind."""

    rows: list
    reader: object

    def read(self, source, memo=None):
        return self.reader(memo or Memo(), source)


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
