"""Deaths and life-years, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import studies
from support.studies import GOMPERTZ, cohort, constant_survival, four_stage_model, history, study

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.outcomes import deaths_and_years_lost, gain_from_screening
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Outcome

OTHER, EARLY, LATE = 0.04, 0.1, 1.2  # hazards of death: other causes, then each stage
ONWARD, SURFACE = 0.5, 2.0
# Nothing surfaces early, so a cancer found early is always one that would have been advanced.
MODEL = DiseaseModel(((history([0.002], [ONWARD], [0.0, SURFACE]),),))
SURVIVAL = constant_survival(MODEL, [EARLY, LATE])


def with_real_share(share):
    return replace(SURVIVAL, real_share=np.array([share], dtype=float))


def lead_density(time):
    return (
        ONWARD * SURFACE * (np.exp(-ONWARD * time) - np.exp(-SURFACE * time)) / (SURFACE - ONWARD)
    )


def fatal(hazard, years, other=OTHER):
    return hazard / (hazard + other) * -np.expm1(-(hazard + other) * years)


def lived(hazard, years):
    return -np.expm1(-hazard * years) / hazard


def after_lead(value, until, decay=OTHER):
    """Average `value` of the years left over the lead time of a cancer found early at entry."""
    return quad(lambda t: lead_density(t) * np.exp(-decay * t) * value(until - t), 0, until)[0]


@pytest.fixture(scope="module")
def once():
    return study(MODEL, [0.7, 0.0], (0,), 4, cohort(MODEL, (60,), OTHER))


def test_deaths_and_years_saved_match_quadrature(once):
    arm = studies.solve(once, SURVIVAL).screened
    gain = gain_from_screening(arm.outcomes, SURVIVAL)[0, 0, 0] / arm.detected.sum()

    def deaths(years):
        return fatal(LATE, years) - fatal(EARLY, years)

    def life(years):
        return lived(EARLY + OTHER, years) - lived(LATE + OTHER, years)

    expected = [after_lead(value, until) for until in (4, 40) for value in (deaths, life)]
    assert gain == pytest.approx(expected, rel=3e-3)


def test_patients_are_spared_their_own_sites_part_of_the_life_table(once):
    spared = replace(SURVIVAL, in_life_table=np.full((1, 1, 100), 0.015))
    arm, other = studies.solve(once, spared).screened, OTHER - 0.015
    gain = gain_from_screening(arm.outcomes, SURVIVAL)[0, 0, 0] / arm.detected.sum()
    years = after_lead(lambda left: lived(EARLY + other, left) - lived(LATE + other, left), 40)
    assert gain[Outcome.LIFETIME_YEARS_LOST] == pytest.approx(years, rel=3e-3)


def detectable(ratio, shares):
    return replace(SURVIVAL, hazard_ratio=ratio, detectable_share=np.array([shares], dtype=float))


@given(ratio=st.floats(0.1, 20), share=st.floats(0, 1), years=st.floats(0, 12))
def test_the_detectable_and_the_rest_make_up_the_registrys_curve(ratio, share, years):
    when = np.array([years])
    own = detectable(ratio, [share, share]).at(when, detectable=True)
    mixed = share * own + (1 - share) * own ** (1 / ratio)
    np.testing.assert_allclose(mixed, SURVIVAL.at(when), rtol=1e-9)


def test_cancers_found_take_the_detectable_curve_in_both_stages(once):
    shares = [0.7, 0.9]

    def surviving(stage, years):  # with a ratio of 2, the mixture is a quadratic
        share, mixed = shares[stage], np.exp(-(EARLY, LATE)[stage] * years)
        return (2 * mixed / (1 - share + np.sqrt((1 - share) ** 2 + 4 * share * mixed))) ** 2

    def life(years):
        return quad(lambda t: np.exp(-OTHER * t) * (surviving(0, t) - surviving(1, t)), 0, years)[0]

    arm = studies.solve(once, detectable(2.0, shares)).screened
    gain = gain_from_screening(arm.outcomes, SURVIVAL)[0, 0, 0] / arm.detected.sum()
    assert gain[1::2] == pytest.approx([after_lead(life, 4), after_lead(life, 40)], rel=3e-3)


def test_the_detectable_hazard_ratio_leaves_deaths_without_screening_alone():
    chosen = study(MODEL, [0.3, 0.8], (0, 1), 4, cohort(MODEL, (60,), OTHER), persistent=True)
    plain, split = (studies.solve(chosen, each) for each in (SURVIVAL, detectable(3.0, [0.3, 0.8])))
    np.testing.assert_array_equal(split.control.outcomes.clinical, plain.control.outcomes.clinical)
    # With no real gain, the screened arm dies as the control arm does.
    control, screened = (
        deaths_and_years_lost(arm.outcomes, with_real_share(0))[..., :2].sum(axis=2)
        for arm in (split.control, split.screened)
    )
    np.testing.assert_allclose(screened, control, rtol=1e-10)


def test_control_deaths_match_quadrature(once):
    control = studies.solve(once, SURVIVAL).control
    # Long past birth, diagnoses fall at the rate of onset, and of death from other causes.
    decay = 0.002 + OTHER
    level = control.clinical.sum() / lived(decay, 4)
    expected = quad(lambda t: level * np.exp(-decay * t) * fatal(LATE, 4 - t), 0, 4)[0]
    assert deaths_and_years_lost(control.outcomes, SURVIVAL)[
        ..., Outcome.DEATHS
    ].sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("engine", [studies.solve, studies.simulate])
def test_equal_survival_in_all_stages_saves_nobody(engine):
    model = four_stage_model()
    chosen = study(model, 0.9, people=cohort(model, (55, 80), GOMPERTZ))
    size = {"size": 100_000} if engine is studies.simulate else {}
    results = engine(chosen, survival=constant_survival(model, [0.3] * 4), **size)
    assert results.screened.counterfactuals.lead_time.sum() / results.screened.detected.sum() > 2
    control, screened = (
        deaths_and_years_lost(arm.outcomes, SURVIVAL)[..., Outcome.DEATHS].sum()
        for arm in (results.control, results.screened)
    )
    assert screened == pytest.approx(control, rel=1e-10)
    assert np.abs(gain_from_screening(results.screened.outcomes, SURVIVAL)).max() < 1e-12


def test_the_gain_is_proportional_to_the_real_share(once):
    outcomes = studies.solve(once, SURVIVAL).screened.outcomes
    none, half, full = (
        deaths_and_years_lost(outcomes, with_real_share(share))[..., 0].sum()
        for share in (0, 0.5, 1)
    )
    control = deaths_and_years_lost(studies.solve(once, SURVIVAL).control.outcomes, SURVIVAL)[
        ..., 0
    ].sum()
    assert none == pytest.approx(control)
    assert half == pytest.approx((none + full) / 2)
    assert full < none


def test_survival_is_that_of_the_age_at_diagnosis_without_screening():
    fatal_from_70 = np.zeros((1, 2, 1, 2, 2))
    fatal_from_70[0, 1, 0, :, 1] = 50.0
    survival = SurvivalCurves(np.array([0.0, 1.0]), fatal_from_70, np.array([70.0]))
    results = studies.solve(study(MODEL, 0.9, (0, 2), 4, cohort(MODEL, (68,))), survival)
    deaths = deaths_and_years_lost(results.control.outcomes, SURVIVAL)[0, 0, :, Outcome.DEATHS]
    assert deaths[0] == 0
    assert deaths[1] == pytest.approx(results.control.clinical[..., 1].sum(), rel=0.02)
    assert deaths_and_years_lost(results.screened.outcomes, SURVIVAL)[
        ..., 0
    ].sum() == pytest.approx(deaths.sum())
