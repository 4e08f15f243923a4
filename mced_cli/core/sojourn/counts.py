"""Screening data as counts (Geurts et al. 2022, Supplement 4).

They are counts by round, with their likelihood (section 2); interval cancers by year since a screen
(Paci and Duffy; example 4); or prevalence and incidence, whose ratio is a mean sojourn (section 1).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn import model
from mced_cli.core.sojourn.model import (
    CERTAIN,
    TINY,
    Cells,
    Estimate,
    Odds,
    Rates,
    judge,
    normal_quantile,
)


@dataclass(frozen=True, eq=False)
class Rounds:
    """R rounds, each a unit, with the rounds of a stratum together and in order.

    A round is the `first`, or all repeat screens `pooled`, or else follows the row before it
    after `interval` years. `interval_cancers` arise within `follow_up` years of the row's own
    screen, and are NaN where they were not observed. A row's rates hold until the next screen.
    """

    strata: tuple[str, ...]
    number: Ints
    first: Bools
    pooled: Bools
    interval: Floats
    screened: Floats
    detected: Floats
    follow_up: Floats
    interval_cancers: Floats
    years_at_risk: float | None = None
    poisson: bool = False
    """Whether interval cancers are Poisson, as in Myles et al. (2003), rather than binomial."""

    @cached_property
    def cells(self) -> Cells:
        """Screen-detected cancers of every round, then the interval cancers that were observed."""
        rows = np.concatenate([np.arange(len(self.strata)), self._followed])
        return Cells(
            stratum=tuple(self.strata[row] for row in rows),
            round=tuple(self.number[rows].tolist()),
            at_screen=tuple(index < len(self.strata) for index in range(len(rows))),
            observed=np.concatenate([self.detected, self.interval_cancers[self._followed]]),
        )

    def select(self, stratum: str) -> "Rounds":
        """Return the rounds of one stratum."""
        rows = np.array([name == stratum for name in self.strata])
        return Rounds(
            (stratum,) * int(rows.sum()),
            self.number[rows],
            self.first[rows],
            self.pooled[rows],
            self.interval[rows],
            self.screened[rows],
            self.detected[rows],
            self.follow_up[rows],
            self.interval_cancers[rows],
            self.years_at_risk,
            self.poisson,
        )

    def expect(self, rates: Rates) -> Floats:
        """Return the expected counts (B, C)."""
        return self._at_risk * self._chances(rates)

    def log_likelihood(self, rates: Rates) -> Floats:
        """Return the log likelihood (B,), without binomial coefficients or factorials."""
        chances, observed = self._chances(rates), self.cells.observed
        spared = np.log1p(-np.minimum(chances, 1 - 1e-15)) * (self._at_risk - observed)
        if self.poisson:
            later = slice(len(self.strata), None)
            spared[:, later] = -self._at_risk[later] * chances[:, later]
        value: Floats = np.log(np.maximum(chances, TINY)) @ observed + spared.sum(axis=1)
        return value

    @cached_property
    def _followed(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.interval_cancers))

    @cached_property
    def _at_risk(self) -> Floats:
        return np.concatenate([self.screened, (self.screened - self.detected)[self._followed]])

    @cached_property
    def _waves(self) -> list[Ints]:
        """The rows that follow another, in groups that can be computed together."""
        rows = np.arange(len(self.strata))
        depth = rows - np.maximum.accumulate(np.where(self.first | self.pooled, rows, 0))
        return [np.flatnonzero(depth == level) for level in range(1, depth.max() + 1)]

    def _chances(self, rates: Rates) -> Floats:
        """Return the chance (B, C) of a cancer for each person at risk."""
        odds = self._odds(rates)
        negative = model.miss(odds, rates)
        later = model.advance(negative, rates, self.follow_up)
        hazard = model.clinical_hazard(negative, later, rates, self.follow_up)
        surfacing = -np.expm1(-hazard[:, self._followed])
        return np.concatenate([model.detection_chance(odds, rates), surfacing], axis=1)

    def _odds(self, rates: Rates) -> Odds:
        """Return the odds (B, R) just before each screen."""
        odds = model.entry_odds(rates, self.years_at_risk)
        if self.pooled.any():
            rows = np.flatnonzero(self.pooled)
            _put(odds, rows, model.repeat_odds(rates.take(rows), self.interval[rows]))
        for rows in self._waves:
            before = rates.take(rows - 1)
            previous = odds[0][:, rows - 1], None if odds[1] is None else odds[1][:, rows - 1]
            _put(
                odds, rows, model.advance(model.miss(previous, before), before, self.interval[rows])
            )
        return odds


def _put(odds: Odds, rows: Ints, values: Odds) -> None:
    for target, source in zip(odds, values, strict=True):
        if target is not None and source is not None:
            target[:, rows] = np.minimum(source, CERTAIN)


Timing = Literal["end_of_year", "year_average"]


@dataclass(frozen=True, eq=False)
class IntervalCancers:
    """Y years, each a unit: the cancers `observed`, and those expected `unscreened`."""

    strata: tuple[str, ...]
    year: Ints
    observed: Floats
    unscreened: Floats
    timing: Timing = "year_average"

    @property
    def cells(self) -> Cells:
        """The interval cancers, with the year since the screen in place of a round."""
        at_screen = (False,) * len(self.year)
        return Cells(self.strata, tuple(self.year.tolist()), at_screen, self.observed)

    def select(self, stratum: str) -> "IntervalCancers":
        """Return the years of one stratum."""
        rows = np.array([name == stratum for name in self.strata])
        strata = (stratum,) * int(rows.sum())
        return IntervalCancers(
            strata, self.year[rows], self.observed[rows], self.unscreened[rows], self.timing
        )

    def expect(self, rates: Rates) -> Floats:
        """Return the unscreened counts (B, Y), less those that the screen found in advance."""
        rate = rates.progression
        waiting = np.exp(-rate * self.year)
        if self.timing == "year_average":
            waiting = np.exp(-rate * (self.year - 1)) * -np.expm1(-rate) / rate
        expected: Floats = self.unscreened * (1 - rates.sensitivity * waiting)
        return expected


@dataclass(frozen=True)
class Prevalence:
    """Cancers at a first screen, and in a comparable unscreened group. All are above zero."""

    detected: float
    screened: float
    control_cases: float
    control_person_years: float


def estimate_ratio(data: Prevalence, sensitivity: float, confidence: float) -> list[Estimate]:
    """Estimate the mean sojourn and its two parts, with limits that are normal on the log scale."""
    prevalence = data.detected / data.screened
    incidence = data.control_cases / data.control_person_years
    screen_variance = 1 / data.detected - 1 / data.screened
    control_variance = 1 / data.control_cases

    def describe(parameter: str, value: float, variance: float) -> Estimate:
        factor = math.exp(normal_quantile(confidence) * math.sqrt(variance))
        lower, upper = value / factor, value * factor
        se = value * math.sqrt(variance)
        return Estimate(parameter, value, lower, upper, se, judge(parameter, lower, upper))

    sojourn = prevalence / (sensitivity * incidence)
    return [
        describe("mean_sojourn", sojourn, screen_variance + control_variance),
        describe("detection_rate", prevalence, screen_variance),
        describe("incidence_rate", incidence, control_variance),
    ]
