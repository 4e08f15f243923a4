"""Lifetime costs and QALYs: what a programme adds, and the totals without one.

Care is costed by year since diagnosis. A year is paid for as it opens, by those then alive.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import Arm, OutcomeSums, Values, sums_of
from mced_cli.core.screening.exact.periods import AgeSteps, split_batch
from mced_cli.core.screening.exact.prospects import value_kept_stage
from mced_cli.core.screening.exact.unscreened import follow_batch, follow_parts
from mced_cli.core.screening.outcomes import gain_from_screening
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort, Programme, Schedule, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import Timeline, plan_timeline
from mced_cli.core.screening.usual_care import defer_survival
from mced_cli.core.screening.valuation import (
    Outcome,
    Prices,
    escape_other_causes,
    tabulate_lifelong,
    value_lives,
)
from mced_cli.core.sharing import shared


@dataclass(frozen=True, eq=False)
class WorkUp:
    """The investigations that follow a positive test.

    The first looks for the cancer that the readout names. Whoever it leaves without a diagnosis has
    a second, which looks everywhere: those with a wrong readout, a missed cancer, or no cancer.

    The positive tests of each site (C, K), and the false ones (K,), divide among K readouts, of
    which one may be `correct` (C, K). The `cost`, `qaly_loss` and chance that it will `miss` a
    cancer (K + 1,) are those of each readout's work-up, and last of the second. So is the mean
    number of each of the `procedures`.
    """

    of_site: Floats
    of_false_positive: Floats
    correct: Bools
    cost: Floats
    qaly_loss: Floats
    miss: Floats
    procedures: Mapping[str, Floats]

    @property
    def unresolved(self) -> Floats:
        """The share (C, K) of a site's positives that get each readout and a second work-up."""
        return self.of_site * (1 - self.correct * (1 - self.miss[:-1]))

    @property
    def confirmation(self) -> Floats:
        """The chance (C,) that a cancer which the test shows is found by either work-up."""
        return np.asarray(1 - self.unresolved.sum(axis=1) * self.miss[-1])

    @property
    def per_cancer_found(self) -> Floats:
        """The work-ups (C, K + 1) for each cancer found, with those of the cancers missed."""
        per_positive = np.column_stack([self.of_site, self.unresolved.sum(axis=1)])
        return per_positive / self.confirmation[:, None]

    def spend(self, amounts: Floats) -> tuple[float, Floats]:
        """Return what work-ups of these `amounts` (K + 1,) come to for one false positive, and for
        each cancer found (C,)."""
        false = self.of_false_positive @ amounts[:-1] + amounts[-1]
        return float(false), self.per_cancer_found @ amounts

    def count_procedures(self, false: Floats, found: Floats) -> Floats:
        """Return the procedures (..., P) that go with some `false` positives (...) and cancers
        `found` (..., C)."""
        needs = map(self.spend, self.procedures.values())
        return np.stack([false * of_false + found @ of_found for of_false, of_found in needs], -1)


@dataclass(frozen=True, eq=False)
class ProgrammePrices:
    """What one arm's `test` costs, and the cost and QALYs lost in working up a false positive, and
    for each cancer found (C,). Each round costs an `invitation` for everyone alive and of age,
    and each entrant bears a share of the `set_up`."""

    test: float
    false_positive: float
    false_positive_loss: float
    true_positive: Floats
    true_positive_loss: Floats
    invitation: float = 0.0
    set_up: float = 0.0


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Discounted lifetime sums per entrant, each (B,). `tests` are discounted as costs are."""

    testing_cost: Floats
    false_positive_cost: Floats
    true_positive_cost: Floats
    treatment_cost: Floats
    care_cost: Floats
    end_of_life_cost: Floats
    unrelated_cost: Floats
    invitation_cost: Floats
    set_up_cost: Floats
    life_years: Floats
    qalys: Floats
    tests: Floats

    @property
    def cost(self) -> Floats:
        """The sum of every kind of cost."""
        return np.asarray(sum(getattr(self, kind) for kind in COSTS))


COSTS = tuple(field.name for field in fields(Appraisal) if field.name.endswith("_cost"))


def count_invited(setup: Setup) -> Floats:
    """Return the share (R,) of the entrants who are alive and of age at each round."""
    cohort, schedule = setup.cohort, setup.schedule
    ages = np.add.outer((0.0, *schedule.screens), cohort.age)
    hazard = np.empty(ages.shape)
    for stratum in range(len(cohort.history)):
        groups = cohort.stratum == stratum
        hazard[:, groups] = cohort.accumulate_hazard(stratum, ages[:, groups])[0]
    invited: Floats = (np.exp(hazard[0] - hazard[1:]) * schedule.offer(cohort.age)) @ cohort.share
    return invited


def appraise(
    arm: Arm,
    survival: SurvivalCurves,
    prices: Prices,
    programme: ProgrammePrices,
    setup: Setup,
    delay: float,
) -> Appraisal:
    """Return an arm's differences from no screening. Its screens come `delay` before diagnosis."""
    outcomes, screens = sums_of(arm), np.array(setup.schedule.screens)
    saved = gain_from_screening(outcomes, survival).sum(axis=(1, 2))
    added = (outcomes.at_detection - outcomes.forgone).sum(axis=(1, 2))
    care = (outcomes.shifted - outcomes.forgone)[..., Outcome.CARE_COST].sum(axis=(1, 2))
    found, false, diagnosed = arm.detected.sum(axis=2), arm.tests.false_positives, screens + delay
    tests = arm.tests.done @ prices.discount_costs(screens)
    harm = programme.false_positive_loss * false @ prices.discount_effects(screens)
    harm += found @ prices.discount_effects(diagnosed) @ programme.true_positive_loss
    illness = _add_illness(outcomes, survival, prices.fade(diagnosed))
    invited = count_invited(setup) @ prices.discount_costs(screens) if programme.invitation else 0
    return Appraisal(
        testing_cost=programme.test * tests,
        false_positive_cost=programme.false_positive * false @ prices.discount_costs(screens),
        true_positive_cost=found @ prices.discount_costs(diagnosed) @ programme.true_positive,
        treatment_cost=added[:, Outcome.TREATMENT_COST],
        care_cost=care,
        end_of_life_cost=0.0 - prices.cancer_death * saved[:, Outcome.DISCOUNTED_DEATHS],
        unrelated_cost=saved[:, Outcome.UNRELATED_COST_LOST],
        invitation_cost=np.full(len(tests), programme.invitation * invited),
        set_up_cost=np.full(len(tests), programme.set_up),
        life_years=saved[:, Outcome.DISCOUNTED_YEARS_LOST],
        qalys=saved[:, Outcome.QALYS_LOST] - illness - harm,
        tests=tests,
    )


def _add_illness(outcomes: OutcomeSums, survival: SurvivalCurves, faded: Floats) -> Floats:
    """Return the QALYs (B,) that illness costs the screen-detected, beyond what it would have.

    Nobody dies of the cancer in the lead time. After it, `real_share` go on in the stage at which
    they were found, and the rest fall ill as they would have. Recovery has no memory, so dividing
    by the share `faded` (R,) at each detection starts its clock there.
    """
    real = survival.real_share[:, None]
    in_lead_time = (outcomes.at_detection - outcomes.shifted)[..., Outcome.ILLNESS_IN_LEAD_TIME]
    found = (in_lead_time + real * outcomes.shifted[..., Outcome.ILLNESS_AFTER_LEAD_TIME]) / faded
    added: Floats = (found - real * outcomes.forgone[..., Outcome.ILLNESS]).sum(axis=(1, 2))
    return added


def total_unscreened(setups: Sequence[Setup], survival: SurvivalCurves, prices: Prices) -> Floats:
    """Return an unscreened entrant's discounted cost, life-years and QALYs (B, 3) in each of a
    batch's `setups`.

    These count the cancers of a whole life, whatever the study's follow-up. The years lost to them
    come off the life table's, unless that is known to hold them already.
    """
    schedule = Schedule((0.0,), OLDEST_AGE - setups[0].cohort.age.min())
    untested = Programme(np.zeros((1, 1)), np.zeros(1))
    lifelong = replace(setups[0], schedule=schedule, screened=untested, control=None)
    models = tuple(setup.model for setup in setups)
    return _total_lifelong(lifelong, models, survival.without_test(), prices)


@shared
def _total_lifelong(
    setup: Setup, models: tuple[DiseaseModel, ...], survival: SurvivalCurves, prices: Prices
) -> Floats:
    cohort, timeline = setup.cohort, plan_timeline(setup)
    values = defer_survival(setup, timeline, tabulate_lifelong(cohort, timeline, survival, prices))
    places, cancers = values.locate(setup.model), np.zeros((len(models), len(Outcome)))
    for course in follow_batch(models, cohort, timeline, False):
        in_table = as_slice(places[course.part.columns])
        table = values.by_period[: timeline.followed, :, in_table, course.part.exits]
        counts = split_batch(course.per_entrant, len(models)).transpose(0, 2, 4, 1, 3)
        cancers += (counts @ table.swapaxes(2, 3)).sum(axis=(0, 1, 2))
    totals = np.tile(value_lives(cohort, prices), (len(models), 1))
    if survival.in_life_table is None:
        lost = Outcome.UNRELATED_COST_LOST, Outcome.DISCOUNTED_YEARS_LOST, Outcome.QALYS_LOST
        totals -= cancers[:, list(lost)]
    totals[:, 0] += cancers[:, Outcome.TREATMENT_COST] + cancers[:, Outcome.CARE_COST]
    totals[:, 0] += prices.cancer_death * cancers[:, Outcome.DISCOUNTED_DEATHS]
    totals[:, 2] -= cancers[:, Outcome.ILLNESS]
    return totals


def add_care(
    setup: Setup, timeline: Timeline, values: Values, survival: SurvivalCurves, prices: Prices
) -> Values:
    """Return the values with the care of the screen-detected, as their `kept_stage` has it."""
    if not len(prices.care):
        return values
    if values.kept_stage is None:
        places = values.locate(setup.model)
        kept = value_kept_stage(setup.model, setup.cohort, timeline, values.of_detected, places)
    else:
        kept = values.kept_stage.copy()
    alive = follow_detected(setup, timeline, survival, len(prices.care))
    due = timeline.edges[timeline.detections, None] + np.arange(len(prices.care))
    care = setup.model.spread(prices.care, axis=1)
    kept[..., Outcome.CARE_COST] = np.einsum(
        "qgcsk,kcs,qk->qgcs", alive, care, prices.discount_costs(due)
    )
    return replace(values, kept_stage=kept)


def follow_detected(
    setup: Setup, timeline: Timeline, survival: SurvivalCurves, years: int
) -> Floats:
    """Return the share (Q, G, columns, S, years) of the cancers found at each of the timeline's
    detections whose patients are alive as each year since then opens.

    Care dates from detection, but death from the cancer from when symptoms would have come, on the
    curve of the stage found for the `real_share`, and of the stage at symptoms for the rest.
    Only from then, as without screening, is a patient spared the site's part of the life table.
    """
    cohort, model = setup.cohort, setup.model
    found_at = timeline.edges[timeline.detections]
    real = survival.spread_real_share(model)[:, None, None]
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
    for period, at_lag, parts in zip(periods, lag.reshape(lags.shape), surfacing, strict=True):
        living = curves[cohort.stratum[:, None], age_group[period, :, None], at_lag[:, None]]
        spared = np.exp((by_payment - by_symptoms[period]) * (distinct[at_lag] > 0)[:, None, None])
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
        groups = cohort.stratum == stratum
        whole, rest = (
            cohort.accumulate_hazard(stratum, ages[..., groups], p) for p in (None, part)
        )
        spared[..., groups, :] = np.moveaxis(whole - rest, 0, -1)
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
