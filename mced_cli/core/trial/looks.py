"""The analyses of one comparison: their dates, power, required size and conditional power."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.trial.calendar import TrialCourse
from mced_cli.core.trial.power import Contrast
from mced_cli.core.trial.sequential import Spending, cross, find_boundaries


@dataclass(frozen=True, eq=False)
class Looks:
    """L analyses, of which the last is the final one. Each array is (L,).

    `information` is the share of the control arm's final events, and `expected` what is compared.
    The `boundaries` spend the one-sided `level`.
    """

    level: float
    information: Floats
    dates: Floats
    boundaries: Floats
    expected: Contrast

    def find_means(self, size: Floats | float) -> Floats:
        """Return the expected z (..., L) in trials of each `size` (...)."""
        return np.multiply.outer(np.sqrt(size), self.expected.standardise())

    def stop(self, means: Floats, futility: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the chances (..., L) of stopping at each look, for benefit and for futility."""
        lower = None if futility is None else futility - means
        benefit, futile = cross(self.information, self.boundaries - means, lower)
        return benefit * (self.expected.variance[-1] > 0), futile

    def find_power(self, size: Floats | float) -> Floats:
        """Return the chance (...) of crossing a boundary at any look."""
        return np.asarray(self.stop(self.find_means(size))[0].sum(axis=-1).clip(max=1.0))

    def find_size(self, power: float) -> float:
        """Return the fewest entrants, in all arms together, that give `power`. It is infinite
        unless screening has lowered the risk at some look."""
        alone = ratio(self.boundaries + ndtri(power), self.expected.standardise(), np.inf) ** 2
        enough = float(alone.min())  # for one of the looks by itself
        if len(alone) > 1 and np.isfinite(enough) and self.find_power(enough) > power:
            enough = brentq(lambda n: float(self.find_power(n)) - power, 0.0, enough, xtol=1e-4)
        return float(np.ceil(enough))

    def find_conditional_power(
        self, course: TrialCourse, size: float, date: float, seen: Floats
    ) -> float:
        """Return the chance of crossing a boundary at a look to come, given the events `seen` (2,)
        by a date, per entrant of the control and screened arms. The model adds the rest."""
        now, closing = course.contrast(np.array([date])), float(self.dates[-1])
        shift = seen[0] - now.control[0], seen[1] - now.screened[0]
        due = self.information * (self.expected.control[-1] + shift[0])
        ahead = np.append(due[:-1] > seen[0], True)
        then = course.contrast(
            np.append(course.find_dates(due[ahead][:-1] - shift[0], closing), closing)
        )
        total = replace(then, control=then.control + shift[0], screened=then.screened + shift[1])
        further = replace(
            then, control=then.control - now.control, screened=then.screened - now.screened
        )
        spread = np.sqrt(ratio(further.variance, total.variance, 0.0))
        gap = self.boundaries[ahead] - total.standardise() * np.sqrt(size)
        information = np.maximum(further.control, 1e-300)
        return min(float(cross(information, gap / np.maximum(spread, 1e-12))[0].sum()), 1.0)


def plan_looks(
    course: TrialCourse,
    closing: float,
    interim: tuple[float, ...],
    level: float,
    spending: Spending,
) -> Looks:
    """Date the `interim` looks, which are shares of the control arm's events by `closing`."""
    information, final = (*interim, 1.0), course.contrast(np.array([closing])).control
    dates = np.append(course.find_dates(final * np.array(interim), closing), closing)
    boundaries = find_boundaries(level, information, spending)
    return Looks(level, np.array(information), dates, boundaries, course.contrast(dates))
