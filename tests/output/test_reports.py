"""What a report says: its headline, its inputs and their sources, and its figures' names."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mced_cli
from mced_cli.output.charts import Scale, bars, forest, lines
from mced_cli.output.formatting import format_display, format_grid, format_headline
from mced_cli.output.inputs import display_inputs
from mced_cli.output.names import label_key, name_label
from mced_cli.output.presentation import present
from mced_cli.output.summary import estimate
from mced_cli.result import Display
from mced_cli.scenarios.examples import copy_example, find_example
from mced_cli.study.description import describe_schedule, name_comparator

SMALL = {
    "extends": "calibrated/us",
    "model": {"sites": ["colon_rectum", "lung"], "unstaged": ["brain"], "by": None},
    "cohort": {"age": 60, "population": None, "age_range": None},
    "screening": {"rounds": 3},
    "follow_up": 1,
    "mortality": {"observed_deaths": None},
    "uncertainty": None,
}
OWN = {
    "model": {"rates": {"lung": {"onset": [0.002], "progression": [0.7], "diagnosis": [0.2, 2]}}},
    "cohort": {"age": 60},
    "test": {"sensitivity": {"early": 0.3, "advanced": 0.8}},
    "screening": {"rounds": 3, "interval": 1},
    "follow_up": 1,
}
DRAWN = {"uncertainty": {"draws": 3}}


def run(scenario, **overrides):
    return mced_cli.run(
        scenario, "project", {k.replace("__", "."): v for k, v in overrides.items()}
    )


def list_inputs(result):
    return {row[1]: tuple(row[2:]) for row in display_inputs(result).frame.to_numpy()}


@pytest.fixture(scope="module")
def drawn():
    return run(SMALL | DRAWN, screening__adherence=0.9)


def test_the_headline_has_the_comparator_horizon_and_interval(drawn):
    stage_iv = drawn.tables["stages"].query("site == 'all' and stage == 'IV'").iloc[0]
    fall, most, least = (-stage_iv[f"relative_change{end}"] for end in ("", "_lower", "_upper"))
    text = " ".join(format_headline(drawn, present(drawn, False)).split())
    assert "Against usual care, as in the registry, annual screening with Galleri for 3" in text
    assert "within 3 years of entry" in text
    assert f"Stage IV alone falls by {fall:.1%} (95% interval {least:.1%} to {most:.1%})" in text
    assert "alibrated" not in text.removeprefix(drawn.title)


def test_a_rise_is_called_a_rise_and_the_owens_figure_is_explained():
    result = run(SMALL, screening__rounds=1, follow_up=0.5)
    shift = result.tables["stage_shift"]["stage_shift"].iloc[-1]
    deaths = result.tables["mortality"].iloc[-1]
    assert max(shift, deaths["owens_mortality_reduction"]) < 0 < deaths["mortality_reduction"]
    summary = present(result, False).summary
    assert f"It raises advanced diagnoses by {-shift:.1%}" in summary.sentence
    assert any("sign differs from the model's for all sites" in t.note for t in summary.tables)


def test_the_overview_has_the_tables_own_numbers(drawn):
    overview = present(drawn, False).summary.tables[0].frame.set_index("stage")
    total = drawn.tables["mortality"].iloc[-1]
    row = overview.loc["cancer deaths"]
    assert row["change_per_100k"] == pytest.approx(-total["deaths_averted_per_100k"])
    assert row["relative_change_lower"] == -total["mortality_reduction_upper"]
    staged = overview.loc[["stage III", "stage IV"], "screened_per_100k"].sum()
    assert overview.loc["all advanced", "screened_per_100k"] == pytest.approx(staged)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"control_test": {"sensitivity": 0.1}}, "the comparator test"),
        ({"usual_care": {"sensitivity": 0.1}}, "as in the registry, plus the scenario's other"),
        ({"sweep": {"rival": {"a": None, "b": {"control_test.sensitivity": 0.1}}}}, "each point"),
    ],
)
def test_the_comparator_is_named(extra, words):
    assert words in name_comparator(run(OWN | extra))


def test_the_schedule_leaves_out_what_is_swept():
    result = run(OWN | {"sweep": {"screening.interval": [1, 2]}})
    assert describe_schedule(result) == "screening for 3 rounds"
    assert "within 3 to 5 years of entry" in present(result, False).summary.sentence
    assert list_inputs(result)["interval"][0] == "1 year, 2 years"


def test_each_input_has_its_source(drawn):
    rows = list_inputs(drawn)
    assert rows["age at entry"] == ("60", "typed in the scenario")
    assert rows["adherence"] == ("90%", "set for this run")
    assert rows["uptake"] == ("100%", "default")
    assert rows["specificity"][1] == "from calibrated/us"
    assert rows["incidence"][1] == "us_incidence_model_generated.csv (model-generated)"
    assert rows["time to diagnosis"][0].endswith("times within reach of one kind of assay")
    assert "set by the posterior" in rows["time to diagnosis"][1]
    assert rows["posterior"][0].startswith("time to diagnosis, time to progression")


def test_a_stored_result_without_sources_claims_none(drawn):
    stored = replace(drawn, provenance=replace(drawn.provenance, given={}))
    assert list_inputs(stored)["age at entry"][1] == "the scenario, or a default"


def state_calibration(result):
    return present(result).caution


@pytest.mark.parametrize(
    ("extra", "key"),
    [
        ({"test": {"sensitivity": {"lung": {"I": 0.5}}}}, "test.sensitivity"),
        ({"test": {"detection": "independent"}}, "test.detection"),
        ({"sweep": {"model.time_to_diagnosis.I": [1, 2]}}, "model.time_to_diagnosis"),
        ({"test": {"sensitivity_multiplier": 0.5}, **DRAWN}, "test.sensitivity_multiplier"),
    ],
)
def test_a_change_to_calibrated_inputs_is_named(extra, key):
    assert f"builds on calibrated/us, but differs in {key}," in state_calibration(
        run(SMALL | extra)
    )


def test_a_time_that_replaces_the_inherited_posteriors_is_named():
    caution = state_calibration(run(SMALL | DRAWN, model__time_to_progression__I=1))
    assert "differs in model.time_to_progression," in caution


def test_a_copy_is_calibrated_until_its_table_is_edited(tmp_path):
    files = copy_example(find_example("demo"), tmp_path)
    scenario = SMALL | {"extends": str(files[0]), "test": {"specificity": 0.99}}
    assert state_calibration(run(scenario)) == ""
    table = next(file for file in files if file.name.startswith("sensitivity"))
    pd.read_csv(table).eval("sensitivity = sensitivity / 2").to_csv(table, index=False)
    assert "differs in test.sensitivity," in state_calibration(run(scenario))


@pytest.mark.parametrize(
    ("extra", "where", "calibrated"),
    [
        ({"uncertainty": {"draws": 2}}, None, True),
        ({"uncertainty": None}, None, True),
        ({"uncertainty": None, "sweep": {"model.dwell_multiplier": [1, 2]}}, 2, False),
    ],
)
def test_a_saved_model_is_as_calibrated_as_its_times(tmp_path, extra, where, calibrated):
    fitted = mced_cli.run({"extends": "calibrated/us", "model": SMALL["model"], **extra}, "fit")
    mced_cli.write_result(fitted, tmp_path, report=False)
    saved = {"file": str(tmp_path / "models.json"), "where": where and {"dwell_multiplier": where}}
    assert (state_calibration(run(SMALL | {"model": saved})) == "") == calibrated
    caution = state_calibration(run(OWN | {"model": saved, "test": {"sensitivity": 0.5}}))
    assert "test's sensitivities come from no calibration" in caution
    assert ("cancers' times" not in caution) == calibrated


@pytest.mark.parametrize(
    ("key", "calibrated"), [("model.rates.lung.progression.0", True), ("test.specificity", False)]
)
def test_a_posterior_calibrates_only_if_it_covers_the_times(tmp_path, key, calibrated):
    (tmp_path / "draws.csv").write_text(f"{key}\n0.8\n0.9\n")
    result = run(OWN, uncertainty={"draws": 2, "posterior": str(tmp_path / "draws.csv")})
    assert (state_calibration(result) == "") == calibrated


def test_uncalibrated_inputs_are_said_to_be_but_are_no_warning(tmp_path):
    result = run(OWN)
    page = mced_cli.write_result(result, tmp_path).read_text("utf-8")
    assert page.index('class="finding"') < page.index("Uncalibrated") < page.index("<table")
    assert "extends: calibrated/us" in format_headline(result, present(result, False))
    assert mced_cli.load_result(tmp_path).warnings == ()


def test_the_schema_names_its_keys(drawn):
    for key, name in {
        "test.sensitivity.colon_rectum.I": "sensitivity (colon and rectum, stage I)",
        "control_test.specificity": "comparator's specificity",
        "model.omst.lung": "overall sojourn (lung)",
        "cohort.groups.share.uptake": "uptake (share)",
        "my_own_name": "my own name",
    }.items():
        assert label_key(drawn, key).name == name
    assert label_key(drawn, "screening.uptake").name_setting(0.35) == "uptake 35%"
    assert label_key(drawn, "model.omst.lung").write(2) == "2 years"
    assert label_key(drawn, "economics.utilities.false_positive_loss").write(0.01) == "0.01"
    assert name_label("head_and_neck") == "head and neck"


def test_the_inputs_of_a_sweep_describe_no_single_point():
    sweep = {"model.sites": [["lung"], ["colon_rectum"]], "rival": {"a": {"follow_up": 2}, "b": {}}}
    rows = display_inputs(run(SMALL | {"sweep": sweep})).frame.set_index("input")
    assert "colon" not in rows.loc["incidence", "value"]
    assert rows.loc["sites", "value"].tolist() == ["as swept", "lung; colon and rectum"]
    assert rows.loc["follow-up", "value"].startswith("1 year")
    assert rows.loc["follow-up", "source"].endswith("; swept")
    assert rows.loc["rival", "value"] == "a (follow-up 2 years), b"


def test_no_figure_shows_a_raw_key_and_an_axis_may_have_any_name():
    sweep = {"screening.uptake": [0.5, 1], "series": {"a": {"follow_up": 9}, "b": {}}}
    figures = run(SMALL | {"sweep": sweep}).figures
    assert next(iter(figures)) == "stage_shift_by_input"
    assert figures["stages"].axes[0].get_title() == "uptake 50%, a"
    for figure in figures.values():
        texts = [each.get_text() for each in figure.findobj(lambda a: hasattr(a, "get_text"))]
        assert not [text for text in texts if "_" in text or "screening.u" in text]


def test_a_run_without_a_report_loads_no_matplotlib_and_no_other_subcommand(tmp_path):
    program = (
        "import sys, mced_cli\n"
        f"mced_cli.write_result(mced_cli.project(**{OWN!r}), sys.argv[1], report=False)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program, tmp_path], text=True).split()
    assert "matplotlib" not in loaded
    commands = {name.split(".")[2] for name in loaded if name.startswith("mced_cli.commands.")}
    assert commands == {"screening"}


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"x": [0.04]}, {}, "4.0%"),
        ({"x": [0.04], "x_se": [0.012]}, {}, "4.0% (Monte Carlo SE 1.2 points)"),
        ({"x": [0.09, np.nan, 0.04], "x_lower": 0, "x_upper": 1}, {}, "4.0% to 9.0%"),
        ({"x": [0.04], "x_lower": np.nan, "x_upper": 1}, {"label": "a"}, "4.0% (a)"),
        (
            {"x": [-0.04], "x_lower": -0.06, "x_upper": 0.01},
            {"negate": True},
            "4.0% (90% interval -1.0% to 6.0%)",
        ),
    ],
)
def test_an_estimate_reads_as_a_point_an_interval_or_a_range(columns, options, words):
    assert estimate(pd.DataFrame(columns), "x", "90%", **options) == words


def test_lines_that_share_a_scale_all_fit_it_and_those_left_out_are_counted(drawn):
    frame = pd.DataFrame({"x": [0, 1] * 3, "y": [1, 2, 3, 40, 5, 6], "part": list("aabbcc")})
    plot = lines(drawn, frame, Scale("x"), Scale("y", limits=(0, None)), panel=["part"], most=2)
    assert [list(panel.lines[0].get_ydata()) for panel, _ in plot.panels] == [[1, 2], [3, 40]]
    assert plot.panels[0][0].get_ylim()[1] >= 40
    assert plot.finish("name", "Lines.").caption == "Lines. Shown: 2 of 3 panels."


@pytest.mark.parametrize("kind", [bars, forest])
def test_each_value_and_its_limits_lie_beside_their_own_label(drawn, kind):
    frame = pd.DataFrame({"site": ["b", "a"], "y": [2, 5], "y_lower": [1, 3], "y_upper": [4, 9]})
    ((panel, _),) = kind(drawn, frame, ["site"], Scale("y")).panels
    assert [label.get_text() for label in panel.get_yticklabels()] == ["b", "a"]
    limits = panel.collections[0].get_segments()
    np.testing.assert_allclose(limits, [[[1, 0], [4, 0]], [[3, 1], [9, 1]]])
    marks = [(bar.get_width(), bar.get_center()[1]) for bar in panel.patches]
    np.testing.assert_allclose(sorted(marks) or panel.lines[0].get_xydata(), [[2, 0], [5, 1]])


def test_a_fits_limits_are_drawn_as_rates():
    drawn = {"draws": 2, "tornado": False, "inputs": {"model.lmst": {"uniform": [0.5, 1]}}}
    result = mced_cli.fit(extends="fit_piecewise", model={"sites": ["lung"]}, uncertainty=drawn)
    table = result.tables["incidence"]
    highest = (1e5 * table["observed"] / table["person_years"]).max()
    chart = next(result.subcommand.report.draw(result))
    assert max(panel.get_ylim()[1] for panel in chart.figure.axes) < 1.2 * highest


def test_a_narrow_terminal_folds_the_headers_but_cuts_no_cell(monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    numbers = {f"a rather long header {n}": [123_456_789.0] for n in range(6)}
    display = Display("", pd.DataFrame({"[bold]": ["[red]a :smile: b"], **numbers}))
    *head, _, row = format_grid(format_display(display, {}, 10)).splitlines()
    assert row == "[red]a :smile: b" + "  123,456,789" * 6
    assert len(head) > 1
    assert head[-1].startswith("[bold]")
