"""Intervals, assurance and acceptability against answers found another way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.model_blocks import FOUR, TWO, write_counts
from support.trials import small_trial, write_survival
from support.uncertain import draw, fitted_project, project, shift

import mced_cli
from mced_cli.core.history.incidence import Incidence, resample_cases
from mced_cli.core.inference.limits import find_limits, find_mean, find_median

INF, NAN = np.inf, np.nan


def test_a_monotone_result_has_the_limits_of_its_input():
    key, scenario = "test.sensitivity.II", project()
    result = draw(scenario, {key: {"beta": [4, 6]}}, draws=200, confidence=0.8, tornado=True)
    inputs = stats.beta(4, 6).ppf([0.1, 0.9])
    expected = [shift(scenario, {key: value}) for value in inputs]
    row = result.tables["stage_shift"].iloc[-1]
    assert row["stage_shift"] == shift(scenario, {})
    # Each of 200 draws is in its own slice of probability, so a limit is within two slices.
    for limit, level in zip(("lower", "upper"), (0.1, 0.9), strict=True):
        low, high = (
            shift(scenario, {key: v}) for v in stats.beta(4, 6).ppf(level + np.r_[-1, 1] / 100)
        )
        assert low < row[f"stage_shift_{limit}"] < high
    bar = result.tables["tornado"].iloc[0]
    assert [bar["input_lower"], bar["input_upper"]] == pytest.approx(inputs)
    assert [bar["at_lower"], bar["at_upper"]] == pytest.approx(expected)


def test_assurance_is_the_integral_of_power():
    scenario = small_trial({"size": 20_000})
    nodes, weights = np.polynomial.legendre.leggauss(12)
    sweep = {"test.sensitivity_multiplier": (0.6 + 0.5 * nodes).tolist()}
    powers = mced_cli.run(scenario | {"sweep": sweep}).tables["power"]["power"]
    expected = weights @ powers.to_numpy().reshape(12, -1) / 2
    result = draw(scenario, {"test.sensitivity_multiplier": {"uniform": [0.1, 1.1]}}, draws=100)
    power = result.tables["power"]
    assert power["assurance"].to_numpy() == pytest.approx(expected, abs=0.002)
    assert (power["power"] - power["assurance"]).max() > 0.05
    planned = result.tables["power_by_size"].query("size_multiplier == 1")
    assert planned["assurance"].to_numpy() == pytest.approx(power["assurance"].to_numpy())


DEGENERATE = {
    "model.dwell_multiplier": {"log_normal": [1, 0], "per_site": True},
    "test.sensitivity.lung.early": {"uniform": [0.3, 0.3]},
    "screening.adherence": {"log_uniform": [1, 1]},
}


@pytest.mark.parametrize(
    ("scenario", "inputs"),
    [
        (fitted_project(sweep={"model.dwell_times.I": [2, 3]}), DEGENERATE),
        (fitted_project(command="simulate", cohort={"age": 60, "size": 20_000}), DEGENERATE),
        (
            fitted_project(command="design", trial={"size": 9999, "follow_up_curve": [1]}),
            DEGENERATE,
        ),
        ({"command": "fit", "model": TWO | {"by": ["sex"]}}, {"model.omst": {"uniform": [2, 2]}}),
    ],
)
def test_degenerate_distributions_give_the_point_result(scenario, inputs):
    plain, result = mced_cli.run(scenario), draw(scenario, inputs, draws=3, tornado=True)
    for name, table in plain.tables.items():
        drawn = result.tables[name]
        if name == "protocol":  # it gains the assurance at its top, and what is drawn at its foot
            table, drawn = table[1:], drawn[1:-1]
        pd.testing.assert_frame_equal(drawn[list(table)], table, check_exact=True)
        limited = [column for column in table if f"{column}_lower" in drawn]
        assert limited or name in ("power_by_follow_up", "protocol")
        for column in limited:
            np.testing.assert_array_equal(drawn[f"{column}_lower"], table[column])
            np.testing.assert_array_equal(drawn[f"{column}_upper"], table[column])
    intervals = result.tables["intervals"]
    assert intervals["mean"].equals(intervals["estimate"])
    assert (result.tables["tornado"]["swing"] == 0).all()
    assert not any("outside" in warning for warning in result.warnings)


def test_each_draw_is_the_run_that_its_row_describes(tmp_path):
    table = tmp_path / "dwell.csv"
    table.write_text("site,I,II,III,IV\nlung,2,1,0.5,0.5\npancreas,2,1,0.4,0.3\n")
    inputs = {
        "model.dwell_times.I": {"uniform": [1, 3], "per_site": True},
        "cohort.relative_risk.lung": {"gamma": [9, 9]},
        "attendance": {"beta": [8, 2], "keys": ["screening.uptake", "screening.adherence"]},
        "screening.rounds": {"uniform": [2.6, 3.4]},
    }
    draws = draw(fitted_project(model=FOUR | {"dwell_times": str(table)}), inputs, draws=3).tables[
        "draws"
    ]
    assert (draws["screening.uptake"] == draws["screening.adherence"]).all()
    assert (draws["model.dwell_times.lung.I"] != draws["model.dwell_times.pancreas.I"]).all()
    assert (draws["screening.rounds"] == 3).all()
    rest = {"lung": {"II": 1, "III": 0.5, "IV": 0.5}, "pancreas": {"II": 1, "III": 0.4, "IV": 0.3}}
    for row in draws.to_dict("records"):
        settings = {key: value for key, value in row.items() if "." in key}
        written = fitted_project(model=FOUR | {"dwell_times": rest})
        assert row["stage_shift"] == pytest.approx(shift(written, settings), rel=1e-7)


def test_sensitivities_follow_the_beta_of_their_counts(tmp_path):
    table = tmp_path / "counts.csv"
    table.write_text(
        "site,stage,detected,total,smooth\n"
        "default,early,3,12,0.25\nlung,advanced,20,20,1\novary,advanced,9,10,0.7\n"
    )
    test = {"sensitivity": {"file": str(table), "columns": {"sensitivity": "smooth"}}}
    result = draw(project(test=test), resample=["sensitivity"], draws=50)
    draws = result.tables["draws"]
    for cell, shapes in {
        "lung.I": (3.5, 9.5),
        "lung.IV": (20.5, 0.5),
        "ovary.III": (7.5, 3.5),
    }.items():
        levels = np.sort(stats.beta(*shapes).cdf(draws[f"test.sensitivity.{cell}"]))
        assert (np.floor(50 * levels) == np.arange(50)).all()
    assert draws["test.sensitivity.lung.I"].equals(draws["test.sensitivity.ovary.II"])
    assert any("In 2 of 8 cells" in sentence for sentence in result.assumptions)


def test_resampled_cases_have_the_variance_of_the_real_counts():
    staged, unknown, share, multiplier = 400.0, 600.0, 0.25, 3.0
    cases = multiplier * (staged + unknown) * np.array([[share, 1 - share]])
    fitted, rng = Incidence(np.array([50.0, 55]), np.ones(1), cases), np.random.default_rng(1)
    counts = np.array([staged]), np.array([unknown])
    drawn = np.array([resample_cases(fitted, *counts, rng).cases[0] for _ in range(4000)])
    totals = drawn.sum(axis=1)
    assert drawn.mean(axis=0) == pytest.approx(cases[0], rel=0.005)
    assert totals.var() == pytest.approx(multiplier**2 * (staged + unknown), rel=0.08)
    assert (drawn[:, 0] / totals).var() == pytest.approx(share * (1 - share) / staged, rel=0.08)


@pytest.mark.parametrize(("unknown_stage", "real"), [("redistribute", 300), ("drop", 180)])
def test_a_refit_to_resampled_incidence_has_poisson_limits(tmp_path, unknown_stage, real):
    rows = [
        ("lung", "female", age, stage, cases, 100_000)
        for age in ("50-54", "55-59", "60-64")
        for stage, cases in (("early", 20), ("advanced", 40), ("unknown", 40))
    ]
    model = {"incidence": write_counts(tmp_path / "cases.csv", rows), "omst": 2, "lmst": 0.5}
    model |= {"risk_multiplier": 4, "unknown_stage": unknown_stage}
    result = draw(
        {"command": "fit", "model": model}, resample=["incidence"], draws=200, confidence=0.8
    )
    fit = result.tables["models"].iloc[0]
    assert fit["cases"] == pytest.approx(4 * real)
    # A 10% quantile of 200 draws has a standard error of 0.12 standard deviations.
    expected = 4 * stats.poisson(real).ppf([0.1, 0.9])
    assert [fit["cases_lower"], fit["cases_upper"]] == pytest.approx(
        expected, abs=0.4 * 4 * real**0.5
    )
    assert fit["emst_lower"] < fit["emst"] < fit["emst_upper"]


def test_posterior_rows_stay_whole_and_the_middle_one_gives_the_point(tmp_path):
    keys = [
        "test.sensitivity.I",
        "model.dwell_multiplier.default.I",
        "model.dwell_multiplier.lung.early",
    ]
    rows = pd.DataFrame([[0.1, 0.5, 2.0], [0.2, 1.5, 0.3], [0.6, 0.7, 0.9]], columns=keys)
    rows.assign(draw=[1, 2, 3], **{"trial.size": 5}).to_csv(tmp_path / "p.csv", index=False)
    scenario, block = fitted_project(), {"posterior": str(tmp_path / "p.csv"), "draws": 6}
    result = draw(scenario, **block, posterior_except=["trial"])
    draws = result.tables["draws"].sort_values(keys)
    assert draws[keys].to_numpy().tolist() == np.repeat(rows.to_numpy(), 2, axis=0).tolist()
    expected = [shift(scenario, row) for row in rows.to_dict("records")]
    assert draws["stage_shift"].tolist() == pytest.approx(np.repeat(expected, 2), rel=1e-7)
    assert result.tables["intervals"]["estimate"][0] == shift(scenario, rows.iloc[2].to_dict())


def test_a_group_bar_is_the_interval_of_that_group_alone():
    group = {"cohort.relative_risk": {"log_normal": [1, 0.5], "per_site": True}}
    both = draw(project(), group | {"screening.uptake": {"uniform": [0.5, 1]}}, tornado=True)
    alone = draw(project(), group, {"screening.uptake": 0.75}).tables["intervals"].iloc[0]
    bars = both.tables["tornado"]
    assert bars["input"].tolist() == ["screening.uptake", "cohort.relative_risk"]
    assert bars.iloc[1][["at_lower", "at_upper"]].tolist() == [alone["lower"], alone["upper"]]


def test_acceptability_follows_the_break_even_price_of_a_test(tmp_path, root):
    scenario = project(
        cohort={"age": 60, "life_table": str(root / "data/published/us_life_table_2019.csv")},
        mortality={"survival": write_survival(tmp_path)},
        economics={"costs": {"test": 1000}},
        sweep={"screening.rounds": [1, 3]},
    )
    inputs = {"economics.costs.test": {"uniform": [0, 2000]}}
    result = draw(scenario, inputs, draws=25, willingness_to_pay=[0, 10_000])
    by_rounds = result.tables["draws"].groupby("screening.rounds")["economics.costs.test"]
    assert by_rounds.get_group(1).tolist() == by_rounds.get_group(3).tolist()

    point = mced_cli.run(scenario).tables["economics"]
    tests, gains = (np.append(0, point[name]) for name in ("cost_per_100k", "qalys_per_100k"))
    first, second = 10_000 * np.diff(gains) / np.diff(tests / 1000) / 2000
    assert 0.1 < second < first < 0.9
    table = result.tables["acceptability"].query("willingness_to_pay == 10000")
    assert table["strategy"].tolist() == [
        "no screening",
        "rounds 1",
        "rounds 3",
    ]
    assert table["probability_best"].tolist() == pytest.approx(
        [1 - first, first - second, second], abs=0.08
    )
    assert table["probability_best"].sum() == pytest.approx(1)
    mced_cli.write_result(result, tmp_path / "out")
    assert (tmp_path / "out/acceptability.png").exists()


def test_a_size_without_benefit_is_an_infinite_limit():
    inputs = {"follow_up": {"uniform": [0.01, 3]}}
    scenario = small_trial({"endpoints": ["advanced"]}, screening={"rounds": 1})
    power = draw(scenario, inputs).tables["power"].iloc[0]
    assert power["required_size_lower"] < INF == power["required_size_upper"]


def test_rounds_line_up_by_number_when_their_times_move():
    result = draw(project(), {"screening.interval": {"uniform": [0.5, 1.5]}})
    rounds = result.tables["tests_by_round"]
    assert rounds["start"].tolist() == [0, 1, 2]
    assert (
        rounds["tests_per_100k_lower"][2]
        < rounds["tests_per_100k"][2]
        < rounds["tests_per_100k_upper"][2]
    )
    assert not any("rows" in warning for warning in result.warnings)


def test_a_round_that_some_draws_lack_has_no_limits_and_says_why():
    result = draw(project(), {"screening.rounds": {"uniform": [1.5, 4.5]}}, draws=21)
    assert result.tables["tests_by_round"]["ppv_lower"].isna().tolist() == [False, False, True]
    assert result.tables["tests"]["ppv_lower"].notna().all()
    assert any(text.startswith("In 14 of 21 draws, these tables") for text in result.warnings)
    assert any("left empty" in text for text in result.assumptions)


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=60), st.floats(0.5, 0.999))
def test_limits_of_finite_draws_are_the_usual_quantiles(values, confidence):
    draws = np.array(values)[:, None]
    expected = np.quantile(
        values, [(1 - confidence) / 2, (1 + confidence) / 2, 0.5], method="weibull"
    )
    found = [*find_limits(draws, confidence)[:, 0], *find_median(draws)]
    assert found == pytest.approx(expected, abs=1e-8 * (1 + np.abs(values).max()))


@pytest.mark.parametrize(
    ("values", "limits"),
    [
        ([1, 2, 3, 4, INF], [2, 4]),
        ([1, 2, 3, INF, INF], [2, INF]),
        ([1, 2, 3, INF], [1.75, INF]),
        ([-INF, 1, 2, 3], [-INF, 2.25]),
        ([INF, INF], [INF, INF]),
        ([1, 2, 3, 4, NAN], [1, 4]),
        ([1, 2, 3, NAN, NAN], [NAN, NAN]),
    ],
)
def test_limits_with_infinite_and_undefined_draws(values, limits):
    draws = np.array(values, float)[:, None]
    level = (len(draws) - 1) / (len(draws) + 1) / 2  # a quarter of the way in from each end
    np.testing.assert_array_equal(find_limits(draws, level)[:, 0], limits)
    assert not np.isfinite(find_mean(draws)[0])


def test_limits_from_few_draws_hold_the_share_that_they_claim():
    """Between the limits of uniform draws lies, on average, exactly their level."""
    lower, upper = find_limits(np.random.default_rng(1).random((50, 4000)), 0.9)
    assert (upper - lower).mean() == pytest.approx(0.9, abs=0.003)
