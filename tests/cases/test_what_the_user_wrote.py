"""A value wins over an inherited draw, and an inherited value gives way to the user's draw."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel
from support import small_trial
from support.cases import CASES, refuse_case, run_case

import mced_cli
from mced_cli.errors import InputError
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run
from mced_cli.scenarios.overrides import list_types
from mced_cli.study.parameters import find_parameter

RATES = {"onset": [0.002], "progression": [0.5], "diagnosis": [0.2, 2]}
SMALL = {
    "command": "project",
    "model": {"rates": {"lung": RATES, "ovary": RATES}},
    "cohort": {"age": 60},
    "test": {"sensitivity": 0.5, "specificity": 0.99},
    "screening": {"rounds": 2, "interval": 1},
    "horizon": 4,
}
LUNG = {"extends": "calibrated/us", "model": {"sites": ["lung"]}, "screening": {"rounds": 2}}
LUNG |= {"cohort": {"age": 60, "population": None, "age_range": None}, "horizon": 3}
TIMES = [f"model.time_to_diagnosis.{stage}" for stage in ("I", "II", "III", "IV")]


@pytest.fixture
def extend(tmp_path):
    """Return a scenario that extends SMALL with the first keys, and lays the second over that."""

    def extend(base, own):
        (tmp_path / "base.yaml").write_text(yaml.safe_dump(SMALL | base))
        return {"extends": str(tmp_path / "base.yaml"), **own}

    return extend


def draw(inputs, **more):
    return {"uncertainty": {"draws": 4, "tornado": False, "inputs": inputs, **more}}


def list_studies(scenario, overrides=None, point=0):
    """Return the study of the point result, and that of each draw."""
    plan = plan_run(scenario, None, overrides)
    own = plan.draws[point]
    return [plan.tasks[point], *(own.variants.resolve(run, plan.memo) for run in own.runs)]


def list_drawn(scenario, overrides=None):
    plan = plan_run(scenario, None, overrides)
    return [str(key) for key in plan.draws[0].variants.keys]


def test_an_inherited_distribution_gives_way_to_a_value():
    lung = {"model.sites": ["lung"], "uncertainty.draws": 4}
    result = run_case("inherited_draw", lung)
    fixed = run_case("inherited_draw", lung | {"uncertainty.inputs.mortality.real_share": None})
    assert "mortality.real_share" not in result.tables["draws"]
    pd.testing.assert_frame_equal(result.tables["draws"], fixed.tables["draws"])
    assert result.scenario["mortality"]["real_share"] == 0.5
    assert "real" not in present(result).summary.sentence.partition("Intervals are from")[2]


FULL = SMALL | {
    "model": {"rates": {"lung": RATES}, "indolent_share": 0.1},
    "control_test": {"sensitivity": 0.2, "specificity": 0.99},
    "usual_care": {"sensitivity": 0.2},
    "mortality": {"survival": str(CASES / "survival.csv")},
    "economics": {"costs": {"test": 0.5}, "utilities": {"healthy": 0.8}, "limits": {}},
    "screening": {"rounds": 2, "interval": 1, "start_age": 55, "stop_age": 80},
}


def list_numeric_keys(section, path=()):
    for name, field in type(section).model_fields.items():
        if isinstance(value := getattr(section, name), BaseModel):
            yield from list_numeric_keys(value, (*path, name))
        elif {int, float} & {t for t in list_types(field.annotation) if isinstance(t, type)}:
            yield ".".join((*path, name))


def list_settable(scenario):
    """Return each numeric key, with two values near each other that it can take."""
    settable = {}
    for key in list_numeric_keys(scenario):
        for pair in ((0.6, 0.7), (2, 3), (62, 63), (90, 91)):
            try:
                find_parameter(scenario, key)
                for value in pair:
                    plan_run(FULL, None, {key: value})
            except InputError:
                continue
            settable[key] = pair
            break
    return settable


@pytest.fixture(scope="module")
def settable():
    return list_settable(plan_run(FULL).scenario)


def test_each_numeric_key_set_over_a_base_that_draws_it_has_the_value_set(
    settable, tmp_path_factory
):
    assert len(settable) > 35
    base = tmp_path_factory.mktemp("base") / "base.yaml"

    @settings(max_examples=4)
    @given(st.sampled_from(["file", "set", "sweep"]), st.booleans(), st.floats(0, 1))
    def check(key, way, by_posterior, share):
        low, high = settable[key]
        value = low + share * (high - low) if isinstance(low, float) else [low, high][share > 0.5]
        other = "screening.uptake" if key != "screening.uptake" else "screening.adherence"
        block = draw({other: {"uniform": [0.8, 1]}, key: {"uniform": [low, high]}})
        if by_posterior:
            base.with_suffix(".csv").write_text(f"{key}\n{low}\n{high}\n")
            block = draw({other: {"uniform": [0.8, 1]}}, posterior="base.csv")
            block["uncertainty"]["posterior_include"] = ["cohort"]
        base.write_text(yaml.safe_dump(FULL | block))
        nested = value
        for name in reversed(key.split(".")):
            nested = {name: nested}
        own = {"file": nested, "set": {}, "sweep": {"sweep": {key: [value]}}}[way]
        studies = list_studies({"extends": str(base), **own}, {key: value} if way == "set" else {})
        for study in studies:
            used = study.scenario
            for name in key.split("."):
                used = getattr(used, name)
            assert used == value
        assert len({repr(study.scenario.screening) for study in studies}) == len(studies)

    for key in settable:
        check(key)


def test_a_value_for_one_cell_stands_while_the_other_cells_are_drawn(extend):
    base = draw({"test.sensitivity": {"uniform": [0.3, 0.7]}})
    own = {"test": {"sensitivity": {"lung": {"early": 0.9}}}}
    point, *draws = (study.screened.sensitivity for study in list_studies(extend(base, own)))
    assert point.tolist() == [[0.9, 0.5], [0.5, 0.5]]
    assert {cells[0, 0] for cells in draws} == {0.9}
    assert [len({*cells.ravel()[1:]}) for cells in draws] == [1] * 4
    assert len({cells[1, 0] for cells in draws}) == 4


@pytest.mark.parametrize(
    ("times", "kept"),
    [({"I": 2}, TIMES[1:]), ({"early": 2}, TIMES[2:]), ({"lung": {"IV": 2}}, TIMES[:3]), (2, [])],
)
def test_a_time_replaces_its_columns_of_an_inherited_posterior(times, kept):
    drawn = list_drawn(LUNG | {"model": {"sites": ["lung"], "time_to_diagnosis": times}})
    assert [key for key in drawn if key in TIMES] == kept
    assert "model.time_to_progression.I" in drawn


def test_a_point_of_a_sweep_that_leaves_a_key_alone_still_draws_it(extend):
    base = draw({"screening.uptake": {"uniform": [0.5, 0.7]}})
    sweep = {"sweep": {"case": {"as_base": {}, "everyone": {"screening.uptake": 1}}}}
    limits = mced_cli.run(extend(base, sweep)).tables["tests"].set_index("case")
    width = limits["tests_per_100k_upper"] - limits["tests_per_100k_lower"]
    assert width["as_base"] > 0
    assert width["everyone"] == 0


def test_with_nothing_left_to_draw_there_are_no_intervals(extend):
    base = draw({"screening.uptake": {"uniform": [0.5, 0.7]}})
    result = mced_cli.run(extend(base, {"screening": {"uptake": 0.9}}))
    assert "intervals" not in result.tables
    assert result.scenario["uncertainty"] is None
    assert any("screening.uptake, your value stands" in text for text in result.assumptions)


def test_a_draw_goes_with_the_block_or_model_that_is_removed():
    assert "mortality.real_share" not in list_drawn(
        {"extends": "uncertain_projection", "mortality": None}
    )
    test = {"sensitivity": 0.5, "specificity": 0.99}
    own = LUNG | {"model": SMALL["model"], "test": test, "mortality": None}
    assert plan_run(own).draws == []


def test_a_sweep_beside_its_own_distribution_is_still_refused():
    scenario = SMALL | draw({"screening.uptake": {"uniform": [0.5, 1]}})
    with pytest.raises(InputError, match=r"which the sweep's axis screening.uptake also sets"):
        plan_run(scenario | {"sweep": {"screening.uptake": [0.6, 0.8]}})


def test_a_posterior_replaces_only_its_own_columns(tmp_path):
    (tmp_path / "own.csv").write_text(f"{TIMES[0]},model.dwell_multiplier\n2,1.1\n3,1.3\n")
    block = {"uncertainty": {"draws": 4, "posterior": str(tmp_path / "own.csv")}}
    point, *draws = (study.scenario.model for study in list_studies(LUNG | block))
    assert (point.time_to_diagnosis["I"], point.dwell_multiplier) in [(2, 1.1), (3, 1.3)]
    assert {(each.time_to_diagnosis["I"], each.dwell_multiplier) for each in draws} == {
        (2, 1.1),
        (3, 1.3),
    }
    assert len({each.time_to_diagnosis["II"] for each in draws}) == 4


def test_a_trials_volunteers_carry_over_only_when_asked():
    def count(overrides):
        stages = run_case("trial_risk_carried_over", overrides).tables["stages"]
        return stages.query("site == 'all' and stage == 'IV'")["control_per_100k"].item()

    registry = count({"uncertainty": None})
    assert count({}) == pytest.approx(registry, rel=0.01)
    asked = count({"uncertainty.posterior_include": ["cohort"]})
    assert asked == pytest.approx(0.655 * registry, rel=0.02)


def test_one_studys_own_columns_can_be_asked_for(tmp_path):
    file = tmp_path / "own.csv"
    file.write_text("studies.a.screening.uptake,studies.b.screening.uptake\n0.4,0.8\n0.6,0.9\n")
    scenario = SMALL | draw({}, posterior=str(file))
    with pytest.raises(InputError, match=r"only if uncertainty.posterior_include lists them"):
        plan_run(scenario)
    point, *_ = list_studies(scenario, {"uncertainty.posterior_include": ["studies.a"]})
    assert point.screened.uptake in (0.4, 0.6)


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        ({"uniform": [0.2, 0.6]}, 0.4),
        ({"beta": [6, 2]}, 0.75),
        ({"gamma": [25, 100]}, 0.25),
        ({"log_normal": [0.2, 0.3]}, 0.2 * np.exp(0.045)),
        ({"log_uniform": [0.1, 0.1 * np.e]}, 0.1 * (np.e - 1)),
    ],
)
@pytest.mark.parametrize("key", ["test.sensitivity", "screening.uptake"])
def test_an_inherited_or_unset_value_gives_way_to_the_mean(extend, key, distribution, mean):
    drawn = mced_cli.run(extend({}, draw({key: distribution})))
    fixed = mced_cli.run(SMALL, overrides={key: float(mean)})
    assert drawn.tables["stage_shift"]["stage_shift"].tolist() == pytest.approx(
        fixed.tables["stage_shift"]["stage_shift"].tolist()
    )
    block, name = key.split(".")
    assert drawn.scenario[block][name] == pytest.approx(mean)


def test_a_distribution_far_from_its_value_is_refused_with_its_mean():
    error = refuse_case("distribution_far_from_value")
    assert error.key == "uncertainty.inputs.economics.costs.cancer_death"
    assert "a mean of 0.0781, but the same file gives" in str(error)
    with pytest.raises(InputError, match="a mean of 50"):  # too high, and wide enough to reach 0
        plan_run(SMALL | draw({"horizon": {"gamma": [9, 0.18]}}))


def test_a_value_at_the_edge_of_its_distribution_is_kept():
    scenario = SMALL | {"screening": SMALL["screening"] | {"uptake": 1}}
    point, *_ = list_studies(scenario | draw({"screening.uptake": {"beta": [17, 3]}}))
    assert point.screened.uptake == 1


@pytest.mark.parametrize(
    ("key", "more", "remedy"),
    [
        ("test.sensitivity.I", {}, "draw test.sensitivity_multiplier.I, which keeps"),
        ("test.sensitivity.I", {"per_site": True}, "draw test.sensitivity_multiplier.I, which"),
        ("model.time_to_progression", {}, "draw model.dwell_multiplier, which keeps"),
        ("economics.costs.treatment", {}, "draw each part apart"),
        ("economics.utilities.healthy", {}, "draw each part apart"),
    ],
)
def test_one_number_is_not_drawn_for_values_that_differ(key, more, remedy):
    with pytest.raises(InputError, match=remedy):
        plan_run({"extends": "appraisal"} | draw({key: {"uniform": [0.2, 0.3], **more}}))


def test_no_multiplier_is_suggested_for_a_block_that_has_none():
    care = {"usual_care": {"sensitivity": {"lung": {"early": 0.5, "advanced": 0.9}}}}
    drawn = draw({"usual_care.sensitivity": {"uniform": [0.2, 0.3]}})
    with pytest.raises(InputError, match="draw each part apart"):
        plan_run({"extends": "appraisal"} | care | drawn)


def test_the_flattening_case_names_the_multiplier():
    assert "draw test.sensitivity_multiplier.IV" in str(refuse_case("draw_flattens_table"))


def test_a_stage_of_a_table_that_all_sites_share_can_be_drawn():
    scenario = LUNG | {"model": {"sites": ["lung", "ovary"]}}
    scenario |= {"test": {"sensitivity": str(CASES / "same_test.csv")}}
    point, *_ = list_studies(scenario | draw({"test.sensitivity.I": {"uniform": [0.1, 0.4]}}))
    assert point.screened.sensitivity[:, 0].tolist() == [0.2, 0.2]


def test_a_groups_risk_can_be_drawn():
    draws = run_case("draw_group_risk").tables["draws"]
    assert draws["cohort.groups.smokers.relative_risk"].between(3, 8).all()
    assert draws["stage_shift"].nunique() == 10


def test_a_drawn_roll_out_gives_the_budget_an_interval():
    block = draw({"budget_impact.roll_out.0": {"uniform": [0.1, 0.3]}}, posterior=None)
    scenario = {"extends": "appraisal", "model": {"sites": ["lung"]}, **block}
    result = mced_cli.run(scenario | {"budget_impact": {"years": 1}, "horizon": 31})
    first, shares = result.tables["budget_impact"].iloc[0], result.tables["draws"]
    assert first["tests_upper"] / first["tests"] == pytest.approx(
        shares["budget_impact.roll_out.0"].max() / 0.2
    )


def count_tests(result):
    return result.tables["tests"]["tests_per_100k"].item() / 1e5


def test_an_inherited_end_does_not_cut_the_programme_short():
    result = run_case("inherited_end")
    assert count_tests(result) == count_tests(run_case("inherited_end", {"horizon": 30}))
    assert count_tests(result) == pytest.approx(26.2, abs=0.05)
    assert "until age 80" in present(result).summary.sentence


@pytest.mark.parametrize(
    ("base", "own", "end"),
    [
        ({}, {"screening": {"rounds": 6}}, 6),
        ({}, {"screening": {"interval": 5}}, 10),
        ({}, {"screening": {"rounds": None, "interval": None, "ages": [60, 65, 67]}}, 9),
        ({}, {"screening": {"start_age": 70}}, 12),
        ({}, {"sweep": {"screening.rounds": [6]}}, 6),
        ({}, {"screening": {"rounds": 4}}, 4),
        ({}, {"screening": {"stop_age": 75}}, 15),
        ({"screening": {"interval": 1, "stop_age": 63}}, {"screening": {"rounds": 8}}, 8),
        ({"screening": {"interval": 1, "stop_age": 63}}, {"cohort": {"age": 50}}, 13),
        ({"screening": {"interval": 1, "stop_age": 80}}, {"screening": {"interval": 2}}, 4),
        (
            {"screening": {"interval": 1, "stop_age": 80}},
            {"sweep": {"plan": {"as before": {}, "once": {"screening.rounds": 1}}}},
            4,
        ),
        ({"screening": {"interval": 1, "stop_age": 80}}, {"screening": {"stop_age": 70}}, 10),
    ],
)
def test_an_inherited_end_follows_the_last_screen_unless_the_base_meant_the_cut(
    extend, base, own, end
):
    assert plan_run(extend(base, own)).tasks[0].schedule.end == end


def test_in_a_population_a_stop_age_limits_the_inherited_rounds():
    scenario = {"extends": "demo", "screening": {"stop_age": 85}, "uncertainty": None}
    assert len(plan_run(scenario).tasks[0].schedule.screens) == 3


def test_points_of_a_sweep_that_end_later_say_so_in_the_headline(extend):
    result = mced_cli.run(extend({}, {"sweep": {"screening.rounds": [2, 6]}}))
    assert "so it is 6 years" in present(result).summary.sentence


def test_a_value_fixes_a_key_that_an_inherited_prior_frees():
    def list_free(overrides):
        return [
            key for each in plan_run(scenario, None, overrides).tasks[0].free for key in each.keys
        ]

    scenario = small_trial.describe()
    scenario["free"] = {key: {"beta": [2, 2]} for key in ("test.non_shedding", "screening.uptake")}
    assert list_free({}) == ["test.non_shedding", "screening.uptake"]
    assert list_free({"test.non_shedding": 0.1}) == ["screening.uptake"]
    with pytest.raises(InputError, match="but you have set part of it"):
        list_free({"test.non_shedding.lung": 0.1})


def test_a_base_does_not_ask_for_the_volunteers_of_a_later_posterior():
    block = {"draws": 2, "posterior": str(CASES / "trial_posterior.csv")}
    drawn = list_drawn({"extends": "calibrated/nhs_galleri", "uncertainty": block})
    assert "cohort.relative_risk" not in drawn
    assert "cohort.relative_risk.default.IV" in drawn


def test_a_posterior_may_not_flatten_a_table_either(tmp_path):
    (tmp_path / "own.csv").write_text("test.sensitivity\n0.4\n0.5\n")
    with pytest.raises(InputError, match="whose values differ"):
        plan_run(LUNG | {"uncertainty": {"posterior": str(tmp_path / "own.csv")}})


def test_an_inherited_end_waits_for_the_longest_arm():
    arms = {"short": {}, "long": {"screening.rounds": 7, "screening.interval": 2}}
    scenario = {k: v for k, v in LUNG.items() if k != "horizon"} | {"uncertainty": None}
    studies = (
        plan_run(scenario | {"trial": {"size": 1000, "arms": arms}}, "design").tasks[0].studies
    )
    assert [study.schedule.end for study in studies.values()] == [14, 14]
    trial = {"extends": "design_three_arms", "screening": {"rounds": 9}, "uncertainty": None}
    assert plan_run(trial).scenario.trial.duration == 12


def test_the_users_own_end_gives_the_last_age_really_tested():
    sentence = present(run_case("inherited_end", {"horizon": 10})).summary.sentence
    assert "the last test is at age 59" in sentence
    assert "80" not in sentence.partition(" cuts")[0]
