"""The ages of a cohort's entrants: a few that stand for all, and a mix with another mean."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.setup import EntryCohort, Schedule

_STEEPEST_TILT = 5.0  # in the log of a share, for each year of age


@lru_cache(maxsize=64)
def coarsen_ages(
    cohort: EntryCohort, count: int, schedule: Schedule | None = None, cuts: tuple[int, ...] = ()
) -> EntryCohort:
    """Let at most `count` whole ages stand for each set of entrants who are alike but for age.

    They are alike if they share a stratum, the rounds of any `schedule` that they are offered, and
    a span of ages between `cuts`. The ages are the nodes of the Gaussian quadrature of the set,
    rounded, with the shares that keep the first `count` - 1 moments. So a result that is smooth in
    age hardly changes. A set in which a share would be negative keeps all its ages.
    """
    offered = schedule.offer(cohort.age) if schedule else ()
    kinds = np.array([cohort.stratum, np.searchsorted(cuts, cohort.age, "right"), *offered])
    parts = []
    for kind in np.unique(kinds, axis=1).T:
        members = (kind == kinds.T).all(axis=1)
        ages, shares = _find_nodes(cohort.age[members], cohort.share[members], count)
        parts.append((ages, shares, np.full(len(ages), kind[0])))
    age, share, strata = map(np.concatenate, zip(*parts, strict=True))
    if len(age) == len(cohort.age):
        return cohort
    return replace(cohort, age=age, share=share, stratum=strata)


def _find_nodes(ages: Floats, shares: Floats, count: int) -> tuple[Floats, Floats]:
    if len(ages) <= count:
        return ages, shares
    middle, width = ages.mean(), np.ptp(ages)
    powers = np.vander((ages - middle) / width, count, increasing=True)
    basis = np.linalg.qr(np.sqrt(shares)[:, None] * powers).Q
    nodes = np.unique(np.round(np.linalg.eigvalsh(basis.T * ages @ basis)))
    at_nodes = np.vander((nodes - middle) / width, increasing=True)
    weights = np.linalg.solve(at_nodes.T, shares @ powers[:, : len(nodes)])
    if weights.min() <= 0:
        return ages, shares
    return np.asarray(nodes, np.float64), np.asarray(weights, np.float64)


def tilt_ages(ages: Floats, counts: Floats, mean: float) -> Floats | None:
    """Return `counts` (strata, ages) reweighted to a `mean` age, or None if that is out of reach.

    The weights change by a constant ratio from each year of age to the next, and each stratum keeps
    its total.
    """

    def tilt(slope: float) -> Floats:
        weighed = counts * np.exp(slope * (ages - mean))
        return weighed * ratio(counts.sum(axis=1), weighed.sum(axis=1), 0.0)[:, None]

    def miss(slope: float) -> float:
        return float((tilt(slope) @ (ages - mean)).sum())

    if not miss(-_STEEPEST_TILT) <= 0 <= miss(_STEEPEST_TILT):
        return None
    return tilt(scipy.optimize.brentq(miss, -_STEEPEST_TILT, _STEEPEST_TILT))
