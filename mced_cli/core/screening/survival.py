"""Cause-specific survival after diagnosis, its tail, and the death rates that it implies.

The hazard is constant between the years observed. Past the last, it is a power of the time since
diagnosis, t^(shape - 1), as in a Weibull curve: a shape of 1 keeps it constant, and a smaller one
lets it wane.

Death rates are those of an unscreened population by age, as a death register counts them.
Deaths at an age come from diagnoses at all younger ages, so people are followed from birth. Other
causes of death act whatever the cancer, and so cancel out of a rate.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.course import natural_course
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.setup import OLDEST_AGE

GAUSS_POINTS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
"""The two points of a span, as fractions of it, whose mean stands for the whole."""

_NEWTON_STEPS = 50

Tail = Literal["later_half", "last_hazard", "cure"]

TAIL_YEARS = 1.2 ** np.arange(-12, 27)
"""Years since diagnosis, to over 100, between which a waning hazard may be taken as constant."""

_LEAST_SURVIVAL = 1e-6  # stands for an observed 0, whose hazard would be infinite
_SHAPES = np.arange(-40, 61) / 20
_CLEAR = 3.0  # standard errors

_STEPS_A_YEAR = 2
_STEPS = OLDEST_AGE * _STEPS_A_YEAR
SCALE_LIMITS = 0.05, 20.0
"""The least and the most that a site's hazard is multiplied by, to match observed deaths."""


@dataclass(frozen=True, eq=False)
class SurvivalCurves:
    """`cumulative_hazard` (D, A, C, S, K) at `years` (K,) since diagnosis, for D demographic strata
    and A groups of age at diagnosis, which change at `age_breaks` (A - 1,).

    `years` start at 0, and the last interval's hazard goes on for ever.

    Three fields describe the cancers that one test finds. They are the `detectable_share` (C, S) of
    each curve's cases, and their hazard is `hazard_ratio` times that of the rest. Of those found in
    an earlier stage, `real_share` (C,) get that stage's survival, and the others gain nothing.

    `in_life_table` (D, C, 100) is the part of an all-cause life table's hazard, by year of age,
    that is each site's own. Its patients are spared it, since their curves count those deaths.
    """

    years: Floats
    cumulative_hazard: Floats
    age_breaks: Floats
    hazard_ratio: float = 1.0
    detectable_share: Floats = field(default_factory=lambda: np.ones((1, 1)))
    real_share: Floats = field(default_factory=lambda: np.ones(1))
    in_life_table: Floats | None = None

    def without_test(self) -> "SurvivalCurves":
        """Return the same curves, without the fields that describe a test."""
        curves = self.years, self.cumulative_hazard, self.age_breaks
        return SurvivalCurves(*curves, in_life_table=self.in_life_table)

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
    root = np.zeros(hazard.shape)
    for _ in range(_NEWTON_STEPS):
        detectable = log_share - ratio * root
        mixture = np.logaddexp(detectable, log_rest - root)
        step = (mixture + hazard) / (1 + (ratio - 1) * np.exp(detectable - mixture))
        root += step
        if np.abs(step).max() < 1e-7:  # the error that is left is of the order of its square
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


@dataclass(frozen=True, eq=False)
class LifetimeDiagnoses:
    """A newborn's `chances` (steps, D, C, S) of a diagnosis in each half year of age, if nobody
    died. Under `first_cancer_only`, the sites exclude one another."""

    chances: Floats
    first_cancer_only: bool

    @classmethod
    def of(cls, model: DiseaseModel, history: Ints) -> "LifetimeDiagnoses":
        """Follow the model's strata `history` (D,) from birth."""
        course = natural_course(model, (np.arange(_STEPS) + 0.5) / _STEPS_A_YEAR)
        density = model.sum_by_site(course.diagnosis_hazard * course.undiagnosed[..., None], 1)
        return cls(np.moveaxis(density[history], 2, 0) / _STEPS_A_YEAR, model.first_cancer_only)

    def death_rates(self, survival: SurvivalCurves) -> Floats:
        """Return each site's deaths per person-year (D, C, 100), by year of age."""
        lags = np.maximum(np.arange(_STEPS + 1) - GAUSS_POINTS[:, None], 0.0) / _STEPS_A_YEAR
        dying = -np.diff(survival.at(lags[0]) + survival.at(lags[1])) / 2
        ages = (np.arange(_STEPS) + 0.5) / _STEPS_A_YEAR
        deaths = np.zeros((*self.chances.shape[1:3], _STEPS))
        for step, curve in enumerate(survival.age_breaks.searchsorted(ages, side="right")):
            later = dying[:, curve, ..., : _STEPS - step]
            deaths[..., step:] += np.einsum("dcs,dcst->dct", self.chances[step], later)
        deaths = deaths.reshape(*deaths.shape[:2], OLDEST_AGE, -1).sum(axis=-1)
        dead = deaths.cumsum(axis=-1) - deaths / 2
        if self.first_cancer_only:
            dead = dead.sum(axis=1, keepdims=True)
        rates: Floats = deaths / np.maximum(1 - dead, 1e-9)
        return rates

    def expect_deaths(self, survival: SurvivalCurves, person_years: Floats) -> Floats:
        """Return each site's deaths (C,) in `person_years` (D, C, 100), by year of age."""
        deaths: Floats = (self.death_rates(survival) * person_years).sum(axis=(0, 2))
        return deaths

    def match_deaths(
        self, survival: SurvivalCurves, person_years: Floats, deaths: Floats
    ) -> Floats:
        """Return the multiple (C,) of each site's hazard of death that gives `deaths` (C,).

        It is 1 for a site with no person-years or no deaths in the model, and stops at one of
        `SCALE_LIMITS` if the deaths are out of reach, as when they exceed the cases.
        """
        target = np.log(np.maximum(deaths, 1e-9))

        def gap(log_scale: Floats) -> Floats:
            expected = self.expect_deaths(scale_hazard(survival, np.exp(log_scale)), person_years)
            return np.where(expected > 0, np.log(np.maximum(expected, 1e-300)) - target, 0.0)

        # The secant method, for all sites at once. Deaths rise at most in proportion to the hazard.
        log_scale, slope = np.zeros(len(deaths)), np.ones(len(deaths))
        missed = gap(log_scale)
        for _ in range(40):
            tried = np.clip(log_scale - np.clip(missed / slope, -1, 1), *np.log(SCALE_LIMITS))
            moved = np.abs(tried - log_scale) > 1e-6
            if not moved.any():
                break
            now = gap(tried)
            slope[moved] = np.clip((now - missed)[moved] / (tried - log_scale)[moved], 1e-3, 1.0)
            log_scale, missed = tried, now
        return np.exp(log_scale)


def scale_hazard(survival: SurvivalCurves, scale: Floats) -> SurvivalCurves:
    """Multiply each site's hazard of death by `scale` (C,), in every stage and at every age."""
    return replace(survival, cumulative_hazard=survival.cumulative_hazard * scale[:, None, None])
