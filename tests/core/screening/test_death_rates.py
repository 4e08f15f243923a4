"""Unscreened deaths by age, against a closed form and against the exact engine."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import studies
from support.studies import cohort, constant_survival, history, study

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.survival import SCALE_LIMITS, LifetimeDiagnoses, scale_hazard
from mced_cli.core.trial.by_time import solve_by_time

MODEL = studies.subtype_model()
SURVIVAL = constant_survival(MODEL, [0.01, 0.05, 0.3, 1.5, 0.1])
DIAGNOSES = LifetimeDiagnoses.of(MODEL, np.arange(2))
PERSON_YEARS = np.ones((2, 3, 1)) * (np.abs(np.arange(100) - 64.5) < 15)


def test_a_death_rate_is_the_hazard_of_three_exponential_waits():
    rates = np.array([0.004, 0.5, 0.08])  # of onset, diagnosis and death
    model = DiseaseModel(((history([rates[0]], [], [rates[1]]),),))
    weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
    alive = np.exp(-np.outer(np.arange(101), rates)) @ weights
    found = LifetimeDiagnoses.of(model, np.arange(1)).death_rates(
        constant_survival(model, rates[2:])
    )
    np.testing.assert_allclose(found[0, 0, 20:], -np.diff(np.log(alive))[20:], rtol=1e-3)


def test_death_rates_are_those_of_a_cohort_that_enters_at_birth():
    control, _ = solve_by_time(study(MODEL, 0, (0,), 80, cohort(MODEL, (0,))), SURVIVAL)
    dead = control.deaths.before(np.array([50.0, 65, 80]))
    cumulative = DIAGNOSES.death_rates(SURVIVAL).cumsum(axis=-1)[0][:, [49, 64, 79]]
    np.testing.assert_allclose(cumulative.T, -np.log1p(-dead), rtol=1e-3)


@settings(max_examples=10)
@given(st.tuples(*[st.floats(0.1, 8)] * 3))
def test_matching_recovers_the_scale_behind_the_deaths(scale):
    deaths = DIAGNOSES.expect_deaths(scale_hazard(SURVIVAL, np.array(scale)), PERSON_YEARS)
    assert DIAGNOSES.match_deaths(SURVIVAL, PERSON_YEARS, deaths) == pytest.approx(scale, rel=1e-4)


def test_deaths_out_of_reach_stop_at_the_limits_and_a_site_not_compared_stays():
    compared = PERSON_YEARS * np.array([1, 1, 0])[:, None]
    scale = DIAGNOSES.match_deaths(SURVIVAL, compared, np.array([0.0, 50.0, 0.0]))
    assert scale == pytest.approx([*SCALE_LIMITS, 1])
