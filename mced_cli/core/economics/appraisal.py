"""Lifetime costs and QALYs: what a programme adds, and the totals without one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mced_cli.core.arrays import Floats, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import Arm, OutcomeSums
from mced_cli.core.screening.exact.batch import follow_batch
from mced_cli.core.screening.exact.parts import split_batch
from mced_cli.core.screening.outcomes import gain_from_screening
from mced_cli.core.screening.setup import OLDEST_AGE, Programme, Schedule, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.core.screening.usual_care import defer_survival
from mced_cli.core.screening.valuation import Outcome, Prices, tabulate_lifelong, value_lives
from mced_cli.core.sharing import shared


@dataclass(frozen=True, eq=False)
class ProgrammePrices:
    """What one arm's `test` costs, and the cost and QALYs lost in working up a false positive, and
    for each cancer found (C,)."""

    test: float
    false_positive: float
    false_positive_loss: float
    true_positive: Floats
    true_positive_loss: Floats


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
    life_years: Floats
    qalys: Floats
    tests: Floats

    @property
    def cost(self) -> Floats:
        """The sum of every kind of cost."""
        return np.asarray(sum(getattr(self, kind) for kind in COSTS))


COSTS = tuple(field.name for field in fields(Appraisal) if field.name.endswith("_cost"))


def appraise(
    arm: Arm,
    real_share: Floats,
    prices: Prices,
    own: ProgrammePrices,
    screens: Floats,
    delay: float,
) -> Appraisal:
    """Return an arm's differences from no screening. Its screens fall at the times `screens` (R,),
    `delay` before diagnosis."""
    if (outcomes := arm.outcomes) is None:
        raise ValueError("Costs need results with values.")
    saved = gain_from_screening(outcomes, real_share).sum(axis=(1, 2))
    added = (outcomes.at_detection - outcomes.forgone).sum(axis=(1, 2))
    care = (outcomes.shifted - outcomes.forgone)[..., Outcome.CARE_COST].sum(axis=(1, 2))
    found, false, diagnosed = arm.detected.sum(axis=2), arm.tests.false_positives, screens + delay
    tests = arm.tests.done @ prices.discount_costs(screens)
    harm = own.false_positive_loss * false @ prices.discount_effects(screens)
    harm += found @ prices.discount_effects(diagnosed) @ own.true_positive_loss
    illness = _add_illness(outcomes, real_share, prices.fade(diagnosed))
    return Appraisal(
        testing_cost=own.test * tests,
        false_positive_cost=own.false_positive * false @ prices.discount_costs(screens),
        true_positive_cost=found @ prices.discount_costs(diagnosed) @ own.true_positive,
        treatment_cost=added[:, Outcome.TREATMENT_COST],
        care_cost=care,
        end_of_life_cost=0.0 - prices.cancer_death * saved[:, Outcome.DISCOUNTED_DEATHS],
        unrelated_cost=saved[:, Outcome.UNRELATED_COST_LOST],
        life_years=saved[:, Outcome.DISCOUNTED_YEARS_LOST],
        qalys=saved[:, Outcome.QALYS_LOST] - illness - harm,
        tests=tests,
    )


def _add_illness(outcomes: OutcomeSums, real_share: Floats, faded: Floats) -> Floats:
    """Return the QALYs (B,) that illness costs the screen-detected, beyond what it would have.

    Nobody dies of the cancer in the lead time. After it, `real_share` go on in the stage at which
    they were found, and the rest fall ill as they would have. Recovery has no memory, so dividing
    by the share `faded` (R,) at each detection starts its clock there.
    """
    real = real_share[:, None]
    in_lead_time = (outcomes.at_detection - outcomes.shifted)[
        ..., Outcome.FADED_ILLNESS_UNSHORTENED
    ]
    found = (in_lead_time + real * outcomes.shifted[..., Outcome.FADED_ILLNESS]) / faded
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
        own = as_slice(places[course.part.columns])
        table = values.by_period[: timeline.followed, :, own, course.part.exits]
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
