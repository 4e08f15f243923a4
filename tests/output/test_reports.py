"""What a report says: its headline, its inputs and their sources, and its figures' names."""

from dataclasses import replace

import pandas as pd
import pytest

import mced_cli
from mced_cli.commands.screening import stage_figures
from mced_cli.commands.screening.figures import draw
from mced_cli.commands.screening.tables import TABLES
from mced_cli.output import interval_figures
from mced_cli.output.inputs import describe_schedule, display_inputs, name_comparator
from mced_cli.output.intervals import Headlines
from mced_cli.output.names import name_input, name_label, name_setting
from mced_cli.output.presentation import present
from mced_cli.output.terminal import format_headline
from mced_cli.scenarios.examples import copy_example, find_example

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
    assert "Against usual care, as in the registry, annual screening for 3 rounds" in text
    assert "within 3 years of entry" in text
    assert f"Stage IV alone falls by {fall:.1%} (95% interval {least:.1%} to {most:.1%})" in text
    assert "alibrated" not in text.removeprefix(drawn.title)


def test_a_rise_is_called_a_rise_and_the_owens_figure_is_explained():
    result = run(SMALL, screening__rounds=1, follow_up=0.5)
    shift = result.tables["stage_shift"]["stage_shift"].iloc[-1]
    deaths = result.tables["mortality"].iloc[-1]
    assert max(shift, deaths["owens_mortality_reduction"]) < 0 < deaths["mortality_reduction"]
    summary = present(result, False).summary
    assert f"a single screen raises advanced diagnoses by {-shift:.1%}" in summary.sentence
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


def test_keys_and_codes_have_names():
    assert (
        name_input("test.sensitivity.colon_rectum.I") == "sensitivity (colon and rectum, stage I)"
    )
    assert name_input("control_test.specificity") == "comparator's specificity"
    assert name_input("model.omst.lung", with_unit=True) == "overall sojourn (lung, years)"
    assert name_setting("screening.uptake", 0.35) == "uptake 35%"
    assert name_label("head_and_neck") == "head and neck"


def test_no_figure_shows_a_raw_key():
    result = run(SMALL | {"sweep": {"screening.uptake": [0.5, 1], "follow_up": [1, 9]}})
    for chart in draw(result):
        texts = [each.get_text() for each in chart.figure.findobj(lambda a: hasattr(a, "get_text"))]
        assert not [
            text for text in (*texts, chart.caption) if "_" in text or "screening.u" in text
        ]


def test_long_rounds_have_scales_of_their_own():
    result = run(OWN, screening__start_age=70, follow_up=20)
    wait, rounds, tail = stage_figures.draw_rounds(result).figure.axes[:3]
    assert 3 * rounds.get_ylim()[1] < tail.get_ylim()[1]
    assert [len(panel.containers[0]) for panel in (wait, rounds, tail)] == [1, 2, 1]


@pytest.mark.parametrize(("points", "panels"), [(3, 6), (7, 2)])
def test_the_draws_figure_has_every_measure_at_every_point(points, panels):
    sweep = {"screening.uptake": [step / 10 for step in range(1, points + 1)]}
    inputs = {"screening.adherence": {"uniform": [0.5, 1]}}
    block = {"draws": 2, "posterior": None, "inputs": inputs}
    result = run(SMALL | {"sweep": sweep, "uncertainty": block})
    figure = next(interval_figures.draw(result, Headlines(TABLES))).figure
    assert len(figure.axes) == panels
    assert {panel.get_xlabel() for panel in figure.axes} == {"Stage shift", "Fall in cancer deaths"}
