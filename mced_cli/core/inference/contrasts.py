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
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csr_array

from mced_cli.core.arrays import Bools, Floats, Ints

_NOTHING = 1e-12  # stands in for an empty sum, to keep its logarithm finite
_RAKING_STEPS = 40


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The cells `above` and `below` the line of each figure, as sparse (T, K) matrices.

    A count has none below. An entry is 1, or -1 for a cell that is taken away.
    """

    above: csr_array
    below: csr_array

    @classmethod
    def gather(cls, sides: Sequence[tuple[Ints, Ints]], signs: Floats) -> "Contrasts":
        """Join the indices of each figure's cells above and below. `signs` is (K,)."""

        def join(rows: Sequence[Ints]) -> csr_array:
            cells, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
            return csr_array((signs[cells], cells, starts), shape=(len(rows), len(signs)))

        return cls(*map(join, zip(*sides, strict=True)))

    def select(self, rows: Ints) -> "Contrasts":
        """Return some of the figures."""
        return Contrasts(self.above[rows], self.below[rows])

    def add_up(self, cells: Floats) -> tuple[Floats, Floats]:
        """Return the sums (T,) of `cells` (K,) above and below the line; below a count is 1."""
        return self.above @ cells, np.where(np.diff(self.below.indptr), self.below @ cells, 1.0)

    def evaluate(self, cells: Floats) -> Floats:
        """Return each figure (T,) on the log scale."""
        above, below = np.log(np.maximum(self.add_up(cells), _NOTHING))
        return np.asarray(above - below)

    def correlate(self, cells: Floats, others: "Contrasts | None" = None) -> csr_array:
        """Return the correlation of the figures with `others`, by default with themselves, when
        the counts have the means `cells`. It is sparse: figures that share no cell have none."""
        slopes = self._standardise(cells)
        return csr_array(slopes @ (slopes if others is None else others._standardise(cells)).T)

    def rake(self, cells: Floats, values: Floats) -> Floats:
        """Scale `cells` as little as will give a few figures their `values`, by Newton's method."""
        for _ in range(_RAKING_STEPS):
            gaps, slopes = values - self.evaluate(cells), self._differentiate(cells)
            if np.abs(gaps).max(initial=0) < 1e-9:
                break
            step = slopes.T @ np.linalg.lstsq(((slopes * cells) @ slopes.T).toarray(), gaps)[0]
            cells = cells * np.exp(step / np.abs(step).max(initial=1))
        return cells

    def find_overlapping(self) -> Bools:
        """Mark the figures (T,) that share a cell with another."""
        used = (abs(self.above) + abs(self.below)).sign()
        return np.asarray(used @ (used.sum(axis=0) > 1) > 0)

    def _differentiate(self, cells: Floats) -> csr_array:
        above, below = 1 / np.maximum(self.add_up(cells), _NOTHING)
        return csr_array(self.above * above[:, None] - self.below * below[:, None])

    def _standardise(self, cells: Floats) -> csr_array:
        """Return each figure's slopes against counts of unit variance, scaled to a length of 1."""
        slopes = self._differentiate(cells) * np.sqrt(np.abs(cells))
        errors = np.sqrt(np.maximum(slopes.power(2).sum(axis=1), np.finfo(float).tiny))
        return csr_array(slopes * (1 / errors)[:, None])


def find_repeats(correlation: Floats, limit: float) -> dict[int, Ints]:
    """Return each figure of whose variance those before it account for more than `limit`, with
    the ones that do most of that. `correlation` is (T, T)."""
    kept: list[int] = []
    repeats = {}
    for row in range(len(correlation)):
        towards = correlation[kept, row]
        slopes = np.linalg.lstsq(correlation[np.ix_(kept, kept)], towards)[0]
        if slopes @ towards > limit:
            repeats[row] = np.array(kept)[np.abs(slopes) > 0.05 * np.abs(slopes).max()]
        else:
            kept.append(row)
    return repeats


def explain_variance(contrasts: Contrasts, given: Ints, cells: Floats) -> Floats:
    """Return the share (T,) of each figure's variance that the figures `given` account for."""
    shares = np.ones(contrasts.above.shape[0])
    rest = np.setdiff1d(np.arange(len(shares)), given)
    known, others = contrasts.select(given), contrasts.select(rest)
    overlapping = known.find_overlapping()
    joint, alone = (known.select(np.flatnonzero(which)) for which in (overlapping, ~overlapping))
    towards = joint.correlate(cells, others).toarray()
    slopes = np.linalg.lstsq(joint.correlate(cells).toarray(), towards)[0]
    shares[rest] = (slopes * towards).sum(axis=0)
    shares[rest] += alone.correlate(cells, others).power(2).sum(axis=0)
    return shares.clip(0, 1)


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
        cls, observations: Sequence[Observation], contrasts: Contrasts, cells: Floats
    ) -> "Likelihood":
        """Join figures of which none is fixed by the others. `cells` give their correlation."""
        sizes = np.array([len(figure.counts) for figure in observations], dtype=int)
        sizes[contrasts.find_overlapping()] = 0
        normal, poisson, binomial = (np.flatnonzero(sizes == size) for size in range(3))
        moments = np.reshape([(figure.value, figure.error) for figure in observations], (-1, 2))
        values, errors = moments[normal].T
        correlation = contrasts.select(normal).correlate(cells).toarray()
        factor = errors[:, None] * np.linalg.cholesky(correlation)
        counts = np.reshape([(*figure.counts, 0.0, 0.0)[:2] for figure in observations], (-1, 2))
        return cls(normal, values, np.linalg.inv(factor).T, poisson, binomial, *counts.T)

    def __call__(self, predictions: Floats) -> Floats:
        """Return the log likelihood (N,) of `predictions` (N, T), less that of a perfect fit."""
        residuals = self._whiten(predictions)
        loss = np.einsum("nt,nt->n", residuals, residuals) / 2
        if len(self.poisson) or len(self.binomial):
            loss += special.kl_div(*self._expect_counts(predictions)).sum(axis=1)
        return np.asarray(-loss)

    def list_residuals(self, predictions: Floats) -> Floats:
        """Return residuals (N, ...) whose squares add up to the deviance."""
        counts, means = self._expect_counts(predictions)
        roots = np.sqrt(2 * np.maximum(special.kl_div(counts, means), 0.0))
        return np.hstack([self._whiten(predictions), np.sign(means - counts) * roots])

    def measure_chi_square(self, predictions: Floats) -> tuple[float, bool]:
        """Return Pearson's chi-square of `predictions` (T,), and whether the counts are large
        enough for it to have that distribution: Cochran's rule, that at most a fifth expect
        under 5. Its mean is the number of figures even when they are not."""
        counts, (means,) = self._expect_counts(predictions[None])
        total = np.square(self._whiten(predictions[None])).sum()
        total += (np.square(counts - means) / means).sum()
        return float(total), bool((means < 5).sum() <= (len(means) + len(self.normal)) / 5)

    def _whiten(self, predictions: Floats) -> Floats:
        return (predictions[:, self.normal] - self.values) @ self.whitener

    def _expect_counts(self, predictions: Floats) -> tuple[Floats, Floats]:
        """Return the counts (M,) that have an exact likelihood, and their means (N, M)."""
        above, below = self.above[self.binomial], self.below[self.binomial]
        logs, odds = (
            predictions[:, rows].clip(-300, 300) for rows in (self.poisson, self.binomial)
        )
        shares = ((above + below) * special.expit(sign * odds) for sign in (1, -1))
        counts = np.concatenate([self.above[self.poisson], above, below])
        return counts, np.hstack([np.exp(logs), *shares])


class Goodness(NamedTuple):
    """Pearson's chi-square. It has no `p_value` where counts are small, or nothing is left over."""

    chi_square: float
    degrees_of_freedom: float
    p_value: float


def measure_fit(
    parts: Sequence[tuple[Likelihood, Floats]], fitted: bool, estimated: int = 0
) -> Goodness:
    """Measure independent groups of figures, each with its draws (N, T), at their medians.

    Figures that were `fitted` lose the effective number of parameters spent on them: their mean
    deviance over the draws, less their deviance at the mean (Spiegelhalter and others, 2002).
    Each further parameter that was `estimated` straight from the figures costs one.
    """
    total, freedom, large = 0.0, 0.0, True
    for likelihood, draws in parts:
        chi_square, enough = likelihood.measure_chi_square(np.median(draws, axis=0))
        spent = 2 * (likelihood(draws.mean(axis=0)[None])[0] - likelihood(draws).mean())
        total, large = total + chi_square, large and enough
        freedom += max(draws.shape[1] - (max(spent, 0.0) if fitted else 0.0), 0.0)
    freedom = max(freedom - estimated, 0.0)
    p_value = special.chdtrc(freedom, total) if large and freedom >= 1 else math.nan
    return Goodness(total, float(freedom), float(p_value))
