"""Convergence diagnostics of Markov chains.

Rank-normalised split R-hat and bulk and tail effective sample sizes, as defined by Vehtari and
others (2021) and computed by Stan and ArviZ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mced_cli.core.arrays import Bools, Floats

MAX_R_HAT = 1.01
MIN_EFFECTIVE_SIZE = 400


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
    rows = [_diagnose_one(draws[:, :, index]) for index in range(draws.shape[2])]
    return Diagnostics(*np.array(rows).T)


def _diagnose_one(draws: Floats) -> tuple[float, float, float]:
    halves = _split(draws)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    tails = [(halves <= limit).astype(float) for limit in np.quantile(draws, [0.05, 0.95])]
    return (
        max(_r_hat(bulk), _r_hat(folded)),
        _effective_size(bulk),
        min(map(_effective_size, tails)),
    )


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank, averaging ties."""
    _, inverse, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[inverse]
    scores: Floats = special.ndtri((ranks - 0.375) / (draws.size + 0.25))
    return scores.reshape(draws.shape)


def _r_hat(chains: Floats) -> float:
    if not np.ptp(chains, axis=1).any():
        return np.inf
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within))


def _effective_size(chains: Floats) -> float:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    if not np.ptp(chains, axis=1).any():
        return 0.0
    length = chains.shape[1]
    means = chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(chains - means, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1

    pairs = correlation[: 2 * ((length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(correlation[2 * stop], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
