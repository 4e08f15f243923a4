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


def predict(task, draws):
    """The factors on sensitivity are not shipped, and so are 1."""
    values = draws.reindex(columns=[each.keys[0] for each in task.learnt], fill_value=1).to_numpy()
    numbers = [task.fitted[0].list_numbers(task.learnt, values)]
    return task.run_studies(Workers.serial(), task.fitted, numbers)


def test_the_shipped_draws_fit_all_sixteen_figures(task, draws):
    """They go stale if the engine or the config changes: run scripts/make_calibrated.py."""
    evidence = task.fitted[0].evidence
    assert len(evidence.fitted) == 16
    # The 95th percentile of chi-square, for 16 figures.
    assert np.median(-2 * task.log_likelihood(predict(task, draws[:15]))) < 26.3
    centre = predict(task, draws.median().to_frame().T)[0]
    for row in evidence.fitted:
        lower, upper = evidence.targets[row].find_limits()
        assert lower < evidence.targets[row].from_log(centre[row]) < upper


def test_only_the_shared_inputs_carry_over(root, task, draws):
    shared = pd.read_csv(root / "data/calibrated/posterior_draws.csv", index_col="draw")
    assert list(shared) == [each.keys[0] for each in task.free if each.keys[0].startswith("model.")]
    pd.testing.assert_frame_equal(shared, draws[list(shared)])


@pytest.mark.parametrize("name", ["us", "england", "nhs_galleri"])
def test_a_scenarios_own_values_are_the_posteriors_medians(name, draws):
    scenario = plan_run({"extends": f"calibrated/{name}", "uncertainty": None}, "project").scenario
    for key, median in draws.median().items():
        value = scenario.model_dump()
        if key.startswith("cohort") and name != "nhs_galleri":
            assert value["cohort"]["relative_risk"] == 1
            continue
        for part in key.split("."):
            value = value[part]
        assert value == pytest.approx(median, rel=1e-3)


def test_the_priors_on_sensitivity_are_the_error_of_ccga3(root, task):
    """Each cell is a beta distribution, and a stage's sensitivity their mean over its cases."""
    cases = pd.read_csv(root / "data/england_incidence_model_generated.csv").query(
        "age_start >= 50"
    )
    cells = cases.groupby(["site", "stage"], as_index=False)["cases"].sum()
    cells = cells.merge(pd.read_csv(root / "data/sensitivity_ccga3_model_fitted.csv"))
    rng = np.random.default_rng(1)
    for each in (each for each in task.free if each.keys[0].startswith("test.")):
        own = cells[cells["stage"] == each.keys[0].rpartition(".")[2]]
        drawn = rng.beta(own["detected"], own["total"] - own["detected"], (4000, len(own)))
        assert each.prior.second == pytest.approx(np.log(drawn @ own["cases"]).std(), rel=0.05)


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
    assert len(plan.draws[0].runs) == 2
