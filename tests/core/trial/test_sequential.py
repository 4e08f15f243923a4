"""Boundaries and crossing chances, against R's rpact, printed values and scipy's integrals."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm, qmc

from mced_cli.core.trial.power import measure_surrogacy, weigh_draws
from mced_cli.core.trial.sequential import (
    correlate_arms,
    cross,
    find_boundaries,
    find_dunnett_level,
    find_futility_bounds,
    spend,
)

SPENDING = {"obrien_fleming": "asOF", "pocock": "asP"}
LOOKS = [
    (0.5, 1),
    (0.2, 1),
    (0.95, 1),
    (0.5, 0.75, 1),
    (0.3, 0.35, 0.9, 1),
    (0.2, 0.4, 0.6, 0.8, 1),
    (0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
]


def correlate(shares):
    return np.sqrt(np.minimum.outer(shares, shares) / np.maximum.outer(shares, shares))


def below(upper, correlation, lower=None):
    normal = multivariate_normal(cov=correlation, seed=1, abseps=1e-6, maxpts=100_000)
    return normal.cdf(upper, lower_limit=lower)


def test_boundaries_are_those_of_rpact():
    if not shutil.which("Rscript"):
        pytest.skip("needs R and rpact: apt-get install r-base-core r-cran-rpact")
    cases = list(product((0.025, 0.0134787), LOOKS, SPENDING))
    script = ["if (!suppressMessages(require(rpact))) quit(status = 3)"] + [
        f"cat(getDesignGroupSequential(alpha = {level}, informationRates = c{shares}, "
        f"typeOfDesign = '{SPENDING[spending]}')$criticalValues, fill = 200)"
        for level, shares, spending in cases
    ]
    ran = subprocess.run(["Rscript", "-"], input="\n".join(script), capture_output=True, text=True)
    if ran.returncode == 3:
        pytest.skip("needs rpact: apt-get install r-cran-rpact")
    assert ran.returncode == 0, ran.stderr
    for case, line in zip(cases, ran.stdout.splitlines(), strict=True):
        assert find_boundaries(*case) == pytest.approx(np.array(line.split(), float), abs=1e-3), (
            case
        )


def test_known_boundaries():
    found = find_boundaries(0.025, (0.5, 0.75, 1), "obrien_fleming")
    assert found == pytest.approx([2.9626, 2.3590, 2.0141], abs=1e-4)
    assert norm.isf(find_dunnett_level(0.025, 2, 0.5)) == pytest.approx(2.2121, abs=1e-4)
    assert find_boundaries(0.025, (1,), "pocock") == pytest.approx([norm.isf(0.025)], rel=1e-14)


@given(
    st.floats(5e-14, 0.25),
    st.sets(st.integers(1, 99), max_size=3),
    st.sampled_from(list(SPENDING)),
)
def test_boundaries_spend_what_they_should(level, percents, spending):
    shares = (*(percent / 100 for percent in sorted(percents)), 1)
    spent = cross(np.array(shares), find_boundaries(level, shares, spending))[0].cumsum()
    assert spent == pytest.approx(spend(level, np.array(shares), spending), abs=1e-3 * level)


def test_crossing_with_free_means_and_a_futility_bound():
    shares, upper, lower = np.array([[0.3, 0.6, 1], [2.5, 0.4, -0.2], [-0.5, -1, -np.inf]])
    above, under = cross(shares, upper, lower)
    for look in (1, 2):
        correlation = correlate(shares[: look + 1])
        passed = below([*upper[:look], 9], correlation, [*lower[:look], upper[look]])
        assert above[look] == pytest.approx(passed, abs=2e-5)
    stopped = below([upper[0], lower[1]], correlate(shares[:2]), [lower[0], -9])
    assert under == pytest.approx([norm.cdf(-0.5), stopped, 0], abs=2e-5)
    assert cross(shares, np.array([upper + 1, upper]), lower)[0][1] == pytest.approx(above)


@pytest.mark.parametrize(("arms", "correlation"), [(2, 0.0), (3, 0.5), (4, 0.9)])
def test_dunnetts_level_holds_the_error_of_the_family(arms, correlation):
    bound = norm.isf(find_dunnett_level(0.025, arms, correlation))
    matrix = correlation + (1 - correlation) * np.eye(arms)
    assert 1 - below(np.full(arms, bound), matrix) == pytest.approx(0.025, abs=5e-5)


@pytest.mark.parametrize("spending", SPENDING)
@pytest.mark.parametrize(
    ("arms", "shares"), [(2, (0.5, 0.75, 1)), (4, (0.2, 0.4, 0.6, 0.8, 1)), (3, (0.1, 0.3, 1))]
)
def test_the_error_of_the_family_holds_over_every_look(arms, shares, spending):
    level = find_dunnett_level(0.025, arms, 0.5, shares, spending)
    bounds = find_boundaries(level, shares, spending)
    # Given the control arm's whole path, the comparisons are independent.
    paths = qmc.MultivariateNormalQMC([0] * len(shares), correlate(shares), seed=1).random(1024)
    alone = cross(np.array(shares), 2**0.5 * bounds - paths)[0].sum(axis=1)
    error = level * (1 - (1 - alone) ** arms).mean() / alone.mean()
    assert 0.023 < error <= 0.025


@settings(max_examples=15)
@given(st.integers(2, 4), st.floats(0, 0.9), st.sets(st.integers(1, 9), min_size=1, max_size=4))
def test_looks_put_the_level_between_bonferronis_and_that_of_one_look(arms, correlation, tenths):
    shares = (*(tenth / 10 for tenth in sorted(tenths)), 1)
    level = find_dunnett_level(0.025, arms, correlation, shares, "pocock")
    assert 0.025 / arms < level < find_dunnett_level(0.025, arms, correlation) + 1e-7


def test_comparisons_correlate_only_through_the_events_that_both_count():
    rng, rates = np.random.default_rng(0), np.array([300.0, 200, 500])
    masks = np.array([[1, 1, 0], [0, 1, 1]])
    control, arms = rng.poisson(rates, (50_000, 3)), rng.poisson(2 * rates, (2, 50_000, 3))
    gaps = [(control - arm / 2) @ mask for arm, mask in zip(arms, masks, strict=True)]
    assert correlate_arms(2, rates * masks) == pytest.approx(np.corrcoef(gaps)[0, 1], abs=0.01)
    assert correlate_arms(1, [rates, rates]) == 0.5


def test_futility_bounds_have_the_conditional_power_that_is_asked():
    shares, means = np.array([0.4, 1]), np.array([-0.5, 3.0])
    # Given the first z, the last is normal, with the regression's mean and variance.
    z = find_futility_bounds(shares, 2.0, 0.2, means)[0]
    assert norm.sf(2, 3 + 0.4**0.5 * (z + 0.5), 0.6**0.5) == pytest.approx(0.2)
    z = find_futility_bounds(shares, 2.0, 0.2, None)[0]
    assert norm.sf(2, z / 0.4**0.5, 0.6**0.5) == pytest.approx(0.2)


def test_weighted_draws_of_a_gamma_prior_give_its_posterior_mean():
    rates = np.random.default_rng(0).gamma(4, 5, 100_000)
    weights = weigh_draws(np.array([30, 20]), np.outer(rates, [1, 0.5]))
    assert weights @ rates == pytest.approx((4 + 50) / (1 / 5 + 1.5), rel=2e-3)


def test_surrogacy_of_a_known_regression():
    rng, count = np.random.default_rng(0), 40_000
    early = rng.normal(-0.2, 0.1, count)
    final = np.exp(0.5 * early + rng.normal(0, 0.05, count))
    ratios = np.column_stack([np.exp(early), np.ones(count)])
    events = 400 * np.array([np.ones(ratios.shape), ratios])
    found = measure_surrogacy(ratios, final, events)
    assert np.array(found)[:4, 0] == pytest.approx([0.5**0.5, 0.5, 0.05, 0.5], rel=0.02)
    control, screened = rng.poisson(events[..., 0])
    measured = np.corrcoef(np.log(screened / control), np.log(final))[0, 1] ** 2
    assert found.r_squared_observed[0] == pytest.approx(measured, abs=0.01)
    assert np.isnan(np.array(found)[:, 1]).all()
