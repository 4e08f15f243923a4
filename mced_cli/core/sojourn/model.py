"""The three-state model: free of disease, preclinical, clinical; and estimates of it.

Someone not yet diagnosed is described by the odds of being preclinical against being free of
disease. A negative screen multiplies these odds by 1 - sensitivity, and time moves them by an
affine map, so any history costs one exponential for each interval. An indolent share of onsets
never surfaces, and has odds of its own.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from scipy import special

from mced_cli.core.arrays import Floats, Ints

TINY = 1e-300  # the floor of a probability whose logarithm is taken
CERTAIN = 1e12  # odds that stand for certainty

Odds = tuple[Floats, Floats | None]
"""The odds of progressive disease, and of indolent disease if the model has any."""


@dataclass(frozen=True, eq=False)
class Rates:
    """B sets of parameters for each of U units of the data, all (B, U). Rates are per year."""

    onset: Floats
    progression: Floats
    sensitivity: Floats
    indolent: Floats | None = None

    def take(self, units: Ints | slice, sets: slice = slice(None)) -> "Rates":
        """Select some units, and some sets."""
        return Rates(
            self.onset[sets, units],
            self.progression[sets, units],
            self.sensitivity[sets, units],
            None if self.indolent is None else self.indolent[sets, units],
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """C counts of cancers, each found by a screen (`at_screen`) or in the interval after it."""

    stratum: tuple[str, ...]
    round: tuple[int, ...]
    at_screen: tuple[bool, ...]
    observed: Floats


class Counts(Protocol):
    """Data whose counts of cancers the model predicts."""

    @property
    def strata(self) -> tuple[str, ...]:
        """The stratum of each of the U units that have parameters of their own."""

    @property
    def cells(self) -> Cells:
        """What was observed."""

    def expect(self, rates: Rates) -> Floats:
        """Return the expected counts (B, C)."""


class CountedData(Counts, Protocol):
    """Data that also have a likelihood."""

    def log_likelihood(self, rates: Rates) -> Floats:
        """Return the log likelihood (B,), without terms free of the parameters."""


def entry_odds(rates: Rates, years_at_risk: float | None) -> Odds:
    """Return the odds at entry, after `years_at_risk` or else in the steady state.

    In the steady state the preclinical share is onset / progression. Indolent disease has none.
    """
    if years_at_risk is None:
        excess = np.maximum(rates.progression - rates.onset, rates.onset / CERTAIN)
        return rates.onset / excess, None
    nothing = np.zeros_like(rates.onset)
    return advance((nothing, None if rates.indolent is None else nothing), rates, years_at_risk)


def advance(odds: Odds, rates: Rates, years: Floats | float) -> Odds:
    """Return the odds of those still undiagnosed after `years` without a screen."""
    progressive, indolent = odds
    excess = _excess(rates)
    change = np.expm1(-excess * years)
    if indolent is None or rates.indolent is None:
        return progressive + (progressive - rates.onset / excess) * change, None
    limit = (1 - rates.indolent) * rates.onset / excess
    return (
        progressive + (progressive - limit) * change,
        indolent + (indolent + rates.indolent) * np.expm1(rates.onset * years),
    )


def miss(odds: Odds, rates: Rates) -> Odds:
    """Return the odds after a negative screen."""
    missed = 1 - rates.sensitivity
    return odds[0] * missed, None if odds[1] is None else odds[1] * missed


def repeat_odds(rates: Rates, interval: Floats) -> Odds:
    """Return the odds just before a screen, once screens every `interval` years have settled."""
    progressive, indolent = entry_odds(rates, 0.0)
    progressive, indolent = advance((progressive, indolent), rates, interval)

    def settle(arrivals: Floats, growth: Floats) -> Floats:
        cleared = 1 - (1 - rates.sensitivity) * np.exp(growth * interval)
        return arrivals / np.maximum(cleared, 1 / CERTAIN)

    return (
        settle(progressive, -_excess(rates)),
        None if indolent is None else settle(indolent, rates.onset),
    )


def total(odds: Odds) -> Floats:
    """Return the odds of preclinical disease of either kind."""
    return odds[0] if odds[1] is None else odds[0] + odds[1]


def detection_chance(odds: Odds, rates: Rates) -> Floats:
    """Return the chance that a screen finds a cancer."""
    either = total(odds)
    return rates.sensitivity * either / (1 + either)


def clinical_hazard(before: Odds, after: Odds, rates: Rates, years: Floats) -> Floats:
    """Return the cumulative hazard of clinical diagnosis over `years` that changed the odds."""
    hazard: Floats = rates.onset * years + np.log1p(total(before)) - np.log1p(total(after))
    return np.maximum(hazard, 0.0)


def _excess(rates: Rates) -> Floats:
    """Return progression - onset, nudged off 0, where expm1(-x t) / x is smooth."""
    excess = rates.progression - rates.onset
    return np.where(excess == 0, 1e-100, excess)


Status = Literal[
    "estimated", "fixed", "boundary", "not_identified", "weakly_identified", "prior_limited"
]

WEAK_RATIO = 5.0  # of the upper to the lower limit of a mean sojourn that says little


@dataclass(frozen=True)
class Estimate:
    """One parameter, in one `stratum` or shared by all, or the effect of a `covariate` on it.

    A limit that the data do not set is 0 or infinity. `se` is NaN where it would mislead.
    """

    parameter: str
    value: float
    lower: float
    upper: float
    se: float = np.nan
    status: Status = "estimated"
    stratum: str | None = None
    covariate: str | None = None


@dataclass(frozen=True, eq=False)
class Profile:
    """The best log likelihood (G,) at each of `values` (G,) of a parameter, less the overall best.

    The limits lie where it has fallen by `cutoff`.
    """

    parameter: str
    values: Floats
    change: Floats
    cutoff: float
    stratum: str | None = None
    covariate: str | None = None


def judge(parameter: str, lower: float, upper: float, on_boundary: bool = False) -> Status:
    """Say how far an estimate with these limits can be trusted."""
    if on_boundary:
        return "boundary"
    if parameter in ("sensitivity", "indolent_fraction"):
        return "not_identified" if lower <= 0 and upper >= 1 else "estimated"
    if lower <= 0 or upper == np.inf:
        return "not_identified"
    if parameter == "mean_sojourn" and upper > WEAK_RATIO * lower:
        return "weakly_identified"
    return "estimated"


def normal_quantile(confidence: float) -> float:
    """Return the half-width, in standard errors, of a two-sided normal interval."""
    return float(special.ndtri((1 + confidence) / 2))


def pearson(observed: Floats, expected: Floats, parameters: int) -> tuple[float, int, float]:
    """Return Pearson's chi-square for counts, its degrees of freedom, and its p-value if any."""
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum())
    freedom = len(observed) - parameters
    return statistic, freedom, float(special.chdtrc(freedom, statistic)) if freedom > 0 else np.nan
