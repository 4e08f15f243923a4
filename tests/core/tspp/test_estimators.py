"""The estimators, against closed forms, numerical derivatives and the paper's appendix."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from mced_cli.core.tspp.intervals import mid_p_limits, row_size_moments
from mced_cli.core.tspp.method import (
    NO_READOUT,
    LimitMethod,
    Method,
    Population,
    Quantity,
    list_contrasts,
)
from mced_cli.core.tspp.metrics import estimate_metrics
from mced_cli.core.tspp.weighting import differentiate, measure_odds, weigh_sample

MATRIX = np.array([[480, 12, 8], [60, 160, 25], [55, 40, 105], [33, 9, 13]], dtype=float)
CORRECT = np.array([1, 2, NO_READOUT])
SHARES = np.array([0.3, 0.45, 0.25])
STAGE_SHARES = np.array([[0.7, 0.3], [0.4, 0.6], [0.5, 0.5]])
STAGED = np.array(
    [
        [[480, 12, 8], [0, 0, 0]],
        [[45, 50, 10], [15, 110, 15]],
        [[40, 15, 30], [15, 25, 75]],
        [[20, 3, 4], [13, 6, 9]],
    ],
    dtype=float,
)
POPULATIONS = [
    Population(0.02),
    Population(0.02, SHARES),
    Population(0.02, None, STAGE_SHARES),
    Population(0.02, SHARES, STAGE_SHARES),
]
Z = stats.norm.ppf(0.975)


def analyse(matrix, correct=CORRECT, population=POPULATIONS[0], **options):
    counts = np.asarray(matrix, dtype=float)
    counts = counts[:, None, :, None] if counts.ndim == 2 else counts[..., None]
    method = Method(np.asarray(correct), population, **options)
    return dict(estimate_metrics(counts, method, np.random.default_rng(1)))


def triple(estimate):
    return np.array([estimate.value[0], estimate.lower[0], estimate.upper[0]])


def wald(value, variance):
    return special.expit(special.logit(value) + np.array([0, -Z, Z]) * np.sqrt(variance))


def numerical_gradient(function, at, step=1e-7):
    shifts = np.eye(at.size).reshape(at.size, *at.shape) * step
    slopes = [(function(at + shift) - function(at - shift)) / (2 * step) for shift in shifts]
    return np.reshape(slopes, at.shape)


@given(st.integers(1, 5000), st.floats(0, 1), st.sampled_from([0.5, 0.9, 0.95, 0.999]))
def test_mid_p_limits_solve_their_equation(n, fraction, confidence):
    x, tail = round(n * fraction), (1 - confidence) / 2

    def above(p):
        return stats.binom.sf(x, n, p) + stats.binom.pmf(x, n, p) / 2

    lower, upper = mid_p_limits(np.array([float(x)]), np.array([float(n)]), confidence)
    low = optimize.brentq(lambda p: above(p) - tail, 0, 1, xtol=1e-15) if x else 0
    high = optimize.brentq(lambda p: 1 - above(p) - tail, 0, 1, xtol=1e-15) if x < n else 1
    assert (lower[0], upper[0]) == pytest.approx((low, high), abs=1e-10)


@pytest.mark.parametrize("cases", [1, 7, 654, 20_000])
def test_row_size_moments_match_direct_sums(cases):
    shares = np.array([1e-4, 0.009, 0.011, 0.3, 0.31, 1.0])
    n = np.arange(1, cases + 1)
    chances = stats.binom.pmf(n, cases, shares[:, None])
    present, inverse = row_size_moments(cases, shares)
    assert present == pytest.approx(chances.sum(axis=1), rel=1e-9)
    assert inverse == pytest.approx(chances @ (1 / n) / chances.sum(axis=1), rel=1e-7)


@given(*[st.integers(1, 400)] * 4, st.floats(0.001, 0.6))
def test_two_by_two_gives_the_classical_predictive_values(tn, fp, fn, tp, prevalence):
    """The limits are those of Mercaldo, Lau and Zhou (2007)."""
    found = analyse([[tn, fp], [fn, tp]], [1], Population(prevalence))
    se, sp, cases, controls = tp / (tp + fn), tn / (tn + fp), tp + fn, tn + fp
    ppv = se * prevalence / (se * prevalence + (1 - sp) * (1 - prevalence))
    npv = sp * (1 - prevalence) / (sp * (1 - prevalence) + (1 - se) * prevalence)
    ppv_limits = wald(ppv, (1 - se) / se / cases + sp / (1 - sp) / controls)
    npv_limits = wald(npv, se / (1 - se) / cases + (1 - sp) / sp / controls)
    for quantity in Quantity("pvp", readout=1), Quantity("overall_pvp"):
        assert triple(found[quantity]) == pytest.approx(ppv_limits, rel=1e-6)
    assert triple(found[Quantity("pvn", readout=0)]) == pytest.approx(npv_limits, rel=1e-6)


@pytest.mark.parametrize("population", POPULATIONS)
def test_gradients_match_numerical_derivatives(population):
    sample = weigh_sample(STAGED[..., None], Method(CORRECT, population))
    for _, contrast in list_contrasts(CORRECT, 2, 3):
        odds = measure_odds(sample, contrast)
        point = {"hit_rates": odds.hit_rates, "miss_rates": odds.miss_rates}
        point["shares"] = sample.shares

        def log_odds(hit_rates, miss_rates, shares):
            def overall(rates):
                cases = (shares[:, None] * sample.within * rates[1:]).sum()
                return 0.98 * rates[0, 0, 0] + 0.02 * cases

            return np.log(overall(hit_rates) / overall(miss_rates))

        slope = differentiate(sample, odds)
        for name, at in point.items():
            expected = numerical_gradient(
                lambda moved, name=name, point=point: log_odds(**{**point, name: moved}), at
            )
            assert getattr(slope, name) == pytest.approx(expected, rel=1e-5, abs=1e-6)


def appendix_limits(metric, k, shares):
    """Section 4.2 and A3 as printed, with the full 2J x 2J matrix and a numerical gradient."""
    sizes, diseases = MATRIX[1:].sum(axis=1), 3
    cases, controls = sizes.sum(), MATRIX[0].sum()
    observed = sizes / cases
    n = np.arange(1, cases + 1)
    chances = stats.binom.pmf(n, cases, observed[:, None])
    present = chances.sum(axis=1)
    inverse = chances @ (1 / n) / present
    b, a = MATRIX[0, k] / controls, MATRIX[1:, k] / sizes / present
    p = observed if shares is None else shares

    def logit(phi):
        joint = 0.02 * phi[1 : diseases + 1] * [*phi[diseases + 1 :], 1 - phi[diseases + 1 :].sum()]
        top = joint[k - 1] if metric == "pvp" else 0.98 * phi[0]
        return np.log(top / (joint.sum() + 0.98 * phi[0] - top))

    sigma = (a**2 * (1 - present) + a * (1 - a) * inverse) / present
    covariance = np.diag([b * (1 - b) / controls, *sigma, 0, 0])
    if shares is None:
        covariance[4:, 4:] = (np.diag(p[:2]) - np.outer(p[:2], p[:2])) / cases
        covariance[1:3, 4:] = covariance[4:, 1:3] = np.diag((a * p * (1 / present - 1))[:2])
    phi = np.array([b, *a, *p[:2]])
    slope = numerical_gradient(logit, phi)
    return wald(special.expit(logit(phi)), slope @ covariance @ slope)


@pytest.mark.parametrize("shares", [None, SHARES])
@pytest.mark.parametrize(("metric", "k"), [("pvp", 1), ("pvp", 2), ("pvn", 0), ("pvn", 2)])
def test_predictive_values_match_the_appendix(metric, k, shares):
    found = analyse(MATRIX, population=Population(0.02, shares))[Quantity(metric, readout=k)]
    assert triple(found) == pytest.approx(appendix_limits(metric, k, shares), rel=1e-7)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_marginal_matches_the_collapsed_table(k):
    b, a = MATRIX[0, k] / 500, MATRIX[1:, k].sum() / 500
    value = 0.98 * b + 0.02 * a
    variance = (0.98**2 * b * (1 - b) + 0.02**2 * a * (1 - a)) / 500 / (value * (1 - value)) ** 2
    found = analyse(MATRIX)[Quantity("marginal", readout=k)]
    assert triple(found) == pytest.approx(wald(value, variance), rel=1e-12)


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("adjusted", [(), (0, 2)])
def test_stage_parts_sum_to_the_pvp(population, adjusted):
    found = analyse(STAGED, population=population, adjust=True, adjusted_diseases=adjusted)
    for k in 1, 2:
        parts = [found[Quantity("pvp", readout=k, stage=s)].value[0] for s in (0, 1)]
        assert min(parts) > 0
        assert sum(parts) == pytest.approx(found[Quantity("pvp", readout=k)].value[0], rel=1e-12)


def test_sample_stage_shares_leave_the_other_metrics_alone():
    options = {"adjust": True, "adjusted_diseases": (1,)}
    staged = analyse(STAGED, **options)
    for quantity, estimate in analyse(STAGED.sum(axis=1), **options).items():
        assert triple(staged[quantity]) == pytest.approx(triple(estimate), rel=1e-12)


def test_registry_stage_part_follows_section_5():
    named = STAGED[1:, :, 1] / STAGED[1:].sum(axis=2) * STAGE_SHARES * SHARES[:, None] * 0.02
    found = analyse(STAGED, population=POPULATIONS[3])[Quantity("pvp", readout=1, stage=0)]
    assert found.value[0] == pytest.approx(named[0, 0] / (named.sum() + 0.98 * 12 / 500))


@pytest.mark.parametrize("interval", ["wald", "jeffreys"])
@pytest.mark.parametrize("population", POPULATIONS)
def test_stage_parts_cover_their_true_values(population, interval):
    rng, replicates = np.random.default_rng(5), 600
    counts = np.zeros((*STAGED.shape, replicates))
    counts[0, 0] = rng.multinomial(1500, STAGED[0, 0] / 500, replicates).T
    counts[1:] = rng.multinomial(1000, STAGED[1:].ravel() / 500, replicates).T.reshape(3, 2, 3, -1)
    quantity = Quantity("pvp", readout=2, stage=0)
    truth = analyse(STAGED, population=population)[quantity].value[0]
    method = Method(CORRECT, population, interval=interval, draws=200)
    found = next(e for q, e in estimate_metrics(counts, method, rng) if q == quantity)
    assert np.mean((found.lower <= truth) & (truth <= found.upper)) == pytest.approx(0.95, abs=0.03)


def test_half_counts_reach_population_metrics_only():
    plain, adjusted = analyse(MATRIX), analyse(MATRIX, adjust=True, adjusted_diseases=(2,))
    for quantity in Quantity("specificity", readout=0), Quantity("false_negative", disease=2):
        assert triple(adjusted[quantity]) == pytest.approx(triple(plain[quantity]))
    expected = 0.98 * 12.5 / 501.5 + 0.02 * (200 / 500 + 55 / 500 * 9.5 / 56.5)
    assert adjusted[Quantity("marginal", readout=1)].value[0] == pytest.approx(expected)


@pytest.mark.parametrize(("false_positives", "adjusts"), [(4, True), (5, False)])
def test_rule_of_five(false_positives, adjusts):
    matrix = MATRIX.copy()
    matrix[0, 2] = false_positives
    quantity = Quantity("pvp", readout=1)
    automatic = triple(analyse(matrix, adjust="auto")[quantity])
    assert automatic == pytest.approx(triple(analyse(matrix, adjust=adjusts)[quantity]))
    assert automatic != pytest.approx(triple(analyse(matrix, adjust=not adjusts)[quantity]))


@pytest.mark.parametrize("shares", [None, SHARES])
def test_jeffreys_limits_match_a_direct_posterior_sample(shares):
    matrix = np.array([[498, 2, 0], [6, 16, 2], [5, 1, 10], [8, 0, 1]], dtype=float)
    rng, draws = np.random.default_rng(3), 200_000
    b = rng.beta(2.5, 498.5, draws)
    if shares is None:
        t, w, _ = rng.dirichlet([16.5, 1.5, 32.5], draws).T
    else:
        t = shares[0] * rng.beta(16.5, 8.5, draws)
        w = shares[1] * rng.beta(1.25, 15.5, draws) + shares[2] * rng.beta(0.25, 9.5, draws)
    expected = np.quantile(0.02 * t / (0.02 * (t + w) + 0.98 * b), [0.025, 0.975])
    options = {"interval": "jeffreys", "draws": 50_000, "adjust": True}
    found = analyse(matrix, population=Population(0.02, shares), **options)
    assert triple(found[Quantity("pvp", readout=1)])[1:] == pytest.approx(expected, abs=0.005)


def test_diseases_that_share_a_readout_are_all_correct():
    shared = analyse(MATRIX, [1, 2, 2])[Quantity("pvp", readout=2)]
    merged = analyse([MATRIX[0], MATRIX[1], MATRIX[2] + MATRIX[3]], [1, 2])
    assert triple(shared) == pytest.approx(triple(merged[Quantity("pvp", readout=2)]), rel=1e-4)


def test_one_case_out_of_one_is_a_plain_proportion_with_mid_p_limits():
    found = analyse([[90, 5, 5], [0, 1, 0], [30, 5, 65]], [1, 2])[Quantity("accuracy", disease=0)]
    assert triple(found) == pytest.approx([1, 0.05, 1])
    assert found.limits[0] == LimitMethod.MID_P


sparse_matrices = st.lists(
    st.lists(st.sampled_from([0, 0, 0, 1, 2, 30]), min_size=3, max_size=3), min_size=4, max_size=4
).filter(lambda rows: sum(rows[0]) and sum(map(sum, rows[1:])))


@given(sparse_matrices, st.sampled_from(POPULATIONS[:2]), st.booleans())
def test_sparse_counts_give_proper_intervals_or_are_marked(matrix, population, adjust):
    for found in analyse(matrix, population=population, adjust=adjust, draws=200).values():
        value, lower, upper = triple(found)
        if found.limits[0] == LimitMethod.NOT_ESTIMABLE:
            assert np.isnan([value, lower, upper]).all()
        else:
            assert 0 <= lower < upper <= 1
            assert 0 <= value <= 1


@given(st.permutations([0, 1, 2]))
def test_the_order_of_diseases_does_not_matter(order):
    matrix = np.array([[90, 4, 6], [1, 2, 1], [1, 1, 3], [2, 1, 1]])
    moved = analyse(matrix[[0, *np.add(order, 1)]], CORRECT[order])
    for quantity, estimate in analyse(matrix).items():
        if quantity.disease is None:
            assert triple(moved[quantity]) == pytest.approx(triple(estimate), rel=1e-10)


def test_a_batch_equals_its_replicates_one_by_one():
    rng = np.random.default_rng(2)
    counts = np.zeros((4, 1, 3, 12))
    counts[0, 0] = rng.multinomial(300, MATRIX[0] / 500, 12).T
    counts[1:, 0] = rng.multinomial(80, MATRIX[1:].ravel() / 500, 12).T.reshape(3, 3, 12)
    method = replace(Method(CORRECT, Population(0.02)), adjust="auto")
    batch = dict(estimate_metrics(counts, method, rng))
    for i in range(12):
        for quantity, single in estimate_metrics(counts[..., [i]], method, rng):
            many = batch[quantity]
            assert triple(single) == pytest.approx([many.value[i], many.lower[i], many.upper[i]])
