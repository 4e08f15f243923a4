"""Single-arm studies, against studies simulated person by person."""

import numpy as np
import pytest
from scipy.stats import beta
from support.trials import count_performance, invoke, small_trial

import mced_cli
from mced_cli.commands.design.report import draw, summarise

GOALS = {"ppv": 0.35, "specificity": 0.94, "episode_sensitivity": 0.55, "detection_rate": 0.015}
STUDIES = 2000


def study(trial=(), **blocks):
    own = {"size": 1000, "designs": ["single_arm"], "goals": GOALS, **dict(trial)}
    one_test = {"screening": {"rounds": 1, "adherence": 0.9}, "follow_up": 1}
    return small_trial(**one_test | blocks) | {"trial": own}


def measures_of(scenario, overrides=()):
    tables = mced_cli.run(scenario, overrides=dict(overrides)).tables
    return tables["single_arm"].set_index("measure")


def test_the_reference_study_runs_as_it_stands(reference):
    table = mced_cli.run(reference / "scenarios/design_single_arm.yaml").tables["single_arm"]
    names = ["measure", "expected", "denominator", "width", "goal", "power", "required_size"]
    assert list(table)[:7] == names
    aimed = table.dropna(subset="goal")
    assert list(aimed["power"] >= 0.9) == list(aimed["required_size"] <= 20_000)


@pytest.mark.parametrize("rounds", [1, 3])
def test_power_is_that_of_simulated_studies(rounds):
    scenario = study({"size": 1000 // rounds})
    scenario["screening"] |= {"rounds": rounds, "interval": 1}
    table, counts = measures_of(scenario), count_performance(scenario, STUDIES, seed=3)
    for name, (hits, cases) in counts.items():
        row = table.loc[name]
        assert cases.std() > 1
        assert cases.mean() == pytest.approx(row["denominator"], rel=0.015)
        assert hits.sum() / cases.sum() == pytest.approx(row["expected"], rel=0.02)
        met = beta.ppf(0.025, hits, cases - hits + 1) > GOALS[name]
        error = np.sqrt(row["power"] * (1 - row["power"]) / STUDIES)
        assert abs(met.mean() - row["power"]) < 3.5 * error, name


def test_loss_to_follow_up_shrinks_the_denominators_and_flatters_no_measure():
    whole, lossy = (measures_of(study({"loss_to_follow_up": loss})) for loss in (0, 0.2))
    assert lossy["expected"].tolist() == pytest.approx(whole["expected"])
    assert lossy["denominator"].tolist() == pytest.approx(0.8 * whole["denominator"])


def test_the_solved_size_meets_every_goal_and_width():
    scenario = study({"size": None, "solve_for": "size", "widths": {"ppv": 0.05}})
    result = mced_cli.run(scenario)
    table = result.tables["single_arm"].set_index("measure")
    size = int(table.loc["ppv", "size_for_width"])
    assert (table["power"] >= 0.9).all()
    fewer = measures_of(scenario, {"trial.solve_for": None, "trial.size": size - 1})
    assert table.loc["ppv", "width"] <= 0.05 < fewer.loc["ppv", "width"]
    assert f"rounded up from {size:,}" in summarise(result).opening[0]
    assert [chart.name for chart in draw(result)] == ["power_by_size", "width_by_size"]


def test_assurance_is_the_mean_of_each_draws_power_at_the_solved_size():
    scenario = study({"size": None, "solve_for": "size", "goals": {"ppv": 0.35}})
    inputs = {"test.specificity": {"uniform": [0.94, 0.98]}}
    drawn = {"uncertainty": {"draws": 4, "tornado": False, "inputs": inputs}}
    tables = mced_cli.run(scenario, overrides=drawn).tables
    fixed = {"trial.solve_for": None, "trial.size": int(tables["single_arm"]["required_size"][0])}
    fixed["sweep"] = {"test.specificity": tables["draws"]["test.specificity"].tolist()}
    each = measures_of(scenario, fixed).loc["ppv", "power"]
    assert tables["single_arm"]["assurance"][0] == pytest.approx(each.mean())


def test_target_sites_have_an_episode_sensitivity_of_their_own():
    blind = {"test.target_sites": ["lung"], "test.sensitivity_multiplier": {"ovary": 0}}
    table = measures_of(study(), blind)
    found = table["expected"] * table["denominator"]
    assert found["target_episode_sensitivity"] == pytest.approx(found["episode_sensitivity"])
    assert (
        table["expected"]["target_episode_sensitivity"] > table["expected"]["episode_sensitivity"]
    )


def test_a_goal_above_the_expected_value_gets_a_plain_answer():
    result = mced_cli.run(study({"goals": {"ppv": 0.9}}))
    assert result.tables["single_arm"]["required_size"][0] == np.inf
    assert "No size gives power to show that PPV is above 90%" in summarise(result).sentence


def test_a_test_that_is_never_positive_has_no_ppv():
    result = mced_cli.run(study(test={"sensitivity": 0, "specificity": 1}))
    assert result.tables["single_arm"]["power"][0] == 0
    assert "less than one case from which to estimate PPV" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("trial", "blocks", "words"),
    [
        ({"arms": {"a": {}}}, {}, "compare tests with a sweep"),
        ({}, {"control_test": {"sensitivity": 0.1}}, "has no control arm"),
        ({"looks": [0.5]}, {}, "trial.looks is for a randomised trial"),
        ({"designs": ["standard", "single_arm"]}, {}, "must be the only one"),
        ({"designs": ["standard"]}, {}, "trial.goals is only for"),
        ({"goals": {"ppv": 0.9}, "solve_for": "size"}, {}, "trial.goals.ppv is out of reach"),
        ({"goals": {}, "solve_for": "size"}, {}, "needs trial.goals or trial.widths"),
        ({"goals": {"sensitivity": 0.3}}, {}, "episode_sensitivity"),
        ({"goals": {"target_episode_sensitivity": 0.3}}, {}, "Add test.target_sites"),
        ({}, {"test": {"sensitivity": 0.3}}, "test.specificity is missing"),
        (
            {"goals": {}},
            {"sweep": {"trial.designs": [["standard"], ["single_arm"]]}},
            "Run them apart",
        ),
    ],
)
def test_an_impossible_study_is_refused(tmp_path, trial, blocks, words):
    ran = invoke(study(trial, **blocks), tmp_path)
    assert ran.exit_code == 2
    assert words in " ".join(ran.stderr.split())
    assert "trial.yaml" in ran.stderr
