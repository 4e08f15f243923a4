"""Time since entry, cut into periods in which nothing changes for anyone."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.setup import EntryCohort, Schedule, Setup

_DIGITS = 11
_FINE_STEP = 0.25
_FINE_YEARS_AFTER = 5.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """T periods from entry onward, of which the first `followed` lie within follow-up.

    `edges` (T + 1,) end at infinity, and include every screen, diagnosis after a screen, birthday
    and the end of follow-up. `first` (R + 1,) is the period that opens each round, then `followed`.
    Cancers that surface before `window_ends` (R,) are the interval cancers of a round.
    `detections` (Q,) are the periods at whose start a screen of either arm leads to a diagnosis.
    """

    schedule: Schedule
    edges: Floats
    first: Ints
    window_ends: Floats
    detections: Ints

    @property
    def followed(self) -> int:
        """The number of periods within follow-up."""
        return int(self.first[-1])

    @property
    def screens(self) -> Floats:
        """The time of each screen, (R,)."""
        return self.edges[self.first[:-1]]

    @cached_property
    def lengths(self) -> Floats:
        """The length of each period (T,), with 0 in place of the endless last one."""
        return np.append(np.round(np.diff(self.edges[:-1]), _DIGITS + 1), 0.0)

    @property
    def unscheduled(self) -> "Timeline":
        """The same periods as one round, in which strategies that share their edges are equal."""
        end, first = self.schedule.end, self.first[[0, -1]]
        return Timeline(Schedule((0.0,), end), self.edges, first, np.array([end]), first[:0])

    def find_detections(self, times: Floats) -> Ints:
        """Return the place among `detections` of each of `times`."""
        return self.edges[self.detections].searchsorted(np.round(times, _DIGITS))


def plan_timeline(setup: Setup, fine: bool = False) -> Timeline:
    """Cut time for a setup: at least quarterly if `fine`, as survival after diagnosis needs."""
    changes = [
        history.chain.age_breaks[-1]
        for row in setup.model.histories
        for history in row
        if len(history.chain.age_breaks)
    ]
    settled_age = float(max([setup.cohort.mortality.shape[1] - 1, *changes]))
    delays = (setup.screened.delay, setup.control.delay if setup.control else 0.0)
    return cut_time(setup.schedule, setup.cohort, settled_age, delays, fine)


@lru_cache(maxsize=1024)
def cut_time(
    schedule: Schedule,
    cohort: EntryCohort,
    settled_age: float,
    delays: tuple[float, ...],
    fine: bool,
) -> Timeline:
    """Cut time until all have reached `settled_age`, from which no rate changes."""
    screens, end = np.array(schedule.screens), schedule.end
    # The last round's window is as long as the gap before it, or a year after a single screen.
    gap = screens[-1] - screens[-2] if schedule.round_numbers[-1] > 1 else 1.0
    window_ends = np.append(screens[1:], min(screens[-1] + gap, end))
    last = max(end, settled_age - cohort.age.min())
    diagnoses = np.add.outer(delays, screens[1:] if schedule.lead_in else screens)
    diagnoses = np.unique(np.round(diagnoses, _DIGITS))
    cuts = [screens, diagnoses, window_ends, np.array([end, last])]
    cuts += [np.arange(wait, last) for wait in np.unique(np.round(-cohort.age % 1, _DIGITS))]
    if fine:
        cuts.append(np.arange(0, min(end + _FINE_YEARS_AFTER, last), _FINE_STEP))
    edges = np.append(np.unique(np.round(np.concatenate(cuts), _DIGITS)), np.inf)
    first = edges.searchsorted(np.round(np.append(screens, end), _DIGITS))
    detections = edges.searchsorted(diagnoses)
    return Timeline(schedule, edges, first, np.round(window_ends, _DIGITS), detections)


def tabulate_life(cohort: EntryCohort, timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the hazard of death in each period, and the share alive at its start, both (T, G)."""
    lengths = timeline.lengths[:, None]
    middles = cohort.age + timeline.edges[:-1, None] + np.maximum(lengths / 2, 1e-10)
    hazard = cohort.hazard_at(cohort.stratum, middles)
    lost = np.zeros(hazard.shape)
    np.cumsum(hazard[:-1] * lengths[:-1], axis=0, out=lost[1:])
    return hazard, np.exp(-lost)
