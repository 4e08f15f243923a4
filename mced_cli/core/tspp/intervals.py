"""Limits that hold with few counts: mid-P within one row, and Jeffreys for a population metric.

Larger rows get Wald limits with the compound variance of section 4.1.

Jeffreys limits are equal-tailed, from the unadjusted counts. The prior puts half a count on a
metric's hits, its misses and the rest, not on every cell: half a count in each wrong-tissue cell
would swamp a matrix of many diseases. A count of zero may have a true chance of zero, which the
posterior never reaches. So where the controls or the cases have no hits, the lower limit gives
them none, and where they have no misses, the upper limit does.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, betaincinv, betaln, gammaln, xlog1py, xlogy

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.tspp.method import (
    LimitMethod,
    Method,
    MetricEstimate,
    MetricFormula,
    Population,
    divide,
    logit_limits,
    mark_correct,
    tally,
)

_BLOCK = 2**20  # Posterior draws held at once.

SMALL_ROW = 10
"""Rows with fewer cases are too small for the compound variance."""

_SERIES_FROM = 200  # Above this mean, four terms give E(1/n) to a relative 2e-8.
_NEWTON_STEPS = 40


def jeffreys_limits(
    counts: Floats, contrast: MetricFormula, method: Method, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return lower and upper limits by [replicate]."""
    observed, prior = _summarise(counts, contrast, method)
    distinct, position = np.unique(observed, axis=-1, return_inverse=True)
    prior = np.broadcast_to(prior, distinct.shape)
    limits = _draw_limits(distinct, prior, method, rng)
    for side in range(2):
        unseen = (distinct[side] == 0) & (prior[side] > 0) & distinct.any(axis=0)
        unseen[1:] &= ~distinct[side, 1:].any(axis=(0, 1))
        again = unseen.any(axis=(0, 1))
        without = prior.copy()
        without[side, unseen] = 0.0
        found = _draw_limits(distinct[..., again], without[..., again], method, rng)
        limits[side, again] = found[side]
    return limits[0, position.ravel()], limits[1, position.ravel()]


def _draw_limits(
    observed: Floats, prior: Floats, method: Method, rng: np.random.Generator
) -> Floats:
    """Return the posterior's equal-tailed limits, [(lower, upper), replicate]."""
    tail = (1 - method.confidence) / 2
    step = max(1, _BLOCK // (method.draws * observed.shape[1]))
    limits = np.empty((2, observed.shape[-1]))
    for start in range(0, observed.shape[-1], step):
        block = slice(start, start + step)
        draws = _draw_metric(
            observed[..., block], prior[..., block], method.population, method.draws, rng
        )
        draws.sort(axis=1)  # Several times quicker than the partition inside np.quantile.
        limits[:, block] = _read_quantile(draws, tail), _read_quantile(draws, 1 - tail)
    return limits


def _read_quantile(ordered: Floats, level: float) -> Floats:
    """Interpolate sorted [replicate, draw] so that the expected tail area is `level`."""
    draws = ordered.shape[1]
    rank = min(max(level * (draws + 1) - 1, 0.0), draws - 1.0)
    below = min(int(rank), draws - 2)
    return ordered[:, below] + (rank - below) * (ordered[:, below + 1] - ordered[:, below])


def _summarise(counts: Floats, contrast: MetricFormula, method: Method) -> tuple[Floats, Floats]:
    """Return counts and Dirichlet priors, [(hits, misses, rest), row, group, replicate or 1].

    With all shares from the sample the cases form one row. Otherwise each group has half a count
    on a part that holds its negative or its correct readout, and the groups whose part is only
    wrong readouts share one half count.
    """
    by_stage = method.population.stage_shares is not None
    usual = mark_correct(method.correct, counts.shape[2])
    usual[:, :, 0] = usual[0] = True
    tallies, priors = [], []
    for cells in (contrast.hits, contrast.misses, ~(contrast.hits | contrast.misses)):
        observed = tally(counts, cells, by_stage)
        possible = _touches(cells, by_stage)
        if not method.population.has_fixed_shares:
            observed = np.stack([observed[0], observed[1:].sum(axis=0)])
            prior = 0.5 * np.stack([possible[0], possible[1:].any(axis=0)])
        else:
            full = _touches(cells & usual, by_stage)
            wrong = possible & ~full
            prior = 0.5 * full + 0.5 * wrong / max(1, int(wrong.sum()))
        tallies.append(observed)
        priors.append(prior[:, :, None])
    return np.stack(tallies), np.stack(priors)


def _touches(cells: Bools, by_stage: bool) -> Bools:
    """Return which groups [row, group] hold any of `cells`."""
    groups = cells if by_stage else cells.reshape(len(cells), 1, -1)
    return np.asarray(groups.any(axis=2))


def _draw_metric(
    observed: Floats, prior: Floats, population: Population, draws: int, rng: np.random.Generator
) -> Floats:
    """Draw hits / (hits + misses) in the population, [replicate, draw]."""
    shapes = observed + prior
    hits, misses = np.zeros((2, shapes.shape[-1], draws))

    def add_group(shape: Floats, weight: Floats | float) -> None:
        hit, miss, rest = (_draw_gamma(part, draws, rng) for part in shape)
        scale = weight / (hit + miss + rest)
        hits[:] += scale * hit
        misses[:] += scale * miss

    add_group(shapes[:, 0, 0], 1 - population.incidence)
    if not population.has_fixed_shares:
        add_group(shapes[:, 1, 0], population.incidence)
        return divide(hits, hits + misses)
    diseases = shapes.shape[1] - 1
    within = np.ones((diseases, 1)) if population.stage_shares is None else population.stage_shares
    shares = population.case_shares
    if shares is None:
        shares = _draw_shares(observed[:, 1:].sum(axis=(0, 2)), draws, rng)
    for j, group in zip(*np.nonzero(within), strict=True):
        add_group(shapes[:, j + 1, group], population.incidence * within[j, group] * shares[j])
    return divide(hits, hits + misses)


def _draw_shares(sizes: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw case shares [disease, replicate, draw] from row sizes [disease, replicate]."""
    gammas = np.stack([_draw_gamma(size + 0.5 / len(sizes), draws, rng) for size in sizes])
    shares: Floats = gammas / gammas.sum(axis=0)
    return shares


def _draw_gamma(shape: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw [replicate, draw]. Replicates with equal counts share draws, which saves most work."""
    distinct, position = np.unique(shape, return_inverse=True)
    return rng.standard_gamma(distinct[:, None], (len(distinct), draws))[position]


def mid_p_limits(successes: Floats, trials: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return exact mid-P limits (Agresti and Gottard 2005) for [replicate] counts, trials > 0."""
    pairs, position = np.unique(successes + 1j * trials, return_inverse=True)
    x, n = pairs.real, pairs.imag
    lower, complement = np.split(
        _solve_lower(np.concatenate([x, n - x]), np.concatenate([n, n]), (1 - confidence) / 2), 2
    )
    return lower[position], 1 - complement[position]


def _solve_lower(successes: Floats, trials: Floats, tail: float) -> Floats:
    """Solve P(X > x) + P(X = x) / 2 = tail for p, by Newton's method inside a bracket.

    For 0 < x < n the left side is the mean of two beta distribution functions, whose quantiles
    bracket the root.
    """
    limit = np.where(successes == trials, (2 * tail) ** (1 / trials), 0.0)
    inner = (successes > 0) & (successes < trials)
    x, rest = successes[inner], (trials - successes)[inner]
    a, b = np.stack([x, x + 1]), np.stack([rest + 1, rest])
    low, high = betaincinv(a, b, tail)
    scale = betaln(a, b)
    p = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        excess = betainc(a, b, p).mean(axis=0) - tail
        slope = np.exp(xlogy(a - 1, p) + xlog1py(b - 1, -p) - scale).mean(axis=0)
        step = excess / slope
        p = np.clip(p - step, low, high)
        if np.all(np.abs(step) <= 1e-9 * p):
            break
    limit[inner] = p
    return limit


def row_size_moments(cases: float, shares: Floats) -> tuple[Floats, Floats]:
    """Return P(n > 0) and E(1/n | n > 0) for n ~ Binomial(cases, share); 0 for a share of 0."""
    p, position = np.unique(np.minimum(shares, 1.0), return_inverse=True)
    present = -np.expm1(xlog1py(cases, -p))
    mean, q = cases * p, 1 - p
    large = mean > _SERIES_FROM
    m = np.where(large, mean, 1.0)
    inverse = (1 + q / m + q * (1 + q) / m**2 + q * (1 + 4 * q + q**2) / m**3) / m
    n = np.arange(1.0, min(cases, 2 * _SERIES_FROM) + 1)
    ways = gammaln(cases + 1) - gammaln(n + 1) - gammaln(cases - n + 1)
    small = p[~large, None]
    inverse[~large] = np.exp(ways + xlogy(n, small) + xlog1py(cases - n, -small)) @ (1 / n)
    position = position.reshape(shares.shape)
    return present[position], divide(inverse, present)[position]


def estimate_mid_p(successes: Floats, trials: Floats, confidence: float) -> MetricEstimate:
    """Estimate a binomial proportion from [replicate] counts, with mid-P limits."""
    lower, upper = mid_p_limits(successes, trials, confidence)
    return MetricEstimate(
        successes / trials, lower, upper, np.full(trials.shape, LimitMethod.MID_P)
    )


def estimate_proportion(
    successes: Floats,
    trials: Floats,
    confidence: float,
    moments: tuple[Floats, Floats] | None = None,
) -> MetricEstimate:
    """Estimate a proportion from [replicate] counts, with Wald limits on the logit scale.

    With the `moments` of a random row size the variance is the compound one of section 4.1;
    without, it is binomial. Small rows and estimates of 0 or 1 get mid-P limits.

    The estimate is the plain proportion. The paper divides it by P(n > 0), which changes it by
    under 0.00005 from ten cases up, and below that can carry it past 1.
    """
    value = divide(successes, trials, np.nan)
    present, inverse = moments or (np.ones_like(trials), divide(np.ones_like(trials), trials))
    spread = present * (value * (1 - present) + (1 - value) * inverse)
    lower, upper = logit_limits(value, divide(spread, value * (1 - value) ** 2), confidence)
    limits = np.where(trials > 0, LimitMethod.WALD, LimitMethod.NOT_ESTIMABLE)
    exact = (trials > 0) & ((trials < SMALL_ROW) | (successes == 0) | (successes == trials))
    if exact.any():
        lower[exact], upper[exact] = mid_p_limits(successes[exact], trials[exact], confidence)
        limits[exact] = LimitMethod.MID_P
    return MetricEstimate(value, lower, upper, limits)
