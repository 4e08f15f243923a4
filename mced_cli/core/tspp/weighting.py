"""A case-control sample weighted to a population, and the variance of its metrics.

Half counts are those of section 4.5. The variance is by the delta method on the logit scale
(sections 4.2, 4.3 and 5, and the appendix).

Given that a row has cases, its plain proportions are unbiased, have multinomial covariance times
E(1/n | n > 0), and are uncorrelated with the case shares. The appendix's further terms in
1 - P(n > 0) belong to its rescaled estimator and vanish with it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.tspp.intervals import row_size_moments
from mced_cli.core.tspp.method import Method, MetricFormula, Population, divide, tally

SPARSE_COUNT = 5
"""The rule of five: a positive readout with fewer false positives than this is sparse."""


@dataclass(frozen=True)
class WeightedSample:
    """A sample whose rows are weighted to a population.

    Rows are split into groups by stage under registry stage shares, and are one group otherwise.

    counts: [row, stage, readout, replicate], half counts included.
    sizes, inverse_sizes: [row, group, replicate]; the latter is E(1/n | n > 0).
    shares: [disease, replicate]. within: [disease, group, 1], each group's part of its disease.
    cases: the number of cases, if `shares` are estimated from them.
    complete: [replicate], whether every group with a share has cases.
    """

    incidence: float
    counts: Floats
    sizes: Floats
    inverse_sizes: Floats
    shares: Floats
    within: Floats
    weights: Floats
    cases: float | None
    complete: Bools

    @property
    def by_stage(self) -> bool:
        return len(self.sizes[0]) > 1


def choose_adjusted_rows(counts: Floats, method: Method) -> Bools:
    """Return which rows get half counts, [row, replicate]."""
    chosen = np.zeros((counts.shape[0], counts.shape[-1]), dtype=bool)
    if method.adjust == "auto":
        positives = counts[0, 0, 1:]
        # A test's only positive readout is its total, which keeps the plain counts.
        chosen[0] = (positives < SPARSE_COUNT).any(axis=0) & (len(positives) > 1)
    else:
        chosen[0] = method.adjust
    chosen[[j + 1 for j in method.adjusted_diseases]] = True
    return chosen


def add_half_counts(counts: Floats, rows: Bools) -> Floats:
    """Add 1/2 to each readout of `rows` [row, replicate], shared among stages by their size."""
    if not rows.any():
        return counts
    sizes = counts.sum(axis=2, keepdims=True)
    adjusted: Floats = counts + 0.5 * rows[:, None, None] * divide(
        sizes, sizes.sum(axis=1, keepdims=True)
    )
    return adjusted


def group_sizes(counts: Floats, population: Population) -> Floats:
    """Return the number of people by [row, group, replicate]."""
    sizes: Floats = counts.sum(axis=2)
    return sizes.sum(axis=1, keepdims=True) if population.stage_shares is None else sizes


def weigh_rows(incidence: float, shares: Floats, within: Floats) -> Floats:
    """Return each group's part of the population, [row, group, replicate]."""
    weights = np.zeros((len(shares) + 1, within.shape[1], shares.shape[-1]))
    weights[0, 0] = 1 - incidence
    weights[1:] = incidence * shares[:, None] * within
    return weights


def weigh_sample(counts: Floats, method: Method) -> WeightedSample:
    """Adjust and weight replicates that all have the same number of cases."""
    population = method.population
    observed = group_sizes(counts, population)
    cases = float(observed[1:, :, 0].sum())
    if population.case_shares is None:
        shares = observed[1:].sum(axis=1) / cases
    else:
        shares = np.repeat(population.case_shares[:, None], counts.shape[-1], axis=1)
    if population.stage_shares is None:
        within = np.ones((len(shares), 1, 1))
    else:
        within = population.stage_shares[:, :, None]
    weights = weigh_rows(population.incidence, shares, within)

    adjusted = add_half_counts(counts, choose_adjusted_rows(counts, method))
    sizes = group_sizes(adjusted, population)
    size_shares = shares[:, None] * within if method.registry_sizes else observed[1:] / cases
    inverse = divide(np.ones_like(sizes), sizes)
    inverse[1:] = row_size_moments(cases, size_shares)[1] * divide(observed[1:], sizes[1:])
    return WeightedSample(
        incidence=population.incidence,
        counts=adjusted,
        sizes=sizes,
        inverse_sizes=inverse,
        shares=shares,
        within=within,
        weights=weights,
        cases=cases if population.case_shares is None else None,
        complete=np.all((observed > 0) | (weights == 0), axis=(0, 1)),
    )


@dataclass(frozen=True)
class Odds:
    """A contrast in a sample.

    The rates are each group's proportion of hits and misses, [row, group, replicate]. `hits` and
    `misses` are the population's, [replicate].
    """

    hit_rates: Floats
    miss_rates: Floats
    hits: Floats
    misses: Floats

    @property
    def probability(self) -> Floats:
        return divide(self.hits, self.hits + self.misses, np.nan)


@dataclass(frozen=True)
class Gradient:
    """Derivatives of log(hits / misses) by each rate, and by each case share taken as free."""

    hit_rates: Floats
    miss_rates: Floats
    shares: Floats


def measure_odds(sample: WeightedSample, contrast: MetricFormula) -> Odds:
    """Weight the hits and misses of each row to the population."""
    hit, miss = (
        divide(tally(sample.counts, cells, sample.by_stage), sample.sizes)
        for cells in (contrast.hits, contrast.misses)
    )
    return Odds(hit, miss, _total(sample.weights * hit), _total(sample.weights * miss))


def differentiate(sample: WeightedSample, odds: Odds) -> Gradient:
    """Return the gradient of the log odds (A1, A2); it has no meaning where they are infinite."""
    one = np.ones_like(odds.hits)
    per_hit, per_miss = divide(one, odds.hits), divide(one, odds.misses)
    balance = odds.hit_rates[1:] * per_hit - odds.miss_rates[1:] * per_miss
    return Gradient(
        hit_rates=sample.weights * per_hit,
        miss_rates=-sample.weights * per_miss,
        shares=sample.incidence * (sample.within * balance).sum(axis=1),
    )


def logit_variance(sample: WeightedSample, odds: Odds, pools_cases: bool) -> Floats:
    """Return the variance of the log odds by [replicate] (A3)."""
    slope = differentiate(sample, odds)
    hit, miss = slope.hit_rates * odds.hit_rates, slope.miss_rates * odds.miss_rates
    per_person = slope.hit_rates * hit + slope.miss_rates * miss - (hit + miss) ** 2
    inverse_sizes = sample.inverse_sizes
    if pools_cases and sample.cases is not None:
        # With 1/n for E(1/n), the terms within and between rows add up to one binomial variance.
        inverse_sizes = divide(np.ones_like(sample.sizes), sample.sizes)
    variance = _total(per_person * inverse_sizes)
    if sample.cases is not None:
        centred = slope.shares - (sample.shares * slope.shares).sum(axis=0)
        variance += (sample.shares * centred**2).sum(axis=0) / sample.cases
    return np.maximum(variance, 0.0)


def _total(by_group: Floats) -> Floats:
    total: Floats = by_group.sum(axis=(0, 1))
    return total
