"""Unscreened deaths by age, against a closed form and against the exact engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import studies
from support.studies import cohort, constant_survival, history, study

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.registers import close_total, count_deaths
from mced_cli.core.trial.by_time import solve_by_time

MODEL = studies.subtype_model()
SURVIVAL = constant_survival(MODEL, [0.01, 0.05, 0.3, 1.5, 0.1])


def test_a_death_rate_is_the_hazard_of_three_exponential_waits():
    rates = np.array([0.004, 0.5, 0.08])  # of onset, diagnosis and death
    model = DiseaseModel(((history([rates[0]], [], [rates[1]]),),))
    weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
    alive = np.exp(-np.outer(np.arange(101), rates)) @ weights
    found = count_deaths(model, cohort(model, (0,)), constant_survival(model, rates[2:])).rates
    np.testing.assert_allclose(found[0, 0, 20:], -np.diff(np.log(alive))[20:], rtol=1e-3)


def test_death_rates_are_those_of_a_cohort_that_enters_at_birth():
    control, _ = solve_by_time(study(MODEL, 0, (0,), 80, cohort(MODEL, (0,))), SURVIVAL)
    dead = control.deaths.before(np.array([50.0, 65, 80]))
    rates = count_deaths(MODEL, cohort(MODEL, (0,)), SURVIVAL).rates
    cumulative = rates.cumsum(axis=-1)[0][:, [49, 64, 79]]
    np.testing.assert_allclose(cumulative.T, -np.log1p(-dead), rtol=1e-3)


@given(st.lists(st.floats(1, 100), min_size=3, max_size=3), st.floats(0.75, 1.3), st.booleans())
def test_closing_gives_the_total_within_each_sites_limit(deaths, multiple, all_listed):
    deaths, most = np.array(deaths), np.array([1.0, 9.0, 9.0])
    listed = np.array([True, True, all_listed])
    total = deaths @ np.minimum(np.where(listed & ~listed.all(), 1.0, multiple), most)
    factors = close_total(np.ones(3), most, deaths, total, listed, 2.0)
    assert factors @ deaths == pytest.approx(total)
    assert factors == pytest.approx(
        [min(multiple, 1), multiple, multiple] if all_listed else [1, 1, multiple]
    )


def test_a_total_of_other_cancers_is_not_closed():
    listed = np.array([True, False])
    assert close_total(np.ones(2), np.full(2, 9.0), np.array([10.0, 1.0]), 50, listed, 2.0) is None
