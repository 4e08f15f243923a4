"""One comparison of a screened arm with the control arm: its events by date, and its analyses.

Dates are years since the first entry. People enter evenly over `accrual_years`, so the events of
one cohort by time since entry serve every date.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.trial.by_time import TimedEvents
from mced_cli.core.trial.power import Contrast
from mced_cli.core.trial.sequential import Spending, cross, find_boundaries

_HALVINGS = 36
_NEAR_LOOK = 0.05  # of the information


def recut(events: TimedEvents, edges: Floats) -> Floats:
    """Return events as an array (..., 2, F): at the opening of each of the F periods between
    `edges`, and within it. As far as they go, the edges must include those of `events`."""
    old = events.edges.searchsorted(edges[:-1] + 1e-9) - 1
    opens = np.abs(events.edges[old] - edges[:-1]) < 1e-9
    share = np.diff(edges) / np.diff(events.edges)[old]
    parts = (events.opening, opens), (events.within, share)
    return np.stack([np.moveaxis(part[old], 0, -1) * weight for part, weight in parts], axis=-2)


def to_timed(periods: Floats, edges: Floats) -> TimedEvents:
    """Undo `recut`."""
    return TimedEvents(edges, *np.moveaxis(periods, (-2, -1), (0, 1)))


@dataclass(frozen=True, eq=False)
class TrialCourse:
    """The control and screened arms' `events` (2, C, 2, F) and the people `analysed` (2, F), per
    entrant of an arm, laid out as by `recut`. `allocation` and `arms` are as in `Contrast`."""

    edges: Floats
    events: Floats
    analysed: Floats
    accrual_years: float
    allocation: float
    arms: int

    @cached_property
    def _totals(self) -> TimedEvents:
        return to_timed(np.array([*self.events.sum(axis=1), self.analysed]), self.edges)

    def contrast(self, dates: Floats) -> Contrast:
        """Return what is compared (N,) at each of `dates` (N,)."""
        control, screened, analysed = self._totals.accrue(dates, self.accrual_years).T
        return Contrast(control, screened, analysed, self.allocation, self.arms)

    def by_site(self, date: float) -> Floats:
        """Return both arms' events (2, C) by a date."""
        timed = to_timed(self.events, self.edges)
        return np.asarray(timed.accrue(np.array([date]), self.accrual_years)[0])

    def find_dates(self, control_events: Floats, latest: float) -> Floats:
        """Return when the control arm reaches each of `control_events` (N,), or else `latest`."""
        dates, step = np.full(len(control_events), float(latest)), latest
        for _ in range(_HALVINGS if len(dates) else 0):
            step /= 2
            earlier = self._totals.accrue(dates - step, self.accrual_years)[:, 0]
            dates -= step * (earlier >= control_events)
        return dates

    def stop_following(self, years: float) -> "TrialCourse":
        """Return the course when nobody is followed beyond `years` after their own entry."""
        edges = np.append(self.edges[self.edges < years - 1e-9], years)
        events, analysed = (
            recut(to_timed(periods, self.edges), edges) for periods in (self.events, self.analysed)
        )
        return replace(self, edges=edges, events=events, analysed=analysed)

    def scale(self, rate: float) -> "TrialCourse":
        """Return the course when both arms' events come at `rate` times these."""
        return replace(self, events=rate * self.events)

    def hold_ratio(self, risk_ratio: float) -> "TrialCourse":
        """Return the course when the screened arm always has this multiple of control events."""
        return replace(self, events=np.array([self.events[0], risk_ratio * self.events[0]]))

    def match(self, date: float, by_site: Floats) -> "TrialCourse":
        """Return the course, scaled so that both arms' events by a date are `by_site` (2, C)."""
        scale = ratio(by_site, self.by_site(date), 1.0)
        return replace(self, events=self.events * scale[..., None, None])


def sample_entries(longest: float, accrual_years: float, jumps: Floats) -> tuple[Floats, Floats]:
    """Return lengths of follow-up (N,) and their weights (N,), with which to average over dates of
    entry something that is smooth but for `jumps`. The first entrant's length is the `longest`."""
    if accrual_years == 0:
        return np.array([longest]), np.ones(1)
    shortest = longest - accrual_years
    inside = jumps[(jumps > shortest + 1e-6) & (jumps < longest - 1e-6)]
    cuts = np.unique([shortest, *inside, longest])
    points = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # two-point Gauss quadrature
    lengths = cuts[:-1, None] + np.diff(cuts)[:, None] * points
    return lengths.ravel(), np.repeat(np.diff(cuts), 2) / (2 * accrual_years)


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

    def look_now(self, information: float, spending: Spending) -> tuple[float, "Looks"]:
        """Return the boundary of a look held at this `information`, and the looks as they then
        stand. Those to come have boundaries that allow for it, and the rest have NaN.

        The planned looks well before it are taken to have been held, and it stands for any near it.
        """
        interim = self.information[:-1]
        held, ahead = interim < information - _NEAR_LOOK, interim > information + _NEAR_LOOK
        shares = (*interim[held].tolist(), information, *interim[ahead].tolist(), 1.0)
        now, *later = find_boundaries(self.level, shares, spending)[held.sum() :]
        boundaries = np.full(len(self.information), np.nan)
        boundaries[-len(later) :] = later
        return float(now), replace(self, boundaries=boundaries)

    def redate(self, course: TrialCourse, date: float, seen: float) -> Floats:
        """Return the dates (L,) of the looks, given the events `seen` per control by a date. A look
        that no longer has a boundary has NaN."""
        shift, closing = seen - course.contrast(np.array([date])).control[0], float(self.dates[-1])
        due = self.information[:-1] * (self.expected.control[-1] + shift)
        dates = np.append(course.find_dates(due - shift, closing), closing)
        return np.where(np.isnan(self.boundaries), np.nan, dates)

    def find_conditional_power(
        self, course: TrialCourse, size: float, date: float, seen: Floats
    ) -> float:
        """Return the chance of crossing a boundary at a look to come, given the events `seen` (2,)
        by a date, per entrant of the control and screened arms. The `course` adds the rest."""
        dates = self.redate(course, date, seen[0])
        ahead = ~np.isnan(dates)
        now, then = course.contrast(np.array([date])), course.contrast(dates[ahead])
        shift = seen[0] - now.control[0], seen[1] - now.screened[0]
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
