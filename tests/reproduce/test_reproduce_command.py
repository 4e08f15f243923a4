"""`mced reproduce`, on the parts that are quick."""

import math
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from mced_cli import load_result
from mced_cli.cli import app
from mced_cli.reproduce import comparison
from mced_cli.reproduce.comparison import Cell
from mced_cli.reproduce.exhibits import EXHIBITS, Difference, select_exhibits


@pytest.fixture
def reproduce(tmp_path):
    def call(*arguments, reference=None, report=False):
        flags = ["--out", str(tmp_path / "out"), *([] if report else ["--no-report"])]
        environment = {"MCED_REFERENCE": reference and str(reference)}
        return CliRunner().invoke(app, ["reproduce", *arguments, *flags], env=environment)

    return call


@pytest.fixture
def stored(tmp_path):
    return lambda name: pd.read_csv(tmp_path / "out" / "reproduction" / f"{name}.csv")


@pytest.fixture
def doctor(root, tmp_path, monkeypatch):
    """Replace some text in a copy of the bundled files."""
    bundle = tmp_path / "bundle"
    for name in ("configs", "data"):
        shutil.copytree(root / name, bundle / name)
    monkeypatch.setattr(comparison, "find_bundle", lambda: bundle)

    def edit(path, old, new):
        text = (bundle / path).read_text()
        assert text.count(old) == 1
        (bundle / path).write_text(text.replace(old, new))

    return edit


@pytest.mark.parametrize(
    ("cell", "status"),
    [
        (Cell("", 2.1, 2.15, 0.05), "matching"),
        (Cell("", 2.1, 2.15, 0.05, approximate=True), "approximate"),
        (Cell("", 2.1, 2.16, 0.05), "unexplained"),
        (Cell("", 2.1, math.nan, 0.05), "unexplained"),
        (Cell("", 24.3, 34.4, 1, Difference("", 34.3, 0.15)), "differing"),
        (Cell("", 24.3, 24.3, 1, Difference("", 34.3, 0.15)), "unexplained"),
    ],
)
def test_verdicts(cell, status):
    assert cell.status == status


@given(st.floats(), st.floats(), st.floats(min_value=0), st.booleans())
def test_nothing_hides_behind_a_documented_difference(printed, computed, tolerance, approximate):
    cell = Cell("", printed, computed, tolerance, Difference("", 5, 1), approximate)
    assert (cell.status == "unexplained") == (not 4 - 1e-9 <= computed <= 6 + 1e-9)


def test_every_config_of_the_papers_tables_is_in_the_catalogue(root):
    configs = {
        path.relative_to(root / "configs").as_posix()
        for paper in ("lange", "simced", "dirienzo")
        for path in (root / "configs" / paper).glob("*.yaml")
        if path.stem != "base_case"
    }
    assert configs <= {exhibit.config for exhibit in EXHIBITS.values()}


def test_each_documented_difference_names_one_printed_cell():
    for exhibit in EXHIBITS.values():
        if exhibit.checks:
            labels = [cell.label for cell in comparison.compare(replace(exhibit, missing="x"), {})]
            assert len(set(labels)) == len(labels) > 0
            assert exhibit.differences.keys() <= set(labels)


def test_the_list_has_every_name_and_writes_nothing(reproduce, tmp_path):
    lines = reproduce("--list").stdout.splitlines()
    assert [line.split()[0] for line in lines] == list(EXHIBITS)
    assert not (tmp_path / "out").exists()


def test_names_are_taken_once_and_as_people_type_them():
    chosen = select_exhibits(["Sojourn/", "sojourn/hip", "lange/nlst.yaml"])
    assert [each.name for each in chosen] == [
        "lange/nlst",
        *(name for name in EXHIBITS if name.startswith("sojourn/")),
    ]


@pytest.mark.parametrize(
    ("name", "hint"),
    [("table9", "dirienzo/table9"), ("simcde", "simced"), ("../x", "--list"), ("", "--list")],
)
def test_an_unknown_name_is_refused_before_any_work(reproduce, tmp_path, name, hint):
    outcome = reproduce("sojourn/hip", name)
    assert outcome.exit_code == 2
    assert hint in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_a_paper_gives_its_results_cells_and_summary(reproduce, stored, tmp_path):
    outcome = reproduce("sojourn")
    assert outcome.exit_code == 0, outcome.output
    totals = "7 matching, 0 approximate, 3 differing, 13 not reproducible, 0 unexplained"
    assert totals in outcome.stdout
    row = stored("cells").set_index("cell").loc["Calvados, mean_sojourn"]
    estimates = load_result(tmp_path / "out/sojourn/calvados").tables["estimates"]
    assert row["printed"] == 1.32
    assert [row["computed"]] == pytest.approx(
        estimates.query("parameter == 'mean_sojourn'")["estimate"].tolist()
    )
    summary = (tmp_path / "out/reproduction/summary.md").read_text()
    for text in (totals, "individual histories of the HIP trial", "Not yet run: lange/table1"):
        assert text in summary


def test_the_summary_gathers_separate_runs(reproduce, stored):
    for name in ("sojourn/hip", "dirienzo/table10", "sojourn/hip"):
        assert reproduce(name, "--quiet").output == ""
    assert stored("cells")["name"].value_counts().to_dict() == {
        "dirienzo/table10": 66,
        "sojourn/hip": 4,
    }
    assert list(stored("inputs")["origin"]) == ["published", "back-solved", "back-solved"]


def test_each_printed_cell_counts_once_on_its_basis(reproduce, stored):
    outcome = reproduce("dirienzo/table9", "dirienzo/table10", "dirienzo/figure1", "sojourn/taiwan")
    # Table 9 has 10 rows of 4 numbers and Table 10 has 11 of 6. Figure 1 only repeats them.
    assert "Of 106 printed cells, each counted once" in outcome.stdout
    assert "- 40 match print independently\n- 66 rest on inputs" in outcome.stdout
    bases = stored("cells").groupby("name")["basis"].unique().map(list).to_dict()
    assert bases["dirienzo/figure1"] == ["back-solved"]
    assert bases["sojourn/taiwan"] == ["own output"]


def test_generated_incidence_is_held_to_the_same_tolerance_as_the_registrys(reproduce, stored):
    assert reproduce("lange/table1").exit_code == 0
    table = stored("cells")
    beyond = (table["computed"] / table["printed"] - 1).abs() > 0.07
    assert table.loc[beyond, "status"].tolist() == ["differing"] * 3
    assert set(table.loc[~beyond, "status"]) == {"approximate"}


def test_the_report_and_figures_are_written(reproduce, tmp_path):
    outcome = reproduce("dirienzo/figure1", report=True)
    assert (outcome.exit_code, "warning" in outcome.stderr) == (0, False)
    assert list((tmp_path / "out/dirienzo/figure1").glob("*.png"))
    assert "back-solved" in (tmp_path / "out/dirienzo/figure1/report.html").read_text()


def test_a_doctored_printed_value_fails_the_run(reproduce, doctor, stored):
    doctor("data/published/sojourn_examples.csv", "mean_sojourn,1.32", "mean_sojourn,1.42")
    outcome = reproduce("sojourn/calvados", "sojourn/hip")
    assert outcome.exit_code == 1
    assert "1 unexplained difference:" in outcome.stderr
    assert "but printed 1.42 (tolerance 0.005)" in outcome.stderr
    assert list(stored("cells").query("status == 'unexplained'")["printed"]) == [1.42]


def test_a_documented_difference_that_moves_fails_the_run(reproduce, doctor):
    doctor("configs/sojourn/taiwan.yaml", "sensitivity: 1", "sensitivity: 0.9")
    outcome = reproduce("sojourn/taiwan")
    assert outcome.exit_code == 1
    assert "documented as 1.707" in outcome.stderr


def test_a_result_that_cannot_be_trusted_fails_the_run(reproduce, monkeypatch):
    execute = comparison.execute
    monkeypatch.setattr(comparison, "execute", lambda *a: replace(execute(*a), failure="No fit."))
    outcome = reproduce("sojourn/calvados")
    assert (outcome.exit_code, "the run failed: No fit." in outcome.stderr) == (1, True)


def test_model_generated_counts_give_approximate_cells(reproduce, stored):
    assert reproduce("lange/table1", "lange/figure2").exit_code == 0
    assert set(stored("cells")["status"]) == {"approximate", "differing"}
    assert set(stored("inputs")["origin"]) == {"model-generated"}


def test_registry_counts_give_matching_cells_at_the_tighter_tolerance(reproduce, stored, reference):
    assert reproduce("lange/table1", reference=reference).exit_code == 0
    cumulative = stored("cells").query("printed > 100")
    assert set(cumulative["status"]) == {"matching"}
    assert list(cumulative["tolerance"] / cumulative["printed"]) == pytest.approx([0.07] * 32)
    assert set(stored("inputs")["origin"]) == {"registry"}


def test_a_wrong_reference_is_an_error(reproduce, tmp_path):
    outcome = reproduce("lange/table1", reference=tmp_path)
    assert outcome.exit_code == 2
    assert "MCED_REFERENCE" in outcome.stderr
    assert "seer_incidence_2006_2015.csv" in outcome.stderr


@pytest.mark.parametrize("path", ["reproduction/summary.md", "sojourn/myles/cells.csv"])
def test_a_users_file_is_not_overwritten(reproduce, tmp_path, path):
    theirs = tmp_path / "out" / path
    theirs.parent.mkdir(parents=True)
    theirs.write_text("mine")
    assert reproduce("sojourn").exit_code == 2
    assert theirs.read_text() == "mine"
    assert not (tmp_path / "out/sojourn/hip").exists()
