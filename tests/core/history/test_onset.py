"""Onset hazards, against closed forms, quadrature and 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import gamma
from support.two_stage import exponentiate_precisely

from mced_cli.core.history.model import HypoexponentialOnset, NoOnset, PiecewiseOnset

AGES = np.array([0.25, 1.0, 20.0, 42.5, 61.3, 110.0])
PIECEWISE = PiecewiseOnset(np.array([0.0, 40, 45, 50, 80]), np.array([-14.0, -8, -8, -6, -7]))


@pytest.mark.parametrize("rates", [[0.3], [0.3, 0.3], [0.3, 0.1 + 0.2], [0.1] * 12, [0.25] * 30])
def test_equal_and_almost_equal_rates_give_the_erlang_hazard(rates):
    erlang = gamma(len(rates), scale=1 / rates[0])
    hazard, cumulative = HypoexponentialOnset(np.array(rates)).evaluate(AGES)
    np.testing.assert_allclose(hazard, erlang.pdf(AGES) / erlang.sf(AGES), rtol=1e-10)
    np.testing.assert_allclose(cumulative, -erlang.logsf(AGES), rtol=1e-10)


@pytest.mark.parametrize("rates", [[1e-4, 0.2, 0.2 + 1e-12, 0.2], [1e-8, 0.05, 3.0, 1e4, 1e4]])
def test_the_hypoexponential_hazard_agrees_with_high_precision(rates):
    generator = np.diag(-np.array(rates)) + np.diag(rates[:-1], 1)
    hazard, cumulative = HypoexponentialOnset(np.array(rates)).evaluate(AGES)
    for place, age in enumerate(AGES):
        with mpmath.workdps(60):
            states = exponentiate_precisely(generator * mpmath.mpf(age))[0]
            precise = rates[-1] * states[-1] / states.sum(), -mpmath.log(states.sum())
        assert hazard[place] == pytest.approx(float(precise[0]), rel=1e-8, abs=0)
        assert cumulative[place] == pytest.approx(float(precise[1]), rel=1e-8, abs=0)


@pytest.mark.parametrize("onset", [PIECEWISE, HypoexponentialOnset(np.array([0.01, 0.1, 0.1, 2]))])
@pytest.mark.parametrize("age", [0.0, 12.3, 45.0, 47.5, 95.0])
def test_the_cumulative_hazard_is_the_integral_of_the_hazard(onset, age):
    breaks = [knot for knot in PIECEWISE.knots if 0 < knot < age] or None
    integral, _ = quad(
        lambda a: onset.evaluate(np.array([a]))[0][0], 0, age, points=breaks, epsabs=0, epsrel=1e-11
    )
    assert onset.evaluate(np.array([age]))[1][0] == pytest.approx(integral, rel=1e-9, abs=0)


def test_the_piecewise_hazard_is_log_linear_then_constant():
    expected = np.exp(np.interp(AGES, PIECEWISE.knots, PIECEWISE.log_hazard))
    np.testing.assert_allclose(PIECEWISE.evaluate(AGES)[0], expected, rtol=1e-13)


@pytest.mark.parametrize("onset", [PIECEWISE, HypoexponentialOnset(np.array([0.01, 1])), NoOnset()])
def test_ages_may_have_any_shape(onset):
    for flat, square in zip(onset.evaluate(AGES), onset.evaluate(AGES.reshape(2, 3)), strict=True):
        np.testing.assert_array_equal(square, flat.reshape(2, 3))


@given(st.lists(st.floats(1e-4, 1e3), max_size=8), st.floats(1e-6, 1))
def test_the_hazard_rises_to_the_slowest_rate_in_any_order_of_phases(others, slow):
    rates = np.array([slow, *others])
    hazard, _ = HypoexponentialOnset(rates).evaluate(AGES)
    assert (np.diff(hazard) >= -1e-9 * hazard[1:]).all()
    assert hazard[-1] <= rates.min() * (1 + 1e-9)
    np.testing.assert_allclose(HypoexponentialOnset(rates[::-1]).evaluate(AGES)[0], hazard, 1e-8)
