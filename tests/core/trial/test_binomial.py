"""Exact power and size for one proportion, against scipy's exact interval and enumeration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, binomtest

from mced_cli.core.trial.binomial import Proportion


def test_power_is_the_sum_over_every_possible_study():
    size, chance, true, goal = 25, 0.6, 0.8, 0.5
    total = sum(
        binom.pmf(cases, size, chance) * binom.pmf(hits, cases, true)
        for cases in range(1, size + 1)
        for hits in range(cases + 1)
        if binomtest(hits, cases).proportion_ci(0.9).low > goal
    )
    assert Proportion(true, chance, 1, 0.1).find_power(size, goal) == pytest.approx(total)


def test_the_width_is_that_of_the_exact_interval():
    measure, (low, high) = Proportion(0.4, 0.01, 1, 0.05), binomtest(80, 200).proportion_ci()
    assert measure.find_width(20_000) == pytest.approx(high - low)
    assert measure.find_size_for_width(high - low + 1e-9) == 20_000


def test_a_perfect_test_needs_the_rule_of_three():
    # With no failures the lower limit is 0.025 ** (1 / n).
    needed = math.ceil(math.log(0.025) / math.log(0.99))
    assert Proportion(1.0, 1.0, 1, 0.05).find_size(0.99, 0.9) == needed


@settings(max_examples=20)
@given(st.floats(0.05, 0.9), st.floats(0.3, 0.9), st.sampled_from([0.3, 0.9, 1.0]))
def test_power_stays_above_the_target_from_the_required_size(goal, gain, chance):
    measure = Proportion(goal + gain * (1 - goal), chance, 1, 0.05)
    size = measure.find_size(goal, 0.8)
    power = measure.find_power(np.arange(size - 1, 2 * size + 20), goal)
    assert power[0] < 0.8 <= power[1:].min()


@settings(max_examples=20)
@given(st.floats(0.01, 0.99), st.floats(0.001, 1), st.integers(2, 10**6))
def test_a_goal_that_is_only_just_true_is_seldom_met(goal, chance, size):
    measure = Proportion(goal, chance, 1, 0.05)
    assert measure.find_power(size, goal) <= 0.025
    assert measure.find_size(goal, 0.8) == math.inf
