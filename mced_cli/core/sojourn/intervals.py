"""Interval cancers by year since a screen (Paci and Duffy; Geurts et al. 2022, example 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.sojourn.model import Cells, Rates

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
