"""However a table is saved, every kind gives the clean file's result or names the fault."""

import csv
import pickle

import pytest
from support.tables import SAMPLES, save, to_text, to_workbook

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo


def respell(rows, kind, spell):
    return [[spell(cell) if isinstance(cell, kind) else cell for cell in row] for row in rows]


def commas(rows):
    return respell(rows, float, lambda value: str(value).replace(".", ","))


def grouped(rows, sign):
    return respell(rows, int, lambda value: f"{value:,}".replace(",", sign))


def pad(rows):
    return [[f"  {cell} " for cell in row] for row in rows]


FORMS = {
    "semicolons and decimal commas": lambda rows: to_text(commas(rows), ";"),
    "semicolons, decimal commas and dots": lambda rows: to_text(grouped(commas(rows), "."), ";"),
    "quoted decimal commas": lambda rows: to_text(commas(rows)),
    "tabs": lambda rows: to_text(rows, "\t"),
    "bars": lambda rows: to_text(rows, "|"),
    "declared separator": lambda rows: "sep=;\n" + to_text(rows, ";"),
    "byte-order mark": lambda rows: to_text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: to_text(rows, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: to_text(rows).encode("utf-16-be"),
    "cp1252": lambda rows: to_text(rows).encode("cp1252"),
    "decomposed accents": lambda rows: to_text(rows).replace("ô", "o\u0302"),
    "crlf": lambda rows: to_text(rows, lineterminator="\r\n"),
    "cr": lambda rows: to_text(rows, lineterminator="\r"),
    "no last newline": lambda rows: to_text(rows).rstrip(),
    "all quoted": lambda rows: to_text(rows, quoting=csv.QUOTE_ALL),
    "quoted and padded": lambda rows: to_text(rows, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "1,234": lambda rows: to_text(grouped(rows, ",")),
    "1,234 between tabs": lambda rows: to_text(grouped(rows, ","), "\t"),
    "1 234": lambda rows: to_text(grouped(rows, "\u00a0")),
    "whole numbers as 1.0": lambda rows: to_text(respell(rows, int, float)),
    "exponents": lambda rows: to_text(respell(rows, float, "{:E}".format)),
    "percentages": lambda rows: to_text(respell(rows, float, lambda value: f"{value * 100:g}%")),
    "padded": lambda rows: to_text(pad(rows)),
    "upper case": lambda rows: to_text(rows).upper(),
    "spaced headers": lambda rows: to_text(rows).replace("_", "-").title(),
    "empty rows": lambda rows: to_text([[], *rows[:2], [], [""] * 4, *rows[2:], [" "], []]),
    "trailing separators": lambda rows: to_text([[*row, "", ""] for row in rows]),
    "row numbers": lambda rows: to_text([[i or "", *row] for i, row in enumerate(rows)]),
    "reversed": lambda rows: to_text([row[::-1] for row in [rows[0], *rows[:0:-1]]]),
    "header repeated": lambda rows: to_text([*rows[:3], rows[0], *rows[3:]]),
    "title": lambda rows: "Table 1; by site, sex, and so on\nRegistry,2020\n\n" + to_text(rows),
    "source note": lambda rows: to_text(rows) + "\nSource: a registry, 2019, 2020, 2021, 2022\n",
    "source in two cells": lambda rows: to_text([*rows, ["Source", "Registry"]]),
    "footnotes": lambda rows: to_text([*rows, ["^ Not shown"], ["", "Rates are per 100,000."]]),
    "footer": lambda rows: to_text([*rows, ["---"], ["Query"], ["2020"], ["---"], ["lung"]]),
    "workbook": lambda rows: to_workbook({"Sheet1": rows}),
    "workbook of text": lambda rows: to_workbook({"Sheet1": pad(grouped(rows, ","))}),
    "workbook with notes": lambda rows: to_workbook(
        {
            "About": [["Made in", 2020]],
            "Data": [["Title"], [], *([None, *row] for row in rows), [], ["Actuarial method."]],
            "Empty": [],
        }
    ),
}

every_kind = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)


@every_kind
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_ordinary_file_gives_the_clean_result(tmp_path, sample, form):
    clean = sample.read(save(tmp_path, sample.rows))
    assert sample.read(save(tmp_path, form(sample.rows))) == clean


@every_kind
def test_a_title_and_a_note_are_reported(tmp_path, sample):
    memo = Memo()
    sample.read(save(tmp_path, [["My table"], *sample.rows, ["Source: me"]]), memo)
    (reading,) = memo.readings
    assert "Title in row 1 ('My table')." in reading.left_out
    assert f"Notes in row {len(sample.rows) + 2} ('Source: me')." in reading.left_out
    assert reading.facts["Format"] == "UTF-8, separated by commas"
    assert reading.facts["Rows"] == str(len(sample.rows) - 1)


@every_kind
def test_a_blank_header_is_named_by_its_letter(tmp_path, sample):
    header, *rows = sample.rows
    clean = sample.read(save(tmp_path, sample.rows))
    book = to_workbook({"Sheet1": [["Title"], [None, *header[1:]], *rows]})
    assert sample.read(save(tmp_path, book, columns={header[0]: "A"})) == clean


@pytest.mark.parametrize("kind", ["incidence", "survival", "sensitivity"])
def test_one_sheet_for_each_site(tmp_path, kind):
    sample = SAMPLES[kind]
    sheets = {}
    for site, *row in sample.rows[1:]:
        sheets.setdefault(site.title(), [[site], sample.rows[0][1:]]).append(row)
    clean = sample.read(save(tmp_path, sample.rows))
    assert sample.read(save(tmp_path, to_workbook({"Notes": [["Hello"]], **sheets}))) == clean


@every_kind
def test_two_sheets_with_the_table_need_a_choice(tmp_path, sample):
    clean = sample.read(save(tmp_path, sample.rows))
    book = to_workbook({"2019": sample.rows[:2], "2020": sample.rows})
    with pytest.raises(InputError, match=r"several sheets. Set `sheet` to: 2019, 2020"):
        sample.read(save(tmp_path, book))
    assert sample.read(save(tmp_path, book, sheet=2020)) == clean


@every_kind
@pytest.mark.parametrize(
    "cell", ["^", "~", "Suppressed", "<16", "-3", "1.2.3", "inf", "1e999", "1_0"]
)
def test_a_cell_that_is_no_number_is_quoted_with_its_row_and_column(tmp_path, sample, cell):
    header, first, *rest = sample.rows
    source = save(tmp_path, [["Title"], [], header, (*first[:-1], cell), *rest])
    with pytest.raises(InputError) as refusal:
        sample.read(source)
    assert f"table.csv, row 4, column '{header[-1]}': '{cell}'" in str(refusal.value)
    assert refusal.value.exit_status == 2


@every_kind
def test_a_repeated_row_names_both_rows(tmp_path, sample):
    with pytest.raises(InputError, match=rf"rows 2 and {len(sample.rows) + 1}: .* is repeated"):
        sample.read(save(tmp_path, [*sample.rows, sample.rows[1]]))


@every_kind
def test_rows_that_differ_in_a_further_column_are_picked_with_where(tmp_path, sample):
    header, *rows = sample.rows
    clean = sample.read(save(tmp_path, sample.rows))
    stacked = [("Period", *header), *((year, *row) for year in (2019, 2020) for row in rows)]
    with pytest.raises(InputError, match=r"`where: {'Period': VALUE}`, from 2019"):
        sample.read(save(tmp_path, stacked))
    assert sample.read(save(tmp_path, stacked, where={"period": 2020})) == clean


@every_kind
def test_a_missing_column_is_named(tmp_path, sample):
    with pytest.raises(InputError, match=f"no column for {sample.rows[0][-1]}"):
        sample.read(save(tmp_path, [row[:-1] for row in sample.rows]))


@every_kind
def test_a_last_row_cut_short_is_no_note(tmp_path, sample):
    with pytest.raises(InputError):
        sample.read(save(tmp_path, [*sample.rows[:-1], sample.rows[-1][:1]]))


@every_kind
def test_an_unquoted_separator_is_refused(tmp_path, sample):
    with pytest.raises(InputError, match=r"row 2: .* cells, but the header has"):
        sample.read(save(tmp_path, [sample.rows[0], (*sample.rows[1], 234), *sample.rows[2:]]))


@pytest.mark.parametrize("kind", ["incidence", "population", "life_table"])
@pytest.mark.parametrize("date", ["9-May", "Oct-14", "2020-05-09", "5/9/2020", "43960"])
def test_an_age_group_turned_into_a_date_is_never_dropped(tmp_path, kind, date):
    sample = SAMPLES[kind]
    extra = list(sample.rows[1])
    extra[sample.rows[0].index("age")] = date
    with pytest.raises(InputError, match=f"column 'age': '{date}' is a date: a spreadsheet"):
        sample.read(save(tmp_path, [*sample.rows, extra]))


@pytest.mark.parametrize("kind", ["incidence", "population", "life_table"])
@pytest.mark.parametrize(
    ("column", "label"), [("age", 999), ("age", "Total"), ("sex", "Male and female")]
)
def test_totals_are_never_added_to_their_parts(tmp_path, kind, column, label):
    sample = SAMPLES[kind]
    at = sample.rows[0].index(column)
    totals = {(*row[:at], label, *row[at + 1 : -1]): row[-1] for row in sample.rows[1:]}
    rows = [*sample.rows, *((*cells, value) for cells, value in totals.items())]
    clean = sample.read(save(tmp_path, sample.rows))
    assert sample.read(save(tmp_path, rows)) == clean


@every_kind
def test_a_pickled_store_needs_no_disk(tmp_path, sample):
    memo, source = Memo(), save(tmp_path, sample.rows)
    clean = sample.read(source, memo)
    source.path.unlink()
    assert sample.read(source, pickle.loads(pickle.dumps(memo))) == clean
