"""Cause-specific survival after diagnosis, with a constant hazard between the years observed."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from mced_cli.core.arrays import Floats

_NEWTON_STEPS = 50


@dataclass(frozen=True, eq=False)
class SurvivalCurves:
    """`cumulative_hazard` (D, A, C, S, K) at `years` (K,) since diagnosis, for D demographic strata
    and A groups of age at diagnosis, which change at `age_breaks` (A - 1,).

    `years` start at 0, and the last interval's hazard goes on for ever.

    Each curve is a mixture. Its `detectable_share` (C, S) are the cases that the test can find,
    whose hazard is `hazard_ratio` times that of the rest.

    `in_life_table` (D, C, 100) is the part of an all-cause life table's hazard, by year of age,
    that is each site's own. Its patients are spared it, since their curves count those deaths.
    """

    years: Floats
    cumulative_hazard: Floats
    age_breaks: Floats
    hazard_ratio: float = 1.0
    detectable_share: Floats = field(default_factory=lambda: np.ones((1, 1)))
    in_life_table: Floats | None = None

    def without_test(self) -> "SurvivalCurves":
        """Return the same curves, with one outlook for all the cases of a stage."""
        return replace(self, hazard_ratio=1.0, detectable_share=np.ones((1, 1)))

    def at(self, years: Floats, detectable: bool = False) -> Floats:
        """Return the share not dead of the cancer at each of `years` (N,), as (D, A, C, S, N):
        of all cases, or of the `detectable` ones."""
        before = np.clip(self.years.searchsorted(years) - 1, 0, len(self.years) - 2)
        part = (years - self.years[before]) / np.diff(self.years)[before]
        low, high = (self.cumulative_hazard.take(each, axis=-1) for each in (before, before + 1))
        hazard = low + part * (high - low)
        if detectable and self.hazard_ratio != 1:
            share = self.detectable_share[..., None]
            hazard = self.hazard_ratio * _unmix(hazard, share, self.hazard_ratio)
        surviving: Floats = np.exp(-hazard)
        return surviving


def _unmix(hazard: Floats, share: Floats, ratio: float) -> Floats:
    """Return the H for which share x exp(-ratio H) + (1 - share) x exp(-H) = exp(-hazard).

    The logarithm of the left side is convex in H, so Newton's method rises to the root from 0.
    """
    with np.errstate(divide="ignore"):
        log_share, log_rest = np.log(share), np.log1p(-share)
    own = np.zeros(hazard.shape)
    for _ in range(_NEWTON_STEPS):
        detectable = log_share - ratio * own
        mixture = np.logaddexp(detectable, log_rest - own)
        step = (mixture + hazard) / (1 + (ratio - 1) * np.exp(detectable - mixture))
        own += step
        if np.abs(step).max() < 1e-7:  # the error that is left is of the order of its square
            break
    return own


def owens_multiplier(
    years: float, incidence: Floats, advanced_share: Floats, early: Floats, advanced: Floats
) -> Floats:
    """Return the fall in mortality per unit of stage shift (Owens, Gulati and Etzioni 2022).

    `incidence` is a constant hazard of diagnosis, and `early` and `advanced` are constant hazards
    of death after it, over a trial of `years`.
    """
    exprel = scipy.special.exprel

    def risk(death: Floats) -> Floats:
        # Diagnosed, less diagnosed and still alive; over incidence x years, which cancels.
        alive = np.exp(-np.minimum(incidence, death) * years)
        alive = alive * exprel(-np.abs(death - incidence) * years)
        return np.asarray(exprel(-incidence * years) - alive)

    gap = advanced_share * (risk(advanced) - risk(early))
    deaths = risk(early) + gap
    multiplier: Floats = np.divide(gap, deaths, out=np.zeros(gap.shape), where=deaths > 1e-14)
    return multiplier
