"""What the calibrated scenarios draw, the speed-up of their draws, and what the report says."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.uncertain import draw, project

import mced_cli
from mced_cli.core.inference.limits import find_middle
from mced_cli.core.inference.variance import share_variance
from mced_cli.core.screening.ages import tilt_ages
from mced_cli.errors import InputError
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run

THREE_SITES = {
    "extends": "calibrated/us",
    "command": "project",
    "model": {"sites": ["lung", "pancreas", "breast"]},
    "screening": {"rounds": 3},
    "follow_up": 2,
}


def say(result):
    return present(result).summary.sentence


def drawn_keys(**model):
    scenario = {"extends": "calibrated/us", "model": model, "uncertainty": {"draws": 2}}
    plan = plan_run(scenario, "project")
    return plan.tasks[0].scenario.model, {".".join(key.path) for key in plan.draws[0].variants.keys}


def test_every_doubt_is_drawn_by_default():
    assert drawn_keys(sites=["lung"])[1] == {
        *("model.time_to_diagnosis", "model.time_to_progression", "model.indolent_share"),
        *("model.site_speed", "test.sensitivity", "test.specificity"),
        *("mortality.real_share", "mortality.detectable_hazard_ratio"),
    }


@pytest.mark.parametrize(
    ("model", "lapsed"),
    [
        ({"time_to_diagnosis": {"I": 2}}, set()),
        ({"dwell_multiplier": 2}, set()),
        ({"time_to_diagnosis": 2}, {"site_speed"}),
        ({"time_to_diagnosis": {"pancreas": 2}}, {"site_speed"}),
        ({"first_cancer_only": True}, {"indolent_share"}),
    ],
)
def test_inherited_speeds_and_indolent_cancers_give_way_to_what_is_written(model, lapsed):
    block, keys = drawn_keys(sites=["lung", "pancreas"], **model)
    for key in ("site_speed", "indolent_share"):
        assert (getattr(block, key) is None) == (f"model.{key}" not in keys) == (key in lapsed)


def test_a_speed_divides_every_time_of_its_site():
    scenario = THREE_SITES | {"uncertainty": None, "mortality": None}
    fast, short = (
        mced_cli.run(scenario, overrides={key: value}).tables["stages"]
        for key, value in (("model.site_speed.lung", 2), ("model.dwell_multiplier.lung", 0.5))
    )
    pd.testing.assert_frame_equal(fast, short)


@pytest.mark.parametrize(
    "changes", [{}, {"screening": {"interval": 1, "rounds": 3, "stop_age": 76}}]
)
def test_draws_on_few_ages_are_within_half_a_per_cent_of_those_on_all(changes):
    few, every = (
        mced_cli.run(THREE_SITES | changes | {"uncertainty": {"draws": 5, **block}}).tables
        for block in ({}, {"entry_ages": None})
    )
    columns = ["mortality_reduction", *few["draws"].filter(like="lifetime")]
    np.testing.assert_allclose(few["draws"][columns], every["draws"][columns], rtol=0.005)
    np.testing.assert_allclose(
        few["draws"]["stage_shift"], every["draws"]["stage_shift"], atol=5e-4
    )
    # A result that no draw moves has its point for both limits.
    tests = few["tests"].iloc[0]
    assert tests["tests_per_100k_lower"] == pytest.approx(tests["tests_per_100k"], rel=1e-12)


def test_the_point_result_is_a_whole_row_of_the_posterior():
    """Along a curved ridge, the columns' medians lie off it."""
    angle = np.linspace(-1.5, 1.5, 101)
    rows = pd.DataFrame(
        {"screening.uptake": np.cos(angle), "screening.adherence": 0.5 + np.sin(angle) / 2}
    )
    used = draw(project(), posterior=rows, draws=2).scenario["screening"]
    assert used["uptake"] ** 2 + (2 * used["adherence"] - 1) ** 2 == pytest.approx(1)


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=15).filter(lambda v: len(v) % 2))
def test_the_middle_of_one_column_is_its_median(values):
    assert find_middle(np.array(values, float)[:, None]) == np.median(values)


def test_shares_of_variance_are_those_of_a_sum_with_nearly_as_many_inputs_as_draws():
    rng = np.random.default_rng(0)
    groups = [rng.standard_normal((200, keys)) for keys in (1, 10, 100, 30)]
    truth = [0.5, 0.3, 0.2, 0]
    parts = [group.sum(axis=1) for group in groups]
    total = sum(
        np.sqrt(share) * part / part.std() for share, part in zip(truth, parts, strict=True)
    )
    shares = share_variance(groups, np.column_stack([np.exp(total), np.ones(200)]))
    np.testing.assert_allclose(shares[0], [*truth, 0], atol=0.04)
    assert np.isnan(shares[1]).all()


def test_the_report_names_the_doubt_that_matters_most_with_no_further_runs():
    inputs = {
        "screening.uptake": {"uniform": [0.2, 1]},
        "screening.adherence": {"uniform": [0.9, 1]},
        "test.specificity": {"uniform": [0.92, 1]},
    }
    result = draw(project(), inputs, draws=100)
    doubts = result.tables["doubts"].query("result == 'stage_shift'").set_index("input")
    assert list(doubts.index[:2]) == ["screening.uptake", "screening.adherence"]
    assert doubts["variance_share"].sum() == pytest.approx(1)
    assert "most is from uptake" in say(result)
    assert "doubts" in result.figures


def test_the_headline_gives_a_lifetime_and_claims_no_cut_that_may_be_none():
    result = mced_cli.run(THREE_SITES | {"uncertainty": None})
    row = result.tables["mortality"].iloc[-1]
    assert (
        f"averts {row['lifetime_deaths_averted_per_100k']:.3g} cancer deaths and gains "
        f"{row['lifetime_life_years_gained_per_100k']:,.0f} life-years per 100,000 people over a "
        "lifetime" in say(result)
    )
    comparator = {"control_test": {"sensitivity": 0.5}, "test": {"sensitivity": 0.52}}
    assert "cuts advanced diagnoses" in say(mced_cli.run(project(**comparator)))
    unsure = say(draw(project(**comparator), {"test.sensitivity": {"uniform": [0.4, 0.7]}}))
    assert "changes advanced diagnoses by -" in unsure
    assert "cuts" not in unsure


@pytest.mark.parametrize(
    ("sweep", "said"), [({"screening.interval": [1, 2]}, True), ({"cohort.age": [60, 65]}, False)]
)
def test_a_ranking_of_intervals_is_said_to_be_untried(sweep, said):
    assert ("No trial of a multi-cancer test" in say(mced_cli.run(project(sweep=sweep)))) == said


@given(st.floats(51, 76))
def test_tilted_ages_have_the_mean_and_keep_each_sexs_share(mean):
    ages, counts = np.arange(50.0, 78), np.array([np.linspace(5, 2, 28), np.linspace(4, 1, 28)])
    tilted = tilt_ages(ages, counts, mean)
    assert np.average(ages, weights=tilted.sum(axis=0)) == pytest.approx(mean)
    assert tilted.sum(axis=1) == pytest.approx(counts.sum(axis=1))
    assert np.diff(np.log(tilted / counts), 2) == pytest.approx(0, abs=1e-9)


def test_a_mean_age_outside_the_range_is_refused():
    with pytest.raises(InputError, match=r"cohort\.mean_age must lie within .* 50 to 77"):
        plan_run(THREE_SITES | {"cohort": {"mean_age": 80}})


def test_published_results_stand_beside_the_points_that_they_are_for():
    entry = {"result": "stage_shift", "value": 0.5, "where": {"cohort.age": 65}}
    scenario = project(sweep={"cohort.age": [60, 65]}, published={"Paper 2020": entry})
    result = mced_cli.run(scenario)
    ours = result.tables["stage_shift"]["stage_shift"].iloc[-1]
    assert list(result.tables["published"].iloc[0]) == [
        65,
        "Paper 2020",
        "stage_shift",
        0.5,
        ours,
        0.5 / ours,
    ]
    assert f"Paper 2020 has 50.0%, and mced {ours:.1%}" in say(result)
    for change, words in (
        ({"result": "stage_shfit"}, "stage_shift"),
        ({"where": {"cohort.age": 70}}, "no point of the sweep"),
        ({"result": "qalys_per_100k"}, "not among this run's results"),
    ):
        with pytest.raises(InputError, match=words):
            mced_cli.run(scenario | {"published": {"Paper 2020": entry | change}})
