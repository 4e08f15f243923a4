"""The expected events of a study in disjoint cells, from which every reported figure is a sum.

Time is cut into P periods: the rounds, or those cut again at each whole year since entry. The two
arms are the control and then the screened, and the model has C sites and S stages. Entrants
are in A bands of age, which is 1 unless a figure is of some ages.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.course import tabulate_rates
from mced_cli.core.history.implied import detectable_years
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.exact.flows import solve_whole
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_parts, join_parts
from mced_cli.core.screening.setup import Programme, Schedule, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.core.trial.by_time import TimedEvents, solve_by_time

ROUTES = ("screen", "interval", "other")
"""Shown by a test, even if symptoms came during the work-up; surfacing in the window after a test
that missed it; any other diagnosis."""

_Array = TypeVar("_Array", Floats, Ints)


class CellBlocks(NamedTuple, Generic[_Array]):
    """The cells, by kind.

    `cancers` is (2, routes, A, C, S + 1, P), where the extra stage holds those whose stage the
    study did not record. The `other_tests` that found none are (2, A, P), and `deaths` (2, C, P).
    `false_positives` and `surplus` are (2, P).
    A true positive is a person, who may have two cancers or die before diagnosis, so the
    true positives are the screen-detected cancers less the `surplus`.

    `detectable` (2, C, S) is for stored samples: the years for which unscreened cancers were
    detectable before their diagnosis, and then the number that were detectable at it.
    """

    cancers: _Array
    other_tests: _Array
    false_positives: _Array
    surplus: _Array
    deaths: _Array
    detectable: _Array


@dataclass(frozen=True)
class StudyGrid:
    """The numbers of `sites` and `stages`, and the round and year (from 1) of each period.

    The years are 0 unless time is cut `by_year`. A new band of age opens at each of `age_cuts`.
    """

    sites: int
    stages: int
    by_year: bool
    rounds: tuple[int, ...]
    years: tuple[int, ...]
    age_cuts: tuple[int, ...] = ()

    @classmethod
    def plan(
        cls,
        sites: int,
        stages: int,
        schedule: Schedule,
        by_year: bool,
        age_cuts: tuple[int, ...] = (),
    ) -> "StudyGrid":
        """Return the grid of a schedule."""
        starts = _cut_time(schedule, by_year)[:-1] + 1e-9
        rounds = np.searchsorted(schedule.screens, starts) - 1 + schedule.round_numbers[0]
        years = np.ceil(starts).astype(int) * by_year
        return cls(sites, stages, by_year, tuple(rounds.tolist()), tuple(years.tolist()), age_cuts)

    @cached_property
    def index(self) -> CellBlocks[Ints]:
        """The place of each cell among all K."""
        sites, stages, periods = self.sites, self.stages, len(self.rounds)
        bands = len(self.age_cuts) + 1
        shapes = [(len(ROUTES), bands, sites, stages + 1, periods), (bands, periods)]
        shapes += [(periods,), (periods,), (sites, periods), (sites, stages)]
        ends = np.cumsum([2 * math.prod(shape) for shape in shapes])
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        return CellBlocks(*(p.reshape(2, *shape) for p, shape in zip(parts, shapes, strict=True)))

    @property
    def signs(self) -> Floats:
        """Whether each cell (K,) is added to a sum that includes it, or taken from it."""
        signs = np.ones(sum(block.size for block in self.index))
        signs[self.index.surplus] = -1.0
        return signs

    def hide_stages(self, cells: Floats, shares: Floats) -> Floats:
        """Move these `shares` (K,) of the cancers in `cells` (K,) to the unknown stage."""
        cancers, hidden = self.index.cancers, cells * shares
        recorded = cells - hidden
        recorded[cancers[..., -1, :]] += hidden[cancers].sum(axis=-2)
        return recorded


def expect_cells(
    setup: Setup,
    people: Floats,
    by_year: bool,
    survival: SurvivalCurves | None = None,
    age_cuts: tuple[int, ...] = (),
) -> Floats:
    """Return the expected events (K,) among the `people` (2,) of each arm.

    Every stage is known. Deaths are at their own dates, and are 0 without `survival`.
    """
    courses = follow_parts(
        setup.model, setup.cohort, plan_timeline(setup, survival is not None), False
    )
    edges = _cut_time(setup.schedule, by_year)
    bands = np.eye(len(age_cuts) + 1)[np.searchsorted(age_cuts, setup.cohort.age, "right")].T
    arms = [
        _count_arm(setup, courses, offer, edges, bands) for offer in (setup.control, setup.screened)
    ]
    deaths = np.zeros((2, setup.model.sites, len(edges) - 1))
    if survival is not None:
        timed = solve_by_time(setup, survival)
        deaths = np.array([arm.deaths.between(edges).T for arm in timed if arm.deaths])
    by_arm = [*(np.array(block) for block in zip(*arms, strict=True)), deaths]
    blocks = [people[:, None] * block.reshape(2, -1) for block in by_arm]
    return np.concatenate([*blocks, people.sum() * _sum_detectable(setup, courses)], axis=None)


def _cut_time(schedule: Schedule, by_year: bool) -> Floats:
    years = np.arange(0, schedule.end) if by_year else ()
    return np.unique(np.round([*schedule.screens, *years, schedule.end], 8))


def _count_arm(
    setup: Setup,
    courses: Sequence[Unscreened],
    programme: Programme | None,
    edges: Floats,
    bands: Floats,
) -> tuple[Floats, ...]:
    """Return the first four of an arm's `CellBlocks`. `bands` (A, G) marks each band's groups."""

    def by_band(events: Floats) -> Floats:
        return np.asarray(np.einsum("ag,tgcs->tacs", bands, events))

    timeline = courses[0].timeline
    natural = join_parts(courses, [by_band(course.per_entrant) for course in courses])
    opening, within = np.zeros((2, len(natural), len(ROUTES), *natural.shape[1:]))
    other_tests, results = np.zeros((len(bands), len(edges) - 1)), np.zeros((2, len(edges) - 1))
    within[:, -1] = natural
    if programme is not None:
        flows = solve_whole(setup, courses, programme)
        clinical, in_work_up = by_band(flows.clinical), by_band(flows.in_work_up)
        shown = by_band(flows.detected) + in_work_up
        np.add.at(opening[:, 0], timeline.detections[flows.moment], shown)
        within[:, 1] = np.minimum(by_band(flows.interval), clinical)
        within[:, 2] = clinical - within[:, 1]
        within[timeline.first[:-1], 2] -= in_work_up
        tested = edges.searchsorted(timeline.screens + 1e-7) - 1
        found = edges.searchsorted(timeline.screens + programme.delay + 1e-7) - 1
        other_tests[:, tested] = bands @ flows.tests.done - shown.sum(axis=(2, 3)).T
        results[0, tested] = flows.tests.false_positives.sum(axis=0)
        results[1, found] = shown.sum(axis=(1, 2, 3)) - flows.tests.true_positives.sum(axis=0)
    engine_edges = timeline.edges[: timeline.followed + 1]
    # An edge that is one of the timeline's, but for rounding, must be exactly that.
    nearest = engine_edges[np.abs(engine_edges - edges[:, None]).argmin(axis=1)]
    times = np.where(np.abs(nearest - edges) < 1e-7, nearest, edges)
    cancers = setup.model.sum_by_site(
        TimedEvents(engine_edges, opening, within).between(times), axis=3
    )
    cancers = np.concatenate([cancers, np.zeros_like(cancers[..., :1])], axis=-1)
    return np.moveaxis(np.maximum(cancers, 0.0), 0, -1), other_tests, *results


def _sum_detectable(setup: Setup, courses: Sequence[Unscreened]) -> Floats:
    """Return `CellBlocks.detectable` per entrant, with the rates at each one's age of entry.

    The time in a stage does not depend on how the stage is left, so one mean serves for both.
    """
    model, cohort = setup.model, setup.cohort
    breaks, progression, diagnosis = tabulate_rates(model)
    stratum = cohort.history[cohort.stratum]
    leaving = progression[stratum] + diagnosis[breaks.searchsorted(cohort.age, "right"), stratum]
    times, sensitivity = (
        ratio(np.ones(leaving.shape), leaving, 0.0),
        setup.screened.detectable_share,
    )
    years = detectable_years(times, times[..., :-1], model.spread(sensitivity))
    natural = join_parts(courses, [course.per_entrant.sum(axis=0) for course in courses])
    cancers = natural * model.spread(sensitivity)
    return model.sum_by_site(np.array([cancers * years, cancers]).sum(axis=1), axis=1)
