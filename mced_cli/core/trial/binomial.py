"""A proportion in a single-arm study: its exact interval, and the chance that it beats a goal.

The interval is Clopper and Pearson's. Its denominator, such as the number of positive tests, is
itself binomial, and power is averaged over that.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv
from scipy.stats import binom

from mced_cli.core.arrays import Floats

_LARGEST = 2**36  # entrants, beyond which no size is sought
_REACH = 6  # standard deviations of the denominator
_MOST_DENOMINATORS = 1201  # more are thinned evenly
_MOST_TERMS = 100_000  # in the search for the last dip in power


@dataclass(frozen=True)
class Proportion:
    """A true proportion, `expected`, to which each entrant adds a mean of `per_entrant` cases over
    so many `rounds`. Its interval leaves out `alpha`."""

    expected: float
    per_entrant: float
    rounds: int
    alpha: float

    @property
    def _chance(self) -> float:
        """The chance that one entrant's round is in the denominator."""
        return min(self.per_entrant / self.rounds, 1.0)

    def find_width(self, size: Floats | float) -> Floats:
        """Return the width of the interval, if a study of each `size` has its expected counts."""
        cases = np.asarray(size) * self.per_entrant
        hits, misses = cases * self.expected, cases * (1 - self.expected)
        lower = np.where(hits > 0, betaincinv(hits, misses + 1, self.alpha / 2), 0.0)
        upper = np.where(misses > 0, betaincinv(hits + 1, misses, 1 - self.alpha / 2), 1.0)
        return np.asarray(upper - lower)

    def find_power(self, size: Floats | float, goal: float) -> Floats:
        """Return the chance that the lower limit is above `goal`, in a study of each `size`."""
        offers = np.asarray(size, dtype=float)[..., None] * self.rounds
        if not self.per_entrant:
            return np.zeros(offers.shape[:-1])
        reach = self._find_reach(offers.max())
        steps = np.linspace(-reach, reach, min(2 * reach + 1, _MOST_DENOMINATORS))
        cases = np.round(np.round(offers * self._chance) + steps)
        weights = binom.pmf(cases, offers, self._chance)
        distinct, places = np.unique(cases.clip(min=1), return_inverse=True)
        too_few = binom.isf(self.alpha / 2, distinct, goal)  # the most that do not meet the goal
        met = np.take(binom.sf(too_few, distinct, self.expected), places.reshape(cases.shape))
        return np.asarray(np.average(met * (cases > 0), weights=weights, axis=-1))

    def find_size(self, goal: float, power: float) -> float:
        """Return the fewest entrants from which power stays at `power` or more.

        Exact power rises in a saw-tooth, so a larger study can have less. It is infinite unless
        the expected value is above the goal.
        """

        def suffices(size: int) -> bool:
            return bool(self.find_power(size, goal) >= power)

        if not self.expected > goal or math.isinf(size := _find_least(suffices)):
            return math.inf
        rarer, reach = min(goal, 1 - goal), self._find_reach(size * self.rounds)
        if (reach / _REACH - 1) * rarer > 1:  # the denominator varies by more than a tooth
            return size
        span = 3 * size / math.sqrt(size * self.per_entrant * rarer)
        count = min(_MOST_TERMS // min(2 * reach + 1, _MOST_DENOMINATORS), int(span) + 2)
        sizes = np.linspace(size - 1, size + span, count).round()
        short = np.flatnonzero(self.find_power(sizes[:-1], goal) < power).max(initial=0)
        between = range(int(sizes[short]) + 1, int(sizes[short + 1]))
        return float(between.start + bisect_left(between, True, key=suffices))

    def find_size_for_width(self, width: float) -> float:
        """Return the fewest entrants whose expected counts give an interval of this `width`."""
        return _find_least(lambda size: bool(self.find_width(size) <= width))

    def _find_reach(self, offers: float) -> int:
        """Return how far a denominator may lie from its mean."""
        return math.ceil(_REACH * (1 + math.sqrt(offers * self._chance * (1 - self._chance))))


def _find_least(suffices: Callable[[int], bool]) -> float:
    """Return a size that `suffices` when one fewer does not."""
    enough = 1
    while not suffices(enough):
        if enough >= _LARGEST:
            return math.inf
        enough *= 4
    return float(bisect_left(range(enough), True, lo=enough // 4 + 1, key=suffices))
