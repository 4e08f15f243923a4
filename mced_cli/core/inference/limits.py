"""Quantiles of draws of which some may be infinite or undefined.

The i-th of n draws stands at i / (n + 1), the chance that one more would fall below it. NumPy's
default places them closer together, and its intervals then cover too little.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mced_cli.core.arrays import Floats

_BLOCK = 2_000_000  # numbers sorted at once


def find_quantiles(draws: Floats, levels: ArrayLike) -> Floats:
    """Return the quantiles (L, ...) of finite `draws` (D, ...) at `levels` (L,)."""
    return np.asarray(np.quantile(draws, np.asarray(levels, float), axis=0, method="weibull"))


def find_limits(draws: Floats, confidence: float) -> Floats:
    """Return the central interval (2, N) of `draws` (D, N), interpolating between neighbours.

    Infinities keep their place in the order. An undefined draw (NaN) could lie anywhere, so it
    counts as beyond both limits; a limit that falls on such a draw is NaN.
    """
    limits, tail = np.empty((2, draws.shape[1])), (1 - confidence) / 2
    width = max(1, _BLOCK // len(draws))
    for start in range(0, draws.shape[1], width):
        block = slice(start, start + width)
        limits[0, block] = 0.0 - _find_quantile(-draws[:, block], 1 - tail)
        limits[1, block] = _find_quantile(draws[:, block], 1 - tail)
    return limits


def find_median(draws: Floats) -> Floats:
    """Return the median (N,) of `draws` (D, N), which is NaN if any draw is."""
    return np.where(np.isnan(draws).any(axis=0), np.nan, _find_quantile(draws, 0.5))


def find_mean(draws: Floats) -> Floats:
    """Return the mean (N,) of `draws` (D, N); for equal draws, exactly their value."""
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where((draws == draws[0]).all(axis=0), draws[0], draws.mean(axis=0))
    return mean


def _find_quantile(draws: Floats, level: float) -> Floats:
    """NaN sorts last. Between a number and an infinity lies that infinity."""
    ordered = np.sort(draws, axis=0)
    place = min(max(round(level * (len(draws) + 1) - 1, 9), 0), len(draws) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    with np.errstate(invalid="ignore"):
        between = below + (place % 1) * (above - below)
        quantile: Floats = np.where(np.isinf(below) | np.isinf(above), below + above, between)
    return quantile


def find_middle(rows: Floats) -> Floats:
    """Return the one of `rows` (N, K) whose values are nearest the middle of their columns' ranks.

    Each column's median will not do. Where inputs trade off, the medians need not go together.
    """
    distance = np.zeros(len(rows))
    for column in np.unique(rows, axis=1).T:
        ranks = [np.sort(column).searchsorted(column, side) for side in ("left", "right")]
        distance += (ranks[0] + ranks[1] - len(rows)) ** 2.0
    middle: Floats = rows[distance.argmin()]
    return middle
