"""The memory that an engine will take, estimated from a study's dimensions before any is taken.

Each term is one of the largest sets of arrays that are alive together, with the number of copies
as measured by `benchmarks/bench_memory.py`. The estimates err low, since they serve to refuse.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mced_cli.core.screening.microsimulation.chunks import choose_batches, count_sums
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.core.screening.timeline import Timeline

_FLOAT = 8


@dataclass(frozen=True)
class StudySize:
    """A study's dimensions. `columns` counts every subtype of every site, and `histories` the
    model's strata. The columns have at least `chains` different sets of rates, and have `passed`
    through this many stages in all. A diagnosis has `values` kinds of value, in each of `outlooks`
    tables."""

    cohort: EntryCohort
    timeline: Timeline
    sites: int
    columns: int
    stages: int
    histories: int
    chains: int
    passed: int
    values: int
    outlooks: int

    @property
    def rounds(self) -> int:
        """The number of rounds."""
        return len(self.timeline.screens)

    @property
    def risk_groups(self) -> int:
        """The number of risk groups, which is 1 in a cohort that has none."""
        return int(self.cohort.risk_group[-1]) + 1

    def estimate_exact(self) -> float:
        """Return the peak in bytes of `solve_batches`, which follows people for life."""
        periods, followed = len(self.timeline.lengths), self.timeline.followed
        detections, entrants = len(self.timeline.detections), len(self.cohort.age)
        state, matrix = entrants * self.passed, entrants * self.chains * self.stages**2
        screening = max(6 * followed, 3 * followed + 2 * detections * self.values) * state
        screening += (periods + 3 * detections) * matrix
        work = 2 * followed * state + screening / self.risk_groups
        return _FLOAT * (self._count_values() + self._solve(periods, self.chains, work))

    def estimate_by_time(self) -> float:
        """Return the peak in bytes of `solve_by_time`, which ends with follow-up."""
        course = self.timeline.followed * len(self.cohort.age) * self.columns * self.stages
        work = (16 if self.values else 9) * course
        return _FLOAT * self._solve(self.timeline.followed, self.columns, work)

    def estimate_simulation(self, people: int) -> float:
        """Return the microsimulation's peak in bytes, without its chunk of people."""
        sums = count_sums(self.sites, self.stages, self.rounds, self.values)
        batches = choose_batches(sums * self.risk_groups, people)
        months = 12 * self.timeline.schedule.end
        onsets = len(self.cohort.age) * self.columns * (self.stages + months)
        tallies = batches * sums * (2 * self.risk_groups + 2)
        return _FLOAT * (self._count_values() + max(9 * onsets, 2 * onsets + tallies))

    def _solve(self, periods: int, chains: int, work: float) -> float:
        """Return the most numbers held in solving `chains` over `periods`, and then beside the
        numbers of the `work` that uses them."""
        rows = _count_spans(self.cohort, self.timeline, periods) * self.stages
        cells = rows * chains * len(self.cohort.history) * self.stages
        steps = rows * self.columns * self.histories * (self.stages + 6)
        return max(7 * cells + steps, 2 * cells + work)

    def _count_values(self) -> int:
        times = len(self.timeline.lengths) + len(self.timeline.detections)
        return times * len(self.cohort.age) * self.sites * self.stages * self.values * self.outlooks


@lru_cache(maxsize=256)
def _count_spans(cohort: EntryCohort, timeline: Timeline, periods: int) -> int:
    """Return the number of distinct spans of age that the entrants pass through."""
    ages = np.round(np.unique(cohort.age) + timeline.edges[:periods, None], 10)
    return len(np.unique(ages + 1j * timeline.lengths[:periods, None]))
