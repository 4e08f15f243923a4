"""Vector figures and the workbook."""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import mced_cli
from mced_cli.output import workbook
from mced_cli.output.charts import new_panels
from mced_cli.output.images import lacks_glyphs

pytestmark = pytest.mark.usefixtures("sandbox")


def list_suffixes():
    return {path.suffix for path in Path("out").glob("[!.]*")} - {".csv", ".json"}


def test_each_run_replaces_the_last_ones_figures_and_workbook(scenario, mced):
    run = ("design", scenario(""), "--out", "out")
    assert mced(*run, "--figures", "svg", "--workbook").exit_code == 0
    assert list_suffixes() == {".svg", ".xlsx", ".html"}
    assert ElementTree.parse(next(Path("out").glob("*.svg"))).getroot().tag.endswith("svg")
    mced(*run, "--figures", "pdf", "--no-report")
    assert list_suffixes() == {".pdf"}
    pdf = next(Path("out").glob("*.pdf")).read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    Path("out/results.xlsx").write_text("mine")
    assert mced(*run, "--workbook").exit_code == mced(*run, "--figures", "gif").exit_code == 2
    assert Path("out/results.xlsx").read_text() == "mine"


def write_book(scenario, tables):
    result = replace(mced_cli.run(scenario("")), tables=tables, title="=TITLE()")
    mced_cli.write_result(result, "out", report=False, workbook=True)
    return openpyxl.load_workbook("out/results.xlsx")


def test_text_stays_text_and_numbers_stay_numbers(scenario):
    texts = ["=1+1", "#N/A", "007", "a\x00b\uffff", "x" * 40_000]
    numbers = [1 / 3, math.inf, -math.inf, math.nan, 1e-300]
    book = write_book(scenario, {"t": pd.DataFrame({"=h": texts, "n": numbers, "flag": True})})
    text, number, flag = ([cell.value for cell in column] for column in book["t"].columns)
    assert text == ["=h", "=1+1", "#N/A", "007", "a b ", "x" * 32_766 + "…"]
    assert number[1:] == [1 / 3, "inf", "-inf", None, 1e-300]
    assert flag[1] is True
    assert not {c.data_type for sheet in book for row in sheet.rows for c in row} & {"f", "e"}


def test_long_tables_and_awkward_names_get_sheets_that_excel_allows(scenario, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 2)
    table, long = pd.DataFrame({"n": [1, 2, 3]}), "t" * 40
    book = write_book(scenario, {long: table, "Notes": table[:1], "a[1]": table[:0]})
    assert book.sheetnames[2:] == ["t" * 31, "t" * 27 + " (2)", "Notes (2)", "a_1_"]
    assert [row for sheet in book.worksheets[2:4] for row in sheet.values] == [
        *[("n",), (1,), (2,)],
        *[("n",), (3,)],
    ]


@pytest.mark.parametrize(("title", "lacks"), [("Côte ≥ 5", False), ("肺", True)])
def test_a_missing_glyph_is_found_in_the_font(title, lacks):
    figure, (panel,) = new_panels(1)
    panel.set_title(title)
    assert lacks_glyphs(figure) is lacks
