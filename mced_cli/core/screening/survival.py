"""Cause-specific survival after diagnosis, and its tail.

The hazard is constant between the years observed. Past the last, it is a power of the time since
diagnosis, t^(shape - 1), as in a Weibull curve: a shape of 1 keeps it constant, and a smaller one
lets it wane.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy

from mced_cli.core.arrays import Floats
from mced_cli.core.history.model import DiseaseModel

GAUSS_POINTS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
"""The two points of a span, as fractions of it, whose mean stands for the whole."""

_NODES = 600

Tail = Literal["later_half", "last_hazard", "cure"]

TAIL_YEARS = 1.2 ** np.arange(-12, 27)
"""Years since diagnosis, to over 100, between which a waning hazard may be taken as constant."""

_LEAST_SURVIVAL = 1e-6  # stands for an observed 0, whose hazard would be infinite
_SHAPES = np.arange(-40, 61) / 20
_CLEAR = 3.0  # standard errors


@dataclass(frozen=True, eq=False)
class SurvivalCurves:
    """`cumulative_hazard` (D, A, C, S, K) at `years` (K,) since diagnosis, for D demographic strata
    and A groups of age at diagnosis, which change at `age_breaks` (A - 1,).

    `years` start at 0, and the last interval's hazard goes on for ever.

    Three fields describe the cancers that one test finds. They are the `detectable_share` (C, S) of
    each curve's cases, and their hazard is `hazard_ratio` times that of the rest. Of those found in
    an earlier stage, `real_share` (C,) get that stage's survival, and the others gain nothing.

    `death_factor` (C,) multiplies each site's deaths and the years lost to them. The curves stay
    as they are, and so does the time for which patients are ill and cared for.

    `in_life_table` (D, C, 100) is the part of an all-cause life table's hazard, by year of age,
    that is each site's own. Its patients are spared it, since their curves count those deaths.
    """

    years: Floats
    cumulative_hazard: Floats
    age_breaks: Floats
    hazard_ratio: float = 1.0
    detectable_share: Floats = field(default_factory=lambda: np.ones((1, 1)))
    real_share: Floats = field(default_factory=lambda: np.ones(1))
    death_factor: Floats = field(default_factory=lambda: np.ones(1))
    in_life_table: Floats | None = None

    def without_test(self) -> "SurvivalCurves":
        """Return the same curves, without the fields that describe a test."""
        curves = self.years, self.cumulative_hazard, self.age_breaks
        return SurvivalCurves(
            *curves, death_factor=self.death_factor, in_life_table=self.in_life_table
        )

    def spread_real_share(self, model: DiseaseModel) -> Floats:
        """Return the `real_share` of each of the model's columns."""
        return model.spread(np.broadcast_to(self.real_share, model.sites))

    def at(self, years: Floats, detectable: bool = False) -> Floats:
        """Return the share not dead of the cancer at each of `years` (N,), as (D, A, C, S, N):
        of all cases, or of the `detectable` ones."""
        before = np.clip(self.years.searchsorted(years) - 1, 0, len(self.years) - 2)
        part = (years - self.years[before]) / np.diff(self.years)[before]
        low, high = (self.cumulative_hazard.take(each, axis=-1) for each in (before, before + 1))
        hazard = low + part * (high - low)
        if detectable and self.hazard_ratio != 1:
            share = np.broadcast_to(self.detectable_share, hazard.shape[2:4])
            hazard = self.hazard_ratio * _unmix(hazard, share, self.hazard_ratio)
        surviving: Floats = np.exp(-hazard)
        return surviving


def _unmix(hazard: Floats, share: Floats, ratio: float) -> Floats:
    """Return the H for which share x exp(-ratio H) + (1 - share) x exp(-H) = exp(-hazard).

    `hazard` is (D, A, C, S, N), and `share` (C, S). The left side is tabulated for each share and
    inverted by interpolation. Newton's method then needs one step, or two at a large ratio.
    """
    slow, fast = min(ratio, 1.0), max(ratio, 1.0)
    of_fast = np.clip(share if ratio > 1 else 1 - share, 0.0, 1 - 1e-16)[..., None]

    def mix(root: Floats) -> tuple[Floats, Floats]:
        """Return the hazard that `root` gives, and its slope."""
        left = of_fast * np.exp((slow - fast) * root)
        both = left + (1 - of_fast)
        return slow * root - np.log(both), slow + (fast - slow) * left / both

    nodes = np.append(0.0, np.geomspace(1e-3 / fast, hazard.max() / slow + 1, _NODES))
    table, root = mix(nodes)[0], np.empty(hazard.shape)
    for site, stage in np.ndindex(share.shape):
        root[:, :, site, stage] = np.interp(hazard[:, :, site, stage], table[site, stage], nodes)
    for _ in range(2):
        reached, slope = mix(root)
        step = (hazard - reached) / slope
        root += step
        if (fast - slow) * np.abs(step).max() < 5e-5:  # the hazard is then within 3e-10
            break
    return root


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


def extend_curves(
    years: Floats, survival: Floats, wanted: Floats, tail: Tail, shapes: Floats
) -> Floats:
    """Return the cumulative hazards (G, N), at the `wanted` years (N,), of curves `survival` (G, T)
    at `years` (T,), which are positive and increasing.

    Past the last, the hazard has the `shapes` (G,), and the level that gives each curve's fall over
    its later half or its last interval. With `cure` it stops.
    """
    years, hazard = _accumulate(years, survival)
    end = years[-1]
    start = end / 2 if tail == "later_half" else years[-2]
    known = np.array([np.interp(np.append(wanted, start), years, row) for row in hazard])
    fall = 0.0 if tail == "cure" else hazard[:, -1:] - known[:, -1:]
    before, after = (
        scipy.special.boxcox(times / end, shapes[:, None])
        for times in (start, np.maximum(wanted, end))
    )
    extended: Floats = known[:, :-1] - fall * after / before
    return extended


def find_waning(years: Floats, survival: Floats, rounding: float) -> Floats:
    """Return the shape (G,) of each curve's tail: 1, unless its hazard clearly wanes.

    A curve is cut into at most ten intervals, and needs three. Leaving out its first fifth, a
    waning hazard must fit them better than a constant one, by more than their scatter about the fit
    or a `rounding` of survival can explain. The tail then wanes as slowly as that fit or that of
    the later half, since a hazard may fall at first and then level off.
    """
    years, hazard = _accumulate(years, survival)
    times = years / years[-1]
    edges = np.unique(np.abs(times[:, None] - np.linspace(0, 1, 11)).argmin(axis=0))
    if len(edges) < 4:
        return np.ones(len(survival))
    times, hazard = times[edges], hazard[:, edges]
    first = min(int(np.abs(times - 0.2).argmin()), len(times) - 4)
    half = min(int(times.searchsorted(0.5, "right")) - 1, len(times) - 3)
    misfit, late = (_measure_misfit(times[each:], hazard[:, each:]) for each in (first, half))

    intervals, least = len(times) - 1 - first, misfit.min(axis=1)
    gain = misfit[:, _SHAPES.searchsorted(1)] - least
    # The scatter of very few intervals is itself uncertain, which Student's t allows for.
    errors = max(_CLEAR, scipy.special.stdtrit(intervals - 2, 0.95))
    mean_deaths = (np.exp(-hazard[:, first]) - np.exp(-hazard[:, -1])) / intervals
    clear = (gain > errors**2 * least / (intervals - 2)) & (gain * mean_deaths > 2 * rounding**2)
    clear &= survival[:, -1] > rounding  # or too few are left to show a hazard
    slower = _SHAPES[np.maximum(misfit.argmin(axis=1), late.argmin(axis=1))]
    return np.where(clear, np.minimum(slower, 1.0), 1.0)


def _accumulate(years: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """Return the years and the cumulative hazards, both from 0."""
    hazard = -np.log(np.maximum(survival, _LEAST_SURVIVAL))
    return np.append(0.0, years), np.column_stack([np.zeros(len(hazard)), hazard])


def _measure_misfit(times: Floats, hazard: Floats) -> Floats:
    """Return the Poisson deviance (G, shapes), for one patient, of the deaths between `times`."""
    deaths = -np.diff(np.exp(-hazard))[:, None]
    at_risk = (np.exp(-hazard[:, :-1]) * scipy.special.exprel(-np.diff(hazard)))[:, None]
    expected = at_risk * np.diff(scipy.special.boxcox(np.maximum(times, 1e-6), _SHAPES[:, None]))
    expected *= deaths.sum(axis=-1, keepdims=True) / expected.sum(axis=-1, keepdims=True)
    deviance: Floats = 2 * scipy.special.rel_entr(deaths, expected).sum(axis=-1)
    return deviance
