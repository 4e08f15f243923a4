"""The volunteers that `design` assumes on a calibrated base."""

import numpy as np
import pandas as pd
import pytest

import mced_cli
from mced_cli.registry import plan_run

TRIAL = {"size": 142_250, "endpoints": ["stage_iv"], "follow_up_curve": []}
RISK = "cohort.relative_risk"


def design(base="calibrated/us"):
    blocks = {"screening": {"rounds": 1}, "follow_up": 1, "entry_ages": 2}
    return {"command": "design", "extends": base, "trial": TRIAL, **blocks}


def cohort_of(scenario, overrides=()):
    return plan_run(scenario, overrides={"uncertainty": None, **dict(overrides)}).scenario.cohort


@pytest.fixture(scope="module")
def posterior(root):
    table = pd.read_csv(root / "data/calibrated/nhs_galleri_draws.csv")
    return table.assign(risk=table[[f"{RISK}.default.III", f"{RISK}.default.IV"]].mean(axis=1))


@pytest.mark.parametrize("base", ["calibrated/us", "calibrated/japan"])
def test_a_calibrated_base_has_nhs_galleris_deficit(base, posterior):
    cohort = cohort_of(design(base))
    assert cohort.relative_risk == pytest.approx(posterior["risk"][0], abs=5e-4)
    assert cohort.mortality_multiplier == 0.5


@pytest.mark.parametrize(
    ("change", "risk", "mortality"),
    [
        ({RISK: 1, "cohort.mortality_multiplier": 1}, 1, 1),
        ({"cohort.healthy_volunteer": 0.5}, 1, 0.5),
        ({RISK: 2, "cohort.life_table": "none"}, 2, 1),
        ({"command": "project", "trial": None, "entry_ages": None}, 1, 1),
    ],
)
def test_own_values_and_projections_are_left_alone(change, risk, mortality):
    cohort = cohort_of(design(), change)
    assert (cohort.relative_risk, cohort.mortality_multiplier) == (risk, mortality)


def test_the_trials_own_levels_are_not_lowered_again():
    projected = cohort_of({"command": "project", "extends": "calibrated/nhs_galleri"})
    designed = cohort_of(design("calibrated/nhs_galleri"), {"screening.rounds": 3})
    assert designed.relative_risk == projected.relative_risk


def test_the_deficit_is_drawn_with_the_rest_of_its_row(posterior):
    plan = plan_run(design(), overrides={"uncertainty.draws": 2}).draws[0]
    drawn = pd.DataFrame([run.numbers for run in plan.runs], columns=map(str, plan.variants.keys))
    rows = drawn[:2].merge(posterior, on=["model.indolent_share", "model.site_speed.lung"])
    assert len(rows) == 2
    np.testing.assert_allclose(rows[RISK], rows["risk"])


@pytest.mark.parametrize(
    "change",
    [{RISK: 0.9}, {"uncertainty.inputs": {f"{RISK}.lung": {"uniform": [1, 2]}}}],
)
def test_a_risk_of_ones_own_ends_those_draws(change):
    plan = plan_run(design(), overrides={"uncertainty.draws": 2, **change}).draws[0]
    assert RISK not in map(str, plan.variants.keys)


def test_nhs_galleris_design_has_about_its_stage_iv_count(root):
    # The deficit was fitted to this count, so this is a fit and no test of the model.
    trial = plan_run(
        root / "configs/trials/nhs_galleri_deaths.yaml", overrides={"uncertainty": None}
    )
    own = {
        "cohort.mean_age": trial.scenario.cohort.mean_age,
        "screening": {"rounds": 3, "interval": 1, "adherence": [0.99, 0.91, 0.88]},
        "follow_up": 1.4167,
        "test.target_sites": trial.scenario.test.target_sites,
        "trial.endpoints": ["target_stage_iv"],
        "uncertainty": None,
    }
    result = mced_cli.run(design("calibrated/england"), overrides=own)
    assert result.tables["power"]["control_events"][0] == pytest.approx(397, rel=0.1)
    assert "healthy volunteers" in " ".join(result.assumptions)
