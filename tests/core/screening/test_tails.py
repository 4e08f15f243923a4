"""Curves cut short, against the rest of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mced_cli.core.screening.survival import extend_curves, find_waning

YEARLY, MONTHLY = np.arange(1.0, 6), np.arange(1, 61) / 12
LATER = np.array([6.0, 10, 20, 40])


def extend(years, survival, wanted=LATER, tail="later_half", rounding=1e-6):
    years, survival = np.array(years, dtype=float), np.atleast_2d(survival)
    shapes = np.ones(len(survival))
    if tail == "later_half":
        shapes = find_waning(years, survival, rounding)
    return np.exp(-extend_curves(years, survival, np.array(wanted), tail, shapes)).squeeze()


def test_the_last_hazard_goes_on_or_stops():
    going_on, cured = (extend([1, 5], [0.8, 0.4], [0.5, 3, 9], t) for t in ("last_hazard", "cure"))
    assert going_on == pytest.approx([0.8**0.5, 0.8 * 0.5**0.5, 0.2])
    assert cured[-1] == pytest.approx(0.4)


@pytest.mark.parametrize("years", [[5], [1, 5], [1, 2, 5], YEARLY, MONTHLY, [0.3, 4, 4.1, 5.5]])
def test_an_exponential_curve_is_continued_exactly(years):
    hazards = np.geomspace(1e-4, 2, 50)[:, None]
    assert extend(years, np.exp(-hazards * years)) == pytest.approx(np.exp(-hazards * LATER), 1e-9)


@pytest.mark.parametrize("shape", [0.3, 0.5, 0.8])
def test_a_waning_weibull_curve_is_continued(shape):
    survival = extend(MONTHLY, np.exp(-0.3 * MONTHLY**shape))
    assert survival == pytest.approx(np.exp(-0.3 * LATER**shape), 1e-9)


def test_a_rising_hazard_stays_at_that_of_the_later_half():
    hazard = 0.02 * (5**2 - 2.5**2) / 2.5
    expected = np.exp(-0.02 * 5**2 - hazard * (LATER - 5))
    assert extend(MONTHLY, np.exp(-0.02 * MONTHLY**2)) == pytest.approx(expected)


def test_a_hazard_that_has_levelled_off_wanes_no_more():
    def survive(years):
        return np.exp(-0.05 * years - 0.3 * np.minimum(years, 1) - 0.2 * np.minimum(years, 2))

    assert extend(YEARLY, survive(YEARLY)) == pytest.approx(survive(LATER))


@pytest.mark.parametrize("years", [YEARLY, MONTHLY])
def test_a_cure_curve_is_followed_better_than_by_a_constant_hazard(years):
    def survive(years):
        return 0.4 + 0.6 * np.exp(-0.6 * years)

    waning = extend(years, survive(years).round(2), rounding=0.01)
    constant = extend(YEARLY, survive(YEARLY), tail="last_hazard")
    assert (np.abs(waning - survive(LATER)) < survive(LATER) - constant)[1:].all()


@pytest.mark.parametrize("years", [[1.0, 3, 5], [1.0, 5, 10], YEARLY, MONTHLY])
@pytest.mark.parametrize("decimals", [2, 3])
def test_rounding_is_not_waning(years, decimals):
    survival = np.exp(-np.geomspace(0.001, 4, 500)[:, None] * years).round(decimals)
    assert (find_waning(np.array(years), survival, 0.1**decimals) == 1).all()


def test_kaplan_meier_steps_seldom_pass_for_waning():
    rng, waning = np.random.default_rng(1), []
    for hazard in np.geomspace(0.03, 0.6, 300):
        deaths = np.sort(rng.exponential(1 / hazard, 200))
        years = deaths[deaths < 5]
        survival = 1 - np.arange(1, len(years) + 1) / 200
        waning.append(find_waning(years, survival[None], 0.001)[0] < 1)
    assert np.mean(waning) < 0.03


@given(st.lists(st.tuples(st.floats(0.01, 3), st.floats(0, 1)), min_size=1, max_size=15))
def test_the_hazard_of_any_tail_never_rises(steps):
    years, survival = np.cumsum([s[0] for s in steps]), np.cumprod([[s[1] for s in steps]], axis=1)
    wanted = years[-1] * np.arange(1, 12) / 2
    shapes = find_waning(years, survival, 1e-6)
    rises = np.diff(extend_curves(years, survival, wanted, "later_half", shapes)[0])
    assert (rises >= -1e-9).all()
    assert (np.diff(rises) <= 1e-9).all()


def test_the_registrys_ten_year_survival_is_foretold_better_from_five(reference):
    rows = pd.read_csv(reference / "data/seer_survival_by_age_sex.csv")
    curve = ["site", "sex", "age_start", "stage", "incident_cases"]
    wide = rows[rows["carried_forward"] == 0].pivot_table("survival", curve, "years").dropna()
    wide = wide[(np.diff(wide) <= 0).all(axis=1)]
    years, cases = [1, 2, 3, 5], wide.index.get_level_values("incident_cases")
    default, last = (
        np.abs(extend(years, wide[years], [10.0], tail, 0.001) - wide[10]) @ cases
        for tail in ("later_half", "last_hazard")
    )
    assert default < last
