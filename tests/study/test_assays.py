"""A test's figures from its case-control study or a bundled name, in every role."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mced_cli
from mced_cli.core.inference.sensitivities import smooth_sensitivities
from mced_cli.errors import InputError
from mced_cli.registry import plan_run

STAGES = ["I", "II", "III", "IV"]
FOUND = {"Lung": [10, 25, 38, 46], "Colorectal": [15, 35, 42, 47]}  # of 50


def study(false=30, controls=2000, found=FOUND):
    rows = [("Control", "", "Negative", controls - false), ("Control", "", "Lung", false)]
    rows = rows if controls else []
    for disease, counts in found.items():
        for stage, count in zip(STAGES, counts, strict=True):
            rows += [(disease, stage, disease, count), (disease, stage, "Negative", 50 - count)]
    return pd.DataFrame(rows, columns=["disease", "stage", "readout", "count"])


def scenario(sites=("lung", "colon_rectum", "pancreas"), **blocks):
    return {
        "command": "project",
        "extends": "calibrated/us",
        "model": {"sites": list(sites)},
        "cohort": {"population": None, "age_range": None, "age": 61},
        "screening": {"rounds": 3},
        "horizon": 6.5,
        "uncertainty": None,
    } | blocks


def lung_deaths(**blocks):
    row = mced_cli.run(scenario(["lung"], **blocks)).tables["mortality"].iloc[0]
    return row["control_deaths_per_100k"], row["screened_deaths_per_100k"]


@pytest.fixture(scope="module")
def drawn():
    return mced_cli.run(scenario(test={"assay": study()}, uncertainty={"draws": 12}))


def test_the_controls_replace_the_inherited_specificity_and_its_draws(drawn):
    tests = drawn.tables["tests"].iloc[-1]
    assert tests["false_positives_per_100k"] / tests["tests_per_100k"] == pytest.approx(
        30 / 2000, rel=0.01
    )
    assert drawn.tables["draws"]["test.specificity"].between(0.97, 0.993).all()
    assert "test.specificity" not in drawn.scenario["uncertainty"]["inputs"]


def test_a_site_that_the_study_lacks_is_never_found(drawn):
    found = drawn.tables["detection"].set_index("site")
    assert found.loc["pancreas", "screen_detected_per_100k"] == 0
    assert not drawn.tables["draws"].filter(like="sensitivity.pancreas").any(axis=None)


def test_another_blood_test_says_that_its_window_is_assumed_and_draws_it(drawn):
    assert "assumed to be Galleri's" in drawn.caveats["window_unknown"]
    assert drawn.tables["draws"]["test.window"].std() > 0.1


def test_keys_beside_an_assay_override_its_parts():
    test = {"assay": study(), "specificity": 0.999, "sensitivity": {"lung": 0}}
    result = mced_cli.run(scenario(test=test, uncertainty={"draws": 2}))
    found = result.tables["detection"].set_index("site")["screen_detected_per_100k"]
    assert found["lung"] == 0 < found["colon_rectum"]
    assert result.scenario["test"]["specificity"] == 0.999
    assert "test.specificity" not in result.tables["draws"]


def test_a_study_with_no_controls_runs_with_a_specificity():
    test = {"assay": study(controls=0), "specificity": 0.99}
    assert lung_deaths(test=test) == pytest.approx(lung_deaths(test={"assay": study()}))


def test_galleri_is_the_calibrated_test():
    assert lung_deaths(test={"assay": "galleri"}) == pytest.approx(lung_deaths())


@pytest.mark.parametrize("earlier", ["galleri", "lung_ct"])
@pytest.mark.parametrize("assay", ["cancerguard", study()], ids=["bundled", "table"])
def test_a_blood_test_is_the_same_whatever_it_replaces_or_is_compared_with(earlier, assay):
    alone = lung_deaths(test={"assay": assay})[1]
    result = mced_cli.run(
        scenario(["lung"], test={"assay": earlier}), overrides={"test.assay": assay}
    )
    assert result.tables["mortality"]["screened_deaths_per_100k"].iloc[0] == pytest.approx(alone)
    compared = lung_deaths(test={"assay": earlier}, control_test={"assay": assay})[0]
    assert compared == pytest.approx(alone, rel=1e-3)


def test_an_arm_with_a_blood_test_has_its_delay_beside_an_arm_with_a_scan():
    arms = {"ct": {}, "key": {"test.assay": "cancerguard"}, "block": {"test": {"assay": "galleri"}}}
    trial = {"size": 1000, "arms": arms}
    plan = plan_run(scenario(command="design", test={"assay": "lung_ct"}, trial=trial))
    tests = [each.scenario.test for each in plan.tasks[0].studies.values()]
    assert [test.diagnostic_delay for test in tests] == [0, 0.125, 0.125]
    assert [test.detection for test in tests] == ["independent", "persistent", "persistent"]


def test_a_scan_draws_none_of_the_blood_tests_outlook():
    result = mced_cli.run(scenario(["lung"], test={"assay": "lung_ct"}, uncertainty={"draws": 2}))
    assert "test.window" in result.tables["draws"]
    assert result.tables["draws"].filter(like="mortality.").empty


@pytest.mark.parametrize("assay", ["cancerguard", study()], ids=["no tissues", "tissues"])
def test_a_new_assay_keeps_the_prices_of_the_work_up(assay):
    keys = {"test.assay": assay, "uncertainty": None, "screening.stop_age": 51, "horizon": 2}
    keys |= {"budget_impact": None, "economics.discount_rate": 0, "test.diagnostic_delay": 0}
    result = mced_cli.run({"extends": "us_appraisal"}, overrides=keys)
    false = result.tables["tests"]["false_positives_per_100k"].iloc[-1]
    cost = result.tables["economics"]["false_positive_cost_per_100k"].iloc[-1]
    assert cost == pytest.approx(false * (2100 + 2100))
    assert result.tables["capacity"].groupby("procedure")["count"].sum()["ct"] > 2 * false
    assert sum("CRC, UGI, which are readouts of the earlier" in w for w in result.warnings) == 1


def test_a_total_of_the_cancers_need_not_count_the_controls():
    counts = {"site": ["Lung", "Ovary", "Control", "Total"], "detected": [60, 50, 9, 110]}
    table = pd.DataFrame(counts | {"total": [100, 100, 1000, 200]})
    assert not mced_cli.run(scenario(["lung", "ovary"], test={"assay": table})).warnings


def test_cancerguard_finds_about_as_many_as_its_study_did(reference, root):
    counts = pd.read_csv(reference / "data/cancerguard_sensitivity.csv").query("stage != 'all'")
    fitted = pd.read_csv(root / "data/assays/cancerguard_model_fitted.csv")
    for name, site in (("Lung", "lung"), ("Colon/Rectum", "colon_rectum"), ("Breast", "breast")):
        rows = counts[counts["site"] == name].merge(fitted[fitted["site"] == site], on="stage")
        expected = rows["total_x"] @ rows["sensitivity"]
        assert expected == pytest.approx(rows["detected"].sum(), rel=0.06)


def test_three_scans_cut_lung_deaths_within_the_limits_of_the_nlst():
    unscreened, as_test = lung_deaths(test={"assay": "lung_ct"})
    as_care = lung_deaths(usual_care={"assay": "lung_ct", "start_age": 61, "stop_age": 64})[0]
    for deaths in (as_test, as_care):
        assert 0.068 < 1 - deaths / unscreened < 0.267
    assert lung_deaths(control_test={"assay": "lung_ct"})[0] == pytest.approx(as_test, rel=1e-3)


def test_two_arms_with_one_assay_differ_in_no_draw():
    arms = {name: {"assay": study()} for name in ("test", "control_test")}
    draws = mced_cli.run(scenario(["lung"], uncertainty={"draws": 3}, **arms)).tables["draws"]
    assert draws["stage_shift"].tolist() == [0, 0, 0]


def test_over_twenty_years_scans_as_usual_care_save_about_as_many_as_the_test():
    unscreened, as_test = lung_deaths(test={"assay": "lung_ct"}, horizon=20)
    care = {"assay": "lung_ct", "start_age": 61, "stop_age": 64}
    as_care = lung_deaths(usual_care=care, horizon=20)[0]
    assert unscreened - as_care == pytest.approx(unscreened - as_test, rel=0.15)


def test_a_window_leaves_the_unscreened_arm_as_it_was():
    result = mced_cli.run(scenario(["lung"], sweep={"test.window": [1, 4]}))
    short, long = (rows for _, rows in result.tables["stages"].groupby("test.window"))
    assert long["control_per_100k"].tolist() == pytest.approx(short["control_per_100k"], rel=0.01)
    assert long["screened_per_100k"].iloc[0] > 1.1 * short["screened_per_100k"].iloc[0]


def test_the_engines_agree_on_tests_with_different_windows():
    both = scenario(["lung"], control_test={"assay": "lung_ct"})
    both["cohort"]["size"] = 1_000_000
    exact = mced_cli.run(both).tables["stages"]
    simulated = mced_cli.run(both | {"command": "simulate"}).tables["stages"]
    for arm in ("control_per_100k", "screened_per_100k"):
        assert (abs(simulated[arm] - exact[arm]) <= 4 * np.sqrt(exact[arm] / 10)).all()


def test_an_arm_of_a_trial_takes_an_assay_as_the_main_test_does():
    def power(**blocks):
        return mced_cli.run(scenario(command="design", **blocks)).tables["power"]

    trial = {"size": 90_000, "endpoints": ["stage_iv"]}
    arms = {"old": {}, "new": {"test": {"assay": "cancerguard"}}}
    alone = power(test={"assay": "cancerguard"}, trial=trial).iloc[0]
    among = power(trial=trial | {"arms": arms}).set_index("trial_arm").loc["new"]
    assert among["screened_events"] / among["control_events"] == pytest.approx(
        alone["screened_events"] / alone["control_events"]
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (study(controls=0), "has no controls, and there is no test.specificity"),
        (study(found={"Lung": [1] * 4, "Influenza": [1] * 4}), "'Influenza', which is no cancer"),
        (study(found={"Lung": [1] * 4, "C15-C16": [1] * 4}), "esophagus.*stomach"),
    ],
)
def test_a_study_that_cannot_be_used_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        plan_run(scenario(test={"assay": table}))


def smooth(detected, total):
    site, stage = np.indices(total.shape).reshape(2, -1)
    return smooth_sensitivities(site, np.eye(4)[stage], detected.ravel(), total.ravel())


def test_intervals_for_the_cancers_found_cover_the_truth_in_simulated_studies():
    rng = np.random.default_rng(1)
    truth = 1 / (1 + np.exp(-np.add.outer([-1.5, -0.5, 0, 0.4, 1], [-1.4, 0, 1, 2])))
    cancers = np.outer([3, 1, 4, 1, 2], [4, 2, 2, 2])
    levels = []
    for _ in range(120):
        total = rng.poisson(20, truth.shape)
        found = smooth(rng.binomial(total, truth), total).draw(400, rng) * cancers
        levels.append(np.mean(found.sum(axis=(1, 2)) < (truth * cancers).sum()))
    off_centre = np.abs(np.array(levels) - 0.5)
    assert np.mean(off_centre < 0.475) == pytest.approx(0.95, abs=0.05)
    assert np.mean(off_centre < 0.25) == pytest.approx(0.5, abs=0.12)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 300), st.floats(0, 1)), min_size=12, max_size=12))
def test_smoothed_sensitivities_are_chances_that_rise_with_stage(cells):
    total, share = np.array(cells).T.reshape(2, 3, 4)
    means = smooth((total * share).round(), total).average()
    assert ((means > 0) & (means < 1)).all()
    assert (np.diff(means) >= 0).all()
