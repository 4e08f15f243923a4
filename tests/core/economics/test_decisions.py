"""The frontier and the value of information, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mced_cli.core.economics.decisions import (
    find_frontier,
    value_partial_information,
    value_perfect_information,
)

PRICES = np.array([1.0, 2.0, 3.0])


def test_frontier_tells_the_two_kinds_of_dominance_apart():
    found = find_frontier(np.array([0.0, 10, 12, 30, 40]), np.array([0.0, 5, 4, 6, 10]))
    assert found.efficient.tolist() == [True, True, False, False, True]
    assert found.dominated.tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(found.icer, [np.nan, 2, np.nan, np.nan, 6])


@given(st.lists(st.tuples(st.integers(-5, 20), st.integers(-5, 20)), min_size=1, max_size=12))
def test_the_best_buy_at_any_price_is_on_the_frontier(points):
    cost, effect = np.array(points, float).T
    found = find_frontier(cost, effect)
    for price in np.geomspace(0.01, 100, 41) * np.pi / 3:
        assert found.efficient[np.argmax(price * effect - cost)]
    assert not (found.efficient & found.dominated).any()


def against_nothing(cost, effect):
    own = np.column_stack(np.broadcast_arrays(cost, effect))
    return np.array([0 * own, own])


def normal_loss(mean, deviation):
    """The value of learning a normal net benefit, when the alternative has none."""
    score = np.abs(mean) / deviation
    return deviation * (stats.norm.pdf(score) - score * stats.norm.sf(score))


def test_a_linear_model_with_normal_inputs_has_the_closed_form():
    inputs = stats.norm.ppf(stats.qmc.Sobol(4, seed=1).random(4096))
    amounts = against_nothing(4 + 3 * inputs[:, 0], 2 + inputs[:, 1] + 0.5 * inputs[:, 2])
    variances = np.array([9 + 0 * PRICES, PRICES**2, PRICES**2 / 4, 0 * PRICES])
    whole = normal_loss(2 * PRICES - 4, np.sqrt(variances.sum(axis=0)))
    assert value_perfect_information(amounts, PRICES) == pytest.approx(whole, rel=0.01)
    for group in [0], [1], [1, 2], [0, 1, 2, 3]:
        expected = normal_loss(2 * PRICES - 4, np.sqrt(variances[group].sum(axis=0)))
        found = value_partial_information(amounts, PRICES, inputs[:, group])
        assert found == pytest.approx(expected, rel=0.02, abs=0.003)
    assert value_partial_information(amounts, PRICES, inputs[:, [3]]).max() < 0.01


def test_curves_and_interactions_are_found():
    inputs = np.random.default_rng(1).normal(size=(20_000, 3))
    first, second, noise = inputs.T
    curved, crossed = (against_nothing(noise, each) for each in (first**2 - 1, first * second))
    found = value_partial_information(curved, PRICES[:1], inputs[:, :1])
    assert found == pytest.approx(2 * stats.norm.pdf(1), rel=0.04)  # the mean of max(x^2 - 1, 0)
    found = value_partial_information(crossed, PRICES[:1], inputs[:, :2])
    assert found == pytest.approx(1 / np.pi, rel=0.04)  # half the mean of |x y|


def test_a_large_group_that_does_not_matter_is_worth_little():
    rng = np.random.default_rng(2)
    amounts = against_nothing(0.0, rng.normal(size=200))
    found = value_partial_information(amounts, PRICES, rng.normal(size=(200, 100)))
    assert (found < 0.1 * value_perfect_information(amounts, PRICES)).all()


@given(seed=st.integers(0, 10_000), draws=st.integers(2, 60), count=st.integers(1, 4))
def test_partial_information_is_worth_between_nothing_and_perfect_information(seed, draws, count):
    rng = np.random.default_rng(seed)
    inputs = rng.integers(0, rng.integers(1, 9), (draws, count)).astype(float)
    amounts = np.sin(np.einsum("dn,nsk->sdk", inputs, rng.normal(size=(count, 3, 2))))
    part = value_partial_information(amounts, PRICES, inputs)
    assert (part >= 0).all()
    assert (part <= value_perfect_information(amounts, PRICES)).all()
