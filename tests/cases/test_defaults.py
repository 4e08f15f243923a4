"""What a scenario gets when it says nothing, and that every arm gets the same."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import CASES, refuse_case, run_case

import mced_cli
from mced_cli.errors import InputError
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run
from mced_cli.scenarios.screening import ScreeningTest

DEATHS = {"mortality.survival": str(CASES / "survival.csv")}
COUNTS = "stage,detected,total\nearly,3,10\nadvanced,9,12\n"


def resolve(overrides):
    return plan_run(CASES / "nothing_given.yaml", None, overrides).tasks[0]


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_what_is_not_given_is_empty_and_not_claimed(command):
    result = run_case("nothing_given", {"command": command, "cohort.size": 20_000})
    tests, found = result.tables["tests_by_round"], result.tables["detection"]
    assert tests.filter(regex="^(false_pos|first_pos|ppv)").isna().all(axis=None)
    assert found.filter(regex="^overdiagnosed").isna().all(axis=None)
    assert (tests["true_positives_per_100k"] > 0).all()
    sentence = present(result).summary.sentence
    assert "false positives" not in sentence
    assert "overdiagnosed" not in sentence


def test_a_sweep_has_false_positives_only_where_it_has_a_specificity():
    axis = {"unknown": {}, "perfect": {"test.specificity": 1}}
    result = run_case("nothing_given", {"sweep.test": axis, **DEATHS})
    assert result.tables["tests"]["ppv"].tolist() == pytest.approx([np.nan, 1], nan_ok=True)
    assert present(result, figures=True).problems == []


@pytest.mark.parametrize(
    ("needs", "key"),
    [
        ({"economics.costs": {"test": 1, "false_positive": 5}, **DEATHS}, "test"),
        (
            {"economics": {"costs": {"test": 1}, "utilities": {"false_positive_loss": 0.1}}}
            | {"test.specificity": 0.99, "control_test.sensitivity": 0.1, **DEATHS},
            "control_test",
        ),
        ({"command": "design", "trial": {"size": 100, "designs": ["intended_effect"]}}, "test"),
    ],
)
def test_a_run_that_needs_false_positives_asks_for_the_specificity(needs, key):
    error = refuse_case("nothing_given", needs)
    assert f"{key}.specificity is missing" in str(error)
    assert error.exit_status == 2


def test_deaths_bring_the_us_life_table_and_say_so(root):
    table = {"file": str(root / "data/published/us_life_table_2019.csv"), "where": {"race": "all"}}
    given = {"cohort.life_table": table, "cohort.remove_cancer_deaths": True}
    result = run_case("nothing_given", DEATHS)
    pd.testing.assert_frame_equal(
        result.tables["mortality"], run_case("nothing_given", DEATHS | given).tables["mortality"]
    )
    assert "but not the life table (the US's of 2019" in present(result).summary.sentence
    assert result.warnings == ()


def test_a_draw_of_the_times_is_close_to_its_own_run():
    """A draw takes the cancer deaths in the life table from its point's model."""
    lung = {"extends": "calibrated/us", "model": {"sites": ["lung"]}, "horizon": 3}
    draws = mced_cli.run(lung | {"uncertainty": {"draws": 2, "entry_ages": None}}).tables["draws"]
    times = draws.filter(like=".").iloc[0].to_dict()
    alone = mced_cli.run(lung | {"uncertainty": None}, overrides=times).tables["mortality"]
    shared = list(draws.columns.intersection(alone.columns))
    assert shared
    assert draws.loc[0, shared].tolist() == pytest.approx(alone[shared].iloc[-1].tolist(), rel=1e-4)


def test_the_life_table_can_be_declined():
    result = run_case("nothing_given", DEATHS | {"cohort.life_table": "none"})
    assert result.tables["detection"]["overdiagnosed_per_100k"].isna().all()
    assert result.tables["tests_by_round"]["tests_per_100k"].min() > 98_000
    assert "borrowed" not in result.caveats


def test_the_headline_names_what_does_not_go_with_the_users_incidence(root, tmp_path):
    own = pd.read_csv(root / "data/seer_incidence_model_generated.csv").query("site == 'lung'")
    scenario = {"extends": "calibrated/us", "model": {"sites": ["lung"]}, "uncertainty": None}
    assert plan_run(scenario).remarks == []
    scenario["model"]["incidence"] = own
    result = mced_cli.run(
        scenario | {"horizon": 1, "cohort": {"life_table": str(CASES / "life.csv")}}
    )
    assert result.caveats == {
        "borrowed": "The incidence is your own, but not the population, survival and the factors "
        "on deaths (from calibrated/us)."
    }
    mced_cli.write_result(result, tmp_path, report=False)
    assert mced_cli.load_result(tmp_path).caveats == result.caveats


def test_a_sweep_says_when_only_some_points_have_deaths():
    result = run_case("nothing_given", {"sweep.deaths": {"without": {}, "with": DEATHS}})
    assert "at the 1 point with deaths" in present(result).summary.sentence


def test_counts_from_a_case_control_study_are_persistent_unless_told(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    counts = {"test.sensitivity": str(tmp_path / "counts.csv")}
    assert not resolve({}).screened.persistent
    assert resolve(counts).screened.persistent
    assert resolve(counts | {"test.sensitivity.lung.early": 0.5}).screened.persistent
    assert not resolve(counts | {"test.detection": "independent"}).screened.persistent


def test_counts_in_any_arm_make_every_arm_persistent(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    study = resolve({"control_test.sensitivity": str(tmp_path / "counts.csv")})
    assert (study.screened.persistent, study.control.persistent) == (True, True)
    arms = {"typed": {}, "counted": {"test.sensitivity": str(tmp_path / "counts.csv")}}
    studies = resolve({"command": "design", "trial": {"size": 100, "arms": arms}}).studies
    assert [study.screened.persistent for study in studies.values()] == [True, True]


def test_a_worse_outlook_for_detectable_cancers_makes_detection_persistent():
    key = "mortality.detectable_hazard_ratio"
    assert not resolve(DEATHS | {key: 1}).screened.persistent
    plan = plan_run(CASES / "nothing_given.yaml", None, DEATHS | {f"sweep.{key}": [1, 2]})
    assert [task.screened.persistent for task in plan.tasks] == [True, True]


def test_every_arm_takes_the_tests_detection_and_delay_unless_it_has_its_own():
    test = {"test.detection": "persistent", "test.diagnostic_delay": 0.1}
    test |= {"control_test.sensitivity": 0.2}
    control = resolve(test).control
    assert (control.persistent, control.delay) == (True, 0.1)
    own = {"control_test.detection": "independent", "control_test.diagnostic_delay": 0}
    control = resolve(test | own).control
    assert (control.persistent, control.delay) == (False, 0)
    arms = {"same": {}, "slow": {"test.diagnostic_delay": 0.3}}
    studies = resolve(test | {"command": "design", "trial": {"size": 100, "arms": arms}}).studies
    delays = [(study.screened.delay, study.control.delay) for study in studies.values()]
    assert delays == [(0.1, 0.1), (0.3, 0.1)]


def test_an_arms_own_table_is_resampled_and_flagged():
    result = run_case("arm_with_own_table", {"uncertainty.draws": 10, "entry_ages": 3})
    power = result.tables["power"].set_index("trial_arm")
    width = power["power_upper"] - power["power_lower"]
    assert width["new"] > 2 * width["standard"] > 0
    assert "differs in trial.arms.new.test.sensitivity" in result.caveats["uncalibrated"]


def test_arms_that_pick_their_rows_of_one_file_are_each_resampled(tmp_path):
    rows = "a,early,3,10\na,advanced,9,12\nb,early,300,1000\nb,advanced,900,1200\n"
    (tmp_path / "counts.csv").write_text(f"assay,stage,detected,total\n{rows}")
    table = {"file": str(tmp_path / "counts.csv"), "where": {"assay": "a"}}
    trial = {"size": 10**5, "arms": {"a": {}, "b": {"test.sensitivity.where.assay": "b"}}}
    trial["arms"]["a again"] = {"test.sensitivity": table}
    block = {"draws": 10, "resample": ["sensitivity"]}
    keys = {"command": "design", "test.sensitivity": table, "trial": trial, "uncertainty": block}
    power = run_case("nothing_given", keys).tables["power"].set_index("trial_arm")
    width = power["rate_ratio_upper"] - power["rate_ratio_lower"]
    assert 5 < width["a"] / width["b"] < 20  # with a hundredth of the counts
    assert width["a again"] == width["a"]


def test_a_comparator_is_checked_against_the_calibration():
    scenario = {"extends": "calibrated/us", "control_test": {"sensitivity": 0.3}}
    notes = plan_run(scenario | {"uncertainty": None}).remarks
    assert ["differs in control_test.sensitivity," in note.text for note in notes] == [True]


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_each_arm_has_the_outlook_of_the_cancers_that_its_own_test_finds(command):
    keys = DEATHS | {"command": command, "cohort.size": 10**5, "screening.rounds": 3, "horizon": 6}
    keys |= {"mortality.detectable_hazard_ratio": 4}

    def count(test, comparator):
        tests = {"test.sensitivity": test, "control_test.sensitivity": comparator}
        return run_case("nothing_given", keys | tests).tables["mortality"].iloc[-1]

    assert count(0.9, 0.2)["control_deaths_per_100k"] == pytest.approx(
        count(0.2, 0.2)["control_deaths_per_100k"], rel=1e-9
    )


def test_the_headline_names_default_utilities_beside_the_users_own_rates():
    keys = DEATHS | {"economics.costs.test": 100, "cohort.life_table": str(CASES / "life.csv")}
    sentence = present(run_case("nothing_given", keys)).summary.sentence
    assert "but not the utilities (England's norms, by default)" in sentence


SHARES = st.floats(0.05, 0.95)
KEYS_OF_A_TEST = {
    "sensitivity": SHARES
    | st.fixed_dictionaries({"early": SHARES, "advanced": SHARES})
    | st.none(),
    "sensitivity_multiplier": st.floats(0.2, 1),
    "specificity": st.floats(0.9, 1),
    "detection": st.sampled_from(["independent", "persistent"]),
    "non_shedding": st.floats(0, 0.5),
    "diagnostic_delay": st.floats(0.01, 0.5),
    "real_share": SHARES,
    "detectable_hazard_ratio": st.floats(1, 3),
}


def test_identical_tests_differ_by_exactly_zero(root, tmp_path):
    """A sensitivity of None stands for a table of counts, of which each arm has its own copy."""
    assert {*KEYS_OF_A_TEST, "assay", "window"} == ScreeningTest.model_fields.keys()
    required = {key: KEYS_OF_A_TEST[key] for key in ("sensitivity", "specificity")}
    optional = {key: values for key, values in KEYS_OF_A_TEST.items() if key not in required}
    work_up = {"cost": 500, "qaly_loss": 0.01, "miss": 0.1, "second": {"cost": 900, "miss": 0.3}}
    shared = DEATHS | {
        "screening.rounds": 3,
        "horizon": 4,
        "mortality.detectable_hazard_ratio": 2,
        "economics": {"threshold": 30_000, "costs": {"test": 100, "treatment": 9000}},
        "readouts.counts": str(root / "data/published/tspp_liu2020_confusion.csv"),
        "readouts.work_up": work_up,
    }

    @settings(max_examples=15)
    @given(st.fixed_dictionaries(required, optional=optional), st.booleans())
    def check(test, repeats_all):
        taken = () if repeats_all else ("detection", "diagnostic_delay")
        arms = {"test": test, "control_test": {k: v for k, v in test.items() if k not in taken}}
        block = {"draws": 2, "tornado": False, "inputs": {"screening.uptake": {"beta": [8, 2]}}}
        if test["sensitivity"] is None:
            block["resample"] = ["sensitivity"]
            for name in arms:
                (tmp_path / f"{name}.csv").write_text(COUNTS)
                arms[name] = arms[name] | {"sensitivity": str(tmp_path / f"{name}.csv")}
        tables = run_case("nothing_given", shared | arms | {"uncertainty": block}).tables
        differences = (
            "^(stage_shift|incremental|net_benefit|change|.*averted|.*gained|mortality_red)"
        )
        for name in ("stage_shift", "stages", "mortality", "economics", "draws"):
            table = tables[name]
            table = table[table["arm"] == "screened"] if "arm" in table else table
            assert table.filter(regex=differences).shape[1]
            assert (table.filter(regex=differences) == 0).all(axis=None), name

    check()


def test_a_group_cannot_scale_a_life_table_that_was_declined():
    with pytest.raises(InputError, match="has no life_table to multiply"):
        resolve(DEATHS | {"cohort.life_table": "none", "cohort.mortality_multiplier": 0.5})
