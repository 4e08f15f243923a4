"""A trial under way, and a trial whose inputs are drawn."""

import numpy as np
import pytest
from scipy.stats import binom, linregress, poisson
from support.trials import calendar_trial

import mced_cli
from mced_cli.commands.design.report import draw, summarise

EACH_ARM = 20_000
SEEN = {"control": 110, "screened": 100}
DRAWS = {"draws": 24, "tornado": False, "inputs": {"mortality.real_share": {"uniform": [0, 1]}}}


@pytest.fixture
def scenario(tmp_path):
    scenario = calendar_trial(tmp_path, {"size": 2 * EACH_ARM, "arms": None, "duration": 7})
    scenario["cohort"]["relative_risk"] = 0.1
    return scenario


def run(scenario, **keys):
    return mced_cli.run(scenario, overrides={k.replace("__", "."): v for k, v in keys.items()})


@pytest.mark.parametrize(
    ("rate", "seen"),
    [("model", (75, 55)), ("model", (75, 70)), ("model", (140, 110)), ("observed", (60, 58))],
)
def test_conditional_power_is_that_of_simulated_continuations(scenario, rate, seen):
    so_far = {"year": 3, "events": dict(zip(SEEN, seen, strict=True)), "event_rate": rate}
    tables = run(scenario, trial__so_far=so_far).tables
    # Events come almost evenly within a year, so the dates of the looks can be interpolated.
    by_year = tables["events_by_year"][["control_events", "screened_events"]].to_numpy()[2:]
    if rate == "observed":
        by_year = by_year * sum(seen) / by_year[0].sum()
    further, looks = by_year - by_year[0], tables["look_dates"]
    due = looks["information"].to_numpy() * (seen[0] + further[-1, 0]) - seen[0]
    ahead = looks["boundary"].notna().to_numpy()
    means = np.array([due[ahead], np.interp(due[ahead], *further.T)])
    steps = np.random.default_rng(0).poisson(np.diff(means, prepend=0), (40_000, *means.shape))
    x, y = np.moveaxis(steps.cumsum(axis=-1), 1, 0) + np.reshape(seen, (2, 1, 1))
    z = (x - y) / np.sqrt((x + y) * (1 - (x + y) / (2 * EACH_ARM)))
    simulated = (z > looks["boundary"].to_numpy()[ahead]).any(axis=1).mean()
    found = tables["conditional_power"]["conditional_power"][0]
    assert 0.05 < found < 0.95
    assert found == pytest.approx(simulated, abs=0.012)


def test_at_the_start_conditional_power_is_power(scenario):
    tables = run(scenario, trial__so_far={"year": 0.001, "events": dict.fromkeys(SEEN, 0)}).tables
    found = tables["conditional_power"]["conditional_power"][0]
    assert found == pytest.approx(tables["power"]["power"][0], abs=1e-6)


def test_a_sweeps_headline_takes_account_of_the_events_so_far(scenario):
    result = run(
        scenario, trial__so_far={"year": 4, "events": SEEN}, sweep={"trial.duration": [6, 7]}
    )
    low, high = sorted(result.tables["conditional_power"]["conditional_power"])
    said = f"conditional power for cancer death is {low:.1%} to {high:.1%} with the model"
    assert said in summarise(result).sentence


def test_a_trial_that_is_behind_on_events_closes_later(scenario):
    so_far = {"year": 3, "events": {"control": 20, "screened": 18}, "event_rate": "model"}
    driven = run(scenario, trial__so_far=so_far, trial__duration=None, trial__events=200)
    table = driven.tables["conditional_power"]
    behind = round(table["control_expected"][0] - 20)
    later = run(scenario, trial__duration=None, trial__events=200 + behind).tables["power"]
    dated = run(scenario, trial__so_far=so_far, trial__duration=later["closing_year"][0].item())
    expected = dated.tables["conditional_power"]["conditional_power"][0]
    assert table["conditional_power"][0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("rate", ["observed", "model"])
def test_predictive_power_weights_each_draws_own_conditional_power(scenario, rate):
    scenario["trial"]["so_far"] = {"year": 4, "events": SEEN, "event_rate": rate}
    result = run(scenario, uncertainty=DRAWS)
    shares = result.tables["draws"]["mortality.real_share"].tolist()
    each = run(scenario, sweep={"mortality.real_share": shares}).tables["conditional_power"]
    likelihood = poisson.pmf(SEEN["screened"], each["screened_expected"])
    if rate == "observed":
        share = each["screened_expected"] / (each["screened_expected"] + each["control_expected"])
        likelihood = binom.pmf(SEEN["screened"], sum(SEEN.values()), share)
    found = result.tables["conditional_power"]["predictive_power"][0]
    assert found == pytest.approx(np.average(each["conditional_power"], weights=likelihood))
    assert f"Predictive power is {found:.1%}" in summarise(result).sentence
    fitted = run(scenario, uncertainty=DRAWS, trial__so_far__in_posterior=True)
    found = fitted.tables["conditional_power"]["predictive_power"][0]
    assert found == pytest.approx(each["conditional_power"].mean())


@pytest.mark.parametrize("unknown", ["size", "duration", "rounds"])
def test_draws_keep_what_was_solved_for(scenario, unknown):
    scenario["trial"] |= {"size": 90_000, "power": 0.8, "futility": 0.2}
    scenario["uncertainty"] = DRAWS | {"draws": 3}
    scenario["mortality"]["real_share"] = 1
    solved = run(scenario, trial__solve_for=unknown).tables
    given = run(
        scenario,
        trial__size=round(2 * solved["power"]["control_analysed"][0]),
        trial__duration=solved["power"]["closing_year"][0].item(),
        screening__rounds=solved["events_by_round"]["round"].max().item(),
    ).tables
    columns = ["assurance", "assurance_with_futility", "futility_stop_upper"]
    np.testing.assert_allclose(solved["power"][columns], given["power"][columns])
    assert solved["power"]["assurance"][0] < 0.7


def test_an_event_driven_trial_closes_on_each_draws_own_date(scenario):
    inputs = {"cohort.relative_risk": {"uniform": [0.05, 0.2]}}
    drawn = DRAWS | {"draws": 4, "inputs": inputs}
    result = run(scenario, trial__duration=None, trial__events=200, uncertainty=drawn)
    row = result.tables["power"].iloc[0]
    assert row["control_events_lower"] == pytest.approx(row["control_events_upper"])
    assert row["closing_year_upper"] > row["closing_year_lower"] + 1
    assert not any("other rows" in text for text in result.warnings)


def test_surrogacy_and_assurance_of_each_arm_and_endpoint(scenario):
    scenario["trial"] |= {"arms": {"a": {}, "b": {"screening.rounds": 1}}}
    scenario["trial"]["endpoints"] = ["stage_iv", "cancer_death"]
    inputs = {"test.sensitivity_multiplier": {"uniform": [0.3, 1]}}
    inputs["mortality.real_share"] = {"uniform": [0.5, 1]}
    result = run(scenario, uncertainty=DRAWS | {"inputs": inputs})
    draws, last = result.tables["draws"], result.tables["surrogacy"].iloc[-1]
    ratios = [draws[f"rate_ratio.b.{name}.standard"] for name in ("stage_iv", "cancer_death")]
    line = linregress(*np.log(ratios))
    assert (last["trial_arm"], last["endpoint"], last["year"]) == ("b", "stage_iv", 7)
    assert (last["slope"], last["correlation"]) == pytest.approx((line.slope, line.rvalue))
    sentence, assurance = summarise(result).sentence, result.tables["power"]["assurance"]
    for pair in (assurance[::2], assurance[1::2]):
        assert " is {:.1%} (a) and {:.1%} (b).".format(*pair) in sentence
    assert [chart.name for chart in draw(result)][-1] == "surrogacy"


def test_an_arms_own_number_can_be_drawn(scenario):
    scenario["trial"]["arms"] = {"a": {}, "b": {"test.sensitivity_multiplier": 0.6}}
    inputs = {"trial.arms.b.test.sensitivity_multiplier": {"uniform": [0.3, 1]}}
    table = run(scenario, uncertainty=DRAWS | {"draws": 3, "inputs": inputs}).tables["power"]
    assert list(table["power_upper"] > table["power_lower"]) == [False, True]
