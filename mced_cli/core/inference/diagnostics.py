"""Whether draws can be trusted: the convergence of Markov chains, and importance weights.

ArviZ gives the rank-normalised split R-hat, the bulk and tail effective sample sizes (Vehtari and
others, 2021) and Pareto smoothing (2024). It is slow to import, so only these functions import it.
"""

import math
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints

MAX_R_HAT = 1.01
MIN_EFFECTIVE_SIZE = 400

HARMLESS_WEIGHT = 3.0
"""Pareto k has no scale, so it is not read while no raw weight exceeds this many times the mean."""

_FEWEST_IN_TAIL = 5


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One value (P,) for each parameter. One that never moved has infinite R-hat and size 0."""

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats

    @property
    def converged(self) -> Bools:
        """Whether the chains agree on each parameter, and hold enough to place its limits."""
        size = np.minimum(self.ess_bulk, self.ess_tail)
        return (self.r_hat < MAX_R_HAT) & (size >= MIN_EFFECTIVE_SIZE)


def diagnose(draws: Floats) -> Diagnostics:
    """Diagnose `draws` (chains, draws, P), with at least eight draws in each chain."""
    from arviz_stats.base import array_stats

    moved = np.ptp(draws, axis=1).any(axis=0)
    r_hat, bulk, tail = np.full(len(moved), np.inf), np.zeros(len(moved)), np.zeros(len(moved))
    for index in np.flatnonzero(moved):
        chains = draws[:, :, index]
        r_hat[index] = array_stats.rhat(chains, method="rank")
        bulk[index] = array_stats.ess(chains, method="bulk")
        tail[index] = array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
    return Diagnostics(r_hat, bulk, tail)


@dataclass(frozen=True, eq=False)
class Weights:
    """Smoothed `shares` (N,) that sum to 1, the shape of their tail, and the `largest` raw weight
    as a multiple of the mean. A tail too flat to have a shape has `pareto_k` of minus infinity."""

    shares: Floats
    pareto_k: float
    largest: float

    @property
    def effective_size(self) -> float:
        """The number of equally weighted draws that would be as precise."""
        return float(1 / (self.shares**2).sum())

    @property
    def pareto_limit(self) -> float:
        """The heaviest tail that so many draws can bear (Vehtari and others, 2024)."""
        return min(1 - 1 / math.log10(len(self.shares)), 0.7)

    @property
    def reliable(self) -> bool:
        """Whether the tail is light enough for weighted means to settle."""
        return self.pareto_k <= self.pareto_limit or self.largest <= HARMLESS_WEIGHT

    def resample(self, rng: np.random.Generator) -> Ints:
        """Return N equally weighted indices in random order, by systematic resampling."""
        count, cumulative = len(self.shares), self.shares.cumsum()
        levels = (np.arange(count) + rng.random()) / count * cumulative[-1]
        return rng.permutation(cumulative.searchsorted(levels, side="right"))


def smooth_weights(log_weights: Floats) -> Weights:
    """Replace the largest of `log_weights` (N,) by the quantiles of a generalised Pareto fit."""
    from arviz_stats.base import array_stats

    raw = np.exp(log_weights - log_weights.max())
    largest = float(1 / raw.mean())
    # ArviZ fits this many weights. It fails if a quarter of them tie with the next one down, and
    # would raise any that are 0.
    length = int(min(len(raw) / 5, 3 * math.sqrt(len(raw))))
    cutoff, *tail = np.sort(raw)[-length - 1 :]
    if length < _FEWEST_IN_TAIL or tail[0] == 0 or tail[(length - 2) // 4] <= cutoff + 1e-12:
        shape = math.inf if largest > HARMLESS_WEIGHT else -math.inf
        return Weights(raw / raw.sum(), shape, largest)
    smoothed, shape = array_stats.psislw(-log_weights)  # it negates what it is given
    return Weights(np.exp(smoothed), float(shape), largest)
