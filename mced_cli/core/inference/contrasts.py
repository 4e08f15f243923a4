"""The likelihood of figures that were all worked out from one set of counts.

Events fall in K disjoint cells, as independent Poisson counts. Each of T figures is a contrast: the
logarithm of one sum of cells, less that of another. So it is a log count, a log ratio, or the log
odds of a proportion. Figures that share cells, as a total and its part do, are jointly normal with
the correlation that the sharing implies (the delta method), so no event is counted twice. A figure
that shares nothing, and has its counts, gets its exact Poisson or binomial likelihood.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mced_cli.core.arrays import Bools, Floats, Ints

_NOTHING = 1e-12  # stands in for an empty sum, to keep its logarithm finite
_RAKING_STEPS = 40


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The cells `above` and `below` (T, K) the line of each figure. A count has none below."""

    above: Bools
    below: Bools

    def select(self, rows: Ints) -> "Contrasts":
        """Return some of the figures."""
        return Contrasts(self.above[rows], self.below[rows])

    def add_up(self, cells: Floats) -> tuple[Floats, Floats]:
        """Return the sums (T,) of `cells` (K,) above and below the line; below a count is 1."""
        return self.above @ cells, np.where(self.below.any(axis=1), self.below @ cells, 1.0)

    def evaluate(self, cells: Floats) -> Floats:
        """Return each figure (T,) on the log scale."""
        above, below = np.log(np.maximum(self.add_up(cells), _NOTHING))
        return np.asarray(above - below)

    def correlate(self, cells: Floats) -> Floats:
        """Return the correlation (T, T) of the figures, when the counts have the means `cells`."""
        slopes = self._differentiate(cells)
        covariance = (slopes * cells) @ slopes.T
        errors = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
        correlation: Floats = covariance / errors / errors[:, None]
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def rake(self, cells: Floats, values: Floats) -> Floats:
        """Scale `cells` as little as will give the figures `values`, by Newton's method."""
        for _ in range(_RAKING_STEPS):
            gaps, slopes = values - self.evaluate(cells), self._differentiate(cells)
            if np.abs(gaps).max(initial=0) < 1e-9:
                break
            step = np.linalg.lstsq((slopes * cells) @ slopes.T, gaps)[0] @ slopes
            cells = cells * np.exp(step / np.abs(step).max(initial=1))
        return cells

    def _differentiate(self, cells: Floats) -> Floats:
        above, below = np.maximum(self.add_up(cells), _NOTHING)
        return np.asarray(self.above / above[:, None] - self.below / below[:, None])

    def find_overlapping(self) -> Bools:
        """Mark the figures (T,) that share a cell with another."""
        used = self.above | self.below
        return np.asarray((used & (used.sum(axis=0) > 1)).any(axis=1))


def explain_variance(correlation: Floats, row: int, others: Ints) -> tuple[float, Floats]:
    """Return the share of a figure's variance that `others` account for, and their coefficients."""
    towards = correlation[others, row]
    slopes = np.linalg.lstsq(correlation[np.ix_(others, others)], towards)[0]
    return float(np.clip(slopes @ towards, 0, 1)), np.asarray(slopes, dtype=float)


@dataclass(frozen=True)
class Observation:
    """A figure's `value` on the log scale, its standard `error`, and any `counts` behind it.

    The counts are those above and, unless it is a plain count, below the line. The error is NaN
    when nothing is known of it.
    """

    value: float
    error: float
    counts: tuple[float, ...] = ()

    @classmethod
    def from_counts(cls, *counts: float) -> "Observation":
        """Describe one count or a pair. Half an event stands in for none in `value` and `error`."""
        above, *below = (count or 0.5 for count in counts)
        error = math.sqrt(sum(1 / count for count in (above, *below)))
        return cls(math.log(above / math.prod(below)), error, counts)

    def find_limits(self, confidence: float) -> Floats:
        """Return the exact limits (Garwood, or Clopper and Pearson) of a figure with counts."""
        tail, above = (1 - confidence) / 2, self.counts[0]
        if len(self.counts) == 1:
            lower = special.gammaincinv(above, tail) if above else 0.0
            return _log(np.array([lower, special.gammaincinv(above + 1, 1 - tail)]))
        below = self.counts[1]
        lower = special.betaincinv(above, below + 1, tail) if above else 0.0
        upper = special.betaincinv(above + 1, below, 1 - tail) if below else 1.0
        return np.asarray(special.logit([lower, upper]))

    def predict_limits(self, predictions: Floats, confidence: float) -> Floats:
        """Return the limits of this figure in a repeat of the study, given equally likely
        `predictions` (N,) of its true value. A pair of counts keeps its total."""
        levels = (1 - confidence) / 2, (1 + confidence) / 2
        if math.isnan(self.error):
            return np.full(2, np.nan)
        if not self.counts:
            return np.array([_invert_normals(predictions, self.error, level) for level in levels])
        if len(self.counts) == 1:
            means = np.exp(predictions)
            possible = range(int(2 * means.max()) + 100)
            found = [
                bisect_left(possible, level, key=lambda k: special.pdtr(k, means).mean())
                for level in levels
            ]
            return _log(np.array(found, dtype=float))
        total, shares = max(round(sum(self.counts)), 1), special.expit(predictions)

        def cumulate(count: int) -> float:
            return float(special.betainc(total - count, count + 1, 1 - shares).mean())

        found = [bisect_left(range(total), level, key=cumulate) for level in levels]
        return np.asarray(special.logit(np.array(found) / total))


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _invert_normals(means: Floats, error: float, level: float) -> float:
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return float(special.ndtr((value - means) / error).mean()) - level

    return float(brentq(excess, means.min() - 10 * error, means.max() + 10 * error))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The rows that are `normal`, with their `values` and the `whitener` of their covariance; and
    those that are `poisson` or `binomial`, with the counts `above` and `below` (T,) of every row.
    """

    normal: Ints
    values: Floats
    whitener: Floats
    poisson: Ints
    binomial: Ints
    above: Floats
    below: Floats

    @classmethod
    def build(
        cls, observations: Sequence[Observation], overlapping: Bools, correlation: Floats
    ) -> "Likelihood":
        """Join figures whose `correlation` (T, T) has full rank."""
        sizes = np.array([len(each.counts) for each in observations]) * ~overlapping
        normal, poisson, binomial = (np.flatnonzero(sizes == size) for size in range(3))
        values, errors = np.reshape([(each.value, each.error) for each in observations], (-1, 2))[
            normal
        ].T
        factor = errors[:, None] * np.linalg.cholesky(correlation[np.ix_(normal, normal)])
        above, below = np.reshape(
            [(*each.counts, 0.0, 0.0)[:2] for each in observations], (-1, 2)
        ).T
        return cls(normal, values, np.linalg.inv(factor).T, poisson, binomial, above, below)

    def __call__(self, predictions: Floats) -> Floats:
        """Return the log likelihood (N,) of `predictions` (N, T), less that of a perfect fit."""
        residuals = (predictions[:, self.normal] - self.values) @ self.whitener
        loss = np.einsum("nt,nt->n", residuals, residuals) / 2
        if len(self.poisson):
            means = np.exp(np.clip(predictions[:, self.poisson], -300, 300))
            loss += special.kl_div(self.above[self.poisson], means).sum(axis=1)
        if len(self.binomial):
            odds = np.clip(predictions[:, self.binomial], -300, 300)
            above, below = self.above[self.binomial], self.below[self.binomial]
            for count, sign in ((above, 1), (below, -1)):
                expected = (above + below) * special.expit(sign * odds)
                loss += special.rel_entr(count, expected).sum(axis=1)
        return np.asarray(-loss)
