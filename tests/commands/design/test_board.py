"""What a monitoring board is told."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support.trials import calendar_trial, foretell_trials

import mced_cli
from mced_cli.commands.design.report import draw, summarise

EACH_ARM = 20_000


@pytest.fixture
def scenario(tmp_path):
    trial = {"size": 2 * EACH_ARM, "arms": None, "duration": 7, "futility": 0.1}
    scenario = calendar_trial(tmp_path, trial)
    scenario["cohort"]["relative_risk"] = 0.1
    return scenario


def monitor(scenario, control, screened, year=4, **keys):
    so_far = {"year": year, "events": {"control": control, "screened": screened}}
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    result = mced_cli.run(scenario, overrides={"trial.so_far": so_far, **overrides})
    return result, result.tables["conditional_power"].iloc[0]


@pytest.mark.parametrize(("column", "ratio"), [("trend", 75 / 100), ("no_effect", 1.0)])
def test_conditional_power_is_that_of_simulated_continuations(scenario, column, ratio):
    result, row = monitor(scenario, 100, 75)
    dates = result.tables["look_dates"]
    ahead = dates["year"].notna().to_numpy()
    steps = np.diff(dates["control_events"][ahead], prepend=100)
    rng = np.random.default_rng(0)
    x, y = (
        seen + rng.poisson(rate * steps, (40_000, len(steps))).cumsum(axis=1)
        for seen, rate in ((100, 1), (75, ratio))
    )
    z = (x - y) / np.sqrt((x + y) * (1 - (x + y) / (2 * EACH_ARM)))
    simulated = (z > dates["boundary"].to_numpy()[ahead]).any(axis=1).mean()
    assert 0.05 < simulated < 0.95
    assert row[f"conditional_power_{column}"] == pytest.approx(simulated, abs=0.012)


@pytest.mark.parametrize("planned", [0.8, "near"])
def test_a_look_now_and_those_after_it_spend_alpha_once(scenario, planned):
    now = monitor(scenario, 100, 75)[1]["information"]
    looks = [round(now + 0.03, 3) if planned == "near" else planned]
    result, row = monitor(scenario, 100, 75, trial__looks=looks, trial__spending="pocock")
    later = result.tables["look_dates"].dropna(subset="year")
    assert len(later) == (1 if planned == "near" else 2)
    shares = np.array([now, *later["information"]])
    correlation = np.sqrt(np.minimum.outer(shares, shares) / np.maximum.outer(shares, shares))
    never = multivariate_normal(cov=correlation, seed=1).cdf([row["boundary"], *later["boundary"]])
    assert 1 - never == pytest.approx(0.025, abs=1e-4)


def test_at_a_planned_look_the_boundary_is_the_protocols(scenario):
    scenario["trial"]["size"] = 2_000_000  # so that whole counts are close to those expected
    look = mced_cli.run(scenario).tables["looks"].iloc[1]
    counts = (round(look[f"{arm}_events"]) for arm in ("control", "screened"))
    _, row = monitor(scenario, *counts, year=look["year"])
    names = ["information", "boundary"]
    np.testing.assert_allclose(row[names].astype(float), look[names].astype(float), atol=5e-3)


def test_a_first_look_that_comes_early_spends_alpha_by_its_own_information(scenario):
    _, row = monitor(scenario, 60, 50, year=3)
    assert row["information"] < 0.45
    spent = 2 * norm.sf(norm.isf(0.0125) / row["information"] ** 0.5)
    assert row["boundary"] == pytest.approx(norm.isf(spent))


@pytest.mark.parametrize(
    ("screened", "crossed", "harm", "words"),
    [
        (50, "benefit", "no", "The boundary for benefit"),
        (90, "none", "no", "No boundary has been crossed."),
        (125, "futility", "no", "The boundary for futility"),
        (140, "futility", "suggested", "The counts suggest harm"),
    ],
)
def test_the_board_is_told_where_the_trial_stands(scenario, screened, crossed, harm, words):
    result, row = monitor(scenario, 100, screened)
    summary = summarise(result)
    assert (row["boundary_crossed"], row["harm"]) == (crossed, harm)
    assert (crossed == "futility") == (row["conditional_power"] < 0.1)
    assert words in summary.sentence
    assert not summary.opening


def test_the_first_rounds_excess_of_diagnoses_is_not_called_harm(scenario):
    keys = {"trial__endpoints": ["advanced"], "trial__looks": [], "trial__futility": None}
    scenario["trial"]["size"] = 400_000
    expected = monitor(scenario, 1, 1, year=1, **keys)[1]
    control, screened = (round(expected[f"{arm}_expected"]) for arm in ("control", "screened"))
    result, row = monitor(scenario, control, screened + 8, year=1, **keys)
    assert (row["harm"], row["boundary_crossed"]) == ("expected excess", "no looks")
    assert monitor(scenario, control, 3 * screened, year=1, **keys)[1]["harm"] == "suggested"
    assert next(draw(result)).figure.axes[0].lines[-1].get_ydata()[0] == row["z_so_far"]


def test_slow_events_move_the_looks_as_a_lower_risk_would(scenario):
    scenario["trial"] |= {"duration": None, "events": 200}
    slow = mced_cli.run(scenario, overrides={"cohort.relative_risk": 0.07}).tables
    counts = slow["events_by_year"].iloc[3][["control_events", "screened_events"]]
    dates = monitor(scenario, *map(round, counts))[0].tables["look_dates"]
    np.testing.assert_allclose(dates["year"], slow["looks"]["year"], rtol=0.02)
    assert (dates["year"] > dates["planned_year"] + 0.5).all()


def test_a_result_of_an_earlier_release_still_gives_conditional_power(scenario):
    result, row = monitor(scenario, 100, 90)
    tables = {name: table for name, table in result.tables.items() if name != "look_dates"}
    tables["conditional_power"] = tables["conditional_power"].loc[:, :"conditional_power"]
    assert f"{row['conditional_power']:.1%}" in summarise(replace(result, tables=tables)).sentence


def test_predictive_power_foretells_trials_whose_events_are_30_percent_short(tmp_path):
    foretold, won = foretell_trials(tmp_path, trials=120, seed=2)
    for half in np.split(np.argsort(foretold), 2):
        error = np.sqrt((foretold * (1 - foretold))[half].sum())
        assert abs((won - foretold)[half].sum()) < 3 * error
    assert foretold.std() > 0.2
