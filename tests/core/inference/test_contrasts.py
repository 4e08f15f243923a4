"""The likelihood of overlapping figures, against Poisson counts themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mced_cli.core.inference.contrasts import Contrasts, Likelihood, Observation, measure_fit

# The cells are stages III and IV of the screened arm, then of the control arm.
III, IV, BOTH = ([0], [2]), ([1], [3]), ([0, 1], [2, 3])
CONTROL, SHARE = ([2, 3], []), ([0], [1])


def contrast(*figures):
    sides = [[np.array(side, dtype=int) for side in figure] for figure in figures]
    return Contrasts.gather(sides, np.ones(4))


def join(figures, counts, start=None):
    """Return the log likelihood of cell means, given these figures of the observed `counts`."""
    contrasts = contrast(*figures)
    seen = [
        Observation.from_counts(*(counts[side].sum() for side in figure if side))
        for figure in figures
    ]
    cells = contrasts.rake(counts if start is None else start, contrasts.evaluate(counts))
    likelihood = Likelihood.build(seen, contrasts, cells)
    return lambda means: likelihood(contrasts.evaluate(means)[None])[0]


def test_correlation_is_that_of_simulated_trials():
    contrasts, means = contrast(BOTH, IV, CONTROL, SHARE), np.array([360.0, 340, 290, 400])
    trials = np.random.default_rng(1).poisson(means, (10_000, 4))
    simulated = np.corrcoef([contrasts.evaluate(counts) for counts in trials], rowvar=False)
    assert contrasts.correlate(means).toarray() == pytest.approx(simulated, abs=0.03)


@given(
    st.lists(st.floats(2e4, 2e5), min_size=4, max_size=4),
    st.lists(st.floats(-2, 2), min_size=4, max_size=4),
)
def test_a_total_and_its_part_weigh_as_the_disjoint_counts_do(counts, errors):
    counts = np.array(counts)
    means = counts + np.array(errors) * np.sqrt(counts)
    nested = join([([0, 1], []), ([1], []), ([2, 3], []), ([3], [])], counts, start=np.ones(4))
    exact = -special.kl_div(counts, means).sum()
    assert nested(means) == pytest.approx(exact, rel=0.05, abs=1e-6)


def test_nested_ratios_weigh_as_disjoint_ratios_and_not_twice():
    counts, means = np.array([3000.0, 3400, 3000, 3400]), np.array([3000.0, 3550, 3000, 3400])
    disjoint = join([III, IV], counts)(means)
    assert join([BOTH, IV], counts)(means) == pytest.approx(disjoint, rel=0.02)
    assert join([BOTH], counts)(means) + join([IV], counts)(means) < 1.4 * disjoint


@pytest.mark.parametrize("counts", [[0, 5, 3, 0], [7, 2, 0, 0], [40, 60, 9, 30]])
def test_figures_that_stand_alone_are_exact(counts):
    counts, first, second = np.array(counts, float), np.array([3.0, 4, 5, 6]), np.full(4, 9.0)

    def exact(means):
        share = stats.binom.logpmf(counts[0], counts[:2].sum(), means[0] / means[:2].sum())
        return share + stats.poisson.logpmf(counts[2:].sum(), means[2:].sum())

    ours = join([SHARE, CONTROL], counts)
    assert ours(first) - ours(second) == pytest.approx(exact(first) - exact(second))


@pytest.mark.parametrize("events", [0, 3, 20])
def test_limits_are_exact(events):
    limits = special.expit(Observation.from_counts(events, 20 - events).find_limits(0.9))
    assert limits == pytest.approx(tuple(stats.binomtest(events, 20).proportion_ci(0.9)))
    upper = np.exp(Observation.from_counts(events).find_limits(0.9)[1])
    assert stats.poisson.cdf(events, upper) == pytest.approx(0.05)


def test_predictive_limits_are_those_of_the_mixture():
    levels = (np.arange(4000) + 0.5) / 4000
    count = Observation.from_counts(9).predict_limits(np.log(stats.gamma.ppf(levels, 8)), 0.9)
    assert np.exp(count) == pytest.approx(stats.nbinom.interval(0.9, 8, 0.5))
    odds = special.logit(stats.beta.ppf(levels, 3, 5))
    share = Observation.from_counts(9, 21).predict_limits(odds, 0.9)
    assert 30 * special.expit(share) == pytest.approx(stats.betabinom.interval(0.9, 30, 3, 5))
    spread = Observation(0.0, 0.4).predict_limits(stats.norm.ppf(levels, 1, 0.3), 0.9)
    assert spread == pytest.approx(stats.norm.interval(0.9, 1, 0.5), abs=1e-3)


def test_held_out_and_fitted_figures_have_their_degrees_of_freedom():
    """Three counts with one free level: its flat-prior posterior is a gamma, and costs one."""
    counts, contrasts = np.array([400.0, 450, 380]), contrast(([0], []), ([1], []), ([2], []))
    seen = [Observation.from_counts(count) for count in counts]
    likelihood = Likelihood.build(seen, contrasts, np.ones(4))
    levels = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, counts.sum()) / 3
    parts = [(likelihood, np.log(levels)[:, None].repeat(3, axis=1))]
    expected = stats.chisquare(counts)
    assert measure_fit(parts, True) == pytest.approx((expected[0], 2, expected[1]), rel=0.01)
    assert measure_fit(parts, False).degrees_of_freedom == 3


@given(st.lists(st.integers(0, 50), min_size=4, max_size=4), st.floats(-2, 4))
def test_squared_residuals_add_up_to_the_deviance(counts, prediction):
    counts, contrasts = np.array(counts, float), contrast(SHARE, ([2], []), ([3], []))
    seen = [Observation.from_counts(*each) for each in (counts[:2], counts[2:3], counts[3:])]
    likelihood, point = Likelihood.build(seen, contrasts, np.ones(4)), np.full((1, 3), prediction)
    squares = np.square(likelihood.list_residuals(point)).sum()
    assert squares == pytest.approx(-2 * likelihood(point).item(), abs=1e-9)
