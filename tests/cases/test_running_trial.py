"""The events of a trial under way set the rate of those to come."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import refuse_case, run_case
from support.trials import calendar_trial, draw_people, plan_study, reject

from mced_cli.commands.design.arms import resolve_arms
from mced_cli.commands.design.monitoring import assess
from mced_cli.commands.design.report import summarise
from mced_cli.commands.design.schema import DesignScenario
from mced_cli.commands.design.solving import settle
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.memo import Memo

POINT = {"uncertainty": None, "trial.follow_up_curve": []}
MODEL_RATE = {"trial.so_far.event_rate": "model"}
BY_EVENTS = {"trial.duration": None, "trial.events": 500}
TWO_ARMS = {
    "trial.arms": {"screened": {}, "once": {"screening.rounds": 1}},
    "trial.allocation": 0.5,
    "trial.so_far.events": {"control": 220, "screened": 99, "once": 104},
}


def monitor(changes):
    return run_case("events_run_low", POINT | changes).tables["conditional_power"]


def test_few_events_in_both_arms_do_not_read_as_efficacy():
    quick = {"uncertainty.draws": 30, "uncertainty.tornado": False, "trial.follow_up_curve": []}
    result = run_case("events_run_low", quick)
    told = run_case("events_run_low", quick | MODEL_RATE | {"cohort.relative_risk": 0.72})
    found, right = (each.tables["conditional_power"].iloc[0] for each in (result, told))
    assert found["predictive_power"] == pytest.approx(right["predictive_power"], abs=0.005)
    assert found["predictive_power"] == pytest.approx(0.15, abs=0.02)
    ratio = (220 + 198) / (found["control_expected"] + found["screened_expected"])
    assert found["event_rate_ratio"] == found["event_rate_used"] == pytest.approx(ratio)
    assert f"at {ratio:.2f} times the planned rate" in summarise(result).sentence
    assert not any("events" in text for text in result.warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"trial.looks": [0.4, 0.8], "trial.accrual_years": 1},
        TWO_ARMS,
        {"trial.endpoints": ["cancer_death", "advanced"]},
        BY_EVENTS | {"trial.looks": [0.7]},
        BY_EVENTS | {"trial.events": 250},  # the plan closes before the date of the counts
        BY_EVENTS
        | {"trial.endpoints": ["advanced", "cancer_death"], "trial.events": 900}
        | {"trial.so_far.endpoint": "cancer_death"},
    ],
)
def test_the_counts_act_as_the_relative_risk_that_they_show(changes):
    found = monitor(changes)
    right = monitor(changes | MODEL_RATE | {"cohort.relative_risk": found["event_rate_used"][0]})
    np.testing.assert_allclose(right["event_rate_ratio"], 1, rtol=0.01)
    np.testing.assert_allclose(found["conditional_power"], right["conditional_power"], atol=0.003)
    np.testing.assert_allclose(found["closing_year"], right["closing_year"], rtol=0.01)


def test_the_headline_gives_the_closing_date_that_the_counts_bring():
    result = run_case("events_run_low", POINT | BY_EVENTS)
    planned, now = (result.tables[k]["closing_year"][0] for k in ("power", "conditional_power"))
    assert now > planned + 1
    said = f"closes {round(now, 1):g} years after the first entry, against {round(planned, 1):g}"
    assert said in summarise(result).sentence


@pytest.mark.parametrize("events", [0, 3])
def test_the_first_few_events_hardly_move_the_rate(events):
    so_far = {"year": 0.05, "events": {"control": events, "screened": 0}}
    row = monitor({"trial.so_far": so_far}).iloc[0]
    assert row["control_expected"] < 0.5
    assert row["event_rate_used"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trial.so_far.events": {"control": 0, "screened": 0}}, "Check trial.so_far"),
        (MODEL_RATE, "Remove trial.so_far.event_rate"),
        (BY_EVENTS | {"trial.so_far.events": {"control": 9, "screened": 9}}, "is not reached"),
    ],
)
def test_counts_that_belie_the_model_are_flagged(changes, words):
    result = run_case("events_run_low", POINT | changes)
    assert words in " ".join(result.warnings)
    assert 0 <= result.tables["conditional_power"]["conditional_power"][0] < 1


def test_counts_from_after_the_close_are_refused_at_check():
    assert refuse_case("events_run_low", {"trial.so_far.year": 7}).key == "trial.so_far.year"


def test_conditional_power_foretells_simulated_trials_at_half_the_planned_rate(tmp_path):
    trials, year, closing, sizes = 300, 3.5, 6, {"control": 1600, "screened": 800}
    trial = {"size": 2400, "allocation": 0.5, "arms": None, "looks": [], "duration": closing}
    plan = validate(DesignScenario, calendar_trial(tmp_path, trial))
    truth = revise(plan, {"cohort.relative_risk": 0.5, "trial.duration": None, "horizon": closing})
    rng, counts = np.random.default_rng(1), []
    for tested, size in enumerate(sizes.values()):
        events, _, which = draw_people(truth, plan_study(truth), np.full(trials, size), tested, rng)
        dates = events["cancer_death"] + rng.uniform(0, plan.trial.accrual_years, len(which))
        counts.append([np.bincount(which[dates < t], minlength=trials) for t in (year, closing)])
    so_far, final = np.swapaxes(counts, 0, 1)
    won = reject(final, np.array([[size] for size in sizes.values()]))

    planned, errors = settle(resolve_arms(plan, Memo())), {"observed": [], "model": []}
    for seen, outcome in zip(so_far.T.tolist(), won, strict=True):
        for rate, missed in errors.items():
            block = {"year": year, "events": dict(zip(sizes, seen, strict=True))}
            scenario = revise(plan, {"trial.so_far": block | {"event_rate": rate}})
            arms = replace(planned.arms, scenario=scenario)
            tables, _ = assess(arms, replace(planned, arms=arms), scenario.trial.so_far)
            missed.append(tables["conditional_power"]["conditional_power"][0] - outcome)
    bias = {rate: np.mean(e) / (np.std(e) / np.sqrt(trials)) for rate, e in errors.items()}
    assert abs(bias["observed"]) < 3 < bias["model"]
