"""The memory that an engine will take, estimated from a study's dimensions before any is taken.

Each term is one of the largest sets of arrays that are alive together, with the number of copies
as measured by `benchmarks/bench_memory.py`. The estimates err low, since they serve to refuse.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mced_cli.core.screening.microsimulation.chunks import choose_batches, count_sums
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort
from mced_cli.core.screening.timeline import Timeline
from mced_cli.core.screening.valuation import count_kinds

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
        screening = (4 * followed + 4 * detections + 3 * self.stages * self.values) * state
        screening += (2 * periods + 5 * detections) * matrix
        work = 2 * followed * state + screening / self.risk_groups
        return _FLOAT * (self._count_values() + self._solve(periods, self.chains, work))

    def estimate_by_time(self) -> float:
        """Return the peak in bytes of `solve_by_time`, which ends with follow-up."""
        course = self.timeline.followed * len(self.cohort.age) * self.columns * self.stages
        matrices = (self.timeline.followed + self.rounds / 2) * self.chains * self.stages**2
        work = (16 if self.values else 9) * course + matrices * len(self.cohort.age)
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
        spans, kinds = _count_spans(self.cohort, self.timeline, periods)
        cells = kinds * chains * len(self.cohort.history) * self.stages**2
        onsets = spans * self.columns * self.histories * (3 * self.stages + 14)
        return max(7 * cells + onsets, 2 * cells + work)

    def _count_values(self) -> int:
        periods, detections = len(self.timeline.lengths), len(self.timeline.detections)
        # A second outlook is not priced.
        kinds = (periods + detections) * self.values
        kinds += periods * min(self.values, count_kinds(self.cohort, False)) * (self.outlooks - 1)
        return kinds * len(self.cohort.age) * self.sites * self.stages


@lru_cache(maxsize=256)
def _count_spans(cohort: EntryCohort, timeline: Timeline, periods: int) -> tuple[int, int]:
    """Return the number of distinct spans of age that the entrants pass through, and of those
    that differ in their length or year."""
    ages = np.round(np.unique(cohort.age) + timeline.edges[:periods, None], 10)
    ages = np.minimum(ages, OLDEST_AGE) if cohort.mortal else ages
    lengths = 1j * timeline.lengths[:periods, None]
    return len(np.unique(ages + lengths)), len(np.unique(np.floor(ages) + lengths))
