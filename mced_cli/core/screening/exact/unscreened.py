"""The cohort without screening, period by period.

Death is independent of the disease, so states are kept as if nobody died, and flows are weighted
by the share alive. Nothing here depends on the test, and both arms start from it.

A batch is B setups that differ only in their models and tests, as draws do.
The groups of a cohort never meet. So the engine takes a batch for one cohort, whose axis G holds
the real cohort's groups once for each setup, and tells them apart only in its last sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.exact.periods import (
    AgePeriods,
    AgeSteps,
    Part,
    Spans,
    carry_rows,
    divide,
)
from mced_cli.core.screening.setup import EntryCohort, enrol
from mced_cli.core.screening.timeline import Timeline, tabulate_life
from mced_cli.core.sharing import shared

_SMALL = 16  # groups x columns, up to which the courses of a sweep are kept for reuse
_LARGE = 5000  # periods x groups x columns, from which it pays to solve a model in parts


@dataclass(frozen=True, eq=False)
class Unscreened:
    """One `part` of a model of so many `stages`, or all of it, in the F periods of follow-up.

    At the start of each: the `preclinical` (F, G, C, S) share of a group, the share of it that is
    `healthy` (F, G) if nobody can have two cancers, and its `weight` (F, G), alive, among all
    entrants. During each: the diagnoses `per_entrant` (F, G, C, D).
    """

    timeline: Timeline
    stages: int
    part: Part
    cells: AgeSteps
    preclinical: Floats
    healthy: Floats
    weight: Floats
    per_entrant: Floats

    def select(self, rows: slice | Ints) -> "Unscreened":
        """Return the course of some of the G groups, still as shares of all entrants."""
        by_group = self.preclinical, self.healthy, self.weight, self.per_entrant
        cells = replace(self.cells, index=self.cells.index[:, rows])
        whole = self.timeline, self.stages, self.part
        return Unscreened(*whole, cells, *(each[:, rows] for each in by_group))

    @cached_property
    def spans(self) -> Spans:
        """The periods, run together from each screen or detection to the next."""
        return Spans(self.cells, np.append(self.timeline.first, self.timeline.detections))


def join_parts(courses: Sequence[Unscreened], arrays: Sequence[Floats]) -> Floats:
    """Put an array (..., C, S or D) for each part together, into one by column and stage."""
    shape = sum(len(course.part.columns) for course in courses), courses[0].stages
    if arrays[0].shape[-2:] == shape:
        return arrays[0]
    whole = np.zeros((*arrays[0].shape[:-2], *shape))
    for course, array in zip(courses, arrays, strict=True):
        part = course.part
        in_all = array.shape[-1] == part.stages.stop - part.stages.start
        whole[..., as_slice(part.columns), part.stages if in_all else part.exits] = array
    return whole


def surface(courses: Sequence[Unscreened], found: Floats) -> Floats:
    """Return when the cancers `found` (F, G, columns, stages) at the start of each period would
    have been diagnosed in life, keeping each in the stage in which it was found."""
    parts = []
    for course in courses:
        cells, in_part = (
            course.cells,
            found[:, :, as_slice(course.part.columns), course.part.stages],
        )
        waiting, surfacing = (
            np.zeros((*in_part.shape[1:], in_part.shape[-1])),
            np.empty(in_part.shape),
        )
        for period, cell in enumerate(cells.index[: len(found)]):
            waiting += in_part[period, ..., None] * np.eye(in_part.shape[-1])
            surfacing[period] = np.einsum("gcfs,gcs->gcf", waiting, cells.flow[cell].sum(axis=-1))
            waiting = waiting @ (cells.stay[cell] * cells.survive[cell, None, None, None])
        parts.append(surfacing)
    return join_parts(courses, parts)


def follow(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, for_life: bool
) -> Unscreened:
    """Follow the cohort to the end of follow-up, and prepare for the rest of life if asked."""
    small = len(cohort.age) * model.shape[1] <= _SMALL
    return (_follow_small if small else _follow_large)(model, cohort, timeline, for_life, False)[0]


def follow_parts(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, for_life: bool
) -> tuple[Unscreened, ...]:
    """As `follow`, but in parts where that is quicker."""
    periods = len(timeline.edges) if for_life else timeline.followed
    if periods * len(cohort.age) * model.shape[1] < _LARGE:
        return (follow(model, cohort, timeline, for_life),)
    return _follow_large(model, cohort, timeline, for_life, True)


def _follow(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, for_life: bool, in_parts: bool
) -> tuple[Unscreened, ...]:
    model, followed = cohort.adapt(model), timeline.followed
    hazard, alive = tabulate_life(cohort, timeline)
    periods = AgePeriods(model, cohort, timeline, hazard if for_life else hazard[:followed])
    entry, index = enrol(model, cohort), periods.index[:followed]
    at_risk = periods.cumulative_hazard.max(axis=0).argmax()
    later = entry.scale[:, at_risk] * np.exp(-periods.cumulative_hazard[index[:-1], at_risk])
    healthy = np.vstack([entry.healthy[:, at_risk], later])
    weight = alive[:followed] * cohort.share

    def solve(part: Part) -> Unscreened:
        cells, inflow, inflow_diagnoses = periods.solve(part)
        scale, stages = entry.scale[:, part.columns, None], inflow.shape[-1]
        # Each period's onsets, to which those before them are then added.
        moves = np.concatenate([cells.stay, cells.flow], axis=-1)
        states = np.empty((followed + 1, *scale.shape[:2], moves.shape[-1]))
        np.concatenate([inflow, inflow_diagnoses], axis=-1).take(index, 0, states[1:], "clip")
        states[1:] *= scale.repeat(moves.shape[-1], axis=-1)
        preclinical = states[..., :stages]
        preclinical[0] = entry.preclinical[:, part.columns, part.stages]
        for period, cell in enumerate(cells.index[:followed]):
            states[period + 1] += carry_rows(preclinical[period, None], moves[cell][None])[0, 0]
        diagnoses = states[1:, ..., stages:] * weight[..., None, None]
        return Unscreened(
            timeline, model.shape[2], part, cells, preclinical[:-1], healthy, weight, diagnoses
        )

    parts = (
        divide(periods.steps, model.onset_stages) if in_parts else [Part.whole(*model.shape[1:])]
    )
    return tuple(map(solve, parts))


_follow_small = lru_cache(maxsize=1024)(_follow)
_follow_shared = shared(_follow)


@lru_cache(maxsize=2)
def _follow_large(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, for_life: bool, in_parts: bool
) -> tuple[Unscreened, ...]:
    if not for_life:
        return _follow(model, cohort, timeline, for_life, in_parts)
    parts = _follow_shared(model, cohort, timeline.unscheduled, for_life, in_parts)
    return tuple(replace(part, timeline=timeline) for part in parts)


def follow_batch(
    models: Sequence[DiseaseModel], cohort: EntryCohort, timeline: Timeline, for_life: bool
) -> tuple[Unscreened, ...]:
    """Return `follow_parts` for a batch of `models`, which have the same subtypes and stages."""
    numbers = {model: number for number, model in enumerate(dict.fromkeys(models))}
    courses = follow_parts(*_stack(tuple(numbers), cohort), timeline, for_life)
    if len(numbers) == len(models):
        return courses
    rows = np.arange(len(numbers) * len(cohort.age)).reshape(len(numbers), -1)
    return tuple(each.select(rows[[numbers[m] for m in models]].ravel()) for each in courses)


@lru_cache(maxsize=2)
def _stack(
    models: tuple[DiseaseModel, ...], cohort: EntryCohort
) -> tuple[DiseaseModel, EntryCohort]:
    """Return one model with the strata of them all, and the cohort repeated in each one's own."""
    if len(models) == 1:
        return models[0], cohort
    rows = tuple(chain(*(cohort.adapt(model).histories for model in models)))
    count, copies = len(models), np.arange(len(models))[:, None]
    return replace(models[0], histories=rows), EntryCohort(
        age=np.tile(cohort.age, count),
        share=np.tile(cohort.share, count),
        stratum=(cohort.stratum + copies * len(cohort.history)).ravel(),
        history=(cohort.adapted_history + copies * (len(rows) // count)).ravel(),
        mortality=np.tile(cohort.mortality, (count, 1)),
        relative_risk=np.ones(models[0].sites),
        prevalence_ratio=cohort.prevalence_ratio,
    )
