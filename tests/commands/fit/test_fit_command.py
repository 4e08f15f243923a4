"""`mced fit`: its tables, warnings, figures and refusals."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support.model_blocks import BUNDLED, FOUR, TWO, fitted, run_fit, write_counts
from support.ode_course import solve_contest
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.fit.report import draw, summarise
from mced_cli.core.history.implied import imply_site_times
from mced_cli.core.history.model import Chain
from mced_cli.output.images import to_png

FIXED = {
    "models": ["omst", "lmst", "emst", "phases", "deviance", "converged"],
    "incidence": ["age_start", "age_end", "stage", "person_years", "observed", "expected"],
    "cumulative": ["age", "onset_per_100k", "diagnosis_per_100k"],
}


def invent(path, early=(20, 40, 80, 120), advanced=(10, 30, 60, 90), site="x"):
    rows = [
        (site, "female", f"{age}-{age + 9}", stage, cases, 100_000)
        for stage, counts in (("early", early), ("advanced", advanced))
        for age, cases in zip((40, 50, 60, 70), counts, strict=True)
    ]
    return {"incidence": write_counts(path / "counts.csv", rows), "omst": 2, "lmst": 0.5}


@pytest.mark.parametrize("by", [[], ["sex"]])
def test_tables_have_their_fixed_columns(by):
    tables = run_fit(TWO | {"by": by}, sweep={"model.omst": [2, 3]}).tables
    for name, columns in FIXED.items():
        leading = ["model.omst", "site", *by, *columns]
        assert list(tables[name].columns[: len(leading)]) == leading


def test_observed_cases_are_those_of_the_table():
    table = run_fit(FOUR | {"unknown_stage": "drop", "by": ["sex"]}).tables["incidence"]
    both = table.merge(pd.read_csv(BUNDLED))
    assert len(both) == len(table) == 2 * 2 * 9 * 4
    assert (both["observed"] == both["cases"]).all()


def test_cumulative_and_prevalence_agree_with_an_ode_solver():
    block, ages = FOUR | {"first_cancer_only": True}, [45.0, 62.5]
    tables = run_fit(block, report_ages=ages[::-1]).tables
    states = solve_contest(fitted(block).disease.histories[0], ages)
    waiting, diagnosed = states[:, 1:].reshape(2, 2, 2, 4).transpose(1, 2, 0, 3)
    undiagnosed = 1 - diagnosed.sum(axis=(0, 2))
    for table, column, expected in (
        ("cumulative", "onset_per_100k", (waiting + diagnosed).sum(axis=-1)),
        ("cumulative", "diagnosis_per_100k", diagnosed.sum(axis=-1)),
        ("prevalence", "preclinical_per_100k", waiting / undiagnosed[:, None]),
    ):
        np.testing.assert_allclose(tables[table][column], 1e5 * expected.ravel(), rtol=1e-5)


def test_four_stage_sojourn_times_follow_from_the_rates_at_the_age_mix_of_the_cases():
    tables = run_fit(FOUR | {"sites": ["lung"]}).tables
    weights = tables["incidence"].groupby("age_start")["expected"].sum()
    time_in_stage = []
    for _, rates in tables["rates"].groupby("age_start"):
        onward = rates["progression_rate"].to_numpy()
        generator = np.diag(onward[:-1], 1) - np.diag(onward + rates["diagnosis_rate"])
        time_in_stage.append(np.linalg.inv(-generator)[0])
    mean = np.average(time_in_stage, axis=0, weights=weights)
    (model,) = tables["models"].itertuples()
    assert (model.omst, model.emst) == pytest.approx((mean.sum(), mean[:2].sum()))
    advancing = mean[1] * onward[1]
    assert model.lmst == pytest.approx(mean[2:].sum() / advancing)


@given(st.floats(0.1, 5), st.floats(0.01, 10), st.floats(0, 1))
def test_implied_times_invert_langes_parameters(lmst, extra, share):
    chain = Chain.from_sojourn_times(lmst + extra, lmst, share)
    times = imply_site_times([chain], np.array([False, True]), np.ones(1), np.ones((1, 1)))
    assert times == pytest.approx((lmst + extra, lmst, lmst + extra - share * lmst))


def test_a_poor_fit_warns_and_offers_the_piecewise_onset():
    block = TWO | {"sites": ["prostate"], "by": ["sex"]}
    poor, good = run_fit(block | {"phases": 12}), run_fit(block)
    assert any("prostate (male)" in w and "model.onset: piecewise" in w for w in poor.warnings)
    assert not good.warnings
    totals = poor.tables["incidence"].query("sex == 'male'").groupby("age_start").sum()
    worst = (totals["expected"] / totals["observed"] - 1).abs().max()
    assert poor.tables["models"]["worst_misfit"].max() == pytest.approx(worst)


@pytest.mark.parametrize(
    ("cases", "phases", "warned"),
    [
        ((0, 3, 100, 2000), "auto", True),
        ((0, 3, 100, 2000), 30, False),
        ((20, 40, 80, 120), "auto", False),
    ],
)
def test_auto_phases_warn_at_their_limit(tmp_path, cases, phases, warned):
    result = run_fit(invent(tmp_path, cases, cases) | {"phases": phases})
    assert any("took its limit of 30" in text for text in result.warnings) == warned
    assert (result.tables["models"]["phases"].item() == 30) == (cases[0] == 0)


def test_near_empty_cells_do_not_make_a_fit_poor(tmp_path):
    result = run_fit(invent(tmp_path, (0, 3, 0, 5), (1, 0, 4, 0)) | {"phases": 3})
    assert result.tables["models"]["worst_misfit"].item() < 0.05
    assert not result.warnings


@pytest.mark.parametrize("onset", ["piecewise", "hypoexponential"])
def test_no_advanced_cases_is_a_flagged_boundary_fit(tmp_path, onset):
    result = run_fit(invent(tmp_path, advanced=(0,) * 4) | {"onset": onset})
    (model,) = result.tables["models"].itertuples()
    assert model.boundary
    assert model.emst == pytest.approx(2, abs=0.01)
    assert any("boundary" in warning for warning in result.warnings)


def test_results_do_not_depend_on_the_workers():
    sweep = {"model.omst": [2, 3], "model.onset": ["piecewise", "hypoexponential"]}
    one, two = (run_fit(TWO | {"phases": 4}, jobs, sweep=sweep) for jobs in (1, 2))
    assert one.documents == two.documents
    for name, table in one.tables.items():
        assert table.to_csv() == two.tables[name].to_csv()


def test_the_model_generated_label_travels_with_the_table(tmp_path):
    for block, labelled in ((TWO, True), (invent(tmp_path), False)):
        result = run_fit(block)
        said = [summarise(result).sentence, " ".join(result.assumptions)]
        for chart in draw(result):
            said += [chart.caption, chart.figure.get_suptitle()]
        assert len(said) == 8
        assert ["model-generated" in text for text in said] == [labelled] * 8


def test_figures_cope_with_awkward_names_and_a_sweep_of_unlike_models(tmp_path):
    awkward = run_fit(invent(tmp_path, site="$\\frac{x$"))
    assert to_png(next(draw(awkward)).figure)
    four = {"model": FOUR | {"sites": ["cervix"], "by": ["sex"]}}
    result = run_fit(TWO, sweep={"form": {"two": {}, "four": four}})
    charts = list(draw(result))
    assert [chart.name for chart in charts] == ["incidence", "cumulative", "totals"]
    titles = [panel.get_title() for panel in charts[0].figure.axes]
    assert titles == ["lung", "pancreas", "cervix, female"]
    assert len(summarise(result).tables[0].frame) == 3


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.lmst=2", "model.lmst is 2 years, but must be below model.omst (2 years)"),
        ("model.lmst=3", "model.lmst is 3 years"),
        ("model.sites=[lungs]", "'lungs'"),
        ("model.omts=2", "omst"),
        ("model.incidence=absent.csv", "absent.csv"),
        ("model.incidence=short.csv", "person_years"),
        ("model.incidence=empty.csv", "no cases"),
        ("model={file: models.json}", "nothing to fit"),
        ("report_ages=[50, 50]", "repeated"),
    ],
)
def test_bad_input_exits_2_and_keeps_earlier_results(tmp_path, monkeypatch, setting, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(yaml.safe_dump({"model": invent(tmp_path)}))
    counts = pd.read_csv("counts.csv")
    counts.drop(columns="person_years").to_csv("short.csv", index=False)
    counts.assign(cases=0).to_csv("empty.csv", index=False)
    command = ["fit", "s.yaml", "--out", "out", "--no-report"]
    assert CliRunner().invoke(app, command).exit_code == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("*.*") if path.is_file()}
    outcome = CliRunner().invoke(app, [*command, "--set", setting])
    assert outcome.exit_code == 2
    assert words in " ".join(outcome.stderr.split())
    assert before
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize("name", ["fit_piecewise", "fit_four_stages"])
def test_the_examples_fit_well(root, name):
    models = mced_cli.run(root / "configs" / "examples" / f"{name}.yaml").tables["models"]
    assert models["converged"].all()
    assert models["worst_misfit"].max() < 0.05
