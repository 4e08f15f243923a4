"""`mced design` with several arms, accrual, looks and things to solve for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support.trials import calendar_trial, invoke, small_trial

import mced_cli
from mced_cli.commands.design.report import draw, summarise
from mced_cli.output.inputs import display_inputs
from mced_cli.output.presentation import present
from mced_cli.output.report import render_report

EVENTS = ["control_events", "screened_events"]
ALONE = {"trial.arms": None, "trial.looks": [], "trial.accrual_years": 0, "trial.size": 1600}


@pytest.fixture
def scenario(tmp_path):
    return calendar_trial(tmp_path, {"endpoints": ["cancer_death", "advanced"]})


def tables_of(scenario, overrides=()):
    return mced_cli.run(scenario, overrides=dict(overrides)).tables


def power_of(scenario, overrides=()):
    return tables_of(scenario, overrides)["power"]


def test_the_reference_protocol_runs_as_it_stands(reference):
    tables = tables_of(reference / "scenarios/design_protocol.yaml")
    assert list(tables["looks"])[:10] == [
        *("trial_arm", "endpoint", "design", "look", "year", "information", *EVENTS),
        *("boundary", "cumulative_power"),
    ]
    final = tables["looks"].query("look == 3")
    np.testing.assert_allclose(final["cumulative_power"], tables["power"]["power"])
    assert list(tables["power"]["trial_arm"]) == ["test_a", "test_b"]
    assert (tables["power"]["control_analysed"] == 60_000).all()
    by_year, by_round = (tables[f"events_by_{unit}"]["rate_ratio"][0] for unit in ("year", "round"))
    assert by_year < 1 < by_round


@pytest.mark.parametrize("change", [{}, {"trial.accrual_years": 0}, {"trial.duration": 3.1}])
def test_every_table_has_the_same_final_events(scenario, change):
    tables = tables_of(scenario, {"trial.contamination": 0.1, **change})
    for name, table in tables.items():
        if name in ("looks", "events_by_year", "events_by_site", "events_by_round"):
            groups = table.groupby(["trial_arm", "endpoint"], sort=False)[EVENTS]
            final = groups.last() if name in ("looks", "events_by_year") else groups.sum()
            np.testing.assert_allclose(final, tables["power"][EVENTS], rtol=1e-9)
    controls = tables["looks"]["control_events"].to_numpy().reshape(2, 2, 3)
    np.testing.assert_allclose(controls[0], controls[1])
    if not change:
        np.testing.assert_allclose(
            controls / controls[..., -1:], np.tile([0.5, 0.75, 1], (2, 2, 1))
        )


def test_each_arm_is_a_trial_of_its_own_at_its_share_of_alpha(scenario):
    own = {"test.sensitivity.I": 0.5, "screening.interval": 2}
    arms = {"trial.arms": {"a": {}, "b": own}, "trial.multiplicity": "bonferroni"}
    both = power_of(scenario, {**arms, "trial.allocation": 0.5, "trial.size": 2000})
    alone = {"trial.arms": None, "trial.allocation": 0.5, "trial.size": 1500, "trial.alpha": 0.025}
    apart = pd.concat([power_of(scenario, alone | change) for change in ({}, own)])
    np.testing.assert_allclose(both[[*EVENTS, "power"]], apart[[*EVENTS, "power"]], rtol=1e-8)
    np.testing.assert_allclose(both["required_size"], apart["required_size"] * 4 / 3, atol=2)


@pytest.mark.parametrize(
    ("change", "boundary"),
    [
        ({}, 2.2121),
        ({"trial.multiplicity": "bonferroni"}, norm.isf(0.0125)),
        ({"trial.multiplicity": "none"}, norm.isf(0.025)),
        ({"trial.designs": ["intended_effect"]}, norm.ppf(0.975**0.5)),
    ],
)
def test_the_boundary_of_a_single_look(scenario, change, boundary):
    looks = tables_of(scenario, {"trial.looks": [], **change})["looks"]
    np.testing.assert_allclose(looks["boundary"], boundary, atol=1e-4)


def test_targets_choose_the_sites_that_are_counted(scenario):
    arms = {"a": {"test.target_sites": "lung"}, "b": {"test.target_sites": ["Ovary"]}}
    endpoints = ["cancer_death", "target_cancer_death"]
    tables = tables_of(
        scenario, {"trial.arms": arms, "trial.endpoints": endpoints, "trial.looks": []}
    )
    sites = tables["events_by_site"].query("trial_arm == 'a' and endpoint == 'cancer_death'")
    np.testing.assert_allclose(tables["power"][EVENTS][1::2], sites[EVENTS])
    # With no target in common, the two comparisons are independent.
    assert tables["looks"]["boundary"][1] == pytest.approx(norm.ppf(0.975**0.5))


def test_late_entrants_may_have_no_screen_at_all(scenario):
    scenario["screening"] = {"ages": [62]}
    scenario["cohort"] = scenario["cohort"] | {"life_table": "none"}
    late = ALONE | {"trial.accrual_years": 3, "trial.duration": 3, "trial.endpoints": ["advanced"]}
    rounds = tables_of(scenario, late | {"test.diagnostic_delay": 0.1})["events_by_round"]
    # Of 1.5 years' mean follow-up, 1/6 is after the screen. It lies 4/3 years later than the whole
    # does, and diagnoses fall by 3% a year.
    controls = rounds["control_events"]
    assert controls[1] / controls.sum() == pytest.approx(np.exp(-0.04) / 9, abs=0.002)
    assert rounds["rate_ratio"][0] == pytest.approx(1, abs=0.005)


def test_accrual_is_the_mean_of_trials_that_end_at_each_entrants_time(scenario):
    late = ALONE | {"trial.accrual_years": 2, "trial.duration": 3.5}  # some miss the last screen
    ends = 1.5 + (np.arange(16) + 0.5) / 8
    parts = [
        tables_of(scenario, ALONE | {"trial.duration": end})["events_by_round"] for end in ends
    ]
    mean = pd.concat(parts).groupby(["endpoint", "round"])[EVENTS].sum() / len(ends)
    found = tables_of(scenario, late)["events_by_round"].set_index(["endpoint", "round"])
    np.testing.assert_allclose(found.loc[mean.index, EVENTS], mean, rtol=5e-3)


def test_a_fixed_follow_up_makes_accrual_move_only_the_dates(scenario):
    fixed = {"trial.duration": None, "follow_up": 2.1, "trial.follow_up_curve": [2.1]}
    slow, sudden = (tables_of(scenario, fixed | {"trial.accrual_years": a}) for a in (2, 0))
    np.testing.assert_allclose(slow["power"][EVENTS], sudden["power"][EVENTS], rtol=3e-3)
    assert (slow["power"]["closing_year"] == 6.1).all()
    np.testing.assert_allclose(slow["power_by_follow_up"]["power"], slow["power"]["power"])


def test_the_follow_up_curve_moves_the_closing_date(scenario):
    curve = tables_of(scenario, {"trial.follow_up_curve": [4]})["power_by_follow_up"]
    later = power_of(scenario, {"trial.duration": 8})
    columns = [*EVENTS, "power", "required_size", "closing_year", "years_after_screening"]
    np.testing.assert_allclose(curve[columns], later[columns])


def test_usual_care_acts_in_every_arm(scenario):
    scenario["usual_care"] = {"sensitivity": {"lung": 0.5}, "uptake": 0.6}
    single = ALONE | {"trial.size": 200_000}
    projected = {key: value for key, value in scenario.items() if key != "trial"}
    deaths = tables_of(projected | {"command": "project", "horizon": 6})["mortality"].iloc[-1]
    expected = deaths[["control_deaths_per_100k", "screened_deaths_per_100k"]].astype(float)
    for accrual, tolerance in ((0, 1e-9), (1e-4, 5e-3)):
        found = power_of(scenario, single | {"trial.accrual_years": accrual})
        np.testing.assert_allclose(found[EVENTS].iloc[0], expected, rtol=tolerance)
    cared, plain = tables_of(scenario), power_of(scenario, {"usual_care": None})
    assert (cared["power"][[*EVENTS, "power"]] < plain[[*EVENTS, "power"]]).all(axis=None)
    assert "Usual care screens for lung" in " ".join(cared["protocol"]["statement"])


@settings(max_examples=8)
@given(st.floats(0.5, 0.99), st.sampled_from(["obrien_fleming", "pocock"]), st.floats(0.3, 3))
def test_the_solved_size_is_the_least_that_gives_every_arm_its_power(power, spending, allocation):
    arms = {"a": {}, "b": {"screening.rounds": 2}}
    trial = {"arms": arms, "looks": [0.4, 0.8], "accrual_years": 1, "endpoints": ["stage_iv"]}
    trial |= {"power": power, "spending": spending, "allocation": allocation}
    scenario = small_trial(trial | {"designs": ["standard"]})
    solved = power_of(scenario, {"trial.size": None, "trial.solve_for": "size"})
    fewer = power_of(scenario, {"trial.size": int(solved["required_size"].max()) - 1})
    assert fewer["power"].min() < power <= solved["power"].min()


@pytest.mark.parametrize("accrual", [0, 2])
@pytest.mark.parametrize(
    ("unknown", "key", "step"),
    [("duration", "trial.duration", 0.25), ("rounds", "screening.rounds", 1)],
)
def test_the_solved_duration_or_rounds_are_the_least(scenario, accrual, unknown, key, step):
    scenario["trial"] |= {"size": 20_000, "accrual_years": accrual, "power": 0.8}
    solved = tables_of(scenario, {"trial.solve_for": unknown})
    found = {
        "duration": solved["power"]["closing_year"],
        "rounds": solved["events_by_round"]["round"],
    }
    value = found[unknown].max().item()
    given, less = (power_of(scenario, {key: each})["power"] for each in (value, value - step))
    np.testing.assert_allclose(given, solved["power"]["power"])
    assert less[::2].min() < 0.8 <= given[::2].min()


@pytest.mark.parametrize("screening", [{"rounds": 3, "interval": 1}, {"interval": 2}])
@pytest.mark.parametrize("events", [40, 150])
def test_events_set_the_closing_date(scenario, screening, events):
    change = {"screening": screening, "trial.contamination": 0.1}
    driven = power_of(scenario, change | {"trial.duration": None, "trial.events": events})
    assert driven["control_events"][0] == pytest.approx(events, rel=1e-6)
    dated = power_of(scenario, change | {"trial.duration": driven["closing_year"][0].item()})
    np.testing.assert_allclose(driven["power"], dated["power"])


def test_rounds_that_are_solved_for_need_not_be_given(scenario):
    scenario["trial"] |= {"size": 20_000, "duration": None}
    scenario["follow_up"] = 3
    solved = tables_of(scenario, {"screening.rounds": None, "trial.solve_for": "rounds"})
    rounds = solved["events_by_round"]["round"].max().item()
    assert rounds > 1
    pd.testing.assert_frame_equal(solved["power"], power_of(scenario, {"screening.rounds": rounds}))


def test_a_trials_own_end_replaces_that_of_its_base(scenario, tmp_path):
    base = {key: value for key, value in scenario.items() if key != "trial"} | {"horizon": 10}
    (tmp_path / "base.yaml").write_text(yaml.safe_dump(base))
    extended = {"extends": str(tmp_path / "base.yaml"), "trial": scenario["trial"]}
    assert (power_of(extended)["closing_year"] == 6).all()


def test_a_result_without_dates_can_still_be_shown():
    result = mced_cli.run(small_trial())
    dated = ("looks", "events_by_year", "protocol")
    tables = {name: table for name, table in result.tables.items() if name not in dated}
    stored = replace(
        result, tables=tables | {"power": tables["power"].drop(columns="closing_year")}
    )
    horizon = ", and closes 4 years after the first entry"
    assert summarise(stored).sentence == summarise(result).sentence.replace(horizon, "")
    assert [chart.name for chart in draw(stored)] == ["power_by_size"]


def test_a_constant_effect_rule_would_stop_a_trial_whose_benefit_comes_late(scenario):
    late = {"trial.endpoints": ["advanced"], "trial.looks": [0.2], "trial.futility": 0.1}
    row = power_of(scenario, late | {"trial.size": 9000, "trial.arms": None}).iloc[0]
    assert row["power_with_futility"] > 0.9
    assert row["futility_stop"] < 0.01 < 0.7 < row["constant_effect_stop"]


def test_the_protocol_states_the_results_and_the_figure_draws_the_boundaries(scenario):
    result = mced_cli.run(scenario, overrides={"trial.arms.b.screening.rounds": 2})
    summary = summarise(result)
    (statement,), assumptions = summary.opening, summary.assumed
    looks = result.tables["looks"]
    for words in (
        "2,400 people over 2 years: about 800 to the control arm",
        f"the power is {result.tables['power']['power'][2]:.1%}",
        "{:.3f}, {:.3f} and {:.3f}".format(*looks["boundary"][:3]),
    ):
        assert words in statement
    arm = assumptions.frame.set_index("protocol_item")["statement"]["Arm b"]
    assert "2 screens, at 0 and 1 years" in arm
    assert "15% in stage I," in arm
    chart = next(chart for chart in draw(result) if chart.name == "boundaries")
    np.testing.assert_allclose(
        chart.figure.axes[0].lines[1].get_xydata(), looks[["year", "boundary"]][:3]
    )


def test_the_protocol_gives_the_age_limits_and_the_screens_that_are_missed(scenario):
    def state(change):
        return (
            tables_of(scenario, change)["protocol"].set_index("protocol_item").loc["Arm a"].item()
        )

    assert "Late entrants" not in state({})
    limited = state({"screening.start_age": 63, "screening.stop_age": 70})
    assert "3, 4 and 5 years after entry, of people aged 63 to 65." in limited
    assert "Late entrants miss" in limited


def test_the_headline_has_the_comparator_horizon_and_interval(scenario):
    inputs = {"mortality.real_share": {"uniform": [0.5, 1]}}
    drawn = {"uncertainty": {"draws": 3, "tornado": False, "inputs": inputs}}
    result = mced_cli.run(scenario, overrides=drawn)
    sentence, row = summarise(result).sentence, result.tables["power"].iloc[0]
    assert "against usual care, as in the registry." in sentence
    assert "closes 6 years after the first entry." in sentence
    assert (
        "{power:.1%} (a; 95% interval {power_lower:.1%} to {power_upper:.1%})".format(**row)
        in sentence
    )


def test_a_sweeps_headline_gives_the_sizes_that_were_solved_for(scenario):
    swept = {"trial.solve_for": "size", "sweep": {"trial.duration": [5, 6]}}
    result = mced_cli.run(scenario, overrides=swept)
    low, high = sorted(3 * result.tables["power"]["control_analysed"][::4])
    assert (
        f"{low:,.0f} to {high:,.0f} people, and closes 5 to 6 years" in summarise(result).sentence
    )


def test_a_sweep_may_compare_one_arm_with_several(scenario):
    swept = {"sweep": {"plan": {"one": {"trial.arms": None}, "two": {}}}}
    tables = tables_of(scenario, swept)
    for name in ("power", "looks", "power_by_size"):
        assert list(tables[name]["trial_arm"].unique()) == ["screened", "a", "b"]


def test_the_report_opens_with_the_protocols_paragraph_and_folds_its_assumptions(scenario):
    result = mced_cli.run(scenario)
    page = render_report(result, replace(present(result), inputs=display_inputs(result)))
    opening, folded = page.split("<details", 1)
    assert "The trial will randomise" in opening
    assert "What the calculation assumes" in folded
    assert "Inputs and their sources" in folded


def test_six_ages_stand_for_all_in_the_example_of_three_arms(root):
    path = root / "configs/examples/design_three_arms.yaml"
    quick = {"uncertainty": None, "trial.follow_up_curve": [], "trial.arms.two_yearly": None}
    few, every = (power_of(path, quick | {"entry_ages": ages}) for ages in (6, None))
    np.testing.assert_allclose(few[EVENTS], every[EVENTS], rtol=3e-3)
    np.testing.assert_allclose(few["power"], every["power"], atol=2e-3)


def test_the_forecast_for_nhs_galleri_has_the_trials_diagnoses(root):
    # The counts were fitted, so this checks the trial's size, dates and targets, not the model.
    first_report = {"trial.duration": 3.85, "trial.endpoints": ["target_stage_iv"]}
    quick = {"uncertainty": None, "trial.follow_up_curve": [], "trial.designs": ["standard"]}
    table = power_of(root / "configs/trials/nhs_galleri_deaths.yaml", quick | first_report)
    np.testing.assert_allclose(table[EVENTS], [[397, 342]], rtol=0.05)


SO_FAR = {"year": 3, "events": {"control": 20, "a": 10, "b": 15}}


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        ({"looks": [0.75, 0.5]}, "trial.looks is out of order"),
        ({"accrual_years": 7}, "longer than the trial"),
        ({"duration": None, "events": 5}, "longer than the trial, which reaches trial.events"),
        ({"duration": None, "events": 700}, "trial.events is 700, which is never reached"),
        ({"arms": {"a": {"model.first_cancer_only": False}}}, "changes 'model'"),
        ({"arms": {"a": {}, "b": {"cohort": {"age": 70}}}}, "trial.arms.b.cohort changes"),
        ({"arms": {"a": {"test.specificity": 0.1}}}, "at least 0.5. This is in the arm 'a'"),
        ({"arms": {"a": {"test.sensitivty": 0.1}}}, "Did you mean 'sensitivity'"),
        ({"arms": {"a": {"test.target_sites": ["lungs"]}}}, "Did you mean 'lung'"),
        ({"arms": {"control": {}}}, "one control arm"),
        ({"endpoints": ["target_advanced"]}, "Add test.target_sites"),
        ({"arms": {"a": {"screening.start_age": 67}}}, "the first screen is 7 years after entry"),
        ({"looks": [0.5, 0.501]}, "at least 0.01"),
        ({"looks": [], "futility": 0.1}, "Add trial.looks"),
        ({"events": 50}, "given as well as trial.duration"),
        ({"duration": None}, "has no end"),
        ({"size": None}, "trial.size is required"),
        ({"size": 100, "solve_for": "duration"}, "no closing date within 30 years"),
        ({"size": 100, "solve_for": "rounds"}, "no number of rounds up to 6"),
        ({"arms": {"a": {"test.sensitivity": 0}}, "solve_for": "size"}, "no size gives power"),
        ({"designs": ["intended_effect"], "contamination": 0.1}, "several arms"),
        ({"so_far": SO_FAR | {"year": 6}}, "the trial closes 6 years"),
        ({"so_far": SO_FAR | {"year": 0.01}}, "than people who have entered"),
        ({"so_far": SO_FAR | {"events": {"control": 3}}}, "events of control, a, b"),
    ],
)
def test_an_impossible_protocol_is_refused(tmp_path, trial, words):
    ran = invoke(calendar_trial(tmp_path, trial), tmp_path)
    assert ran.exit_code == 2
    assert words in " ".join(ran.stderr.split())
    assert "trial.yaml" in ran.stderr
