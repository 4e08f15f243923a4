"""Survival past the end of an observed curve.

The hazard there is a power of the time since diagnosis, t^(shape - 1), as in a Weibull curve. A
shape of 1 keeps it constant, and a smaller one lets it wane.
"""

from typing import Literal

import numpy as np
import scipy

from mced_cli.core.arrays import Floats

Tail = Literal["later_half", "last_hazard", "cure"]

TAIL_YEARS = 1.2 ** np.arange(-12, 27)
"""Years since diagnosis, to over 100, between which a waning hazard may be taken as constant."""

_LEAST_SURVIVAL = 1e-6  # stands for an observed 0, whose hazard would be infinite
_SHAPES = np.arange(-40, 61) / 20
_CLEAR = 3.0  # standard errors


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
