"""All arms of a trial are alike, and what is said of each is true of it."""

from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.trials import STAGES, calendar_trial, small_trial

import mced_cli
from mced_cli.commands.design.report import summarise
from mced_cli.commands.design.run import ANALYSIS
from mced_cli.commands.design.schema import DesignScenario
from mced_cli.errors import InputError
from mced_cli.running import memory
from mced_cli.scenarios.screening import ScreeningTest
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.memo import Memo

TWO_STAGES = {"rates": {"lung": {"onset": 0.002, "progression": 0.5, "diagnosis": [0.1, 0.5]}}}
ENDS = [{"trial.accrual_years": 0}, {}, {"trial.duration": None, "trial.events": 40}]
TABLES = ("power", "looks", "events_by_year", "events_by_site", "events_by_round")


def values_of(field):
    """Any choice of a key, or a number that every other key of a test allows."""
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal:
            return st.sampled_from(get_args(kind))
    return st.integers(51, 95).map(lambda hundredths: hundredths / 100)


# An assay or a window needs a model that is fitted to incidence, and these are given by rates.
FIELDS = {k: f for k, f in ScreeningTest.model_fields.items() if k not in ("assay", "window")}
TESTS = st.fixed_dictionaries({key: values_of(field) for key, field in FIELDS.items()})


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    trial = {"endpoints": ["cancer_death", "advanced"], "looks": [0.5]}
    scenario = calendar_trial(tmp_path_factory.mktemp("trial"), trial)
    scenario["mortality"] |= {"detectable_hazard_ratio": 2, "real_share": 0.8}
    return scenario


def rows_of(result, name, arm):
    table = result.tables[name]
    return table[table["trial_arm"] == arm].drop(columns="trial_arm").reset_index(drop=True)


def assert_same(one, other):
    for name in TABLES:
        left, right = (rows_of(result, name, arm) for result, arm in (one, other))
        pd.testing.assert_frame_equal(left, right, check_exact=True)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(main=TESTS, own=TESTS, end=st.sampled_from(ENDS))
def test_identical_tests_give_identical_results(scenario, main, own, end):
    dotted = {f"test.{key}": value for key, value in own.items()}
    arms = {"main": {}, "whole": {"test": own}, "dotted": dotted}
    trial = {"test": main, "control_test": own, "trial.arms": arms, **end}
    result = mced_cli.run(scenario, overrides=trial)
    assert_same((result, "whole"), (result, "dotted"))
    for name in ("power", "events_by_year", "events_by_site", "events_by_round"):
        assert (rows_of(result, name, "whole")["rate_ratio"] == 1).all()


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("comparator", [None, {"sensitivity": 0.3, "diagnostic_delay": 0.4}])
def test_the_order_of_the_arms_changes_nothing(scenario, comparator, end):
    other = {"test.sensitivity": 0.2, "test.diagnostic_delay": 0.1, "test.target_sites": ["lung"]}
    if comparator is None:
        other["screening.interval"] = 1.3
    arms = {"a": {"test.target_sites": ["lung", "ovary"]}, "b": other}
    trial = {"control_test": comparator, "trial.contamination": 0.1, **end}
    trial["trial.endpoints"] = ["target_cancer_death", "cancer_death"]
    first, second = (
        mced_cli.run(scenario, overrides=trial | {"trial.arms": dict(order)})
        for order in (arms.items(), reversed(arms.items()))
    )
    for arm in arms:
        assert_same((first, arm), (second, arm))
    controls = first.tables["power"].query("endpoint == 'cancer_death'")["control_events"]
    assert controls.iloc[0] == pytest.approx(controls.iloc[1], rel=1e-12)


def test_a_useless_arm_on_its_own_dates_has_no_effect(scenario):
    arms = {"a": {}, "b": {"test.sensitivity": 0, "screening.interval": 1.3}}
    power = rows_of(mced_cli.run(scenario, overrides={"trial.arms": arms}), "power", "b")
    np.testing.assert_allclose(power["rate_ratio"], 1, rtol=1e-12)


def test_a_slow_comparator_costs_the_screened_arm_no_screen(scenario):
    trial = {"trial.arms": None, "trial.accrual_years": 0, "trial.duration": 2.25}
    alone, compared = (
        mced_cli.run(scenario, overrides=trial | {"control_test": test}).tables["power"]
        for test in (None, {"sensitivity": 0.3, "diagnostic_delay": 0.5})
    )
    np.testing.assert_allclose(compared["screened_events"], alone["screened_events"], rtol=2e-3)


def test_an_arm_with_whole_blocks_keeps_detection_delay_and_attendance(scenario):
    test = {"sensitivity": dict.fromkeys(STAGES, 0.5), "specificity": 0.96}
    screening = {"rounds": 3, "interval": 1}
    trial = {
        "test": test | {"detection": "persistent", "diagnostic_delay": 0.3},
        "screening": screening | {"uptake": 0.9, "adherence": [0.9, 0.8, 0.7]},
        "trial.arms": {"a": {}, "b": {"test": test, "screening": screening}},
    }
    result = mced_cli.run(scenario, overrides=trial)
    assert_same((result, "a"), (result, "b"))


def test_a_warning_of_one_arm_names_it():
    arms = {"a": {}, "b": {"test.sensitivity_multiplier": 2}}
    result = mced_cli.run(small_trial({"arms": arms, "size": 9000}))
    (capped,) = (text for text in result.warnings if "held at 1" in text)
    assert capped.endswith("(In the arm b.)")


def test_the_limit_of_memory_holds_for_whichever_arm_is_largest(scenario, monkeypatch):
    def measure(arms):
        needs = []
        monkeypatch.setattr(memory, "check_memory", lambda needed, *_: needs.append(needed))
        ANALYSIS.resolve(revise(base, {"trial.arms": arms}), Memo())
        return max(needs)

    base, slow = validate(DesignScenario, scenario), {"test.diagnostic_delay": 0.1}
    assert measure({"a": {}, "b": slow}) == measure({"b": slow}) > measure({"a": {}})


def test_each_arms_lack_of_power_has_its_own_cause():
    arms = {
        "blind": {"test.sensitivity": 0},
        "late": {"test.sensitivity": {"early": 0.1, "advanced": 0.9}},
        "later": {"test.sensitivity": {"early": 0, "advanced": 0.5}},
    }
    trial = {"endpoints": ["advanced"], "designs": ["standard"], "arms": arms}
    test = {"sensitivity": 0.5, "specificity": 0.99}
    result = mced_cli.run(small_trial(trial, model=TWO_STAGES, test=test, follow_up=1))
    said = summarise(result).sentence
    assert "in blind, screening does not lower the risk" in said
    for arm in ("late", "later"):
        ratio = rows_of(result, "events_by_round", arm)["rate_ratio"][0]
        assert f"in {arm}, the first round's excess (rate ratio {ratio:.2f})" in said


@pytest.mark.parametrize(
    ("changes", "used"),
    [({}, True), ({"screening.stop_age": 70}, False), ({"cohort.age_range": [60, 62]}, False)],
)
def test_entry_ages_is_reported_only_if_it_was_used(tmp_path, changes, used):
    people = tmp_path / "people.csv"
    people.write_text("age,population\n" + "".join(f"{age},1000\n" for age in range(50, 75)))
    cohort = {"population": str(people), "age_range": [50, 74]}
    result = mced_cli.run(small_trial(cohort=cohort, entry_ages=4), overrides=changes)
    assert any("stand for all" in text for text in result.assumptions) == used
    oldest = changes.get("cohort.age_range", cohort["age_range"])[1] + 2
    assert result.tables["power"]["last_age_tested"][0] == min(
        oldest, changes.get("screening.stop_age", np.inf) - 1
    )


def test_screens_that_the_close_cuts_short_are_given_as_they_happen(scenario):
    arms = {"a": {}, "b": {"screening.interval": 4}}
    screening = {"interval": 1, "stop_age": 80}
    trial = {"screening": screening, "screening.rounds": 5, "trial.arms": arms}
    result = mced_cli.run(scenario, overrides=trial | {"trial.duration": 5.5})
    assert "2 to 5 rounds, and the last age tested is 64." in summarise(result).sentence
    said = " ".join(result.assumptions)
    assert "5 rounds in the arm a, up to the age of 64; the last entrants get 4." in said
    assert "2 rounds in the arm b, up to the age of 64; the last entrants get 1." in said
    assert "of people aged 60 to 64." in " ".join(result.tables["protocol"]["statement"])


def test_a_trial_that_its_events_close_before_the_first_screen_tests_nobody(scenario):
    early = {"trial.duration": None, "trial.events": 40, "screening.start_age": 75}
    assert "Nobody is tested" in summarise(mced_cli.run(scenario, overrides=early)).sentence


def test_solving_for_rounds_counts_none_that_nobody_is_young_enough_for():
    trial = {"solve_for": "rounds", "size": 100}
    scenario = small_trial(trial, screening={"interval": 1, "stop_age": 63})
    with pytest.raises(InputError, match="number of rounds up to 3 "):
        mced_cli.run(scenario)


def test_the_protocol_dates_a_look_for_every_arm(scenario):
    arms = {site: {"test.target_sites": [site]} for site in ("lung", "ovary")}
    trial = {"trial.arms": arms, "trial.endpoints": ["target_cancer_death"]}
    result = mced_cli.run(scenario, overrides=trial | {"cohort.healthy_volunteer": {"lung": 0}})
    low, high = sorted(result.tables["looks"].query("look == 1")["year"])
    assert f"expected {low:.1f} to {high:.1f} years" in result.tables["protocol"]["statement"][0]


def test_a_sweep_says_which_findings_hold_at_only_some_points():
    so_far = {"year": 2, "events": {"control": 20, "screened": 18}}
    points = {"new": {"trial.endpoints": ["stage_iv"]}, "open": {"trial.so_far": so_far}}
    said = summarise(mced_cli.run(small_trial(sweep={"kind": points}))).sentence
    assert "At 1 of 2 points, conditional power for advanced" in said
    assert "At 1 of 2 points, power for advanced stage" in said
    assert "Over the sweep, power for stage IV" in said


def test_the_default_curve_gives_no_warning_with_a_long_delay():
    scenario = small_trial({"size": 3000})
    del scenario["trial"]["follow_up_curve"]
    result = mced_cli.run(scenario, overrides={"test.diagnostic_delay": 0.6})
    assert not result.warnings
    assert "empty at 0.5 years" in " ".join(result.assumptions)
