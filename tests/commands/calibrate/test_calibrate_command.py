"""`mced calibrate` as a user meets it, against `mced project` and quadrature."""

import pickle
import shutil

import numpy as np
import pytest
import yaml
from scipy import stats
from support.small_trial import FOUND, FREE, SIZES, STUDY, calibrate, describe
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.calibrate.report import draw, format_estimate, summarise
from mced_cli.commands.calibrate.run import ANALYSIS
from mced_cli.output.images import house_style, to_png
from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers

CONTROL = {"use": "fit", "measure": "count", "arm": "control", "observed": 240}
HELD = {"use": "hold_out", "observed": 0.5}


@pytest.fixture(scope="module")
def learnt():
    """A fit of two inputs that the trial informs, and one that it cannot."""
    free = FREE | {
        "risk": {"keys": "cohort.relative_risk", "log_normal": [1, 0.3]},
        "test.specificity": {"uniform": [0.98, 0.999]},
    }
    later = HELD | {"measure": "ratio", "rounds": 2, "denominator": 100}
    targets = {
        "found": FOUND | {"rounds": 1},
        "$control$": CONTROL | {"rounds": 1, "observed": 120},
        "later": later,
        "whole": CONTROL | {"use": "hold_out"},
    }
    return calibrate(targets, free)


def test_the_posterior_is_that_of_quadrature(learnt):
    """Risk scales the counts almost in proportion, and the share hardly depends on it."""
    early, risk = np.linspace(0.02, 0.7, 35), np.linspace(0.6, 1.8, 25)
    sweep = {"test.sensitivity.early": early.tolist(), "cohort.relative_risk": [1.2]}

    def first_round(sweep, arm):
        table = mced_cli.run(STUDY | {"sweep": sweep}, "project").tables["rounds"]
        table = table.query("site == 'lung' and round == 1 and arm == @arm")
        return table.pivot_table("per_100k", next(iter(sweep)), "route", "sum")

    routes = first_round(sweep, "screened")
    controls = first_round({"cohort.relative_risk": risk.tolist()}, "control").sum(axis=1) / 4
    fine = {"test.sensitivity.early": np.linspace(0.02, 0.7, 999)}
    fine["cohort.relative_risk"] = np.linspace(0.6, 1.8, 999)
    x, y = fine.values()
    shares = np.interp(x, early, routes["screen"] / routes.sum(axis=1))
    densities = (
        stats.beta.pdf(x, 2, 2) * stats.binom.pmf(300, 500, shares),
        stats.lognorm.pdf(y, 0.3) * stats.poisson.pmf(120, np.interp(y, risk, controls)),
    )
    for (key, grid), density in zip(fine.items(), densities, strict=True):
        drawn = (learnt.tables["posterior_draws"][key].to_numpy()[:, None] <= grid).mean(axis=0)
        assert np.abs(drawn - density.cumsum() / density.sum()).max() < 0.06
    assert learnt.failure is None


def test_it_says_what_was_not_identified_and_what_is_no_check(learnt):
    assert learnt.tables["posterior"]["status"].tolist() == [*["identified"] * 2, "not_identified"]
    table = learnt.tables["validation"]
    assert list(table)[:6] == [
        "target",
        "observed",
        "lower",
        "upper",
        "predicted",
        "used_in_calibration",
    ]
    assert table["role"].tolist() == ["fitted", "fitted", "held_out", "overlaps_fitted"]
    assert table["used_in_calibration"].tolist() == [True, True, False, False]
    assert table["shared_variance"].tolist() == pytest.approx([1, 1, 0, 0.5], abs=0.05)
    sentence = summarise(learnt).sentence
    assert "is not validation" in sentence
    assert "did not identify: specificity." in sentence


def test_figures_mark_the_roles_apart(learnt):
    with house_style():
        charts = list(draw(learnt))
        assert all(to_png(chart.figure) for chart in charts)
    assert [c.name for c in charts] == ["observed_against_predicted", "prior_against_posterior"]
    legend = {text.get_text() for text in charts[0].figure.legends[0].get_texts()}
    assert {"Fitted (not validation)", "Predicted, held out"} < legend


def test_predictions_are_those_of_project(root):
    study = STUDY | {
        "model": {
            "incidence": str(root / "data/seer_incidence_model_generated.csv"),
            "sites": ["lung", "ovary"],
            "dwell_times": {"I": 2, "II": 1, "III": 1, "IV": 0.5},
        },
        "control_test": {"sensitivity": 0.1, "specificity": 0.95},
        "follow_up": 2,
    }
    targets = {
        "count": {"measure": "count", "arm": "screened", "route": "clinical", "sites": "Ovary"},
        "ratio": {"measure": "ratio", "stages": ["3", "IV"], "rounds": 2},
        "early": {"measure": "ratio", "stages": "early"},
        "found": {"measure": "screen_detected_share", "arm": "control", "stages": "I"},
        "episode": {"measure": "episode_sensitivity", "sites": "lung"},
        "ppv": {"measure": "ppv", "rounds": 2},
    }
    result = calibrate({name: HELD | each for name, each in targets.items()}, {}, **study)
    tables = mced_cli.run(study, "project").tables

    def add(where):
        return tables["rounds"].query(f"site != 'all' and {where}")["per_100k"].sum()

    late, early = "stage in ['III', 'IV'] and round == 2", "stage in ['I', 'II']"
    expected = [
        add("arm == 'screened' and route == 'clinical' and site == 'ovary'") / 2,
        add(f"arm == 'screened' and {late}") / add(f"arm == 'control' and {late}"),
        add(f"arm == 'screened' and {early}") / add(f"arm == 'control' and {early}"),
        add("arm == 'control' and stage == 'I' and route == 'screen'")
        / add("arm == 'control' and stage == 'I'"),
        tables["detection"]
        .query("arm == 'screened' and site == 'lung'")
        .episode_sensitivity.item(),
        tables["tests_by_round"].query("arm == 'screened' and round == 2").ppv.item(),
    ]
    assert result.tables["validation"]["predicted"].tolist() == pytest.approx(expected, rel=1e-9)
    assert list(result.tables) == ["validation", "goodness_of_fit"]
    assert set(result.tables["validation"]["role"]) == {"held_out"}


def test_a_ratio_means_the_same_in_each_form_with_unequal_arms():
    ratio = {"use": "hold_out", "measure": "ratio"}
    targets = {
        "counts": ratio | {"numerator": 600, "denominator": 400},
        "approximate": ratio | {"observed": 0.75, "denominator": 400},
        "limits": ratio | {"observed": 0.75, "lower": 0.661, "upper": 0.851},
    }
    table = calibrate(targets, {}).tables["validation"]
    assert SIZES["screened"] == 2 * SIZES["control"]
    for column, value in (("observed", 0.75), ("lower", 0.661), ("upper", 0.851)):
        assert table[column].tolist() == pytest.approx([value] * 3, abs=0.003)
    predicted = table["predicted"][0]
    screened = stats.binom.ppf(0.975, 1000, 2 * predicted / (2 * predicted + 1))
    expected = [*[screened / (1000 - screened) / 2] * 2, predicted * np.sqrt(0.851 / 0.661)]
    assert table["predictive_upper"].tolist() == pytest.approx(expected)


def test_dwell_times_are_recalibrated_to_incidence_without_a_disk(root, tmp_path):
    incidence = shutil.copy(root / "data/seer_incidence_model_generated.csv", tmp_path)
    model = {"incidence": incidence, "sites": ["lung"], "dwell_times": 1}
    free = {"dwell": {"keys": ["model.dwell_multiplier"], "log_normal": [1, 0.5]}}
    task = plan_run(describe({"found": FOUND, "control": CONTROL}, free, model=model)).tasks[0]
    shutil.rmtree(tmp_path)
    task = pickle.loads(pickle.dumps(task))
    found, control = task.predict(Workers.serial(), np.array([[-1.5], [1.5]])).T
    assert found[1] > found[0] + 1
    assert control[1] == pytest.approx(control[0], abs=0.02)


def test_values_that_cannot_go_together_have_no_prediction(root):
    model = {"incidence": str(root / "data/seer_incidence_model_generated.csv"), "sites": ["lung"]}
    free = {"model.omst": {"uniform": [2, 5]}, "model.lmst": {"uniform": [0.5, 3]}}
    task = plan_run(describe(free=free, model=model | {"omst": 4, "lmst": 1})).tasks[0]
    figures = task.predict(Workers.serial(), np.array([[-3.0, 3.0], [0.0, 0.0]]))
    assert np.isnan(figures[:, 0]).tolist() == [True, False]


def test_draws_do_not_depend_on_jobs_and_shared_keys_agree(monkeypatch):
    from mced_cli.running import workers

    keys = ["test.sensitivity.early", "test.sensitivity.advanced"]
    scenario = describe(free={"both": {"keys": keys, "beta": [2, 2]}}, draws=60)
    alone = mced_cli.run(scenario).tables
    pool = workers.Pool
    monkeypatch.setattr(workers, "Pool", lambda size: pool(size, worthwhile_seconds=0))
    together = mced_cli.run(scenario, jobs=2).tables
    assert all(alone[name].to_csv() == together[name].to_csv() for name in alone)
    draws = alone["posterior_draws"]
    assert list(draws) == ["draw", *keys]
    assert draws[keys[0]].equals(draws[keys[1]])


def test_with_nothing_fitted_the_posterior_is_the_prior():
    task = plan_run(describe({"found": FOUND | {"use": "hold_out"}}, draws=200)).tasks[0]
    tables = ANALYSIS.compute(task, Workers.serial()).tables
    draws = tables["posterior_draws"]["test.sensitivity.early"]
    assert stats.kstest(draws, stats.beta(2, 2).cdf).pvalue > 0.01
    assert tables["posterior"]["status"] == ("not_identified",)


def test_too_few_draws_say_so_and_exit_with_1(tmp_path):
    path, out = tmp_path / "trial.yaml", tmp_path / "out"
    path.write_text(yaml.safe_dump(describe(draws=50, sweep={"cohort.age": [55, 65]})))
    run = CliRunner().invoke(app, ["calibrate", str(path), "--out", str(out)])
    assert run.exit_code == 1
    assert "has not converged" in run.stderr
    assert "could not" not in run.stderr
    assert (out / "prior_against_posterior.png").exists()
    assert mced_cli.load_result(out).tables["diagnostics"]["converged"].tolist() == [False, False]


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((1.0408, 0.9705, 1.1132), "1.04 (0.97 to 1.11)"),
        ((0.9955, 0.9949, 0.9961), "0.9955 (0.9949 to 0.9961)"),
        ((0.52, 0.0031, 1234.5), "0.52 (0.0031 to 1,234)"),
        ((0.0, 0.0, 0.0), "0.0 (0.0 to 0.0)"),
    ],
)
def test_an_estimate_is_shown_finely_enough_to_tell_it_from_its_limits(numbers, shown):
    assert format_estimate(*numbers) == shown
