"""Outcomes of screening, as sums over the arms' results of either engine.

Inputs are per entrant, with any leading axis B. See `arm_results` for the other axes.
"""

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.arm_results import Arm, Counterfactuals, OutcomeSums
from mced_cli.core.screening.estimates import ratio, subtract
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.core.screening.survival import SurvivalCurves, owens_multiplier


def count_diagnoses(arm: Arm, stages: Bools) -> Floats:
    """Return the diagnoses (B, C, R), by either route, in the chosen `stages` (C, S)."""
    counts: Floats = np.einsum("bcsr,cs->bcr", arm.clinical + arm.detected, stages)
    return counts


def reduction(control: Floats, screened: Floats) -> Floats:
    """Return the relative fall; for advanced diagnoses, the stage shift (Lange et al., S-2)."""
    return ratio(subtract(control, screened), control)


def trace_stages(arm: Arm, counterfactuals: Counterfactuals) -> Floats:
    """Return diagnoses (B, C, S + 2, S) by stage without screening and stage with it.

    The last two rows are those that would have come after follow-up, and never.
    """
    stages = arm.clinical.shape[2]
    flow = np.add.reduceat(counterfactuals.by_stage, [*range(stages + 1), 2 * stages], axis=-1)
    flow[..., np.arange(stages), np.arange(stages)] += arm.clinical.sum(axis=-1)
    return flow.swapaxes(-1, -2)


def gain_from_screening(outcomes: OutcomeSums, survival: SurvivalCurves) -> Floats:
    """Return the deaths and years saved (B, C, R, O) by the cancers found in each round.

    Survival runs from the time of diagnosis without screening, so lead time alone saves nobody.
    Only the `real_share` of those found early get the survival of the earlier stage.
    """
    return survival.real_share[:, None, None] * subtract(outcomes.forgone, outcomes.shifted)


def deaths_and_years_lost(outcomes: OutcomeSums, survival: SurvivalCurves) -> Floats:
    """Return the deaths and years lost (B, C, R, O) among the cancers diagnosed in each round."""
    found = outcomes.forgone - gain_from_screening(outcomes, survival)
    return outcomes.clinical + found[..., : outcomes.clinical.shape[-1]]


def estimate_owens_multiplier(
    control: Arm, advanced: Bools, cohort: EntryCohort, survival: SurvivalCurves, years: float
) -> Floats:
    """Return each site's multiplier (B, C), from the control arm's incidence and stage mix, and
    the constant hazards that give its survival after `years`, at the ages of mid-follow-up."""
    age_group = survival.age_breaks.searchsorted(cohort.age + years / 2, side="right")
    by_group = survival.at(np.array([years]))[cohort.stratum, age_group, ..., 0]
    shares = (cohort.stratum == np.arange(len(cohort.history))[:, None]) * cohort.share
    by_stratum = np.einsum("dg,gcs->dcs", ratio(shares, shares.sum(axis=1)[:, None], 0.0), by_group)
    cases, survivors = control.by_stratum.sum(axis=1), (control.by_stratum * by_stratum).sum(axis=1)

    def hazard(stages: Bools) -> Floats:
        surviving = ratio((survivors * stages).sum(axis=-1), (cases * stages).sum(axis=-1), 1.0)
        return np.asarray(-np.log(np.maximum(surviving, np.finfo(float).tiny)) / years)

    total = cases.sum(axis=-1)
    return owens_multiplier(
        years,
        -np.log1p(-np.minimum(total, 1 - 1e-12)) / years,
        ratio((cases * advanced).sum(axis=-1), total, 0.0),
        hazard(~advanced),
        hazard(advanced),
    )
