"""Counts by screening round, and their likelihood (Geurts et al. 2022, Supplement 4, section 2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn import model
from mced_cli.core.sojourn.model import CERTAIN, TINY, Cells, Odds, Rates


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
