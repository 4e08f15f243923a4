"""CSV, JSON, the terminal and the report."""

import csv
import hashlib
import io
import json
import math
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import mced_cli
from mced_cli import InputError, Result
from mced_cli.notes import list_texts, warning
from mced_cli.output.charts import new_panels
from mced_cli.output.csv_files import encode_csv, restore_text
from mced_cli.output.formatting import abridge, format_display
from mced_cli.output.images import house_style, to_png
from mced_cli.result import Display

pytestmark = pytest.mark.usefixtures("sandbox")

AWKWARD = ["=1+1", "<b>x</b>", "[red]", "$x^$", "../x", "_x", "NA", 'a,"b"']


def read_csv(table):
    return list(csv.reader(io.StringIO(b"".join(encode_csv(table)).decode(), newline="")))


@given(st.lists(st.tuples(st.text("=+-@'1a,;\" \t\r\né"), st.floats(allow_nan=False)), min_size=1))
def test_csv_is_exact_and_holds_no_formula(rows):
    _, *cells = read_csv(pd.DataFrame(rows, columns=["text", "number"]))
    assert [(restore_text(text), float(number)) for text, number in cells] == rows
    for text, _ in cells:
        assert not text.lstrip().startswith(("=", "+", "-", "@")) or math.isfinite(float(text))


def test_csv_spells_missing_values_flags_and_headers():
    table = pd.DataFrame({"=a": [math.nan, -1.5], "b": [True, False], "c": [None, "x"]})
    assert read_csv(table) == [["'=a", "b", "c"], ["", "TRUE", ""], ["-1.5", "FALSE", "x"]]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_r_and_pandas_read_flags_as_flags(dtype):
    table = pd.DataFrame({"a": [True, True, False], "b": pd.array([True, None, False], dtype)})
    Path("flags.csv").write_bytes(b"".join(encode_csv(table)))
    script = "cat(colSums(read.csv('flags.csv'), na.rm = TRUE))"
    assert subprocess.check_output(["Rscript", "-e", script], text=True) == "2 1"
    assert pd.read_csv("flags.csv").sum().tolist() == [2, 1]


def test_a_png_is_what_savefig_draws_and_leaves_the_figure_as_it_was():
    with house_style():
        (ours, (panel,)), (theirs, (twin,)) = new_panels(1), new_panels(1)
        for each in (panel, twin):
            each.plot([1, 3, 2])
            each.set(title="Title", xlabel="Age")
        theirs.savefig("theirs.png")
    before = ours.canvas, ours.dpi
    assert (imread(io.BytesIO(to_png(ours))) == imread("theirs.png")[..., :3]).all()
    assert (ours.canvas, ours.dpi) == before


def test_a_stored_result_opens_whole(scenario):
    result = mced_cli.run(scenario("people: true\nsweep: {size: [2, 3]}\nmodel: {sites: ['=1']}"))
    result.tables["odd"] = pd.DataFrame(
        {"x": [math.nan, math.inf, -math.inf, 0.1], "ok": [True] * 4, "s": ["Infinity", None] * 2}
    )
    assert mced_cli.write_result(result, "out", report=False) == Path("out/result.json")
    stored = json.loads(Path("out/result.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format_version"], list(stored["tables"])) == (1, ["sites", "odd"])
    loaded = mced_cli.load_result("out")
    assert vars(replace(loaded, tables={})) == vars(replace(result, tables={}))
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_exact=True)
    Path("out/people.csv").unlink()
    assert "people is left out" in mced_cli.load_result("out/result.json").warnings[-1]


def test_a_result_of_format_1_still_opens():
    result = mced_cli.load_result(Path(__file__).parent / "stored" / "format_1.json")
    assert result.tables["sites"]["model.omst"].tolist() == [2, 2, 3, 3]
    assert result.documents["models"]["third"] == 1 / 3
    assert "2 years, 3 years" in mced_cli.write_result(result, "out").read_text("utf-8")
    assert mced_cli.load_result("out").warnings == result.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "Upgrade mced"), ('{"format_version": 1}', "damaged"), ("[", "dam")],
)
def test_other_files_are_refused(text, message):
    Path("result.json").write_text(text)
    with pytest.raises(InputError, match=message):
        mced_cli.load_result("result.json")


def test_provenance_names_inputs_versions_and_overrides(scenario):
    Path("w.csv").write_bytes(b"weight\n2\n")
    result = mced_cli.run(scenario("model: {weights: w.csv}"), overrides={"size": 2})
    digest = hashlib.sha256(b"weight\n2\n").hexdigest()
    assert result.provenance.inputs[str(Path("w.csv").resolve())] == digest
    assert result.provenance.versions["mced"] == mced_cli.__version__
    assert result.provenance.overrides == {"size": 2}
    again = mced_cli.run(result.scenario)
    assert again.tables["sites"].equals(result.tables["sites"])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_users_text_stays_text_everywhere(scenario, mced):
    text = f"""
title: "<script>alert(1)</script> \\e[31m"
notes: <i>Invented.</i>
model: {json.dumps({"sites": AWKWARD})}
sweep: {{"[bold]": {{"$a^$": {{}}, _b: {{}}}}}}
"""
    outcome = mced("design", scenario(text), "--out", "out")
    assert outcome.stderr == f"Report: {Path('out/report.html')}\n"
    assert "\x1b" not in outcome.stdout
    page = Page("out/report.html")
    assert not page.tags & {"script", "b", "i", "link"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"]
    for name in [*AWKWARD, "[bold]"]:
        assert name in outcome.stdout
        assert name in page.text
    for part in [
        "What does the toy do?",
        "<i>Invented.</i>",
        "Nobody dies.",
        "not clinical advice",
    ]:
        assert part in "".join(page.text)
    assert sorted(path.name for path in Path().iterdir()) == ["out", "toy.yaml"]


def test_a_failing_figure_loses_no_numbers(scenario, mced):
    outcome = mced("design", scenario("trouble: figure"), "--out", "out")
    assert outcome.exit_code == 0
    assert "warning: A figure could not be drawn (ZeroDivisionError: no room)" in outcome.stderr
    assert len(mced_cli.load_result("out").tables["sites"]) == 2
    assert Path("out/sojourn.png").read_bytes().startswith(b"\x89PNG")


def test_a_failing_view_loses_no_numbers():
    mced_cli.write_result(Result("design", "Bare", {"other": pd.DataFrame({"x": [1]})}), "out")
    assert "The summary could not be made" in mced_cli.load_result("out").warnings[0]


@pytest.mark.parametrize(
    ("values", "percent", "shown"),
    [
        ([1234.56, 250.2], False, ["1,235", "250"]),
        ([2.0, 0.5], False, ["2.0", "0.5"]),
        ([140000, 3], False, ["140,000", "3"]),
        ([12.345, 1e-9, math.nan, math.inf, 20], False, ["12.3", "1.0e-09", "-", "inf", "20.0"]),
        ([0.4567, 0.99996, 0.5, 1, 0.3], True, ["45.7%", "99.996%", "50.0%", "100.0%", "30.0%"]),
        ([0.9951, 0.9932], True, ["99.51%", "99.32%"]),
    ],
)
def test_numbers_are_rounded_for_reading(values, percent, shown):
    display = Display("", pd.DataFrame({"x": values}), percent=["x"] * percent)
    assert [cell for (cell,) in format_display(display, {}, 10).rows] == shown


def test_long_output_is_cut_short_and_says_so(scenario, mced):
    outcome = mced("design", scenario(f"sweep: {{size: {list(range(1, 101))}}}"), "--no-report")
    assert "The first 30 of 200 rows" in outcome.stdout
    warnings = [warning("misfit", f"The misfit is {n}%.") for n in range(50)]
    warnings.append(warning("empty", "No advanced cases."))
    assert abridge(list_texts(warnings, "warning"), 2) == (
        ["The misfit is 0%.", "No advanced cases."],
        49,
    )
