"""Group-sequential boundaries, and the chance of crossing them.

A trial has L looks, at rising amounts of `information`. Its z statistics are jointly normal with
unit variance, and two of them correlate by the root of the ratio of their information. Their means
are free: screening has no constant effect. All levels here are one-sided.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc, ndtr, ndtri, roots_legendre

from mced_cli.core.arrays import Floats

Spending = Literal["obrien_fleming", "pocock"]

_LOWEST, _HIGHEST = -7.0, 10.0  # standard deviations, beyond which paths are not followed
_NARROWEST = 0.05  # the least standard deviation of one look's statistic, given the last


def spend(level: float, information: Floats, spending: Spending) -> Floats:
    """Return the part of `level` that is spent by each share of `information` (Lan-DeMets)."""
    if spending == "pocock":
        return level * np.log1p((np.e - 1) * information)
    return np.asarray(2 * ndtr(ndtri(level / 2) / np.sqrt(information)))


@lru_cache(maxsize=256)
def find_boundaries(level: float, information: tuple[float, ...], spending: Spending) -> Floats:
    """Return the z (L,) above which each look shows a benefit. The last `information` is 1."""
    shares = np.array(information)
    spent = np.append(spend(level, shares[:-1], spending), level)
    steps = np.diff(spent, prepend=0.0)
    # Each lies between those of a single test at all that has been spent, and at its own step.
    lowest, bounds = -ndtri(spent), np.asarray(-ndtri(steps), dtype=np.float64)

    def overspend(bound: float, look: int) -> float:
        upper = np.append(bounds[:look], bound)
        return float(cross(shares[: look + 1], upper)[0][-1] / steps[look] - 1)

    for look in range(1, len(shares)):
        if lowest[look] + 1e-5 < bounds[look] < np.inf:
            bracket = lowest[look] - 0.1, bounds[look] + 0.1
            bounds[look] = brentq(overspend, *bracket, args=(look,), xtol=1e-9)
    return bounds


def cross(information: Floats, upper: Floats, lower: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the chances (..., L) of first passing `upper`, and `lower`, at each look.

    The bounds (..., L) are less the mean of each look's statistic. The density of the trials that
    go on is carried from look to look by Gauss-Legendre quadrature.
    """
    upper, lower = np.broadcast_arrays(upper, -np.inf if lower is None else lower)
    lower = np.minimum(lower, upper)
    noise = np.sqrt(np.maximum(1 - information[:-1] / information[1:], _NARROWEST**2))
    above, below = np.empty(upper.shape), np.empty(upper.shape)
    centre, mass = np.zeros(1), np.ones(1)
    for look, spread in enumerate([1.0, *noise]):
        top, bottom = upper[..., look, None], lower[..., look, None]
        above[..., look] = (mass * ndtr((centre - top) / spread)).sum(axis=-1)
        below[..., look] = (mass * ndtr((bottom - centre) / spread)).sum(axis=-1)
        if look == len(noise):
            break
        nodes, weights = _place_nodes(int(np.ceil(28 / min(spread, noise[look]))))
        top, bottom = np.clip([top, bottom], _LOWEST, _HIGHEST)
        points = bottom + (top - bottom) * nodes
        kernel = np.exp(-(((points[..., None] - centre[..., None, :]) / spread) ** 2) / 2)
        density = (kernel @ mass[..., None])[..., 0] / (spread * np.sqrt(2 * np.pi))
        centre, mass = points * np.sqrt(1 - noise[look] ** 2), density * weights * (top - bottom)
    return above, below


@lru_cache(maxsize=64)
def _place_nodes(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights for the interval from 0 to 1."""
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def find_dunnett_level(
    level: float,
    arms: int,
    correlation: float,
    information: tuple[float, ...] = (1.0,),
    spending: Spending = "obrien_fleming",
) -> float:
    """Return the level for each of `arms` comparisons with one control, any two of which have this
    `correlation`, at which the chance of any false benefit is at most `level`.

    With one look it is exactly `level`. The comparisons are taken to share only the control arm's
    total at one moment. In truth they share its whole path, which can only make them err together
    more often (Jensen's inequality), and so lowers the chance that any does.
    """
    if arms == 1:
        return level
    shares = np.array(information)
    moment = shares @ np.diff(spend(level, shares, spending), prepend=0.0) / level
    shared = np.arange(-6, 10, np.sqrt(1 - correlation) / 2)  # that total, standardised
    weights = np.exp(-(shared**2) / 2)
    # Given it, a comparison's statistics are again those of looks, at other `amounts`.
    before = np.minimum(shares, moment)
    loading = before * np.sqrt(correlation / (moment * shares))
    spread = np.sqrt(1 - loading**2)
    amounts = shares * (spread / (1 - correlation * before / moment)) ** 2

    def overspend(bound: float) -> float:
        boundaries = find_boundaries(float(ndtr(-bound)), information, spending)
        alone = cross(amounts, (boundaries - np.outer(shared, loading)) / spread)[0].sum(axis=-1)
        return float(np.log(np.average(bdtrc(0, arms, alone.clip(max=1)), weights=weights) / level))

    return float(ndtr(-brentq(overspend, -ndtri(level), 0.1 - ndtri(level / arms), xtol=1e-10)))


def correlate_arms(allocation: float, counted: Sequence[Floats]) -> float:
    """Return the least correlation between two comparisons with one control, when no test works.

    `counted` has, for each comparison, the control arm's events at each site that it counts (C,).
    Taking the least for every pair keeps Dunnett's level on the safe side (Slepian's inequality).
    """
    events = np.array(counted)
    common, totals = np.minimum(events[:, None], events).sum(axis=-1), events.sum(axis=-1)
    overlap = common / np.maximum(np.sqrt(np.outer(totals, totals)), 1e-300)
    return round(float(allocation / (1 + allocation) * overlap.min()), 6)


def find_futility_bounds(
    information: Floats, final_boundary: float, threshold: float, means: Floats | None
) -> Floats:
    """Return the z (L,) below which the chance of passing the final boundary is under `threshold`.

    The rest of the trial adds what the `means` (L,) of its statistics expect. Without them, the
    effect seen so far is taken to go on unchanged. The last look has no such bound.
    """
    shares, roots = information[:-1], np.sqrt(information[:-1])
    needed = final_boundary + ndtri(threshold) * np.sqrt(1 - shares)
    bounds = needed * roots if means is None else means[:-1] + (needed - means[-1]) / roots
    return np.append(bounds, -np.inf)
