"""Costs of care by year since diagnosis. A year is paid for as it opens, by those then alive."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.exact.periods import AgeSteps
from mced_cli.core.screening.exact.prospects import value_kept_stage
from mced_cli.core.screening.exact.unscreened import follow_parts
from mced_cli.core.screening.setup import EntryCohort, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import Timeline
from mced_cli.core.screening.valuation import Outcome, Prices, escape_other_causes


def add_care(
    setup: Setup,
    timeline: Timeline,
    values: Values,
    survival: SurvivalCurves,
    real_share: Floats,
    prices: Prices,
) -> Values:
    """Return the values with the care of the screen-detected, as their `kept_stage` has it."""
    if not len(prices.care):
        return values
    if values.kept_stage is None:
        places = values.locate(setup.model)
        kept = value_kept_stage(setup.model, setup.cohort, timeline, values.of_detected, places)
    else:
        kept = values.kept_stage.copy()
    alive = follow_detected(setup, timeline, survival, real_share, len(prices.care))
    due = timeline.edges[timeline.detections, None] + np.arange(len(prices.care))
    care = setup.model.spread(prices.care, axis=1)
    kept[..., Outcome.CARE_COST] = np.einsum(
        "qgcsk,kcs,qk->qgcs", alive, care, prices.discount_costs(due)
    )
    return replace(values, kept_stage=kept)


def follow_detected(
    setup: Setup, timeline: Timeline, survival: SurvivalCurves, real_share: Floats, years: int
) -> Floats:
    """Return the share (Q, G, columns, S, years) of the cancers found at each of the timeline's
    detections whose patients are alive as each year since then opens.

    Care dates from detection, but death from the cancer from when symptoms would have come, on the
    curve of the stage found for `real_share` (C,) and of the stage at symptoms for the rest.
    Only from then, as without screening, is a patient spared the site's part of the life table.
    """
    cohort, model = setup.cohort, setup.model
    found_at, real = timeline.edges[timeline.detections], model.spread(real_share)[:, None, None]
    unspared = replace(survival, in_life_table=None)
    alive = np.stack([escape_other_causes(cohort, unspared, found_at, k) for k in range(years)], -1)
    dead = np.zeros((*alive.shape[:2], *model.shape[1:], years))
    times = timeline.edges[:-1] + timeline.lengths / 2
    age_group = survival.age_breaks.searchsorted(np.round(cohort.age + times[:, None], 10), "right")
    # The N periods from each detection on, for as long as a death in them precedes a payment.
    count = (timeline.edges.searchsorted(found_at + years - 1) - timeline.detections).max()
    periods = timeline.detections + np.arange(max(int(count), 1))[:, None]
    in_time, periods = periods < len(times), np.minimum(periods, len(times) - 1)
    lags = (found_at - times[periods])[..., None] + np.arange(years)
    lags = np.clip(lags * in_time[..., None], 0.0, years)
    distinct, lag = np.unique(lags.round(9), return_inverse=True)
    curves = np.moveaxis(survival.at(distinct, detectable=True), -1, 2)
    by_symptoms = _sum_spared(cohort, survival, times)[..., None]
    due = found_at[:, None] + np.arange(years)
    by_payment = np.moveaxis(_sum_spared(cohort, survival, due), 1, -1)

    courses = follow_parts(setup.natural or model, cohort, timeline, True)
    surfacing = zip(*(_surface(course.cells, periods) for course in courses), strict=True)
    for period, own, parts in zip(periods, lag.reshape(lags.shape), surfacing, strict=True):
        living = curves[cohort.stratum[:, None], age_group[period, :, None], own[:, None]]
        spared = np.exp((by_payment - by_symptoms[period]) * (distinct[own] > 0)[:, None, None])
        dying = 1 - np.moveaxis(living, 2, -1) * spared[..., None, :]  # (Q, G, C, S, years)
        for course, chances in zip(courses, parts, strict=True):
            part, columns = course.part, as_slice(course.part.columns)
            of_sites = dying[:, :, as_slice(model.site_of[columns])]
            kept = chances.sum(axis=-1, keepdims=True) * of_sites[:, :, :, part.stages]
            later = chances @ of_sites[:, :, :, part.exits]
            dead[:, :, columns, part.stages] += later + real[columns] * (kept - later)
    return model.spread(alive, axis=2)[..., None, :] * (1 - dead)


def _sum_spared(cohort: EntryCohort, survival: SurvivalCurves, times: Floats) -> Floats:
    """Return each site's part (..., G, C) of the life table's cumulative hazard at `times`.

    C is 1 if patients are spared none.
    """
    ages, part = cohort.age + times[..., None], survival.in_life_table
    spared = np.empty((*ages.shape, 1 if part is None else part.shape[1]))
    for stratum in range(len(cohort.history)):
        own = cohort.stratum == stratum
        whole, rest = (cohort.accumulate_hazard(stratum, ages[..., own], p) for p in (None, part))
        spared[..., own, :] = np.moveaxis(whole - rest, 0, -1)
    return spared


def _surface(cells: AgeSteps, periods: Ints) -> Iterator[Floats]:
    """For cancers found as the first of `periods` (N, Q) opens, yield the chances (Q, G, K, S, D)
    of symptoms in each, by stage found and stage then, if nobody died."""
    waiting = np.eye(cells.stay.shape[-1])
    for cell in cells.index[periods]:
        # The flows are of diagnoses in life, and other causes of death are counted apart.
        outliving = np.sqrt(np.maximum(cells.survive[cell], 1e-6))[..., None, None, None]
        yield waiting @ (cells.flow[cell] / outliving)
        waiting = waiting @ cells.stay[cell]
