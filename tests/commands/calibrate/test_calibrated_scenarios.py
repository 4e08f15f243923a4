"""The calibrated scenarios, against the calibration that they come from."""

import numpy as np
import pandas as pd
import pytest

import mced_cli
from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers


@pytest.fixture(scope="module")
def task(root):
    return plan_run(root / "configs/trials/mced_studies.yaml").tasks[0]


@pytest.fixture(scope="module")
def draws(root):
    return pd.read_csv(root / "data/calibrated/nhs_galleri_draws.csv", index_col="draw")


@pytest.fixture(scope="module")
def centre(draws):
    return draws.iloc[0]


def test_the_central_draw_fits_all_eighteen_figures_of_the_trial(task, centre):
    """It goes stale if the engine or the config changes: run scripts/make_calibrated.py."""
    trial = task.fitted[0]
    numbers = np.array([[centre[str(key)] for key in trial.predictor.varied.keys]])
    predicted = task.run_studies(Workers.serial(), [trial], [numbers])[0]
    assert len(trial.evidence.fitted) == 18
    for row in trial.evidence.fitted:
        target = trial.evidence.targets[row]
        lower, upper = target.find_limits()
        assert lower < target.from_log(predicted[row]) < upper, target.name


def test_only_the_shared_inputs_carry_over(root, draws):
    shared = pd.read_csv(root / "data/calibrated/posterior_draws.csv", index_col="draw")
    pd.testing.assert_frame_equal(shared, draws.filter(like="model."))


@pytest.mark.parametrize("name", ["us", "england", "nhs_galleri"])
def test_a_scenarios_own_values_and_its_point_result_are_the_central_draw(name, centre):
    for uncertainty in (None, {"draws": 2}):
        plan = plan_run({"extends": f"calibrated/{name}", "uncertainty": uncertainty}, "project")
        used = plan.tasks[0].scenario.model_dump(warnings=False)
        for key, central in centre.items():
            if key.startswith("cohort") and name != "nhs_galleri":
                assert (used["cohort"]["relative_risk"], used["cohort"]["mean_age"]) == (1, None)
                continue
            value = used
            for part in key.split("."):
                value = value.get(part, 1)
            assert value == central
        assert not [note for note in plan.notes if note.kind == "caveat"]


def test_the_sites_speeds_move_a_site_but_not_the_cancers_that_the_trial_found(draws):
    speeds = draws.filter(like="site_speed").drop(
        columns=["model.site_speed.pancreas", "model.site_speed.lymphoma"]
    )
    assert np.log(speeds).std().between(0.3, 0.55).all()
    points = {f"draw {draw}": row.to_dict() for draw, row in speeds[:6].iterrows()}
    scenario = {"extends": "calibrated/nhs_galleri", "uncertainty": None, "mortality": None}
    scenario |= {"cohort": {"age_range": [65, 65]}, "sweep": {"speeds": points}}
    tables = mced_cli.run(scenario, "project").tables
    true = tables["tests"]["true_positives_per_100k"]
    lung = tables["detection"].query("site == 'lung'")["screen_detected_per_100k"]
    # The trial's 937 true positives have a relative error of 3.3%.
    assert true.std() / true.mean() < 0.01 < 0.08 < lung.std() / lung.mean()


def test_the_reference_projection_runs_unchanged(reference):
    result = mced_cli.run(reference / "scenarios/project_calibrated.yaml")
    assert result.tables["stage_shift"]["site"].nunique() == 27 + 1
    assert "intervals" not in result.tables


@pytest.mark.parametrize(
    ("command", "changes"),
    [
        ("simulate", {"cohort": {"size": 1000}}),
        ("project", {"screening": {"rounds": 3}, "follow_up": 1}),
        ("design", {"screening": {"rounds": 3}, "follow_up": 2, "trial": {"size": 100_000}}),
    ],
)
def test_the_base_serves_each_subcommand(command, changes):
    plan = plan_run({"extends": "calibrated/us", "uncertainty": {"draws": 2}, **changes}, command)
    assert len(plan.draws[0].runs) == 2 + (command != "simulate")  # and the point on few ages
